//! Watches the clock: measures a PTP device for the pipelines, asks ptp4l, and logs each change.

use taktgate_tsn::{Clock, Device, Fault, Fit, PortState, Ptp, Ptp4l, Reading, TimeBase};

use super::paths::Paths;
use crate::link::Failure;
use crate::pipeline::command::Command;
use crate::{plan, status};

/// In nanoseconds: how often a device is measured, and how often ptp4l is asked.
const FIT_PERIOD: u64 = 40_000_000;
const ASK_PERIOD: u64 = 250_000_000;
/// How long ptp4l may be silent, and how long its master may send no Sync.
const ANSWER_PATIENCE: u64 = 2_000_000_000;
const SYNC_PATIENCE: u64 = 5_000_000_000;

pub(crate) struct Timekeeper {
    clock: Clock,
    base: TimeBase,
    device: Option<Device>,
    fit_due: u64,
    unreadable: bool,
    ptp4l: Option<(Ptp4l, Watch)>,
    ask_due: u64,
    /// Whether the pipelines have been told that their groups may start.
    pub(super) released: bool,
    steps: u64,
    last_step: Option<i64>,
}

impl Timekeeper {
    /// Leaves the first fit of a device in each mailbox.
    pub(super) fn new(settings: &plan::Dataplane, paths: &mut [Paths]) -> Result<Self, Failure> {
        let (clock, now) = (settings.clock, taktgate_tsn::monotonic_nanos());
        let client = |ptp| (Ptp4l::new(ptp), Watch::new(ptp, now));
        let mut keeper = Self {
            clock,
            base: TimeBase::new(clock),
            device: None,
            fit_due: now + FIT_PERIOD,
            unreadable: false,
            ptp4l: settings.ptp.as_ref().map(client),
            ask_due: now,
            released: false,
            steps: 0,
            last_step: None,
        };
        if let Clock::Ptp(index) = clock {
            let opened = Device::open(index).and_then(|mut device| Ok((device.fit()?, device)));
            let (fit, device) = opened.map_err(|error| {
                let message = format!(
                    "cannot read the clock {clock}: {error}. `ethtool -T` gives the number of an interface's clock"
                );
                Failure::setting(message, ["dataplane", "clock"])
            })?;
            keeper.device = Some(device);
            keeper.share(fit, paths);
        }
        Ok(keeper)
    }

    pub(super) fn tend(&mut self, now: u64, paths: &mut [Paths]) {
        self.ask_ptp4l(now, paths);
        let checked = self.base.check(taktgate_tsn::monotonic_nanos());
        if let Some(step) = checked.or_else(|| self.measure(now, paths)) {
            (self.steps, self.last_step) = (self.steps + 1, Some(step));
            let (clock, seconds) = (self.clock, step as f64 / 1e9);
            tracing::warn!(
                "the clock {clock} has stepped by {seconds:+.6} s. The cycles follow it"
            );
        }
    }

    pub(crate) fn status(&self) -> status::Clock {
        let watch = self.ptp4l.as_ref().map(|(_, watch)| watch);
        let fault = watch.map(|watch| watch.verdict.unwrap_or(Some(Fault::NoAnswer)));
        status::Clock {
            name: self.clock.to_string(),
            synchronised: fault.map(|fault| fault.is_none() && !self.unreadable),
            fault: fault.flatten(),
            steps: self.steps,
            last_step_ns: self.last_step,
            tai_offset_s: taktgate_tsn::tai_offset(),
            ptp: watch.and_then(|watch| watch.reading.clone()),
        }
    }

    /// Gives the step that the device has made.
    fn measure(&mut self, now: u64, paths: &mut [Paths]) -> Option<i64> {
        let fit = self.device.as_mut().filter(|_| now >= self.fit_due)?.fit();
        self.fit_due = now + FIT_PERIOD;
        let clock = self.clock;
        match (&fit, std::mem::replace(&mut self.unreadable, fit.is_err())) {
            (Err(error), false) => {
                tracing::warn!(
                    "cannot read the clock {clock}: {error}. The cycles go on at its last rate"
                );
            }
            (Ok(_), true) => tracing::info!("the clock {clock} can be read again"),
            _ => {}
        }
        self.share(fit.ok()?, paths)
    }

    fn share(&mut self, fit: Fit, paths: &mut [Paths]) -> Option<i64> {
        // A kernel that has been told nothing says 0, and a timestamp must not rest on that.
        let kernel = || Some(taktgate_tsn::tai_offset()).filter(|&offset| offset != 0);
        let utc_offset = match &self.ptp4l {
            Some((_, watch)) => watch.utc_offset,
            None => kernel(),
        };
        let fit = Fit { utc_offset, ..fit };
        for paths in paths {
            paths.mailbox.post(Command::SetClock(fit));
        }
        self.base.adopt(fit)
    }

    fn ask_ptp4l(&mut self, now: u64, paths: &mut [Paths]) {
        let Some((client, watch)) = &mut self.ptp4l else {
            return;
        };
        let before = (watch.verdict, watch.utc_offset);
        watch.advance(now, client.collect());
        if now >= self.ask_due {
            self.ask_due = now + ASK_PERIOD;
            watch.refusal = client.ask().err().map(|error| error.to_string());
        }
        if watch.verdict != before.0 {
            watch.log();
        }
        if let Some(offset) = watch.utc_offset.filter(|_| watch.utc_offset != before.1)
            && let kernel = taktgate_tsn::tai_offset()
            && self.clock == Clock::Tai
            && offset != kernel
        {
            tracing::warn!(
                "PTP time is {offset} s ahead of UTC, and this kernel's TAI {kernel} s. Timestamps are not affected, but cycles may not line up with those of other devices. `phc2sys -a -r` sets the kernel's offset"
            );
        }
        if watch.verdict == Some(None) && !std::mem::replace(&mut self.released, true) {
            for paths in paths {
                paths.mailbox.post(Command::Synchronised);
            }
        }
    }
}

/// What ptp4l's answers, and the lack of them, say over time.
struct Watch {
    settings: Ptp,
    /// `None` until there is anything to go by.
    verdict: Option<Option<Fault>>,
    reading: Option<Reading>,
    answered_at: u64,
    /// The time of the last Sync as ptp4l gives it, and when that was first seen.
    sync: (i64, u64),
    /// The last that came from a synchronised ptp4l.
    utc_offset: Option<i64>,
    /// Why its socket took no question.
    refusal: Option<String>,
}

impl Watch {
    fn new(settings: &Ptp, now: u64) -> Self {
        Self {
            settings: settings.clone(),
            verdict: None,
            reading: None,
            answered_at: now,
            sync: (0, now),
            utc_offset: None,
            refusal: None,
        }
    }

    fn advance(&mut self, now: u64, answer: Option<Reading>) {
        let Some(reading) = answer else {
            if now - self.answered_at > ANSWER_PATIENCE {
                (self.verdict, self.reading) = (Some(Some(Fault::NoAnswer)), None);
            }
            return;
        };
        if reading.last_sync_ns != self.sync.0 {
            self.sync = (reading.last_sync_ns, now);
        }
        // While Announce messages still come, ptp4l repeats its last offset.
        let stale = reading.port_state > PortState::Master && now - self.sync.1 > SYNC_PATIENCE;
        let fault = stale.then_some(Fault::NoMeasurement);
        let fault = fault.or(reading.fault(&self.settings));
        if fault.is_none() {
            self.utc_offset = reading.utc_offset.map(i64::from);
        }
        (self.verdict, self.reading, self.answered_at) = (Some(fault), Some(reading), now);
    }

    fn log(&self) {
        match (self.verdict.flatten(), &self.reading) {
            (None, Some(reading)) => tracing::info!(
                "the clock is synchronised, {} ns from the grandmaster {}",
                reading.offset_ns,
                reading.grandmaster
            ),
            (Some(fault), Some(_)) => tracing::warn!("the clock is not synchronised: {fault}"),
            (_, None) => tracing::warn!(
                "the clock is not synchronised: ptp4l does not answer at {} in domain {}: {}",
                self.settings.socket.display(),
                self.settings.domain,
                self.refusal.as_deref().unwrap_or("it is silent")
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_and_a_master_that_sends_no_sync_end_synchronisation() {
        let mut watch = Watch::new(&Ptp::default(), 0);
        for (seconds, last_sync_ns, verdict) in [
            (1, None, None),
            (2, Some(7), Some(None)),
            (4, None, Some(None)),
            (7, Some(7), Some(None)),
            (8, Some(7), Some(Some(Fault::NoMeasurement))),
            (9, Some(8), Some(None)),
            (12, None, Some(Some(Fault::NoAnswer))),
        ] {
            let answer = last_sync_ns.map(|last_sync_ns| Reading {
                port_state: PortState::Slave,
                last_sync_ns,
                utc_offset: Some(37),
                ..Reading::default()
            });
            watch.advance(seconds * 1_000_000_000, answer);
            assert_eq!(watch.verdict, verdict, "at {seconds}");
        }
        assert_eq!((watch.utc_offset, watch.reading), (Some(37), None));
    }
}
