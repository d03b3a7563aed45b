use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The service sets of one server, offered on one participant (gateway specification, 8.3).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ServiceSet {
    /// A key of [`ControlPlan::opcua_connections`](crate::ControlPlan::opcua_connections).
    pub connection: String,
    /// A key of [`ControlPlan::participants`](crate::ControlPlan::participants).
    pub participant: String,
    /// Whether the View service set is served.
    pub view: bool,
    /// Whether the Query service set is served.
    pub query: bool,
    /// Whether the Attribute service set is served.
    pub attribute: bool,
    /// Whether the Method service set is served.
    pub method: bool,
    /// What the names of its topics have between the interface and `Request` or `Reply`.
    pub service_name: String,
    /// How long a request may take, its wait for a turn included.
    pub timeout: Duration,
    /// The most requests that the server has at once.
    pub max_concurrent_requests: usize,
    /// The most that wait for a turn. More are refused.
    pub max_queued_requests: usize,
}
