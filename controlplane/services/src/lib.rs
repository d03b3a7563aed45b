//! The View, Query, Attribute and Method service sets of OPC UA servers, offered to DDS clients
//! (OPC UA/DDS Gateway 1.0, 8.3) in the Basic service mapping of DDS-RPC.
//!
//! The types on the wire are those of `idl/dds-opcua_services.idl`, which is read as the service
//! starts. Start from [`Service`], which holds the topics, and [`Server`], which is one service set
//! behind them. The Enhanced service mapping is not offered.

#![forbid(unsafe_code)]

mod mapping;
mod operations;
mod replier;
mod rpc;
mod server;

use std::sync::Arc;

use taktgate_control_plan::status::{self, State};
use taktgate_dds::Participant;
use tokio::task::JoinSet;

use crate::operations::INTERFACES;
use crate::replier::Replier;
use crate::rpc::Protocol;
pub use crate::server::Server;

/// The service sets that share a participant and a service name, and so their topics. Dropping it
/// withdraws them.
pub struct Service {
    servers: Arc<[Arc<Server>]>,
    repliers: Vec<Arc<Replier>>,
    _tasks: JoinSet<()>,
}

impl Service {
    /// Serves each interface that one of `servers` has enabled. It needs a tokio runtime.
    pub fn start(
        participant: &Participant,
        service_name: &str,
        servers: Vec<Server>,
    ) -> Result<Self, String> {
        let library = rpc::library()?;
        let servers: Arc<[_]> = servers.into_iter().map(Arc::new).collect();
        let (mut repliers, mut tasks) = (Vec::new(), JoinSet::new());
        for interface in &INTERFACES {
            if !servers.iter().any(|it| (interface.is_enabled)(&it.set)) {
                continue;
            }
            let protocol = Protocol::new(&library, interface, service_name)
                .ok_or_else(|| format!("the IDL lacks the interface {}", interface.name))?;
            let replier = Replier::new(participant, protocol, Arc::clone(&servers));
            let replier = Arc::new(replier.map_err(|error| error.to_string())?);
            tasks.spawn(Arc::clone(&replier).serve());
            repliers.push(replier);
        }
        Ok(Self {
            servers,
            repliers,
            _tasks: tasks,
        })
    }

    /// Of each service set, by its name.
    pub fn status(&self) -> impl Iterator<Item = (String, status::ServiceSet)> {
        (self.servers.iter()).map(|server| (server.name.clone(), self.status_of(server)))
    }

    fn status_of(&self, server: &Server) -> status::ServiceSet {
        let tally = server.tally().clone();
        let mut status = status::ServiceSet {
            state: if server.is_connected() {
                State::Operational
            } else {
                State::Error
            },
            requests: tally.requests,
            answered: tally.answered,
            pending: tally.pending,
            failed: tally.failed,
            ..status::ServiceSet::failed(None)
        };
        for replier in &self.repliers {
            if (replier.protocol.interface.is_enabled)(&server.set) {
                status.dds.extend(replier.endpoints());
            }
            for (reason, count) in replier.dropped() {
                *status.dropped.entry(reason).or_default() += count;
            }
        }
        status
    }
}
