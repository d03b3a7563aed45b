//! The messages between the planes: a line of JSON each, over a Unix stream socket.
//!
//! The data plane listens, and answers each [`Request`] with one [`Response`]. It takes any number
//! of connections one after the other, and forwards whether or not there is one. It closes one
//! that stands still for five seconds, so that a stopped client keeps nobody else out.

use serde::{Deserialize, Serialize};

use taktgate_uadp::DataSet;

use crate::crossing::{Crossing, Version};
use crate::keys::{KeyHolding, KeySchedule};
use crate::plan::{Plan, SecurityGroup};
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
    /// Has the running pipelines take another Plan between two frames. Gives
    /// [`Response::Reloaded`], or else changes nothing and gives [`Response::NeedsRestart`] or
    /// [`Response::Failed`].
    Reload(Box<Plan>),
    /// Gives no response. From now on the connection carries a byte, at most ten times a second,
    /// whenever every pipeline has moved on. Other connections are served meanwhile.
    Pulse,
    /// Gives one byte, with the socket for [Action messages](crate::actions) as its descriptor,
    /// and closes the connection. That socket ends with the run, or when another is asked for.
    Actions,
    /// Gives [`Response::Status`].
    Status,
    /// Replaces the keys of the running Plan's security groups between two frames. The key that
    /// was current stays accepted for ten seconds. Gives [`Response::Done`].
    Keys(Vec<SecurityGroup>),
    /// Gives [`Response::KeyHoldings`].
    KeyHoldings,
    /// Replaces the keys of a group among those. Gives [`Response::Done`].
    KeySchedule {
        /// Its name.
        group: String,
        /// What [`KeyHolding::version`] is to say from now on.
        version: u64,
        /// It outlasts a change of the Plan, but not [`Request::Start`].
        schedule: KeySchedule,
    },
    /// Takes what the pipelines have set aside for the control plane. Gives [`Response::Inbox`].
    Inbox,
    /// Sends a discovery message to each discovery destination of a connection. Gives
    /// [`Response::Done`].
    Send {
        /// Index in [`Plan::connections`].
        connection: usize,
        /// A whole NetworkMessage.
        #[serde(with = "hex")]
        message: Vec<u8>,
    },
    /// Gives a reader that has no dataset in the Plan its first one, or a new one. Other routes are
    /// not disturbed, and neither is its DDS writer if the DDS type stays the same. Gives
    /// [`Response::Done`] or [`Response::Failed`].
    Learn {
        /// Index in [`Plan::readers`].
        reader: usize,
        /// Or why the publisher's metadata cannot be used, for status.
        dataset: Result<DataSet, String>,
        /// Deviations that the metadata gives away, on top of the connection's.
        tolerate: taktgate_uadp::Quirks,
    },
    /// Asks for the routes that cross to the control plane, and their rings. Gives
    /// [`Response::Crossing`], or [`Response::Done`] if nothing has changed.
    Crossing {
        /// That of the last response.
        known: Option<Version>,
    },
    /// Asks for the datasets that writers have learnt. Gives [`Response::Datasets`].
    Datasets,
    /// Starts a capture or keeps it going, and takes the frames since the last such request. It
    /// ends by itself two seconds after the last. Gives [`Response::Capture`].
    Capture {
        /// Chosen by the client. While one capture goes on, another id gives [`Response::Failed`].
        id: u64,
        /// Ends it at once.
        last: bool,
    },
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
    /// The new Plan runs. Each line names a table that was added, changed or removed.
    Reloaded(Vec<String>),
    /// Names a change that only [`Request::Start`] can make.
    NeedsRestart(String),
    /// The request could not be met.
    Failed(Failure),
    /// Empty while nothing runs.
    Status(Box<Status>),
    /// The request has been carried out.
    Done,
    /// The security groups that need a schedule.
    KeyHoldings(Vec<KeyHolding>),
    /// What has come since the last time.
    Inbox(Inbox),
    /// What crosses. Its descriptors come with the first byte.
    Crossing(Crossing),
    /// Each after the index in [`Plan::datasets`] that was kept for it.
    Datasets(Vec<(usize, DataSet)>),
    /// What has passed since the last time.
    Capture(Capture),
}

/// The work of the control plane. What does not fit 4 MiB is dropped, and counted on its connection.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Inbox {
    /// Changes with each start or change of a Plan, when what was learnt may be gone.
    pub run: u64,
    /// Probes and announcements, chunks of them included, as they arrived: nothing is verified.
    pub messages: Vec<Heard>,
    /// Readers that had to drop a message for want of metadata, or of its new version. Each asks at
    /// most four times a second.
    pub wanted: Vec<Wanted>,
    /// How many datasets [`Request::Datasets`] would give.
    pub datasets: usize,
}

/// A discovery message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Heard {
    /// Index in [`Plan::connections`].
    pub connection: usize,
    /// The whole NetworkMessage.
    #[serde(with = "hex")]
    pub message: Vec<u8>,
}

/// The source of a message that a reader could not decode.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Wanted {
    /// Index in [`Plan::readers`].
    pub reader: usize,
    /// As the message gave it.
    pub publisher_id: Option<taktgate_uadp::PublisherId>,
    /// From the payload header, or else the reader's own.
    pub dataset_writer_id: Option<u16>,
}

/// Captured frames.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Capture {
    /// In order of time for each pipeline.
    pub frames: Vec<CapturedFrame>,
    /// Frames that found no room since the capture started.
    pub dropped: u64,
}

/// An Ethernet frame as it was on the wire. Where the kernel made or took the headers, they are
/// made up from what it told.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CapturedFrame {
    /// Its key in [`Status::interfaces`].
    pub interface: String,
    /// Whether the gateway sent it.
    pub outbound: bool,
    /// Nanoseconds since 1970.
    pub time: i64,
    /// From the destination MAC address on.
    #[serde(with = "hex")]
    pub bytes: Vec<u8>,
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
    pub fn host(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            bad_configuration: false,
            setting: Vec::new(),
        }
    }

    /// A setting that does not suit this host.
    pub fn setting<'a>(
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
