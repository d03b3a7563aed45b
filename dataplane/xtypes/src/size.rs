//! The least and greatest serialized size of a type.

use std::collections::HashMap;

use crate::key::Part;
use crate::member_header::parameter;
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
pub(crate) struct Sizer {
    part: Part,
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
            part: Part::Whole,
            known: HashMap::new(),
        }
    }

    /// For the longest key that is hashed.
    pub(crate) fn of_keys() -> Self {
        Self {
            part: Part::Hash,
            ..Self::new(Encapsulation::KEY_HASH.representation, true)
        }
    }

    fn payload(mut self, ty: &StructType) -> Option<usize> {
        self.members(ty, 0)?
            .checked_next_multiple_of(4)?
            .checked_add(Encapsulation::LEN)
    }

    pub(crate) fn members(&mut self, ty: &StructType, at: usize) -> Option<usize> {
        let extensibility = self.part.extensibility(ty.extensibility);
        let at = self.header(extensibility.is_delimited(self.representation), at)?;
        let mut members = self.part.select(&ty.all_members()).into_iter();
        let at = members.try_fold(at, |at, (_, member)| self.member(member, extensibility, at))?;
        self.list_end(extensibility, at)
    }

    fn member(&mut self, member: &Member, within: Extensibility, at: usize) -> Option<usize> {
        let ty = (self.greatest || !member.optional).then_some(&member.ty);
        match (within, self.representation) {
            (Extensibility::Mutable, _) if ty.is_none() => Some(at),
            (Extensibility::Mutable, _) => self.parameter(member.id, ty, at),
            _ if !member.optional => self.end(&member.ty, at),
            (_, Representation::Xcdr1) => self.parameter(member.id, ty, at),
            (_, Representation::Xcdr2) => {
                let at = at.checked_add(1)?;
                ty.map_or(Some(at), |ty| self.end(ty, at))
            }
        }
    }

    fn parameter(&mut self, id: u32, ty: Option<&Type>, at: usize) -> Option<usize> {
        let at = self.number(4, at)?;
        let len = ty.map_or(Some(0), |ty| self.end(ty, 0))?;
        let more = match self.representation {
            Representation::Xcdr1 if parameter::short(id, len).is_none() => 8,
            Representation::Xcdr2 if ty.and_then(Type::short_size).is_none() => 4,
            _ => 0,
        };
        at.checked_add(more)?.checked_add(len)
    }

    fn list_end(&self, of: Extensibility, at: usize) -> Option<usize> {
        self.header(
            of == Extensibility::Mutable && self.representation == Representation::Xcdr1,
            at,
        )
    }

    /// Takes it that some value of the discriminator selects no member.
    fn union(&mut self, ty: &UnionType, at: usize) -> Option<usize> {
        let extensibility = self.part.extensibility(ty.extensibility);
        let at = self.header(extensibility.is_delimited(self.representation), at)?;
        let has_cases = self.greatest && self.part.has_cases(ty);
        let mut member = |id, ty, at| match extensibility {
            Extensibility::Mutable => self.parameter(id, Some(ty), at),
            _ => self.end(ty, at),
        };
        let at = member(0, &ty.discriminator, at)?;
        let mut cases = ty.cases.iter().filter(|_| has_cases);
        let at = cases.try_fold(at, |end, case| {
            Some(end.max(member(case.id, &case.ty, at)?))
        })?;
        self.list_end(extensibility, at)
    }

    pub(crate) fn end(&mut self, ty: &Type, at: usize) -> Option<usize> {
        match ty {
            // A recursion has no greatest value, and its least is not worth the search.
            Type::Forward(_) => (!self.greatest).then_some(at),
            Type::Alias(alias) => self.end(&alias.ty, at),
            Type::Union(ty) => self.union(ty, at),
            Type::String { bound } => self
                .number(4, at)?
                .checked_add(self.len(*bound)?)?
                .checked_add(1),
            Type::WideString { bound } => {
                (self.number(4, at)?).checked_add(self.len(*bound)?.checked_mul(2)?)
            }
            Type::Sequence { element, bound, .. } => {
                let at = self.number(4, self.delimiter(element, at)?)?;
                self.repeat(&[element], self.len(*bound)?, at)
            }
            Type::Map {
                key,
                element,
                bound,
                ..
            } => {
                let at = self.number(4, self.delimiter(element, at)?)?;
                self.repeat(&[key, element], self.len(*bound)?, at)
            }
            Type::Array { .. } if self.greatest && ty.is_recursive() => None,
            Type::Array { .. } => {
                let (element, count) = ty.flatten();
                self.repeat(&[element], count, self.delimiter(element, at)?)
            }
            Type::Struct(ty) => self.members(ty, at),
            _ => self.number(ty.holder()?.size(), at),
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
    fn repeat(&mut self, entry: &[&Type], mut left: usize, mut at: usize) -> Option<usize> {
        let mut step = |at| entry.iter().try_fold(at, |at, ty| self.element(ty, at));
        let mut seen = [None; PERIOD];
        while left > 0 {
            if let Some((left_then, at_then)) = seen[at % PERIOD].replace((left, at)) {
                let cycle = left_then - left;
                at = at.checked_add((left / cycle).checked_mul(at - at_then)?)?;
                return (0..left % cycle).try_fold(at, |at, _| step(at));
            }
            at = step(at)?;
            left -= 1;
        }
        Some(at)
    }
}
