//! The DDS ends of the load. They find their peers by ordinary discovery, whatever stack those run.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use rustc_hash::FxHashMap;
use socket2::{Domain, Socket, Type};
use taktgate_rtps::{
    Change, EntityId, Event, Guid, GuidPrefix, HEADER_LEN, INFO_DST_LEN, Instant, LocalEndpoint,
    Message, Outbox, Participant, ParticipantConfig, Qos, Reader, ReaderConfig, Reliability,
    Sample, Submessage, Time, Writer, WriterConfig, ports, write_header, write_info_dst,
};

use crate::message::{self, CDR_LEN, MUTABLE_LEN, TYPE_NAME};

/// What the endpoints are. There is one for each topic, and its route is the topic's index.
pub(crate) struct Endpoints {
    pub(crate) domain: u32,
    pub(crate) topics: Vec<String>,
    pub(crate) writes: bool,
    /// Whether what they write is of the mutable type.
    pub(crate) is_mutable: bool,
    pub(crate) reliability: Reliability,
    /// Where they receive. The caller listens there.
    pub(crate) locator: SocketAddrV4,
    pub(crate) lease: Duration,
}

/// A remote endpoint that matches the one of `route`.
pub(crate) struct Match {
    pub(crate) route: u32,
    pub(crate) guid: Guid,
    pub(crate) locator: SocketAddrV4,
}

/// A participant on kernel sockets, which does nothing between calls of [`Self::poll`].
pub(crate) struct Discovery {
    participant: Participant,
    pub(crate) prefix: GuidPrefix,
    /// Unicast, then multicast.
    sockets: [UdpSocket; 2],
    buffer: Vec<u8>,
}

impl Discovery {
    pub(crate) fn open(interface: &str, endpoints: &Endpoints) -> Result<Self> {
        let address = *endpoints.locator.ip();
        let port = ports::spdp_multicast(endpoints.domain).context("the domain has no port")?;
        let unicast = udp_socket(interface, address, SocketAddrV4::new(address, 0))?;
        let group = SocketAddrV4::new(ports::MULTICAST_GROUP, port);
        let multicast = udp_socket(interface, address, group)?;
        let mut prefix = GuidPrefix::UNKNOWN;
        rustix::rand::getrandom(&mut prefix.0[2..], rustix::rand::GetRandomFlags::empty())?;
        let config = ParticipantConfig {
            prefix,
            domain: endpoints.domain,
            name: "taktgate bench".into(),
            metatraffic_unicast: SocketAddrV4::new(address, unicast.local_addr()?.port()),
            default_unicast: endpoints.locator,
            multicast: true,
            initial_peers: Vec::new(),
            lease: endpoints.lease,
        };
        let mut participant = Participant::new(config, now());
        for (route, topic) in (0..).zip(&endpoints.topics) {
            let endpoint = LocalEndpoint {
                entity: entity(route, endpoints.writes),
                topic: topic.clone(),
                type_name: TYPE_NAME.into(),
                qos: Qos {
                    representations: if endpoints.writes {
                        vec![if endpoints.is_mutable {
                            Qos::XCDR2
                        } else {
                            Qos::XCDR1
                        }]
                    } else {
                        vec![0, 2]
                    },
                    ..Qos::new(endpoints.reliability)
                },
                unicast: endpoints.locator,
                multicast: None,
            };
            participant.add_endpoint(now(), endpoint)?;
        }
        Ok(Self {
            participant,
            prefix,
            sockets: [unicast, multicast],
            buffer: vec![0; 65_536],
        })
    }

    /// Does what is due, and gives the new matches. A peer that cannot match is an error.
    pub(crate) fn poll(&mut self) -> Result<Vec<Match>> {
        for socket in &self.sockets {
            for _ in 0..256 {
                match socket.recv_from(&mut self.buffer) {
                    Ok((len, SocketAddr::V4(from))) => {
                        // What is not RTPS is none of our business.
                        let _ =
                            (self.participant).handle_datagram(now(), &self.buffer[..len], from);
                    }
                    Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                    _ => break,
                }
            }
        }
        self.participant.poll(now());
        self.transmit();
        let mut matches = Vec::new();
        while let Some(event) = self.participant.poll_event() {
            match event {
                Event::Matched { local, remote } => {
                    let locator = remote.unicast.iter().chain(&remote.multicast).next();
                    matches.extend(locator.map(|&locator| Match {
                        route: local.key() - 1,
                        guid: remote.guid,
                        locator,
                    }));
                }
                Event::Incompatible { remote, reason, .. } => {
                    anyhow::bail!("the DDS endpoint {remote} does not match: {reason:?}")
                }
                _ => {}
            }
        }
        Ok(matches)
    }

    fn transmit(&mut self) {
        while let Some((to, datagram)) = self.participant.poll_transmit() {
            // Discovery repairs its own losses.
            let _ = self.sockets[0].send_to(&datagram, to);
        }
    }
}

impl Drop for Discovery {
    fn drop(&mut self) {
        self.participant.leave(now());
        self.transmit();
    }
}

/// A socket that never blocks, and uses only `interface`, whose address is `own`. It joins `bind`
/// if that is a group.
pub(crate) fn udp_socket(interface: &str, own: Ipv4Addr, bind: SocketAddrV4) -> Result<UdpSocket> {
    let open = || {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        socket.bind_device(Some(interface.as_bytes()))?;
        socket.set_nonblocking(true)?;
        socket.set_recv_buffer_size(4 << 20)?;
        socket.set_multicast_if_v4(&own)?;
        if bind.ip().is_multicast() {
            socket.set_reuse_address(true)?;
            socket.join_multicast_v4(bind.ip(), &own)?;
        }
        socket.bind(&bind.into())?;
        std::io::Result::Ok(socket.into())
    };
    open().with_context(|| format!("cannot listen at {bind} on {interface}"))
}

fn now() -> Instant {
    Instant(taktgate_tsn::monotonic_nanos())
}

fn entity(route: u32, writes: bool) -> EntityId {
    if writes {
        EntityId::writer(route + 1, false)
    } else {
        EntityId::reader(route + 1, false)
    }
}

/// The best-effort writer of route 0, which puts each sample in an RTPS message of its own.
pub struct Publisher {
    prefix: GuidPrefix,
    writer: Writer<()>,
    /// Whether it writes the mutable type, which needs a buffer of 400 bytes.
    pub(crate) is_mutable: bool,
}

impl Publisher {
    /// A writer of the participant `prefix`.
    pub fn new(prefix: GuidPrefix) -> Self {
        let writer = Writer::new(WriterConfig {
            entity: entity(0, true),
            keyed: false,
            reliability: Reliability::BestEffort,
            heartbeat_period: Duration::MAX,
            history_depth: 0,
            history_bytes: 0,
        });
        Self {
            prefix,
            writer,
            is_mutable: false,
        }
    }

    /// Its name.
    pub fn guid(&self) -> Guid {
        Guid {
            prefix: self.prefix,
            entity: entity(0, true),
        }
    }

    /// Writes the next message into a buffer of at least 256 bytes, and gives its length.
    #[inline]
    pub fn write(&mut self, counter: u32, utc_nanos: i64, buffer: &mut [u8]) -> usize {
        let (header, body) = buffer.split_first_chunk_mut().expect("room for a message");
        write_header(self.prefix, header);
        let sample = &mut body[self.writer.data_offset()..];
        let len = if self.is_mutable {
            sample[..MUTABLE_LEN].copy_from_slice(&message::mutable(counter));
            MUTABLE_LEN
        } else {
            sample[..CDR_LEN].copy_from_slice(&message::cdr(counter));
            CDR_LEN
        };
        let stamp = Time::from_unix_nanos(utc_nanos);
        HEADER_LEN + self.writer.seal(Instant(0), body, len, stamp, None)
    }
}

/// The readers of all routes.
pub(crate) struct Subscriber {
    prefix: GuidPrefix,
    routes: u32,
    route_of: FxHashMap<Guid, u32>,
    /// Empty for best effort, where a reader would only hide duplicates and reordering.
    reliable: Vec<Reader<SocketAddrV4>>,
    replies: Replies,
}

impl Subscriber {
    pub(crate) fn new(prefix: GuidPrefix, routes: u32, reliability: Reliability) -> Self {
        let reader = |route| {
            Reader::new(ReaderConfig {
                entity: entity(route, false),
                reliability,
                reorder_bytes: 1 << 18,
            })
        };
        let reliable = (0..routes).filter(|_| reliability == Reliability::Reliable);
        Self {
            prefix,
            routes,
            route_of: FxHashMap::default(),
            reliable: reliable.map(reader).collect(),
            replies: Replies(prefix, Vec::new()),
        }
    }

    pub(crate) fn add(&mut self, writer: &Match) {
        self.route_of.insert(writer.guid, writer.route);
        if let Some(reader) = self.reliable.get_mut(writer.route as usize) {
            reader.add_writer(now(), writer.guid, writer.locator);
        }
    }

    pub(crate) fn writers(&self) -> usize {
        self.route_of.len()
    }

    /// Gives `arrive` the counter of each sample of a matched writer, or `None` for what is wrong.
    #[inline]
    pub(crate) fn receive(&mut self, datagram: &[u8], mut arrive: impl FnMut(Option<u32>)) {
        let Ok(message) = Message::parse(datagram) else {
            return arrive(None);
        };
        for submessage in message.submessages(self.prefix) {
            let Ok(submessage) = submessage else {
                return arrive(None);
            };
            let (writer, _) = submessage.endpoints();
            let Some(&route) = self.route_of.get(&writer) else {
                continue;
            };
            let mut take = |change: Change<'_>| {
                if let Change::Alive(sample) = change {
                    arrive(message::read_cdr(sample).filter(|it| it % self.routes == route));
                }
            };
            let deliver = |sample: Sample<'_>| take(sample.change);
            match (submessage, self.reliable.get_mut(route as usize)) {
                (Submessage::Data(data), None) => data.change().into_iter().for_each(take),
                (Submessage::Data(data), Some(reader)) => {
                    reader.handle_data(now(), &data, deliver);
                }
                (Submessage::Heartbeat(heartbeat), Some(reader)) => {
                    reader.handle_heartbeat(now(), &heartbeat, &mut self.replies, deliver);
                }
                (Submessage::Gap(gap), Some(reader)) => reader.handle_gap(&gap, deliver),
                _ => {}
            }
        }
    }

    /// The ACKNACKs to send now.
    pub(crate) fn replies(&mut self) -> impl Iterator<Item = (SocketAddrV4, Vec<u8>)> {
        for reader in self
            .reliable
            .iter_mut()
            .filter(|it| it.deadline().is_some())
        {
            reader.poll(now(), &mut self.replies);
        }
        self.replies.1.drain(..)
    }
}

struct Replies(GuidPrefix, Vec<(SocketAddrV4, Vec<u8>)>);

impl Outbox<SocketAddrV4> for Replies {
    fn reserve(&mut self, to: SocketAddrV4, peer: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        self.1.push((to, vec![0; HEADER_LEN + INFO_DST_LEN + len]));
        let (header, rest) = self.1.last_mut()?.1.split_first_chunk_mut()?;
        write_header(self.0, header);
        let (destination, rest) = rest.split_first_chunk_mut()?;
        write_info_dst(peer, destination);
        Some(rest)
    }
}
