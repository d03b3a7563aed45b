//! Bare values, from XCDR to OPC UA Binary.

use taktgate_uadp::StructureKind;

use super::Fields;
use crate::Fault;
use crate::cursor::Output;
use crate::item::{Bound, GUID, Primitive};
use crate::schema::{Element, Item, Shape, Structure};
use crate::variant::{DIMENSIONS, Framing};
use crate::xcdr::{Lengths, Sample};

/// What holds a value, where that changes its encoding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Carrier {
    /// A structure, or RawData.
    Field,
    /// A Variant, whose encoding mask was written last.
    Variant,
}

impl Fields<'_> {
    #[inline(always)]
    pub(super) fn value(
        &mut self,
        sample: &mut Sample<'_>,
        item: &Item,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        match &item.shape {
            Shape::Scalar => self.elements(sample, &item.element, 1, carrier),
            Shape::Array(bound) => {
                let sequence = sample.open_sequence(item.element.is_primitive(), *bound)?;
                self.output.put_length(sequence.count)?;
                self.elements(sample, &item.element, sequence.count, carrier)?;
                sample.close_sequence(sequence)?;
                self.pad(item.array_padding(sequence.count))
            }
            Shape::Matrix(bounds) => self.matrix(sample, item, bounds, carrier),
        }
    }

    /// A matrix with no dimensions has them all zero. In a Variant, an empty one has none.
    fn matrix(
        &mut self,
        sample: &mut Sample<'_>,
        item: &Item,
        bounds: &[Bound],
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let start = self.output.position();
        let sequence = sample.open_sequence(item.element.is_primitive(), Bound::ANY)?;
        if carrier == Carrier::Variant {
            self.output.put_length(sequence.count)?;
        } else {
            self.output.zero(4 + 4 * bounds.len())?;
        }
        self.elements(sample, &item.element, sequence.count, carrier)?;
        sample.close_sequence(sequence)?;
        let dimensions = sample.lengths()?;
        if ![0, bounds.len()].contains(&dimensions.rank()) {
            return Err(Fault::TypeMismatch);
        }
        if dimensions.volume() != sequence.count {
            return Err(Fault::Malformed);
        }
        for (len, bound) in dimensions.iter().zip(bounds) {
            bound.slack(len)?;
        }
        match carrier {
            Carrier::Variant if sequence.count == 0 => {
                self.output.written()[start - 1] &= !DIMENSIONS;
                Ok(())
            }
            Carrier::Variant => put_dimensions(&mut self.output, dimensions.rank(), dimensions),
            Carrier::Field => {
                let head = &mut Output::new(&mut self.output.written()[start..]);
                put_dimensions(head, bounds.len(), dimensions)?;
                self.pad(item.array_padding(sequence.count))
            }
        }
    }

    #[inline(always)]
    pub(super) fn elements(
        &mut self,
        sample: &mut Sample<'_>,
        element: &Element,
        count: usize,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        match *element {
            Element::Primitive(primitive) | Element::Bitmask(primitive) => {
                self.primitives(sample, primitive, count)?;
            }
            Element::Guid => {
                for _ in 0..count {
                    for (primitive, count) in GUID {
                        self.primitives(sample, primitive, count)?;
                    }
                }
            }
            Element::String(bound) => {
                for _ in 0..count {
                    self.string(sample.string(bound)?, bound)?;
                }
            }
            Element::Bytes(bound) => {
                for _ in 0..count {
                    self.string(sample.octets(bound)?, bound)?;
                }
            }
            _ => {
                for _ in 0..count {
                    self.element(sample, element, carrier)?;
                }
            }
        }
        Ok(())
    }

    /// Moves one element. The recursion into structures goes through here.
    #[inline(never)]
    pub(super) fn element(
        &mut self,
        sample: &mut Sample<'_>,
        element: &Element,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        match element {
            Element::Enumeration(enumeration) => match sample.number()? {
                value if enumeration.contains(i32::from_le_bytes(value)) => self.output.put(&value),
                _ => Err(Fault::UnknownEnumValue),
            },
            Element::BitString(len) => self.bit_string(sample, *len),
            Element::Structure(structure) if carrier == Carrier::Variant => {
                let start = self.open_wrapped(structure)?;
                self.structure(sample, structure)?;
                self.output.fill_in_length(start)
            }
            Element::Structure(structure) => self.structure(sample, structure),
            Element::Composite(composite) => self.composite(sample, *composite),
            _ => self.elements(sample, element, 1, carrier),
        }
    }

    /// Writes an ExtensionObject up to its body, whose length is yet to be filled in.
    pub(super) fn open_wrapped(&mut self, structure: &Structure) -> Result<usize, Fault> {
        self.output.put(&structure.prefix)?;
        self.output.put_length(0)?;
        Ok(self.output.position())
    }

    fn structure(&mut self, sample: &mut Sample<'_>, structure: &Structure) -> Result<(), Fault> {
        if structure.kind == StructureKind::Union {
            return self.union(sample, structure);
        }
        let (start, mut bit) = (self.output.position(), 0);
        if structure.kind == StructureKind::WithOptionalFields {
            self.output.put(&[0; 4])?;
        }
        for item in &structure.items {
            if item.optional {
                let present = sample.input.u8()? != 0;
                self.output.written()[start + bit / 8] |= u8::from(present) << (bit % 8);
                bit += 1;
                if !present {
                    self.pad(item.max_len.unwrap_or(0))?;
                    continue;
                }
            }
            self.value(sample, item, Carrier::Field)?;
        }
        Ok(())
    }

    /// In DDS, any value of the discriminator that is no label selects no member.
    fn union(&mut self, sample: &mut Sample<'_>, union: &Structure) -> Result<(), Fault> {
        let switch = sample.length()?;
        let selected = union.items.get(switch.wrapping_sub(1));
        self.output.put_length(selected.map_or(0, |_| switch))?;
        if let Some(item) = selected {
            self.value(sample, item, Carrier::Field)?;
        }
        self.pad(union.union_padding(selected))
    }

    fn bit_string(&mut self, sample: &mut Sample<'_>, len: u8) -> Result<(), Fault> {
        let holder = Primitive::Number(len.next_power_of_two());
        let mut bits = [0; 8];
        let bytes = sample.primitives(holder, 1)?;
        Output::new(&mut bits).put_primitives(holder, bytes, sample.is_big_endian())?;
        match bits.split_at_checked(len.into()) {
            Some((used, spare)) if spare.iter().all(|&byte| byte == 0) => {
                self.string(used, Bound::ANY)
            }
            _ => Err(Fault::Malformed),
        }
    }

    #[inline(always)]
    pub(super) fn primitives(
        &mut self,
        sample: &mut Sample<'_>,
        primitive: Primitive,
        count: usize,
    ) -> Result<(), Fault> {
        let bytes = sample.primitives(primitive, count)?;
        self.output
            .put_primitives(primitive, bytes, sample.is_big_endian())
    }

    #[inline(always)]
    pub(super) fn string(&mut self, bytes: &[u8], bound: Bound) -> Result<(), Fault> {
        self.output.put_length(bytes.len())?;
        self.output.put(bytes)?;
        self.pad(bound.slack(bytes.len())?)
    }

    #[inline(always)]
    pub(super) fn pad(&mut self, len: usize) -> Result<(), Fault> {
        let raw = matches!(self.framing, Framing::Raw);
        self.output.zero(if raw { len } else { 0 })
    }
}

pub(super) fn put_dimensions(
    output: &mut Output<'_>,
    rank: usize,
    dimensions: Lengths<'_>,
) -> Result<(), Fault> {
    output.put_length(rank)?;
    dimensions.iter().try_for_each(|len| output.put_length(len))
}
