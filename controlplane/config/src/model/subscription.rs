//! The settings of subscription mappings.

use taktgate_control_plan::subscription::{Constant, EventField, Operand, Part};
use taktgate_control_plan::{BrowseName, Node};
use taktgate_uadp::DateTime;

use super::duration::{HOUR, MILLISECOND};
use super::setting::tables;
use super::{Choice, Entries, Entry, List, Locate, Name, Number, Period, Qos, Setting, Text, U32};
use crate::error::{Mistake, quoted};
use crate::source::Origin;

/// The most operators and operands of a where clause.
pub(crate) const MAX_OPERANDS: usize = 1_024;
/// How many operators may lie one within the other.
pub(crate) const MAX_NESTING: usize = 24;
/// The most fields that an event item selects.
pub(crate) const MAX_SELECTED: usize = 1_024;

type Interval = Period<0, { 24 * HOUR }>;
type Percent = Number<u8, 0, 100>;

tables! {
    /// A name that stands for a type on one participant.
    RegisteredType {
        type_ref: Setting<Name>,
    }

    Subscription {
        input: Entries<Input>,
        output: Entries<Output>,
    }

    /// Its `sampling_interval` and `queue_size` are for the items that give none.
    Input {
        opcua_connection: Setting<Name>,
        publishing_interval: Setting<Interval>,
        lifetime_count: Setting<U32>,
        max_keep_alive_count: Setting<U32>,
        max_notifications_per_publish: Setting<U32>,
        publishing_enabled: Setting<bool>,
        priority: Setting<Number<u8, 0, 255>>,
        sampling_interval: Setting<Interval>,
        queue_size: Setting<U32>,
        data_item: Entries<DataItem>,
        event_item: Entries<EventItem>,
    }

    /// What both kinds of item have.
    Monitoring {
        node_id: Setting<Node>,
        sampling_interval: Setting<Interval>,
        queue_size: Setting<U32>,
        discard_oldest: Setting<bool>,
    }

    DataItem {
        monitoring: Monitoring,
        attribute: Setting<Attribute>,
        index_range: Setting<IndexRange>,
        data_change_filter: Option<Entry<DataChangeFilter>>,
        aggregate_filter: Option<Entry<AggregateFilter>>,
    }

    DataChangeFilter {
        trigger: Setting<Trigger>,
        deadband_type: Setting<DeadbandType>,
        deadband_value: Setting<Deadband>,
    }

    AggregateFilter {
        aggregate_type: Setting<Aggregate>,
        start_time: Setting<DateTime>,
        processing_interval: Setting<Period<MILLISECOND, { 24 * HOUR }>>,
        use_server_capabilities_defaults: Setting<bool>,
        treat_uncertain_as_bad: Setting<bool>,
        percent_data_bad: Setting<Percent>,
        percent_data_good: Setting<Percent>,
        use_sloped_extrapolation: Setting<bool>,
    }

    EventItem {
        monitoring: Monitoring,
        select: Setting<List<EventField, MAX_SELECTED>>,
        condition: Setting<Operand>,
    }

    /// Its `input` is for the fields that name none.
    Output {
        dds: Setting<Name>,
        topic: Setting<Name>,
        data_type: Setting<Name>,
        dataset: Setting<Name>,
        registered_type_name: Setting<Name>,
        type_name: Setting<Name>,
        input: Setting<Name>,
        qos: Qos,
        field: Entries<Assignment>,
    }

    Assignment {
        input: Setting<Name>,
        value: Setting<Constant>,
        data_item: Setting<Name>,
        part: Setting<Part>,
        event_field: Setting<Name>,
    }
}

/// Declares numbers of the standard that users write by name.
macro_rules! numbered {
    ($($ty:ident($repr:ty), $kind:literal { $($name:literal = $number:literal),* $(,)? })*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq)]
        pub(crate) struct $ty(pub(crate) $repr);

        impl Choice for $ty {
            const KIND: &'static str = $kind;
            const NAMES: &'static [(&'static str, Self)] = &[$(($name, Self($number))),*];
        }

        impl Text for $ty {
            const EXPECTED: &'static str = concat!("the name of the ", $kind, ", in quotes");

            fn parse(text: &str) -> Result<Self, Mistake> {
                let numbered = Self::NAMES.iter().find(|(_, it)| text.parse() == Ok(it.0));
                numbered.map_or_else(|| Self::choose(text), |(_, it)| Ok(*it))
            }
        }
    )*};
}

numbered! {
    Attribute(u32), "attribute" {
        "Value" = 13, "NodeId" = 1, "NodeClass" = 2, "BrowseName" = 3, "DisplayName" = 4,
        "Description" = 5, "WriteMask" = 6, "UserWriteMask" = 7, "IsAbstract" = 8, "Symmetric" = 9,
        "InverseName" = 10, "ContainsNoLoops" = 11, "EventNotifier" = 12, "DataType" = 14,
        "ValueRank" = 15, "ArrayDimensions" = 16, "AccessLevel" = 17, "UserAccessLevel" = 18,
        "MinimumSamplingInterval" = 19, "Historizing" = 20, "Executable" = 21,
        "UserExecutable" = 22, "DataTypeDefinition" = 23, "RolePermissions" = 24,
        "UserRolePermissions" = 25, "AccessRestrictions" = 26, "AccessLevelEx" = 27,
    }
    Trigger(u8), "trigger" { "status" = 0, "status_value" = 1, "status_value_timestamp" = 2 }
    DeadbandType(u8), "deadband type" { "none" = 0, "absolute" = 1, "percent" = 2 }
    Operator(u8), "filter operator" {
        "equals" = 0, "is_null" = 1, "greater_than" = 2, "less_than" = 3,
        "greater_than_or_equal" = 4, "less_than_or_equal" = 5, "like" = 6, "not" = 7,
        "between" = 8, "in_list" = 9, "and" = 10, "or" = 11, "cast" = 12, "of_type" = 14,
        "bitwise_and" = 16, "bitwise_or" = 17,
    }
    StandardAggregate(u32), "aggregate" {
        "Interpolative" = 2341, "Average" = 2342, "TimeAverage" = 2343, "Total" = 2344,
        "Minimum" = 2346, "Maximum" = 2347, "MinimumActualTime" = 2348, "MaximumActualTime" = 2349,
        "Range" = 2350, "AnnotationCount" = 2351, "Count" = 2352, "NumberOfTransitions" = 2355,
        "Start" = 2357, "End" = 2358, "Delta" = 2359, "DurationGood" = 2360, "DurationBad" = 2361,
        "PercentGood" = 2362, "PercentBad" = 2363, "WorstQuality" = 2364,
    }
}

impl Operator {
    /// An element of a where clause, if the operator takes so many operands (Part 4, 7.7.3).
    pub(crate) fn apply(self, operands: Vec<Operand>) -> Result<Operand, Mistake> {
        let (fits, wanted) = match (self.label(), operands.len()) {
            ("is_null" | "not" | "of_type", count) => (count == 1, "one operand"),
            ("between", count) => (count == 3, "three operands"),
            ("in_list", count) => (count >= 2, "two operands or more"),
            (_, count) => (count == 2, "two operands"),
        };
        if !fits {
            let cause = format!("{} takes {wanted}, not {}", self.label(), operands.len());
            return Err(Mistake::new(cause, "an operand may be an operator in turn"));
        }
        if self.label() == "of_type" && !matches!(operands[0], Operand::Node(_)) {
            let help = "give its id, as in `{ node_id = \"i=2041\" }`";
            return Err(Mistake::new(
                "of_type takes the node of an event type",
                help,
            ));
        }
        Ok(Operand::Element(self.0, operands))
    }
}

/// Counts one more operand of a where clause, which lies within `depth` operators.
pub(crate) fn count_operand(count: &mut usize, depth: usize) -> Result<(), Mistake> {
    *count += 1;
    if *count > MAX_OPERANDS || depth > MAX_NESTING {
        let help = format!("the most is {MAX_OPERANDS} operands, nested {MAX_NESTING} deep");
        return Err(Mistake::new("this where clause is too large", help));
    }
    Ok(())
}

/// The node of an aggregate function.
#[derive(Debug, PartialEq)]
pub(crate) struct Aggregate(pub(crate) Node);

impl Text for Aggregate {
    const EXPECTED: &'static str = "an aggregate's name or node in quotes, such as \"Average\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        if text.contains(['=', '/']) {
            return Node::parse(text).map(Self);
        }
        StandardAggregate::parse(text).map(|it| Self(Node::standard(it.0)))
    }
}

impl Text for Node {
    const EXPECTED: &'static str = "a node in quotes, such as \"ns=2;s=Speed\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let wrong = |help| Mistake::new(format!("{} names no node", quoted(text)), help);
        text.parse::<Self>()
            .map_err(|error| wrong(error.to_string()))
    }
}

/// Names that `/` separates.
pub(crate) fn browse_path(text: &str) -> Result<Vec<BrowseName>, Mistake> {
    let wrong = |help| Mistake::new(format!("{} is no browse path", quoted(text)), help);
    BrowseName::parse_path(text).map_err(|error| wrong(error.to_string()))
}

impl Text for DateTime {
    const EXPECTED: &'static str = "a time in quotes, such as \"2026-01-01T00:00:00Z\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let time = humantime::parse_rfc3339(text).ok();
        let since = time.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
        let time = since.and_then(|it| it.as_nanos().try_into().ok().map(Self::from_unix_nanos));
        time.or(text.parse().ok().map(Self)).ok_or_else(|| {
            let help = "write UTC as in 2026-01-01T00:00:00Z, or ticks of 100 ns since 1601";
            Mistake::new(format!("{} is not a time", quoted(text)), help)
        })
    }
}

/// A NumericRange (Part 4, 7.27).
#[derive(Debug, PartialEq)]
pub(crate) struct IndexRange(pub(crate) String);

impl Text for IndexRange {
    const EXPECTED: &'static str = "a range in quotes, such as \"2:5\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let index = |text: &str| text.parse::<u32>().ok().filter(|_| !text.starts_with('+'));
        let is_range = |part: &str| match part.split_once(':') {
            Some((low, high)) => index(low)
                .zip(index(high))
                .is_some_and(|(low, high)| low < high),
            None => index(part).is_some(),
        };
        if text.split(',').count() > 10 || !text.split(',').all(is_range) {
            let help = "write an index or FIRST:LAST, and commas between up to 10 dimensions";
            return Err(Mistake::new(
                format!("{} is not a range", quoted(text)),
                help,
            ));
        }
        Ok(Self(text.into()))
    }
}

/// A finite number that is not negative.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Deadband(pub(crate) f64);

impl Deadband {
    pub(crate) fn from_text(text: &str) -> Result<Self, Mistake> {
        let number = text
            .parse()
            .ok()
            .filter(|it: &f64| it.is_finite() && *it >= 0.0);
        number.map(Self).ok_or_else(|| {
            let help = "write a number that is not negative, with a point for a fraction";
            Mistake::new(format!("{} is not a deadband", quoted(text)), help)
        })
    }
}

impl Choice for Part {
    const KIND: &'static str = "part of a data item";
    const NAMES: &'static [(&'static str, Self)] = &[
        ("value", Self::Value),
        ("status", Self::Status),
        ("source_timestamp", Self::SourceTimestamp),
        ("server_timestamp", Self::ServerTimestamp),
    ];
}

impl Text for Part {
    const EXPECTED: &'static str = "a part in quotes, such as \"status\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Self::choose(text)
    }
}
