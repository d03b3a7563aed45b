//! The two questions that only a driver can answer. Layouts are those of `linux/ethtool.h`.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use crate::sys;

const GET_FLAGS: u32 = 0x25;
const GET_CHANNELS: u32 = 0x3c;
const FLAG_RX_VLAN: u32 = 1 << 8;

/// The queues that an interface is using.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Channels {
    pub(crate) rx: u32,
    pub(crate) tx: u32,
}

/// A driver that does not say has one queue each way.
pub(crate) fn channels(interface: &str) -> Channels {
    let [.., rx, tx, _other, combined] = ask(interface, GET_CHANNELS).unwrap_or_default();
    Channels {
        rx: (rx + combined).max(1),
        tx: (tx + combined).max(1),
    }
}

/// Whether the NIC may take VLAN tags off before XDP sees them.
pub(crate) fn strips_vlan_tags(interface: &str) -> bool {
    ask(interface, GET_FLAGS).is_ok_and(|[_, flags, ..]| flags & FLAG_RX_VLAN != 0)
}

/// Both answers are words, of which `struct ethtool_channels` has the most.
fn ask(interface: &str, command: u32) -> io::Result<[u32; 9]> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let mut words = [0; 9];
    words[0] = command;
    // SAFETY: zeros are a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(interface.bytes())
    {
        *to = libc::c_char::from_ne_bytes([from]);
    }
    request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
    // SAFETY: the name is terminated, and `words` holds the answer to either command.
    sys::check(unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request)
    })?;
    Ok(words)
}
