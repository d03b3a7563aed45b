//! Builds a pipeline's routes from the Plan.
//!
//! This runs on the pipeline's own thread, so that what it will write comes from that thread's
//! allocator arena and memory node, and shares no cache line with another pipeline.

use std::sync::Arc;

use crossbeam_queue::ArrayQueue;
use taktgate_io::PipelineIo;

use super::command::Command;
use super::context::Context;
use super::crossing::Arrivals;
use super::estimate::Estimate;
use super::handover::{Inbound, Outbound};
use super::notice::Notices;
use super::outbox::Outbox;
use super::overload::Overload;
use super::publish::{Publisher, Writer};
use super::routes::{Flow, Participant, Routes};
use super::subscribe::{Connection, Reader};
use super::{ITEM_COST, Pipeline};
use crate::counters::{
    ConnectionCounters, GroupCounters, ParticipantCounters, PipelineCounters, ReaderCounters,
    WriterCounters,
};
use crate::crossing::{Entrance, Exit};
use crate::plan::{Source, USUAL_DATASET_MESSAGE, Wait};
use crate::setup::{Listener, Seat, Wiring};
use crate::time::nanos;

/// All that a pipeline is built from.
pub(crate) struct Blueprint {
    pub(crate) index: usize,
    pub(crate) wiring: Arc<Wiring>,
    pub(crate) io: PipelineIo,
    pub(crate) handover: (Outbound, Inbound),
    pub(crate) notices: Notices,
    pub(crate) commands: Arc<ArrayQueue<Command>>,
    /// Its ends of the rings that it shares with the control plane.
    pub(crate) lane: Option<(Exit, Entrance)>,
}

/// The counters of one pipeline. Routes are by their slot, and the others by their place in the
/// Plan.
#[derive(Debug)]
pub(crate) struct Counters {
    pub(crate) pipeline: Arc<PipelineCounters>,
    pub(crate) connections: Vec<Arc<ConnectionCounters>>,
    pub(crate) participants: Vec<Arc<ParticipantCounters>>,
    pub(crate) readers: Vec<Arc<ReaderCounters>>,
    pub(crate) groups: Vec<Arc<GroupCounters>>,
    pub(crate) writers: Vec<Arc<WriterCounters>>,
}

impl Blueprint {
    pub(crate) fn build(self) -> Result<(Pipeline, Counters), taktgate_io::Error> {
        let (plan, share) = (&self.wiring.plan, &self.wiring.shares[self.index]);
        let counters = Counters {
            pipeline: Arc::default(),
            connections: blocks(plan.connections.len()),
            participants: blocks(plan.participants.len()),
            readers: blocks(share.readers.len()),
            groups: blocks(share.groups.len()),
            writers: blocks(share.writers.len()),
        };
        let routes = routes(&self.wiring, self.index, &counters);
        let groups = share.groups.iter().map(|&group| &plan.writer_groups[group]);

        let readers = share
            .readers
            .iter()
            .map(|&index| plan.readers[index].max_dataset_message());
        let writers = share
            .writers
            .iter()
            .map(|writer| writer.find(plan).1.from.max_dataset_message());
        let largest = readers
            .chain(writers)
            .fold(USUAL_DATASET_MESSAGE, usize::max);

        let (receiver, sender) = self.io.start()?;
        let mut cx = Context::new(
            Outbox::new(sender),
            self.notices,
            plan.dataplane.clock,
            (routes.readers.len() + routes.writers.len(), largest),
        );
        let (exit, entrance) = self.lane.unzip();
        cx.exit = exit.map(Box::new);
        let arrivals = entrance.map(|it| Box::new(Arrivals::new(it, plan, share)));
        let pipeline = Pipeline {
            arrivals,
            receiver,
            inbound: self.handover.1,
            outbound: self.handover.0,
            commands: self.commands,
            publisher: Publisher::new(
                plan,
                groups.zip(counters.groups.iter().cloned()).collect(),
                &routes.writers,
                &share.readers,
            ),
            routes,
            served_at: cx.now,
            cx,
            counters: Arc::clone(&counters.pipeline),
            histograms: plan.dataplane.histograms,
            spin_margin: (plan.dataplane.wait == Wait::Sleep)
                .then(|| nanos(plan.dataplane.spin_margin)),
            item_cost: Estimate::new(ITEM_COST),
            overload: Overload::new(plan, share),
            rest: None,
        };
        Ok((pipeline, counters))
    }
}

fn blocks<T: Default>(count: usize) -> Vec<Arc<T>> {
    std::iter::repeat_with(Arc::default).take(count).collect()
}

fn routes(wiring: &Wiring, pipeline: usize, counters: &Counters) -> Routes {
    let (plan, share, programs) = (&wiring.plan, &wiring.shares[pipeline], &wiring.programs);
    let mut relays = vec![Vec::new(); share.readers.len()];
    let mut writers = Vec::with_capacity(share.writers.len());
    let mut writer_participants = Vec::with_capacity(share.writers.len());
    for (slot, writer) in share.writers.iter().enumerate() {
        let (route, counters) = (writer.find(plan), Arc::clone(&counters.writers[slot]));
        if let Source::Reader { reader, .. } = route.1.from {
            relays[wiring.reader_seat(reader).slot].push(slot);
        }
        let place = (Seat { pipeline, slot }, share.readers.len() + slot);
        writer_participants.push(route.1.from.dds().map(|from| from.endpoint.participant));
        writers.push(Writer::new(
            route,
            programs.encoder(route.1),
            place,
            counters,
        ));
    }

    let mut members = vec![Vec::new(); plan.connections.len()];
    let mut readers = Vec::with_capacity(share.readers.len());
    for (slot, &index) in share.readers.iter().enumerate() {
        let (reader, decoder) = (&plan.readers[index], programs.decoders[index].as_deref());
        let (seat, counters) = (Seat { pipeline, slot }, Arc::clone(&counters.readers[slot]));
        members[reader.connection].push(slot);
        readers.push(Reader::new(
            (index, reader),
            decoder,
            (seat, 0),
            &relays[slot],
            counters,
        ));
    }

    let connections = plan
        .connections
        .iter()
        .enumerate()
        .map(|(index, connection)| {
            let counters = Arc::clone(&counters.connections[index]);
            let limit = |&slot: &usize| plan.readers[share.readers[slot]].max_dataset_message();
            let listens = !members[index].is_empty() || connection.discovery.is_some();
            (connection.pipeline == pipeline && listens).then(|| {
                Box::new(Connection::new(
                    (index, connection),
                    (
                        &members[index],
                        members[index]
                            .iter()
                            .map(limit)
                            .fold(USUAL_DATASET_MESSAGE, usize::max),
                    ),
                    &readers,
                    counters,
                ))
            })
        });
    let connections = connections.collect();

    let flows = wiring.listeners.iter().map(|listeners| {
        let mut flow = Flow::default();
        for &(owner, listener) in listeners {
            match listener {
                _ if owner != pipeline && flow.elsewhere.contains(&owner) => {}
                _ if owner != pipeline => flow.elsewhere.push(owner),
                Listener::Participant(participant) => flow.participants.push(participant),
                Listener::Connection(connection) => flow.connections.push((connection, true)),
                Listener::Discovery(connection) => flow.connections.push((connection, false)),
            }
        }
        flow
    });
    let flows = flows.collect();

    let participants = wiring.participants.iter().zip(&counters.participants);
    let participants = participants.map(|(participant, counters)| Participant {
        prefix: participant.prefix,
        fed_by: rustc_hash::FxHashMap::default(),
        counters: Arc::clone(counters),
    });
    Routes {
        pipeline,
        flows,
        connections,
        participants: participants.collect(),
        readers,
        writers,
        writer_participants,
    }
}
