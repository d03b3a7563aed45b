//! The trait that a DDS stack implements.

use std::sync::Arc;

use taktgate_plan::status;
use taktgate_rtps::{GuidPrefix, Qos, Time};

use crate::inbox::Inbox;
use crate::{DiscoveredTopic, Error, InstanceHandle, Topic};

/// Names a writer or reader within its stack. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id(pub(crate) u32);

/// What a writer does to an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Write,
    Dispose,
    Unregister,
}

/// A change on its way out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outgoing<'a> {
    pub(crate) action: Action,
    pub(crate) instance: InstanceHandle,
    /// The serialized sample of a write, and otherwise the serialized key.
    pub(crate) payload: &'a [u8],
    pub(crate) timestamp: Time,
}

/// One participant of a DDS stack, on a thread of its own. No method waits for the network.
pub(crate) trait Stack: Send + Sync {
    fn add_writer(&self, topic: &Topic, qos: &Qos) -> Result<Id, Error>;

    /// The stack puts what the reader receives into `inbox`.
    fn add_reader(&self, topic: &Topic, qos: &Qos, inbox: Arc<Inbox>) -> Result<Id, Error>;

    fn remove(&self, endpoint: Id);

    fn publish(&self, writer: Id, change: Outgoing<'_>) -> Result<(), Error>;

    fn assert_liveliness(&self, writer: Id);

    /// Whether a reader of that participant will get what the writer writes from now on.
    fn reaches(&self, writer: Id, participant: GuidPrefix) -> bool;

    fn endpoint_status(&self, endpoint: Id) -> status::Endpoint;

    fn topics(&self) -> Vec<DiscoveredTopic>;

    fn status(&self) -> status::Participant;
}
