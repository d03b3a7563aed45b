//! Carries out the requests for one DataSetWriter.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::actions as plan;
use taktgate_control_plan::status::{ActionEnd, State};
use taktgate_ports::lock;
use taktgate_uadp::PublisherId;
use taktgate_uadp::plain::ActionState;
use tokio::sync::Notify;

use crate::arguments::{Arguments, Outcome};
use crate::ledger::Digest;
use crate::machine::{Admission, Executions, Reply};
use crate::target::Target;
use crate::wire::{Contract, Draft, Heard, Ids, Letter, Nonce, Part, Peer, Wire, id_text};
use crate::{Backing, Ledger, Port, Tally, Task, now, wait};

/// The most bytes in a RequestorId, a CorrelationData and a ResponseAddress together.
const MAX_IDS: usize = 1024;
/// A longer TimeoutHint counts as this.
const MAX_HINT: Duration = Duration::from_secs(24 * 3600);

/// It stops when its last clone is dropped, though what is under way still sends its result. It is
/// equal to its clones, and to no other.
#[derive(Clone)]
pub struct Responder {
    pub(crate) shared: Arc<Shared>,
    _timer: Arc<Task>,
}

pub(crate) struct Shared {
    pub(crate) plan: plan::Responder,
    pub(crate) contract: Arc<Contract>,
    /// Tells its requests from those of other responders, in any run.
    identity: String,
    ledger: Ledger,
    target: Target,
    pub(crate) inner: Mutex<Inner>,
    changed: Notify,
}

pub(crate) struct Inner {
    pub(crate) wire: Wire,
    executions: Executions<Digest, Arc<(Ids, Peer)>>,
    tally: Tally,
}

impl PartialEq for Responder {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl Responder {
    /// Starts on the current runtime. It hears nothing until a
    /// [`Switchboard`](crate::Switchboard) has it.
    pub fn start(
        name: &str,
        plan: &plan::Responder,
        port: Port,
        backing: Option<Backing>,
        ledger: Ledger,
    ) -> Self {
        let writer = &plan.writer;
        let (publisher, id) = (id_text(&writer.publisher_id), writer.dataset_writer_id);
        let shared = Arc::new(Shared {
            plan: plan.clone(),
            contract: Contract::new(plan.signature.clone()),
            identity: format!("{:?} {publisher:?} {id}", writer.connection),
            ledger,
            target: Target::new(name, plan, backing),
            inner: Mutex::new(Inner {
                wire: Wire::new(port, writer.clone()),
                executions: Executions::new(plan.limits, writer.publishing_interval),
                tally: Tally(ActionEnd::new(&writer.connection)),
            }),
            changed: Notify::new(),
        });
        let timer = Task::spawn(Arc::clone(&shared).keep_time());
        Self {
            shared,
            _timer: timer.into(),
        }
    }

    /// Its state and counts.
    pub fn status(&self) -> ActionEnd {
        let Shared {
            target,
            ledger,
            inner,
            ..
        } = &*self.shared;
        let inner = lock(inner);
        let obstacle = inner.wire.obstacle().or_else(|| target.obstacle());
        let obstacle = obstacle.or_else(|| Some((State::Error, ledger.fault()?)));
        let mut status = inner.tally.status(obstacle);
        target.report(&mut status);
        status
    }

    /// Takes requests that are addressed to its PublisherId and its writer.
    pub(crate) fn hear(&self, heard: Heard<'_>) {
        let (shared, now) = (&self.shared, now());
        let inner = &mut *lock(&shared.inner);
        let is_fresh = |nonce: &Nonce, requestor: Option<&PublisherId>| {
            let requestor = requestor.map(id_text).unwrap_or_default();
            let sender = [
                shared.identity.as_bytes(),
                &nonce.key_print(),
                requestor.as_bytes(),
            ];
            shared.ledger.admit(Digest::of(&sender), nonce.bytes, now)
        };
        let source = match heard {
            Heard::Uadp(_, source) => source,
            Heard::Json(..) => None,
        };
        match inner.wire.read(heard, &shared.contract, is_fresh) {
            Err(reason) => inner.tally.drop(reason),
            Ok(letters) => {
                for letter in letters {
                    if let Err(reason) = shared.take(inner, letter, source, now) {
                        inner.tally.drop(reason);
                    }
                }
            }
        }
        shared.flush(inner, now);
        shared.changed.notify_one();
    }

    /// Hands a request straight to the target.
    pub(crate) async fn call(&self, target: u16, values: Arguments, timeout: Duration) -> Outcome {
        let shared = Arc::clone(&self.shared);
        lock(&shared.inner).tally.begin();
        // It is counted to its end, even if the caller goes.
        let work = tokio::spawn(async move {
            let timeout = timeout.min(shared.plan.timeout);
            let outcome = shared.target.execute(target, values, timeout).await;
            lock(&shared.inner).tally.end(&outcome);
            outcome
        });
        work.await.unwrap_or(StatusCode::BadShutdown.into())
    }
}

impl Shared {
    fn take(
        self: &Arc<Self>,
        inner: &mut Inner,
        letter: Letter,
        source: Option<SocketAddr>,
        now: Duration,
    ) -> Result<(), &'static str> {
        let (key, peer) = self.screen(&inner.wire, &letter, source)?;
        let (target, route) = (letter.ids.target, Arc::new((letter.ids, peer)));
        if letter.state != ActionState::Executing {
            inner.executions.handle_idle(key, route, now);
            return Ok(());
        }
        let hint = letter.timeout_hint.filter(|&it| it > 0.0);
        let timeout = hint.map_or(self.plan.timeout, |milliseconds| {
            Duration::from_secs_f64((milliseconds / 1e3).min(MAX_HINT.as_secs_f64()))
        });
        let admission = inner.executions.handle_request(key, route, timeout, now);
        if admission == Admission::Full {
            return Err("table_full");
        }
        let is_new = (self.ledger).begin(key, now + timeout + self.plan.limits.remember, now);
        let values = match admission {
            Admission::Repeat => {
                inner.tally.0.repeats += 1;
                return Ok(());
            }
            // An earlier run of this responder began it, and its result is gone.
            _ if !is_new => Err(StatusCode::BadRequestInterrupted),
            Admission::New => letter.values,
            _ => Err(StatusCode::BadTooManyOperations),
        };
        inner.tally.begin();
        match values {
            Err(refusal) => inner.complete(key, refusal.into(), now),
            Ok(values) => {
                let deadline = now + timeout.min(self.plan.timeout);
                tokio::spawn(Arc::clone(self).execute(key, target, values, deadline));
            }
        }
        Ok(())
    }

    /// What names the request, and where its responses go. One that fails here gets none
    /// (6.2.11.2.2).
    fn screen(
        &self,
        wire: &Wire,
        letter: &Letter,
        source: Option<SocketAddr>,
    ) -> Result<(Digest, Peer), &'static str> {
        let (ids, address) = (&letter.ids, letter.response_address.as_deref());
        let requestor = ids.requestor.as_ref().map(id_text).unwrap_or_default();
        let correlation = ids.correlation.as_deref().unwrap_or_default();
        if requestor.len() + correlation.len() + address.map_or(0, str::len) > MAX_IDS {
            return Err("oversized");
        }
        if !self.contract.has_target(ids.target) {
            return Err("unknown_target");
        }
        if let Some(limit) = self.plan.max_request_age {
            let age = (letter.timestamp).map(|it| it.0.abs_diff(taktgate_ports::now().0));
            let age = age.map(|ticks| Duration::from_nanos(ticks.saturating_mul(100)));
            age.filter(|&age| age <= limit).ok_or("expired")?;
        }
        let peer = wire.requestor(address, source, &self.plan.response_addresses);
        let key = Digest::of(&[
            self.identity.as_bytes(),
            requestor.as_bytes(),
            correlation,
            &ids.target.to_le_bytes(),
            &ids.request.to_le_bytes(),
        ]);
        Ok((key, peer.ok_or("response_address")?))
    }

    async fn execute(
        self: Arc<Self>,
        key: Digest,
        target: u16,
        values: Arguments,
        deadline: Duration,
    ) {
        // A recording of a secured request must be of no use after a loss of power either.
        if self.plan.writer.security.is_some() {
            self.ledger.settle().await;
        }
        let outcome = (self
            .target
            .execute(target, values, deadline.saturating_sub(now())))
        .await;
        let (inner, now) = (&mut *lock(&self.inner), now());
        inner.complete(key, outcome, now);
        self.flush(inner, now);
        self.changed.notify_one();
    }

    async fn keep_time(self: Arc<Self>) {
        loop {
            let deadline = {
                let inner = &mut *lock(&self.inner);
                self.flush(inner, now());
                inner.executions.deadline()
            };
            wait(deadline, &self.changed).await;
        }
    }

    fn flush(&self, inner: &mut Inner, now: Duration) {
        for Reply { to, state, outcome } in inner.executions.poll(now) {
            let (ids, peer) = &*to;
            let mut send = |outcome: &Outcome| {
                let draft = Draft {
                    ids,
                    state,
                    part: Part::Response(outcome.status),
                    values: &outcome.values,
                };
                inner.wire.send(&draft, &self.contract, peer)
            };
            let sent = send(outcome.as_deref().unwrap_or(&StatusCode::Good.into()));
            if sent == Err("oversized") && state == ActionState::Done {
                let _ = send(&StatusCode::BadResponseTooLarge.into());
            }
            if let Err(reason) = sent {
                inner.tally.drop(reason);
            }
        }
    }
}

impl Inner {
    fn complete(&mut self, key: Digest, outcome: Outcome, now: Duration) {
        self.tally.end(&outcome);
        self.executions.complete(key, outcome, now);
    }
}
