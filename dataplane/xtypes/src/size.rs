//! The least and greatest serialized size of a type.

use std::collections::HashMap;

use crate::{Encapsulation, Extensibility, Member, Representation, StructType, Type, UnionType};

/// The greatest alignment, and so the period with which layouts repeat.
const PERIOD: usize = 8;

impl StructType {
    /// The length of the shortest payload, header and end padding included.
    /// `None` if even that overflows.
    pub fn min_payload_len(&self, representation: Representation) -> Option<usize> {
        Sizer::new(representation, false).payload(self)
    }

    /// The length of the longest payload, header and end padding included.
    /// `None` if there is no bound. It holds for the headers that this crate gives mutable members.
    pub fn max_payload_len(&self, representation: Representation) -> Option<usize> {
        Sizer::new(representation, true).payload(self)
    }
}

/// Finds where an extreme value ends. A later start never gives an earlier end, so the extreme
/// of the whole is made of the extremes of its parts.
struct Sizer {
    representation: Representation,
    greatest: bool,
    /// The length of an element at each phase. Without it, nested collections would multiply the work.
    known: HashMap<(*const Type, usize), usize>,
}

impl Sizer {
    fn new(representation: Representation, greatest: bool) -> Self {
        Self {
            representation,
            greatest,
            known: HashMap::new(),
        }
    }

    fn payload(mut self, ty: &StructType) -> Option<usize> {
        self.members(ty, 0)?
            .checked_next_multiple_of(4)?
            .checked_add(Encapsulation::LEN)
    }

    fn members(&mut self, ty: &StructType, at: usize) -> Option<usize> {
        let at = self.header(ty.extensibility.is_delimited(self.representation), at)?;
        let mut members = ty.all_members().into_iter();
        members.try_fold(at, |at, member| self.member(member, ty.extensibility, at))
    }

    fn member(&mut self, member: &Member, within: Extensibility, at: usize) -> Option<usize> {
        let mutable = within == Extensibility::Mutable;
        let at = at.checked_add(usize::from(member.optional && !mutable))?;
        if member.optional && !self.greatest {
            return Some(at);
        }
        let at = self.header(mutable, at)?;
        let at = self.header(mutable && member.ty.holder().is_none(), at)?;
        self.end(&member.ty, at)
    }

    /// Takes it that some value of the discriminator selects no member.
    fn union(&mut self, ty: &UnionType, at: usize) -> Option<usize> {
        let at = self.header(ty.is_delimited(self.representation), at)?;
        let at = self.end(&ty.discriminator, at)?;
        let cases = if self.greatest { &ty.cases[..] } else { &[] };
        cases
            .iter()
            .try_fold(at, |end, case| Some(end.max(self.end(&case.ty, at)?)))
    }

    fn end(&mut self, ty: &Type, at: usize) -> Option<usize> {
        match ty {
            Type::Primitive(_) | Type::Enum(_) | Type::Bitmask(_) => {
                self.number(ty.holder()?.size(), at)
            }
            Type::Union(ty) => self.union(ty, at),
            Type::String { bound } => self
                .number(4, at)?
                .checked_add(self.len(*bound)?)?
                .checked_add(1),
            Type::Sequence { element, bound, .. } => {
                let at = self.number(4, self.delimiter(element, at)?)?;
                self.elements(element, self.len(*bound)?, at)
            }
            Type::Array { .. } => {
                let (element, count) = ty.flatten();
                self.elements(element, count, self.delimiter(element, at)?)
            }
            Type::Struct(ty) => self.members(ty, at),
            _ => None,
        }
    }

    fn len(&self, bound: Option<u32>) -> Option<usize> {
        if self.greatest {
            bound.map(|bound| bound as usize)
        } else {
            Some(0)
        }
    }

    fn number(&self, size: usize, at: usize) -> Option<usize> {
        at.checked_next_multiple_of(self.representation.alignment(size))?
            .checked_add(size)
    }

    fn delimiter(&self, element: &Type, at: usize) -> Option<usize> {
        self.header(element.is_delimited(self.representation), at)
    }

    fn header(&self, present: bool, at: usize) -> Option<usize> {
        if present {
            self.number(4, at)
        } else {
            Some(at)
        }
    }

    fn element(&mut self, element: &Type, at: usize) -> Option<usize> {
        let phase = at % PERIOD;
        let key = (std::ptr::from_ref(element), phase);
        if !self.known.contains_key(&key) {
            let len = self.end(element, phase)? - phase;
            self.known.insert(key, len);
        }
        at.checked_add(self.known[&key])
    }

    /// Once an element starts at the same phase as an earlier one, whole cycles are jumped.
    fn elements(&mut self, element: &Type, mut left: usize, mut at: usize) -> Option<usize> {
        let mut seen = [None; PERIOD];
        while left > 0 {
            if let Some((left_then, at_then)) = seen[at % PERIOD].replace((left, at)) {
                let cycle = left_then - left;
                at = at.checked_add((left / cycle).checked_mul(at - at_then)?)?;
                return (0..left % cycle).try_fold(at, |at, _| self.element(element, at));
            }
            at = self.element(element, at)?;
            left -= 1;
        }
        Some(at)
    }
}
