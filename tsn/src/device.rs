//! A PTP hardware clock. Reading one is a system call and a trip over the bus, so one thread
//! measures it now and then, and the others extrapolate.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use rustix::time::{DynamicClockId, clock_gettime_dynamic};

use crate::clock::{SECOND, nanos_of};
use crate::{Clock, Fit};

/// The drift is worked out over at least this many nanoseconds, which averages out the bus.
const BASELINE: u64 = 500_000_000;
/// In nanoseconds a second. No oscillator is so far off, so more than this is a step.
const MOST_DRIFT: i64 = 1_000_000;

/// An open `/dev/ptpN`.
#[derive(Debug)]
pub struct Device {
    file: File,
    tracker: Tracker,
}

impl Device {
    /// Opens the device for reading only.
    pub fn open(index: u16) -> io::Result<Self> {
        Ok(Self {
            file: File::open(Clock::Ptp(index).to_string())?,
            tracker: Tracker::default(),
        })
    }

    /// Measures the clock. Call it some twenty times a second.
    pub fn fit(&mut self) -> io::Result<Fit> {
        let id = DynamicClockId::Dynamic(self.file.as_fd());
        let measured = Fit::measure(|| clock_gettime_dynamic(id).map(nanos_of))?;
        Ok(self.tracker.track(measured))
    }
}

/// Gives measurements their drift.
#[derive(Debug, Default)]
struct Tracker {
    /// The measurement at the start of the baseline, and the last one.
    history: Option<(Fit, Fit)>,
    /// Whether the drift comes from a whole baseline.
    settled: bool,
}

impl Tracker {
    fn track(&mut self, mut fit: Fit) -> Fit {
        let (mut start, last) = self.history.unwrap_or((fit, fit));
        fit.drift = last.drift;
        let span = fit.at - start.at;
        let gained = fit.offset.saturating_sub(start.offset);
        let drift = gained.saturating_mul(SECOND) / span.max(1).cast_signed();
        if drift.saturating_abs() > MOST_DRIFT || self.settled && last.step_to(&fit).is_some() {
            // The drift may be what has changed, so it is learnt anew.
            (start, self.settled) = (fit, false);
        } else if span >= BASELINE {
            (fit.drift, self.settled) = (drift, true);
            start = fit;
        } else if !self.settled && span >= BASELINE / 100 {
            fit.drift = drift;
        }
        self.history = Some((start, fit));
        fit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drift_is_learnt_through_noise_and_survives_a_step() {
        let (mut tracker, mut last, mut steps) = (Tracker::default(), None::<Fit>, Vec::new());
        for tick in 0..100_i64 {
            let (noise, stepped) = (tick * 7 % 5 * 100, if tick < 55 { 0 } else { -SECOND });
            let fit = tracker.track(Fit {
                at: tick.cast_unsigned() * 50_000_000,
                offset: 900 * SECOND + tick * 4_000 + noise + stepped,
                ..Fit::default()
            });
            steps.extend(last.replace(fit).and_then(|last| last.step_to(&fit)));
            assert!(
                tick == 0 || (fit.drift - 80_000).abs() <= 8_000,
                "{tick}: {fit:?}"
            );
        }
        assert!(matches!(steps[..], [step] if (step + SECOND).abs() < 1_000));
    }
}
