//! What only AF_XDP has: queues, checks in user space, and the bare surface.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4};

use taktgate_io::xdp::{Filter, Headers, Link};
use taktgate_io::{Backend, Destination, FlowId, Listen, MacAddress, Network};

use crate::rig::*;

fn headers(from: Ipv4Addr, to: SocketAddrV4) -> Headers {
    let link = Link {
        source: MacAddress([2; 6]),
        destination: MacAddress::BROADCAST,
        tag: None,
    };
    Headers::udp(link, SocketAddrV4::new(from, 1), to, 0)
}

fn start_many(queues: u32, pipelines: usize) -> (Rig, Network, Vec<Pipeline>) {
    let rig = Rig::with(queues, 1500);
    let mut spec = spec("near", None, &[Listen::Multicast(GROUP)]);
    spec.pipelines = pipelines;
    let (network, pipelines) = Network::open(&spec).unwrap();
    (
        rig,
        network,
        pipelines.into_iter().map(Pipeline::start).collect(),
    )
}

#[test]
#[ignore = "needs root"]
fn two_pipelines_serve_every_queue() {
    let (rig, network, mut pipelines) = start_many(4, 2);
    assert_eq!(network.report(Some(0)).queues, 4);
    // A frame arrives on the queue that it left by.
    let far = rig.far.run(|| {
        let filter = Filter::attach("far", &[]).unwrap();
        (0..4)
            .map(|queue| filter.open(queue).unwrap().1)
            .collect::<Vec<_>>()
    });
    let headers = headers(FAR, GROUP);
    for (queue, mut tx) in (0..).zip(far.unwrap()) {
        assert!(tx.write(|frame| {
            frame[headers.payload_offset()] = queue;
            headers.finish(frame, 1)
        }));
        tx.kick();
        assert_eq!(pipelines[usize::from(queue % 2)].next(), (0, vec![queue]));
    }
    assert_eq!(counter(&network, "received_fast"), 4);
}

#[test]
#[ignore = "needs root"]
fn a_pipeline_with_no_queue_sends_through_the_kernel() {
    let (rig, network, pipelines) = start_many(2, 3);
    let peer = joined(rig.far_socket(4840));
    for ((index, mut pipeline), way) in (0..).zip(pipelines).zip(["af_xdp", "af_xdp", "udp socket"])
    {
        let path = network
            .path(index, FlowId(0), Destination::Udp(GROUP), PLAIN)
            .unwrap();
        assert_eq!(path.describe(), way);
        pipeline.send(&path, way.as_bytes());
        assert_eq!(read(&peer), way.as_bytes());
    }
}

#[test]
#[ignore = "needs root"]
fn damaged_frames_are_counted_by_reason() {
    let rig = Rig::new();
    let (network, mut pipeline) = open(Backend::AfXdp, &[Listen::Multicast(GROUP)]);
    let tap = rig.far_tap();
    let mut good = [7; 142];
    headers(FAR, GROUP).finish(&mut good, 100);
    for at in [100, 22, 38] {
        let mut damaged = good;
        damaged[at] ^= 0x40;
        tap.send(&damaged);
    }
    tap.send(&good[..100]);
    tap.send(&good);
    assert_eq!(pipeline.next(), (0, vec![7; 100]));
    pipeline.assert_quiet();
    let drops = [
        "dropped_bad_checksum",
        "dropped_malformed",
        "dropped_truncated",
    ];
    assert_eq!(drops.map(|name| counter(&network, name)), [2, 1, 1]);
}

#[test]
#[ignore = "needs root"]
fn the_filter_follows_the_addresses_of_the_interface() {
    let rig = Rig::new();
    let (network, mut pipeline) = open(Backend::AfXdp, &[Listen::Unicast { port: 4840 }]);
    let second = SocketAddrV4::new(Ipv4Addr::new(10, 0, 0, 7), 4840);
    let mut frame = [0; 60];
    headers(FAR, second).finish(&mut frame, 1);
    rig.far_tap().send(&frame);
    pipeline.assert_quiet();

    ip(&rig.near, "address add 10.0.0.7/24 dev near");
    assert!(network.refresh());
    rig.far_socket(0).send_to(b"second", second).unwrap();
    assert_eq!(pipeline.next(), (0, b"second".to_vec()));
    assert_eq!(counter(&network, "received_fast"), 1);
}

#[test]
#[ignore = "needs root"]
fn two_flows_on_one_group_both_hear_it() {
    let rig = Rig::new();
    let (_network, mut pipeline) = open(Backend::AfXdp, &[Listen::Multicast(GROUP); 2]);
    rig.far_socket(0).send_to(b"both", GROUP).unwrap();
    assert_eq!(
        BTreeSet::from([pipeline.next().0, pipeline.next().0]),
        BTreeSet::from([0, 1])
    );
}

#[test]
#[ignore = "needs root"]
fn the_bare_surface_forwards_whole_frames() {
    let rig = Rig::new();
    let filter = Filter::attach("near", &[Listen::Multicast(GROUP)]).unwrap();
    let (mut rx, mut tx) = filter.open(0).unwrap();
    let peer = rig.far_socket(5000);
    let back = headers(NEAR, SocketAddrV4::new(Ipv4Addr::BROADCAST, 5000));
    peer.send_to(b"bare", GROUP).unwrap();
    rx.wait(PATIENCE);
    let forwarded = rx.receive(8, |frame| {
        assert!(tx.write(|out| {
            out[..frame.len()].copy_from_slice(frame);
            back.finish(out, 4)
        }));
    });
    tx.kick();
    assert_eq!((forwarded, read(&peer)), (1, b"bare".to_vec()));
    assert_eq!(
        (tx.take_lost(), rx.overflows(), rx.is_zero_copy()),
        (0, 0, false)
    );
}
