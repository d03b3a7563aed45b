//! Builds a pipeline's routes from the Plan.
//!
//! At the start this runs on the pipeline's own thread, so that what it will write comes from that
//! thread's allocator arena and memory node. A later Plan is built elsewhere, while the pipeline runs.

use std::sync::Arc;

use crossbeam_queue::ArrayQueue;
use taktgate_io::PipelineIo;

use super::command::Command;
use super::context::{Context, Workspace};
use super::crossing::{Arrivals, Fed};
use super::estimate::Estimate;
use super::handover::{Inbound, Outbound};
use super::notice::Notices;
use super::outbox::Outbox;
use super::overload::Overload;
use super::publish::{Publisher, Writer};
use super::routes::{Flow, Participant, Routes};
use super::subscribe::{Connection, Reader, Sentry};
use super::{ITEM_COST, Pipeline};
use crate::counters::{
    ConnectionCounters, GroupCounters, ParticipantCounters, PipelineCounters, ReaderCounters,
    WriterCounters,
};
use crate::crossing::{Entrance, Exit};
use crate::plan::{Source, USUAL_DATASET_MESSAGE, Wait};
use crate::setup::{Listener, Pasts, Wiring};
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

/// All of a pipeline that follows from the Plan.
pub(super) struct Equipment {
    pub(super) routes: Routes,
    pub(super) publisher: Publisher,
    pub(super) workspace: Workspace,
    pub(super) fed: Fed,
    pub(super) overload: Option<Overload>,
    pub(super) histograms: bool,
    pub(super) spin_margin: Option<u64>,
}

impl Blueprint {
    pub(crate) fn build(self) -> Result<(Pipeline, Counters), taktgate_io::Error> {
        let counters = Counters::new(&self.wiring, self.index, None);
        let equipment = Equipment::new(&self.wiring, self.index, &counters);
        let (receiver, sender) = self.io.start()?;
        let clock = self.wiring.plan.dataplane.clock;
        let mut cx = Context::new(
            Outbox::new(sender),
            self.notices,
            clock,
            equipment.workspace,
        );
        let (exit, entrance) = self.lane.unzip();
        cx.exit = exit.map(Box::new);
        let pipeline = Pipeline {
            arrivals: entrance.map(|it| Box::new(Arrivals::new(it, equipment.fed))),
            receiver,
            inbound: self.handover.1,
            outbound: self.handover.0,
            commands: self.commands,
            publisher: equipment.publisher,
            routes: equipment.routes,
            served_at: cx.now,
            cx,
            counters: Arc::clone(&counters.pipeline),
            histograms: equipment.histograms,
            spin_margin: equipment.spin_margin,
            item_cost: Estimate::new(ITEM_COST),
            overload: equipment.overload,
            rest: None,
        };
        Ok((pipeline, counters))
    }
}

impl Counters {
    /// What has a past goes on with its counters in `old`.
    pub(crate) fn new(wiring: &Wiring, pipeline: usize, old: Option<&Self>) -> Self {
        let (heritage, pasts) = (&wiring.heritage, &wiring.heritage.routes[pipeline]);
        Self {
            pipeline: old.map(|it| Arc::clone(&it.pipeline)).unwrap_or_default(),
            connections: blocks(&heritage.connections, old.map(|it| &it.connections)),
            participants: blocks(&heritage.participants, old.map(|it| &it.participants)),
            readers: blocks(&pasts.readers, old.map(|it| &it.readers)),
            groups: blocks(&pasts.groups, old.map(|it| &it.groups)),
            writers: blocks(&pasts.writers, old.map(|it| &it.writers)),
        }
    }
}

fn blocks<T: Default>(pasts: &Pasts, old: Option<&Vec<Arc<T>>>) -> Vec<Arc<T>> {
    let block = |index| Some(Arc::clone(&old?[pasts.was(index)?]));
    (0..pasts.0.len())
        .map(|index| block(index).unwrap_or_default())
        .collect()
}

impl Equipment {
    pub(super) fn new(wiring: &Wiring, pipeline: usize, counters: &Counters) -> Self {
        let (plan, share) = (&wiring.plan, &wiring.shares[pipeline]);
        let routes = routes(wiring, pipeline, counters);
        let groups = share.groups.iter().map(|&group| &plan.writer_groups[group]);
        let groups = groups.zip(counters.groups.iter().cloned()).collect();
        let readers = (share.readers.iter()).map(|&it| plan.readers[it].max_dataset_message());
        let writers = (share.writers.iter()).map(|it| it.find(plan).1.from.max_dataset_message());
        let largest = readers
            .chain(writers)
            .fold(USUAL_DATASET_MESSAGE, usize::max);
        let settings = &plan.dataplane;
        Self {
            publisher: Publisher::new(plan, groups, &routes.writers, &share.readers),
            workspace: Workspace::new(routes.readers.len() + routes.writers.len(), largest),
            routes,
            fed: Fed::new(plan, share),
            overload: Overload::new(plan, share),
            histograms: settings.histograms,
            spin_margin: (settings.wait == Wait::Sleep).then(|| nanos(settings.spin_margin)),
        }
    }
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
        let seat = wiring.writer_seat(pipeline, slot);
        let place = (seat, share.readers.len() + slot);
        writer_participants.push(
            route
                .1
                .from
                .dds()
                .map(|from| (from.endpoint.participant, seat.key)),
        );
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
        let (seat, counters) = (
            wiring.reader_seat(index),
            Arc::clone(&counters.readers[slot]),
        );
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
            let listens =
                !members[index].is_empty() || connection.discovery.is_some() || connection.actions;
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
            if let Listener::Connection(index) | Listener::Discovery(index) = listener
                && plan.connections[index].actions
            {
                let is_own = matches!(listener, Listener::Connection(_));
                flow.actions.push((index, is_own));
            }
            match listener {
                _ if owner != pipeline && flow.elsewhere.contains(&owner) => {}
                _ if owner != pipeline => flow.elsewhere.push(owner),
                Listener::Participant(participant) => flow.participants.push(participant),
                Listener::Connection(connection) => flow.connections.push((connection, true)),
                Listener::Discovery(connection) => flow.connections.push((connection, false)),
                Listener::Standby(group) => {
                    let slot = share.groups.partition_point(|&other| other < group);
                    let counters = Arc::clone(&counters.groups[slot]);
                    flow.sentries
                        .push(Sentry::new(plan, share, group, counters));
                }
            }
        }
        flow.is_shared = !flow.elsewhere.is_empty() || !flow.actions.is_empty();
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
        reader_slots: (share.reader_keys.by_slot.iter().copied())
            .zip(0..)
            .collect(),
        flows,
        connections,
        participants: participants.collect(),
        readers,
        writers,
        writer_participants,
    }
}
