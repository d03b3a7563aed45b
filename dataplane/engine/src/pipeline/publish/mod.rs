//! From DDS into UADP: samples become latest values, and those leave in their slot of the cycle.

mod dds_reader;
mod group;
mod latest;
mod writer;

use std::cmp::Reverse;
use std::sync::Arc;

use taktgate_io::Frame;
use taktgate_tsn::{Clock, ClockTime, Cycle};
pub(super) use writer::Writer;

use self::group::{Group, Message};
use self::writer::Stamp;
use super::command::PathId;
use super::context::Context;
use super::estimate::Estimate;
use super::timers::Timers;
use crate::counters::{GroupCounters, Reason};
use crate::plan::{self, Plan};
use crate::time::nanos;

/// The most NetworkMessages that are written ahead of one instant. Others follow at once.
const MAX_BATCH: usize = 32;
/// Writing starts this long before it should be needed.
const LEAD_MARGIN: u64 = 2_000;
/// Bounds on the expected time to write a batch.
const WRITE_TIME: std::ops::RangeInclusive<u64> = 1_000..=40_000;
/// A wait longer than this for a slot that was nearly due means that the clock stepped back.
const LONGEST_SPIN: u64 = 1_000_000;

/// The WriterGroups of one pipeline, and their timetable.
pub(super) struct Publisher {
    clock: Clock,
    histograms: bool,
    groups: Vec<Group>,
    /// By falling priority, which is their order when they are due together.
    slots: Vec<Slot>,
    timetable: Timers,
    batch: Vec<Written>,
    write_time: Estimate,
}

struct Slot {
    cycle: Cycle,
    interval: u64,
    group: usize,
    message: Message,
}

/// A message that waits for its instant.
struct Written {
    slot: usize,
    payload: Payload,
}

enum Payload {
    Frame(Frame, usize),
    /// In the scratch buffer.
    Large(usize),
    /// Nothing to send, or it has been sent.
    Empty,
    Failed(Reason),
}

impl Publisher {
    /// The writers of `groups` stand in the same order in the pipeline's list.
    pub(super) fn new(plan: &Plan, groups: Vec<(&plan::WriterGroup, Arc<GroupCounters>)>) -> Self {
        let clock = plan.dataplane.clock;
        let (mut slots, mut writers, now) = (Vec::new(), 0, clock.now());
        for (index, (group, _)) in groups.iter().enumerate() {
            for message in &group.messages {
                let first = message.writers.first();
                let class_id = first.and_then(|writer| plan.datasets[writer.dataset].class_id);
                slots.push(Slot {
                    cycle: Cycle::new(group.publishing_interval, message.publishing_offset, now),
                    interval: nanos(group.publishing_interval).max(1),
                    group: index,
                    message: Message {
                        number: message.number,
                        class_id: class_id.unwrap_or_default(),
                        writers: writers..writers + message.writers.len(),
                    },
                });
                writers += message.writers.len();
            }
        }
        slots.sort_by_key(|slot| {
            let marking = groups[slot.group].0.marking;
            Reverse((marking.pcp.unwrap_or(0), marking.dscp.unwrap_or(0)))
        });
        let group = |(group, counters)| Group::new(plan, group, counters);
        Self {
            clock,
            histograms: plan.dataplane.histograms,
            groups: groups.into_iter().map(group).collect(),
            timetable: Timers::new(slots.len()),
            slots,
            batch: Vec::with_capacity(MAX_BATCH),
            write_time: Estimate::new(WRITE_TIME),
        }
    }

    #[inline]
    pub(super) fn has_slots(&self) -> bool {
        !self.slots.is_empty()
    }

    pub(super) fn set_path(&mut self, group: usize, path: PathId) {
        self.groups[group].path = Some(path);
    }

    /// Starts the cycles, or starts them anew, from the clock's present time.
    pub(super) fn align(&mut self) {
        let now = self.clock.now();
        self.groups.iter_mut().for_each(Group::forget_missed);
        while self.timetable.take_due(u64::MAX).is_some() {}
        for (index, slot) in self.slots.iter_mut().enumerate() {
            slot.cycle.realign(now);
            self.timetable.arm(index, slot.cycle.due().0);
        }
    }

    /// The nanoseconds until [`Self::send_due`] must be called, or `None` with nothing to publish.
    #[inline]
    pub(super) fn slack(&mut self) -> Option<u64> {
        let (due, slot) = self.timetable.next()?;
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
        self.release_batch(now, cx);
        self.account_for_batch(writers, cx.now);
    }

    fn write_batch(&mut self, due: u64, writers: &[Writer], cx: &mut Context) {
        let time = (cx.now, Stamp::from_unix_nanos(cx.utc()));
        while self.batch.len() < MAX_BATCH
            && let Some(slot) = self.timetable.take_due(due)
        {
            let payload = self
                .write(slot, writers, time, cx)
                .unwrap_or_else(Payload::Failed);
            let scratch_taken = matches!(payload, Payload::Large(_));
            self.batch.push(Written { slot, payload });
            if scratch_taken {
                break;
            }
        }
    }

    fn write(
        &mut self,
        slot: usize,
        writers: &[Writer],
        time: (u64, Stamp),
        cx: &mut Context,
    ) -> Result<Payload, Reason> {
        let Slot { group, message, .. } = &self.slots[slot];
        let waiting = |written: &&Written| {
            self.slots[written.slot].group == *group
                && matches!(written.payload, Payload::Frame(..))
        };
        let ahead = self
            .batch
            .iter()
            .filter(waiting)
            .fold(0, |count, _| count + 1);
        let group = &mut self.groups[*group];
        let path = group.path.and_then(|path| cx.outbox.direct(path));
        let (sender, path) = path.ok_or(Reason::NoRoute)?;
        let frame = sender.open(path).ok_or(Reason::TransmitFull)?;
        match group.emit(message, writers, time, ahead, sender.payload(&frame)) {
            Ok(len) if len > 0 => Ok(Payload::Frame(frame, len)),
            Err(_) if group.fragments => {
                sender.discard(frame);
                group
                    .emit(message, writers, time, ahead, &mut cx.scratch)
                    .map(Payload::Large)
            }
            outcome => {
                sender.discard(frame);
                outcome.map(|_| Payload::Empty)
            }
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

    /// Sends what is still in time, and leaves in the batch only what was sent.
    #[inline]
    fn release_batch(&mut self, now: ClockTime, cx: &mut Context) {
        self.batch.retain_mut(|written| {
            let slot = &mut self.slots[written.slot];
            let group = &mut self.groups[slot.group];
            let first = slot.cycle.due().0 / slot.interval;
            let turn = slot.cycle.take(now);
            self.timetable.arm(written.slot, slot.cycle.due().0);
            group.counters.started.set(true);
            if turn.missed > 0 {
                group.missed(first..first + turn.missed);
            }
            let payload = std::mem::replace(&mut written.payload, Payload::Empty);
            release(payload, turn.send.is_some(), group, cx).unwrap_or_else(|reason| {
                group.failed(reason);
                false
            })
        });
        cx.outbox.flush();
    }

    fn account_for_batch(&mut self, writers: &mut [Writer], written_at: u64) {
        let left_at = self.clock.now();
        for Written { slot, .. } in self.batch.drain(..) {
            let slot = &self.slots[slot];
            let group = &mut self.groups[slot.group];
            group.sent(&slot.message, writers, written_at);
            if self.histograms {
                let due = slot.cycle.due().0 - slot.interval;
                group
                    .counters
                    .send_error
                    .record(left_at.0.saturating_sub(due), 1);
            }
        }
    }
}

/// Queues a message, or gives up its frame. Says whether it is on its way.
#[inline]
fn release(
    payload: Payload,
    in_time: bool,
    group: &Group,
    cx: &mut Context,
) -> Result<bool, Reason> {
    let path = group.path.and_then(|path| cx.outbox.direct(path));
    match (payload, path) {
        (Payload::Failed(reason), _) if in_time => return Err(reason),
        (Payload::Frame(frame, len), Some((sender, path))) if in_time => {
            sender.send(frame, path, len)
        }
        (Payload::Frame(frame, _), Some((sender, _))) => {
            sender.discard(frame);
            return Ok(false);
        }
        (Payload::Large(len), Some((sender, path))) if in_time => {
            if !sender.send_large(path, &cx.scratch[..len]) {
                return Err(Reason::TransmitFull);
            }
        }
        _ => return Ok(false),
    }
    Ok(true)
}
