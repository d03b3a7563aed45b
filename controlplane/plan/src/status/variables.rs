use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Reasons;

/// The datasets that come from the address space or go into it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Variables {
    /// By the name of the writer.
    pub published: BTreeMap<String, Published>,
    /// By the name of the reader.
    pub subscribed: BTreeMap<String, Subscribed>,
}

/// The variables or events that feed one writer.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Published {
    /// Changes and events that the writer was given.
    pub samples: u64,
    /// The name of the status of each field whose source is Bad, whether or not it has a substitute.
    pub bad_fields: BTreeMap<String, String>,
    /// Why it can have no events.
    pub error: Option<String>,
}

/// The targets or the mirror of one reader.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Subscribed {
    /// Values that reached a variable.
    pub written: u64,
    /// Those of them that stood in for a received one.
    pub overridden: u64,
    /// Values that reached none, by the name of their StatusCode.
    pub dropped: Reasons,
    /// The target that puts the reader into Error, and why.
    pub error: Option<String>,
}
