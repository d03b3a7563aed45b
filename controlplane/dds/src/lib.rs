//! The control plane's way to DDS: writers and readers of types that are known only at run time.
//!
//! Start from [`Participant`], which makes them, and [`Topic`]. Behind it is one of two stacks: our
//! own RTPS, or rustdds for DDS Security and for requests and replies. Each participant has a thread
//! and ordinary sockets, and needs no privilege. No call waits for the network, or needs a runtime.

#![forbid(unsafe_code)]

mod endpoint;
mod error;
mod inbox;
mod own;
mod participant;
mod rust_dds;
mod sample;
mod stack;
mod topic;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

pub use taktgate_rtps::{Guid, Qos, Reliability};

pub use crate::endpoint::{Reader, Writer};
pub use crate::error::Error;
pub use crate::participant::Participant;
pub use crate::sample::{InstanceHandle, InstanceState, Sample, SampleInfo};
pub use crate::topic::{DiscoveredTopic, Topic};

/// Nanoseconds since 1970.
fn utc() -> i64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    i64::try_from(elapsed.as_nanos()).unwrap_or(i64::MAX)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
