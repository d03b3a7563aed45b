//! What one message teaches about the next.

use serde_json::{Value as Json, json};
use taktgate_uadp::chunk::Chunk;
use taktgate_uadp::plain::{Layout, Message};
use taktgate_uadp::{DataSet, FieldEncoding};

use crate::{axis, encode, json, json_with, key_frame, metadata, plan, text};

pub(crate) const RTPS: [&str; 2] = [
    include_str!("../../../dataplane/rtps/tests/rtps/captures/cyclone-discovery.hex"),
    include_str!("../../../dataplane/rtps/tests/rtps/captures/cyclone-data.hex"),
];

fn raw() -> Vec<u8> {
    encode(&key_frame(FieldEncoding::RawData))
}

fn position(line: &Json) -> &Json {
    &line["messages"][0]["values"][1]["value"]["value"]
}

#[test]
fn raw_data_is_hex_until_its_metadata_has_come() {
    let mut chunks = metadata(&axis(), 60);
    assert!(chunks.len() > 2);
    chunks.reverse();
    let files = [vec![raw()], chunks, vec![raw()]].concat();
    let lines = json(&files);
    assert_eq!(lines.len(), files.len());
    assert_eq!(lines[0]["messages"][0]["raw"], "0400000000000000f83f");
    assert_eq!(lines[lines.len() - 2]["announcement"]["type"], "meta_data");
    assert_eq!(position(&lines[lines.len() - 1]), 1.5);
    let shown = text(&files);
    assert!(
        shown.ends_with("    id        UInt16  4\n    position  Double  1.5\n"),
        "{shown}"
    );
}

#[test]
fn metadata_of_another_version_is_not_used() {
    let newer = DataSet {
        major_version: 4,
        ..axis()
    };
    let files = [metadata(&newer, 1400), vec![raw()]].concat();
    assert!(json(&files)[1]["messages"][0]["raw"].is_string());
    assert!(text(&files).contains("another major version"));
}

#[test]
fn the_last_chunk_to_come_shows_the_whole() {
    let message = key_frame(FieldEncoding::Variant);
    let whole = message.messages[0].encode(Layout::default()).unwrap();
    let chunk = |chunk: Chunk<'_>| {
        encode(&Message {
            messages: Vec::new(),
            chunk: Some(chunk.into()),
            ..message.clone()
        })
    };
    let mut files: Vec<_> = Chunk::split(9, &whole, 8).unwrap().map(chunk).collect();
    files.swap(0, 2);
    let lines = json(&files);
    assert_eq!(lines[1]["messages"], Json::Null);
    assert_eq!(position(&lines[2]), 1.5);
}

#[test]
fn an_error_has_its_offset_and_the_rest_is_still_read() {
    let whole = encode(&key_frame(FieldEncoding::Variant));
    let lines = json(&[whole[..whole.len() - 1].to_vec(), Vec::new(), whole.clone()]);
    assert_eq!(lines[0]["offset"], whole.len() - 8);
    assert_eq!(lines[1]["error"], "the file holds no message");
    assert_eq!(position(&lines[2]), 1.5);
}

#[test]
fn names_from_the_network_are_escaped() {
    let mut dataset = axis();
    dataset.fields[0].name = "\x1b[2J\nforged".to_owned();
    let shown = text(&[metadata(&dataset, 1400), vec![raw()]].concat());
    assert!(
        shown.contains(r"\u{1b}[2J\nforged") && !shown.contains('\x1b'),
        "{shown}"
    );
}

#[test]
fn rtps_samples_get_their_topic_from_sedp_and_their_values_from_the_configuration() {
    let files = ["discovery", "data"].map(|name| {
        let dir = env!("CARGO_MANIFEST_DIR");
        std::fs::read(format!(
            "{dir}/../dataplane/rtps/tests/rtps/captures/fastdds-{name}.hex"
        ))
        .unwrap()
    });
    let config = r#"
        dds.plant.domain = 0
        connection.cell.address = "opc.udp://239.0.0.1"
        dataset.Axis.fields = [{ name = "first", type = "UInt16" }]
        reader.axis = { connection = "cell", dataset = "Axis", to = { dds = "plant", topic = "test" } }
    "#;
    let sample = |lines: Vec<Json>| {
        let mut all = lines
            .iter()
            .flat_map(|line| line["submessages"].as_array().unwrap());
        all.find(|s| s["kind"] == "DATA" && s["topic"] == "test")
            .unwrap()
            .clone()
    };
    let payload = hex::decode(sample(json(&files))["payload"].as_str().unwrap()).unwrap();
    let first = u16::from_le_bytes([payload[4], payload[5]]);
    assert_eq!(
        sample(json_with(plan(config), &files))["value"],
        json!({ "first": first })
    );
    let shown = text(&files);
    assert!(
        shown.contains("HEARTBEAT  topic test") && shown.contains("\"Axis\""),
        "{shown}"
    );
}

#[test]
fn every_submessage_of_cyclone_is_read() {
    let lines = json(&RTPS.map(Vec::from));
    assert!(
        lines.len() > 10 && lines.iter().all(|line| line["protocol"] == "rtps"),
        "{lines:?}"
    );
}
