//! Offsets, ties and steps of the clock, on a pipeline whose time the test sets.

use std::time::Duration;

use taktgate_uadp::NetworkMessageContentMask as Mask;

use super::bridge::{Bridge, group};
use super::plans::{FIELDS_AT, fields, message};
use crate::pipeline::command::Command;
use crate::plan::{Phase, Plan, WriterGroup};

const SECOND: u64 = 1_000_000_000;
const HOUR: Duration = Duration::from_secs(3600);
/// Where a message of the fixed layout has its WriterGroupId and its SequenceNumber.
const GROUP_ID_AT: usize = 5;
const SEQUENCE_AT: usize = 13;

/// A pipeline whose time base only the test sets. Its cycle is an hour long.
fn on_a_virtual_clock(change: impl FnOnce(&mut Plan)) -> Bridge {
    let mut bridge = Bridge::new(|plan| {
        let group = group(plan);
        group.content_mask = Mask::periodic_fixed();
        group.publishing_interval = HOUR;
        let writer = &mut group.messages[0].writers[0];
        writer.content_mask = taktgate_uadp::DataSetMessageContentMask::periodic_fixed();
        writer.field_content_mask = taktgate_uadp::DataSetFieldContentMask::RAW_DATA;
        change(plan);
    });
    bridge.pipeline.detach_clock();
    bridge
}

/// Steps the clock to so many seconds.
fn step_to(bridge: &mut Bridge, seconds: u64) {
    bridge.pipeline.set_time(seconds * SECOND, true);
}

/// Lets time pass until so many seconds, and gives what is sent then.
fn run_to(bridge: &mut Bridge, seconds: u64) -> Vec<Vec<u8>> {
    bridge.pipeline.set_time(seconds * SECOND, false);
    bridge.drain()
}

fn missed(bridge: &Bridge) -> u64 {
    bridge.keeper.counters[0].groups[0].missed_cycles.get()
}

#[test]
fn a_step_either_way_gives_no_burst_no_stall_and_no_missed_cycle() {
    let mut bridge = on_a_virtual_clock(|_| {});
    let hour = |count: u64| count * 3600;
    step_to(&mut bridge, hour(100) - 600);
    assert_eq!(run_to(&mut bridge, hour(100)).len(), 1);

    // The slot ten minutes on would be the second within half an interval.
    step_to(&mut bridge, hour(900) - 600);
    assert_eq!(run_to(&mut bridge, hour(900)).len(), 0);
    assert_eq!(run_to(&mut bridge, hour(901)).len(), 1);

    step_to(&mut bridge, hour(7) + 600);
    assert_eq!(run_to(&mut bridge, hour(8)).len(), 1);
    assert_eq!(missed(&bridge), 0);

    assert_eq!(run_to(&mut bridge, hour(12)).len(), 1);
    assert_eq!((missed(&bridge), bridge.allocations), (3, 0));
}

#[test]
fn a_message_holds_what_there_was_at_the_sampling_offset() {
    // In the same cycle, in the one before, and at the very instant of sending.
    for sampling in [600, 3000, 1200] {
        let mut bridge = on_a_virtual_clock(|plan| {
            group(plan).messages[0].publishing_offset = Duration::from_secs(1200);
            group(plan).timing.sampling_offset = Some(Duration::from_secs(sampling));
        });
        let (mut sent, wraps) = (Vec::new(), u64::from(sampling > 1200));
        step_to(&mut bridge, 3600 + sampling - 300);
        for (cycle, n) in [(1, 1), (2, 3)] {
            bridge.take(&message(n));
            sent.extend(run_to(&mut bridge, cycle * 3600 + sampling));
            assert_eq!(sent.len() as u64, cycle - u64::from(sampling != 1200));
            bridge.take(&message(n + 1));
            sent.extend(run_to(&mut bridge, (cycle + wraps) * 3600 + 1200));
        }
        let seen: Vec<_> = sent
            .iter()
            .map(|it| (it[SEQUENCE_AT], it[FIELDS_AT..].to_vec()))
            .collect();
        assert_eq!(seen, [(0, fields(1)), (1, fields(3))], "{sampling}");

        // A stall after sampling sends nothing old.
        if sampling != 1200 {
            assert!(run_to(&mut bridge, 3 * 3600 + sampling).is_empty());
            assert!(run_to(&mut bridge, (4 + wraps) * 3600 + 1200).is_empty());
            assert_eq!(missed(&bridge), 2);
        }
        assert_eq!(bridge.allocations, 0);
    }
}

#[test]
fn groups_of_many_intervals_share_a_pipeline_and_ties_go_by_priority() {
    // Each has its id, its interval in hours, its Priority and its PCP.
    let groups = [(1, 1, 0, 0), (2, 2, 0, 7), (3, 3, 200, 0), (4, 6, 9, 3)];
    let mut bridge = on_a_virtual_clock(|plan| {
        let pattern = plan.writer_groups.remove(0);
        for (id, hours, priority, pcp) in groups {
            let mut group = WriterGroup {
                writer_group_id: id,
                publishing_interval: HOUR * hours,
                ..pattern.clone()
            };
            (group.timing.priority, group.marking.pcp) = (priority, Some(pcp));
            plan.writer_groups.push(group);
        }
    });
    step_to(&mut bridge, 6 * 3600 + 600);
    let ids = |sent: Vec<Vec<u8>>| sent.iter().map(|it| it[GROUP_ID_AT]).collect::<Vec<_>>();
    let hours: Vec<_> = (7..=12)
        .map(|hour| ids(run_to(&mut bridge, hour * 3600)))
        .collect();
    assert_eq!(
        hours,
        [&[1][..], &[2, 1], &[3, 1], &[2, 1], &[1], &[3, 4, 2, 1]]
    );
}

#[test]
fn a_group_that_waits_for_the_clock_starts_with_no_missed_cycle() {
    let mut bridge = on_a_virtual_clock(|plan| group(plan).timing.wait_for_sync = true);
    step_to(&mut bridge, 3000);
    assert!(run_to(&mut bridge, 3600).is_empty() && run_to(&mut bridge, 10_000).is_empty());
    bridge.pipeline.command(Command::Synchronised);
    assert_eq!((run_to(&mut bridge, 10_800).len(), missed(&bridge)), (1, 0));
}

#[test]
fn a_message_after_the_receive_offset_is_counted_and_still_forwarded() {
    let mut bridge = on_a_virtual_clock(|plan| {
        plan.readers[0].timing.deadline = Some(Phase {
            interval: HOUR,
            offset: Duration::from_secs(1000),
        });
    });
    for (n, seconds, late) in [(1, 3700, 0), (2, 4700, 1), (3, 7100, 2), (4, 7300, 2)] {
        run_to(&mut bridge, seconds);
        bridge.take(&message(n));
        let reader = bridge.reader(0);
        assert_eq!(
            (reader.forwarded.get(), reader.late.get()),
            (n.into(), late)
        );
    }
}
