//! Bodies by way of the plain codec.

use taktgate_uadp::plain::{DataSetMessage, DataValue, Layout};
use taktgate_uadp::{DataSet, DataSetHeader, Field, FieldEncoding, MessageKind};

pub(crate) fn dataset(fields: impl Into<Vec<Field>>) -> DataSet {
    DataSet {
        fields: fields.into(),
        ..DataSet::default()
    }
}

/// Bytes from hex, in which spaces are ignored.
pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn layout(dataset: &DataSet) -> Layout<'_> {
    Layout {
        fields: Some(&dataset.fields),
        configured_size: 0,
    }
}

fn header(encoding: FieldEncoding, kind: MessageKind) -> DataSetHeader {
    DataSetHeader {
        valid: true,
        encoding,
        kind,
        ..DataSetHeader::default()
    }
}

fn encode(dataset: &DataSet, header: DataSetHeader, fields: Vec<(u16, DataValue)>) -> Vec<u8> {
    let message = DataSetMessage { header, fields }.encode(layout(dataset));
    message.unwrap().split_off(header.encoded_len())
}

pub(crate) fn key_body(
    dataset: &DataSet,
    encoding: FieldEncoding,
    fields: &[DataValue],
) -> Vec<u8> {
    let fields = (0..).zip(fields.iter().cloned()).collect();
    encode(dataset, header(encoding, MessageKind::KeyFrame), fields)
}

pub(crate) fn delta_body(
    dataset: &DataSet,
    encoding: FieldEncoding,
    fields: Vec<(u16, DataValue)>,
) -> Vec<u8> {
    encode(dataset, header(encoding, MessageKind::DeltaFrame), fields)
}

/// The fields in the body of a key frame.
pub(crate) fn fields(dataset: &DataSet, encoding: FieldEncoding, body: &[u8]) -> Vec<DataValue> {
    let mut bytes = [&[0], body].concat();
    header(encoding, MessageKind::KeyFrame)
        .emit(&mut bytes)
        .unwrap();
    let message = DataSetMessage::decode(&bytes, layout(dataset)).unwrap();
    message.fields.into_iter().map(|(_, field)| field).collect()
}
