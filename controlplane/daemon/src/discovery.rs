//! Runs PubSub discovery for the data plane, which only carries its messages.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::time::{Duration, Instant, SystemTime};

use taktgate_engine::link::{Inbox, Request, Response};
use taktgate_engine::plan::Plan;
use taktgate_keys::InForce;
use taktgate_pubsub::ua::EndpointDescription;
use taktgate_pubsub::{Agent, Descriptions, from_dataset};
use taktgate_server::{Handles, PubSub};
use taktgate_uadp::DateTime;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tracing::{debug, info, warn};

use crate::link::{self, Conversation};
use crate::report::Processes;
use crate::state_dir::StateDir;

/// How often the data plane is asked for what it has heard.
const PERIOD: Duration = Duration::from_millis(20);
/// How often it is tried while it is down, or runs nothing.
const RETRY: Duration = Duration::from_millis(100);
/// How long it may take over one turn.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Discovery {
    dir: StateDir,
    processes: watch::Receiver<Processes>,
    agent: Agent,
    keys: InForce,
    descriptions: Descriptions,
    endpoints: watch::Receiver<BTreeMap<String, Vec<EndpointDescription>>>,
    pubsub: PubSub,
    epoch: Instant,
    /// What the agent works for. `None` makes it start over.
    current: Option<Current>,
    /// What the agent asks of that run.
    requests: Vec<Request>,
}

struct Current {
    run: u64,
    /// The supervisor's, when the Plan was fetched.
    generation: u64,
    has_discovery: bool,
    readers: Vec<String>,
}

impl Discovery {
    pub(crate) fn new(
        dir: StateDir,
        processes: watch::Receiver<Processes>,
        handles: &Handles,
    ) -> Self {
        Self {
            dir,
            processes,
            agent: Agent::new(RandomState::new().hash_one(())),
            keys: handles.keys.in_force(),
            descriptions: handles.descriptions.clone(),
            endpoints: handles.endpoints.subscribe(),
            pubsub: handles.pubsub.clone(),
            epoch: Instant::now(),
            current: None,
            requests: Vec::new(),
        }
    }

    /// Ends only when the supervisor has.
    pub(crate) async fn run(mut self) -> Result<Infallible, watch::error::RecvError> {
        loop {
            let generation = self.processes.borrow().supervisor.generation;
            let turn = timeout(PATIENCE, self.turn(generation)).await;
            let inbox = match turn.unwrap_or_else(|_| Err(link::no_answer(PATIENCE))) {
                Ok(inbox) => inbox,
                Err(error) => {
                    // Nobody knows which of the requests have arrived.
                    if self.current.take().is_some() {
                        debug!("discovery waits for the data plane: {error}");
                    }
                    sleep(RETRY).await;
                    continue;
                }
            };
            if !self.current.as_ref().is_some_and(|it| it.has_discovery) {
                let changed = |it: &Processes| it.supervisor.generation != generation;
                self.processes.wait_for(changed).await?;
                continue;
            }
            if let Some(groups) = self.keys.changed() {
                self.agent.set_keys(groups);
            }
            if self.endpoints.has_changed()? {
                let all = self.endpoints.borrow_and_update();
                (self.agent).set_endpoints(all.values().flatten().cloned().collect());
            }
            self.agent.follow(&self.descriptions);
            self.agent.handle_inbox(&inbox, self.epoch.elapsed());
            self.requests = self.agent.poll(self.epoch.elapsed(), utc());
            if self.requests.is_empty() {
                sleep(PERIOD).await;
            }
        }
    }

    /// Takes the inbox, and delivers the requests if they are for the run that it came from.
    ///
    /// The data plane serves one connection at a time, so no other Plan can start in between, whose
    /// readers the indices would then name. For the same reason the agent thinks after the turn.
    async fn turn(&mut self, generation: u64) -> io::Result<Inbox> {
        let requests = std::mem::take(&mut self.requests);
        let mut dataplane = Conversation::open(&self.dir).await?;
        let Response::Inbox(inbox) = dataplane.ask(&Request::Inbox).await? else {
            return Err(runs_nothing());
        };
        let Some(current) = self.current.as_mut().filter(|it| it.run == inbox.run) else {
            let plan = plan(&mut dataplane).await?;
            self.current = Some(Current {
                run: inbox.run,
                generation,
                has_discovery: plan.connections.iter().any(|it| it.discovery.is_some()),
                readers: plan.readers.iter().map(|it| it.name.clone()).collect(),
            });
            self.keys.follow(&plan);
            self.pubsub.unlearn();
            self.agent.start(plan, self.epoch.elapsed());
            return Ok(inbox);
        };
        if current.generation != generation {
            self.keys.follow(&plan(&mut dataplane).await?);
            current.generation = generation;
        }
        for request in requests {
            match dataplane.ask(&request).await? {
                Response::Status(status) => self.agent.handle_status(&status),
                Response::Datasets(datasets) => self.agent.handle_datasets(datasets),
                response => current.note(&request, &response, &self.pubsub),
            }
        }
        Ok(inbox)
    }
}

impl Current {
    fn note(&self, request: &Request, response: &Response, pubsub: &PubSub) {
        let Request::Learn {
            reader, dataset, ..
        } = request
        else {
            if let Response::Failed(failure) = response {
                debug!("a discovery message was not sent: {failure}");
            }
            return;
        };
        let name = &self.readers[*reader];
        match (dataset, response) {
            (Ok(_), Response::Failed(failure)) => {
                let why = failure.message.escape_debug();
                warn!("reader {name} cannot use its publisher's dataset: {why}");
            }
            (Ok(dataset), _) => {
                pubsub.learn(name, from_dataset(dataset));
                info!(
                    "reader {name} has learnt the dataset {:?}, version {}.{}",
                    dataset.name.chars().take(100).collect::<String>(),
                    dataset.major_version,
                    dataset.minor_version,
                );
            }
            (Err(why), _) => debug!("reader {name} waits: {why}"),
        }
    }
}

pub(crate) async fn plan(dataplane: &mut Conversation) -> io::Result<Plan> {
    match dataplane.ask(&Request::Hello).await? {
        Response::Hello {
            plan: Some(plan), ..
        } => Ok(*plan),
        _ => Err(runs_nothing()),
    }
}

fn runs_nothing() -> io::Error {
    io::Error::other("it runs no Plan")
}

fn utc() -> DateTime {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    DateTime::from_unix_nanos(since_1970.as_nanos().try_into().unwrap_or(i64::MAX))
}
