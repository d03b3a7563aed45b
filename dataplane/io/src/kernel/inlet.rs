//! The sockets that flows are heard on.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use crate::counters::{Count, Counters};
use crate::own::OwnSources;
use crate::{FlowId, sys, wire};

/// What a socket gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Framing {
    UdpPayload,
    EthernetFrame,
}

/// A flow's socket, in the hands of the pipeline that reads it.
pub(crate) struct Inlet {
    pub(crate) socket: Arc<Socket>,
    pub(crate) flow: FlowId,
    pub(crate) framing: Framing,
    pub(crate) counters: Arc<Counters>,
    pub(crate) own: Arc<OwnSources>,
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
        bytes: &[u8],
        truncated: bool,
        handle: &mut impl FnMut(FlowId, &[u8]),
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
            (Framing::UdpPayload, _) => Ok(bytes),
        };
        match payload {
            Ok(payload) => {
                self.counters.add(Count::ReceivedKernel, 1);
                handle(self.flow, payload);
            }
            Err(reason) => self.counters.add(reason, 1),
        }
    }
}

/// A UDP socket that never blocks, and hears only groups that it has joined itself.
pub(super) fn udp_socket(interface: Option<u32>) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    socket.set_multicast_all_v4(false)?;
    if let Some(index) = interface {
        socket.bind_device_by_index_v4(NonZeroU32::new(index))?;
    }
    Ok(socket)
}

/// Takes a port for us alone, and says which. A socket that is not to `receive` only holds it.
pub(crate) fn bind_exclusive(
    interface: Option<u32>,
    port: u16,
    receive: bool,
) -> io::Result<(Socket, u16)> {
    let socket = udp_socket(interface)?;
    if receive {
        super::enlarge_receive_buffer(&socket);
    } else {
        socket.set_recv_buffer_size(0)?;
    }
    socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, port).into())?;
    let bound = socket
        .local_addr()?
        .as_socket()
        .ok_or(io::ErrorKind::InvalidData)?;
    Ok((socket, bound.port()))
}

/// Hears one multicast or broadcast address on one interface, beside any other program that does.
pub(crate) fn bind_group(interface: u32, address: SocketAddrV4) -> io::Result<Socket> {
    let socket = udp_socket(Some(interface))?;
    super::enlarge_receive_buffer(&socket);
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    socket.bind(&address.into())?;
    if address.ip().is_multicast() {
        socket.join_multicast_v4_n(address.ip(), &InterfaceIndexOrAddress::Index(interface))?;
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
