//! Finding the end of a DataSetMessage's fields without looking at their values.

use taktgate_uadp::{BuiltinType, FieldEncoding};

use crate::Fault;
use crate::cursor::Input;
use crate::item::{Bound, Element, Item};
use crate::variant::{ARRAY, DATA_VALUE, DIMENSIONS, Members, NULL};

/// The length of the fields at the start of `body`. Only RawData needs the `items`.
pub(crate) fn measure<'a>(
    mut items: impl Iterator<Item = &'a Item>,
    encoding: FieldEncoding,
    body: &[u8],
) -> Result<usize, Fault> {
    let input = &mut Input::new(body);
    if encoding == FieldEncoding::RawData {
        items.try_for_each(|item| value(input, item.element, item.array))?;
    } else {
        for _ in 0..u16::from_le_bytes(input.array()?) {
            match encoding {
                FieldEncoding::DataValue => data_value(input)?,
                _ => variant(input, true)?,
            }
        }
    }
    Ok(input.position())
}

fn data_value(input: &mut Input<'_>) -> Result<(), Fault> {
    let members = Members::read(input)?;
    if members.has(Members::VALUE) {
        variant(input, false)?;
    }
    input.skip(members.trailer_len())
}

fn variant(input: &mut Input<'_>, outermost: bool) -> Result<(), Fault> {
    let tag = match input.u8()? {
        NULL => return Ok(()),
        DATA_VALUE if outermost => return data_value(input),
        tag => tag,
    };
    let data_type = BuiltinType::from_id(tag & !(ARRAY | DIMENSIONS));
    let element = data_type
        .and_then(|ty| Element::of(ty, Bound::ANY))
        .ok_or(Fault::TypeMismatch)?;
    value(input, element, (tag & ARRAY != 0).then_some(Bound::ANY))?;
    if tag & DIMENSIONS != 0 {
        let rank = input.ua_length()?;
        input.skip(rank.saturating_mul(4))?;
    }
    Ok(())
}

/// Skips a bare value, padded to its bounds.
fn value(input: &mut Input<'_>, element: Element, array: Option<Bound>) -> Result<(), Fault> {
    let (mut count, mut missing) = (1, 0);
    if let Some(bound) = array {
        count = input.ua_length()?;
        missing = bound.slack(count)?;
    }
    match element {
        Element::String(bound) | Element::Bytes(bound) => {
            for _ in 0..count {
                let len = input.ua_length()?;
                input.skip(len + bound.slack(len)?)?;
            }
        }
        Element::Primitive(_) | Element::Guid => {
            input.skip(count.saturating_mul(element.padded_len()))?
        }
    }
    input.skip(missing.saturating_mul(element.padded_len()))
}
