//! The clocks. Each reading here goes through the vDSO, so it is no system call.

use std::fmt;
use std::time::Duration;

use rustix::time::{ClockId, Timespec, clock_gettime};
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
    /// The PTP hardware clock `/dev/ptpN`.
    Ptp(u16),
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tai => f.write_str("tai"),
            Self::Realtime => f.write_str("realtime"),
            Self::Ptp(index) => write!(f, "/dev/ptp{index}"),
        }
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

/// Nanoseconds on `CLOCK_TAI`.
#[inline]
pub fn tai_nanos() -> u64 {
    read(ClockId::Tai)
}

/// The seconds by which the kernel takes TAI to be ahead of UTC. It is 0 until something sets it.
pub fn tai_offset() -> i64 {
    (tai_nanos().cast_signed() - utc_nanos() + SECOND / 2).div_euclid(SECOND)
}

pub(crate) const SECOND: i64 = 1_000_000_000;

#[inline]
fn read(clock: ClockId) -> u64 {
    nanos_of(clock_gettime(clock))
}

#[inline]
pub(crate) fn nanos_of(time: Timespec) -> u64 {
    // Linux refuses to set a clock to a time before its epoch.
    time.tv_sec.cast_unsigned() * 1_000_000_000 + time.tv_nsec.cast_unsigned()
}
