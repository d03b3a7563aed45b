//! What the rest of the control plane lends to its servers.

/// All servers share them. They outlive a reload, so no server restarts for what lies behind one.
#[derive(Clone)]
pub struct Handles {
    /// The configured metadata, for PubSub discovery.
    pub descriptions: taktgate_pubsub::Descriptions,
    /// Reads and changes the PubSub configuration.
    pub editor: taktgate_edit::Editor,
    /// Where each server lists its own, for PubSub discovery.
    pub endpoints: crate::Endpoints,
    /// The keys of the security groups.
    pub keys: taktgate_keys::Keys,
    /// The states and diagnostics of the PubSub components.
    pub pubsub: crate::PubSub,
    /// The variables and events of datasets.
    pub variables: crate::Hub,
}
