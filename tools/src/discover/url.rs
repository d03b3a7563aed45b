//! The address of a connection (Part 14, 7.3.2 and 7.3.3).

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use taktgate_io::{Listen, MacAddress};

use crate::uadp::PORT;

const MAX_VLAN: u16 = 4094;

/// An `opc.udp` or `opc.eth` URL, as a connection listens on it. No name is looked up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Url(pub(super) Listen);

impl Url {
    /// What hears a datagram to `destination`.
    pub(super) fn udp(destination: SocketAddr, is_broadcast: bool) -> Self {
        let port = destination.port();
        Self(match destination {
            SocketAddr::V4(to) if to.ip().is_multicast() => Listen::Multicast(to),
            SocketAddr::V4(to) if to.ip().is_broadcast() || is_broadcast => Listen::Broadcast(to),
            SocketAddr::V4(_) => Listen::Unicast { port },
            SocketAddr::V6(to) if to.ip().is_multicast() => Listen::Multicast6(to),
            SocketAddr::V6(_) => Listen::Unicast6 { port },
        })
    }

    /// VLAN 0 only carries a priority.
    pub(super) fn ethernet(mac: MacAddress, vlan: Option<u16>) -> Self {
        let vlan = vlan.filter(|id| (1..=MAX_VLAN).contains(id));
        Self(Listen::Ethernet { mac, vlan })
    }

    /// Whether it hears the host's own addresses.
    pub(super) fn is_unicast(self) -> bool {
        matches!(self.0, Listen::Unicast { .. } | Listen::Unicast6 { .. })
    }

    /// `addresses` are the host's own. Naming one of those means unicast, and not broadcast.
    pub(super) fn on_host(self, addresses: &[Ipv4Addr]) -> Self {
        match self.0 {
            Listen::Broadcast(to) if addresses.contains(to.ip()) => Self::udp(to.into(), false),
            _ => self,
        }
    }

    fn parse_udp(text: &str) -> Option<Self> {
        let text = text.replacen("localhost", "127.0.0.1", 1);
        let to = text.parse().or_else(|_| format!("{text}:{PORT}").parse());
        let to: SocketAddr = to.ok()?;
        let is_host = |ip: IpAddr| ip.is_loopback() || ip.is_unspecified();
        (to.port() != 0).then(|| Self::udp(to, !is_host(to.ip())))
    }

    fn parse_ethernet(text: &str) -> Option<Self> {
        let (mac, tag) = text.split_at_checked("01-00-5e-00-00-01".len())?;
        let vlan = match tag.strip_prefix(':') {
            None if tag.is_empty() => 0,
            tag => {
                let (id, pcp) = tag?.split_once('.').unwrap_or((tag?, "0"));
                pcp.parse().ok().filter(|pcp: &u8| *pcp < 8)?;
                id.parse().ok().filter(|id| *id <= MAX_VLAN)?
            }
        };
        Some(Self::ethernet(mac.parse().ok()?, Some(vlan)))
    }
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = match text
            .trim()
            .trim_end_matches('/')
            .to_ascii_lowercase()
            .split_once("://")
        {
            Some(("opc.udp", rest)) => Self::parse_udp(rest),
            Some(("opc.eth", rest)) => Self::parse_ethernet(rest),
            _ => None,
        };
        url.ok_or(
            "write it as in opc.udp://239.0.0.1:4840, opc.udp://localhost:4840, \
             opc.udp://[ff02::1:4840]:4840 or opc.eth://01-00-5e-00-00-01:100",
        )
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Listen::Unicast { port } => write!(f, "opc.udp://localhost:{port}"),
            Listen::Unicast6 { port } => write!(f, "opc.udp://[::]:{port}"),
            Listen::Multicast(to) | Listen::Broadcast(to) => write!(f, "opc.udp://{to}"),
            Listen::Multicast6(to) => write!(f, "opc.udp://{to}"),
            Listen::Ethernet { mac, vlan: None } => write!(f, "opc.eth://{mac}"),
            Listen::Ethernet {
                mac,
                vlan: Some(id),
            } => write!(f, "opc.eth://{mac}:{id}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_urls_of_a_configuration() {
        for (text, plain) in [
            ("OPC.UDP://239.0.0.1/", "opc.udp://239.0.0.1:4840"),
            ("opc.udp://localhost:4841", "opc.udp://localhost:4841"),
            ("opc.udp://10.0.0.255", "opc.udp://10.0.0.255:4840"),
            ("opc.udp://[ff02::1:4840]", "opc.udp://[ff02::1:4840]:4840"),
            ("opc.udp://[::]:1", "opc.udp://[::]:1"),
            (
                "opc.eth://01:00:5E:00:00:01:100.6",
                "opc.eth://01-00-5e-00-00-01:100",
            ),
            (
                "opc.eth://01-00-5e-00-00-01:0",
                "opc.eth://01-00-5e-00-00-01",
            ),
        ] {
            assert_eq!(text.parse::<Url>().unwrap().to_string(), plain);
        }
    }

    #[test]
    fn refuses_the_rest() {
        for text in [
            "239.0.0.1",
            "opc.udp://plc",
            "opc.udp://239.0.0.1:0",
            "opc.eth://01-00-5e-00-00-01:4095",
            "opc.eth://01-00-5e-00-00-01:1.8",
            "opc.eth://01-00-5e-00-00-011",
        ] {
            assert!(text.parse::<Url>().is_err(), "{text}");
        }
    }
}
