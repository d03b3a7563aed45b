//! What a reader gives.

use std::fmt;

use taktgate_rtps::Guid;

/// Names an instance by its key hash, so it is the same in every run. A topic with no key has one
/// instance, whose handle is all zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceHandle(pub [u8; 16]);

impl fmt::Display for InstanceHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

/// Where an instance is in its life (DDS 1.4, 2.2.2.5.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum InstanceState {
    /// A live writer writes it.
    Alive,
    /// A writer has deleted it.
    Disposed,
    /// All its writers have unregistered it, gone, or lost their liveliness.
    NoWriters,
}

/// What is known of a sample beside its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleInfo {
    /// The instance that it belongs to.
    pub instance: InstanceHandle,
    /// The state in which it left the instance.
    pub state: InstanceState,
    /// Whether it is the first since the instance came to life.
    pub new_view: bool,
    /// Nanoseconds since 1970: the writer's time, or else that of arrival.
    pub source_timestamp: i64,
    /// Who wrote it. It may be all zeros where the state is [`InstanceState::NoWriters`].
    pub writer: Guid,
}

/// A new value of an instance, or the end of its life.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    /// The serialized value, from its encapsulation header on. `None` if only the state changed.
    pub data: Option<Vec<u8>>,
    /// Its instance, state and time.
    pub info: SampleInfo,
}
