//! What a pipeline sets aside: readers that lack metadata, and streams that lack readers.

use taktgate_uadp::{DataSet, MessageKind, PublisherId};

use super::bridge::{Bridge, writer};
use super::plans::message;
use crate::link::Wanted;
use crate::plan::Quirks;

fn learn(bridge: &mut Bridge, major_version: u32) {
    let dataset = DataSet {
        major_version,
        ..bridge.plan.datasets[0].clone()
    };
    bridge
        .keeper
        .learn(1, Ok(dataset), Quirks::empty())
        .unwrap();
    bridge.obey();
}

#[test]
fn a_reader_asks_for_metadata_and_then_builds_on_the_key_frame_that_came_before() {
    let mut bridge = Bridge::new(|plan| {
        (plan.datasets[0].major_version, plan.readers[1].dataset) = (5, None);
        writer(plan).key_frame_count = u32::MAX;
    });
    let mut samples = (1..).step_by(7).map(message);
    let mut relay = |bridge: &mut Bridge| {
        bridge.take(&samples.next().unwrap());
        bridge.part().header.kind
    };
    assert_eq!(
        [relay(&mut bridge), relay(&mut bridge)],
        [MessageKind::KeyFrame, MessageKind::DeltaFrame]
    );
    let wanted = Wanted {
        reader: 1,
        publisher_id: Some(PublisherId::UInt16(2)),
        dataset_writer_id: Some(1),
    };
    assert_eq!(bridge.keeper.take_inbox().wanted.first(), Some(&wanted));

    learn(&mut bridge, 5);
    assert_eq!(relay(&mut bridge), MessageKind::DeltaFrame);
    assert_eq!(bridge.reader(1).forwarded.get(), 1);

    learn(&mut bridge, 6);
    relay(&mut bridge);
    assert_eq!(
        bridge.dropped(1),
        r#"{"no_metadata": 2, "version_mismatch": 1}"#
    );
    assert!(bridge.reader(1).needs_metadata.get());
    assert_eq!(bridge.allocations, 0);
}

#[test]
fn an_unmatched_stream_is_listed_with_the_id_that_differs() {
    let mut bridge = Bridge::new(|plan| plan.readers[0].writer_group_id = Some(3));
    bridge.take(&message(1));
    bridge.obey();
    let readers: Vec<_> = bridge.plan.readers.iter().rev().collect();
    let streams =
        bridge.keeper.mailroom.unmatched[0].report(&readers, taktgate_tsn::monotonic_nanos());
    let [stream] = &streams[..] else {
        panic!("{streams:?}");
    };
    assert_eq!(stream.publisher_id.as_deref(), Some("UInt16 1"));
    assert_eq!(stream.nearest_reader.as_deref(), Some("in"));
    let differences = stream
        .differences
        .iter()
        .map(|it| format!("{} {} {}", it.key, it.seen, it.expected));
    assert_eq!(differences.collect::<Vec<_>>(), ["writer_group_id 1 3"]);
}
