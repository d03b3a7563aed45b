//! Letting subscribers on this host hear our Ethernet frames.
//!
//! A packet socket that is bound to one EtherType gets only what an interface receives, and
//! Ethernet has nothing like IP's multicast loop. So a program at the interface's egress hands a
//! copy of each of our frames to its ingress.

use std::io;
use std::os::fd::OwnedFd;

use super::{bpf, program};
use crate::MacAddress;

/// The `SO_MARK` of every gateway's copies. A gateway's own sockets see outgoing frames, and would
/// otherwise hear another's twice. No network has it as its mark, whose top bit is set.
pub(crate) const COPY_MARK: u32 = 0x7467_b62c;

/// An attached program. Like the XDP filter it hangs on a link, so it needs no qdisc, and goes
/// when it is dropped or the process ends.
pub(crate) struct Mirror {
    _link: OwnedFd,
}

impl Mirror {
    /// Needs Linux 6.6, `CAP_BPF` and `CAP_NET_ADMIN`.
    pub(crate) fn attach(interface: u32, station: MacAddress, own_mark: u32) -> io::Result<Self> {
        let program = bpf::load_for_egress(&program::mirror(own_mark, station))?;
        bpf::attach_to_egress(&program, interface).map(|link| Self { _link: link })
    }
}
