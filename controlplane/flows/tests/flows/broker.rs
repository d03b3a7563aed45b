//! A broker in memory with MQTT's topic tree, retained messages and wills.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde_json::Value;
use taktgate_ports::{
    BoxFuture, Bytes, Destination, Incoming, Level, Message, Retention, Session, Terms, Topic,
    Transport, lock,
};
use tokio::sync::{broadcast, watch};

pub(crate) struct Broker {
    pub(crate) up: watch::Sender<bool>,
    pub(crate) state: Mutex<State>,
    bus: broadcast::Sender<Message>,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) terms: Terms,
    /// Whether it takes messages without a word, and loses them.
    pub(crate) deaf: bool,
    pub(crate) attempts: usize,
    pub(crate) log: Vec<Message>,
    pub(crate) retained: BTreeMap<String, Bytes>,
}

impl Broker {
    pub(crate) fn new() -> Arc<Self> {
        let terms = Terms {
            max_message_size: None,
            retention: Retention::UntilCleared,
            has_will: true,
        };
        Arc::new(Self {
            up: watch::Sender::new(true),
            state: Mutex::new(State {
                terms,
                ..State::default()
            }),
            bus: broadcast::Sender::new(1 << 16),
        })
    }

    pub(crate) fn accept(&self, message: Message) {
        let (mut state, queue) = (lock(&self.state), message.to.queue.clone());
        match (message.to.retain, message.body.is_empty()) {
            (true, true) => _ = state.retained.remove(&queue),
            (true, false) => _ = state.retained.insert(queue, message.body.clone()),
            (false, _) => {}
        }
        state.log.push(message.clone());
        _ = self.bus.send(message);
    }

    /// As another client would.
    pub(crate) fn publish(&self, queue: &str, body: impl Into<Bytes>, retain: bool) {
        let to = Destination {
            queue: queue.into(),
            retain,
            ..Destination::default()
        };
        self.accept(Message::new(to, body));
    }

    /// Takes what has been sent to the queues of `filter` out of the log.
    pub(crate) fn take(&self, filter: &str) -> Vec<Message> {
        let log = &mut lock(&self.state).log;
        log.extract_if(.., |it| matches(filter, &it.to.queue))
            .collect()
    }

    pub(crate) fn take_json(&self, filter: &str) -> Vec<Value> {
        let all = self.take(filter).into_iter();
        all.map(|it| serde_json::from_slice(&it.body).unwrap_or_default())
            .collect()
    }

    pub(crate) fn retained(&self) -> Vec<String> {
        lock(&self.state).retained.keys().cloned().collect()
    }
}

fn matches(filter: &str, queue: &str) -> bool {
    let mut levels = queue.split('/');
    for wanted in filter.split('/') {
        match (wanted, levels.next()) {
            ("#", _) => return true,
            (_, Some(level)) if wanted == "+" || wanted == level => {}
            _ => return false,
        }
    }
    levels.next().is_none()
}

pub(crate) struct Client(pub(crate) Arc<Broker>);

impl Client {
    async fn pump(&self, session: &Session) -> Result<(), String> {
        let (broker, mut subscriptions) = (&self.0, session.subscriptions());
        let (mut up, mut bus) = (broker.up.subscribe(), broker.bus.subscribe());
        let (mut batch, mut filters) = (Vec::new(), Vec::<String>::new());
        let deliver = |queue: &str, body: &[u8], retained| {
            session.deliver(&Incoming {
                queue,
                kind: None,
                body,
                retained,
            });
        };
        session.opened(lock(&broker.state).terms);
        loop {
            tokio::select! {
                biased;
                _ = up.changed() => return Err("the broker has gone".into()),
                _ = subscriptions.changed() => {
                    let wanted: Vec<_> = subscriptions.borrow().iter().map(|it| it.queue.clone()).collect();
                    let retained = lock(&broker.state).retained.clone();
                    for filter in wanted.iter().filter(|it| !filters.contains(it)) {
                        let kept = retained.iter().filter(|it| matches(filter, it.0));
                        kept.for_each(|(queue, body)| deliver(queue, body, true));
                    }
                    filters = wanted;
                }
                Ok(message) = bus.recv() => if filters.iter().any(|it| matches(it, &message.to.queue)) {
                    deliver(&message.to.queue, &message.body, false);
                },
                goes_on = session.next(&mut batch, 64) => {
                    if !goes_on {
                        return Ok(());
                    }
                    for (ticket, message) in batch.drain(..) {
                        if !lock(&broker.state).deaf {
                            broker.accept(message);
                            session.settle(ticket, Ok(()));
                        }
                    }
                }
            }
        }
    }
}

impl Transport for Client {
    fn run<'a>(&'a self, session: &'a Session) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async {
            lock(&self.0.state).attempts += 1;
            if !*self.0.up.borrow() {
                return Err("connection refused".into());
            }
            let outcome = self.pump(session).await;
            let will = session.will().filter(|_| outcome.is_err());
            will.into_iter().for_each(|it| self.0.accept(it));
            outcome
        })
    }

    fn queue(&self, topic: &Topic<'_>) -> Option<String> {
        let levels = topic.levels.iter().map(|level| match level {
            Level::Name(name) => name,
            Level::Any => "+",
            Level::Rest => "#",
        });
        Some(Vec::from_iter([topic.kind.name()].into_iter().chain(levels)).join("/"))
    }

    fn matches(&self, filter: &str, queue: &str) -> bool {
        matches(filter, queue)
    }
}
