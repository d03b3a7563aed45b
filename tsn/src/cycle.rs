//! When a cyclic frame is due (Part 14, 6.3.1.1.1 and 6.3.1.1.6).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ClockTime;

/// An instant in each interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Phase {
    /// The length of a cycle.
    pub interval: Duration,
    /// From the start of the cycle: less than the interval.
    pub offset: Duration,
}

/// A slot that comes round once in every interval, at an offset from the interval's start.
///
/// Intervals start at whole multiples of their length since the clock's epoch, so devices that
/// share a clock share their cycles.
#[derive(Debug, Clone)]
pub struct Cycle {
    interval: u64,
    offset: u64,
    due: ClockTime,
    /// When a slot was last used.
    used_at: Option<ClockTime>,
}

/// What became of a slot whose time has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Turn {
    /// The slot to send in now, if one is close enough.
    pub send: Option<ClockTime>,
    /// Slots that passed unused.
    pub missed: u64,
}

impl Cycle {
    /// The cycle whose first slot is the next after `now`. A zero interval counts as 1 ns.
    pub fn new(Phase { interval, offset }: Phase, now: ClockTime) -> Self {
        let interval = nanos(interval).max(1);
        let mut cycle = Self {
            interval,
            offset: nanos(offset) % interval,
            due: now,
            used_at: None,
        };
        cycle.realign(now);
        cycle
    }

    /// The time of the next slot.
    #[inline]
    pub fn due(&self) -> ClockTime {
        self.due
    }

    /// The length of a cycle in nanoseconds.
    #[inline]
    pub fn interval(&self) -> u64 {
        self.interval
    }

    /// Whether `now` is later in its own cycle than the slot is.
    #[inline]
    pub fn is_past(&self, now: ClockTime) -> bool {
        now.0 % self.interval > self.offset
    }

    /// Whether the next slot is too old to be used.
    #[inline]
    pub fn is_missed(&self, now: ClockTime) -> bool {
        now.0.saturating_sub(self.due.0) > self.interval / 2
    }

    /// Follows a clock that has stepped by `step` nanoseconds to `now`.
    ///
    /// The next slot is the first that lies half an interval or more, in real time, after the last
    /// one used. So there is no burst, and the wait for it is at most one and a half intervals.
    pub fn follow(&mut self, step: i64, now: ClockTime) {
        self.used_at = (self.used_at).map(|at| ClockTime(at.0.saturating_add_signed(step)));
        let rested = self.used_at.map(|at| ClockTime(at.0 + self.interval / 2));
        self.realign(rested.map_or(now, |rested| rested.max(now)));
    }

    fn realign(&mut self, now: ClockTime) {
        let phase = (now.0 % self.interval + self.interval - self.offset) % self.interval;
        self.due = ClockTime(now.0 + (self.interval - phase));
    }

    /// Uses up the next slot, and all later ones that `now` has passed.
    ///
    /// A slot is given up once it is half an interval old. So however long the caller was held up,
    /// two frames are never less than half an interval apart.
    #[inline]
    pub fn take(&mut self, now: ClockTime) -> Turn {
        let late = now.0.saturating_sub(self.due.0);
        let passed = late / self.interval;
        let latest = self.due.0 + passed * self.interval;
        let in_time = late % self.interval <= self.interval / 2;
        self.due = ClockTime(latest + self.interval);
        if in_time {
            self.used_at = Some(now);
        }
        Turn {
            send: in_time.then_some(ClockTime(latest)),
            missed: passed + u64::from(!in_time),
        }
    }
}

/// Capped at 146 years, which keeps every sum above within 64 bits.
fn nanos(duration: Duration) -> u64 {
    const CAP: u64 = u64::MAX / 4;
    u64::try_from(duration.as_nanos()).map_or(CAP, |nanos| nanos.min(CAP))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycle_at(now: u64) -> Cycle {
        let (interval, offset) = (Duration::from_nanos(1000), Duration::from_nanos(250));
        Cycle::new(Phase { interval, offset }, ClockTime(now))
    }

    fn turn(send: Option<u64>, missed: u64) -> Turn {
        let send = send.map(ClockTime);
        Turn { send, missed }
    }

    #[test]
    fn slots_are_aligned_to_the_epoch() {
        for (now, due) in [(0, 250), (7249, 7250), (7250, 8250), (7999, 8250)] {
            assert_eq!(cycle_at(now).due(), ClockTime(due), "from {now}");
        }
    }

    #[test]
    fn a_slot_taken_early_or_a_little_late_is_sent() {
        let mut cycle = cycle_at(0);
        assert_eq!(cycle.take(ClockTime(240)), turn(Some(250), 0));
        assert_eq!(cycle.take(ClockTime(1750)), turn(Some(1250), 0));
        assert_eq!(cycle.due(), ClockTime(2250));
    }

    #[test]
    fn a_slot_over_half_an_interval_old_is_skipped() {
        let mut cycle = cycle_at(0);
        assert_eq!(cycle.take(ClockTime(751)), turn(None, 1));
        assert_eq!(cycle.due(), ClockTime(1250));
    }

    #[test]
    fn a_stall_gives_one_frame_and_counts_the_rest() {
        let mut cycle = cycle_at(0);
        assert_eq!(cycle.take(ClockTime(10_260)), turn(Some(10_250), 10));
        assert_eq!(cycle.due(), ClockTime(11_250));
    }

    #[test]
    fn any_step_gives_neither_a_burst_nor_a_stall() {
        let steps = (-3000..3000)
            .step_by(37)
            .chain([-37_000_000_000, 37_000_000_123]);
        for (step, delay) in steps.flat_map(|step| [0, 10, 499, 990].map(|delay| (step, delay))) {
            let sent = 100_000_000_250;
            let mut cycle = cycle_at(sent - 1);
            assert_eq!(cycle.take(ClockTime(sent)), turn(Some(sent), 0));
            let now = (sent + delay).strict_add_signed(step);
            cycle.follow(step, ClockTime(now));
            let due = cycle.due().0;
            let gap = delay + (due - now);
            assert!(
                gap >= 500 && gap <= delay.max(500) + 1000,
                "{step} {delay}: {gap}"
            );
            assert_eq!(due % 1000, 250);
            assert_eq!(cycle.take(ClockTime(due)), turn(Some(due), 0));
        }
    }

    #[test]
    fn an_arrival_is_judged_within_its_own_cycle() {
        let past = [7000, 7250, 7251, 7999].map(|now| cycle_at(0).is_past(ClockTime(now)));
        assert_eq!(past, [false, false, true, true]);
    }
}
