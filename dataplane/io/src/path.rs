//! How one pipeline reaches one destination.

use std::net::SocketAddr;
use std::os::fd::RawFd;

use crate::LaunchTime;
use crate::launch::Timed;
use crate::memory::CHUNK;
use crate::name::Name;
use crate::wire::{AnyHeaders, MAX_HEADERS6};

/// Where a payload starts in its buffer: on a cache line, with room before it for any headers
/// but those of tagged IPv6.
pub(crate) const PAYLOAD_AT: usize = 64;
pub(crate) const MAX_PAYLOAD: usize = CHUNK - PAYLOAD_AT;
pub(crate) const MAX_PAYLOAD6: usize = CHUNK - MAX_HEADERS6;

/// A UDP socket, and where it sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UdpTarget {
    pub(crate) socket: RawFd,
    pub(crate) to: Name,
    /// What the kernel will write as the source, for a capture.
    pub(crate) from: SocketAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Carrier {
    /// The kernel writes the headers.
    Udp(UdpTarget),
    /// We write the headers.
    Frames {
        headers: AnyHeaders,
        /// Whether frames that fit a chunk go by AF_XDP rather than by the packet socket.
        xdp: bool,
        packet_socket: RawFd,
        /// For UDP, takes the datagrams that need fragmenting.
        fragmenter: Option<UdpTarget>,
        /// Takes a copy for members of the group on this host.
        echo: Option<UdpTarget>,
    },
}

/// All that is needed to send to a destination, worked out in advance by
/// [`Network::path`](crate::Network::path). It owns nothing, so a pipeline may drop it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    /// The network that keeps this path's sockets open.
    pub(crate) network: u32,
    pub(crate) lane: usize,
    pub(crate) carrier: Carrier,
    /// The longest payload that the MTU allows in one frame.
    pub(crate) frame_payload: usize,
    pub(crate) max_payload: usize,
    pub(crate) max_datagram: usize,
    pub(crate) local: bool,
    /// Whether the kernel copies its Ethernet frames for subscribers on this host.
    pub(crate) mirrored: bool,
    pub(crate) settled: bool,
    pub(crate) marks_pcp: bool,
    pub(crate) timed: Option<Timed>,
    pub(crate) launch_lack: Option<&'static str>,
}

impl Path {
    /// The size of a [`Frame`](crate::Frame)'s payload: what fits one frame at this MTU, up to
    /// the 1984 bytes of a buffer, or 1982 for IPv6. It is the same on every back end.
    #[inline]
    pub fn max_payload(&self) -> usize {
        self.max_payload
    }

    /// The most that [`Sender::send_large`](crate::Sender::send_large) takes: 65,507 bytes for
    /// UDP over IPv4, 65,527 over IPv6, and the MTU for Ethernet.
    #[inline]
    pub fn max_datagram(&self) -> usize {
        self.max_datagram
    }

    /// Whether the destination is on this host.
    pub fn is_local(&self) -> bool {
        self.local
    }

    /// False while the route or the next hop's MAC address is unknown. Such a path works, through
    /// the kernel, and a better one may soon be had.
    pub fn is_settled(&self) -> bool {
        self.settled
    }

    /// Whether frames carry the marking's PCP in a tag that we write. IP fragments never do.
    pub fn marks_pcp(&self) -> bool {
        self.marks_pcp
    }

    /// What holds its frames until their [`Departure`](crate::Departure).
    pub fn launch_time(&self) -> LaunchTime {
        match self.timed {
            None => LaunchTime::Software,
            Some(_) if self.is_xdp() => LaunchTime::AfXdp,
            Some(_) => LaunchTime::Txtime,
        }
    }

    /// Why that is not what its interface was asked for, if it is not.
    pub fn launch_lack(&self) -> Option<&'static str> {
        self.launch_lack
    }

    /// How many nanoseconds before its departure a frame must be sent: 0 for software.
    #[inline]
    pub fn lead(&self) -> u64 {
        self.timed.map_or(0, |timed| timed.lead)
    }

    /// What carries the frames, for a status line.
    pub fn describe(&self) -> &'static str {
        match self.carrier {
            Carrier::Udp(_) => "udp socket",
            Carrier::Frames {
                xdp: true,
                echo: None,
                ..
            } => "af_xdp",
            Carrier::Frames { xdp: true, .. } => "af_xdp, and a local copy",
            Carrier::Frames { echo: None, .. } if !self.mirrored => "packet socket",
            Carrier::Frames { .. } => "packet socket, and a local copy",
        }
    }

    #[inline]
    pub(crate) fn is_xdp(&self) -> bool {
        matches!(self.carrier, Carrier::Frames { xdp: true, .. })
    }
}
