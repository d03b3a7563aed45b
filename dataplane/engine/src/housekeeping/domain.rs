//! Runs the discovery of one DDS participant, and tells the pipelines what it finds.

use std::collections::HashMap;
use std::net::{SocketAddr, SocketAddrV4};
use std::time::Duration;

use taktgate_io::Network;
use taktgate_rtps::{EntityId, Event, Instant, LocalEndpoint, Participant, ParticipantConfig, Qos};

use super::endpoint::{Access, Endpoint, Origin};
use super::paths::Paths;
use super::sockets::DiscoverySockets;
use crate::counters::Drops;
use crate::link::Failure;
use crate::plan::{self, Representation};
use crate::setup::{Seat, Wiring};

/// The ids of XTypes 7.6.2.1.1.
const XCDR1: i16 = 0;
const XCDR2: i16 = 2;
/// The most datagrams taken from a socket before timers and the other sockets get their turn.
const DATAGRAMS_PER_TURN: usize = 64;

pub(crate) struct Domain {
    name: String,
    pub(crate) participant: Participant,
    pub(super) sockets: DiscoverySockets,
    pub(crate) endpoints: HashMap<EntityId, Endpoint>,
    pub(crate) dropped: Drops,
}

/// An endpoint that is yet to be announced.
struct Offer<'a> {
    settings: &'a plan::DdsEndpoint,
    table: [&'a str; 2],
    seat: Seat,
    entity: EntityId,
    representations: Vec<i16>,
    liveliness_lease: Option<Duration>,
    multicast: Option<SocketAddrV4>,
}

impl Domain {
    pub(super) fn new(
        index: usize,
        wiring: &Wiring,
        sockets: DiscoverySockets,
        network: &Network,
        now: Instant,
    ) -> Result<Self, Failure> {
        let (settings, wired) = (
            &wiring.plan.participants[index],
            &wiring.participants[index],
        );
        let config = ParticipantConfig {
            prefix: wired.prefix,
            domain: settings.domain.into(),
            name: format!("taktgate/{}", settings.name),
            metatraffic_unicast: sockets.locator,
            default_unicast: SocketAddrV4::new(wired.address, sockets.data_port),
            multicast: settings.multicast,
            initial_peers: settings.initial_peers.clone(),
            lease: settings.lease_duration,
        };
        let mut domain = Self {
            name: settings.name.clone(),
            participant: Participant::new(config, now),
            sockets,
            endpoints: HashMap::new(),
            dropped: Drops::default(),
        };
        for offer in offers(wiring).filter(|offer| offer.settings.participant == index) {
            let Some(flow) = wired.flows[offer.seat.pipeline] else {
                continue;
            };
            let origin = Origin {
                flow,
                marking: offer.settings.marking,
                prefix: wired.prefix,
                multicast: settings.multicast,
            };
            domain.announce(
                offer,
                origin,
                SocketAddrV4::new(wired.address, network.port(flow)),
                now,
            )?;
        }
        Ok(domain)
    }

    pub(crate) fn locator(&self) -> SocketAddrV4 {
        self.sockets.locator
    }

    fn announce(
        &mut self,
        offer: Offer<'_>,
        origin: Origin,
        unicast: SocketAddrV4,
        now: Instant,
    ) -> Result<(), Failure> {
        let Offer {
            settings, entity, ..
        } = offer;
        let endpoint = LocalEndpoint {
            entity,
            topic: settings.topic.clone(),
            type_name: settings.type_name.clone(),
            qos: Qos {
                reliability: settings.reliability,
                partitions: settings.partitions.clone(),
                representations: offer.representations,
                liveliness_lease: offer.liveliness_lease,
            },
            unicast,
            multicast: offer.multicast,
        };
        let refused =
            |error: taktgate_rtps::EndpointError| Failure::setting(error.to_string(), offer.table);
        self.participant
            .add_endpoint(now, endpoint)
            .map_err(refused)?;
        let endpoint = Endpoint::new(
            offer.seat,
            entity.is_writer(),
            settings.topic.clone(),
            origin,
        );
        self.endpoints.insert(entity, endpoint);
        Ok(())
    }

    pub(super) fn receive(&mut self, buffer: &mut [u8], now: Instant) {
        for socket in self.sockets.all() {
            for _ in 0..DATAGRAMS_PER_TURN {
                let Ok((len, SocketAddr::V4(from))) = socket.recv_from(buffer) else {
                    break;
                };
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
            self.log(&event);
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
                Event::PeerFound(_) | Event::PeerLost(_) => {}
            }
        }
    }

    pub(super) fn transmit(&mut self) {
        while let Some((to, datagram)) = self.participant.poll_transmit() {
            // Discovery repeats what it needs to, so a datagram that cannot leave is only lost.
            if let Err(error) = self.sockets.unicast.send_to(&datagram, to) {
                tracing::debug!("dds {:?} cannot send to {to}: {error}", self.name);
            }
        }
    }

    /// Text from the network is logged quoted, which escapes it.
    fn log(&self, event: &Event) {
        let name = &self.name;
        match event {
            Event::PeerFound(peer) => {
                tracing::info!(
                    "dds {name:?} found {} ({}) {:?}",
                    peer.prefix,
                    peer.vendor,
                    peer.name
                );
            }
            Event::PeerLost(peer) => tracing::info!("dds {name:?} lost {}", peer.prefix),
            Event::Incompatible {
                local,
                remote,
                reason,
            } => {
                let topic = self
                    .endpoints
                    .get(local)
                    .map_or("", |endpoint| &endpoint.topic);
                tracing::warn!(
                    "dds {name:?}: {remote} does not match on topic {topic:?}: {reason:?}"
                );
            }
            Event::Matched { .. } | Event::Unmatched { .. } => {
                tracing::debug!("dds {name:?}: {event:?}")
            }
        }
    }
}

/// The DDS endpoints of all participants.
fn offers(wiring: &Wiring) -> impl Iterator<Item = Offer<'_>> {
    let plan = &wiring.plan;
    wiring
        .shares
        .iter()
        .enumerate()
        .flat_map(move |(pipeline, share)| {
            let writers = share
                .readers
                .iter()
                .enumerate()
                .filter_map(move |(slot, &reader)| {
                    let (reader, seat) = (&plan.readers[reader], Seat { pipeline, slot });
                    let to = reader.to.as_ref()?;
                    Some(Offer {
                        settings: &to.endpoint,
                        table: ["reader", &reader.name],
                        seat,
                        entity: wiring.dds_writer(seat),
                        representations: vec![match to.representation {
                            Representation::Xcdr1 => XCDR1,
                            Representation::Xcdr2 => XCDR2,
                        }],
                        // Readers then see a silent publisher's instances end with no word from us, and
                        // so also if the gateway dies.
                        liveliness_lease: reader.message_receive_timeout,
                        multicast: None,
                    })
                });
            let readers = share.writers.iter().enumerate().map(move |(slot, writer)| {
                let (writer, seat) = (writer.find(plan).1, Seat { pipeline, slot });
                Offer {
                    settings: &writer.from.endpoint,
                    table: ["writer", &writer.name],
                    seat,
                    entity: wiring.dds_reader(seat),
                    representations: vec![XCDR1, XCDR2],
                    liveliness_lease: None,
                    multicast: wiring.multicast_locator(&writer.from),
                }
            });
            writers.chain(readers)
        })
}
