//! Into UADP: samples become latest values, and those leave in their slot of the cycle.

mod dds_reader;
mod deltas;
mod framer;
mod group;
mod latest;
mod seal;
mod series;
mod slot;
mod writer;

use std::cmp::Reverse;
use std::sync::Arc;

pub(crate) use seal::{Lease, Seal};
use taktgate_tsn::{ClockTime, TimeBase};
pub(super) use writer::Writer;

use self::group::{Group, Message};
use self::slot::{Payload, Slot};
use self::writer::Stamp;
use super::command::PathId;
use super::context::Context;
use super::estimate::Estimate;
use super::timers::Timers;
use crate::counters::GroupCounters;
use crate::plan::{self, Plan};
use crate::time::nanos;

/// The most slots that are written ahead of one instant. Others follow at once.
const MAX_BATCH: usize = 32;
/// Writing starts this long before it should be needed.
const LEAD_MARGIN: u64 = 2_000;
/// Bounds on the expected time to write a batch.
const WRITE_TIME: std::ops::RangeInclusive<u64> = 1_000..=40_000;
/// A wait longer than this for a slot that was nearly due means that the clock stepped back.
const LONGEST_SPIN: u64 = 1_000_000;

/// The WriterGroups of one pipeline, and their timetable.
pub(super) struct Publisher {
    clock: TimeBase,
    histograms: bool,
    groups: Vec<Group>,
    /// By falling priority, which is their order when they are due together.
    slots: Vec<Slot>,
    timetable: Timers,
    /// The slots that are written and wait for their instant.
    batch: Vec<(usize, Payload)>,
    write_time: Estimate,
    /// From the last instant to the next.
    gap: u64,
}

impl Publisher {
    /// The writers of `settings` stand in the same order in `writers`.
    pub(super) fn new(
        plan: &Plan,
        settings: Vec<(&plan::WriterGroup, Arc<GroupCounters>)>,
        writers: &[Writer],
    ) -> Self {
        let clock = TimeBase::new(plan.dataplane.clock);
        let (mut groups, mut slots, mut first, now) = (Vec::new(), Vec::new(), 0, clock.now());
        for (index, (group, counters)) in settings.iter().enumerate() {
            let mut most_parts = 0;
            for planned in &group.messages {
                let class_id = planned
                    .writers
                    .first()
                    .and_then(|writer| plan.datasets[writer.dataset].class_id);
                let message = Message {
                    number: planned.number,
                    class_id: class_id.unwrap_or_default(),
                    writers: first..first + planned.writers.len(),
                };
                first = message.writers.end;
                let (parts, series) = message.bounds(plan, group, writers);
                most_parts = most_parts.max(parts);
                slots.push(Slot::new(
                    (index, group),
                    planned.publishing_offset,
                    message,
                    series,
                    now,
                ));
            }
            groups.push(Group::new(plan, group, most_parts, Arc::clone(counters)));
        }
        slots.sort_by_key(|slot| {
            let marking = settings[slot.group].0.marking;
            Reverse((marking.pcp.unwrap_or(0), marking.dscp.unwrap_or(0)))
        });
        Self {
            clock,
            histograms: plan.dataplane.histograms,
            groups,
            timetable: Timers::new(slots.len()),
            slots,
            batch: Vec::with_capacity(MAX_BATCH),
            gap: u64::MAX,
            write_time: Estimate::new(WRITE_TIME),
        }
    }

    #[inline]
    pub(super) fn has_slots(&self) -> bool {
        !self.slots.is_empty()
    }

    /// The nanoseconds between the last instant at which something was due and the next.
    #[inline]
    pub(super) fn gap(&self) -> u64 {
        self.gap
    }

    pub(super) fn set_path(&mut self, group: usize, path: PathId) {
        self.groups[group].path = Some(path);
    }

    pub(super) fn set_seal(&mut self, group: usize, seal: Box<Seal>) {
        self.groups[group].framer.seal = Some(seal);
    }

    pub(super) fn add_lease(&mut self, group: usize, lease: Lease) {
        let group = &mut self.groups[group];
        if let Some(seal) = &mut group.framer.seal {
            seal.add_lease(lease, &group.counters.lease_wanted);
        }
    }

    /// Starts the cycles, or starts them anew, from the clock's present time.
    pub(super) fn align(&mut self) {
        let now = self.clock.now();
        self.groups.iter_mut().for_each(Group::forget_missed);
        while self.timetable.take_due(u64::MAX).is_some() {}
        for (index, slot) in self.slots.iter_mut().enumerate() {
            slot.realign(now);
            self.timetable.arm(index, slot.due().0);
        }
    }

    /// The nanoseconds until [`Self::send_due`] must be called, or `None` with nothing to publish.
    #[inline]
    pub(super) fn slack(&mut self) -> Option<u64> {
        let (due, slot) = self.timetable.next()?;
        self.clock.check(taktgate_tsn::monotonic_nanos());
        let left = due.saturating_sub(self.clock.now().0);
        if left > self.slots[slot].interval.saturating_add(LONGEST_SPIN) {
            self.align();
            return self.slack();
        }
        Some(left.saturating_sub(self.write_time.get() + LEAD_MARGIN))
    }

    /// Writes the messages of the next instant, waits for it, and sends them.
    pub(super) fn send_due(&mut self, writers: &mut [Writer], cx: &mut Context) {
        let Some((due, _)) = self.timetable.next() else {
            return;
        };
        let started = self.clock.now();
        self.write_batch(due, writers, cx);
        self.write_time
            .observe(nanos(self.clock.now().since(started)));

        let now = self.spin_until(ClockTime(due));
        for (slot, payload) in &mut self.batch {
            let slot = &mut self.slots[*slot];
            slot.release(payload, now, &mut self.groups[slot.group], cx);
        }
        cx.outbox.flush();

        let left_at = self.clock.now();
        for (index, payload) in self.batch.drain(..) {
            let slot = &self.slots[index];
            self.timetable.arm(index, slot.due().0);
            if let Payload::Sent { count, due } = payload {
                let group = &mut self.groups[slot.group];
                group.sent(&slot.message, count, writers, cx.now);
                if self.histograms && count > 0 {
                    group
                        .counters
                        .send_error
                        .record(nanos(left_at.since(due)), 1);
                }
            }
        }
        self.gap = self
            .timetable
            .next()
            .map_or(u64::MAX, |(next, _)| next.saturating_sub(due));
    }

    fn write_batch(&mut self, due: u64, writers: &mut [Writer], cx: &mut Context) {
        let stamp = Stamp::from_unix_nanos(cx.utc());
        while self.batch.len() < MAX_BATCH
            && let Some(index) = self.timetable.take_due(due)
        {
            let group = self.slots[index].group;
            let earlier = self
                .batch
                .iter()
                .filter(|(slot, _)| self.slots[*slot].group == group);
            let ahead = earlier.fold(0_u16, |sum, (_, payload)| sum.wrapping_add(payload.count()));
            let payload =
                self.slots[index].write(&mut self.groups[group], writers, (stamp, ahead), cx);
            self.batch.push((index, payload));
        }
    }

    #[inline]
    fn spin_until(&self, due: ClockTime) -> ClockTime {
        loop {
            let now = self.clock.now();
            if !(1..=LONGEST_SPIN).contains(&due.0.saturating_sub(now.0)) {
                return now;
            }
        }
    }
}
