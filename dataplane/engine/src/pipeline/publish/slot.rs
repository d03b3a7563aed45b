//! One place in a WriterGroup's cycle: when it is due, and what leaves then.
//!
//! Its cycle runs in the time at which frames leave. Where the kernel or the NIC holds frames until
//! then, the pipeline acts earlier by the path's lead.

use std::time::Duration;

use taktgate_io::Frame;
use taktgate_tsn::{ClockTime, Cycle, Phase};

use super::departure::Departures;
use super::group::{Group, Message, Turn};
use super::series::Series;
use super::writer::{Stamp, Writer};
use crate::counters::Reason;
use crate::pipeline::context::Context;
use crate::plan;
use crate::time::nanos;

pub(super) struct Slot {
    cycle: Cycle,
    offset: Duration,
    pub(super) group: usize,
    pub(super) message: Message,
    series: Series,
    lead: u64,
    /// From the SamplingOffset to the PublishingOffset.
    hold: Option<u64>,
    /// How many messages were made at the SamplingOffset, and wait in the series.
    held: Option<u16>,
    /// MessageRepeatCount and MessageRepeatDelay.
    repeats: (u8, u64),
    /// When the series, or its next burst, is sent, and how many copies are still to begin.
    repeating: Option<(ClockTime, u8)>,
}

/// What a slot has for its next instant, and then what became of it.
pub(super) enum Payload {
    Frame(Frame, usize),
    /// So many messages in the slot's series. None, if no writer had anything.
    Series(u16),
    /// The same, made at the SamplingOffset. They used up their numbers and samples then.
    Held(u16),
    /// The series again.
    Repeat,
    Failed(Reason),
    Sent {
        count: u16,
        /// When they should have been handed over.
        due: ClockTime,
        was_held: bool,
    },
    Settled,
}

impl Payload {
    /// The NetworkMessages that wait, and have yet to use up their numbers.
    pub(super) fn count(&self) -> u16 {
        match self {
            Self::Frame(..) => 1,
            Self::Series(count) => *count,
            _ => 0,
        }
    }
}

impl Slot {
    pub(super) fn new(
        (index, group): (usize, &plan::WriterGroup),
        offset: Duration,
        message: Message,
        series: Series,
    ) -> Self {
        let interval = group.publishing_interval;
        let cycle = Cycle::new(Phase { interval, offset }, ClockTime(0));
        let hold =
            |sampling| nanos((offset + interval).saturating_sub(sampling)) % cycle.interval();
        Self {
            hold: group.timing.sampling_offset.map(hold),
            cycle,
            offset,
            group: index,
            message,
            series,
            lead: 0,
            held: None,
            repeats: (
                group.message_repeat_count,
                nanos(group.message_repeat_delay),
            ),
            repeating: None,
        }
    }

    /// Whether it comes round at the same instants as `other`.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let timing = |it: &Self| (it.cycle.interval(), it.offset, it.hold, it.repeats);
        timing(self) == timing(other)
    }

    /// Goes on from a slot that is like it.
    pub(super) fn inherit(&mut self, old: &mut Self) {
        (self.cycle, self.lead) = (old.cycle.clone(), old.lead);
        (self.held, self.repeating) = (old.held, old.repeating);
        self.series.inherit(&mut old.series);
    }

    /// When the pipeline must next act.
    #[inline]
    pub(super) fn due(&self) -> ClockTime {
        let (time, ahead) = match self.repeating {
            Some((time, _)) => (time, self.lead),
            None => (self.cycle.due(), self.ahead()),
        };
        ClockTime(time.0.saturating_sub(ahead))
    }

    /// How long before the next departure there is work to do.
    #[inline]
    fn ahead(&self) -> u64 {
        let unmade = self.hold.filter(|_| self.held.is_none());
        unmade.map_or(self.lead, |hold| hold.max(self.lead))
    }

    /// Moves to the next instant that can be met, on a clock that has stepped by `step`.
    pub(super) fn realign(&mut self, step: i64, now: ClockTime, lead: u64) {
        (self.lead, self.repeating) = (lead, None);
        self.cycle.follow(step, ClockTime(now.0 + self.ahead()));
    }

    /// Writes what is due. `ahead` counts the group's messages that are written and not yet sent.
    #[inline]
    pub(super) fn write(
        &mut self,
        group: &mut Group,
        writers: &mut [Writer],
        (stamp, ahead): (Stamp, u16),
        cx: &mut Context,
    ) -> Payload {
        match (self.repeating, self.held, self.hold) {
            (Some(_), ..) => Payload::Repeat,
            (_, Some(count), _) => Payload::Held(count),
            (_, _, Some(hold)) => self.sample(hold, group, writers, stamp, cx),
            _ => self.make(group, writers, (stamp, ahead), cx),
        }
    }

    /// Makes the messages at the SamplingOffset. Later samples are for the next cycle.
    #[inline(never)]
    fn sample(
        &mut self,
        hold: u64,
        group: &mut Group,
        writers: &mut [Writer],
        stamp: Stamp,
        cx: &mut Context,
    ) -> Payload {
        let now = ClockTime(cx.clock.at(cx.now).0 + self.lead);
        if self.cycle.is_missed(now) {
            self.take(now, true, group);
            return Payload::Settled;
        }
        let count = match self.make(group, writers, (stamp, 0), cx) {
            Payload::Failed(reason) => {
                group.failed(reason);
                self.series.clear();
                0
            }
            made => {
                group.use_up(&self.message, made.count(), writers, cx.now);
                made.count()
            }
        };
        self.held = Some(count);
        if hold > self.lead {
            Payload::Settled
        } else {
            Payload::Held(count)
        }
    }

    #[inline]
    fn make(
        &mut self,
        group: &mut Group,
        writers: &mut [Writer],
        (stamp, ahead): (Stamp, u16),
        cx: &mut Context,
    ) -> Payload {
        self.series.clear();
        if !group.gather(&self.message, writers, cx.now) {
            return Payload::Series(0);
        }
        let turn = Turn {
            message: &self.message,
            writers,
            cycle: self.cycle.due().0 / self.cycle.interval(),
            stamp,
            ahead,
        };
        let mut write = || {
            let path = group.path.and_then(|path| cx.outbox.direct(path));
            let (sender, path) = path.ok_or(Reason::NoRoute)?;
            if self.repeats.0 == 0 && self.hold.is_none() {
                let frame = sender.open(path).ok_or(Reason::TransmitFull)?;
                let written = group.write_one(turn, sender.payload(&frame));
                if let Ok(Some(len)) = written {
                    return Ok(Payload::Frame(frame, len));
                }
                sender.discard(frame);
                written?;
            }
            group
                .write_series(turn, path, &mut self.series, &mut cx.scratch)
                .map(Payload::Series)
        };
        write().unwrap_or_else(|reason| {
            if reason == Reason::Oversized {
                writers[self.message.writers.clone()]
                    .iter_mut()
                    .for_each(Writer::give_up);
            }
            Payload::Failed(reason)
        })
    }

    /// Queues the payload if it is still in time, and moves on to the next instant.
    #[inline]
    pub(super) fn release(
        &mut self,
        payload: &mut Payload,
        now: ClockTime,
        (group, departures): (&mut Group, &mut Departures),
        cx: &mut Context,
    ) {
        let (now, lead) = (ClockTime(now.0 + self.lead), self.lead);
        let mut depart = |time, cx: &mut Context| {
            if lead > 0 {
                let departure = departures.at(time, &cx.clock);
                cx.outbox.depart(Some(departure));
            }
        };
        // With a launch time, being a little late here must not move a repeat out of its gate.
        let planned = |time: ClockTime| {
            if now.0.saturating_sub(time.0) < lead / 2 {
                time
            } else {
                now
            }
        };
        let (count, was_held) = match *payload {
            Payload::Settled => return,
            Payload::Held(count) => (count, true),
            _ => (payload.count(), false),
        };
        let written = std::mem::replace(payload, Payload::Settled);
        if let Some((time, left)) = self.repeating {
            // A copy that would come after the next cycle's message is no use any more.
            let left = match self.series.pause() {
                Some(_) => left,
                None if now < self.cycle.due() => left - 1,
                None => return self.repeat(now, 0),
            };
            depart(planned(time), cx);
            let (sent, _) = self.send_series(group, cx);
            if left < self.repeats.0 {
                group.counters.repeated.add(sent);
            }
            return self.repeat(planned(time), left);
        }

        // What was sampled for one cycle is not sent in another.
        let outdated = self.held.take().is_some() && self.cycle.is_missed(now);
        let slot = self.take(now, outdated, group);
        if let Some(slot) = slot {
            depart(slot, cx);
        }
        let path = group.path.and_then(|path| cx.outbox.direct(path));
        let slot = match (written, path, slot) {
            (Payload::Frame(frame, len), Some((sender, path)), Some(slot)) => {
                sender.send(frame, path, len);
                slot
            }
            (Payload::Frame(frame, _), Some((sender, _)), None) => return sender.discard(frame),
            (Payload::Held(0), ..) => return,
            (Payload::Series(_) | Payload::Held(_), _, Some(slot)) => {
                match self.send_series(group, cx) {
                    (0, 1..) => return,
                    _ => slot,
                }
            }
            (Payload::Failed(reason), _, Some(_)) => return group.failed(reason),
            _ => return,
        };
        let due = ClockTime(slot.0.saturating_sub(lead));
        *payload = Payload::Sent {
            count,
            due,
            was_held,
        };
        self.repeat(planned(slot), if count > 0 { self.repeats.0 } else { 0 });
    }

    /// Uses up the slots until `now`, and gives the one to send in. With `skip` all are missed.
    #[inline]
    fn take(&mut self, now: ClockTime, skip: bool, group: &mut Group) -> Option<ClockTime> {
        let due = self.cycle.due();
        let turn = self.cycle.take(now);
        group.counters.started.set(true);
        let missed = turn.missed + u64::from(skip && turn.send.is_some());
        if missed > 0 {
            let first = due.0 / self.cycle.interval();
            group.missed(first..first + missed);
        }
        turn.send.filter(|_| !skip)
    }

    fn repeat(&mut self, now: ClockTime, times: u8) {
        if let Some(pause) = self.series.pause() {
            self.repeating = Some((ClockTime(now.0.saturating_add(pause)), times));
            return;
        }
        let next = ClockTime(now.0.saturating_add(self.repeats.1));
        self.repeating = (times > 0 && next < self.cycle.due()).then_some((next, times));
    }

    /// Sends its next burst. Says how many messages are on their way, and how many are not.
    fn send_series(&mut self, group: &Group, cx: &mut Context) -> (u64, u64) {
        let (mut sent, mut failed) = (0, 0);
        self.series.burst(|message| {
            if group
                .path
                .is_some_and(|path| cx.outbox.send_whole(path, message))
            {
                sent += 1;
            } else {
                group.failed(Reason::TransmitFull);
                failed += 1;
            }
        });
        (sent, failed)
    }
}
