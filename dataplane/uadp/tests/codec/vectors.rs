//! Messages made by open62541 and asyncua.

use serde_json::{Value as Json, json};
use taktgate_uadp::plain::Message;
use taktgate_uadp::{ErrorClass, ErrorKind, NetworkMessage};

use crate::corpus::Vector;
use crate::json;

fn expected(vector: &Vector) -> Json {
    let mut expect = vector.json["expect"].clone();
    if vector.name == "open62541/raw_structure_range" {
        let values = &mut expect["messages"][0]["values"];
        let member = |name| json!({ "type": "Double", "value": values[0]["value"]["value"][name] });
        let flat = [member("low"), member("high"), values[1]["value"].clone()];
        *values = flat
            .iter()
            .enumerate()
            .map(|(index, value)| json!({ "index": index, "value": value }))
            .collect();
    }
    json::normalised(expect)
}

fn decoded(vector: &Vector, bytes: &[u8]) -> Json {
    let message = Message::decode(bytes, &vector.layouts());
    json::normalised(json::message(
        &message.unwrap_or_else(|error| panic!("{}: {error}", vector.name)),
    ))
}

fn conforming() -> Vec<Vector> {
    let mut vectors = Vector::all();
    vectors.retain(|vector| vector.conforms() && !vector.is_secured());
    assert_eq!(vectors.len(), 69);
    vectors
}

#[test]
fn conforming_messages_decode_to_what_their_producer_was_given() {
    for vector in conforming() {
        assert_eq!(
            decoded(&vector, &vector.bytes),
            expected(&vector),
            "{}",
            vector.name
        );
    }
}

#[test]
fn conforming_messages_encode_to_the_same_bytes() {
    for vector in conforming() {
        let layouts = vector.layouts();
        let bytes = Message::decode(&vector.bytes, &layouts)
            .unwrap()
            .encode(&layouts)
            .unwrap();
        assert_eq!(
            hex::encode(bytes),
            hex::encode(&vector.bytes),
            "{}",
            vector.name
        );
    }
}

#[test]
fn ethernet_padding_changes_nothing() {
    for vector in conforming() {
        let padded = [&vector.bytes[..], &[0; 46]].concat();
        assert_eq!(
            decoded(&vector, &padded),
            expected(&vector),
            "{}",
            vector.name
        );
    }
}

#[test]
fn a_message_cut_anywhere_but_in_its_padding_is_truncated() {
    for vector in conforming() {
        let layouts = vector.layouts();
        for len in 0..vector.bytes.len() {
            match Message::decode(&vector.bytes[..len], &layouts) {
                Err(error) => assert_eq!(
                    error.kind.class(),
                    ErrorClass::Truncated,
                    "{} at {len}",
                    vector.name
                ),
                Ok(_) => {
                    assert_ne!(
                        layouts.last().unwrap().configured_size,
                        0,
                        "{} at {len}",
                        vector.name
                    );
                    assert_eq!(decoded(&vector, &vector.bytes[..len]), expected(&vector));
                }
            }
        }
    }
}

#[test]
fn secured_messages_are_refused_as_unsupported() {
    let secured: Vec<_> = Vector::all()
        .into_iter()
        .filter(Vector::is_secured)
        .collect();
    assert_eq!(secured.len(), 12);
    for vector in secured {
        let kind = NetworkMessage::parse(&vector.bytes).unwrap_err().kind;
        assert_eq!(
            (kind, kind.class()),
            (ErrorKind::Secured, ErrorClass::Unsupported),
            "{}",
            vector.name
        );
    }
}

#[test]
fn harmless_deviations_are_tolerated() {
    let vectors = Vector::all();
    for name in [
        "heartbeat_variant",
        "live_configured_size_ignored",
        "live_no_publisher_id_type_bits_set",
    ] {
        let vector = vectors
            .iter()
            .find(|vector| vector.name == format!("open62541/{name}"))
            .unwrap();
        assert_eq!(decoded(vector, &vector.bytes), expected(vector), "{name}");
    }
}
