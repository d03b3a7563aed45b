//! Time on the wire, and the caller's monotonic time.

use std::ops::{Add, AddAssign};
use std::time::Duration;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// A source timestamp in its wire form (RTPS 2.3, 9.3.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    /// Seconds since 1970, UTC.
    pub seconds: u32,
    /// The rest, in units of 2^-32 seconds.
    pub fraction: u32,
}

impl Time {
    /// Stands for "no time".
    pub(crate) const INVALID: Self = Self {
        seconds: u32::MAX,
        fraction: u32::MAX,
    };

    /// Converts, saturating at 1970 and at 2106.
    ///
    /// The fraction is rounded up, so that a peer gets the same nanosecond back whether it rounds
    /// to the nearest, as Cyclone DDS does, or down.
    #[inline]
    pub fn from_unix_nanos(nanos: i64) -> Self {
        const LAST: u64 = u32::MAX as u64 * NANOS_PER_SECOND - 1;
        let nanos = u64::try_from(nanos).unwrap_or(0).min(LAST);
        let fraction = ((nanos % NANOS_PER_SECOND) << 32).div_ceil(NANOS_PER_SECOND);
        Self {
            seconds: u32::try_from(nanos / NANOS_PER_SECOND).unwrap_or(u32::MAX),
            fraction: u32::try_from(fraction).unwrap_or(u32::MAX),
        }
    }

    /// Nanoseconds since 1970, rounded to the nearest.
    #[inline]
    pub fn to_unix_nanos(self) -> i64 {
        let rest = (u64::from(self.fraction) * NANOS_PER_SECOND + (1 << 31)) >> 32;
        (u64::from(self.seconds) * NANOS_PER_SECOND + rest).cast_signed()
    }
}

/// Nanoseconds on a monotonic clock of the caller's choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(pub u64);

impl Instant {
    /// The deadline of a timer that is not running.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub(crate) fn unless_never(self) -> Option<Self> {
        (self != Self::NEVER).then_some(self)
    }

    /// The end of a period that starts now, and is infinite if it is `None`.
    #[inline]
    pub(crate) fn after(self, period: Option<Duration>) -> Self {
        period.map_or(Self::NEVER, |period| self + period)
    }

    /// The time from `earlier` to this instant, or zero if that is not earlier.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// Saturates, so that an infinite lease is a time that never comes.
impl Add<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Self(self.0.saturating_add(nanos))
    }
}

impl AddAssign<Duration> for Instant {
    #[inline]
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}
