//! Schedules and histograms, in nanoseconds.

use std::time::Duration;

/// Three significant digits, up to an hour. Longer times are recorded as that.
pub(crate) type Histogram = hdrhistogram::Histogram<u64>;

pub(crate) fn histogram() -> Histogram {
    Histogram::new_with_max(3_600_000_000_000, 3).expect("the bounds are valid")
}

/// TAI, which is also the clock of the gateway's cycles.
#[inline]
pub(crate) fn now() -> u64 {
    taktgate_tsn::tai_nanos()
}

pub(crate) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Reads a duration of the command line, which must be from 1 µs to `most`.
pub(crate) fn parse_duration(text: &str, most: Duration) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(duration) if (Duration::from_micros(1)..=most).contains(&duration) => Ok(duration),
        Ok(_) => Err(format!(
            "it must be from 1us to {}",
            humantime::format_duration(most)
        )),
        Err(error) => Err(error.to_string()),
    }
}

/// When samples are meant to be sent. Latency counts from then, so that a stall shows in every
/// sample that it held up.
#[derive(Clone, Copy)]
pub(crate) struct Schedule {
    pub(crate) first: u64,
    pub(crate) period: u64,
}

impl Schedule {
    #[inline]
    pub(crate) fn due(self, index: u32) -> u64 {
        self.first + u64::from(index) * self.period
    }
}

/// Compares arrivals with the slots of a cycle.
pub(crate) struct Slots {
    /// The first slot that no arrival has served.
    next: u64,
    period: u64,
    /// The slots that had no arrival of their own.
    pub(crate) missed: u64,
}

impl Slots {
    /// Starts with the slot that is nearest to `time`.
    pub(crate) fn nearest(time: u64, period: u64, offset: u64) -> Self {
        let offset = offset % period;
        let next = (time + period / 2).saturating_sub(offset) / period * period + offset;
        Self {
            next,
            period,
            missed: 0,
        }
    }

    /// Records the distance to the nearest slot. Each slot before that which had no arrival is
    /// charged with the wait for this one.
    #[inline]
    pub(crate) fn record(&mut self, arrival: u64, errors: &mut Histogram) {
        while self.next <= arrival + self.period / 2 {
            errors.saturating_record(arrival.abs_diff(self.next));
            self.next += self.period;
            self.missed += u64::from(self.next <= arrival + self.period / 2);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missed_slot_is_charged_with_the_wait_for_the_next_arrival() {
        let mut slots = Slots::nearest(990, 100, 10);
        let mut errors = histogram();
        for arrival in [913, 1014, 1108, 1317] {
            slots.record(arrival, &mut errors);
        }
        let errors: Vec<_> = errors
            .iter_recorded()
            .map(|it| it.value_iterated_to())
            .collect();
        assert_eq!((errors, slots.missed), (vec![2, 4, 7, 107], 1));
    }
}
