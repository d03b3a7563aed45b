//! The PubSub connections that run in the control plane, and the routes between them and the
//! pipelines. Maps are keyed by the configuration's names; a `name` within is the one on the wire.

pub mod dtls;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_plan::plan::{
    DdsEndpoint, DdsReader, DdsWriter, DeltaAfterGap, Mode, PublisherFilter, Quirks,
};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask, DataSetMessageContentMask, Guid, NetworkMessageContentMask,
    PublisherId,
};

use crate::broker::{Amqp, Mqtt};

/// The largest NetworkMessage on a broker.
pub const MAX_BROKER_MESSAGE: usize = 64 << 20;

/// All PubSub that is not on a pipeline alone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Flows {
    /// The connections to brokers, and those under DTLS.
    pub connections: BTreeMap<String, Connection>,
    /// The pipelines' readers whose samples cross to the control plane.
    pub taps: BTreeMap<String, Tap>,
    /// The pipelines' writers whose samples come from the control plane.
    pub inlets: BTreeMap<String, Inlet>,
}

impl Flows {
    /// The readers of all connections.
    pub fn readers(&self) -> impl Iterator<Item = &Reader> {
        self.connections.values().flat_map(|it| it.readers.values())
    }

    /// The writers of all connections.
    pub fn writers(&self) -> impl Iterator<Item = &Writer> {
        let groups = self
            .connections
            .values()
            .flat_map(|it| it.writer_groups.values());
        groups.flat_map(|it| it.writers.values())
    }

    /// The DDS endpoints whose datasets are configured, each after its dataset.
    pub fn topics(&self) -> impl Iterator<Item = (&DataSet, &DdsEndpoint)> {
        let to = self
            .readers()
            .filter_map(|it| Some((it.dataset.as_ref()?, &it.to.as_ref()?.settings.endpoint)));
        let from = self.writers().filter_map(|it| match &it.from {
            Feed::Dds(from) => Some((it.dataset.as_ref()?, &from.settings.endpoint)),
            Feed::Source(_) | Feed::Heartbeat => None,
        });
        to.chain(from)
    }
}

/// Names a source of samples within the control plane.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Origin {
    /// A DataSetReader, on a pipeline or not.
    Reader(String),
    /// The variables or events of a PublishedDataSet, as they are sampled for this writer.
    DataSet(String),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reader(name) => write!(f, "reader {name}"),
            Self::DataSet(_) => f.write_str("the server's variables"),
        }
    }
}

/// The control plane's end of a pipeline's reader.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tap {
    /// What its records carry.
    pub tag: [u8; 4],
    /// The reader's dataset. With `None`, the data plane says what it has learnt.
    pub dataset: Option<DataSet>,
    /// The deviations of its publishers.
    pub tolerate: Quirks,
    /// After this long in silence its last sample is withdrawn.
    pub message_receive_timeout: Option<Duration>,
}

/// The control plane's end of a pipeline's writer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Inlet {
    /// What its records carry.
    pub tag: [u8; 4],
    /// What feeds it.
    pub from: Origin,
}

/// A PubSubConnection.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    /// What its sessions depend on. While that stays the same, a reload leaves them alone.
    pub endpoint: Endpoint,
    /// Its Name.
    pub name: String,
    /// Whether it sends discovery messages.
    pub discovery: bool,
    /// The deviations of its publishers that are tolerated in UADP.
    pub tolerate: Quirks,
    /// Its WriterGroups.
    pub writer_groups: BTreeMap<String, WriterGroup>,
    /// Its DataSetReaders.
    pub readers: BTreeMap<String, Reader>,
}

/// The broker or port of a connection, and how it is spoken to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Endpoint {
    /// As configured.
    pub url: String,
    /// The transport, with its own settings.
    pub protocol: Protocol,
    /// The message mapping.
    pub encoding: Encoding,
    /// Ours. A connection that only reads need have none.
    pub publisher_id: Option<PublisherId>,
    /// Larger NetworkMessages are dropped, in both directions.
    pub max_network_message_size: usize,
    /// The most messages that wait for the peer.
    pub buffer_messages: usize,
    /// The most bytes of their bodies.
    pub buffer_bytes: usize,
}

/// A transport protocol mapping (Part 14, 7.3).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Protocol {
    /// 7.3.5.
    Mqtt(Box<Mqtt>),
    /// 7.3.4.
    Amqp(Box<Amqp>),
    /// 7.3.2.4.
    Dtls(Box<dtls::Dtls>),
}

impl Protocol {
    /// Which it is.
    pub fn family(&self) -> Family {
        match self {
            Self::Mqtt(_) => Family::Mqtt,
            Self::Amqp(_) => Family::Amqp,
            Self::Dtls(_) => Family::Dtls,
        }
    }
}

/// A [`Protocol`] without its settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is the Protocol of that name")]
pub enum Family {
    Mqtt,
    Amqp,
    Dtls,
}

/// A message mapping (7.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Encoding {
    /// 7.2.4.
    Uadp,
    /// 7.2.5.
    Json,
}

impl Encoding {
    /// As in the configuration and in topics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Uadp => "uadp",
            Self::Json => "json",
        }
    }
}

/// BrokerTransportQualityOfService (Table 140), from the weakest up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Guarantee {
    /// It may be lost, and is never sent again.
    AtMostOnce,
    /// It may be lost or doubled.
    #[default]
    BestEffort,
    /// It is sent until the broker has acknowledged it.
    AtLeastOnce,
    /// Likewise, and within one session the broker takes it once.
    ExactlyOnce,
}

/// How UADP messages are secured. A reader takes this mode or a higher one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Security {
    /// The name of the security group.
    pub group: String,
    /// The SecurityMode.
    pub mode: Mode,
}

/// A WriterGroup.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct WriterGroup {
    /// Its Name.
    pub name: String,
    /// Its id, or 0.
    pub writer_group_id: u16,
    /// With `None`, each sample is sent as it comes.
    pub publishing_interval: Option<Duration>,
    /// After this long with nothing to send, a writer sends a keep-alive.
    pub keep_alive_time: Option<Duration>,
    /// Messages of a higher one leave the buffer first, and are dropped from it last.
    pub priority: u8,
    /// No more than the connection's.
    pub max_network_message_size: usize,
    /// The QueueName, or for DTLS the peer's URL. `None` is the transport's standard one.
    pub queue: Option<String>,
    /// The RequestedDeliveryGuarantee.
    pub guarantee: Guarantee,
    /// What its NetworkMessages look like.
    pub mapping: GroupMapping,
    /// Its DataSetWriters.
    pub writers: BTreeMap<String, Writer>,
}

/// The message settings of a WriterGroup.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum GroupMapping {
    /// The JsonNetworkMessageContentMask.
    Json(u32),
    /// Those of UADP.
    Uadp(UadpGroup),
}

/// The message settings of a WriterGroup that sends UADP.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct UadpGroup {
    /// The header fields.
    pub content_mask: NetworkMessageContentMask,
    /// The connection's, in the width that the layout asks for.
    pub publisher_id: Option<PublisherId>,
    /// Sent if the mask asks for it.
    pub group_version: u32,
    /// Whether each DataSetMessage has a NetworkMessage of its own.
    pub single: bool,
    /// How its messages are secured.
    pub security: Option<Security>,
}

/// A DataSetWriter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Writer {
    /// Its Name.
    pub name: String,
    /// The DataSetWriterId.
    pub dataset_writer_id: u16,
    /// With `None` it is whatever its source learns.
    pub dataset: Option<DataSet>,
    /// What its DataSetMessages look like.
    pub mapping: WriterMapping,
    /// The field encoding.
    pub field_content_mask: DataSetFieldContentMask,
    /// One in so many messages is a key frame, and the others are delta frames. With 0 all are
    /// events.
    pub key_frame_count: u32,
    /// How many samples may wait for the next cycle. With `None`, each replaces the one before.
    pub queue_size: Option<usize>,
    /// Whether a cycle with no new sample sends the last one again.
    pub repeat: bool,
    /// The age at which a sample is stale. With `None`, it is stale once its source is gone.
    pub timeout: Option<Duration>,
    /// A QueueName of its own, and with it NetworkMessages of its own.
    pub queue: Option<String>,
    /// The group's, unless it has a queue of its own.
    pub guarantee: Guarantee,
    /// The MetaDataQueueName. `None` is the transport's standard one.
    pub metadata_queue: Option<String>,
    /// How often its metadata is sent again.
    pub metadata_update_time: Option<Duration>,
    /// Where samples come from.
    pub from: Feed,
}

/// The message settings of a DataSetWriter.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum WriterMapping {
    /// The JsonDataSetMessageContentMask.
    Json(u32),
    /// Those of UADP.
    Uadp {
        /// The header fields.
        content_mask: DataSetMessageContentMask,
        /// The size to which the DataSetMessage is padded, or 0.
        configured_size: u16,
        /// With no payload header: where the DataSetMessage starts, or 0.
        dataset_offset: u16,
    },
}

/// What feeds a [`Writer`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Feed {
    /// A DDS topic.
    Dds(Box<Dds<DdsReader>>),
    /// A source within the control plane.
    Source(Origin),
    /// Nothing: the dataset has no fields, and each cycle sends a heartbeat.
    Heartbeat,
}

/// A DDS endpoint in the control plane.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Dds<T> {
    /// The name of its participant. The index within `settings` is 0.
    pub participant: String,
    /// Its topic, type and QoS.
    pub settings: T,
}

/// A DataSetReader. A filter that is `None` lets all through, and so does one whose field the
/// message does not carry.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reader {
    /// With `None` it waits for the publisher's metadata.
    pub dataset: Option<DataSet>,
    /// The QueueName, or for DTLS the peer's URL. `None` is the transport's standard one.
    pub queue: Option<String>,
    /// The MetaDataQueueName. `None` is the transport's standard one.
    pub metadata_queue: Option<String>,
    /// The RequestedDeliveryGuarantee.
    pub guarantee: Guarantee,
    /// With `None`, only messages that are not secured are taken.
    pub security: Option<Security>,
    /// Filter on the PublisherId.
    pub publisher_id: PublisherFilter,
    /// Filter on the WriterGroupId.
    pub writer_group_id: Option<u16>,
    /// Filter on the DataSetWriterId.
    pub dataset_writer_id: Option<u16>,
    /// Filter on the NetworkMessageNumber.
    pub network_message_number: Option<u16>,
    /// Filter on the DataSetClassId.
    pub dataset_class_id: Option<Guid>,
    /// Messages of another GroupVersion are dropped.
    pub group_version: Option<u32>,
    /// With no payload header: where the DataSetMessage starts in the NetworkMessage.
    pub dataset_offset: Option<u16>,
    /// With no payload header: the room that the DataSetMessage takes.
    pub configured_size: Option<u16>,
    /// The JsonNetworkMessageContentMask. With `None`, each message shows which headers it has.
    pub json_mask: Option<u32>,
    /// After this long in silence the reader is in Error and its last sample is withdrawn.
    pub message_receive_timeout: Option<Duration>,
    /// What becomes of delta frames after a gap in the sequence numbers.
    pub delta_after_gap: DeltaAfterGap,
    /// Its DDS writer.
    pub to: Option<Dds<DdsWriter>>,
}
