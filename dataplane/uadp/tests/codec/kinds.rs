//! The kinds of message for which there is no vector, with bytes worked out from the tables.

use serde_json::{Value as Json, json};
use taktgate_uadp::plain::{Discovery, Layout, Message};
use taktgate_uadp::{BuiltinType, Error, ErrorKind, Field, NetworkKind, json};

use crate::reading::bytes;

fn read(text: &str, types: &[BuiltinType]) -> Result<Json, Error> {
    let fields: Vec<_> = types.iter().map(|ty| Field::new(ty.name(), *ty)).collect();
    let layouts = [Layout {
        fields: Some(&fields),
        ..Layout::default()
    }];
    let message = Message::decode(&bytes(text), &layouts)?;
    assert_eq!(message.encode(&layouts), Ok(bytes(text)));
    Ok(json::message(&message))
}

#[test]
fn an_event_has_variants() {
    let event = read("01 8102 0100 03 07", &[BuiltinType::Byte]).unwrap();
    let values = json!([{ "index": 0, "value": { "type": "Byte", "value": 7 } }]);
    assert_eq!(
        event["messages"],
        json!([{ "valid": true, "encoding": "variant", "type": "event", "values": values }])
    );
}

#[test]
fn a_heartbeat_is_a_header_alone() {
    for text in ["01 01", "01 03", "01 05"] {
        assert_eq!(read(text, &[]).unwrap()["messages"][0]["values"], json!([]));
    }
}

#[test]
fn a_raw_delta_frame_has_the_type_of_each_index() {
    let types = [BuiltinType::Byte, BuiltinType::Double, BuiltinType::Int16];
    let delta = read("01 8301 0200 0200 feff 0000 07", &types).unwrap();
    assert_eq!(
        delta["messages"][0]["values"],
        json!([
            { "index": 2, "value": { "type": "Int16", "value": -2 } },
            { "index": 0, "value": { "type": "Byte", "value": 7 } },
        ])
    );
}

#[test]
fn a_probe_has_no_sequence_number() {
    assert_eq!(
        read("91 90 04 07 00 00000000 00  01 02 01000000 0500", &[]),
        Ok(json!({
            "version": 1,
            "publisher_id": { "type": "Byte", "value": 7 },
            "security": { "signed": false, "encrypted": false, "force_key_reset": false, "token_id": 0, "nonce": "" },
            "probe": { "type": 1, "body": "02010000000500" },
        }))
    );
}

#[test]
fn an_announcement_keeps_its_body() {
    assert_eq!(
        read("81 80 08 02 0900 abcd", &[]),
        Ok(
            json!({ "version": 1, "announcement": { "type": 2, "sequence_number": 9, "body": "abcd" } })
        )
    );
}

#[test]
fn a_chunk_has_a_writer_id_with_no_count() {
    assert_eq!(
        read("c1 80 01 0500  0900 02000000 05000000 02000000 abcd", &[]),
        Ok(json!({
            "version": 1,
            "payload_header": [5],
            "chunk": { "of": "message", "sequence_number": 9, "offset": 2, "total_size": 5, "data": "abcd" },
        }))
    );
}

#[test]
fn each_refusal_says_why_and_where() {
    for (text, kind, offset) in [
        ("01 8302 07", ErrorKind::FieldEncoding, 3),
        ("01 8301 0100 0100 07", ErrorKind::FieldIndex, 5),
        ("01 8101 0100 0100 0307", ErrorKind::FieldIndex, 5),
        ("c1 80 08 01 0000 02 0900", ErrorKind::PayloadHeader, 2),
        ("81 80 08 02 09", ErrorKind::Truncated, 4),
        (
            "81 80 01 0900 00000000 02000000 02000000 ab",
            ErrorKind::Truncated,
            17,
        ),
        ("81 10 02 00000000 00 01", ErrorKind::Unsigned, 2),
        ("81 10 10 00000000 00 01", ErrorKind::ReservedBits, 2),
        ("81 10 01 00000000 00 01", ErrorKind::Truncated, 8),
        ("81 80 24 01", ErrorKind::Action, 2),
    ] {
        assert_eq!(
            read(text, &[BuiltinType::Byte]),
            Err(Error { kind, offset }),
            "{text}"
        );
    }
}

#[test]
fn a_payload_of_another_kind_is_not_written() {
    for (kind, discovery) in [
        (NetworkKind::Probe, None),
        (NetworkKind::DataSet, Some(Discovery::default())),
        (NetworkKind::Announcement, Some(Discovery::default())),
    ] {
        let message = Message {
            kind,
            discovery,
            ..Message::default()
        };
        assert_eq!(message.encode(&[]).unwrap_err().kind, ErrorKind::Payload);
    }
}
