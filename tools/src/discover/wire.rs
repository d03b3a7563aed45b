//! The sockets that hear UADP and send probes. None takes a datagram from another program.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use pcap_file::DataLink;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use taktgate_io::{InterfaceInfo, Listen, MacAddress};

use super::tap::Tap;
use super::{DiscoverError, Url};
use crate::input::frame::{Address, Datagram, ETHER_TYPE_UADP, Unwrapper, Vlan};
use crate::text::join;
use crate::uadp::PORT;

/// Where discovery messages go by default (Part 14, 7.3.2).
pub(super) const DISCOVERY: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(224, 0, 2, 14), PORT);
/// Where most examples and manuals publish.
const CUSTOMARY: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 0, 0, 1), PORT);
/// Asked for; the kernel grants up to `net.core.rmem_max`.
pub(super) const RECEIVE_BUFFER: usize = 4 << 20;
/// The most datagrams taken from one socket in a turn, so that a flood does not stop the clock.
pub(super) const BUDGET: usize = 64;
/// Holds the longest IP packet in a frame.
pub(super) const BUFFER: usize = 66_000;
const MIN_FRAME: usize = 60;

/// How a publisher's messages come.
#[derive(Debug, Clone, Copy)]
pub(super) struct Way {
    pub(super) url: Url,
    pub(super) source: Address,
    pub(super) destination: Address,
    pub(super) vlan: Option<Vlan>,
}

pub(super) struct Wire {
    interface: InterfaceInfo,
    tap: Option<Tap>,
    unwrapper: Unwrapper,
    /// Each with the address that it is bound to. Beside a tap, they only hold memberships, so that
    /// switches that snoop forward those groups.
    sockets: Vec<(UdpSocket, SocketAddr)>,
    /// What probes are sent from, for IPv4 and IPv6. Made when first needed.
    senders: [Option<UdpSocket>; 2],
    buffer: Vec<u8>,
}

impl Wire {
    /// Hears `given`, or else all that it can. Says in `notes` what that is.
    pub(super) fn open(
        interface: &InterfaceInfo,
        given: &[Url],
        notes: &mut Vec<String>,
    ) -> Result<Self, DiscoverError> {
        let name = &interface.name;
        let tap =
            match (interface.ethernet || interface.loopback).then(|| Tap::open(interface.index)) {
                Some(Err(error)) if error.kind() == ErrorKind::PermissionDenied => None,
                tap => (tap.transpose())
                    .map_err(|e| DiscoverError(format!("cannot watch {name}: {e}")))?,
            };
        let mut wire = Self {
            interface: interface.clone(),
            tap,
            unwrapper: Unwrapper::default(),
            sockets: Vec::new(),
            senders: [None, None],
            buffer: vec![0; BUFFER],
        };
        for url in given {
            (wire.listen(*url))
                .map_err(|e| DiscoverError(format!("cannot listen on {url}: {e}")))?;
        }
        let usual = [
            Listen::Multicast(DISCOVERY),
            Listen::Multicast(CUSTOMARY),
            Listen::Unicast { port: PORT },
        ];
        let mut heard = Vec::new();
        // Answers to probes come to the first of these, whatever was given.
        for url in usual
            .map(Url)
            .into_iter()
            .take(if given.is_empty() { 3 } else { 1 })
        {
            match wire.listen(url) {
                Ok(()) => heard.push(url),
                Err(error) => notes.push(format!("cannot listen on {url}: {error}")),
            }
        }
        notes.push(match (given, &wire.tap) {
            ([], Some(_)) => format!("watching {name} for any UADP, over Ethernet or UDP"),
            ([], None) => format!(
                "listening on {name} only to {}; watching for any UADP needs CAP_NET_RAW and an Ethernet interface",
                join(heard, ", ")
            ),
            _ => format!("listening on {name} to {}", join(given, ", ")),
        });
        Ok(wire)
    }

    fn listen(&mut self, url: Url) -> io::Result<()> {
        let index = self.interface.index;
        let addresses: Vec<SocketAddr> = match url.0 {
            Listen::Multicast(group) => vec![group.into()],
            Listen::Multicast6(group) => {
                vec![SocketAddrV6::new(*group.ip(), group.port(), 0, index).into()]
            }
            _ if self.tap.is_some() => return Ok(()),
            Listen::Broadcast(to) => vec![to.into()],
            Listen::Unicast { port } => (self.interface.addresses.iter())
                .map(|ip| (*ip, port).into())
                .collect(),
            Listen::Unicast6 { port } => (self.interface.addresses6.iter())
                .map(|ip| SocketAddrV6::new(*ip, port, 0, index).into())
                .collect(),
            Listen::Ethernet { .. } => {
                return Err(io::Error::other(
                    "that needs CAP_NET_RAW and an Ethernet interface",
                ));
            }
        };
        if addresses.is_empty() {
            return Err(io::Error::other("the interface has no such IP address"));
        }
        for address in addresses {
            // An address without its scope, as a configuration has it.
            let plain = SocketAddr::new(address.ip(), address.port());
            if self.sockets.iter().any(|(_, other)| *other == plain) {
                continue;
            }
            let mut bound = address;
            if self.tap.is_some() {
                bound.set_port(0);
            }
            // Each socket of a group gets a copy. A unicast port that is in use is left alone.
            self.sockets
                .push((udp(&self.interface, bound, !url.is_unicast())?, plain));
        }
        Ok(())
    }

    /// What to wait on.
    pub(super) fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let sockets = self.sockets.iter().map(|(socket, _)| socket);
        match &self.tap {
            Some(tap) => vec![tap.as_fd()],
            None => (sockets.chain(self.senders.iter().flatten()))
                .map(AsFd::as_fd)
                .collect(),
        }
    }

    /// Hands over what is waiting.
    pub(super) fn receive(&mut self, now: Duration, mut handle: impl FnMut(Way, &[u8])) {
        if let Some(tap) = &self.tap {
            for _ in 0..BUDGET {
                let Some(tapped) = tap.receive(&mut self.buffer) else {
                    break;
                };
                // The loopback interface shows each frame going out and coming in.
                if tapped.outgoing && self.interface.loopback {
                    continue;
                }
                let frame = &self.buffer[..tapped.len];
                let datagram = self.unwrapper.datagram(DataLink::ETHERNET, frame, now);
                if let Some(datagram) = datagram.filter(|datagram| !datagram.cut) {
                    let is_broadcast = frame.starts_with(&MacAddress::BROADCAST.0);
                    handle(
                        Way::of(&datagram, tapped.vlan, is_broadcast),
                        &datagram.payload,
                    );
                }
            }
            return;
        }
        let senders = self.senders.iter().flatten();
        let senders = senders.filter_map(|socket| Some((socket, socket.local_addr().ok()?)));
        let sockets = self
            .sockets
            .iter()
            .map(|(socket, address)| (socket, *address));
        for (socket, to) in sockets.chain(senders) {
            let is_ours = |ip| self.interface.addresses.contains(&ip) || ip.is_unspecified();
            let is_broadcast = matches!(to.ip(), IpAddr::V4(ip) if !is_ours(ip));
            for _ in 0..BUDGET {
                let Ok((len, from)) = socket.recv_from(&mut self.buffer) else {
                    break;
                };
                let way = Way {
                    url: Url::udp(to, is_broadcast),
                    source: Address::Udp(from),
                    destination: Address::Udp(to),
                    vlan: None,
                };
                handle(way, &self.buffer[..len]);
            }
        }
    }

    /// Sends `probe` to where a publisher that is heard by `way` may listen.
    pub(super) fn ask(&mut self, way: Way, probe: &[u8]) -> io::Result<()> {
        match (way.source, way.destination) {
            (Address::Ethernet(source), Address::Ethernet(to)) => {
                let mut frame = if to.is_multicast() { to.0 } else { source.0 }.to_vec();
                frame.extend(self.interface.mac.0);
                if let Some(vlan) = way.vlan {
                    frame.extend([0x81, 0x00].into_iter().chain(vlan.id.to_be_bytes()));
                }
                frame.extend(ETHER_TYPE_UADP.to_be_bytes().iter().chain(probe));
                frame.resize(frame.len().max(MIN_FRAME), 0);
                self.tap
                    .as_ref()
                    .map_or(Ok(()), |tap| tap.send(&frame).map(drop))
            }
            (Address::Udp(source), Address::Udp(to)) => {
                let direct = if way.url.is_unicast() { source } else { to };
                let shared = SocketAddr::from(DISCOVERY);
                if to.is_ipv4() && direct != shared {
                    self.send(shared, probe)?;
                }
                self.send(direct, probe)
            }
            _ => Ok(()),
        }
    }

    fn send(&mut self, to: SocketAddr, probe: &[u8]) -> io::Result<()> {
        let any = match to {
            SocketAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
            SocketAddr::V6(_) => IpAddr::from(Ipv6Addr::UNSPECIFIED),
        };
        let socket = match &mut self.senders[usize::from(to.is_ipv6())] {
            Some(socket) => socket,
            empty => empty.insert(udp(&self.interface, (any, 0).into(), false)?),
        };
        socket.send_to(probe, to).map(drop)
    }
}

impl Way {
    fn of(datagram: &Datagram<'_>, outer: Option<Vlan>, is_broadcast: bool) -> Self {
        let vlan = datagram.vlan.or(outer);
        Self {
            url: match datagram.destination {
                Address::Udp(to) => Url::udp(to, is_broadcast),
                Address::Ethernet(mac) => Url::ethernet(mac, vlan.map(|vlan| vlan.id)),
            },
            source: datagram.source,
            destination: datagram.destination,
            vlan,
        }
    }
}

/// A socket that hears and sends on `interface` alone, and has joined `address` if it is a group.
pub(super) fn udp(
    interface: &InterfaceInfo,
    address: SocketAddr,
    shared: bool,
) -> io::Result<UdpSocket> {
    let socket = Socket::new(
        Domain::for_address(address),
        Type::DGRAM.nonblocking(),
        None,
    )?;
    socket.set_reuse_address(shared)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.set_broadcast(true)?;
    socket.bind_device(Some(interface.name.as_bytes()))?;
    socket.bind(&address.into())?;
    match address.ip() {
        IpAddr::V4(group) if group.is_multicast() => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface.index))?;
        }
        IpAddr::V6(group) if group.is_multicast() => {
            socket.join_multicast_v6(&group, interface.index)?
        }
        _ => {}
    }
    Ok(socket.into())
}
