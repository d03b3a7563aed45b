//! Asks one DataSetWriter of another publisher.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::actions as plan;
use taktgate_control_plan::status::{ActionEnd, State};
use taktgate_dds::Participant;
use taktgate_ports::{Kind, Subscription, lock};
use taktgate_pubsub::{Announcement, Body, Collector, Keyring, Probe};
use taktgate_uadp::plain::ActionState;
use tokio::sync::{Notify, oneshot, watch};
use tracing::{info, warn};

use crate::arguments::{Arguments, Outcome};
use crate::machine::{Calls, Event};
use crate::pair::Pair;
use crate::wire::{Contract, Draft, Heard, Ids, Part, Peer, Wire};
use crate::{Obstacle, Port, Tally, Task, front, metadata, now, unique, wait};

/// The waits for an answer to a probe, which double (7.2.4.6.12.2).
const FIRST_PROBE_WAIT: Duration = Duration::from_millis(500);
const LONGEST_PROBE_WAIT: Duration = Duration::from_secs(8);

/// It stops when its last clone is dropped. It is equal to its clones, and to no other.
#[derive(Clone)]
pub struct Requestor {
    pub(crate) shared: Arc<Shared>,
    _tasks: Arc<Running>,
}

struct Running {
    shared: Arc<Shared>,
    _tasks: Vec<Task>,
}

pub(crate) struct Shared {
    name: String,
    pub(crate) plan: plan::Requestor,
    pub(crate) contract: watch::Sender<Option<Arc<Contract>>>,
    /// What its CorrelationData starts with, so that no earlier run has used its RequestIds.
    run: [u8; 8],
    /// Where requests go, and the ResponseAddress.
    way: (Option<Peer>, Option<String>),
    pub(crate) inner: Mutex<Inner>,
    changed: Notify,
}

pub(crate) struct Inner {
    wire: Wire,
    calls: Calls<Arc<Request>>,
    waiters: HashMap<u64, oneshot::Sender<Outcome>>,
    pub(crate) tally: Tally,
    /// Its DDS endpoints, or why it cannot have them.
    pub(crate) pair: Option<Result<Arc<Pair>, String>>,
    announcements: Collector,
    /// Why the latest ActionMetaData cannot be used.
    unusable: Option<String>,
}

struct Request {
    target: u16,
    values: Arguments,
    contract: Arc<Contract>,
}

impl PartialEq for Requestor {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl Drop for Running {
    /// Nobody is left to time the calls out.
    fn drop(&mut self) {
        lock(&self.shared.inner).waiters.clear();
    }
}

impl Requestor {
    /// Starts on the current runtime. `participant` is that of its DDS topics, or why that has not
    /// joined. It hears nothing until a [`Switchboard`](crate::Switchboard) has it.
    pub fn start(
        name: &str,
        plan: &plan::Requestor,
        port: Port,
        participant: Option<Result<Participant, String>>,
    ) -> Self {
        let wire = Wire::new(port, plan.writer.clone());
        let response_address = plan.response_address.clone();
        let shared = Arc::new(Shared {
            name: name.into(),
            plan: plan.clone(),
            contract: watch::Sender::new(plan.signature.clone().map(Contract::new)),
            run: unique().to_le_bytes(),
            way: (
                wire.responder(),
                response_address.or_else(|| wire.queue(Kind::ActionResponse)),
            ),
            inner: Mutex::new(Inner {
                wire,
                calls: Calls::new(
                    plan.limits.max_concurrent_requests,
                    plan.writer.publishing_interval,
                ),
                waiters: HashMap::new(),
                tally: Tally(ActionEnd::new(&plan.writer.connection)),
                pair: None,
                announcements: Collector::default(),
                unusable: None,
            }),
            changed: Notify::new(),
        });
        let mut tasks = vec![
            Task::spawn(Arc::clone(&shared).keep_time()),
            Task::spawn(Arc::clone(&shared).probe()),
        ];
        let front = |participant| Task::spawn(front::serve(Arc::clone(&shared), participant));
        tasks.extend(participant.map(front));
        let running = Running {
            shared: Arc::clone(&shared),
            _tasks: tasks,
        };
        Self {
            shared,
            _tasks: running.into(),
        }
    }

    /// Its state and counts.
    pub fn status(&self) -> ActionEnd {
        let inner = lock(&self.shared.inner);
        let mut status = inner.tally.status(self.shared.obstacle(&inner));
        if let Some(Ok(pair)) = &inner.pair {
            pair.report(&mut status);
        }
        status
    }

    /// The queues that it needs to hear.
    pub(crate) fn subscriptions(&self) -> Vec<Subscription> {
        let wire = &lock(&self.shared.inner).wire;
        let metadata = wire.queue(Kind::ActionMetaData).filter(|_| self.learns());
        let queues = self.shared.way.1.clone().into_iter().chain(metadata);
        queues.map(|queue| wire.subscription(queue)).collect()
    }

    pub(crate) fn learns(&self) -> bool {
        self.shared.plan.signature.is_none()
    }

    /// Whether the responses with this CorrelationData are for it.
    pub(crate) fn has_sent(&self, correlation: Option<&[u8]>) -> bool {
        correlation.is_some_and(|it| it.starts_with(&self.shared.run))
    }

    /// Takes responses to its own requests. A recorded one is to a call that has ended, so their
    /// nonces need no check.
    pub(crate) fn hear(&self, heard: Heard<'_>) {
        let (shared, now) = (&self.shared, now());
        let Some(contract) = shared.contract.borrow().clone() else {
            return;
        };
        let inner = &mut *lock(&shared.inner);
        let letters = inner.wire.read(heard, &contract, |_, _| true);
        for letter in letters
            .inspect_err(|it| inner.tally.drop(it))
            .unwrap_or_default()
        {
            if let Some(number) = shared.number_of(&letter.ids)
                && inner.calls.handle_response(number, letter.state, now)
            {
                inner.finish(number, Outcome::new(letter.status, letter.values));
            }
        }
        shared.flush(inner, now);
        shared.changed.notify_one();
    }

    /// Takes a UADP announcement of its responder, or a chunk of one.
    pub(crate) fn hear_announcement(&self, bytes: &[u8]) {
        let mut inner = lock(&self.shared.inner);
        let stripped = inner.wire.seal.as_ref().map(|seal| seal.strip(bytes));
        let message = stripped.transpose().and_then(|stripped| {
            let (bytes, keys) = (stripped.as_deref().unwrap_or(bytes), Keyring::default());
            (inner.announcements.push(bytes, &keys, now())).or(Err("malformed"))
        });
        let message = message.inspect_err(|reason| inner.tally.drop(reason));
        drop(inner);
        if let Ok(Some(Body::Announcement { announcement, .. })) = message.map(|it| Some(it?.body))
        {
            self.learn(&announcement);
        }
    }

    /// Takes the signature from its responder's ActionMetaData.
    pub(crate) fn learn(&self, announcement: &Announcement) {
        let Shared {
            name,
            plan,
            contract,
            inner,
            ..
        } = &*self.shared;
        let Some(signature) = metadata::signature(announcement, plan.writer.dataset_writer_id)
        else {
            return;
        };
        let (inner, unusable) = (&mut *lock(inner), signature.as_ref().err().cloned());
        if let Some(why) = unusable.as_ref().filter(|_| unusable != inner.unusable) {
            warn!("requestor {name} cannot use its responder's ActionMetaData: {why:?}");
        }
        inner.unusable = unusable;
        let signature = signature.ok();
        if contract.borrow().as_ref().map(|it| &it.signature) != signature.as_ref() {
            if signature.is_some() {
                info!("requestor {name} has learnt its Action");
            }
            contract.send_replace(signature.map(Contract::new));
        }
    }
}

impl Shared {
    /// Sends a request now, and gives what waits for its result.
    pub(crate) fn call(
        &self,
        contract: &Arc<Contract>,
        (target, values): (u16, Result<Arguments, StatusCode>),
        timeout: Duration,
    ) -> impl Future<Output = Outcome> + use<> {
        let (inner, now, (waiter, result)) = (&mut *lock(&self.inner), now(), oneshot::channel());
        inner.tally.begin();
        let started = values.and_then(|values| {
            contract
                .has_target(target)
                .then_some(())
                .ok_or(StatusCode::BadNotFound)?;
            let contract = Arc::clone(contract);
            let request = Request {
                target,
                values,
                contract,
            };
            (inner.calls.start(request.into(), timeout, now))
                .ok_or(StatusCode::BadTooManyOperations)
        });
        match started {
            Ok(number) => _ = inner.waiters.insert(number, waiter),
            Err(refusal) => {
                inner.tally.end(&refusal.into());
                let _ = waiter.send(refusal.into());
            }
        }
        self.flush(inner, now);
        self.changed.notify_one();
        async {
            result
                .await
                .unwrap_or(StatusCode::BadRequestInterrupted.into())
        }
    }

    fn obstacle(&self, inner: &Inner) -> Option<Obstacle> {
        let error = |why: &String| (State::Error, why.clone());
        let waiting = || {
            (
                State::PreOperational,
                "it waits for the ActionMetaData".into(),
            )
        };
        (inner.wire.obstacle())
            .or_else(|| inner.unusable.as_ref().map(error))
            .or_else(|| self.contract.borrow().is_none().then(waiting))
            .or_else(|| inner.pair.as_ref()?.as_ref().err().map(error))
    }

    /// The RequestId has the low bits of a call's number, and the CorrelationData the others.
    fn ids(&self, number: u64, target: u16, wire: &Wire) -> Ids {
        let [low, high, rest @ ..] = number.to_le_bytes();
        Ids {
            publisher: self.plan.writer.publisher_id.clone(),
            requestor: Some(wire.port.connection.publisher_id.clone()),
            correlation: Some([&self.run[..], &rest].concat()),
            target,
            request: u16::from_le_bytes([low, high]),
        }
    }

    fn number_of(&self, ids: &Ids) -> Option<u64> {
        let rest = ids.correlation.as_ref()?.strip_prefix(&self.run)?;
        let bytes = [&ids.request.to_le_bytes(), rest].concat();
        Some(u64::from_le_bytes(bytes.try_into().ok()?))
    }

    fn flush(&self, inner: &mut Inner, now: Duration) {
        let none = Arguments::default();
        for event in inner.calls.poll(now) {
            let (number, request, state, timeout, is_repeat) = match event {
                Event::Send {
                    number,
                    request,
                    state,
                    timeout,
                    is_repeat,
                } => (number, request, state, timeout, is_repeat),
                Event::TimedOut(number) => {
                    inner.finish(number, StatusCode::BadTimeout.into());
                    continue;
                }
            };
            let asks = state == ActionState::Executing;
            inner.tally.0.repeats += u64::from(asks && is_repeat);
            let draft = Draft {
                ids: &self.ids(number, request.target, &inner.wire),
                state,
                part: Part::Request {
                    response_address: self.way.1.as_deref(),
                    timeout,
                },
                values: if asks { &request.values } else { &none },
            };
            let to = self.way.0.as_ref().ok_or("not_connected");
            let Err(reason) = to.and_then(|to| inner.wire.send(&draft, &request.contract, to))
            else {
                continue;
            };
            inner.tally.drop(reason);
            // Only a request of which no copy has left is known not to have been carried out.
            let refusal = match reason {
                _ if !asks || is_repeat => continue,
                "oversized" => StatusCode::BadRequestTooLarge,
                "no_key" => StatusCode::BadSecurityChecksFailed,
                "not_connected" => StatusCode::BadNotConnected,
                _ => continue,
            };
            inner.calls.cancel(number);
            inner.finish(number, refusal.into());
        }
    }

    async fn keep_time(self: Arc<Self>) {
        loop {
            let deadline = {
                let inner = &mut *lock(&self.inner);
                self.flush(inner, now());
                inner.calls.deadline()
            };
            wait(deadline, &self.changed).await;
        }
    }

    /// Asks for the ActionMetaData until it has come. A broker retains it, and needs no probe.
    async fn probe(self: Arc<Self>) {
        let Some(to @ Peer::Datagram(_)) = &self.way.0 else {
            return;
        };
        let probe = Probe::MetaData {
            dataset_writer_ids: vec![self.plan.writer.dataset_writer_id],
        };
        let Ok(bytes) = probe.encode(Some(&self.plan.writer.publisher_id), None) else {
            return;
        };
        let mut pause = FIRST_PROBE_WAIT;
        tokio::time::sleep(Duration::from_millis(100 + unique() % 400)).await;
        while self.contract.borrow().is_none() {
            let sent = lock(&self.inner)
                .wire
                .post(Kind::ActionMetaData, bytes.clone(), to);
            tokio::time::sleep(pause).await;
            if sent.is_ok() {
                pause = LONGEST_PROBE_WAIT.min(2 * pause);
            }
        }
    }
}

impl Inner {
    fn finish(&mut self, number: u64, outcome: Outcome) {
        self.tally.end(&outcome);
        if let Some(waiter) = self.waiters.remove(&number) {
            let _ = waiter.send(outcome);
        }
    }
}
