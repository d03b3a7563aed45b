//! `opc.udp` over IPv6, to and from the far side and this host.

use std::net::{Ipv6Addr, SocketAddrV4, SocketAddrV6};

use taktgate_io::{Backend, Destination, FlowId, Listen, Marking};

use crate::rig::*;

on_each_backend!(
    each_kind_of_flow_is_heard,
    each_kind_of_destination_is_reached,
    marks_and_hop_limits_reach_the_far_side,
    a_group_is_joined_by_mld,
    a_router_is_the_next_hop,
    local_peers_hear_and_are_heard,
    an_interface_local_group_stays_off_the_wire,
    fragmented_datagrams_cross_whole,
    jumbo_frames_cross_whole,
    extension_headers_go_through_the_kernel,
    both_versions_share_a_port,
    a_flow_with_no_interface_hears_and_sends,
    impossible_destinations_are_refused,
);

const UNICAST: Listen = Listen::Unicast6 { port: 4840 };
const SITE_GROUP: SocketAddrV6 = at6(Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 1, 2), 4840);

/// The namespaces number their interfaces alike.
fn on_link(address: Ipv6Addr) -> SocketAddrV6 {
    SocketAddrV6::new(address, 4840, 0, link_index())
}

fn each_kind_of_flow_is_heard(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let flows = [
        UNICAST,
        Listen::Multicast6(GROUP6),
        Listen::Multicast6(SITE_GROUP),
    ];
    let (network, mut pipeline) = open(backend, &flows);
    let peer = rig.far_socket6(0);
    for (flow, to) in [
        (0, at6(NEAR6, 4840)),
        (0, on_link(NEAR_LINK)),
        (1, GROUP6),
        (2, SITE_GROUP),
    ] {
        for len in [0, 1, 1452] {
            peer.send_to(&pattern(len), to).unwrap();
            assert_eq!(pipeline.next(), (flow, pattern(len)));
        }
    }
    let other = peer_socket6(5000);
    peer.send_to(b"not for the gateway", at6(NEAR6, 5000))
        .unwrap();
    assert_eq!(read(&other), b"not for the gateway");
    pipeline.assert_quiet();
    assert_eq!(counter(&network, &way(backend, "received")), 12);
}

fn each_kind_of_destination_is_reached(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let (network, mut pipeline) = open(backend, &[UNICAST, Listen::Multicast6(GROUP6)]);
    let peer = joined6(joined6(rig.far_socket6(4840), GROUP6), SITE_GROUP);
    for (to, from) in [
        (at6(FAR6, 4840), at6(NEAR6, 4840)),
        (at6(FAR_LINK, 4840), on_link(NEAR_LINK)),
        (GROUP6, on_link(NEAR_LINK)),
        (SITE_GROUP, at6(NEAR6, 4840)),
    ] {
        let path = path(&network, to, PLAIN);
        assert_eq!(path.max_payload(), 1452);
        for len in [1, 1452] {
            pipeline.send(&path, &pattern(len));
            assert_eq!(uninterrupted(|| peer.peek_from(&mut [])).1, from.into());
            assert_eq!(read(&peer), pattern(len));
        }
    }
    pipeline.assert_quiet();
    assert_eq!(counter(&network, &way(backend, "sent")), 8);

    // The sending sockets share the flow's port, and must take nothing from it.
    peer_socket6(0).send_to(b"still", at6(NEAR6, 4840)).unwrap();
    assert_eq!(pipeline.next(), (0, b"still".to_vec()));
}

fn marks_and_hop_limits_reach_the_far_side(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let (network, mut pipeline) = open(backend, &[Listen::Multicast6(GROUP6)]);
    let (tap, peer) = (rig.far_tap(), joined6(rig.far_socket6(4840), GROUP6));
    let dscp_only = Marking {
        pcp: None,
        ..MARKED
    };
    for (to, mac, hops) in [
        (GROUP6, [0x33, 0x33, 0, 0, 0x48, 0x40], 1),
        (at6(FAR6, 4840), [2, 0, 10, 0, 0, 2], 64),
    ] {
        for (marking, tag, dscp) in [
            (MARKED, Some((6, 0)), 46),
            (dscp_only, None, 46),
            (PLAIN, None, 0),
        ] {
            let path = path(&network, to, marking);
            assert_eq!(path.marks_pcp(), tag.is_some());
            let payload = [b"marked".as_slice(), &pattern(1446)].concat();
            pipeline.send(&path, &payload);
            let seen = tap.find(b"marked");
            let class = u16::from_be_bytes([seen.bytes[14], seen.bytes[15]]) >> 4 & 0xff;
            assert_eq!((seen.tag, class, seen.bytes[21]), (tag, dscp << 2, hops));
            assert_eq!(seen.bytes[..6], mac);
            assert_eq!(read(&peer), payload);
        }
    }

    // A tag that gives only a priority hides nothing from a receiver.
    let (far, mut far_pipeline) = {
        rig.far.enter().unwrap();
        start(&spec("far", Some(backend), &[Listen::Unicast6 { port: 0 }]))
    };
    far_pipeline.send(&path(&far, GROUP6, MARKED), b"tagged");
    assert_eq!(pipeline.next(), (0, b"tagged".to_vec()));
    assert_eq!(counter(&network, &way(backend, "received")), 1);
}

fn a_group_is_joined_by_mld(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let tap = rig.far_tap();
    let _gateway = open(backend, &[Listen::Multicast6(SITE_GROUP)]);
    let report = tap.find(&SITE_GROUP.ip().octets()).bytes;
    // ICMPv6 after a hop-by-hop header, of the type of an MLDv2 report.
    assert_eq!((report[20], report[54], report[62]), (0, 58, 143));
}

fn a_router_is_the_next_hop(backend: Backend) {
    let rig = Rig::ipv6(1500);
    ip(&rig.far, "address add fd09::1/128 dev lo");
    ip(
        &rig.near,
        "route add fd09::/64 via fe80::a00:2 dev near mtu 1400",
    );
    let (network, mut pipeline) = open(backend, &[UNICAST]);
    let peer = rig.far_socket6(4840);
    let path = path(&network, at6("fd09::1".parse().unwrap(), 4840), MARKED);
    assert_eq!((path.max_payload(), path.marks_pcp()), (1352, true));
    pipeline.send(&path, b"beyond");
    assert_eq!(read(&peer), b"beyond");

    for absent in ["fd00::3", "fd08::1"] {
        let to = Destination::Udp6(at6(absent.parse().unwrap(), 4840));
        assert!(!network.path(0, FlowId(0), to, MARKED).unwrap().is_settled());
    }
}

fn local_peers_hear_and_are_heard(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let flows = [Listen::Multicast6(GROUP6), Listen::Unicast6 { port: 4841 }];
    let (network, mut pipeline) = open(backend, &flows);
    let (far, tap) = (rig.far_socket6(0), rig.far_tap());
    assert!(!network.is_shared(FlowId(0)));
    let local = joined6(peer_socket6(4840), GROUP6);
    assert!(network.refresh() && network.is_shared(FlowId(0)) && !network.refresh());

    for sender in [&far, &local] {
        sender.send_to(b"to all", GROUP6).unwrap();
        assert_eq!(pipeline.next(), (0, b"to all".to_vec()));
        assert_eq!(read(&local), b"to all");
    }
    for (marking, tag) in [
        (MARKED, Some((6, 0))),
        (MARKED, Some((6, 0))),
        (PLAIN, None),
    ] {
        pipeline.send(&path(&network, GROUP6, marking), b"from us");
        assert_eq!(read(&local), b"from us");
        assert_eq!(tap.find(b"from us").tag, tag);
    }
    pipeline.assert_quiet();

    for mut address in [
        at6(NEAR6, 0),
        on_link(NEAR_LINK),
        at6(Ipv6Addr::LOCALHOST, 0),
    ] {
        address.set_port(4841);
        local.send_to(b"question", address).unwrap();
        assert_eq!(pipeline.next(), (1, b"question".to_vec()));
        let to_ourselves = path(&network, address, PLAIN);
        pipeline.send(&to_ourselves, b"unheard");
        address.set_port(4840);
        let path = path(&network, address, MARKED);
        assert!(path.is_local());
        pipeline.send(&path, b"answer");
        assert_eq!(read(&local), b"answer");
        pipeline.assert_quiet();
    }

    drop(local);
    eventually(|| network.refresh().then_some(()));
    far.send_to(b"ours again", GROUP6).unwrap();
    assert_eq!(pipeline.next(), (0, b"ours again".to_vec()));
    assert_eq!(
        counter(&network, "received_fast"),
        u64::from(backend == Backend::AfXdp)
    );
}

fn an_interface_local_group_stays_off_the_wire(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let group = at6("ff11::7".parse().unwrap(), 4840);
    let (network, mut pipeline) = open(backend, &[Listen::Multicast6(group)]);
    let (tap, local) = (rig.far_tap(), joined6(peer_socket6(4840), group));
    network.refresh();
    pipeline.send(&path(&network, group, MARKED), b"for this host");
    assert_eq!(read(&local), b"for this host");
    pipeline.send(&path(&network, GROUP6, MARKED), b"for the wire");
    assert!(tap.find(b"for th").bytes.ends_with(b"wire"));
}

fn cross(backend: Backend, mtu: u32, lengths: &[usize]) -> u64 {
    let rig = Rig::ipv6(mtu);
    let (network, mut pipeline) = open(backend, &[UNICAST, Listen::Multicast6(GROUP6)]);
    let peer = joined6(rig.far_socket6(4840), GROUP6);
    peer.set_multicast_loop_v6(false).unwrap();
    for (flow, inward, outward) in [(0, at6(NEAR6, 4840), at6(FAR6, 4840)), (1, GROUP6, GROUP6)] {
        for marking in [PLAIN, MARKED] {
            let path = path(&network, outward, marking);
            for &len in lengths {
                peer.send_to(&pattern(len), inward).unwrap();
                assert_eq!(pipeline.next(), (flow, pattern(len)));
                assert!(pipeline.sender.send_large(&path, &pattern(len)));
                assert_eq!(read(&peer), pattern(len));
            }
            assert!(!pipeline.sender.send_large(&path, &pattern(65_528)));
        }
    }
    pipeline.assert_quiet();
    counter(&network, "received_fast")
}

fn fragmented_datagrams_cross_whole(backend: Backend) {
    let fast = cross(backend, 1500, &[1452, 1453, 12_055, 65_527]);
    assert_eq!(fast, if backend == Backend::AfXdp { 4 } else { 0 });
}

fn jumbo_frames_cross_whole(backend: Backend) {
    let fast = cross(backend, 9000, &[1730, 1731, 1982, 1983, 8952, 8953]);
    assert_eq!(fast, if backend == Backend::AfXdp { 4 } else { 0 });
}

fn extension_headers_go_through_the_kernel(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let (network, mut pipeline) = open(backend, &[UNICAST]);
    let plain = taktgate_io::udp_frame(at6(FAR6, 1).into(), at6(NEAR6, 4840).into(), b"optional");
    // A destination options header with nothing but padding.
    let mut frame = [&plain[..54], &[17, 0, 1, 4, 0, 0, 0, 0], &plain[54..]].concat();
    frame[..6].copy_from_slice(&[2, 0, 10, 0, 0, 1]);
    (frame[19], frame[20]) = (frame[19] + 8, 60);
    rig.far_tap().send(&frame);
    assert_eq!(pipeline.next(), (0, b"optional".to_vec()));
    assert_eq!(counter(&network, "received_kernel"), 1);
}

fn both_versions_share_a_port(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let (_network, mut pipeline) = open(backend, &[UNICAST, Listen::Unicast { port: 4840 }]);
    rig.far_socket6(0)
        .send_to(b"six", at6(NEAR6, 4840))
        .unwrap();
    assert_eq!(pipeline.next(), (0, b"six".to_vec()));
    rig.far_socket(0).send_to(b"four", (NEAR, 4840)).unwrap();
    assert_eq!(pipeline.next(), (1, b"four".to_vec()));
}

fn a_flow_with_no_interface_hears_and_sends(backend: Backend) {
    let rig = Rig::ipv6(1500);
    let mut spec = spec("near", Some(backend), &[UNICAST]);
    spec.flows[0].interface = None;
    let (network, mut pipeline) = start(&spec);
    let peer = rig.far_socket6(4840);
    peer.send_to(b"in", at6(NEAR6, 4840)).unwrap();
    assert_eq!(pipeline.next(), (0, b"in".to_vec()));
    for to in [at6(FAR6, 4840), on_link(FAR_LINK)] {
        for marking in [PLAIN, MARKED] {
            pipeline.send(&path(&network, to, marking), b"out");
            assert_eq!(read(&peer), b"out");
        }
    }
    let unscoped = Destination::Udp6(at6(FAR_LINK, 4840));
    let error = network.path(0, FlowId(0), unscoped, PLAIN).unwrap_err();
    assert!(error.to_string().contains("needs an interface"), "{error}");
}

fn impossible_destinations_are_refused(backend: Backend) {
    let _rig = Rig::ipv6(1500);
    let flows = [UNICAST, Listen::Unicast { port: 4840 }];
    let (network, _pipeline) = start(&spec("lo", Some(backend), &flows));
    for (flow, to, reason) in [
        (
            0,
            Destination::Udp(SocketAddrV4::new(FAR, 1)),
            "version of IP",
        ),
        (1, Destination::Udp6(at6(FAR6, 1)), "version of IP"),
        (
            0,
            Destination::Udp6(at6(FAR.to_ipv6_mapped(), 1)),
            "is of IPv4",
        ),
        (
            0,
            Destination::Udp6(at6(Ipv6Addr::UNSPECIFIED, 1)),
            "no destination",
        ),
        (0, Destination::Udp6(GROUP6), "no route"),
    ] {
        let error = network.path(0, FlowId(flow), to, PLAIN).unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
}
