//! What the programs must do, done the slow way: through the value trees of the plain codecs.

use taktgate_uadp::plain::{DataSetMessage, DataValue, Layout, Value, Variant};
use taktgate_uadp::{BuiltinType, DataSet, DataSetHeader, Field, FieldEncoding, Quirks};
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation, Value as Dds};

use crate::mapping;
use crate::short::type_of;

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

/// The fields in the body of a key frame, if the plain codec can read them.
pub(crate) fn fields_in(
    dataset: &DataSet,
    encoding: FieldEncoding,
    body: &[u8],
    quirks: Quirks,
) -> Option<Vec<DataValue>> {
    let mut bytes = [&[0], body].concat();
    header(encoding).emit(&mut bytes).unwrap();
    let message = DataSetMessage::decode_with(&bytes, layout(dataset), quirks).ok()?;
    let fields: Vec<_> = message.fields.into_iter().map(|(_, field)| field).collect();
    (fields.len() == dataset.fields.len()).then_some(fields)
}

/// The sample in the body of a key frame, if the plain codec finds a good one.
pub(crate) fn sample_in(
    dataset: &DataSet,
    encoding: FieldEncoding,
    body: &[u8],
    quirks: Quirks,
) -> Option<Dds> {
    let fields = fields_in(dataset, encoding, body, quirks)?;
    let members = dataset.fields.iter().zip(&fields).map(|(field, value)| {
        let value = good(value)?;
        match encoding {
            FieldEncoding::RawData => mapping::field(field, value),
            FieldEncoding::DataValue => mapping::carried(field, value),
            FieldEncoding::Variant => mapping::carried(field, unmarked(field, value)?),
        }
    });
    members.collect::<Option<_>>().map(Dds::Struct)
}

/// The payload that `ToDds` must give.
pub(crate) fn to_dds(
    dataset: &DataSet,
    encoding: FieldEncoding,
    body: &[u8],
    representation: Representation,
    quirks: Quirks,
) -> Option<Vec<u8>> {
    let encapsulation = Encapsulation::new(representation, ByteOrder::Little);
    let sample = sample_in(dataset, encoding, body, quirks)?;
    type_of(dataset).encode(&sample, encapsulation).ok()
}

fn good(field: &DataValue) -> Option<&Variant> {
    (field.status.unwrap_or(0) >> 30 == 0).then(|| field.value.as_ref().unwrap_or(&Variant::Null))
}

fn is_scalar(field: &Field, builtin: BuiltinType) -> bool {
    field.data_type == builtin && field.array_dimensions.is_empty()
}

/// The value of a Variant that may carry a status instead, or as well.
fn unmarked<'a>(field: &Field, variant: &'a Variant) -> Option<&'a Variant> {
    match variant {
        Variant::Scalar(Value::DataValue(inner))
            if !is_scalar(field, BuiltinType::DataValue)
                || matches!(inner.value, Some(Variant::Scalar(Value::DataValue(_)))) =>
        {
            good(inner)
        }
        Variant::Scalar(Value::StatusCode(0x8000_0000..))
            if !is_scalar(field, BuiltinType::StatusCode) =>
        {
            None
        }
        _ => Some(variant),
    }
}

/// The value of a field as `encoding` has it. A Variant is not put into another.
pub(crate) fn carried(value: Variant, encoding: FieldEncoding) -> Variant {
    match value {
        Variant::Scalar(Value::Variant(inner)) if encoding != FieldEncoding::RawData => *inner,
        value => value,
    }
}

/// The sample with these values.
pub(crate) fn sample(dataset: &DataSet, values: &[Variant]) -> Dds {
    let pairs = dataset.fields.iter().zip(values);
    let members = pairs.map(|(field, value)| mapping::field(field, value).unwrap());
    Dds::Struct(members.collect())
}
