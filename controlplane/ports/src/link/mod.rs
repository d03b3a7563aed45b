//! A connection's way to its broker or peer, which outlasts each session with it.

mod buffer;
mod notices;
mod session;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use taktgate_plan::status::{Reasons, State as PubSubState};
use tokio::sync::{Notify, watch};

use self::buffer::{Buffer, is_perishable};
pub use self::buffer::{Tally, oversize};
use self::notices::Notices;
pub use self::session::{Session, Ticket};
use crate::{
    Attachment, Destination, Incoming, Message, Subscription, Terms, Topic, Transport, lock,
};

/// The most queues whose faults are kept.
const MAX_FAULTS: usize = 4096;

/// What takes messages as they arrive. It runs in the transport's task, and must not wait.
pub trait Listener: Send + Sync {
    /// Takes one message.
    fn hear(&self, incoming: &Incoming<'_>);
}

/// The settings of a link.
#[derive(Debug, Clone)]
pub struct Options {
    /// The most messages that wait or are not yet settled.
    pub buffer_messages: usize,
    /// The most bytes of their bodies.
    pub buffer_bytes: usize,
    /// What a broker is to send if a session breaks.
    pub will: Option<Message>,
}

/// How a link is doing.
#[derive(Debug, Clone, PartialEq)]
pub struct LinkStatus {
    /// Operational while it is connected, and PreOperational during the first attempt.
    pub state: PubSubState,
    /// Why it is not connected.
    pub error: Option<String>,
    /// How often it has connected.
    pub connects: u64,
    /// Messages that arrived.
    pub received: u64,
    /// Those of them that no listener got.
    pub refused: Reasons,
    /// What became of the messages that it was given.
    pub total: Tally,
    /// The same for the data of each WriterGroup.
    pub groups: BTreeMap<String, Tally>,
    /// The standing messages among those that were sent.
    pub discovery_sent: u64,
    /// Messages that have yet to meet their guarantee.
    pub buffered: usize,
    /// The bytes of their bodies.
    pub buffered_bytes: usize,
    /// Why queues cannot be used, by their names.
    pub faults: BTreeMap<String, String>,
}

/// It runs until it is [closed](Self::close). A link is equal to its clones, and to no other.
#[derive(Clone)]
pub struct Link(Arc<Shared>);

struct Shared {
    name: String,
    transport: Arc<dyn Transport>,
    options: Options,
    state: Mutex<State>,
    /// Tells the transport that there may be something for it.
    changed: Notify,
    /// Those of the session, while it is open.
    terms: watch::Sender<Option<Terms>>,
    subscriptions: watch::Sender<Vec<Subscription>>,
    closing: watch::Sender<bool>,
    ended: watch::Sender<bool>,
}

#[derive(Default)]
struct State {
    phase: Phase,
    /// The last ticket or id.
    serial: u64,
    buffer: Buffer,
    notices: Notices,
    listeners: Arc<Vec<Ear>>,
    error: Option<String>,
    faults: BTreeMap<String, String>,
    connects: u64,
    received: u64,
    refused: Reasons,
    discovery_sent: u64,
}

/// Each gives way to the next once all is settled.
#[derive(Default)]
enum Phase {
    #[default]
    Running,
    Draining {
        last: Option<Message>,
        clear: bool,
    },
    Parting {
        clear: bool,
    },
    Closed,
}

#[derive(Clone)]
struct Ear {
    id: u64,
    wanted: Arc<[Subscription]>,
    listener: Arc<dyn Listener>,
}

impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Shared {
    fn room(&self) -> (usize, usize) {
        (self.options.buffer_messages, self.options.buffer_bytes)
    }

    fn change_listeners(&self, change: impl FnOnce(&mut Vec<Ear>, u64)) -> u64 {
        let state = &mut *lock(&self.state);
        state.serial += 1;
        change(Arc::make_mut(&mut state.listeners), state.serial);
        let wanted = state.listeners.iter().flat_map(|it| it.wanted.iter());
        let mut wanted: Vec<_> = wanted.cloned().collect();
        // Each queue keeps the highest guarantee that anyone asks for.
        wanted.sort_by(|a, b| (&a.queue, b.guarantee).cmp(&(&b.queue, a.guarantee)));
        wanted.dedup_by(|next, kept| next.queue == kept.queue);
        (self.subscriptions).send_if_modified(|old| std::mem::replace(old, wanted) != *old);
        state.serial
    }
}

impl Link {
    /// Starts to connect, on the current runtime. It first waits for the end of a `predecessor`
    /// that has been closed, and with `true` takes over the messages that that could not send.
    pub fn start(
        name: &str,
        transport: Arc<dyn Transport>,
        options: Options,
        predecessor: Option<(Self, bool)>,
    ) -> Self {
        let shared = Arc::new(Shared {
            name: name.to_owned(),
            transport,
            options,
            state: Mutex::default(),
            changed: Notify::new(),
            terms: watch::Sender::default(),
            subscriptions: watch::Sender::default(),
            closing: watch::Sender::default(),
            ended: watch::Sender::default(),
        });
        tokio::spawn(session::drive(Arc::clone(&shared), predecessor));
        Self(shared)
    }

    /// Sends what is left and then `last`, for less than a second, and disconnects. With `clear`
    /// the broker keeps nothing of ours, even where it would expire.
    pub fn close(&self, last: Option<Message>, clear: bool) {
        let mut state = lock(&self.0.state);
        if matches!(state.phase, Phase::Running) {
            state.phase = Phase::Draining { last, clear };
            self.0.closing.send_replace(true);
            self.0.changed.notify_waiters();
        }
    }

    /// See [`Transport::queue`].
    pub fn queue(&self, topic: &Topic<'_>) -> Option<String> {
        self.0.transport.queue(topic)
    }

    /// See [`Transport::matches`].
    pub fn matches(&self, filter: &str, queue: &str) -> bool {
        self.0.transport.matches(filter, queue)
    }

    /// Whether it is connected.
    pub fn is_open(&self) -> bool {
        self.0.terms.borrow().is_some()
    }

    /// Those of each session, and `None` between sessions.
    pub fn terms(&self) -> watch::Receiver<Option<Terms>> {
        self.0.terms.subscribe()
    }

    /// Queues a message at the highest priority. The request or response of an Action never waits
    /// for a session: it is dropped and counted as `not_connected`.
    pub fn send(&self, message: Message) {
        self.send_all([message], u8::MAX);
    }

    /// Queues messages. Those of a higher `priority` leave sooner, and are dropped later.
    pub fn send_all(&self, messages: impl IntoIterator<Item = Message>, priority: u8) {
        let mut state = lock(&self.0.state);
        for message in messages {
            match is_perishable(&message) && !self.is_open() {
                true => state.buffer.note(&message, Err("not_connected")),
                false => state.buffer.push(message, priority, self.0.room()),
            }
        }
        drop(state);
        self.0.changed.notify_waiters();
    }

    /// Sends a message now and in each later session, ahead of all data. If it is a retained one,
    /// its queue is cleared at the end of the attachment, unless another has taken its place.
    pub fn retain(&self, message: Message) -> Attachment {
        let mut state = lock(&self.0.state);
        state.serial += 1;
        let (id, shared) = (state.serial, Arc::clone(&self.0));
        state.notices.add(id, message);
        self.0.changed.notify_waiters();
        Attachment::new(move || {
            let mut state = lock(&shared.state);
            if matches!(state.phase, Phase::Running) {
                state.notices.remove(id);
                shared.changed.notify_waiters();
            }
        })
    }

    /// Clears what the broker retains in a queue, unless it is one of [`Self::retain`].
    pub fn clear(&self, to: Destination) {
        lock(&self.0.state).notices.clear(Arc::new(to));
        self.0.changed.notify_waiters();
    }

    /// Gives `listener` each message that one of these subscriptions covers, in place of what it
    /// listened to before.
    pub fn listen(&self, wanted: Vec<Subscription>, listener: Arc<dyn Listener>) -> Attachment {
        let id = self.0.change_listeners(|ears, id| {
            ears.retain(|it| !Arc::ptr_eq(&it.listener, &listener));
            ears.push(Ear {
                id,
                wanted: wanted.into(),
                listener,
            });
        });
        let shared = Arc::clone(&self.0);
        Attachment::new(move || _ = shared.change_listeners(|all, _| all.retain(|it| it.id != id)))
    }

    /// Forgets the counts of a WriterGroup.
    pub fn forget(&self, group: &str) {
        lock(&self.0.state).buffer.groups.remove(group);
    }

    /// Its state and counts.
    pub fn status(&self) -> LinkStatus {
        let state = lock(&self.0.state);
        LinkStatus {
            state: match (self.is_open(), &state.error) {
                (true, _) => PubSubState::Operational,
                (false, None) => PubSubState::PreOperational,
                (false, Some(_)) => PubSubState::Error,
            },
            error: state.error.clone(),
            connects: state.connects,
            received: state.received,
            refused: state.refused.clone(),
            total: state.buffer.total.clone(),
            groups: state.buffer.groups.clone(),
            discovery_sent: state.discovery_sent,
            buffered: state.buffer.messages,
            buffered_bytes: state.buffer.bytes,
            faults: state.faults.clone(),
        }
    }
}
