//! The QoS policies that decide whether a writer and a reader match (DDS 1.4, 2.2.3).

use std::fmt::{self, Display};
use std::time::Duration;

use super::parameters::{Builder, Parameter, pid};
use super::partition;
use crate::{Qos, Reliability, WireError};

const XCDR1: i16 = 0;

/// One value of an enumerated policy: its number on the wire, which is also its strength.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Kind(u32, &'static str);

const DURABILITY: [Kind; 4] = [
    Kind(0, "volatile"),
    Kind(1, "transient_local"),
    Kind(2, "transient"),
    Kind(3, "persistent"),
];
const MANUAL_BY_TOPIC: Kind = Kind(2, "manual_by_topic");
const LIVELINESS: [Kind; 3] = [
    Kind(0, "automatic"),
    Kind(1, "manual_by_participant"),
    MANUAL_BY_TOPIC,
];
const OWNERSHIP: [Kind; 2] = [Kind(0, "shared"), Kind(1, "exclusive")];
const DESTINATION_ORDER: [Kind; 2] = [
    Kind(0, "by_reception_timestamp"),
    Kind(1, "by_source_timestamp"),
];
const ACCESS_SCOPE: [Kind; 3] = [Kind(0, "instance"), Kind(1, "topic"), Kind(2, "group")];

/// A duration, of which `Duration::MAX` is infinity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Span(Duration);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Policies {
    pub(super) reliability: Reliability,
    pub(super) partitions: Vec<String>,
    pub(super) representations: Vec<i16>,
    durability: Kind,
    deadline: Span,
    latency_budget: Span,
    liveliness: Kind,
    liveliness_lease: Span,
    ownership: Kind,
    destination_order: Kind,
    access_scope: Kind,
    coherent_access: bool,
    ordered_access: bool,
}

impl Policies {
    /// The defaults.
    pub(super) fn new(reliability: Reliability) -> Self {
        Self {
            reliability,
            partitions: Vec::new(),
            representations: Vec::new(),
            durability: DURABILITY[0],
            deadline: Span(Duration::MAX),
            latency_budget: Span(Duration::ZERO),
            liveliness: LIVELINESS[0],
            liveliness_lease: Span(Duration::MAX),
            ownership: OWNERSHIP[0],
            destination_order: DESTINATION_ORDER[0],
            access_scope: ACCESS_SCOPE[0],
            coherent_access: false,
            ordered_access: false,
        }
    }

    pub(super) fn is_durable(&self) -> bool {
        self.durability > DURABILITY[0]
    }

    /// Takes in a parameter, if it is one of these policies.
    pub(super) fn read(&mut self, p: &mut Parameter<'_>) -> Result<(), WireError> {
        match p.id {
            pid::RELIABILITY => {
                // Stacks send 2 for reliable, and early editions of RTPS print 3.
                let (best_effort, reliable) =
                    (Some(Reliability::BestEffort), Some(Reliability::Reliable));
                let invalid = p.invalid();
                self.reliability = p
                    .kind(&[None, best_effort, reliable, reliable])?
                    .ok_or(invalid)?;
            }
            pid::PARTITION => self.partitions = p.sequence(Parameter::string)?,
            pid::DATA_REPRESENTATION => {
                self.representations = p.sequence(|p| p.value.u16().map(u16::cast_signed))?;
            }
            pid::DURABILITY => self.durability = p.kind(&DURABILITY)?,
            pid::DEADLINE => self.deadline = Span(p.duration()?),
            pid::LATENCY_BUDGET => self.latency_budget = Span(p.duration()?),
            pid::LIVELINESS => {
                self.liveliness = p.kind(&LIVELINESS)?;
                self.liveliness_lease = Span(p.duration()?);
            }
            pid::OWNERSHIP => self.ownership = p.kind(&OWNERSHIP)?,
            pid::DESTINATION_ORDER => self.destination_order = p.kind(&DESTINATION_ORDER)?,
            pid::PRESENTATION => {
                self.access_scope = p.kind(&ACCESS_SCOPE)?;
                [self.coherent_access, self.ordered_access] =
                    p.value.array()?.map(|flag| flag != 0);
            }
            _ => p.ignore()?,
        }
        Ok(())
    }

    /// Writes the policies that [`Qos`] can set.
    pub(super) fn write(&self, list: &mut Builder) {
        let kind = match self.reliability {
            Reliability::BestEffort => 1,
            Reliability::Reliable => 2,
        };
        let max_blocking_time = Duration::ZERO;
        list.add(pid::RELIABILITY, |value| {
            value.u32(kind).duration(max_blocking_time)
        });
        list.add(pid::LIVELINESS, |value| {
            value
                .u32(self.liveliness.0)
                .duration(self.liveliness_lease.0)
        });
        let ids = self.representations();
        list.add(pid::DATA_REPRESENTATION, |value| {
            ids.iter().fold(value.length(ids.len()), |value, id| {
                value.bytes(&id.to_le_bytes())
            })
        });
        if !self.partitions.is_empty() {
            list.add(pid::PARTITION, |value| {
                self.partitions
                    .iter()
                    .fold(value.length(self.partitions.len()), |value, name| {
                        value.string(name)
                    })
            });
        }
    }

    fn representations(&self) -> &[i16] {
        if self.representations.is_empty() {
            &[XCDR1]
        } else {
            &self.representations
        }
    }

    /// Adds to `causes` each policy in which this offer falls short of `request`.
    pub(super) fn check_offer(&self, request: &Self, causes: &mut Vec<String>) {
        macro_rules! require {
            ($($name:literal: $policy:ident $serves:tt),* $(,)?) => {$(
                let served = self.$policy $serves request.$policy;
                if !served {
                    causes.push(shortfall($name, self.$policy, request.$policy));
                }
            )*};
        }
        require! {
            "reliability": reliability >=,
            "durability": durability >=,
            "deadline": deadline <=,
            "latency budget": latency_budget <=,
            "liveliness": liveliness >=,
            "liveliness lease": liveliness_lease <=,
            "ownership": ownership ==,
            "destination order": destination_order >=,
            "presentation scope": access_scope >=,
            "presentation, coherent access": coherent_access >=,
            "presentation, ordered access": ordered_access >=,
        }
        let (offered, accepted) = (self.representations()[0], request.representations());
        if !accepted.contains(&offered) {
            let accepted: Vec<_> = accepted.iter().copied().map(representation_name).collect();
            causes.push(shortfall(
                "data representation",
                representation_name(offered),
                accepted.join(" or "),
            ));
        }
        if !partition::overlap(&self.partitions, &request.partitions) {
            causes.push(format!(
                "partition: the writer is in {:?}, the reader in {:?}",
                self.partitions, request.partitions
            ));
        }
    }
}

impl From<Qos> for Policies {
    fn from(qos: Qos) -> Self {
        let mut policies = Self {
            partitions: qos.partitions,
            representations: qos.representations,
            ..Self::new(qos.reliability)
        };
        if let Some(lease) = qos.liveliness_lease {
            policies.liveliness = MANUAL_BY_TOPIC;
            policies.liveliness_lease = Span(lease);
        }
        policies
    }
}

fn shortfall(policy: &str, offered: impl Display, requested: impl Display) -> String {
    format!("{policy}: the writer offers {offered}, the reader requests {requested}")
}

fn representation_name(id: i16) -> String {
    match id {
        XCDR1 => "XCDR1".into(),
        1 => "XML".into(),
        2 => "XCDR2".into(),
        _ => id.to_string(),
    }
}

impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.1)
    }
}

impl Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Duration::MAX => f.write_str("infinite"),
            finite => write!(f, "{finite:?}"),
        }
    }
}
