//! The well-known addresses and ports of a domain (RTPS 2.3, 9.6.1).
//!
//! Each function gives `None` where the result would not fit a UDP port.

use std::net::Ipv4Addr;

/// The group on which participants announce themselves.
pub const MULTICAST_GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 0, 1);

fn port(domain: u32, offset: u64, participant: u32) -> Option<u16> {
    u16::try_from(7400 + 250 * u64::from(domain) + offset + 2 * u64::from(participant)).ok()
}

/// Where discovery traffic for the whole domain goes.
pub fn spdp_multicast(domain: u32) -> Option<u16> {
    port(domain, 0, 0)
}

/// Where user traffic for the whole domain goes.
pub fn user_multicast(domain: u32) -> Option<u16> {
    port(domain, 1, 0)
}

/// Where discovery traffic for the participant with this index on its host goes.
pub fn metatraffic_unicast(domain: u32, participant: u32) -> Option<u16> {
    port(domain, 10, participant)
}

/// Where user traffic for the participant with this index on its host goes.
pub fn user_unicast(domain: u32, participant: u32) -> Option<u16> {
    port(domain, 11, participant)
}
