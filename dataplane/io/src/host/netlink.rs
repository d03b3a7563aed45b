//! Links, addresses, routes, neighbours and queueing disciplines, by rtnetlink.

use std::io::{self, Read};
use std::net::IpAddr;
use std::time::Duration;

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{
    InfoData, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp,
};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType,
};
use netlink_packet_route::tc::TcMessage;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use socket2::{Domain, Socket, Type};

use super::InterfaceInfo;
use crate::MacAddress;

/// In a route's flags: this host takes delivery too.
const RTCF_LOCAL: u32 = 0x8000_0000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RouteKind {
    Local,
    Unicast,
    Multicast,
    Broadcast,
}

/// What the kernel would do with a datagram.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    pub(crate) kind: RouteKind,
    pub(crate) interface: u32,
    pub(crate) source: Option<IpAddr>,
    pub(crate) next_hop: IpAddr,
    pub(crate) mtu: Option<u32>,
    /// For an IPv4 group: whether anything on this host has joined it there.
    pub(crate) heard_locally: bool,
}

/// An entry of the neighbour table.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Neighbour {
    pub(crate) mac: Option<MacAddress>,
    /// Whether the kernel is sure of the entry or is checking it already.
    pub(crate) tended: bool,
}

pub(crate) struct Netlink {
    socket: Socket,
    sequence: u32,
    buffer: Vec<u8>,
}

impl Netlink {
    pub(crate) fn open() -> io::Result<Self> {
        let socket = Socket::new(
            Domain::from(libc::AF_NETLINK),
            Type::RAW,
            Some(libc::NETLINK_ROUTE.into()),
        )?;
        socket.set_read_timeout(Some(Duration::from_secs(5)))?;
        Ok(Self {
            socket,
            sequence: 0,
            buffer: vec![0; 64 * 1024],
        })
    }

    pub(crate) fn interfaces(&mut self) -> io::Result<Vec<InterfaceInfo>> {
        let mut interfaces = Vec::new();
        for answer in self.ask(Message::GetLink(LinkMessage::default()), NLM_F_DUMP)? {
            if let Message::NewLink(link) = answer {
                interfaces.push(interface_of(link));
            }
        }
        for answer in self.ask(Message::GetAddress(AddressMessage::default()), NLM_F_DUMP)? {
            if let Message::NewAddress(address) = answer
                && let Some(owner) = interfaces
                    .iter_mut()
                    .find(|link| link.index == address.header.index)
            {
                match usable_address(&address) {
                    Some(IpAddr::V4(address)) => owner.addresses.push(address),
                    Some(IpAddr::V6(address)) => owner.addresses6.push(address),
                    None => {}
                }
            }
        }
        Ok(interfaces)
    }

    /// Those of all interfaces.
    pub(crate) fn qdiscs(&mut self) -> io::Result<Vec<TcMessage>> {
        let answers = self.ask(
            Message::GetQueueDiscipline(TcMessage::default()),
            NLM_F_DUMP,
        )?;
        let qdiscs = answers.into_iter().filter_map(|answer| match answer {
            Message::NewQueueDiscipline(qdisc) => Some(qdisc),
            _ => None,
        });
        Ok(qdiscs.collect())
    }

    /// The route to `destination`, out of `interface` if one is given, or `None` if there is none.
    pub(crate) fn route(&mut self, destination: IpAddr, interface: Option<u32>) -> Option<Route> {
        let mut request = RouteMessage::default();
        request.header.address_family = family_of(destination);
        request.header.destination_prefix_length = if destination.is_ipv6() { 128 } else { 32 };
        request
            .attributes
            .push(RouteAttribute::Destination(destination.into()));
        request
            .attributes
            .extend(interface.map(RouteAttribute::Oif));
        let Message::NewRoute(answer) = self
            .ask(Message::GetRoute(request), NLM_F_ACK)
            .ok()?
            .pop()?
        else {
            return None;
        };
        let mut route = Route {
            kind: match answer.header.kind {
                // Older kernels call a route to an IPv6 group unicast.
                RouteType::Unicast if destination.is_multicast() => RouteKind::Multicast,
                RouteType::Local => RouteKind::Local,
                RouteType::Unicast => RouteKind::Unicast,
                RouteType::Multicast => RouteKind::Multicast,
                RouteType::Broadcast => RouteKind::Broadcast,
                _ => return None,
            },
            interface: 0,
            source: None,
            next_hop: destination,
            mtu: None,
            heard_locally: answer.header.flags.bits() & RTCF_LOCAL != 0,
        };
        for attribute in answer.attributes {
            match attribute {
                RouteAttribute::Oif(index) => route.interface = index,
                RouteAttribute::PrefSource(source) => route.source = ip_of(&source),
                RouteAttribute::Gateway(gateway) => route.next_hop = ip_of(&gateway)?,
                RouteAttribute::Metrics(metrics) => {
                    route.mtu = metrics.iter().find_map(|metric| match metric {
                        RouteMetric::Mtu(mtu) => Some(*mtu),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        Some(route)
    }

    pub(crate) fn neighbour(&mut self, interface: u32, address: IpAddr) -> Neighbour {
        let answers = self.ask(
            Message::GetNeighbour(neighbour_request(interface, address)),
            NLM_F_ACK,
        );
        let Ok(Some(Message::NewNeighbour(entry))) = answers.map(|mut answers| answers.pop())
        else {
            return Neighbour::default();
        };
        Neighbour {
            // The kernel gives the address only while it would use it itself.
            mac: entry
                .attributes
                .iter()
                .find_map(|attribute| match attribute {
                    NeighbourAttribute::LinkLayerAddress(bytes) => mac_of(bytes),
                    _ => None,
                }),
            tended: !matches!(
                entry.header.state,
                NeighbourState::None | NeighbourState::Stale | NeighbourState::Failed
            ),
        }
    }

    /// Makes the kernel resolve or confirm a neighbour, as a send of its own would.
    /// It needs `CAP_NET_ADMIN`, and would take the permanence from a permanent entry.
    pub(crate) fn solicit(&mut self, interface: u32, address: IpAddr) -> io::Result<()> {
        let mut request = neighbour_request(interface, address);
        request.header.flags = NeighbourFlags::Use;
        self.ask(Message::NewNeighbour(request), NLM_F_CREATE | NLM_F_ACK)
            .map(drop)
    }

    /// `flags` must ask for a dump or an acknowledgement, since that is what ends the answer.
    fn ask(&mut self, request: Message, flags: u16) -> io::Result<Vec<Message>> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut request = NetlinkMessage::from(request);
        request.header.flags = NLM_F_REQUEST | flags;
        request.header.sequence_number = self.sequence;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.socket.send(&bytes)?;

        let mut answers = Vec::new();
        loop {
            let len = match (&self.socket).read(&mut self.buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                outcome => outcome?,
            };
            let mut rest = &self.buffer[..len];
            while let Some(length) = rest.first_chunk() {
                let parsed = NetlinkMessage::<Message>::deserialize(rest);
                let step = (u32::from_ne_bytes(*length) as usize)
                    .next_multiple_of(4)
                    .max(4);
                rest = rest.get(step..).unwrap_or_default();
                // One exotic link that cannot be parsed must not hide the others.
                let Ok(answer) = parsed else { continue };
                if answer.header.sequence_number != self.sequence {
                    continue;
                }
                match answer.payload {
                    NetlinkPayload::InnerMessage(message) => answers.push(message),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }
}

fn neighbour_request(interface: u32, address: IpAddr) -> NeighbourMessage {
    let mut request = NeighbourMessage::default();
    request.header.family = family_of(address);
    request.header.ifindex = interface;
    request
        .attributes
        .push(NeighbourAttribute::Destination(match address {
            IpAddr::V4(address) => NeighbourAddress::Inet(address),
            IpAddr::V6(address) => NeighbourAddress::Inet6(address),
        }));
    request
}

fn family_of(address: IpAddr) -> AddressFamily {
    match address {
        IpAddr::V4(_) => AddressFamily::Inet,
        IpAddr::V6(_) => AddressFamily::Inet6,
    }
}

fn ip_of(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

/// Where a message has both, `Address` is the peer's of a point-to-point link.
fn usable_address(message: &AddressMessage) -> Option<IpAddr> {
    let mut found = None;
    for attribute in &message.attributes {
        match *attribute {
            AddressAttribute::Local(local) => found = Some(local),
            AddressAttribute::Address(address) => found = found.or(Some(address)),
            _ => {}
        }
    }
    found.filter(|_| !message.header.flags.contains(AddressHeaderFlags::Tentative))
}

fn mac_of(bytes: &[u8]) -> Option<MacAddress> {
    bytes.try_into().ok().map(MacAddress)
}

fn interface_of(link: LinkMessage) -> InterfaceInfo {
    let flags = link.header.flags;
    let mut interface = InterfaceInfo {
        index: link.header.index,
        up: flags.contains(LinkFlags::Up),
        carrier: flags.contains(LinkFlags::LowerUp),
        loopback: flags.contains(LinkFlags::Loopback),
        multicast: flags.contains(LinkFlags::Multicast),
        ethernet: link.header.link_layer_type == LinkLayerType::Ether,
        ..InterfaceInfo::default()
    };
    for attribute in link.attributes {
        match attribute {
            LinkAttribute::IfName(name) => interface.name = name,
            LinkAttribute::Address(bytes) => interface.mac = mac_of(&bytes).unwrap_or_default(),
            LinkAttribute::Controller(index) => interface.controller = Some(index),
            LinkAttribute::Mtu(mtu) => interface.mtu = mtu,
            LinkAttribute::LinkInfo(details) => interface.vlan = details.iter().find_map(vlan_of),
            LinkAttribute::Xdp(details) => {
                interface.xdp_program = details.iter().find_map(|detail| match detail {
                    LinkXdp::ProgId(id) => Some(*id),
                    _ => None,
                });
            }
            _ => {}
        }
    }
    interface
}

fn vlan_of(detail: &LinkInfo) -> Option<u16> {
    let LinkInfo::Data(InfoData::Vlan(settings)) = detail else {
        return None;
    };
    settings.iter().find_map(|setting| match setting {
        InfoVlan::Id(id) => Some(*id),
        _ => None,
    })
}
