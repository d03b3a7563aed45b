//! A forwarder on a stage of its own, with the load around it, and the rounds that it can run.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::Rig;
use super::bridged::Bridged;
use super::cases::{CYCLE, Case, Measure, Subject};
use super::drive::{self, Bounds};
use super::forwarder::Forwarder;
use super::host;
use super::load::Load;
use super::stage::Stage;
use crate::ledger::Tally;
use crate::report::{Figure, Round};
use crate::time::{Schedule, Slots, histogram, nanos, now};

const MATCH_PATIENCE: Duration = Duration::from_secs(60);
const PROBE_PATIENCE: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(2);
const WARM_UP: Duration = Duration::from_millis(100);
/// Keeps the counter from wrapping in any session.
const MOST_SAMPLES: u32 = 1 << 30;
/// Makes the source's phase sweep over the cycle ten times a second.
const DRIFT: u64 = 10_007;

pub(crate) struct Session<'a> {
    rig: &'a Rig,
    case: Case,
    load: Load,
    forwarder: Forwarder,
    bridged: Option<Bridged>,
    pid: u32,
    /// The forwarder's own, and those that do its receive work.
    threads: Vec<u32>,
    /// From starting the forwarder until it was ready, and until every route carried samples.
    start_up: [Duration; 2],
    _stage: Stage,
}

impl<'a> Session<'a> {
    /// Returns once every route carries samples, and the caches are warm.
    pub(crate) fn start(rig: &'a Rig, case: Case) -> Result<Self> {
        let stage = Stage::new(case.lanes())?;
        let load = stage
            .load
            .namespace
            .run(|| Load::open(case, &stage.load))??;

        host::pin(None, rig.cores.forwarder)?;
        let bridged = rig.peer.as_deref();
        let bridged = bridged.map(|peer| Bridged::start(peer, case.subject, &stage.load));
        let mut bridged = bridged.transpose()?.flatten();
        let started = Instant::now();
        let forwarder = Forwarder::start(rig, case, &stage.forwarder)?;
        let ready = started.elapsed();
        host::pin(None, rig.cores.load)?;

        if let Some(bridged) = &mut bridged {
            bridged.await_samples(&forwarder)?;
        }
        let pid = forwarder.pid()?;
        let mut threads = host::threads_of(pid)?;
        if case.lanes() == 1 {
            // The gateway may have moved its other threads away from the pipeline's core.
            threads
                .iter()
                .try_for_each(|&id| host::pin(Some(id), rig.cores.forwarder))?;
        }
        if case.threads_napi() && !rig.options.inline_receive {
            let hint = |error: anyhow::Error| {
                error.context("cannot pin the receive work (--inline-receive does without)")
            };
            threads.extend(
                stage
                    .forwarder
                    .receive_on(rig.cores.forwarder)
                    .map_err(hint)?,
            );
            stage.load.poll_on(rig.cores.load).map_err(hint)?;
        }
        let mut session = Self {
            rig,
            case,
            load,
            forwarder,
            bridged,
            pid,
            threads,
            start_up: [ready; 2],
            _stage: stage,
        };
        if !case.subject.only_sends() {
            session.await_routes()?;
        }
        session.start_up[1] = started.elapsed();
        let bounds = session.bounds(MOST_SAMPLES);
        if case.measure.is_timed() {
            session.round(WARM_UP)?;
        } else {
            drive::flood(&mut session.load, bounds, WARM_UP);
        }
        // Answers what is left of discovery, which the peer would otherwise repeat in the round.
        session.load.discover()?;
        Ok(session)
    }

    fn await_routes(&mut self) -> Result<()> {
        let deadline = Instant::now() + MATCH_PATIENCE;
        let probe = Bounds {
            patience: PROBE_PATIENCE,
            ..self.bounds(self.case.routes().into())
        };
        let mut state = "discovery did not match every route".to_owned();
        loop {
            if self.load.discover()? {
                let tally = drive::flood(&mut self.load, probe, MATCH_PATIENCE).tally;
                if tally.is_clean() {
                    return Ok(());
                }
                state = format!("samples do not come through ({tally})");
            }
            ensure!(
                Instant::now() < deadline,
                "{state}\n{}",
                self.forwarder.log()
            );
            sleep(Duration::from_micros(500));
        }
    }

    fn bounds(&self, samples: u32) -> Bounds {
        Bounds {
            samples,
            window: self.rig.options.window,
            patience: PATIENCE,
        }
    }

    pub(crate) fn round(&mut self, duration: Duration) -> Result<Round> {
        match self.case.measure {
            Measure::Rate | Measure::DdsRate | Measure::Histograms => {
                self.rate(MOST_SAMPLES, duration)
            }
            Measure::Latency | Measure::DdsLatency => self.time(duration),
            Measure::Offset | Measure::FastOffset => self.offset(duration),
            Measure::Subscription | Measure::Broker => self.time_accompanied(duration),
            Measure::Scale => self.scale(),
            Measure::Memory => self.memory(),
            Measure::Pipelines => self.pipelines(duration),
            Measure::Instances | Measure::Intake => bail!("the server is measured with no route"),
        }
    }

    fn rate(&mut self, samples: u32, duration: Duration) -> Result<Round> {
        let (bounds, traffic) = (self.bounds(samples), self.load.traffic);
        let (accepted, ran) = (self.accepted()?, host::run_time(&self.threads)?);
        let mut round = Round::begin();
        let flooded = drive::flood(&mut self.load, bounds, duration);
        let ran = host::run_time(&self.threads)?.saturating_sub(ran) as f64;
        round.end(self.audit(flooded.tally, accepted)?);
        if !round.tally.is_clean() {
            return Ok(round);
        }
        let (samples, elapsed) = (round.tally.sent as f64, flooded.elapsed as f64);
        round.set(Figure::SamplesPerS, samples / elapsed * 1e9);
        round.set(Figure::CostNs, ran / samples);
        round.set(Figure::ForwarderBusy, ran / elapsed);
        round.set(Figure::LoadBusy, 1.0 - flooded.idle as f64 / elapsed);
        if self.case.cycle().is_none() {
            let datagrams = self.load.traffic.datagrams - traffic.datagrams;
            round.set(Figure::SamplesPerDatagram, samples / datagrams as f64);
        }
        if self.case.subject == Subject::Reliable {
            round.set(
                Figure::Acknacks,
                (self.load.traffic.acknacks - traffic.acknacks) as f64,
            );
        }
        Ok(round)
    }

    fn time(&mut self, duration: Duration) -> Result<Round> {
        let accepted = self.accepted()?;
        let cycle = nanos(CYCLE);
        // What has piled up since the last round would pass for late.
        let mut stale = self.load.ledger();
        while self.load.receive(&mut stale, |_, _| {}) {}
        let (mut round, mut times) = (Round::begin(), histogram());
        let slot = now().next_multiple_of(cycle) + 2 * cycle;
        let (first, period) = match (self.case.measure, self.case.subject) {
            (Measure::DdsLatency, Subject::Phased) => (slot - nanos(self.rig.options.lead), cycle),
            // For UADP into DDS too, or a round would always or never meet the kernel's tick.
            _ => (slot, cycle + DRIFT),
        };
        let schedule = Schedule { first, period };
        let bounds = self.bounds(nanos(duration).div_ceil(period).try_into()?);
        let tally = drive::pace(&mut self.load, bounds, schedule, |at, new| {
            new.for_each(|index| times.saturating_record(at.saturating_sub(schedule.due(index))));
        });
        round.end(self.audit(tally, accepted)?);
        round.set_times(times);
        Ok(round)
    }

    fn time_accompanied(&mut self, duration: Duration) -> Result<Round> {
        let Some(mut bridged) = self.bridged.take() else {
            return self.time(duration);
        };
        let pid = self.forwarder.status()?.processes.controlplane.pid;
        let pid = pid.context("the control plane is down")?;
        let round = bridged.beside(pid, duration, || self.time(duration));
        self.bridged = Some(bridged);
        round
    }

    fn offset(&mut self, duration: Duration) -> Result<Round> {
        let period = nanos(self.case.cycle().unwrap_or(CYCLE));
        let (accepted, low) = (self.accepted()?, self.low_priority()?);
        // What has piled up since the last round would pass for late.
        drive::listen(&mut self.load, now() + nanos(CYCLE), |_| {});
        let (mut round, mut times, mut periods) = (Round::begin(), histogram(), histogram());
        let slot = (now() + 2 * nanos(CYCLE)).next_multiple_of(period);
        let (mut slots, mut last) = (Slots::nearest(slot, period, 0), None);
        let mut arrive = |at: u64| {
            slots.record(at, &mut times);
            if let Some(last) = last.replace(at) {
                periods.saturating_record(at.abs_diff(last + period));
            }
        };
        let tally = if self.case.subject.only_sends() {
            drive::listen(&mut self.load, slot + nanos(duration), arrive)
        } else {
            let bounds = self.bounds(nanos(duration).div_ceil(period).try_into()?);
            let first = slot - period / 2;
            drive::pace(
                &mut self.load,
                bounds,
                Schedule { first, period },
                |at, _| arrive(at),
            )
        };
        round.end(self.audit(tally, accepted)?);
        round.set(Figure::PeriodP99Ns, periods.value_at_quantile(0.99) as f64);
        // open62541 keeps no phase, so it has no slots to be held against.
        if self.case.subject != Subject::PeerPublisher {
            round.set(Figure::MissedCycles, slots.missed as f64);
            round.set_times(times);
        }
        if let Some((before, after)) = low.zip(self.low_priority()?) {
            let [shed, received] = [0, 1].map(|at| (after[at] - before[at]) as f64);
            round.set(Figure::Shed, shed / received.max(1.0));
        }
        Ok(round)
    }

    /// The samples of low priority that the gateway has shed, and those that it has received.
    fn low_priority(&self) -> Result<Option<[u64; 2]>> {
        if self.case.subject != Subject::Flooded {
            return Ok(None);
        }
        let readers = self.forwarder.status()?.status.readers;
        let shed = readers.values().filter_map(|it| it.dropped.get("shed"));
        Ok(Some([
            shed.sum(),
            readers.values().map(|it| it.received).sum(),
        ]))
    }

    fn scale(&mut self) -> Result<Round> {
        let resident = host::resident_mib(self.pid)?;
        let mut round = self.rate(self.case.routes().into(), MATCH_PATIENCE)?;
        round.figures.clear();
        round.set(Figure::ReadyNs, nanos(self.start_up[0]) as f64);
        round.set(Figure::MatchedNs, nanos(self.start_up[1]) as f64);
        round.set(Figure::ResidentMib, resident);
        Ok(round)
    }

    fn memory(&mut self) -> Result<Round> {
        let before = host::resident_mib(self.pid)?;
        let mut round = self.rate(10_000_000, Duration::MAX)?;
        round.figures.clear();
        round.set(Figure::ResidentBeforeMib, before);
        round.set(Figure::ResidentMib, host::resident_mib(self.pid)?);
        Ok(round)
    }

    /// It gives no rate, since one pipeline shares its core with the load.
    fn pipelines(&mut self, duration: Duration) -> Result<Round> {
        let mut round = self.rate(MOST_SAMPLES, duration)?;
        round.figures.clear();
        let pipelines = self.forwarder.status()?.status.pipelines;
        let received = pipelines.iter().map(|it| it.received);
        let total = received.clone().sum::<u64>() as f64;
        let handed_over: u64 = pipelines.iter().map(|it| it.handed_over).sum();
        round.set(
            Figure::SmallestShare,
            received.min().unwrap_or(0) as f64 / total,
        );
        round.set(Figure::HandedOver, handed_over as f64 / total);
        Ok(round)
    }

    /// How many DDS samples the gateway has transcoded, where the sink sees only some of them.
    fn accepted(&self) -> Result<Option<u64>> {
        let count = || {
            Ok(self
                .forwarder
                .status()?
                .status
                .writers
                .values()
                .map(|it| it.accepted)
                .sum())
        };
        let forwards = !self.case.subject.only_sends();
        self.case
            .cycle()
            .filter(|_| forwards)
            .map(|_| count())
            .transpose()
    }

    /// Adds the losses that only the gateway's counters show.
    fn audit(&self, mut tally: Tally, accepted_before: Option<u64>) -> Result<Tally> {
        if let Some((before, after)) = accepted_before.zip(self.accepted()?) {
            let accepted = after.saturating_sub(before);
            tally.lost = tally.lost.max(tally.sent.saturating_sub(accepted));
            tally.duplicates += accepted.saturating_sub(tally.sent);
        }
        Ok(tally)
    }
}
