//! Working out a [`Path`]: which socket, which next hop, which headers.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};
use std::os::fd::RawFd;

use super::launching::Egress;
use super::spec::MAX_VID;
use super::{Flow, Network, State, flows};
use crate::host::{InterfaceInfo, Route, RouteKind};
use crate::kernel::{self, Outlet, Reach};
use crate::path::{Carrier, MAX_PAYLOAD, MAX_PAYLOAD6, UdpTarget};
use crate::wire::{
    self, AnyHeaders, Headers, IP_UDP_LEN, IP6_UDP_LEN, Link, MAX_UDP_PAYLOAD, MAX_UDP6_PAYLOAD,
    Tag,
};
use crate::{Destination, Error, FlowId, MacAddress, Marking, Path};

/// Assumed while no route says better.
const ETHERNET_MTU: u32 = 1500;
/// RFC 863.
const DISCARD_PORT: u16 = 9;

impl Network {
    /// The best way now for `pipeline` to send from `flow` to `destination`.
    ///
    /// Ask again about once a second, and sooner while the path is not settled: that follows
    /// routes and neighbours, and keeps the kernel confirming a neighbour that only we send to.
    /// A destination that cannot be reached yet is no error, and gives an unsettled path.
    pub fn path(
        &self,
        pipeline: usize,
        flow: FlowId,
        destination: Destination,
        mut marking: Marking,
    ) -> Result<Path, Error> {
        let source = self
            .flows
            .get(usize::from(flow.0))
            .ok_or_else(|| invalid(format!("there is no flow {}", flow.0)))?;
        if !source.listed {
            return Err(invalid(format!(
                "sending to {destination:?} pauses while a socket is replaced"
            )));
        }
        let lane = super::lane_of(source.interface);
        let has_xdp = self.lanes[lane].sends_by_xdp.get(pipeline);
        let has_xdp =
            *has_xdp.ok_or_else(|| invalid(format!("there is no pipeline {pipeline}")))?;
        if marking.pcp > Some(7) || marking.dscp > Some(63) {
            return Err(invalid(format!(
                "a PCP is at most 7 and a DSCP at most 63: {marking:?}"
            )));
        }
        let mut state = self.state();
        let interface = source
            .interface
            .map(|index| state.interfaces[index].clone());
        let mut egress = Egress::default();
        if let (Some(index), Some(interface)) = (source.interface, &interface) {
            if interface.is_absent() {
                return Err(invalid(format!("{} is absent or down", interface.name)));
            }
            let queueing = &state.queueing[index];
            egress = Egress::new(&self.shaping[index], queueing, marking, pipeline)
                .map_err(|why| invalid(format!("cannot send on {}: {why}", interface.name)))?;
            if queueing.is_shaped() {
                // Or the kernel would derive one from the DSCP, and pick another queue.
                marking.socket_priority = Some(marking.priority());
            }
        }
        let mut router = Router {
            network: self,
            state: &mut state,
            flow: source,
            pipeline,
            lane,
            has_xdp: has_xdp && egress.may_bypass,
            egress,
            marking,
            source: None,
        };
        let path = match (destination, &interface) {
            (Destination::Udp(to), interface) => router.udp(to.into(), interface.as_ref()),
            (Destination::Udp6(to), interface) => {
                router.udp(scoped(to, interface.as_ref())?, interface.as_ref())
            }
            (Destination::Ethernet { mac, vlan }, Some(interface)) => {
                router.ethernet(mac, vlan, interface)
            }
            (Destination::Ethernet { mac, .. }, None) => {
                Err(invalid(format!("sending to {mac} needs an interface")))
            }
        }?;
        Ok(Path {
            launch_lack: egress.lack(path.launch_time()),
            ..path
        })
    }
}

fn invalid(message: String) -> Error {
    Error::Invalid(message)
}

/// One request for a path.
struct Router<'a> {
    network: &'a Network,
    state: &'a mut State,
    flow: &'a Flow,
    pipeline: usize,
    lane: usize,
    has_xdp: bool,
    egress: Egress,
    marking: Marking,
    /// The address that the route sends from, once that is known.
    source: Option<IpAddr>,
}

impl Router<'_> {
    fn ethernet(
        &self,
        mac: MacAddress,
        vlan: Option<u16>,
        interface: &InterfaceInfo,
    ) -> Result<Path, Error> {
        if vlan > Some(MAX_VID) {
            return Err(invalid(format!("the VLAN id for {mac} is above {MAX_VID}")));
        }
        let tag = self.tag(interface, flows::visible_vlan(interface, vlan)?);
        let packet_socket = self.packet_socket(interface, Some(self.network.outlets.mark()));
        let carrier = Carrier::Frames {
            headers: AnyHeaders::Short(Headers::ethernet(Link {
                source: interface.mac,
                destination: mac,
                tag,
            })),
            // No packet socket sees what AF_XDP sends.
            xdp: self.has_xdp && !self.state.listeners.want_ethernet(interface.index),
            packet_socket: packet_socket.map_err(flows::no_packet_socket(interface))?,
            fragmenter: None,
            echo: None,
        };
        let marks_pcp = tag.is_some() && self.marking.pcp.is_some();
        Ok(Path {
            local: interface.loopback,
            mirrored: self.state.mirrors.serve(interface) && interface.hears(mac) == mac,
            marks_pcp,
            ..self.path(carrier, interface.mtu)
        })
    }

    fn udp(&mut self, to: SocketAddr, interface: Option<&InterfaceInfo>) -> Result<Path, Error> {
        let address = to.ip();
        if self.flow.source_port == 0 {
            return Err(invalid(format!("an Ethernet flow cannot send to {to}")));
        }
        if to.is_ipv6() != self.flow.listen.is_ipv6() {
            return Err(invalid(format!(
                "a flow of one version of IP cannot send to {to}, which is of the other"
            )));
        }
        if to.port() == 0 || address.is_unspecified() {
            return Err(invalid(format!("{to} is no destination")));
        }
        let is_group = address.is_multicast() || address == Ipv4Addr::BROADCAST;
        if is_group && interface.is_none() {
            return Err(invalid(format!("sending to {to} needs an interface")));
        }
        // Any address of this host is reached, whichever interface it belongs to.
        let direct = if is_group {
            None
        } else {
            self.route(to, scope_of(to))
        };
        if direct.is_some_and(|route| route.kind == RouteKind::Local) {
            self.egress.timed = None;
            let mtu = interface.map_or(ETHERNET_MTU, |interface| interface.mtu);
            return Ok(Path {
                local: true,
                ..self.by_kernel(to, None, Reach::Wire, mtu)?
            });
        }
        match interface {
            Some(interface) => self.udp_out_of(interface, to),
            None => self.udp_by_routing_table(to, direct),
        }
    }

    fn route(&mut self, to: SocketAddr, interface: Option<u32>) -> Option<Route> {
        let mut route = self.state.netlink.route(to.ip(), interface)?;
        if let IpAddr::V6(group) = to.ip() {
            route.heard_locally = self.state.listeners.has_joined(route.interface, group);
        }
        self.source = route.source;
        Some(route)
    }

    fn udp_by_routing_table(
        &mut self,
        to: SocketAddr,
        route: Option<Route>,
    ) -> Result<Path, Error> {
        let Some(route) = route else {
            return self.by_kernel(to, None, Reach::Unresolved, ETHERNET_MTU);
        };
        let all = self
            .state
            .netlink
            .interfaces()
            .map_err(Error::system("list the interfaces"))?;
        let egress = all
            .into_iter()
            .find(|interface| interface.index == route.interface)
            .unwrap_or_default();
        let mtu = mtu_of(&egress, &route);
        if !egress.ethernet {
            return self.by_kernel(to, None, Reach::Wire, mtu);
        }
        match self.next_hop(&egress, &route)? {
            Some(mac) => self.udp_to_station(to, &egress, &route, mac, None),
            None => self.by_kernel(to, None, Reach::Unresolved, mtu),
        }
    }

    fn udp_out_of(&mut self, interface: &InterfaceInfo, to: SocketAddr) -> Result<Path, Error> {
        let bound = Some(interface);
        let Some(route) = self.route(to, Some(interface.index)) else {
            if interface.loopback && to.is_ipv6() && to.ip().is_multicast() {
                return Err(invalid(format!(
                    "Linux has no route to {to} on {}: name another interface, or use IPv4",
                    interface.name
                )));
            }
            return self.by_kernel(to, bound, Reach::Unresolved, interface.mtu);
        };
        let mtu = mtu_of(interface, &route);
        let stays_here = matches!(to.ip(), IpAddr::V6(group) if wire::stays_on_host(group));
        if !interface.ethernet || stays_here {
            return Ok(Path {
                local: interface.loopback || stays_here,
                ..self.by_kernel(to, bound, Reach::WireAndHost, mtu)?
            });
        }
        match self.next_hop(interface, &route)? {
            Some(mac) => self.udp_to_station(to, interface, &route, mac, bound),
            None => self.by_kernel(to, bound, Reach::Unresolved, mtu),
        }
    }

    /// We write the headers where that is faster or gives the PCP, and else the kernel does.
    fn udp_to_station(
        &self,
        to: SocketAddr,
        interface: &InterfaceInfo,
        route: &Route,
        mac: MacAddress,
        bound: Option<&InterfaceInfo>,
    ) -> Result<Path, Error> {
        let mtu = mtu_of(interface, route);
        let shared = mac.is_multicast() && self.state.listeners.want_udp(to);
        let by_kernel = || {
            self.by_kernel(
                to,
                bound,
                if shared {
                    Reach::WireAndHost
                } else {
                    Reach::Wire
                },
                mtu,
            )
        };
        let tag = self.tag(interface, None);
        let own_headers = match tag {
            // Nothing keeps a broadcast's local copy off the wire.
            Some(_) => !(shared && route.kind == RouteKind::Broadcast),
            None => self.has_xdp && !shared,
        };
        let Some(source) = route.source.filter(|_| own_headers) else {
            return by_kernel();
        };
        let packet_socket = match self.packet_socket(interface, None) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return by_kernel(),
            outcome => outcome.map_err(Error::system(format!(
                "open a packet socket on {}",
                interface.name
            )))?,
        };
        let link = Link {
            source: interface.mac,
            destination: mac,
            tag,
        };
        let source = SocketAddr::new(source, self.flow.source_port);
        let carrier = Carrier::Frames {
            headers: AnyHeaders::udp(link, source, to, self.marking.dscp.unwrap_or(0)),
            xdp: self.has_xdp,
            packet_socket,
            fragmenter: Some(self.udp_target(to, bound, Reach::Wire)?),
            // The kernel keeps a TTL of 0 off the wire only while the group has a member here.
            echo: (shared && route.heard_locally)
                .then(|| self.udp_target(to, bound, Reach::Host))
                .transpose()?,
        };
        Ok(Path {
            marks_pcp: tag.is_some(),
            ..self.path(carrier, mtu)
        })
    }

    /// The destination address of the frames, once it is known.
    fn next_hop(
        &mut self,
        interface: &InterfaceInfo,
        route: &Route,
    ) -> Result<Option<MacAddress>, Error> {
        match route.kind {
            RouteKind::Multicast => return Ok(Some(wire::group_mac(route.next_hop))),
            RouteKind::Broadcast => return Ok(Some(MacAddress::BROADCAST)),
            RouteKind::Local | RouteKind::Unicast => {}
        }
        let neighbour = self
            .state
            .netlink
            .neighbour(interface.index, route.next_hop);
        if neighbour.tended {
            return Ok(neighbour.mac);
        }
        // The kernel tends only neighbours that it sends to itself. If we may not ask it to, and
        // our frames go round it, an empty datagram has the same effect.
        if self
            .state
            .netlink
            .solicit(interface.index, route.next_hop)
            .is_err()
            && self.marking.pcp.is_some()
            && self.packet_socket(interface, None).is_ok()
        {
            let probe = self.udp_target(
                SocketAddr::new(route.next_hop, DISCARD_PORT),
                Some(interface),
                Reach::Unresolved,
            )?;
            kernel::send_now(probe.socket, Some(&probe.to), [&[], &[]], None);
        }
        Ok(self
            .state
            .netlink
            .neighbour(interface.index, route.next_hop)
            .mac)
    }

    /// A VLAN device writes its own tag, and on loopback a priority alone means nothing.
    fn tag(&self, interface: &InterfaceInfo, vlan: Option<u16>) -> Option<Tag> {
        let for_priority =
            self.marking.pcp.is_some() && interface.vlan.is_none() && !interface.loopback;
        (vlan.is_some() || for_priority).then(|| Tag {
            pcp: self.marking.pcp.unwrap_or(0),
            vid: vlan.unwrap_or(0),
        })
    }

    fn by_kernel(
        &self,
        to: SocketAddr,
        bound: Option<&InterfaceInfo>,
        reach: Reach,
        mtu: u32,
    ) -> Result<Path, Error> {
        let carrier = Carrier::Udp(self.udp_target(to, bound, reach)?);
        Ok(Path {
            settled: reach != Reach::Unresolved,
            ..self.path(carrier, mtu)
        })
    }

    fn udp_target(
        &self,
        to: SocketAddr,
        bound: Option<&InterfaceInfo>,
        reach: Reach,
    ) -> Result<UdpTarget, Error> {
        let port = self.flow.source_port;
        let interface = bound.map(|interface| interface.index);
        let outlet = Outlet::Udp {
            ipv6: to.is_ipv6(),
            interface,
            loopback: bound.is_some_and(|interface| interface.loopback),
            port,
            reach,
        };
        let holders = flows::holders_of(&self.network.flows, port);
        let (socket, port) = self
            .network
            .outlets
            .get(self.key(outlet, self.marking), &holders)
            .map_err(|error| {
                let hint = match self.marking.socket_priority {
                    Some(priority) if error.kind() == io::ErrorKind::PermissionDenied => {
                        format!(" with socket priority {priority}, which needs CAP_NET_ADMIN")
                    }
                    _ => String::new(),
                };
                Error::system(format!("send to {to}{hint}"))(error)
            })?;
        Ok(UdpTarget {
            socket,
            to: to.into(),
            from: SocketAddr::new(self.source.unwrap_or(self.flow.any_address()), port),
        })
    }

    fn packet_socket(&self, interface: &InterfaceInfo, mark: Option<u32>) -> io::Result<RawFd> {
        let outlet = Outlet::Packet {
            interface: interface.index,
            mark,
        };
        let marking = Marking {
            dscp: None,
            ..self.marking
        };
        let found = self.network.outlets.get(self.key(outlet, marking), &[]);
        found.map(|(socket, _)| socket)
    }

    fn key(&self, outlet: Outlet, marking: Marking) -> super::outlets::Key {
        super::outlets::Key {
            pipeline: self.pipeline,
            lane: self.lane,
            outlet,
            marking,
            timed: self.egress.timed.is_some(),
        }
    }

    fn path(&self, carrier: Carrier, mtu: u32) -> Path {
        let mtu = mtu as usize;
        let (headers, buffer, max_datagram) = match carrier {
            Carrier::Frames {
                fragmenter: None, ..
            } => (0, MAX_PAYLOAD, mtu),
            _ if self.flow.listen.is_ipv6() => (IP6_UDP_LEN, MAX_PAYLOAD6, MAX_UDP6_PAYLOAD),
            _ => (IP_UDP_LEN, MAX_PAYLOAD, MAX_UDP_PAYLOAD),
        };
        let frame_payload = mtu.saturating_sub(headers);
        Path {
            network: self.network.outlets.mark(),
            lane: self.lane,
            carrier,
            frame_payload,
            max_payload: frame_payload.min(buffer),
            max_datagram,
            local: false,
            mirrored: false,
            settled: true,
            marks_pcp: false,
            timed: self.egress.timed,
            launch_lack: None,
        }
    }
}

fn mtu_of(interface: &InterfaceInfo, route: &Route) -> u32 {
    route
        .mtu
        .map_or(interface.mtu, |mtu| mtu.min(interface.mtu))
}

/// The address as the kernel needs it: a scope id if it is link-local, and else none.
fn scoped(to: SocketAddrV6, interface: Option<&InterfaceInfo>) -> Result<SocketAddr, Error> {
    let address = *to.ip();
    if address.to_ipv4_mapped().is_some() {
        return Err(invalid(format!("{to} is of IPv4: name it as that")));
    }
    let scope = match interface {
        _ if !address.is_unicast_link_local() => 0,
        Some(interface) => interface.index,
        None if to.scope_id() != 0 => to.scope_id(),
        None => return Err(invalid(format!("sending to {to} needs an interface"))),
    };
    Ok(SocketAddrV6::new(address, to.port(), 0, scope).into())
}

fn scope_of(to: SocketAddr) -> Option<u32> {
    match to {
        SocketAddr::V6(to) if to.scope_id() != 0 => Some(to.scope_id()),
        _ => None,
    }
}
