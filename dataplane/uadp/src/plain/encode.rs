//! From values to OPC UA Binary (Part 6, 5.2). `depth` is how much nesting is still allowed.

use super::{
    Body, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject, Identifier, LocalizedText,
    NodeId, Value, Variant, descend, mask, raw,
};
use crate::cursor::flag;
use crate::{Error, ErrorKind};

pub(super) fn value(out: &mut Vec<u8>, value: &Value, depth: usize) -> Result<(), Error> {
    let depth = descend(depth, out.len())?;
    match value {
        Value::Boolean(v) => out.push(u8::from(*v)),
        Value::SByte(v) => out.extend(v.to_le_bytes()),
        Value::Byte(v) => out.push(*v),
        Value::Int16(v) => out.extend(v.to_le_bytes()),
        Value::UInt16(v) => out.extend(v.to_le_bytes()),
        Value::Int32(v) => out.extend(v.to_le_bytes()),
        Value::UInt32(v) | Value::StatusCode(v) => out.extend(v.to_le_bytes()),
        Value::Int64(v) => out.extend(v.to_le_bytes()),
        Value::UInt64(v) => out.extend(v.to_le_bytes()),
        Value::Float(v) => out.extend(v.to_le_bytes()),
        Value::Double(v) => out.extend(v.to_le_bytes()),
        Value::String(v) | Value::XmlElement(v) => string(out, v.as_deref())?,
        Value::DateTime(v) => out.extend(v.0.to_le_bytes()),
        Value::Guid(v) => out.extend(v.to_le_bytes()),
        Value::ByteString(v) => bytes(out, v.as_deref())?,
        Value::NodeId(v) => node_id(out, v, 0)?,
        Value::ExpandedNodeId(v) => expanded_node_id(out, v)?,
        Value::QualifiedName(v) => {
            out.extend(v.namespace.to_le_bytes());
            string(out, v.name.as_deref())?;
        }
        Value::LocalizedText(v) => localized_text(out, v)?,
        Value::ExtensionObject(v) => extension_object(out, v)?,
        Value::Structure(v) => {
            let object = raw::wrap(v, depth).map_err(|error| error.kind.at(out.len()))?;
            extension_object(out, &object)?;
        }
        Value::DataValue(v) => data_value(out, v, depth)?,
        Value::Variant(v) => variant(out, v, depth)?,
        Value::DiagnosticInfo(v) => diagnostic_info(out, v, depth)?,
    }
    Ok(())
}

pub(super) fn variant(out: &mut Vec<u8>, variant: &Variant, depth: usize) -> Result<(), Error> {
    use mask::variant::{ARRAY, DIMENSIONS};
    match variant {
        Variant::Null => out.push(0),
        Variant::Scalar(Value::Variant(_)) => return Err(ErrorKind::VariantType.at(out.len())),
        Variant::Scalar(scalar) => {
            out.push(scalar.data_type().id());
            value(out, scalar, depth)?;
        }
        Variant::Array(array) if !array.is_consistent() => {
            return Err(ErrorKind::Dimensions.at(out.len()));
        }
        Variant::Array(array) => {
            let has_dimensions = !array.dimensions.is_empty();
            out.push(array.data_type.id() | ARRAY | flag(has_dimensions, DIMENSIONS));
            length(out, array.values.as_ref().map(Vec::len))?;
            for element in array.elements() {
                if element.data_type() != array.data_type {
                    return Err(ErrorKind::TypeMismatch.at(out.len()));
                }
                value(out, element, depth)?;
            }
            if has_dimensions {
                dimensions(out, &array.dimensions)?;
            }
        }
    }
    Ok(())
}

pub(super) fn data_value(out: &mut Vec<u8>, v: &DataValue, depth: usize) -> Result<(), Error> {
    use mask::data_value::*;
    out.push(
        flag(v.value.is_some(), VALUE)
            | flag(v.status.is_some(), STATUS)
            | flag(v.source_timestamp.is_some(), SOURCE_TIMESTAMP)
            | flag(v.source_picoseconds.is_some(), SOURCE_PICOSECONDS)
            | flag(v.server_timestamp.is_some(), SERVER_TIMESTAMP)
            | flag(v.server_picoseconds.is_some(), SERVER_PICOSECONDS),
    );
    if let Some(value) = &v.value {
        variant(out, value, depth)?;
    }
    out.extend(v.status.into_iter().flat_map(u32::to_le_bytes));
    for (time, picoseconds) in [
        (v.source_timestamp, v.source_picoseconds),
        (v.server_timestamp, v.server_picoseconds),
    ] {
        out.extend(time.into_iter().flat_map(|time| time.0.to_le_bytes()));
        out.extend(picoseconds.into_iter().flat_map(u16::to_le_bytes));
    }
    Ok(())
}

/// The length of a string or array; `None` for a null one.
pub(super) fn length(out: &mut Vec<u8>, len: Option<usize>) -> Result<(), Error> {
    let len = len
        .map_or(Ok(-1), i32::try_from)
        .map_err(|_| ErrorKind::Length.at(out.len()))?;
    out.extend(len.to_le_bytes());
    Ok(())
}

pub(super) fn dimensions(out: &mut Vec<u8>, dimensions: &[u32]) -> Result<(), Error> {
    length(out, Some(dimensions.len()))?;
    dimensions
        .iter()
        .try_for_each(|&len| length(out, Some(len as usize)))
}

pub(super) fn bytes(out: &mut Vec<u8>, bytes: Option<&[u8]>) -> Result<(), Error> {
    length(out, bytes.map(<[u8]>::len))?;
    out.extend(bytes.unwrap_or_default());
    Ok(())
}

fn string(out: &mut Vec<u8>, text: Option<&str>) -> Result<(), Error> {
    bytes(out, text.map(str::as_bytes))
}

/// A String behind a flag: nothing if it is absent.
fn optional_string(out: &mut Vec<u8>, text: Option<&str>) -> Result<(), Error> {
    text.map_or(Ok(()), |text| string(out, Some(text)))
}

fn node_id(out: &mut Vec<u8>, id: &NodeId, flags: u8) -> Result<(), Error> {
    use mask::node_id::*;
    let [low, high] = id.namespace.to_le_bytes();
    match &id.identifier {
        Identifier::Numeric(number) => match (low, high, number.to_le_bytes()) {
            (0, 0, [a, 0, 0, 0]) => out.extend([flags | TWO_BYTE, a]),
            (_, 0, [a, b, 0, 0]) => out.extend([flags | FOUR_BYTE, low, a, b]),
            (_, _, [a, b, c, d]) => out.extend([flags | NUMERIC, low, high, a, b, c, d]),
        },
        Identifier::String(text) => {
            out.extend([flags | STRING, low, high]);
            string(out, text.as_deref())?;
        }
        Identifier::Guid(guid) => {
            out.extend([flags | GUID, low, high]);
            out.extend(guid.to_le_bytes());
        }
        Identifier::Opaque(opaque) => {
            out.extend([flags | OPAQUE, low, high]);
            bytes(out, opaque.as_deref())?;
        }
    }
    Ok(())
}

fn expanded_node_id(out: &mut Vec<u8>, v: &ExpandedNodeId) -> Result<(), Error> {
    use mask::node_id::{NAMESPACE_URI, SERVER_INDEX};
    let flags = flag(v.namespace_uri.is_some(), NAMESPACE_URI)
        | flag(v.server_index.is_some(), SERVER_INDEX);
    node_id(out, &v.node_id, flags)?;
    optional_string(out, v.namespace_uri.as_deref())?;
    out.extend(v.server_index.into_iter().flat_map(u32::to_le_bytes));
    Ok(())
}

fn localized_text(out: &mut Vec<u8>, v: &LocalizedText) -> Result<(), Error> {
    use mask::localized_text::{LOCALE, TEXT};
    out.push(flag(v.locale.is_some(), LOCALE) | flag(v.text.is_some(), TEXT));
    optional_string(out, v.locale.as_deref())?;
    optional_string(out, v.text.as_deref())
}

fn extension_object(out: &mut Vec<u8>, v: &ExtensionObject) -> Result<(), Error> {
    node_id(out, &v.type_id, 0)?;
    match &v.body {
        Body::None => out.push(mask::body::NONE),
        Body::Binary(body) => {
            out.push(mask::body::BINARY);
            bytes(out, body.as_deref())?;
        }
        Body::Xml(body) => {
            out.push(mask::body::XML);
            string(out, body.as_deref())?;
        }
    }
    Ok(())
}

fn diagnostic_info(out: &mut Vec<u8>, v: &DiagnosticInfo, depth: usize) -> Result<(), Error> {
    use mask::diagnostic::*;
    out.push(
        flag(v.symbolic_id.is_some(), SYMBOLIC_ID)
            | flag(v.namespace_uri.is_some(), NAMESPACE_URI)
            | flag(v.locale.is_some(), LOCALE)
            | flag(v.localized_text.is_some(), LOCALIZED_TEXT)
            | flag(v.additional_info.is_some(), ADDITIONAL_INFO)
            | flag(v.inner_status.is_some(), INNER_STATUS)
            | flag(v.inner.is_some(), INNER),
    );
    let indices = [v.symbolic_id, v.namespace_uri, v.locale, v.localized_text];
    out.extend(indices.into_iter().flatten().flat_map(i32::to_le_bytes));
    optional_string(out, v.additional_info.as_deref())?;
    out.extend(v.inner_status.into_iter().flat_map(u32::to_le_bytes));
    match &v.inner {
        Some(inner) => diagnostic_info(out, inner, descend(depth, out.len())?),
        None => Ok(()),
    }
}
