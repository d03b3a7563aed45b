//! The sending sockets that paths name, opened when first needed.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Mutex, PoisonError};

use socket2::Socket;

use crate::kernel::{self, Outlet, txtime};
use crate::{Marking, Refusals};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) pipeline: usize,
    pub(super) lane: usize,
    pub(super) outlet: Outlet,
    pub(super) marking: Marking,
    /// Whether it sends with launch times.
    pub(super) timed: bool,
}

/// A socket is closed only with its flow or its interface, since any path may still name it. Their
/// number is bounded by the pipelines, flows and markings, and does not grow with the destinations.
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
    pub(super) fn get(&self, key: Key, holders: &[&Socket]) -> io::Result<(RawFd, u16)> {
        let describe = |socket: &Socket| {
            let bound = socket.local_addr().ok().and_then(|name| name.as_socket());
            (socket.as_raw_fd(), bound.map_or(0, |bound| bound.port()))
        };
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(socket) = open.get(&key) {
            return Ok(describe(socket));
        }
        let socket = kernel::share_port(holders, || key.outlet.open(key.marking))?;
        if key.timed {
            txtime::enable(&socket).map_err(|error| {
                io::Error::other(format!(
                    "a launch time for etf needs CAP_NET_ADMIN: {error}"
                ))
            })?;
        }
        Ok(describe(open.entry(key).or_insert(socket)))
    }

    /// Takes out the sockets that are `spent`, each with its pipeline.
    pub(super) fn take(&self, spent: impl Fn(&Key) -> bool) -> Vec<(usize, Socket)> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let taken = open.extract_if(|key, _| spent(key));
        taken.map(|(key, socket)| (key.pipeline, socket)).collect()
    }

    /// Reads the error queues of a lane's sockets, and gives the totals.
    pub(super) fn refusals(&self, lane: usize) -> Refusals {
        let open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let mut totals = self.refusals.lock().unwrap_or_else(PoisonError::into_inner);
        let total = totals.entry(lane).or_default();
        for (_, socket) in open.iter().filter(|(key, _)| key.timed && key.lane == lane) {
            total.collect(socket);
        }
        *total
    }
}
