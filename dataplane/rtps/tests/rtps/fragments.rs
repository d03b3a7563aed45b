//! Samples that travel in fragments.

use proptest::prelude::*;
use taktgate_rtps::*;

use crate::link::{Faults, ms};
use crate::pair::{READER, WRITER};
use crate::topic::Seen::Value;
use crate::topic::{Seen, Topic, sample};

const LARGE: usize = 4 << 20;

fn qos(reliability: Reliability, max_sample_size: usize) -> Qos {
    Qos {
        max_sample_size,
        fragment_size: Some(1344),
        ..Qos::new(reliability)
    }
}

#[test]
fn four_mebibytes_cross_a_lossy_link_in_order_and_cost_little_more() {
    let qos = qos(Reliability::Reliable, LARGE);
    let faults = Faults {
        loss_percent: 5,
        ..Faults::default()
    };
    let mut topic = Topic::matched(std::slice::from_ref(&qos), &qos, faults);
    for (value, len) in [(1, LARGE), (2, 8), (3, LARGE - 3), (4, 1345)] {
        topic.write_bytes(0, &sample(1, value, len)).unwrap();
    }
    assert_eq!(
        topic.run(ms(1000)),
        [1, 2, 3, 4].map(|value| Value(1, value))
    );
    let (total, longest) = topic.sent;
    assert!(
        total < 2 * LARGE * 13 / 10 && longest <= 1468,
        "{total} {longest}"
    );
    assert!(topic.writers[0].0.is_acknowledged());
}

#[test]
fn a_late_joiner_gets_a_large_sample() {
    let qos = Qos {
        durability: Durability::TransientLocal,
        ..qos(Reliability::Reliable, LARGE)
    };
    let mut topic = Topic::unmatched(std::slice::from_ref(&qos), &qos, Faults::nasty(1));
    topic.write_bytes(0, &sample(1, 1, LARGE)).unwrap();
    topic.join();
    assert_eq!(topic.run(ms(5000)), [Value(1, 1)]);
}

#[test]
fn a_best_effort_reader_counts_what_is_incomplete_or_too_large() {
    let [offer, request] = [200_000, 100_000].map(|size| qos(Reliability::BestEffort, size));
    let mut topic = Topic::matched(&[offer], &request, Faults::default());
    topic.write_bytes(0, &sample(1, 1, 100_000)).unwrap();
    topic.link.faults.loss_percent = 50;
    topic.run(ms(10));
    topic.link.faults.loss_percent = 0;
    topic.write_bytes(0, &sample(1, 2, 100_000)).unwrap();
    topic.write_bytes(0, &sample(1, 3, 100_004)).unwrap();
    let [incomplete, oversized] = [Ignored::Incomplete, Ignored::Oversized].map(Seen::Ignored);
    assert_eq!(topic.run(ms(10)), [Value(1, 2), incomplete, oversized]);
    let too_large = topic.write_bytes(0, &sample(1, 4, 200_001));
    assert_eq!(too_large, Err(WriteError::Oversized));
}

#[test]
fn what_cannot_be_sent_in_time_is_refused_and_the_rest_arrives() {
    let qos = Qos {
        max_samples: 1,
        history: History::KeepLast(1),
        ..qos(Reliability::BestEffort, 100_000)
    };
    let mut topic = Topic::matched(std::slice::from_ref(&qos), &qos, Faults::default());
    let written = [1, 2, 3].map(|value| topic.write_bytes(0, &sample(1, value, 100_000)).err());
    assert_eq!(written, [None, None, Some(WriteError::Backlog)]);
    assert_eq!(topic.run(ms(10)), [Value(1, 1), Value(1, 2)]);
}

/// One datagram's worth of room, which is read before it is used again.
struct Frames([u8; 2000], usize, DataReader<u8>, Count);
struct Count(usize);
struct Nowhere;

impl Outbox<u8> for Nowhere {
    fn reserve(&mut self, _: u8, _: GuidPrefix, _: usize) -> Option<&mut [u8]> {
        None
    }
}

impl Subscriber for Count {
    fn key_hash(&mut self, _: &Change<'_>) -> Option<KeyHash> {
        Some([self.0.to_le_bytes()[0]; 16])
    }

    fn take(&mut self, update: Update<'_>) {
        self.0 += usize::from(matches!(update, Update::Value { .. }));
    }
}

impl Outbox<u8> for Frames {
    fn reserve(&mut self, _: u8, _: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        let Self(bytes, used, reader, count) = self;
        write_header(WRITER.prefix, bytes.first_chunk_mut()?);
        for submessage in Message::parse(&bytes[..*used])
            .unwrap()
            .submessages(READER.prefix)
        {
            reader.handle((Instant(0), 0), &submessage.unwrap(), &mut Nowhere, count);
        }
        *used = HEADER_LEN + len;
        bytes.get_mut(HEADER_LEN..*used)
    }
}

#[test]
fn neither_end_allocates_for_fragments_or_instances() {
    let qos = Qos {
        history: History::KeepLast(2),
        deadline: Some(ms(5)),
        ..qos(Reliability::BestEffort, 20_000)
    };
    let mut writer = DataWriter::new(WRITER.entity, &qos);
    let mut frames = Frames(
        [0; 2000],
        HEADER_LEN,
        DataReader::new(READER.entity, &qos),
        Count(0),
    );
    writer.set_destinations(&[0]);
    frames.2.add_writer(Instant(0), WRITER, &qos, 0);
    let bytes = sample(0, 0, 20_000);
    let allocated = allocation_counter::measure(|| {
        for step in 0..6000_usize {
            let (now, key) = (
                Instant(step as u64 * 1_000_000),
                [step.to_le_bytes()[0]; 16],
            );
            let (time, payload) = (Time::default(), &bytes[..4 + step * 997 % 19_000]);
            writer.write(now, key, time, payload, &mut frames).unwrap();
            if step % 3 == 0 {
                writer
                    .retire(now, key, time, Status::BOTH, &[], &mut frames)
                    .unwrap();
            }
            writer.poll(now, &mut frames);
        }
    });
    assert_eq!((allocated.count_total, frames.3.0), (0, 5999));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn more_writers_than_buffers_all_get_through_a_nasty_link(
        seed: u64,
        lens in prop::collection::vec(prop_oneof![4..3000_usize, 130_000..150_000_usize], 1..5),
    ) {
        let qos = qos(Reliability::Reliable, 150_000);
        let mut topic = Topic::matched(&vec![qos.clone(); 6], &qos, Faults::nasty(seed));
        for writer in 0..6 {
            for (value, &len) in (0..).zip(&lens) {
                topic.write_bytes(writer, &sample(writer, value, len & !3)).unwrap();
            }
        }
        let seen = topic.run(ms(60_000));
        for writer in 0..6 {
            let own = seen.iter().filter(|seen| matches!(seen, Value(from, _) if *from == writer));
            let all = (0..).take(lens.len()).map(|value| Value(writer, value));
            prop_assert!(own.cloned().eq(all), "{seen:?}");
        }
    }
}
