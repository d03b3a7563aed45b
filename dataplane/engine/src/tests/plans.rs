//! A Plan with one route in each direction, and messages for it.

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask, DataSetMessageContentMask, Field,
    NetworkMessageContentMask, PublisherId,
};

use crate::housekeeping::Nonces;
use crate::plan::*;

/// One of two gateways that exchange samples over DDS.
pub(super) struct Side<'a> {
    pub(super) io: Backend,
    pub(super) interface: &'a str,
    pub(super) domain: u16,
    pub(super) dds_peers: Vec<SocketAddrV4>,
    pub(super) publishes_to: SocketAddrV4,
    pub(super) writes: &'a str,
    pub(super) reads: &'a str,
}

/// The fields of sample `n` in RawData: a key, `n`, and a string whose length varies.
pub(super) fn fields(n: u16) -> Vec<u8> {
    let text = "x".repeat(usize::from(n % 7) * 100);
    let len = u32::try_from(text.len()).unwrap().to_le_bytes();
    [&[7, 0][..], &n.to_le_bytes(), &len, text.as_bytes()].concat()
}

/// Sample `n` in the periodic-fixed layout.
pub(super) fn message(n: u16) -> Vec<u8> {
    let [low, high] = n.to_le_bytes();
    let network = [0xb1, 1, 1, 0, 0x0f, 1, 0, 0, 0, 0, 0, 1, 0, low, high];
    [&network[..], &[0x1b, low, high, 0, 0], &fields(n)].concat()
}

/// Where [`message`] has its fields.
pub(super) const FIELDS_AT: usize = 20;

pub(super) fn nonces() -> Arc<Nonces> {
    Arc::new(Nonces::new(tempfile::tempfile().unwrap()))
}

/// A Plan for loopback with no DDS: one reader, which the writer of one group relays.
pub(super) fn relay_plan(publishes_to: SocketAddrV4) -> Plan {
    let side = Side {
        io: Backend::Socket,
        interface: "lo",
        domain: 0,
        dds_peers: Vec::new(),
        publishes_to,
        writes: "",
        reads: "",
    };
    let mut plan = side.plan();
    (plan.participants, plan.readers[0].to) = (Vec::new(), None);
    plan.writer_groups[0].messages[0].writers[0].from = Source::Reader {
        reader: 0,
        timeout: None,
    };
    plan
}

impl Side<'_> {
    pub(super) fn plan(&self) -> Plan {
        let field = |name: &str, data_type: BuiltinType| Field {
            key: name == "id",
            promoted: name == "n",
            ..Field::new(name, data_type)
        };
        let interface = Some(self.interface.to_owned());
        Plan {
            dataplane: Dataplane {
                io: Some(self.io),
                realtime_priority: Some(0),
                ..Dataplane::default()
            },
            interfaces: Vec::new(),
            scheduling: Default::default(),
            datasets: vec![DataSet {
                name: "Sample".to_owned(),
                fields: vec![
                    field("id", BuiltinType::UInt16),
                    field("n", BuiltinType::UInt16),
                    field("text", BuiltinType::String),
                ],
                major_version: 0,
                minor_version: 0,
                class_id: None,
            }],
            security_groups: Vec::new(),
            participants: vec![Participant {
                name: "dds".to_owned(),
                domain: self.domain,
                interface: interface.clone(),
                multicast: false,
                initial_peers: self.dds_peers.clone(),
                lease_duration: Duration::from_secs(60),
                security: None,
            }],
            connections: vec![Connection {
                name: "cell".to_owned(),
                address: Listen::Unicast { port: 0 },
                interface,
                pipeline: 0,
                max_network_message_size: MAX_NETWORK_MESSAGE,
                tolerate: Quirks::empty(),
                discovery: None,
                actions: false,
            }],
            readers: vec![self.reader()],
            writer_groups: vec![self.group()],
        }
    }

    fn reader(&self) -> Reader {
        Reader {
            name: "in".to_owned(),
            connection: 0,
            dataset: Some(0),
            security: None,
            delta_after_gap: DeltaAfterGap::Auto,
            timing: ReaderTiming::default(),
            publisher_id: PublisherFilter::Any,
            writer_group_id: Some(1),
            dataset_writer_id: None,
            network_message_number: None,
            dataset_class_id: None,
            group_version: None,
            dataset_offset: None,
            configured_size: None,
            message_receive_timeout: None,
            tap: None,
            to: Some(DdsWriter {
                endpoint: endpoint(self.writes),
                representation: Representation::Xcdr1,
            }),
        }
    }

    fn group(&self) -> WriterGroup {
        let writer = Writer {
            name: "out".to_owned(),
            dataset: 0,
            dataset_writer_id: 1,
            content_mask: DataSetMessageContentMask::periodic_fixed(),
            field_content_mask: DataSetFieldContentMask::RAW_DATA,
            dataset_offset: None,
            configured_size: None,
            repeat: true,
            key_frame_count: 1,
            from: Source::Dds(DdsReader {
                filter: None,
                learns: false,
                endpoint: endpoint(self.reads),
                multicast: None,
                timeout: None,
            }),
        };
        WriterGroup {
            name: "cycle".to_owned(),
            connection: 0,
            pipeline: 0,
            destination: Destination::Udp(self.publishes_to),
            marking: Marking::default(),
            content_mask: NetworkMessageContentMask::periodic_fixed(),
            publisher_id: Some(PublisherId::UInt16(2)),
            writer_group_id: 2,
            group_version: 0,
            publishing_interval: Duration::from_millis(2),
            timing: GroupTiming::default(),
            keep_alive_time: None,
            security: None,
            max_network_message_size: None,
            single: false,
            message_repeat_count: 0,
            message_repeat_delay: Duration::ZERO,
            messages: vec![NetworkMessage {
                number: 1,
                publishing_offset: Duration::ZERO,
                writers: vec![writer],
            }],
        }
    }
}

fn endpoint(topic: &str) -> DdsEndpoint {
    DdsEndpoint {
        participant: 0,
        crosses: false,
        topic: topic.to_owned(),
        binding: None,
        ros2: false,
        type_name: None,
        members: Members::default(),
        qos: Qos {
            max_samples: 64,
            heartbeat_period: Duration::from_millis(5),
            ..Qos::new(Reliability::Reliable)
        },
        marking: Marking::default(),
    }
}
