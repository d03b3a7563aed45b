//! From a sample of a user's type to the fields of a DataSetMessage.

mod leaf;

use std::ops::Range;

use taktgate_uadp::{DataSet, DateTime, Quirks};
use taktgate_xtypes::{Encapsulation, Extensibility, Representation, Value};

use self::leaf::Writer;
use super::value::Carrier;
use super::{Fields, Stamps, Times};
use crate::bind::gather::Gather;
use crate::bind::record::{ABSENT, Fill, Leaf, Parts, Run, Want, with_slots};
use crate::bind::{Direction, Header, bind};
use crate::block::Block;
use crate::cursor::Output;
use crate::schema::Item;
use crate::status::{BAD, GOOD, severity};
use crate::to_dds::default_sample;
use crate::variant::Framing;
use crate::wire::{Found, Locator, Probe, Wires};
use crate::xcdr::Sample;
use crate::{Binding, CompileError, Encoded, Fault, Members, Mismatch};

/// The status of a field whose optional member is absent.
const BAD_NO_DATA: u32 = 0x809b_0000;
/// That of a RawData message in which some fields are Bad (Part 14, Table 34).
const UNCERTAIN_SUB_NORMAL: u32 = 0x4095_0000;

#[derive(Debug)]
pub(super) struct Program {
    wires: Wires,
    extensibility: Extensibility,
    want: Want,
    slots: usize,
    items: Box<[Item]>,
    /// The default of each item as a sample of its own, for RawData that is Bad.
    blanks: Box<[Vec<u8>]>,
    /// One fill for each of the items.
    parts: Parts,
    /// One for each of its runs.
    times: Box<[Times]>,
    /// For the usual sample in each encapsulation, if one run is all there is.
    blocks: [Option<Block>; Encapsulation::ALL.len()],
    headers: Box<[(Header, Leaf)]>,
    framing: Framing,
    needs_xcdr2: bool,
}

impl Program {
    pub(super) fn compile(
        (dataset, members): (&DataSet, &Members),
        binding: &Binding,
        framing: Framing,
    ) -> Result<Self, CompileError> {
        let wires = Wires::of(&binding.ty)?;
        let sides = (dataset, members, Quirks::empty());
        let bound = bind(sides, (binding, &wires), Direction::ToUadp)?;
        let Fill::Parts(parts) = bound.record.fill else {
            return Err(Mismatch::new("", "the type is no structure").into());
        };
        let items = Item::list(dataset, Quirks::empty())?;
        let mut program = Self {
            wires,
            extensibility: binding.ty.extensibility,
            want: bound.record.want,
            slots: bound.record.slots,
            blanks: items.chunks(1).map(default_sample).collect(),
            items,
            parts,
            times: Box::default(),
            blocks: Default::default(),
            headers: bound.headers.into(),
            framing,
            needs_xcdr2: bound.needs_xcdr2.is_some(),
        };
        let stretches = program.parts.stretches().into_iter();
        let (runs, times): (_, Vec<_>) = stretches.filter_map(|it| program.trace(it)).unzip();
        (program.parts.runs, program.times) = (runs, times.into());
        if let Some(usual) = taktgate_xtypes::Type::Struct(binding.ty.clone()).default_value() {
            program.blocks = Encapsulation::ALL.map(|it| program.block(binding, &usual, it));
        }
        Ok(program)
    }

    /// Makes a run by watching the second pass, so that the two cannot differ.
    fn trace(&self, fills: Range<usize>) -> Option<(Run, Times)> {
        let found = Found {
            body: &[0; 8],
            encapsulation: Encapsulation::KEY_HASH,
            slots: &vec![0; self.slots],
        };
        let (mut trace, mut ends) = (None, Vec::new());
        let bytes = Output::try_collect(|output| {
            let mut writer = self.writer(output.fork(), Stamps::default());
            writer.trace = Some(Vec::new());
            ends.clear();
            for index in fills.clone() {
                self.field(&mut writer, index, GOOD, &found)?;
                ends.push(writer.fields.output.position());
            }
            let len = writer.fields.output.position();
            trace = writer.trace;
            output.reserve(len).map(drop)
        });
        let gathers = [Gather::new(&bytes.ok()?, &trace?, 0)].into();
        Some((Run { fills, gathers }, Times::new(self.framing, &ends)))
    }

    fn block(
        &self,
        binding: &Binding,
        usual: &Value,
        encapsulation: Encapsulation,
    ) -> Option<Block> {
        let [run] = &self.parts.runs[..] else {
            return None;
        };
        (run.fills.len() == self.items.len() && self.headers.is_empty()).then_some(())?;
        let payload = binding.ty.encode(usual, encapsulation).ok()?;
        let mut sample = Sample::parse_as(&payload, self.extensibility).ok()?;
        let (body, mut slots) = (sample.input.rest(), vec![ABSENT; self.slots]);
        let mut probe = Probe::new(body);
        let locator = Locator::new(&self.wires, &sample, &mut slots, &mut probe);
        locator
            .locate(&mut sample, self.wires.root(), &self.want)
            .ok()?;
        let read = sample.input.position();
        let pattern = (&body[..read], &probe.significant[..read]);
        run.gathers[0].pinned(&slots, pattern, sample.is_big_endian())
    }

    /// Writes the fields, with no FieldCount.
    #[inline]
    pub(super) fn run(
        &self,
        payload: &[u8],
        stamps: Stamps,
        out: &mut [u8],
    ) -> Result<Encoded, Fault> {
        let mut sample = Sample::parse_as(payload, self.extensibility)?;
        if let Some(block) = &self.blocks[sample.encapsulation.index()]
            && let Some(moved) = block.run(0, sample.input.rest(), out)
            && self.times[0].write(stamps, out).is_some()
        {
            return Ok(Encoded {
                len: moved.written,
                status: GOOD,
                timestamp: None,
            });
        }
        if self.needs_xcdr2 && sample.encapsulation.representation == Representation::Xcdr1 {
            return Err(Fault::TypeMismatch);
        }
        with_slots(self.slots, |slots| {
            let locator = Locator::new(&self.wires, &sample, slots, ());
            let found = locator.locate(&mut sample, self.wires.root(), &self.want)?;
            self.fields(&found, stamps, out)
        })
    }

    fn writer<'b>(&self, output: Output<'b>, stamps: Stamps) -> Writer<'_, 'b> {
        Writer {
            wires: &self.wires,
            fields: Fields {
                output,
                framing: self.framing,
                stamps,
            },
            trace: None,
        }
    }

    fn header(&self, header: Header, found: &Found<'_, '_>) -> Result<Option<[u8; 8]>, Fault> {
        let mut leaves = self.headers.iter().filter(|it| it.0 == header);
        let is_present = |leaf: &&Leaf| leaf.guard.is_none_or(|slot| found.slots[slot] != ABSENT);
        let Some(leaf) = leaves.next().map(|it| &it.1).filter(is_present) else {
            return Ok(None);
        };
        let mut bytes = [0; 8];
        let mut writer = self.writer(Output::new(&mut bytes), Stamps::default());
        writer.leaf(leaf, Carrier::Field, found)?;
        Ok(Some(bytes))
    }

    fn fields(
        &self,
        found: &Found<'_, '_>,
        stamps: Stamps,
        out: &mut [u8],
    ) -> Result<Encoded, Fault> {
        let status = self.header(Header::Status, found)?;
        let status = status.map_or(GOOD, |[a, b, c, d, ..]| u32::from_le_bytes([a, b, c, d]));
        let timestamp = self.header(Header::Timestamp, found)?;
        let mut writer = self.writer(Output::new(out), stamps);
        let (mut index, mut absent) = (0, 0);
        let mut runs = self.parts.runs.iter().zip(&self.times).peekable();
        while index < self.items.len() {
            let output = &mut writer.fields.output;
            if let Some((run, times)) = runs.next_if(|(run, _)| run.fills.start == index)
                && status == GOOD
                && let Some(len) = run.gathers[0].run(
                    found.slots,
                    found.body,
                    found.is_big_endian(),
                    output.rest(),
                )
            {
                times.write(stamps, output.reserve(len)?);
                index = run.fills.end;
                continue;
            }
            let start = output.position();
            match self.field(&mut writer, index, status, found) {
                Err(Fault::BadStatus) => {
                    writer.fields.output.rewind(start);
                    self.field(&mut writer, index, BAD_NO_DATA, found)?;
                    absent += 1;
                }
                outcome => outcome?,
            }
            index += 1;
        }
        Ok(Encoded {
            len: writer.fields.output.position(),
            status: match (self.framing, absent) {
                (Framing::Raw, 1..) if absent == self.items.len() => BAD_NO_DATA,
                (Framing::Raw, 1..) if severity(status) == GOOD => UNCERTAIN_SUB_NORMAL,
                (Framing::Raw, _) => severity(status),
                _ => GOOD,
            },
            timestamp: timestamp.map(|bytes| DateTime(i64::from_le_bytes(bytes))),
        })
    }

    /// [`Fault::BadStatus`] says that the sample has no value for it.
    fn field(
        &self,
        writer: &mut Writer<'_, '_>,
        index: usize,
        status: u32,
        found: &Found<'_, '_>,
    ) -> Result<(), Fault> {
        let (item, fill) = (&self.items[index], &self.parts.fills[index]);
        let (wires, trace) = (writer.wires, &mut writer.trace);
        let value = |fields: &mut Fields<'_>, carrier| {
            fields.lend(wires, trace, |writer| {
                writer.fill(fill, item, carrier, found)
            })
        };
        match self.framing {
            Framing::Raw if severity(status) == BAD => {
                let mut blank = Sample::parse(&self.blanks[index])?;
                writer.fields.field(&mut blank, item)
            }
            Framing::Raw => writer.fields.whole_field(item, GOOD, value),
            _ => writer.fields.marked_field(item, status, value),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::to_dds::reversed;

    /// Two passes give the same bytes, so no other test would miss a block.
    #[test]
    fn a_mutable_type_of_numbers_is_one_block() {
        let (dataset, binding) = reversed();
        let sides = (&dataset, &Members::default());
        let program = Program::compile(sides, &binding, Framing::Raw).unwrap();
        let sample = Value::Struct(vec![Value::Float64(1.5), Value::UInt8(7)]);
        for (encapsulation, block) in Encapsulation::ALL.into_iter().zip(&program.blocks) {
            let (payload, mut out) = (binding.ty.encode(&sample, encapsulation).unwrap(), [0; 9]);
            block
                .as_ref()
                .unwrap()
                .run(0, &payload[4..], &mut out)
                .unwrap();
            assert_eq!(out, [7, 0, 0, 0, 0, 0, 0, 0xf8, 0x3f]);
        }
    }

    /// With their own fills gone, only a run can write the numbers.
    #[test]
    fn numbers_behind_a_string_are_one_run() {
        use taktgate_uadp::{BuiltinType, Field};

        let kinds = [BuiltinType::Float, BuiltinType::Int32, BuiltinType::Double];
        let kinds = std::iter::once(BuiltinType::String).chain(kinds.into_iter().cycle().take(32));
        let fields = (kinds.enumerate()).map(|(at, kind)| Field::new(format!("f{at}"), kind));
        let dataset = DataSet {
            fields: fields.collect(),
            ..DataSet::default()
        };
        let mut ty = crate::derive_type(&dataset, &Members::default()).unwrap();
        ty.extensibility = Extensibility::Mutable;
        let binding = Binding::by_name(ty);
        let sides = (&dataset, &Members::default());
        let mut program = Program::compile(sides, &binding, Framing::Raw).unwrap();
        let sample = taktgate_xtypes::Type::Struct(binding.ty.clone()).default_value();
        let payloads = Encapsulation::ALL.map(|it| binding.ty.encode(sample.as_ref().unwrap(), it));
        let run = |program: &Program| {
            payloads.each_ref().map(|payload| {
                let outcome =
                    program.run(payload.as_ref().unwrap(), Stamps::default(), &mut [0; 256]);
                outcome.map(|it| (it.len, it.status))
            })
        };
        assert_eq!(run(&program), [Ok((172, GOOD)); 4]);
        program.parts.fills[1..].fill_with(|| Fill::Unbound);
        assert_eq!(run(&program), [Ok((172, GOOD)); 4]);
    }
}
