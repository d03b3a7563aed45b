//! Datasets that come from the address space or go into it (Part 14, 6.2.3, 6.2.10 and 6.2.11).
//!
//! [`Hub`] runs them for the whole control plane, so no value is lost when a server starts anew. It
//! reaches nodes through its `directory`, since `async-opcua` has no Read or Write within a process.
//! [`Variables`] is one server's part in that.

mod bells;
mod describe;
mod directory;
mod events;
mod filter;
mod hub;
mod link;
mod manager;
mod mirror;
mod namespaces;
mod publication;
mod rights;
mod routes;
mod sampler;
mod standard;
mod store;
mod subscriber;

use std::sync::{Arc, Mutex};

use opcua::server::node_manager::ServerContext;
use opcua::types::{AttributeId, DataValue, NodeId};

pub(crate) use self::bells::Bells;
use self::directory::Directory;
pub(crate) use self::events::Uncut;
pub use self::hub::{Hub, Tables};
pub(crate) use self::mirror::mirror_id;
use crate::lock;
use crate::space::Space;

/// The nodes of another manager, as an observer may read them.
pub(crate) trait Readable: Send + Sync {
    /// `None` if the node is not one of these.
    fn attribute(&self, node: &NodeId, attribute: AttributeId) -> Option<DataValue>;
}

/// Lends one server's nodes and events to the datasets. Clones are the same.
#[derive(Clone)]
pub(crate) struct Variables(Arc<Served>);

struct Served {
    name: String,
    directory: Arc<Directory>,
    space: Arc<Space>,
    /// There once the server has been built.
    context: Mutex<Option<ServerContext>>,
    others: Mutex<Option<Arc<dyn Readable>>>,
}

impl Variables {
    pub(crate) fn open(hub: &Hub, name: &str, space: &Arc<Space>) -> Self {
        let served = Arc::new(Served {
            name: name.into(),
            directory: Arc::clone(&hub.directory),
            space: Arc::clone(space),
            context: Mutex::default(),
            others: Mutex::default(),
        });
        lock(&hub.directory.servers).insert(name.into(), Arc::clone(&served));
        Self(served)
    }

    /// The NamespaceArray, to which mirrors add.
    pub(crate) fn namespaces(&self) -> Vec<String> {
        lock(&self.0.directory.namespaces).0.clone()
    }

    /// Makes the nodes of the PubSub model fit to be published.
    pub(crate) fn add_nodes(&self, nodes: Arc<dyn Readable>) {
        *lock(&self.0.others) = Some(nodes);
    }

    /// The server's successor may have taken its name already.
    pub(crate) fn close(&self) {
        lock(&self.0.directory.servers).retain(|_, it| !Arc::ptr_eq(it, &self.0));
        lock(&self.0.others).take();
    }
}
