//! AF_XDP with whole frames, for tools that want the back end bare.
//!
//! [`Filter::attach`] steers flows to sockets, and [`Filter::open`] opens one on a queue. Nothing
//! here joins a group, checks a frame or falls back to the kernel: [`Network`](crate::Network) does.

mod bpf;
mod filter;
mod mirror;
mod program;
mod ring;
mod socket;
#[cfg(test)]
mod tests;
mod umem;

pub(crate) use filter::keys_of;
pub use filter::{Filter, MAX_ZERO_COPY_MTU, locked_bytes};
pub(crate) use mirror::{COPY_MARK, Mirror};
pub(crate) use socket::{Handle, probe};
pub use socket::{Rx, Tx};

pub use crate::wire::{Headers, Link, Tag};

/// The longest frame that is received through AF_XDP: a chunk, less `XDP_PACKET_HEADROOM`.
pub const MAX_FRAME: usize = crate::memory::CHUNK - 256;

/// What AF_XDP lacks on this host, in words for the user.
#[derive(Debug)]
pub(crate) struct Lack(pub(crate) String);

impl Lack {
    pub(crate) fn on(self, interface: &str) -> crate::Error {
        crate::Error::Unavailable {
            interface: interface.to_owned(),
            backend: crate::Backend::AfXdp,
            reason: self.0,
        }
    }
}
