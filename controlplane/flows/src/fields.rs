//! Between a sample's values and the body of a UADP DataSetMessage (Part 14, Table 34).

use taktgate_ports::{Sample, code};
use taktgate_transcode::Fault;
use taktgate_uadp::plain::{DataSetMessage, DataValue, Layout, Value, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetHeader, DateTime, ErrorClass, Field, FieldEncoding, MessageKind,
    Quirks,
};

use crate::Reason;

/// What a transcoder is first given to write into.
const FIRST_ROOM: usize = 4096;

/// Appends the body of a key frame in which each field is a DataValue. A sample that is Bad as a
/// whole need have no fields, and then each gets its status.
pub(crate) fn write(sample: &Sample, out: &mut Vec<u8>) -> Result<(), Reason> {
    let count = sample.dataset.fields.len();
    out.extend(u16::try_from(count).map_err(|_| "oversized")?.to_le_bytes());
    let absent = bad(sample.status | code::BAD);
    let mut all = (0..count).map(|index| sample.fields.get(index).unwrap_or(&absent));
    all.try_for_each(|it| it.emit(out).map_err(|_| "type_mismatch"))
}

/// A field that has no value.
pub(crate) fn bad(status: u32) -> DataValue {
    DataValue {
        status: Some(status),
        ..DataValue::default()
    }
}

/// Reads a whole DataSetMessage, and gives each field that it has after its index.
pub(crate) fn read(
    message: &[u8],
    dataset: &DataSet,
    quirks: Quirks,
) -> Result<Vec<(u16, DataValue)>, Reason> {
    let layout = Layout {
        fields: Some(&dataset.fields),
        configured_size: 0,
    };
    let DataSetMessage { header, mut fields } =
        DataSetMessage::decode_with(message, layout, quirks).map_err(unreadable)?;
    if header.kind != MessageKind::DeltaFrame && fields.len() != dataset.fields.len() {
        return Err("type_mismatch");
    }
    if header.encoding == FieldEncoding::Variant {
        for (index, value) in &mut fields {
            unwrap(value, &dataset.fields[usize::from(*index)]);
        }
    }
    Ok(fields)
}

/// Reads the body of a key frame. `scratch` is for the message that it is put into.
pub(crate) fn read_body(
    (encoding, body): (FieldEncoding, &[u8]),
    (dataset, quirks): (&DataSet, Quirks),
    scratch: &mut Vec<u8>,
) -> Result<Vec<DataValue>, Reason> {
    let header = DataSetHeader {
        valid: true,
        encoding,
        ..DataSetHeader::default()
    };
    scratch.resize(header.encoded_len(), 0);
    header.emit(scratch).map_err(unreadable)?;
    scratch.extend(body);
    let fields = read(scratch, dataset, quirks)?.into_iter();
    Ok(fields.map(|(_, value)| value).collect())
}

/// A Variant carries a Bad status in place of the value, and an Uncertain one around it.
fn unwrap(value: &mut DataValue, field: &Field) {
    match (&mut value.value, field.data_type.builtin()) {
        (_, BuiltinType::StatusCode | BuiltinType::DataValue) => {}
        (Some(Variant::Scalar(Value::StatusCode(status))), _) if *status & code::BAD != 0 => {
            *value = bad(*status);
        }
        (Some(Variant::Scalar(Value::DataValue(inner))), _) => *value = std::mem::take(inner),
        _ => {}
    }
}

/// Runs a transcoder, with more room each time that it needs more, up to `most` bytes.
pub(crate) fn transcode<T>(
    buffer: &mut Vec<u8>,
    most: usize,
    run: impl Fn(&mut [u8]) -> Result<T, Fault>,
) -> Result<T, Reason> {
    loop {
        match run(buffer) {
            Err(Fault::NoRoom) if buffer.len() < most => {
                buffer.resize((2 * buffer.len()).max(FIRST_ROOM).min(most), 0);
            }
            outcome => return outcome.map_err(unusable),
        }
    }
}

pub(crate) fn unreadable(error: taktgate_uadp::Error) -> Reason {
    match error.kind.class() {
        ErrorClass::Truncated => "truncated",
        ErrorClass::Foreign => "foreign",
        ErrorClass::Malformed => "malformed",
        ErrorClass::Unsupported => "unsupported",
    }
}

pub(crate) fn unusable(fault: Fault) -> Reason {
    match fault {
        Fault::Truncated => "truncated",
        Fault::Malformed => "malformed",
        Fault::TypeMismatch | Fault::UnknownEnumValue => "type_mismatch",
        Fault::BoundExceeded | Fault::NoRoom => "oversized",
        Fault::BadStatus => "bad_status",
        Fault::UncertainStatus => "uncertain_status",
    }
}

/// Nanoseconds since 1970, or the present for a time that DDS cannot carry.
pub(crate) fn unix_nanos(time: DateTime) -> i64 {
    let own = time.to_unix_nanos().filter(|&nanos| nanos >= 0);
    (own.or_else(|| taktgate_ports::now().to_unix_nanos())).unwrap_or_default()
}

/// About how many bytes of memory a sample takes.
pub(crate) fn weight(sample: &Sample) -> usize {
    let fields = sample.fields.iter().map(field_weight);
    size_of::<Sample>() + fields.sum::<usize>()
}

fn field_weight(field: &DataValue) -> usize {
    size_of::<DataValue>() + field.value.as_ref().map_or(0, variant_weight)
}

fn variant_weight(variant: &Variant) -> usize {
    match variant {
        Variant::Null => 0,
        Variant::Scalar(value) => value_weight(value),
        Variant::Array(array) => array.values.iter().flatten().map(value_weight).sum(),
    }
}

fn value_weight(value: &Value) -> usize {
    use taktgate_uadp::plain::{Body, Identifier, NodeId};
    let text = |it: &Option<String>| it.as_ref().map_or(0, String::len);
    let bytes = |it: &Option<Vec<u8>>| it.as_ref().map_or(0, Vec::len);
    let node = |it: &NodeId| match &it.identifier {
        Identifier::String(it) => text(it),
        Identifier::Opaque(it) => bytes(it),
        _ => 0,
    };
    let behind = match value {
        Value::String(it) | Value::XmlElement(it) => text(it),
        Value::ByteString(it) => bytes(it),
        Value::NodeId(it) => node(it),
        Value::ExpandedNodeId(it) => node(&it.node_id) + text(&it.namespace_uri),
        Value::QualifiedName(it) => text(&it.name),
        Value::LocalizedText(it) => text(&it.locale) + text(&it.text),
        Value::ExtensionObject(it) => match &it.body {
            Body::Binary(it) => bytes(it),
            Body::Xml(it) => text(it),
            Body::None => 0,
        },
        Value::DiagnosticInfo(it) => {
            let chain = std::iter::successors(Some(it), |it| it.inner.as_ref());
            chain.map(|it| text(&it.additional_info)).sum()
        }
        Value::DataValue(it) => field_weight(it),
        Value::Variant(it) => variant_weight(it),
        Value::Structure(it) => it.fields.iter().map(|it| variant_weight(&it.1)).sum(),
        _ => 0,
    };
    size_of::<Value>() + behind
}
