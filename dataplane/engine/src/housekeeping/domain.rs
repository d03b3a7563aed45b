//! Runs the discovery of one DDS participant, and tells the pipelines what it finds.

use std::collections::HashMap;
use std::net::{SocketAddr, SocketAddrV4};
use std::sync::Arc;

use taktgate_io::Network;
use taktgate_rtps::{EntityId, Event, Instant, LocalEndpoint, Participant, Qos, Wanted};

use taktgate_xtypes::StructType;

use super::activity::Activity;
use super::capture::Capture;
use super::endpoint::{Access, Endpoint, Origin};
use super::paths::Paths;
use super::sockets::DiscoverySockets;
use super::topics::Sighting;
use crate::counters::Drops;
use crate::crossing::Route;
use crate::link::Failure;
use crate::participant::{log_event, typing};
use crate::pipeline::command::Command;
use crate::plan::{self, Representation};
use crate::setup::{Decoder, Encoder, Seat, Wiring};

/// The most datagrams taken from a socket before timers and the other sockets get their turn.
const DATAGRAMS_PER_TURN: usize = 64;

pub(crate) struct Domain {
    name: String,
    interface: String,
    pub(crate) participant: Participant,
    pub(super) sockets: Arc<DiscoverySockets>,
    pub(crate) endpoints: HashMap<EntityId, Endpoint>,
    pub(crate) dropped: Drops,
    /// The endpoints that are in the control plane, and how often they have changed.
    pub(super) crossing: (Vec<Route>, u64),
    pub(super) activity: Activity,
    /// What the writers that learn have yet to look at.
    pub(super) sightings: Vec<Sighting>,
}

/// An endpoint that is yet to be announced.
struct Offer<'a> {
    settings: &'a plan::DdsEndpoint,
    table: [&'a str; 2],
    dds_type: &'a StructType,
    seat: Seat,
    entity: EntityId,
    representations: Vec<i16>,
    multicast: Option<SocketAddrV4>,
}

impl Domain {
    pub(super) fn new(
        index: usize,
        wiring: &Wiring,
        network: &Network,
        now: Instant,
    ) -> Result<Self, Failure> {
        let (settings, wired) = (
            &wiring.plan.participants[index],
            &wiring.participants[index],
        );
        let config = wired.sockets.config(settings, wired.prefix);
        let mut domain = Self {
            name: settings.name.clone(),
            interface: wiring.interface_name(wired.interface).to_owned(),
            participant: Participant::new(config, now),
            sockets: Arc::clone(&wired.sockets),
            endpoints: HashMap::new(),
            dropped: Drops::default(),
            crossing: Default::default(),
            activity: Activity::default(),
            sightings: Vec::new(),
        };
        domain.add_endpoints(index, wiring, network, now)?;
        Ok(domain)
    }

    /// Announces the endpoints of the routes that are new or have changed. `index` is its own.
    pub(super) fn add_endpoints(
        &mut self,
        index: usize,
        wiring: &Wiring,
        network: &Network,
        now: Instant,
    ) -> Result<(), Failure> {
        let (pasts, ours) = (&wiring.heritage.routes, |it: &plan::DdsEndpoint| {
            it.participant == index
        });
        for (reader, decoder) in wiring.programs.decoders.iter().enumerate() {
            let (to, seat) = (
                wiring.plan.readers[reader].to.as_ref(),
                wiring.reader_seat(reader),
            );
            if let Some(decoder) = decoder
                && to.is_some_and(|to| ours(&to.endpoint))
                && pasts[seat.pipeline].readers.kept(seat.slot).is_none()
            {
                self.add_writer(wiring, (reader, decoder, 0), network, now)?;
            }
        }
        for (seat, writer) in wiring.writers() {
            let is_new = pasts[seat.pipeline].writers.kept(seat.slot).is_none();
            match writer
                .from
                .dds()
                .filter(|from| is_new && ours(&from.endpoint))
            {
                Some(from) if from.learns => {
                    let topic = &from.endpoint.topic;
                    self.participant.repeat_types(topic);
                    self.participant.want_types(Wanted::Topic(topic.clone()));
                }
                Some(_) => {
                    let encoder = wiring.programs.encoder(writer);
                    self.add_reader(wiring, (seat, writer, encoder), network, now)?;
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Ends the endpoints whose routes have no seat in the next Plan, and gives the others theirs.
    /// The commands that this posts are for the Plan that runs.
    pub(super) fn reseat(
        &mut self,
        [readers, writers]: &[HashMap<u32, Seat>; 2],
        paths: &mut [Paths],
        network: &Network,
        now: Instant,
    ) {
        let seat_of = |entity: EntityId| {
            let seats = if entity.is_writer() { readers } else { writers };
            seats.get(&Seat::key_of(entity)?).copied()
        };
        let crossing = self.crossing.0.iter().map(|route| EntityId(route.tag));
        let all = self.endpoints.keys().copied().chain(crossing);
        for entity in all.filter(|&it| seat_of(it).is_none()).collect::<Vec<_>>() {
            self.withdraw(entity, paths, network, now);
        }
        for (&entity, endpoint) in &mut self.endpoints {
            endpoint.seat = seat_of(entity).unwrap_or(endpoint.seat);
        }
        self.activity.reseat(readers);
    }

    /// Says goodbye, so that peers need not wait for our lease to end.
    pub(super) fn leave(&mut self, now: Instant) {
        self.participant.leave(now);
        self.transmit(None);
    }

    pub(crate) fn locator(&self) -> SocketAddrV4 {
        self.sockets.locator
    }

    /// Announces the DDS writer of the reader with this index in the Plan.
    pub(super) fn add_writer(
        &mut self,
        wiring: &Wiring,
        (index, decoder, generation): (usize, &Decoder, u8),
        network: &Network,
        now: Instant,
    ) -> Result<(), Failure> {
        let (reader, seat) = (&wiring.plan.readers[index], wiring.reader_seat(index));
        let Some(to) = reader.to.as_ref().filter(|_| decoder.field_count > 0) else {
            return Ok(());
        };
        let offer = Offer {
            settings: &to.endpoint,
            table: ["reader", &reader.name],
            dds_type: &decoder.dds_type,
            seat,
            entity: seat.dds_writer(decoder.keys.is_some(), generation),
            representations: vec![match decoder.representation {
                Representation::Xcdr1 => Qos::XCDR1,
                Representation::Xcdr2 => Qos::XCDR2,
            }],
            multicast: None,
        };
        self.activity.watch(seat, &to.endpoint.qos);
        self.announce(offer, wiring, network, now)
    }

    /// Announces the DDS reader of a writer.
    pub(super) fn add_reader(
        &mut self,
        wiring: &Wiring,
        (seat, writer, encoder): (Seat, &plan::Writer, &Encoder),
        network: &Network,
        now: Instant,
    ) -> Result<(), Failure> {
        let Some(from) = writer.from.dds() else {
            return Ok(());
        };
        let offer = Offer {
            settings: &from.endpoint,
            table: ["writer", &writer.name],
            dds_type: &encoder.dds_type,
            seat,
            entity: seat.dds_reader(encoder.keys.is_some()),
            representations: match &from.endpoint.qos.representations[..] {
                _ if encoder.needs_xcdr2 => vec![Qos::XCDR2],
                [] => vec![Qos::XCDR1, Qos::XCDR2],
                given => given.to_vec(),
            },
            multicast: wiring.multicast_locator(from),
        };
        self.announce(offer, wiring, network, now)
    }

    /// Ends an endpoint and its matches.
    pub(super) fn withdraw(
        &mut self,
        entity: EntityId,
        paths: &mut [Paths],
        network: &Network,
        now: Instant,
    ) {
        self.crossing.0.retain(|route| route.tag != entity.0);
        self.crossing.1 += 1;
        self.participant.remove_endpoint(now, entity);
        self.advance(paths, network, now);
        self.endpoints.remove(&entity);
    }

    fn announce(
        &mut self,
        offer: Offer<'_>,
        wiring: &Wiring,
        network: &Network,
        now: Instant,
    ) -> Result<(), Failure> {
        let Offer {
            settings, entity, ..
        } = offer;
        let wired = &wiring.participants[settings.participant];
        let type_name = settings.type_name.as_ref().unwrap_or(&offer.dds_type.name);
        let qos = Qos {
            representations: offer.representations,
            ..settings.qos.clone()
        };
        if settings.crosses {
            self.crossing.0.push(Route {
                tag: entity.0,
                pipeline: offer.seat.pipeline,
                name: offer.table[1].to_owned(),
                participant: self.name.clone(),
                topic: settings.topic.clone(),
                type_name: type_name.clone(),
                ty: offer.dds_type.clone().into(),
                qos,
            });
            self.crossing.1 += 1;
            return Ok(());
        }
        // It is announced once the participant has an address.
        let Some((address, flow)) = wired.address.zip(wired.flows[offer.seat.pipeline]) else {
            return Ok(());
        };
        let endpoint = LocalEndpoint {
            entity,
            topic: settings.topic.clone(),
            type_name: type_name.clone(),
            qos,
            unicast: SocketAddrV4::new(address, network.port(flow)),
            multicast: offer.multicast,
        };
        let refused =
            |error: taktgate_rtps::EndpointError| Failure::setting(error.to_string(), offer.table);
        let typing = typing(&settings.topic, &offer.dds_type.clone().into());
        self.participant
            .add_typed_endpoint(now, endpoint, typing)
            .map_err(refused)?;
        let origin = Origin {
            flow,
            marking: settings.marking,
            prefix: wired.prefix,
            multicast: wiring.plan.participants[settings.participant].multicast,
        };
        let endpoint = Endpoint::new(
            offer.seat,
            entity.is_writer(),
            settings.topic.clone(),
            origin,
        );
        self.endpoints.insert(entity, endpoint);
        Ok(())
    }

    pub(super) fn receive(
        &mut self,
        buffer: &mut [u8],
        mut capture: Option<&mut Capture>,
        now: Instant,
    ) {
        for socket in self.sockets.all() {
            for _ in 0..DATAGRAMS_PER_TURN {
                let Ok((len, SocketAddr::V4(from))) = socket.recv_from(buffer) else {
                    break;
                };
                if let (Some(capture), Ok(SocketAddr::V4(to))) = (&mut capture, socket.local_addr())
                {
                    capture.add_udp(&self.interface, false, (from, to), &buffer[..len]);
                }
                if let Err(error) = self.participant.handle_datagram(now, &buffer[..len], from) {
                    self.dropped.count(error.into());
                }
            }
        }
    }

    /// Runs what is due, and turns what was learnt into commands.
    pub(super) fn advance(&mut self, paths: &mut [Paths], network: &Network, now: Instant) {
        if self
            .participant
            .deadline()
            .is_some_and(|deadline| deadline <= now)
        {
            self.participant.poll(now);
        }
        while let Some(event) = self.participant.poll_event() {
            log_event(&self.name, &event, |local| {
                self.endpoints.get(&local).map_or("", |it| &it.topic)
            });
            if let Event::TypeLearnt {
                remote,
                topic,
                type_name,
                ty,
            } = event
            {
                let sighting = Sighting {
                    topic,
                    type_name,
                    ty,
                };
                self.sightings
                    .extend(remote.entity.is_writer().then_some(sighting));
                continue;
            }
            let (Event::Matched { local, .. }
            | Event::Unmatched { local, .. }
            | Event::Incompatible { local, .. }) = &event
            else {
                continue;
            };
            let Some(endpoint) = self.endpoints.get_mut(local) else {
                continue;
            };
            let mut access = Access {
                paths: &mut paths[endpoint.seat.pipeline],
                network,
                now: now.0,
            };
            match event {
                Event::Matched { remote, .. } => endpoint.matched(&remote, &mut access),
                Event::Unmatched { remote, .. } => endpoint.unmatched(remote, &mut access),
                Event::Incompatible { remote, reason, .. } => {
                    drop(endpoint.incompatible.insert(remote, reason))
                }
                Event::PeerFound(_) | Event::PeerLost(_) | Event::TypeLearnt { .. } => {}
            }
        }
        while let Some((local, remote)) = self.participant.poll_assertion() {
            if let Some(&Endpoint { seat, .. }) = self.endpoints.get(&local) {
                let (mailbox, writer) = (&mut paths[seat.pipeline].mailbox, seat.slot);
                mailbox.post(Command::RenewWriter { writer, remote });
            }
        }
    }

    pub(super) fn transmit(&mut self, mut capture: Option<&mut Capture>) {
        while let Some((to, datagram)) = self.participant.poll_transmit() {
            if let Some(capture) = &mut capture {
                capture.add_udp(&self.interface, true, (self.sockets.locator, to), &datagram);
            }
            self.sockets.send(&datagram, to);
        }
    }
}
