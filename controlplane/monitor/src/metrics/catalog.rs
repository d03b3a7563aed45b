//! Which member of the status is which metric.

use self::Kind::{
    Absent, Counter, CounterBy, Gauge, Histogram, Info, Present, Seconds, Size, State,
};

/// How a member becomes samples.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// A count that only rises. Its name gets `_total`.
    Counter,
    /// A map of such counts, whose keys become this label.
    CounterBy(&'static str),
    /// A number, or a truth value.
    Gauge,
    /// A time, in a unit of which a second has so many. Its name gets `_seconds`.
    Seconds(f64),
    /// The length of a list or a map.
    Size,
    /// Whether it is not null.
    Present,
    /// Whether it is null.
    Absent,
    /// A series for each state, of which one is 1.
    State,
    /// Recorded times. Its name gets `_seconds`, and `_percentile_seconds` for a second metric.
    Histogram,
    /// Always 1, with these members of the item as labels.
    Info(&'static [&'static str]),
}

/// The key in the status, the name after the section's prefix, the kind and the help.
type Member = (&'static str, &'static str, Kind, &'static str);

/// Items of one kind.
pub(super) struct Section {
    /// Where they are. A step in braces takes each key or index, which becomes that label.
    pub(super) path: &'static str,
    pub(super) prefix: &'static str,
    /// Members whose text is a label of each metric. What lacks one is no such item.
    pub(super) tags: &'static [&'static str],
    pub(super) members: &'static [Member],
}

const fn section(path: &'static str, prefix: &'static str, members: &'static [Member]) -> Section {
    Section {
        path,
        prefix,
        tags: &[],
        members,
    }
}

/// The DDS ends of all routes and bridges share their metrics.
#[rustfmt::skip]
const fn endpoints(path: &'static str) -> Section {
    Section { path, prefix: "endpoint_", tags: &["participant", "topic"], members: &[
        ("matched", "matched", Gauge, "Remote DDS endpoints that are served."),
        ("incompatible", "incompatible", Size, "Remote endpoints on the topic that do not match."),
        ("deadlines_missed", "deadlines_missed", Counter, "Deadlines in which an instance had no sample."),
        ("liveliness_lost", "liveliness_lost", Counter, "Times that a remote writer's lease ran out."),
        ("resent", "resent", Counter, "Samples sent again to reliable readers."),
        ("lost", "lost", Counter, "Samples that never came, or had left the history when asked for."),
    ] }
}

const STATE: Member = ("state", "state", State, "1 for the state that it is in.");
const DROPPED: Member = (
    "dropped",
    "dropped",
    CounterBy("reason"),
    "What was dropped, by reason. A reason appears once it has occurred.",
);

#[rustfmt::skip]
const ACTION_END: &[Member] = &[
    STATE,
    ("requests", "requests", Counter, "Requests of its Action, each counted once."),
    ("repeats", "repeats", Counter, "Copies of them that a responder heard, or a requestor sent."),
    ("succeeded", "succeeded", Counter, "Requests whose result was Good or Uncertain."),
    ("failed", "failed", CounterBy("status"), "Requests whose result was Bad."),
    ("pending", "pending", Gauge, "Requests that have no result yet."),
    DROPPED,
];

#[rustfmt::skip]
pub(super) const SECTIONS: &[Section] = &[
    section("", "", &[
        ("", "build_info", Info(&["version"]), "The version that runs."),
        ("error", "ready", Absent, "Whether the data plane forwards."),
        ("dds_errors", "dds_not_joined", Size, "Participants of the control plane that cannot join their domain."),
    ]),
    section("processes/{process}", "process_", &[
        ("pid", "pid", Gauge, "The process id. Absent between two lives."),
        ("restarts", "restarts", Counter, "How often it has been started again."),
        ("generation", "generation", Gauge, "Rises each time that the pipelines start or a reload takes effect."),
    ]),
    section("changes", "changes_", &[
        ("in_force", "in_force", Gauge, "Elements that differ from the files, by changes over OPC UA."),
        ("set_aside", "set_aside", Gauge, "Stored changes that the files have overridden, or that no longer fit."),
    ]),
    section("clock", "clock_", &[
        ("", "info", Info(&["name", "fault"]), "The time base, and why it is not synchronised."),
        ("synchronised", "synchronised", Gauge, "By ptp4l's account. Absent with no [ptp]."),
        ("steps", "steps", Counter, "How often the clock has stepped."),
        ("last_step_ns", "last_step", Seconds(1e9), "The size of the last step."),
        ("tai_offset_s", "tai_offset", Seconds(1.0), "How far the kernel takes TAI to be ahead of UTC."),
    ]),
    Section { path: "clock/ptp", prefix: "ptp_", tags: &["grandmaster"], members: &[
        ("", "info", Info(&["port_state"]), "The state of ptp4l's best port."),
        ("offset_ns", "offset", Seconds(1e9), "The last measured offset from the master."),
        ("last_sync_ns", "last_sync", Seconds(1e9), "When the last Sync came, on ptp4l's clock."),
        ("utc_offset", "utc_offset", Seconds(1.0), "How far PTP time is ahead of UTC."),
    ] },
    section("pipelines/{pipeline}", "pipeline_", &[
        ("core", "core", Gauge, "The core that it is pinned to."),
        ("realtime_priority", "realtime_priority", Gauge, "Its SCHED_FIFO priority, or 0."),
        ("received", "received", Counter, "Frames taken from its own queues and sockets."),
        ("handed_over", "handed_over", Counter, "Frames passed to the pipeline that runs their routes."),
        DROPPED,
        ("residence", "residence", Histogram, "From picking up a burst until the kernel has all that it gave."),
    ]),
    section("interfaces/{interface}", "interface_", &[
        ("", "info", Info(&["io", "mode"]), "The back end in use."),
        ("counters", "frames", CounterBy("outcome"), "Frames by path, and drops below the protocols."),
    ]),
    section("connections/{connection}", "connection_", &[
        STATE,
        ("", "info", Info(&["interface"]), "Its interface."),
        ("shared", "shared", Gauge, "Whether another program listens too, so that frames go through the kernel."),
        ("received", "received", Counter, "Frames received."),
        DROPPED,
        ("discovery_received", "discovery_received", Counter, "Probes and announcements received."),
        ("discovery_sent", "discovery_sent", Counter, "Probes and announcements sent."),
        ("unmatched", "unmatched_streams", Size, "Streams heard in the last minute that match no reader."),
    ]),
    section("connections/{connection}/link", "link_", &[
        ("", "info", Info(&["url", "encoding"]), "The broker or port of a connection in the control plane."),
        ("connects", "connects", Counter, "How often it has connected."),
        ("sent", "sent", Counter, "Messages that have met their delivery guarantee."),
        DROPPED,
        ("buffered", "buffered_messages", Gauge, "Messages that wait, or are not yet acknowledged."),
        ("buffered_bytes", "buffered_bytes", Gauge, "The bytes of their bodies."),
    ]),
    section("dds/{participant}", "dds_", &[
        ("", "info", Info(&["interface", "domain"]), "Its interface and its domain."),
        ("received", "received", Counter, "Frames received."),
        DROPPED,
        ("peers", "peers", Size, "Remote participants."),
    ]),
    section("readers/{reader}", "reader_", &[
        STATE,
        ("", "info", Info(&["pipeline", "waiting_for"]), "Its pipeline, and what it waits for."),
        ("received", "received", Counter, "DataSetMessages that passed its filters."),
        ("forwarded", "forwarded", Counter, "Samples written to DDS, or only decoded where there is no `to`."),
        ("keep_alives", "keep_alives", Counter, "Keep-alives and heartbeats received."),
        DROPPED,
        ("lost", "lost", Counter, "DataSetMessages that the sequence numbers show to be missing."),
        ("restarts", "restarts", Counter, "Times that the publisher's sequence numbers started anew."),
        ("interruptions", "interruptions", Counter, "Times that it timed out, and the sequence numbers then showed a gap."),
        ("late", "late", Counter, "DataSetMessages that came after their offset."),
        ("crossing_full", "crossing_full", Counter, "Samples for the control plane that found the ring full."),
    ]),
    endpoints("readers/{reader}/dds"),
    section("writer_groups/{writer_group}", "writer_group_", &[
        STATE,
        ("", "info", Info(&["pipeline", "launch_time", "waiting_for"]), "Its pipeline, its launch time, and what it waits for."),
        ("launch_time_error", "launch_time_degraded", Present, "Whether its launch time is no longer the configured one."),
        ("sent", "sent", Counter, "NetworkMessages sent."),
        ("repeated", "repeated", Counter, "Copies sent for message_repeat_count."),
        ("missed_cycles", "missed_cycles", Counter, "Cycles skipped for being half an interval late."),
        DROPPED,
        ("send_error", "send_error", Histogram, "From the PublishingOffset until the kernel has the frame."),
    ]),
    section("writer_groups/{writer_group}/oversize", "writer_group_oversize_", &[
        ("bytes", "bytes", Gauge, "The size of the last NetworkMessage that was dropped, if it was too large."),
        ("limit", "limit_bytes", Gauge, "The most that it may have had."),
    ]),
    section("writers/{writer}", "writer_", &[
        STATE,
        ("", "info", Info(&["waiting_for"]), "What it waits for."),
        ("received", "received", Counter, "Samples received."),
        ("accepted", "accepted", Counter, "Samples that became the latest value."),
        DROPPED,
        ("sent", "sent", Counter, "DataSetMessages sent with a good sample."),
        ("sent_delta", "sent_delta", Counter, "Those that were delta frames."),
        ("sent_invalid", "sent_invalid", Counter, "DataSetMessages sent marked invalid."),
        ("keep_alives", "keep_alives", Counter, "Keep-alives sent."),
    ]),
    endpoints("writers/{writer}/dds"),
    section("opcua_connections/{opcua_connection}", "opcua_connection_", &[
        STATE,
        ("connects", "connects", Counter, "How often it has connected."),
    ]),
    section("security_groups/{security_group}", "security_group_", &[
        STATE,
        ("token_id", "token_id", Gauge, "The id of the key that is sent with."),
        ("future_keys", "future_keys", Gauge, "Keys that are held for after that one."),
        ("reserve_ms", "reserve", Seconds(1e3), "The time until the last of them expires."),
        ("updates", "updates", Counter, "How often it has got or made keys."),
        ("failures", "failures", Counter, "How often that has failed."),
    ]),
    section("push_targets/{push_target}", "push_target_", &[
        STATE,
        ("pushes", "pushes", Counter, "How often all of its groups have been pushed."),
        ("failures", "failures", Counter, "How often that has failed."),
    ]),
    section("subscriptions/{subscription}", "subscription_", &[STATE]),
    section("subscriptions/{subscription}/inputs/{input}", "input_", &[
        STATE,
        ("publishing_interval_ms", "publishing_interval", Seconds(1e3), "What the server granted."),
        ("items", "items", Gauge, "Items in the configuration."),
        ("monitored", "monitored_items", Gauge, "Items that the server has created."),
        ("subscribes", "subscribes", Counter, "How often a subscription has been created."),
        ("data_changes", "data_changes", Counter, "Values that have come."),
        ("events", "events", Counter, "Events that have come."),
        ("overflows", "overflows", Counter, "Values before which the server's queue had overflowed."),
        ("lost_messages", "lost_messages", Counter, "NotificationMessages that never came."),
    ]),
    section("subscriptions/{subscription}/outputs/{output}", "output_", &[
        STATE,
        ("written", "written", Counter, "Samples written to DDS."),
        ("withdrawn", "withdrawn", Counter, "How often its instances were unregistered."),
        DROPPED,
    ]),
    endpoints("subscriptions/{subscription}/outputs/{output}/dds"),
    section("service_sets/{service_set}", "service_set_", &[
        STATE,
        ("requests", "requests", CounterBy("operation"), "Requests from DDS clients."),
        ("answered", "answered", Counter, "Requests to which the server responded."),
        ("pending", "pending", Gauge, "Requests that are at the server, or wait for their turn."),
        ("failed", "failed", CounterBy("reason"), "Requests that got the gateway's own error reply."),
        DROPPED,
    ]),
    endpoints("service_sets/{service_set}/dds/{index}"),
    section("responders/{responder}", "responder_", ACTION_END),
    endpoints("responders/{responder}/dds/{index}"),
    section("requestors/{requestor}", "requestor_", ACTION_END),
    endpoints("requestors/{requestor}/dds/{index}"),
    section("opcua_servers/{opcua_server}", "opcua_server_", &[
        STATE,
        ("connections", "connections", Gauge, "Clients that are connected."),
        ("refused", "refused", CounterBy("reason"), "Connections and logins that were refused."),
        ("monitored_items", "monitored_items", Gauge, "Monitored items on the gateway's own nodes."),
    ]),
    section("opcua_servers/{opcua_server}/topics/{participant}/{topic}", "opcua_topic_", &[
        STATE,
        ("instances", "instances", Gauge, "Its instance nodes."),
        ("received", "received", Counter, "Values that came from DDS into the address space."),
        ("written", "written", Counter, "Values that clients wrote."),
        DROPPED,
        ("history_bytes", "history_bytes", Gauge, "The memory that its history takes."),
    ]),
    endpoints("opcua_servers/{opcua_server}/topics/{participant}/{topic}/{end}"),
    section("variables/published/{writer}", "published_", &[
        ("samples", "samples", Counter, "Changes of variables, and events, that a writer was given."),
    ]),
    section("variables/subscribed/{reader}", "target_", &[
        ("written", "written", Counter, "Received values and overrides that reached a variable."),
        ("overridden", "overridden", Counter, "Values that stood in for a received one."),
        DROPPED,
    ]),
];
