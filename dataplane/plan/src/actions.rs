//! What passes between the planes for the connections that have Actions.
//!
//! The control plane gets a sequenced-packet socket by
//! [`Request::Actions`](crate::link::Request::Actions). Each packet is one of the types here, as
//! JSON. The data plane only carries the messages, and never waits: a full socket drops and counts.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::plan::{Destination, MAX_NETWORK_MESSAGE, Marking};

/// The longest packet, in bytes.
pub const MAX_PACKET: usize = 2 * MAX_NETWORK_MESSAGE + 4096;

/// An Action or discovery message, as it arrived: nothing is verified.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Arrival {
    /// The connection's name.
    pub connection: String,
    /// Who sent it, if that was over UDP.
    pub source: Option<SocketAddr>,
    /// When it left the pipeline, on the monotonic clock, in nanoseconds.
    pub time: u64,
    /// The whole NetworkMessage.
    #[serde(with = "hex")]
    pub message: Vec<u8>,
}

/// A message to be sent from a connection's socket.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Dispatch {
    /// The connection's name.
    pub connection: String,
    /// Where it goes.
    pub destination: Destination,
    /// Its priority.
    pub marking: Marking,
    /// The whole NetworkMessage.
    #[serde(with = "hex")]
    pub message: Vec<u8>,
}
