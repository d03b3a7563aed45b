//! The kernel sockets of DDS discovery.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::num::NonZeroU32;

use socket2::{Domain, Socket, Type};
use taktgate_rtps::{GuidPrefix, ParticipantConfig, ports};

use crate::link::Failure;
use crate::plan;

/// With the default port mapping, a higher participant id would reach into the next domain.
const PARTICIPANT_IDS: u32 = 120;
/// Room for the announcements of a large peer, as far as `net.core.rmem_max` allows.
const RECEIVE_BUFFER: usize = 4 << 20;

/// A participant's sockets for discovery. Holding them is what claims its ports.
pub struct DiscoverySockets {
    /// All is sent from this one.
    unicast: Option<UdpSocket>,
    multicast: Option<UdpSocket>,
    pub(super) locator: SocketAddrV4,
    /// The well-known port for user data that goes with the participant id.
    pub(crate) data_port: u16,
}

impl DiscoverySockets {
    /// Those of a participant that lives in the control plane.
    pub(crate) const NONE: Self = Self {
        unicast: None,
        multicast: None,
        locator: SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0),
        data_port: 0,
    };

    /// Takes the lowest participant id whose two ports are free.
    pub fn open(settings: &plan::Participant, address: Ipv4Addr) -> Result<Self, Failure> {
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
            let unicast = match bind(locator, None).and_then(|socket| probe().map(|_| socket)) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => continue,
                bound => bound?,
            };
            unicast.set_multicast_if_v4(&address)?;
            let group = ports::spdp_multicast(domain).filter(|_| settings.multicast);
            return Ok(Self {
                unicast: Some(unicast.into()),
                multicast: group.map(|port| join(port, address)).transpose()?,
                locator,
                data_port,
            });
        }
        Err(io::Error::other(
            "the ports of every participant id are in use",
        ))
    }

    /// The settings of the participant that has these sockets.
    pub fn config(&self, settings: &plan::Participant, prefix: GuidPrefix) -> ParticipantConfig {
        ParticipantConfig {
            prefix,
            domain: settings.domain.into(),
            name: format!("taktgate/{}", settings.name),
            metatraffic_unicast: self.locator,
            default_unicast: self.data_locator(),
            multicast: self.multicast.is_some(),
            initial_peers: settings.initial_peers.clone(),
            lease: settings.lease_duration,
        }
    }

    /// An ordinary socket for user data, at the port that goes with these.
    pub fn open_data(&self) -> io::Result<UdpSocket> {
        let socket = bind(self.data_locator(), None)?;
        socket.set_multicast_if_v4(self.locator.ip())?;
        Ok(socket.into())
    }

    /// Those on which announcements arrive. None of them blocks.
    pub fn all(&self) -> impl Iterator<Item = &UdpSocket> {
        self.unicast.iter().chain(&self.multicast)
    }

    /// Discovery repeats what it needs to, so a datagram that cannot leave is only lost.
    pub fn send(&self, datagram: &[u8], to: SocketAddrV4) {
        if let Some(Err(error)) = self.unicast.as_ref().map(|it| it.send_to(datagram, to)) {
            tracing::debug!(
                "DDS discovery cannot send from {} to {to}: {error}",
                self.locator
            );
        }
    }

    fn data_locator(&self) -> SocketAddrV4 {
        SocketAddrV4::new(*self.locator.ip(), self.data_port)
    }
}

fn join(port: u16, interface: Ipv4Addr) -> io::Result<UdpSocket> {
    // Sockets that share a port and name no device form one group, and the kernel may then give a
    // datagram to a member that has joined on another interface.
    let all = taktgate_io::interfaces()?;
    let device = all.iter().find(|it| it.addresses.contains(&interface));
    let device = device.and_then(|it| NonZeroU32::new(it.index));
    let socket = bind(SocketAddrV4::new(ports::MULTICAST_GROUP, port), device)?;
    // Otherwise it would also hear the group on interfaces where another program has joined it.
    socket.set_multicast_all_v4(false)?;
    socket.join_multicast_v4(&ports::MULTICAST_GROUP, &interface)?;
    Ok(socket.into())
}

/// The port of a group is shared, and no other.
fn bind(address: SocketAddrV4, device: Option<NonZeroU32>) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    let shared = address.ip().is_multicast();
    if device.is_some() {
        socket.bind_device_by_index_v4(device)?;
    }
    socket.set_reuse_address(shared)?;
    socket.set_reuse_port(shared)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.bind(&address.into())?;
    Ok(socket)
}
