//! The time base of the cycles, as a function of the monotonic clock.
//!
//! Time so read never jumps in the middle of a piece of work. It steps only where the caller asks
//! for the real clock to be looked at, and is then told by how much.

use std::convert::Infallible;

use crate::clock::SECOND;
use crate::{Clock, ClockTime, monotonic_nanos, tai_nanos, utc_nanos};

/// A smaller change is followed in silence.
const SMALLEST_STEP: u64 = 20_000;
/// What a reading may be ahead of the monotonic one that was taken just before it.
const AGREEMENT: std::ops::RangeInclusive<i64> = -200..=1_000;
/// Of so many readings, the quickest is taken.
const TRIES: usize = 5;

/// How a clock relates to the monotonic one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Fit {
    /// The monotonic time of the measurement.
    pub at: u64,
    /// How far the clock was ahead then.
    pub offset: i64,
    /// The nanoseconds that it gains in a second.
    pub drift: i64,
    /// The most by which `offset` can be wrong.
    pub uncertainty: u64,
    /// The seconds by which it is ahead of UTC. With `None`, timestamps are the system's.
    pub utc_offset: Option<i64>,
}

impl Fit {
    /// Reads a clock between two readings of the monotonic one.
    pub(crate) fn measure<E>(mut read: impl FnMut() -> Result<u64, E>) -> Result<Self, E> {
        let mut best = Self {
            uncertainty: u64::MAX,
            ..Self::default()
        };
        for _ in 0..TRIES {
            let (before, time) = (monotonic_nanos(), read()?);
            let uncertainty = (monotonic_nanos() - before) / 2;
            if uncertainty < best.uncertainty {
                best.at = before + uncertainty;
                best.offset = time.wrapping_sub(best.at).cast_signed();
                best.uncertainty = uncertainty;
            }
        }
        Ok(best)
    }

    #[inline]
    fn offset_at(&self, monotonic: u64) -> i64 {
        let elapsed = monotonic.wrapping_sub(self.at).cast_signed();
        self.offset + elapsed.saturating_mul(self.drift) / SECOND
    }

    /// By how much `later` departs from this fit, if that is more than measuring explains.
    pub(crate) fn step_to(&self, later: &Self) -> Option<i64> {
        let step = later.offset.saturating_sub(self.offset_at(later.at));
        let noise = SMALLEST_STEP + self.uncertainty + later.uncertainty;
        (step.unsigned_abs() > noise).then_some(step)
    }
}

/// A [`Clock`] that is read with no system call, and that says when it steps.
#[derive(Debug, Clone, Copy)]
pub struct TimeBase {
    /// `None` for a clock that only its fits describe.
    read: Option<fn() -> u64>,
    fit: Fit,
}

impl TimeBase {
    /// That of a PTP device is the monotonic clock until it is given a fit to [`Self::adopt`].
    pub fn new(clock: Clock) -> Self {
        let read: Option<fn() -> u64> = match clock {
            Clock::Tai => Some(tai_nanos),
            Clock::Realtime => Some(|| utc_nanos().cast_unsigned()),
            Clock::Ptp(_) => None,
        };
        Self {
            read,
            fit: read.map(measure).unwrap_or_default(),
        }
    }

    /// The time at an instant of the monotonic clock.
    #[inline]
    pub fn at(&self, monotonic: u64) -> ClockTime {
        ClockTime(monotonic.saturating_add_signed(self.fit.offset_at(monotonic)))
    }

    /// The present time.
    #[inline]
    pub fn now(&self) -> ClockTime {
        self.at(monotonic_nanos())
    }

    /// Nanoseconds since 1970 in UTC. The kernel's TAI offset plays no part in them.
    #[inline]
    pub fn utc(&self) -> i64 {
        match self.fit.utc_offset {
            Some(seconds) => self.now().0.cast_signed() - seconds * SECOND,
            None => utc_nanos(),
        }
    }

    /// Looks at a system clock, and gives the step that it has made. `monotonic` was read just now.
    #[inline]
    pub fn check(&mut self, monotonic: u64) -> Option<i64> {
        let read = self.read?;
        let ahead = read().wrapping_sub(self.at(monotonic).0).cast_signed();
        if AGREEMENT.contains(&ahead) {
            return None;
        }
        // More often than a step, this is an interrupt between the two readings.
        self.adopt(measure(read))
    }

    /// Takes a new fit, and gives the step that this makes.
    pub fn adopt(&mut self, fit: Fit) -> Option<i64> {
        std::mem::replace(&mut self.fit, fit).step_to(&fit)
    }
}

#[cold]
fn measure(read: fn() -> u64) -> Fit {
    let Ok(fit) = Fit::measure(|| Ok::<_, Infallible>(read()));
    fit
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    use super::*;

    #[test]
    fn a_step_of_a_system_clock_is_told_once_and_followed() {
        static AHEAD: AtomicU64 = AtomicU64::new(50_000_000_000);
        let read: fn() -> u64 = || monotonic_nanos() + AHEAD.load(Relaxed);
        let mut base = TimeBase {
            read: Some(read),
            fit: measure(read),
        };
        for step in [37 * SECOND, -2 * SECOND] {
            AHEAD.store(AHEAD.load(Relaxed).strict_add_signed(step), Relaxed);
            let told = base.check(monotonic_nanos()).unwrap();
            assert!((told - step).abs() < SECOND / 10, "{told}");
            assert!(base.at(0).0.abs_diff(AHEAD.load(Relaxed)) < 100_000_000);
            // A stale monotonic reading is what being preempted looks like.
            assert_eq!(base.check(monotonic_nanos() - 5_000_000), None);
        }
    }

    #[test]
    fn a_fit_is_extrapolated_by_its_drift() {
        let mut base = TimeBase::new(Clock::Ptp(0));
        let fit = Fit {
            at: 1_000_000_000,
            offset: 500 * SECOND,
            drift: -40_000,
            ..Fit::default()
        };
        assert_eq!(base.adopt(fit), Some(500 * SECOND));
        assert_eq!(base.at(3_000_000_000), ClockTime(503_000_000_000 - 80_000));
        let later = |offset| Fit {
            at: 3_000_000_000,
            offset,
            ..fit
        };
        assert_eq!(base.adopt(later(500 * SECOND - 80_000)), None);
        assert_eq!(base.adopt(later(500 * SECOND)), Some(80_000));
    }

    #[test]
    fn timestamps_are_utc_on_every_clock() {
        let mut device = TimeBase::new(Clock::Ptp(0));
        device.adopt(Fit {
            utc_offset: Some(37),
            ..measure(|| (utc_nanos() + 37 * SECOND).cast_unsigned())
        });
        let others = [Clock::Tai, Clock::Realtime, Clock::Ptp(1)].map(TimeBase::new);
        for base in others.into_iter().chain([device]) {
            assert!((base.utc() - utc_nanos()).abs() < 10 * SECOND);
        }
    }
}
