//! Into UADP: samples become latest values, and those leave in their slot of the cycle.

mod dds_reader;
mod deltas;
mod departure;
mod framer;
mod group;
mod latest;
mod replan;
mod seal;
mod series;
mod slot;
mod writer;

use std::cmp::Reverse;
use std::sync::Arc;

pub(crate) use seal::Seal;
use taktgate_plan::keys::Lease;
use taktgate_tsn::{ClockTime, Cycle};
pub(crate) use writer::Writer;

use self::departure::Departures;
use self::group::{Group, Message};
use self::slot::{Payload, Slot};
use self::writer::Stamp;
use super::command::PathId;
use super::context::Context;
use super::estimate::Estimate;
use super::subscribe::Reader;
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

/// The timetable of one pipeline: its WriterGroups, and the readers that write on a cycle.
pub(super) struct Publisher {
    departures: Departures,
    /// Whether any route of the pipeline goes by the time base.
    keeps_time: bool,
    histograms: bool,
    groups: Vec<Group>,
    /// By falling priority, which is their order when they are due together.
    slots: Vec<Slot>,
    /// By group: its indices in `slots`.
    slots_of: Vec<Vec<usize>>,
    /// Indices among the pipeline's readers, each with the cycle of its DDS writer.
    releases: Vec<(usize, Cycle)>,
    /// The slots, and then the releases.
    timetable: Timers,
    /// The slots that are written and wait for their instant.
    batch: Vec<(usize, Payload)>,
    write_time: Estimate,
    /// From the last instant to the next.
    gap: u64,
}

impl Publisher {
    /// The writers of `settings` stand in the same order in `writers`. `readers` are the
    /// pipeline's, as indices in the Plan.
    pub(super) fn new(
        plan: &Plan,
        settings: Vec<(&plan::WriterGroup, Arc<GroupCounters>)>,
        writers: &[Writer],
        readers: &[usize],
    ) -> Self {
        let (mut groups, mut slots, mut first) = (Vec::new(), Vec::new(), 0);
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
                ));
            }
            groups.push(Group::new(plan, group, most_parts, Arc::clone(counters)));
        }
        slots.sort_by_key(|slot| {
            let group = settings[slot.group].0;
            Reverse((group.timing.priority, group.marking.rank()))
        });
        let mut slots_of = vec![Vec::new(); groups.len()];
        for (id, slot) in slots.iter().enumerate() {
            slots_of[slot.group].push(id);
        }
        let mut timings = readers.iter().map(|&index| plan.readers[index].timing);
        let releases = timings.clone().enumerate();
        let releases: Vec<_> = releases
            .filter_map(|(reader, it)| Some((reader, Cycle::new(it.release?, ClockTime(0)))))
            .collect();
        let entries = slots.len() + releases.len();
        Self {
            departures: Departures::new(plan.dataplane.clock),
            keeps_time: entries > 0 || timings.any(|it| it.deadline.is_some()),
            histograms: plan.dataplane.histograms,
            groups,
            timetable: Timers::new(entries),
            releases,
            slots_of,
            slots,
            batch: Vec::with_capacity(MAX_BATCH),
            gap: u64::MAX,
            write_time: Estimate::new(WRITE_TIME),
        }
    }

    #[inline]
    pub(super) fn has_slots(&self) -> bool {
        self.timetable.next().is_some()
    }

    /// The nanoseconds between the last instant at which something was due and the next.
    #[inline]
    pub(super) fn gap(&self) -> u64 {
        self.gap
    }

    pub(super) fn set_path(&mut self, group: usize, path: PathId) {
        self.groups[group].path = Some(path);
    }

    pub(super) fn set_seal(&mut self, group: usize, seal: Option<Box<Seal>>) {
        self.groups[group].framer.seal = seal;
    }

    pub(super) fn add_lease(&mut self, group: usize, lease: Lease) {
        let group = &mut self.groups[group];
        if let Some(seal) = &mut group.framer.seal {
            seal.add_lease(lease, &group.counters.lease_wanted);
        }
    }

    /// Starts the groups that have waited for the clock.
    pub(super) fn synchronised(&mut self, cx: &Context) {
        self.reschedule(0, cx, |group, _| std::mem::take(&mut group.waiting));
    }

    /// Follows the groups whose path has gained, lost or changed its launch time.
    pub(super) fn follow_paths(&mut self, cx: &Context) {
        self.reschedule(0, cx, |group, lead| group.lead != lead);
    }

    /// Starts the cycles, or starts them anew on a clock that has stepped by `step`.
    #[cold]
    pub(super) fn align(&mut self, step: i64, cx: &Context) {
        self.reschedule(step, cx, |_, _| true);
        let now = cx.clock.now();
        for (index, (_, cycle)) in (self.slots.len()..).zip(&mut self.releases) {
            cycle.follow(step, now);
            self.timetable.set(index, cycle.due().0);
        }
    }

    /// Moves the slots of the groups that `moves` picks, given each with its path's lead. The others
    /// keep their place.
    fn reschedule(&mut self, step: i64, cx: &Context, moves: impl Fn(&mut Group, u64) -> bool) {
        for (index, group) in self.groups.iter_mut().enumerate() {
            let lead = group.path.map_or(0, |path| cx.outbox.lead(path));
            if !moves(group, lead) || group.waiting {
                continue;
            }
            group.lead = lead;
            group.forget_missed();
            for &id in &self.slots_of[index] {
                self.slots[id].realign(step, cx.clock.now(), lead);
                self.timetable.set(id, self.slots[id].due().0);
            }
        }
    }

    /// The nanoseconds until [`Self::send_due`] must be called, or `None` with nothing to publish.
    #[inline]
    pub(super) fn slack(&mut self, cx: &mut Context) -> Option<u64> {
        if !self.keeps_time {
            return None;
        }
        if let Some(step) = cx.clock.check(cx.now) {
            self.align(step, cx);
        }
        let left = self
            .timetable
            .next()?
            .0
            .saturating_sub(cx.clock.at(cx.now).0);
        Some(left.saturating_sub(self.write_time.get() + LEAD_MARGIN))
    }

    /// Writes the messages of the next instant, waits for it, and sends them.
    pub(super) fn send_due(
        &mut self,
        writers: &mut [Writer],
        readers: &mut [Reader],
        cx: &mut Context,
    ) {
        let Some((due, _)) = self.timetable.next() else {
            return;
        };
        self.write_batch(due, writers, cx);
        self.write_time
            .observe(taktgate_tsn::monotonic_nanos() - cx.now);

        let mut now = cx.clock.now();
        while now.0 < due {
            now = cx.clock.now();
        }
        for (slot, payload) in &mut self.batch {
            let slot = &mut self.slots[*slot];
            let group = (&mut self.groups[slot.group], &mut self.departures);
            slot.release(payload, now, group, cx);
        }
        cx.outbox.depart(None);
        cx.outbox.flush();
        self.settle_batch(writers, cx);
        self.release_samples(due, readers, cx);
        self.gap = self
            .timetable
            .next()
            .map_or(u64::MAX, |(next, _)| next.saturating_sub(due));
    }

    fn settle_batch(&mut self, writers: &mut [Writer], cx: &Context) {
        let left_at = cx.clock.now();
        for (index, payload) in self.batch.drain(..) {
            let slot = &self.slots[index];
            self.timetable.arm(index, slot.due().0);
            if let Payload::Sent {
                count,
                due,
                was_held,
            } = payload
            {
                let group = &mut self.groups[slot.group];
                if !was_held {
                    group.use_up(&slot.message, count, writers, cx.now);
                }
                group.sent(count);
                if self.histograms && count > 0 {
                    group
                        .counters
                        .send_error
                        .record(nanos(left_at.since(due)), 1);
                }
            }
        }
    }

    /// Samples that are late are still written, since no later cycle would carry them.
    fn release_samples(&mut self, due: u64, readers: &mut [Reader], cx: &mut Context) {
        while let Some((_, index)) = self.timetable.next().filter(|it| it.0 <= due)
            && let Some(release) = index.checked_sub(self.slots.len())
        {
            let (reader, cycle) = &mut self.releases[release];
            readers[*reader].release(cx);
            let _ = cycle.take(cx.clock.now());
            self.timetable.set(index, cycle.due().0);
        }
        cx.outbox.flush();
    }

    fn write_batch(&mut self, due: u64, writers: &mut [Writer], cx: &mut Context) {
        let stamp = Stamp::from_unix_nanos(cx.utc());
        while self.batch.len() < MAX_BATCH
            && self
                .timetable
                .next()
                .is_some_and(|(_, id)| id < self.slots.len())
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
}
