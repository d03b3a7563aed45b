//! Subscription mappings (gateway specification, 8.4.2).

use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_plan::plan::Qos;
use taktgate_uadp::DateTime;
use taktgate_xtypes::Type;

use crate::{BrowseName, Node};

/// The AttributeId of a variable's value.
pub const VALUE_ATTRIBUTE: u32 = 13;

/// Inputs, outputs, and which item goes to which member.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    /// In order of name.
    pub inputs: Vec<Input>,
    /// Outputs that agree in all of a writer's settings share it.
    pub writers: Vec<Writer>,
    /// In order of name.
    pub outputs: Vec<Output>,
}

/// One OPC UA subscription (Tables 8.9 and 8.11).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Input {
    /// Its name in the configuration.
    pub name: String,
    /// A key of [`ControlPlan::opcua_connections`](crate::ControlPlan::opcua_connections).
    pub connection: String,
    /// Zero asks for the shortest.
    pub publishing_interval: Duration,
    /// The intervals for which the server keeps it with no Publish request.
    pub lifetime_count: u32,
    /// The intervals after which the server says that nothing has changed.
    pub max_keep_alive_count: u32,
    /// Zero is any number.
    pub max_notifications_per_publish: u32,
    /// Whether the server sends notifications.
    pub publishing_enabled: bool,
    /// The highest goes first among the subscriptions of a session.
    pub priority: u8,
    /// The place of each is its ClientHandle.
    pub items: Vec<Item>,
}

/// A MonitoredItem (Table 8.12).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Item {
    /// Its name in the configuration.
    pub name: String,
    /// The variable, or the notifier of the events.
    pub node: Node,
    /// `None` is the publishing interval.
    pub sampling_interval: Option<Duration>,
    /// How many values or events the server keeps between two messages.
    pub queue_size: u32,
    /// Whether a full queue loses its oldest entry, or its newest.
    pub discard_oldest: bool,
    /// What is monitored.
    pub kind: ItemKind,
}

/// A DataItem or an EventItem.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum ItemKind {
    /// The changes of an attribute.
    Data {
        /// An AttributeId.
        attribute: u32,
        /// A NumericRange, for a part of an array.
        index_range: Option<String>,
        /// Which changes count.
        filter: Option<Filter>,
    },
    /// Events.
    Event {
        /// The fields that each brings. There is at least one.
        select: Vec<EventField>,
        /// Which events count. It is an [`Operand::Element`].
        condition: Option<Operand>,
    },
}

/// The filter of a DataItem, with the fields of Part 4, 7.22.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the standard's field of that name")]
pub enum Filter {
    DataChange {
        trigger: u8,
        deadband_type: u8,
        deadband_value: f64,
    },
    Aggregate {
        aggregate_type: Node,
        /// `None` is the moment at which the item is created.
        start_time: Option<DateTime>,
        processing_interval: Duration,
        use_server_capabilities_defaults: bool,
        treat_uncertain_as_bad: bool,
        percent_data_bad: u8,
        percent_data_good: u8,
        use_sloped_extrapolation: bool,
    },
}

/// A SimpleAttributeOperand.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct EventField {
    /// The event type that has the field.
    pub type_id: Node,
    /// From the event to the field.
    pub path: Vec<BrowseName>,
    /// An AttributeId.
    pub attribute: u32,
    /// A NumericRange, for a part of an array.
    pub index_range: Option<String>,
}

impl EventField {
    /// The value of a field, in whichever type of event has it.
    pub fn at(path: Vec<BrowseName>) -> Self {
        const BASE_EVENT_TYPE: Node = Node::standard(2041);
        Self {
            type_id: BASE_EVENT_TYPE,
            path,
            attribute: VALUE_ATTRIBUTE,
            index_range: None,
        }
    }
}

/// A part of a where clause.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Operand {
    /// The number of a FilterOperator, and its operands.
    Element(u8, Vec<Operand>),
    /// A field of the event.
    Field(EventField),
    /// A NodeId as a literal.
    Node(Node),
    /// A literal.
    Boolean(bool),
    /// A literal.
    Integer(i64),
    /// A finite literal.
    Float(f64),
    /// A literal.
    Text(String),
}

/// A DataWriter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Writer {
    /// A key of [`ControlPlan::participants`](crate::ControlPlan::participants).
    pub participant: String,
    /// The topic's name.
    pub topic: String,
    /// The name under which the type is announced.
    pub type_name: String,
    /// A structure.
    pub ty: Type,
    /// What the writer offers.
    pub qos: Qos,
}

/// A sample that is kept up to date (Table 8.13).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Output {
    /// Its name in the configuration.
    pub name: String,
    /// Index in [`Subscription::writers`].
    pub writer: usize,
    /// They do not overlap, and cover each member that is not optional.
    pub assignments: Vec<Assignment>,
}

/// A FieldAssignment (Table 8.15).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Assignment {
    /// The member, as in `position.x`.
    pub member: String,
    /// Where its value comes from.
    pub source: Source,
}

/// An AssignmentInput.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Source {
    /// It fits the member.
    Constant(Constant),
    /// Something of an item.
    Item {
        /// Index in [`Subscription::inputs`].
        input: usize,
        /// Index in [`Input::items`].
        item: usize,
        /// It suits the kind of the item.
        part: Part,
    },
}

/// What a member takes from a notification.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Part {
    /// The value of a DataItem.
    Value,
    /// Its StatusCode.
    Status,
    /// When its source took it.
    SourceTimestamp,
    /// When the server got it.
    ServerTimestamp,
    /// The field of an event with this index among those selected.
    EventField(usize),
}

/// A constant as it was written. The type of its member says what it means.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Constant {
    /// A number, a truth value, a string, or an enum's literal.
    Text(String),
    /// The elements of a sequence or an array.
    List(Vec<Constant>),
}
