//! The stack on rustdds, which has the DDS Security plug-ins.

mod directory;
mod endpoints;
mod files;
mod raw;

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use rustdds::mio1::{Events, Interest, Poll, Registry, Token, Waker};
use rustdds::{
    DomainParticipant, DomainParticipantBuilder, DomainParticipantStatusListener, Publisher,
    QosPolicies, RTPSEntity, StatusEvented, Subscriber, TopicKind,
};
use taktgate_engine::participant::Attachment;
use taktgate_plan::plan::{self, DdsSecurity};
use taktgate_plan::status;
use taktgate_rtps::{Guid, GuidPrefix, Qos, Reliability, ports};
use tokio::sync::watch;

use self::directory::{Directory, Matches};
use self::endpoints::{Sends, Takes};
use self::files::Files;
use crate::inbox::Inbox;
use crate::stack::{Id, Outgoing, Stack};
use crate::topic::encapsulation;
use crate::{DiscoveredTopic, Error, Topic, lock};

/// Readers have the tokens of their ids.
const NEWS: Token = Token(usize::MAX);
const STOP: Token = Token(usize::MAX - 1);

pub(crate) struct RustDds {
    shared: Arc<Shared>,
    publisher: Publisher,
    subscriber: Subscriber,
    participant: DomainParticipant,
    attachment: Attachment,
    registry: Registry,
    waker: Waker,
    next_id: AtomicU32,
    thread: Option<JoinHandle<()>>,
}

/// What the thread that takes samples and news has too.
struct Shared {
    name: String,
    prefix: GuidPrefix,
    state: Mutex<State>,
    stop: AtomicBool,
}

#[derive(Default)]
struct State {
    directory: Directory,
    /// The GUID and the topic of each writer and reader.
    endpoints: HashMap<Id, (Guid, String)>,
    writers: HashMap<Id, Arc<dyn Sends>>,
    readers: HashMap<Id, (Box<dyn Takes>, Arc<Inbox>)>,
}

impl RustDds {
    pub(crate) fn join(
        settings: &plan::Participant,
        changed: watch::Sender<()>,
    ) -> Result<Self, Error> {
        let attachment = Attachment::of(settings).map_err(|it| Error::Join(it.message))?;
        Self::start(settings, attachment, changed).map_err(|error| Error::join(settings, error))
    }

    fn start(
        settings: &plan::Participant,
        attachment: Attachment,
        changed: watch::Sender<()>,
    ) -> io::Result<Self> {
        let mut builder = DomainParticipantBuilder::new(settings.domain)
            .with_only_networks([attachment.address])
            .same_host_loopback(false);
        let files = settings.security.as_ref().map(Files::new).transpose()?;
        if let Some(files) = &files {
            builder = builder.builtin_security(files.paths());
        }
        let participant = builder.build().map_err(io::Error::other)?;
        let shared = Arc::new(Shared {
            name: settings.name.clone(),
            prefix: endpoints::guid(participant.guid()).prefix,
            state: Mutex::default(),
            stop: AtomicBool::new(false),
        });
        let (poll, mut news) = (Poll::new()?, participant.status_listener());
        let registry = poll.registry().try_clone()?;
        registry.register(&mut news, NEWS, Interest::READABLE)?;
        let defaults = QosPolicies::qos_none();
        let (publisher, subscriber) = (
            participant.create_publisher(&defaults),
            participant.create_subscriber(&defaults),
        );
        let (theirs, thread) = (Arc::clone(&shared), thread::Builder::new());
        let work = move || theirs.serve(poll, &news, &changed);
        Ok(Self {
            publisher: publisher.map_err(io::Error::other)?,
            subscriber: subscriber.map_err(io::Error::other)?,
            waker: Waker::new(&registry, STOP)?,
            thread: Some(thread.name("taktgate-rdds".into()).spawn(work)?),
            shared,
            participant,
            attachment,
            registry,
            next_id: AtomicU32::new(0),
        })
    }

    fn topic(&self, topic: &Topic, qos: &Qos, writes: bool) -> Result<rustdds::Topic, Error> {
        let keyed = topic.ty.is_keyed();
        if let Some(setting) = DdsSecurity::refusal(qos, writes, keyed) {
            return Err(Error::endpoint(topic, format!("rustdds has no {setting}")));
        }
        let kind = if keyed {
            TopicKind::WithKey
        } else {
            TopicKind::NoKey
        };
        let (name, type_name) = (topic.name.clone(), topic.type_name.clone());
        let policies = endpoints::policies(qos, writes);
        (self
            .participant
            .create_topic(name, type_name, &policies, kind))
        .map_err(|error| Error::endpoint(topic, error))
    }

    fn enter(&self, state: &mut State, guid: Guid, topic: &Topic) -> Id {
        let id = Id(self.next_id.fetch_add(1, Relaxed));
        state.endpoints.insert(id, (guid, topic.name.clone()));
        state.directory.matches.insert(guid, Matches::default());
        id
    }

    fn writer(&self, id: Id) -> Option<Arc<dyn Sends>> {
        lock(&self.shared.state).writers.get(&id).cloned()
    }
}

impl Shared {
    fn serve(
        &self,
        mut poll: Poll,
        news: &DomainParticipantStatusListener,
        changed: &watch::Sender<()>,
    ) {
        let mut events = Events::with_capacity(256);
        while !self.stop.load(Relaxed) {
            // An interrupted wait is only a short one.
            _ = poll.poll(&mut events, None);
            let state = &mut *lock(&self.state);
            for event in &events {
                let id = u32::try_from(event.token().0).map(Id);
                if let Some((reader, inbox)) = id.ok().and_then(|id| state.readers.get_mut(&id)) {
                    reader.drain(inbox);
                }
            }
            while let Some(event) = news.try_recv_status() {
                for lost in state.directory.note(&self.name, self.prefix, event) {
                    for (reader, inbox) in state.readers.values_mut() {
                        // Its last samples come first.
                        reader.drain(inbox);
                        inbox.writer_gone(lost);
                    }
                }
                changed.send_replace(());
            }
        }
    }
}

impl State {
    fn matches(&self, id: Id) -> Option<&Matches> {
        self.directory.matches.get(&self.endpoints.get(&id)?.0)
    }
}

// The state stays locked while an endpoint is made, so that news of its first match waits for it.
impl Stack for RustDds {
    fn add_writer(&self, topic: &Topic, qos: &Qos) -> Result<Id, Error> {
        let theirs = self.topic(topic, qos, true)?;
        let [_, encapsulation_id, ..] = encapsulation(qos).header_as(0, topic.ty.extensibility);
        let state = &mut *lock(&self.shared.state);
        let writer = endpoints::writer(&self.publisher, &theirs, encapsulation_id);
        let writer = writer.map_err(|error| Error::endpoint(topic, error))?;
        // A reader may miss the heartbeat of its match, and rustdds sends another only while it has
        // something to be acknowledged. See `Matches::reach`.
        if qos.reliability == Reliability::Reliable && !qos.is_durable() {
            writer.skip_number();
        }
        let id = self.enter(state, writer.guid(), topic);
        state.writers.insert(id, writer.into());
        Ok(id)
    }

    fn add_reader(&self, topic: &Topic, qos: &Qos, inbox: Arc<Inbox>) -> Result<Id, Error> {
        let theirs = self.topic(topic, qos, false)?;
        let state = &mut *lock(&self.shared.state);
        let reader = endpoints::reader(&self.subscriber, &theirs, topic);
        let mut reader = reader.map_err(|error| Error::endpoint(topic, error))?;
        let id = self.enter(state, reader.guid(), topic);
        (self.registry)
            .register(reader.source(), Token(id.0 as usize), Interest::READABLE)
            .map_err(|error| Error::endpoint(topic, error))?;
        state.readers.insert(id, (reader, inbox));
        Ok(id)
    }

    fn remove(&self, id: Id) {
        let state = &mut *lock(&self.shared.state);
        if let Some((guid, _)) = state.endpoints.remove(&id) {
            state.directory.matches.remove(&guid);
        }
        state.writers.remove(&id);
        state.readers.remove(&id);
    }

    fn publish(&self, writer: Id, change: Outgoing<'_>) -> Result<(), Error> {
        self.writer(writer).map_or(Ok(()), |it| it.send(change))
    }

    fn assert_liveliness(&self, writer: Id) {
        if let Some(writer) = self.writer(writer) {
            writer.assert_liveliness();
        }
    }

    fn reaches(&self, writer: Id, participant: GuidPrefix) -> bool {
        let state = &mut *lock(&self.shared.state);
        state.writers.get(&writer).is_some_and(|writer| {
            let matches = state.directory.matches.get_mut(&writer.guid());
            matches
                .is_some_and(|it| it.reach(participant, writer.is_acknowledged(), Instant::now()))
        })
    }

    fn endpoint_status(&self, id: Id) -> status::Endpoint {
        let state = lock(&self.shared.state);
        let (matches, topic) = (state.matches(id), state.endpoints.get(&id));
        let incompatible = matches.into_iter().flat_map(|it| &it.incompatible);
        status::Endpoint {
            participant: self.shared.name.clone(),
            topic: topic.map(|it| it.1.clone()).unwrap_or_default(),
            matched: matches.map_or(0, |it| it.matched.len()),
            incompatible: incompatible
                .map(|(guid, why)| (guid.to_string(), why.clone()))
                .collect(),
            ..status::Endpoint::default()
        }
    }

    fn topics(&self) -> Vec<DiscoveredTopic> {
        lock(&self.shared.state).directory.topics()
    }

    fn status(&self) -> status::Participant {
        let (domain, id) = (
            self.participant.domain_id(),
            self.participant.participant_id(),
        );
        let locator = |port: fn(u32, u32) -> Option<u16>| {
            let port = port(domain.into(), id.into()).unwrap_or(0);
            format!("{}:{port}", self.attachment.address)
        };
        status::Participant {
            interface: self.attachment.interface.clone(),
            domain,
            guid_prefix: self.shared.prefix.to_string(),
            discovery_locator: locator(ports::metatraffic_unicast),
            data_locators: vec![locator(ports::user_unicast)],
            received: 0,
            dropped: status::Reasons::new(),
            peers: lock(&self.shared.state).directory.peers(),
        }
    }
}

impl Drop for RustDds {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        if let (Ok(()), Some(thread)) = (self.waker.wake(), self.thread.take()) {
            // A panic has been printed.
            _ = thread.join();
        }
    }
}
