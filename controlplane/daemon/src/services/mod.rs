//! The control plane's work: OPC UA sessions, and the bridges that use them.
//!
//! It runs on threads of its own, so that a busy bridge cannot hold up the control socket.

mod actions;
mod components;
mod cores;
mod courier;
mod crossing;
mod descriptions;
mod participants;
mod servers;
mod service_sets;
mod slots;
mod subscriptions;
mod transports;
mod variables;

use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};
use std::{io, thread};

use taktgate_actions::Callee;
use taktgate_control_plan::status::ControlStatus;
use taktgate_control_plan::{ControlPlan, OpcUaConnection};
use taktgate_engine::status::Status;
use taktgate_flows::{Context, Flows};
use taktgate_keys::Keys;
use taktgate_opcua::{Client, Pki};
use taktgate_ports::Exchange;
use taktgate_server::Handles;
use tokio::runtime::{self, Runtime};
use tokio::task::JoinHandle;
use tracing::warn;

use self::actions::{Actions, Needs};
use self::components::Components;
use self::cores::Cores;
use self::crossing::Crossings;
use self::participants::Participants;
use self::servers::Servers;
use self::service_sets::ServiceSets;
use self::slots::Slots;
use self::subscriptions::Subscriptions;
use crate::state_dir::{DATAPLANE_SOCKET, StateDir};

/// One thread can decode a server's messages while the other turns them into samples.
const THREADS: usize = 2;
const STOP_PATIENCE: Duration = Duration::from_secs(1);

/// It must be dropped outside any runtime.
pub(crate) struct Services {
    running: Mutex<Running>,
    runtime: Runtime,
    cores: Cores,
    pki: Pki,
    handles: Handles,
    keys: Keys,
    exchange: Exchange,
    courier: JoinHandle<()>,
    /// The way to the certificates leads through it.
    dir: StateDir,
}

#[derive(Default)]
struct Running {
    clients: Slots<OpcUaConnection, Client>,
    service_sets: ServiceSets,
    subscriptions: Subscriptions,
    servers: Servers,
    actions: Actions,
    flows: Flows,
    crossings: Crossings,
    components: Components,
    participants: Participants,
    plan: ControlPlan,
}

impl Services {
    pub(crate) fn new(dir: StateDir) -> io::Result<Self> {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(THREADS)
            .thread_name("taktgate-bridge")
            .enable_all()
            .build()?;
        let keys = Keys::open(&dir.entry(""), courier::leases(dir.try_clone()?));
        let courier = runtime.spawn(courier::carry(keys.clone(), dir.try_clone()?));
        let editor = taktgate_edit::Editor::default();
        Ok(Self {
            running: Mutex::default(),
            runtime,
            cores: Cores::of_this_process()?,
            pki: Pki::new(&dir.entry(""), dir.path()),
            handles: Handles {
                descriptions: Default::default(),
                pubsub: taktgate_server::PubSub::new(editor.clone()),
                editor,
                endpoints: Default::default(),
                keys: keys.clone(),
                variables: Default::default(),
            },
            keys,
            exchange: Exchange::default(),
            courier,
            dir,
        })
    }

    /// Makes `plan` what runs, and leaves alone each service whose part of it has not changed.
    pub(crate) fn apply(&self, plan: &ControlPlan) {
        if let Err(error) = self.cores.avoid(plan.pipeline_cores.as_deref()) {
            warn!("cannot keep the control plane off the pipelines' cores: {error}");
        }
        let _inside = self.runtime.enter();
        let running = &mut *self.running();
        (running.clients).update(plan.opcua_connections.clone(), |name, connection| {
            Client::start(name, connection, self.pki.clone())
        });
        (self.keys).apply(&plan.keys, |name| running.clients.get(name).cloned());
        let participants = &mut running.participants;
        (running.service_sets).update(plan, participants, &running.clients);
        (running.subscriptions).update(plan, participants, &running.clients);
        self.handles.pubsub.name(&plan.components);
        let scratch = self.dir.entry("servers");
        (running.servers).update(plan, participants, &self.pki, &scratch, &self.handles);
        // Before a reader stops, so that its targets do not take that for an Error.
        variables::update(plan, &self.handles, &self.exchange);
        descriptions::update(plan, &self.handles);
        let mut context = Context {
            exchange: &self.exchange,
            keys: &self.keys,
            descriptions: &self.handles.descriptions,
            transport: &mut |name, endpoint| transports::of(name, endpoint, &self.pki),
            participant: &mut |name| {
                let settings = plan.participants.get(name).ok_or("it has no participant")?;
                participants.for_topics(settings)
            },
        };
        running.flows.update(&plan.flows, &mut context);
        let secured = plan
            .participants
            .values()
            .filter(|it| it.security.is_some());
        let secured = secured.map(|it| (it.name.clone(), participants.for_topics(it)));
        let flows = (&plan.flows, &self.exchange);
        (running.crossings).update(secured.collect(), flows, self.dir.entry(DATAPLANE_SOCKET));
        let needs = Needs {
            participants,
            clients: &running.clients,
            exchange: &self.exchange,
            keys: &self.keys,
            dir: &self.dir,
        };
        running.actions.update(plan, needs);
        participants.sweep();
        running.plan.clone_from(plan);
    }

    pub(crate) fn editor(&self) -> taktgate_edit::Editor {
        self.handles.editor.clone()
    }

    /// Returns once the services' threads have had time for one more task.
    pub(crate) async fn take_a_turn(&self) {
        _ = self.runtime.spawn(async {}).await;
    }

    /// Lets the DDS participants that could not join try again, and starts what waits for them.
    /// It also has the publishers announce the servers that have opened since the last time.
    pub(crate) fn retry(&self) {
        let mut running = self.running();
        let endpoints = self.handles.endpoints.borrow().clone();
        (running.flows).set_endpoints(endpoints.into_values().flatten().collect());
        if !running.participants.errors().is_empty() {
            let plan = running.plan.clone();
            drop(running);
            self.apply(&plan);
        }
    }

    /// Stops all services, and gives them a moment to close their sessions.
    pub(crate) fn stop(&self) {
        self.running().flows.stop();
        // An empty plan would delete the keys.
        self.keys.stop();
        self.courier.abort();
        self.apply(&ControlPlan::default());
        let deadline = Instant::now() + STOP_PATIENCE;
        while self.runtime.metrics().num_alive_tasks() > 0 && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }

    pub(crate) fn handles(&self) -> &Handles {
        &self.handles
    }

    /// The requestor or responder of this name.
    pub(crate) fn callee(&self, name: &str) -> Result<Callee, String> {
        self.running().actions.callee(name)
    }

    fn running(&self) -> MutexGuard<'_, Running> {
        taktgate_ports::lock(&self.running)
    }

    /// The control plane's sections. It also completes those of the data plane.
    pub(crate) fn status(&self, dataplane: &mut Status) -> ControlStatus {
        let running = &mut *self.running();
        running.participants.report(&mut dataplane.dds);
        running.crossings.report(dataplane);
        running.flows.report(dataplane);
        (running.components).report(&running.plan.components, dataplane, Instant::now());
        let (security_groups, push_targets) = self.keys.status();
        let (responders, requestors) = running.actions.status(dataplane);
        ControlStatus {
            responders,
            requestors,
            opcua_connections: running.clients.status(Client::status),
            subscriptions: running.subscriptions.status(),
            opcua_servers: running.servers.status(),
            service_sets: running.service_sets.status(),
            variables: self.handles.variables.status(),
            dds_errors: running.participants.errors(),
            security_groups,
            push_targets,
        }
    }
}
