//! Addresses (Part 14, 7.3.2 and 7.3.3). No name is ever looked up.

use std::net::{Ipv4Addr, Ipv6Addr};

use taktgate_plan::plan::MacAddress;

use super::Text;
use crate::error::{Mistake, quoted};

const DEFAULT_PORT: u16 = 4840;
const MAX_VLAN: u16 = 4094;
const MAX_PCP: u8 = 7;
/// The characters in a MAC address.
const MAC_LEN: usize = 17;

/// The URL of a connection or a writer group.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Address {
    Udp {
        host: Host,
        port: u16,
    },
    Ethernet {
        mac: MacAddress,
        vlan: Option<u16>,
        pcp: Option<u8>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Host {
    Localhost,
    Ip(Ipv4Addr),
}

impl Host {
    /// The address of the one host that this names as a destination, if it names one.
    pub(crate) fn unicast(self) -> Option<Ipv4Addr> {
        match self {
            Self::Localhost => Some(Ipv4Addr::LOCALHOST),
            Self::Ip(ip) if ip.is_multicast() || ip.is_broadcast() || ip.is_unspecified() => None,
            Self::Ip(ip) => Some(ip),
        }
    }
}

impl Text for Address {
    const EXPECTED: &'static str = "a URL, such as \"opc.udp://239.0.0.1:4840\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        const HELP: &str = "write \"opc.udp://ADDRESS[:PORT]\" or \"opc.eth://MAC[:VLAN[.PCP]]\"";
        let Some((scheme, rest)) = text.trim().split_once("://") else {
            return Err(Mistake::new(format!("{} is not a URL", quoted(text)), HELP));
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        match scheme.to_ascii_lowercase().as_str() {
            "opc.udp" => {
                let (host, port) = host_and_port(rest)?;
                let port = port.unwrap_or(DEFAULT_PORT);
                Ok(Self::Udp { host, port })
            }
            "opc.eth" => ethernet(rest),
            "opc.dtls" | "mqtt" | "mqtts" | "amqp" | "amqps" | "wss" => Err(Mistake::unsupported(
                format_args!("the transport {scheme}://"),
                HELP,
            )),
            _ => Err(Mistake::new(
                format!("{} is not a PubSub transport", quoted(scheme)),
                HELP,
            )),
        }
    }
}

fn host_and_port(text: &str) -> Result<(Host, Option<u16>), Mistake> {
    if text.starts_with('[') || text.parse::<Ipv6Addr>().is_ok() {
        return Err(Mistake::unsupported("IPv6", "give an IPv4 address"));
    }
    let (host, port) = match text.split_once(':') {
        Some((host, port)) => (host, Some(port)),
        None => (text, None),
    };
    let host = match host.parse() {
        Ok(ip) => Host::Ip(ip),
        Err(_) if host.eq_ignore_ascii_case("localhost") => Host::Localhost,
        Err(_) if host.contains(char::is_alphabetic) => {
            return Err(Mistake::new(
                format!("the host name {} is not looked up", quoted(host)),
                "give its IPv4 address; the only name allowed is `localhost`",
            ));
        }
        Err(_) => {
            return Err(Mistake::new(
                format!("{} is not an IPv4 address", quoted(host)),
                "write four numbers from 0 to 255 with no leading zeros, as in 239.0.0.1",
            ));
        }
    };
    let port = port.map(|port| part(port, "port", 1, u16::MAX));
    Ok((host, port.transpose()?))
}

fn ethernet(text: &str) -> Result<Address, Mistake> {
    // A MAC address has one length, so colons within it are not mistaken for the VLAN's.
    let parts = text.split_at_checked(MAC_LEN).and_then(|(mac, rest)| {
        let tag = rest.strip_prefix(':');
        (tag.is_some() || rest.is_empty()).then_some((mac.parse().ok()?, tag))
    });
    let Some((mac, tag)) = parts else {
        return Err(Mistake::new(
            format!("{} does not start with a MAC address", quoted(text)),
            "write six pairs of hexadecimal digits, as in \"opc.eth://01-00-5e-00-00-01:100.6\"",
        ));
    };
    let (vlan, pcp) = match tag.and_then(|tag| tag.split_once('.')) {
        Some((vlan, pcp)) => (Some(vlan), Some(pcp)),
        None => (tag, None),
    };
    let vlan = vlan
        .map(|id| part(id, "VLAN id", 0, MAX_VLAN))
        .transpose()?;
    let pcp = pcp.map(|pcp| part(pcp, "PCP", 0, MAX_PCP)).transpose()?;
    Ok(Address::Ethernet { mac, vlan, pcp })
}

fn part<T>(text: &str, what: &str, min: T, max: T) -> Result<T, Mistake>
where
    T: std::str::FromStr + std::fmt::Display + PartialOrd,
{
    match text.parse() {
        Ok(number) if min <= number && number <= max => Ok(number),
        _ => Err(Mistake::new(
            format!("{} is not a {what}", quoted(text)),
            format!("a {what} is a number from {min} to {max}"),
        )),
    }
}

/// A host to which a DDS participant announces itself.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Peer {
    pub(crate) ip: Ipv4Addr,
    pub(crate) port: Option<u16>,
}

impl Text for Peer {
    const EXPECTED: &'static str = "\"IP\" or \"IP:PORT\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let wrong = || {
            Mistake::new(
                format!("{} is not the address of one host", quoted(text)),
                "write \"192.0.2.7\" or \"192.0.2.7:7410\"",
            )
        };
        if text.contains('/') {
            return Err(wrong());
        }
        let (host, port) = host_and_port(text.trim())?;
        let ip = host.unicast().ok_or_else(wrong)?;
        Ok(Self { ip, port })
    }
}

/// An IPv4 multicast address.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct MulticastGroup(pub(crate) Ipv4Addr);

impl Text for MulticastGroup {
    const EXPECTED: &'static str = "a multicast address, such as \"239.255.0.2\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        match host_and_port(text.trim())? {
            (Host::Ip(ip), None) if ip.is_multicast() => Ok(Self(ip)),
            _ => Err(Mistake::new(
                format!("{} is not a multicast address", quoted(text)),
                "give one from 224.0.0.0 to 239.255.255.255, with no port: the domain sets that",
            )),
        }
    }
}
