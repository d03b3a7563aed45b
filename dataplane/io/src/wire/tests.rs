//! Frames that we build are read by etherparse, and the other way round.

use etherparse::{LinkExtSlice, NetSlice, PacketBuilder, SlicedPacket, TransportSlice, VlanId};

use super::*;
use crate::counters::Count;

const OURS: MacAddress = MacAddress([2, 0, 0, 0, 0, 1]);
const GROUP: MacAddress = MacAddress([1, 0, 0x5e, 0, 0, 1]);
const SOURCE: SocketAddrV4 = SocketAddrV4::new(std::net::Ipv4Addr::new(10, 0, 0, 1), 50_000);
const TARGET: SocketAddrV4 = SocketAddrV4::new(std::net::Ipv4Addr::new(239, 0, 0, 1), 4840);

fn link(tag: Option<Tag>) -> Link {
    Link {
        source: OURS,
        destination: GROUP,
        tag,
    }
}

fn built(headers: &Headers, payload: &[u8]) -> Vec<u8> {
    let mut buffer = [0xee; 2048];
    buffer[64..][..payload.len()].copy_from_slice(payload);
    let frame = headers.wrap(&mut buffer, 64, payload.len());
    buffer[frame].to_vec()
}

fn foreign(payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    let packet = PacketBuilder::ethernet2(OURS.0, GROUP.0).ipv4(
        SOURCE.ip().octets(),
        TARGET.ip().octets(),
        1,
    );
    packet
        .udp(SOURCE.port(), TARGET.port())
        .write(&mut frame, payload)
        .unwrap();
    frame
}

fn assert_sound(frame: &[u8], payload: &[u8]) {
    let packet = SlicedPacket::from_ethernet(frame).unwrap();
    let (Some(NetSlice::Ipv4(ip)), Some(TransportSlice::Udp(udp))) = (packet.net, packet.transport)
    else {
        panic!("not UDP over IPv4");
    };
    let (ip, header) = (ip.header().to_header(), udp.to_header());
    assert_eq!(ip.header_checksum, ip.calc_header_checksum());
    assert_eq!(
        header.checksum,
        header.calc_checksum_ipv4(&ip, payload).unwrap()
    );
    assert_eq!(
        (ip.dscp.value(), ip.destination, header.destination_port),
        (46, TARGET.ip().octets(), 4840)
    );
    assert_eq!(udp.payload(), payload);
}

#[test]
fn udp_of_every_length_has_right_lengths_and_checksums() {
    let headers = Headers::udp(link(None), SOURCE, TARGET, 46);
    let bytes: Vec<u8> = (0..=250).rev().cycle().take(1472).collect();
    for len in 0..=bytes.len() {
        let frame = built(&headers, &bytes[..len]);
        assert_eq!(frame.len(), (42 + len).max(60));
        assert_sound(&frame, &bytes[..len]);
        assert_eq!(parse(&frame).unwrap().payload, &bytes[..len]);
    }
}

#[test]
fn no_payload_gives_a_checksum_of_zero() {
    let headers = Headers::udp(link(None), SOURCE, TARGET, 46);
    let all_ones = (0..=u16::MAX).map(u16::to_be_bytes).find(|word| {
        let frame = built(&headers, word);
        assert_ne!(frame[40..42], [0, 0]);
        frame[40..42] == [0xff, 0xff]
    });
    let payload = all_ones.unwrap();
    assert_sound(&built(&headers, &payload), &payload);
}

#[test]
fn a_priority_tag_goes_before_the_ip_header() {
    let frame = built(
        &Headers::udp(link(Some(Tag { pcp: 6, vid: 0 })), SOURCE, TARGET, 46),
        b"abc",
    );
    assert_sound(&frame, b"abc");
    let packet = SlicedPacket::from_ethernet(&frame).unwrap();
    let [LinkExtSlice::Vlan(tag)] = &packet.link_exts[..] else {
        panic!("no single tag")
    };
    assert_eq!(
        (
            tag.priority_code_point().value(),
            tag.vlan_identifier().value()
        ),
        (6, 0)
    );
    assert_eq!(parse(&frame).unwrap().key, Key::udp(TARGET));
}

#[test]
fn short_ethernet_frames_are_padded_with_zeros() {
    let headers = Headers::ethernet(link(Some(Tag { pcp: 5, vid: 100 })));
    let frame = built(&headers, b"abc");
    assert_eq!(
        frame[..21],
        *b"\x01\0\x5e\0\0\x01\x02\0\0\0\0\x01\x81\0\xa0\x64\xb6\x2cabc"
    );
    assert_eq!(frame[21..], [0; 43]);
    assert_eq!(parse(&frame).unwrap().key, Key::ethernet(GROUP, 100));

    let mut whole = [0xee; 128];
    whole[headers.payload_offset()..][..3].copy_from_slice(b"abc");
    let len = headers.finish(&mut whole, 3);
    assert_eq!(whole[..len], frame);
}

#[test]
fn reads_a_foreign_frame_and_ignores_its_padding() {
    let frame = [foreign(b"hello"), vec![0xaa; 13]].concat();
    let expected = Datagram {
        key: Key::udp(TARGET),
        source: Some(SOURCE),
        payload: b"hello",
    };
    assert_eq!(parse(&frame), Ok(expected));
}

#[test]
fn accepts_an_absent_or_unfinished_udp_checksum() {
    let mut frame = foreign(b"hello");
    // 0a00 + 0001 + ef00 + 0001 + 0011 + 000d
    for checksum in [[0, 0], [0xf9, 0x20]] {
        frame[40..42].copy_from_slice(&checksum);
        assert_eq!(parse(&frame).unwrap().payload, b"hello");
    }
}

#[test]
fn every_cut_is_a_truncation() {
    let frame = foreign(b"hello");
    for len in 0..frame.len() {
        assert_eq!(parse(&frame[..len]), Err(Count::Truncated), "{len}");
    }
}

#[test]
fn every_flipped_bit_past_the_addresses_is_noticed() {
    let frame = foreign(b"hello");
    for bit in 12 * 8..frame.len() * 8 {
        let mut damaged = frame.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(parse(&damaged).is_err(), "{bit}");
    }
}

#[test]
fn a_udp_length_outside_the_packet_is_malformed() {
    let mut frame = foreign(b"hello");
    for length in [0_u16, 7, 14, u16::MAX] {
        frame[38..40].copy_from_slice(&length.to_be_bytes());
        assert_eq!(parse(&frame), Err(Count::Malformed));
    }
}

#[test]
fn udp_of_a_vlan_is_not_ours() {
    let mut frame = Vec::new();
    let packet = PacketBuilder::ethernet2(OURS.0, GROUP.0).single_vlan(VlanId::try_new(7).unwrap());
    packet
        .ipv4([10, 0, 0, 1], [239, 0, 0, 1], 1)
        .udp(1, 4840)
        .write(&mut frame, b"x")
        .unwrap();
    assert_eq!(parse(&frame), Err(Count::Malformed));
}
