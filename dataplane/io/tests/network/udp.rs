//! `opc.udp` and RTPS traffic, to and from the far side and this host.

use std::net::{Ipv4Addr, SocketAddrV4};

use taktgate_io::{Backend, Destination, FlowId, Listen, Network};

use crate::rig::*;

on_each_backend!(
    each_kind_of_flow_is_heard,
    each_kind_of_destination_is_reached,
    marks_reach_the_far_side,
    a_group_is_joined_unless_only_sent_to,
    a_gateway_is_the_next_hop,
    an_absent_peer_settles_when_it_comes,
    local_peers_hear_and_are_heard,
    large_datagrams_cross_whole,
    fragmented_unicast_crosses_whole,
    jumbo_frames_cross_whole,
    foreign_traffic_reaches_the_kernel,
    a_flow_with_no_interface_hears_and_marks,
);

const BROADCAST: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(10, 0, 0, 255), 4841);
const EVERYONE: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::BROADCAST, 4841);
const UNICAST: Listen = Listen::Unicast { port: 4840 };

fn at(address: Ipv4Addr, port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(address, port)
}

fn each_kind_of_flow_is_heard(backend: Backend) {
    let rig = Rig::new();
    let other = at(Ipv4Addr::new(239, 0, 0, 2), 4840);
    let flows = [
        UNICAST,
        Listen::Multicast(GROUP),
        Listen::Multicast(other),
        Listen::Broadcast(BROADCAST),
        Listen::Broadcast(EVERYONE),
    ];
    let (network, mut pipeline) = open(backend, &flows);
    assert_eq!(network.report(Some(0)).backend, backend);
    let peer = rig.far_socket(0);
    for (flow, to) in (0..).zip([at(NEAR, 4840), GROUP, other, BROADCAST, EVERYONE]) {
        for len in [0, 1, 1472] {
            peer.send_to(&pattern(len), to).unwrap();
            assert_eq!(pipeline.next(), (flow, pattern(len)));
        }
    }
    pipeline.assert_quiet();
    let way = if backend == Backend::AfXdp {
        "received_fast"
    } else {
        "received_kernel"
    };
    assert_eq!(counter(&network, way), 15);
}

fn each_kind_of_destination_is_reached(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(
        backend,
        &[
            UNICAST,
            Listen::Multicast(GROUP),
            Listen::Broadcast(BROADCAST),
        ],
    );
    let (peer, broadcast_peer) = (joined(rig.far_socket(4840)), rig.far_socket(4841));
    for (to, peer) in [
        (at(FAR, 4840), &peer),
        (GROUP, &peer),
        (BROADCAST, &broadcast_peer),
        (EVERYONE, &broadcast_peer),
    ] {
        let path = path(&network, to, PLAIN);
        assert_eq!(
            path.describe(),
            if backend == Backend::AfXdp {
                "af_xdp"
            } else {
                "udp socket"
            }
        );
        assert_eq!(path.max_payload(), 1472);
        for len in [1, 1472] {
            pipeline.send(&path, &pattern(len));
            assert_eq!(
                uninterrupted(|| peer.peek_from(&mut [])).1,
                at(NEAR, 4840).into()
            );
            assert_eq!(read(peer), pattern(len));
        }
    }
    pipeline.assert_quiet();
    assert_eq!(
        counter(
            &network,
            if backend == Backend::AfXdp {
                "sent_fast"
            } else {
                "sent_kernel"
            }
        ),
        8
    );

    // The sending sockets share the flow's port, and must take nothing from it.
    peer_socket(0).send_to(b"still", at(NEAR, 4840)).unwrap();
    assert_eq!(pipeline.next(), (0, b"still".to_vec()));
}

fn marks_reach_the_far_side(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &[Listen::Multicast(GROUP)]);
    let (tap, peer) = (rig.far_tap(), joined(rig.far_socket(4840)));
    let dscp_only = taktgate_io::Marking {
        pcp: None,
        ..MARKED
    };
    for to in [GROUP, at(FAR, 4840)] {
        for (marking, tag, dscp) in [
            (MARKED, Some((6, 0)), 46),
            (dscp_only, None, 46),
            (PLAIN, None, 0),
        ] {
            let path = path(&network, to, marking);
            assert_eq!(path.marks_pcp(), tag.is_some());
            let payload = [b"marked".as_slice(), &pattern(1466)].concat();
            pipeline.send(&path, &payload);
            let seen = tap.find(b"marked");
            assert_eq!((seen.tag, seen.bytes[15] >> 2), (tag, dscp));
            assert_eq!(read(&peer), payload);
        }
    }
}

fn a_group_is_joined_unless_only_sent_to(backend: Backend) {
    let rig = Rig::new();
    let tap = rig.far_tap();
    let silent = at(Ipv4Addr::new(239, 0, 0, 9), 4849);
    let mut spec = spec(
        "near",
        Some(backend),
        &[Listen::Multicast(silent), Listen::Multicast(GROUP)],
    );
    spec.flows[0].receive = false;
    let (network, mut pipeline) = start(&spec);
    let report = tap.find(&GROUP.ip().octets()).bytes;
    assert_eq!(i32::from(report[23]), libc::IPPROTO_IGMP);
    assert!(!report.windows(4).any(|bytes| bytes == silent.ip().octets()));
    assert_ne!(network.port(FlowId(0)), silent.port());
    rig.far_socket(0).send_to(b"unwanted", silent).unwrap();
    pipeline.assert_quiet();
}

fn a_gateway_is_the_next_hop(backend: Backend) {
    let rig = Rig::new();
    ip(&rig.far, "address add 10.9.0.1/32 dev lo");
    ip(&rig.near, "route add 10.9.0.0/16 via 10.0.0.2 mtu 1400");
    let (network, mut pipeline) = open(backend, &[UNICAST]);
    let peer = rig.far_socket(4840);
    let path = path(&network, at(Ipv4Addr::new(10, 9, 0, 1), 4840), MARKED);
    assert_eq!(path.max_payload(), 1372);
    pipeline.send(&path, b"beyond");
    assert_eq!(read(&peer), b"beyond");
    assert!(
        !std::fs::read_to_string("/proc/thread-self/net/arp")
            .unwrap()
            .contains("10.9.0.1")
    );
}

fn an_absent_peer_settles_when_it_comes(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &[UNICAST]);
    let (absent, peer) = (at(Ipv4Addr::new(10, 0, 0, 3), 4840), rig.far_socket(4840));
    let early = network
        .path(0, FlowId(0), Destination::Udp(absent), MARKED)
        .unwrap();
    assert_eq!(
        (early.is_settled(), early.marks_pcp(), early.describe()),
        (false, false, "udp socket")
    );

    // A frame opened for the old path may be sent on the new one.
    let frame = pipeline.sender.open(&early).unwrap();
    pipeline.sender.payload(&frame)[..4].copy_from_slice(b"late");
    ip(&rig.far, "address add 10.0.0.3/24 dev far");
    let settled = path(&network, absent, MARKED);
    assert_eq!(settled, path(&network, absent, MARKED));
    pipeline.sender.send(frame, &settled, 4);
    pipeline.sender.flush();
    assert_eq!(read(&peer), b"late");
}

fn local_peers_hear_and_are_heard(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(
        backend,
        &[Listen::Multicast(GROUP), Listen::Unicast { port: 7411 }],
    );
    let (far, tap) = (rig.far_socket(0), rig.far_tap());
    assert!(!network.is_shared(FlowId(0)));
    let local = joined(peer_socket(4840));
    assert!(network.refresh() && network.is_shared(FlowId(0)) && !network.refresh());

    for sender in [&far, &local] {
        sender.send_to(b"to all", GROUP).unwrap();
        assert_eq!(pipeline.next(), (0, b"to all".to_vec()));
        assert_eq!(read(&local), b"to all");
    }
    for (marking, tag) in [
        (PLAIN, None),
        (MARKED, Some((6, 0))),
        (MARKED, Some((6, 0))),
        (PLAIN, None),
    ] {
        pipeline.send(&path(&network, GROUP, marking), b"from us");
        assert_eq!(read(&local), b"from us");
        assert_eq!(tap.find(b"from us").tag, tag);
    }
    pipeline.assert_quiet();

    for address in [NEAR, Ipv4Addr::LOCALHOST] {
        local.send_to(b"question", at(address, 7411)).unwrap();
        assert_eq!(pipeline.next(), (1, b"question".to_vec()));
        let path = path(&network, at(address, 4840), MARKED);
        assert!(path.is_local());
        pipeline.send(&path, b"answer");
        assert_eq!(read(&local), b"answer");
    }

    drop(local);
    eventually(|| network.refresh().then_some(()));
    far.send_to(b"ours again", GROUP).unwrap();
    assert_eq!(pipeline.next(), (0, b"ours again".to_vec()));
    assert_eq!(
        counter(&network, "received_fast"),
        u64::from(backend == Backend::AfXdp)
    );
}

fn cross(rig: &Rig, network: &Network, pipeline: &mut Pipeline, lengths: &[usize]) {
    let peer = joined(rig.far_socket(4840));
    peer.set_multicast_loop_v4(false).unwrap();
    let path = path(network, GROUP, MARKED);
    for &len in lengths {
        peer.send_to(&pattern(len), GROUP).unwrap();
        assert_eq!(pipeline.next(), (0, pattern(len)));
        pipeline.queue(&path, b"first");
        assert!(pipeline.sender.send_large(&path, &pattern(len)));
        assert_eq!(
            (read(&peer), read(&peer)),
            (b"first".to_vec(), pattern(len))
        );
    }
}

fn large_datagrams_cross_whole(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &[Listen::Multicast(GROUP)]);
    cross(&rig, &network, &mut pipeline, &[1472, 1473, 9000, 65_507]);
    assert!(
        !pipeline
            .sender
            .send_large(&path(&network, GROUP, PLAIN), &pattern(65_508))
    );
    assert_eq!(counter(&network, "dropped_oversized"), 1);
}

fn fragmented_unicast_crosses_whole(backend: Backend) {
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &[UNICAST]);
    let peer = rig.far_socket(4840);
    for marking in [PLAIN, MARKED] {
        let path = path(&network, at(FAR, 4840), marking);
        for payload in [1473, 12_055, 65_507].map(pattern) {
            peer.send_to(&payload, at(NEAR, 4840)).unwrap();
            assert_eq!(pipeline.next().1, payload);
            assert!(pipeline.sender.send_large(&path, &payload));
            assert_eq!(read(&peer), payload);
        }
    }
}

fn jumbo_frames_cross_whole(backend: Backend) {
    let rig = Rig::with(1, 9000);
    let (network, mut pipeline) = open(backend, &[Listen::Multicast(GROUP)]);
    assert_ne!(network.report(Some(0)).mode, "generic");
    cross(
        &rig,
        &network,
        &mut pipeline,
        &[100, 1750, 1751, 1984, 1985, 8972, 8973],
    );
    assert_eq!(
        counter(&network, "received_fast"),
        if backend == Backend::AfXdp { 2 } else { 0 }
    );
    let tap = rig.far_tap();
    assert!(
        pipeline
            .sender
            .send_large(&path(&network, GROUP, MARKED), &[b'j'; 8972])
    );
    assert_eq!(tap.find(b"jjjj").tag, Some((6, 0)));
}

fn foreign_traffic_reaches_the_kernel(backend: Backend) {
    let rig = Rig::new();
    let (_network, mut pipeline) = open(backend, &[UNICAST]);
    let (local, far) = (peer_socket(5000), rig.far_socket(0));
    far.send_to(b"not for the gateway", at(NEAR, 5000)).unwrap();
    assert_eq!(read(&local), b"not for the gateway");
    let listener = std::net::TcpListener::bind(at(NEAR, 4840)).unwrap();
    let connect =
        || std::net::TcpStream::connect_timeout(&listener.local_addr().unwrap(), PATIENCE);
    rig.far.run(connect).unwrap().unwrap();
    pipeline.assert_quiet();
}

fn a_flow_with_no_interface_hears_and_marks(backend: Backend) {
    let rig = Rig::new();
    let mut spec = spec("near", Some(backend), &[UNICAST, Listen::Multicast(GROUP)]);
    spec.flows[0].interface = None;
    spec.default_io = Some(Backend::IoUring);
    let (network, mut pipeline) = start(&spec);
    let (far, tap) = (rig.far_socket(4841), rig.far_tap());
    for (peer, to, flow) in [
        (&far, at(NEAR, 4840), 0),
        (&far, GROUP, 1),
        (&peer_socket(0), at(Ipv4Addr::LOCALHOST, 4840), 0),
    ] {
        // Sent late, so that each source in turn has to end a sleep.
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(std::time::Duration::from_millis(10));
                peer.send_to(b"in", to).unwrap();
            });
            assert_eq!(pipeline.next(), (flow, b"in".to_vec()));
        });
    }
    pipeline.send(&path(&network, at(FAR, 4841), MARKED), b"outward");
    assert_eq!(tap.find(b"outward").tag, Some((6, 0)));
    assert_eq!(read(&far), b"outward");
    assert!(network.counters(None).contains(&("received_kernel", 2)));
}
