//! The kernel sockets of DDS discovery.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

use socket2::{Domain, Socket, Type};
use taktgate_rtps::ports;

use crate::link::Failure;
use crate::plan;

/// With the default port mapping, a higher participant id would reach into the next domain.
const PARTICIPANT_IDS: u32 = 120;
/// Room for the announcements of a large peer, as far as `net.core.rmem_max` allows.
const RECEIVE_BUFFER: usize = 4 << 20;

pub(crate) struct DiscoverySockets {
    /// All is sent from this one.
    pub(super) unicast: UdpSocket,
    pub(super) multicast: Option<UdpSocket>,
    pub(super) locator: SocketAddrV4,
    /// The well-known port for user data that goes with the participant id.
    pub(crate) data_port: u16,
}

impl DiscoverySockets {
    /// Takes the lowest participant id whose two ports are free.
    pub(crate) fn open(settings: &plan::Participant, address: Ipv4Addr) -> Result<Self, Failure> {
        Self::claim(settings, address).map_err(|error| {
            let (name, domain) = (&settings.name, settings.domain);
            Failure::host(format!(
                "dds {name:?} cannot join domain {domain} at {address}: {error}"
            ))
        })
    }

    fn claim(settings: &plan::Participant, address: Ipv4Addr) -> io::Result<Self> {
        let domain = settings.domain.into();
        let ports =
            |id| ports::metatraffic_unicast(domain, id).zip(ports::user_unicast(domain, id));
        for (port, data_port) in (0..PARTICIPANT_IDS).map_while(ports) {
            let locator = SocketAddrV4::new(address, port);
            let probe = || UdpSocket::bind((Ipv4Addr::UNSPECIFIED, data_port));
            let unicast = match bind(locator, false).and_then(|socket| probe().map(|_| socket)) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => continue,
                bound => bound?,
            };
            unicast.set_multicast_if_v4(&address)?;
            let group = ports::spdp_multicast(domain).filter(|_| settings.multicast);
            return Ok(Self {
                unicast: unicast.into(),
                multicast: group.map(|port| join(port, address)).transpose()?,
                locator,
                data_port,
            });
        }
        Err(io::Error::other(
            "the ports of every participant id are in use",
        ))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &UdpSocket> {
        std::iter::once(&self.unicast).chain(&self.multicast)
    }
}

fn join(port: u16, interface: Ipv4Addr) -> io::Result<UdpSocket> {
    let socket = bind(SocketAddrV4::new(ports::MULTICAST_GROUP, port), true)?;
    // Otherwise it would also hear the group on interfaces where another program has joined it.
    socket.set_multicast_all_v4(false)?;
    socket.join_multicast_v4(&ports::MULTICAST_GROUP, &interface)?;
    Ok(socket.into())
}

fn bind(address: SocketAddrV4, shared: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(shared)?;
    socket.set_reuse_port(shared)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.bind(&address.into())?;
    Ok(socket)
}
