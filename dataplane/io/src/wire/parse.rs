//! Finding the payload of a received frame.

use std::net::SocketAddrV4;

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::checksum::Sum;
use super::{
    ETHERTYPE_IPV4, ETHERTYPE_UADP, ETHERTYPE_VLAN, FRAGMENT_MASK, IPV4_LEN, IPV4_PLAIN, Key,
    PROTOCOL_UDP, UDP_LEN, VID_MASK,
};
use crate::MacAddress;
use crate::counters::Count;

/// An IPv4 header with no options, and the UDP header after it.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct IpUdp {
    pub(super) version_and_length: u8,
    pub(super) tos: u8,
    pub(super) total_length: U16,
    pub(super) identification: U16,
    pub(super) fragment: U16,
    pub(super) ttl: u8,
    pub(super) protocol: u8,
    pub(super) ip_checksum: [u8; 2],
    pub(super) source: [u8; 4],
    pub(super) destination: [u8; 4],
    pub(super) source_port: U16,
    pub(super) destination_port: U16,
    pub(super) udp_length: U16,
    pub(super) udp_checksum: [u8; 2],
}

impl IpUdp {
    #[inline]
    pub(super) fn ip_sum(&self) -> Sum {
        Sum::default().add(&self.as_bytes()[..IPV4_LEN])
    }

    #[inline]
    fn pseudo_header_sum(&self) -> Sum {
        let [high, low] = self.udp_length.to_bytes();
        Sum::default()
            .add(&self.source)
            .add(&self.destination)
            .add(&[0, PROTOCOL_UDP, high, low])
    }

    /// The UDP sum up to the payload.
    #[inline]
    pub(super) fn udp_sum(&self) -> Sum {
        self.pseudo_header_sum().add(&self.as_bytes()[IPV4_LEN..])
    }
}

/// A frame whose headers are sound.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Datagram<'a> {
    pub(crate) key: Key,
    /// The sender, for UDP.
    pub(crate) source: Option<SocketAddrV4>,
    /// For Ethernet this includes any padding, since nothing gives the length.
    pub(crate) payload: &'a [u8],
}

/// Checks a frame, or says why it is dropped.
#[inline]
pub(crate) fn parse(frame: &[u8]) -> Result<Datagram<'_>, Count> {
    let (&[a, b, c, d, e, f, .., high, low], rest) =
        frame.split_first_chunk::<14>().ok_or(Count::Truncated)?;
    let (ethertype, vid, rest) = match u16::from_be_bytes([high, low]) {
        ETHERTYPE_VLAN => {
            let ([control, inner], rest) =
                <[U16; 2]>::read_from_prefix(rest).map_err(|_| Count::Truncated)?;
            (inner.get(), control.get() & VID_MASK, rest)
        }
        ethertype => (ethertype, 0, rest),
    };
    match ethertype {
        ETHERTYPE_IPV4 if vid == 0 => parse_udp(rest),
        ETHERTYPE_UADP => Ok(Datagram {
            key: Key::ethernet(MacAddress([a, b, c, d, e, f]), vid),
            source: None,
            payload: rest,
        }),
        _ => Err(Count::Malformed),
    }
}

#[inline]
fn parse_udp(packet: &[u8]) -> Result<Datagram<'_>, Count> {
    let (header, rest) = IpUdp::ref_from_prefix(packet).map_err(|_| Count::Truncated)?;
    if header.version_and_length != IPV4_PLAIN
        || header.protocol != PROTOCOL_UDP
        || header.fragment.get() & FRAGMENT_MASK != 0
    {
        return Err(Count::Malformed);
    }
    if !header.ip_sum().verifies() {
        return Err(Count::BadChecksum);
    }
    let total_length = usize::from(header.total_length.get());
    let udp_length = usize::from(header.udp_length.get());
    if total_length > packet.len() {
        return Err(Count::Truncated);
    }
    if udp_length < UDP_LEN || IPV4_LEN + udp_length > total_length {
        return Err(Count::Malformed);
    }
    let payload = &rest[..udp_length - UDP_LEN];
    // Zero means no checksum (RFC 768). A kernel that leaves the sum to the NIC writes only the
    // pseudo-header's part, and over veth no NIC ever finishes it.
    let intact = header.udp_checksum == [0; 2]
        || header.udp_checksum == header.pseudo_header_sum().fold()
        || header.udp_sum().add(payload).verifies();
    if !intact {
        return Err(Count::BadChecksum);
    }
    Ok(Datagram {
        key: Key::udp(SocketAddrV4::new(
            header.destination.into(),
            header.destination_port.get(),
        )),
        source: Some(SocketAddrV4::new(
            header.source.into(),
            header.source_port.get(),
        )),
        payload,
    })
}
