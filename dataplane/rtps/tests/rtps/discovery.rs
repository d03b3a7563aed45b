//! Participants of ours among themselves.

use std::net::SocketAddrV4;

use taktgate_rtps::*;

use crate::link::{Faults, ms};
use crate::network::*;

const WRITER: EntityId = EntityId::writer(1, true);
const READER: EntityId = EntityId::reader(1, true);

fn writer_and_reader(faults: Faults, configs: [ParticipantConfig; 2]) -> Network {
    let mut network = Network::new(faults, configs);
    network.add(0, endpoint(WRITER, "axis"));
    network.add(1, endpoint(READER, "axis"));
    network
}

fn settled() -> Network {
    let mut network = writer_and_reader(Faults::default(), [config(1), config(2)]);
    network.run(ms(1000));
    for node in 0..2 {
        assert_eq!(kinds(&network.events(node)), ["found", "matched"]);
    }
    network
}

#[test]
fn a_newcomer_is_matched_at_once_with_its_endpoints_own_locators() {
    let mut network = Network::new(Faults::default(), [config(1)]);
    network.add(0, endpoint(WRITER, "axis"));
    network.run(ms(30_500));
    network.join(config(2));
    let (unicast, group) = (
        address(2, 8000),
        "239.1.2.3:8001".parse::<SocketAddrV4>().unwrap(),
    );
    network.add(
        1,
        LocalEndpoint {
            unicast,
            multicast: Some(group),
            ..endpoint(READER, "axis")
        },
    );
    network.run(ms(10));

    let peer = Peer {
        prefix: config(2).prefix,
        vendor: "unknown".into(),
        name: "host 2".into(),
        metatraffic_unicast: vec![address(2, 7410)],
        default_unicast: vec![address(2, 7411)],
    };
    assert!(network.nodes[0].participant.peers().eq([peer.clone()]));
    let remote = RemoteEndpoint {
        guid: Guid {
            prefix: peer.prefix,
            entity: READER,
        },
        qos: Qos {
            representations: vec![Qos::XCDR1],
            ..Qos::new(Reliability::Reliable)
        },
        unicast: vec![unicast],
        multicast: vec![group],
    };
    assert_eq!(
        network.events(0),
        [
            Event::PeerFound(peer),
            Event::Matched {
                local: WRITER,
                remote
            }
        ]
    );
    assert_eq!(kinds(&network.events(1)), ["found", "matched"]);
}

#[test]
fn discovery_and_leases_survive_loss_duplicates_and_reordering() {
    for seed in 0..20 {
        let mut network = writer_and_reader(Faults::nasty(seed), [config(1), config(2)]);
        network.run(ms(120_000));
        for node in 0..2 {
            assert_eq!(
                kinds(&network.events(node)),
                ["found", "matched"],
                "seed {seed}"
            );
        }
    }
}

#[test]
fn one_initial_peer_is_enough_without_multicast() {
    let unicast = |host| ParticipantConfig {
        multicast: false,
        ..config(host)
    };
    let seeker = ParticipantConfig {
        initial_peers: vec![address(2, 7410)],
        ..unicast(1)
    };
    let mut network = writer_and_reader(Faults::default(), [seeker, unicast(2)]);
    network.run(LEASE * 10);
    for node in 0..2 {
        assert_eq!(kinds(&network.events(node)), ["found", "matched"]);
    }
}

#[test]
fn another_domain_and_our_own_endpoints_are_not_matched() {
    let mut network = writer_and_reader(
        Faults::default(),
        [
            config(1),
            ParticipantConfig {
                domain: 1,
                ..config(2)
            },
        ],
    );
    network.add(0, endpoint(READER, "axis"));
    network.run(ms(5000));
    assert!(!network.nodes[0].received.is_empty());
    assert_eq!((network.events(0), network.events(1)), (vec![], vec![]));
}

#[test]
fn an_endpoint_added_later_is_matched_on_both_sides() {
    let mut network = settled();
    network.add(1, endpoint(EntityId::reader(2, true), "axis"));
    network.add(1, endpoint(EntityId::writer(3, true), "axis"));
    network.add(1, endpoint(EntityId::reader(4, true), "other"));
    assert_eq!(kinds(&network.events(1)), ["matched"]);
    network.run(ms(10));
    assert_eq!(kinds(&network.events(0)), ["matched"]);
}

#[test]
fn a_goodbye_unmatches_at_once() {
    let mut network = settled();
    network.nodes[1].participant.leave(network.now);
    network.run(ms(1));
    assert_eq!(kinds(&network.events(0)), ["unmatched", "lost"]);
    network.run(LEASE * 2);
    assert_eq!(kinds(&network.events(1)), ["unmatched", "lost"]);
    assert_eq!(
        (network.events(0), network.nodes[1].participant.deadline()),
        (vec![], None)
    );
}

#[test]
fn a_lease_that_ran_out_on_one_side_only_is_recovered_from() {
    let mut network = settled();
    network.nodes[0].deaf = true;
    network.run(LEASE / 2);
    assert_eq!(network.events(0), []);
    network.run(LEASE);
    assert_eq!(kinds(&network.events(0)), ["unmatched", "lost"]);
    network.nodes[0].deaf = false;
    network.run(LEASE / 2);
    assert_eq!(kinds(&network.events(0)), ["found", "matched"]);
    assert_eq!(network.events(1), []);
}

#[test]
fn both_sides_give_every_cause_of_a_mismatch() {
    let (mut writer, mut reader) = (
        endpoint(WRITER, "axis"),
        endpoint(EntityId::reader(1, false), "axis"),
    );
    writer.qos = Qos {
        partitions: vec!["a".into(), "cell".into()],
        representations: vec![2, 0],
        liveliness_lease: Some(ms(300)),
        ..Qos::new(Reliability::BestEffort)
    };
    reader.type_name = "Motor".into();
    reader.qos.liveliness_lease = Some(ms(100));
    let mut network = Network::new(Faults::default(), [config(1), config(2)]);
    network.add(0, writer);
    network.add(1, reader);
    network.run(ms(100));
    let causes = [
        r#"type name: the writer has "Axis", the reader "Motor""#,
        "key: the writer's type has one, the reader's none",
        "reliability: the writer offers best_effort, the reader requests reliable",
        "liveliness lease: the writer offers 300ms, the reader requests 100ms",
        "data representation: the writer offers XCDR2, the reader requests XCDR1",
        r#"partition: the writer is in ["a", "cell"], the reader in []"#,
    ];
    for node in 0..2 {
        let [_, Event::Incompatible { reason, .. }] = &network.events(node)[..] else {
            panic!()
        };
        assert_eq!(*reason, causes.join("; "));
    }
    network.nodes[1].participant.leave(network.now);
    network.run(ms(1));
    assert_eq!(kinds(&network.events(0)), ["unmatched", "lost"]);
}

#[test]
fn an_endpoint_that_cannot_be_announced_is_refused() {
    let mut participant = Participant::new(config(1), Instant(0));
    let mut add = |endpoint| participant.add_endpoint(Instant(0), endpoint);
    let mut crowded = endpoint(WRITER, "axis");
    crowded.qos.partitions = vec![String::new(); limits::MAX_PARTITIONS + 1];
    assert_eq!(add(crowded), Err(EndpointError::Partitions));
    assert_eq!(
        add(endpoint(WRITER, &"x".repeat(limits::MAX_NAME_BYTES + 1))),
        Err(EndpointError::Name)
    );
    assert_eq!(
        add(endpoint(EntityId::UNKNOWN, "axis")),
        Err(EndpointError::Kind(EntityId::UNKNOWN))
    );
    assert_eq!(add(endpoint(WRITER, "axis")), Ok(()));
    assert_eq!(
        add(endpoint(WRITER, "other")),
        Err(EndpointError::InUse(WRITER))
    );
}

#[test]
fn ten_thousand_endpoints_on_each_side_match_in_seconds_and_at_a_measured_pace() {
    let mut network = Network::new(
        Faults {
            loss_percent: 5,
            ..Faults::default()
        },
        [config(1), config(2)],
    );
    for key in 0..10_000 {
        let topic = format!("cell/axis/{key}");
        network.add(0, endpoint(EntityId::writer(key, true), &topic));
        network.add(1, endpoint(EntityId::reader(key, true), &topic));
    }
    network.run(ms(3000));
    for node in 0..2 {
        assert_eq!(kinds(&network.events(node))[1..], ["matched"; 10_000]);
        let received = &network.nodes[node].received;
        assert!(received.iter().all(|&(_, len)| len <= 1400));
        assert!(received.len() < 3000, "{}", received.len());
        // Linux's default receive buffer holds about 90 such datagrams.
        assert!(
            received
                .windows(45)
                .all(|run| run[44].0.since(run[0].0) >= ms(2))
        );
    }
}
