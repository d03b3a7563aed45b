//! Durations as the pipelines count them.

use std::time::Duration;

/// Whole nanoseconds, up to the 584 years that fit.
#[inline]
pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}
