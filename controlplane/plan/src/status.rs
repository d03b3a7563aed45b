//! How the control plane's work goes. The member names are those of `taktgate status --json`.

mod action;
mod keys;
mod server;
mod subscription;
mod variables;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
pub use taktgate_plan::status::{Endpoint, Reasons, State};

pub use self::action::ActionEnd;
pub use self::keys::{PushTarget, SecurityGroup};
pub use self::server::{Server, ServerTopic};
pub use self::subscription::{Input, Output, Subscription};
pub use self::variables::{Published, Subscribed, Variables};

/// The control plane's sections of the status.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ControlStatus {
    /// The sessions with OPC UA servers.
    pub opcua_connections: BTreeMap<String, OpcUaConnection>,
    /// The subscription mappings.
    pub subscriptions: BTreeMap<String, Subscription>,
    /// The OPC UA services that DDS clients may call.
    pub service_sets: BTreeMap<String, ServiceSet>,
    /// Our OPC UA servers.
    pub opcua_servers: BTreeMap<String, Server>,
    /// The writers whose datasets are Actions.
    pub responders: BTreeMap<String, ActionEnd>,
    /// What asks the responders of other publishers.
    pub requestors: BTreeMap<String, ActionEnd>,
    /// The security groups that have no key file.
    pub security_groups: BTreeMap<String, SecurityGroup>,
    /// The servers that we push keys to.
    pub push_targets: BTreeMap<String, PushTarget>,
    /// The datasets that come from the address space or go into it.
    pub variables: Variables,
    /// Why each DDS participant of the control plane that has not joined its domain has not.
    pub dds_errors: BTreeMap<String, String>,
}

/// A session with an OPC UA server.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OpcUaConnection {
    /// Operational while it is connected, and PreOperational during the first attempt.
    pub state: State,
    /// As configured.
    pub endpoint_url: String,
    /// The policy and the mode in use, such as `Basic256Sha256 SignAndEncrypt`.
    pub security: Option<String>,
    /// How often it has connected.
    pub connects: u64,
    /// Why it is not connected.
    pub error: Option<String>,
}

/// The services of one server. `requests` add up to `answered`, `pending` and `failed`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ServiceSet {
    /// Operational while its topics exist and its server is connected.
    pub state: State,
    /// Why its topics do not exist.
    pub error: Option<String>,
    /// Requests for its server, by operation.
    pub requests: BTreeMap<String, u64>,
    /// Those to which the server responded.
    pub answered: u64,
    /// Those that are at the server, or wait for their turn.
    pub pending: usize,
    /// Those that got the gateway's own error reply, by reason.
    pub failed: Reasons,
    /// Requests and replies on its topics that belong to no server, or could not be sent. Service
    /// sets that share their topics show the same counts.
    pub dropped: Reasons,
    /// The request reader and the reply writer of each interface that is enabled.
    pub dds: Vec<Endpoint>,
}

impl ServiceSet {
    /// One that has had no request.
    pub fn failed(error: Option<String>) -> Self {
        Self {
            state: State::Error,
            error,
            requests: BTreeMap::new(),
            answered: 0,
            pending: 0,
            failed: Reasons::new(),
            dropped: Reasons::new(),
            dds: Vec::new(),
        }
    }
}
