//! The zeros that keep RawData fields at fixed offsets (Part 14, 7.2.4.5.11).
//!
//! An element missing from an array or matrix is padded at its end. A field with no bound, or of a
//! type that has no greatest size, is against the rules. Peers send such fields all the same, and
//! they are not padded, nor is a union that has one.

use super::raw::definition;
use super::value::volume;
use super::{MAX_DEPTH, Value};
use crate::{BuiltinType, ErrorKind, Field, Quirks, Structure, StructureKind};

/// Says how many zeros follow a value, and holds it to its bounds even where none do.
#[derive(Clone, Copy)]
pub(super) struct Padding(Option<Quirks>);

impl Padding {
    /// That of the body of an ExtensionObject.
    pub(super) const NONE: Self = Self(None);

    pub(super) fn raw(quirks: Quirks) -> Self {
        Self(Some(quirks))
    }

    pub(super) fn has(self, quirk: Quirks) -> bool {
        self.0.is_some_and(|quirks| quirks.contains(quirk))
    }

    fn when_raw(self, len: impl FnOnce() -> Option<usize>) -> usize {
        self.0.and_then(|_| len()).unwrap_or(0)
    }

    pub(super) fn string(self, field: &Field, value: &Value) -> Result<usize, ErrorKind> {
        let len = match value {
            _ if field.max_string_length == 0 => return Ok(0),
            Value::String(text) => text.as_ref().map_or(0, String::len),
            Value::ByteString(bytes) => bytes.as_ref().map_or(0, Vec::len),
            _ => return Ok(0),
        };
        let slack = (field.max_string_length as usize)
            .checked_sub(len)
            .ok_or(ErrorKind::BoundExceeded)?;
        Ok(self.when_raw(|| (!self.has(Quirks::UNPADDED_RAW_STRINGS)).then_some(slack)))
    }

    /// After `count` elements. A null matrix is also padded for its missing dimensions.
    pub(super) fn array(
        self,
        field: &Field,
        count: usize,
        dimensions: &[u32],
    ) -> Result<usize, ErrorKind> {
        let bounds = &field.array_dimensions;
        let unwritten_dimensions = match (bounds.len(), dimensions.len()) {
            (1, 0 | 1) => 0,
            (rank, 0) if count == 0 => rank,
            (rank, given) if rank == given => 0,
            _ => return Err(ErrorKind::TypeMismatch),
        };
        let mut pairs = bounds.iter().zip(dimensions);
        if pairs.any(|(&bound, &len)| bound != 0 && len > bound) {
            return Err(ErrorKind::BoundExceeded);
        }
        let missing = match volume(bounds) {
            0 => return Ok(0),
            most => most.checked_sub(count).ok_or(ErrorKind::BoundExceeded)?,
        };
        Ok(self.when_raw(|| {
            let empty = match field.data_type.builtin() {
                BuiltinType::String | BuiltinType::ByteString | BuiltinType::XmlElement => 4,
                _ => 0,
            };
            let element = self.element_len(field, MAX_DEPTH).unwrap_or(empty);
            let elements = missing.saturating_mul(element);
            Some(elements.saturating_add(4 * unwritten_dimensions))
        }))
    }

    /// In the place of an optional field.
    pub(super) fn absent(self, field: &Field) -> usize {
        self.when_raw(|| self.field_len(field, MAX_DEPTH))
    }

    /// After the `selected` field of a union.
    pub(super) fn union(self, union: &Structure, selected: Option<&Field>) -> usize {
        self.when_raw(|| {
            let used = selected.map_or(Some(0), |field| self.field_len(field, MAX_DEPTH))?;
            self.structure_len(union, MAX_DEPTH)?
                .checked_sub(used.saturating_add(4))
        })
    }

    /// The greatest size of a value, if there is one. It saturates.
    fn field_len(self, field: &Field, depth: usize) -> Option<usize> {
        let lengths = match field.array_dimensions.len() {
            rank @ 2.. => rank + usize::from(!self.has(Quirks::RAW_MATRIX_WITHOUT_RANK)),
            rank => rank,
        };
        let count = Some(volume(&field.array_dimensions)).filter(|&count| count != 0)?;
        let elements = self.element_len(field, depth)?.saturating_mul(count);
        Some(elements.saturating_add(4 * lengths))
    }

    fn element_len(self, field: &Field, depth: usize) -> Option<usize> {
        if let Some(structure) = definition(&field.data_type) {
            return self.structure_len(&structure, depth.checked_sub(1)?);
        }
        match (field.data_type.builtin(), field.max_string_length as usize) {
            (BuiltinType::String | BuiltinType::ByteString, bound @ 1..) => {
                if self.has(Quirks::RAW_STRINGS_WITHOUT_LENGTH) {
                    Some(bound)
                } else {
                    (!self.has(Quirks::UNPADDED_RAW_STRINGS)).then_some(bound.saturating_add(4))
                }
            }
            (builtin, _) => builtin.fixed_size(),
        }
    }

    fn structure_len(self, structure: &Structure, depth: usize) -> Option<usize> {
        let (selector, combine): (usize, fn(usize, usize) -> usize) = match structure.kind {
            StructureKind::Plain => (0, usize::saturating_add),
            StructureKind::WithOptionalFields => (4, usize::saturating_add),
            StructureKind::Union => (4, usize::max),
        };
        let fields = structure.fields.iter().try_fold(0, |len, field| {
            Some(combine(len, self.field_len(field, depth)?))
        })?;
        Some(fields.saturating_add(selector))
    }
}
