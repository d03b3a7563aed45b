//! QoS policies on the wire, and whether a writer's match a reader's (DDS 1.4, 2.2.3).

use std::fmt::{self, Display};
use std::time::Duration;

use super::parameters::{Builder, Parameter, pid};
use super::partition;
use crate::{
    DestinationOrder, Durability, History, Liveliness, Ownership, Qos, Reliability, WireError,
};

/// An access scope: its number on the wire, which is also its strength, and its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Scope(u32, &'static str);

const SCOPES: [Scope; 3] = [Scope(0, "instance"), Scope(1, "topic"), Scope(2, "group")];

/// A duration, of which `Duration::MAX` is infinity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Span(Duration);

/// A [`Qos`], and the PRESENTATION policy, which only peers set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Policies {
    pub(super) qos: Qos,
    access_scope: Scope,
    coherent_access: bool,
    ordered_access: bool,
}

impl Policies {
    /// What holds for a peer's endpoint that announces no policy.
    pub(super) fn new(reliability: Reliability) -> Self {
        Self::from(Qos {
            history: History::KeepLast(1),
            ..Qos::new(reliability)
        })
    }

    /// Takes in a parameter, if it is one of these policies.
    pub(super) fn read(&mut self, p: &mut Parameter<'_>) -> Result<(), WireError> {
        let qos = &mut self.qos;
        match p.id {
            pid::RELIABILITY => {
                // Stacks send 2 for reliable, and early editions of RTPS print 3.
                let (best_effort, reliable) =
                    (Some(Reliability::BestEffort), Some(Reliability::Reliable));
                let invalid = p.invalid();
                qos.reliability = p
                    .kind(&[None, best_effort, reliable, reliable])?
                    .ok_or(invalid)?;
            }
            pid::PARTITION => qos.partitions = p.sequence(Parameter::string)?,
            pid::DATA_REPRESENTATION => {
                qos.representations = p.sequence(|p| p.value.u16().map(u16::cast_signed))?;
            }
            pid::DURABILITY => qos.durability = p.kind(Durability::NAMED)?.1,
            pid::HISTORY => {
                qos.history = match (p.value.u32()?, p.value.u32()?) {
                    (0, depth) => History::KeepLast(depth),
                    _ => History::KeepAll,
                }
            }
            pid::DEADLINE => qos.deadline = finite(p.duration()?),
            pid::LATENCY_BUDGET => qos.latency_budget = p.duration()?,
            pid::LIVELINESS => {
                qos.liveliness = p.kind(Liveliness::NAMED)?.1;
                qos.liveliness_lease = finite(p.duration()?);
            }
            pid::LIFESPAN => qos.lifespan = finite(p.duration()?),
            pid::OWNERSHIP => qos.ownership = p.kind(Ownership::NAMED)?.1,
            pid::OWNERSHIP_STRENGTH => qos.ownership_strength = p.value.u32()?.cast_signed(),
            pid::DESTINATION_ORDER => qos.destination_order = p.kind(DestinationOrder::NAMED)?.1,
            pid::PRESENTATION => {
                self.access_scope = p.kind(&SCOPES)?;
                [self.coherent_access, self.ordered_access] =
                    p.value.array()?.map(|flag| flag != 0);
            }
            _ => p.ignore()?,
        }
        Ok(())
    }

    /// Writes the policies that [`Qos`] can set. Most are left out where they have the default.
    pub(super) fn write(&self, list: &mut Builder) {
        let qos = &self.qos;
        let max_blocking_time = Duration::ZERO;
        list.add(pid::RELIABILITY, |value| {
            value
                .u32(qos.reliability as u32 + 1)
                .duration(max_blocking_time)
        });
        list.add(pid::LIVELINESS, |value| {
            value
                .u32(qos.liveliness as u32)
                .duration(span(qos.liveliness_lease).0)
        });
        list.add(pid::HISTORY, |value| match qos.history {
            History::KeepLast(depth) => value.u32(0).u32(depth),
            History::KeepAll => value.u32(1).u32(1),
        });
        let numbers = [
            (pid::DURABILITY, qos.durability as u32),
            (pid::OWNERSHIP, qos.ownership as u32),
            (
                pid::OWNERSHIP_STRENGTH,
                qos.ownership_strength.cast_unsigned(),
            ),
            (pid::DESTINATION_ORDER, qos.destination_order as u32),
        ];
        for (id, number) in numbers.into_iter().filter(|&(_, number)| number != 0) {
            list.add(id, |value| value.u32(number));
        }
        let budget = Some(qos.latency_budget).filter(|budget| !budget.is_zero());
        for (id, duration) in [
            (pid::DEADLINE, qos.deadline),
            (pid::LATENCY_BUDGET, budget),
            (pid::LIFESPAN, qos.lifespan),
        ] {
            if let Some(duration) = duration {
                list.add(id, |value| value.duration(duration));
            }
        }
        let ids = self.representations();
        list.add(pid::DATA_REPRESENTATION, |value| {
            ids.iter().fold(value.length(ids.len()), |value, id| {
                value.bytes(&id.to_le_bytes())
            })
        });
        if !qos.partitions.is_empty() {
            list.add(pid::PARTITION, |value| {
                let names = qos.partitions.iter();
                names.fold(value.length(qos.partitions.len()), |value, name| {
                    value.string(name)
                })
            });
        }
    }

    fn representations(&self) -> &[i16] {
        if self.qos.representations.is_empty() {
            &[Qos::XCDR1]
        } else {
            &self.qos.representations
        }
    }

    /// Adds to `causes` each policy in which this offer falls short of `request`.
    pub(super) fn check_offer(&self, request: &Self, causes: &mut Vec<String>) {
        macro_rules! require {
            ($it:ident: $($name:literal: $serves:tt $value:expr),* $(,)?) => {$(
                let [offered, requested] = [self, request].map(|$it| $value);
                let served = offered $serves requested;
                if !served {
                    causes.push(shortfall($name, offered, requested));
                }
            )*};
        }
        require! { it:
            "reliability": >= it.qos.reliability,
            "durability": >= it.qos.durability,
            "deadline": <= span(it.qos.deadline),
            "latency budget": <= Span(it.qos.latency_budget),
            "liveliness": >= it.qos.liveliness,
            "liveliness lease": <= span(it.qos.liveliness_lease),
            "ownership": == it.qos.ownership,
            "destination order": >= it.qos.destination_order,
            "presentation scope": >= it.access_scope,
            "presentation, coherent access": >= it.coherent_access,
            "presentation, ordered access": >= it.ordered_access,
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
        let (ours, theirs) = (&self.qos.partitions, &request.qos.partitions);
        if !partition::overlap(ours, theirs) {
            causes.push(format!(
                "partition: the writer is in {ours:?}, the reader in {theirs:?}"
            ));
        }
    }
}

impl From<Qos> for Policies {
    fn from(qos: Qos) -> Self {
        Self {
            qos,
            access_scope: SCOPES[0],
            coherent_access: false,
            ordered_access: false,
        }
    }
}

/// Each policy in which a writer's `offer` falls short of a reader's `request`, with both values.
pub fn incompatibilities(offer: &Qos, request: &Qos) -> Vec<String> {
    let mut causes = Vec::new();
    Policies::from(offer.clone()).check_offer(&request.clone().into(), &mut causes);
    causes
}

fn finite(duration: Duration) -> Option<Duration> {
    (duration != Duration::MAX).then_some(duration)
}

fn span(duration: Option<Duration>) -> Span {
    Span(duration.unwrap_or(Duration::MAX))
}

fn shortfall(policy: &str, offered: impl Display, requested: impl Display) -> String {
    format!("{policy}: the writer offers {offered}, the reader requests {requested}")
}

fn representation_name(id: i16) -> String {
    match id {
        Qos::XCDR1 => "XCDR1".into(),
        1 => "XML".into(),
        Qos::XCDR2 => "XCDR2".into(),
        _ => id.to_string(),
    }
}

impl Display for Scope {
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
