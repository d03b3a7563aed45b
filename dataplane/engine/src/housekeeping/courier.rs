//! Carries [Action messages](crate::actions) between the pipelines and the control plane.

use std::collections::HashMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::io::Errno;
use rustix::net::{
    AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, recv, send, socketpair, sockopt,
};
use taktgate_rtps::GuidPrefix;

use super::Housekeeper;
use super::paths::{Paths, Way};
use crate::actions::{Arrival, Dispatch, MAX_PACKET};
use crate::counters::Reason;
use crate::pipeline::command::{Command, PathId};

/// What may wait in each direction, as far as the kernel grants it.
const BUFFER_BYTES: usize = 4 << 20;
/// The most messages sent before the other work gets its turn.
const DISPATCHES_PER_TURN: usize = 256;
/// The most peers whose paths are kept. One more displaces the longest unused.
const MAX_PATHS: usize = 256;
/// A path is let go after this long unused, in nanoseconds.
const PATH_LIFETIME: u64 = 60_000_000_000;

#[derive(Default)]
pub(super) struct Courier {
    pub(super) socket: Option<Arc<OwnedFd>>,
    buffer: Vec<u8>,
    /// By pipeline and way, with the time of its last use.
    paths: HashMap<(usize, Way), (PathId, u64)>,
}

impl Courier {
    /// False if the control plane is not there, or has no room.
    pub(super) fn pass_on(&self, arrival: &Arrival) -> bool {
        let (Some(socket), Ok(packet)) = (&self.socket, serde_json::to_vec(arrival)) else {
            return false;
        };
        send(socket, &packet, SendFlags::NOSIGNAL).is_ok()
    }

    /// Lets go of the paths that have not been used since `time`.
    pub(super) fn forget_paths(&mut self, time: u64, all: &mut [Paths]) {
        let unused = self.paths.extract_if(|_, (_, used)| *used <= time);
        unused.for_each(|((pipeline, _), (path, _))| all[pipeline].release(path));
    }

    fn take(&mut self) -> Option<Dispatch> {
        let socket = self.socket.as_ref()?;
        match recv(socket, &mut self.buffer[..], RecvFlags::empty()) {
            Ok((len @ 1.., _)) => serde_json::from_slice(&self.buffer[..len]).ok(),
            Err(Errno::AGAIN | Errno::INTR) => None,
            _ => {
                self.socket = None;
                None
            }
        }
    }
}

impl Housekeeper {
    /// Gives the control plane's end of a new socket, which takes the place of any before.
    pub(crate) fn open_courier(&mut self) -> io::Result<OwnedFd> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let (ours, theirs) = socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None)?;
        for end in [&ours, &theirs] {
            sockopt::set_socket_send_buffer_size(end, BUFFER_BYTES)?;
        }
        self.courier.socket = Some(Arc::new(ours));
        self.courier.buffer.resize(MAX_PACKET, 0);
        self.bell.wake();
        Ok(theirs)
    }

    /// Has the pipelines send what the control plane has given.
    pub(super) fn dispatch_actions(&mut self, now: u64) {
        (self.courier).forget_paths(now.saturating_sub(PATH_LIFETIME), &mut self.paths);
        for _ in 0..DISPATCHES_PER_TURN {
            match self.courier.take() {
                Some(dispatch) => self.dispatch(dispatch, now),
                None => break,
            }
        }
    }

    fn dispatch(&mut self, dispatch: Dispatch, now: u64) {
        let mut connections = self.wiring.plan.connections.iter().enumerate();
        let named = connections.find(|(_, it)| it.actions && it.name == dispatch.connection);
        let Some((index, connection)) = named else {
            return;
        };
        let way = Way {
            flow: self.wiring.connection_flows[index],
            destination: dispatch.destination,
            marking: dispatch.marking,
            sender: GuidPrefix::UNKNOWN,
        };
        let (courier, key) = (&mut self.courier, (connection.pipeline, way));
        if courier.paths.len() >= MAX_PATHS && !courier.paths.contains_key(&key) {
            let oldest = courier.paths.values().map(|&(_, used)| used).min();
            courier.forget_paths(oldest.unwrap_or(0), &mut self.paths);
        }
        let paths = &mut self.paths[connection.pipeline];
        let acquire = || (paths.acquire(way, &self.network, now), now);
        let (path, used) = courier.paths.entry(key).or_insert_with(acquire);
        *used = now;
        if dispatch.message.len() > connection.max_network_message_size {
            self.mailroom.dropped[index].count(Reason::Oversized);
        } else if paths.get(*path).is_err() {
            self.mailroom.dropped[index].count(Reason::NoRoute);
        } else {
            let (path, message) = (*path, dispatch.message.into());
            paths.mailbox.post(Command::SendAction { path, message });
        }
    }
}
