//! The subscription mappings.

use std::collections::BTreeMap;

use taktgate_control_plan::{ControlPlan, OpcUaConnection, status, subscription};
use taktgate_gateway::Subscription;
use taktgate_opcua::Client;
use tracing::warn;

use super::participants::{Joined, Participants};
use super::slots::Slots;

#[derive(Default)]
pub(super) struct Subscriptions(Slots<Spec, Result<Subscription, String>>);

#[derive(PartialEq)]
struct Spec {
    plan: subscription::Subscription,
    /// That of each input.
    connections: Vec<OpcUaConnection>,
    /// That of each writer.
    participants: Vec<Joined>,
}

impl Subscriptions {
    pub(super) fn update(
        &mut self,
        all: &ControlPlan,
        participants: &mut Participants,
        clients: &Slots<OpcUaConnection, Client>,
    ) {
        let wanted = all.subscriptions.iter().map(|(name, plan)| {
            let connections = plan
                .inputs
                .iter()
                .map(|it| &all.opcua_connections[&it.connection]);
            let settings = plan
                .writers
                .iter()
                .map(|it| &all.participants[&it.participant]);
            let spec = Spec {
                plan: plan.clone(),
                connections: connections.cloned().collect(),
                participants: settings.map(|it| participants.for_topics(it)).collect(),
            };
            (name.clone(), spec)
        });
        self.0.update(
            wanted,
            |name,
             Spec {
                 plan, participants, ..
             }| {
                let participants = participants
                    .iter()
                    .cloned()
                    .collect::<Result<Vec<_>, _>>()?;
                let clients = plan
                    .inputs
                    .iter()
                    .filter_map(|it| clients.get(&it.connection));
                Subscription::start(name, plan, clients.cloned().collect(), &participants)
                    .inspect_err(|why| warn!("subscription {name} does not run: {why}"))
            },
        );
    }

    pub(super) fn status(&self) -> BTreeMap<String, status::Subscription> {
        self.0.status(|running| match running {
            Ok(subscription) => subscription.status(),
            Err(why) => status::Subscription {
                state: status::State::Error,
                error: Some(why.clone()),
                inputs: BTreeMap::new(),
                outputs: BTreeMap::new(),
            },
        })
    }
}
