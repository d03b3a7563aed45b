//! An RTPS 2.3 participant for UDP over IPv4, with no I/O and no clock.
//!
//! Datagrams go in through `handle_*`, what is due comes out through `poll*`, and time is an
//! argument. The crate has two halves, which share no state and can run on different threads:
//!
//! - [`Participant`] finds peers, learns their types, and tells which of their endpoints match
//!   ours. It allocates.
//! - [`DataWriter`] and [`DataReader`] carry user data under a [`Qos`], in fragments where need be.
//!   [`Writer`] and [`Reader`] are the bare protocol, and the first frames samples in place. None
//!   allocates for a sample. [`Message`] reads their datagrams in place.
//!
//! For tools, [`Message::inspect`] and [`Announcement::parse`] read any traffic as plain values.
//!
//! Not supported: offering transient or persistent durability, coherent sets, content filters,
//! IPv6, and DDS Security.

#![forbid(unsafe_code)]

mod data_reader;
mod data_writer;
mod deadline;
mod discovery;
mod guid;
mod outbox;
pub mod ports;
mod qos;
mod reader;
mod sequence;
mod time;
mod wire;
mod writer;

pub use data_reader::{DataReader, Ignored, Subscriber, Update};
pub use data_writer::{DataWriter, WriteError, Written};
pub use discovery::{
    Announcement, EndpointError, EndpointInfo, Event, LocalEndpoint, Participant,
    ParticipantConfig, ParticipantInfo, Peer, Refused, RemoteEndpoint, Typing, Wanted,
    incompatibilities, limits, vendor_name, wildcard_matches,
};
pub use guid::{EntityId, Guid, GuidPrefix};
pub use outbox::Outbox;
pub use qos::{DestinationOrder, Durability, History, Liveliness, Ownership, Qos, Reliability};
pub use reader::{Accepted, Reader, ReaderConfig, Sample};
pub use sequence::{SequenceNumber, SequenceSet};
pub use taktgate_xtypes::TypeConsistency;
pub use time::{Instant, Time};
pub use wire::{
    AckNack, Change, Content, Data, DataFrag, ErrorClass, Fault, Gap, HEADER_LEN, Heartbeat,
    HeartbeatFrag, INFO_DST_LEN, Inspected, KeyHash, Message, NackFrag, Payload, Status,
    Submessage, Submessages, WireError, write_header, write_info_dst,
};
pub use writer::{Repairs, Writer, WriterConfig};
