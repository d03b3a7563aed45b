//! Each refusal says why.

use taktgate_xtypes::{Encapsulation, ErrorKind, Extensibility, Type, Value};

use crate::build::*;

#[test]
fn bad_samples() {
    let mutable = Type::from(extensible(Extensibility::Mutable, record("m", [OCTET])));
    for (ty, text, kind) in [
        (I32, "0001", ErrorKind::Truncated),
        (I32, "00010000 010203", ErrorKind::Truncated),
        (I32, "00030000 01020304", ErrorKind::Encapsulation),
        (
            enumeration(32, "A", [1]),
            "00010000 02000000",
            ErrorKind::UnknownValue,
        ),
        (bitmask(3, "A", [1]), "00010000 08", ErrorKind::UnknownValue),
        (mutable.clone(), "00010000 00000000", ErrorKind::Truncated),
        (
            mutable.clone(),
            "00010000 09400000 023f0000",
            ErrorKind::Member,
        ),
        (
            Type::WideString { bound: None },
            "00010000 02000000 00d8",
            ErrorKind::WideString,
        ),
        (
            sequence(record("", []).into(), None),
            "00010000 ffffffff",
            ErrorKind::Limit,
        ),
        (
            mutable,
            "00070000 0d000000 00000000 01000000 09000080 00",
            ErrorKind::Member,
        ),
        (STRING, "00010000 01000000 61", ErrorKind::String),
        (STRING, "00010000 02000000 0000", ErrorKind::String),
        (STRING, "00010000 02000000 ff00", ErrorKind::String),
        (
            string(1),
            "00010000 03000000 616200",
            ErrorKind::BoundExceeded,
        ),
        (
            sequence(OCTET, 1),
            "00010000 02000000 0102",
            ErrorKind::BoundExceeded,
        ),
        (
            sequence(OCTET, None),
            "00010000 ffffffff 0102",
            ErrorKind::Truncated,
        ),
        (
            sequence(STRING, None),
            "00070000 08000000 01000000 01000000 00",
            ErrorKind::Delimiter,
        ),
    ] {
        let bytes = hex::decode(text.replace(' ', "")).unwrap();
        assert_eq!(
            record("m", [ty]).decode(&bytes).unwrap_err().kind,
            kind,
            "{text}"
        );
    }
}

#[test]
fn bad_values() {
    let two = Value::List(vec![Value::UInt8(0); 2]);
    for (ty, value, kind) in [
        (I32, Value::UInt32(1), ErrorKind::TypeMismatch),
        (array(OCTET, &[3]), two.clone(), ErrorKind::TypeMismatch),
        (sequence(OCTET, 1), two, ErrorKind::BoundExceeded),
        (
            string(1),
            Value::String("ab".into()),
            ErrorKind::BoundExceeded,
        ),
        (STRING, Value::String("a\0".into()), ErrorKind::String),
    ] {
        let result = record("m", [ty]).encode(&Value::Struct(vec![value]), Encapsulation::ALL[0]);
        assert_eq!(result.unwrap_err().kind, kind);
    }
}
