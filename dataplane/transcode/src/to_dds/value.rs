//! Bare values, from OPC UA Binary to little-endian XCDR.

use taktgate_uadp::{BuiltinType, StructureKind};
use taktgate_xtypes::Representation;

use super::Fields;
use crate::Fault;
use crate::binary::{BINARY_BODY, Dimensions, NO_BODY, NodeIdRef};
use crate::cursor::{Input, require_text};
use crate::item::{Bound, Primitive};
use crate::schema::{Element, Item, Shape, Structure};
use crate::status::BAD;

/// What holds the elements, where that changes their encoding.
#[derive(Clone, Copy)]
pub(super) enum Carrier {
    /// A structure, or RawData.
    Field,
    /// A Variant, in which a structure is an ExtensionObject.
    Variant,
    /// A Variant that holds an array of this type, where an array of Variants is expected.
    Untagged(BuiltinType),
}

impl Fields<'_, '_> {
    /// Moves a field of RawData or of a structure.
    #[inline(always)]
    pub(super) fn value(&mut self, item: &Item) -> Result<(), Fault> {
        match &item.shape {
            Shape::Scalar => self.elements(&item.element, 1, Carrier::Field),
            Shape::Array(bound) => {
                let count = self.reader.input.ua_length()?;
                bound.slack(count)?;
                self.sequence(&item.element, count, Carrier::Field)?;
                self.reader.padding(item.array_padding(count))
            }
            Shape::Matrix(bounds) => self.matrix(item, bounds),
        }
    }

    fn matrix(&mut self, item: &Item, bounds: &[Bound]) -> Result<(), Fault> {
        let dimensions = self.reader.matrix(bounds)?;
        let (count, missing) = (dimensions.volume(), bounds.len() - dimensions.0.len());
        self.sequence(&item.element, count, Carrier::Field)?;
        self.dimensions(dimensions)?;
        self.reader.padding(item.matrix_padding(count, missing))
    }

    pub(super) fn dimensions(&mut self, dimensions: Dimensions<'_>) -> Result<(), Fault> {
        self.length(dimensions.0.len())?;
        self.output.put(dimensions.0.as_flattened())
    }

    #[inline(always)]
    pub(super) fn sequence(
        &mut self,
        element: &Element,
        count: usize,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let start = self.open(!element.is_primitive())?;
        self.length(count)?;
        self.elements(element, count, carrier)?;
        self.close(start)
    }

    /// Leaves room for a length in bytes, if the value `is_delimited` in XCDR2.
    #[inline(always)]
    pub(super) fn open(&mut self, is_delimited: bool) -> Result<Option<usize>, Fault> {
        if !is_delimited || self.representation == Representation::Xcdr1 {
            return Ok(None);
        }
        self.length(0)?;
        Ok(Some(self.output.position()))
    }

    #[inline(always)]
    pub(super) fn close(&mut self, start: Option<usize>) -> Result<(), Fault> {
        start.map_or(Ok(()), |start| self.output.fill_in_length(start))
    }

    #[inline(always)]
    pub(super) fn elements(
        &mut self,
        element: &Element,
        count: usize,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        match element {
            _ if count == 0 => Ok(()),
            Element::Primitive(primitive) | Element::Bitmask(primitive) => {
                self.primitives(*primitive, count)
            }
            // In little-endian order a Guid is the same on both sides, with no gap in or after it.
            Element::Guid => self.primitives(Primitive::Number(4), count.saturating_mul(4)),
            Element::String(bound) | Element::Bytes(bound) => {
                let is_text = matches!(element, Element::String(_));
                for _ in 0..count {
                    let bytes = self.reader.string(*bound, is_text)?;
                    self.string(bytes, is_text)?;
                }
                Ok(())
            }
            _ => (0..count).try_for_each(|_| self.element(element, carrier)),
        }
    }

    /// Moves one element. The recursion into structures goes through here.
    #[inline(never)]
    pub(super) fn element(&mut self, element: &Element, carrier: Carrier) -> Result<(), Fault> {
        match (element, carrier) {
            (Element::Enumeration(enumeration), _) => match self.reader.input.array()? {
                value if enumeration.contains(i32::from_le_bytes(value)) => self.number(value),
                _ => Err(Fault::UnknownEnumValue),
            },
            (Element::BitString(len), _) => {
                let bytes = self.reader.string(Bound((*len).into()), false)?;
                self.bit_string(bytes, *len)
            }
            (Element::Structure(structure), Carrier::Field) => self.structure(structure),
            (Element::Structure(structure), _) => self.wrapped(structure),
            (Element::Composite(_), Carrier::Untagged(builtin)) => self.variant(builtin.id()),
            (Element::Composite(composite), _) => self.composite(*composite),
            _ => self.elements(element, 1, carrier),
        }
    }

    fn structure(&mut self, structure: &Structure) -> Result<(), Fault> {
        let mask = match structure.kind {
            StructureKind::Plain => 0,
            StructureKind::WithOptionalFields => self.reader.encoding_mask(structure)?,
            StructureKind::Union => {
                let (switch, selected) = self.reader.switch(structure)?;
                self.number(switch.to_le_bytes())?;
                if let Some(item) = selected {
                    self.value(item)?;
                }
                return self.reader.padding(structure.union_padding(selected));
            }
        };
        for (item, present) in structure.presence(mask) {
            if item.optional {
                self.output.put(&[present.into()])?;
            }
            if present {
                self.value(item)?;
            } else {
                self.reader.padding(item.max_len.unwrap_or(0))?;
            }
        }
        Ok(())
    }

    /// A structure in an ExtensionObject. A null one is no value, and so Bad.
    fn wrapped(&mut self, structure: &Structure) -> Result<(), Fault> {
        let Some(end) = open_wrapped(&mut self.reader.input, structure)? else {
            self.note(BAD)?;
            return self.default_structure(structure);
        };
        self.structure(structure)?;
        if self.reader.input.position() == end {
            Ok(())
        } else {
            Err(Fault::TypeMismatch)
        }
    }

    #[inline(always)]
    fn primitives(&mut self, primitive: Primitive, count: usize) -> Result<(), Fault> {
        let len = count.saturating_mul(primitive.size());
        let bytes = self.reader.input.take(len)?;
        self.align(primitive.size())?;
        self.output.put_primitives(primitive, bytes, false)
    }

    /// Writes `bytes` as the bitmask that holds `len` of them.
    pub(super) fn bit_string(&mut self, bytes: &[u8], len: u8) -> Result<(), Fault> {
        let size = usize::from(len).next_power_of_two();
        self.align(size)?;
        self.output.put(bytes)?;
        self.output.zero(size - bytes.len())
    }

    /// Writes a string, or a sequence of octets.
    #[inline(always)]
    pub(super) fn string(&mut self, bytes: &[u8], is_text: bool) -> Result<(), Fault> {
        self.length(bytes.len() + usize::from(is_text))?;
        self.output.put(bytes)?;
        if is_text {
            require_text(bytes)?;
            self.output.put(&[0])?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn length(&mut self, len: usize) -> Result<(), Fault> {
        self.output.align(4)?;
        self.output.put_length(len)
    }

    #[inline(always)]
    pub(super) fn number<const N: usize>(&mut self, little_endian: [u8; N]) -> Result<(), Fault> {
        self.align(N)?;
        self.output.put(&little_endian)
    }

    #[inline(always)]
    pub(super) fn align(&mut self, size: usize) -> Result<(), Fault> {
        self.output.align(self.representation.alignment(size))
    }
}

/// Reads an ExtensionObject up to its body, and gives the position of its end. A null one has none.
pub(super) fn open_wrapped(
    input: &mut Input<'_>,
    structure: &Structure,
) -> Result<Option<usize>, Fault> {
    let id = NodeIdRef::read(input)?;
    let expected = || NodeIdRef::read(&mut Input::new(&structure.prefix));
    match input.u8()? {
        BINARY_BODY if structure.accepts_any_id || Ok(id) == expected() => {
            Ok(Some(input.ua_length()?.saturating_add(input.position())))
        }
        NO_BODY => Ok(None),
        _ => Err(Fault::TypeMismatch),
    }
}
