//! A reader against a scripted writer.

use taktgate_rtps::*;

use crate::link::{Datagrams, Raw, at_ms, parse};
use crate::pair::*;

const ID: [u8; 4] = WRITER.entity.0;

struct Script {
    now: Instant,
    reader: Reader<u8>,
    out: Datagrams,
    received: Vec<u32>,
    count: u32,
}

impl Script {
    fn new(reliability: Reliability, reorder_bytes: usize) -> Self {
        let mut reader = new_reader(reliability, reorder_bytes);
        reader.add_writer(at_ms(0), WRITER, TO_WRITER);
        Self {
            now: at_ms(0),
            reader,
            out: Datagrams::new(READER.prefix),
            received: Vec::new(),
            count: 0,
        }
    }

    fn synchronised(reorder_bytes: usize) -> Self {
        let mut script = Self::new(Reliability::Reliable, reorder_bytes);
        script.heartbeat(1, 0);
        script
    }

    /// The sample's value is its sequence number.
    fn data(&mut self, sequence: u32) -> Accepted {
        let raw = Raw::from(WRITER.prefix).data(ID, sequence.into(), &payload(sequence));
        let [Submessage::Data(data)] = parse(&raw.0)[..] else {
            panic!()
        };
        self.reader.handle_data(self.now, &data, |sample| {
            self.received.push(value_of(sample))
        })
    }

    fn fragment(&mut self, sequence: i64, number: u32) -> bool {
        let raw = Raw::from(WRITER.prefix).fragment(ID, sequence, (number, 4, 8), &[0; 4]);
        let [Submessage::DataFrag(fragment)] = parse(&raw.0)[..] else {
            panic!()
        };
        self.reader.handle_data_frag(self.now, &fragment, |sample| {
            self.received.push(value_of(sample))
        }) == Accepted::Oversized
    }

    fn gap(&mut self, start: i64, base: i64, offsets: &[u8]) {
        let raw = Raw::from(WRITER.prefix).gap(ID, start, base, offsets);
        let [Submessage::Gap(gap)] = parse(&raw.0)[..] else {
            panic!()
        };
        self.reader
            .handle_gap(&gap, |sample| self.received.push(value_of(sample)));
    }

    fn heartbeat(&mut self, first: i64, last: i64) -> Option<(u64, Vec<u64>)> {
        self.count += 1;
        let raw = Raw::from(WRITER.prefix).heartbeat(ID, first, last, self.count);
        let [Submessage::Heartbeat(heartbeat)] = parse(&raw.0)[..] else {
            panic!()
        };
        self.reader
            .handle_heartbeat(self.now, &heartbeat, &mut self.out, |sample| {
                self.received.push(value_of(sample))
            });
        self.answer()
    }

    /// Goes to the deadline.
    fn poll(&mut self) -> Option<(u64, Vec<u64>)> {
        self.now = self.now.max(self.reader.deadline().unwrap());
        self.reader.poll(self.now, &mut self.out);
        self.answer()
    }

    /// The base and the members of the ACKNACK that was sent.
    fn answer(&mut self) -> Option<(u64, Vec<u64>)> {
        let (_, datagram) = self.out.sent.pop()?;
        let [Submessage::AckNack(acknack)] = parse(&datagram)[..] else {
            panic!()
        };
        Some((
            acknack.missing.base().get(),
            acknack.missing.iter().map(SequenceNumber::get).collect(),
        ))
    }
}

#[test]
fn each_sample_is_told_what_became_of_it() {
    let mut script = Script::synchronised(16);
    assert_eq!(script.data(2), Accepted::Held);
    assert_eq!(script.data(2), Accepted::Duplicate);
    assert_eq!(script.data(3), Accepted::NoRoom);
    assert_eq!(script.data(1), Accepted::Delivered);
    assert_eq!(script.data(1), Accepted::Duplicate);
    assert_eq!(script.received, [1, 2]);
    script.reader.remove_writer(WRITER);
    assert_eq!(script.data(3), Accepted::UnknownWriter);
}

#[test]
fn a_hole_is_reported_without_a_heartbeat_and_progress_ends_the_back_off() {
    let mut script = Script::synchronised(4096);
    for sequence in [1, 3, 5] {
        script.data(sequence);
    }
    for _ in 0..10 {
        assert_eq!(script.poll(), Some((2, vec![2, 4])));
    }
    assert!(script.now > at_ms(4000));
    script.data(2);
    assert_eq!(script.poll(), Some((4, vec![4])));
    assert!(script.reader.deadline().unwrap().since(script.now) < PERIOD);
}

#[test]
fn a_run_of_heartbeats_draws_one_request() {
    let mut script = Script::synchronised(4096);
    assert_eq!(script.heartbeat(1, 2), Some((1, vec![1, 2])));
    assert_eq!(script.heartbeat(1, 2), None);
    assert_eq!(script.poll(), Some((1, vec![1, 2])));
}

#[test]
fn gaps_and_a_raised_first_release_what_waits() {
    let mut script = Script::synchronised(4096);
    for sequence in [1, 5, 7, 10] {
        script.data(sequence);
    }
    script.gap(3, 5, &[1]);
    assert_eq!(script.heartbeat(1, 10), Some((2, vec![2, 8, 9])));
    script.data(2);
    assert_eq!(script.received, [1, 2, 5, 7]);
    assert_eq!(script.heartbeat(11, 10), Some((11, vec![])));
    assert_eq!(script.received, [1, 2, 5, 7, 10]);
    assert_eq!(script.reader.lost(), 5);
}

#[test]
fn an_oversized_sample_is_given_up_once_and_the_stream_goes_on() {
    let mut script = Script::synchronised(4096);
    assert!(script.fragment(2, 1));
    assert!(!script.fragment(2, 2));
    script.data(3);
    assert!(script.fragment(1, 2));
    assert!(!script.fragment(1, 1));
    assert_eq!((script.reader.lost(), &script.received[..]), (0, &[3][..]));

    let mut script = Script::new(Reliability::BestEffort, 0);
    assert!(script.fragment(9, 1));
    assert!(!script.fragment(9, 2));
}

#[test]
fn the_history_of_a_durable_writer_can_be_passed_over() {
    let mut script = Script::new(Reliability::Reliable, 4096);
    script.reader.skip_history(WRITER);
    script.data(50);
    assert_eq!(script.heartbeat(1, 51), Some((51, vec![51])));
    assert_eq!((script.reader.lost(), &script.received[..]), (0, &[50][..]));
}

#[test]
fn huge_numbers_take_no_time_and_a_stray_one_does_no_harm() {
    let mut script = Script::synchronised(4096);
    assert_eq!(script.data(u32::MAX - 100), Accepted::NoRoom);
    script.gap(1 << 40, 1 << 62, &[255]);
    assert_eq!(script.heartbeat(1, 1 << 62), Some((1, (1..=256).collect())));
    assert_eq!(script.data(1), Accepted::Delivered);
    script.gap(2, 1 << 62, &[0, 255]);
    assert_eq!(script.reader.lost(), (1 << 62) - 1);
}
