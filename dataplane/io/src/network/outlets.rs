//! The sending sockets that paths name, opened when first needed.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Mutex, PoisonError};

use socket2::Socket;

use crate::Marking;
use crate::kernel::{self, Outlet};

/// A socket is never closed while a sender lives, since any path may still name it. Their number
/// is bounded by the pipelines, flows and markings, and does not grow with the destinations.
///
/// Only the housekeeping thread takes the lock.
pub(crate) struct Outlets {
    mark: u32,
    open: Mutex<HashMap<(usize, Outlet, Marking), Socket>>,
}

impl Outlets {
    pub(super) fn new() -> Self {
        let [random, _]: [u32; 2] = zerocopy::transmute!(RandomState::new().hash_one(()));
        Self {
            mark: random | 1 << 31,
            open: Mutex::default(),
        }
    }

    /// Tells this network from any other: in its paths, and as `SO_MARK` on its Ethernet frames.
    pub(crate) fn mark(&self) -> u32 {
        self.mark
    }

    /// The socket, and its port if it has one.
    ///
    /// Pipelines share no socket, and so no socket's lock or cache lines.
    pub(super) fn get(
        &self,
        pipeline: usize,
        outlet: Outlet,
        marking: Marking,
        holders: &[&Socket],
    ) -> io::Result<(RawFd, u16)> {
        let describe = |socket: &Socket| {
            let bound = socket.local_addr().ok().and_then(|name| name.as_socket());
            (socket.as_raw_fd(), bound.map_or(0, |bound| bound.port()))
        };
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(socket) = open.get(&(pipeline, outlet, marking)) {
            return Ok(describe(socket));
        }
        let socket = kernel::share_port(holders, || outlet.open(marking))?;
        Ok(describe(
            open.entry((pipeline, outlet, marking)).or_insert(socket),
        ))
    }
}
