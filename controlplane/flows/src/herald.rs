//! The discovery messages of a publisher (Part 14, 7.2.4.6, 7.2.5.5 and 7.3.5.8).

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU64};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use taktgate_control_plan::flows::{Encoding, Endpoint};
use taktgate_json::Discovery;
use taktgate_ports::{
    Attachment, Destination, Guarantee, Incoming, Kind, Level, Link, Listener, Message,
    Subscription, Topic, Transport, now,
};
use taktgate_pubsub::ua::{self, PubSubState};
use taktgate_pubsub::{Announcement, Cycle, Descriptions, application, from_dataset};
use taktgate_uadp::{DataSet, DateTime, Guid, PublisherId};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tracing::warn;

/// How often the status is sent where no broker would tell of our end, and how late it may be.
const STATUS_PERIOD: Duration = Duration::from_secs(10);
const STATUS_TICKS: i64 = 2 * 10 * 10_000_000;

/// A MessageId: a GUID whose one half is drawn at the start, and whose other half counts.
pub(crate) fn message_id() -> String {
    static SEED: LazyLock<[u64; 2]> =
        LazyLock::new(|| [0, 1].map(|it| RandomState::new().hash_one(it)));
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let count = SEED[1].wrapping_add(COUNT.fetch_add(1, Relaxed));
    Guid::from_le_bytes((u128::from(SEED[0]) << 64 | u128::from(count)).to_le_bytes()).to_string()
}

/// A PublisherId in JSON and in topics (Table 183).
pub(crate) fn id_text(id: &PublisherId) -> String {
    match id {
        PublisherId::String(text) => text.clone(),
        number => number.as_ref().as_u64().unwrap_or_default().to_string(),
    }
}

/// Puts a publisher's announcements into its message mapping.
pub(crate) struct Voice {
    id: PublisherId,
    encoding: Encoding,
    transport: Arc<dyn Transport>,
    descriptions: Descriptions,
    limit: usize,
    sequence_number: AtomicU16,
}

impl Voice {
    /// A connection with no PublisherId has none.
    pub(crate) fn new(
        endpoint: &Endpoint,
        transport: &Arc<dyn Transport>,
        descriptions: &Descriptions,
    ) -> Option<Self> {
        Some(Self {
            id: endpoint.publisher_id.clone()?,
            encoding: endpoint.encoding,
            transport: Arc::clone(transport),
            descriptions: descriptions.clone(),
            limit: endpoint.max_network_message_size,
            sequence_number: AtomicU16::new(0),
        })
    }

    /// What the writer of this table announces of `dataset`.
    pub(crate) fn describe(&self, writer: &str, dataset: &DataSet) -> ua::DataSetMetaDataType {
        let (configured, plain) = (self.descriptions.of(writer, dataset), from_dataset(dataset));
        // The JSON codec names structures by the ids that they have in the plain metadata.
        let has_other_ids = plain
            .structure_data_types
            .iter()
            .flatten()
            .ne(configured.structure_data_types.iter().flatten());
        match self.encoding {
            Encoding::Json if has_other_ids => plain,
            _ => configured,
        }
    }

    /// One body, or in UADP its chunks if it is longer than `limit`. `names` are those of a
    /// WriterGroup and a DataSetWriter.
    pub(crate) fn say(
        &self,
        announcement: Announcement,
        names: Option<(&str, &str)>,
        limit: usize,
    ) -> Vec<Vec<u8>> {
        let bodies = match self.encoding {
            Encoding::Uadp => {
                let number = self.sequence_number.fetch_add(1, Relaxed);
                let chunks = announcement.encode(&self.id, number, limit, None);
                chunks.map_err(|error| error.to_string())
            }
            Encoding::Json => {
                let message = Discovery {
                    message_id: message_id(),
                    publisher_id: id_text(&self.id),
                    timestamp: Some(now()),
                    writer_group_name: names.map(|it| it.0.to_owned()),
                    dataset_writer_name: names.map(|it| it.1.to_owned()),
                    announcement,
                };
                let body = message.to_bytes().map_err(|error| error.to_string());
                body.map(|body| vec![body])
            }
        };
        bodies.unwrap_or_else(|why| {
            warn!(
                "publisher {} cannot send a discovery message: {why}",
                self.id
            );
            Vec::new()
        })
    }

    /// The messages for the publisher's own topic of this kind, if the transport has one.
    fn about_itself(&self, kind: Kind, announcement: Announcement) -> Vec<Message> {
        let levels = &[Level::Name(&id_text(&self.id))];
        let Some(queue) = self.transport.queue(&Topic { kind, levels }) else {
            return Vec::new();
        };
        let to = Arc::new(retained(kind, queue));
        let bodies = self.say(announcement, None, self.limit).into_iter();
        bodies.map(|it| Message::new(Arc::clone(&to), it)).collect()
    }

    fn status(&self, state: PubSubState, cycle: Option<Cycle>) -> Option<Message> {
        (self.about_itself(Kind::Status, Announcement::Status { state, cycle })).pop()
    }

    /// 7.3.5.7.7.
    pub(crate) fn will(&self) -> Option<Message> {
        self.status(PubSubState::Error, None)
    }
}

/// Where a discovery message goes. It must arrive, for it is not sent again (6.4.2.5.6).
pub(crate) fn retained(kind: Kind, queue: String) -> Destination {
    Destination {
        kind,
        queue,
        guarantee: Guarantee::AtLeastOnce,
        retain: true,
        ..Destination::default()
    }
}

/// Keeps a connection's own discovery messages on its broker.
pub(crate) struct Herald {
    voice: Arc<Voice>,
    link: Link,
    /// What has been said of the connection, the application and its endpoints.
    said: [(Option<Announcement>, Vec<Attachment>); 3],
    _sweeper: Option<Attachment>,
    _task: JoinSet<()>,
}

impl Herald {
    /// With `sweeps`, it clears what an earlier run has left in the publisher's topics.
    pub(crate) fn start(voice: Arc<Voice>, link: &Link, sweeps: bool) -> Self {
        let mut task = JoinSet::new();
        task.spawn(report_status(Arc::clone(&voice), link.clone()));
        let levels = &[Level::Name(&id_text(&voice.id)), Level::Rest];
        let kinds = [
            Kind::MetaData,
            Kind::Endpoints,
            Kind::ActionMetaData,
            Kind::ActionResponder,
        ];
        let sweeper = sweeps.then(|| {
            let queues = kinds.into_iter();
            let queues = queues.filter_map(|kind| link.queue(&Topic { kind, levels }));
            let guarantee = Guarantee::BestEffort;
            let wanted = queues.map(|queue| Subscription { queue, guarantee });
            link.listen(wanted.collect(), Arc::new(Sweeper(link.clone())))
        });
        Self {
            voice,
            link: link.clone(),
            said: Default::default(),
            _sweeper: sweeper,
            _task: task,
        }
    }

    pub(crate) fn voice(&self) -> &Arc<Voice> {
        &self.voice
    }

    /// Says whatever of this is new.
    pub(crate) fn introduce(
        &mut self,
        connection: ua::PubSubConnectionDataType,
        endpoints: &[ua::EndpointDescription],
    ) {
        let all = [
            (
                Kind::Connection,
                Some(Announcement::Connections(vec![connection])),
            ),
            (
                Kind::Application,
                Some(application(&self.voice.id, endpoints)),
            ),
            (
                Kind::Endpoints,
                (!endpoints.is_empty()).then(|| Announcement::Endpoints {
                    endpoints: endpoints.to_vec(),
                    status: ua::StatusCode::Good,
                }),
            ),
        ];
        for ((kind, news), said) in all.into_iter().zip(&mut self.said) {
            if said.0 != news {
                let messages = news
                    .iter()
                    .flat_map(|it| self.voice.about_itself(kind, it.clone()));
                let attachments = messages.map(|it| self.link.retain(it)).collect();
                *said = (news, attachments);
            }
        }
    }

    /// The last status of a connection that closes.
    pub(crate) fn farewell(&self) -> Option<Message> {
        self.voice.status(PubSubState::Disabled, None)
    }
}

/// Once where a will tells of our end, and otherwise cyclically (7.2.5.5.5).
async fn report_status(voice: Arc<Voice>, link: Link) {
    let (mut terms, mut _standing) = (link.terms(), None);
    let mut said = None;
    loop {
        let has_will = terms.borrow_and_update().map(|it| it.has_will);
        // The link itself says a standing message again in each session.
        if let Some(has_will) = has_will.filter(|&it| !it || said != Some(true)) {
            said = Some(has_will);
            let cycle = (!has_will).then(now).map(|timestamp| Cycle {
                next_report_time: DateTime(timestamp.0 + STATUS_TICKS),
                timestamp,
            });
            _standing = (voice.status(PubSubState::Operational, cycle)).map(|it| link.retain(it));
        }
        tokio::select! {
            _ = terms.changed() => {}
            () = sleep(STATUS_PERIOD), if has_will == Some(false) => {}
        }
    }
}

struct Sweeper(Link);

impl Listener for Sweeper {
    fn hear(&self, incoming: &Incoming<'_>) {
        if incoming.retained && !incoming.body.is_empty() {
            let kind = incoming.kind.unwrap_or(Kind::MetaData);
            self.0.clear(retained(kind, incoming.queue.to_owned()));
        }
    }
}
