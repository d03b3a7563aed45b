//! Walks over a value before the generated decoder may see it.
//!
//! That decoder reserves memory for a length before it has the bytes, sets no limit at all on the
//! body of an ExtensionObject, and follows DataValues and DiagnosticInfos to any depth.

use taktgate_uadp::BuiltinType;

use super::shape::{QUALIFIED_NAME, Shape};
use crate::Error;

/// How deep Variants, DiagnosticInfos and ExtensionObjects may each nest.
pub(super) const MAX_DEPTH: u8 = 8;
/// The most elements in all arrays of one value. One byte can decode to about a hundred.
pub(super) const MAX_ELEMENTS: usize = 1 << 17;

/// The length of DataSetFieldFlags as an OptionSet structure, and where its value is.
pub(super) const OLD_FLAGS_LEN: usize = 10;
pub(super) const OLD_FLAGS_VALUE: usize = 4;

const VARIANT_TYPE: u8 = 0x3f;
const VARIANT_DIMENSIONS: u8 = 0x40;
const VARIANT_ARRAY: u8 = 0x80;

pub(super) struct Guard<'a> {
    bytes: &'a [u8],
    pub(super) at: usize,
    elements: usize,
    /// Where field flags were met, if they are expected as an OptionSet structure.
    pub(super) old_flags: Option<Vec<usize>>,
}

impl<'a> Guard<'a> {
    /// Passes over one value that starts at `at`.
    pub(super) fn pass(
        bytes: &'a [u8],
        at: usize,
        shape: Shape,
        old_flags: bool,
    ) -> Result<Self, Error> {
        let mut guard = Self {
            bytes,
            at,
            elements: 0,
            old_flags: old_flags.then(Vec::new),
        };
        guard.value(shape, 0).map(|()| guard)
    }

    fn value(&mut self, shape: Shape, depth: u8) -> Result<(), Error> {
        if depth > MAX_DEPTH {
            return Err(self.fault(0, "values are nested too deeply"));
        }
        match shape {
            Shape::Fixed(len) => self.take(len).map(drop),
            Shape::Bytes => self.string(),
            Shape::Array(element) => self.array(*element, depth).map(drop),
            Shape::Record(parts) => parts.iter().try_for_each(|&part| self.value(part, depth)),
            Shape::NodeId => self.byte().and_then(|form| self.node_id(form)),
            Shape::ExpandedNodeId => {
                let mask = self.byte()?;
                self.node_id(mask & 0x3f)?;
                self.options(mask, &[(7, Shape::Bytes), (6, Shape::Fixed(4))], depth)
            }
            Shape::LocalizedText => {
                let mask = self.byte()?;
                self.options(mask, &[(0, Shape::Bytes), (1, Shape::Bytes)], depth)
            }
            Shape::ExtensionObject => {
                self.value(Shape::NodeId, depth)?;
                match self.byte()? {
                    0 => Ok(()),
                    1 | 2 => self.string(),
                    _ => Err(self.fault(1, "unknown encoding of an ExtensionObject")),
                }
            }
            Shape::DataValue => {
                let mask = self.byte()?;
                self.options(mask, &[(0, Shape::Variant)], depth)?;
                let rest = [(1, 4), (2, 8), (4, 2), (3, 8), (5, 2)];
                self.options(mask, &rest.map(|(bit, n)| (bit, Shape::Fixed(n))), depth)
            }
            Shape::DiagnosticInfo => {
                let mask = self.byte()?;
                self.take(4 * (mask & 0x0f).count_ones() as usize)?;
                self.options(mask, &[(4, Shape::Bytes), (5, Shape::Fixed(4))], depth)?;
                self.options(mask, &[(6, Shape::DiagnosticInfo)], depth + 1)
            }
            Shape::Variant => self.variant(depth + 1),
            Shape::FieldFlags => self.field_flags(),
        }
    }

    fn options(&mut self, mask: u8, parts: &[(u8, Shape)], depth: u8) -> Result<(), Error> {
        let mut present = parts.iter().filter(|(bit, _)| mask >> bit & 1 != 0);
        present.try_for_each(|&(_, part)| self.value(part, depth))
    }

    fn node_id(&mut self, form: u8) -> Result<(), Error> {
        match form {
            0 => self.take(1).map(drop),
            1 => self.take(3).map(drop),
            2 => self.take(6).map(drop),
            4 => self.take(18).map(drop),
            3 | 5 => self.take(2).and_then(|_| self.string()),
            _ => Err(self.fault(1, "unknown encoding of a NodeId")),
        }
    }

    fn variant(&mut self, depth: u8) -> Result<(), Error> {
        let mask = self.byte()?;
        let element = match BuiltinType::from_id(mask & VARIANT_TYPE) {
            Some(builtin) => shape_of(builtin),
            None if mask == 0 => return Ok(()),
            None => return Err(self.fault(1, "impossible type in a Variant")),
        };
        let count = match mask & VARIANT_ARRAY {
            0 => self.value(element, depth).map(|()| 0),
            _ => self.array(element, depth),
        }?;
        match mask & VARIANT_DIMENSIONS {
            0 => Ok(()),
            // The decoder would leave them unread, and take them for the next value.
            _ if count == 0 => Err(self.fault(0, "a Variant has dimensions and no elements")),
            _ => self.array(Shape::Fixed(4), depth).map(drop),
        }
    }

    fn field_flags(&mut self) -> Result<(), Error> {
        let Some(places) = &mut self.old_flags else {
            return self.take(2).map(drop);
        };
        places.push(self.at);
        match self.take(OLD_FLAGS_LEN)? {
            [1, 0, 0, 0, _, 1, 0, 0, 0, _] => Ok(()),
            _ => Err(self.fault(OLD_FLAGS_LEN, "the field flags are no OptionSet")),
        }
    }

    fn array(&mut self, element: Shape, depth: u8) -> Result<usize, Error> {
        let count = self.length()?;
        self.elements += count;
        if self.elements > MAX_ELEMENTS {
            return Err(self.fault(4, format!("more than {MAX_ELEMENTS} array elements")));
        }
        (0..count).try_for_each(|_| self.value(element, depth))?;
        Ok(count)
    }

    fn string(&mut self) -> Result<(), Error> {
        self.length().and_then(|len| self.take(len)).map(drop)
    }

    /// Null counts as empty.
    fn length(&mut self) -> Result<usize, Error> {
        let bytes = self.take(4)?.try_into().unwrap_or_default();
        match i32::from_le_bytes(bytes) {
            -1 => Ok(0),
            len => (usize::try_from(len).ok())
                .filter(|&len| len <= self.bytes.len() - self.at)
                .ok_or_else(|| {
                    self.fault(4, format!("a length of {len} does not fit the message"))
                }),
        }
    }

    fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.take(1)?[0])
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        let taken = self.bytes.get(self.at..self.at + len);
        let taken = taken.ok_or_else(|| self.fault(0, "the message is cut off"))?;
        self.at += len;
        Ok(taken)
    }

    /// Blames the item that started `back` bytes ago.
    fn fault(&self, back: usize, reason: impl ToString) -> Error {
        Error::payload(reason, self.at - back)
    }
}

fn shape_of(builtin: BuiltinType) -> Shape {
    match builtin {
        BuiltinType::NodeId => Shape::NodeId,
        BuiltinType::ExpandedNodeId => Shape::ExpandedNodeId,
        BuiltinType::QualifiedName => QUALIFIED_NAME,
        BuiltinType::LocalizedText => Shape::LocalizedText,
        BuiltinType::ExtensionObject => Shape::ExtensionObject,
        BuiltinType::DataValue => Shape::DataValue,
        BuiltinType::Variant => Shape::Variant,
        BuiltinType::DiagnosticInfo => Shape::DiagnosticInfo,
        other => other.fixed_size().map_or(Shape::Bytes, Shape::Fixed),
    }
}
