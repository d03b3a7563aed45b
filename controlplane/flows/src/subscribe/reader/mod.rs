//! A DataSetReader: decides whether a DataSetMessage is its own, new and whole, and passes it on.

mod learning;

use std::cell::OnceCell;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use taktgate_control_plan::flows::{self as plan, Encoding, Origin};
use taktgate_engine::Filters;
use taktgate_engine::plan::PublisherFilter;
use taktgate_engine::status::{self, State};
use taktgate_json::Codec;
use taktgate_keys::NoKey;
use taktgate_ports::{Guarantee, Link, LinkStatus, Sample, Sender, Subscription, code, count, now};
use taktgate_transcode::Layout;
use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{DataSet, DateTime, MessageKind, NetworkHeader, PublisherId, Quirks};

use super::Arrival;
use super::json::id_from_text;
use super::lessons::{Lessons, Teacher};
use super::streams::{Claim, Number, Streams};
use crate::dds::{DdsSink, Joined};
use crate::herald::id_text;
use crate::watchdog::{Heard, Watchdog};
use crate::{Context, Reason, fields};

/// What the headers say of one DataSetMessage, in either mapping.
pub(super) struct Label<'a> {
    /// Of a JSON message, the PublisherId and the DataSetClassId.
    pub(super) network: &'a NetworkHeader<'a>,
    pub(super) writer_id: Option<u16>,
    pub(super) writer_name: Option<&'a str>,
    pub(super) kind: MessageKind,
    /// Its own, or else that of its NetworkMessage.
    pub(super) number: Option<Number>,
    /// Whether the number is its own.
    pub(super) numbered: bool,
    /// Whether it has a number or a MessageId, so that no other message can be the same.
    pub(super) unique: bool,
    pub(super) major_version: Option<u32>,
    pub(super) minor_version: Option<u32>,
    pub(super) timestamp: Option<DateTime>,
    pub(super) status: u32,
}

impl Label<'_> {
    fn is_bare(&self) -> bool {
        self.writer_id.is_none() && self.number.is_none() && self.timestamp.is_none()
    }
}

/// A dataset, and what is compiled for it.
pub(super) struct Schema {
    pub(super) dataset: Arc<DataSet>,
    pub(super) quirks: Quirks,
    pub(super) json: OnceCell<Codec>,
    pub(super) layout: OnceCell<Option<Layout>>,
}

pub(super) struct Reader {
    pub(super) name: String,
    pub(super) settings: plan::Reader,
    /// As it is compared in the connection's mapping.
    publisher_id: PublisherFilter,
    queue: String,
    metadata_queue: Option<String>,
    pub(super) schema: Option<Schema>,
    /// Whose metadata it has, and whether it has taken a sample by that.
    bond: Option<(Teacher, bool)>,
    streams: Streams,
    hasher: RandomState,
    /// Whether the last message with fields became a sample, so that a keep-alive may vouch for it.
    good: bool,
    /// The stream that gave its last sample.
    speaker: Option<u64>,
    dds: Option<(Joined, DdsSink)>,
    watchdog: Watchdog,
    counts: status::Reader,
}

impl Schema {
    fn new(dataset: Arc<DataSet>, quirks: Quirks) -> Self {
        Self {
            dataset,
            quirks,
            json: OnceCell::new(),
            layout: OnceCell::new(),
        }
    }
}

fn agree<T: PartialEq>(seen: Option<T>, expected: Option<T>) -> bool {
    seen.zip(expected)
        .is_none_or(|(seen, expected)| seen == expected)
}

impl Reader {
    /// Keeps `old` if its settings are the same, and else only its counts.
    pub(super) fn update(
        old: Option<Self>,
        (name, settings): (&str, &plan::Reader),
        (endpoint, (queue, metadata_queue)): (&plan::Endpoint, (String, Option<String>)),
        cx: &mut Context<'_>,
    ) -> Self {
        let joined = settings
            .to
            .as_ref()
            .map(|to| (cx.participant)(&to.participant));
        let is_same = |it: &Self| {
            it.settings == *settings && it.dds.as_ref().map(|it| &it.0) == joined.as_ref()
        };
        let counts = match old {
            Some(old) if is_same(&old) => {
                return Self {
                    queue,
                    metadata_queue,
                    ..old
                };
            }
            old => old.map(|it| it.counts).unwrap_or_default(),
        };
        let (timeout, source) = (
            settings.message_receive_timeout,
            Origin::Reader(name.to_owned()),
        );
        let mut reader = Self {
            name: name.to_owned(),
            settings: settings.clone(),
            publisher_id: match (&settings.publisher_id, endpoint.encoding) {
                (PublisherFilter::Exact(id), Encoding::Json) => {
                    PublisherFilter::Exact(id_from_text(&id_text(id)))
                }
                (filter, _) => filter.clone(),
            },
            queue,
            metadata_queue,
            schema: None,
            bond: None,
            streams: Streams::new(forget_after(settings), settings.delta_after_gap),
            hasher: RandomState::new(),
            good: false,
            speaker: None,
            dds: (settings.to.as_ref().zip(joined))
                .map(|(to, it)| (it.clone(), DdsSink::new(to, it))),
            watchdog: Watchdog::new(cx.exchange.source(&source), timeout),
            counts: status::Reader {
                waiting_for: None,
                metadata_error: None,
                ..counts
            },
        };
        if let Some(dataset) = &settings.dataset {
            reader.adopt(Arc::new(dataset.clone()), Quirks::empty());
        }
        reader
    }

    fn adopt(&mut self, dataset: Arc<DataSet>, quirks: Quirks) {
        // Its DDS writer is matched by the time that the first sample comes.
        self.dds
            .iter_mut()
            .for_each(|(_, sink)| sink.prepare(&dataset));
        self.schema = Some(Schema::new(dataset, quirks));
    }

    pub(super) fn security_group(&self) -> Option<&str> {
        self.settings.security.as_ref().map(|it| &*it.group)
    }

    pub(super) fn subscriptions(&self) -> impl Iterator<Item = Subscription> {
        let metadata = self
            .metadata_queue
            .iter()
            .map(|it| (it, Guarantee::AtLeastOnce));
        let all = metadata.chain([(&self.queue, self.settings.guarantee)]);
        all.map(|(queue, guarantee)| Subscription {
            queue: queue.clone(),
            guarantee,
        })
    }

    pub(super) fn filters(&self) -> Filters<'_> {
        Filters {
            name: &self.name,
            publisher_id: &self.publisher_id,
            writer_group_id: self.settings.writer_group_id,
            network_message_number: self.settings.network_message_number,
            dataset_writer_id: self.settings.dataset_writer_id,
            dataset_class_id: self.settings.dataset_class_id,
        }
    }

    pub(super) fn listens_to(&self, queue: &str, link: &Link) -> bool {
        link.matches(&self.queue, queue)
    }

    /// A message with no PublisherId passes, since its queue has already told whose it is.
    pub(super) fn passes(&self, header: &NetworkHeader<'_>, writer_id: Option<u16>) -> bool {
        let (settings, group) = (&self.settings, header.group.unwrap_or_default());
        let publisher = header
            .publisher_id
            .is_none_or(|seen| match &self.publisher_id {
                PublisherFilter::Any => true,
                PublisherFilter::Number(number) => seen.as_u64() == Some(*number),
                PublisherFilter::Exact(id) => seen == id.as_ref(),
            });
        publisher
            && agree(group.writer_group_id, settings.writer_group_id)
            && agree(
                group.network_message_number,
                settings.network_message_number,
            )
            && agree(writer_id, settings.dataset_writer_id)
            && agree(header.dataset_class_id, settings.dataset_class_id)
    }

    /// Takes a DataSetMessage that has passed its filters. `read` gives the fields that it has.
    pub(super) fn receive(
        &mut self,
        label: &Label<'_>,
        (arrival, lessons, link): (Arrival<'_>, &Lessons, &Link),
        read: impl FnOnce(&Schema) -> Result<Vec<(u16, DataValue)>, Reason>,
    ) {
        let outcome = self.check_versions(label, lessons, link);
        let waits =
            outcome.is_err_and(|it| it != "type_mismatch") && self.settings.dataset.is_none();
        self.counts.waiting_for.take_if(|it| it == "metadata");
        if waits {
            self.counts.waiting_for = Some("metadata".to_owned());
        }
        if let Err(reason) = outcome.and_then(|()| self.accept(label, arrival, read)) {
            self.refuse(reason);
        }
    }

    pub(super) fn refuse(&mut self, reason: Reason) {
        // The publisher's sample is still the last one that was taken if this is a repeat.
        self.good &= matches!(reason, "duplicate" | "out_of_order" | "replay");
        count(&mut self.counts.dropped, reason, 1);
    }

    fn accept(
        &mut self,
        label: &Label<'_>,
        arrival: Arrival<'_>,
        read: impl FnOnce(&Schema) -> Result<Vec<(u16, DataValue)>, Reason>,
    ) -> Result<(), Reason> {
        let schema = self.schema.as_ref().ok_or("no_metadata")?;
        let (network, group) = (label.network, label.network.group.unwrap_or_default());
        let writer = label.writer_id.or(self.settings.dataset_writer_id);
        // A DataSetWriterId is unique within its publisher. With none, the rest must tell.
        let rest = (group.writer_group_id, label.writer_name, arrival.queue);
        let is_named = writer.is_some() && network.publisher_id.is_some();
        let id =
            (self.hasher).hash_one((network.publisher_id, writer, (!is_named).then_some(rest)));
        if label.kind == MessageKind::KeepAlive {
            let complete = self
                .streams
                .expects(id, label.number.filter(|_| label.numbered));
            self.keep_alive(id, label.status, complete);
            return Ok(());
        }
        let claim = Claim {
            number: label.number,
            repeated: arrival.repeated && label.unique,
            time: arrival.time,
        };
        let step = self.streams.check(id, claim)?;
        let (dataset, is_bad) = (
            Arc::clone(&schema.dataset),
            code::severity(label.status) == code::BAD,
        );
        let given = match dataset.fields.is_empty() {
            true => Vec::new(),
            // It need have no fields. Its keys say which instance is Bad.
            false if is_bad => {
                let all = read(schema).unwrap_or_default().into_iter();
                all.filter(|it| dataset.fields[usize::from(it.0)].key)
                    .collect()
            }
            false => read(schema)?,
        };
        let base = self.streams.base(id, step);
        let base = base
            .filter(|it| Arc::ptr_eq(&it.dataset, &dataset) || it.dataset.fields == dataset.fields);
        let fields = merge(label, given, (base, dataset.fields.len()));
        let sample = fields.map(|fields| {
            Arc::new(Sample {
                dataset,
                fields,
                status: label.status,
                timestamp: label.timestamp.or(network.timestamp).unwrap_or_else(now),
                event: label.kind == MessageKind::Event,
                sender: Sender {
                    publisher_id: network.publisher_id.map(PublisherId::from),
                    writer_group_id: group.writer_group_id,
                    dataset_writer_id: writer,
                    sequence_number: label.number.map(|it| it.value),
                },
            })
        });
        let base = sample.as_ref().filter(|it| !it.event && !is_bad);
        self.streams.accept(id, (claim, step), base);
        let has_gap = step.restarted || step.skipped > 0;
        self.counts.interruptions +=
            u64::from(has_gap && self.watchdog.heard() == Heard::TooLongAgo);
        self.counts.restarts += u64::from(step.restarted);
        self.counts.lost += u64::from(if label.numbered { step.skipped } else { 0 });
        self.counts.waiting_for = sample.is_none().then(|| "key_frame".to_owned());
        let sample = sample.ok_or("no_key_frame")?;
        self.speaker = Some(id);
        self.forward(&sample)
    }

    fn forward(&mut self, sample: &Arc<Sample>) -> Result<(), Reason> {
        self.bond.iter_mut().for_each(|(_, firm)| *firm = true);
        let source = self.watchdog.feed();
        if sample.dataset.fields.is_empty() {
            // A heartbeat.
            self.counts.keep_alives += 1;
            return Ok(());
        }
        source.publish(std::slice::from_ref(sample));
        if let Some((_, sink)) = &mut self.dds {
            sink.write(sample)?;
        }
        self.good = true;
        self.counts.forwarded += 1;
        Ok(())
    }

    /// It keeps a reader Operational, but only a key frame or an event makes it so.
    /// A Bad one is all that a writer of every sample says of a source that has gone.
    fn keep_alive(&mut self, stream: u64, status: u32, complete: bool) {
        self.counts.keep_alives += 1;
        if self.watchdog.heard() != Heard::Never {
            let source = self.watchdog.feed();
            if code::severity(status) == code::BAD && self.speaker == Some(stream) {
                (self.good, self.speaker) = (false, None);
                source.lose(status);
            } else if self.good && complete && code::severity(status) == code::GOOD {
                source.renew();
                self.dds.iter().for_each(|(_, sink)| sink.renew());
            }
        }
    }

    /// Its connection has broken, so nothing vouches for its last sample.
    pub(super) fn cut_off(&self) {
        if self.settings.message_receive_timeout.is_none() {
            self.watchdog.reset();
        }
    }

    pub(super) fn status(
        &self,
        (connection, link): (&str, &LinkStatus),
        lack: Option<NoKey>,
    ) -> status::Reader {
        let (dds, no_writer) = self.dds.as_ref().map(|(_, sink)| sink.status()).unzip();
        let waits_for_keys = matches!(lack, Some(NoKey::NotYet));
        let error = (link
            .error
            .as_ref()
            .or(link.faults.get(&self.queue))
            .cloned())
        .or(lack.filter(|_| !waits_for_keys).map(|it| it.to_string()))
        .or(no_writer.flatten())
        .or_else(|| self.watchdog.fault());
        let counts = &self.counts;
        status::Reader {
            state: match (&error, self.watchdog.heard()) {
                (Some(_), _) | (_, Heard::TooLongAgo) => State::Error,
                (None, Heard::Never) => State::PreOperational,
                (None, Heard::At(_)) => State::Operational,
            },
            error,
            connection: Some(connection.to_owned()),
            waiting_for: match &self.schema {
                _ if waits_for_keys => Some("keys".to_owned()),
                None => Some("metadata".to_owned()),
                Some(_) => counts.waiting_for.clone(),
            },
            dataset: self.schema.as_ref().map(|it| it.dataset.name.clone()),
            received: counts.forwarded + counts.keep_alives + counts.dropped.values().sum::<u64>(),
            dds,
            ..counts.clone()
        }
    }
}

/// The silence after which all that is known of a publisher's numbers is void, in nanoseconds
/// (7.2.3). With no MessageReceiveTimeout there is none.
pub(super) fn forget_after(settings: &plan::Reader) -> Option<u64> {
    let silence = 2 * settings.message_receive_timeout?;
    u64::try_from(silence.as_nanos()).ok()
}

/// All `count` fields, or `None` for a delta frame with nothing to build on.
///
/// A bare JSON payload cannot say that it is a delta frame (A.3.2), so one that lacks fields is.
fn merge(
    label: &Label<'_>,
    given: Vec<(u16, DataValue)>,
    (base, count): (Option<&Arc<Sample>>, usize),
) -> Option<Vec<DataValue>> {
    let mut fields = match (label.kind, base) {
        _ if code::severity(label.status) == code::BAD => vec![fields::bad(label.status); count],
        (MessageKind::DeltaFrame, base) => base?.fields.clone(),
        _ if given.len() == count => return Some(given.into_iter().map(|it| it.1).collect()),
        (MessageKind::KeyFrame, Some(base)) if label.is_bare() => base.fields.clone(),
        _ => vec![fields::bad(code::BAD_WAITING_FOR_INITIAL_DATA); count],
    };
    for (index, value) in given {
        *fields.get_mut(usize::from(index))? = value;
    }
    Some(fields)
}
