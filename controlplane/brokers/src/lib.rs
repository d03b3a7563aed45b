//! MQTT 3.1.1 and 5.0 (Part 14, 7.3.5) and AMQP 1.0 (7.3.4), as transports of PubSub messages.
//!
//! Start from [`Mqtt`] and [`Amqp`]. Each owns its protocol, the names of its queues and its
//! headers. The bodies, the buffer and the pauses between sessions are those of the
//! [`Link`](taktgate_ports::Link) that runs it.

#![forbid(unsafe_code)]

mod amqp;
mod body;
mod mqtt;
mod probation;
mod properties;
mod stream;

use std::time::Duration;

pub use crate::amqp::Amqp;
pub use crate::mqtt::Mqtt;

/// How long a broker may take to let us in, or to open a link.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a broker may take to hang up after our goodbye.
const LINGER: Duration = Duration::from_millis(200);
/// The most messages that a broker has yet to confirm.
const WINDOW: usize = 1024;

/// Why a message is dropped, as the status calls it.
mod reason {
    pub(crate) const OVERSIZED: &str = "oversized";
    pub(crate) const MALFORMED: &str = "malformed";
    pub(crate) const REFUSED: &str = "refused";
}

/// Gives up on `step` after [`PATIENCE`].
async fn patiently<T>(step: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    let late = |_| format!("the broker did not answer within {PATIENCE:?}");
    tokio::time::timeout(PATIENCE, step).await.map_err(late)?
}
