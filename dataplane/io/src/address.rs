//! The words in which a caller says what to hear, where to send, and how.

use std::fmt;
use std::net::{SocketAddr, SocketAddrV4, SocketAddrV6};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A way of moving frames between the kernel and a pipeline, fastest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Backend {
    /// AF_XDP sockets, past the kernel's network stack.
    AfXdp,
    /// Kernel sockets, driven through io_uring.
    IoUring,
    /// Kernel sockets, driven by `recvmmsg` and `sendmmsg`.
    Socket,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AfXdp => "af_xdp",
            Self::IoUring => "io_uring",
            Self::Socket => "socket",
        })
    }
}

/// An IEEE 802 address. It is shown with hyphens, as in an `opc.eth` URL.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MacAddress(pub [u8; 6]);

impl MacAddress {
    /// The address of every station.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// Whether this names a group of stations. The broadcast address does.
    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}-{b:02x}-{c:02x}-{d:02x}-{e:02x}-{f:02x}")
    }
}

impl fmt::Debug for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The text is not a MAC address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a MAC address is six pairs of hexadecimal digits, such as 01-00-5e-00-00-01")]
pub struct ParseMacError;

impl FromStr for MacAddress {
    type Err = ParseMacError;

    fn from_str(text: &str) -> Result<Self, ParseMacError> {
        let mut pairs = text.split(if text.contains(':') { ':' } else { '-' });
        let mut octets = [0; 6];
        for octet in &mut octets {
            *octet = pairs
                .next()
                .filter(|pair| pair.len() == 2 && pair.bytes().all(|b| b.is_ascii_hexdigit()))
                .and_then(|pair| u8::from_str_radix(pair, 16).ok())
                .ok_or(ParseMacError)?;
        }
        match pairs.next() {
            None => Ok(Self(octets)),
            Some(_) => Err(ParseMacError),
        }
    }
}

/// The priority that sent frames carry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Marking {
    /// The 802.1Q priority code point, 0 to 7.
    pub pcp: Option<u8>,
    /// The IP differentiated services code point, 0 to 63.
    pub dscp: Option<u8>,
    /// `SO_PRIORITY`, for frames that the kernel sends. The default is the PCP.
    pub socket_priority: Option<u32>,
    /// The NIC's queue for this priority, from 0. The queueing discipline picks it by the socket
    /// priority, so such frames leave through the kernel.
    pub queue: Option<u16>,
}

impl Marking {
    /// The `SO_PRIORITY` by which a queueing discipline classifies the frames.
    pub fn priority(self) -> u32 {
        self.socket_priority
            .or(self.pcp.map(u32::from))
            .unwrap_or(0)
    }

    /// Orders markings by urgency: by PCP, or with none by socket priority, and then by DSCP.
    pub fn rank(self) -> u16 {
        let class = self.pcp.map_or(self.priority(), u32::from).min(0xff) as u16;
        class << 8 | u16::from(self.dscp.unwrap_or(0))
    }
}

/// What a flow hears. A UDP flow hears and sends one version of IP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Listen {
    /// UDP sent to an address of this host.
    Unicast {
        /// The port, or 0 for any free one.
        port: u16,
    },
    /// UDP sent to a group.
    Multicast(SocketAddrV4),
    /// UDP sent to a broadcast address.
    Broadcast(SocketAddrV4),
    /// Frames of EtherType 0xB62C.
    Ethernet {
        /// A group address. Any other stands for the interface's own.
        mac: MacAddress,
        /// The VLAN id. 0 is the same as none.
        vlan: Option<u16>,
    },
    /// UDP sent to an IPv6 address of this host.
    Unicast6 {
        /// The port, or 0 for any free one.
        port: u16,
    },
    /// UDP sent to an IPv6 group. The flow's interface stands in for the scope id.
    Multicast6(SocketAddrV6),
}

impl Listen {
    /// Whether this is UDP over IPv6.
    pub const fn is_ipv6(self) -> bool {
        matches!(self, Self::Unicast6 { .. } | Self::Multicast6(_))
    }

    /// The multicast or broadcast address, which other programs may listen to as well.
    pub(crate) fn group(self) -> Option<SocketAddr> {
        match self {
            Self::Multicast(group) | Self::Broadcast(group) => Some(group.into()),
            Self::Multicast6(group) => Some(group.into()),
            Self::Unicast { .. } | Self::Unicast6 { .. } | Self::Ethernet { .. } => None,
        }
    }
}

/// Where a datagram goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Destination {
    /// A unicast, multicast or broadcast address, and a port.
    Udp(SocketAddrV4),
    /// A station or group, under EtherType 0xB62C.
    Ethernet {
        /// The destination address.
        mac: MacAddress,
        /// The VLAN id.
        vlan: Option<u16>,
    },
    /// A unicast or multicast IPv6 address, and a port. A link-local address is on the flow's
    /// interface: its scope id counts only if the flow has none.
    Udp6(SocketAddrV6),
}

/// A flow, named by its place in the list that the network was opened with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FlowId(pub u16);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mac_addresses_take_hyphens_or_colons() {
        let mac = MacAddress([1, 0, 0x5e, 0, 0xab, 1]);
        assert_eq!("01-00-5E-00-ab-01".parse(), Ok(mac));
        assert_eq!("01:00:5e:00:AB:01".parse(), Ok(mac));
        assert_eq!(mac.to_string(), "01-00-5e-00-ab-01");
    }

    #[test]
    fn other_text_is_no_mac_address() {
        for text in [
            "",
            "01-00-5e-00-00",
            "01-00-5e-00-00-01-02",
            "01-00:5e-00-00-01",
            "+1-00-5e-00-00-01",
            "1-0-5e-0-0-1",
        ] {
            assert_eq!(text.parse::<MacAddress>(), Err(ParseMacError), "{text}");
        }
    }
}
