//! The sockets that flows are heard on.

use std::io;
use std::net::{SocketAddr, SocketAddrV4, SocketAddrV6};
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use crate::capture::Tap;
use crate::counters::{Count, Counters};
use crate::own::OwnSources;
use crate::{Backend, FlowId, Origin, name, sys, wire};

/// What a socket gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Framing {
    UdpPayload,
    Udp6Payload,
    EthernetFrame,
}

/// A flow's socket, in the hands of the pipeline that reads it.
pub(crate) struct Inlet {
    pub(crate) socket: Arc<Socket>,
    pub(crate) flow: FlowId,
    pub(crate) framing: Framing,
    /// That of its interface.
    pub(crate) backend: Backend,
    pub(crate) counters: Arc<Counters>,
    pub(crate) own: Arc<OwnSources>,
    pub(crate) tap: Tap,
}

impl Inlet {
    pub(crate) fn fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// Passes on what the socket gave, unless it is to be dropped. `source` is a socket address.
    #[inline]
    pub(crate) fn deliver(
        &self,
        source: &[u8],
        control: &[u8],
        bytes: &[u8],
        truncated: bool,
        handle: &mut impl FnMut(FlowId, &[u8], Origin<'_>),
    ) {
        let payload = match (self.framing, source) {
            _ if truncated => Err(Count::Oversized),
            (Framing::EthernetFrame, _) => wire::parse(bytes).map(|datagram| datagram.payload),
            (Framing::UdpPayload, &[_, _, high, low, a, b, c, d, ..])
                if self.own.contains(SocketAddrV4::new(
                    [a, b, c, d].into(),
                    u16::from_be_bytes([high, low]),
                )) =>
            {
                return;
            }
            (Framing::Udp6Payload, _) if self.is_own6(source) => return,
            (Framing::UdpPayload | Framing::Udp6Payload, _) => Ok(bytes),
        };
        if self.tap.is_on() {
            match self.framing {
                Framing::EthernetFrame => self.tap.received_frame(bytes, control),
                _ => self.tap.received_datagram(source, control, bytes),
            }
        }
        match payload {
            Ok(payload) => {
                self.counters.add(Count::ReceivedKernel, 1);
                handle(self.flow, payload, Origin(source));
            }
            Err(reason) => self.counters.add(reason, 1),
        }
    }

    fn is_own6(&self, source: &[u8]) -> bool {
        matches!(name::parse(source), Some(SocketAddr::V6(source)) if self.own.contains6(source))
    }
}

/// A UDP socket for one version of IP that never blocks, and hears only groups that it has joined
/// itself.
pub(super) fn udp_socket(ipv6: bool, interface: Option<u32>) -> io::Result<Socket> {
    let domain = if ipv6 { Domain::IPV6 } else { Domain::IPV4 };
    let socket = Socket::new(domain, Type::DGRAM.nonblocking(), None)?;
    if ipv6 {
        socket.set_only_v6(true)?;
        socket.set_multicast_all_v6(false)?;
    } else {
        socket.set_multicast_all_v4(false)?;
    }
    // The option is the same for both versions.
    if let Some(index) = interface {
        socket.bind_device_by_index_v4(NonZeroU32::new(index))?;
    }
    Ok(socket)
}

/// Takes a port for us alone, and says which. A socket that is not to `receive` only holds it.
/// With `beside_groups`, sockets of [`bind_group`] are on the port already.
pub(crate) fn bind_exclusive(
    interface: Option<u32>,
    address: SocketAddr,
    (receive, beside_groups): (bool, bool),
) -> io::Result<(Socket, u16)> {
    let socket = udp_socket(address.is_ipv6(), interface)?;
    if receive {
        super::enlarge_receive_buffer(&socket);
    } else {
        socket.set_recv_buffer_size(0)?;
    }
    socket.set_reuse_address(beside_groups)?;
    socket.bind(&address.into())?;
    socket.set_reuse_address(false)?;
    let bound = socket
        .local_addr()?
        .as_socket()
        .ok_or(io::ErrorKind::InvalidData)?;
    Ok((socket, bound.port()))
}

/// Hears one multicast or broadcast address on one interface, beside any other program that does.
pub(crate) fn bind_group(interface: u32, address: SocketAddr) -> io::Result<Socket> {
    let socket = udp_socket(address.is_ipv6(), Some(interface))?;
    super::enlarge_receive_buffer(&socket);
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    match address {
        SocketAddr::V4(group) => {
            socket.bind(&group.into())?;
            if group.ip().is_multicast() {
                socket
                    .join_multicast_v4_n(group.ip(), &InterfaceIndexOrAddress::Index(interface))?;
            }
        }
        SocketAddr::V6(group) => {
            socket.bind(&SocketAddrV6::new(*group.ip(), group.port(), 0, interface).into())?;
            socket.join_multicast_v6(group.ip(), interface)?;
        }
    }
    Ok(socket)
}

/// Lets `bind` put another socket of ours on a port that `holders` keep from everyone else.
pub(crate) fn share_port<T>(
    holders: &[&Socket],
    bind: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    let allow = |reuse| {
        holders
            .iter()
            .try_for_each(|holder| holder.set_reuse_address(reuse))
    };
    let bound = allow(true).and_then(|()| bind());
    allow(false).and(bound)
}

/// Datagrams that the kernel dropped at this socket, nearly always for want of room.
pub(crate) fn overflows(socket: &Socket) -> u64 {
    let memory = sys::option::<[u32; 9]>(socket, libc::SOL_SOCKET, libc::SO_MEMINFO);
    memory.map_or(0, |[.., drops]| drops.into())
}
