//! The tap, whose frames are read by etherparse.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{SystemTime, UNIX_EPOCH};

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use taktgate_io::{Backend, Destination, FlowId, Listen, MacAddress, Network};

use crate::rig::*;

on_each_backend!(
    datagrams_of_every_size_have_their_true_addresses,
    ethernet_frames_are_as_on_the_wire,
    only_what_passes_while_it_is_on_is_copied,
    a_full_ring_drops_and_counts,
);

/// Whether each was sent, and its bytes.
fn drain(network: &Network) -> Vec<(bool, Vec<u8>)> {
    let mut frames = Vec::new();
    network.drain_capture(|tapped| {
        assert_eq!(tapped.interface, Some(0));
        frames.push((tapped.outbound, tapped.frame.to_vec()));
    });
    frames
}

fn datagram((outbound, frame): (bool, Vec<u8>)) -> (bool, SocketAddr, SocketAddr, Vec<u8>) {
    let packet = SlicedPacket::from_ethernet(&frame).unwrap();
    let (from, to): (IpAddr, IpAddr) = match &packet.net {
        Some(NetSlice::Ipv4(ip)) => (
            ip.header().source().into(),
            ip.header().destination().into(),
        ),
        Some(NetSlice::Ipv6(ip)) => (
            ip.header().source().into(),
            ip.header().destination().into(),
        ),
        _ => panic!("not IP: {packet:?}"),
    };
    let Some(TransportSlice::Udp(udp)) = &packet.transport else {
        panic!("not UDP: {packet:?}");
    };
    (
        outbound,
        (from, udp.source_port()).into(),
        (to, udp.destination_port()).into(),
        udp.payload().to_vec(),
    )
}

fn datagrams_of_every_size_have_their_true_addresses(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let second = Ipv4Addr::new(10, 0, 0, 7);
    ip(&rig.near, "address add 10.0.0.7/24 dev near");
    let flows = [
        Listen::Unicast { port: 4840 },
        Listen::Unicast6 { port: 4840 },
    ];
    let (network, mut pipeline) = open(backend, &flows);
    network.start_capture();
    let ends: [(_, _, IpAddr, IpAddr, IpAddr); 2] = [
        (
            0,
            rig.far_socket(5000),
            FAR.into(),
            second.into(),
            NEAR.into(),
        ),
        (
            1,
            rig.far_socket6(5000),
            FAR6.into(),
            NEAR6.into(),
            NEAR6.into(),
        ),
    ];
    for (flow, peer, far, heard_at, sent_from) in ends {
        let far = SocketAddr::new(far, 5000);
        for marking in [PLAIN, MARKED] {
            let path = path_from(&network, FlowId(flow), far, marking);
            for payload in [0, 101, 1452, 9000, 65_507].map(pattern) {
                peer.send_to(&payload, (heard_at, 4840)).unwrap();
                pipeline.next();
                assert!(pipeline.sender.send_large(&path, &payload));
                assert_eq!(read(&peer), payload);
                let tapped: Vec<_> = drain(&network).into_iter().map(datagram).collect();
                let inward = (false, far, (heard_at, 4840).into(), payload.clone());
                assert_eq!(
                    tapped,
                    [inward, (true, (sent_from, 4840).into(), far, payload)]
                );
            }
        }
    }
    assert_eq!(network.capture_dropped(), 0);
}

fn ethernet_frames_are_as_on_the_wire(backend: Backend) {
    let rig = Rig::with(1, 9000);
    let (mac, vlan) = (MacAddress([1, 0, 0x5e, 0, 0, 1]), Some(100));
    let (network, mut pipeline) = open(backend, &[Listen::Ethernet { mac, vlan }]);
    let to = Destination::Ethernet { mac, vlan };
    let (path, far) = (
        network.path(0, FlowId(0), to, MARKED).unwrap(),
        rig.far_tap(),
    );
    network.start_capture();
    for payload in [50, 5000].map(pattern) {
        let frame = |host| {
            let rest = [2, 0, 10, 0, 0, host, 0x81, 0, 0xc0, 100, 0xb6, 0x2c];
            [&mac.0[..], &rest, &payload].concat()
        };
        far.send(&frame(2));
        pipeline.next();
        assert!(pipeline.sender.send_large(&path, &payload));
        pipeline.assert_quiet();
        assert_eq!(drain(&network), [(false, frame(2)), (true, frame(1))]);
    }
}

fn only_what_passes_while_it_is_on_is_copied(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &[Listen::Multicast(GROUP)]);
    let (peer, _local) = (rig.far_socket(0), joined(peer_socket(4840)));
    network.refresh();
    let path = path(&network, GROUP, MARKED);
    let mut exchange = |payload: &[u8]| {
        peer.send_to(payload, GROUP).unwrap();
        pipeline.next();
        pipeline.send(&path, payload);
        pipeline.assert_quiet();
    };
    let now = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_nanos()
    };

    exchange(b"before");
    network.start_capture();
    exchange(b"never drained");
    network.stop_capture();
    network.start_capture();
    let start = now();
    exchange(b"during");
    network.start_capture();
    network.stop_capture();
    let during = start..=now();
    exchange(b"after");

    let mut tapped = Vec::new();
    network.drain_capture(|frame| {
        assert!(during.contains(&frame.unix_nanos.try_into().unwrap()));
        let (outbound, _, to, payload) = datagram((frame.outbound, frame.frame.to_vec()));
        tapped.push((outbound, to, payload));
    });
    assert_eq!(
        tapped,
        [false, true].map(|outbound| (outbound, GROUP.into(), b"during".to_vec()))
    );
    assert_eq!(drain(&network), []);
}

fn a_full_ring_drops_and_counts(backend: Backend) {
    const SENT: u64 = 600;
    let _rig = Rig::with(1, 9000);
    let (network, mut pipeline) = open(backend, &[Listen::Unicast { port: 4840 }]);
    let (path, payload) = (path(&network, GROUP, PLAIN), pattern(60_000));
    network.start_capture();
    // The second round wraps.
    let mut copied = 0;
    for round in 1..=2 {
        (0..SENT).for_each(|_| _ = pipeline.sender.send_large(&path, &payload));
        network.drain_capture(|tapped| {
            assert_eq!(tapped.frame[42..], payload);
            copied += 1;
        });
        assert!((500 * round..SENT * round).contains(&copied), "{copied}");
        assert_eq!(copied + network.capture_dropped(), SENT * round);
    }
}
