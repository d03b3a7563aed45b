//! Discovery: SPDP finds participants, and SEDP their endpoints.

mod announcements;
mod builtin;
mod directory;
mod event;
mod inspect;
mod leases;
pub mod limits;
mod lookup;
mod matcher;
mod parameters;
mod partition;
mod policies;
mod receive;
mod sedp;
mod spdp;
mod stack;
mod transmit;
mod typing;

use std::collections::BTreeSet;
use std::net::SocketAddrV4;
use std::time::Duration;

use builtin::Builtin;
use directory::{Directory, RemoteParticipant};
pub use event::{Event, Peer, Refused, RemoteEndpoint};
pub use inspect::{Announcement, EndpointInfo, ParticipantInfo};
pub use lookup::Wanted;
pub use partition::wildcard_matches;
pub use policies::incompatibilities;
use sedp::EndpointData;
pub use sedp::{EndpointError, LocalEndpoint};
pub use spdp::vendor_name;
use stack::Edition;
use transmit::Transmits;
pub use typing::Typing;

use crate::reader::Fragments;
use crate::{EntityId, GuidPrefix, Instant, ports};

/// Announcements start at this interval, and slow down to a fifth of the lease.
const FIRST_INTERVAL: Duration = Duration::from_millis(100);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const LONGEST_INTERVAL: Duration = Duration::from_secs(10);

/// The settings of a [`Participant`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParticipantConfig {
    /// Its name in the protocol. It must be new at each start, or peers take it for the old one.
    pub prefix: GuidPrefix,
    /// The DDS domain.
    pub domain: u32,
    /// Its name for people.
    pub name: String,
    /// Where it receives discovery traffic.
    pub metatraffic_unicast: SocketAddrV4,
    /// Where it receives user traffic.
    pub default_unicast: SocketAddrV4,
    /// Whether it announces itself on [`ports::MULTICAST_GROUP`] and receives discovery traffic
    /// there, at the port [`ports::spdp_multicast`], if the domain has one.
    pub multicast: bool,
    /// More addresses that are sent every announcement.
    pub initial_peers: Vec<SocketAddrV4>,
    /// How long peers wait for a sign of life.
    pub lease: Duration,
}

/// The discovery half of a participant.
///
/// After each call that takes `now`, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and call [`poll`](Self::poll) by the
/// [`deadline`](Self::deadline). The [`limits`] bound its memory. Its own writers and readers do
/// not match each other.
#[derive(Debug)]
pub struct Participant {
    config: ParticipantConfig,
    group: Option<SocketAddrV4>,
    announcement: Vec<u8>,
    next_announcement: Instant,
    interval: Duration,
    directory: Directory,
    builtin: Builtin,
    lookup: lookup::Service,
    /// Of SPDP, which has no reader.
    fragments: Fragments,
    transmits: Transmits,
    left: bool,
}

impl Participant {
    /// A participant with no endpoints, whose first announcement is due at `now`.
    pub fn new(config: ParticipantConfig, now: Instant) -> Self {
        let port = ports::spdp_multicast(config.domain).filter(|_| config.multicast);
        let group = port.map(|port| SocketAddrV4::new(ports::MULTICAST_GROUP, port));
        Self {
            group,
            announcement: spdp::announcement(&config, group),
            next_announcement: now,
            interval: FIRST_INTERVAL,
            directory: Directory::default(),
            builtin: Builtin::new(),
            lookup: lookup::Service::new(),
            fragments: Fragments::new(limits::MAX_REASSEMBLIES, limits::MAX_FRAGMENTED_BYTES),
            transmits: Transmits::new(config.prefix),
            left: false,
            config,
        }
    }

    /// As [`add_typed_endpoint`](Self::add_typed_endpoint), with only the name of a type.
    pub fn add_endpoint(
        &mut self,
        now: Instant,
        endpoint: LocalEndpoint,
    ) -> Result<(), EndpointError> {
        self.add_typed_endpoint(now, endpoint, Typing::default())
    }

    /// Announces a writer or reader, and matches it with the remote endpoints known so far.
    pub fn add_typed_endpoint(
        &mut self,
        now: Instant,
        endpoint: LocalEndpoint,
        typing: Typing,
    ) -> Result<(), EndpointError> {
        let entity = endpoint.entity;
        if !entity.is_user() || !(entity.is_writer() || entity.is_reader()) {
            return Err(EndpointError::Kind(entity));
        }
        let typing = Typing(typing.0.filter(|_| endpoint.qos.type_information));
        let data = EndpointData::local(self.config.prefix, endpoint, &typing);
        data.check_limits()?;
        let (guid, payloads) = (data.guid, Edition::EACH.map(|it| data.serialize(it)));
        let qos = data.policies.qos.clone();
        self.directory.matcher.add_local(data)?;
        self.directory.leases.add_local(entity, &qos);
        self.builtin.announce(now, guid, &payloads);
        self.lookup.serve(entity, typing.0);
        self.review_types();
        Ok(())
    }

    /// Disposes a writer or reader, with an [`Event::Unmatched`] for each remote endpoint that it
    /// matched or was incompatible with. False if there is no such endpoint.
    ///
    /// Give a successor another entity id: peers may remember the old one's sequence numbers.
    pub fn remove_endpoint(&mut self, now: Instant, entity: EntityId) -> bool {
        let removed = self.directory.matcher.remove_local(entity);
        if let Some(guid) = removed {
            self.builtin.dispose(now, guid);
            self.directory.leases.remove_local(entity);
            self.lookup.serve(entity, None);
        }
        removed.is_some()
    }

    /// Does what is due: announcements, heartbeats, repairs, and the end of leases.
    pub fn poll(&mut self, now: Instant) {
        if self.left {
            return;
        }
        let peers = self.directory.peers.values();
        let expired: Vec<_> = peers
            .filter(|peer| peer.expiry() <= now)
            .map(|peer| peer.data.prefix)
            .collect();
        for prefix in expired {
            self.remove_peer(now, prefix);
        }
        if self.next_announcement <= now {
            for to in self.audience() {
                self.transmits.send(to, &self.announcement);
            }
            let steady = (self.config.lease / 5).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
            let interval = self.interval.min(steady);
            self.next_announcement = now + interval;
            self.interval = interval * 2;
        }
        for peer in self.directory.peers.values_mut() {
            if peer.take_greeting(now) {
                self.transmits.send(peer.address(), &self.announcement);
            }
        }
        self.renew_own_leases(now);
        self.builtin.poll(now, &mut self.transmits);
        self.poll_lookups(now);
    }

    /// The next datagram to send: at most 1,400 bytes, unless one announcement alone is longer.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddrV4, Vec<u8>)> {
        self.transmits.pop()
    }

    /// The next event. They queue up until they are taken.
    pub fn poll_event(&mut self) -> Option<Event> {
        let event = self.directory.matcher.events.pop_front();
        event.inspect(|event| self.directory.leases.observe(event))
    }

    /// When to call [`poll`](Self::poll), which may be at once. `None` after [`leave`](Self::leave).
    pub fn deadline(&self) -> Option<Instant> {
        let peers = self
            .directory
            .peers
            .values()
            .map(RemoteParticipant::deadline);
        (!self.left).then(|| {
            peers.fold(
                self.next_announcement
                    .min(self.builtin.deadline())
                    .min(self.lookup.deadline())
                    .min(self.directory.leases.deadline()),
                Instant::min,
            )
        })
    }

    /// Queues the goodbye in place of anything unsent, and drops every peer, with the usual events.
    /// From then on the participant is deaf and silent.
    pub fn leave(&mut self, now: Instant) {
        if std::mem::replace(&mut self.left, true) {
            return;
        }
        self.transmits.clear();
        let goodbye = spdp::goodbye(self.config.prefix);
        for to in self.audience() {
            self.transmits.send(to, &goodbye);
        }
        while let Some(&prefix) = self.directory.peers.keys().next() {
            self.remove_peer(now, prefix);
        }
    }

    /// The participants that are known now.
    pub fn peers(&self) -> impl Iterator<Item = Peer> {
        self.directory
            .peers
            .values()
            .map(RemoteParticipant::describe)
    }

    /// The writers and readers of all peers, whatever their topics, in the order of their GUIDs.
    pub fn remote_endpoints(&self) -> impl Iterator<Item = EndpointInfo> {
        let remotes = self.directory.matcher.remotes();
        remotes.cloned().map(EndpointData::describe)
    }

    /// The topic of each of them, and its entity id, which tells whether it writes or reads.
    pub fn remote_topics(&self) -> impl Iterator<Item = (&str, EntityId)> {
        let remotes = self.directory.matcher.remotes();
        remotes.map(|remote| (remote.topic.as_str(), remote.guid.entity))
    }

    /// How many announcements went past the [`limits`].
    pub fn refused(&self) -> Refused {
        self.directory.refused
    }

    /// Known peers are sent announcements by unicast too, since multicast may not reach them.
    fn audience(&self) -> BTreeSet<SocketAddrV4> {
        let peers = self
            .directory
            .peers
            .values()
            .map(RemoteParticipant::address);
        peers
            .chain(self.group)
            .chain(self.config.initial_peers.iter().copied())
            .collect()
    }

    fn remove_peer(&mut self, now: Instant, prefix: GuidPrefix) {
        let Some(peer) = self.directory.remove_peer(prefix) else {
            return;
        };
        self.builtin
            .connect(now, prefix, (0, Edition::All), peer.address());
        self.lookup.remove_peer(now, prefix, peer.address());
    }
}
