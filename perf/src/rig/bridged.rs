//! Work for the control plane, beside the route that is measured.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use taktgate_lab::Process;

use super::cases::Subject;
use super::dialogue::Dialogue;
use super::forwarder::Forwarder;
use super::items::{self, PERIOD};
use super::stage::Side;
use super::{broker, host};
use crate::ledger::Tally;
use crate::report::{Figure, Round};

const PATIENCE: Duration = Duration::from_secs(60);

/// A peer that is both ends of that work.
pub(super) struct Bridged {
    peer: Dialogue,
    /// Without one, the work is an OPC UA subscription.
    broker: Option<Process>,
}

impl Bridged {
    /// `None` for a subject that has no such work. `bridge` is the rig's other peer.
    pub(super) fn start(bridge: &Path, subject: Subject, side: &Side) -> Result<Option<Self>> {
        let (peer, broker) = match (subject.items(), subject.telemetry()) {
            (Some(items), _) => (items::start(bridge, items, side)?, None),
            (_, Some(load)) => broker::start(bridge, load, side).map(|it| (it.0, Some(it.1)))?,
            _ => return Ok(None),
        };
        Ok(Some(Self { peer, broker }))
    }

    /// Returns once a short run comes through whole.
    pub(super) fn await_samples(&mut self, gateway: &Forwarder) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            self.begin(PERIOD)?;
            let (tally, _) = self.finish()?;
            if tally.is_clean() && tally.sent > 0 {
                return Ok(());
            }
            let log = gateway.log();
            ensure!(
                Instant::now() < deadline,
                "the control plane's samples do not come through ({tally})\n{log}"
            );
        }
    }

    /// Has the work go on while `measure` runs, and adds its fate and its cost to that round.
    pub(super) fn beside(
        &mut self,
        control_plane: u32,
        duration: Duration,
        measure: impl FnOnce() -> Result<Round>,
    ) -> Result<Round> {
        let threads = host::threads_of(control_plane)?;
        let (ran, start) = (host::run_time(&threads)?, Instant::now());
        self.begin(duration)?;
        let mut round = measure()?;
        let (tally, took) = self.finish()?;
        let ran = host::run_time(&threads)?.saturating_sub(ran) as f64;
        let (arrived, elapsed) = ((tally.sent - tally.lost) as f64, start.elapsed());
        match took {
            Some(took) => round.set(Figure::MessagesPerS, arrived / took.as_secs_f64()),
            None => round.set(Figure::ChangesPerS, arrived / elapsed.as_secs_f64()),
        }
        round.set(Figure::ControlBusy, ran / 1e9 / elapsed.as_secs_f64());
        round.set(
            Figure::ControlResidentMib,
            host::resident_mib(control_plane)?,
        );
        round.tally = [round.tally, tally].into_iter().sum();
        Ok(round)
    }

    fn begin(&mut self, duration: Duration) -> Result<()> {
        self.peer.say(match self.broker {
            Some(_) => duration.as_millis(),
            None => duration.as_nanos().div_ceil(PERIOD.as_nanos()),
        })
    }

    /// With the time that the messages took, if they went through a broker.
    fn finish(&mut self) -> Result<(Tally, Option<Duration>)> {
        let ([sent, arrived, wrong], took) = match self.broker {
            Some(_) => {
                let [counts @ .., took] = self.peer.numbers::<4>()?;
                (counts, Some(Duration::from_nanos(took)))
            }
            None => (self.peer.numbers()?, None),
        };
        let tally = Tally {
            sent,
            lost: sent.saturating_sub(arrived),
            wrong,
            ..Tally::default()
        };
        Ok((tally, took))
    }
}
