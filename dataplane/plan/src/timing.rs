//! The Plan's settings for time and priority.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_io::Marking;
use taktgate_tsn::Phase;

/// The place of a WriterGroup in time, beside its interval and offsets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupTiming {
    /// Of groups that are due together, the one with the highest goes first (Part 14, 6.2.6.4).
    pub priority: u8,
    /// When its messages are made: not after the first is sent, or else after the last, for the
    /// next cycle. With `None` they are made just before they are sent.
    pub sampling_offset: Option<Duration>,
    /// Whether it sends nothing until the clock has first been synchronised.
    pub wait_for_sync: bool,
    /// It sends only while no other publisher has sent the same group for this long.
    pub standby_timeout: Option<Duration>,
}

/// The place of a DataSetReader in time, and among the other routes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ReaderTiming {
    /// The priority of what it receives.
    pub marking: Marking,
    /// A message that arrives later in its cycle is counted as late.
    pub deadline: Option<Phase>,
    /// When its samples are written to DDS. With `None` they are written as they arrive.
    pub release: Option<Phase>,
}
