//! Datagrams from real peers, and announcements laid out by hand.

use std::net::SocketAddrV4;

use taktgate_rtps::*;

use crate::link::{Datagrams, Raw, at_ms};
use crate::network::*;
use crate::pair::{dispatch, new_reader, new_writer};

pub(crate) const CYCLONE_DISCOVERY: &str = include_str!("captures/cyclone-discovery.hex");
pub(crate) const CYCLONE_DATA: &str = include_str!("captures/cyclone-data.hex");
pub(crate) const FAST_DDS_DISCOVERY: &str = include_str!("captures/fastdds-discovery.hex");
pub(crate) const FAST_DDS_DATA: &str = include_str!("captures/fastdds-data.hex");

const READER: EntityId = EntityId::reader(1, true);
const NOW: Instant = at_ms(0);

pub(crate) fn datagrams(capture: &str) -> Vec<Vec<u8>> {
    capture
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| hex::decode(line).unwrap())
        .collect()
}

/// A participant that reads the topic of the captures, and takes datagrams for any prefix.
pub(crate) fn listener() -> Participant {
    let mut participant = Participant::new(config(0), NOW);
    participant
        .add_endpoint(NOW, endpoint(READER, "test"))
        .unwrap();
    participant
}

fn replay(participant: &mut Participant, datagrams: &[Vec<u8>]) -> Vec<Event> {
    for datagram in datagrams {
        participant
            .handle_datagram(NOW, datagram, address(5, 5000))
            .unwrap();
    }
    events(participant)
}

fn locator(text: &str) -> SocketAddrV4 {
    text.parse().unwrap()
}

#[test]
fn cyclone_dds_comes_announces_a_writer_in_fragments_and_goes() {
    let events = replay(&mut listener(), &datagrams(CYCLONE_DISCOVERY));
    let [
        Event::PeerFound(peer),
        Event::Matched { remote, .. },
        Event::Unmatched { .. },
        Event::PeerLost(_),
    ] = &events[..]
    else {
        panic!("{events:?}")
    };
    assert_eq!(peer.vendor, "Cyclone DDS");
    assert_eq!(remote.guid.to_string(), "0110342fe15d5e630e21ab70:00000202");
    assert_eq!(
        (remote.unicast[0], remote.multicast[0]),
        (locator("10.9.0.1:49545"), locator("239.255.0.1:7401"))
    );
}

#[test]
fn fast_dds_comes_announces_a_writer_and_goes() {
    let events = replay(&mut listener(), &datagrams(FAST_DDS_DISCOVERY));
    let [
        Event::PeerFound(peer),
        Event::Matched { remote, .. },
        Event::Unmatched { .. },
        Event::PeerLost(_),
    ] = &events[..]
    else {
        panic!("{events:?}")
    };
    assert_eq!(
        (&*peer.vendor, &*peer.name),
        ("Fast DDS", "RTPSParticipant")
    );
    assert_eq!(
        (&remote.unicast[..], &remote.multicast[..]),
        (&[locator("10.9.0.1:7411")][..], &[][..])
    );
}

#[test]
fn an_endpoint_is_withdrawn_by_serialized_key_or_by_key_hash() {
    for capture in [CYCLONE_DISCOVERY, FAST_DDS_DISCOVERY] {
        let datagrams = datagrams(capture);
        let events = replay(&mut listener(), &datagrams[..datagrams.len() - 1]);
        assert_eq!(kinds(&events), ["found", "matched", "unmatched"]);
    }
}

#[test]
fn a_missing_fragment_is_asked_for_by_number() {
    let mut participant = listener();
    assert_eq!(
        kinds(&replay(
            &mut participant,
            &datagrams(CYCLONE_DISCOVERY)[..5]
        )),
        ["found"]
    );
    let sent: String = std::iter::from_fn(|| participant.poll_transmit())
        .map(|(_, datagram)| hex::encode(datagram))
        .collect();
    let nack_frag = "12012000 000003c7 000003c2 00000000 01000000 02000000 01000000 00000080";
    assert!(sent.contains(&nack_frag.replace(' ', "")), "{sent}");
}

/// The counters of the samples in a capture, and the keys of the instances that it disposes.
fn read(capture: &str, entity: u32) -> (Vec<u8>, Vec<Vec<u8>>) {
    let datagrams = datagrams(capture);
    let prefix = Message::parse(&datagrams[0]).unwrap().prefix;
    let mut reader = new_reader(Reliability::Reliable, 4096);
    reader.add_writer(
        NOW,
        Guid {
            prefix,
            entity: EntityId::writer(entity, true),
        },
        0,
    );
    let (mut counters, mut keys) = (Vec::new(), Vec::new());
    for submessage in datagrams
        .iter()
        .flat_map(|datagram| crate::link::parse(datagram))
    {
        let writer = (&mut new_writer(1, 0), &mut Datagrams::new(prefix));
        dispatch(
            NOW,
            &submessage,
            writer,
            (&mut reader, &mut Datagrams::new(prefix)),
            |sample| {
                assert!(sample.timestamp.is_some());
                match sample.change {
                    Change::Alive(payload) => counters.push(payload[4]),
                    Change::NotAlive { key, .. } => keys.push(key.unwrap().to_vec()),
                }
            },
        );
    }
    (counters, keys)
}

#[test]
fn samples_of_real_writers_are_delivered() {
    assert_eq!(
        read(CYCLONE_DATA, 2),
        (vec![50, 51, 52, 53, 54], vec![vec![0, 1, 0, 2, 7, 0, 0, 0]])
    );
    assert_eq!(read(FAST_DDS_DATA, 1), (vec![0], vec![]));
}

type Parameter = (u16, Vec<u8>);

const PEER: GuidPrefix = GuidPrefix([5; 12]);
const PUBLICATIONS: [u8; 4] = [0, 0, 3, 0xc2];

fn words(id: u16, words: &[u32]) -> Parameter {
    (
        id,
        words.iter().flat_map(|word| word.to_be_bytes()).collect(),
    )
}

fn string(id: u16, text: &str) -> Parameter {
    (
        id,
        [
            &u32::try_from(text.len() + 1).unwrap().to_be_bytes(),
            text.as_bytes(),
            &[0],
        ]
        .concat(),
    )
}

fn udp(id: u16, host: u8) -> Parameter {
    words(id, &[1, 7000, 0, 0, 0, address(host, 0).ip().to_bits()])
}

/// A big-endian parameter list.
fn list(required: &[Parameter], more: &[Parameter]) -> Vec<u8> {
    let mut bytes = vec![0, 2, 0, 0];
    for (id, value) in required.iter().chain(more).chain(&[(1, Vec::new())]) {
        let len = value.len().next_multiple_of(4);
        bytes.extend([id.to_be_bytes(), u16::try_from(len).unwrap().to_be_bytes()].concat());
        bytes.extend(value.iter().copied().chain([0; 3]).take(len));
    }
    bytes
}

fn spdp(prefix: GuidPrefix, more: &[Parameter]) -> Vec<u8> {
    let required = [
        (0x50, [&prefix.0[..], &[0, 0, 1, 0xc1]].concat()),
        words(0x58, &[0x3f]),
    ];
    Raw::from(prefix)
        .data([0, 1, 0, 0xc2], 1, &list(&required, more))
        .0
}

fn publication(key: u32, more: &[Parameter]) -> Vec<u8> {
    let guid = Guid {
        prefix: PEER,
        entity: EntityId::writer(key, true),
    };
    list(
        &[
            (0x5a, guid.to_bytes().to_vec()),
            string(0x05, "test"),
            string(0x07, "Axis"),
        ],
        more,
    )
}

fn sedp(sequence: i64, more: &[Parameter]) -> Vec<u8> {
    Raw::from(PEER)
        .data(PUBLICATIONS, sequence, &publication(1, more))
        .0
}

#[test]
fn each_policy_that_a_peer_can_set_against_ours_is_named() {
    let never = [0x7fff_ffff, u32::MAX];
    let cases = [
        (
            words(0x1d, &[1]),
            "durability: the writer offers volatile, the reader requests transient_local",
        ),
        (
            words(0x23, &[2, 0]),
            "deadline: the writer offers infinite, the reader requests 2s",
        ),
        (
            words(0x1b, &[1, never[0], never[1]]),
            "liveliness: the writer offers automatic, the reader requests manual_by_participant",
        ),
        (
            words(0x1f, &[1]),
            "ownership: the writer offers shared, the reader requests exclusive",
        ),
        (
            words(0x25, &[1]),
            "destination order: the writer offers by_reception_timestamp, the reader requests by_source_timestamp",
        ),
        (
            words(0x21, &[2, 0]),
            "presentation scope: the writer offers instance, the reader requests group",
        ),
        (
            words(0x21, &[0, 0x0100_0000]),
            "presentation, coherent access: the writer offers false, the reader requests true",
        ),
        (
            words(0x21, &[0, 0x0001_0000]),
            "presentation, ordered access: the writer offers false, the reader requests true",
        ),
    ];
    for (parameter, expected) in cases {
        let mut participant = listener();
        participant
            .add_endpoint(NOW, endpoint(EntityId::writer(1, true), "test"))
            .unwrap();
        let guid = Guid {
            prefix: PEER,
            entity: READER,
        }
        .to_bytes()
        .to_vec();
        let subscription = list(
            &[(0x5a, guid), string(0x05, "test"), string(0x07, "Axis")],
            &[parameter],
        );
        let events = replay(
            &mut participant,
            &[
                spdp(PEER, &[]),
                Raw::from(PEER).data([0, 0, 4, 0xc2], 1, &subscription).0,
            ],
        );
        let [_, Event::Incompatible { reason, .. }] = &events[..] else {
            panic!("{events:?}")
        };
        assert_eq!(reason, expected);
    }
}

#[test]
fn a_changed_policy_or_locator_is_reported_and_an_unchanged_one_is_not() {
    let mut participant = listener();
    let mut feed = |datagram| replay(&mut participant, &[datagram]);
    let unicast = |events: Vec<Event>| match &events[..] {
        [Event::Matched { remote, .. }] => remote.unicast.clone(),
        _ => panic!("{events:?}"),
    };
    feed(spdp(PEER, &[udp(0x31, 4), udp(0x31, 5)]));
    // The address that the announcement came from goes first.
    assert_eq!(
        unicast(feed(sedp(1, &[]))),
        [address(5, 7000), address(4, 7000)]
    );
    assert_eq!(feed(sedp(2, &[])), []);
    assert_eq!(
        unicast(feed(spdp(PEER, &[udp(0x31, 6)]))),
        [address(6, 7000)]
    );
    assert_eq!(unicast(feed(sedp(3, &[udp(0x2f, 7)]))), [address(7, 7000)]);
    let events = feed(sedp(4, &[words(0x27, &[1, 0])]));
    let [Event::Unmatched { .. }, Event::Incompatible { reason, .. }] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!(
        reason,
        "latency budget: the writer offers 1s, the reader requests 0ns"
    );
    assert_eq!(kinds(&feed(sedp(5, &[]))), ["unmatched", "matched"]);
}

#[test]
fn a_domain_tag_keeps_a_peer_out() {
    assert_eq!(
        replay(&mut listener(), &[spdp(PEER, &[string(0x4014, "line 4")])]),
        []
    );
    assert_eq!(
        kinds(&replay(
            &mut listener(),
            &[spdp(PEER, &[string(0x4014, "")])]
        )),
        ["found"]
    );
}

#[test]
fn a_broken_announcement_costs_only_itself() {
    let mut participant = listener();
    replay(&mut participant, &[spdp(PEER, &[])]);
    let cases = [
        (words(0x1a, &[9, 0, 0]), Fault::InvalidParameter(0x1a)),
        (words(0x4999, &[]), Fault::UnknownParameter(0x4999)),
        (words(0x29, &[u32::MAX]), Fault::Overrun),
        (
            words(0x5a, &[9, 9, 9, 0x102]),
            Fault::InvalidParameter(0x5a),
        ),
    ];
    for (sequence, (parameter, fault)) in (1..).zip(cases) {
        let error =
            participant.handle_datagram(NOW, &sedp(sequence, &[parameter]), address(5, 5000));
        assert_eq!(error.unwrap_err().fault, fault);
    }
    assert_eq!(
        kinds(&replay(&mut participant, &[sedp(5, &[words(0xc999, &[])])])),
        ["matched"]
    );
}

#[test]
fn fragments_are_reassembled_in_any_order_and_an_oversized_sample_is_passed_over() {
    let mut participant = listener();
    let oversized = u32::try_from(limits::MAX_FRAGMENTED_BYTES).unwrap() + 1;
    let mut datagrams = vec![spdp(PEER, &[])];
    datagrams.extend([1, 2].map(|number| {
        Raw::from(PEER)
            .fragment(PUBLICATIONS, 1, (number, 4, oversized), &[0; 4])
            .0
    }));
    let payload = publication(1, &[]);
    let total = u32::try_from(payload.len()).unwrap();
    for (index, bytes) in payload.chunks(16).enumerate().rev() {
        let place = (u32::try_from(index).unwrap() + 1, 16, total);
        datagrams.extend(vec![
            Raw::from(PEER)
                .fragment(PUBLICATIONS, 2, place, bytes)
                .0;
            2
        ]);
    }
    assert_eq!(
        kinds(&replay(&mut participant, &datagrams)),
        ["found", "matched"]
    );
    assert_eq!(
        participant.refused(),
        Refused {
            oversized: 1,
            ..Refused::default()
        }
    );
}

#[test]
fn what_goes_past_the_limits_is_refused_and_counted() {
    let mut participant = Participant::new(config(0), NOW);
    replay(
        &mut participant,
        &[
            spdp(PEER, &[]),
            sedp(1, &[string(0x05, &"x".repeat(limits::MAX_NAME_BYTES + 1))]),
        ],
    );
    for index in 1..=limits::MAX_PEERS as u64 {
        let prefix = [&[0; 4], &index.to_be_bytes()[..]].concat();
        replay(
            &mut participant,
            &[spdp(GuidPrefix(prefix.try_into().unwrap()), &[])],
        );
    }
    for key in 0..=u32::try_from(limits::MAX_REMOTE_ENDPOINTS).unwrap() {
        replay(
            &mut participant,
            &[Raw::from(PEER)
                .data(PUBLICATIONS, i64::from(key) + 2, &publication(key, &[]))
                .0],
        );
    }
    assert_eq!(participant.peers().count(), limits::MAX_PEERS);
    assert_eq!(
        participant.refused(),
        Refused {
            participants: 1,
            endpoints: 1,
            oversized: 1
        }
    );
}
