//! The kernel sockets of every flow.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use socket2::Socket;

use super::FlowSpec;
use crate::host::InterfaceInfo;
use crate::host::privilege::{self, Capability};
use crate::kernel::{self, Framing, Outlet};
use crate::wire::{AnyKey, Key};
use crate::{Error, Listen, Marking};

/// Loopback has this index in every network namespace.
const LOOPBACK: u32 = 1;

#[derive(Clone)]
pub(super) struct Flow {
    /// False for a place that is free.
    pub(super) listed: bool,
    pub(super) interface: Option<usize>,
    /// With the port that was bound, and the address and VLAN id that frames are seen with.
    pub(super) listen: Listen,
    pub(super) receive: bool,
    pub(super) home: usize,
    /// A port that no other program has, or 0 for Ethernet.
    pub(super) source_port: u16,
    /// The sockets that hold the source port.
    holders: Vec<Arc<Socket>>,
    /// The sockets to read.
    pub(super) inlets: Vec<Arc<Socket>>,
}

impl Flow {
    /// With no socket yet.
    fn new(spec: &FlowSpec) -> Self {
        Self {
            listed: true,
            interface: spec.interface,
            listen: spec.listen,
            receive: spec.receive,
            home: spec.home,
            source_port: 0,
            holders: Vec::new(),
            inlets: Vec::new(),
        }
    }

    pub(super) fn vacant() -> Self {
        let spec = FlowSpec {
            interface: None,
            listen: Listen::Unicast { port: 0 },
            receive: false,
            home: 0,
        };
        Self {
            listed: false,
            ..Self::new(&spec)
        }
    }

    pub(super) fn sockets(&self) -> impl Iterator<Item = &Socket> {
        self.holders.iter().chain(&self.inlets).map(Arc::as_ref)
    }

    /// Its entry in a [`FlowTable`](crate::receiver::FlowTable).
    pub(super) fn key(&self) -> AnyKey {
        match self.listen {
            Listen::Unicast { port } | Listen::Unicast6 { port } => {
                AnyKey::udp(self.any_address(), port)
            }
            Listen::Multicast(group) | Listen::Broadcast(group) => {
                AnyKey::udp(*group.ip(), group.port())
            }
            Listen::Multicast6(group) => AnyKey::udp(*group.ip(), group.port()),
            Listen::Ethernet { mac, vlan } => AnyKey::Short(Key::ethernet(mac, vlan.unwrap_or(0))),
        }
    }

    pub(super) fn framing(&self) -> Framing {
        match self.listen {
            Listen::Ethernet { .. } => Framing::EthernetFrame,
            listen if listen.is_ipv6() => Framing::Udp6Payload,
            _ => Framing::UdpPayload,
        }
    }

    /// The wildcard of its version of IP.
    pub(super) fn any_address(&self) -> IpAddr {
        if self.listen.is_ipv6() {
            Ipv6Addr::UNSPECIFIED.into()
        } else {
            Ipv4Addr::UNSPECIFIED.into()
        }
    }
}

/// The sockets of ours that keep others off `port`.
pub(super) fn holders_of(flows: &[Flow], port: u16) -> Vec<&Socket> {
    flows
        .iter()
        .filter(|flow| flow.source_port == port)
        .flat_map(|flow| &flow.holders)
        .map(Arc::as_ref)
        .collect()
}

/// Opens the flows at the places `new`. Ports are taken before groups are bound, so that a group
/// may share the port of a unicast flow.
pub(super) fn open(
    flows: &mut [Flow],
    (specs, new): (&[FlowSpec], &[usize]),
    interfaces: &[InterfaceInfo],
    own_mark: u32,
) -> Result<(), Error> {
    let interface_of = |index: Option<usize>| index.map(|index| &interfaces[index]);
    for &index in new {
        flows[index] = match interface_of(specs[index].interface) {
            Some(interface) if interface.is_absent() => Flow::new(&specs[index]),
            interface => take_port(&specs[index], interface, flows)?,
        };
    }
    for &index in new {
        let Some(interface) = interface_of(flows[index].interface).filter(|it| !it.is_absent())
        else {
            continue;
        };
        match flows[index].listen {
            Listen::Ethernet { mac, vlan } => {
                let (mac, vlan) = (interface.hears(mac), visible_vlan(interface, vlan)?);
                flows[index].listen = Listen::Ethernet { mac, vlan };
                if flows[index].receive {
                    let socket =
                        kernel::listen_ethernet(interface, mac, vlan.unwrap_or(0), own_mark);
                    flows[index]
                        .inlets
                        .push(Arc::new(socket.map_err(no_packet_socket(interface))?));
                } else {
                    // A missing capability is better found now than at the first path.
                    let outlet = Outlet::Packet {
                        interface: interface.index,
                        mark: None,
                    };
                    outlet
                        .open(Marking::default())
                        .map_err(no_packet_socket(interface))?;
                }
            }
            _ if !flows[index].receive => {}
            Listen::Multicast(group) | Listen::Broadcast(group) => {
                let socket = join(flows, interface, group.into())?;
                flows[index].inlets.push(socket);
            }
            Listen::Multicast6(group) => {
                let socket = join(flows, interface, group.into())?;
                flows[index].inlets.push(socket);
            }
            // Peers on this host may send to loopback in place of the address that we announce.
            // That is a courtesy: if the port is taken there, they can still use that address.
            Listen::Unicast { port } | Listen::Unicast6 { port } => {
                let address = SocketAddr::new(flows[index].any_address(), port);
                let manner = (true, has_groups(flows, port));
                if let Ok((socket, _)) = kernel::bind_exclusive(Some(LOOPBACK), address, manner) {
                    let socket = Arc::new(socket);
                    flows[index].holders.push(socket.clone());
                    flows[index].inlets.push(socket);
                }
            }
        }
    }
    Ok(())
}

fn has_groups(flows: &[Flow], port: u16) -> bool {
    let joined = flows.iter().filter(|flow| !flow.inlets.is_empty());
    (joined.filter_map(|flow| flow.listen.group())).any(|group| group.port() == port)
}

fn join(
    flows: &[Flow],
    interface: &InterfaceInfo,
    group: SocketAddr,
) -> Result<Arc<Socket>, Error> {
    let bind = || kernel::bind_group(interface.index, group);
    kernel::share_port(&holders_of(flows, group.port()), bind)
        .map(Arc::new)
        .map_err(|error| no_udp_socket(error, Some(interface), group))
}

fn take_port(
    spec: &FlowSpec,
    interface: Option<&InterfaceInfo>,
    flows: &[Flow],
) -> Result<Flow, Error> {
    let (listen, receive, mut flow) = (spec.listen, spec.receive, Flow::new(spec));
    let (device, port, is_inlet) = match listen {
        Listen::Ethernet { .. } => return Ok(flow),
        Listen::Unicast { port } | Listen::Unicast6 { port } if receive => {
            (interface.map(|interface| interface.index), port, true)
        }
        _ => (None, 0, false),
    };
    let address = SocketAddr::new(flow.any_address(), port);
    let (socket, port) =
        kernel::bind_exclusive(device, address, (is_inlet, has_groups(flows, port)))
            .map_err(|error| no_udp_socket(error, interface, address))?;
    let socket = Arc::new(socket);
    flow.source_port = port;
    flow.inlets.extend(is_inlet.then(|| socket.clone()));
    flow.holders.push(socket);
    if let Listen::Unicast { port: bound } | Listen::Unicast6 { port: bound } = &mut flow.listen {
        *bound = port;
    }
    Ok(flow)
}

/// The VLAN id that frames have at this interface. A VLAN device adds and removes its own.
pub(super) fn visible_vlan(
    interface: &InterfaceInfo,
    vlan: Option<u16>,
) -> Result<Option<u16>, Error> {
    if !interface.ethernet && !interface.loopback {
        return Err(Error::Invalid(format!(
            "opc.eth needs an Ethernet interface, and {} is none",
            interface.name
        )));
    }
    match (interface.vlan, vlan.filter(|&vid| vid != 0)) {
        (None, vlan) => Ok(vlan),
        (Some(own), Some(vid)) if own != vid => Err(Error::Invalid(format!(
            "{} is VLAN {own}: for VLAN {vid}, name the interface beneath it",
            interface.name
        ))),
        (Some(_), _) => Ok(None),
    }
}

pub(super) fn no_packet_socket(interface: &InterfaceInfo) -> impl FnOnce(io::Error) -> Error {
    move |error| {
        let reason = privilege::explain("opening a packet socket", &error, &[Capability::NetRaw]);
        Error::system(format!("use opc.eth on {}", interface.name))(io::Error::new(
            error.kind(),
            reason,
        ))
    }
}

fn no_udp_socket(
    error: io::Error,
    interface: Option<&InterfaceInfo>,
    address: SocketAddr,
) -> Error {
    let name = interface.map_or("this host", |interface| &interface.name);
    let hint = match error.raw_os_error() {
        Some(libc::EADDRINUSE) => {
            return Error::AddressInUse {
                interface: name.to_owned(),
                port: address.port(),
            };
        }
        Some(libc::EADDRNOTAVAIL) => ", which has no such broadcast address or is down",
        Some(libc::EAFNOSUPPORT) => " with a kernel that has no IPv6",
        Some(libc::EINVAL) if address.is_ipv6() => ", which has no IPv6 (it needs an MTU of 1280)",
        Some(libc::EACCES) => " without CAP_NET_BIND_SERVICE",
        _ => "",
    };
    Error::system(format!("listen to {address} on {name}{hint}"))(error)
}
