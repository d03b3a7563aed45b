//! Where the control plane's PubSub meets its transports, sources and sinks.
//!
//! Start from [`Exchange`], in which whoever has [`Sample`]s finds whoever wants them, and from
//! [`Link`], which keeps a [`Transport`] connected and holds messages until it has carried them.
//! The crate knows no message mapping and no protocol, and opens no socket.

#![forbid(unsafe_code)]

mod backoff;
mod exchange;
mod link;
mod message;
mod sample;
mod source;
mod transport;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use bytes::Bytes;
pub use taktgate_control_plan::flows::{Guarantee, Origin};

pub use crate::backoff::Backoff;
pub use crate::exchange::Exchange;
pub use crate::link::{Link, LinkStatus, Listener, Options, Session, Tally, Ticket, oversize};
pub use crate::message::{Destination, Incoming, Kind, Level, Message, Subscription, Topic};
pub use crate::sample::{Sample, Sender, code, now};
pub use crate::source::{Sink, Source};
pub use crate::transport::{BoxFuture, Retention, Terms, Transport};

/// Ends what it was given for when it is dropped.
#[must_use]
pub struct Attachment(Option<Box<dyn FnOnce() + Send + Sync>>);

impl Attachment {
    fn new(end: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(end)))
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        if let Some(end) = self.0.take() {
            end();
        }
    }
}

/// Locks `mutex`, whether or not a thread has panicked with it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Adds `count` to that of `reason`.
pub fn count(reasons: &mut taktgate_plan::status::Reasons, reason: &str, count: u64) {
    match reasons.get_mut(reason) {
        Some(sum) => *sum += count,
        None if count > 0 => _ = reasons.insert(reason.to_owned(), count),
        None => {}
    }
}
