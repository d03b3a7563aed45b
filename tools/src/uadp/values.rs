//! Values on one line, for people. JSON has them in full.

use std::time::Duration;

use taktgate_pubsub::ua::StatusCode;
use taktgate_uadp::plain::{Body, DataValue, Value, Variant};
use taktgate_uadp::{DataType, DateTime, Field};

use crate::text::{self, join, named};

/// The most elements shown of an array.
const MAX_ELEMENTS: usize = 32;

/// The type on the wire, by its dataset's name for it if they agree.
pub(super) fn type_of(value: &DataValue, declared: Option<&DataType>) -> String {
    let name = |builtin| match declared.filter(|declared| declared.builtin() == builtin) {
        Some(declared) => declared.name().to_owned(),
        None => DataType::from(builtin).to_string(),
    };
    match &value.value {
        None | Some(Variant::Null) => "Null".to_owned(),
        Some(Variant::Scalar(value)) => name(value.data_type()),
        Some(Variant::Array(array)) => {
            let shape = match (&array.values, &array.dimensions[..]) {
                (Some(values), []) => values.len().to_string(),
                (_, dimensions) => join(dimensions, "]["),
            };
            format!("{}[{shape}]", name(array.data_type))
        }
    }
}

pub(super) fn data_value(v: &DataValue, declared: Option<&DataType>) -> String {
    let parts = [
        v.value.as_ref().map(|value| variant(value, declared)),
        v.status.map(status),
        named(
            "source",
            v.source_timestamp
                .map(|time| stamp(time, v.source_picoseconds)),
        ),
        named(
            "server",
            v.server_timestamp
                .map(|time| stamp(time, v.server_picoseconds)),
        ),
    ];
    join(parts.into_iter().flatten(), "  ")
}

pub(super) fn variant(v: &Variant, declared: Option<&DataType>) -> String {
    match v {
        Variant::Scalar(scalar) => value(scalar, declared),
        Variant::Array(array) => array.values.as_ref().map_or_else(null, |values| {
            let shown = values.iter().take(MAX_ELEMENTS).map(|v| value(v, declared));
            let more = (values.len() > MAX_ELEMENTS).then(|| "...".to_owned());
            format!("[{}]", join(shown.chain(more), ", "))
        }),
        Variant::Null => null(),
    }
}

fn value(v: &Value, declared: Option<&DataType>) -> String {
    if let (Value::Int32(number), Some(DataType::Enumeration(all))) = (v, declared)
        && let Some((name, _)) = all.values.iter().find(|(_, value)| value == number)
    {
        return format!("{name} ({number})");
    }
    match v {
        Value::Int64(v) => v.to_string(),
        Value::UInt64(v) => v.to_string(),
        Value::Float(v) => format!("{v:?}"),
        Value::Double(v) => format!("{v:?}"),
        Value::DateTime(v) => stamp(*v, None),
        Value::Guid(v) => v.to_string(),
        Value::ByteString(v) => v.as_deref().map_or_else(null, text::bytes),
        Value::NodeId(v) => v.to_string(),
        Value::StatusCode(v) => status(*v),
        Value::ExtensionObject(v) => match &v.body {
            Body::Binary(Some(body)) => format!("{} {}", v.type_id, text::bytes(body)),
            Body::Xml(Some(body)) => format!("{} {body:?}", v.type_id),
            _ => format!("{} null", v.type_id),
        },
        Value::Structure(v) => {
            let member = |(field, v): (&Field, _)| {
                format!("{}: {}", field.name, variant(v, Some(&field.data_type)))
            };
            format!("{{{}}}", join(v.present().map(member), ", "))
        }
        Value::DataValue(v) => format!("({})", data_value(v, declared)),
        Value::Variant(v) => variant(v, declared),
        other => text::compact(&taktgate_uadp::json::value(other)),
    }
}

fn null() -> String {
    "null".to_owned()
}

/// The standard's name, and the number where the name does not say all.
pub(super) fn status(code: u32) -> String {
    let status = StatusCode::from(code);
    let name = status.sub_code().name();
    match status.validate() {
        Ok(()) if code.trailing_zeros() >= 16 => name.to_owned(),
        Ok(()) => format!("{name} ({code:#010x})"),
        Err(_) => format!("{code:#010x}"),
    }
}

/// UTC, or ticks for a time before 1970 or after 2262.
pub(super) fn stamp(time: DateTime, picoseconds: Option<u16>) -> String {
    let nanos = time.to_unix_nanos().and_then(|nanos| nanos.try_into().ok());
    let text = nanos.and_then(|nanos| text::time(Duration::from_nanos(nanos)));
    let text = text.unwrap_or_else(|| format!("{} ticks", time.0));
    match picoseconds {
        Some(tens @ 1..) => format!("{text} + {tens}0 ps"),
        _ => text,
    }
}
