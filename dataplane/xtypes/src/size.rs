//! The least and greatest serialized size of a type.

use crate::{Encapsulation, Representation, StructType, Type};

/// The greatest alignment, and so the period with which layouts repeat.
const PERIOD: usize = 8;

impl StructType {
    /// The length of the shortest payload, header and end padding included.
    /// `None` if even that overflows.
    pub fn min_payload_len(&self, representation: Representation) -> Option<usize> {
        Sizer {
            representation,
            greatest: false,
        }
        .payload(self)
    }

    /// The length of the longest payload, header and end padding included.
    /// `None` if there is no bound.
    pub fn max_payload_len(&self, representation: Representation) -> Option<usize> {
        Sizer {
            representation,
            greatest: true,
        }
        .payload(self)
    }
}

/// Finds where an extreme value ends. A later start never gives an earlier end, so the extreme
/// of the whole is made of the extremes of its parts.
#[derive(Clone, Copy)]
struct Sizer {
    representation: Representation,
    greatest: bool,
}

impl Sizer {
    fn payload(self, ty: &StructType) -> Option<usize> {
        self.members(ty, 0)?
            .checked_next_multiple_of(4)?
            .checked_add(Encapsulation::LEN)
    }

    fn members(self, ty: &StructType, at: usize) -> Option<usize> {
        ty.members
            .iter()
            .try_fold(at, |at, member| self.end(&member.ty, at))
    }

    fn end(self, ty: &Type, at: usize) -> Option<usize> {
        match ty {
            Type::Primitive(primitive) => self.number(primitive.size(), at),
            Type::String { bound } => self
                .number(4, at)?
                .checked_add(self.len(*bound)?)?
                .checked_add(1),
            Type::Sequence { element, bound } => {
                let at = self.number(4, self.delimiter(element, at)?)?;
                self.elements(element, self.len(*bound)?, at)
            }
            Type::Array { .. } => {
                let (element, count) = ty.flatten();
                self.elements(element, count, self.delimiter(element, at)?)
            }
            Type::Struct(ty) => self.members(ty, at),
        }
    }

    fn len(self, bound: Option<u32>) -> Option<usize> {
        if self.greatest {
            bound.map(|bound| bound as usize)
        } else {
            Some(0)
        }
    }

    fn number(self, size: usize, at: usize) -> Option<usize> {
        at.checked_next_multiple_of(self.representation.alignment(size))?
            .checked_add(size)
    }

    fn delimiter(self, element: &Type, at: usize) -> Option<usize> {
        if element.is_delimited(self.representation) {
            self.number(4, at)
        } else {
            Some(at)
        }
    }

    /// Once an element starts at the same phase as an earlier one, whole cycles are jumped.
    fn elements(self, element: &Type, mut left: usize, mut at: usize) -> Option<usize> {
        let mut seen = [None; PERIOD];
        while left > 0 {
            if let Some((left_then, at_then)) = seen[at % PERIOD].replace((left, at)) {
                let cycle = left_then - left;
                at = at.checked_add((left / cycle).checked_mul(at - at_then)?)?;
                return (0..left % cycle).try_fold(at, |at, _| self.end(element, at));
            }
            at = self.end(element, at)?;
            left -= 1;
        }
        Some(at)
    }
}
