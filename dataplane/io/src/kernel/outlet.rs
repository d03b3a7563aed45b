//! The sockets that are sent from.
//!
//! Each has one marking for good, so a send needs no control message and no `setsockopt`.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use socket2::Socket;

use super::inlet::udp_socket;
use super::packet::{self, packet_socket};
use crate::{Marking, sys};

/// A socket bound to a group that it has not joined hears nothing, and still sends from an address
/// that the route picks. That lets it share a flow's port without taking the flow's datagrams.
/// This group is never assigned (RFC 1112, 4).
const NO_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 0);
/// Nor is this one (RFC 4291, 2.7.1).
const NO_GROUP6: Ipv6Addr = Ipv6Addr::new(0xff0e, 0, 0, 0, 0, 0, 0, 0);

/// The highest `SO_PRIORITY` that needs no capability.
const UNPRIVILEGED_PRIORITY: u32 = 6;

/// Whom a UDP socket's datagrams reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reach {
    /// Other hosts.
    Wire,
    /// Other hosts, and members of the group on this one.
    WireAndHost,
    /// Members of the group on this host alone.
    Host,
    /// Hosts whose MAC address is unknown. Datagrams for them wait in the send buffer, where they
    /// must not crowd out those for the living.
    Unresolved,
}

/// All that makes one sending socket differ from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Outlet {
    Udp {
        ipv6: bool,
        interface: Option<u32>,
        loopback: bool,
        port: u16,
        reach: Reach,
    },
    /// With a mark, our own packet sockets ignore its frames.
    Packet { interface: u32, mark: Option<u32> },
}

impl Outlet {
    pub(crate) fn open(self, marking: Marking) -> io::Result<Socket> {
        let socket = match self {
            Self::Udp {
                ipv6,
                interface,
                loopback,
                port,
                reach,
            } => {
                let socket = udp_socket(ipv6, interface)?;
                let class = u32::from(marking.dscp.unwrap_or(0)) << 2;
                let loops = matches!(reach, Reach::WireAndHost | Reach::Host);
                let hops = if reach == Reach::Host {
                    0
                } else {
                    crate::wire::MULTICAST_TTL.into()
                };
                let no_group: IpAddr = if ipv6 {
                    socket.set_tclass_v6(class)?;
                    socket.set_multicast_loop_v6(loops)?;
                    socket.set_multicast_hops_v6(hops)?;
                    NO_GROUP6.into()
                } else {
                    socket.set_broadcast(true)?;
                    socket.set_tos_v4(class)?;
                    socket.set_multicast_loop_v4(loops)?;
                    socket.set_multicast_ttl_v4(hops)?;
                    if loopback {
                        // The kernel would not choose an address of host scope for a group.
                        socket.set_multicast_if_v4(&Ipv4Addr::LOCALHOST)?;
                    }
                    NO_GROUP.into()
                };
                socket.set_reuse_address(true)?;
                match socket.bind(&SocketAddr::new(no_group, port).into()) {
                    // Another program has the port on another interface. Any port will do to send.
                    Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                        socket.set_reuse_address(false)?;
                        socket.bind(&SocketAddr::new(no_group, 0).into())?;
                    }
                    outcome => outcome?,
                }
                socket
            }
            Self::Packet { interface, mark } => {
                let socket = packet_socket()?;
                if let Some(mark) = mark {
                    socket.set_mark(mark)?;
                }
                packet::bind(&socket, interface, 0)?;
                socket
            }
        };
        super::enlarge_send_buffer(&socket);
        // This comes last, because setting the type of service sets the priority too.
        let prioritise = |priority: u32| {
            sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_PRIORITY, &priority)
        };
        match (marking.socket_priority, marking.pcp) {
            (Some(priority), _) => prioritise(priority)?,
            (None, Some(pcp)) => {
                prioritise(pcp.into()).or_else(|_| prioritise(UNPRIVILEGED_PRIORITY))?
            }
            (None, None) => {}
        }
        Ok(socket)
    }
}
