//! The client of the control socket and of the supervisor's sockets.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::Path;
use std::time::Duration;

use rustix::process::geteuid;
use serde::de::DeserializeOwned;
use socket2::{Domain, SockAddr, Socket, Type};
use taktgate_actions::{Call, CallResult};
use taktgate_engine::link::{Capture, MAX_LINE};

use crate::control::{DATAPLANE_PATIENCE, MAX_REQUEST, Reply, Request};
use crate::error::{Doing, Error};
use crate::report::Report;
use crate::state_dir::{CHANGES_SOCKET, CONTROL_SOCKET, RELOAD_SOCKET, StateDir};
use crate::supervisor::Outcome;
use crate::{changes, link};

/// Longer than the control plane waits, so that a silent data plane is named as the fault.
pub(crate) const PATIENCE: Duration = DATAPLANE_PATIENCE.saturating_mul(2);
/// Longer than the supervisor waits for pipelines to start, and then for the old ones again.
const RELOAD_PATIENCE: Duration = Duration::from_secs(130);

/// Asks the gateway that runs with `state_dir`. It gives up after 6 s of silence.
///
/// A gateway whose data plane is down or silent still reports, with [`Report::error`] set.
pub fn status(state_dir: &Path) -> Result<Report, Error> {
    match ask(state_dir, &Request::Status)? {
        Reply::Status(report) => Ok(*report),
        other => Err(refusal(other, asking(state_dir))),
    }
}

/// Starts a capture on the gateway that runs with `state_dir`, or keeps it going, and gives the
/// frames since the last call. It gives up after 6 s of silence.
///
/// The caller chooses `id` and calls again within two seconds, or the capture ends; `last` ends it
/// at once. While it goes on, another `id` is refused.
pub fn capture(state_dir: &Path, id: u64, last: bool) -> Result<Capture, Error> {
    match ask(state_dir, &Request::Capture { id, last })? {
        Reply::Capture(capture) => Ok(capture),
        other => Err(refusal(other, "capture".into())),
    }
}

/// Has the requestor or responder `name` of the gateway that runs with `state_dir` make one request,
/// and waits for its result. The inner error says why it made none.
pub fn call_action(
    state_dir: &Path,
    name: &str,
    action: Call,
) -> Result<Result<CallResult, String>, Error> {
    let (name, patience) = (name.into(), PATIENCE + Call::MAX_TIMEOUT);
    let request = link::encode(&Request::Call { name, call: action }).doing(asking(state_dir))?;
    if request.len() as u64 > MAX_REQUEST {
        return Ok(Err(format!(
            "the arguments have more than {MAX_REQUEST} bytes"
        )));
    }
    match call(
        state_dir,
        (CONTROL_SOCKET, asking(state_dir)),
        &request,
        patience,
    )? {
        Reply::Call(result) => Ok(result),
        other => Err(refusal(other, "call an Action".into())),
    }
}

/// Has the gateway that runs with `state_dir` apply its files, and gives its account of that. On an
/// error it goes on as before.
pub fn reload(state_dir: &Path) -> Result<String, Error> {
    let action = "ask the supervisor to reload".into();
    call::<Outcome>(state_dir, (RELOAD_SOCKET, action), &[], RELOAD_PATIENCE)?.into()
}

pub(crate) fn ask_for_changes<T: DeserializeOwned>(
    state_dir: &Path,
    request: &changes::Request,
) -> Result<T, Error> {
    let action = "ask the supervisor about the changes";
    let request = link::encode(request).doing(action)?;
    call(
        state_dir,
        (CHANGES_SOCKET, action.into()),
        &request,
        RELOAD_PATIENCE,
    )
}

fn refusal(reply: Reply, action: String) -> Error {
    let cause = match reply {
        Reply::Refused(why) => io::Error::other(why),
        _ => io::Error::other("the reply is to another request"),
    };
    Error::System { action, cause }
}

fn asking(state_dir: &Path) -> String {
    let socket = state_dir.join(CONTROL_SOCKET);
    format!("ask the control plane at {}", socket.display())
}

fn ask(state_dir: &Path, request: &Request) -> Result<Reply, Error> {
    let request = link::encode(request).doing(asking(state_dir))?;
    call(
        state_dir,
        (CONTROL_SOCKET, asking(state_dir)),
        &request,
        PATIENCE,
    )
}

fn call<T: DeserializeOwned>(
    state_dir: &Path,
    (socket, action): (&str, String),
    request: &[u8],
    patience: Duration,
) -> Result<T, Error> {
    let outcome = StateDir::open(state_dir).and_then(|dir| {
        // Root and the service's group may ask a service that runs as a user of its own.
        let welcome = geteuid().is_root() || dir.is_shown_to_our_group();
        if !welcome && dir.entry(socket).try_exists().unwrap_or(true) {
            dir.require_private()?;
        }
        let reply =
            exchange(&dir.entry(socket), request, patience).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => link::no_answer(patience),
                _ => error,
            });
        reply.doing(action)
    });
    match outcome {
        Err(Error::System { cause, .. })
            if matches!(
                cause.kind(),
                ErrorKind::NotFound | ErrorKind::ConnectionRefused
            ) =>
        {
            Err(Error::NotRunning(state_dir.join(socket)))
        }
        outcome => outcome,
    }
}

fn exchange<T: DeserializeOwned>(path: &Path, request: &[u8], patience: Duration) -> io::Result<T> {
    let mut socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // The send time-out also bounds `connect`, which waits while the backlog is full.
    socket.set_write_timeout(Some(patience))?;
    socket.set_read_timeout(Some(patience))?;
    socket.connect(&SockAddr::unix(path)?)?;
    socket.write_all(request)?;
    let mut line = Vec::new();
    BufReader::new(socket.take(MAX_LINE)).read_until(b'\n', &mut line)?;
    link::decode(&line, MAX_LINE)
}
