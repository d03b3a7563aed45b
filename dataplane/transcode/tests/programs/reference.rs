//! What the programs must do, done the slow way: through the value trees of the plain codecs.

use taktgate_transcode::derive_type;
use taktgate_uadp::plain::{DataSetMessage, DataValue, Layout, Value, Variant};
use taktgate_uadp::{DataSet, DataSetHeader, Field, FieldEncoding};
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation, Value as Dds};

pub(crate) fn dataset(fields: impl Into<Vec<Field>>) -> DataSet {
    DataSet {
        name: "Cell".into(),
        fields: fields.into(),
        ..DataSet::default()
    }
}

fn layout(dataset: &DataSet) -> Layout<'_> {
    Layout {
        fields: Some(&dataset.fields),
        configured_size: 0,
    }
}

/// A header of one byte.
fn header(encoding: FieldEncoding) -> DataSetHeader {
    DataSetHeader {
        valid: true,
        encoding,
        ..DataSetHeader::default()
    }
}

/// The body of a key frame with these fields.
pub(crate) fn body(dataset: &DataSet, encoding: FieldEncoding, fields: Vec<DataValue>) -> Vec<u8> {
    let message = DataSetMessage {
        header: header(encoding),
        fields: (0..).zip(fields).collect(),
    };
    message.encode(layout(dataset)).unwrap().split_off(1)
}

/// The sample in the body of a key frame, if the plain codec finds a good one.
pub(crate) fn sample_in(dataset: &DataSet, encoding: FieldEncoding, body: &[u8]) -> Option<Dds> {
    let mut bytes = [&[0], body].concat();
    header(encoding).emit(&mut bytes).unwrap();
    let message = DataSetMessage::decode(&bytes, layout(dataset)).ok()?;
    if message.fields.len() != dataset.fields.len() {
        return None;
    }
    let values = message.fields.iter().map(|(_, field)| match good(field)? {
        Variant::Scalar(Value::DataValue(inner)) if encoding == FieldEncoding::Variant => {
            good(inner)
        }
        value => Some(value),
    });
    sample(dataset, values.collect::<Option<Vec<_>>>()?)
}

/// The payload that `ToDds` must give.
pub(crate) fn to_dds(
    dataset: &DataSet,
    encoding: FieldEncoding,
    body: &[u8],
    representation: Representation,
) -> Option<Vec<u8>> {
    let encapsulation = Encapsulation::new(representation, ByteOrder::Little);
    derive_type(dataset)
        .unwrap()
        .encode(&sample_in(dataset, encoding, body)?, encapsulation)
        .ok()
}

fn good(field: &DataValue) -> Option<&Variant> {
    field
        .value
        .as_ref()
        .filter(|_| field.status.unwrap_or(0) >> 30 == 0)
}

/// The sample with these values, if they have the types of the fields.
pub(crate) fn sample<'a>(
    dataset: &DataSet,
    values: impl IntoIterator<Item = &'a Variant>,
) -> Option<Dds> {
    let members = dataset.fields.iter().zip(values).map(|(field, value)| {
        match (value, field.array_dimensions.len()) {
            (Variant::Scalar(value), 0) if value.data_type() == field.data_type => {
                Some(element(value))
            }
            (Variant::Array(array), 1)
                if array.data_type == field.data_type && array.dimensions.len() < 2 =>
            {
                Some(Dds::List(
                    array.values.iter().flatten().map(element).collect(),
                ))
            }
            _ => None,
        }
    });
    members.collect::<Option<_>>().map(Dds::Struct)
}

fn element(value: &Value) -> Dds {
    let octets = |bytes: &[u8]| Dds::List(bytes.iter().copied().map(Dds::UInt8).collect());
    match value {
        Value::Boolean(v) => Dds::Boolean(*v),
        Value::SByte(v) => Dds::Int8(*v),
        Value::Byte(v) => Dds::UInt8(*v),
        Value::Int16(v) => Dds::Int16(*v),
        Value::UInt16(v) => Dds::UInt16(*v),
        Value::Int32(v) => Dds::Int32(*v),
        Value::UInt32(v) | Value::StatusCode(v) => Dds::UInt32(*v),
        Value::Int64(v) => Dds::Int64(*v),
        Value::UInt64(v) => Dds::UInt64(*v),
        Value::Float(v) => Dds::Float32(*v),
        Value::Double(v) => Dds::Float64(*v),
        Value::DateTime(v) => Dds::Int64(v.0),
        Value::String(v) => Dds::String(v.clone().unwrap_or_default()),
        Value::ByteString(v) => octets(v.as_deref().unwrap_or_default()),
        Value::Guid(v) => Dds::Struct(vec![
            Dds::UInt32(v.data1),
            Dds::UInt16(v.data2),
            Dds::UInt16(v.data3),
            octets(&v.data4),
        ]),
        other => panic!("{other:?} has no compiled mapping"),
    }
}
