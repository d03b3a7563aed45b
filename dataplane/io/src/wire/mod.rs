//! Ethernet, IP and UDP headers, with no I/O. No received bytes can cause a panic here.

mod checksum;
mod family;
mod headers;
mod ipv6;
#[cfg(test)]
mod ipv6_tests;
mod parse;
#[cfg(test)]
mod tests;

use std::net::SocketAddrV4;

pub use family::group_mac;
pub use family::udp_frame;
pub(crate) use family::{AnyHeaders, AnyKey, stays_on_host};
pub use headers::{Headers, Link, Tag};
pub(crate) use ipv6::{Headers6, Key6, MAX_HEADERS6, parse6};
pub(crate) use parse::{Datagram, parse};

use crate::MacAddress;

pub(crate) const ETHERTYPE_IPV4: u16 = 0x0800;
pub(crate) const ETHERTYPE_IPV6: u16 = 0x86dd;
pub(crate) const ETHERTYPE_VLAN: u16 = 0x8100;
/// OPC 10000-14, 7.3.3.
pub(crate) const ETHERTYPE_UADP: u16 = 0xb62c;
pub(crate) const PROTOCOL_UDP: u8 = 17;
/// Version 4, and a header of five words: no options.
pub(crate) const IPV4_PLAIN: u8 = 0x45;
/// The more-fragments flag and the fragment offset.
pub(crate) const FRAGMENT_MASK: u16 = 0x3fff;
pub(crate) const VID_MASK: u16 = 0x0fff;

pub(crate) const ETHERNET_LEN: usize = 14;
pub(crate) const TAG_LEN: usize = 4;
const IPV4_LEN: usize = 20;
const UDP_LEN: usize = 8;
pub(crate) const IP_UDP_LEN: usize = IPV4_LEN + UDP_LEN;
pub(crate) const MAX_UDP_PAYLOAD: usize = 65_535 - IP_UDP_LEN;
pub(crate) const IP6_UDP_LEN: usize = 40 + UDP_LEN;
pub(crate) const MAX_UDP6_PAYLOAD: usize = 65_535 - UDP_LEN;

/// Multicast stays on the link, as it does by the kernel's default.
pub(crate) const MULTICAST_TTL: u8 = 1;
const UNICAST_TTL: u8 = 64;

/// A frame's destination, as the XDP filter looks it up.
///
/// UDP is address, port and `ff ff`; Ethernet is address and VLAN id, which is never that large.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(u64);

impl Key {
    #[inline]
    pub(crate) fn udp(destination: SocketAddrV4) -> Self {
        let ([a, b, c, d], [e, f]) = (destination.ip().octets(), destination.port().to_be_bytes());
        Self(u64::from_ne_bytes([a, b, c, d, e, f, 0xff, 0xff]))
    }

    #[inline]
    pub(crate) fn ethernet(mac: MacAddress, vid: u16) -> Self {
        let ([a, b, c, d, e, f], [g, h]) = (mac.0, (vid & VID_MASK).to_be_bytes());
        Self(u64::from_ne_bytes([a, b, c, d, e, f, g, h]))
    }

    /// The key of the same UDP port at 0.0.0.0.
    #[inline]
    pub(crate) fn any_address(self) -> Self {
        Self(self.0 & u64::from_ne_bytes([0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff]))
    }

    pub(crate) fn bytes(self) -> [u8; 8] {
        self.0.to_ne_bytes()
    }
}
