//! A Plan at work.

use std::sync::Arc;

use taktgate_io::{Network, PipelineIo};

use crate::housekeeping::{self, Housekeeper, Mailbox};
use crate::link::Failure;
use crate::pipeline::{self, Blueprint, handover};
use crate::plan::Plan;
use crate::report::Report;
use crate::setup::Wiring;
use crate::status::Status;

/// Dropping it stops the pipelines, says goodbye to the DDS peers, and frees the interfaces.
pub(crate) struct Dataplane {
    pipelines: Vec<pipeline::thread::Running>,
    housekeeping: housekeeping::thread::Running,
    wiring: Arc<Wiring>,
}

impl Dataplane {
    /// Returns once every pipeline forwards.
    pub(crate) fn start(plan: Plan) -> Result<Self, Failure> {
        let (wiring, keeper, blueprints) = prepare(plan)?;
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
        let pipelines = blueprints.into_iter().map(pipeline::thread::spawn);
        let unstarted =
            |error| Failure::host(format!("cannot start the housekeeping thread: {error}"));
        Ok(Self {
            pipelines: pipelines.collect::<Result<_, _>>()?,
            housekeeping: housekeeping::thread::Running::spawn(keeper).map_err(unstarted)?,
            wiring,
        })
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.wiring.plan
    }

    #[cfg(test)]
    pub(crate) fn connection_port(&self, connection: usize) -> u16 {
        let flow = self.wiring.connection_flows[connection];
        self.housekeeping.lock().network.port(flow)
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
pub(crate) fn prepare(plan: Plan) -> Result<(Arc<Wiring>, Housekeeper, Vec<Blueprint>), Failure> {
    let (wiring, sockets) = Wiring::settle(plan)?;
    let wiring = Arc::new(wiring);
    let (network, ios) = Network::open(&wiring.network)?;
    let wakers: Vec<_> = ios.iter().map(PipelineIo::waker).collect();
    let (mut mailboxes, mut blueprints) = (Vec::new(), Vec::new());
    for (index, (io, handover)) in ios.into_iter().zip(handover::mesh(&wakers)).enumerate() {
        let (mailbox, commands) = Mailbox::new(io.waker());
        mailboxes.push(mailbox);
        blueprints.push(Blueprint {
            index,
            wiring: Arc::clone(&wiring),
            io,
            handover,
            commands,
        });
    }
    let keeper = Housekeeper::new(&wiring, network, sockets, mailboxes)?;
    Ok((wiring, keeper, blueprints))
}
