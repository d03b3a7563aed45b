//! A writer and a reader together.

use std::time::Duration;

use taktgate_rtps::*;

use crate::link::{Faults, at_ms, ms};
use crate::pair::*;

fn reliable_pair(faults: Faults) -> Pair {
    Pair::matched(
        new_writer(1024, 1 << 20),
        new_reader(Reliability::Reliable, 65_536),
        faults,
    )
}

#[test]
fn five_percent_loss_at_one_kilohertz_costs_no_sample() {
    for seed in 0..10 {
        let mut pair = reliable_pair(Faults {
            seed,
            loss_percent: 5,
            ..Faults::default()
        });
        pair.write(2000, ms(1));
        pair.settle();
        assert!(pair.received.iter().copied().eq(0..2000), "seed {seed}");
        assert!(
            (50..250).contains(&pair.repairs.resent),
            "{:?}",
            pair.repairs
        );
        assert_eq!((pair.repairs.lost, pair.reader.lost()), (0, 0));
    }
}

#[test]
fn heavy_loss_duplicates_and_reordering_cost_no_sample_whatever_the_buffer() {
    for seed in 0..8 {
        for reorder_bytes in [0, 600, 65_536] {
            let reader = new_reader(Reliability::Reliable, reorder_bytes);
            let mut pair = Pair::matched(new_writer(1024, 1 << 20), reader, Faults::nasty(seed));
            pair.write(300, ms(1));
            pair.settle();
            assert!(
                pair.received.iter().copied().eq(0..300),
                "seed {seed}, {reorder_bytes} bytes"
            );
        }
    }
}

#[test]
fn a_short_history_loses_samples_and_the_reader_counts_them() {
    for (depth, bytes) in [(4, 1 << 20), (1024, 500)] {
        let mut pair = Pair::matched(
            new_writer(depth, bytes),
            new_reader(Reliability::Reliable, 4096),
            Faults::nasty(1),
        );
        pair.write(1000, ms(1));
        pair.settle();
        assert!(pair.received.is_sorted_by(|a, b| a < b));
        assert_eq!(pair.received.last(), Some(&999));
        assert!(pair.reader.lost() > 0 && pair.repairs.lost > 0);
        assert_eq!(
            pair.received.len() as u64 + pair.reader.lost(),
            u64::from(1000 - pair.received[0])
        );
    }
}

#[test]
fn a_late_reader_gets_everything_from_the_moment_that_the_writer_matched_it() {
    let mut pair = Pair::unmatched(
        new_writer(1024, 1 << 20),
        new_reader(Reliability::Reliable, 4096),
        Faults::default(),
    );
    pair.write(100, ms(1));
    pair.writer_finds_reader();
    pair.write(600, ms(1));
    pair.reader_finds_writer();
    pair.write(100, ms(1));
    pair.settle();
    assert!(pair.received.iter().copied().eq(100..800));
    assert_eq!(pair.reader.lost(), 0);
}

#[test]
fn a_reader_that_matches_anew_is_not_sent_what_it_acknowledged() {
    let mut pair = reliable_pair(Faults::default());
    pair.write(10, ms(1));
    pair.settle();
    pair.reader.remove_writer(WRITER);
    pair.reader_finds_writer();
    pair.write(10, ms(1));
    pair.settle();
    assert!(pair.received.iter().copied().eq(0..20));
}

#[test]
fn the_stream_resumes_after_an_outage_longer_than_the_history() {
    let mut pair = reliable_pair(Faults::default());
    pair.write(100, ms(1));
    pair.link.faults.loss_percent = 100;
    pair.write(5000, ms(1));
    pair.link.faults.loss_percent = 0;
    pair.settle();
    assert!(
        pair.received
            .iter()
            .copied()
            .eq((0..100).chain(5100 - 1024..5100))
    );
    assert_eq!(pair.reader.lost(), 5000 - 1024);
}

#[test]
fn at_four_hundred_thousand_a_second_reliability_adds_one_datagram_in_a_hundred() {
    let mut pair = reliable_pair(Faults::default());
    pair.write(20_000, Duration::from_nanos(2500));
    pair.settle();
    assert!(pair.received.iter().copied().eq(0..20_000));
    assert!(pair.overhead < 200, "{}", pair.overhead);
}

#[test]
fn best_effort_delivers_in_order_and_never_answers() {
    let mut pair = Pair::unmatched(
        new_writer(16, 4096),
        new_reader(Reliability::BestEffort, 4096),
        Faults::nasty(3),
    );
    pair.writer
        .add_reader(pair.now, READER, Reliability::BestEffort, TO_READER);
    pair.reader_finds_writer();
    pair.write(1000, ms(1));
    pair.settle();
    assert!(pair.received.is_sorted_by(|a, b| a < b));
    let span = pair.received.last().unwrap() - pair.received[0] + 1;
    assert_eq!(
        pair.received.len() as u64 + pair.reader.lost(),
        u64::from(span)
    );
    assert_eq!(pair.overhead, 0);
}

/// One datagram, in memory that is already there.
struct Frame(Vec<u8>);

impl Frame {
    fn new(prefix: GuidPrefix) -> Self {
        let mut bytes = Vec::with_capacity(1 << 16);
        bytes.resize(HEADER_LEN, 0);
        write_header(prefix, bytes.first_chunk_mut().unwrap());
        Self(bytes)
    }
}

impl Outbox<u8> for Frame {
    fn reserve(&mut self, _: u8, _: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        let start = self.0.len();
        self.0.resize(start + len, 0);
        Some(&mut self.0[start..])
    }
}

#[test]
fn data_loss_and_repair_allocate_nothing() {
    let Pair {
        mut writer,
        mut reader,
        ..
    } = Pair::matched(
        new_writer(64, 4096),
        new_reader(Reliability::Reliable, 1024),
        Faults::default(),
    );
    let mut frames = [WRITER.prefix, READER.prefix].map(Frame::new);
    let mut datagram = Vec::with_capacity(1 << 16);
    let (mut delivered, mut repairs) = (0, Repairs::default());
    let counted = allocation_counter::measure(|| {
        for tick in 0..3000 {
            let now = at_ms(tick);
            let sample = frames[0]
                .reserve(TO_READER, READER.prefix, writer.data_offset() + 32)
                .unwrap();
            writer.seal(now, sample, 32, Time::default(), None);
            repairs += writer.poll(now, &mut frames[0]);
            writer.assert_liveliness(TO_READER, &mut frames[0]);
            reader.poll(now, &mut frames[1]);
            for side in 0..2 {
                datagram.clone_from(&frames[side].0);
                frames[side].0.truncate(HEADER_LEN);
                if tick % 7 < 2 || tick % 1000 > 900 {
                    continue;
                }
                let [writer_out, reader_out] = &mut frames;
                for submessage in Message::parse(&datagram)
                    .unwrap()
                    .submessages(GuidPrefix::UNKNOWN)
                {
                    repairs += dispatch(
                        now,
                        &submessage.unwrap(),
                        (&mut writer, writer_out),
                        (&mut reader, reader_out),
                        |_| delivered += 1,
                    );
                }
            }
        }
    });
    assert!(
        delivered > 2000 && repairs.resent > 100 && reader.lost() > 0,
        "{delivered} {repairs:?}"
    );
    assert_eq!(counted.count_total, 0);
}
