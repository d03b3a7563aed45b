//! The control socket's server: one request and one reply on each connection.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_engine::link as engine;
use taktgate_engine::status::Status;
use tokio::io::BufReader;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::{debug, warn};

use crate::link;
use crate::report::{Processes, Report};
use crate::state_dir::StateDir;

/// The longest request, in bytes.
const MAX_REQUEST: u64 = 4096;
/// The most clients at once. One more displaces the oldest, once that has had [`GRACE`].
const MAX_CLIENTS: usize = 64;
const GRACE: Duration = Duration::from_millis(250);
/// How long a client may take to ask, and to read the reply.
const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
/// How long the data plane may take to report.
pub(crate) const DATAPLANE_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub(crate) enum Request {
    Status,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    Status(Box<Report>),
    Refused(String),
}

#[derive(Debug)]
pub(crate) struct Server {
    pub(crate) dir: StateDir,
    pub(crate) processes: watch::Receiver<Processes>,
}

impl Server {
    pub(crate) async fn serve(self, listener: UnixListener) -> Infallible {
        let server = Arc::new(self);
        let mut clients = VecDeque::<(Instant, JoinHandle<()>)>::new();
        loop {
            let stream = match listener.accept().await {
                Ok((stream, _)) => stream,
                Err(error) => {
                    warn!("cannot accept on the control socket: {error}");
                    sleep(GRACE).await;
                    continue;
                }
            };
            clients.retain(|(_, task)| !task.is_finished());
            if clients.len() == MAX_CLIENTS
                && let Some((since, mut oldest)) = clients.pop_front()
                && timeout_at(since + GRACE, &mut oldest).await.is_err()
            {
                oldest.abort();
            }
            let server = Arc::clone(&server);
            let task = tokio::spawn(async move {
                let outcome = timeout(CLIENT_PATIENCE, server.answer(stream)).await;
                if let Err(error) = outcome.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                    debug!("dropped a client of the control socket: {error}");
                }
            });
            clients.push_back((Instant::now(), task));
        }
    }

    async fn answer(&self, stream: UnixStream) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        let reply = match link::receive(&mut stream, MAX_REQUEST).await {
            Ok(Request::Status) => Reply::Status(Box::new(self.report().await)),
            Err(error) => Reply::Refused(format!("bad request: {error}")),
        };
        link::send(&mut stream, &reply).await
    }

    async fn report(&self) -> Report {
        let status = self.dataplane_status().await;
        let processes = self.processes.borrow().clone();
        let error = status.as_ref().err().map(|fault| {
            let dataplane = &processes.dataplane;
            match (dataplane.pid, &dataplane.last_failure) {
                (None, Some(why)) => format!("the data plane is down, and will restart: {why}"),
                (None, None) => "the data plane has not started yet".into(),
                (Some(pid), _) => format!("the data plane (pid {pid}) {fault}"),
            }
        });
        Report {
            version: env!("CARGO_PKG_VERSION").into(),
            processes,
            error,
            status: status.unwrap_or_default(),
        }
    }

    /// The error is a verb phrase about the data plane.
    async fn dataplane_status(&self) -> Result<Status, String> {
        match link::ask_dataplane(&self.dir, &engine::Request::Status, DATAPLANE_PATIENCE).await {
            Ok(engine::Response::Status(status)) if status.pipelines.is_empty() => {
                Err("is starting, and does not forward yet".into())
            }
            Ok(engine::Response::Status(status)) => Ok(*status),
            Ok(other) => Err(format!("gave no status, but {other:?}")),
            Err(error) => Err(format!("does not answer: {error}")),
        }
    }
}
