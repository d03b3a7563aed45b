//! Each type in each encoding.

use std::sync::Arc;

use proptest::prelude::*;
use serde_json::{Value as Json, json};
use taktgate_json::Masks;
use taktgate_uadp::plain::{
    Array, Body, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject, LocalizedText,
    QualifiedName, StructureValue, Value, Variant,
};
use taktgate_uadp::{BuiltinType as B, DateTime, Enumeration, Field, Structure, StructureKind};

use crate::{COMPACT, NON_REVERSIBLE, REVERSIBLE, VERBOSE, array_of, read, scalar, written};

/// 2021-09-27T11:32:38.349925Z.
const TIME: DateTime = DateTime::from_unix_nanos(1_632_742_358_349_925_000);
const BAD_TIMEOUT: u32 = 0x800a_0000;
const UNCERTAIN: u32 = 0x4000_0000;

#[track_caller]
fn both_ways(field: &Field, masks: Masks, value: &DataValue, text: &Json) {
    assert_eq!(written(field, masks, value), *text);
    assert_eq!(read(field, text).unwrap(), *value, "{text}");
}

fn structure(kind: StructureKind, fields: Vec<Field>) -> Arc<Structure> {
    Arc::new(Structure {
        name: "Shape".into(),
        kind,
        fields,
        encoding_id: None,
    })
}

fn instance(definition: &Arc<Structure>, fields: &[(usize, Value)]) -> (Field, DataValue) {
    let fields = fields
        .iter()
        .map(|(at, it)| (*at, Variant::Scalar(it.clone())))
        .collect();
    let value = StructureValue {
        definition: definition.clone(),
        fields,
    };
    let data_type = taktgate_uadp::DataType::Structure(definition.clone());
    (
        Field::new("v", data_type),
        scalar(Value::Structure(value.into())),
    )
}

#[test]
fn types_that_have_one_form() {
    let guid = "72962b91-fa75-4ae6-8d28-b404dc7daf63";
    let text = "Grüße \"温度\" 🛠\n\\\u{0}";
    for (value, body) in [
        (Value::Boolean(true), json!(true)),
        (Value::SByte(-128), json!(-128)),
        (Value::Byte(255), json!(255)),
        (Value::Int16(-32768), json!(-32768)),
        (Value::UInt16(65535), json!(65535)),
        (Value::Int32(i32::MIN), json!(i32::MIN)),
        (Value::UInt32(u32::MAX), json!(u32::MAX)),
        (Value::Int64(i64::MIN), json!("-9223372036854775808")),
        (Value::UInt64(u64::MAX), json!("18446744073709551615")),
        (Value::Float(0.2), json!(0.2)),
        (Value::Float(f32::NEG_INFINITY), json!("-Infinity")),
        (Value::Double(f64::INFINITY), json!("Infinity")),
        (Value::Double(1e-300), json!(1e-300)),
        (Value::String(Some(text.into())), json!(text)),
        (Value::String(None), json!(null)),
        (Value::DateTime(TIME), json!("2021-09-27T11:32:38.349925Z")),
        (
            Value::DateTime(DateTime(1)),
            json!("1601-01-01T00:00:00.0000001Z"),
        ),
        (Value::DateTime(DateTime(0)), json!("0001-01-01T00:00:00Z")),
        (
            Value::DateTime(DateTime(i64::MAX)),
            json!("9999-12-31T23:59:59Z"),
        ),
        (Value::Guid(guid.parse().unwrap()), json!(guid)),
        (
            Value::ByteString(Some(vec![0, 1, 2, 255])),
            json!("AAEC/w=="),
        ),
        (Value::XmlElement(Some("<a/>".into())), json!("<a/>")),
    ] {
        let (field, id) = (&Field::new("v", value.data_type()), value.data_type().id());
        let value = &scalar(value);
        both_ways(field, VERBOSE, value, &body);
        both_ways(field, NON_REVERSIBLE, value, &body);
        both_ways(field, COMPACT, value, &json!({"UaType": id, "Value": body}));
        both_ways(field, REVERSIBLE, value, &json!({"Type": id, "Body": body}));
    }
}

#[test]
fn nan_survives() {
    let field = &Field::new("v", B::Double);
    assert_eq!(
        written(field, VERBOSE, &scalar(Value::Double(f64::NAN))),
        "NaN"
    );
    let back = read(field, json!("NaN")).unwrap().value;
    assert!(matches!(back, Some(Variant::Scalar(Value::Double(it))) if it.is_nan()));
}

#[test]
fn types_whose_form_changed_in_1_05() {
    let name = QualifiedName {
        namespace: 2,
        name: Some("Pump".into()),
    };
    let far = ExpandedNodeId {
        node_id: "i=5".parse().unwrap(),
        namespace_uri: Some("urn:a;b".into()),
        server_index: Some(3),
    };
    let opaque = ExtensionObject {
        type_id: "ns=1;i=7".parse().unwrap(),
        body: Body::Binary(Some(vec![1])),
    };
    let range = ExtensionObject {
        type_id: "i=886".parse().unwrap(),
        body: Body::Binary(Some(
            [1_f64, 2.5]
                .iter()
                .flat_map(|it| it.to_le_bytes())
                .collect(),
        )),
    };
    let label = LocalizedText {
        locale: Some("de".into()),
        text: Some("Tür".into()),
    };
    let detail = DiagnosticInfo {
        symbolic_id: Some(0),
        inner_status: Some(BAD_TIMEOUT),
        ..Default::default()
    };
    for (value, new, old) in [
        (
            Value::NodeId("ns=2;s=Valve".parse().unwrap()),
            json!("ns=2;s=Valve"),
            json!({"IdType": 1, "Id": "Valve", "Namespace": 2}),
        ),
        (
            Value::ExpandedNodeId(far.into()),
            json!("svr=3;nsu=urn:a%3Bb;i=5"),
            json!({"Id": 5, "Namespace": "urn:a;b", "ServerUri": 3}),
        ),
        (
            Value::StatusCode(BAD_TIMEOUT),
            json!({"Code": BAD_TIMEOUT}),
            json!(BAD_TIMEOUT),
        ),
        (
            Value::QualifiedName(name),
            json!("2:Pump"),
            json!({"Name": "Pump", "Uri": 2}),
        ),
        (
            Value::LocalizedText(label.into()),
            json!({"Locale": "de", "Text": "Tür"}),
            json!({"Locale": "de", "Text": "Tür"}),
        ),
        (
            Value::ExtensionObject(opaque.into()),
            json!({"UaTypeId": "ns=1;i=7", "UaEncoding": 1, "UaBody": "AQ=="}),
            json!({"TypeId": {"Id": 7, "Namespace": 1}, "Encoding": 1, "Body": "AQ=="}),
        ),
        (
            Value::ExtensionObject(range.into()),
            json!({"UaTypeId": "i=884", "Low": 1.0, "High": 2.5}),
            json!({"TypeId": {"Id": 884}, "Body": {"Low": 1.0, "High": 2.5}}),
        ),
        (
            Value::DiagnosticInfo(detail.into()),
            json!({"SymbolicId": 0, "InnerStatusCode": {"Code": BAD_TIMEOUT}}),
            json!({"SymbolicId": 0, "InnerStatusCode": BAD_TIMEOUT}),
        ),
    ] {
        let (field, id) = (&Field::new("v", value.data_type()), value.data_type().id());
        let value = &scalar(value);
        both_ways(field, COMPACT, value, &json!({"UaType": id, "Value": new}));
        both_ways(field, REVERSIBLE, value, &json!({"Type": id, "Body": old}));
        assert_eq!(read(field, written(field, VERBOSE, value)).unwrap(), *value);
    }
}

#[test]
fn a_namespace_that_has_no_index_stays_in_the_text() {
    for (data_type, text) in [
        (B::NodeId, "nsu=urn:plant;s=Valve"),
        (B::QualifiedName, "nsu=urn:plant;Valve"),
    ] {
        let field = &Field::new("v", data_type);
        assert_eq!(
            written(field, VERBOSE, &read(field, json!(text)).unwrap()),
            text
        );
    }
}

#[test]
fn matrices() {
    let field = &array_of(B::Byte, 2);
    let values = Some((1..=6).map(Value::Byte).collect());
    let value = &Variant::Array(Array {
        data_type: B::Byte,
        values,
        dimensions: vec![2, 3],
    })
    .into();
    let (flat, lengths) = ([1, 2, 3, 4, 5, 6], [2, 3]);
    both_ways(
        field,
        VERBOSE,
        value,
        &json!({"Array": flat, "Dimensions": lengths}),
    );
    both_ways(field, NON_REVERSIBLE, value, &json!([[1, 2, 3], [4, 5, 6]]));
    both_ways(
        field,
        COMPACT,
        value,
        &json!({"UaType": 3, "Value": flat, "Dimensions": lengths}),
    );
    both_ways(
        field,
        REVERSIBLE,
        value,
        &json!({"Type": 3, "Body": flat, "Dimensions": lengths}),
    );
    let with_status = Masks::from_bits(4, 0x800, 1);
    both_ways(
        field,
        with_status,
        value,
        &json!({"Value": flat, "Dimensions": lengths}),
    );
}

#[test]
fn structures_with_optional_fields_and_enumerations() {
    let mode = Enumeration {
        name: "Mode".into(),
        values: vec![("Off".into(), 0), ("Jog_Fast".into(), 4)],
    };
    let optional = |name| Field {
        optional: true,
        ..Field::new(name, B::Int32)
    };
    let fields = vec![
        Field::new("mode", mode),
        optional("a"),
        optional("b"),
        Field::new("n", B::Byte),
    ];
    let definition = structure(StructureKind::WithOptionalFields, fields);
    let (field, value) = &instance(
        &definition,
        &[
            (0, Value::Int32(4)),
            (2, Value::Int32(0)),
            (3, Value::Byte(0)),
        ],
    );
    let wordy = json!({"mode": "Jog_Fast_4", "b": 0, "n": 0});
    both_ways(field, VERBOSE, value, &wordy);
    both_ways(field, NON_REVERSIBLE, value, &wordy);
    let compact =
        json!({"UaTypeId": "nsu=urn:taktgate:types;s=type2", "EncodingMask": 2, "mode": 4});
    both_ways(
        field,
        COMPACT,
        value,
        &json!({"UaType": 22, "Value": compact}),
    );
    let old = json!({
        "TypeId": {"IdType": 1, "Id": "type2", "Namespace": 1},
        "Body": {"EncodingMask": 2, "mode": 4, "b": 0, "n": 0},
    });
    both_ways(field, REVERSIBLE, value, &json!({"Type": 22, "Body": old}));
    let compact_raw = Masks::from_bits(4, 0x880, 0x20);
    both_ways(
        field,
        compact_raw,
        value,
        &json!({"EncodingMask": 2, "mode": 4}),
    );
}

#[test]
fn unions() {
    let fields = vec![Field::new("on", B::Boolean), Field::new("level", B::Double)];
    let (field, value) = &instance(
        &structure(StructureKind::Union, fields),
        &[(1, Value::Double(1.5))],
    );
    both_ways(field, VERBOSE, value, &json!({"level": 1.5}));
    both_ways(field, NON_REVERSIBLE, value, &json!(1.5));
    assert_eq!(written(field, COMPACT, value)["Value"]["SwitchField"], 2);
    let old = written(field, REVERSIBLE, value);
    assert_eq!(old["Body"]["Body"], json!({"SwitchField": 2, "Value": 1.5}));
    for text in [old, written(field, COMPACT, value)] {
        assert_eq!(read(field, text).unwrap(), *value);
    }
}

#[test]
fn a_structure_is_told_from_a_data_value_with_the_same_members() {
    let fields = vec![
        Field::new("Value", B::Double),
        Field::new("Status", B::UInt32),
    ];
    let definition = structure(StructureKind::Plain, fields);
    let (field, value) = &instance(
        &definition,
        &[(0, Value::Double(2.0)), (1, Value::UInt32(7))],
    );
    let inner = json!({"Value": 2.0, "Status": 7});
    both_ways(field, VERBOSE, value, &inner);
    both_ways(
        field,
        Masks::from_bits(4, 0x800, 1),
        value,
        &json!({"Value": inner}),
    );
}

#[test]
fn data_values_have_what_the_mask_asks_for() {
    let field = &Field::new("v", B::Int16);
    let value = DataValue {
        status: Some(UNCERTAIN),
        source_timestamp: Some(TIME),
        source_picoseconds: Some(9),
        ..scalar(Value::Int16(3))
    };
    let stamp = "2021-09-27T11:32:38.349925Z";
    let status = json!({"Code": UNCERTAIN, "Symbol": "Uncertain"});
    for (encoding, mut text) in [
        (0x800, json!({"Value": 3, "Status": status})),
        (0, json!({"Value": 3, "Status": status})),
        (
            0x880,
            json!({"UaType": 4, "Value": 3, "Status": {"Code": UNCERTAIN}}),
        ),
        (
            0x80,
            json!({"Value": {"Type": 4, "Body": 3}, "Status": UNCERTAIN}),
        ),
    ] {
        assert_eq!(
            written(field, Masks::from_bits(4, encoding, 0x01), &value),
            text
        );
        (text["SourceTimestamp"], text["SourcePicoseconds"]) = (json!(stamp), json!(9));
        both_ways(field, Masks::from_bits(4, encoding, 0x1f), &value, &text);
    }
}

/// Table 34.
#[test]
fn a_status_takes_the_place_of_a_variant() {
    let field = &Field::new("v", B::Int16);
    let bad = &DataValue {
        status: Some(BAD_TIMEOUT),
        ..DataValue::default()
    };
    both_ways(
        field,
        VERBOSE,
        bad,
        &json!({"Code": BAD_TIMEOUT, "Symbol": "BadTimeout"}),
    );
    both_ways(
        field,
        COMPACT,
        bad,
        &json!({"UaType": 19, "Value": {"Code": BAD_TIMEOUT}}),
    );
    both_ways(
        field,
        REVERSIBLE,
        bad,
        &json!({"Type": 19, "Body": BAD_TIMEOUT}),
    );
    let unsure = &DataValue {
        status: Some(UNCERTAIN),
        ..scalar(Value::Int16(3))
    };
    let inner = json!({"UaType": 4, "Value": 3, "Status": {"Code": UNCERTAIN}});
    both_ways(
        field,
        COMPACT,
        unsure,
        &json!({"UaType": 23, "Value": inner}),
    );
    for masks in [VERBOSE, NON_REVERSIBLE, REVERSIBLE] {
        assert_eq!(read(field, written(field, masks, unsure)).unwrap(), *unsure);
    }
    assert_eq!(written(field, Masks::MINIMAL, unsure), 3);
}

#[test]
fn a_field_of_any_type_names_the_type_except_as_raw_data() {
    let (field, value) = (&Field::new("v", B::Variant), &scalar(Value::Int64(5)));
    both_ways(field, VERBOSE, value, &json!({"UaType": 8, "Value": "5"}));
    assert_eq!(written(field, Masks::MINIMAL, value), "5");
    for (text, guess) in [
        ("5", Value::Int32(5)),
        ("5000000000", Value::Int64(5_000_000_000)),
        ("5.5", Value::Double(5.5)),
        ("true", Value::Boolean(true)),
    ] {
        assert_eq!(read(field, text).unwrap(), scalar(guess));
    }
}

/// The one Float whose shortest digits give another by way of a Double.
#[test]
fn a_float_is_rounded_once() {
    let value = scalar(Value::Float(7.038_531e-26));
    assert_eq!(
        read(&Field::new("v", B::Float), "7.038531e-26").unwrap(),
        value
    );
}

proptest! {
    #[test]
    fn numbers_times_and_text_read_back(value in prop_oneof![
        any::<i64>().prop_map(Value::Int64),
        any::<u64>().prop_map(Value::UInt64),
        any::<f32>().prop_map(Value::Float),
        any::<f64>().prop_map(Value::Double),
        any::<String>().prop_map(|it| Value::String(Some(it))),
        (0..2_650_467_743_990_000_000_i64).prop_map(|it| Value::DateTime(DateTime(it))),
        (any::<u16>(), "[0-9:a]*").prop_map(|(namespace, name)| {
            Value::QualifiedName(QualifiedName { namespace: namespace % 3, name: Some(name) })
        }),
    ]) {
        let (field, value) = (&Field::new("v", value.data_type()), &scalar(value));
        for masks in [VERBOSE, COMPACT, NON_REVERSIBLE, REVERSIBLE] {
            prop_assert_eq!(&read(field, written(field, masks, value)).unwrap(), value);
        }
    }
}
