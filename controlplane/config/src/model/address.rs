//! Addresses (Part 14, 7.3.2 and 7.3.3). No name is ever looked up.

use std::net::{Ipv4Addr, Ipv6Addr};

use taktgate_plan::plan::{Destination, Listen, MacAddress};

use super::Text;
use crate::error::{Mistake, is_control, quoted};

const DEFAULT_PORT: u16 = 4840;
const MAX_VLAN: u16 = 4094;
const MAX_PCP: u8 = 7;
/// The characters in a MAC address.
const MAC_LEN: usize = 17;
/// The longest URL, in bytes.
const MAX_URL: usize = 4_096;

/// The URL of a connection or a writer group.
#[derive(Debug, Clone, PartialEq)]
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
    Remote(Remote),
}

/// A URL that the control plane connects to.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Remote {
    pub(crate) scheme: Scheme,
    pub(crate) url: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Scheme {
    Mqtt,
    Mqtts,
    Amqp,
    Amqps,
    Wss,
    Dtls,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Host {
    Localhost,
    Ip(Ipv4Addr),
    Ip6(Ipv6Addr),
}

impl Host {
    /// The IPv4 address of the one host that this names as a destination, if it names one.
    pub(crate) fn unicast(self) -> Option<Ipv4Addr> {
        match self {
            Self::Localhost => Some(Ipv4Addr::LOCALHOST),
            Self::Ip(ip) if ip.is_multicast() || ip.is_broadcast() || ip.is_unspecified() => None,
            Self::Ip(ip) => Some(ip),
            Self::Ip6(_) => None,
        }
    }

    /// The same for IPv6.
    pub(crate) fn unicast6(self) -> Option<Ipv6Addr> {
        match self {
            Self::Localhost => Some(Ipv6Addr::LOCALHOST),
            Self::Ip6(ip) if !ip.is_multicast() && !ip.is_unspecified() => Some(ip),
            Self::Ip6(_) | Self::Ip(_) => None,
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
        let remote = |scheme| remote(scheme, text.trim(), rest);
        match scheme.to_ascii_lowercase().as_str() {
            "opc.udp" => {
                let (host, port) = host_and_port(rest)?;
                let port = port.unwrap_or(DEFAULT_PORT);
                Ok(Self::Udp { host, port })
            }
            "opc.eth" => ethernet(rest),
            "opc.dtls" => remote(Scheme::Dtls),
            "mqtt" => remote(Scheme::Mqtt),
            "mqtts" => remote(Scheme::Mqtts),
            "amqp" => remote(Scheme::Amqp),
            "amqps" => remote(Scheme::Amqps),
            "wss" => remote(Scheme::Wss),
            _ => Err(Mistake::new(
                format!("{} is not a PubSub transport", quoted(scheme)),
                HELP,
            )),
        }
    }
}

/// `rest` is what follows the scheme in `url`.
fn remote(scheme: Scheme, url: &str, rest: &str) -> Result<Address, Mistake> {
    let authority = rest.split('/').next().unwrap_or_default();
    if authority.contains('@') {
        let help = "give the login in keys of its own, with the password in a `password_file`";
        return Err(Mistake::new("an address cannot hold a login", help));
    }
    let is_odd = |c: char| c.is_whitespace() || is_control(c);
    if authority.is_empty() || url.len() > MAX_URL || url.contains(is_odd) {
        let cause = format!("{} is not a URL", quoted(url));
        return Err(Mistake::new(cause, "write SCHEME://HOST[:PORT]"));
    }
    let url = url.to_owned();
    Ok(Address::Remote(Remote { scheme, url }))
}

fn host_and_port(text: &str) -> Result<(Host, Option<u16>), Mistake> {
    if text.starts_with('[') || text.matches(':').count() > 1 {
        return ipv6(text);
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
                "give its IP address; the only name allowed is `localhost`",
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

fn ipv6(text: &str) -> Result<(Host, Option<u16>), Mistake> {
    let wrong = || {
        Mistake::new(
            format!("{} is not an IPv6 address in brackets", quoted(text)),
            "write it as in \"opc.udp://[ff02::1:4840]:4840\"",
        )
    };
    let parts = text.strip_prefix('[').and_then(|rest| rest.split_once(']'));
    let (ip, rest) = parts.ok_or_else(wrong)?;
    if ip.contains('%') {
        return Err(Mistake::new(
            format!("{} has a zone", quoted(ip)),
            "remove it from the `%` on, and give the connection an `interface`",
        ));
    }
    let ip: Ipv6Addr = ip.parse().map_err(|_| wrong())?;
    if let Some(mapped) = ip.to_ipv4_mapped() {
        let cause = format!("{ip} stands for an IPv4 address");
        return Err(Mistake::new(cause, format!("write {mapped}")));
    }
    let port = match rest.strip_prefix(':') {
        Some(port) => Some(part(port, "port", 1, u16::MAX)?),
        None if rest.is_empty() => None,
        None => return Err(wrong()),
    };
    Ok((Host::Ip6(ip), port))
}

fn dds_host_and_port(text: &str) -> Result<(Host, Option<u16>), Mistake> {
    match host_and_port(text) {
        Ok((Host::Ip6(_), _)) => {}
        _ if text.parse::<Ipv6Addr>().is_ok() => {}
        other => return other,
    }
    Err(Mistake::unsupported("IPv6 for DDS", "give an IPv4 address"))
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

pub(crate) fn listen_url(listen: Listen) -> String {
    match listen {
        Listen::Unicast { port } => format!("opc.udp://localhost:{port}"),
        Listen::Unicast6 { port } => format!("opc.udp://[::]:{port}"),
        Listen::Multicast(address) | Listen::Broadcast(address) => format!("opc.udp://{address}"),
        Listen::Multicast6(address) => format!("opc.udp://{address}"),
        Listen::Ethernet { mac, vlan } => destination_url(Destination::Ethernet { mac, vlan }),
    }
}

pub(crate) fn destination_url(destination: Destination) -> String {
    match destination {
        Destination::Udp(address) => format!("opc.udp://{address}"),
        Destination::Udp6(address) => format!("opc.udp://{address}"),
        Destination::Ethernet { mac, vlan: None } => format!("opc.eth://{mac}"),
        Destination::Ethernet {
            mac,
            vlan: Some(id),
        } => format!("opc.eth://{mac}:{id}"),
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
        let (host, port) = dds_host_and_port(text.trim())?;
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
        match dds_host_and_port(text.trim())? {
            (Host::Ip(ip), None) if ip.is_multicast() => Ok(Self(ip)),
            _ => Err(Mistake::new(
                format!("{} is not a multicast address", quoted(text)),
                "give one from 224.0.0.0 to 239.255.255.255, with no port: the domain sets that",
            )),
        }
    }
}
