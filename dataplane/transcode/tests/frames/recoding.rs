//! From one field encoding to another, and into PromotedFields.

use proptest::prelude::*;
use proptest::sample::select;
use taktgate_transcode::frames::Frames;
use taktgate_transcode::{Fault, Stamps};
use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{
    BuiltinType, DataSetFieldContentMask as Mask, DateTime, Enumeration, Field, FieldEncoding,
    Quirks,
};

use crate::generate::{BAD, UNCERTAIN, case, seeded};
use crate::plain::{self, bytes};

const STAMPS: Stamps = Stamps {
    source: DateTime(1),
    server: DateTime(2),
};

/// The new body in hex, and the status for its header.
fn recode(
    fields: &[Field],
    quirks: Quirks,
    (from, body, status): (FieldEncoding, &str, u32),
    to: Mask,
) -> Result<(String, u32), Fault> {
    let frames = Frames::compile(&plain::dataset(fields), quirks).unwrap();
    let mut out = [0xee; 256];
    let recoded = frames.recode(from, &bytes(body), status, to, STAMPS, &mut out)?;
    Ok((hex::encode(&out[..recoded.written]), recoded.status))
}

#[test]
fn each_row_of_table_34() {
    use FieldEncoding::{DataValue, RawData, Variant};
    let fields = ["a", "b"].map(|name| Field::new(name, BuiltinType::Byte));
    let (variant, raw) = (Mask::empty(), Mask::RAW_DATA);
    let uncertain = (DataValue, "0200 010307 03 0308 00009040", 0);
    let bad = (DataValue, "0200 010307 03 0308 00008c80", 0);
    let all_bad = (Variant, "0200 13 00008c80 13 00008c80", 0);
    for (from, to, body, status) in [
        (uncertain, variant, "0200 0307 17 03 0308 00009040", 0),
        (bad, variant, "0200 0307 13 00008c80", 0),
        (
            bad,
            Mask::STATUS_CODE,
            "0200 03 0307 00000000 02 00008c80",
            0,
        ),
        (uncertain, raw, "07 08", 0x4000_0000),
        (bad, raw, "07 00", 0x4095_0000),
        (all_bad, raw, "00 00", 0x8000_0000),
        ((Variant, "0200 0307 00", 0), raw, "07 00", 0x4095_0000),
        ((RawData, "07 08", UNCERTAIN), raw, "07 08", UNCERTAIN),
        (
            (RawData, "07 08", UNCERTAIN),
            variant,
            "0200 17 03 0307 00009040 17 03 0308 00009040",
            0,
        ),
        ((RawData, "07 08", BAD), raw, "00 00", BAD),
        (
            (RawData, "", BAD),
            variant,
            "0200 13 00008c80 13 00008c80",
            BAD,
        ),
    ] {
        let recoded = recode(&fields, Quirks::empty(), from, to);
        assert_eq!(
            recoded,
            Ok((body.replace(' ', ""), status)),
            "{from:?} to {to:?}"
        );
    }
}

#[test]
fn a_bad_enumeration_has_its_first_value() {
    let values = vec![("Idle".into(), 5), ("Off".into(), 0)];
    let fields = [Field::new(
        "a",
        Enumeration {
            name: "Mode".into(),
            values,
        },
    )];
    let recoded = recode(
        &fields,
        Quirks::empty(),
        (FieldEncoding::RawData, "", BAD),
        Mask::RAW_DATA,
    );
    assert_eq!(recoded.unwrap().0, "05000000");
}

#[test]
fn a_bad_matrix_is_null() {
    let fields = [Field {
        array_dimensions: vec![1, 1],
        ..Field::new("a", BuiltinType::Byte)
    }];
    let recoded = recode(
        &fields,
        Quirks::empty(),
        (FieldEncoding::RawData, "", BAD),
        Mask::RAW_DATA,
    );
    assert_eq!(recoded.unwrap().0, "ffffffff000000000000000000");
}

#[test]
fn an_empty_matrix_does_not_become_null() {
    let fields = [Field {
        array_dimensions: vec![0, 0],
        ..Field::new("a", BuiltinType::Byte)
    }];
    let raw = |body| {
        recode(
            &fields,
            Quirks::empty(),
            (FieldEncoding::Variant, body, 0),
            Mask::RAW_DATA,
        )
        .unwrap()
        .0
    };
    assert_eq!(raw("0100 83 00000000"), "020000000000000000000000");
    assert_eq!(raw("0100 83 ffffffff"), "ffffffff");
}

#[test]
fn a_field_of_any_type_may_be_null_and_good_in_raw_data() {
    let fields = [Field::new("a", BuiltinType::Variant)];
    let recode = |from, to| recode(&fields, Quirks::empty(), from, to).unwrap();
    assert_eq!(
        recode((FieldEncoding::Variant, "0100 00", 0), Mask::RAW_DATA),
        ("00".into(), 0)
    );
    assert_eq!(
        recode((FieldEncoding::RawData, "00", 0), Mask::STATUS_CODE),
        ("01000200000000".into(), 0)
    );
}

#[test]
fn a_value_that_is_not_its_field_s_is_not_passed_on() {
    let fields = [Field {
        array_dimensions: vec![1],
        max_string_length: 1,
        ..Field::new("a", BuiltinType::String)
    }];
    for (body, fault) in [
        ("0100 0c 00000000", Fault::TypeMismatch),
        ("0100 13 00000000", Fault::TypeMismatch),
        ("0200 00 00", Fault::TypeMismatch),
        ("0100 8c 02000000 00000000 00000000", Fault::BoundExceeded),
        ("0100 8c 01000000 02000000 6162", Fault::BoundExceeded),
        ("0100 8c 01000000 01000000 ff", Fault::Malformed),
        ("0100 cc 00000000 01000000 01000000", Fault::Malformed),
    ] {
        let recoded = recode(
            &fields,
            Quirks::empty(),
            (FieldEncoding::Variant, body, 0),
            Mask::empty(),
        );
        assert_eq!(recoded, Err(fault), "{body}");
    }
}

#[test]
fn quirks_are_not_passed_on() {
    let raw = |field, quirks, body| {
        recode(
            &[field],
            quirks,
            (FieldEncoding::RawData, body, 0),
            Mask::RAW_DATA,
        )
        .unwrap()
        .0
    };
    let text = Field {
        max_string_length: 3,
        ..Field::new("a", BuiltinType::String)
    };
    assert_eq!(
        raw(text.clone(), Quirks::RAW_STRINGS_WITHOUT_LENGTH, "610000"),
        "01000000610000"
    );
    assert_eq!(
        raw(text, Quirks::RAW_FIELD_COUNT, "0100 01000000 610000"),
        "01000000610000"
    );
    let (source, server) = ("1111111111111111", "2222222222222222");
    let nested = |trailer: String| format!("97010000001c{trailer}");
    let late = nested(format!("{source}{server}0300"));
    let any = Field::new("a", BuiltinType::Variant);
    assert_eq!(
        raw(any, Quirks::DATA_VALUE_ORDER, &late),
        nested(format!("{source}0300{server}"))
    );
}

/// A field as a writer with `mask` has it, in a message that had `header` as its status.
fn expected(field: &DataValue, header: u32, mask: Mask) -> DataValue {
    let unread = &DataValue::default();
    let field = if header == BAD { unread } else { field };
    let own = field.status.unwrap_or(0);
    let status = if header >> 30 > own >> 30 {
        header
    } else {
        own
    };
    let has = |bits| mask.contains(bits);
    let source =
        has(Mask::SOURCE_TIMESTAMP).then(|| field.source_timestamp.unwrap_or(STAMPS.source));
    let server =
        has(Mask::SERVER_TIMESTAMP).then(|| field.server_timestamp.unwrap_or(STAMPS.server));
    DataValue {
        value: field.value.clone().filter(|_| status != BAD),
        status: (status != 0 || has(Mask::STATUS_CODE)).then_some(status),
        source_timestamp: source,
        source_picoseconds: (source.is_some() && has(Mask::SOURCE_PICO_SECONDS))
            .then(|| field.source_picoseconds.unwrap_or(0)),
        server_timestamp: server,
        server_picoseconds: (server.is_some() && has(Mask::SERVER_PICO_SECONDS)).then_some(0),
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_recoded_body_is_the_one_that_the_plain_codec_writes(
        case in case(),
        mask in prop_oneof![Just(0), Just(32), 1..32_u32].prop_map(Mask::from_bits_truncate),
        header in select(&[0, 0, 0, 0, UNCERTAIN, BAD]),
    ) {
        let (dataset, to) = (&case.dataset, mask.encoding());
        let fields: Vec<_> = case.new.iter().map(|field| expected(field, header, mask)).collect();
        let reference = plain::key_body(dataset, to, &case.wire(to, &fields));
        let frames = Frames::compile(dataset, Quirks::empty())?;
        let body = case.body(&case.new);
        let recode = |out: &mut [u8]| frames.recode(case.encoding, &[&body[..], &[0xee]].concat(), header, mask, STAMPS, out);
        let mut out = vec![0xee; reference.len()];
        prop_assert_eq!(recode(&mut out[1..]), Err(Fault::NoRoom));
        let recoded = recode(&mut out)?;
        prop_assert_eq!((recoded.read, recoded.written), (body.len(), reference.len()));
        prop_assert_eq!(plain::fields(dataset, to, &out), plain::fields(dataset, to, &reference));
        if to == FieldEncoding::RawData {
            let good = dataset.fields.iter().zip(&fields).all(|(meta, field)| {
                let is_any = meta.data_type == BuiltinType::Variant && meta.array_dimensions.is_empty();
                (field.value.is_some() || is_any) && field.status.unwrap_or(0) == 0
            });
            prop_assert_eq!(recoded.status == 0, good);
        }
    }

    #[test]
    fn promoted_fields_are_those_of_a_key_frame_of_variants(case in case()) {
        let pairs = case.dataset.fields.iter().cloned().zip(case.wire(FieldEncoding::Variant, &case.new));
        let (fields, values): (Vec<_>, Vec<_>) = pairs.filter(|(field, _)| field.promoted).unzip();
        let reference = plain::key_body(&plain::dataset(fields), FieldEncoding::Variant, &values);
        let frames = Frames::compile(&case.dataset, Quirks::empty())?;
        prop_assert_eq!(frames.has_promoted(), !values.is_empty());
        let mut out = vec![0xee; reference.len()];
        let len = frames.promote(case.encoding, &case.body(&case.new), &mut out)?;
        prop_assert_eq!(&out[..len], reference.get(2..).unwrap_or_default());
    }
}
