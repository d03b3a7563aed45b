//! What the host says of its interfaces, routes, neighbours, sockets and our privileges.
//!
//! Nothing here reads sysfs, which may show another network namespace than the thread's.

mod ethtool;
mod listeners;
mod netdev;
mod netlink;
pub(crate) mod privilege;
mod queueing;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

pub(crate) use ethtool::{Channels, channels, strips_vlan_tags};
pub(crate) use listeners::Listeners;
pub(crate) use netdev::has_launch_time;
pub use netdev::xdp_features;
pub(crate) use netlink::{Netlink, Route, RouteKind};
pub(crate) use queueing::Queueing;

use crate::{Error, MacAddress};

/// A network interface, as it was when asked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InterfaceInfo {
    /// Its name.
    pub name: String,
    /// Its index.
    pub index: u32,
    /// Its address, or zeros if it has none of six bytes.
    pub mac: MacAddress,
    /// The longest IP packet that it carries.
    pub mtu: u32,
    /// Whether it is administratively up.
    pub up: bool,
    /// Whether it is up and has a link.
    pub carrier: bool,
    /// Whether it is the loopback interface.
    pub loopback: bool,
    /// Whether it is an Ethernet interface. Loopback and IP tunnels are not.
    pub ethernet: bool,
    /// Whether it is flagged as able to multicast.
    pub multicast: bool,
    /// The VLAN id that the kernel tags with, if it is a VLAN device.
    pub vlan: Option<u16>,
    /// The index of the bridge or bond that it is a port of.
    pub controller: Option<u32>,
    /// The id of its XDP program, if it has one.
    pub xdp_program: Option<u32>,
    /// Its IPv4 addresses, the primary one first.
    pub addresses: Vec<Ipv4Addr>,
    /// Its IPv6 addresses, without those that duplicate address detection has not cleared.
    pub addresses6: Vec<Ipv6Addr>,
}

impl InterfaceInfo {
    /// Stands in for an interface that the host does not have. The kernel counts from 1.
    pub(crate) fn absent(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    pub(crate) fn is_absent(&self) -> bool {
        self.index == 0
    }

    /// The destination address heard by a flow that names `mac`.
    pub(crate) fn hears(&self, mac: MacAddress) -> MacAddress {
        if mac.is_multicast() || self.loopback {
            mac
        } else {
            self.mac
        }
    }
}

/// The interfaces of the calling thread's network namespace.
pub fn interfaces() -> io::Result<Vec<InterfaceInfo>> {
    Netlink::open()?.interfaces()
}

pub(crate) fn find(all: &[InterfaceInfo], name: &str) -> Result<InterfaceInfo, Error> {
    all.iter()
        .find(|interface| interface.name == name)
        .cloned()
        .ok_or_else(|| Error::NoSuchInterface {
            name: name.to_owned(),
            known: all.iter().map(|interface| interface.name.clone()).collect(),
        })
}
