//! The messages between the planes: a line of JSON each, over a Unix stream socket.
//!
//! The data plane listens, and answers each [`Request`] with one [`Response`]. It takes any number
//! of connections one after the other, and forwards whether or not there is one.

use serde::{Deserialize, Serialize};

use crate::plan::Plan;
use crate::status::Status;

/// The longest line that either side reads, in bytes.
pub const MAX_LINE: u64 = 256 << 20;

/// From the control plane.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// Asks what the data plane is running. Gives [`Response::Hello`].
    Hello,
    /// Starts the pipelines, in place of any that run. Gives [`Response::Started`] once they
    /// forward, or [`Response::Failed`], and then nothing runs.
    Start(Box<Plan>),
    /// Gives [`Response::Status`].
    Status,
}

/// From the data plane.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Response {
    /// Who answers.
    Hello {
        /// The data plane's process id.
        pid: u32,
        /// The Plan that it runs, if any.
        plan: Option<Box<Plan>>,
    },
    /// The pipelines forward.
    Started,
    /// The request could not be met.
    Failed(Failure),
    /// Empty while nothing runs.
    Status(Box<Status>),
}

/// Why a Plan cannot run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    /// What happened, where, and what to do.
    pub message: String,
    /// Whether the configuration must change to suit this host, as opposed to the host.
    pub bad_configuration: bool,
    /// The table and key at fault, such as `["dds", "plant", "interface"]`, or empty.
    pub setting: Vec<String>,
}

impl Failure {
    /// Something that the host lacks or refuses.
    pub(crate) fn host(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            bad_configuration: false,
            setting: Vec::new(),
        }
    }

    /// A setting that does not suit this host.
    pub(crate) fn setting<'a>(
        message: impl Into<String>,
        path: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        Self {
            message: message.into(),
            bad_configuration: true,
            setting: path.into_iter().map(str::to_owned).collect(),
        }
    }
}

impl From<taktgate_io::Error> for Failure {
    fn from(error: taktgate_io::Error) -> Self {
        Self::host(error.to_string())
    }
}
