//! From a frame to the payload of UDP, or of the EtherType of UADP. Checksums are not checked, since
//! a capture on the sending host has none yet.

use std::borrow::Cow;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use etherparse::{IpNumber, LaxIpSlice, UdpHeader};
use pcap_file::DataLink;
use taktgate_io::MacAddress;

use super::fragments::Fragments;

pub(crate) const ETHER_TYPE_UADP: u16 = 0xb62c;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN_TAGS: [u16; 3] = [0x8100, 0x88a8, 0x9100];

/// One end of a datagram's way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Address {
    Udp(SocketAddr),
    /// Zeros where a cooked capture does not tell.
    Ethernet(MacAddress),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => address.fmt(f),
            Self::Ethernet(mac) if *mac == MacAddress::default() => f.write_str("?"),
            Self::Ethernet(mac) => mac.fmt(f),
        }
    }
}

/// An 802.1Q tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Vlan {
    pub(crate) id: u16,
    pub(crate) pcp: u16,
}

impl Vlan {
    pub(crate) fn from_tci(tci: u16) -> Self {
        Self {
            id: tci & 0x0fff,
            pcp: tci >> 13,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Datagram<'a> {
    pub(crate) source: Address,
    pub(crate) destination: Address,
    /// The innermost tag.
    pub(crate) vlan: Option<Vlan>,
    pub(crate) payload: Cow<'a, [u8]>,
    /// Whether the capture has only the start of the payload.
    pub(crate) cut: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Unwrapper {
    fragments: Fragments,
}

/// What a link layer says.
#[derive(Default)]
struct Link<'a> {
    source: MacAddress,
    destination: MacAddress,
    ether_type: u16,
    payload: &'a [u8],
}

impl Unwrapper {
    pub(crate) fn supports(link: DataLink) -> bool {
        Link::parse(link, &[0; 20]).is_some()
    }

    /// `None` for other traffic, and for a fragment that does not complete its datagram.
    pub(crate) fn datagram<'a>(
        &mut self,
        link: DataLink,
        frame: &'a [u8],
        now: Duration,
    ) -> Option<Datagram<'a>> {
        let mut link = Link::parse(link, frame)?;
        let mut vlan = None;
        while VLAN_TAGS.contains(&link.ether_type) {
            vlan = Some(Vlan::from_tci(number(link.payload, 0)?));
            link.ether_type = number(link.payload, 2)?;
            link.payload = link.payload.get(4..)?;
        }
        match link.ether_type {
            ETHER_TYPE_UADP => Some(Datagram {
                source: Address::Ethernet(link.source),
                destination: Address::Ethernet(link.destination),
                vlan,
                payload: link.payload.into(),
                cut: false,
            }),
            IPV4 | IPV6 => self.udp(link.payload, vlan, now),
            _ => None,
        }
    }

    /// How many frames were IP fragments.
    pub(crate) fn fragments(&self) -> u64 {
        self.fragments.seen
    }

    pub(crate) fn incomplete(&self) -> u64 {
        self.fragments.incomplete()
    }

    fn udp<'a>(&mut self, ip: &'a [u8], vlan: Option<Vlan>, now: Duration) -> Option<Datagram<'a>> {
        let (packet, _) = LaxIpSlice::from_slice(ip).ok()?;
        let content = packet.payload();
        let udp = match (content.ip_number, content.fragmented) {
            (IpNumber::UDP, true) => Cow::from(self.fragments.push(&packet, now)?),
            (IpNumber::UDP, false) => Cow::from(content.payload),
            _ => return None,
        };
        let (header, rest) = UdpHeader::from_slice(&udp).ok()?;
        let len = usize::from(header.length).checked_sub(UdpHeader::LEN)?;
        let range = UdpHeader::LEN..UdpHeader::LEN + len.min(rest.len());
        Some(Datagram {
            source: Address::Udp((packet.source_addr(), header.source_port).into()),
            destination: Address::Udp((packet.destination_addr(), header.destination_port).into()),
            vlan,
            cut: len > rest.len(),
            payload: match udp {
                Cow::Borrowed(udp) => udp[range].into(),
                Cow::Owned(udp) => udp[range].to_vec().into(),
            },
        })
    }
}

impl<'a> Link<'a> {
    fn parse(link: DataLink, frame: &'a [u8]) -> Option<Self> {
        let mac = |at: usize| Some(MacAddress(*frame.get(at..)?.first_chunk()?));
        let framed = |source, ether_type, len: usize| {
            Some(Self {
                source: mac(source)?,
                ether_type: number(frame, ether_type)?,
                payload: frame.get(len..)?,
                ..Self::default()
            })
        };
        // The packet's own first byte tells the version.
        let ip = |len: usize| {
            Some(Self {
                ether_type: IPV4,
                payload: frame.get(len..)?,
                ..Self::default()
            })
        };
        match link {
            DataLink::ETHERNET => Some(Self {
                destination: mac(0)?,
                ..framed(6, 12, 14)?
            }),
            DataLink::LINUX_SLL => framed(6, 14, 16),
            DataLink::LINUX_SLL2 => framed(12, 0, 20),
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => ip(0),
            DataLink::NULL | DataLink::LOOP => ip(4),
            _ => None,
        }
    }
}

fn number(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}
