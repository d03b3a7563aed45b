//! A writer against a scripted reader.

use taktgate_rtps::*;

use crate::link::{Datagrams, Raw, at_ms, ms, parse};
use crate::pair::*;

struct Script {
    now: Instant,
    writer: Writer<u8>,
    out: Datagrams,
    repairs: Repairs,
    count: u32,
}

impl Script {
    fn new(depth: usize, bytes: usize) -> Self {
        let out = Datagrams::new(WRITER.prefix);
        Self {
            now: at_ms(0),
            writer: new_writer(depth, bytes),
            out,
            repairs: Repairs::default(),
            count: 0,
        }
    }

    /// With a reader that has answered the first heartbeat.
    fn synchronised(depth: usize, bytes: usize) -> Self {
        let mut script = Self::new(depth, bytes);
        script.add(READER);
        script.poll();
        script.acknack(1, &[]);
        script
    }

    fn add(&mut self, reader: Guid) {
        self.writer
            .add_reader(self.now, reader, Reliability::Reliable, TO_READER);
    }

    fn write(&mut self, count: u32) {
        for value in 0..count {
            seal(&mut self.writer, self.now, &payload(value));
        }
    }

    fn acknack(&mut self, base: i64, offsets: &[u8]) -> Vec<String> {
        self.count += 1;
        self.acknack_with_count(base, offsets, self.count)
    }

    fn acknack_with_count(&mut self, base: i64, offsets: &[u8], count: u32) -> Vec<String> {
        let raw = Raw::from(READER.prefix).acknack(
            READER.entity.0,
            WRITER.entity.0,
            base,
            offsets,
            count,
        );
        let [Submessage::AckNack(acknack)] = parse(&raw.0)[..] else {
            panic!()
        };
        self.repairs += self
            .writer
            .handle_acknack(self.now, &acknack, &mut self.out);
        self.sent()
    }

    /// Goes to the deadline.
    fn poll(&mut self) -> Vec<String> {
        self.now = self.now.max(self.writer.deadline().unwrap());
        self.repairs += self.writer.poll(self.now, &mut self.out);
        self.sent()
    }

    fn sent(&mut self) -> Vec<String> {
        let describe = |submessage| match submessage {
            Submessage::Data(data) if data.reader == READER.entity => {
                format!("DATA {}", data.sequence)
            }
            Submessage::Heartbeat(beat) if beat.liveliness && beat.is_final => {
                format!("ALIVE {} to {}", beat.first, beat.last)
            }
            Submessage::Heartbeat(beat) => format!("HEARTBEAT {} to {}", beat.first, beat.last),
            Submessage::Gap(gap) => format!("GAP {} to {}", gap.start, gap.list.base().get() - 1),
            other => panic!("{other:?}"),
        };
        let sent = self.out.submessages().into_iter().map(describe).collect();
        self.out.sent.clear();
        sent
    }
}

#[test]
fn heartbeats_state_an_empty_range_until_the_reader_has_answered_one() {
    let mut script = Script::new(64, 65_536);
    script.write(5);
    script.add(READER);
    script.write(3);
    assert_eq!(script.poll(), ["HEARTBEAT 6 to 5"]);
    // Pre-emptive, in the manner of Cyclone DDS and then of Fast DDS.
    assert_eq!(script.acknack_with_count(1, &[], 0), ["HEARTBEAT 6 to 5"]);
    assert_eq!(script.acknack(0, &[]), ["HEARTBEAT 6 to 5"]);
    assert_eq!(script.acknack(6, &[]), ["HEARTBEAT 6 to 8"]);
}

#[test]
fn samples_from_before_the_match_draw_a_gap_and_are_no_loss() {
    let mut script = Script::new(64, 65_536);
    script.write(2);
    script.add(READER);
    script.write(1);
    assert_eq!(
        script.acknack(1, &[0, 1, 2]),
        ["GAP 1 to 2", "DATA 3", "HEARTBEAT 3 to 3"]
    );
    assert_eq!(script.repairs, Repairs { resent: 1, lost: 0 });
}

#[test]
fn overwritten_samples_draw_a_gap_and_are_counted_once() {
    let mut script = Script::synchronised(2, 65_536);
    script.write(5);
    assert_eq!(
        script.acknack(1, &[0, 2, 4]),
        ["GAP 1 to 3", "DATA 5", "HEARTBEAT 4 to 5"]
    );
    assert_eq!(script.acknack(1, &[0, 2]), ["GAP 1 to 3"]);
    assert_eq!(script.repairs, Repairs { resent: 1, lost: 2 });
}

#[test]
fn a_sample_larger_than_the_history_does_not_displace_the_others() {
    let mut script = Script::synchronised(64, 1000);
    script.write(1);
    seal(&mut script.writer, script.now, &[0; 1000]);
    script.write(1);
    assert_eq!(
        script.acknack(1, &[0, 1, 2])[..3],
        ["DATA 1", "GAP 2 to 2", "DATA 3"]
    );
}

#[test]
fn a_large_request_is_served_thirty_two_at_a_time() {
    let mut script = Script::synchronised(4096, 1 << 20);
    script.write(256);
    let mut sent = script.acknack(1, &(0..=255).collect::<Vec<_>>());
    for calls in 1..8 {
        assert_eq!(sent.len(), 32 * calls);
        sent.extend(script.poll());
    }
    assert!(
        sent.into_iter()
            .eq((1..=256).map(|sequence| format!("DATA {sequence}")))
    );
}

#[test]
fn a_full_outbox_puts_the_work_off_and_loses_none() {
    let mut script = Script::synchronised(64, 65_536);
    script.write(2);
    script.out.room = 1;
    assert_eq!(script.acknack(1, &[0, 1]), ["DATA 1"]);
    for _ in 0..3 {
        assert!(script.writer.deadline().unwrap() > script.now);
        assert!(script.poll().is_empty());
    }
    script.out.room = 9;
    assert_eq!(script.poll()[0], "DATA 2");
}

#[test]
fn a_stale_count_is_ignored_until_the_reader_may_have_started_anew() {
    let mut script = Script::synchronised(64, 65_536);
    script.write(1);
    assert_eq!(script.acknack_with_count(1, &[0], 7), ["DATA 1"]);
    assert!(script.acknack_with_count(1, &[0], 7).is_empty());
    assert!(script.acknack_with_count(1, &[0], 6).is_empty());
    script.now += ms(1000);
    assert_eq!(script.acknack_with_count(1, &[0], 1)[0], "DATA 1");
}

#[test]
fn a_repair_is_sent_twice_more_unless_the_reader_confirms_it() {
    let mut script = Script::synchronised(64, 65_536);
    script.write(9);
    assert_eq!(
        script.acknack(2, &[0, 3, 5]),
        ["DATA 2", "DATA 5", "DATA 7"]
    );
    assert!(script.acknack(5, &[]).is_empty());
    let mut unasked: Vec<_> = (0..10).flat_map(|_| script.poll()).collect();
    unasked.retain(|sent| sent.starts_with("DATA"));
    assert_eq!(unasked, ["DATA 5", "DATA 7", "DATA 5", "DATA 7"]);

    assert_eq!(script.acknack(7, &[0]), ["DATA 7"]);
    assert!(script.acknack(10, &[]).is_empty());
    assert_eq!(script.writer.deadline(), None);
}

#[test]
fn heartbeats_follow_new_data_and_slow_down_for_a_silent_reader() {
    let mut script = Script::synchronised(64, 65_536);
    assert_eq!(script.writer.deadline(), None);
    script.now = at_ms(1000);
    script.write(1);
    assert_eq!(script.writer.deadline(), Some(at_ms(1001)));
    let mut intervals = Vec::new();
    for _ in 0..40 {
        assert_eq!(script.poll(), ["HEARTBEAT 1 to 1"]);
        intervals.push(script.writer.deadline().unwrap().since(script.now));
    }
    assert!(intervals.is_sorted());
    assert_eq!((intervals[0], intervals[39]), (PERIOD, ms(2000)));
    script.write(64);
    assert_eq!(script.writer.deadline(), Some(script.now + ms(2000)));
}

#[test]
fn a_quarter_of_the_history_brings_the_heartbeat_forward() {
    let mut script = Script::synchronised(64, 65_536);
    script.write(15);
    assert_eq!(script.writer.deadline(), Some(script.now + PERIOD));
    script.write(1);
    assert_eq!(script.writer.deadline(), Some(script.now));
}

#[test]
fn a_second_reader_of_one_participant_does_not_rob_the_first() {
    let mut script = Script::synchronised(64, 65_536);
    script.write(5);
    script.acknack(3, &[]);
    script.add(Guid {
        entity: EntityId::reader(2, true),
        ..READER
    });
    script.add(Guid {
        prefix: GuidPrefix([3; 12]),
        ..READER
    });
    assert_eq!(script.poll(), ["HEARTBEAT 3 to 2", "HEARTBEAT 6 to 5"]);
}

#[test]
fn a_matched_reader_can_move_and_keeps_its_place() {
    let mut script = Script::synchronised(64, 65_536);
    script.write(2);
    script
        .writer
        .add_reader(script.now, READER, Reliability::Reliable, 77);
    script.writer.poll(at_ms(1000), &mut script.out);
    assert_eq!(script.out.sent[0].0, 77);
    assert_eq!(script.sent(), ["HEARTBEAT 1 to 2"]);
}

#[test]
fn asserting_liveliness_makes_no_reader_skip_a_sample_and_counts_always_rise() {
    let mut script = Script::new(64, 65_536);
    script.write(2);
    script.writer.assert_liveliness(TO_READER, &mut script.out);
    script.add(READER);
    script.write(2);
    script.writer.assert_liveliness(TO_READER, &mut script.out);
    script.writer.remove_reader(READER);
    assert_eq!(script.writer.deadline(), None);
    script.writer.assert_liveliness(TO_READER, &mut script.out);
    let count = |submessage: &Submessage<'_>| match submessage {
        Submessage::Heartbeat(heartbeat) => heartbeat.count,
        other => panic!("{other:?}"),
    };
    assert!(
        script
            .out
            .submessages()
            .iter()
            .map(count)
            .is_sorted_by(|a, b| a < b)
    );
    assert_eq!(
        script.sent(),
        ["ALIVE 3 to 2", "ALIVE 3 to 2", "ALIVE 5 to 4"]
    );
}
