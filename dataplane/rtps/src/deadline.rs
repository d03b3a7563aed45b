//! The deadlines of many instances, watched with one timer.

use std::time::Duration;

use crate::Instant;

/// When to look at all instances again: by the earliest of their deadlines, and no more than eight
/// times in a period. A sample then costs no work on a queue of timers.
#[derive(Debug)]
pub(crate) struct Sweep {
    pub(crate) due: Instant,
    spacing: Duration,
}

impl Sweep {
    pub(crate) fn new(period: Option<Duration>) -> Self {
        Self {
            due: Instant::NEVER,
            spacing: (period.unwrap_or_default() / 8).max(Duration::from_micros(10)),
        }
    }

    /// Notes a deadline that is a whole period away.
    #[inline]
    pub(crate) fn by(&mut self, deadline: Instant) {
        self.due = self.due.min(deadline);
    }

    pub(crate) fn done(&mut self, now: Instant, earliest: Instant) {
        self.due = earliest.max(now + self.spacing);
    }
}

/// How many periods have ended since the one that is `due`, which it moves past `now`.
pub(crate) fn missed(due: &mut Instant, now: Instant, period: Option<Duration>) -> u64 {
    let Some(period) = period.filter(|_| *due <= now) else {
        return 0;
    };
    let period = (Instant(0) + period).0.max(1);
    let count = (now.0 - due.0) / period + 1;
    due.0 = due.0.saturating_add(count.saturating_mul(period));
    count
}
