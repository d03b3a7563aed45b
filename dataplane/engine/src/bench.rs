//! A pipeline's own code with no I/O around it, for the microbenchmarks. This is no stable API.

use std::fs::File;

use taktgate_io::FlowId;
use taktgate_rtps::Guid;

use crate::housekeeping::Nonces;
use crate::link::Failure;
use crate::pipeline::command::{Command, PathId, Terms};
use crate::pipeline::{Counters, Pipeline};
use crate::plan::{Plan, Qos, Reliability};

/// The first pipeline of a Plan, driven by the caller. It binds the Plan's ports, so give it a Plan
/// for loopback. It sends nothing: samples are sealed as RTPS submessages and go no further.
pub struct Bench {
    pipeline: Pipeline,
    counters: Counters,
    uadp: FlowId,
    rtps: FlowId,
}

impl Bench {
    /// The Plan needs a connection and a participant. `remote` is matched as a DDS writer with the
    /// first DataSetWriter, if there is one.
    pub fn new(plan: Plan, remote: Guid) -> Result<Self, Failure> {
        let nonce_file =
            File::open("/dev/null").map_err(|error| Failure::host(error.to_string()))?;
        let (wiring, _, mut blueprints) =
            crate::dataplane::prepare(plan, Nonces::new(nonce_file).into())?;
        let blueprint = blueprints.swap_remove(0);
        if !wiring.shares[0].writers.is_empty() {
            let terms = Some(Box::new(Terms {
                path: PathId(u32::MAX),
                qos: Qos::new(Reliability::BestEffort),
            }));
            let matched = blueprint.commands.push(Command::RemoteWriter {
                writer: 0,
                remote,
                terms,
            });
            matched.map_err(|_| Failure::host("the Plan has too many WriterGroups"))?;
        }
        let (mut pipeline, counters) = blueprint.build()?;
        pipeline.begin();
        let rtps = wiring.participants.first().and_then(|it| it.flows[0]);
        let flows = wiring.connection_flows.first().copied().zip(rtps);
        let (uadp, rtps) = flows.ok_or_else(|| Failure::host("the Plan has no route"))?;
        Ok(Self {
            pipeline,
            counters,
            uadp,
            rtps,
        })
    }

    /// Decodes, matches and transcodes a NetworkMessage of the first connection. Its sequence
    /// number must be new.
    pub fn uadp(&mut self, datagram: &[u8]) {
        self.pipeline.inject(self.uadp, datagram);
    }

    /// Decodes, matches and transcodes an RTPS message for the first participant. Its sequence
    /// number must be new.
    pub fn rtps(&mut self, datagram: &[u8]) {
        self.pipeline.inject(self.rtps, datagram);
    }

    /// The samples transcoded so far in both directions, to show that a benchmark did its work.
    pub fn samples(&self) -> u64 {
        let forwarded = self.counters.readers.iter().map(|it| it.forwarded.get());
        let accepted = self.counters.writers.iter().map(|it| it.accepted.get());
        forwarded.chain(accepted).sum()
    }
}
