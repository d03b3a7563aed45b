//! How the control plane's work goes. The member names are those of `taktgate status --json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
pub use taktgate_plan::status::{Endpoint, Reasons, State};

/// The control plane's sections of the status.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ControlStatus {
    /// The sessions with OPC UA servers.
    pub opcua_connections: BTreeMap<String, OpcUaConnection>,
}

/// A session with an OPC UA server.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OpcUaConnection {
    /// Operational while it is connected, and PreOperational during the first attempt.
    pub state: State,
    /// As configured.
    pub endpoint_url: String,
    /// The policy and the mode in use, such as `Basic256Sha256, SignAndEncrypt`.
    pub security: Option<String>,
    /// How often it has connected.
    pub connects: u64,
    /// Why it is not connected.
    pub error: Option<String>,
}
