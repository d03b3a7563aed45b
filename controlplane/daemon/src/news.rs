//! What the supervisor and the control plane tell each other, and the control plane's end of that.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::os::unix::net;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_control_plan::ControlPlan;
use taktgate_edit::{Editor, Proposal, Refusal, StatusCode};
use taktgate_engine::link::MAX_LINE;
use taktgate_part14::{MAX_SIZE, decode_document, encode_document};
use tokio::io::BufReader;
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;
use tracing::error;

use crate::changes::Changes;
use crate::link;
use crate::report::Processes;

/// How often the control plane shows that it is alive.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// From the supervisor: at first each of these but a verdict, in this order, and then what changes.
#[derive(Serialize, Deserialize)]
pub(crate) enum News {
    Edition(Edition),
    Plan(Box<ControlPlan>),
    Changes(Changes),
    Processes(Processes),
    /// Answers a proposal, after all the news that it has made. A refusal is a StatusCode and its
    /// reason.
    Verdict(Result<(), (u32, String)>),
}

/// The Document in force.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Edition {
    /// OPC UA Binary in hex. It is empty while no server would show it.
    pub(crate) document: String,
    pub(crate) default_publisher_id: u64,
}

/// From the control plane.
#[derive(Serialize, Deserialize)]
pub(crate) enum Word {
    Alive,
    /// A [`Proposal`], with its Document as in an [`Edition`].
    Proposal {
        document: String,
        trial: bool,
    },
}

/// The verdicts that are due, oldest first.
type Awaited = RefCell<VecDeque<oneshot::Sender<Result<(), Refusal>>>>;

/// Takes the supervisor's news to where they are needed.
pub(crate) struct Listener<F> {
    stream: BufReader<OwnedReadHalf>,
    editor: Editor,
    apply: F,
    pub(crate) processes: watch::Sender<Processes>,
    pub(crate) changes: watch::Sender<Changes>,
}

impl<F: FnMut(ControlPlan)> Listener<F> {
    /// Returns once it has heard all that there is to know. Each plan goes to `apply`.
    pub(crate) async fn start(
        stream: net::UnixStream,
        editor: Editor,
        apply: F,
    ) -> io::Result<(Self, OwnedWriteHalf)> {
        stream.set_nonblocking(true)?;
        let (stream, reply) = UnixStream::from_std(stream)?.into_split();
        let mut listener = Self {
            stream: BufReader::new(stream),
            editor,
            apply,
            processes: watch::Sender::default(),
            changes: watch::Sender::default(),
        };
        let processes = listener.processes.subscribe();
        while !processes.has_changed().map_err(io::Error::other)? {
            listener.hear(&Awaited::default()).await?;
        }
        Ok((listener, reply))
    }

    /// Listens, proposes the editor's changes, and shows that it is alive whenever `works` returns.
    pub(crate) async fn run(
        mut self,
        mut reply: OwnedWriteHalf,
        works: impl AsyncFn(),
    ) -> io::Result<Infallible> {
        let (awaited, editor) = (Awaited::default(), self.editor.clone());
        let listen = async {
            loop {
                self.hear(&awaited).await?;
            }
        };
        let speak = async {
            loop {
                let word = match timeout(HEARTBEAT, editor.next_proposal()).await {
                    Ok(Some(proposal)) => propose(proposal, &awaited),
                    _ => {
                        works().await;
                        Word::Alive
                    }
                };
                link::send(&mut reply, &word).await?;
            }
        };
        tokio::select! {
            biased;
            ended = listen => ended,
            ended = speak => ended,
        }
    }

    async fn hear(&mut self, awaited: &Awaited) -> io::Result<()> {
        match link::receive(&mut self.stream, MAX_LINE).await? {
            News::Edition(edition) if edition.document.is_empty() => {}
            News::Edition(edition) => {
                let bytes = hex::decode(edition.document).map_err(io::Error::other)?;
                match decode_document(&bytes) {
                    Ok(document) => self.editor.publish(document, edition.default_publisher_id),
                    Err(error) => error!("the PubSub configuration cannot be shown: {error}"),
                }
            }
            News::Plan(plan) => (self.apply)(*plan),
            News::Changes(changes) => drop(self.changes.send_replace(changes)),
            News::Processes(processes) => drop(self.processes.send_replace(processes)),
            News::Verdict(verdict) => {
                let refusal = |(status, reason)| Refusal::new(StatusCode::from(status), reason);
                if let Some(asker) = awaited.borrow_mut().pop_front() {
                    // The session may have ended meanwhile.
                    _ = asker.send(verdict.map_err(refusal));
                }
            }
        }
        Ok(())
    }
}

fn propose(proposal: Proposal, awaited: &Awaited) -> Word {
    let encoded = encode_document(&proposal.document).map_err(|error| error.reason);
    match encoded.and_then(|bytes| match bytes.len() {
        ..=MAX_SIZE => Ok(bytes),
        _ => Err(format!(
            "the configuration would be larger than {MAX_SIZE} bytes"
        )),
    }) {
        Ok(bytes) => {
            awaited.borrow_mut().push_back(proposal.verdict);
            Word::Proposal {
                document: hex::encode(bytes),
                trial: proposal.trial,
            }
        }
        Err(reason) => {
            let refusal = Refusal::new(StatusCode::BadResourceUnavailable, reason);
            _ = proposal.verdict.send(Err(refusal));
            Word::Alive
        }
    }
}
