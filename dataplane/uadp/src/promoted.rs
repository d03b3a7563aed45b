//! Finding the end of PromotedFields whose Size may be a count of fields.

use crate::cursor::Reader;
use crate::{BuiltinType, Error, ErrorKind};

const ARRAY: u8 = 0x80;

/// The bytes of the fields that `reader` is at. A `size` that could be their length is taken as
/// that, so a conforming publisher is never misread. Fields that are counted must be numbers,
/// strings or arrays of them.
#[cold]
pub(crate) fn len_by_size_or_count(mut reader: Reader<'_>, size: u16) -> Result<usize, Error> {
    if reader.rest().get(..size.into()).is_some_and(could_be_whole) {
        return Ok(size.into());
    }
    let start = reader.offset();
    (0..size).try_for_each(|_| skip_variant(&mut reader))?;
    Ok(reader.offset() - start)
}

fn could_be_whole(fields: &[u8]) -> bool {
    let mut reader = Reader::new(fields);
    while !reader.rest().is_empty() {
        if let Err(error) = skip_variant(&mut reader) {
            return error.kind == ErrorKind::VariantType;
        }
    }
    true
}

fn skip_variant(reader: &mut Reader<'_>) -> Result<(), Error> {
    let mask = reader.u8()?;
    if mask == 0 {
        return Ok(());
    }
    let other = reader.reject(1, ErrorKind::VariantType);
    let size = match BuiltinType::from_id(mask & !ARRAY).ok_or(other)? {
        BuiltinType::String | BuiltinType::ByteString | BuiltinType::XmlElement => None,
        number => Some(number.fixed_size().ok_or(other)?),
    };
    let count = match mask & ARRAY {
        0 => 1,
        _ => reader.length()?.unwrap_or(0),
    };
    match size {
        Some(size) => reader.take(size.saturating_mul(count)).map(drop),
        None => (0..count).try_for_each(|_| reader.byte_string().map(drop)),
    }
}
