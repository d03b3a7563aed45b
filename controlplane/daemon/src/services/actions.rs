//! The responders and requestors of Actions, and their way to the data plane.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use taktgate_actions::{
    Backing, Callee, Carrier, Courier, Ledger, Port, Requestor, Responder, Seals, Switchboard,
};
use taktgate_control_plan::actions::{self as plan, Executor};
use taktgate_control_plan::status::ActionEnd;
use taktgate_control_plan::{ControlPlan, OpcUaConnection};
use taktgate_engine::link::Request;
use taktgate_engine::status::Status;
use taktgate_keys::Keys;
use taktgate_opcua::Client;
use taktgate_ports::{Exchange, count};
use tokio::task::{JoinSet, spawn_blocking};
use tracing::debug;

use super::participants::{Joined, Participants};
use super::slots::Slots;
use crate::link;
use crate::state_dir::{DATAPLANE_SOCKET, StateDir};

/// The ledger's file in the state directory.
const LEDGER: &str = "actions";
/// How often the data plane is tried while it is down.
const RETRY: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Actions {
    responders: Slots<Spec<plan::Responder>, Responder>,
    requestors: Slots<Spec<plan::Requestor>, Requestor>,
    switchboards: Slots<(Way, Vec<Responder>, Vec<Requestor>), Switchboard>,
    /// Made with the first plan.
    shared: Option<(Ledger, Seals)>,
    /// With its task, while a connection needs it.
    courier: Option<(Courier, JoinSet<()>)>,
}

type Ends = BTreeMap<String, ActionEnd>;
type Way = (plan::Connection, Carrier);

#[derive(PartialEq)]
struct Spec<Plan> {
    plan: Plan,
    way: Way,
    server: Option<OpcUaConnection>,
    participant: Option<Joined>,
}

/// What Actions take from the other services.
pub(super) struct Needs<'a> {
    pub(super) participants: &'a mut Participants,
    pub(super) clients: &'a Slots<OpcUaConnection, Client>,
    pub(super) exchange: &'a Exchange,
    pub(super) keys: &'a Keys,
    pub(super) dir: &'a StateDir,
}

impl Actions {
    pub(super) fn update(&mut self, all: &ControlPlan, needs: Needs<'_>) {
        let ways = self.ways(&all.actions, &needs);
        let new = || {
            (
                Ledger::new(needs.dir.entry(LEDGER)),
                Seals::new(needs.keys.clone()),
            )
        };
        let (ledger, seals) = &*self.shared.get_or_insert_with(new);
        let port = |(connection, carrier): &Way| Port {
            connection: connection.clone(),
            carrier: carrier.clone(),
            seals: seals.clone(),
        };
        let mut join = |topics: &plan::Topics| {
            needs
                .participants
                .for_topics(&all.participants[&topics.participant])
        };

        let responders = all.actions.responders.iter().filter_map(|(name, plan)| {
            let (server, participant) = match &plan.executor {
                Some(Executor::Method(server)) => {
                    (all.opcua_connections.get(server).cloned(), None)
                }
                Some(Executor::Dds(topics)) => (None, Some(join(topics))),
                None => (None, None),
            };
            let (plan, way) = (plan.clone(), ways.get(&plan.writer.connection)?.clone());
            Some((
                name.clone(),
                Spec {
                    plan,
                    way,
                    server,
                    participant,
                },
            ))
        });
        self.responders.update(responders, |name, spec| {
            let client = match &spec.plan.executor {
                Some(Executor::Method(server)) => {
                    needs.clients.get(server).cloned().map(Backing::Client)
                }
                _ => None,
            };
            let backing = client.or_else(|| spec.participant.clone().map(Backing::Participant));
            Responder::start(name, &spec.plan, port(&spec.way), backing, ledger.clone())
        });

        let requestors = all.actions.requestors.iter().filter_map(|(name, plan)| {
            let spec = Spec {
                plan: plan.clone(),
                way: ways.get(&plan.writer.connection)?.clone(),
                server: None,
                participant: plan.from.as_deref().map(&mut join),
            };
            Some((name.clone(), spec))
        });
        self.requestors.update(requestors, |name, spec| {
            Requestor::start(name, &spec.plan, port(&spec.way), spec.participant.clone())
        });

        let switchboards = ways.iter().map(|(connection, way)| {
            let responders = (all.actions.responders.iter())
                .filter(|(_, it)| it.writer.connection == *connection)
                .filter_map(|(name, _)| self.responders.get(name).cloned());
            let requestors = (all.actions.requestors.iter())
                .filter(|(_, it)| it.writer.connection == *connection)
                .filter_map(|(name, _)| self.requestors.get(name).cloned());
            (
                connection.clone(),
                (way.clone(), responders.collect(), requestors.collect()),
            )
        });
        self.switchboards
            .update(switchboards, |_, (way, responders, requestors)| {
                Switchboard::start(port(way), responders.clone(), requestors.clone())
            });
    }

    /// By connection.
    fn ways(&mut self, plan: &plan::Actions, needs: &Needs<'_>) -> BTreeMap<String, Way> {
        let mut earlier = self.courier.take();
        let start = || {
            let (courier, mut task) = (Courier::default(), JoinSet::new());
            task.spawn(carry(courier.clone(), needs.dir.entry(DATAPLANE_SOCKET)));
            (courier, task)
        };
        let each = plan.connections.iter().filter_map(|(name, connection)| {
            let carrier = match connection.discovery {
                None => Carrier::Broker(needs.exchange.link(name)?),
                Some(_) => {
                    let courier = || earlier.take().unwrap_or_else(start);
                    Carrier::Datagrams(self.courier.get_or_insert_with(courier).0.clone())
                }
            };
            Some((name.clone(), (connection.clone(), carrier)))
        });
        each.collect()
    }

    /// An error lists the names that there are.
    pub(super) fn callee(&self, name: &str) -> Result<Callee, String> {
        let requestor = self.requestors.get(name).cloned().map(Callee::Requestor);
        let responder = || self.responders.get(name).cloned().map(Callee::Responder);
        requestor.or_else(responder).ok_or_else(|| {
            let names = [
                self.requestors.status(|_| ()),
                self.responders.status(|_| ()),
            ];
            let names: Vec<_> = names.into_iter().flat_map(BTreeMap::into_keys).collect();
            format!("no requestor or responder has this name; the gateway has {names:?}")
        })
    }

    /// The responders and the requestors. What reached neither is added to its connection.
    pub(super) fn status(&self, dataplane: &mut Status) -> (Ends, Ends) {
        for (name, dropped) in self.switchboards.status(Switchboard::dropped) {
            if let Some(connection) = dataplane.connections.get_mut(&name) {
                (dropped.iter()).for_each(|(why, n)| count(&mut connection.dropped, why, *n));
            }
        }
        (
            self.responders.status(Responder::status),
            self.requestors.status(Requestor::status),
        )
    }
}

/// Gets the socket from each data plane in turn.
async fn carry(courier: Courier, socket: PathBuf) {
    loop {
        let socket = socket.clone();
        let asked = spawn_blocking(move || link::ask_for_descriptors(&socket, &Request::Actions));
        if let Ok(Ok((_, mut descriptors))) = asked.await
            && let Some(socket) = descriptors.pop()
            && let Err(error) = courier.serve(socket).await
        {
            debug!("Actions wait for the data plane: {error}");
        }
        tokio::time::sleep(RETRY).await;
    }
}
