//! UDP over IPv6 with no extension header (RFC 8200).

use std::net::{Ipv6Addr, SocketAddrV6};
use std::ops::Range;

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::checksum::Sum;
use super::{
    ETHERNET_LEN, ETHERTYPE_IPV6, ETHERTYPE_VLAN, IP6_UDP_LEN, Link, MULTICAST_TTL, PROTOCOL_UDP,
    TAG_LEN, UDP_LEN, UNICAST_TTL, VID_MASK,
};
use crate::counters::Count;

pub(crate) const MAX_HEADERS6: usize = ETHERNET_LEN + TAG_LEN + IP6_UDP_LEN;
const VERSION: u32 = 6;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Ip6Udp {
    version_class_and_label: U32,
    payload_length: U16,
    next_header: u8,
    hop_limit: u8,
    source: [u8; 16],
    destination: [u8; 16],
    source_port: U16,
    destination_port: U16,
    udp_length: U16,
    udp_checksum: [u8; 2],
}

impl Ip6Udp {
    /// RFC 8200, 8.1.
    fn pseudo_header_sum(&self) -> Sum {
        let [high, low] = self.udp_length.to_bytes();
        Sum::default()
            .add(&self.source)
            .add(&self.destination)
            .add(&[0, PROTOCOL_UDP, high, low])
    }

    fn udp_sum(&self, payload: &[u8]) -> Sum {
        self.pseudo_header_sum()
            .add(&self.as_bytes()[IP6_UDP_LEN - UDP_LEN..])
            .add(payload)
    }
}

/// A datagram's destination, as the XDP filter looks it up: address, then port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key6(pub(crate) [u8; 18]);

impl Key6 {
    pub(crate) fn new(address: Ipv6Addr, port: u16) -> Self {
        let mut bytes = [0; 18];
        bytes[..16].copy_from_slice(&address.octets());
        bytes[16..].copy_from_slice(&port.to_be_bytes());
        Self(bytes)
    }

    /// The key of the same port at `::`.
    pub(crate) fn any_address(mut self) -> Self {
        self.0[..16].fill(0);
        self
    }
}

/// All that goes before a payload. No frame with these is short enough to need padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Headers6 {
    /// Aligned to the end.
    bytes: [u8; MAX_HEADERS6],
    start: u8,
}

impl Headers6 {
    pub(crate) fn new(link: Link, source: SocketAddrV6, to: SocketAddrV6, dscp: u8) -> Self {
        let header = Ip6Udp {
            version_class_and_label: (VERSION << 28 | u32::from(dscp) << 22).into(),
            payload_length: 0.into(),
            next_header: PROTOCOL_UDP,
            hop_limit: if to.ip().is_multicast() {
                MULTICAST_TTL
            } else {
                UNICAST_TTL
            },
            source: source.ip().octets(),
            destination: to.ip().octets(),
            source_port: source.port().into(),
            destination_port: to.port().into(),
            udp_length: 0.into(),
            udp_checksum: [0; 2],
        };
        let all = link.followed_by(ETHERTYPE_IPV6, header.as_bytes());
        let start = MAX_HEADERS6 - all.len();
        let mut bytes = [0; MAX_HEADERS6];
        bytes[start..].copy_from_slice(&all);
        Self {
            bytes,
            start: u8::try_from(start).unwrap_or_default(),
        }
    }

    /// Puts headers before the payload at `at`, and returns where the frame lies. Where they are
    /// longer than `at`, the payload moves up.
    pub(crate) fn wrap(&self, buffer: &mut [u8], at: usize, len: usize) -> Range<usize> {
        let mut room = [0; MAX_HEADERS6];
        let head = self.before(&buffer[at..at + len], &mut room);
        let payload_at = at.max(head.len());
        if payload_at != at {
            buffer.copy_within(at..at + len, payload_at);
        }
        let start = payload_at - head.len();
        buffer[start..payload_at].copy_from_slice(head);
        start..payload_at + len
    }

    /// Writes the headers of `payload` to the end of `room`, and returns them.
    pub(crate) fn before<'a>(&self, payload: &[u8], room: &'a mut [u8; MAX_HEADERS6]) -> &'a [u8] {
        *room = self.bytes;
        if let Ok((_, header)) = Ip6Udp::mut_from_suffix(room) {
            let length = u16::try_from(UDP_LEN + payload.len()).unwrap_or(u16::MAX);
            (header.payload_length, header.udp_length) = (length.into(), length.into());
            header.udp_checksum = match header.udp_sum(payload).complement() {
                [0, 0] => [0xff; 2],
                checksum => checksum,
            };
        }
        &room[self.start.into()..]
    }
}

/// A frame whose headers are sound.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Datagram6<'a> {
    pub(crate) key: Key6,
    pub(crate) source: SocketAddrV6,
    pub(crate) payload: &'a [u8],
}

/// Checks a frame, or says why it is dropped.
pub(crate) fn parse6(frame: &[u8]) -> Result<Datagram6<'_>, Count> {
    let word = |at: usize| {
        let bytes = frame.get(at..).and_then(<[u8]>::first_chunk);
        bytes
            .copied()
            .map(u16::from_be_bytes)
            .ok_or(Count::Truncated)
    };
    let is_priority_tagged = word(12)? == ETHERTYPE_VLAN && word(14)? & VID_MASK == 0;
    let start = ETHERNET_LEN + if is_priority_tagged { TAG_LEN } else { 0 };
    if word(start - 2)? != ETHERTYPE_IPV6 {
        return Err(Count::Malformed);
    }
    let (header, rest) = Ip6Udp::ref_from_prefix(&frame[start..]).map_err(|_| Count::Truncated)?;
    let payload_length = usize::from(header.payload_length.get());
    let udp_length = usize::from(header.udp_length.get());
    if header.version_class_and_label.get() >> 28 != VERSION
        || header.next_header != PROTOCOL_UDP
        || !(UDP_LEN..=payload_length).contains(&udp_length)
    {
        return Err(Count::Malformed);
    }
    if payload_length > UDP_LEN + rest.len() {
        return Err(Count::Truncated);
    }
    let payload = &rest[..udp_length - UDP_LEN];
    // Here a checksum is a must. As with IPv4, over veth it may be only the pseudo-header's part.
    let intact = header.udp_checksum != [0; 2]
        && (header.udp_checksum == header.pseudo_header_sum().fold()
            || header.udp_sum(payload).verifies());
    if !intact {
        return Err(Count::BadChecksum);
    }
    Ok(Datagram6 {
        key: Key6::new(header.destination.into(), header.destination_port.get()),
        source: SocketAddrV6::new(header.source.into(), header.source_port.get(), 0, 0),
        payload,
    })
}
