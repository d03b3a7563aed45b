//! Reads the counters and housekeeping's tables into a [`Status`].

use std::collections::HashMap;
use std::net::SocketAddrV4;

use taktgate_rtps::EntityId;

use crate::counters::{Drops, EndpointCounters, Histogram, Reason};
use crate::housekeeping::{Housekeeper, similar_topics};
use crate::pipeline::thread::Running;
use crate::plan;
use crate::setup::{Seat, Wiring};
use crate::status::{self, Percentiles, State, Status};
use crate::time::nanos;

/// The topics that each endpoint may have been meant for, by participant.
type Hints = [HashMap<EntityId, Vec<String>>];

pub(crate) struct Report<'a> {
    pub(crate) wiring: &'a Wiring,
    pub(crate) keeper: &'a Housekeeper,
    pub(crate) pipelines: &'a [Running],
    pub(crate) now: u64,
}

impl Report<'_> {
    pub(crate) fn status(&self) -> Status {
        let (plan, mut status) = (&self.wiring.plan, Status::default());
        status.clock = self.keeper.clock.status();
        for interface in self.wiring.interfaces() {
            let name = self.wiring.interface_name(interface).to_owned();
            status.interfaces.insert(name, self.interface(interface));
        }
        let mut readers = vec![Vec::new(); plan.connections.len()];
        for reader in &plan.readers {
            readers[reader.connection].push(reader);
        }
        for (index, connection) in plan.connections.iter().enumerate() {
            status.connections.insert(
                connection.name.clone(),
                self.connection(index, &readers[index]),
            );
        }
        let participants = plan.participants.iter().enumerate();
        for (index, participant) in participants.filter(|(_, it)| it.security.is_none()) {
            status
                .dds
                .insert(participant.name.clone(), self.participant(index));
        }
        let hints: Vec<_> = self.keeper.domains.iter().map(similar_topics).collect();
        for (pipeline, share) in self.wiring.shares.iter().enumerate() {
            status.pipelines.push(self.pipeline(pipeline));
            for &reader in &share.readers {
                let name = plan.readers[reader].name.clone();
                status.readers.insert(
                    name,
                    self.reader(reader, self.wiring.reader_seat(reader), &hints),
                );
            }
            for (slot, &group) in share.groups.iter().enumerate() {
                let name = plan.writer_groups[group].name.clone();
                status
                    .writer_groups
                    .insert(name, self.group(pipeline, slot));
            }
            for (slot, writer) in share.writers.iter().enumerate() {
                let writer = writer.find(plan).1;
                status.writers.insert(
                    writer.name.clone(),
                    self.writer(writer, self.wiring.writer_seat(pipeline, slot), &hints),
                );
            }
        }
        status
    }

    fn pipeline(&self, index: usize) -> status::Pipeline {
        let counters = &self.keeper.counters[index].pipeline;
        status::Pipeline {
            core: self.wiring.cores[index],
            realtime_priority: self.pipelines[index].realtime_priority,
            received: counters.received.get(),
            handed_over: counters.handed_over.get(),
            dropped: counters.dropped.reasons(),
            residence: self.percentiles(&counters.residence),
        }
    }

    fn interface(&self, interface: Option<usize>) -> status::Interface {
        let report = self.keeper.network.report(interface);
        let counters = self.keeper.network.counters(interface).into_iter();
        status::Interface {
            io: report.backend,
            mode: report.mode.clone(),
            reason: report.reason.clone(),
            counters: counters
                .map(|(name, count)| (name.to_owned(), count))
                .collect(),
        }
    }

    fn connection(&self, index: usize, readers: &[&plan::Reader]) -> status::Connection {
        let (wiring, flow) = (self.wiring, self.wiring.connection_flows[index]);
        let counters =
            &self.keeper.counters[wiring.plan.connections[index].pipeline].connections[index];
        status::Connection {
            interface: wiring.interface_name(wiring.interface_of(flow)).to_owned(),
            shared: self.keeper.network.is_shared(flow),
            received: counters.received.get(),
            dropped: Drops::sum([&counters.dropped, &self.keeper.mailroom.dropped[index]]),
            discovery_received: counters.discovery_received.get(),
            discovery_sent: counters.discovery_sent.get(),
            unmatched: self.keeper.mailroom.unmatched[index].report(readers, self.now),
            ..status::Connection::default()
        }
    }

    fn participant(&self, index: usize) -> status::Participant {
        let (wired, domain) = (
            &self.wiring.participants[index],
            &self.keeper.domains[index],
        );
        let counters = self
            .keeper
            .counters
            .iter()
            .map(|pipeline| &pipeline.participants[index]);
        let refused = Drops::default();
        refused.add(Reason::Limit, domain.participant.refused().total());
        let drops = counters.clone().map(|counters| &counters.dropped);
        let locator = |&flow| {
            Some(SocketAddrV4::new(wired.address?, self.keeper.network.port(flow)).to_string())
        };
        let peers = domain.participant.peers().map(status::Peer::from);
        status::Participant {
            interface: self.wiring.interface_name(wired.interface).to_owned(),
            domain: self.wiring.plan.participants[index].domain,
            guid_prefix: wired.prefix.to_string(),
            discovery_locator: domain.locator().to_string(),
            data_locators: wired.flows.iter().flatten().filter_map(locator).collect(),
            received: counters.map(|counters| counters.received.get()).sum(),
            dropped: Drops::sum(drops.chain([&domain.dropped, &refused])),
            peers: peers.collect(),
        }
    }

    fn reader(&self, index: usize, seat: Seat, hints: &Hints) -> status::Reader {
        let (reader, learnt) = (
            &self.wiring.plan.readers[index],
            self.keeper.learnt.get(&index),
        );
        let configured = self.wiring.programs.decoders[index].as_deref();
        let decoder = configured.or(learnt.and_then(|learnt| learnt.decoder.as_ref()));
        let keyed = decoder.is_some_and(|decoder| decoder.keys.is_some());
        let entity = seat.dds_writer(keyed, learnt.map_or(0, |learnt| learnt.generation));
        let counters = &self.keeper.counters[seat.pipeline].readers[seat.slot];
        let (forwarded, keep_alives) = (counters.forwarded.get(), counters.keep_alives.get());
        let dropped = counters.dropped.reasons();
        let patience = reader.message_receive_timeout.map_or(u64::MAX, nanos);
        let dds = |to: &plan::DdsWriter| self.endpoint(&to.endpoint, entity, &counters.dds, hints);
        let keyless = self.keeper.keys.lack(reader.security, false, self.now);
        status::Reader {
            state: keyless.unwrap_or(match counters.heard_at.get() {
                0 => State::PreOperational,
                at => state(true, self.now.saturating_sub(at) > patience),
            }),
            pipeline: Some(seat.pipeline),
            waiting_for: if keyless.is_some() {
                Some("keys".to_owned())
            } else if decoder.is_none() || counters.needs_metadata.get() {
                Some("metadata".to_owned())
            } else {
                counters
                    .needs_key_frame
                    .get()
                    .then(|| "key_frame".to_owned())
            },
            metadata_error: learnt.and_then(|learnt| learnt.error.clone()),
            dataset: decoder.map(|decoder| decoder.dataset_name.clone()),
            received: forwarded + keep_alives + dropped.values().sum::<u64>(),
            forwarded,
            keep_alives,
            dropped,
            lost: counters.lost.get(),
            restarts: counters.restarts.get(),
            interruptions: counters.interruptions.get(),
            late: counters.late.get(),
            crossing_full: counters.crossing_full.get(),
            dds: reader.to.as_ref().map(dds),
            ..status::Reader::default()
        }
    }

    fn group(&self, pipeline: usize, slot: usize) -> status::WriterGroup {
        let counters = &self.keeper.counters[pipeline].groups[slot];
        let group = &self.wiring.plan.writer_groups[self.wiring.shares[pipeline].groups[slot]];
        let path = self.keeper.group_path(pipeline, slot);
        let [bytes, limit] =
            (counters.oversize.each_ref()).map(|it| it.get().try_into().unwrap_or(u32::MAX));
        let keyless = self.keeper.keys.lack(group.security, true, self.now);
        status::WriterGroup {
            state: keyless.unwrap_or(state(
                counters.started.get() && !counters.standing_by.get(),
                counters.failing.get(),
            )),
            error: run_out(keyless),
            pipeline: Some(pipeline),
            path: path.map_or_else(
                |why| format!("none: {why}"),
                |path| path.describe().to_owned(),
            ),
            launch_time: path.ok().map(|path| path.launch_time()),
            launch_time_error: path.ok().and_then(|it| it.launch_lack()).map(str::to_owned),
            waiting_for: if keyless.is_some() {
                Some("keys".to_owned())
            } else if counters.standing_by.get() {
                Some("takeover".to_owned())
            } else {
                (group.timing.wait_for_sync && !counters.started.get()).then(|| "clock".to_owned())
            },
            sent: counters.sent.get(),
            repeated: counters.repeated.get(),
            missed_cycles: counters.missed_cycles.get(),
            dropped: counters.dropped.reasons(),
            oversize: (bytes > 0).then_some(status::Oversize { bytes, limit }),
            send_error: self.percentiles(&counters.send_error),
        }
    }

    fn writer(&self, writer: &plan::Writer, seat: Seat, hints: &Hints) -> status::Writer {
        let counters = &self.keeper.counters[seat.pipeline].writers[seat.slot];
        let (accepted, dropped) = (counters.accepted.get(), counters.dropped.reasons());
        let outcome = self.keeper.learners.outcomes.get(&seat);
        let lesson = outcome.and_then(|it| it.as_ref().ok());
        let waits = lesson.is_none() && writer.from.dds().is_some_and(|from| from.learns);
        let (dataset, encoder) = lesson.map_or_else(
            || {
                (
                    &self.wiring.plan.datasets[writer.dataset],
                    self.wiring.programs.encoder(writer),
                )
            },
            |lesson| (&lesson.dataset, &lesson.encoder),
        );
        status::Writer {
            state: match writer.from {
                plan::Source::Heartbeat => state(counters.sent.get() > 0, false),
                _ => state(
                    accepted > 0,
                    writer.key_frame_count > 0 && self.now >= counters.good_until.get(),
                ),
            },
            waiting_for: waits.then(|| "type".into()),
            type_error: outcome.and_then(|it| it.as_ref().err().cloned()),
            dataset: (!waits).then(|| dataset.name.clone()),
            received: accepted + dropped.values().sum::<u64>(),
            accepted,
            dropped,
            sent: counters.sent.get(),
            sent_delta: counters.sent_delta.get(),
            sent_invalid: counters.sent_invalid.get(),
            keep_alives: counters.keep_alives.get(),
            dds: writer.from.dds().map(|from| {
                let entity = seat.dds_reader(encoder.keys.is_some());
                self.endpoint(&from.endpoint, entity, &counters.dds, hints)
            }),
            ..status::Writer::default()
        }
    }

    fn endpoint(
        &self,
        settings: &plan::DdsEndpoint,
        entity: EntityId,
        counters: &EndpointCounters,
        hints: &Hints,
    ) -> status::Endpoint {
        let known = self.keeper.domains[settings.participant]
            .endpoints
            .get(&entity);
        let incompatible = known
            .into_iter()
            .flat_map(|endpoint| &endpoint.incompatible);
        status::Endpoint {
            participant: self.wiring.plan.participants[settings.participant]
                .name
                .clone(),
            topic: settings.topic.clone(),
            matched: usize::try_from(counters.matched.get()).unwrap_or(usize::MAX),
            incompatible: incompatible
                .map(|(guid, why)| (guid.to_string(), why.clone()))
                .collect(),
            similar_topics: hints[settings.participant]
                .get(&entity)
                .cloned()
                .unwrap_or_default(),
            deadlines_missed: counters.deadlines_missed.get(),
            liveliness_lost: counters.liveliness_lost.get(),
            resent: counters.resent.get(),
            lost: counters.lost.get(),
        }
    }

    fn percentiles(&self, histogram: &Histogram) -> Option<Percentiles> {
        self.wiring
            .plan
            .dataplane
            .histograms
            .then(|| histogram.percentiles())
    }
}

fn run_out(keyless: Option<State>) -> Option<String> {
    (keyless == Some(State::Error)).then(|| "its keys have run out".to_owned())
}

fn state(started: bool, failing: bool) -> State {
    match (started, failing) {
        (false, _) => State::PreOperational,
        (true, false) => State::Operational,
        (true, true) => State::Error,
    }
}
