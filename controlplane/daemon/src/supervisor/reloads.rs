//! Requests to read the files again: SIGHUP, and connections to the reload socket.
//!
//! That socket is the supervisor's own, so a reload needs no control plane, and the control plane
//! has no say in one.

use std::io;
use std::os::unix::net;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::Signal;
use tokio::time::{sleep, timeout};
use tracing::{error, info};

use crate::error::Error;
use crate::link;

/// How long a client may take to read the outcome.
const CLIENT_PATIENCE: Duration = Duration::from_secs(1);

/// What a client is told, in words for people. It sends nothing.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    Applied(String),
    BadConfiguration(String),
    Failed(String),
}

pub(super) struct Reloads {
    hangup: Signal,
    listener: UnixListener,
}

/// Whoever has asked. A signal has nobody to answer to.
pub(super) struct Asker(Option<UnixStream>);

impl Reloads {
    pub(super) fn new(hangup: Signal, listener: net::UnixListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let listener = UnixListener::from_std(listener)?;
        Ok(Self { hangup, listener })
    }

    pub(super) async fn next(&mut self) -> Asker {
        loop {
            tokio::select! {
                _ = self.hangup.recv() => return Asker(None),
                accepted = self.listener.accept() => match accepted {
                    Ok((stream, _)) => return Asker(Some(stream)),
                    // There are no descriptors to spare.
                    Err(_) => sleep(CLIENT_PATIENCE).await,
                },
            }
        }
    }
}

impl Asker {
    /// Logs the outcome, and tells the client.
    pub(super) async fn answer(self, outcome: Result<String, Error>) {
        match &outcome {
            Ok(account) => info!("{account}"),
            Err(error) => error!("reload refused; going on as before\n{error}"),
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
