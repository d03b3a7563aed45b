//! An RTPS participant with no I/O and no clock.

#![forbid(unsafe_code)]

mod guid;
pub mod ports;
mod qos;
mod time;

pub use guid::{EntityId, Guid, GuidPrefix};
pub use qos::{Qos, Reliability};
pub use time::{Instant, Time};
