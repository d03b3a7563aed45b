//! What a [`DataReader`](super::DataReader) tells its owner.

use std::time::Duration;

use crate::{Change, Guid, KeyHash, Time};

/// The owner of a reader, who knows the topic's type.
pub trait Subscriber {
    /// The instance that a change is about. `None` if that cannot be told. It is not asked where
    /// the topic has no key: there the one instance is all zeros.
    fn key_hash(&mut self, change: &Change<'_>) -> Option<KeyHash>;

    /// Takes the next piece of news.
    fn take(&mut self, update: Update<'_>);
}

/// News of a topic, after all policies have been applied.
///
/// A reader that follows instances gives `NoWriters`. One that does not gives `Unregistered` and
/// `WriterLost` in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update<'a> {
    /// An instance has a new value.
    Value {
        /// Who wrote it.
        writer: Guid,
        /// Which instance.
        instance: KeyHash,
        /// The source timestamp.
        timestamp: Option<Time>,
        /// What is left of its lifespan.
        valid_for: Option<Duration>,
        /// The serialized sample, with its encapsulation header.
        payload: &'a [u8],
    },
    /// An instance no longer exists.
    Disposed {
        /// Who said so.
        writer: Guid,
        /// Which instance.
        instance: KeyHash,
        /// The source timestamp.
        timestamp: Option<Time>,
    },
    /// The last writer of an instance that was alive has unregistered it, gone, or let its lease
    /// run out.
    NoWriters(KeyHash),
    /// One writer no longer writes an instance.
    Unregistered(Guid, KeyHash),
    /// A writer has gone, or let its lease run out.
    WriterLost(Guid),
    /// A sample was dropped.
    Ignored(Ignored),
}

/// Why a sample was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ignored {
    /// It was seen before, or a later one has been delivered.
    Duplicate,
    /// It came early and there is no room for it to wait. A reliable reader asks for it again.
    NoRoom,
    /// It is larger than `max_sample_size`, or has too many fragments.
    Oversized,
    /// Some of its fragments never came.
    Incomplete,
    /// Its instance cannot be told.
    NoKey,
    /// Its lifespan is over.
    Expired,
    /// A stronger writer owns its instance.
    NotOwner,
    /// Its instance has a sample with a later source timestamp.
    Outdated,
    /// Its instance would be one more than `max_instances`.
    TooManyInstances,
}
