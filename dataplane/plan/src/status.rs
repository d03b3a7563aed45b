//! What a running data plane reports. The member names are those of `taktgate status --json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use taktgate_io::{Backend, LaunchTime};
use taktgate_tsn::{Fault, Reading};

/// Counts by reason. A reason that has not occurred is left out.
pub type Reasons = BTreeMap<String, u64>;

/// The state and counters of the whole data plane. Maps are keyed by the configuration's names.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The time base of the cycles.
    pub clock: Clock,
    /// The pipelines, in the order of `cores`.
    pub pipelines: Vec<Pipeline>,
    /// The interfaces in use. `*` stands for unicast connections that listen on all.
    pub interfaces: BTreeMap<String, Interface>,
    /// The PubSubConnections.
    pub connections: BTreeMap<String, Connection>,
    /// The DDS participants.
    pub dds: BTreeMap<String, Participant>,
    /// The DataSetReaders.
    pub readers: BTreeMap<String, Reader>,
    /// The WriterGroups.
    pub writer_groups: BTreeMap<String, WriterGroup>,
    /// The DataSetWriters.
    pub writers: BTreeMap<String, Writer>,
}

/// The PubSubState (Part 14, 6.2.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum State {
    /// Waiting for its first sample or cycle.
    #[default]
    PreOperational,
    /// Working.
    Operational,
    /// Its source has fallen silent, or its frames cannot be sent.
    Error,
    /// It is configured not to run.
    Disabled,
    /// It is enabled, and a parent of it is not.
    Paused,
}

/// Percentiles since the start, in nanoseconds. They are at most 3.2% high; `max_ns` is exact.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Percentiles {
    /// The values recorded.
    pub count: u64,
    /// The median.
    pub p50_ns: u64,
    /// The 99th percentile.
    pub p99_ns: u64,
    /// The 99.9th percentile.
    pub p999_ns: u64,
    /// The largest.
    pub max_ns: u64,
    /// Their sum, to within 1.6%.
    #[serde(default)]
    pub sum_ns: u64,
    /// How many were below each [`bound`](Self::bound).
    #[serde(default)]
    pub buckets: [u64; 22],
}

impl Percentiles {
    /// The end of a bucket, in nanoseconds: powers of two from 512 ns to about a second.
    pub const fn bound(bucket: usize) -> u64 {
        512 << bucket
    }
}

/// The time base of the cycles.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Clock {
    /// `tai`, `realtime`, or the path of a PTP device.
    pub name: String,
    /// By ptp4l's account. Absent where that is not asked.
    pub synchronised: Option<bool>,
    /// Why it is not.
    pub fault: Option<Fault>,
    /// How often it has stepped since the start.
    pub steps: u64,
    /// The size of the last step, which is negative for one back.
    pub last_step_ns: Option<i64>,
    /// How far the kernel takes TAI to be ahead of UTC.
    pub tai_offset_s: i64,
    /// ptp4l's last answer, while it gives any.
    pub ptp: Option<Reading>,
}

/// One pinned thread.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Pipeline {
    /// The core that it is pinned to.
    pub core: usize,
    /// Its SCHED_FIFO priority, or 0 under ordinary scheduling.
    pub realtime_priority: u8,
    /// Frames that it took from its own queues and sockets.
    pub received: u64,
    /// Those of them that it passed to the pipeline that runs their routes.
    pub handed_over: u64,
    /// `handover_full`: that pipeline's ring had no room.
    pub dropped: Reasons,
    /// From picking up a burst until the kernel has all that it gave, for each frame of the burst.
    /// Absent when histograms are off.
    pub residence: Option<Percentiles>,
}

/// One network interface.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// The back end in use.
    pub io: Backend,
    /// How it runs, such as `zero-copy` or `copy`.
    pub mode: String,
    /// Why this back end.
    pub reason: String,
    /// Frames by path, and drops below the protocols by reason.
    pub counters: Reasons,
}

/// One PubSubConnection.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    /// Of one in the control plane: Operational while it is connected.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<State>,
    /// Why it is not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The way to its broker or peer, if it is in the control plane.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<Link>,
    /// Its key in [`Status::interfaces`], or empty in the control plane.
    pub interface: String,
    /// Whether another program on this host listens too, so that frames arrive through the kernel.
    pub shared: bool,
    /// Frames received.
    pub received: u64,
    /// Frames that reached no reader: `truncated`, `oversized`, `foreign`, `malformed`,
    /// `unsupported`, `unmatched`, `incomplete` for chunks that were given up, and `inbox_full` for
    /// discovery messages.
    pub dropped: Reasons,
    /// Probes and announcements passed to the control plane.
    pub discovery_received: u64,
    /// Probes and announcements sent.
    pub discovery_sent: u64,
    /// Streams heard in the last minute that match no reader: at most 256.
    pub unmatched: Vec<Stream>,
}

/// The way from a connection in the control plane to its broker or peer.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// As configured.
    pub url: String,
    /// `json` or `uadp`.
    pub encoding: String,
    /// How often it has connected.
    pub connects: u64,
    /// Messages of any kind that have met their delivery guarantee.
    pub sent: u64,
    /// Those that were given up: `buffer_full`, `oversized`, `interrupted`, `not_connected`, and
    /// the transport's own reasons.
    pub dropped: Reasons,
    /// Those that wait, or are not yet acknowledged.
    pub buffered: usize,
    /// The bytes of their bodies.
    pub buffered_bytes: usize,
}

/// DataSetMessages that no reader takes. Its text comes from the network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stream {
    /// As a type and a value, such as `UInt16 2234`.
    pub publisher_id: Option<String>,
    /// From the group header.
    pub writer_group_id: Option<u16>,
    /// From the group header.
    pub network_message_number: Option<u16>,
    /// From the payload header.
    pub dataset_writer_id: Option<u16>,
    /// How long ago it was last noted.
    pub age_ms: u64,
    /// The connection's reader whose filters differ least.
    pub nearest_reader: Option<String>,
    /// How they differ.
    pub differences: Vec<Difference>,
}

/// A filter of a reader that a stream does not pass.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Difference {
    /// The configuration key.
    pub key: String,
    /// What the stream has.
    pub seen: String,
    /// What the reader has.
    pub expected: String,
}

/// One DDS participant.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Participant {
    /// Its key in [`Status::interfaces`].
    pub interface: String,
    /// The domain id.
    pub domain: u16,
    /// Its GUID prefix, in hex.
    pub guid_prefix: String,
    /// The address of its discovery socket.
    pub discovery_locator: String,
    /// The addresses at which its endpoints receive, one for each pipeline that has any.
    pub data_locators: Vec<String>,
    /// Frames received by the pipelines.
    pub received: u64,
    /// Frames and submessages that reached no endpoint: `truncated`, `foreign`, `malformed`,
    /// `unmatched`, and `limit` for peers and endpoints past the limits.
    pub dropped: Reasons,
    /// The remote participants.
    pub peers: Vec<Peer>,
}

/// A remote participant. Its name comes from the network: treat it as text.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    /// Its GUID prefix, in hex.
    pub guid_prefix: String,
    /// The maker of its DDS stack.
    pub vendor: String,
    /// The name that it announces, if any.
    pub name: Option<String>,
    /// The addresses that it announces.
    pub locators: Vec<String>,
}

impl From<taktgate_rtps::Peer> for Peer {
    fn from(peer: taktgate_rtps::Peer) -> Self {
        let locators = peer.metatraffic_unicast.iter();
        Self {
            guid_prefix: peer.prefix.to_string(),
            vendor: peer.vendor,
            name: Some(peer.name).filter(|name| !name.is_empty()),
            locators: locators.map(ToString::to_string).collect(),
        }
    }
}

/// The DDS end of a route.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Endpoint {
    /// Its key in [`Status::dds`].
    pub participant: String,
    /// The topic's name.
    pub topic: String,
    /// The remote endpoints that the pipeline serves.
    pub matched: usize,
    /// Why each other remote endpoint on the topic does not match, by its GUID.
    pub incompatible: BTreeMap<String, String>,
    /// While no peer at all is on the topic: up to three like names on which one is. They come
    /// from the network.
    #[serde(default)]
    pub similar_topics: Vec<String>,
    /// How many times an instance went a whole `deadline` with no sample.
    #[serde(default)]
    pub deadlines_missed: u64,
    /// How many times a remote writer let its lease run out.
    #[serde(default)]
    pub liveliness_lost: u64,
    /// Samples sent again, by a writer.
    pub resent: u64,
    /// Samples that a reader never got, or that had left a writer's history when asked for.
    pub lost: u64,
}

/// One DataSetReader. `received` is the sum of `forwarded`, `keep_alives` and `dropped`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Reader {
    /// Operational from the first key frame, and in Error during a time-out.
    pub state: State,
    /// Why it is in Error, unless that is a time-out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The index of its pipeline, unless it is in the control plane.
    pub pipeline: Option<usize>,
    /// Its connection, if it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub connection: Option<String>,
    /// What it waits for, while that keeps it from decoding: `keys`, `metadata`, or a `key_frame`
    /// into which delta frames can be merged.
    pub waiting_for: Option<String>,
    /// Why the publisher's metadata cannot be used.
    pub metadata_error: Option<String>,
    /// The name of its dataset, once it has one. A learnt name comes from the network.
    pub dataset: Option<String>,
    /// DataSetMessages that passed its filters.
    pub received: u64,
    /// Samples written to DDS, or only decoded where there is no `to`.
    pub forwarded: u64,
    /// Keep-alives and heartbeats.
    pub keep_alives: u64,
    /// `truncated`, `oversized`, `malformed`, `unsupported`, `type_mismatch`, `version_mismatch`,
    /// `invalid`, `bad_status`, `uncertain_status`, `duplicate`, `out_of_order`, `transmit_full`,
    /// `no_metadata`, `no_key_frame`, and for security `insecure`,
    /// `unknown_key`, `bad_signature`, `replay`.
    pub dropped: Reasons,
    /// DataSetMessages that the sequence numbers show to be missing.
    pub lost: u64,
    /// Times that the sequence numbers started anew after a silence.
    pub restarts: u64,
    /// Times that they showed a gap or a new start after a silence that had put it into Error.
    #[serde(default)]
    pub interruptions: u64,
    /// DataSetMessages that arrived after the ReceiveOffset, or with none the ProcessingOffset.
    #[serde(default)]
    pub late: u64,
    /// Samples for the control plane that found the ring full. They still count as forwarded.
    #[serde(default)]
    pub crossing_full: u64,
    /// Its DDS writer.
    pub dds: Option<Endpoint>,
}

/// One WriterGroup.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WriterGroup {
    /// Operational from the first cycle, and in Error while its frames cannot be sent.
    pub state: State,
    /// Why it is in Error, where that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The index of its pipeline, unless it is in the control plane.
    pub pipeline: Option<usize>,
    /// The way that its frames leave, or its queue on a broker.
    pub path: String,
    /// What holds its frames until their offset. Absent while it has no path.
    pub launch_time: Option<LaunchTime>,
    /// Why that is no longer the one that its interface was asked for.
    pub launch_time_error: Option<String>,
    /// `clock`, until that is first synchronised, if it was told to wait; `takeover`, on standby;
    /// `keys`, while its key service has given none that it may use.
    pub waiting_for: Option<String>,
    /// NetworkMessages sent.
    pub sent: u64,
    /// Copies of them sent for MessageRepeatCount.
    pub repeated: u64,
    /// Cycles in which a NetworkMessage was skipped, because it was half an interval late.
    pub missed_cycles: u64,
    /// NetworkMessages not sent: `oversized`, `transmit_full`, `no_route`, `no_key`, `no_nonce`.
    pub dropped: Reasons,
    /// The last of those, if it was too large.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub oversize: Option<Oversize>,
    /// From the PublishingOffset until the frame is given to the kernel. Absent when histograms
    /// are off.
    pub send_error: Option<Percentiles>,
}

/// A NetworkMessage that was too large, and could not be cut.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Oversize {
    /// Its size.
    pub bytes: u32,
    /// The most that its group and its path allow.
    pub limit: u32,
}

/// One DataSetWriter. `received` is the sum of `accepted` and `dropped`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Writer {
    /// Operational from the first sample, and in Error while the sample is stale.
    pub state: State,
    /// Why it is in Error, unless its sample is stale.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Its connection, if it is in the control plane.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub connection: Option<String>,
    /// Its source, such as `reader axis`, if that reaches it through the control plane.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    /// `type`, while it waits for discovery to give that of its topic.
    pub waiting_for: Option<String>,
    /// Why the latest type that discovery gave cannot be used.
    pub type_error: Option<String>,
    /// The name of its dataset, once it has one. A learnt name comes from the network.
    pub dataset: Option<String>,
    /// Samples received.
    pub received: u64,
    /// Those that became the latest value.
    pub accepted: u64,
    /// `truncated`, `oversized`, `malformed`, `type_mismatch`, `duplicate`, `incomplete`,
    /// `expired`, `not_owner`, `out_of_order`, `limit`,
    /// `reorder_full`, and `queue_full` for events.
    pub dropped: Reasons,
    /// DataSetMessages sent with a good sample.
    pub sent: u64,
    /// Those of them that were delta frames.
    pub sent_delta: u64,
    /// DataSetMessages sent marked invalid.
    pub sent_invalid: u64,
    /// Keep-alives sent.
    pub keep_alives: u64,
    /// Its DDS reader, if it is fed from DDS.
    pub dds: Option<Endpoint>,
}
