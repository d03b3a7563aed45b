//! Other programs on this host that want to hear what we hear.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::wire::ETHERTYPE_UADP;

/// The sockets of the calling thread's network namespace, other than ours.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Listeners {
    udp: HashSet<(IpAddr, u16)>,
    /// The IPv6 groups that any socket has joined, ours included, each with its interface.
    groups6: HashSet<(u32, Ipv6Addr)>,
    /// Interfaces with a packet socket for EtherType 0xB62C, where 0 stands for all.
    ethernet: HashSet<u32>,
}

impl Listeners {
    /// `ours` holds inode numbers. A table that cannot be read counts as empty.
    pub(crate) fn scan(ours: &HashSet<u64>) -> Self {
        let read = |table| {
            std::fs::read_to_string(format!("/proc/thread-self/net/{table}")).unwrap_or_default()
        };
        Self {
            groups6: read("igmp6").lines().filter_map(membership).collect(),
            ..Self::parse(&[read("udp"), read("udp6")].concat(), &read("packet"), ours)
        }
    }

    fn parse(udp: &str, packet: &str, ours: &HashSet<u64>) -> Self {
        Self {
            udp: udp
                .lines()
                .filter_map(|line| udp_listener(line, ours))
                .collect(),
            groups6: HashSet::new(),
            ethernet: packet.lines().filter_map(ethernet_listener).collect(),
        }
    }

    /// A socket that is bound to `::` may take IPv4 too.
    pub(crate) fn want_udp(&self, destination: SocketAddr) -> bool {
        let is_bound = |address: IpAddr| self.udp.contains(&(address, destination.port()));
        is_bound(destination.ip())
            || is_bound(Ipv6Addr::UNSPECIFIED.into())
            || (destination.is_ipv4() && is_bound(Ipv4Addr::UNSPECIFIED.into()))
    }

    pub(crate) fn has_joined(&self, interface: u32, group: Ipv6Addr) -> bool {
        self.groups6.contains(&(interface, group))
    }

    pub(crate) fn want_ethernet(&self, interface: u32) -> bool {
        self.ethernet.contains(&interface) || self.ethernet.contains(&0)
    }
}

/// An address is printed as 32-bit words in the host's byte order.
fn udp_listener(line: &str, ours: &HashSet<u64>) -> Option<(IpAddr, u16)> {
    let mut columns = line.split_ascii_whitespace();
    let (address, port) = columns.nth(1)?.split_once(':')?;
    let inode = columns.nth(7)?.parse().ok()?;
    let printed = u128::from_str_radix(address, 16).ok()?.to_be_bytes();
    let words: [[u8; 4]; 4] = zerocopy::transmute!(printed);
    let octets: [u8; 16] = zerocopy::transmute!(words.map(u32::from_be_bytes));
    let address = match (address.len(), octets) {
        (8, [.., a, b, c, d]) => IpAddr::from([a, b, c, d]),
        _ => IpAddr::from(octets).to_canonical(),
    };
    let port = u16::from_str_radix(port, 16).ok()?;
    (!ours.contains(&inode)).then_some((address, port))
}

fn membership(line: &str) -> Option<(u32, Ipv6Addr)> {
    let mut columns = line.split_ascii_whitespace();
    let interface = columns.next()?.parse().ok()?;
    let group = u128::from_str_radix(columns.nth(1)?, 16).ok()?;
    Some((interface, group.into()))
}

/// Our own packet sockets are bound to every EtherType or to none, so they never match.
fn ethernet_listener(line: &str) -> Option<u32> {
    let mut columns = line.split_ascii_whitespace();
    let protocol = u16::from_str_radix(columns.nth(3)?, 16).ok()?;
    columns
        .next()?
        .parse()
        .ok()
        .filter(|_| protocol == ETHERTYPE_UADP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_endian = "little")]
    fn finds_foreign_sockets_by_group_or_wildcard() {
        let udp = "  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode\n\
            1: 010000EF:12E8 00000000:0000 07 00000000:00000000 00:00000000 00000000 0 0 71 2 0 0\n\
            2: 020000EF:12E8 00000000:0000 07 00000000:00000000 00:00000000 00000000 0 0 72 2 0 0\n\
            3: 00000000:1CE8 00000000:0000 07 00000000:00000000 00:00000000 00000000 0 0 73 2 0 0\n\
            4: 000002FF000000000000000001000000:12E8 0:0000 07 0:0 00:0 0 0 0 74 2 0 0\n";
        let packet = "sk RefCnt Type Proto Iface R Rmem User Inode\n\
            0 3 3 b62c 4 1 0 0 80\n\
            0 3 3 0003 5 1 0 0 81\n";
        let listeners = Listeners::parse(udp, packet, &HashSet::from([72]));
        let wanted = |address: &str| listeners.want_udp(address.parse().unwrap());
        assert!(wanted("239.0.0.1:4840") && wanted("239.255.0.1:7400"));
        assert!(!wanted("239.0.0.2:4840") && !wanted("239.0.0.1:4841"));
        assert!(wanted("[ff02::1]:4840") && !wanted("[ff02::2]:4840") && !wanted("[ff02::1]:7400"));
        assert!(listeners.want_ethernet(4) && !listeners.want_ethernet(5));
    }
}
