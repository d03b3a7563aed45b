//! The Plan: all that the data plane needs to know, as plain, validated data.
//!
//! Items refer to each other by their index in the Plan's lists. What depends on the host, such as
//! interfaces, cores and ports, is settled when the data plane starts.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use serde::{Deserialize, Serialize};
pub use taktgate_io::{Backend, Destination, LaunchTime, Listen, MacAddress, Marking, Shaping};
pub use taktgate_rtps::{Qos, Reliability};
pub use taktgate_transcode::{Binding, Literal, Mapped, Member, Members};
pub use taktgate_tsn::{Clock, Phase, Ptp};
pub use taktgate_uadp::Quirks;
pub use taktgate_uadp::security::{KeyData, Mode, Policy};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask, DataSetMessageContentMask, Guid, NetworkMessageContentMask,
    PublisherId,
};
pub use taktgate_xtypes::{Filter, Representation};

pub use crate::dds_security::DdsSecurity;
pub use crate::scheduling::{Class, Queueing, Scheduling};
pub use crate::secret::Secret;
pub use crate::sizes::{MAX_EVENTS, dataset_header_len};
pub use crate::timing::{GroupTiming, ReaderTiming};

/// The most pipelines in one data plane.
pub const MAX_PIPELINES: usize = 64;
/// The largest NetworkMessage: what one UDP datagram holds.
pub const MAX_NETWORK_MESSAGE: usize = 65_507;
/// The largest DataSetMessage, whole or in chunks, of a route with the usual `max_sample_size`.
pub const USUAL_DATASET_MESSAGE: usize = Qos::MAX_UNFRAGMENTED + HEADROOM;
/// The largest DataSetMessage of any route.
pub const MAX_DATASET_MESSAGE: usize = MAX_SAMPLE + HEADROOM;
/// How much longer than its route's largest sample a DataSetMessage may be.
const HEADROOM: usize = 1000;
/// The most keys of one security group.
pub const MAX_KEYS: usize = 64;
/// The largest `max_sample_size`.
pub const MAX_SAMPLE: usize = 16 << 20;

/// Everything that the data plane does.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// How the pipelines run.
    pub dataplane: Dataplane,
    /// Interfaces that have settings of their own. Only those that a route uses are opened.
    pub interfaces: Vec<Interface>,
    /// How their queues are to be set up.
    pub scheduling: Scheduling,
    /// The datasets of the readers and writers.
    pub datasets: Vec<DataSet>,
    /// The keys of the secured readers and WriterGroups.
    pub security_groups: Vec<SecurityGroup>,
    /// The DDS participants.
    pub participants: Vec<Participant>,
    /// The PubSubConnections.
    pub connections: Vec<Connection>,
    /// The routes from UADP into DDS.
    pub readers: Vec<Reader>,
    /// The routes from DDS into UADP, by their cycle.
    pub writer_groups: Vec<WriterGroup>,
}

/// How the pipelines run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Dataplane {
    /// One pipeline is pinned to each. Empty means one, on the last core that the process may use.
    pub cores: Vec<usize>,
    /// The back end of interfaces that name none. `None` takes the best that works.
    pub io: Option<Backend>,
    /// What an idle pipeline does.
    pub wait: Wait,
    /// The time base of the cycles.
    pub clock: Clock,
    /// With `None`, nothing is known of the clock's synchronisation.
    pub ptp: Option<Ptp>,
    /// The SCHED_FIFO priority, up to 99, where 0 is ordinary scheduling. A priority that is given
    /// and refused is an error. With `None`, a sleeping pipeline that sends on a cycle takes 50
    /// where that is allowed. A spinning one takes none, since the kernel would throttle it.
    pub realtime_priority: Option<u8>,
    /// How long before a frame is due a sleeping pipeline wakes up and spins.
    pub spin_margin: Duration,
    /// Whether residence time and send error are recorded.
    pub histograms: bool,
    /// How long a pipeline may stand still before the supervisor restarts the data plane.
    pub hang_timeout: Duration,
}

impl Default for Dataplane {
    fn default() -> Self {
        Self {
            cores: Vec::new(),
            io: None,
            wait: Wait::Sleep,
            clock: Clock::Tai,
            ptp: None,
            realtime_priority: None,
            spin_margin: Duration::from_micros(100),
            histograms: true,
            hang_timeout: Duration::from_secs(1),
        }
    }
}

/// What an idle pipeline does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Wait {
    /// It sleeps until a frame arrives or one is nearly due.
    Sleep,
    /// It polls, and takes its whole core.
    Spin,
}

/// The settings of one network interface.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// The kernel's name for it.
    pub name: String,
    /// Its back end, in place of [`Dataplane::io`]. `None` takes the best that works.
    pub io: Option<Backend>,
    /// Launch time and gates.
    pub shaping: Shaping,
    /// In bits a second, for working out schedules.
    pub link_speed: Option<u64>,
    /// How many queues it has. Each [`Marking::queue`] on it is below this.
    pub queues: Option<u16>,
}

/// A SecurityGroup.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SecurityGroup {
    /// Its name in the configuration.
    pub name: String,
    /// The algorithms.
    pub policy: Policy,
    /// The SecurityTokenId of the key that is sent with, which is one of `keys`.
    pub token_id: u32,
    /// The previous, current and future keys by SecurityTokenId: at most [`MAX_KEYS`]. Messages
    /// under any of them are accepted.
    pub keys: Vec<(u32, KeyData)>,
}

impl SecurityGroup {
    /// One that has no key file. Its keys come as a [`KeySchedule`](crate::keys::KeySchedule).
    pub fn scheduled(name: String) -> Self {
        Self {
            name,
            policy: Policy::Aes256Ctr,
            token_id: 0,
            keys: Vec::new(),
        }
    }

    /// Whether it is such a group.
    pub fn is_scheduled(&self) -> bool {
        self.keys.is_empty()
    }
}

/// How messages are secured. A reader takes this mode or a higher one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Security {
    /// Index in [`Plan::security_groups`].
    pub group: usize,
    /// The SecurityMode.
    pub mode: Mode,
}

/// A DDS domain participant.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Participant {
    /// Its name in the configuration.
    pub name: String,
    /// The domain id, up to 232.
    pub domain: u16,
    /// `None` takes the host's only interface, and is an error where there are several.
    pub interface: Option<String>,
    /// Whether discovery uses multicast, and samples go to a group that several readers share.
    pub multicast: bool,
    /// Where announcements are sent by unicast as well.
    pub initial_peers: Vec<SocketAddrV4>,
    /// How long peers keep us after they last heard from us.
    pub lease_duration: Duration,
    /// With DDS Security it lives in the control plane, and the data plane opens no socket for it.
    pub security: Option<DdsSecurity>,
}

/// A PubSubConnection.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    /// Its name in the configuration.
    pub name: String,
    /// Where its readers listen.
    pub address: Listen,
    /// `None` is every interface for unicast UDP (7.3.2.3). Otherwise it takes the host's only
    /// interface, and is an error where there are several.
    pub interface: Option<String>,
    /// The pipeline that runs its readers.
    pub pipeline: usize,
    /// Larger NetworkMessages are dropped, in both directions. At most [`MAX_NETWORK_MESSAGE`].
    pub max_network_message_size: usize,
    /// The deviations of its publishers that are tolerated.
    pub tolerate: Quirks,
    /// With `None`, probes and announcements are neither sent nor heard.
    pub discovery: Option<Discovery>,
    /// Whether its Action and discovery messages [pass](crate::actions) to the control plane.
    pub actions: bool,
}

/// The discovery of a connection (Part 14, 7.2.4.6). The data plane only carries its messages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Discovery {
    /// A multicast group that is heard beside the connection's address, on the same interface.
    /// Connections may share one.
    pub listen: Option<Listen>,
    /// Where each probe and announcement is sent.
    pub destinations: Vec<Destination>,
    /// Longer announcements are sent in chunks.
    pub max_message_size: usize,
    /// How often the writers are announced unasked.
    pub announce_rate: Option<Duration>,
    /// The connection's URL, as announcements give it.
    pub url: String,
}

/// The PublisherIds that a reader takes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum PublisherFilter {
    /// All, and messages that have none.
    Any,
    /// This number, in any width.
    Number(u64),
    /// This type and value.
    Exact(PublisherId),
}

/// A DataSetReader, and the DDS writer that it feeds.
///
/// A filter that is `None` lets all through, and so does one, other than the PublisherId, whose
/// field the message does not carry. Header flags and field encoding are taken from each message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reader {
    /// Its name in the configuration.
    pub name: String,
    /// Index in [`Plan::connections`].
    pub connection: usize,
    /// Index in [`Plan::datasets`]. A MajorVersion other than 0 must equal the message's.
    /// With `None` it waits until the control plane has learnt one from the publisher.
    pub dataset: Option<usize>,
    /// With `None`, only messages that are not secured are taken.
    pub security: Option<Security>,
    /// Filter on the PublisherId.
    pub publisher_id: PublisherFilter,
    /// Filter on the WriterGroupId.
    pub writer_group_id: Option<u16>,
    /// Filter on the DataSetWriterId. With no payload header it gives the order of the
    /// DataSetMessages.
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
    /// After this long in silence the reader is in Error and its DDS instances are not alive.
    pub message_receive_timeout: Option<Duration>,
    /// What becomes of delta frames after a gap in the sequence numbers.
    pub delta_after_gap: DeltaAfterGap,
    /// Its priority and its offsets.
    pub timing: ReaderTiming,
    /// Where samples go. With `None` they are decoded and counted.
    pub to: Option<DdsWriter>,
    /// The tag under which its fields also [cross](crate::crossing) to the control plane.
    pub tap: Option<[u8; 4]>,
}

/// A delta frame that follows a lost one leaves the fields of that one stale.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeltaAfterGap {
    /// As `Wait`, except for a source whose very first step is a gap: some devices number all
    /// their writers from one counter. That lasts until it has made 64 steps with no gap.
    #[default]
    Auto,
    /// Delta frames are dropped until the next key frame.
    Wait,
    /// They are merged all the same.
    Merge,
}

/// What a DDS writer and a DDS reader have in common.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DdsEndpoint {
    /// Index in [`Plan::participants`].
    pub participant: usize,
    /// Whether it is in the control plane, so that the route's samples [cross](crate::crossing).
    pub crosses: bool,
    /// The topic's name.
    pub topic: String,
    /// The user's type. With `None` it is derived from the dataset.
    pub binding: Option<Binding>,
    /// Whether the members of a derived type are named as in ROS 2.
    pub ros2: bool,
    /// The name under which the type is announced. `None` is that type's own.
    pub type_name: Option<String>,
    /// What the type holds beside the dataset's fields. In a user's type, each name is a path.
    pub members: Members,
    /// What is offered or requested.
    pub qos: Qos,
    /// The priority of all that the endpoint sends, discovery apart.
    pub marking: Marking,
}

impl DdsEndpoint {
    fn max_dataset_message(&self) -> usize {
        (self.qos.max_sample_size + HEADROOM).max(USUAL_DATASET_MESSAGE)
    }
}

impl Reader {
    /// The largest DataSetMessage that it takes.
    pub fn max_dataset_message(&self) -> usize {
        let to = self.to.as_ref();
        to.map_or(USUAL_DATASET_MESSAGE, |to| {
            to.endpoint.max_dataset_message()
        })
    }
}

/// The DDS end of a [`Reader`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DdsWriter {
    /// Topic and QoS.
    pub endpoint: DdsEndpoint,
    /// How samples are serialized.
    pub representation: Representation,
}

/// The DDS end of a [`Writer`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DdsReader {
    /// Topic and QoS.
    pub endpoint: DdsEndpoint,
    /// Whether it waits for discovery to give the topic's type. The writer's dataset then has no
    /// fields, and keeps a place for the one that is derived from that type.
    pub learns: bool,
    /// What a sample must pass, compiled for the type of the endpoint.
    pub filter: Option<Box<Filter>>,
    /// A group that is offered to writers beside the unicast locator, on the domain's port.
    pub multicast: Option<Ipv4Addr>,
    /// The age at which a sample is stale. With `None`, it is stale once its writer or its
    /// instance is gone.
    pub timeout: Option<Duration>,
}

/// A WriterGroup.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct WriterGroup {
    /// Its name in the configuration.
    pub name: String,
    /// Index in [`Plan::connections`].
    pub connection: usize,
    /// The pipeline that runs it, and the DDS readers of its writers.
    pub pipeline: usize,
    /// The connection's address, or the group's own for unicast UDP.
    pub destination: Destination,
    /// The priority of its frames.
    pub marking: Marking,
    /// How its messages are secured.
    pub security: Option<Security>,
    /// The MaxNetworkMessageSize. With a payload header, DataSetMessages that do not fit follow in
    /// further NetworkMessages, and one that is too large by itself is sent in chunks. With `None`
    /// the first limit is a frame, and the second is the connection's own, so UDP prefers IP
    /// fragments to chunks.
    pub max_network_message_size: Option<usize>,
    /// AscendingWriterIdSingle (6.3.1.1.3): even the events of one writer share no NetworkMessage.
    pub single: bool,
    /// How many times each NetworkMessage is sent again (6.4.1.3.1).
    pub message_repeat_count: u8,
    /// The time between those. All fall inside the cycle.
    pub message_repeat_delay: Duration,
    /// The header fields. With PromotedFields, each NetworkMessage has one writer.
    pub content_mask: NetworkMessageContentMask,
    /// Sent if the mask asks for it.
    pub publisher_id: Option<PublisherId>,
    /// Sent if the mask asks for it.
    pub writer_group_id: u16,
    /// Sent if the mask asks for it.
    pub group_version: u32,
    /// The length of a cycle.
    pub publishing_interval: Duration,
    /// Its Priority and its SamplingOffset.
    pub timing: GroupTiming,
    /// After this long with nothing to send, a writer sends a keep-alive.
    pub keep_alive_time: Option<Duration>,
    /// What is sent in each cycle, in order of offset.
    pub messages: Vec<NetworkMessage>,
}

/// One NetworkMessage of a cycle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NetworkMessage {
    /// The NetworkMessageNumber, from 1.
    pub number: u16,
    /// When it is sent: less than the interval.
    pub publishing_offset: Duration,
    /// In wire order: at least one, and with a payload header at most 255. The DataSetClassId in
    /// the header is that of the first one's dataset.
    pub writers: Vec<Writer>,
}

/// A DataSetWriter.
///
/// With no sample yet, or a stale one, its DataSetMessage goes out invalid, with a Bad status.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Writer {
    /// Its name in the configuration.
    pub name: String,
    /// Index in [`Plan::datasets`].
    pub dataset: usize,
    /// The DataSetWriterId.
    pub dataset_writer_id: u16,
    /// The header fields.
    pub content_mask: DataSetMessageContentMask,
    /// The field encoding.
    pub field_content_mask: DataSetFieldContentMask,
    /// With no payload header: where the DataSetMessage starts. A gap before it is zeros.
    pub dataset_offset: Option<u16>,
    /// The DataSetMessage is padded to this size, and is invalid if it does not fit.
    pub configured_size: Option<u16>,
    /// Whether the last sample is sent again in each cycle. If not, a sample is sent once, and
    /// the group must have a payload header.
    pub repeat: bool,
    /// A key frame is sent in every so many cycles, and delta frames, or nothing, in between. With
    /// 0 each sample is queued and sent once as an event, in Variants. Anything but 1 needs a
    /// payload header, and more than 1 needs `repeat`.
    pub key_frame_count: u32,
    /// Where samples come from.
    pub from: Source,
}

/// What feeds a [`Writer`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[expect(
    clippy::large_enum_variant,
    reason = "the large variant is the usual one"
)]
pub enum Source {
    /// A DDS topic.
    Dds(DdsReader),
    /// A DataSetReader with the same dataset, on the same pipeline as the writer's group.
    Reader {
        /// Index in [`Plan::readers`].
        reader: usize,
        /// The silence after which its sample is stale: the reader's MessageReceiveTimeout unless
        /// one is given. With `None` it never is.
        timeout: Option<Duration>,
    },
    /// The control plane, whose samples [cross](crate::crossing) as fields.
    ControlPlane {
        /// What its records carry.
        tag: [u8; 4],
        /// The age at which a sample is stale. With `None`, it is stale once its source is gone.
        timeout: Option<Duration>,
    },
    /// Nothing: the dataset has no fields, and each cycle sends a heartbeat.
    Heartbeat,
}

impl Source {
    /// The largest DataSetMessage that the writer sends.
    pub fn max_dataset_message(&self) -> usize {
        let from = self.dds();
        from.map_or(USUAL_DATASET_MESSAGE, |from| {
            from.endpoint.max_dataset_message()
        })
    }

    /// The DDS reader, if that is what feeds the writer.
    pub fn dds(&self) -> Option<&DdsReader> {
        match self {
            Self::Dds(reader) => Some(reader),
            Self::Reader { .. } | Self::ControlPlane { .. } | Self::Heartbeat => None,
        }
    }

    /// The tag of its records, if the control plane feeds the writer.
    pub fn inlet(&self) -> Option<[u8; 4]> {
        match self {
            Self::ControlPlane { tag, .. } => Some(*tag),
            Self::Dds(_) | Self::Reader { .. } | Self::Heartbeat => None,
        }
    }
}
