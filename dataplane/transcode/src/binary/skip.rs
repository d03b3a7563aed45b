//! Finding the end of a value without looking at its content. `depth` is how many more Variants,
//! DataValues and DiagnosticInfos may lie one within the other.

use taktgate_uadp::plain::MAX_DEPTH;
use taktgate_uadp::{FieldEncoding, StructureKind};

use super::{
    BINARY_BODY, LOCALE, NAMESPACE_URI, NO_BODY, NodeIdRef, Reader, SERVER_INDEX, TEXT, XML_BODY,
    diagnostic, variant_type,
};
use crate::Fault;
use crate::item::Bound;
use crate::schema::{Composite, Element, Item, Shape, Structure};
use crate::variant::{ARRAY, DATA_VALUE, DIMENSIONS, Members, NULL, STATUS_CODE};

impl Reader<'_> {
    /// Skips a field of a DataSetMessage, and returns the status that it has by Table 34.
    #[inline]
    pub(crate) fn skip_field(&mut self, item: &Item) -> Result<u32, Fault> {
        match self.encoding {
            FieldEncoding::RawData => self.skip_value(item).map(|()| 0),
            _ => self.skip_typed_field(),
        }
    }

    /// The same for a Variant or DataValue, which says what it holds.
    pub(crate) fn skip_typed_field(&mut self) -> Result<u32, Fault> {
        if self.encoding == FieldEncoding::DataValue {
            return self.skip_data_value(MAX_DEPTH);
        }
        match self.input.u8()? {
            STATUS_CODE => self.input.array().map(u32::from_le_bytes),
            DATA_VALUE => self.skip_data_value(MAX_DEPTH),
            tag => self.skip_variant(tag, MAX_DEPTH).map(|()| 0),
        }
    }

    fn skip_data_value(&mut self, depth: usize) -> Result<u32, Fault> {
        let members = Members::read(&mut self.input)?;
        if members.has(Members::VALUE) {
            let tag = self.input.u8()?;
            self.skip_variant(tag, depth)?;
        }
        Ok(members.status(self.input.take(members.trailer_len())?))
    }

    /// Skips what follows the encoding mask of a Variant.
    pub(crate) fn skip_variant(&mut self, tag: u8, depth: usize) -> Result<(), Fault> {
        if tag == NULL {
            return Ok(());
        }
        let element = Element::builtin(variant_type(tag)?, Bound::ANY);
        let count = match tag & ARRAY {
            0 => 1,
            _ => self.input.ua_length()?,
        };
        self.skip_elements(&element, count, depth)?;
        if tag & DIMENSIONS != 0 {
            self.dimensions()?;
        }
        Ok(())
    }

    /// Skips a bare value.
    pub(crate) fn skip_value(&mut self, item: &Item) -> Result<(), Fault> {
        let (count, padding) = match (&item.shape, item.max_len) {
            (_, Some(len)) if item.is_fixed => return self.input.skip(len),
            (Shape::Scalar, _) => (1, 0),
            (Shape::Array(bound), _) => {
                let count = self.input.ua_length()?;
                bound.slack(count)?;
                (count, item.array_padding(count))
            }
            (Shape::Matrix(bounds), _) => {
                let dimensions = self.matrix(bounds)?;
                let (count, missing) = (dimensions.volume(), bounds.len() - dimensions.0.len());
                (count, item.matrix_padding(count, missing))
            }
        };
        self.skip_elements(&item.element, count, MAX_DEPTH)?;
        self.padding(padding)
    }

    pub(crate) fn skip_elements(
        &mut self,
        element: &Element,
        count: usize,
        depth: usize,
    ) -> Result<(), Fault> {
        let mut each = 0..count;
        let size = match element {
            Element::Primitive(primitive) | Element::Bitmask(primitive) => primitive.size(),
            Element::Enumeration(_) => 4,
            Element::Guid => 16,
            Element::String(bound) | Element::Bytes(bound) => {
                return each.try_for_each(|_| self.skip_string(*bound));
            }
            Element::BitString(len) => {
                return each.try_for_each(|_| self.skip_string(Bound((*len).into())));
            }
            Element::Structure(structure) => {
                return each.try_for_each(|_| self.skip_structure(structure));
            }
            Element::Composite(composite) => {
                return each.try_for_each(|_| self.skip_composite(*composite, depth));
            }
        };
        self.input.skip(count.saturating_mul(size))
    }

    fn skip_string(&mut self, bound: Bound) -> Result<(), Fault> {
        self.string(bound, false).map(drop)
    }

    pub(crate) fn skip_structure(&mut self, structure: &Structure) -> Result<(), Fault> {
        let mask = match structure.kind {
            StructureKind::Plain => 0,
            StructureKind::WithOptionalFields => self.encoding_mask(structure)?,
            StructureKind::Union => {
                let (_, selected) = self.switch(structure)?;
                selected.map_or(Ok(()), |item| self.skip_value(item))?;
                return self.padding(structure.union_padding(selected));
            }
        };
        structure.presence(mask).try_for_each(|(item, present)| {
            if present {
                self.skip_value(item)
            } else {
                self.padding(item.max_len.unwrap_or(0))
            }
        })
    }

    fn skip_composite(&mut self, composite: Composite, depth: usize) -> Result<(), Fault> {
        let depth = depth.checked_sub(1).ok_or(Fault::BoundExceeded)?;
        match composite {
            Composite::NodeId => NodeIdRef::read(&mut self.input).map(drop),
            Composite::ExpandedNodeId => {
                let (_, flags) = NodeIdRef::read_expanded(&mut self.input)?;
                self.optional_string(flags & NAMESPACE_URI)?;
                self.skip_numbers(flags & SERVER_INDEX)
            }
            Composite::QualifiedName => {
                self.input.skip(2)?;
                self.skip_string(Bound::ANY)
            }
            Composite::LocalizedText => {
                let mask = self.mask(LOCALE | TEXT)?;
                self.optional_string(mask & LOCALE)?;
                self.optional_string(mask & TEXT).map(drop)
            }
            Composite::ExtensionObject => {
                NodeIdRef::read(&mut self.input)?;
                match self.input.u8()? {
                    NO_BODY => Ok(()),
                    BINARY_BODY | XML_BODY => self.skip_string(Bound::ANY),
                    _ => Err(Fault::Malformed),
                }
            }
            Composite::DataValue => self.skip_data_value(depth).map(drop),
            Composite::Variant => {
                let tag = self.input.u8()?;
                self.skip_variant(tag, depth)
            }
            Composite::DiagnosticInfo => {
                let mask = self.mask(diagnostic::ALL)?;
                self.skip_numbers(mask & diagnostic::INDICES.iter().sum::<u8>())?;
                self.optional_string(mask & diagnostic::ADDITIONAL_INFO)?;
                self.skip_numbers(mask & diagnostic::INNER_STATUS)?;
                match mask & diagnostic::INNER {
                    0 => Ok(()),
                    _ => self.skip_composite(composite, depth),
                }
            }
        }
    }

    /// Skips four bytes for each flag that is set.
    fn skip_numbers(&mut self, flags: u8) -> Result<(), Fault> {
        self.input.skip(4 * flags.count_ones() as usize)
    }
}
