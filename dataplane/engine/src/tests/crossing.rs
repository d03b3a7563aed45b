//! Routes whose far end is in the control plane, which the test stands in for.

use std::net::{Ipv4Addr, SocketAddrV4};

use super::plans::{Side, message, nonces};
use crate::crossing::{Kind, Lanes, Record, attach};
use crate::dataplane::prepare;
use crate::plan::{Backend, Plan, Source};

fn plan(domain: u16) -> Plan {
    let side = Side {
        io: Backend::Socket,
        interface: "lo",
        domain,
        dds_peers: Vec::new(),
        publishes_to: SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9),
        writes: "outward",
        reads: "inward",
    };
    side.plan()
}

#[test]
fn fields_cross_beside_dds_with_no_allocation_and_a_full_ring_costs_dds_nothing() {
    let (mut plan, tap, tag) = (plan(85), [1, 2, 3, 0], [4, 5, 6, 0]);
    plan.readers[0].tap = Some(tap);
    plan.writer_groups[0].messages[0].writers[0].from = Source::ControlPlane { tag, timeout: None };
    let (wiring, _keeper, mut blueprints) = prepare(plan, nonces()).unwrap();
    let (mut blueprint, mut lanes) = (blueprints.remove(0), Lanes::new(&wiring));
    blueprint.lane = lanes.open(&wiring, 0, &blueprint.io.waker()).unwrap();
    let (mut pipeline, counters) = blueprint.build().unwrap();
    let crossing = lanes.describe(lanes.version(0), Vec::new(), &wiring.plan);
    assert_eq!(crossing.inlets, [(tag, 0)]);
    let (flow, reader) = (wiring.connection_flows[0], &counters.readers[0]);

    let messages: Vec<_> = (0..30_000).map(message).collect();
    let flood = || messages.iter().for_each(|it| pipeline.inject(flow, it));
    assert_eq!(allocation_counter::measure(flood).count_total, 0);
    assert_eq!(reader.forwarded.get(), 30_000);
    assert!(reader.crossing_full.get() > 0);

    let descriptors = [0, 1, 2].map(|it| lanes.descriptors()[it].try_clone_to_owned().unwrap());
    let (mut exit, mut entrance, _bell) = attach(descriptors, crossing.max_record).unwrap();
    pipeline.inject(flow, &message(30_000));
    let fields = entrance.take().unwrap();
    assert_eq!((fields.kind, fields.tag), (Kind::Fields, tap));
    assert!(message(30_000).ends_with(fields.payload));
    for (record, good) in [
        (Record { tag, ..fields }, true),
        (Record::signal(Kind::Gone, tag), false),
    ] {
        assert!(exit.push(&record));
        let allocations = allocation_counter::measure(|| pipeline.turn());
        assert_eq!(allocations.count_total, 0);
        assert_eq!(counters.writers[0].good_until.get() > 0, good);
    }
}

#[test]
fn samples_cross_both_ways_with_no_allocation_and_a_full_ring_only_drops() {
    let mut plan = plan(86);
    plan.readers[0].to.as_mut().unwrap().endpoint.crosses = true;
    if let Source::Dds(from) = &mut plan.writer_groups[0].messages[0].writers[0].from {
        from.endpoint.crosses = true;
    }
    let (wiring, keeper, mut blueprints) = prepare(plan, nonces()).unwrap();
    let (mut blueprint, mut lanes) = (blueprints.remove(0), Lanes::new(&wiring));
    blueprint.lane = lanes.open(&wiring, 0, &blueprint.io.waker()).unwrap();
    let (mut pipeline, counters) = blueprint.build().unwrap();
    let routes = keeper.crossing().0.cloned().collect();
    let crossing = lanes.describe(lanes.version(0), routes, &wiring.plan);
    let [outward, inward] = [0, 1].map(|index| crossing.routes[index].tag);
    let control_plane = || {
        let descriptors = [0, 1, 2].map(|it| lanes.descriptors()[it].try_clone_to_owned().unwrap());
        attach(descriptors, crossing.max_record).unwrap()
    };
    let (flow, reader, writer) = (
        wiring.connection_flows[0],
        &counters.readers[0],
        &counters.writers[0],
    );

    // Nobody takes them, as while the control plane is down.
    let messages: Vec<_> = (0..20_000).map(message).collect();
    let flood = || messages.iter().for_each(|it| pipeline.inject(flow, it));
    assert_eq!(allocation_counter::measure(flood).count_total, 0);
    let dropped = reader.dropped.reasons()["crossing_full"];
    assert_eq!(reader.forwarded.get() + dropped, 20_000);

    let (mut exit, mut entrance, _bell) = control_plane();
    assert_eq!(entrance.take(), None);
    pipeline.inject(flow, &message(20_000));
    let sample = entrance.take().unwrap();
    assert_eq!((sample.kind, sample.tag), (Kind::Sample, outward));
    assert_eq!(sample.payload[4..8], [7, 0, 0x20, 0x4e]);

    let mut send = |record: Record<'_>| {
        assert!(exit.push(&record));
        assert_eq!(
            allocation_counter::measure(|| pipeline.turn()).count_total,
            0
        );
        writer.good_until.get() > 0
    };
    let back = |tag| Record { tag, ..sample };
    assert!(!send(back([0xff; 4])));
    for end in [Kind::Gone, Kind::Arrived] {
        assert!(send(back(inward)));
        assert!(!send(Record::signal(end, inward)));
    }
    assert_eq!(writer.accepted.get(), 2);
}
