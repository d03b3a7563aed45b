//! RawData fields: encoded as the members of a structure, and padded (Part 14, 7.2.4.5.11).
//!
//! An element missing from an array or matrix is padded at its end, with the size of the element's
//! default value. A field with no bound, or of a type that has no greatest size, is against the
//! rules; peers send such fields all the same, and they are not padded.

use super::value::volume;
use super::{Array, MAX_DEPTH, Value, Variant, decode, encode};
use crate::cursor::Reader;
use crate::{BuiltinType, Error, ErrorKind, Field};

const MAX_PADDING: usize = 1 << 24;

pub(super) fn decode(reader: &mut Reader<'_>, field: &Field) -> Result<Variant, Error> {
    let start = reader.offset();
    let (count, dimensions) = match field.array_dimensions.len() {
        0 => return decode_element(reader, field).map(Variant::Scalar),
        1 => (reader.length()?, Vec::new()),
        _ => {
            let dimensions = decode::dimensions(reader)?;
            (
                (!dimensions.is_empty()).then(|| volume(&dimensions)),
                dimensions,
            )
        }
    };
    let padding =
        array_padding(field, count.unwrap_or(0), &dimensions).map_err(|kind| kind.at(start))?;
    let values = count
        .map(|count| decode::repeat(reader, count, |r| decode_element(r, field)))
        .transpose()?;
    reader.take(padding)?;
    Ok(Variant::Array(Array {
        data_type: field.data_type.builtin(),
        values,
        dimensions,
    }))
}

fn decode_element(reader: &mut Reader<'_>, field: &Field) -> Result<Value, Error> {
    let start = reader.offset();
    let value = decode::value(reader, field.data_type.builtin(), MAX_DEPTH)?;
    reader.take(string_padding(field, &value).map_err(|kind| kind.at(start))?)?;
    Ok(value)
}

pub(super) fn encode(out: &mut Vec<u8>, field: &Field, value: &Variant) -> Result<(), Error> {
    let start = out.len();
    let array = match (value, field.array_dimensions.len()) {
        (Variant::Scalar(value), 0) => return encode_element(out, field, value),
        (Variant::Array(array), 1..) if array.data_type == field.data_type.builtin() => array,
        _ => return Err(ErrorKind::TypeMismatch.at(start)),
    };
    if !array.is_consistent() {
        return Err(ErrorKind::Dimensions.at(start));
    }
    let padding = array_padding(field, array.elements().len(), &array.dimensions)
        .map_err(|kind| kind.at(start))?;
    if field.array_dimensions.len() == 1 || array.dimensions.is_empty() {
        encode::length(out, array.values.as_ref().map(Vec::len))?;
    } else {
        encode::dimensions(out, &array.dimensions)?;
    }
    array
        .elements()
        .iter()
        .try_for_each(|value| encode_element(out, field, value))?;
    pad(out, padding)
}

fn encode_element(out: &mut Vec<u8>, field: &Field, value: &Value) -> Result<(), Error> {
    let start = out.len();
    if value.data_type() != field.data_type.builtin() {
        return Err(ErrorKind::TypeMismatch.at(start));
    }
    encode::value(out, value, MAX_DEPTH)?;
    pad(
        out,
        string_padding(field, value).map_err(|kind| kind.at(start))?,
    )
}

fn pad(out: &mut Vec<u8>, len: usize) -> Result<(), Error> {
    if len > MAX_PADDING {
        return Err(ErrorKind::Length.at(out.len()));
    }
    out.resize(out.len() + len, 0);
    Ok(())
}

fn string_padding(field: &Field, value: &Value) -> Result<usize, ErrorKind> {
    let len = match value {
        _ if field.max_string_length == 0 => return Ok(0),
        Value::String(text) => text.as_ref().map_or(0, String::len),
        Value::ByteString(bytes) => bytes.as_ref().map_or(0, Vec::len),
        _ => return Ok(0),
    };
    (field.max_string_length as usize)
        .checked_sub(len)
        .ok_or(ErrorKind::BoundExceeded)
}

/// The zeros after `count` elements. A null matrix is also padded for its missing dimensions.
fn array_padding(field: &Field, count: usize, dimensions: &[u32]) -> Result<usize, ErrorKind> {
    let bounds = &field.array_dimensions;
    let unwritten_dimensions = match (bounds.len(), dimensions.len()) {
        (1, 0 | 1) => 0,
        (rank, 0) if count == 0 => rank,
        (rank, given) if rank == given => 0,
        _ => return Err(ErrorKind::TypeMismatch),
    };
    if bounds
        .iter()
        .zip(dimensions)
        .any(|(&bound, &len)| bound != 0 && len > bound)
    {
        return Err(ErrorKind::BoundExceeded);
    }
    let element = match field.data_type.builtin() {
        BuiltinType::String | BuiltinType::ByteString => 4 + field.max_string_length as usize,
        other => other.fixed_size().unwrap_or(0),
    };
    match volume(bounds) {
        0 => Ok(0),
        most => {
            let missing = most.checked_sub(count).ok_or(ErrorKind::BoundExceeded)?;
            Ok(missing
                .saturating_mul(element)
                .saturating_add(4 * unwritten_dimensions))
        }
    }
}
