//! The qualities of service that our endpoints can be given.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Whether lost samples are sent again. Ordered so that an offer serves any request up to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reliability {
    /// Each sample is sent once.
    BestEffort,
    /// A lost sample is sent again for as long as the writer's history holds it.
    Reliable,
}

impl fmt::Display for Reliability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::BestEffort => "best_effort",
            Self::Reliable => "reliable",
        })
    }
}

/// What a writer of ours offers, or a reader of ours requests. Every other policy has the DDS
/// default, so durability is volatile.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Qos {
    /// The RELIABILITY policy.
    pub reliability: Reliability,
    /// Names or wildcard patterns. None at all is the default partition, whose name is empty.
    pub partitions: Vec<String>,
    /// Data representations (0 is XCDR1, 2 is XCDR2): a writer uses the first, and a reader
    /// accepts all. None at all is XCDR1.
    pub representations: Vec<i16>,
    /// `Some` is MANUAL_BY_TOPIC liveliness with this lease; `None` is AUTOMATIC with no lease.
    pub liveliness_lease: Option<Duration>,
}
