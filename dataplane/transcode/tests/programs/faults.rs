//! Each refusal names its cause.

use taktgate_transcode::{Fault, Stamps, ToDds, ToUadp};
use taktgate_uadp::{BuiltinType, DataSetFieldContentMask as Mask, Field, FieldEncoding};
use taktgate_xtypes::Representation;

use crate::reference::dataset;

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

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
    ToDds::compile(&dataset([field]), Representation::Xcdr1).unwrap()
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
            to_dds(int()).run(encoding, &body, &mut [0; 64]),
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
        (text(), "0100 0c 03000000 616263", Fault::BoundExceeded),
        (text(), "0100 0c 02000000 6100", Fault::Malformed),
        (text(), "0100 0c 02000000 c328", Fault::Malformed),
    ] {
        assert_eq!(
            to_dds(field).run(FieldEncoding::Variant, &bytes(body), &mut [0; 64]),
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
    ] {
        let program = ToUadp::compile(&dataset([field]), Mask::empty()).unwrap();
        assert_eq!(
            program.run(&bytes(payload), Stamps::default(), &mut [0; 64]),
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
    let out = &mut [0; 16];

    let program = ToDds::compile(&dataset, Representation::Xcdr1).unwrap();
    program.run(FieldEncoding::RawData, &loose, out).unwrap();
    assert_eq!(out[4..14], strict);

    let program = ToUadp::compile(&dataset, Mask::RAW_DATA).unwrap();
    program
        .run(
            &[&[0, 1, 0, 0], &loose[..]].concat(),
            Stamps::default(),
            out,
        )
        .unwrap();
    assert_eq!(out[..10], strict);
}
