//! What is refused, and the limits.

use taktgate_json::{Error, MAX_NESTING, MAX_VALUES, Masks, Message};
use taktgate_uadp::plain::Value;
use taktgate_uadp::{BuiltinType as B, Enumeration, Field, Structure, StructureKind};

use crate::{array_of, codec, read, scalar};

#[test]
fn a_value_is_never_cut_to_fit() {
    for (field, text, complaint) in [
        (
            Field::new("v", B::Byte),
            "256",
            "an unsigned integer of 8 bits",
        ),
        (
            Field::new("v", B::Int32),
            "1.5",
            "a signed integer of 32 bits",
        ),
        (
            Field::new("v", B::UInt64),
            "18446744073709551616",
            "an unsigned integer of 64 bits",
        ),
        (
            Field::new("v", B::Int64),
            "9007199254740993.0",
            "a signed integer of 64 bits",
        ),
        (
            Field::new("v", B::Float),
            "1e39",
            "a number that fits a Float",
        ),
        (Field::new("v", B::Boolean), "1", "true or false"),
        (Field::new("v", B::String), "7", "a string"),
        (Field::new("v", B::ByteString), r#""*""#, "Base64"),
        (
            Field::new("v", B::DateTime),
            r#""today""#,
            "a time such as 2026-01-31T12:00:00Z",
        ),
        (array_of(B::Byte, 1), "7", "an array"),
        (
            array_of(B::Byte, 2),
            "[[1],[2,3]]",
            "a matrix of 2 dimensions",
        ),
        (
            array_of(B::Byte, 2),
            r#"{"Array":[1],"Dimensions":[4294967295,4294967295]}"#,
            "as many elements as the dimensions give",
        ),
    ] {
        let error = read(&field, text).unwrap_err();
        assert_eq!(
            (error.to_string(), error.reason()),
            (format!(r#""v": expected {complaint}"#), "malformed")
        );
    }
}

#[test]
fn what_is_no_message() {
    for text in [
        &b""[..],
        b"7",
        b"[7]",
        b"{} {}",
        b"{\"a\":\"\xff\"}",
        br#"{"a":1,"a":2}"#,
        br#"{"DataSetWriterId":70000,"Payload":{}}"#,
        br#"{"MessageId":"m","MessageType":"ua-metadata"}"#,
        br#"{"MessageId":"m","MessageType":"ua-action-request","Messages":[]}"#,
    ] {
        let outcome = Message::parse(text, None).map_err(|error| error.reason());
        assert_eq!(
            outcome,
            Err("malformed"),
            "{}",
            String::from_utf8_lossy(text)
        );
    }
    let unknown = Message::parse(br#"{"MessageId":"m","MessageType":"ua-new"}"#, None);
    assert_eq!(unknown.unwrap_err().reason(), "unsupported");
}

#[test]
fn a_payload_of_another_dataset() {
    let Ok(Message::Data(_, messages)) = Message::parse(br#"{"other":1}"#, None) else {
        panic!("it is a payload");
    };
    let error = codec(vec![Field::new("v", B::Byte)])
        .read(&messages[0].payload)
        .unwrap_err();
    assert_eq!(error.to_string(), r#"expected a field of "Test""#);
}

#[test]
fn nesting_and_the_number_of_values_are_limited() {
    let nested = |depth: usize| format!("{}1{}", r#"{"a":"#.repeat(depth), "}".repeat(depth));
    assert!(Message::parse(nested(MAX_NESTING).as_bytes(), None).is_ok());
    for depth in [MAX_NESTING + 1, 100_000] {
        assert_eq!(
            Message::parse(nested(depth).as_bytes(), None),
            Err(Error::TooComplex)
        );
    }
    let many = format!("[{}0]", "0,".repeat(MAX_VALUES));
    assert_eq!(read(&array_of(B::Byte, 1), many), Err(Error::TooComplex));
}

#[test]
fn defaults_count_against_the_limit() {
    let fields = (0..2000)
        .map(|it| Field::new(format!("f{it}"), B::Byte))
        .collect();
    let wide = Structure {
        name: "Wide".into(),
        kind: StructureKind::Plain,
        fields,
        encoding_id: None,
    };
    let empties = format!("[{}{{}}]", "{},".repeat(1000));
    let field = array_of(wide, 1);
    assert_eq!(read(&field, empties), Err(Error::TooComplex));

    let codec = codec(vec![field]);
    for (count, fits) in [(500, true), (1000, false)] {
        let text = format!("[{}]", vec![r#"{"v":[{}]}"#; count].join(","));
        let Ok(Message::Data(_, messages)) = Message::parse(text.as_bytes(), None) else {
            panic!("they are payloads");
        };
        assert_eq!(codec.read(&messages[0].payload).is_ok(), fits);
    }
}

#[test]
fn an_object_of_another_layout_is_no_keep_alive() {
    let reason = |text: &str| {
        let outcome = Message::parse(text.as_bytes(), Some(Masks::MULTIPLE.network));
        outcome.err().map(|it| it.reason())
    };
    assert_eq!(reason(r#"{"position":1.5}"#), Some("malformed"));
    assert_eq!(reason(r#"{"SequenceNumber":1}"#), None);
    assert_eq!(reason(r#"{"DataSetWriterId":1,"Vendor":2}"#), None);
}

#[test]
fn the_number_in_a_name_is_not_taken_for_its_value() {
    let gear = Enumeration {
        name: "Gear".into(),
        values: vec![("Gear_1".into(), 10), ("Gear_2".into(), 20)],
    };
    let field = Field::new("v", gear);
    for (text, value) in [("Gear_1", 10), ("Gear_2_20", 20), ("Other_7", 7), ("7", 7)] {
        let found = read(&field, format!("{text:?}"));
        assert_eq!(found, Ok(scalar(Value::Int32(value))), "{text}");
    }
}
