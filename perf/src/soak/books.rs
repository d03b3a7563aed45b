//! What the load has sent and received, beside what the gateway and the links have counted.

use std::fs;

use anyhow::{Context, Result};
use taktgate_daemon::Report;

use super::faults::STEADY;
use super::traffic::Traffic;
use crate::rig::stage::Stage;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Books {
    /// Junk included.
    pub(super) uadp_sent: u64,
    pub(super) forwarded: u64,
    pub(super) uadp_dropped: u64,
    /// At the load's DDS reader.
    pub(super) arrived: u64,
    pub(super) dds_sent: u64,
    pub(super) accepted: u64,
    pub(super) dds_dropped: u64,
    pub(super) missed_cycles: u64,
    pub(super) cycle_gaps: u64,
    pub(super) wrong: u64,
}

impl Books {
    /// The calling thread is in the load's namespace.
    pub(super) fn read(report: &Report, traffic: &Traffic, stage: &Stage) -> Result<Self> {
        let (status, links) = (
            &report.status,
            fs::read_to_string("/proc/thread-self/net/dev")?,
        );
        let read = || {
            let on_the_way = |ours: &str, theirs: &str| {
                let counters = status.interfaces.get(theirs)?.counters.iter();
                let overflows = counters.filter(|(name, _)| name.ends_with("_overflow"));
                Some(link_drops(&links, ours)? + overflows.map(|(_, count)| count).sum::<u64>())
            };
            let (reader, writer) = (status.readers.get(STEADY)?, status.writers.get(STEADY)?);
            let (connection, participant) =
                (status.connections.get("cell")?, status.dds.get("plant")?);
            let uadp = reader.dropped.values().chain(connection.dropped.values());
            let dds = writer.dropped.values().chain(participant.dropped.values());
            Some(Self {
                uadp_sent: u64::from(traffic.next) + traffic.junk,
                forwarded: reader.forwarded,
                uadp_dropped: uadp.sum::<u64>()
                    + on_the_way(&stage.load.cell, &stage.forwarder.cell)?,
                arrived: traffic.arrived,
                dds_sent: traffic.dds_sent,
                accepted: writer.accepted,
                dds_dropped: dds.sum::<u64>()
                    + on_the_way(&stage.load.plant, &stage.forwarder.plant)?,
                missed_cycles: status.writer_groups.get(STEADY)?.missed_cycles,
                cycle_gaps: traffic.cycle_gaps,
                wrong: traffic.wrong,
            })
        };
        read().context("the status lacks a route or an interface")
    }

    /// The gateway's numbers mean nothing across its restart.
    pub(super) fn since(&self, before: &Self) -> Self {
        let more = |of: fn(&Self) -> u64| of(self).wrapping_sub(of(before));
        Self {
            uadp_sent: more(|it| it.uadp_sent),
            forwarded: more(|it| it.forwarded),
            uadp_dropped: more(|it| it.uadp_dropped),
            arrived: more(|it| it.arrived),
            dds_sent: more(|it| it.dds_sent),
            accepted: more(|it| it.accepted),
            dds_dropped: more(|it| it.dds_dropped),
            missed_cycles: more(|it| it.missed_cycles),
            cycle_gaps: more(|it| it.cycle_gaps),
            wrong: more(|it| it.wrong),
        }
    }

    pub(super) fn sent(&self) -> u64 {
        self.uadp_sent + self.dds_sent
    }

    pub(super) fn balances(&self) -> bool {
        self.uadp_sent == self.forwarded.wrapping_add(self.uadp_dropped)
            && self.arrived == self.forwarded
            && self.dds_sent == self.accepted.wrapping_add(self.dds_dropped)
    }
}

/// The frames that an interface could not send, from the text of `/proc/net/dev`.
fn link_drops(text: &str, interface: &str) -> Option<u64> {
    const TRANSMIT_DROP: usize = 11;
    let mut rows = text.lines().filter_map(|line| line.split_once(':'));
    let (_, numbers) = rows.find(|(name, _)| name.trim() == interface)?;
    numbers.split_whitespace().nth(TRANSMIT_DROP)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_datagram_that_nobody_counted_upsets_the_books() {
        let even = Books {
            uadp_sent: 10,
            forwarded: 7,
            uadp_dropped: 3,
            arrived: 7,
            dds_sent: 5,
            accepted: 5,
            ..Books::default()
        };
        assert!(even.balances());
        assert!(
            !Books {
                uadp_dropped: 2,
                ..even
            }
            .balances()
        );
        assert!(!Books { arrived: 6, ..even }.balances());
        assert!(
            !Books {
                accepted: 4,
                ..even
            }
            .balances()
        );
    }
}
