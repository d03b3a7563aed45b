//! The control socket's client.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::Path;
use std::time::Duration;

use rustix::process::geteuid;
use socket2::{Domain, SockAddr, Socket, Type};
use taktgate_engine::link::MAX_LINE;

use crate::control::{DATAPLANE_PATIENCE, Reply, Request};
use crate::error::Error;
use crate::link;
use crate::report::Report;
use crate::state_dir::{CONTROL_SOCKET, StateDir};

/// Longer than the control plane waits, so that a silent data plane is named as the fault.
const PATIENCE: Duration = DATAPLANE_PATIENCE.saturating_mul(2);

/// Asks the gateway that runs with `state_dir`. It gives up after 6 s of silence.
///
/// A gateway whose data plane is down or silent still reports, with [`Report::error`] set.
pub fn status(state_dir: &Path) -> Result<Report, Error> {
    match ask(state_dir, &Request::Status) {
        Err(Error::System { cause, .. })
            if matches!(
                cause.kind(),
                ErrorKind::NotFound | ErrorKind::ConnectionRefused
            ) =>
        {
            Err(Error::NotRunning(state_dir.join(CONTROL_SOCKET)))
        }
        outcome => outcome,
    }
}

fn ask(state_dir: &Path, request: &Request) -> Result<Report, Error> {
    let dir = StateDir::open(state_dir)?;
    // Root may ask a service that runs as a user of its own.
    if !geteuid().is_root() && dir.entry(CONTROL_SOCKET).try_exists().unwrap_or(true) {
        dir.require_private()?;
    }
    let cause = match exchange(&dir, request) {
        Ok(Reply::Status(report)) => return Ok(*report),
        Ok(Reply::Refused(why)) => io::Error::other(why),
        Err(error) if error.kind() == ErrorKind::WouldBlock => link::no_answer(PATIENCE),
        Err(error) => error,
    };
    let socket = state_dir.join(CONTROL_SOCKET);
    let action = format!("ask the control plane at {}", socket.display());
    Err(Error::System { action, cause })
}

fn exchange(dir: &StateDir, request: &Request) -> io::Result<Reply> {
    let mut socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // The send time-out also bounds `connect`, which waits while the backlog is full.
    socket.set_write_timeout(Some(PATIENCE))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.connect(&SockAddr::unix(dir.entry(CONTROL_SOCKET))?)?;
    socket.write_all(&link::encode(request)?)?;
    let mut line = Vec::new();
    BufReader::new(socket.take(MAX_LINE)).read_until(b'\n', &mut line)?;
    link::decode(&line, MAX_LINE)
}
