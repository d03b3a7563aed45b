use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::thread;
use std::time::{Duration, Instant};
use std::{fs, io};

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkFlags, LinkInfo, LinkMessage,
};

use crate::error::{Doing, Error};
use crate::namespace::Namespace;
use crate::netlink::Netlink;

/// The kernel reports a carrier within a second.
const CARRIER_TIMEOUT: Duration = Duration::from_secs(10);

/// One end of a veth pair. Change the defaults with `End { queues: 2, ..End::new(..) }`.
#[derive(Clone, Copy, Debug)]
pub struct End<'a> {
    /// Where the interface is made.
    pub ns: &'a Namespace,
    /// The interface's name, of at most 15 bytes.
    pub name: &'a str,
    /// Its address.
    pub address: Ipv4Addr,
    /// The length of its network's prefix.
    pub prefix: u8,
    /// An IPv6 address in a /64, usable at once: there is no duplicate address detection. With it
    /// the end also gets [`End::link_local`], and `lo` gets `::1`. Default: no IPv6.
    pub address6: Option<Ipv6Addr>,
    /// The number of receive queues, and of transmit queues. Native XDP needs at least as many
    /// on its end as the other has. Default: 1.
    pub queues: u32,
    /// Default: 1500.
    pub mtu: u32,
    /// With offload, the kernel's default, UDP sent from this end arrives with an unfinished
    /// checksum, which AF_XDP and captures see.
    pub tx_checksum_offload: bool,
}

impl<'a> End<'a> {
    /// An end with the defaults.
    pub fn new(ns: &'a Namespace, name: &'a str, address: Ipv4Addr, prefix: u8) -> Self {
        Self {
            ns,
            name,
            address,
            prefix,
            address6: None,
            queues: 1,
            mtu: 1500,
            tx_checksum_offload: true,
        }
    }

    /// The interface's MAC address: `02:00` and then its IPv4 address.
    pub fn mac(&self) -> [u8; 6] {
        let [a, b, c, d] = self.address.octets();
        [0x02, 0x00, a, b, c, d]
    }

    /// Its link-local address if it has IPv6: `fe80::` and then its IPv4 address.
    pub fn link_local(&self) -> Ipv6Addr {
        Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(self.address.to_bits()))
    }

    fn describe(&self) -> LinkMessage {
        let mut link = LinkMessage::default();
        link.attributes = vec![
            LinkAttribute::IfName(self.name.into()),
            LinkAttribute::NetNsFd(self.ns.as_fd().as_raw_fd()),
            LinkAttribute::Address(self.mac().into()),
            LinkAttribute::Mtu(self.mtu),
            LinkAttribute::NumRxQueues(self.queues),
            LinkAttribute::NumTxQueues(self.queues),
        ];
        link
    }

    fn configure(&self, netlink: &Netlink) -> io::Result<()> {
        if !self.tx_checksum_offload {
            disable_tx_checksum_offload(self.name)?;
        }
        let index = netlink.link(self.name)?.header.index;
        netlink.add_address(index, self.address, self.prefix)?;
        netlink.set_up(self.name)?;
        netlink.add_default_route(index)
    }

    /// It comes after the carrier, so that the routes are there when it returns.
    fn configure_ipv6(&self, netlink: &Netlink) -> io::Result<()> {
        let Some(address) = self.address6 else {
            return Ok(());
        };
        let settings = [
            (self.name, "addr_gen_mode", "1"),
            (self.name, "accept_ra", "0"),
            (self.name, "accept_dad", "0"),
            (self.name, "disable_ipv6", "0"),
            ("lo", "disable_ipv6", "0"),
        ];
        for (interface, key, value) in settings {
            fs::write(format!("/proc/sys/net/ipv6/conf/{interface}/{key}"), value)?;
        }
        let index = netlink.link(self.name)?.header.index;
        for address in [self.link_local(), address] {
            netlink.add_address6(index, address)?;
        }
        // The kernel finishes an address on a work queue, and only then takes datagrams for it.
        for address in [self.link_local(), address, Ipv6Addr::LOCALHOST] {
            let scope = address.is_unicast_link_local().then_some(index);
            await_that(|| Ok(netlink.is_local(address, scope)))?;
        }
        Ok(())
    }

    fn await_carrier(&self, netlink: &Netlink) -> io::Result<()> {
        await_that(|| Ok((netlink.link(self.name)?.header.flags).contains(LinkFlags::Running)))
    }

    fn inside(
        &self,
        action: &str,
        step: impl FnOnce(&Self, &Netlink) -> io::Result<()> + Send,
    ) -> Result<(), Error> {
        self.ns
            .run(|| step(self, &Netlink::open()?))?
            .doing(format!("{action} {}", self.name))
    }
}

/// Joins two namespaces with a veth pair, and returns once it carries frames.
///
/// Each end gets its address and a default route for IPv4, which also serves multicast. Of several links
/// in a namespace, the oldest is preferred. The pair goes away with either namespace.
pub fn veth(a: End<'_>, b: End<'_>) -> Result<(), Error> {
    let mut pair = a.describe();
    pair.attributes.push(LinkAttribute::LinkInfo(vec![
        LinkInfo::Kind(InfoKind::Veth),
        LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(b.describe()))),
    ]));
    a.inside("create the veth pair of", |_, netlink| {
        netlink.create(RouteNetlinkMessage::NewLink(pair))
    })?;
    for end in [a, b] {
        end.inside("configure", End::configure)?;
    }
    for end in [a, b] {
        end.inside("get a carrier on", End::await_carrier)?;
        end.inside("set up IPv6 on", End::configure_ipv6)?;
    }
    Ok(())
}

fn await_that(condition: impl Fn() -> io::Result<bool>) -> io::Result<()> {
    let deadline = Instant::now() + CARRIER_TIMEOUT;
    while !condition()? {
        if Instant::now() > deadline {
            return Err(io::ErrorKind::TimedOut.into());
        }
        thread::sleep(Duration::from_millis(2));
    }
    Ok(())
}

#[allow(unsafe_code)]
fn disable_tx_checksum_offload(name: &str) -> io::Result<()> {
    const ETHTOOL_STXCSUM: u32 = 0x17;

    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    // A `struct ethtool_value`: the command and its argument.
    let mut value = [ETHTOOL_STXCSUM, 0];
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: value.as_mut_ptr().cast(),
        },
    };
    for (slot, byte) in request.ifr_name.iter_mut().zip(name.bytes()) {
        *slot = libc::c_char::from_ne_bytes([byte]);
    }
    // SAFETY: `request` and the value that it points to have the layout that the command expects,
    // and outlive the call.
    match unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
