//! The first pass over a sample: finds the wanted values in what a writer sent, whose type may be
//! another version of ours (7.2.4), and applies the try-construct rules (7.2.2.7).

use taktgate_xtypes::{
    ByteOrder, Encapsulation, Extensibility, MAX_DEPTH, Representation, TryConstruct,
};

use super::members::short_header;
use super::{Headers, List, Part, Struct, Union, Wire, Wires};
use crate::Fault;
use crate::bind::number::{Scalar, read_bits};
use crate::bind::record::{ABSENT, Want};
use crate::cursor::{Input, padding};
use crate::item::Primitive;
use crate::xcdr::Sample;

/// What the first pass found. A number has one slot: its offset. Anything else has two more: its
/// length, and its position as alignment counts it.
pub(crate) struct Found<'a, 's> {
    pub(crate) body: &'a [u8],
    pub(crate) encapsulation: Encapsulation,
    pub(crate) slots: &'s [u32],
}

impl<'a> Found<'a, '_> {
    #[inline]
    pub(crate) fn is_big_endian(&self) -> bool {
        self.encapsulation.byte_order == ByteOrder::Big
    }

    /// `None` if the sample lacks it.
    #[inline]
    pub(crate) fn value(&self, slot: usize, wire: &Wire) -> Option<Sample<'a>> {
        let rest = self.body.get(self.slots[slot] as usize..)?;
        let input = match wire {
            Wire::Number(_) => Input::new(rest),
            _ => Input::at(
                rest.get(..self.slots[slot + 1] as usize)?,
                self.slots[slot + 2] as usize,
            ),
        };
        Some(Sample {
            input,
            encapsulation: self.encapsulation,
        })
    }
}

/// Marks the bytes of one sample that the first pass depends on. Any sample that has the same
/// there has its values in the same places.
pub(crate) struct Probe<'a> {
    body: &'a [u8],
    pub(crate) significant: Vec<u8>,
}

impl<'a> Probe<'a> {
    pub(crate) fn new(body: &'a [u8]) -> Self {
        Self {
            body,
            significant: vec![0; body.len()],
        }
    }
}

impl Headers for &mut Probe<'_> {
    fn saw(&mut self, bytes: &[u8]) {
        self.significant[offset(self.body, bytes)..][..bytes.len()].fill(0xff);
    }
}

/// Where `part` starts in `whole`.
#[inline(always)]
fn offset(whole: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

pub(crate) struct Locator<'a, 's, H = ()> {
    wires: &'s Wires,
    body: &'a [u8],
    slots: &'s mut [u32],
    headers: H,
    depth: usize,
    /// Whether to stop after the last member that is wanted of the outermost structure.
    is_hasty: bool,
    /// Why the value in hand cannot be constructed, though it can be passed over.
    flaw: Option<Fault>,
}

impl<'a, 's, H: Headers> Locator<'a, 's, H> {
    /// The slots will count from where `sample` is now.
    #[inline]
    pub(crate) fn new(
        wires: &'s Wires,
        sample: &Sample<'a>,
        slots: &'s mut [u32],
        headers: H,
    ) -> Self {
        Self {
            wires,
            body: sample.input.rest(),
            slots,
            headers,
            depth: 0,
            is_hasty: false,
            flaw: None,
        }
    }

    pub(crate) fn hasty(self) -> Self {
        Self {
            is_hasty: true,
            ..self
        }
    }

    /// Passes over a value of `part`'s type.
    #[inline]
    pub(crate) fn locate(
        mut self,
        sample: &mut Sample<'a>,
        part: &Part,
        want: &Want,
    ) -> Result<Found<'a, 's>, Fault> {
        self.value(sample, part, want)?;
        self.flaw.map_or(Ok(()), Err)?;
        Ok(Found {
            body: self.body,
            encapsulation: sample.encapsulation,
            slots: self.slots,
        })
    }

    /// Passes over a value, and says whether it can be constructed.
    pub(crate) fn check(mut self, sample: &mut Sample<'a>, part: &Part) -> Result<bool, Fault> {
        self.value(sample, part, Want::nothing())?;
        Ok(self.flaw.is_none())
    }

    #[inline(always)]
    fn part(&mut self, sample: &mut Sample<'a>, part: &Part, want: &Want) -> Result<(), Fault> {
        let Some(size) = part.plain else {
            return self.constructed(sample, part, want);
        };
        let bytes = sample.primitives(Primitive::Number(size), 1)?;
        self.note(want, bytes);
        Ok(())
    }

    fn constructed(
        &mut self,
        sample: &mut Sample<'a>,
        part: &Part,
        want: &Want,
    ) -> Result<(), Fault> {
        let earlier = self.flaw.take();
        self.value(sample, part, want)?;
        if part.try_construct == TryConstruct::UseDefault && self.flaw.take().is_some() {
            want.forget(self.slots);
        }
        self.flaw = earlier.or(self.flaw);
        Ok(())
    }

    #[inline(always)]
    fn note(&mut self, want: &Want, bytes: &[u8]) {
        if let Some(slot) = want.slot {
            self.slots[slot] = u32::try_from(offset(self.body, bytes)).unwrap_or(ABSENT);
        }
    }

    fn value(&mut self, sample: &mut Sample<'a>, part: &Part, want: &Want) -> Result<(), Fault> {
        let (start, position) = (sample.input.rest(), sample.input.position());
        if self.depth > MAX_DEPTH {
            return Err(Fault::BoundExceeded);
        }
        self.depth += 1;
        let is_over = match &self.wires[part] {
            Wire::Number(scalar) => {
                self.depth -= 1;
                return self.number(sample, scalar, want).map(drop);
            }
            Wire::Text { bound, is_wide } => {
                let len = self.headers.length(sample)?;
                sample.input.skip(len)?;
                let units = if *is_wide {
                    len / 2
                } else {
                    len.saturating_sub(1)
                };
                bound.slack(units).is_err()
            }
            Wire::List(list) => self.list(sample, list, want)?,
            Wire::Struct(ty) => self.structure(sample, ty, want).map(|()| false)?,
            Wire::Union(ty) => self.union(sample, ty).map(|()| false)?,
        };
        self.depth -= 1;
        if is_over && part.try_construct != TryConstruct::Trim {
            self.flaw.get_or_insert(Fault::BoundExceeded);
        }
        if let Some(slot) = want.slot {
            self.note(want, start);
            let len = start.len() - sample.input.rest().len();
            let rest = [len, position].map(|it| u32::try_from(it).unwrap_or(ABSENT));
            self.slots[slot + 1..slot + 3].copy_from_slice(&rest);
        }
        Ok(())
    }

    fn number(
        &mut self,
        sample: &mut Sample<'a>,
        scalar: &Scalar,
        want: &Want,
    ) -> Result<u64, Fault> {
        let bytes = sample.primitives(scalar.number.primitive(), 1)?;
        let bits = read_bits(bytes, sample.is_big_endian());
        self.headers.saw(bytes);
        self.note(want, bytes);
        if !scalar.allows(bits) {
            self.flaw.get_or_insert(Fault::UnknownEnumValue);
        }
        Ok(bits)
    }

    /// Says whether it is longer than its bound.
    fn list(&mut self, sample: &mut Sample<'a>, list: &List, want: &Want) -> Result<bool, Fault> {
        let has_dheader = list.has_dheader(sample.encapsulation.representation);
        let mut inner = self.headers.delimited(sample, has_dheader)?;
        let sample = inner.as_mut().unwrap_or(sample);
        let (count, kept) = list.length.read(sample, &mut self.headers)?;
        if let (Some(size), []) = (list.element.plain, &*want.parts) {
            sample.primitives(Primitive::Number(size), count)?;
            return Ok(count > kept);
        }
        for index in 0..count {
            let before = self.flaw;
            self.part(sample, &list.element, want.part(index))?;
            if index >= kept {
                self.flaw = before;
            }
        }
        Ok(count > kept)
    }

    fn structure(
        &mut self,
        sample: &mut Sample<'a>,
        ty: &Struct,
        want: &Want,
    ) -> Result<(), Fault> {
        let representation = sample.encapsulation.representation;
        let has_dheader = ty.extensibility.is_delimited(representation);
        let mut inner = self.headers.delimited(sample, has_dheader)?;
        let sample = inner.as_mut().unwrap_or(sample);
        if ty.extensibility == Extensibility::Mutable {
            return self.mutable(sample, ty, want);
        }
        let depth = self.depth;
        let is_open = ty.extensibility == Extensibility::Appendable && (has_dheader || depth == 1);
        let wanted = match self.is_hasty && depth == 1 {
            true => want.parts.len(),
            false => ty.members.len(),
        };
        for (index, member) in ty.members.iter().enumerate().take(wanted) {
            // An earlier version of the type ends sooner, with up to three bytes of padding.
            let may_end = is_open
                && index > 0
                && matches!(sample.input.rest(), [] | [0] | [0, 0] | [0, 0, 0]);
            let flaw = self.flaw;
            match self.member(sample, member, want.part(index)) {
                Err(Fault::Truncated) if may_end => {
                    want.part(index).forget(self.slots);
                    (self.depth, self.flaw) = (depth, flaw);
                    return Ok(());
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Of a final or appendable structure.
    #[inline(always)]
    fn member(&mut self, sample: &mut Sample<'a>, member: &Part, want: &Want) -> Result<(), Fault> {
        match (member.optional, sample.encapsulation.representation) {
            (false, _) => self.part(sample, member, want),
            (true, Representation::Xcdr2) => match self.headers.number(sample)? {
                [0] => Ok(()),
                _ => self.constructed(sample, member, want),
            },
            (true, Representation::Xcdr1) => {
                let entry = self.headers.parameter(sample)?;
                match entry.ok_or(Fault::Malformed)?.content {
                    content if content.input.rest().is_empty() => Ok(()),
                    mut content => self.constructed(&mut content, member, want),
                }
            }
        }
    }

    /// The members may come in any order. Of two with the same id, the later one counts.
    fn mutable(&mut self, list: &mut Sample<'a>, ty: &Struct, want: &Want) -> Result<(), Fault> {
        let mut next = 0;
        loop {
            next = self.numbers_in_order(list, ty, want, next)?;
            let Some(mut entry) = self.headers.entry(list)? else {
                return Ok(());
            };
            let Some(index) = ty.position(entry.id, next) else {
                match entry.must_understand {
                    true => return Err(Fault::TypeMismatch),
                    false => continue,
                }
            };
            let (member, want) = (&ty.members[index], want.part(index));
            if member.plain.is_none() || member.optional {
                want.forget(self.slots);
            }
            if !(member.optional && entry.content.input.rest().is_empty()) {
                self.part(&mut entry.content, member, want)?;
            }
            next = index + 1;
        }
    }

    /// Passes over members from `next` on, while they are numbers that come in our own order under
    /// the shortest header, as most do. Gives the position of the first that is not.
    #[inline(always)]
    fn numbers_in_order(
        &mut self,
        list: &mut Sample<'a>,
        ty: &Struct,
        want: &Want,
        mut next: usize,
    ) -> Result<usize, Fault> {
        let (rest, start) = (list.input.rest(), list.input.position());
        let (is_big, representation) = (list.is_big_endian(), list.encapsulation.representation);
        let mut at = 0;
        while let Some(member) = ty.members.get(next)
            && let (Some(size), false) = (member.plain, member.optional)
            && let header_at = at + padding(start + at, 4)
            && let Some((header, tail)) = rest.get(header_at..).and_then(<[_]>::split_first_chunk)
            && let Some((id, len)) = short_header(*header, is_big, representation)
            && (id == member.id && (usize::from(size)..=tail.len()).contains(&len))
        {
            self.headers.saw(header);
            self.note(want.part(next), tail);
            (at, next) = (header_at + header.len() + len, next + 1);
        }
        list.input.skip(at).map(|()| next)
    }

    fn union(&mut self, sample: &mut Sample<'a>, ty: &Union) -> Result<(), Fault> {
        let (wires, nothing) = (self.wires, Want::nothing());
        let scalar = wires[&ty.discriminator]
            .scalar()
            .ok_or(Fault::TypeMismatch)?;
        let mut reader = UnionReader::open(sample, ty, &mut self.headers)?;
        let bits = reader.next(sample, self, |it, this| this.number(it, scalar, nothing))?;
        if let Some(index) = ty.select(scalar.label(bits.ok_or(Fault::Truncated)?)) {
            reader.next(sample, self, |it, this| {
                this.part(it, &ty.cases[index].part, nothing)
            })?;
        }
        reader.close(sample, &mut self.headers)
    }
}

impl<H: Headers> Headers for Locator<'_, '_, H> {
    #[inline(always)]
    fn saw(&mut self, bytes: &[u8]) {
        self.headers.saw(bytes);
    }
}

/// Steps through the discriminator and the member of a union.
pub(crate) struct UnionReader<'a> {
    /// What its DHEADER covers.
    inner: Option<Sample<'a>>,
    is_mutable: bool,
    has_ended: bool,
}

impl<'a> UnionReader<'a> {
    pub(crate) fn open(
        sample: &mut Sample<'a>,
        ty: &Union,
        headers: &mut impl Headers,
    ) -> Result<Self, Fault> {
        let representation = sample.encapsulation.representation;
        Ok(Self {
            inner: headers.delimited(sample, ty.extensibility.is_delimited(representation))?,
            is_mutable: ty.extensibility == Extensibility::Mutable,
            has_ended: false,
        })
    }

    /// Stacks disagree on the ids in a mutable union, and the order says enough. `None` if there is
    /// no more: the writer's type has no member for a discriminator that ours has one for.
    pub(crate) fn next<H: Headers, T>(
        &mut self,
        sample: &mut Sample<'a>,
        headers: &mut H,
        read: impl FnOnce(&mut Sample<'a>, &mut H) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        let is_empty = (self.inner.as_ref()).is_some_and(|it| it.input.rest().is_empty());
        let sample = self.inner.as_mut().unwrap_or(sample);
        if !self.is_mutable {
            return (!is_empty).then(|| read(sample, headers)).transpose();
        }
        let entry = headers.entry(sample)?;
        self.has_ended = entry.is_none();
        entry
            .map(|mut it| read(&mut it.content, headers))
            .transpose()
    }

    pub(crate) fn close(
        self,
        sample: &mut Sample<'a>,
        headers: &mut impl Headers,
    ) -> Result<(), Fault> {
        let is_open = self.is_mutable && self.inner.is_none() && !self.has_ended;
        while is_open && headers.parameter(sample)?.is_some() {}
        Ok(())
    }
}
