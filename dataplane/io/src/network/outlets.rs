//! The sending sockets that paths name, opened when first needed.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Mutex, PoisonError};

use socket2::Socket;

use crate::kernel::{self, Outlet, txtime};
use crate::{Marking, Refusals};

/// A pipeline, an outlet, a marking, and for a socket with launch times its lane.
pub(super) type Key = (usize, Outlet, Marking, Option<usize>);

/// A socket is never closed while a sender lives, since any path may still name it. Their number
/// is bounded by the pipelines, flows and markings, and does not grow with the destinations.
///
/// Only the housekeeping thread takes the lock.
pub(crate) struct Outlets {
    mark: u32,
    open: Mutex<HashMap<Key, Socket>>,
    /// By lane.
    refusals: Mutex<HashMap<usize, Refusals>>,
}

impl Outlets {
    pub(super) fn new() -> Self {
        let [random, _]: [u32; 2] = zerocopy::transmute!(RandomState::new().hash_one(()));
        Self {
            mark: random | 1 << 31,
            open: Mutex::default(),
            refusals: Mutex::default(),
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
        key @ (_, outlet, marking, timed): Key,
        holders: &[&Socket],
    ) -> io::Result<(RawFd, u16)> {
        let describe = |socket: &Socket| {
            let bound = socket.local_addr().ok().and_then(|name| name.as_socket());
            (socket.as_raw_fd(), bound.map_or(0, |bound| bound.port()))
        };
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(socket) = open.get(&key) {
            return Ok(describe(socket));
        }
        let socket = kernel::share_port(holders, || outlet.open(marking))?;
        if timed.is_some() {
            txtime::enable(&socket).map_err(|error| {
                io::Error::other(format!(
                    "a launch time for etf needs CAP_NET_ADMIN: {error}"
                ))
            })?;
        }
        Ok(describe(open.entry(key).or_insert(socket)))
    }

    /// Reads the error queues of a lane's sockets, and gives the totals.
    pub(super) fn refusals(&self, lane: usize) -> Refusals {
        let open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let mut totals = self.refusals.lock().unwrap_or_else(PoisonError::into_inner);
        let total = totals.entry(lane).or_default();
        for (_, socket) in open.iter().filter(|(key, _)| key.3 == Some(lane)) {
            total.collect(socket);
        }
        *total
    }
}
