//! Keeps a flooded real-time pipeline from being throttled.
//!
//! The kernel stops a SCHED_FIFO thread that takes over 95% of its core, for some 50 ms at a time.
//! So a pipeline that has not slept for long pauses by itself, where no slot is near.

/// It rests for one part in so many of the time.
const SHARE: u64 = 10;
/// The rest that it may owe, in nanoseconds. That lets it work for 20 ms with no pause.
const CREDIT: u64 = 2_000_000;
/// What a sleep costs the core all the same.
const OVERHEAD: u64 = 10_000;
/// A pause is long enough to be worth that, and short enough for the receive queues to hold.
const PAUSE: std::ops::RangeInclusive<u64> = 3 * OVERHEAD..=200_000;

#[derive(Debug)]
pub(super) struct Rest {
    /// It owes one part in [`SHARE`] of the time since then.
    even_at: u64,
}

impl Rest {
    pub(super) fn new(now: u64) -> Self {
        Self { even_at: now }
    }

    /// How long to pause now, if at all. `free` is the time until it must be awake.
    #[inline]
    pub(super) fn pause(&self, now: u64, free: u64) -> Option<u64> {
        let owes = now.saturating_sub(self.even_at) > CREDIT * SHARE;
        (owes && free >= *PAUSE.start()).then(|| free.min(*PAUSE.end()))
    }

    #[inline]
    pub(super) fn slept(&mut self, from: u64, until: u64) {
        let rested = (until - from).saturating_sub(OVERHEAD);
        // What it could not pay off while slots left no room is forgiven after a while.
        let oldest = until.saturating_sub(2 * CREDIT * SHARE);
        self.even_at = (self.even_at.max(oldest) + rested * SHARE).min(until);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The percentage of a second that it pauses, with work for all of each cycle but `idle`.
    fn paused(cycle: u64, idle: u64) -> u64 {
        let (mut rest, mut now, mut paused) = (Rest::new(0), 0, 0);
        while now < 1_000_000_000 {
            let free = (cycle - now % cycle).saturating_sub(cycle / 2);
            let sleep = match rest.pause(now, free) {
                Some(pause) => {
                    paused += pause;
                    pause
                }
                None if now % cycle == 0 => idle,
                None => 0,
            };
            rest.slept(now, now + sleep);
            now = (now + sleep + 1).next_multiple_of(2_500);
        }
        paused / 10_000_000
    }

    #[test]
    fn a_flooded_pipeline_rests_a_tenth_and_one_that_sleeps_never_pauses() {
        for cycle in [125_000, 1_000_000, 10_000_000] {
            assert!((8..=13).contains(&paused(cycle, 0)), "{cycle}");
        }
        assert_eq!(paused(1_000_000, 200_000), 0);
    }
}
