//! The OPC UA server, and the DDS Global Data Space in its address space.
//!
//! Start from [`Server`]. `host` is all of a server but its nodes: endpoints, certificates, users,
//! roles and limits. `space` is one node manager in it, which works out the nodes of DDS instances
//! when they are asked for (gateway specification, 9.3), and `mapping` is the types' part (9.2).

#![forbid(unsafe_code)]

mod browse;
mod handles;
mod host;
mod mapping;
mod space;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use taktgate_control_plan::{server, status};
use taktgate_dds::Participant;
use taktgate_opcua::Pki;
use tokio::task::JoinSet;

pub use crate::handles::Handles;
use crate::host::Host;
pub use crate::host::hash_password;
use crate::space::{Domain, Space};

/// A server that runs until it is dropped.
pub struct Server {
    host: Host,
    space: Arc<Space>,
    _tasks: JoinSet<()>,
}

impl Server {
    /// Starts one inside a tokio runtime. `participants` has each participant of its domains, or
    /// why that has not joined. It keeps a folder of its own in `scratch` while it runs.
    pub fn start(
        name: &str,
        settings: &server::Server,
        participants: &BTreeMap<String, Result<Participant, String>>,
        pki: Pki,
        scratch: &Path,
        handles: &Handles,
    ) -> Self {
        let space = Arc::new(Space::new(settings.host.max_monitored_items));
        let mut tasks = JoinSet::new();
        tasks.spawn(Arc::clone(&space).keep_house());
        for (participant, joined) in participants {
            if let Some(domain) = settings.domains.get(participant) {
                tasks.spawn(Domain::open(&space, participant, domain, joined).follow());
            }
        }
        let (nodes, _handles) = (Arc::clone(&space), handles.clone());
        let host = Host::start(name, &settings.host, pki, scratch, move |builder, users| {
            builder.with_node_manager(nodes.manager(Arc::clone(&users)))
        });
        Self {
            host,
            space,
            _tasks: tasks,
        }
    }

    /// Its clients and its topics.
    pub fn status(&self) -> status::Server {
        let mut status = self.host.status();
        self.space.report(&mut status);
        status
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.space.close();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
