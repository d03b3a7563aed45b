//! Headers worked out once for a path, and finished for each frame.

use std::net::SocketAddrV4;
use std::ops::Range;

use zerocopy::{FromBytes, IntoBytes};

use super::checksum::Sum;
use super::parse::IpUdp;
use super::{
    ETHERNET_LEN, ETHERTYPE_IPV4, ETHERTYPE_UADP, ETHERTYPE_VLAN, IP_UDP_LEN, IPV4_PLAIN,
    MULTICAST_TTL, PROTOCOL_UDP, TAG_LEN, UNICAST_TTL, VID_MASK,
};
use crate::MacAddress;

const MAX_LEN: usize = ETHERNET_LEN + TAG_LEN + IP_UDP_LEN;
/// IEEE 802.3's least payload. A tagged frame gets as much, so it stays legal if a bridge untags it.
const MIN_ETHERNET_PAYLOAD: usize = 46;
/// With this flag the identification may be constant (RFC 6864, 4.1).
const DONT_FRAGMENT: u16 = 0x4000;

/// An 802.1Q tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    /// The priority, 0 to 7.
    pub pcp: u8,
    /// The VLAN id, or 0 for a tag that gives only a priority.
    pub vid: u16,
}

/// The Ethernet part of a frame's headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The sender.
    pub source: MacAddress,
    /// The next hop, or the group.
    pub destination: MacAddress,
    /// The tag, if there is one.
    pub tag: Option<Tag>,
}

impl Link {
    pub(super) fn followed_by(self, ethertype: u16, upper: &[u8]) -> Vec<u8> {
        let mut all = [self.destination.0, self.source.0].concat();
        if let Some(Tag { pcp, vid }) = self.tag {
            all.extend(ETHERTYPE_VLAN.to_be_bytes());
            all.extend((u16::from(pcp) << 13 | vid & VID_MASK).to_be_bytes());
        }
        all.extend(ethertype.to_be_bytes());
        all.extend(upper);
        all
    }
}

/// All that goes before a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headers {
    /// Aligned to the end, so that one move of fixed size puts them before any payload.
    bytes: [u8; MAX_LEN],
    len: usize,
    /// The IP and UDP sums with every length still zero.
    sums: Option<(Sum, Sum)>,
}

impl Headers {
    /// Headers for EtherType 0xB62C.
    pub fn ethernet(link: Link) -> Self {
        Self::new(link, ETHERTYPE_UADP, &[], None)
    }

    /// Headers for UDP over IPv4.
    pub fn udp(link: Link, source: SocketAddrV4, destination: SocketAddrV4, dscp: u8) -> Self {
        let header = IpUdp {
            version_and_length: IPV4_PLAIN,
            tos: dscp << 2,
            total_length: 0.into(),
            identification: 0.into(),
            fragment: DONT_FRAGMENT.into(),
            ttl: if destination.ip().is_multicast() {
                MULTICAST_TTL
            } else {
                UNICAST_TTL
            },
            protocol: PROTOCOL_UDP,
            ip_checksum: [0; 2],
            source: source.ip().octets(),
            destination: destination.ip().octets(),
            source_port: source.port().into(),
            destination_port: destination.port().into(),
            udp_length: 0.into(),
            udp_checksum: [0; 2],
        };
        Self::new(
            link,
            ETHERTYPE_IPV4,
            header.as_bytes(),
            Some((header.ip_sum(), header.udp_sum())),
        )
    }

    fn new(link: Link, ethertype: u16, upper: &[u8], sums: Option<(Sum, Sum)>) -> Self {
        let all = link.followed_by(ethertype, upper);
        let mut bytes = [0; MAX_LEN];
        bytes[MAX_LEN - all.len()..].copy_from_slice(&all);
        Self {
            bytes,
            len: all.len(),
            sums,
        }
    }

    /// Where the payload starts in a frame.
    #[inline]
    pub fn payload_offset(&self) -> usize {
        self.len
    }

    /// Finishes a frame whose payload of `len` bytes is at [`Self::payload_offset`], and returns
    /// its length with any padding.
    ///
    /// # Panics
    /// The frame does not fit in `frame`.
    #[inline]
    pub fn finish(&self, frame: &mut [u8], len: usize) -> usize {
        let (head, payload) = frame.split_at_mut(self.len);
        let mut room = [0; MAX_LEN];
        head.copy_from_slice(self.before(&payload[..len], &mut room));
        self.len + self.pad(payload, len)
    }

    /// Puts headers and padding around the payload at `at`, and returns where the frame lies.
    #[inline]
    pub(crate) fn wrap(&self, buffer: &mut [u8], at: usize, len: usize) -> Range<usize> {
        let (head, payload) = buffer.split_at_mut(at);
        let room = head
            .last_chunk_mut()
            .expect("payloads start past the longest headers");
        self.before(&payload[..len], room);
        at - self.len..at + self.pad(payload, len)
    }

    /// Writes the headers of `payload` to the end of `room`, and returns them.
    #[inline]
    pub(crate) fn before<'a>(&self, payload: &[u8], room: &'a mut [u8; MAX_LEN]) -> &'a [u8] {
        *room = self.bytes;
        if let (Some((ip, udp)), Ok((_, header))) = (self.sums, IpUdp::mut_from_suffix(room)) {
            let total_length = u16::try_from(IP_UDP_LEN + payload.len()).unwrap_or(u16::MAX);
            header.total_length = total_length.into();
            header.udp_length = (total_length - 20).into();
            header.ip_checksum = ip.add(&total_length.to_be_bytes()).complement();
            // The length counts twice: in the pseudo-header and in the header.
            let length = header.udp_length.to_bytes();
            header.udp_checksum = match udp.add(&length).add(&length).add(payload).complement() {
                [0, 0] => [0xff; 2],
                checksum => checksum,
            };
        }
        &room[MAX_LEN - self.len..]
    }

    #[inline]
    fn pad(&self, payload: &mut [u8], len: usize) -> usize {
        let least = MIN_ETHERNET_PAYLOAD - if self.sums.is_some() { IP_UDP_LEN } else { 0 };
        if len < least {
            payload[len..least].fill(0);
        }
        len.max(least)
    }
}
