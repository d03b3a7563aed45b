//! IPv6 frames that we build are read by etherparse, and the other way round.

use std::net::{Ipv6Addr, SocketAddrV6};

use etherparse::{PacketBuilder, VlanId};

use super::*;
use crate::counters::Count;

const OURS: MacAddress = MacAddress([2, 0, 0, 0, 0, 1]);
const GROUP: MacAddress = MacAddress([0x33, 0x33, 0, 0, 0, 7]);
const SOURCE: SocketAddrV6 =
    SocketAddrV6::new(Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1), 50_000, 0, 0);
const TARGET: SocketAddrV6 =
    SocketAddrV6::new(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 7), 4840, 0, 0);

fn built(vid: Option<u16>, payload: &[u8]) -> Vec<u8> {
    let link = Link {
        source: OURS,
        destination: GROUP,
        tag: vid.map(|vid| Tag { pcp: 0, vid }),
    };
    let mut buffer = [0xee; 2048];
    buffer[64..][..payload.len()].copy_from_slice(payload);
    let frame = Headers6::new(link, SOURCE, TARGET, 0).wrap(&mut buffer, 64, payload.len());
    buffer[frame].to_vec()
}

fn foreign(source: MacAddress, vid: Option<u16>, payload: &[u8]) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2(source.0, GROUP.0);
    let (from, to) = (SOURCE.ip().octets(), TARGET.ip().octets());
    let ip = match vid {
        Some(vid) => ethernet
            .single_vlan(VlanId::try_new(vid).unwrap())
            .ipv6(from, to, 1),
        None => ethernet.ipv6(from, to, 1),
    };
    let mut frame = Vec::new();
    let udp = ip.udp(SOURCE.port(), TARGET.port());
    udp.write(&mut frame, payload).unwrap();
    frame
}

#[test]
fn frames_equal_those_of_etherparse_and_are_read_back() {
    for vid in [None, Some(0)] {
        for len in (0..70).chain([1452, 1982]) {
            let payload: Vec<u8> = (0..=250).cycle().take(len).collect();
            let frame = built(vid, &payload);
            assert_eq!(frame, foreign(OURS, vid, &payload));
            let datagram = parse6(&frame).unwrap();
            assert_eq!(datagram.key, Key6::new(*TARGET.ip(), TARGET.port()));
            assert_eq!((datagram.source, datagram.payload), (SOURCE, &payload[..]));
        }
    }
}

#[test]
fn a_checksum_of_zero_is_never_sent_or_taken() {
    let cancelling = built(None, &[0, 0])[60..62].to_vec();
    let mut frame = built(None, &cancelling);
    assert_eq!(frame[60..62], [0xff; 2]);
    assert!(parse6(&frame).is_ok());
    frame[60..62].fill(0);
    assert_eq!(parse6(&frame), Err(Count::BadChecksum));
}

#[test]
fn damaged_frames_are_dropped_with_their_reason() {
    let sound = built(None, b"payload");
    for len in 0..sound.len() {
        assert_eq!(parse6(&sound[..len]), Err(Count::Truncated), "{len}");
    }
    for (at, byte, reason) in [
        (12, 0x08, Count::Malformed),
        (14, 0x40, Count::Malformed),
        (18, 1, Count::Truncated),
        (19, 14, Count::Malformed),
        (20, 44, Count::Malformed),
        (30, 1, Count::BadChecksum),
        (59, 7, Count::Malformed),
        (62, 0, Count::BadChecksum),
    ] {
        let mut frame = sound.clone();
        frame[at] = byte;
        assert_eq!(parse6(&frame), Err(reason), "{at}");
    }
    assert_eq!(parse6(&built(Some(100), b"payload")), Err(Count::Malformed));
}

#[test]
fn a_made_up_frame_has_true_addresses_and_checksums() {
    let frame = udp_frame(SOURCE.into(), TARGET.into(), b"odd");
    assert_eq!(frame, foreign(MacAddress::default(), None, b"odd"));

    let (from, to): (SocketAddrV4, SocketAddrV4) =
        ("10.0.0.1:1".parse().unwrap(), "10.0.0.2:2".parse().unwrap());
    let frame = udp_frame(from.into(), to.into(), &[7; MAX_UDP_PAYLOAD]);
    let expected = Datagram {
        key: Key::udp(to),
        source: Some(from),
        payload: &[7; MAX_UDP_PAYLOAD],
    };
    assert_eq!(parse(&frame), Ok(expected));
}
