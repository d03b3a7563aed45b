//! Vouches for the DDS writers whose liveliness is manual by participant: while one of them
//! forwards samples, all are alive.

use std::collections::HashMap;

use taktgate_rtps::{Liveliness, Qos};

use crate::pipeline::Counters;
use crate::setup::Seat;
use crate::time::nanos;

const CHECKS_PER_LEASE: u64 = 4;

#[derive(Debug, Default)]
pub(super) struct Activity {
    writers: Vec<Seat>,
    /// `None` while no lease needs renewing.
    period: Option<u64>,
    checked_at: u64,
    forwarded: u64,
}

impl Activity {
    pub(super) fn watch(&mut self, seat: Seat, qos: &Qos) {
        if qos.liveliness == Liveliness::ManualByParticipant && !self.writers.contains(&seat) {
            self.writers.push(seat);
            let period = qos.liveliness_lease.map(|it| nanos(it) / CHECKS_PER_LEASE);
            self.period = self.period.into_iter().chain(period).min();
        }
    }

    /// Keeps only the writers that have a seat among `seats`, which are by key.
    pub(super) fn reseat(&mut self, seats: &HashMap<u32, Seat>) {
        self.writers
            .retain_mut(|seat| seats.get(&seat.key).map(|new| *seat = *new).is_some());
    }

    pub(super) fn deadline(&self) -> u64 {
        let period = self.period.unwrap_or(u64::MAX);
        self.checked_at.saturating_add(period)
    }

    /// Whether it is time to look, and one of them has written since the last look.
    pub(super) fn is_due(&mut self, pipelines: &[Counters], now: u64) -> bool {
        if now < self.deadline() {
            return false;
        }
        let counters = |seat: &Seat| pipelines.get(seat.pipeline)?.readers.get(seat.slot);
        let counts = self.writers.iter().filter_map(counters);
        let forwarded = counts.map(|counters| counters.forwarded.get()).sum();
        self.checked_at = now;
        std::mem::replace(&mut self.forwarded, forwarded) != forwarded
    }
}
