//! The file that `capture` writes.

use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption::Flags;
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption::IsbIfDrop;
use pcap_file::pcapng::{Block, PcapNgReader};
use taktgate_plan::link::{Capture, CapturedFrame};
use taktgate_tools::capture;

use crate::captures::{ethernet, ipv4, message};
use crate::json;
use crate::messages::RTPS;

const TIME: i64 = 1_700_000_000_123_456_789;

fn batch(interface: &str, outbound: bool, port: u16, payload: &[u8]) -> Capture {
    let frame = CapturedFrame {
        interface: interface.to_owned(),
        outbound,
        time: TIME,
        bytes: ethernet(&[8, 0], &ipv4(port, payload)),
    };
    Capture {
        frames: vec![frame],
        dropped: 3,
    }
}

/// UADP in on one interface and RTPS out on another, ended by a signal.
pub(crate) fn recording() -> Vec<u8> {
    let rtps = hex::decode(RTPS[0].lines().find(|line| !line.starts_with('#')).unwrap()).unwrap();
    let fetch = |last: bool| last.then(|| batch("plant0", true, 7400, &rtps)).ok_or(());
    let (first, mut file) = (batch("cell0", false, 4840, &message()), Vec::new());
    let captured = capture(
        first,
        fetch,
        Duration::MAX,
        &AtomicBool::new(true),
        &mut file,
    )
    .unwrap();
    assert_eq!(
        (captured.written, captured.dropped, captured.interrupted),
        (2, 3, None)
    );
    file
}

#[test]
fn it_has_interfaces_directions_nanoseconds_and_drops() {
    let file = recording();
    let mut reader = PcapNgReader::new(&file[..]).unwrap();
    let (mut packets, mut drops) = (Vec::new(), 0);
    while let Some(block) = reader.next_block() {
        match block.unwrap().0 {
            Block::EnhancedPacket(packet) => {
                assert_eq!(packet.timestamp.subsec_nanos(), 123_456_789);
                packets.push((packet.interface_id, packet.options == [Flags(2)]));
            }
            Block::InterfaceStatistics(block) => {
                drops += u8::from(block.options.contains(&IsbIfDrop(3)))
            }
            _ => {}
        }
    }
    assert_eq!((packets, drops), (vec![(0, false), (1, true)], 1));
    let lines = json(std::slice::from_ref(&file));
    assert_eq!(lines[0], json(&[message()])[0]);
    assert_eq!(lines[1]["protocol"], "rtps");
}

#[test]
fn a_gateway_that_goes_away_leaves_a_whole_file() {
    let (first, mut file) = (batch("cell0", false, 4840, &message()), Vec::new());
    let captured = capture(
        first,
        |_| Err("gone"),
        Duration::MAX,
        &AtomicBool::new(false),
        &mut file,
    );
    assert_eq!(captured.unwrap().interrupted, Some("gone"));
    assert_eq!(json(&[file]), json(&[message()]));
}

#[test]
fn a_full_disk_ends_the_gateways_capture() {
    let mut calls = Vec::new();
    let fetch = |last| {
        calls.push(last);
        Ok::<_, ()>(Capture::default())
    };
    let outcome = capture(
        Capture::default(),
        fetch,
        Duration::MAX,
        &AtomicBool::new(false),
        &mut [0; 8][..],
    );
    assert!(outcome.is_err());
    assert_eq!(calls, [true]);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_dissects_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, recording()).unwrap();
    let fields = [
        "frame.interface_name",
        "frame.time_epoch",
        "_ws.col.Protocol",
    ];
    let output = Command::new("tshark")
        .args(["-n", "-Tfields", "-r"])
        .arg(file.path())
        .args(fields.map(|field| format!("-e{field}")))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let shown = String::from_utf8(output.stdout).unwrap();
    assert_eq!(
        shown.lines().nth(1),
        Some("plant0\t1700000000.123456789\tRTPS")
    );
}
