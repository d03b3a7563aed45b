//! Kernel sockets: the socket back end, and the companions of the other two.

mod inlet;
mod outbox;
mod outlet;
mod packet;
mod polled;
pub(crate) mod txtime;

use std::ffi::c_int;
use std::os::fd::AsRawFd;

pub(crate) use inlet::{Framing, Inlet, bind_exclusive, bind_group, overflows, share_port};
pub(crate) use outbox::{Outbox, Parcel, send_now};
pub(crate) use outlet::{Outlet, Reach};
pub(crate) use packet::listen_ethernet;
pub(crate) use polled::Polled;
pub use txtime::Refusals;

use crate::sys;

/// The kernel doubles this, and so holds some ten thousand small datagrams.
const BUFFER_BYTES: c_int = 4 << 20;

fn enlarge_receive_buffer(socket: &impl AsRawFd) {
    enlarge(socket, libc::SO_RCVBUFFORCE, libc::SO_RCVBUF);
}

pub(crate) fn enlarge_send_buffer(socket: &impl AsRawFd) {
    enlarge(socket, libc::SO_SNDBUFFORCE, libc::SO_SNDBUF);
}

/// Without `CAP_NET_ADMIN` we get what the sysctl allows. Any size works, so nothing is an error.
fn enlarge(socket: &impl AsRawFd, forced: c_int, capped: c_int) {
    let set = |name| sys::set_option(socket, libc::SOL_SOCKET, name, &BUFFER_BYTES);
    let _ = set(forced).or_else(|_| set(capped));
}
