//! The kernel's clocks. Each reading goes through the vDSO, so it is no system call.

use std::fmt;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// The time base of the cycles (Part 14, 6.3.1.1.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Clock {
    /// `CLOCK_TAI`, which PTP disciplines and which has no leap seconds.
    #[default]
    Tai,
    /// `CLOCK_REALTIME`.
    Realtime,
}

impl Clock {
    /// Reads the clock.
    #[inline]
    pub fn now(self) -> ClockTime {
        ClockTime(match self {
            Self::Tai => read(ClockId::Tai),
            Self::Realtime => read(ClockId::Realtime),
        })
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tai => "tai",
            Self::Realtime => "realtime",
        })
    }
}

/// Nanoseconds since the epoch of a [`Clock`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClockTime(pub u64);

impl ClockTime {
    /// The time from `earlier` to this one, or zero if this one comes first.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// Nanoseconds on a clock that never steps, for time-outs and intervals.
#[inline]
pub fn monotonic_nanos() -> u64 {
    read(ClockId::Monotonic)
}

/// Nanoseconds since 1970 in UTC, for timestamps.
#[inline]
pub fn utc_nanos() -> i64 {
    read(ClockId::Realtime).cast_signed()
}

#[inline]
fn read(clock: ClockId) -> u64 {
    // Linux refuses to set any of these clocks to a time before their epoch.
    let time = clock_gettime(clock);
    time.tv_sec.cast_unsigned() * 1_000_000_000 + time.tv_nsec.cast_unsigned()
}
