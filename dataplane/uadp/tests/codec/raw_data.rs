//! The RawData rules that no vector covers, with bytes worked out from Part 14, 7.2.4.5.11.

use taktgate_uadp::plain::{Array, DataSetMessage, Layout, Value, Variant};
use taktgate_uadp::{BuiltinType, ErrorKind, Field};

fn field(data_type: BuiltinType, bounds: &[u32], max_string_length: u32) -> Field {
    Field {
        array_dimensions: bounds.into(),
        max_string_length,
        ..Field::new("f", data_type)
    }
}

/// Decodes `field`, which a marker byte follows, and checks that it encodes to the same bytes.
fn round_trip(field: Field, text: &str) -> Result<Variant, ErrorKind> {
    let bytes = hex::decode(format!("03 {text} 2a").replace(' ', "")).unwrap();
    let fields = [field, Field::new("marker", BuiltinType::Byte)];
    let layout = Layout {
        fields: Some(&fields),
        configured_size: 0,
    };
    let message = DataSetMessage::decode(&bytes, layout).map_err(|error| error.kind)?;
    assert_eq!(message.encode(layout).unwrap(), bytes);
    Ok(message.fields[0].1.value.clone().unwrap())
}

fn array(values: &[Value], dimensions: &[u32]) -> Result<Variant, ErrorKind> {
    Ok(Variant::Array(Array {
        data_type: values[0].data_type(),
        values: Some(values.into()),
        dimensions: dimensions.into(),
    }))
}

#[test]
fn a_short_array_is_padded_to_its_bound() {
    let numbers = round_trip(
        field(BuiltinType::UInt16, &[3], 0),
        "01000000 0700 0000 0000",
    );
    assert_eq!(numbers, array(&[Value::UInt16(7)], &[]));
    let strings = round_trip(
        field(BuiltinType::String, &[2], 2),
        "01000000 01000000 6100 00000000 0000",
    );
    assert_eq!(strings, array(&[Value::String(Some("a".into()))], &[]));
}

#[test]
fn a_matrix_follows_its_dimensions() {
    let matrix = round_trip(
        field(BuiltinType::Byte, &[2, 2], 0),
        "02000000 01000000 02000000 0708 0000",
    );
    assert_eq!(matrix, array(&[Value::Byte(7), Value::Byte(8)], &[1, 2]));
}

#[test]
fn null_values_keep_later_fields_in_place() {
    let null = |data_type| {
        Ok(Variant::Array(Array {
            data_type,
            values: None,
            dimensions: vec![],
        }))
    };
    let byte = BuiltinType::Byte;
    assert_eq!(
        round_trip(field(byte, &[2], 0), "ffffffff 0000"),
        null(byte)
    );
    assert_eq!(
        round_trip(field(byte, &[1, 2], 0), "ffffffff 00000000 00000000 0000"),
        null(byte)
    );
    let string = round_trip(field(BuiltinType::String, &[], 2), "ffffffff 0000");
    assert_eq!(string, Ok(Variant::Scalar(Value::String(None))));
}

#[test]
fn bounds_are_enforced() {
    for (field, text) in [
        (field(BuiltinType::Byte, &[1], 0), "02000000 0102"),
        (field(BuiltinType::ByteString, &[], 1), "02000000 0102"),
        (
            field(BuiltinType::Byte, &[1, 2], 0),
            "02000000 02000000 01000000 0102",
        ),
    ] {
        assert_eq!(
            round_trip(field, text),
            Err(ErrorKind::BoundExceeded),
            "{text}"
        );
    }
}
