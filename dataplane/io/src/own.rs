//! Telling our own datagrams from those of other programs on this host.
//!
//! The kernel loops broadcasts back, and multicasts too when local peers are to hear them. Each
//! flow sends from a port that no other program holds, so the source gives them away.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddrV4, SocketAddrV6};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// Beyond this many, the host's addresses are not known as ours.
const MAX_ADDRESSES: usize = 256;

/// A bit for each port.
struct Ports([AtomicU64; 1024]);

impl Ports {
    fn set(&self, ports: impl IntoIterator<Item = u16>) {
        let mut bits = [0; 1024];
        for port in ports {
            bits[usize::from(port / 64)] |= 1 << (port % 64);
        }
        for (cell, bits) in self.0.iter().zip(bits) {
            cell.store(bits, Relaxed);
        }
    }

    #[inline]
    fn contains(&self, port: u16) -> bool {
        self.0[usize::from(port / 64)].load(Relaxed) >> (port % 64) & 1 == 1
    }
}

pub(crate) struct OwnSources {
    ports: Ports,
    /// Ended by the first zero. Housekeeping writes them only when they change.
    addresses: [AtomicU32; MAX_ADDRESSES],
    ports6: Ports,
    /// Likewise: the two halves of each address, and the index of its interface.
    addresses6: [[AtomicU64; 3]; MAX_ADDRESSES],
}

impl OwnSources {
    pub(crate) fn new() -> Self {
        Self {
            ports: Ports([const { AtomicU64::new(0) }; _]),
            addresses: [const { AtomicU32::new(0) }; MAX_ADDRESSES],
            ports6: Ports([const { AtomicU64::new(0) }; _]),
            addresses6: [const { [const { AtomicU64::new(0) }; 3] }; MAX_ADDRESSES],
        }
    }

    pub(crate) fn set_ports(
        &self,
        ports: impl IntoIterator<Item = u16>,
        ports6: impl IntoIterator<Item = u16>,
    ) {
        self.ports.set(ports);
        self.ports6.set(ports6);
    }

    pub(crate) fn set_addresses(&self, addresses: impl IntoIterator<Item = Ipv4Addr>) {
        let padded = addresses
            .into_iter()
            .map(Ipv4Addr::to_bits)
            .chain(std::iter::repeat(0));
        for (cell, address) in self.addresses.iter().zip(padded) {
            if cell.load(Relaxed) != address {
                cell.store(address, Relaxed);
            }
        }
    }

    #[inline]
    pub(crate) fn contains(&self, source: SocketAddrV4) -> bool {
        self.ports.contains(source.port()) && self.is_host(*source.ip())
    }

    /// Each address comes with the index of its interface.
    pub(crate) fn set_addresses6(&self, addresses: impl IntoIterator<Item = (Ipv6Addr, u32)>) {
        let entries = addresses.into_iter().map(|(address, interface)| {
            let [high, low] = halves(address);
            [high, low, interface.into()]
        });
        let words = entries.flatten().chain(std::iter::repeat(0));
        for (cell, word) in self.addresses6.as_flattened().iter().zip(words) {
            if cell.load(Relaxed) != word {
                cell.store(word, Relaxed);
            }
        }
    }

    /// The scope id of a link-local `source` is the interface that it was heard on.
    pub(crate) fn contains6(&self, source: SocketAddrV6) -> bool {
        let address = *source.ip();
        // An address such as fe80::1 is set by hand, and on another link it is another host's.
        let is_ambiguous = address.is_unicast_link_local() && address.segments()[4..6] == [0; 2];
        let mut known = self
            .addresses6
            .iter()
            .map(|entry| entry.each_ref().map(|cell| cell.load(Relaxed)))
            .take_while(|&[.., interface]| interface != 0);
        let is_it = |[high, low, interface]: [u64; 3]| {
            [high, low] == halves(address)
                && (!is_ambiguous || interface == u64::from(source.scope_id()))
        };
        self.ports6.contains(source.port()) && (address.is_loopback() || known.any(is_it))
    }

    fn is_host(&self, address: Ipv4Addr) -> bool {
        let mut known = self
            .addresses
            .iter()
            .map(|cell| cell.load(Relaxed))
            .take_while(|&bits| bits != 0);
        address.is_loopback()
            || address.is_unspecified()
            || known.any(|bits| bits == address.to_bits())
    }
}

fn halves(address: Ipv6Addr) -> [u64; 2] {
    zerocopy::transmute!(address.octets())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_ours_by_port_and_address_together() {
        let own = OwnSources::new();
        own.set_ports([4840], [4841]);
        own.set_addresses([Ipv4Addr::new(10, 0, 0, 1)]);
        let is_ours = |source: &str| own.contains(source.parse().unwrap());
        assert!(is_ours("10.0.0.1:4840") && is_ours("127.0.0.1:4840"));
        assert!(!is_ours("10.0.0.2:4840") && !is_ours("10.0.0.1:4841"));
        own.set_addresses([]);
        assert!(!is_ours("10.0.0.1:4840"));
    }

    #[test]
    fn a_link_local_address_that_was_set_by_hand_is_ours_only_on_its_link() {
        let own = OwnSources::new();
        own.set_ports([4841], [4840]);
        let addresses = ["fd00::1", "fe80::1", "fe80::200:5eff:fe00:1"];
        own.set_addresses6(addresses.map(|address| (address.parse().unwrap(), 2)));
        let is_ours = |source: &str| own.contains6(source.parse().unwrap());
        assert!(is_ours("[fd00::1]:4840") && is_ours("[::1]:4840"));
        assert!(!is_ours("[fd00::2]:4840") && !is_ours("[fd00::1]:4841"));
        assert!(is_ours("[fe80::1%2]:4840") && !is_ours("[fe80::1%3]:4840"));
        assert!(is_ours("[fe80::200:5eff:fe00:1%3]:4840"));
    }
}
