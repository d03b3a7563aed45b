//! The OPC UA server, and the DDS Global Data Space in its address space.
//!
//! Start from [`Server`]. `host` is all of a server but its nodes: endpoints, certificates, users,
//! roles and limits. `space` is one node manager in it, which works out the nodes of DDS instances
//! when they are asked for (gateway specification, 9.3), and `mapping` is the types' part (9.2).
//! `pubsub` shows the PubSub configuration (Part 14, clause 9).
//! `variables` makes nodes the sources and targets of datasets, and `keys` is the key service.

#![forbid(unsafe_code)]

mod browse;
mod handles;
mod host;
mod items;
mod keys;
mod mapping;
mod pubsub;
mod space;
mod variables;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use taktgate_control_plan::{server, status};
use taktgate_dds::Participant;
use taktgate_opcua::Pki;
use taktgate_ports::lock;
use tokio::task::JoinSet;

pub use crate::handles::Handles;
use crate::host::Host;
pub use crate::host::{Endpoints, hash_password};
use crate::items::Budget;
use crate::pubsub::Shown;
pub use crate::pubsub::{PubSub, Report};
use crate::space::{Domain, Space};
use crate::variables::Variables;
pub use crate::variables::{Hub, Tables};

/// A server that runs until it is dropped.
pub struct Server {
    host: Host,
    space: Arc<Space>,
    budget: Arc<Budget>,
    variables: Variables,
    pubsub: Arc<Shown>,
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
        let (most_items, most_bytes) = (
            settings.host.max_monitored_items,
            settings.host.max_queue_memory,
        );
        let budget = Arc::new(Budget::new(most_items, most_bytes));
        let space = Arc::new(Space::new(handles.variables.bells()));
        let variables = Variables::open(&handles.variables, name, &space);
        let mut tasks = JoinSet::new();
        tasks.spawn(Arc::clone(&space).keep_house(variables.clone()));
        let pubsub = Shown::new(handles.pubsub.clone(), &variables);
        tasks.spawn(Arc::clone(&pubsub).follow());
        for (participant, joined) in participants {
            if let Some(domain) = settings.domains.get(participant) {
                tasks.spawn(Domain::open(&space, participant, domain, joined).follow());
            }
        }
        let (nodes, handles) = (Arc::clone(&space), handles.clone());
        let (queues, own) = (Arc::clone(&budget), variables.clone());
        let (model, endpoints) = (Arc::clone(&pubsub), handles.endpoints.clone());
        let host = Host::start(
            name,
            &settings.host,
            pki,
            scratch,
            endpoints,
            move |builder, users| {
                builder
                    .with_type_tree_getter(queues.clone())
                    .with_node_manager(nodes.manager(Arc::clone(&users), Arc::clone(&queues)))
                    .with_node_manager(model.manager(Arc::clone(&users), Arc::clone(&queues)))
                    .with_node_manager(own.manager(Arc::clone(&users), Arc::clone(&queues)))
                    .with_node_manager(keys::manager(
                        &handles,
                        Arc::clone(&users),
                        Arc::clone(&queues),
                    ))
            },
        );
        Self {
            host,
            space,
            budget,
            variables,
            pubsub,
            _tasks: tasks,
        }
    }

    /// Its clients and its topics.
    pub fn status(&self) -> status::Server {
        let mut status = self.host.status();
        status.monitored_items = self.budget.items();
        self.space.report(&mut status);
        status
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.pubsub.close();
        self.variables.close();
        self.space.close();
    }
}
