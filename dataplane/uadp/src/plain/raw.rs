//! Values laid out by their [`Field`], as the fields of a structure are (Part 6, 5.2.5 to 5.2.8).
//! RawData is the same with [`Padding`].

use std::sync::Arc;

use super::decode::Scope;
use super::padding::Padding;
use super::value::volume;
use super::{
    Array, Body, ExtensionObject, MAX_DEPTH, StructureValue, Value, Variant, decode, descend,
    encode,
};
use crate::cursor::Reader;
use crate::{
    BuiltinType, DataType, Error, ErrorKind, Field, NodeId, Quirks, Structure, StructureKind,
};

/// Reads a RawData field.
pub(super) fn decode(
    reader: &mut Reader<'_>,
    field: &Field,
    quirks: Quirks,
) -> Result<Variant, Error> {
    read(reader, field, Padding::raw(quirks), Scope::new(quirks))
}

/// Writes a RawData field.
pub(super) fn encode(out: &mut Vec<u8>, field: &Field, value: &Variant) -> Result<(), Error> {
    write(out, field, value, Padding::raw(Quirks::empty()), MAX_DEPTH)
}

/// The structure that encodes values of this type, if one does.
pub(super) fn definition(data_type: &DataType) -> Option<Arc<Structure>> {
    match data_type {
        DataType::Structure(structure) => Some(structure.clone()),
        DataType::OptionSet(set) if set.base == BuiltinType::ExtensionObject => {
            Some(set.structure().into())
        }
        _ => None,
    }
}

/// Decodes the ExtensionObjects in a Variant that hold the structure of `field`, and leaves any
/// others as they are.
pub(super) fn resolve(variant: &mut Variant, field: &Field, quirks: Quirks) {
    let Some(structure) = definition(&field.data_type) else {
        return;
    };
    // Each subtype of OptionSet has an encoding of its own, which the metadata does not give.
    let id = structure
        .encoding_id
        .as_ref()
        .filter(|_| matches!(field.data_type, DataType::Structure(_)));
    let values = match variant {
        Variant::Scalar(value) => std::slice::from_mut(value),
        Variant::Array(array) => array.values.as_deref_mut().unwrap_or_default(),
        Variant::Null => return,
    };
    for value in values {
        match value {
            Value::ExtensionObject(object) if id.is_none_or(|id| *id == object.type_id) => {
                if let Some(unwrapped) = unwrap(object, &structure, quirks) {
                    *value = unwrapped;
                }
            }
            Value::DataValue(wrapper) => {
                if let Some(inner) = &mut wrapper.value {
                    resolve(inner, field, quirks);
                }
            }
            _ => {}
        }
    }
}

pub(super) fn unwrap(
    object: &ExtensionObject,
    structure: &Arc<Structure>,
    quirks: Quirks,
) -> Option<Value> {
    let Body::Binary(Some(body)) = &object.body else {
        return None;
    };
    let reader = &mut Reader::new(body);
    let value = read_structure(reader, structure, Padding::NONE, Scope::new(quirks)).ok()?;
    reader.rest().is_empty().then_some(value)
}

/// The ExtensionObject in which a Variant carries a structure.
pub(super) fn wrap(value: &StructureValue, depth: usize) -> Result<ExtensionObject, Error> {
    let mut body = Vec::new();
    write_structure(&mut body, value, Padding::NONE, depth)?;
    Ok(ExtensionObject {
        type_id: value.definition.encoding_id.clone().unwrap_or(NodeId::NULL),
        body: Body::Binary(Some(body)),
    })
}

fn read(
    reader: &mut Reader<'_>,
    field: &Field,
    padding: Padding,
    scope: Scope,
) -> Result<Variant, Error> {
    let start = reader.offset();
    let element = |reader: &mut Reader<'_>| read_element(reader, field, padding, scope);
    let (count, dimensions) = match field.array_dimensions.len() {
        0 => return element(reader).map(Variant::Scalar),
        1 => (reader.length()?, Vec::new()),
        rank => {
            let dimensions = if padding.has(Quirks::RAW_MATRIX_WITHOUT_RANK) {
                decode::dimensions_of_rank(reader, rank)?
            } else {
                decode::dimensions(reader)?
            };
            let count = (!dimensions.is_empty()).then(|| volume(&dimensions));
            (count, dimensions)
        }
    };
    let zeros = padding
        .array(field, count.unwrap_or(0), &dimensions)
        .map_err(|kind| kind.at(start))?;
    let values = count
        .map(|count| decode::repeat(reader, count, element))
        .transpose()?;
    reader.take(zeros)?;
    Ok(Variant::Array(Array {
        data_type: field.data_type.builtin(),
        values,
        dimensions,
    }))
}

fn read_element(
    reader: &mut Reader<'_>,
    field: &Field,
    padding: Padding,
    scope: Scope,
) -> Result<Value, Error> {
    let start = reader.offset();
    if let Some(structure) = definition(&field.data_type) {
        return read_structure(reader, &structure, padding, scope);
    }
    let unprefixed =
        padding.has(Quirks::RAW_STRINGS_WITHOUT_LENGTH) && field.max_string_length != 0;
    let bound = field.max_string_length as usize;
    match field.data_type.builtin() {
        BuiltinType::ByteString if unprefixed => {
            Ok(Value::ByteString(Some(reader.take(bound)?.into())))
        }
        BuiltinType::String if unprefixed => {
            let text = reader.take(bound)?.split(|&byte| byte == 0).next();
            let text = str::from_utf8(text.unwrap_or_default());
            let text = text.map_err(|_| ErrorKind::Utf8.at(start))?;
            Ok(Value::String(Some(text.into())))
        }
        builtin => {
            let value = decode::value(reader, builtin, scope)?;
            let zeros = padding.string(field, &value);
            reader.take(zeros.map_err(|kind| kind.at(start))?)?;
            Ok(value)
        }
    }
}

fn read_structure(
    reader: &mut Reader<'_>,
    structure: &Arc<Structure>,
    padding: Padding,
    scope: Scope,
) -> Result<Value, Error> {
    let start = reader.offset();
    let scope = scope.descend(start)?;
    let mut fields = Vec::new();
    let mut selector = match structure.kind {
        // Values that take no bytes would let a short message fill any amount of memory.
        _ if structure.fields.is_empty() => return Err(ErrorKind::TypeMismatch.at(start)),
        StructureKind::Plain => 0,
        _ => reader.u32()?,
    };
    if structure.kind == StructureKind::Union {
        let mut selected = None;
        if let Some(index) = (selector as usize).checked_sub(1) {
            let field = structure.fields.get(index);
            let field = field.ok_or(ErrorKind::FieldIndex.at(start))?;
            fields.push((index, read(reader, field, padding, scope)?));
            selected = Some(field);
        }
        reader.take(padding.union(structure, selected))?;
    } else {
        for (index, field) in structure.fields.iter().enumerate() {
            let optional = structure.is_optional(field);
            if optional && selector & 1 == 0 {
                reader.take(padding.absent(field))?;
            } else {
                fields.push((index, read(reader, field, padding, scope)?));
            }
            selector >>= u32::from(optional);
        }
        if selector != 0 {
            return Err(ErrorKind::ReservedBits.at(start));
        }
    }
    let definition = structure.clone();
    Ok(Value::Structure(
        StructureValue { definition, fields }.into(),
    ))
}

fn write(
    out: &mut Vec<u8>,
    field: &Field,
    value: &Variant,
    padding: Padding,
    depth: usize,
) -> Result<(), Error> {
    let start = out.len();
    let array = match (value, field.array_dimensions.len()) {
        (Variant::Scalar(value), 0) => return write_element(out, field, value, padding, depth),
        (Variant::Array(array), 1..) if array.data_type == field.data_type.builtin() => array,
        _ => return Err(ErrorKind::TypeMismatch.at(start)),
    };
    if !array.is_consistent() {
        return Err(ErrorKind::Dimensions.at(start));
    }
    let zeros = padding
        .array(field, array.elements().len(), &array.dimensions)
        .map_err(|kind| kind.at(start))?;
    if field.array_dimensions.len() == 1 || array.dimensions.is_empty() {
        encode::length(out, array.values.as_ref().map(Vec::len))?;
    } else {
        encode::dimensions(out, &array.dimensions)?;
    }
    for value in array.elements() {
        write_element(out, field, value, padding, depth)?;
    }
    pad(out, zeros)
}

fn write_element(
    out: &mut Vec<u8>,
    field: &Field,
    value: &Value,
    padding: Padding,
    depth: usize,
) -> Result<(), Error> {
    let start = out.len();
    match (definition(&field.data_type), value) {
        (Some(structure), Value::Structure(value)) if structure == value.definition => {
            write_structure(out, value, padding, depth)
        }
        (None, _) if value.data_type() == field.data_type.builtin() => {
            encode::value(out, value, depth)?;
            let zeros = padding.string(field, value);
            pad(out, zeros.map_err(|kind| kind.at(start))?)
        }
        _ => Err(ErrorKind::TypeMismatch.at(start)),
    }
}

fn write_structure(
    out: &mut Vec<u8>,
    value: &StructureValue,
    padding: Padding,
    depth: usize,
) -> Result<(), Error> {
    let (start, structure) = (out.len(), &*value.definition);
    let (depth, mismatch) = (descend(depth, start)?, ErrorKind::TypeMismatch.at(start));
    if structure.kind == StructureKind::Union {
        let (index, value) = match &value.fields[..] {
            [] => return pad(out, padding.union(structure, None).saturating_add(4)),
            [selected] => selected,
            _ => return Err(mismatch),
        };
        let field = structure.fields.get(*index).ok_or(mismatch)?;
        encode::length(out, Some(index + 1))?;
        write(out, field, value, padding, depth)?;
        return pad(out, padding.union(structure, Some(field)));
    }
    if structure.kind == StructureKind::WithOptionalFields {
        out.extend([0; 4]);
    }
    let (mut values, mut bit) = (value.fields.iter().peekable(), 0);
    for (index, field) in structure.fields.iter().enumerate() {
        let value = values.next_if(|(at, _)| *at == index);
        match (structure.is_optional(field), value) {
            (false, None) => return Err(mismatch),
            (true, _) if bit == 32 => return Err(mismatch),
            (false, Some((_, value))) => write(out, field, value, padding, depth)?,
            (true, None) => pad(out, padding.absent(field))?,
            (true, Some((_, value))) => {
                out[start + bit / 8] |= 1 << (bit % 8);
                write(out, field, value, padding, depth)?;
            }
        }
        bit += usize::from(structure.is_optional(field));
    }
    values.next().map_or(Ok(()), |_| Err(mismatch))
}

fn pad(out: &mut Vec<u8>, len: usize) -> Result<(), Error> {
    const MAX_PADDING: usize = 1 << 24;
    if len > MAX_PADDING {
        return Err(ErrorKind::Length.at(out.len()));
    }
    out.resize(out.len() + len, 0);
    Ok(())
}
