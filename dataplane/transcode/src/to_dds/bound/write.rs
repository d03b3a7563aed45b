//! The second pass: writes the structures of a sample, with their headers (7.4.3.5).

use std::ops::Range;

use taktgate_uadp::{FieldEncoding, Quirks};
use taktgate_xtypes::{Extensibility, MAX_DEPTH, MemberHeader, Representation};

use crate::binary::Reader;
use crate::bind::gather::Trace;
use crate::bind::number::Number;
use crate::bind::record::{ABSENT, Fill, Parts};
use crate::cursor::{Output, require_text};
use crate::item::Bound;
use crate::to_dds::Fields;
use crate::wire::{Constant, Length, List, Part, Struct, Union, Wire, Wires, parameter};
use crate::{Envelope, Fault};

/// The input, and what the first pass found in it.
pub(super) struct Source<'a> {
    /// At the position from which the slots count.
    pub(super) reader: Reader<'a>,
    pub(super) slots: &'a [u32],
}

pub(super) struct Writer<'p, 'b> {
    pub(super) wires: &'p Wires,
    /// Its reader is not used.
    pub(super) fields: Fields<'static, 'b>,
    pub(super) envelope: Option<&'p Envelope<'p>>,
    /// Only while a program is compiled.
    pub(super) trace: Option<Trace>,
    depth: usize,
}

/// A type whose parts all have their defaults.
static NO_PARTS: Parts = Parts {
    guard: None,
    fills: Vec::new(),
    runs: Vec::new(),
};

impl<'p, 'b> Writer<'p, 'b> {
    #[inline]
    pub(super) fn new(
        wires: &'p Wires,
        representation: Representation,
        output: Output<'b>,
    ) -> Self {
        Self {
            wires,
            fields: Fields {
                reader: Reader::new(&[], FieldEncoding::RawData, Quirks::empty()),
                output,
                representation,
                status: None,
            },
            envelope: None,
            trace: None,
            depth: 0,
        }
    }

    pub(super) fn fill(
        &mut self,
        fill: &Fill,
        part: &Part,
        source: &Source<'_>,
    ) -> Result<(), Fault> {
        let (parts, constant) = match fill {
            Fill::Leaf(leaf) if has_value(fill, source.slots) => return self.leaf(leaf, source),
            Fill::Parts(parts) => (parts, None),
            Fill::Constant(constant) => (&NO_PARTS, Some(constant)),
            Fill::Unbound | Fill::Leaf(_) => (&NO_PARTS, part.default.as_ref()),
        };
        if self.depth > MAX_DEPTH {
            return Err(Fault::BoundExceeded);
        }
        self.depth += 1;
        match (&self.wires[part], constant) {
            (Wire::Number(it), Some(Constant::Bits(bits))) => self.number(it.number, *bits),
            (Wire::Number(it), _) => self.number(it.number, it.default_bits()),
            (&Wire::Text { bound, is_wide }, Some(Constant::Text(text))) => {
                self.text(text.as_bytes(), bound, is_wide)
            }
            (&Wire::Text { bound, is_wide }, _) => self.text(&[], bound, is_wide),
            (Wire::List(list), _) => {
                let count = match list.length {
                    Length::Exact { count, .. } => count,
                    Length::AtMost(_) => 0,
                };
                self.list(list, count, |this| {
                    let fills = (0..count).map(|at| parts.fills.get(at).unwrap_or(&Fill::Unbound));
                    fills
                        .into_iter()
                        .try_for_each(|it| this.fill(it, &list.element, source))
                })
            }
            (Wire::Struct(ty), _) => self.structure(ty, parts, source),
            (Wire::Union(ty), _) => self.union(ty, ty.initial, |this, case| {
                this.fill(&Fill::Unbound, case, source)
            }),
        }?;
        self.depth -= 1;
        Ok(())
    }

    fn structure(&mut self, ty: &Struct, parts: &Parts, source: &Source<'_>) -> Result<(), Fault> {
        self.aggregate(ty.extensibility, |this| {
            let mut next = 0;
            for run in &parts.runs {
                this.members(ty, parts, next..run.fills.start, source)?;
                let output = &mut this.fields.output;
                let gather = &run.gathers[output.phase() & (run.gathers.len() - 1)];
                let input = source.reader.input.rest();
                let gathered = (this.trace.is_none())
                    .then(|| gather.run(source.slots, input, false, output.rest()));
                next = match gathered.flatten() {
                    Some(len) => output.reserve(len).map(|_| run.fills.end)?,
                    None => run.fills.start,
                };
            }
            this.members(ty, parts, next..ty.members.len(), source)
        })
    }

    pub(super) fn members(
        &mut self,
        ty: &Struct,
        parts: &Parts,
        range: Range<usize>,
        source: &Source<'_>,
    ) -> Result<(), Fault> {
        for index in range {
            let (member, fill) = (&ty.members[index], parts.fills.get(index));
            let fill = fill.unwrap_or(&Fill::Unbound);
            let is_present = !member.optional || has_value(fill, source.slots);
            self.member(ty.extensibility, member, is_present, |this| {
                this.fill(fill, member, source)
            })?;
        }
        Ok(())
    }

    /// Puts around the members of a structure or union what its extensibility asks for.
    #[inline(always)]
    fn aggregate(
        &mut self,
        extensibility: Extensibility,
        members: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let start = self.fields.open(extensibility != Extensibility::Final)?;
        members(self)?;
        if extensibility == Extensibility::Mutable && start.is_none() {
            let end = parameter::LIST_END | parameter::MUST_UNDERSTAND;
            self.fields.number(u32::from(end).to_le_bytes())?;
        }
        self.fields.close(start)
    }

    #[inline(always)]
    fn member(
        &mut self,
        owner: Extensibility,
        member: &Part,
        is_present: bool,
        content: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let is_mutable = owner == Extensibility::Mutable;
        let mut start = None;
        match self.fields.representation {
            _ if is_mutable && !is_present => return Ok(()),
            _ if !is_mutable && !member.optional => {}
            Representation::Xcdr1 => {
                return self.parameter(member, |this| match is_present {
                    true => content(this),
                    false => Ok(()),
                });
            }
            Representation::Xcdr2 if is_mutable => {
                let size = self.wires[member].scalar().map(|it| it.number.size.into());
                let size = size.filter(|&size| size <= 8);
                let header = MemberHeader::new(member.id, member.must_understand, size);
                self.fields.number(header.0.to_le_bytes())?;
                start = self.fields.open(size.is_none())?;
            }
            Representation::Xcdr2 => self.fields.output.put(&[is_present.into()])?,
        }
        if is_present {
            content(self)?;
        }
        self.fields.close(start)
    }

    /// A value that outgrows the short header is moved up, which its alignment does not notice.
    fn parameter(
        &mut self,
        member: &Part,
        content: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        use parameter::{EXTENDED, LAST_SHORT, MUST_UNDERSTAND};
        let flag = u32::from(MUST_UNDERSTAND) * u32::from(member.must_understand);
        self.fields.number((member.id | flag).to_le_bytes())?;
        let start = self.fields.output.position();
        let origin = self.fields.output.set_origin(start);
        content(self)?;
        let output = &mut self.fields.output;
        output.set_origin(origin);
        let len = output.position() - start;
        if let (Ok(len), Ok(..=LAST_SHORT)) = (u16::try_from(len), u16::try_from(member.id)) {
            output.written()[start - 2..start].copy_from_slice(&len.to_le_bytes());
            return Ok(());
        }
        const MORE: usize = 8;
        output.reserve(MORE)?;
        output
            .written()
            .copy_within(start..start + len, start + MORE);
        let moved = self.trace.iter_mut().flatten().filter(|it| it.to >= start);
        moved.for_each(|piece| piece.to += MORE);
        let head = [
            u32::from(EXTENDED | MUST_UNDERSTAND) | 8 << 16,
            member.id | flag << 16,
        ];
        output.written()[start - 4..start + 4]
            .copy_from_slice(head.map(u32::to_le_bytes).as_flattened());
        output.fill_in_length(start + MORE)
    }

    pub(super) fn union(
        &mut self,
        ty: &Union,
        discriminator: i64,
        case: impl FnOnce(&mut Self, &Part) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let scalar = self.wires[&ty.discriminator].scalar();
        let number = scalar.ok_or(Fault::TypeMismatch)?.number;
        self.aggregate(ty.extensibility, |this| {
            this.member(ty.extensibility, &ty.discriminator, true, |this| {
                this.number(number, discriminator.cast_unsigned())
            })?;
            ty.select(discriminator).map_or(Ok(()), |index| {
                let part = &ty.cases[index].part;
                this.member(ty.extensibility, part, true, |this| case(this, part))
            })
        })
    }

    #[inline(always)]
    pub(super) fn list(
        &mut self,
        list: &List,
        count: usize,
        elements: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let start = self.fields.open(list.is_delimited)?;
        list.length.admit(count)?;
        if let Length::AtMost(_) = list.length {
            self.fields.length(count)?;
        }
        elements(self)?;
        self.fields.close(start)
    }

    #[inline]
    pub(super) fn number(&mut self, number: Number, bits: u64) -> Result<(), Fault> {
        let size = usize::from(number.size);
        self.fields.align(size.min(8))?;
        self.fields
            .output
            .put(&u128::from(bits).to_le_bytes()[..size])
    }

    pub(super) fn text(&mut self, bytes: &[u8], bound: Bound, is_wide: bool) -> Result<(), Fault> {
        if !is_wide {
            bound.slack(bytes.len())?;
            return self.fields.string(bytes, true);
        }
        require_text(bytes)?;
        let units = str::from_utf8(bytes).unwrap_or_default().encode_utf16();
        let count = units.clone().count();
        bound.slack(count)?;
        self.fields.length(2 * count)?;
        units
            .into_iter()
            .try_for_each(|unit| self.fields.output.put(&unit.to_le_bytes()))
    }
}

/// Whether the input gives it a value. A field that is Bad gives none.
#[inline(always)]
fn has_value(fill: &Fill, slots: &[u32]) -> bool {
    match fill {
        Fill::Leaf(leaf) => leaf.header.is_some() || slots[leaf.slot] != ABSENT,
        _ => fill.is_present(slots),
    }
}
