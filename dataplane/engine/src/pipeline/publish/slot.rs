//! One place in a WriterGroup's cycle: when it is due, and what leaves then.

use std::time::Duration;

use taktgate_io::Frame;
use taktgate_tsn::{ClockTime, Cycle};

use super::group::{Group, Message, Turn};
use super::series::Series;
use super::writer::{Stamp, Writer};
use crate::counters::Reason;
use crate::pipeline::context::Context;
use crate::plan;
use crate::time::nanos;

pub(super) struct Slot {
    cycle: Cycle,
    phase: plan::Phase,
    pub(super) interval: u64,
    pub(super) group: usize,
    pub(super) message: Message,
    series: Series,
    /// MessageRepeatCount and MessageRepeatDelay.
    repeats: (u8, u64),
    /// When the series is next sent again, and how many times that is still to happen.
    repeating: Option<(ClockTime, u8)>,
}

/// What a slot has for its next instant, and then what became of it.
pub(super) enum Payload {
    Frame(Frame, usize),
    /// So many messages in the slot's series. None, if no writer had anything.
    Series(u16),
    /// The series again.
    Repeat,
    Failed(Reason),
    Sent {
        count: u16,
        due: ClockTime,
    },
    Settled,
}

impl Payload {
    /// The new NetworkMessages that wait.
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
        now: ClockTime,
    ) -> Self {
        Self {
            cycle: Cycle::new(
                plan::Phase {
                    interval: group.publishing_interval,
                    offset,
                },
                now,
            ),
            phase: plan::Phase {
                interval: group.publishing_interval,
                offset,
            },
            interval: nanos(group.publishing_interval).max(1),
            group: index,
            message,
            series,
            repeats: (
                group.message_repeat_count,
                nanos(group.message_repeat_delay),
            ),
            repeating: None,
        }
    }

    #[inline]
    pub(super) fn due(&self) -> ClockTime {
        self.repeating.map_or(self.cycle.due(), |(due, _)| due)
    }

    pub(super) fn realign(&mut self, now: ClockTime) {
        self.cycle = Cycle::new(self.phase, now);
        self.repeating = None;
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
        if self.repeating.is_some() {
            return Payload::Repeat;
        }
        self.series.clear();
        if !group.gather(&self.message, writers, cx.now) {
            return Payload::Series(0);
        }
        let turn = Turn {
            message: &self.message,
            writers,
            cycle: self.cycle.due().0 / self.interval,
            stamp,
            ahead,
        };
        let mut write = || {
            let path = group.path.and_then(|path| cx.outbox.direct(path));
            let (sender, path) = path.ok_or(Reason::NoRoute)?;
            if self.repeats.0 == 0 {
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
        group: &mut Group,
        cx: &mut Context,
    ) {
        let (count, written) = (
            payload.count(),
            std::mem::replace(payload, Payload::Settled),
        );
        if let Some((_, left)) = self.repeating {
            // A copy that would come after the next cycle's message is no use any more.
            let in_time = now < self.cycle.due();
            if in_time {
                group.counters.repeated.add(self.send_series(group, cx).0);
            }
            return self.repeat(now, if in_time { left - 1 } else { 0 });
        }

        let first = self.cycle.due().0 / self.interval;
        let turn = self.cycle.take(now);
        group.counters.started.set(true);
        if turn.missed > 0 {
            group.missed(first..first + turn.missed);
        }
        let path = group.path.and_then(|path| cx.outbox.direct(path));
        let due = match (written, path, turn.send) {
            (Payload::Frame(frame, len), Some((sender, path)), Some(due)) => {
                sender.send(frame, path, len);
                due
            }
            (Payload::Frame(frame, _), Some((sender, _)), None) => return sender.discard(frame),
            (Payload::Series(_), _, Some(due)) => match self.send_series(group, cx) {
                (0, 1..) => return,
                _ => due,
            },
            (Payload::Failed(reason), _, Some(_)) => return group.failed(reason),
            _ => return,
        };
        *payload = Payload::Sent { count, due };
        self.repeat(now, if count > 0 { self.repeats.0 } else { 0 });
    }

    fn repeat(&mut self, now: ClockTime, times: u8) {
        let next = ClockTime(now.0.saturating_add(self.repeats.1));
        self.repeating = (times > 0 && next < self.cycle.due()).then_some((next, times));
    }

    /// Says how many messages are on their way, and how many are not.
    fn send_series(&self, group: &Group, cx: &mut Context) -> (u64, u64) {
        let (mut sent, mut failed) = (0, 0);
        for message in self.series.messages() {
            if group
                .path
                .is_some_and(|path| cx.outbox.send_whole(path, message))
            {
                sent += 1;
            } else {
                group.failed(Reason::TransmitFull);
                failed += 1;
            }
        }
        (sent, failed)
    }
}
