//! Each kind of message, as the plain codec reads it and as a reader takes it.

use std::time::Duration;

use taktgate_uadp::plain::{DataSetMessage, Message};
use taktgate_uadp::{DataSetMessageContentMask, MessageKind, NetworkMessageContentMask as Mask};

use super::bridge::{Bridge, group, writer};
use super::plans::{FIELDS_AT, message};
use crate::plan::{Source, Writer};

fn indices(part: &DataSetMessage) -> Vec<u16> {
    part.fields.iter().map(|(index, _)| *index).collect()
}

fn numbers(message: &Message) -> (u16, u16) {
    let group = message.group.unwrap();
    (
        group.network_message_number.unwrap(),
        group.sequence_number.unwrap(),
    )
}

#[test]
fn delta_frames_and_keep_alives_fill_the_cycles_between_key_frames() {
    let mut bridge = Bridge::new(|plan| {
        writer(plan).key_frame_count = 5;
        group(plan).keep_alive_time = Some(Duration::from_nanos(1));
    });
    bridge.take(&message(1));
    let mut kinds = vec![bridge.part().header.kind];
    // Sample 8 differs from sample 1 in `n` alone.
    bridge.take(&message(8));
    let delta = bridge.part();
    assert_eq!(indices(&delta), [1]);
    kinds.push(delta.header.kind);
    kinds.extend([(); 4].map(|()| bridge.part().header.kind));

    use MessageKind::{DeltaFrame, KeepAlive, KeyFrame};
    assert_eq!(
        kinds,
        [
            KeyFrame, DeltaFrame, KeepAlive, KeepAlive, KeepAlive, KeyFrame
        ]
    );
    let back = bridge.reader(1);
    assert_eq!(
        (
            back.forwarded.get(),
            back.keep_alives.get(),
            back.lost.get()
        ),
        (3, 3, 0)
    );
    assert_eq!(bridge.allocations, 0);
}

#[test]
fn after_a_lost_delta_frame_a_reader_waits_for_the_key_frame() {
    let mut bridge = Bridge::new(|plan| writer(plan).key_frame_count = 5);
    for (n, delivered) in [(1, true), (8, true), (15, false), (22, true), (29, true)] {
        bridge.take(&message(n));
        let datagram = bridge.datagram();
        if delivered {
            bridge.take(&datagram);
        }
    }
    assert_eq!(bridge.dropped(1), r#"{"no_key_frame": 2}"#);
    assert!(bridge.reader(1).needs_key_frame.get());
    assert_eq!(bridge.part().header.kind, MessageKind::KeyFrame);
    assert_eq!(bridge.reader(1).forwarded.get(), 3);
    assert!(!bridge.reader(1).needs_key_frame.get());
}

#[test]
fn every_event_is_sent_once_and_they_spill_into_further_messages() {
    let mut bridge = Bridge::new(|plan| writer(plan).key_frame_count = 0);
    (0..70).for_each(|n| bridge.take(&message(n)));
    let (mut events, mut messages) = (Vec::new(), 0);
    while events.len() < 64 {
        let datagram = bridge.datagram();
        bridge.take(&datagram);
        let message = bridge.decode(&datagram);
        assert_eq!(numbers(&message), (messages + 1, messages));
        messages += 1;
        events.extend(
            message
                .messages
                .iter()
                .map(|part| (part.header.kind, part.header.sequence_number)),
        );
    }
    assert!(
        events
            .into_iter()
            .eq((0..64).map(|n| (MessageKind::Event, Some(n))))
    );
    assert_eq!(bridge.reader(1).forwarded.get(), 64);
    assert_eq!(
        bridge.keeper.counters[0].writers[0].dropped.reasons()["queue_full"],
        6
    );
    assert_eq!(bridge.allocations, 0);
}

#[test]
fn messages_keep_to_the_size_and_chunks_come_together_in_any_order() {
    let mut bridge = Bridge::new(|plan| {
        group(plan).max_network_message_size = Some(200);
        writer(plan).repeat = false;
    });
    bridge.take(&message(6));
    let mut chunks = [(); 4].map(|()| bridge.datagram());
    assert_eq!(chunks.each_ref().map(Vec::len)[..3], [200; 3]);
    assert_eq!(
        chunks
            .each_ref()
            .map(|chunk| numbers(&bridge.decode(chunk)).0),
        [1, 2, 3, 4]
    );
    chunks.rotate_left(2);
    chunks.swap(0, 1);
    for chunk in &chunks {
        assert_eq!(bridge.reader(1).forwarded.get(), 0);
        bridge.take(chunk);
    }
    assert_eq!(
        (bridge.reader(1).forwarded.get(), bridge.allocations),
        (1, 0)
    );
}

#[test]
fn a_repeated_message_is_the_same_bytes_and_one_sample() {
    let mut bridge = Bridge::new(|plan| {
        group(plan).publishing_interval = Duration::from_secs(1);
        (
            group(plan).message_repeat_count,
            group(plan).message_repeat_delay,
        ) = (2, Duration::from_micros(100));
    });
    bridge.take(&message(1));
    let copies = [(); 4].map(|()| bridge.datagram());
    assert!(copies[0] == copies[1] && copies[1] == copies[2] && copies[2] != copies[3]);
    copies.iter().for_each(|copy| bridge.take(copy));
    assert_eq!(bridge.dropped(1), r#"{"duplicate": 2}"#);
}

#[test]
fn promoted_fields_give_each_writer_a_message_of_its_own() {
    let mut bridge = Bridge::new(|plan| {
        group(plan).content_mask |= Mask::PROMOTED_FIELDS;
        let second = Writer {
            dataset_writer_id: 2,
            ..writer(plan).clone()
        };
        group(plan).messages[0].writers.push(second);
    });
    bridge.take(&message(3));
    for id in [1, 2] {
        let message = bridge.message();
        let n = message.messages[0].fields[1].1.value.clone().unwrap();
        assert_eq!(
            (message.writer_ids, message.promoted_fields),
            (Some(vec![id]), Some(vec![n]))
        );
    }
}

#[test]
fn a_heartbeat_is_a_bare_header_and_makes_its_reader_operational() {
    let mut bridge = Bridge::new(|plan| {
        plan.datasets[0].fields.clear();
        writer(plan).from = Source::Heartbeat;
    });
    let part = bridge.part();
    assert!(
        part.header.valid && part.header.kind == MessageKind::KeyFrame && part.fields.is_empty()
    );
    assert_eq!(bridge.reader(1).keep_alives.get(), 1);
    assert_ne!(bridge.reader(1).heard_at.get(), 0);
}

#[test]
fn a_relayed_status_never_turns_good() {
    let mut bridge = Bridge::new(|_| {});
    for (n, status, reason) in [(1, 0x40, "uncertain_status"), (2, 0x80, "bad_status")] {
        let mut marked = message(n);
        marked[FIELDS_AT - 1] = status;
        bridge.take(&marked);
        bridge.part();
        assert_eq!(bridge.reader(1).dropped.reasons()[reason], 1);
    }
    assert_eq!(bridge.reader(1).forwarded.get(), 0);
}

#[test]
fn a_cut_off_delta_frame_or_uncertain_message_changes_nothing() {
    let mut bridge = Bridge::new(|_| {});
    bridge.take(&message(1));
    let mut uncertain = message(1000);
    uncertain[FIELDS_AT - 1] = 0x40;
    bridge.take(&uncertain[..FIELDS_AT + 3]);
    bridge.take(&[&message(0)[..15], &[0x8b, 1, 0xe8, 3, 9]].concat());
    bridge.take(&message(2));
    assert_eq!(bridge.dropped(0), r#"{"truncated": 2}"#);
    assert_eq!(bridge.reader(0).forwarded.get(), 2);
}

#[test]
fn events_that_share_the_number_of_their_network_message_all_count() {
    let mut bridge = Bridge::new(|plan| {
        writer(plan).key_frame_count = 0;
        writer(plan).content_mask -= DataSetMessageContentMask::SEQUENCE_NUMBER;
    });
    [0, 7, 14].iter().for_each(|&n| bridge.take(&message(n)));
    let datagram = bridge.datagram();
    bridge.take(&datagram);
    bridge.take(&datagram);
    assert_eq!(bridge.reader(1).forwarded.get(), 3);
    assert_eq!(bridge.dropped(1), r#"{"duplicate": 3}"#);
}

#[test]
fn a_keep_alive_vouches_only_for_a_value_that_is_still_the_latest() {
    let timeout = Some(Duration::from_secs(3600));
    let mut bridge = Bridge::new(|plan| writer(plan).from = Source::Reader { reader: 0, timeout });
    bridge.take(&message(1));
    let mut renews = |next: u8, status: u8| {
        let before = bridge.keeper.counters[0].writers[0].good_until.get();
        std::thread::sleep(Duration::from_millis(1));
        bridge.tick();
        bridge.take(&[&message(0)[..15], &[0x99, 3, next, 0, 0, status]].concat());
        bridge.keeper.counters[0].writers[0].good_until.get() > before
    };
    assert_eq!(
        [renews(2, 0), renews(3, 0), renews(2, 0x80)],
        [true, false, false]
    );
}

#[test]
fn a_relay_refuses_another_type() {
    let mut bridge = Bridge::new(|_| {});
    let three_booleans = [3, 0, 1, 1, 1, 1, 1, 1];
    bridge.take(&[&message(0)[..15], &[0x09, 1, 0], &three_booleans].concat());
    assert_eq!(bridge.dropped(0), r#"{"type_mismatch": 1}"#);
}
