//! Copying a value between RawData and a Variant, checked against its field and rid of quirks.
//!
//! The two differ in that RawData is padded, has a matrix's dimensions before its elements, and has
//! structures bare where a Variant has ExtensionObjects.

use taktgate_uadp::plain::MAX_DEPTH;
use taktgate_uadp::{BuiltinType, Quirks, StructureKind};

use super::field::Trailer;
use crate::Fault;
use crate::binary::{BINARY_BODY, Dimensions, NO_BODY, NodeIdRef, Reader, variant_type};
use crate::cursor::{Input, Output};
use crate::item::Bound;
use crate::limits::MAX_RANK;
use crate::schema::{Composite, Element, Item, Shape, Structure};
use crate::variant::{ARRAY, DIMENSIONS, Members, NULL};

pub(super) const NULL_LENGTH: [u8; 4] = [0xff; 4];

/// One field as its publisher lays it out, and as it should be. They differ only in their sizes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Items<'s> {
    pub(super) from: &'s Item,
    pub(super) to: &'s Item,
}

impl<'s> Items<'s> {
    pub(super) fn zip(from: &'s [Item], to: &'s [Item]) -> impl Iterator<Item = Self> {
        from.iter().zip(to).map(|(from, to)| Self { from, to })
    }
}

/// Writes the value that `reader` is at as RawData. It must have been skipped over before.
#[inline]
pub(super) fn to_raw(
    reader: Reader<'_>,
    items: Items<'_>,
    output: &mut Output<'_>,
) -> Result<(), Fault> {
    Copier {
        reader,
        output,
        raw: true,
    }
    .field(items)
}

/// The same, as a Variant.
#[inline]
pub(super) fn to_variant(
    reader: Reader<'_>,
    items: Items<'_>,
    output: &mut Output<'_>,
) -> Result<(), Fault> {
    Copier {
        reader,
        output,
        raw: false,
    }
    .field(items)
}

struct Copier<'a, 'c, 'o> {
    reader: Reader<'a>,
    output: &'c mut Output<'o>,
    /// Whether the output is RawData.
    raw: bool,
}

/// How many elements a value has.
#[derive(Clone, Copy)]
struct Extent<'a> {
    /// `None` for a null array or matrix.
    count: Option<usize>,
    /// Empty but for a matrix.
    dimensions: Dimensions<'a>,
}

impl<'a> Copier<'a, '_, '_> {
    /// A field of the dataset, of which either side may be a Variant.
    fn field(&mut self, items: Items<'_>) -> Result<(), Fault> {
        if items.to.is(BuiltinType::Variant) {
            return self.composite(Composite::Variant);
        }
        let wrapped = (!self.reader.is_raw(), !self.raw);
        let extent = match wrapped.0 {
            true => self.read_variant_extent(items.from)?,
            false => self.read_extent(items.from)?,
        };
        let has_dimensions = !extent.dimensions.0.is_empty();
        if wrapped.1 {
            let dimensions = u8::from(has_dimensions) * DIMENSIONS;
            self.output
                .put(&[items.to.tag & !DIMENSIONS | dimensions])?;
            let count = Extent {
                dimensions: Dimensions::default(),
                ..extent
            };
            self.write_extent(items.to, count)?;
        } else {
            self.write_extent(items.to, extent)?;
        }
        self.elements(items, extent, wrapped)?;
        if wrapped.1 && has_dimensions {
            self.write_extent(items.to, extent)?;
        }
        Ok(())
    }

    /// A field of a structure.
    fn member(&mut self, items: Items<'_>) -> Result<(), Fault> {
        let extent = self.read_extent(items.from)?;
        self.write_extent(items.to, extent)?;
        self.elements(items, extent, (false, false))
    }

    fn read_extent(&mut self, item: &Item) -> Result<Extent<'a>, Fault> {
        let mut dimensions = Dimensions::default();
        let count = match &item.shape {
            Shape::Scalar => Some(1),
            Shape::Array(bound) => self.length(*bound)?,
            Shape::Matrix(bounds) => {
                dimensions = self.reader.matrix(bounds)?;
                (!dimensions.0.is_empty()).then(|| dimensions.volume())
            }
        };
        Ok(Extent { count, dimensions })
    }

    /// Reads up to the first element, and looks beyond the last for the dimensions.
    fn read_variant_extent(&mut self, item: &Item) -> Result<Extent<'a>, Fault> {
        let tag = self.reader.input.u8()?;
        if tag & !DIMENSIONS != item.tag & !DIMENSIONS {
            return Err(Fault::TypeMismatch);
        }
        let count = match item.shape {
            Shape::Scalar => Some(1),
            Shape::Array(bound) => self.length(bound)?,
            Shape::Matrix(_) => self.length(Bound::ANY)?,
        };
        let mut dimensions = Dimensions::default();
        if tag & DIMENSIONS != 0 {
            let mut ahead = self.reader.clone();
            let element = Element::builtin(variant_type(tag)?, Bound::ANY);
            ahead.skip_elements(&element, count.unwrap_or(0), MAX_DEPTH)?;
            dimensions = ahead.dimensions()?;
        }
        let (rank, len) = (dimensions.0.len(), count.unwrap_or(0));
        match &item.shape {
            _ if rank != 0 && dimensions.volume() != len => return Err(Fault::Malformed),
            // With no dimensions, RawData would have it as null.
            Shape::Matrix(bounds) if rank == 0 && count == Some(0) => {
                dimensions = Dimensions(&[[0; 4]; MAX_RANK][..bounds.len()]);
            }
            Shape::Matrix(bounds) if rank != 0 || len == 0 => dimensions.check(bounds)?,
            Shape::Scalar | Shape::Array(_) if rank <= 1 => dimensions = Dimensions::default(),
            _ => return Err(Fault::TypeMismatch),
        }
        Ok(Extent { count, dimensions })
    }

    fn length(&mut self, bound: Bound) -> Result<Option<usize>, Fault> {
        let is_null = self.reader.input.rest().starts_with(&NULL_LENGTH);
        let len = self.reader.input.ua_length()?;
        bound.slack(len).map(|_| (!is_null).then_some(len))
    }

    /// Writes the dimensions if there are any, and otherwise the length.
    fn write_extent(&mut self, item: &Item, extent: Extent<'_>) -> Result<(), Fault> {
        match (&item.shape, extent.count, extent.dimensions.0) {
            (Shape::Scalar, ..) => Ok(()),
            (_, None, []) => self.output.put(&NULL_LENGTH),
            (_, Some(count), []) => self.output.put_length(count),
            (.., lens) => {
                self.output.put_length(lens.len())?;
                self.output.put(lens.as_flattened())
            }
        }
    }

    /// The elements and their padding. `wrapped` says on which sides they are those of a Variant.
    fn elements(
        &mut self,
        items: Items<'_>,
        extent: Extent<'_>,
        wrapped: (bool, bool),
    ) -> Result<(), Fault> {
        let count = extent.count.unwrap_or(0);
        let mut each = 0..count;
        match (&items.from.element, &items.to.element) {
            (Element::Structure(from), Element::Structure(to)) => {
                each.try_for_each(|_| self.wrapped_structure(from, to, wrapped))?;
            }
            (Element::String(bound), _) => each.try_for_each(|_| self.string(*bound, true))?,
            (Element::Bytes(bound), _) => each.try_for_each(|_| self.string(*bound, false))?,
            (Element::BitString(len), _) => {
                each.try_for_each(|_| self.string(Bound((*len).into()), false))?
            }
            (Element::Composite(composite), _) => {
                each.try_for_each(|_| self.composite(*composite))?
            }
            (fixed, _) => self.verbatim(|reader| reader.skip_elements(fixed, count, MAX_DEPTH))?,
        }
        self.pad(items, |item| match &item.shape {
            Shape::Scalar => 0,
            Shape::Array(_) => item.array_padding(count),
            Shape::Matrix(bounds) => {
                item.matrix_padding(count, bounds.len() - extent.dimensions.0.len())
            }
        })
    }

    fn string(&mut self, bound: Bound, is_text: bool) -> Result<(), Fault> {
        let has_length = bound == Bound::ANY
            || !self
                .reader
                .quirks
                .contains(Quirks::RAW_STRINGS_WITHOUT_LENGTH);
        let is_null = has_length && self.reader.input.rest().starts_with(&NULL_LENGTH);
        let bytes = self.reader.string(bound, is_text)?;
        if is_text && str::from_utf8(bytes).is_err() {
            return Err(Fault::Malformed);
        }
        if is_null {
            self.output.put(&NULL_LENGTH)?;
        } else {
            self.output.put_length(bytes.len())?;
            self.output.put(bytes)?;
        }
        self.write_padding(bound.slack(bytes.len())?)
    }

    fn wrapped_structure(
        &mut self,
        from: &Structure,
        to: &Structure,
        wrapped: (bool, bool),
    ) -> Result<(), Fault> {
        match wrapped {
            (false, false) => self.structure(from, to),
            (false, true) => {
                self.output.put(&to.prefix)?;
                self.delimited(|copier| copier.structure(from, to))
            }
            (true, _) => self.extension_object(from, to),
        }
    }

    fn extension_object(&mut self, from: &Structure, to: &Structure) -> Result<(), Fault> {
        let start = self.reader.input.rest();
        let id = NodeIdRef::read(&mut self.reader.input)?;
        let is_known = from.accepts_any_id || NodeIdRef::read(&mut Input::new(&from.prefix))? == id;
        let encoding = self.reader.input.u8()?;
        // It has the id that was sent, which the metadata may not give.
        let prefix = &start[..start.len() - self.reader.input.rest().len()];
        match encoding {
            BINARY_BODY if is_known => {}
            NO_BODY if self.raw => return Err(Fault::BadStatus),
            NO_BODY => return self.output.put(prefix),
            _ => return Err(Fault::TypeMismatch),
        }
        let len = self.reader.input.ua_length()?;
        let body = Input::new(self.reader.input.take(len)?);
        let after = std::mem::replace(&mut self.reader.input, body);
        if self.raw {
            self.structure(from, to)?;
        } else {
            self.output.put(prefix)?;
            self.delimited(|copier| copier.structure(from, to))?;
        }
        self.reader.input = after;
        Ok(())
    }

    fn structure(&mut self, from: &Structure, to: &Structure) -> Result<(), Fault> {
        let mut members = Items::zip(&from.items, &to.items);
        let mask = match from.kind {
            StructureKind::Plain => 0,
            StructureKind::WithOptionalFields => {
                let mask = self.reader.encoding_mask(from)?;
                self.output.put(&mask.to_le_bytes()).map(|()| mask)?
            }
            StructureKind::Union => {
                let (switch, _) = self.reader.switch(from)?;
                self.output.put(&switch.to_le_bytes())?;
                let selected = (switch as usize)
                    .checked_sub(1)
                    .and_then(|n| members.nth(n));
                selected.map_or(Ok(()), |items| self.member(items))?;
                self.reader
                    .padding(from.union_padding(selected.map(|items| items.from)))?;
                return self.write_padding(to.union_padding(selected.map(|items| items.to)));
            }
        };
        members
            .zip(from.presence(mask))
            .try_for_each(|(items, (_, present))| {
                if present {
                    self.member(items)
                } else {
                    self.pad(items, |item| item.max_len.unwrap_or(0))
                }
            })
    }

    /// Goes into a value only as far as a DataValue may lie, whose members may be out of order.
    fn composite(&mut self, composite: Composite) -> Result<(), Fault> {
        let element = Element::Composite(composite);
        let skip = |reader: &mut Reader<'_>| reader.skip_elements(&element, 1, MAX_DEPTH + 1);
        if !self.reader.quirks.contains(Quirks::DATA_VALUE_ORDER) {
            return self.verbatim(skip);
        }
        // Bounds the recursion.
        skip(&mut self.reader.clone())?;
        match (composite, self.reader.input.rest().first()) {
            (Composite::DataValue, _) => {
                let members = Members::read(&mut self.reader.input)?;
                self.output.put(&[members.0])?;
                if members.has(Members::VALUE) {
                    self.composite(Composite::Variant)?;
                }
                Trailer::read(&mut self.reader, members)?.write(self.output)
            }
            (Composite::Variant, Some(&tag)) if tag != NULL => {
                match Element::builtin(variant_type(tag)?, Bound::ANY) {
                    Element::Composite(inner) => self.variant_of(tag, inner),
                    _ => self.verbatim(skip),
                }
            }
            _ => self.verbatim(skip),
        }
    }

    fn variant_of(&mut self, tag: u8, inner: Composite) -> Result<(), Fault> {
        let count = self.verbatim(|reader| match reader.input.u8()? & ARRAY {
            0 => Ok(1),
            _ => reader.input.ua_length(),
        })?;
        (0..count).try_for_each(|_| self.composite(inner))?;
        if tag & DIMENSIONS != 0 {
            self.verbatim(|reader| reader.dimensions().map(drop))?;
        }
        Ok(())
    }

    /// Copies what `read` reads.
    #[inline]
    fn verbatim<T>(
        &mut self,
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let start = self.reader.input.rest();
        let result = read(&mut self.reader)?;
        let len = start.len() - self.reader.input.rest().len();
        self.output.put(&start[..len]).map(|()| result)
    }

    /// Puts its length before what `write` writes.
    fn delimited(
        &mut self,
        write: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let at = self.output.position();
        self.output.put(&NULL_LENGTH)?;
        write(self)?;
        let (length, body) = self.output.written()[at..].split_at_mut(NULL_LENGTH.len());
        Output::new(length).put_length(body.len())
    }

    /// Skips and writes the padding that `len` gives for each side.
    #[inline]
    fn pad(&mut self, items: Items<'_>, len: impl Fn(&Item) -> usize) -> Result<(), Fault> {
        self.reader.padding(len(items.from))?;
        self.write_padding(len(items.to))
    }

    #[inline]
    fn write_padding(&mut self, len: usize) -> Result<(), Fault> {
        self.output.zero(if self.raw { len } else { 0 })
    }
}
