//! The DDS-RPC services: one for the service sets that share a participant and a service name.

use std::collections::BTreeMap;

use taktgate_control_plan::{ControlPlan, OpcUaConnection, ServiceSet, status};
use taktgate_opcua::Client;
use taktgate_services::{Server, Service};
use tracing::warn;

use super::participants::{Joined, Participants};
use super::slots::Slots;

#[derive(Default)]
pub(super) struct ServiceSets(Slots<Spec, Running>);

#[derive(PartialEq)]
struct Spec {
    participant: Joined,
    service_name: String,
    sets: Vec<(String, ServiceSet, OpcUaConnection)>,
}

enum Running {
    Serving(Service),
    /// The names of the service sets, and why they are not served.
    Failed(Vec<String>, String),
}

impl ServiceSets {
    pub(super) fn update(
        &mut self,
        plan: &ControlPlan,
        participants: &mut Participants,
        clients: &Slots<OpcUaConnection, Client>,
    ) {
        let mut wanted = BTreeMap::new();
        for (name, set) in &plan.service_sets {
            let participant = plan.participants.get(&set.participant);
            let connection = plan.opcua_connections.get(&set.connection);
            if let (Some(participant), Some(connection)) = (participant, connection) {
                // A service name has no slash.
                let key = format!("{}/{}", set.participant, set.service_name);
                let spec = wanted.entry(key).or_insert_with(|| Spec {
                    participant: participants.for_services(participant),
                    service_name: set.service_name.clone(),
                    sets: Vec::new(),
                });
                (spec.sets).push((name.clone(), set.clone(), connection.clone()));
            }
        }
        self.0.update(wanted, |_, spec| start(spec, clients));
    }

    pub(super) fn status(&self) -> BTreeMap<String, status::ServiceSet> {
        let each = self.0.status(|running| match running {
            Running::Serving(service) => service.status().collect::<Vec<_>>(),
            Running::Failed(names, why) => {
                let failed = status::ServiceSet::failed(Some(why.clone()));
                names
                    .iter()
                    .map(|it| (it.clone(), failed.clone()))
                    .collect()
            }
        });
        each.into_values().flatten().collect()
    }
}

fn start(spec: &Spec, clients: &Slots<OpcUaConnection, Client>) -> Running {
    let servers = spec.sets.iter().filter_map(|(name, set, connection)| {
        let (url, client) = (&connection.endpoint_url, clients.get(&set.connection)?);
        Some(Server::new(
            name.clone(),
            set.clone(),
            url.clone(),
            client.clone(),
        ))
    });
    let start = |participant| Service::start(&participant, &spec.service_name, servers.collect());
    match spec.participant.clone().and_then(start) {
        Ok(service) => Running::Serving(service),
        Err(why) => {
            let names: Vec<_> = spec.sets.iter().map(|set| set.0.clone()).collect();
            warn!("the service sets {names:?} are not served: {why:?}");
            Running::Failed(names, why)
        }
    }
}
