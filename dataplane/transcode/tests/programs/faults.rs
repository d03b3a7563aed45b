//! Each refusal names its cause.

use taktgate_transcode::{Fault, ToDds};
use taktgate_uadp::{
    BuiltinType, DataSetFieldContentMask as Mask, Field, FieldEncoding, Quirks, StructureKind,
};
use taktgate_xtypes::Representation;

use crate::reference::dataset;
use crate::short::{self, bytes, enumeration, field, sample, structure, to_uadp};

fn int() -> Field {
    Field::new("f", BuiltinType::Int16)
}

fn ints() -> Field {
    Field {
        array_dimensions: vec![1],
        ..int()
    }
}

fn text() -> Field {
    Field {
        max_string_length: 2,
        ..Field::new("f", BuiltinType::String)
    }
}

fn to_dds(field: Field) -> ToDds {
    short::to_dds(&dataset([field]), Representation::Xcdr2, Quirks::empty())
}

fn of(builtin: BuiltinType) -> Field {
    Field::new("f", builtin)
}

fn mode() -> Field {
    Field::new("f", enumeration("Mode", &[("A", 1), ("B", 5)]))
}

fn part(kind: StructureKind) -> Field {
    Field::new("f", structure("Part", kind, &[int()]))
}

fn matrix() -> Field {
    field("f", BuiltinType::Byte, &[1, 2], 0)
}

#[test]
fn a_field_that_is_not_good_gives_no_sample_and_can_be_measured() {
    use FieldEncoding::{DataValue, Variant};
    for (encoding, field, fault) in [
        (Variant, "00", Fault::BadStatus),
        (Variant, "13 00000580", Fault::BadStatus),
        (Variant, "13 00009040", Fault::UncertainStatus),
        (Variant, "17 03 04 0700 00009040", Fault::UncertainStatus),
        (Variant, "17 02 00000580", Fault::BadStatus),
        (DataValue, "00", Fault::BadStatus),
        (DataValue, "03 00 00000580", Fault::BadStatus),
        (DataValue, "03 04 0700 00000580", Fault::BadStatus),
        (DataValue, "03 04 0700 000000c0", Fault::BadStatus),
        (
            DataValue,
            "07 04 0700 00009040 0000000000000000",
            Fault::UncertainStatus,
        ),
        (Variant, "13 00000000", Fault::TypeMismatch),
        (Variant, "05 0700", Fault::TypeMismatch),
        (Variant, "84 01000000 0700", Fault::TypeMismatch),
    ] {
        let body = bytes(&format!("0100 {field} ffff"));
        assert_eq!(
            sample(&to_dds(int()), encoding, &body),
            Err(fault),
            "{field}"
        );
        assert_eq!(
            to_dds(int()).measure(encoding, &body),
            Ok(body.len() - 2),
            "{field}"
        );
    }
}

#[test]
fn bad_bodies() {
    use StructureKind::{Plain, Union, WithOptionalFields};
    for (field, body, fault) in [
        (int(), "0200 04 0700 04 0700", Fault::TypeMismatch),
        (int(), "0100 17 01 17 01 04 0700", Fault::TypeMismatch),
        (int(), "0100 17 41 04 0700", Fault::Malformed),
        (ints(), "0100 04 0700", Fault::TypeMismatch),
        (
            ints(),
            "0100 c4 01000000 0700 02000000 01000000 01000000",
            Fault::TypeMismatch,
        ),
        (
            ints(),
            "0100 c4 01000000 0700 01000000 02000000",
            Fault::Malformed,
        ),
        (ints(), "0100 84 02000000 0700 0800", Fault::BoundExceeded),
        (ints(), "0100 84 feffffff", Fault::Malformed),
        (mode(), "0100 06 02000000", Fault::UnknownEnumValue),
        (
            part(Plain),
            "0100 16 01010800 01 02000000 0700",
            Fault::TypeMismatch,
        ),
        (
            part(Plain),
            "0100 16 01010900 01 03000000 070000",
            Fault::TypeMismatch,
        ),
        (
            part(Plain),
            "0100 16 01010900 02 02000000 0700",
            Fault::TypeMismatch,
        ),
        (part(Plain), "0100 16 0000 00", Fault::BadStatus),
        (
            part(Union),
            "0100 16 01010900 01 04000000 02000000",
            Fault::Malformed,
        ),
        (
            part(WithOptionalFields),
            "0100 16 01010900 01 04000000 02000000",
            Fault::Malformed,
        ),
        (matrix(), "0100 83 01000000 07", Fault::TypeMismatch),
        (
            matrix(),
            "0100 c3 01000000 07 02000000 01000000 02000000",
            Fault::Malformed,
        ),
        (
            matrix(),
            "0100 c3 02000000 0708 02000000 02000000 01000000",
            Fault::BoundExceeded,
        ),
        (
            of(BuiltinType::Variant),
            "0100 98 01000000 00",
            Fault::TypeMismatch,
        ),
        (
            of(BuiltinType::Variant),
            "0100 13 00003180",
            Fault::BadStatus,
        ),
        (
            of(BuiltinType::DiagnosticInfo),
            "0100 19 40 40 40 40 40 00",
            Fault::BoundExceeded,
        ),
        (text(), "0100 0c 03000000 616263", Fault::BoundExceeded),
        (text(), "0100 0c 02000000 6100", Fault::Malformed),
        (text(), "0100 0c 02000000 c328", Fault::Malformed),
    ] {
        assert_eq!(
            sample(&to_dds(field), FieldEncoding::Variant, &bytes(body)),
            Err(fault),
            "{body}"
        );
    }
}

#[test]
fn bad_samples() {
    let texts = Field {
        array_dimensions: vec![0],
        ..text()
    };
    for (field, payload, fault) in [
        (int(), "00030000 0700", Fault::TypeMismatch),
        (int(), "00090000 02000000 0700", Fault::TypeMismatch),
        (ints(), "00000000 00000002 0007 0008", Fault::BoundExceeded),
        (text(), "00010000 04000000 61626300", Fault::BoundExceeded),
        (text(), "00010000 02000000 6162", Fault::Malformed),
        (text(), "00010000 02000000 0000", Fault::Malformed),
        (
            texts.clone(),
            "00070000 08000000 01000000 01000000 00",
            Fault::Malformed,
        ),
        (texts, "00010000 ffffff7f", Fault::Truncated),
        (mode(), "00000000 00000002", Fault::UnknownEnumValue),
        (
            matrix(),
            "00010000 01000000 07000000 00000000",
            Fault::Malformed,
        ),
        (
            matrix(),
            "00010000 01000000 07000000 01000000 01000000",
            Fault::TypeMismatch,
        ),
        (
            of(BuiltinType::LocalizedText),
            "00010000 00000000",
            Fault::TypeMismatch,
        ),
        (
            of(BuiltinType::LocalizedText),
            "00070000 05000000 09000080 00",
            Fault::TypeMismatch,
        ),
        (
            of(BuiltinType::Variant),
            "00070000 01000000 02000000 11000000 02000000 01000000 01000000 03000000 07",
            Fault::TypeMismatch,
        ),
    ] {
        assert_eq!(
            short::body(&to_uadp(&dataset([field]), Mask::empty()), &bytes(payload)),
            Err(fault),
            "{payload}"
        );
    }
}

#[test]
fn booleans_become_zero_or_one() {
    let flag = Field::new("f", BuiltinType::Boolean);
    let flags = Field {
        array_dimensions: vec![2],
        ..flag.clone()
    };
    let dataset = dataset([int(), flag.clone(), flag, flags]);
    let (loose, strict) = (
        bytes("0700 ff 00 02000000 00 02"),
        bytes("0700 01 00 02000000 00 01"),
    );

    let program = short::to_dds(&dataset, Representation::Xcdr1, Quirks::empty());
    let payload = sample(&program, FieldEncoding::RawData, &loose).unwrap();
    assert_eq!(payload[4..14], strict);

    let payload = [&[0, 1, 0, 0], &loose[..]].concat();
    assert_eq!(
        short::body(&to_uadp(&dataset, Mask::RAW_DATA), &payload),
        Ok(strict)
    );
}

#[test]
fn variants_nested_without_end_are_not_followed() {
    let body = [bytes("0100"), bytes("98 01000000").repeat(10_000)].concat();
    let result = to_dds(int()).measure(FieldEncoding::Variant, &body);
    assert_eq!(result, Err(Fault::BoundExceeded));
}
