//! The DDS value of an OPC UA value, as docs/types.md gives it. `None` where there is none.

use taktgate_uadp::plain::{
    Array, Body, DataValue, DiagnosticInfo, StructureValue, Value, Variant,
};
use taktgate_uadp::{BuiltinType, DataType, Field, Guid, Identifier, NodeId, StructureKind};
use taktgate_xtypes::Value as Dds;

/// A field of a DataSetMessage that came in a Variant.
pub(crate) fn carried(of: &Field, value: &Variant) -> Option<Dds> {
    let wrap = |value: Variant| Value::Variant(value.into());
    match value {
        _ if of.data_type != BuiltinType::Variant => field(of, value),
        _ if of.array_dimensions.is_empty() => variant(value),
        Variant::Array(array) if array.data_type != BuiltinType::Variant => {
            let values = array.values.iter().flatten().cloned();
            let variants = Array {
                data_type: BuiltinType::Variant,
                values: Some(values.map(Variant::Scalar).map(wrap).collect()),
                dimensions: array.dimensions.clone(),
            };
            field(of, &Variant::Array(variants))
        }
        _ => field(of, value),
    }
}

pub(crate) fn field(of: &Field, value: &Variant) -> Option<Dds> {
    let bounds = &of.array_dimensions;
    let array = match value {
        Variant::Scalar(value) if bounds.is_empty() => return element(of, value),
        Variant::Array(array) if array.data_type == of.data_type.builtin() => array,
        _ => return None,
    };
    let values = array.values.iter().flatten();
    let values: Vec<_> = values.map(|v| element(of, v)).collect::<Option<_>>()?;
    let mut lens = array.dimensions.iter().zip(bounds);
    let fits = lens.all(|(&len, &bound)| bound == 0 || len <= bound);
    match (bounds.len(), array.dimensions.len()) {
        (1, 0 | 1) => Some(Dds::List(values)),
        (rank @ 2.., given) if fits && (given == rank || given + values.len() == 0) => {
            Some(Dds::Struct(vec![
                Dds::List(values),
                lengths(&array.dimensions),
            ]))
        }
        _ => None,
    }
}

fn element(of: &Field, value: &Value) -> Option<Dds> {
    let len = match value {
        _ if value.data_type() != of.data_type.builtin() => return None,
        Value::String(Some(text)) => text.len(),
        Value::ByteString(Some(bytes)) => bytes.len(),
        _ => 0,
    };
    if of.max_string_length != 0 && len > of.max_string_length as usize {
        return None;
    }
    match (&of.data_type, value) {
        (DataType::Builtin(_), _) => builtin(value),
        (DataType::Structure(_), Value::Structure(value)) => structure(value),
        (DataType::Enumeration(ty), &Value::Int32(number)) => {
            let values = || ty.values.iter().map(|(_, value)| *value);
            match values().min() {
                None => Some(Dds::Int32(number)),
                _ if !values().any(|value| value == number) => None,
                Some(..0) => Some(Dds::Int32(number)),
                Some(_) => Some(Dds::Enum(number)),
            }
        }
        (DataType::OptionSet(set), Value::Structure(value)) if set.byte_len() <= 8 => {
            let parts = value.fields.iter().map(|(_, part)| {
                let Variant::Scalar(Value::ByteString(bytes)) = part else {
                    panic!("{part:?} in an option set");
                };
                let bytes = bytes.iter().flatten().rev();
                Dds::Bitmask(bytes.fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
            });
            Some(Dds::Struct(parts.collect()))
        }
        (DataType::OptionSet(_), Value::Structure(value)) => structure(value),
        (_, &Value::Byte(bits)) => Some(Dds::Bitmask(bits.into())),
        (_, &Value::UInt16(bits)) => Some(Dds::Bitmask(bits.into())),
        (_, &Value::UInt32(bits)) => Some(Dds::Bitmask(bits.into())),
        (_, &Value::UInt64(bits)) => Some(Dds::Bitmask(bits)),
        _ => None,
    }
}

fn structure(value: &StructureValue) -> Option<Dds> {
    let mut members = vec![Dds::Absent; value.definition.fields.len()];
    for (index, member) in &value.fields {
        members[*index] = field(&value.definition.fields[*index], member)?;
    }
    Some(match (value.definition.kind, value.fields.first()) {
        (StructureKind::Union, None) => Dds::Union(0, None),
        (StructureKind::Union, Some(&(index, _))) => union(
            i64::try_from(index).unwrap() + 1,
            members.swap_remove(index),
        ),
        _ => Dds::Struct(members),
    })
}

fn builtin(value: &Value) -> Option<Dds> {
    Some(match value {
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
        Value::String(v) | Value::XmlElement(v) => text(v),
        Value::ByteString(v) => octets(v.as_deref().unwrap_or_default()),
        Value::Guid(v) => guid(v),
        Value::NodeId(v) => Dds::Struct(node_id(v).into()),
        Value::ExpandedNodeId(v) => {
            let server = Dds::UInt32(v.server_index.unwrap_or(0));
            Dds::Struct([node_id(&v.node_id), [text(&v.namespace_uri), server]].concat())
        }
        Value::QualifiedName(v) => Dds::Struct(vec![Dds::UInt16(v.namespace), text(&v.name)]),
        Value::LocalizedText(v) => {
            optional([&v.locale, &v.text].map(|v| v.clone().map(Dds::String)))
        }
        Value::ExtensionObject(v) => {
            let body = match &v.body {
                Body::None => union(0, Dds::UInt8(0)),
                Body::Binary(bytes) => union(1, octets(bytes.as_deref().unwrap_or_default())),
                Body::Xml(xml) => union(2, text(xml)),
            };
            Dds::Struct(vec![Dds::Struct(node_id(&v.type_id).into()), body])
        }
        Value::DataValue(v) => data_value(v)?,
        Value::Variant(v) => variant(v)?,
        Value::DiagnosticInfo(v) => diagnostic_info(v, 4)?,
        Value::Structure(_) => return None,
    })
}

fn variant(variant: &Variant) -> Option<Dds> {
    let (dimensions, values) = match variant {
        Variant::Null => (vec![], &[][..]),
        Variant::Scalar(value) => (vec![], std::slice::from_ref(value)),
        Variant::Array(array) => {
            let values = array.values.as_deref().unwrap_or_default();
            match array.dimensions[..] {
                [] => (vec![values.len().try_into().unwrap()], values),
                _ => (array.dimensions.clone(), values),
            }
        }
    };
    let values = values.iter().map(|value| {
        let id = Some(value.data_type().id()).filter(|&id| id <= 22)?;
        Some(union(id.into(), builtin(value)?))
    });
    let values = Dds::List(values.collect::<Option<_>>()?);
    Some(Dds::Struct(vec![lengths(&dimensions), values]))
}

fn data_value(v: &DataValue) -> Option<Dds> {
    let value = match &v.value {
        Some(value) => Some(variant(value)?),
        None => None,
    };
    Some(optional([
        value,
        v.status.map(Dds::UInt32),
        v.source_timestamp.map(|time| Dds::Int64(time.0)),
        v.server_timestamp.map(|time| Dds::Int64(time.0)),
        v.source_picoseconds.map(Dds::UInt16),
        v.server_picoseconds.map(Dds::UInt16),
    ]))
}

fn diagnostic_info(v: &DiagnosticInfo, depth: u8) -> Option<Dds> {
    let indices = [v.symbolic_id, v.namespace_uri, v.localized_text, v.locale];
    let mut members = indices.map(|index| index.map(Dds::Int32)).to_vec();
    members.push(v.additional_info.clone().map(Dds::String));
    members.push(v.inner_status.map(Dds::UInt32));
    match (&v.inner, depth) {
        (None, 0) => {}
        (None, _) => members.push(None),
        (Some(inner), _) => members.push(Some(diagnostic_info(inner, depth.checked_sub(1)?)?)),
    }
    Some(optional(members))
}

fn node_id(id: &NodeId) -> [Dds; 2] {
    let identifier = match &id.identifier {
        Identifier::Numeric(v) => union(0, Dds::UInt32(*v)),
        Identifier::String(v) => union(1, text(v)),
        Identifier::Guid(v) => union(2, guid(v)),
        Identifier::Opaque(v) => union(3, octets(v.as_deref().unwrap_or_default())),
    };
    [Dds::UInt16(id.namespace), identifier]
}

fn guid(v: &Guid) -> Dds {
    let (data2, data3) = (Dds::UInt16(v.data2), Dds::UInt16(v.data3));
    Dds::Struct(vec![Dds::UInt32(v.data1), data2, data3, octets(&v.data4)])
}

fn optional(members: impl IntoIterator<Item = Option<Dds>>) -> Dds {
    let members = members.into_iter();
    Dds::Struct(members.map(|v| v.unwrap_or(Dds::Absent)).collect())
}

fn union(discriminator: i64, value: Dds) -> Dds {
    Dds::Union(discriminator, Some(value.into()))
}

fn text(text: &Option<String>) -> Dds {
    Dds::String(text.clone().unwrap_or_default())
}

fn octets(bytes: &[u8]) -> Dds {
    Dds::List(bytes.iter().copied().map(Dds::UInt8).collect())
}

fn lengths(lens: &[u32]) -> Dds {
    Dds::List(lens.iter().copied().map(Dds::UInt32).collect())
}
