//! Which reader gets which DataSetMessage, and what it makes of it.

use std::net::{Ipv4Addr, SocketAddrV4};

use taktgate_io::FlowId;
use taktgate_uadp::PublisherId;

use super::plans::{FIELDS_AT, fields, message, nonces, relay_plan};
use crate::dataplane::prepare;
use crate::pipeline::{Counters, Pipeline};
use crate::plan::{PublisherFilter, Reader};

/// Where [`message`] has its DataSetMessage.
const PAYLOAD_AT: usize = 15;

struct Readers(Pipeline, Counters);

impl Readers {
    /// A reader for each change to one that takes group 1 of any publisher.
    fn new(changes: &[fn(&mut Reader)]) -> Self {
        let mut plan = relay_plan(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9));
        let base = plan.readers.remove(0);
        plan.writer_groups.clear();
        for change in changes {
            plan.readers.push(base.clone());
            plan.readers.last_mut().map(change);
        }
        let (pipeline, counters) = prepare(plan, nonces())
            .unwrap()
            .2
            .remove(0)
            .build()
            .unwrap();
        Self(pipeline, counters)
    }

    fn take(&mut self, datagram: &[u8]) {
        self.0.inject(FlowId(0), datagram);
    }

    fn forwarded(&self) -> Vec<u64> {
        self.1.readers.iter().map(|it| it.forwarded.get()).collect()
    }

    fn dropped(&self, reader: usize) -> String {
        format!("{:?}", self.1.readers[reader].dropped.reasons())
    }
}

/// A RawData DataSetMessage with a sequence number and a status.
fn part(n: u16, status: u16) -> Vec<u8> {
    [
        &[0x1b][..],
        &n.to_le_bytes(),
        &status.to_le_bytes(),
        &fields(n),
    ]
    .concat()
}

fn fixed(parts: &[&[u8]]) -> Vec<u8> {
    [&message(0)[..PAYLOAD_AT], &parts.concat()].concat()
}

#[test]
fn with_no_payload_header_messages_follow_in_writer_order() {
    let mut readers = Readers::new(&[
        |reader| reader.dataset_writer_id = Some(9),
        |reader| {
            reader.dataset_writer_id = Some(2);
            reader.publisher_id = PublisherFilter::Number(1);
        },
        |reader| reader.dataset_writer_id = Some(2),
    ]);
    readers.take(&fixed(&[&part(1, 0), &part(2, 0x8000)]));
    assert_eq!(readers.forwarded(), [0, 1, 1]);
    assert_eq!(readers.dropped(0), r#"{"bad_status": 1}"#);

    // The second message is found behind one that is refused.
    readers.take(&fixed(&[&part(1, 0), &part(3, 0)]));
    assert_eq!(readers.forwarded(), [1, 1, 1]);
    assert_eq!(readers.dropped(1), r#"{"duplicate": 1}"#);
}

#[test]
fn offsets_and_sizes_place_a_message() {
    let mut readers = Readers::new(&[
        |reader| (reader.dataset_writer_id, reader.configured_size) = (Some(1), Some(20)),
        |reader| reader.dataset_writer_id = Some(2),
        |reader| (reader.dataset_writer_id, reader.dataset_offset) = (Some(3), Some(50)),
        |reader| (reader.dataset_writer_id, reader.dataset_offset) = (Some(4), Some(500)),
    ]);
    readers.take(&fixed(&[&[0; 20], &part(0, 0), &[0; 2], &part(7, 0)]));
    assert_eq!(readers.forwarded(), [0, 1, 1, 0]);
    assert_eq!(readers.dropped(0), r#"{"invalid": 1}"#);
    assert_eq!(readers.dropped(3), r#"{"truncated": 1}"#);
}

#[test]
fn a_number_matches_any_width_and_a_typed_id_only_its_own() {
    let mut readers = Readers::new(&[
        |reader| reader.publisher_id = PublisherFilter::Number(1),
        |reader| reader.publisher_id = PublisherFilter::Exact(PublisherId::UInt16(1)),
        |reader| reader.publisher_id = PublisherFilter::Exact(PublisherId::UInt64(1)),
        |reader| reader.publisher_id = PublisherFilter::Number(2),
        |reader| reader.network_message_number = Some(2),
        |reader| reader.group_version = Some(5),
    ]);
    readers.take(&message(0));
    assert_eq!(readers.forwarded(), [1, 1, 0, 0, 0, 0]);
    assert_eq!(readers.dropped(5), r#"{"version_mismatch": 1}"#);
}

#[test]
fn no_cut_of_a_message_uses_up_its_sequence_number() {
    let mut readers = Readers::new(&[|_| {}]);
    let message = message(1);
    for len in 0..message.len() {
        readers.take(&message[..len]);
    }
    readers.take(&message);
    assert_eq!(readers.forwarded(), [1]);
    let at_connection = readers.1.connections[0].dropped.reasons()["truncated"];
    let at_reader = readers.1.readers[0].dropped.reasons()["truncated"];
    assert_eq!(at_connection + at_reader, message.len() as u64);
    assert!(at_reader > (message.len() - FIELDS_AT) as u64);
}

#[test]
fn gaps_are_counted_and_a_keep_alive_makes_none() {
    let mut readers = Readers::new(&[|_| {}]);
    readers.take(&message(1));
    readers.take(&fixed(&[&[0x89, 3, 2, 0]]));
    readers.take(&message(2));
    readers.take(&fixed(&[&part(3, 0x4000)]));
    readers.take(&message(6));
    readers.take(&message(5));
    let counters = &readers.1.readers[0];
    assert_eq!((counters.keep_alives.get(), counters.lost.get()), (1, 2));
    assert_eq!(readers.forwarded(), [3]);
    assert_eq!(
        readers.dropped(0),
        r#"{"out_of_order": 1, "uncertain_status": 1}"#
    );
}

#[test]
fn a_remembered_stream_is_treated_as_any_other() {
    // A ConfiguredSize that cuts nothing off keeps the second from being remembered.
    let mut both = [
        Readers::new(&[|_| {}]),
        Readers::new(&[|reader| reader.configured_size = Some(u16::MAX)]),
    ];
    let mut seed = 1_usize;
    let mut random = |below: usize| {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (seed >> 12) % below
    };
    let account = |readers: &Readers| {
        let (reader, connection) = (&readers.1.readers[0], &readers.1.connections[0]);
        let counts = [&reader.forwarded, &reader.lost, &reader.keep_alives].map(|it| it.get());
        (
            counts,
            reader.dropped.reasons(),
            connection.dropped.reasons(),
        )
    };
    for n in 0..20_000_u16 {
        let mut datagram = message(n.wrapping_sub(u16::from(random(9) == 0)));
        match random(8) {
            0 => datagram.truncate(random(datagram.len())),
            // Not the sequence number, or the later messages would be too old.
            1 => datagram[(18 + random(26)) % 28] ^= 1 << random(8),
            _ => {}
        }
        both.iter_mut().for_each(|readers| readers.take(&datagram));
        assert_eq!(account(&both[0]), account(&both[1]), "{datagram:02x?}");
    }
    assert!(both[0].forwarded()[0] > 5_000, "{:?}", account(&both[0]));
}
