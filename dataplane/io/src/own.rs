//! Telling our own datagrams from those of other programs on this host.
//!
//! The kernel loops broadcasts back, and multicasts too when local peers are to hear them. Each
//! flow sends from a port that no other program holds, so the source gives them away.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Beyond this many, the host's addresses are not known as ours.
const MAX_ADDRESSES: usize = 256;

pub(crate) struct OwnSources {
    /// A bit for each port.
    ports: [u64; 1024],
    /// Ended by the first zero. Housekeeping writes them only when they change.
    addresses: [AtomicU32; MAX_ADDRESSES],
}

impl OwnSources {
    pub(crate) fn new(source_ports: impl IntoIterator<Item = u16>) -> Self {
        let mut ports = [0; 1024];
        for port in source_ports {
            ports[usize::from(port / 64)] |= 1 << (port % 64);
        }
        Self {
            ports,
            addresses: [const { AtomicU32::new(0) }; MAX_ADDRESSES],
        }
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
        let port = source.port();
        self.ports[usize::from(port / 64)] >> (port % 64) & 1 == 1 && self.is_host(*source.ip())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_ours_by_port_and_address_together() {
        let own = OwnSources::new([4840]);
        own.set_addresses([Ipv4Addr::new(10, 0, 0, 1)]);
        let is_ours = |source: &str| own.contains(source.parse().unwrap());
        assert!(is_ours("10.0.0.1:4840") && is_ours("127.0.0.1:4840"));
        assert!(!is_ours("10.0.0.2:4840") && !is_ours("10.0.0.1:4841"));
        own.set_addresses([]);
        assert!(!is_ours("10.0.0.1:4840"));
    }
}
