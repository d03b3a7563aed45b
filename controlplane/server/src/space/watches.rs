//! Who is told of changes to our nodes. Only a node that is watched costs anything when a sample comes.

use std::sync::Arc;

use opcua::types::{DataValue, NodeId};

use super::id;
use super::instances::Changed;
use super::view::Nodes;
use crate::items::{Items, fault};
use crate::variables::Bells;

pub(super) struct Watches {
    /// There once the server has been built.
    pub(super) items: Option<Items>,
    pub(super) bells: Arc<Bells>,
}

/// The path of the instance that a node lies in.
pub(crate) fn group(node: &NodeId) -> &str {
    id::instance(id::path(node).unwrap_or_default()).0
}

/// With the fault as its status, if there is one.
pub(super) fn present(nodes: &Nodes, id: &NodeId) -> DataValue {
    nodes.value(id).unwrap_or_else(fault)
}

impl Watches {
    /// Tells of each of `changed`, and empties it.
    pub(super) fn notify(&mut self, nodes: &Nodes, changed: &mut Changed) {
        self.bells.ring(changed.iter().map(|path| &**path));
        for path in changed.drain(..) {
            if let Some(items) = &mut self.items {
                items.notify(&path, |id| present(nodes, id));
            }
        }
    }

    /// Tells the items within a topic that has come or gone.
    pub(super) fn notify_topic(&mut self, nodes: &Nodes, topic: &str) {
        let groups = self.items.iter().flat_map(Items::groups);
        let within = groups.filter(|path| id::topic(path) == topic);
        let mut changed = within.map(Into::into).collect();
        self.notify(nodes, &mut changed);
    }
}
