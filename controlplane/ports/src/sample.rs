//! The values of a dataset, as they pass within the control plane.

use std::sync::Arc;
use std::time::SystemTime;

use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{DataSet, DateTime, PublisherId};

/// The StatusCodes that flows give or look for.
pub mod code {
    /// Good.
    pub const GOOD: u32 = 0;
    /// Uncertain, with no further word.
    pub const UNCERTAIN: u32 = 0x4000_0000;
    /// Bad, with no further word.
    pub const BAD: u32 = 0x8000_0000;
    /// The source has gone, or has fallen silent.
    pub const BAD_NO_COMMUNICATION: u32 = 0x8031_0000;
    /// The source has given nothing yet.
    pub const BAD_WAITING_FOR_INITIAL_DATA: u32 = 0x8032_0000;

    /// [`GOOD`], [`UNCERTAIN`] or [`BAD`], which ascend. The reserved severity counts as Bad.
    pub fn severity(status: u32) -> u32 {
        (status & (UNCERTAIN | BAD)).min(BAD)
    }
}

/// A value for each field of a dataset, or one event.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sample {
    /// What describes the fields. A source that learns its dataset may change it at any time.
    pub dataset: Arc<DataSet>,
    /// All, in the dataset's order. One that is Bad has no value.
    pub fields: Vec<DataValue>,
    /// That of the whole. If it is Bad, the fields count for nothing (Part 14, Table 34).
    pub status: u32,
    /// When its source made it.
    pub timestamp: DateTime,
    /// Whether it is an event, which no later sample replaces.
    pub event: bool,
    /// Who published it, if a reader gave it.
    pub sender: Sender,
}

/// What the headers of a DataSetMessage say of its origin.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sender {
    /// The PublisherId.
    pub publisher_id: Option<PublisherId>,
    /// The WriterGroupId.
    pub writer_group_id: Option<u16>,
    /// The DataSetWriterId.
    pub dataset_writer_id: Option<u16>,
    /// That of the DataSetMessage.
    pub sequence_number: Option<u32>,
}

/// The present, in UTC.
pub fn now() -> DateTime {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    DateTime::from_unix_nanos(i64::try_from(elapsed.as_nanos()).unwrap_or(i64::MAX))
}
