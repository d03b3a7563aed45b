//! Participants on a simulated network.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use taktgate_rtps::*;

use crate::link::{Faults, Link, ms};

pub(crate) const LEASE: Duration = ms(10_000);

pub(crate) fn address(host: u8, port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::new(10, 0, 0, host), port)
}

pub(crate) fn config(host: u8) -> ParticipantConfig {
    ParticipantConfig {
        prefix: GuidPrefix([host; 12]),
        domain: 0,
        name: format!("host {host}"),
        metatraffic_unicast: address(host, 7410),
        default_unicast: address(host, 7411),
        multicast: true,
        initial_peers: Vec::new(),
        lease: LEASE,
    }
}

pub(crate) fn endpoint(entity: EntityId, topic: &str) -> LocalEndpoint {
    LocalEndpoint {
        entity,
        topic: topic.into(),
        type_name: "Axis".into(),
        qos: Qos::new(Reliability::Reliable),
        unicast: address(99, 9000),
        multicast: None,
    }
}

pub(crate) fn events(participant: &mut Participant) -> Vec<Event> {
    std::iter::from_fn(|| participant.poll_event()).collect()
}

pub(crate) fn kinds(events: &[Event]) -> Vec<&'static str> {
    let kind = |event: &Event| match event {
        Event::Matched { .. } => "matched",
        Event::Unmatched { .. } => "unmatched",
        Event::Incompatible { .. } => "incompatible",
        Event::TypeLearnt { .. } => "learnt",
        Event::PeerFound(_) => "found",
        Event::PeerLost(_) => "lost",
    };
    events.iter().map(kind).collect()
}

pub(crate) struct Node {
    config: ParticipantConfig,
    pub(crate) participant: Participant,
    pub(crate) deaf: bool,
    /// When each datagram came, and its length.
    pub(crate) received: Vec<(Instant, usize)>,
}

pub(crate) struct Network {
    pub(crate) now: Instant,
    pub(crate) nodes: Vec<Node>,
    link: Link<(SocketAddrV4, SocketAddrV4, Vec<u8>)>,
}

impl Network {
    pub(crate) fn new(
        faults: Faults,
        configs: impl IntoIterator<Item = ParticipantConfig>,
    ) -> Self {
        let mut network = Self {
            now: Instant(0),
            nodes: Vec::new(),
            link: Link::new(faults),
        };
        configs.into_iter().for_each(|config| network.join(config));
        network
    }

    pub(crate) fn join(&mut self, config: ParticipantConfig) {
        let participant = Participant::new(config.clone(), self.now);
        self.nodes.push(Node {
            config,
            participant,
            deaf: false,
            received: Vec::new(),
        });
    }

    pub(crate) fn add(&mut self, node: usize, endpoint: LocalEndpoint) {
        self.nodes[node]
            .participant
            .add_endpoint(self.now, endpoint)
            .unwrap();
    }

    pub(crate) fn events(&mut self, node: usize) -> Vec<Event> {
        events(&mut self.nodes[node].participant)
    }

    /// Polls only at deadlines, so that a timer which is not set shows as a stall.
    pub(crate) fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            for node in &mut self.nodes {
                if node
                    .participant
                    .deadline()
                    .is_some_and(|deadline| deadline <= self.now)
                {
                    node.participant.poll(self.now);
                }
                while let Some((to, datagram)) = node.participant.poll_transmit() {
                    self.link
                        .send(self.now, (node.config.metatraffic_unicast, to, datagram));
                }
            }
            let deadlines = self
                .nodes
                .iter()
                .filter_map(|node| node.participant.deadline());
            let Some(next) = deadlines
                .chain(self.link.next_arrival())
                .min()
                .filter(|&next| next <= end)
            else {
                break;
            };
            self.now = self.now.max(next);
            let Some((from, to, datagram)) = self.link.receive(self.now) else {
                continue;
            };
            for node in self.nodes.iter_mut().filter(|node| !node.deaf) {
                if to == node.config.metatraffic_unicast
                    || (to.ip().is_multicast() && node.config.multicast)
                {
                    node.received.push((self.now, datagram.len()));
                    node.participant
                        .handle_datagram(self.now, &datagram, from)
                        .unwrap();
                }
            }
        }
        self.now = end;
    }
}
