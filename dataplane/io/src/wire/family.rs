//! What is the same for IPv4 and IPv6.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::ops::Range;

use super::{Headers, Headers6, Key, Key6, Link, MAX_HEADERS6};
use crate::MacAddress;

/// A destination that the XDP filter can take from the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum AnyKey {
    Short(Key),
    Ipv6(Key6),
}

impl AnyKey {
    pub(crate) fn udp(address: impl Into<IpAddr>, port: u16) -> Self {
        match SocketAddr::new(address.into(), port) {
            SocketAddr::V4(address) => Self::Short(Key::udp(address)),
            SocketAddr::V6(address) => Self::Ipv6(Key6::new(*address.ip(), port)),
        }
    }
}

/// The headers of any frame that we build.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AnyHeaders {
    Short(Headers),
    Ipv6(Headers6),
}

impl AnyHeaders {
    /// If only one address is of IPv6, the other is mapped.
    pub(crate) fn udp(link: Link, source: SocketAddr, to: SocketAddr, dscp: u8) -> Self {
        let widen = |address| match address {
            SocketAddr::V4(old) => SocketAddrV6::new(old.ip().to_ipv6_mapped(), old.port(), 0, 0),
            SocketAddr::V6(address) => address,
        };
        match (source, to) {
            (SocketAddr::V4(source), SocketAddr::V4(to)) => {
                Self::Short(Headers::udp(link, source, to, dscp))
            }
            _ => Self::Ipv6(Headers6::new(link, widen(source), widen(to), dscp)),
        }
    }

    /// Puts headers and padding around the payload at `at`, and returns where the frame lies.
    #[inline]
    pub(crate) fn wrap(&self, buffer: &mut [u8], at: usize, len: usize) -> Range<usize> {
        match self {
            Self::Short(headers) => headers.wrap(buffer, at, len),
            Self::Ipv6(headers) => headers.wrap(buffer, at, len),
        }
    }

    /// Writes the headers of `payload` into `room`, and returns them.
    pub(crate) fn before<'a>(&self, payload: &[u8], room: &'a mut [u8; MAX_HEADERS6]) -> &'a [u8] {
        match self {
            Self::Short(headers) => {
                let room = room.last_chunk_mut().expect("IPv6 has the longest headers");
                headers.before(payload, room)
            }
            Self::Ipv6(headers) => headers.before(payload, room),
        }
    }
}

/// The MAC address of an IP group (RFC 1112, 6.4, and RFC 2464, 7).
pub fn group_mac(group: IpAddr) -> MacAddress {
    MacAddress(match group {
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            [0x01, 0x00, 0x5e, b & 0x7f, c, d]
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            [0x33, 0x33, a, b, c, d]
        }
    })
}

/// Whether a group is interface-local, and so must reach no wire (RFC 4291, 2.7).
pub(crate) fn stays_on_host(group: Ipv6Addr) -> bool {
    group.is_multicast() && group.octets()[1] & 0x0f <= 1
}

/// An Ethernet frame around a UDP datagram that went through a kernel socket, for a capture.
///
/// Addresses, ports, lengths and checksums are true. The MAC addresses are zeros, except that of a
/// group, and the other fields have their defaults. A datagram that IP fragments is one long frame.
pub fn udp_frame(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let destination = match to.ip() {
        IpAddr::V4(address) if address.is_broadcast() => MacAddress::BROADCAST,
        address if address.is_multicast() => group_mac(address),
        _ => MacAddress::default(),
    };
    let link = Link {
        source: MacAddress::default(),
        destination,
        tag: None,
    };
    let headers = AnyHeaders::udp(link, from, to, 0);
    [headers.before(payload, &mut [0; _]), payload].concat()
}
