//! Conforming messages made by open62541 and asyncua.

use taktgate_uadp::{ErrorClass, Quirks};

use crate::corpus::Vector;

fn conforming() -> Vec<Vector> {
    let mut vectors = Vector::all();
    vectors.retain(Vector::conforms);
    assert_eq!(vectors.len(), 81);
    assert_eq!(vectors.iter().filter(|v| v.is_secured()).count(), 12);
    vectors
}

fn unsecured() -> impl Iterator<Item = Vector> {
    conforming().into_iter().filter(|v| !v.is_secured())
}

#[test]
fn conforming_messages_decode_to_what_their_producer_was_given() {
    for vector in conforming() {
        let read = vector.read(&vector.bytes, Quirks::empty());
        assert_eq!(read, Ok(vector.expected()), "{}", vector.name);
    }
}

#[test]
fn conforming_messages_encode_to_the_same_bytes() {
    for vector in conforming() {
        let message = vector.decode(&vector.bytes, Quirks::empty()).unwrap();
        let bytes = vector.encode(&message).map(hex::encode);
        assert_eq!(bytes, Ok(hex::encode(&vector.bytes)), "{}", vector.name);
    }
}

#[test]
fn the_quirks_of_the_header_misread_no_conforming_message() {
    let quirks = Quirks::RESERVED_PUBLISHER_ID_TYPE | Quirks::PROMOTED_FIELD_COUNT;
    for vector in conforming() {
        let read = vector.read(&vector.bytes, quirks);
        assert_eq!(read, Ok(vector.expected()), "{}", vector.name);
    }
}

#[test]
fn ethernet_padding_changes_nothing() {
    for vector in unsecured() {
        let read = vector.read(&[&vector.bytes[..], &[0; 46]].concat(), Quirks::empty());
        assert_eq!(read, Ok(vector.expected()), "{}", vector.name);
    }
}

#[test]
fn a_message_cut_anywhere_but_in_its_padding_is_truncated() {
    for vector in unsecured() {
        for len in 0..vector.bytes.len() {
            let place = format!("{} at {len}", vector.name);
            match vector.read(&vector.bytes[..len], Quirks::empty()) {
                Err(error) => assert_eq!(error.kind.class(), ErrorClass::Truncated, "{place}"),
                Ok(read) => {
                    let last = vector.layouts().pop().unwrap();
                    assert_ne!(last.configured_size, 0, "{place}");
                    assert_eq!(read, vector.expected(), "{place}");
                }
            }
        }
    }
}
