//! The first pass over a DataSetMessage: finds the wanted values, and applies Table 34 to them.

use taktgate_uadp::{BuiltinType, FieldEncoding};

use crate::Fault;
use crate::binary::{NO_BODY, NodeIdRef, Reader};
use crate::bind::record::{ABSENT, Want};
use crate::schema::{Element, Item, Shape, Structure};
use crate::status::{BAD, GOOD, note, severity};
use crate::to_dds::field::open_field;
use crate::to_dds::value::{Carrier, open_wrapped};
use crate::variant::{DIMENSIONS, NULL};

/// A slot is the position of a value, as the reader counts it.
pub(super) struct Locator<'s> {
    pub(super) slots: &'s mut [u32],
    /// The first status of the worst severity so far; `None` if no member can carry it.
    pub(super) status: Option<u32>,
}

impl Locator<'_> {
    /// The fields of a dataset. Nothing but its length matters of one that is not wanted.
    pub(super) fn fields(
        &mut self,
        reader: &mut Reader<'_>,
        items: &[Item],
        want: &Want,
    ) -> Result<(), Fault> {
        for (index, item) in items.iter().enumerate() {
            let want = want.part(index);
            match (reader.encoding, &item.element, reader.input.rest()) {
                (FieldEncoding::RawData, ..) => self.value(reader, item, want, Carrier::Field)?,
                (FieldEncoding::Variant, Element::Primitive(primitive), [tag, ..])
                    if *tag == item.tag && item.is_fixed =>
                {
                    let at = reader.input.position();
                    reader.input.skip(1 + primitive.size())?;
                    self.note(want, at + 1);
                }
                _ if want.is_nothing() => drop(reader.skip_field(item)?),
                _ => self.framed(reader, item, want)?,
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn note(&mut self, want: &Want, position: usize) {
        if let Some(slot) = want.slot {
            self.slots[slot] = u32::try_from(position).unwrap_or(ABSENT);
        }
    }

    /// A Variant or DataValue. One that is Bad or has no value leaves its slots absent.
    fn framed(&mut self, reader: &mut Reader<'_>, item: &Item, want: &Want) -> Result<(), Fault> {
        let (start, mut value) = (reader.input.position(), reader.clone());
        let status = reader.skip_field(item)?;
        let (tag, members) = open_field(&mut value, item)?;
        let takes_any = item.is(BuiltinType::Variant);
        let is_value = tag == item.tag || (takes_any && severity(status) != BAD);
        let status = match status {
            _ if members.is_none() && is_value => GOOD,
            _ if severity(status) != BAD && tag == NULL && !takes_any => BAD,
            _ if tag == item.tag && is_null_structure(&value, item) => status.max(BAD),
            _ => status,
        };
        note(&mut self.status, status)?;
        if severity(status) == BAD {
            return Ok(());
        }
        if want.is_framed {
            self.note(want, start);
            return Ok(());
        }
        let states_length = matches!(item.shape, Shape::Array(_)) && tag == item.tag | DIMENSIONS;
        if tag != item.tag && !states_length {
            return Err(Fault::TypeMismatch);
        }
        self.note(want, value.input.position());
        match want.parts.is_empty() {
            true => Ok(()),
            false => self.value(&mut value, item, want, Carrier::Variant),
        }
    }

    #[inline(always)]
    fn value(
        &mut self,
        reader: &mut Reader<'_>,
        item: &Item,
        want: &Want,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let at = reader.input.position();
        match (&item.shape, item.max_len) {
            (_, Some(len)) if item.is_fixed && want.parts.is_empty() => reader.input.skip(len)?,
            _ if want.parts.is_empty() => reader.skip_value(item)?,
            (Shape::Scalar, _) => self.element(reader, &item.element, want, carrier)?,
            _ => self.array(reader, item, want, carrier)?,
        }
        self.note(want, at);
        Ok(())
    }

    /// One of which single elements are wanted.
    fn array(
        &mut self,
        reader: &mut Reader<'_>,
        item: &Item,
        want: &Want,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let count = reader.input.ua_length()?;
        if count < want.parts.len() {
            return Err(Fault::TypeMismatch);
        }
        for index in 0..count {
            let (at, want) = (reader.input.position(), want.part(index));
            self.element(reader, &item.element, want, carrier)?;
            self.note(want, at);
        }
        reader.padding(item.array_padding(count))
    }

    fn element(
        &mut self,
        reader: &mut Reader<'_>,
        element: &Element,
        want: &Want,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        match element {
            Element::Structure(structure) => self.structure(reader, structure, want, carrier),
            _ => reader.skip_elements(element, 1, taktgate_uadp::plain::MAX_DEPTH),
        }
    }

    pub(super) fn structure(
        &mut self,
        reader: &mut Reader<'_>,
        structure: &Structure,
        want: &Want,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        unwrapped(reader, structure, carrier, |reader| {
            if want.parts.is_empty() {
                return reader.skip_structure(structure);
            }
            let mask = reader.presence_mask(structure)?;
            for (index, (item, present)) in structure.presence(mask).enumerate() {
                match present {
                    true => self.value(reader, item, want.part(index), Carrier::Field)?,
                    false => reader.padding(item.max_len.unwrap_or(0))?,
                }
            }
            Ok(())
        })
    }
}

/// Reads a structure that is in an ExtensionObject if its `carrier` is a Variant.
pub(super) fn unwrapped<'a>(
    reader: &mut Reader<'a>,
    structure: &Structure,
    carrier: Carrier,
    read: impl FnOnce(&mut Reader<'a>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    if matches!(carrier, Carrier::Field) {
        return read(reader);
    }
    let end = open_wrapped(&mut reader.input, structure)?.ok_or(Fault::BadStatus)?;
    read(reader)?;
    (reader.input.position() == end)
        .then_some(())
        .ok_or(Fault::TypeMismatch)
}

fn is_null_structure(value: &Reader<'_>, item: &Item) -> bool {
    let input = &mut value.input.clone();
    matches!(
        (&item.element, &item.shape),
        (Element::Structure(_), Shape::Scalar)
    ) && NodeIdRef::read(input).is_ok()
        && input.u8() == Ok(NO_BODY)
}
