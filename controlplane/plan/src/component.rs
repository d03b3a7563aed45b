//! The PubSub components by their names in Part 14's model, and those of them that do not run.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_plan::status::State;

/// The name of the ReaderGroup of a connection's readers that name none.
pub const DEFAULT_READER_GROUP: &str = "Readers";

/// What a component is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the component of that name")]
pub enum Kind {
    Connection,
    WriterGroup,
    ReaderGroup,
    Writer,
    Reader,
    PublishedDataSet,
}

impl Kind {
    /// The first word of its tables' headers.
    pub fn header(self) -> &'static str {
        match self {
            Self::Connection => "connection",
            Self::WriterGroup => "writer_group",
            Self::ReaderGroup => "reader_group",
            Self::Writer => "writer",
            Self::Reader => "reader",
            Self::PublishedDataSet => "dataset",
        }
    }
}

/// One that is configured.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Component {
    /// What it is.
    pub kind: Kind,
    /// The names of its connection, of its group and of itself.
    pub path: Vec<String>,
    /// Its name in the plans and in the status.
    pub table: String,
    /// Why it does not run.
    pub idle: Option<Idle>,
    /// How long an error lasts before its state shows it (6.2.2).
    pub error_delay: Option<Duration>,
}

/// The state of a component that does not run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Idle {
    /// Disabled or Paused, or another if it is enabled and lacks something.
    pub state: State,
    /// What it waits for, such as `source`.
    pub reason: Option<String>,
}
