//! The control socket's server: one request and one reply on each connection.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::geteuid;
use serde::{Deserialize, Serialize};
use taktgate_actions::{Call, CallResult};
use taktgate_engine::link as engine;
use taktgate_engine::status::Status;
use tokio::io::BufReader;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::{debug, info, warn};

use crate::changes::Changes;
use crate::link;
use crate::report::{Processes, Report};
use crate::services::Services;
use crate::state_dir::StateDir;

/// The longest request, in bytes.
pub(crate) const MAX_REQUEST: u64 = 64 << 10;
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
    Capture { id: u64, last: bool },
    Call { name: String, call: Call },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    Status(Box<Report>),
    Capture(engine::Capture),
    Call(Result<CallResult, String>),
    Refused(String),
}

pub(crate) struct Server {
    pub(crate) dir: StateDir,
    pub(crate) processes: watch::Receiver<Processes>,
    pub(crate) changes: watch::Receiver<Changes>,
    pub(crate) services: Arc<Services>,
}

impl Server {
    pub(crate) async fn serve(self, listener: UnixListener) -> Infallible {
        let server = Arc::new(self);
        let report = async || {
            let report = server.report().await;
            taktgate_server::Report {
                is_down: report.error.is_some(),
                routes: report.status,
                control: report.control,
            }
        };
        tokio::select! {
            never = Self::accept(&server, listener) => never,
            never = server.services.handles().pubsub.follow(report) => never,
        }
    }

    async fn accept(server: &Arc<Self>, listener: UnixListener) -> Infallible {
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
            let server = Arc::clone(server);
            let task = tokio::spawn(async move {
                if let Err(error) = server.answer(stream).await {
                    debug!("dropped a client of the control socket: {error}");
                }
            });
            clients.push_back((Instant::now(), task));
        }
    }

    async fn answer(&self, stream: UnixStream) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        let reply = match timeout(CLIENT_PATIENCE, link::receive(&mut stream, MAX_REQUEST)).await? {
            Ok(Request::Status) => Reply::Status(Box::new(self.report().await)),
            Ok(Request::Capture { id, last }) => self.capture(id, last).await,
            Ok(Request::Call { name, call }) => {
                let user = stream.get_ref().peer_cred()?.uid();
                self.call(user, &name, &call).await
            }
            Err(error) => Reply::Refused(format!("bad request: {error}")),
        };
        timeout(CLIENT_PATIENCE, link::send(&mut stream, &reply)).await?
    }

    /// The socket admits the service's group too, which may only look.
    async fn call(&self, user: u32, name: &str, call: &Call) -> Reply {
        if user != 0 && user != geteuid().as_raw() {
            return Reply::Refused("only root and the gateway's own user may".into());
        }
        info!("user {user} calls the Action of {name:?}");
        Reply::Call(async { self.services.callee(name)?.call(call).await }.await)
    }

    async fn capture(&self, id: u64, last: bool) -> Reply {
        let request = engine::Request::Capture { id, last };
        match link::ask_dataplane(&self.dir, &request, DATAPLANE_PATIENCE).await {
            Ok(engine::Response::Capture(capture)) => Reply::Capture(capture),
            Ok(engine::Response::Failed(failure)) => Reply::Refused(failure.message),
            Ok(other) => Reply::Refused(format!("the data plane gave no frames, but {other:?}")),
            Err(error) => Reply::Refused(format!("the data plane gave no frames: {error}")),
        }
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
        let mut status = status.unwrap_or_default();
        Report {
            version: env!("CARGO_PKG_VERSION").into(),
            processes,
            changes: self.changes.borrow().clone(),
            error,
            control: self.services.status(&mut status),
            status,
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
            Err(error) => Err(format!("gave no status: {error}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, Write};
    use std::os::unix::net;
    use std::thread;

    use taktgate_engine::status::Pipeline;
    use tempfile::TempDir;

    use super::*;
    use crate::state_dir::tests::private_dir;
    use crate::state_dir::{CONTROL_SOCKET, Claim, DATAPLANE_SOCKET};

    /// A control plane on a thread, and the socket of a data plane that does not answer yet.
    fn control_plane() -> (TempDir, Claim, net::UnixListener) {
        let path = private_dir();
        let claim = Claim::take(path.path()).unwrap();
        let listener = claim.listen(CONTROL_SOCKET).unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut processes = Processes::default();
        processes.dataplane.started(Some(42));
        let server = Server {
            dir: StateDir::open(path.path()).unwrap(),
            processes: watch::channel(processes).1,
            changes: watch::Sender::default().subscribe(),
            services: Arc::new(Services::new(claim.dir.try_clone().unwrap()).unwrap()),
        };
        thread::spawn(|| {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let serve = async {
                server
                    .serve(UnixListener::from_std(listener).unwrap())
                    .await
            };
            runtime.unwrap().block_on(serve);
        });
        let dataplane = claim.listen(DATAPLANE_SOCKET).unwrap();
        (path, claim, dataplane)
    }

    fn first_line(stream: &net::UnixStream) -> String {
        io::BufReader::new(stream).lines().next().unwrap().unwrap()
    }

    #[test]
    fn status_gets_past_more_stuck_clients_than_there_is_room_for() {
        let (path, claim, dataplane) = control_plane();
        let mut status = Status::default();
        status.pipelines.push(Pipeline {
            core: 3,
            realtime_priority: 0,
            received: u64::MAX,
            handed_over: 0,
            dropped: [("handover_full".into(), 2)].into(),
            residence: None,
        });
        let response = link::encode(&engine::Response::Status(status.clone().into())).unwrap();
        thread::spawn(move || {
            let (mut stream, _) = dataplane.accept().unwrap();
            first_line(&stream);
            stream.write_all(&response).unwrap();
        });
        let connect = |_| net::UnixStream::connect(claim.dir.entry(CONTROL_SOCKET)).unwrap();
        let stuck: Vec<_> = (0..2 * MAX_CLIENTS).map(connect).collect();

        let report = crate::status(path.path()).unwrap();
        assert_eq!((report.error, report.status), (None, status));
        stuck[0].set_nonblocking(true).unwrap();
        assert_eq!(io::read_to_string(&stuck[0]).unwrap(), "");
    }

    #[test]
    fn a_capture_passes_through_and_so_does_its_refusal() {
        let (path, _claim, dataplane) = control_plane();
        let frames = engine::Capture {
            frames: vec![engine::CapturedFrame {
                interface: "eth1".into(),
                outbound: true,
                time: 5,
                bytes: vec![0xab; 9000],
            }],
            dropped: 2,
        };
        let responses = [
            engine::Response::Capture(frames.clone()),
            engine::Response::Failed(engine::Failure::host("another capture goes on")),
        ];
        let asked = thread::spawn(move || {
            responses.map(|response| {
                let (mut stream, _) = dataplane.accept().unwrap();
                let request: engine::Request = serde_json::from_str(&first_line(&stream)).unwrap();
                stream.write_all(&link::encode(&response).unwrap()).unwrap();
                request
            })
        });
        assert_eq!(
            crate::capture(path.path(), u64::MAX, false).unwrap(),
            frames
        );
        let error = crate::capture(path.path(), 8, true).unwrap_err();
        assert_eq!(error.to_string(), "cannot capture: another capture goes on");
        let expected = [(u64::MAX, false), (8, true)];
        let expected = expected.map(|(id, last)| engine::Request::Capture { id, last });
        assert_eq!(asked.join().unwrap(), expected);
    }

    #[test]
    fn a_silent_data_plane_is_named() {
        let (path, _claim, _dataplane) = control_plane();
        let error = crate::status(path.path()).unwrap().error.unwrap();
        assert!(error.starts_with("the data plane (pid 42) gave no status: no answer"));
    }

    #[test]
    fn bad_requests_are_refused_with_the_reason() {
        let (_path, claim, _dataplane) = control_plane();
        for (request, reason) in [
            ("{\"request\":\"dance\"}\n".into(), "unknown variant"),
            ("x".repeat(64 << 10), "longer than 65536 bytes"),
        ] {
            let mut stream = net::UnixStream::connect(claim.dir.entry(CONTROL_SOCKET)).unwrap();
            stream.write_all(request.as_bytes()).unwrap();
            let reply = first_line(&stream);
            assert!(
                reply.contains("refused") && reply.contains(reason),
                "{reply}"
            );
        }
    }
}
