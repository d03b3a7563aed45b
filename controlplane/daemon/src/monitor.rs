//! Runs the monitor in the control plane, as one more client of the control socket.

use std::io;
use std::net::SocketAddr;
use std::thread;

use serde_json::Value;
use taktgate_engine::link::MAX_LINE;
use taktgate_engine::plan::Plan;
use tokio::io::BufReader;
use tokio::net::UnixStream;
use tokio::runtime;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::client::PATIENCE;
use crate::control::Request;
use crate::discovery;
use crate::link::{self, Conversation};
use crate::state_dir::{CONTROL_SOCKET, StateDir};

/// Gives it a thread, which ends with the sender of `listen`.
pub(crate) fn start(dir: StateDir, listen: watch::Receiver<Option<SocketAddr>>) -> io::Result<()> {
    let runtime = runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let thread = thread::Builder::new().name("taktgate-watch".into());
    let run = move || runtime.block_on(taktgate_monitor::run(Sockets(dir), listen));
    thread.spawn(run).map(drop)
}

struct Sockets(StateDir);

impl taktgate_monitor::Source for Sockets {
    async fn status(&self) -> io::Result<Value> {
        patiently(async {
            let stream = UnixStream::connect(self.0.entry(CONTROL_SOCKET)).await?;
            let mut stream = BufReader::new(stream);
            link::send(&mut stream, &Request::Status).await?;
            let mut reply: Value = link::receive(&mut stream, MAX_LINE).await?;
            let status = reply.get_mut("status").map(Value::take);
            status.ok_or_else(|| io::Error::other("the control plane gave no status"))
        })
        .await
    }

    async fn plan(&self) -> io::Result<Plan> {
        patiently(async { discovery::plan(&mut Conversation::open(&self.0).await?).await }).await
    }
}

async fn patiently<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    (timeout(PATIENCE, work).await).unwrap_or_else(|_| Err(link::no_answer(PATIENCE)))
}
