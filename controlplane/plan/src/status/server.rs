use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Endpoint, Reasons, State};

/// An OPC UA server of ours.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Server {
    /// Operational while it listens.
    pub state: State,
    /// As configured.
    pub endpoint: String,
    /// Why it does not listen.
    pub error: Option<String>,
    /// The clients that are connected.
    pub connections: usize,
    /// The connections and logins that were refused, by reason.
    pub refused: Reasons,
    /// Why the last of them was.
    pub last_refusal: Option<String>,
    /// `registered`, or why the discovery server does not know it.
    pub registration: Option<String>,
    /// Those on the nodes of DDS.
    pub monitored_items: usize,
    /// By participant, and then by name.
    pub topics: BTreeMap<String, BTreeMap<String, ServerTopic>>,
}

/// A topic that a server shows, or should.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ServerTopic {
    /// Operational once it is in the address space.
    pub state: State,
    /// Why it is not.
    pub error: Option<String>,
    /// The topic group that took it.
    pub group: Option<String>,
    /// As announced in DDS.
    pub type_name: Option<String>,
    /// Its instance nodes.
    pub instances: usize,
    /// Values that came from DDS into the address space.
    pub received: u64,
    /// Values that clients wrote.
    pub written: u64,
    /// Samples from DDS that were left out, by reason.
    pub dropped: Reasons,
    /// The memory that its history takes.
    pub history_bytes: usize,
    /// Its DataReader.
    pub reader: Option<Endpoint>,
    /// Its DataWriter.
    pub writer: Option<Endpoint>,
}

impl ServerTopic {
    /// One that has carried nothing.
    pub fn new(state: State, error: Option<String>) -> Self {
        Self {
            state,
            error,
            group: None,
            type_name: None,
            instances: 0,
            received: 0,
            written: 0,
            dropped: Reasons::new(),
            history_bytes: 0,
            reader: None,
            writer: None,
        }
    }
}
