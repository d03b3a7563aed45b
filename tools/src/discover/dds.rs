//! Who is in a DDS domain, as a participant with no endpoints learns it.

use std::collections::BTreeMap;
use std::io;
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use taktgate_io::InterfaceInfo;
use taktgate_rtps::{GuidPrefix, Instant, Participant, ParticipantConfig, Peer, ports};

use super::wire::{BUDGET, BUFFER, udp};

const LEASE: Duration = Duration::from_secs(10);

/// What a domain holds, within the limits of a [`Participant`].
#[derive(Debug, Default)]
pub(super) struct Census {
    pub(super) participants: Vec<Peer>,
    /// By the name of the topic and of its type.
    pub(super) topics: BTreeMap<(String, String), Endpoints>,
}

#[derive(Debug, Default)]
pub(super) struct Endpoints {
    pub(super) writers: usize,
    pub(super) readers: usize,
}

pub(super) struct Visitor {
    participant: Participant,
    group: UdpSocket,
    unicast: UdpSocket,
    /// Peers tell their topics only to those who announce themselves.
    passive: bool,
    buffer: Vec<u8>,
}

impl Visitor {
    pub(super) fn join(interface: &InterfaceInfo, domain: u16, passive: bool) -> io::Result<Self> {
        let ip = interface.addresses.first();
        let ip = *ip.ok_or_else(|| io::Error::other("it has no IPv4 address"))?;
        let port = ports::spdp_multicast(domain.into());
        let port = port.ok_or_else(|| io::Error::other("the domain has no ports"))?;
        // The kernel chooses the port, which leaves the well-known ones to others.
        let unicast = udp(interface, (ip, 0).into(), false)?;
        let locator = SocketAddrV4::new(ip, unicast.local_addr()?.port());
        let mut prefix = GuidPrefix::UNKNOWN;
        // The first two bytes are the vendor's id, and ours is the unknown one.
        fastrand::fill(&mut prefix.0[2..]);
        let config = ParticipantConfig {
            prefix,
            domain: domain.into(),
            name: "taktgate discover".to_owned(),
            metatraffic_unicast: locator,
            default_unicast: locator,
            multicast: true,
            initial_peers: Vec::new(),
            lease: LEASE,
        };
        Ok(Self {
            participant: Participant::new(config, Instant(0)),
            group: udp(interface, (ports::MULTICAST_GROUP, port).into(), true)?,
            unicast,
            passive,
            buffer: vec![0; BUFFER],
        })
    }

    pub(super) fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.group.as_fd(), self.unicast.as_fd()]
    }

    /// Takes in what is waiting, and sends what is due.
    pub(super) fn turn(&mut self, now: Duration) {
        let now = Instant(0) + now;
        for socket in [&self.group, &self.unicast] {
            for _ in 0..BUDGET {
                let Ok((len, SocketAddr::V4(from))) = socket.recv_from(&mut self.buffer) else {
                    break;
                };
                // A broken datagram costs only itself.
                let _ = self
                    .participant
                    .handle_datagram(now, &self.buffer[..len], from);
            }
        }
        self.participant.poll(now);
        self.flush();
    }

    pub(super) fn leave(mut self, now: Duration) -> Census {
        let mut census = Census {
            participants: self.participant.peers().collect(),
            ..Census::default()
        };
        census.participants.sort_by_key(|peer| peer.prefix);
        for endpoint in self.participant.remote_endpoints() {
            let topic = census
                .topics
                .entry((endpoint.topic, endpoint.type_name))
                .or_default();
            match endpoint.guid.entity.is_writer() {
                true => topic.writers += 1,
                false => topic.readers += 1,
            }
        }
        self.participant.leave(Instant(0) + now);
        self.flush();
        census
    }

    fn flush(&mut self) {
        while self.participant.poll_event().is_some() {}
        while let Some((to, datagram)) = self.participant.poll_transmit() {
            if !self.passive {
                // Peers also name addresses that this interface cannot reach.
                let _ = self.unicast.send_to(&datagram, to);
            }
        }
    }
}
