//! The control plane's end of the socket by which the data plane carries Action messages.

use std::collections::HashMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use rustix::net::{SendFlags, send};
use taktgate_plan::actions::{Arrival, Dispatch, MAX_PACKET};
use taktgate_ports::lock;
use tokio::net::UnixDatagram;

use crate::switchboard::Board;

/// What has waited longer for the control plane is dropped. A requestor that still wants it has
/// asked again, and one that has given up must not see its machine move.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// One for the control plane. It is equal to its clones, and to no other.
#[derive(Clone, Default)]
pub struct Courier(Arc<Shared>);

#[derive(Default)]
struct Shared {
    socket: Mutex<Option<Arc<UnixDatagram>>>,
    /// By connection.
    boards: Mutex<HashMap<String, Weak<Board>>>,
}

impl PartialEq for Courier {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Courier {
    /// Carries messages through `socket` until the data plane closes it.
    pub async fn serve(&self, socket: OwnedFd) -> io::Result<()> {
        // Sequenced packets are read as datagrams are, with an empty one at the end.
        let socket = Arc::new(UnixDatagram::from_std(socket.into())?);
        *lock(&self.0.socket) = Some(Arc::clone(&socket));
        let mut buffer = vec![0; MAX_PACKET];
        let ended = loop {
            match socket.recv(&mut buffer).await {
                Ok(len @ 1..) => self.deliver(&buffer[..len]),
                other => break other.map(drop),
            }
        };
        *lock(&self.0.socket) = None;
        ended
    }

    fn deliver(&self, packet: &[u8]) {
        let Ok(arrival) = serde_json::from_slice::<Arrival>(packet) else {
            return;
        };
        let board = lock(&self.0.boards)
            .get(&arrival.connection)
            .and_then(Weak::upgrade);
        let waited = taktgate_tsn::monotonic_nanos().saturating_sub(arrival.time);
        match board {
            Some(board) if Duration::from_nanos(waited) > MAX_WAIT => board.refuse("expired"),
            Some(board) => board.take(&arrival.message, arrival.source, false),
            None => {}
        }
    }

    pub(crate) fn attach(&self, connection: &str, board: &Arc<Board>) {
        let mut boards = lock(&self.0.boards);
        boards.retain(|_, board| board.strong_count() > 0);
        boards.insert(connection.into(), Arc::downgrade(board));
    }

    pub(crate) fn send(&self, dispatch: &Dispatch) -> Result<(), &'static str> {
        let socket = lock(&self.0.socket).clone().ok_or("not_connected")?;
        let packet = serde_json::to_vec(dispatch).or(Err("oversized"))?;
        let sent = send(&socket, &packet, SendFlags::NOSIGNAL);
        sent.map(drop).or(Err("transmit_full"))
    }

    pub(crate) fn is_open(&self) -> bool {
        lock(&self.0.socket).is_some()
    }
}
