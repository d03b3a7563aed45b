//! WriterGroups: each cycle asks the writers for their DataSetMessages, encodes those, packs them
//! into NetworkMessages, and leaves those with the link.

mod cycle;
mod json;
mod metadata;
mod shape;
mod uadp;
mod writer;

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_control_plan::flows::{self as plan, Feed};
use taktgate_engine::status::{self, State, Status};
use taktgate_ports::{Attachment, Kind, Level, Link, LinkStatus, Topic, count, lock};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use self::cycle::Cycle;
pub(crate) use self::writer::Writer;
use crate::Context;
use crate::dds::{DdsSource, Joined};
use crate::herald::{Voice, id_text};

/// Timers have steps of a millisecond, which is no reason to skip a cycle.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// A connection's link and endpoint, and its voice if it sends discovery messages.
pub(crate) type Outlet<'a> = (&'a Link, &'a plan::Endpoint, Option<&'a Arc<Voice>>);

/// The queues that a group uses: those that it names, and else the transport's standard ones.
pub(crate) struct Queues<'a> {
    link: &'a Link,
    endpoint: &'a plan::Endpoint,
    group: &'a plan::WriterGroup,
}

impl<'a> Queues<'a> {
    pub(crate) fn new(
        link: &'a Link,
        endpoint: &'a plan::Endpoint,
        group: &'a plan::WriterGroup,
    ) -> Self {
        Self {
            link,
            endpoint,
            group,
        }
    }

    fn standard(&self, kind: Kind, writer: Option<&str>) -> Option<String> {
        let publisher = id_text(self.endpoint.publisher_id.as_ref()?);
        let names = [&*publisher, &self.group.name].into_iter().chain(writer);
        let levels = &Vec::from_iter(names.map(Level::Name));
        self.link.queue(&Topic { kind, levels })
    }

    pub(crate) fn data(&self) -> String {
        let own = self.group.queue.clone();
        (own.or_else(|| self.standard(Kind::Data, None))).unwrap_or_default()
    }

    /// Where there is no topic tree, it goes where the data does.
    pub(crate) fn metadata(&self, writer: &plan::Writer) -> String {
        let own = writer.metadata_queue.clone();
        own.or_else(|| self.standard(Kind::MetaData, Some(&writer.name)))
            .or_else(|| writer.queue.clone())
            .unwrap_or_else(|| self.data())
    }
}

/// A WriterGroup that runs until it is dropped.
pub(crate) struct Group {
    settings: plan::WriterGroup,
    link: Link,
    writers: BTreeMap<String, Fed>,
    cycle: Arc<Mutex<Cycle>>,
    _task: JoinSet<()>,
}

/// A writer, and what feeds it.
struct Fed {
    writer: Arc<Writer>,
    dds: Option<(Joined, DdsSource)>,
    _attachment: Option<Attachment>,
}

impl Fed {
    fn update(old: Option<Self>, settings: &plan::Writer, cx: &mut Context<'_>) -> Self {
        let joined = match &settings.from {
            Feed::Dds(from) => Some((cx.participant)(&from.participant)),
            Feed::Source(_) | Feed::Heartbeat => None,
        };
        let is_same = |it: &Self| {
            it.writer.settings == *settings && it.dds.as_ref().map(|it| &it.0) == joined.as_ref()
        };
        let old = match old {
            Some(old) if is_same(&old) => return old,
            old => old.map(|it| it.writer),
        };
        let writer = Arc::new(Writer::new(settings, old.as_deref()));
        let (dds, attachment) = match (&settings.from, joined) {
            (Feed::Dds(from), Some(joined)) => {
                let (dataset, sink) = (writer.dataset(), Arc::clone(&writer));
                let source = DdsSource::start(from, dataset, joined.clone(), sink);
                (Some((joined, source)), None)
            }
            (Feed::Source(origin), _) => {
                let source = cx.exchange.source(origin);
                (None, Some(source.subscribe(Arc::clone(&writer) as _)))
            }
            _ => (None, None),
        };
        Self {
            writer,
            dds,
            _attachment: attachment,
        }
    }
}

impl Group {
    /// Keeps `old`, or else those of its writers that are still as `settings` say.
    pub(crate) fn update(
        mut old: Option<Self>,
        name: &str,
        settings: &plan::WriterGroup,
        outlet: Outlet<'_>,
        cx: &mut Context<'_>,
    ) -> Self {
        let same_link = old.as_ref().is_some_and(|it| it.link == *outlet.0);
        // What a writer that is replaced has queued goes out under its old settings.
        if let Some(old) = old.as_ref().filter(|it| it.settings != *settings) {
            old.end();
        }
        let mut before =
            (old.as_mut().map(|it| std::mem::take(&mut it.writers))).unwrap_or_default();
        let writers = settings.writers.iter();
        let writers =
            writers.map(|(name, it)| (name.clone(), Fed::update(before.remove(name), it, cx)));
        let writers: BTreeMap<_, _> = writers.collect();
        let members = || writers.values().map(|it| &it.writer);
        let is_same = |it: &Self| it.settings == *settings && lock(&it.cycle).has(members());
        let old = match old {
            Some(old) if same_link && is_same(&old) => return Self { writers, ..old },
            old => old,
        };
        let bell = Arc::new(Notify::new());
        members().for_each(|it| it.ring(settings.publishing_interval.is_none().then_some(&bell)));
        // The new metadata is in place before the old is withdrawn, so no topic is cleared between.
        let mut cycle = Cycle::new(name, settings, members(), outlet, cx.keys);
        if let Some(old) = &old {
            cycle.succeed(&mut lock(&old.cycle));
        }
        let (cycle, mut task) = (Arc::new(Mutex::new(cycle)), JoinSet::new());
        task.spawn(run(
            Arc::clone(&cycle),
            settings.publishing_interval,
            bell,
            outlet.0.clone(),
        ));
        Self {
            settings: settings.clone(),
            link: outlet.0.clone(),
            writers,
            cycle,
            _task: task,
        }
    }

    /// Sends what its writers have queued. What they get later waits for their next group.
    pub(crate) fn end(&self) {
        lock(&self.cycle).end();
    }

    pub(crate) fn report(
        &self,
        name: &str,
        (connection, link): (&str, &LinkStatus),
        all: &mut Status,
    ) {
        let cycle = lock(&self.cycle);
        let (mut group, tally) = (cycle.status(), link.groups.get(name));
        for (reason, times) in tally.iter().flat_map(|it| &it.dropped) {
            count(&mut group.dropped, reason, *times);
        }
        group.oversize = group.oversize.or(tally.and_then(|it| it.oversize));
        group.sent = tally.map_or(0, |it| it.sent);
        let refusal = link.faults.get(&group.path).or(link.error.as_ref());
        group.error = group.error.or(refusal.cloned());
        group.state = match (&group.error, &group.waiting_for) {
            (Some(_), _) => State::Error,
            (None, Some(_)) => State::PreOperational,
            (None, None) => link.state,
        };
        all.writer_groups.insert(name.to_owned(), group);
        for (name, fed) in &self.writers {
            let settings = &fed.writer.settings;
            let mut writer = status::Writer {
                connection: Some(connection.to_owned()),
                from: match &settings.from {
                    Feed::Source(origin) => Some(origin.to_string()),
                    Feed::Dds(_) | Feed::Heartbeat => None,
                },
                ..fed.writer.status()
            };
            fed.dds.iter().for_each(|(_, it)| it.report(&mut writer));
            if let Some(why) = settings.queue.as_ref().and_then(|it| link.faults.get(it)) {
                (writer.state, writer.error) = (State::Error, Some(why.clone()));
            }
            writer.received = writer.accepted + writer.dropped.values().sum::<u64>();
            all.writers.insert(name.clone(), writer);
        }
    }
}

/// On the PublishingInterval, or with none whenever a writer has news or something falls due.
async fn run(cycle: Arc<Mutex<Cycle>>, interval: Option<Duration>, bell: Arc<Notify>, link: Link) {
    let (mut start, mut terms) = (Instant::now(), link.terms());
    loop {
        let due = lock(&cycle).turn();
        let Some(interval) = interval else {
            tokio::select! {
                () = bell.notified() => {}
                () = until(due) => {}
                _ = terms.changed() => {}
            }
            continue;
        };
        start += interval;
        sleep_until(start).await;
        let late = start.elapsed().saturating_sub(TIMER_SLACK);
        let missed = u32::try_from(late.as_nanos() / interval.as_nanos()).unwrap_or(u32::MAX);
        start += interval * missed;
        lock(&cycle).miss(missed);
    }
}

async fn until(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => pending().await,
    }
}
