//! A Plan at work.

use std::os::fd::BorrowedFd;
use std::sync::{Arc, MutexGuard};

use taktgate_io::{Network, PipelineIo};

use crate::crossing::{Crossing, Lanes, Version};
use crate::housekeeping::{self, Housekeeper, Mailbox, Nonces};
use crate::link::Failure;
use crate::pipeline::{self, Blueprint, handover, notice};
use crate::plan::Plan;
use crate::pulse::Pulse;
use crate::report::Report;
use crate::setup::Wiring;
use crate::status::Status;

/// Dropping it stops the pipelines, says goodbye to the DDS peers, and frees the interfaces.
pub(crate) struct Dataplane {
    pipelines: Vec<pipeline::thread::Running>,
    housekeeping: housekeeping::thread::Running,
    wiring: Arc<Wiring>,
    lanes: Lanes,
}

impl Dataplane {
    /// Returns once every pipeline forwards.
    pub(crate) fn start(plan: Plan, nonces: Arc<Nonces>) -> Result<Self, Failure> {
        let (wiring, mut keeper, mut blueprints) = prepare(plan, nonces)?;
        let mut lanes = Lanes::new(&wiring);
        for blueprint in &mut blueprints {
            let lane = lanes.open(&wiring, blueprint.index, &blueprint.io.waker());
            blueprint.lane = lane.map_err(|error| {
                Failure::host(format!(
                    "cannot share memory with the control plane: {error}"
                ))
            })?;
        }
        for interface in wiring.interfaces() {
            let (name, report) = (
                wiring.interface_name(interface),
                keeper.network.report(interface),
            );
            tracing::info!(
                "interface {name} uses {} ({}): {}",
                report.backend,
                report.mode,
                report.reason
            );
        }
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
        })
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
        let version = self.lanes.version(changes);
        (known != Some(version)).then(|| self.lanes.describe(version, routes.cloned().collect()))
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

/// Opens all that a Plan needs, and starts no thread.
pub(crate) fn prepare(
    plan: Plan,
    nonces: Arc<Nonces>,
) -> Result<(Arc<Wiring>, Housekeeper, Vec<Blueprint>), Failure> {
    let (wiring, sockets) = Wiring::settle(plan)?;
    let wiring = Arc::new(wiring);
    let (network, ios) = Network::open(&wiring.network)?;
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
    let keeper = Housekeeper::new(&wiring, network, sockets, (mailboxes, boards), nonces)?;
    Ok((wiring, keeper, blueprints))
}
