//! Action messages, with bytes worked out from Tables 153, 161, 165 and 166.

use serde_json::json;
use taktgate_uadp::plain::{ActionState, Message, Value, Variant};
use taktgate_uadp::{BuiltinType, ErrorKind, Field, NetworkKind, PublisherId, Quirks, json};

use crate::reading::bytes;

/// Publisher 7 as a UInt16, writer 5; response address "q", correlation data 0a0b, requestor 9,
/// 1500 ms; a valid request for target 2, number 37, Executing, with the Double 1.5.
const REQUEST: &str = "d1 81 20 0700 01 0500 \
    1f 01000000 71 02000000 0a0b 05 0900 0000000000709740 \
    81 05 0200 2500 01 0100 0b 000000000000f83f";

/// Writers 5 and 6 with their Sizes: Done with Good and `true`, and Done with BadNotFound.
const RESPONSES: &str = "d1 81 20 0700 02 0500 0600 \
    0c 02000000 0a0b 05 0900  0d00 0b00 \
    91 06 0000 0200 2500 02 0100 01 01 \
    91 06 3e80 0100 2600 02 0000";

fn read(text: &str) -> Message {
    let message = Message::decode(&bytes(text), &[]).unwrap();
    assert_eq!(message.encode(&[]), Ok(bytes(text)));
    assert_eq!(NetworkKind::of(&bytes(text)), Some(NetworkKind::Action));
    message
}

#[test]
fn a_request_has_the_bytes_of_its_tables() {
    let message = read(REQUEST);
    assert_eq!(message.publisher_id, Some(PublisherId::UInt16(7)));
    let shown = json::message(&message);
    assert_eq!(shown["payload_header"], json!([5]));
    assert_eq!(
        shown["action"],
        json!({
            "type": "request",
            "response_address": "q",
            "correlation_data": "0a0b",
            "requestor_id": { "type": "UInt16", "value": 9 },
            "timeout_hint": 1500.0,
        })
    );
    let [request] = &message.action.unwrap().messages[..] else {
        panic!("not one message");
    };
    assert!(request.header.valid);
    assert_eq!(
        (request.target_id, request.request_id, request.state),
        (2, 37, ActionState::Executing)
    );
    let values = [Variant::Scalar(Value::Double(1.5))];
    assert_eq!(request.values(None, Quirks::empty()).unwrap(), values);
    let mut again = request.clone();
    again.set_values(&values).unwrap();
    assert_eq!(again, *request);
}

#[test]
fn responses_share_a_message() {
    let action = read(RESPONSES).action.unwrap();
    assert!(!action.request && action.timeout_hint.is_none());
    let seen = action.messages.iter().map(|it| {
        let values = it.values(None, Quirks::empty()).unwrap();
        (it.request_id, it.state, it.header.status, values)
    });
    let accepted = vec![Variant::Scalar(Value::Boolean(true))];
    assert_eq!(
        seen.collect::<Vec<_>>(),
        [
            (37, ActionState::Done, Some(0), accepted),
            (38, ActionState::Done, Some(0x803e), vec![]),
        ]
    );
}

#[test]
fn raw_data_keeps_its_field_count() {
    let message = read("d1 80 20 07 01 0500 01  83 05 0200 2500 01 0100 feff");
    let request = &message.action.unwrap().messages[0];
    let fields = [Field::new("step", BuiltinType::Int16)];
    assert_eq!(
        request.values(Some(&fields), Quirks::empty()),
        Ok(vec![Variant::Scalar(Value::Int16(-2))])
    );
    let unaided = request.values(None, Quirks::empty());
    assert_eq!(unaided.unwrap_err().kind, ErrorKind::UnknownDataSet);
}

#[test]
fn what_breaks_the_tables_is_refused_at_its_byte() {
    for (rest, kind, offset) in [
        ("21 81 05 0200 2500 01 0000", ErrorKind::ReservedBits, 7),
        ("01 85 05 0200 2500 01 0000", ErrorKind::FieldEncoding, 8),
        ("01 81 06 0200 2500 01 0000", ErrorKind::Payload, 9),
        ("00 01 0000 0000 0000 0000", ErrorKind::Payload, 9),
        ("01 81 05 0200 2500 03 0000", ErrorKind::ActionState, 14),
        ("03 ff000000 71", ErrorKind::Truncated, 12),
    ] {
        let message = bytes(&format!("d1 80 20 07 01 0500 {rest}"));
        let error = Message::decode(&message, &[]).unwrap_err();
        assert_eq!((error.kind, error.offset), (kind, offset), "{rest}");
    }
    let whole = bytes(RESPONSES);
    assert!((0..whole.len()).all(|len| Message::decode(&whole[..len], &[]).is_err()));
}

#[test]
fn whatever_is_read_after_a_changed_byte_reads_back() {
    for whole in [bytes(REQUEST), bytes(RESPONSES)] {
        for (at, byte) in (0..whole.len()).flat_map(|at| (0..=255).map(move |it| (at, it))) {
            let mut changed = whole.clone();
            changed[at] = byte;
            if let Ok(message) = Message::decode(&changed, &[])
                && json::message(&message).get("action").is_some()
                && let Ok(written) = message.encode(&[])
            {
                let again = Message::decode(&written, &[]).and_then(|it| it.encode(&[]));
                assert_eq!(again, Ok(written), "{changed:02x?}");
            }
        }
    }
}
