//! From OPC UA Binary to values (Part 6, 5.2).

use super::{
    Array, Body, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject, Identifier,
    LocalizedText, MAX_DEPTH, NodeId, QualifiedName, Value, Variant, descend, mask,
};
use crate::cursor::Reader;
use crate::{BuiltinType, Error, ErrorKind, Quirks};

/// What holds for a value and those within it.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    /// How much nesting is still allowed.
    depth: usize,
    quirks: Quirks,
}

impl Scope {
    pub(super) fn new(quirks: Quirks) -> Self {
        Self {
            depth: MAX_DEPTH,
            quirks,
        }
    }

    /// The scope within a value at `offset`.
    pub(super) fn descend(self, offset: usize) -> Result<Self, Error> {
        let depth = descend(self.depth, offset)?;
        Ok(Self { depth, ..self })
    }
}

pub(super) fn value(
    reader: &mut Reader<'_>,
    ty: BuiltinType,
    scope: Scope,
) -> Result<Value, Error> {
    let scope = scope.descend(reader.offset())?;
    Ok(match ty {
        BuiltinType::Boolean => Value::Boolean(reader.u8()? != 0),
        BuiltinType::SByte => Value::SByte(reader.u8()?.cast_signed()),
        BuiltinType::Byte => Value::Byte(reader.u8()?),
        BuiltinType::Int16 => Value::Int16(reader.u16()?.cast_signed()),
        BuiltinType::UInt16 => Value::UInt16(reader.u16()?),
        BuiltinType::Int32 => Value::Int32(reader.i32()?),
        BuiltinType::UInt32 => Value::UInt32(reader.u32()?),
        BuiltinType::Int64 => Value::Int64(reader.u64()?.cast_signed()),
        BuiltinType::UInt64 => Value::UInt64(reader.u64()?),
        BuiltinType::Float => Value::Float(f32::from_bits(reader.u32()?)),
        BuiltinType::Double => Value::Double(f64::from_bits(reader.u64()?)),
        BuiltinType::String => Value::String(string(reader)?),
        BuiltinType::DateTime => Value::DateTime(reader.date_time()?),
        BuiltinType::Guid => Value::Guid(reader.guid()?),
        BuiltinType::ByteString => Value::ByteString(bytes(reader)?),
        BuiltinType::XmlElement => Value::XmlElement(string(reader)?),
        BuiltinType::NodeId => Value::NodeId(node_id(reader)?),
        BuiltinType::ExpandedNodeId => Value::ExpandedNodeId(expanded_node_id(reader)?.into()),
        BuiltinType::StatusCode => Value::StatusCode(reader.u32()?),
        BuiltinType::QualifiedName => Value::QualifiedName(QualifiedName {
            namespace: reader.u16()?,
            name: string(reader)?,
        }),
        BuiltinType::LocalizedText => Value::LocalizedText(localized_text(reader)?.into()),
        BuiltinType::ExtensionObject => Value::ExtensionObject(extension_object(reader)?.into()),
        BuiltinType::DataValue => Value::DataValue(data_value(reader, scope)?.into()),
        BuiltinType::Variant => Value::Variant(variant(reader, scope)?.into()),
        BuiltinType::DiagnosticInfo => {
            Value::DiagnosticInfo(diagnostic_info(reader, scope)?.into())
        }
    })
}

pub(super) fn variant(reader: &mut Reader<'_>, scope: Scope) -> Result<Variant, Error> {
    use mask::variant::{ARRAY, DIMENSIONS, TYPE};
    let start = reader.offset();
    let flags = reader.u8()?;
    let data_type = match flags & TYPE {
        0 if flags == 0 => return Ok(Variant::Null),
        // Kept for types to come, which a decoder is to read as ByteStrings.
        26..=31 => BuiltinType::ByteString,
        id => BuiltinType::from_id(id).ok_or(ErrorKind::VariantType.at(start))?,
    };
    if flags & ARRAY == 0 {
        return match data_type {
            _ if flags & DIMENSIONS != 0 => Err(ErrorKind::Dimensions.at(start)),
            BuiltinType::Variant => Err(ErrorKind::VariantType.at(start)),
            _ => value(reader, data_type, scope).map(Variant::Scalar),
        };
    }
    let element = |reader: &mut Reader<'_>| value(reader, data_type, scope);
    let array = Array {
        data_type,
        values: reader
            .length()?
            .map(|count| repeat(reader, count, element))
            .transpose()?,
        dimensions: reader
            .when(flags & DIMENSIONS, dimensions)?
            .unwrap_or_default(),
    };
    if array.is_consistent() {
        Ok(Variant::Array(array))
    } else {
        Err(ErrorKind::Dimensions.at(start))
    }
}

pub(super) fn data_value(reader: &mut Reader<'_>, scope: Scope) -> Result<DataValue, Error> {
    use mask::data_value::*;
    let flags = reader.flags(RESERVED)?;
    let (early, late) = match flags & SERVER_TIMESTAMP {
        flag if scope.quirks.contains(Quirks::DATA_VALUE_ORDER) => (flag, 0),
        flag => (0, flag),
    };
    let value = reader.when(flags & VALUE, |reader| variant(reader, scope))?;
    let status = reader.when(flags & STATUS, Reader::u32)?;
    let source_timestamp = reader.when(flags & SOURCE_TIMESTAMP, Reader::date_time)?;
    let early = reader.when(early, Reader::date_time)?;
    Ok(DataValue {
        value,
        status,
        source_timestamp,
        source_picoseconds: reader.when(flags & SOURCE_PICOSECONDS, Reader::picoseconds)?,
        server_timestamp: reader.when(late, Reader::date_time)?.or(early),
        server_picoseconds: reader.when(flags & SERVER_PICOSECONDS, Reader::picoseconds)?,
    })
}

/// Reads `count` items of at least one byte each.
pub(super) fn repeat<'a, T>(
    reader: &mut Reader<'a>,
    count: usize,
    mut item: impl FnMut(&mut Reader<'a>) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    if count > reader.rest().len() {
        return Err(ErrorKind::Truncated.at(reader.offset()));
    }
    (0..count).map(|_| item(reader)).collect()
}

pub(super) fn dimensions(reader: &mut Reader<'_>) -> Result<Vec<u32>, Error> {
    let rank = reader.length()?.unwrap_or(0);
    dimensions_of_rank(reader, rank)
}

pub(super) fn dimensions_of_rank(reader: &mut Reader<'_>, rank: usize) -> Result<Vec<u32>, Error> {
    repeat(reader, rank, |reader| {
        u32::try_from(reader.i32()?).map_err(|_| reader.reject(4, ErrorKind::Dimensions))
    })
}

pub(super) fn bytes(reader: &mut Reader<'_>) -> Result<Option<Vec<u8>>, Error> {
    Ok(reader.byte_string()?.map(<[u8]>::to_vec))
}

pub(super) fn string(reader: &mut Reader<'_>) -> Result<Option<String>, Error> {
    let start = reader.offset();
    bytes(reader)?
        .map(String::from_utf8)
        .transpose()
        .map_err(|_| ErrorKind::Utf8.at(start))
}

/// A String behind a flag, where null says no more than absent.
fn optional_string(reader: &mut Reader<'_>, flag: u8) -> Result<Option<String>, Error> {
    Ok(reader.when(flag, string)?.flatten())
}

fn node_id(reader: &mut Reader<'_>) -> Result<NodeId, Error> {
    let form = reader.u8()?;
    node_id_of_form(reader, form)
}

fn node_id_of_form(reader: &mut Reader<'_>, form: u8) -> Result<NodeId, Error> {
    use mask::node_id::*;
    let (namespace, identifier) = match form {
        TWO_BYTE => (0, Identifier::Numeric(reader.u8()?.into())),
        FOUR_BYTE => (
            reader.u8()?.into(),
            Identifier::Numeric(reader.u16()?.into()),
        ),
        NUMERIC => (reader.u16()?, Identifier::Numeric(reader.u32()?)),
        STRING => (reader.u16()?, Identifier::String(string(reader)?)),
        GUID => (reader.u16()?, Identifier::Guid(reader.guid()?)),
        OPAQUE => (reader.u16()?, Identifier::Opaque(bytes(reader)?)),
        _ => return Err(reader.reject(1, ErrorKind::Encoding)),
    };
    Ok(NodeId {
        namespace,
        identifier,
    })
}

fn expanded_node_id(reader: &mut Reader<'_>) -> Result<ExpandedNodeId, Error> {
    use mask::node_id::{NAMESPACE_URI, SERVER_INDEX};
    let flags = reader.u8()?;
    Ok(ExpandedNodeId {
        node_id: node_id_of_form(reader, flags & !(NAMESPACE_URI | SERVER_INDEX))?,
        namespace_uri: optional_string(reader, flags & NAMESPACE_URI)?,
        server_index: reader.when(flags & SERVER_INDEX, Reader::u32)?,
    })
}

fn localized_text(reader: &mut Reader<'_>) -> Result<LocalizedText, Error> {
    use mask::localized_text::*;
    let flags = reader.flags(RESERVED)?;
    Ok(LocalizedText {
        locale: optional_string(reader, flags & LOCALE)?,
        text: optional_string(reader, flags & TEXT)?,
    })
}

fn extension_object(reader: &mut Reader<'_>) -> Result<ExtensionObject, Error> {
    let type_id = node_id(reader)?;
    let body = match reader.u8()? {
        mask::body::NONE => Body::None,
        mask::body::BINARY => Body::Binary(bytes(reader)?),
        mask::body::XML => Body::Xml(string(reader)?),
        _ => return Err(reader.reject(1, ErrorKind::Encoding)),
    };
    Ok(ExtensionObject { type_id, body })
}

fn diagnostic_info(reader: &mut Reader<'_>, scope: Scope) -> Result<DiagnosticInfo, Error> {
    use mask::diagnostic::*;
    let flags = reader.flags(RESERVED)?;
    Ok(DiagnosticInfo {
        symbolic_id: reader.when(flags & SYMBOLIC_ID, Reader::i32)?,
        namespace_uri: reader.when(flags & NAMESPACE_URI, Reader::i32)?,
        locale: reader.when(flags & LOCALE, Reader::i32)?,
        localized_text: reader.when(flags & LOCALIZED_TEXT, Reader::i32)?,
        additional_info: optional_string(reader, flags & ADDITIONAL_INFO)?,
        inner_status: reader.when(flags & INNER_STATUS, Reader::u32)?,
        inner: reader.when(flags & INNER, |reader| {
            diagnostic_info(reader, scope.descend(reader.offset())?).map(Box::new)
        })?,
    })
}
