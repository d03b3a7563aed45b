//! Which metadata each reader with no dataset is given.

use std::sync::Arc;
use std::time::Duration;

use opcua_types as ua;
use taktgate_plan::link::{Request, Wanted};
use taktgate_plan::plan::{Plan, PublisherFilter, Reader};
use taktgate_plan::status::Status;
use taktgate_uadp::{PublisherId, Quirks};

use super::cache::{Cache, Lesson, Scope, Source};
use super::outbox::Outbox;
use super::probes::{Probes, Question};

/// How long after a reader has learnt its complaints may still be about the time before.
const SETTLING: Duration = Duration::from_millis(250);
/// How long a source that has only announced itself may keep a reader from one that sends data.
const TRIAL: Duration = Duration::from_secs(5);

/// A DataSetMetaData announcement.
pub(super) struct Announced<'a> {
    pub(super) connection: usize,
    pub(super) source: Source,
    pub(super) verified_by: &'a [usize],
    pub(super) meta_data: &'a ua::DataSetMetaDataType,
    pub(super) status: ua::StatusCode,
}

#[derive(Debug)]
pub(super) struct Subscriber {
    learners: Vec<Learner>,
    cache: Cache,
    pub(super) probes: Probes,
}

/// A reader that has no dataset in the Plan.
#[derive(Debug)]
struct Learner {
    reader: usize,
    scope: Scope,
    /// Whether it takes only the metadata of a source whose data it has seen.
    wary: bool,
    /// The source of the latest message that it could not decode.
    seen: Option<Wanted>,
    bond: Option<Bond>,
    /// What status says while there is no bond.
    complaint: Option<String>,
}

/// The one source that a reader follows.
#[derive(Debug)]
struct Bond {
    source: Source,
    lesson: Arc<Lesson>,
    since: Duration,
    standing: Standing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Standing {
    /// On a shared discovery address, its data may well go elsewhere.
    Announced,
    /// Another source sends data, and the reader's counters are to decide.
    Contested,
    Proven,
}

impl Subscriber {
    pub(super) fn new(random: fastrand::Rng) -> Self {
        Self {
            learners: Vec::new(),
            cache: Cache::default(),
            probes: Probes::new(random),
        }
    }

    pub(super) fn start(&mut self, plan: &Plan, now: Duration, outbox: &mut Outbox) {
        let before = std::mem::take(&mut self.learners);
        self.probes.forget(|_| true);
        for (index, reader) in plan.readers.iter().enumerate() {
            let connection = &plan.connections[reader.connection];
            if reader.dataset.is_some() || connection.discovery.is_none() {
                continue;
            }
            let mut learner = Learner {
                reader: index,
                scope: scope(plan, reader.connection, reader.security.map(|it| it.group)),
                // Metadata does not say which group or NetworkMessage its writer belongs to.
                wary: reader.dataset_writer_id.is_none()
                    && (reader.writer_group_id.is_some()
                        || reader.network_message_number.is_some()),
                seen: None,
                bond: None,
                complaint: None,
            };
            let followed = |source: &Source| {
                let mut bonds = before.iter().filter_map(|it| it.bond.as_ref());
                bonds.any(|bond| bond.source == *source)
            };
            let mut known = (self.cache).find(&learner.scope, |it| learner.takes(plan, it));
            known.sort_by_key(|(source, _)| !followed(source));
            for (source, lesson) in known {
                learner.offer(plan, source, lesson, now, outbox);
            }
            // What the cache had may be out of date, and not every message has a version.
            if let (Some(publisher), writer @ Some(_)) = (named(reader), reader.dataset_writer_id) {
                let bound = learner
                    .bond
                    .as_ref()
                    .map(|bond| bond.source.publisher.clone());
                let question = Question {
                    reader: index,
                    publisher: bound.unwrap_or(publisher),
                    writer,
                };
                self.probes.ask(plan, question, false, now);
            }
            self.learners.push(learner);
        }
    }

    pub(super) fn handle_meta_data(
        &mut self,
        plan: &Plan,
        announced: &Announced<'_>,
        now: Duration,
        outbox: &mut Outbox,
    ) {
        let Announced { source, status, .. } = announced;
        let lesson = (!status.is_bad()).then(|| Arc::new(Lesson::new(announced.meta_data)));
        let groups = announced
            .verified_by
            .iter()
            .copied()
            .map(Some)
            .chain([None]);
        let mut trusting = Vec::new();
        for scope in groups.map(|group| scope(plan, announced.connection, group)) {
            let fresh =
                (lesson.as_ref()).is_none_or(|it| self.cache.insert(scope.clone(), source, it));
            trusting.push((scope, fresh));
        }
        for learner in &mut self.learners {
            let reader = learner.reader;
            let about = |question: &Question| {
                (question.reader, &question.publisher) == (reader, &source.publisher)
                    && question.writer.is_none_or(|id| id == source.writer)
            };
            if plan.readers[reader].connection != announced.connection
                || !learner.takes(plan, source)
            {
                continue;
            }
            let trust = trusting.iter().find(|(scope, _)| *scope == learner.scope);
            match (trust, &lesson) {
                (None, _) => {
                    learner.complain(source, "is not signed with the reader's keys", outbox)
                }
                (Some(_), None) => {
                    learner.complain(source, &format!("is refused: {status}"), outbox);
                    self.probes.pause(about);
                }
                (Some((_, false)), _) => {}
                (Some(_), Some(lesson)) => match learner.offer(plan, source, lesson, now, outbox) {
                    true => self.probes.forget(|question| question.reader == reader),
                    false => self.probes.pause(about),
                },
            }
        }
    }

    pub(super) fn handle_wanted(
        &mut self,
        plan: &Plan,
        wanted: &Wanted,
        now: Duration,
        outbox: &mut Outbox,
    ) {
        let Some(learner) = self
            .learners
            .iter_mut()
            .find(|it| it.reader == wanted.reader)
        else {
            return;
        };
        if let Some(bond) = &mut learner.bond {
            if !is_from(wanted, &bond.source) {
                if bond.standing == Standing::Announced && now >= bond.since + TRIAL {
                    bond.standing = Standing::Contested;
                    outbox.requests.push(Request::Status);
                }
                return;
            }
            bond.standing = Standing::Proven;
            if now < bond.since + SETTLING {
                return;
            }
        } else if learner.wary && wanted.dataset_writer_id.is_none() {
            let why = "the messages do not name their writer: give the reader a dataset_writer_id";
            return learner.say(why.into(), outbox);
        }
        learner.seen = Some(wanted.clone());
        let fits = |source: &Source| is_from(wanted, source) && learner.takes(plan, source);
        for (source, lesson) in self.cache.find(&learner.scope, fits) {
            if learner.offer(plan, source, lesson, now, outbox) {
                return self.probes.forget(|it| it.reader == wanted.reader);
            }
        }
        let bound = learner.bond.as_ref().map(|bond| &bond.source);
        let publisher = bound
            .map(|it| &it.publisher)
            .or(wanted.publisher_id.as_ref());
        if let Some(publisher) = publisher {
            let question = Question {
                reader: wanted.reader,
                publisher: publisher.clone(),
                writer: bound.map(|it| it.writer).or(wanted.dataset_writer_id),
            };
            self.probes.ask(plan, question, true, now);
        }
    }

    /// A contested source keeps its reader if that has ever decoded a message.
    pub(super) fn handle_status(&mut self, plan: &Plan, status: &Status) {
        for learner in &mut self.learners {
            if let Some(bond) = &mut learner.bond
                && bond.standing == Standing::Contested
                && let Some(counters) = status.readers.get(&plan.readers[learner.reader].name)
            {
                let dropped = |reason| counters.dropped.get(reason).copied().unwrap_or(0);
                if counters.received > dropped("no_metadata") + dropped("version_mismatch") {
                    bond.standing = Standing::Proven;
                } else {
                    (learner.bond, learner.seen, learner.wary) = (None, None, true);
                }
            }
        }
    }

    pub(super) fn poll(&mut self, plan: &Plan, now: Duration, outbox: &mut Outbox) {
        self.probes.poll(plan, now, outbox);
    }
}

impl Learner {
    fn takes(&self, plan: &Plan, source: &Source) -> bool {
        if let Some(bond) = &self.bond {
            return bond.source == *source;
        }
        let reader = &plan.readers[self.reader];
        let ours = || {
            let mut groups = plan.writer_groups.iter();
            groups.any(|group| group.publisher_id.as_ref() == Some(&source.publisher))
        };
        let (fits, doubtful) = match &reader.publisher_id {
            // Our own announcements may come back by multicast.
            PublisherFilter::Any => (true, ours()),
            PublisherFilter::Number(id) => (source.publisher.as_ref().as_u64() == Some(*id), false),
            PublisherFilter::Exact(id) => (source.publisher == *id, false),
        };
        fits && (reader.dataset_writer_id).is_none_or(|id| id == source.writer)
            && (!(self.wary || doubtful) || self.has_seen(source))
    }

    fn has_seen(&self, source: &Source) -> bool {
        self.seen.as_ref().is_some_and(|seen| is_from(seen, source))
    }

    /// Gives whether the reader has learnt something new.
    fn offer(
        &mut self,
        plan: &Plan,
        source: &Source,
        lesson: &Arc<Lesson>,
        now: Duration,
        outbox: &mut Outbox,
    ) -> bool {
        let reader = &plan.readers[self.reader];
        let standing = match (&self.bond, &lesson.dataset) {
            (Some(bond), _) => {
                let old = &bond.lesson;
                let same = (&old.dataset, old.tolerate) == (&lesson.dataset, lesson.tolerate);
                let replayed = reader.security.is_some() && lesson.version < old.version;
                if bond.source != *source || same || replayed {
                    return false;
                }
                bond.standing
            }
            (None, Err(why)) => {
                self.complain(source, &format!("cannot be used: {why}"), outbox);
                return false;
            }
            (None, Ok(dataset)) => {
                if (reader.dataset_class_id.zip(dataset.class_id)).is_some_and(|(a, b)| a != b) {
                    return false;
                }
                match self.has_seen(source) {
                    true => Standing::Proven,
                    false => Standing::Announced,
                }
            }
        };
        let explain = |why| about(source, &format!("cannot be used: {why}"));
        outbox.learn(
            self.reader,
            lesson.dataset.clone().map_err(explain),
            lesson.tolerate,
        );
        self.complaint = None;
        self.bond = Some(Bond {
            source: source.clone(),
            lesson: Arc::clone(lesson),
            since: now,
            standing,
        });
        true
    }

    fn complain(&mut self, source: &Source, fault: &str, outbox: &mut Outbox) {
        self.say(about(source, fault), outbox);
    }

    /// Tells status why the reader still waits. One that has a dataset is not disturbed.
    fn say(&mut self, complaint: String, outbox: &mut Outbox) {
        if self.bond.is_none() && self.complaint.as_ref() != Some(&complaint) {
            self.complaint = Some(complaint.clone());
            outbox.learn(self.reader, Err(complaint), Quirks::empty());
        }
    }
}

fn about(source: &Source, fault: &str) -> String {
    let publisher: String = source.publisher.to_string().chars().take(100).collect();
    let writer = source.writer;
    format!("the metadata of writer {writer} of publisher {publisher} {fault}")
}

fn scope(plan: &Plan, connection: usize, group: Option<usize>) -> Scope {
    Scope {
        connection: plan.connections[connection].name.clone(),
        group: group.map(|group| plan.security_groups[group].name.clone()),
    }
}

/// An id that the message lacks fits any.
fn is_from(wanted: &Wanted, source: &Source) -> bool {
    (wanted.publisher_id.as_ref()).is_none_or(|id| *id == source.publisher)
        && (wanted.dataset_writer_id).is_none_or(|id| id == source.writer)
}

/// The PublisherId to ask before any message has shown its width: the one that the same number
/// would have as ours.
fn named(reader: &Reader) -> Option<PublisherId> {
    match &reader.publisher_id {
        PublisherFilter::Any => None,
        PublisherFilter::Exact(id) => Some(id.clone()),
        PublisherFilter::Number(id) => Some(
            (u16::try_from(*id).map(PublisherId::UInt16))
                .or_else(|_| u32::try_from(*id).map(PublisherId::UInt32))
                .unwrap_or(PublisherId::UInt64(*id)),
        ),
    }
}
