//! From the fields of a DataSetMessage to a sample of a user's type.

mod leaf;
mod locate;
mod write;

use taktgate_uadp::{DataSet, FieldEncoding, Quirks};
use taktgate_xtypes::Representation;

use self::locate::Locator;
use self::write::{Source, Writer};
use super::{framing_index, framings};
use crate::binary::Reader;
use crate::bind::gather::Gather;
use crate::bind::record::{ABSENT, Fill, Record, Run, with_slots};
use crate::bind::{Direction, bind};
use crate::block::{Block, Image};
use crate::cursor::{Input, Output};
use crate::status::{BAD, require_good, severity};
use crate::wire::{Part, Wire, Wires};
use crate::{Binding, CompileError, Envelope, Fault, Layout, Members, Mismatch, Moved};

#[derive(Debug)]
pub(super) struct Program {
    wires: Wires,
    record: Record,
    /// One for each of [`framings`], if every message and sample has the same shape.
    blocks: Box<[Option<Block>]>,
    representation: Representation,
    has_status: bool,
    pub(super) has_members: bool,
    /// The slots that go into the key.
    keys: Box<[usize]>,
}

impl Program {
    pub(super) fn compile(
        (dataset, members): (&DataSet, &Members),
        binding: &Binding,
        representation: Representation,
        layout: &Layout,
    ) -> Result<Self, CompileError> {
        let wires = Wires::of(&binding.ty)?;
        let bound = bind(
            (dataset, members, layout.quirks),
            (binding, &wires),
            Direction::ToDds,
        )?;
        if let (Some(member), Representation::Xcdr1) = (bound.needs_xcdr2, representation) {
            let cause = format!("member {member:?} needs the representation XCDR2");
            return Err(Mismatch::new(&member, cause).into());
        }
        let mut record = bound.record;
        let tracer = Tracer {
            wires: &wires,
            representation,
            slots: vec![0; record.slots],
        };
        default_value(&wires, wires.root()).map_err(|fault| {
            Mismatch::new(
                "",
                format!("{} has no usable default: {fault}", binding.ty.name),
            )
        })?;
        tracer.add_runs(&mut record.fill, wires.root());
        let whole = (record.fill.is_fixed() && layout.items.iter().all(|item| item.is_fixed))
            .then(|| tracer.trace(0, |writer, it| writer.fill(&record.fill, wires.root(), it)));
        let blocks = framings().filter_map(|framing| {
            let gather = whole.as_ref()?.as_ref()?;
            let image = Image::new(&layout.items, framing);
            let mut slots = vec![ABSENT; record.slots];
            let reader = &mut Reader::new(&image.bytes, framing.encoding(), layout.quirks);
            let mut locator = Locator {
                slots: &mut slots,
                status: None,
            };
            let located = locator.fields(reader, &layout.items, &record.want);
            Some(
                located
                    .ok()
                    .and_then(|()| gather.pinned(&slots, image.pattern(), false)),
            )
        });
        Ok(Self {
            blocks: blocks.collect(),
            representation,
            has_status: members.status.is_some(),
            has_members: members.all().iter().any(Option::is_some),
            keys: key_slots(&record.fill, &wires[wires.root()]).into(),
            record,
            wires,
        })
    }

    /// `fields` is a body past its FieldCount, or why that is not the dataset's.
    #[inline]
    pub(super) fn run(
        &self,
        layout: &Layout,
        (encoding, fields): (FieldEncoding, Result<&[u8], Fault>),
        envelope: &Envelope<'_>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        if !self.has_status {
            require_good(envelope.status)?;
        }
        // A status member is no fixed fill, so with a block the header is Good.
        if let Ok(fields) = fields
            && let Some(Some(block)) = self.blocks.get(framing_index(encoding, fields))
            && let Some(moved) = block.run(0, fields, out)
        {
            return Ok(moved);
        }
        self.in_two_passes(layout, (encoding, fields), envelope, out)
    }

    fn in_two_passes(
        &self,
        layout: &Layout,
        (encoding, fields): (FieldEncoding, Result<&[u8], Fault>),
        envelope: &Envelope<'_>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let start = Reader::new(fields.unwrap_or_default(), encoding, layout.quirks);
        with_slots(self.record.slots, |slots| {
            let mut reader = start.clone();
            let mut locator = Locator {
                slots,
                status: self.has_status.then_some(envelope.status),
            };
            let located =
                fields.and_then(|_| locator.fields(&mut reader, &layout.items, &self.record.want));
            let status = locator.status;
            if severity(envelope.status) == BAD {
                // The keys are kept where they can be read, so that the status reaches their instance.
                let others = slots.iter_mut().enumerate();
                let others = others.filter(|(slot, _)| self.keys.binary_search(slot).is_err());
                others.for_each(|(_, at)| *at = ABSENT);
            } else {
                located?;
            }
            let mut writer = Writer::new(&self.wires, self.representation, Output::new(out));
            writer.fields.status = status;
            writer.envelope = Some(envelope);
            let source = Source {
                reader: start,
                slots,
            };
            writer.fill(&self.record.fill, self.wires.root(), &source)?;
            Ok(Moved {
                read: reader.input.position(),
                written: writer.fields.output.position(),
            })
        })
    }
}

fn key_slots(fill: &Fill, root: &Wire) -> Vec<usize> {
    let (Fill::Parts(parts), Wire::Struct(ty)) = (fill, root) else {
        return Vec::new();
    };
    let keys = parts.fills.iter().zip(&ty.members).filter(|it| it.1.key);
    let leaves = keys.flat_map(|(fill, _)| fill.leaves());
    let mut slots: Vec<_> = (leaves.filter(|it| it.header.is_none()).map(|it| it.slot)).collect();
    slots.sort_unstable();
    slots
}

/// The default of a member in little-endian XCDR2, with no header.
pub(crate) fn default_value(wires: &Wires, part: &Part) -> Result<Box<[u8]>, Fault> {
    let source = Source::of(&[], &[]);
    let bytes = Output::try_collect(|output| {
        let mut writer = Writer::new(wires, Representation::Xcdr2, output.fork());
        writer.fill(&Fill::Unbound, part, &source)?;
        let len = writer.fields.output.position();
        output.reserve(len).map(drop)
    });
    bytes.map(Into::into)
}

/// Makes blocks by watching the second pass, so that they cannot differ from it.
struct Tracer<'p> {
    wires: &'p Wires,
    representation: Representation,
    /// Every value is there, and is zero.
    slots: Vec<u32>,
}

impl<'p> Tracer<'p> {
    fn add_runs(&self, fill: &mut Fill, part: &Part) {
        let (Fill::Parts(parts), Wire::Struct(ty)) = (fill, &self.wires[part]) else {
            return;
        };
        let runs = parts.stretches().into_iter().filter_map(|fills| {
            let gathers = (0..self.representation.alignment(8)).map(|phase| {
                self.trace(phase, |writer, it| {
                    writer.members(ty, parts, fills.clone(), it)
                })
            });
            let gathers = gathers.collect::<Option<_>>()?;
            Some(Run { fills, gathers })
        });
        parts.runs = runs.collect();
        for (fill, member) in parts.fills.iter_mut().zip(&ty.members) {
            if !fill.is_fixed() {
                self.add_runs(fill, member);
            }
        }
    }

    fn trace(
        &self,
        phase: usize,
        write: impl Fn(&mut Writer<'p, '_>, &Source<'_>) -> Result<(), Fault>,
    ) -> Option<Gather> {
        let source = Source::of(&[0; 8], &self.slots);
        let mut trace = None;
        let bytes = Output::try_collect(|output| {
            output.zero(phase)?;
            let mut writer = Writer::new(self.wires, self.representation, output.fork());
            writer.trace = Some(Vec::new());
            write(&mut writer, &source)?;
            let len = writer.fields.output.position() - phase;
            trace = writer.trace;
            output.reserve(len).map(drop)
        });
        Some(Gather::new(&bytes.ok()?, &trace?, phase))
    }
}

impl<'a> Source<'a> {
    /// Bare values with no padding.
    fn of(bytes: &'a [u8], slots: &'a [u32]) -> Self {
        let reader = Reader {
            input: Input::new(bytes),
            encoding: FieldEncoding::RawData,
            quirks: Quirks::empty(),
        };
        Self { reader, slots }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use taktgate_uadp::{BuiltinType, Field};
    use taktgate_xtypes::Extensibility;

    use super::*;
    use crate::derive_type;

    /// Two numbers, and a mutable type that has them the other way round.
    pub(crate) fn reversed() -> (DataSet, Binding) {
        let fields = [BuiltinType::Byte, BuiltinType::Double].map(|it| Field::new(it.name(), it));
        let dataset = DataSet {
            fields: fields.into(),
            ..DataSet::default()
        };
        let mut ty = derive_type(&dataset, &Members::default()).unwrap();
        ty.extensibility = Extensibility::Mutable;
        ty.members.reverse();
        (dataset, Binding::by_name(ty))
    }

    /// Two passes give the same bytes, so no other test would miss a block.
    #[test]
    fn a_mutable_type_of_numbers_is_one_block() {
        let (dataset, binding) = reversed();
        let layout = Layout::compile(&dataset, Quirks::empty()).unwrap();
        let sides = (&dataset, &Members::default());
        let program = Program::compile(sides, &binding, Representation::Xcdr2, &layout).unwrap();
        for (framing, block) in framings().zip(&program.blocks) {
            let message = Image::new(&layout.items, framing).bytes;
            let moved = block.as_ref().unwrap().run(0, &message, &mut [0; 64]);
            assert_eq!(moved.map(|it| it.written), Some(21), "{framing:?}");
        }
        assert_eq!(program.blocks.len(), framings().count());
    }
}
