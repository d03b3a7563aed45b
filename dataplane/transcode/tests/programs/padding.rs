//! RawData padding, in bytes worked out by hand from Part 14, 7.2.4.5.11.

use taktgate_uadp::{
    BuiltinType, DataSetFieldContentMask as Mask, Field, FieldEncoding, OptionSet, Quirks,
    StructureKind,
};
use taktgate_xtypes::Representation;

use crate::reference::{self, dataset};
use crate::short::{body, bytes, field, sample, structure, to_dds, to_uadp};

/// A Byte of 9 follows the field. `xcdr` is the body of the sample, as far as that Byte.
fn check(field: Field, quirks: Quirks, raw: &str, xcdr: &str) {
    let dataset = dataset([field, Field::new("end", BuiltinType::Byte)]);
    let (encoding, xcdr2) = (FieldEncoding::RawData, Representation::Xcdr2);
    let (raw, xcdr) = (bytes(&format!("{raw} 09")), bytes(&format!("{xcdr} 09")));
    let payload = sample(&to_dds(&dataset, xcdr2, quirks), encoding, &raw).unwrap();
    assert_eq!(payload[4..payload.len() - usize::from(payload[3])], xcdr);
    let plain = reference::to_dds(&dataset, encoding, &raw, xcdr2, quirks);
    assert_eq!(plain.as_ref(), Some(&payload));
    if quirks.is_empty() {
        assert_eq!(body(&to_uadp(&dataset, Mask::RAW_DATA), &payload), Ok(raw));
    }
}

fn conforming(field: Field, raw: &str, xcdr: &str) {
    check(field, Quirks::empty(), raw, xcdr);
}

fn part(kind: StructureKind) -> Field {
    let fields = [
        field("text", BuiltinType::String, &[], 3),
        Field::new("number", BuiltinType::Int16),
    ];
    Field::new("f", structure("Part", kind, &fields))
}

#[test]
fn an_absent_field_takes_the_room_of_a_present_one() {
    let part = || part(StructureKind::WithOptionalFields);
    conforming(part(), "02000000 00000000000000 0700", "00 01 0700");
    conforming(
        part(),
        "01000000 01000000610000 0000",
        "01000000 02000000 6100 00",
    );
}

#[test]
fn a_union_takes_the_room_of_its_longest_field() {
    let part = || part(StructureKind::Union);
    conforming(part(), "00000000 00000000000000", "00000000");
    conforming(part(), "02000000 0700 0000000000", "02000000 0700");
}

#[test]
fn missing_elements_take_the_room_of_their_longest_value() {
    let parts = Field {
        array_dimensions: vec![2],
        ..part(StructureKind::Plain)
    };
    let raw = "01000000 01000000610000 0700 000000000000000000";
    conforming(parts, raw, "0c000000 01000000 02000000 6100 0700");
    conforming(
        field("f", BuiltinType::Byte, &[2, 2], 0),
        "02000000 01000000 02000000 0506 0000",
        "02000000 0506 0000 02000000 01000000 02000000",
    );
}

#[test]
fn the_highest_bit_of_an_option_set_gives_the_length_of_its_strings() {
    let set = OptionSet {
        name: "Flags".into(),
        base: BuiltinType::ExtensionObject,
        bits: vec![("high".into(), 16)],
    };
    let raw = "03000000 020001 03000000 ffff01";
    conforming(Field::new("f", set), raw, "02000100 ffff0100");
}

#[test]
fn deviating_layouts_are_read_on_request() {
    let part = || part(StructureKind::Plain);
    let xcdr = "02000000 6100 0700";
    check(
        part(),
        Quirks::UNPADDED_RAW_STRINGS,
        "01000000 61 0700",
        xcdr,
    );
    check(
        part(),
        Quirks::RAW_STRINGS_WITHOUT_LENGTH,
        "610000 0700",
        xcdr,
    );
    check(
        Field::new("f", BuiltinType::DataValue),
        Quirks::DATA_VALUE_ORDER,
        "18 0500000000000000 0700",
        "12000000 08000030 0500000000000000 0a000010 0700",
    );
    check(
        part(),
        Quirks::RAW_FIELD_COUNT,
        "0200 01000000 610000 0700",
        xcdr,
    );
}
