//! A pipeline that relays UADP to a socket of the test, and has a second reader for what it sent.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use taktgate_io::FlowId;
use taktgate_uadp::plain::{Context, DataSetMessage, Layout, Message};
use taktgate_uadp::security::Key;
use taktgate_uadp::{
    DataSetFieldContentMask, DataSetMessageContentMask, NetworkMessageContentMask as Mask,
    PublisherId,
};

use super::plans::{nonces, relay_plan};
use crate::counters::ReaderCounters;
use crate::dataplane::prepare;
use crate::housekeeping::Housekeeper;
use crate::pipeline::Pipeline;
use crate::plan::{Plan, PublisherFilter, Reader, Writer, WriterGroup};

pub(super) struct Bridge {
    pub(super) keeper: Housekeeper,
    pub(super) plan: Plan,
    /// For the plain codec.
    pub(super) keys: Vec<(u32, Key)>,
    /// What the pipeline has allocated while it handled frames and cycles.
    pub(super) allocations: u64,
    pub(super) pipeline: Pipeline,
    socket: UdpSocket,
}

pub(super) fn group(plan: &mut Plan) -> &mut WriterGroup {
    &mut plan.writer_groups[0]
}

pub(super) fn writer(plan: &mut Plan) -> &mut Writer {
    &mut group(plan).messages[0].writers[0]
}

impl Bridge {
    /// Reader 0 takes publisher 1 and feeds the group. That is publisher 2, which reader 1 takes.
    pub(super) fn new(change: impl FnOnce(&mut Plan)) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let SocketAddr::V4(address) = socket.local_addr().unwrap() else {
            panic!("not IPv4");
        };
        let mut plan = relay_plan(address);
        plan.readers[0].publisher_id = PublisherFilter::Number(1);
        plan.readers.push(Reader {
            name: "back".to_owned(),
            publisher_id: PublisherFilter::Exact(PublisherId::UInt16(2)),
            writer_group_id: Some(2),
            ..plan.readers[0].clone()
        });
        group(&mut plan).content_mask |= Mask::PAYLOAD_HEADER;
        writer(&mut plan).content_mask |= DataSetMessageContentMask::MAJOR_VERSION;
        writer(&mut plan).field_content_mask = DataSetFieldContentMask::empty();
        change(&mut plan);

        let (_, mut keeper, mut blueprints) = prepare(plan.clone(), nonces()).unwrap();
        let (mut pipeline, counters) = blueprints.remove(0).build().unwrap();
        keeper.counters.push(counters);
        pipeline.begin();
        let keys = plan.security_groups.iter().flat_map(|group| {
            let key = |(token, data): &(u32, _)| (*token, Key::new(group.policy, data).unwrap());
            group.keys.iter().map(key)
        });
        Self {
            keeper,
            keys: keys.collect(),
            plan,
            allocations: 0,
            pipeline,
            socket,
        }
    }

    pub(super) fn take(&mut self, datagram: &[u8]) {
        let inject = || self.pipeline.inject(FlowId(0), datagram);
        self.allocations += allocation_counter::measure(inject).count_total;
    }

    /// Lets the pipeline read the clock.
    pub(super) fn tick(&mut self) {
        self.pipeline.turn();
    }

    /// Lets the pipeline obey what housekeeping has posted.
    pub(super) fn obey(&mut self) {
        self.keeper.work();
        self.pipeline.begin();
    }

    /// The next datagram that the group sends.
    pub(super) fn datagram(&mut self) -> Vec<u8> {
        let (deadline, mut buffer) = (Instant::now() + Duration::from_secs(60), vec![0; 65_536]);
        loop {
            if let Ok(len) = self.socket.recv(&mut buffer) {
                return buffer[..len].to_vec();
            }
            assert!(Instant::now() < deadline, "nothing was sent");
            self.allocations += allocation_counter::measure(|| self.pipeline.turn()).count_total;
        }
    }

    /// All that the groups send without time passing.
    pub(super) fn drain(&mut self) -> Vec<Vec<u8>> {
        let catch_up = || self.pipeline.catch_up();
        self.allocations += allocation_counter::measure(catch_up).count_total;
        // Loopback keeps the order, so all has come when this has.
        self.socket
            .send_to(&[], self.socket.local_addr().unwrap())
            .unwrap();
        std::iter::repeat_with(|| self.datagram())
            .take_while(|it| !it.is_empty())
            .collect()
    }

    pub(super) fn decode(&self, datagram: &[u8]) -> Message {
        let layout = Layout {
            fields: Some(&self.plan.datasets[0].fields),
            configured_size: 0,
        };
        let context = Context {
            layouts: &[layout; 255],
            keys: &self.keys,
            ..Context::default()
        };
        Message::decode_with(datagram, context).unwrap()
    }

    /// The next NetworkMessage, which reader 1 gets too.
    pub(super) fn message(&mut self) -> Message {
        let datagram = self.datagram();
        self.take(&datagram);
        self.decode(&datagram)
    }

    /// The only DataSetMessage of the next NetworkMessage.
    pub(super) fn part(&mut self) -> DataSetMessage {
        let mut parts = self.message().messages;
        assert_eq!(parts.len(), 1);
        parts.remove(0)
    }

    pub(super) fn reader(&self, index: usize) -> &ReaderCounters {
        &self.keeper.counters[0].readers[index]
    }

    pub(super) fn dropped(&self, reader: usize) -> String {
        format!("{:?}", self.reader(reader).dropped.reasons())
    }
}
