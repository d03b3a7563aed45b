//! Requests for another configuration: SIGHUP, the supervisor's sockets, and the control plane's
//! proposals.
//!
//! The sockets are the supervisor's own, so a reload needs no control plane.

use std::convert::Infallible;
use std::io;
use std::os::unix::net;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_edit::{Document, Refusal, StatusCode};
use tokio::io::BufReader;
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::{error, info};

use super::bulletin::Bulletin;
use crate::changes::Request;
use crate::error::Error;
use crate::link;
use crate::news::News;

/// How long a client may take to ask, and to read the outcome.
const CLIENT_PATIENCE: Duration = Duration::from_secs(2);
/// The longest request about changes, in bytes.
const MAX_REQUEST: u64 = 1 << 20;

/// What a client is told, in words for people.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    Applied(String),
    BadConfiguration(String),
    Failed(String),
}

impl From<Outcome> for Result<String, Error> {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Applied(account) => Ok(account),
            Outcome::BadConfiguration(errors) => Err(Error::Configuration(errors)),
            Outcome::Failed(why) => Err(Error::Start(why)),
        }
    }
}

pub(super) enum Wish {
    Job(Job, Asker),
    Change(Proposed),
}

/// What a person asks for.
pub(super) enum Job {
    Reload,
    /// The changes with these names, or all.
    Discard(Vec<String>),
}

/// Whoever has asked. A signal has nobody to answer to.
pub(super) struct Asker(Option<UnixStream>);

pub(super) type Verdicts = mpsc::UnboundedSender<News>;

/// A proposal of the control plane. It gets its verdict when this is dropped.
pub(super) struct Proposed {
    document: String,
    pub(super) trial: bool,
    verdict: Result<(), Refusal>,
    verdicts: Verdicts,
}

/// The ways by which people ask.
pub(super) struct Doors {
    hangup: Signal,
    /// Its clients send nothing.
    reloads: UnixListener,
    changes: UnixListener,
}

impl Doors {
    pub(super) fn new(
        hangup: Signal,
        [reloads, changes]: [net::UnixListener; 2],
    ) -> io::Result<Self> {
        let adopt = |listener: net::UnixListener| {
            listener.set_nonblocking(true)?;
            UnixListener::from_std(listener)
        };
        Ok(Self {
            hangup,
            reloads: adopt(reloads)?,
            changes: adopt(changes)?,
        })
    }

    pub(super) async fn serve(
        mut self,
        bulletin: &Bulletin,
        wishes: &mpsc::Sender<Wish>,
    ) -> Infallible {
        loop {
            let (job, stream) = tokio::select! {
                _ = self.hangup.recv() => (Job::Reload, None),
                stream = accept(&self.reloads) => (Job::Reload, Some(stream)),
                mut stream = accept(&self.changes) => {
                    match timeout(CLIENT_PATIENCE, converse(&mut stream, bulletin)).await {
                        Ok(Ok(Some(job))) => (job, Some(stream)),
                        _ => continue,
                    }
                }
            };
            // The queue closes only as the supervisor ends.
            _ = wishes.send(Wish::Job(job, Asker(stream))).await;
        }
    }
}

async fn accept(listener: &UnixListener) -> UnixStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return stream,
            // There are no descriptors to spare.
            Err(_) => sleep(CLIENT_PATIENCE).await,
        }
    }
}

/// Answers a request about changes, unless it is a job.
async fn converse(stream: &mut UnixStream, bulletin: &Bulletin) -> io::Result<Option<Job>> {
    match link::receive(&mut BufReader::new(&mut *stream), MAX_REQUEST).await? {
        Request::Discard(names) => Ok(Some(Job::Discard(names))),
        Request::List => {
            let changes = bulletin.changes.borrow().clone();
            link::send(stream, &changes).await.map(|()| None)
        }
    }
}

impl Asker {
    /// Logs the outcome, and tells the client.
    pub(super) async fn answer(self, job: &Job, outcome: Result<String, Error>) {
        match (&outcome, job) {
            (Ok(account), _) => info!("{account}"),
            (Err(error), Job::Reload) => error!("reload refused; going on as before\n{error}"),
            (Err(error), Job::Discard(_)) => error!("no change is discarded\n{error}"),
        }
        let outcome = match outcome {
            Ok(account) => Outcome::Applied(account),
            Err(Error::Configuration(errors)) => Outcome::BadConfiguration(errors),
            Err(error) => Outcome::Failed(error.to_string()),
        };
        if let Some(mut stream) = self.0 {
            // The log has it for a client that has gone.
            let _ = timeout(CLIENT_PATIENCE, link::send(&mut stream, &outcome)).await;
        }
    }
}

impl Proposed {
    pub(super) fn new(document: String, trial: bool, verdicts: Verdicts) -> Self {
        let down = Refusal::new(StatusCode::BadResourceUnavailable, "the data plane is down");
        Self {
            document,
            trial,
            verdict: Err(down),
            verdicts,
        }
    }

    pub(super) fn document(&self) -> Result<Document, Refusal> {
        let invalid = |why: String| Refusal::new(StatusCode::BadInvalidArgument, why);
        let bytes = hex::decode(&self.document).map_err(|error| invalid(error.to_string()))?;
        taktgate_part14::decode_document(&bytes).map_err(|error| invalid(error.reason))
    }

    pub(super) fn answer(mut self, verdict: Result<(), Refusal>) {
        self.verdict = verdict;
    }
}

impl Drop for Proposed {
    fn drop(&mut self) {
        let verdict = self
            .verdict
            .clone()
            .map_err(|it| (it.status.bits(), it.reason));
        // The control plane that asked may be gone.
        _ = self.verdicts.send(News::Verdict(verdict));
    }
}
