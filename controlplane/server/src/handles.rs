//! What the rest of the control plane lends to its servers.

/// All servers share them. They outlive a reload, so no server restarts for what lies behind one.
#[derive(Clone)]
pub struct Handles {
    /// Reads and changes the PubSub configuration.
    pub editor: taktgate_edit::Editor,
    /// The keys of the security groups.
    pub keys: taktgate_keys::Keys,
    /// The variables and events of datasets.
    pub variables: crate::Hub,
}
