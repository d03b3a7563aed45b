//! `opc.eth` traffic.

use taktgate_io::{Backend, Destination, FlowId, Listen, MacAddress, Marking, Network, Path};

use crate::rig::*;
use crate::tap::Tap;

on_each_backend!(
    flows_are_told_apart_by_address_and_vlan,
    frames_are_tagged_and_padded,
    local_peers_hear_and_are_heard,
    a_local_subscriber_to_the_ethertype_hears_us,
    a_bridge_port_gets_no_mirror,
    loopback_delivers_once_and_not_to_the_sender,
);

const STATIONS: MacAddress = MacAddress([1, 0, 0x5e, 0, 0, 1]);
const NEAR_MAC: MacAddress = MacAddress([2, 0, 10, 0, 0, 1]);
const FAR_MAC: MacAddress = MacAddress([2, 0, 10, 0, 0, 2]);
const PAYLOAD: [u8; 50] = [b'e'; 50];

fn listen(mac: MacAddress, vlan: Option<u16>) -> Listen {
    Listen::Ethernet { mac, vlan }
}

fn frame(to: MacAddress, vid: Option<u16>) -> Vec<u8> {
    let tag = vid.map_or(Vec::new(), |vid| {
        [[0x81, 0], (0x6000 | vid).to_be_bytes()].concat()
    });
    [&to.0[..], &FAR_MAC.0, &tag, &[0xb6, 0x2c], &PAYLOAD].concat()
}

fn path_to(network: &Network, vlan: Option<u16>, marking: Marking) -> Path {
    network
        .path(
            0,
            FlowId(0),
            Destination::Ethernet {
                mac: STATIONS,
                vlan,
            },
            marking,
        )
        .unwrap()
}

fn flows_are_told_apart_by_address_and_vlan(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(
        backend,
        &[
            listen(STATIONS, Some(100)),
            listen(STATIONS, None),
            listen(FAR_MAC, None),
        ],
    );
    assert!(
        std::fs::read_to_string("/proc/thread-self/net/dev_mcast")
            .unwrap()
            .contains("01005e000001")
    );
    let tap = rig.far_tap();
    for (mac, vid, flow) in [
        (STATIONS, Some(100), 0),
        (STATIONS, None, 1),
        (STATIONS, Some(0), 1),
        (NEAR_MAC, None, 2),
        (NEAR_MAC, Some(0), 2),
    ] {
        tap.send(&frame(mac, vid));
        assert_eq!(pipeline.next(), (flow, PAYLOAD.to_vec()));
    }
    for (mac, vid) in [
        (STATIONS, Some(101)),
        (NEAR_MAC, Some(100)),
        (FAR_MAC, None),
        (MacAddress::BROADCAST, None),
    ] {
        tap.send(&frame(mac, vid));
    }
    pipeline.assert_quiet();
    // veth claims to strip tags, so the untagged twin of a tagged flow is left to the kernel.
    assert_eq!(
        counter(&network, "received_fast"),
        if backend == Backend::AfXdp { 3 } else { 0 }
    );
}

fn frames_are_tagged_and_padded(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(
        backend,
        &[listen(STATIONS, Some(100)), listen(STATIONS, None)],
    );
    let tap = rig.far_tap();
    for (vlan, marking, tag) in [
        (Some(100), MARKED, Some((6, 100))),
        (Some(100), PLAIN, Some((0, 100))),
        (None, MARKED, Some((6, 0))),
        (None, PLAIN, None),
    ] {
        let path = path_to(&network, vlan, marking);
        assert_eq!(
            path.describe(),
            if backend == Backend::AfXdp {
                "af_xdp"
            } else {
                "packet socket"
            }
        );
        pipeline.send(&path, b"short");
        let seen = tap.find(b"short");
        assert_eq!(seen.tag, tag);
        assert_eq!(
            seen.bytes,
            [&STATIONS.0[..], &NEAR_MAC.0, b"\xb6\x2cshort", &[0; 41]].concat()
        );
        pipeline.send(&path, &pattern(path.max_payload()));
        assert_eq!(tap.next().bytes[14..], pattern(1500));
        assert!(!pipeline.sender.send_large(&path, &pattern(1501)));
    }
    pipeline.assert_quiet();
}

fn local_peers_hear_and_are_heard(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(
        backend,
        &[listen(STATIONS, None), listen(NEAR_MAC, Some(7))],
    );
    let (subscriber, everything) = (Tap::open("near", 0xb62c), Tap::open("near", Tap::ALL));
    assert!(network.refresh() && network.is_shared(FlowId(0)));
    rig.far_tap().send(&frame(STATIONS, None));
    assert_eq!(pipeline.next(), (0, PAYLOAD.to_vec()));
    assert_eq!(subscriber.next().bytes, frame(STATIONS, None));

    for (flow, mac, vid) in [(0, STATIONS, None), (1, NEAR_MAC, Some(7))] {
        subscriber.send(&frame(mac, vid));
        assert_eq!(pipeline.next(), (flow, PAYLOAD.to_vec()));
    }
    pipeline.send(&path_to(&network, None, PLAIN), b"from us");
    assert_eq!(everything.find(b"from us").bytes[..6], STATIONS.0);
    pipeline.assert_quiet();
}

fn a_local_subscriber_to_the_ethertype_hears_us(backend: Backend) {
    let rig = Rig::new();
    let flows = [listen(STATIONS, None)];
    let (network, mut pipeline) = open(backend, &flows);
    let (_other, mut other) = open(Backend::Socket, &flows);
    let (subscriber, far) = (Tap::open("near", 0xb62c), rig.far_tap());
    assert!(network.refresh());
    for (mac, marking, is_heard) in [
        (STATIONS, PLAIN, true),
        (FAR_MAC, PLAIN, false),
        (NEAR_MAC, PLAIN, true),
        (STATIONS, MARKED, true),
    ] {
        let to = Destination::Ethernet { mac, vlan: None };
        let path = network.path(0, FlowId(0), to, marking).unwrap();
        pipeline.send(&path, &PAYLOAD);
        let on_the_wire = far.next().bytes;
        assert_eq!(on_the_wire[..6], mac.0);
        assert_eq!(path.describe().ends_with("a local copy"), is_heard);
        if is_heard {
            assert_eq!(subscriber.next().bytes, on_the_wire);
        }
        if mac == STATIONS {
            assert_eq!(other.next(), (0, PAYLOAD.to_vec()));
        }
    }
    other.assert_quiet();
    pipeline.assert_quiet();

    let path = path_to(&network, None, PLAIN);
    drop(subscriber);
    eventually(|| network.refresh().then_some(()));
    let everything = Tap::open("near", Tap::ALL);
    for payload in [b"once", b"only"] {
        pipeline.send(&path, payload);
        assert_eq!(everything.next().bytes[14..18], *payload);
    }
}

fn a_bridge_port_gets_no_mirror(backend: Backend) {
    let rig = Rig::new();
    ip(&rig.near, "link add switch type bridge");
    ip(&rig.near, "link set near master switch");
    let _subscriber = Tap::open("near", 0xb62c);
    let (network, _pipeline) = open(backend, &[listen(STATIONS, None)]);
    assert_eq!(path_to(&network, None, PLAIN).describe(), "packet socket");
}

fn loopback_delivers_once_and_not_to_the_sender(backend: Backend) {
    let _rig = Rig::new();
    let flows = [listen(STATIONS, Some(100))];
    let (network, mut one) = start(&spec("lo", Some(backend), &flows));
    let (_other, mut other) = start(&spec("lo", Some(Backend::Socket), &flows));
    one.send(&path_to(&network, Some(100), MARKED), &PAYLOAD);
    assert_eq!(other.next(), (0, PAYLOAD.to_vec()));
    other.assert_quiet();
    one.assert_quiet();
}
