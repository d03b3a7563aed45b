//! What the control plane is to do, as plain, validated data.
//!
//! Nothing here does anything. Start from [`ControlPlan`], which the supervisor works out from the
//! configuration and hands to the control plane, and [`status::ControlStatus`], which says how the
//! work goes. Parts refer to each other by name, so that a change to one leaves the others equal.

#![forbid(unsafe_code)]

pub mod actions;
pub mod broker;
pub mod component;
mod connection;
pub mod flows;
pub mod keys;
pub mod limits;
mod node;
pub mod server;
mod service_set;
pub mod status;
pub mod subscription;
pub mod variables;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
pub use taktgate_plan::plan::{Participant, Secret};

pub use crate::connection::{ChannelMode, ChannelPolicy, Login, OpcUaConnection};
pub use crate::node::{BrowseName, Namespace, Node, ParseNodeError};
pub use crate::service_set::ServiceSet;

/// Everything that the control plane does beside PubSub discovery.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ControlPlan {
    /// The PubSub components of both planes, in order of kind and path.
    pub components: Vec<component::Component>,
    /// Where the metrics and the page are served.
    pub http: Option<SocketAddr>,
    /// The cores to keep off, as in the data plane's Plan: none named means the last one. `None`
    /// where the pipelines are idle.
    pub pipeline_cores: Option<Vec<usize>>,
    /// The DDS participants that a bridge uses.
    pub participants: BTreeMap<String, Participant>,
    /// PubSub on brokers and under DTLS, and its ways to the pipelines.
    pub flows: flows::Flows,
    /// The responders and requestors of Actions.
    pub actions: actions::Actions,
    /// The sessions with OPC UA servers.
    pub opcua_connections: BTreeMap<String, OpcUaConnection>,
    /// The security groups and the push targets.
    pub keys: keys::Keys,
    /// The OPC UA services that DDS clients may call.
    pub service_sets: BTreeMap<String, ServiceSet>,
    /// Our OPC UA servers.
    pub opcua_servers: BTreeMap<String, server::Server>,
    /// The variables that the configuration declares.
    pub variables: BTreeMap<String, variables::Variable>,
    /// The values and events that go from OPC UA servers into DDS.
    pub subscriptions: BTreeMap<String, subscription::Subscription>,
}
