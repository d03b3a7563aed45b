//! Where the three parties live: in namespaces of their own, or together on loopback.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;

use anyhow::{Context, Result};
use taktgate_lab::{End, Namespace, veth};
use taktgate_rtps::ports;

/// Far from the low ids that systems use, and with ports below the kernel's ephemeral ones.
const DOMAINS: RangeInclusive<u16> = 61..=100;
/// The ports of a domain, counted from its first.
const DOMAIN_PORTS: u16 = 250;

/// The home of the cell or of the application.
pub(crate) struct Host {
    namespace: Option<Namespace>,
    pub(crate) address: Ipv4Addr,
    /// The gateway's interface towards it.
    pub(crate) gateway_interface: &'static str,
}

impl Host {
    const LOOPBACK: Self = Self {
        namespace: None,
        address: Ipv4Addr::LOCALHOST,
        gateway_interface: "lo",
    };

    fn linked_to(
        gateway: &Namespace,
        interface: &'static str,
        subnet: u8,
    ) -> Result<(Self, Ipv4Addr), taktgate_lab::Error> {
        let namespace = Namespace::new()?;
        let [near, address] = [1, 2].map(|host| Ipv4Addr::new(10, 0, subnet, host));
        // Without offload the frames carry finished checksums, as they would from a wire.
        let far = End {
            tx_checksum_offload: false,
            ..End::new(&namespace, "eth0", address, 24)
        };
        veth(End::new(gateway, interface, near, 24), far)?;
        let host = Self {
            namespace: Some(namespace),
            address,
            gateway_interface: interface,
        };
        Ok((host, near))
    }

    /// Sockets that `work` opens and threads that it starts belong to this host.
    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        match &self.namespace {
            Some(namespace) => namespace.run(work)?,
            None => work(),
        }
    }
}

pub(crate) struct Network {
    pub(crate) cell: Host,
    pub(crate) application: Host,
    pub(crate) gateway: Option<Namespace>,
    /// Where the cell sends to.
    pub(crate) gateway_address: SocketAddr,
    pub(crate) domain: u16,
    /// Why there are no namespaces, if there are none.
    pub(crate) refusal: Option<taktgate_lab::Error>,
    /// Keeps other demos off the domain.
    _claim: Option<UdpSocket>,
}

impl Network {
    pub(crate) fn new() -> Result<Self> {
        Self::private().or_else(Self::loopback)
    }

    fn private() -> Result<Self, taktgate_lab::Error> {
        let gateway = Namespace::new()?;
        let (cell, near) = Host::linked_to(&gateway, "cell0", 1)?;
        let (application, _) = Host::linked_to(&gateway, "plant0", 2)?;
        Ok(Self {
            cell,
            application,
            gateway: Some(gateway),
            gateway_address: (near, 4840).into(),
            domain: 0,
            refusal: None,
            _claim: None,
        })
    }

    fn loopback(refusal: taktgate_lab::Error) -> Result<Self> {
        let (domain, port, claim) = (DOMAINS.rev().find_map(claim))
            .with_context(|| format!("none of the DDS domains {DOMAINS:?} is free on this host"))?;
        Ok(Self {
            cell: Host::LOOPBACK,
            application: Host::LOOPBACK,
            gateway: None,
            gateway_address: (Ipv4Addr::LOCALHOST, port).into(),
            domain,
            refusal: Some(refusal),
            _claim: Some(claim),
        })
    }

    /// The gateway's configuration, for a cell that listens at `cell`.
    pub(crate) fn configuration(&self, cell: SocketAddr) -> String {
        let discovery = match self.gateway {
            Some(_) => "",
            None => "multicast = false\ninitial_peers = [\"localhost\"]",
        };
        include_str!("gateway.toml")
            .replace("{port}", &self.gateway_address.port().to_string())
            .replace("{cell_interface}", self.cell.gateway_interface)
            .replace("{cell_address}", &cell.to_string())
            .replace("{domain}", &self.domain.to_string())
            .replace("{plant_interface}", self.application.gateway_interface)
            .replace("{discovery}", discovery)
    }
}

/// Takes a domain none of whose ports is in use on this host, by holding the last of them. The one
/// before that is for the gateway's UADP.
fn claim(domain: u16) -> Option<(u16, u16, UdpSocket)> {
    let bind = |port| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, port)).ok();
    let first = ports::spdp_multicast(domain.into())?;
    let last = first + DOMAIN_PORTS - 1;
    let held = bind(last)?;
    let free = (first..last).all(|port| bind(port).is_some());
    free.then_some((domain, last - 1, held))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_demos_on_loopback_share_no_domain_or_port() {
        let network = || Network::loopback(taktgate_lab::Error::MissingCapability("")).unwrap();
        let (first, second) = (network(), network());
        assert_ne!(first.domain, second.domain);
        assert_ne!(first.gateway_address, second.gateway_address);
    }
}
