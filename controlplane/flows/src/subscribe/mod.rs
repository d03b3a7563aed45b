//! DataSetReaders: each message that arrives is opened once, and each of its DataSetMessages goes
//! to the readers whose queue and filters it passes.

mod json;
mod lessons;
mod reader;
mod streams;
mod uadp;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use taktgate_control_plan::flows::{self as plan, Encoding};
use taktgate_engine::plan::PublisherFilter;
use taktgate_engine::status::{self, Status};
use taktgate_engine::{Filters, Unmatched};
use taktgate_ports::{
    Attachment, Guarantee, Incoming, Kind, Level, Link, LinkStatus, Listener, Subscription, Topic,
    count, lock,
};
use taktgate_uadp::Quirks;
use tokio::task::JoinSet;
use tokio::time::Instant;

use self::lessons::Lessons;
use self::reader::Reader;
use self::streams::Recent;
use self::uadp::Vault;
use crate::herald::id_text;
use crate::{Context, Reason};

/// All the readers of a connection.
#[derive(Default)]
pub(crate) struct Inbound {
    shared: Arc<Ear>,
    /// What it listens to, and on which link.
    listening: Option<(Link, Vec<Subscription>, Attachment)>,
    task: JoinSet<()>,
}

#[derive(Default)]
struct Ear(Mutex<Option<Desk>>);

/// What the readers share.
struct Desk {
    link: Link,
    encoding: Encoding,
    quirks: Quirks,
    limit: usize,
    readers: Vec<Reader>,
    /// By security group, or `None` for what is not secured.
    vaults: BTreeMap<Option<String>, Vault>,
    lessons: Lessons,
    /// Where a broker may deliver a message twice.
    recent: Option<Recent>,
    unmatched: Unmatched,
    started: Instant,
    counts: status::Connection,
}

/// What holds for all DataSetMessages of one message.
#[derive(Clone, Copy)]
struct Arrival<'a> {
    queue: &'a str,
    /// Whether the very same message has come before.
    repeated: bool,
    /// Nanoseconds on a clock of the connection's own.
    time: u64,
}

impl Inbound {
    /// Keeps each reader whose settings are the same, and all that has been learnt.
    pub(crate) fn update(
        &mut self,
        link: &Link,
        settings: &plan::Connection,
        cx: &mut Context<'_>,
    ) {
        let endpoint = &settings.endpoint;
        let mut guard = lock(&self.shared.0);
        let desk = guard.get_or_insert_with(|| Desk::new(link));
        let old = std::mem::take(&mut desk.readers).into_iter();
        let mut old: BTreeMap<_, _> = old.map(|it| (it.name.clone(), it)).collect();
        if (desk.encoding, desk.quirks) != (endpoint.encoding, settings.tolerate) {
            (old, desk.lessons) = Default::default();
        }
        (desk.link, desk.limit) = (link.clone(), endpoint.max_network_message_size);
        (desk.encoding, desk.quirks) = (endpoint.encoding, settings.tolerate);
        let mut vaults = std::mem::take(&mut desk.vaults);
        for (name, reader) in &settings.readers {
            let queues = queues(link, reader);
            let mut reader =
                Reader::update(old.remove(name), (name, reader), (endpoint, queues), cx);
            reader.study(&desk.lessons, link);
            let group = reader.security_group().map(str::to_owned);
            desk.vaults.entry(group).or_insert_with_key(|group| {
                let new = || Vault::new(group.as_ref().map(|it| cx.keys.opener(it)));
                vaults.remove(group).unwrap_or_else(new)
            });
            desk.readers.push(reader);
        }
        // With no payload header, DataSetMessages follow each other by their ids.
        desk.readers.sort_by_key(|it| it.settings.dataset_writer_id);
        let repeats = |it: &Reader| it.settings.guarantee >= Guarantee::AtLeastOnce;
        let repeats = desk.readers.iter().any(repeats);
        desk.recent = repeats.then(|| desk.recent.take().unwrap_or_default());
        let wanted: Vec<_> = desk
            .readers
            .iter()
            .flat_map(Reader::subscriptions)
            .collect();
        drop(guard);
        if self.listening.as_ref().is_none_or(|it| it.0 != *link) {
            self.task = JoinSet::new();
            self.task
                .spawn(follow(link.clone(), Arc::clone(&self.shared)));
        }
        if (self.listening.as_ref()).is_none_or(|it| (&it.0, &it.1) != (link, &wanted)) {
            // The new one comes first, so that a queue that stays is never left. The link tells one
            // listener each message once.
            let attachment = link.listen(wanted.clone(), Arc::clone(&self.shared) as _);
            self.listening = Some((link.clone(), wanted, attachment));
        }
    }

    /// Adds its readers to `all`, and gives its part of the connection's status.
    pub(crate) fn report(
        &self,
        connection: (&str, &LinkStatus),
        all: &mut Status,
    ) -> status::Connection {
        let guard = lock(&self.shared.0);
        let Some(desk) = &*guard else {
            return status::Connection::default();
        };
        for reader in &desk.readers {
            let vault = desk.vaults.get(&reader.security_group().map(str::to_owned));
            let status = reader.status(connection, vault.and_then(Vault::lack));
            all.readers.insert(reader.name.clone(), status);
        }
        let filters: Vec<Filters<'_>> = desk.readers.iter().map(Reader::filters).collect();
        status::Connection {
            unmatched: desk.unmatched.report(&filters, desk.time()),
            ..desk.counts.clone()
        }
    }
}

/// Tells the readers whenever a session ends.
async fn follow(link: Link, ear: Arc<Ear>) {
    let mut terms = link.terms();
    while terms.changed().await.is_ok() {
        if terms.borrow_and_update().is_none() {
            let desk = lock(&ear.0);
            desk.iter()
                .flat_map(|it| &it.readers)
                .for_each(Reader::cut_off);
        }
    }
}

/// Those of a reader's data, and of its metadata if it learns that and there is one.
fn queues(link: &Link, reader: &plan::Reader) -> (String, Option<String>) {
    let publisher = match &reader.publisher_id {
        PublisherFilter::Any => None,
        PublisherFilter::Number(number) => Some(number.to_string()),
        PublisherFilter::Exact(id) => Some(id_text(id)),
    };
    let levels = &[
        publisher.as_deref().map_or(Level::Any, Level::Name),
        Level::Rest,
    ];
    let or_standard =
        |own: &Option<String>, kind| own.clone().or_else(|| link.queue(&Topic { kind, levels }));
    let metadata = or_standard(&reader.metadata_queue, Kind::MetaData);
    (
        or_standard(&reader.queue, Kind::Data).unwrap_or_default(),
        metadata.filter(|_| reader.dataset.is_none()),
    )
}

impl Listener for Ear {
    fn hear(&self, incoming: &Incoming<'_>) {
        if let Some(desk) = &mut *lock(&self.0)
            && let Err(reason) = desk.receive(incoming)
        {
            count(&mut desk.counts.dropped, reason, 1);
        }
    }
}

impl Desk {
    fn new(link: &Link) -> Self {
        Self {
            link: link.clone(),
            encoding: Encoding::Uadp,
            quirks: Quirks::empty(),
            limit: 0,
            readers: Vec::new(),
            vaults: BTreeMap::new(),
            lessons: Lessons::default(),
            recent: None,
            unmatched: Unmatched::default(),
            started: Instant::now(),
            counts: status::Connection::default(),
        }
    }

    fn time(&self) -> u64 {
        u64::try_from(self.started.elapsed().as_nanos()).unwrap_or(u64::MAX)
    }

    fn receive(&mut self, incoming: &Incoming<'_>) -> Result<(), Reason> {
        let &Incoming { queue, body, .. } = incoming;
        // An empty message clears a retained one.
        if body.is_empty() || !matches!(incoming.kind, None | Some(Kind::Data | Kind::MetaData)) {
            return Ok(());
        }
        if body.len() > self.limit {
            return Err("oversized");
        }
        let arrival = Arrival {
            queue,
            repeated: self
                .recent
                .as_mut()
                .is_some_and(|it| it.has_seen(queue, body)),
            time: self.time(),
        };
        match self.encoding {
            Encoding::Json => self.receive_json(body, arrival),
            Encoding::Uadp => self.receive_uadp(body, arrival),
        }
    }

    /// Offers the latest lesson to each reader that learns its dataset.
    fn teach(&mut self) {
        for reader in &mut self.readers {
            reader.study(&self.lessons, &self.link);
        }
    }
}
