//! Tells when a WriterGroup gains or loses its launch time, and when etf starts to drop frames.

use std::collections::HashMap;

use taktgate_io::{LaunchTime, Refusals};

use super::Housekeeper;
use crate::link::Failure;
use crate::plan;
use crate::setup::Wiring;

/// The least time between two log lines about one interface's drops, in nanoseconds.
const QUIET: u64 = 10_000_000_000;

#[derive(Default)]
pub(super) struct Launches {
    /// By name.
    groups: HashMap<String, (LaunchTime, Option<&'static str>)>,
    /// By interface: the drops that have been logged, and when more may be.
    logged: HashMap<usize, (Refusals, u64)>,
}

impl Launches {
    pub(super) fn rewire(&mut self, wiring: &Wiring) {
        let groups = &wiring.plan.writer_groups;
        self.groups
            .retain(|name, _| groups.iter().any(|it| it.name == *name));
    }
}

impl Housekeeper {
    /// Refuses a launch time that was asked for by name and cannot be had.
    pub(super) fn check_launch_times(&self, wiring: &Wiring) -> Result<(), Failure> {
        for ((pipeline, _), group) in groups(wiring) {
            let flow = wiring.connection_flows[group.connection];
            let interface = wiring
                .interface_of(flow)
                .filter(|at| wiring.usage.interfaces[at].is_some());
            let Some(spec) = interface.map(|index| &wiring.network.interfaces[index]) else {
                continue;
            };
            let lack = || match self
                .network
                .path(pipeline, flow, group.destination, group.marking)
            {
                Ok(path) => path.launch_lack().map(str::to_owned),
                Err(error) => Some(error.to_string()),
            };
            if let Some(asked) = spec.shaping.launch_time
                && let Some(lack) = lack()
            {
                let (name, interface) = (&group.name, spec.name.as_str());
                return Err(Failure::setting(
                    format!(
                        "writer group {name:?} cannot have launch_time \"{asked}\" on {interface}: {lack}"
                    ),
                    ["interface", interface, "launch_time"],
                ));
            }
        }
        Ok(())
    }

    pub(super) fn watch_launch_times(&mut self, now: u64) {
        for (seat, group) in groups(&self.wiring) {
            let Ok(path) = self.group_path(seat.0, seat.1) else {
                continue;
            };
            let (name, found @ (kind, lack)) =
                (&group.name, (path.launch_time(), path.launch_lack()));
            let before = self.launches.groups.insert(name.clone(), found);
            match lack {
                _ if before.unwrap_or((LaunchTime::Software, None)) == found => {}
                None => tracing::info!("writer group {name:?} has launch time {kind}"),
                Some(lack) => tracing::warn!(
                    "writer group {name:?} has fallen back to launch time {kind}: {lack}"
                ),
            }
        }
        for (index, spec) in self.wiring.network.interfaces.iter().enumerate() {
            let total = self.network.refusals(Some(index));
            let (logged, quiet_until) = self.launches.logged.entry(index).or_default();
            if total != *logged && now >= *quiet_until {
                tracing::warn!(
                    "etf on {} has dropped {} late and {} invalid frames. A longer launch_lead or etf delta gives them more time. After a step back of the clock, etf must be installed anew, which `taktgate tsn apply --watch` does",
                    spec.name,
                    total.late - logged.late,
                    total.invalid - logged.invalid
                );
                (*logged, *quiet_until) = (total, now + QUIET);
            }
        }
    }
}

fn groups(wiring: &Wiring) -> impl Iterator<Item = ((usize, usize), &plan::WriterGroup)> {
    let shares = wiring.shares.iter().enumerate();
    shares.flat_map(move |(pipeline, share)| {
        let groups = share.groups.iter().enumerate();
        groups.map(move |(place, &index)| ((pipeline, place), &wiring.plan.writer_groups[index]))
    })
}
