//! The schedule of all interfaces.

use taktgate_plan::link::Failure;
use taktgate_plan::plan::{Clock, Plan};

use crate::link::Link;
use crate::port::Port;
use crate::sizes::Sizes;
use crate::stream;

/// Slots, gates, queues and steering that carry a Plan.
#[derive(Debug)]
pub struct Schedule {
    pub(crate) clock: Clock,
    pub(crate) links: Vec<Link>,
    /// What is left out, and why.
    pub(crate) notes: Vec<String>,
}

/// Why a Plan has no schedule.
#[derive(Debug, Default)]
pub struct Refusal {
    /// At least one, each with its setting.
    pub faults: Vec<Failure>,
    /// Where slots overlap: offsets that fit, as TOML.
    pub proposal: String,
}

impl From<Failure> for Refusal {
    fn from(fault: Failure) -> Self {
        Self {
            faults: vec![fault],
            proposal: String::new(),
        }
    }
}

impl Schedule {
    /// Works out the schedule. An interface that is not among the `ports` is taken to have an MTU of
    /// 1,500, and 1 Gbit/s and four queues unless the Plan says otherwise.
    pub fn new(plan: &Plan, ports: &[Port]) -> Result<Self, Refusal> {
        let (routes, homeless) = stream::routes(plan, ports);
        let (mut sizes, mut links) = (Sizes::new(plan), Vec::new());
        let mut refusal = Refusal::default();
        for (name, routes) in &routes {
            match Link::new(plan, name, Port::find(ports, name), routes, &mut sizes) {
                Ok(link) => links.push(link),
                Err(other) => {
                    refusal.faults.extend(other.faults);
                    refusal.proposal += &other.proposal;
                }
            }
        }
        let cyclic = homeless.iter().filter(|it| it.cyclic).map(|it| it.table);
        refusal.faults.extend(cyclic.map(|[table, name]| {
            let message = format!(
                "{table} {name:?} sends on a cycle, so its slots need a link: set `interface`"
            );
            Failure::setting(message, [table, name, "interface"])
        }));
        if !refusal.faults.is_empty() {
            return Err(refusal);
        }
        let notes = homeless.iter().map(|it| it.table).map(|[table, name]| {
            format!("{table} {name:?} names no interface, so its traffic is not planned")
        });
        Ok(Self {
            clock: plan.dataplane.clock,
            links,
            notes: notes.collect(),
        })
    }
}
