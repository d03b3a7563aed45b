//! PubSub discovery (Part 14, 7.2.4.6): probes, announcements and DataSetMetaData.
//!
//! Start from [`Collector`], which turns datagrams into [`Probe`]s and [`Announcement`]s, and
//! [`Agent`], which asks and answers for a running gateway. [`to_dataset`] makes announced metadata
//! fit to decode with.
//!
//! The crate does no I/O and reads no clock: a time is a [`Duration`](std::time::Duration) since
//! any fixed instant. No input makes any function panic, and no length is believed before the bytes
//! that it counts have been seen.

#![forbid(unsafe_code)]

mod agent;
mod announcement;
mod binary;
mod collector;
mod envelope;
mod error;
mod json;
mod metadata;
mod probe;
pub mod values;

/// The standard's structures, of which announcements consist.
pub use opcua_types as ua;

pub use agent::{Agent, application};
pub use announcement::{Announcement, Cycle, MAX_ANNOUNCEMENT};
pub use collector::{Body, Collector, Message};
pub use envelope::{Keyring, Signer};
pub use error::Error;
pub use metadata::{
    Descriptions, MetaDataError, Names, from_dataset, node_id_from, node_id_into,
    publisher_variant, quirks, to_dataset, weighed_dataset,
};
pub use probe::Probe;
