//! A bad frame is dropped and counted by reason, changes no state, and costs no later sample.

use serde_json::{Value, json};

use crate::harness::rustdds::{self, Payload, XCDR1_LE};
use crate::harness::uadp::Message;
use crate::harness::{Axis, Config, GROUP, Gateway, Inbound, Outbound, Site, Stack};

on_each_backend!(
    bad_uadp_frames,
    every_cut_of_a_uadp_frame,
    another_vlan_is_not_heard,
    bad_rtps_frames,
);

/// Drops for `reason`, summed over the status members at `pointers`.
fn drops(status: &Value, pointers: &[&str], reason: &str) -> u64 {
    let count = |pointer| status.pointer(pointer)?["dropped"][reason].as_u64();
    pointers.iter().copied().filter_map(count).sum()
}

/// Has `send` send `count` frames, and waits until they are counted under `reason`.
#[track_caller]
fn expect_drops(gateway: &Gateway, at: &[&str], reason: &str, count: u64, send: impl FnOnce()) {
    println!("expecting {count} more of {reason}");
    let before = drops(&gateway.get(""), at, reason);
    send();
    gateway.wait("", |status| drops(status, at, reason) == before + count);
}

const UADP: &[&str] = &["/connections/cell", "/readers/Axis"];

fn bad_uadp_frames(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io)
        .inbound(&["Axis"])
        .with("connection.cell.max_network_message_size = 1000");
    let gateway = Gateway::start(&site, &config);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let socket = site.cell.socket();

    // Were this sequence number remembered, the good frames would be old.
    let changed = |change: fn(&mut Message)| {
        let mut message = Message::axis(5000);
        change(&mut message);
        message.bytes()
    };
    let good = changed(|_| {});
    let padded = |length| [&good[..], &vec![0; length - good.len()]].concat();
    let with_byte = |index: usize, byte| [&good[..index], &[byte], &good[index + 1..]].concat();
    let cases = [
        ("truncated", good[..5].to_vec()),
        ("truncated", good[..good.len() - 1].to_vec()),
        ("oversized", padded(1001)),
        ("oversized", padded(9000)), // arrives in IP fragments
        ("foreign", b"GET / HTTP/1.1\r\n\r\n".to_vec()),
        ("foreign", with_byte(0, 0xd2)),    // UADPVersion 2
        ("malformed", with_byte(1, 0x07)),  // a reserved PublisherId type
        ("malformed", with_byte(13, 0x9f)), // a reserved field encoding
        ("unmatched", changed(|m| m.publisher_id = 99)),
        ("type_mismatch", changed(|m| m.fields.swap(0, 1))),
        ("type_mismatch", changed(|m| m.fields.truncate(3))),
    ];

    for ((reason, frame), counter) in cases.into_iter().zip(0..) {
        let state = gateway.get("/readers/Axis/state");
        expect_drops(&gateway, UADP, reason, 1, || {
            socket.send_to(&frame, GROUP).unwrap();
        });
        assert_eq!(gateway.get("/readers/Axis/state"), state);
        Message::axis(counter).send(&socket);
        reader.expect("Axis", &Axis::samples(0..=counter));
        gateway.wait_eq("/readers/Axis/state", "Operational");
    }
    assert_eq!(gateway.get("/readers/Axis/lost"), 0);
}

fn every_cut_of_a_uadp_frame(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).inbound(&["Axis"]));
    let socket = site.cell.socket();
    let whole = Message::axis(5000).bytes();
    // A key frame that ends with its header is a heartbeat, and no mistake.
    const HEARTBEAT: usize = 19;
    let cuts = (0..whole.len()).filter(|&length| length != HEARTBEAT);
    let count = cuts.clone().count() as u64;
    expect_drops(&gateway, UADP, "truncated", count, || {
        for length in cuts {
            socket.send_to(&whole[..length], GROUP).unwrap();
        }
    });
    assert_eq!(gateway.get("/readers/Axis/state"), "PreOperational");
    Inbound::AXIS.cross(&site, &gateway);
}

fn another_vlan_is_not_heard(io: &str) {
    const MAC: &str = "opc.eth://01-00-5e-00-00-01";
    let site = Site::new();
    let config = Config::new(&site, io)
        .inbound(&["Axis"])
        .with(&format!("connection.cell.address = '{MAC}:100'"));
    let gateway = Gateway::start(&site, &config);
    let mut stranger = site.cell.publisher(&["Axis"], &format!("--url {MAC}:200"));
    stranger.write(20);
    stranger.written("Axis");

    let inbound = Inbound {
        uadp: &format!("--url {MAC}:100"),
        ..Inbound::AXIS
    };
    let (_, sent) = inbound.cross(&site, &gateway);
    assert_eq!(gateway.get("/readers/Axis/received"), sent.len());
}

fn bad_rtps_frames(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).both_ways(&["Axis"]));
    let socket = site.plant.socket();

    let message = |body: &[u8]| [b"RTPS\x02\x03\x00\x00stranger-001", body].concat();
    // A DATA of a writer that was never announced, with sequence number 1 and an empty sample.
    let data = |length: u8, to_inline_qos: u8| {
        let header = [0x15, 0x05, length, 0, 0, 0, to_inline_qos, 0];
        let ids = [0, 0, 0, 0, 0, 0, 1, 2];
        message(
            &[
                header,
                ids,
                [0, 0, 0, 0, 1, 0, 0, 0],
                [0, 1, 0, 0, 0, 0, 0, 0],
            ]
            .concat(),
        )
    };
    let cases = [
        (
            "foreign",
            b"GET / HTTP/1.1\r\nHost: gateway\r\n\r\n".to_vec(),
        ),
        ("foreign", vec![0xff; 9000]),
        ("truncated", message(&[])[..12].to_vec()),
        ("truncated", data(200, 16)),
        ("malformed", data(28, 4)),
    ];
    let participant = gateway.get("/dds/plant");
    let data_locator = participant["data_locators"][0].as_str().unwrap();
    let discovery_locator = participant["discovery_locator"].as_str().unwrap();
    let send = |reason, frame: &[u8], locator| {
        expect_drops(&gateway, &["/dds/plant"], reason, 1, || {
            socket.send_to(frame, locator).unwrap();
        });
    };
    for locator in [data_locator, discovery_locator] {
        for (reason, frame) in &cases {
            send(reason, frame, locator);
        }
    }
    send("unmatched", &data(28, 16), data_locator);

    assert_eq!(gateway.get("/dds/plant/peers"), json!([]));
    assert_eq!(gateway.get("/writers/Axis/state"), "PreOperational");
    Inbound::AXIS.cross(&site, &gateway);
    Outbound::AXIS.cross(&site, &gateway);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_cut_off_dds_sample_leaves_the_latest_value_alone() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").outbound(&["Axis"]));
    let subscriber = site.cell.subscriber(&["Axis"], "");
    let writer = rustdds::Writer::<XCDR1_LE>::start(&site.plant, "out/Axis");
    gateway.wait_eq("/writers/Axis/dds/matched", 1);
    writer.write(0);
    subscriber.expect_repeated("Axis", &Axis::samples([0]));

    let mut cut = Payload::new(Axis::new(77), XCDR1_LE);
    cut.0.truncate(16);
    expect_drops(&gateway, &["/writers/Axis"], "truncated", 1, || {
        writer.write_payload(cut);
    });
    let so_far = subscriber.at_least("Axis", 0).len();
    subscriber.at_least("Axis", so_far + 3);

    writer.write(1);
    subscriber.expect_repeated("Axis", &Axis::samples([0, 1]));
}
