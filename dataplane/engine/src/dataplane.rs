//! A Plan at work.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

use taktgate_io::{Network, PipelineIo};

use crate::crossing::{Crossing, Lanes, Version};
use crate::housekeeping::{self, Housekeeper, Mailbox, Nonces};
use crate::link::{Failure, Response};
use crate::pipeline::{self, Blueprint, Counters, Replan, handover, notice};
use crate::plan::Plan;
use crate::pulse::Pulse;
use crate::report::Report;
use crate::setup::Wiring;
use crate::setup::host::Interfaces;
use crate::status::Status;

/// How often it looks for interfaces and addresses, and how soon again after a failure.
const HOST_PERIOD: Duration = Duration::from_millis(200);
const HOST_RETRY: Duration = Duration::from_secs(2);

/// Dropping it stops the pipelines, says goodbye to the DDS peers, and frees the interfaces.
pub(crate) struct Dataplane {
    pipelines: Vec<pipeline::thread::Running>,
    housekeeping: housekeeping::thread::Running,
    wiring: Arc<Wiring>,
    lanes: Lanes,
    /// How often the wiring has changed.
    rewirings: u64,
    /// When it next looks at the host, and why it last could not follow that.
    host: (Instant, Option<Failure>),
}

impl Dataplane {
    /// Returns once every pipeline forwards.
    pub(crate) fn start(plan: Plan, nonces: Arc<Nonces>) -> Result<Self, Failure> {
        let (wiring, mut keeper, mut blueprints) = prepare(plan, nonces)?;
        let mut lanes = Lanes::new(&wiring);
        for blueprint in &mut blueprints {
            let lane = lanes.open(&wiring, blueprint.index, &blueprint.io.waker());
            blueprint.lane = lane.map_err(unshared)?;
        }
        log_host(&wiring, None, &keeper.network);
        let pipelines;
        (pipelines, keeper.counters) = blueprints
            .into_iter()
            .map(pipeline::thread::spawn)
            .collect::<Result<_, _>>()?;
        let unstarted =
            |error| Failure::host(format!("cannot start the housekeeping thread: {error}"));
        Ok(Self {
            pipelines,
            housekeeping: housekeeping::thread::Running::spawn(keeper).map_err(unstarted)?,
            wiring,
            lanes,
            rewirings: 0,
            host: (Instant::now(), None),
        })
    }

    /// Has the running pipelines take `plan`, or leaves all as it was.
    pub(crate) fn reload(&mut self, plan: Plan) -> Result<Response, Failure> {
        match self.wiring.obstacle(&plan) {
            Some(obstacle) => Ok(Response::NeedsRestart(obstacle)),
            None => self.rewire(plan).map(Response::Reloaded),
        }
    }

    /// Settles the Plan anew if an interface or an address has come or gone. Call it often.
    pub(crate) fn follow_host(&mut self) {
        if Instant::now() < self.host.0 {
            return;
        }
        let outdated = Interfaces::list().is_ok_and(|host| self.wiring.is_outdated(&host));
        let failure = outdated.then(|| self.rewire(self.plan()).err()).flatten();
        if let Some(failure) = failure.as_ref().filter(|_| failure != self.host.1) {
            tracing::error!(
                "cannot follow a change of the interfaces, and will try again: {failure}"
            );
        }
        let pause = if failure.is_some() {
            HOST_RETRY
        } else {
            HOST_PERIOD
        };
        self.host = (Instant::now() + pause, failure);
    }

    /// Says what has changed.
    fn rewire(&mut self, plan: Plan) -> Result<Vec<String>, Failure> {
        let wiring = Arc::new(Wiring::settle(plan, Some(&self.wiring))?);
        let mut lanes = (!self.lanes.serve(&wiring)).then(|| Lanes::new(&wiring));
        let (mut counters, mut replans) = (Vec::new(), Vec::new());
        for (index, running) in self.pipelines.iter().enumerate() {
            counters.push(Counters::new(
                &wiring,
                index,
                Some(&self.keeper().counters[index]),
            ));
            let mut replan = Replan::new(&wiring, index, &counters[index]);
            replan.realtime_priority = running.realtime_priority;
            if let Some(lanes) = &mut lanes {
                let waker = self.keeper().waker(index);
                replan.set_lane(lanes.open(&wiring, index, &waker).map_err(unshared)?);
            }
            replans.push(replan);
        }
        let spent = self.keeper().rewire(&wiring, replans, counters)?;
        for replan in spent {
            self.pipelines[replan.pipeline].realtime_priority = replan.realtime_priority;
        }
        if let Some(lanes) = lanes {
            self.lanes = lanes;
        }
        self.rewirings += 1;
        let before = std::mem::replace(&mut self.wiring, wiring);
        log_host(&self.wiring, Some(&before), &self.keeper().network);
        Ok(self.wiring.changes(&before))
    }

    pub(crate) fn show_to(&self, pulse: &Pulse) {
        pulse.watch(self.pipelines.iter().map(pipeline::thread::Running::signs));
    }

    /// With the keys that are in force now.
    pub(crate) fn plan(&self) -> Plan {
        Plan {
            security_groups: self.keeper().security_groups().to_vec(),
            ..self.wiring.plan.clone()
        }
    }

    /// What crosses to the control plane, unless that version is `known`.
    pub(crate) fn crossing(&self, known: Option<Version>) -> Option<Crossing> {
        let keeper = self.keeper();
        let (routes, changes) = keeper.crossing();
        let latest = keeper.lessons().map(|it| it.0).max().unwrap_or(0);
        let version = self
            .lanes
            .version((self.rewirings << 32) + changes + u64::from(latest));
        let plan = &self.wiring.plan;
        let describe = || Crossing {
            lessons: keeper.lessons().map(|it| it.1.clone()).collect(),
            ..self
                .lanes
                .describe(version, routes.cloned().collect(), plan)
        };
        (known != Some(version)).then(describe)
    }

    /// Those that go with [`Self::crossing`].
    pub(crate) fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.lanes.descriptors()
    }

    /// Holds up discovery for as long as the guard lives.
    pub(crate) fn keeper(&self) -> MutexGuard<'_, Housekeeper> {
        self.housekeeping.lock()
    }

    #[cfg(test)]
    pub(crate) fn connection_port(&self, connection: usize) -> u16 {
        self.keeper()
            .network
            .port(self.wiring.connection_flows[connection])
    }

    pub(crate) fn status(&self) -> Status {
        Report {
            wiring: &self.wiring,
            keeper: &self.housekeeping.lock(),
            pipelines: &self.pipelines,
            now: taktgate_tsn::monotonic_nanos(),
        }
        .status()
    }
}

fn unshared(error: io::Error) -> Failure {
    Failure::host(format!(
        "cannot share memory with the control plane: {error}"
    ))
}

/// Logs the interfaces and addresses that are not as they were `before`.
fn log_host(wiring: &Wiring, before: Option<&Wiring>, network: &Network) {
    let known = before.map(Wiring::interfaces).unwrap_or_default();
    for &interface in wiring.interfaces().difference(&known) {
        let (name, report) = (wiring.interface_name(interface), network.report(interface));
        let (backend, mode, reason) = (report.backend, report.mode, report.reason);
        match interface.map(|at| wiring.usage.interfaces[&at]) {
            Some(None) => tracing::warn!("interface {name} is {mode}: {reason}"),
            _ => tracing::info!("interface {name} uses {backend} ({mode}): {reason}"),
        }
    }
    let participants = wiring.plan.participants.iter().zip(&wiring.participants);
    for (index, (settings, wired)) in participants.enumerate() {
        let (name, interface) = (&settings.name, wiring.interface_name(wired.interface));
        match wired.address {
            _ if wired.interface.is_none()
                || wiring.heritage.participants.kept(index).is_some() => {}
            None => tracing::warn!("dds {name:?} waits for an IPv4 address on {interface}"),
            Some(address) => tracing::info!("dds {name:?} is at {address} on {interface}"),
        }
    }
}

/// Opens all that a Plan needs, and starts no thread.
pub(crate) fn prepare(
    plan: Plan,
    nonces: Arc<Nonces>,
) -> Result<(Arc<Wiring>, Housekeeper, Vec<Blueprint>), Failure> {
    let wiring = Arc::new(Wiring::settle(plan, None)?);
    let (network, ios) = Network::open_part(&wiring.network, &wiring.usage)?;
    let wakers: Vec<_> = ios.iter().map(PipelineIo::waker).collect();
    let (mut mailboxes, mut boards, mut blueprints) = (Vec::new(), Vec::new(), Vec::new());
    for (index, (io, handover)) in ios.into_iter().zip(handover::mesh(&wakers)).enumerate() {
        let (mailbox, commands) = Mailbox::new(io.waker());
        let (notices, board) = notice::channel();
        mailboxes.push(mailbox);
        boards.push(board);
        blueprints.push(Blueprint {
            index,
            wiring: Arc::clone(&wiring),
            io,
            handover,
            notices,
            commands,
            lane: None,
        });
    }
    let keeper = Housekeeper::new(&wiring, network, (mailboxes, boards), nonces)?;
    Ok((wiring, keeper, blueprints))
}
