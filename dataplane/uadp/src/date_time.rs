//! The DateTime of Part 6, 5.2.2.5.

use serde::{Deserialize, Serialize};

const UNIX_EPOCH_TICKS: i64 = 116_444_736_000_000_000;
const SECONDS_BEFORE_2000: i64 = 946_684_800;
const NANOS_PER_TICK: i64 = 100;

/// Ticks of 100 ns since 1601-01-01 UTC. The default, zero, is the null time.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct DateTime(pub i64);

impl DateTime {
    /// The tick that contains this instant.
    #[inline]
    pub const fn from_unix_nanos(nanos: i64) -> Self {
        Self(nanos.div_euclid(NANOS_PER_TICK) + UNIX_EPOCH_TICKS)
    }

    /// Nanoseconds since 1970, or `None` outside the years 1677 to 2262, as the null time is.
    #[inline]
    pub fn to_unix_nanos(self) -> Option<i64> {
        self.0
            .checked_sub(UNIX_EPOCH_TICKS)?
            .checked_mul(NANOS_PER_TICK)
    }

    /// The VersionTime (Part 4, 7.44): seconds since 2000, or 1 where that cannot be told.
    pub fn version_time(self) -> u32 {
        let seconds = self.to_unix_nanos().unwrap_or(0) / 1_000_000_000 - SECONDS_BEFORE_2000;
        u32::try_from(seconds).unwrap_or(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converts_around_the_unix_epoch() {
        // 369 years, 89 of them leap years.
        let epoch = (369 * 365 + 89) * 86_400 * 10_000_000;
        assert_eq!(DateTime::from_unix_nanos(199), DateTime(epoch + 1));
        assert_eq!(DateTime::from_unix_nanos(-1), DateTime(epoch - 1));
        assert_eq!(DateTime(epoch + 7).to_unix_nanos(), Some(700));
    }

    #[test]
    fn null_and_extreme_times_have_no_unix_time() {
        for ticks in [0, i64::MIN, i64::MAX] {
            assert_eq!(DateTime(ticks).to_unix_nanos(), None);
        }
    }
}
