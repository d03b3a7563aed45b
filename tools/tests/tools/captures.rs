//! Link types, IP and file formats.

use std::time::Duration;

use etherparse::{
    IpFragOffset, IpNumber, Ipv4Header, Ipv6FragmentHeader, Ipv6Header, PacketBuilder,
};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use taktgate_tools::DecodeOptions;
use taktgate_uadp::FieldEncoding;

use crate::{decode, encode, json, key_frame, text};

const MACS: [u8; 12] = [1, 0, 0x5e, 0, 0, 1, 2, 0, 0, 0, 0, 9];

pub(crate) fn message() -> Vec<u8> {
    encode(&key_frame(FieldEncoding::Variant))
}

pub(crate) fn pcap(datalink: DataLink, frames: &[Vec<u8>]) -> Vec<u8> {
    let header = PcapHeader {
        datalink,
        ..PcapHeader::default()
    };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    for frame in frames {
        let packet = PcapPacket::new(
            Duration::from_secs(1),
            frame.len().try_into().unwrap(),
            &frame[..],
        );
        writer.write_packet(&packet.unwrap()).unwrap();
    }
    writer.into_inner()
}

pub(crate) fn ipv4(port: u16, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4([10, 0, 0, 2], [239, 0, 0, 1], 1).udp(50_000, port);
    builder.write(&mut packet, payload).unwrap();
    packet
}

pub(crate) fn ethernet(types: &[u8], payload: &[u8]) -> Vec<u8> {
    [&MACS, types, payload].concat()
}

/// The UDP datagram of [`message`] in fragments of 16 bytes, last first.
pub(crate) fn fragments(v6: bool, id: u16) -> Vec<Vec<u8>> {
    let udp = ipv4(4840, &message()).split_off(Ipv4Header::MIN_LEN);
    let fragment = |(index, data): (u16, &[u8])| {
        let offset = IpFragOffset::try_new(index * 2).unwrap();
        let more = usize::from(index + 1) * 16 < udp.len();
        let len = u16::try_from(data.len()).unwrap();
        if v6 {
            let header = Ipv6Header {
                payload_length: len + 8,
                next_header: IpNumber::IPV6_FRAGMENTATION_HEADER,
                ..Ipv6Header::default()
            };
            let extension = Ipv6FragmentHeader::new(IpNumber::UDP, offset, more, id.into());
            return [&header.to_bytes()[..], &extension.to_bytes(), data].concat();
        }
        let mut header =
            Ipv4Header::new(len, 1, IpNumber::UDP, [10, 0, 0, 2], [10, 0, 0, 1]).unwrap();
        (
            header.identification,
            header.fragment_offset,
            header.more_fragments,
        ) = (id, offset, more);
        [&header.to_bytes()[..], data].concat()
    };
    let mut all: Vec<_> = (0..).zip(udp.chunks(16)).map(fragment).collect();
    all.reverse();
    all
}

#[test]
fn each_link_type_gives_the_message() {
    let ip = ipv4(4840, &message());
    let after = |header: &[u8]| [header, &ip].concat();
    for (link, frame) in [
        (
            DataLink::ETHERNET,
            ethernet(&[8, 0], &[&ip[..], &[0xaa; 4]].concat()),
        ),
        (
            DataLink::ETHERNET,
            ethernet(&[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 8, 0], &ip),
        ),
        (
            DataLink::ETHERNET,
            ethernet(&[0xb6, 0x2c], &[message(), vec![0; 20]].concat()),
        ),
        (
            DataLink::LINUX_SLL,
            after(&[&[0; 14][..], &[8, 0]].concat()),
        ),
        (
            DataLink::LINUX_SLL2,
            after(&[&[8, 0][..], &[0; 18]].concat()),
        ),
        (DataLink::RAW, ip.clone()),
        (DataLink::NULL, after(&[2, 0, 0, 0])),
        (DataLink::LOOP, after(&[0, 0, 0, 2])),
    ] {
        assert_eq!(
            json(&[pcap(link, &[frame])]),
            json(&[message()]),
            "{link:?}"
        );
    }
}

#[test]
fn the_heading_says_where_a_message_went() {
    let frame = ethernet(&[0x81, 0, 0xc0, 100, 0xb6, 0x2c], &message());
    let shown = text(&[pcap(DataLink::ETHERNET, &[frame])]);
    let heading = "input, frame 1, 1970-01-01T00:00:01Z, 02-00-00-00-00-09 > 01-00-5e-00-00-01, VLAN 100 PCP 6";
    assert!(shown.starts_with(heading), "{shown}");
}

#[test]
fn fragments_are_put_together_in_any_order() {
    for v6 in [false, true] {
        let (a, b) = (fragments(v6, 1), fragments(v6, 2));
        let mixed: Vec<_> = a.into_iter().zip(b).flat_map(<[_; 2]>::from).collect();
        assert_eq!(
            json(&[pcap(DataLink::RAW, &mixed)]),
            json(&[message(), message()])
        );
    }
}

#[test]
fn datagrams_that_stay_incomplete_are_counted_and_do_not_pile_up() {
    let mut frames: Vec<_> = (0..100).map(|id| fragments(false, id).remove(0)).collect();
    // The first has been displaced, and the last has not.
    frames.extend(
        [99, 0]
            .into_iter()
            .flat_map(|id| fragments(false, id).split_off(1)),
    );
    let (_, tally) = decode(&DecodeOptions::default(), &[pcap(DataLink::RAW, &frames)]);
    assert_eq!(
        (tally.messages, tally.incomplete, tally.skipped),
        (1, 100, 0)
    );
}

#[test]
fn other_traffic_is_skipped_unless_its_port_is_for_uadp() {
    let frames = [
        ipv4(53, &message()),
        ipv4(9000, b"hello"),
        ipv4(9001, &message()),
        ipv4(4840, b"hello"),
    ];
    let file = [pcap(DataLink::RAW, &frames)];
    let counts = |ports| {
        let (_, tally) = decode(
            &DecodeOptions {
                ports,
                ..DecodeOptions::default()
            },
            &file,
        );
        (tally.messages, tally.unreadable, tally.skipped)
    };
    assert_eq!(counts(vec![]), (2, 1, 2));
    assert_eq!(counts(vec![53, 9000]), (4, 2, 0));
}

#[test]
fn what_is_wrong_with_a_capture_is_named() {
    let ip = ipv4(4840, &message());
    let mut cut = pcap(DataLink::RAW, &[ip.clone(), ip.clone()]);
    cut.pop();
    for (file, lines, reason) in [
        (cut, 2, "file is cut off"),
        (
            pcap(DataLink::RAW, &[ip[..40].to_vec()]),
            1,
            "only the start",
        ),
        (
            pcap(DataLink::IEEE802_11, &[ip.clone(), ip.clone()]),
            1,
            "link type",
        ),
    ] {
        let all = json(&[file]);
        assert_eq!(all.len(), lines);
        assert!(
            all[lines - 1]["error"].as_str().unwrap().contains(reason),
            "{all:?}"
        );
    }
}
