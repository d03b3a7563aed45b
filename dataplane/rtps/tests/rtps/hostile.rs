//! No input may panic a parser or a state machine, or keep one busy.

use std::collections::HashSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use taktgate_rtps::*;

use crate::captured::*;
use crate::link::{Datagrams, Raw, ms};
use crate::network::{address, events};
use crate::pair::*;

pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn number() -> impl Strategy<Value = i64> {
    prop_oneof![
        30 => 1..40_i64,
        1 => 4000..4200_i64,
        1 => select(&[0, -1, i64::MIN, i64::MAX, 1 << 32, (1 << 62) - 1, 1 << 62, (1 << 62) + 1][..]),
    ]
}

/// A well-formed message with any numbers in it. A DATA's payload is its sequence number.
fn message() -> impl Strategy<Value = Raw> {
    let (id, from_writer) = (WRITER.entity.0, || Raw::from(WRITER.prefix));
    let offsets = || vec(prop_oneof![0..16_u8, any::<u8>()], 0..6);
    prop_oneof![
        6 => (number(), 1..12_usize).prop_map(move |(n, times)| from_writer().data(id, n, &n.to_be_bytes().repeat(times))),
        1 => (number(), 0..4_u32).prop_map(move |(n, part)| from_writer().fragment(id, n, (part, 4, 8), &[0; 4])),
        1 => (number(), number(), any::<u32>()).prop_map(move |(a, b, count)| from_writer().heartbeat(id, a / 4, b, count)),
        1 => (number(), number(), offsets()).prop_map(move |(a, b, offsets)| from_writer().gap(id, a, b, &offsets)),
        3 => (number(), offsets(), any::<u32>()).prop_map(move |(base, offsets, count)| {
            Raw::from(READER.prefix).acknack(READER.entity.0, id, base, &offsets, count)
        }),
    ]
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn any_submessage_bodies_parse_or_fail_within_the_datagram(
        parts in vec((select(&[6, 7, 8, 9, 0x0c, 0x0e, 0x15, 0x16][..]), any::<u8>(), vec(prop_oneof![Just(0), 0..32_u8, any::<u8>()], 0..64)), 1..4),
    ) {
        let raw = parts.iter().fold(Raw::from(WRITER.prefix), |raw, (kind, flags, body)| raw.add(*kind, flags & !1, &[body]));
        for error in Message::parse(&raw.0).unwrap().submessages(READER.prefix).filter_map(Result::err) {
            prop_assert!(error.offset <= raw.0.len());
        }
    }

    #[test]
    fn any_numbers_leave_samples_whole_and_in_order_and_timers_at_rest(
        messages in vec((message(), 0..20_u64), 1..80),
        reorder_bytes in 0..600_usize,
        history in (0..20_usize, 0..2000_usize),
    ) {
        let (mut writer, mut reader) = (new_writer(history.0, history.1), new_reader(Reliability::Reliable, reorder_bytes));
        let (mut writer_out, mut reader_out) = (Datagrams::new(WRITER.prefix), Datagrams::new(READER.prefix));
        let mut now = Instant(0);
        writer.add_reader(now, READER, Reliability::Reliable, TO_READER);
        reader.add_writer(now, WRITER, TO_WRITER);
        let mut last = 0;
        for (value, (message, pause)) in (1..).zip(messages) {
            now += ms(pause);
            seal(&mut writer, now, &payload(value));
            for submessage in Message::parse(&message.0).unwrap().submessages(GuidPrefix::UNKNOWN).flatten() {
                dispatch(now, &submessage, (&mut writer, &mut writer_out), (&mut reader, &mut reader_out), |sample| {
                    let Change::Alive(bytes) = sample.change else { panic!() };
                    let sequence = i64::from_be_bytes(*bytes.first_chunk().unwrap());
                    assert!(sequence > last && bytes.chunks(8).all(|chunk| chunk == &bytes[..8]));
                    last = sequence;
                });
            }
            writer.poll(now, &mut writer_out);
            reader.poll(now, &mut reader_out);
            prop_assert!([writer.deadline(), reader.deadline()].into_iter().flatten().all(|deadline| deadline > now));
        }
        for submessage in writer_out.submessages() {
            if let Submessage::Data(data) = submessage {
                let expected = payload(u32::try_from(data.sequence.get()).unwrap());
                prop_assert_eq!(data.payload, Payload::Sample(&expected));
            }
        }
    }

    #[test]
    fn damaged_discovery_traffic_leaves_events_consistent(
        capture in select(&[CYCLONE_DISCOVERY, FAST_DDS_DISCOVERY][..]),
        damage in vec((any::<Index>(), any::<Index>(), prop_oneof![Just(0), Just(0xff), any::<u8>()]), 1..24),
        cut in any::<(Index, Index)>(),
    ) {
        let mut datagrams = datagrams(capture);
        for (datagram, place, byte) in damage {
            *place.get_mut(datagram.get_mut(&mut datagrams[..]).as_mut_slice()) = byte;
        }
        let victim: &mut Vec<u8> = cut.0.get_mut(&mut datagrams);
        victim.truncate(cut.1.index(victim.len()));

        let mut participant = listener();
        let mut now = Instant(0);
        for datagram in &datagrams {
            now += ms(3);
            let _ = participant.handle_datagram(now, datagram, address(5, 5000));
            participant.poll(now);
            prop_assert!(participant.deadline().unwrap() > now);
        }
        participant.poll(now + ms(3_600_000));
        let (mut peers, mut related) = (HashSet::new(), HashSet::new());
        for event in events(&mut participant) {
            match event {
                Event::PeerFound(peer) => prop_assert!(peers.insert(peer.prefix)),
Event::TypeLearnt { remote, .. } => prop_assert!(peers.contains(&remote.prefix)),
                Event::PeerLost(peer) => prop_assert!(peers.remove(&peer.prefix)),
                Event::Matched { remote: RemoteEndpoint { guid: remote, .. }, .. } | Event::Incompatible { remote, .. } => {
                    prop_assert!(peers.contains(&remote.prefix));
                    related.insert(remote);
                }
                Event::Unmatched { remote, .. } => prop_assert!(related.remove(&remote)),
            }
        }
        prop_assert!(peers.is_empty() && related.is_empty());
    }
}
