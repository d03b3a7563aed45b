//! From the fields of a DataSetMessage to a serialized DDS sample.

mod bound;
mod builtin;
mod default;
mod field;
mod value;

use taktgate_uadp::{DataSet, FieldEncoding, Quirks};
use taktgate_xtypes::{ByteOrder, Encapsulation, Extensibility, Representation, StructType};

use crate::binary::Reader;
use crate::block::Block;
use crate::cursor::{Input, Output};
use crate::derive::require_representation;
use crate::schema::Item;
use crate::status::{BAD, require_good, severity};
use crate::variant::{self, Framing};
use crate::{Binding, CompileError, Envelope, Fault, Layout, Members, derive_type};
pub(crate) use bound::default_value;
#[cfg(test)]
pub(crate) use bound::tests::reversed;
pub(crate) use default::default_sample;

/// The members that a DataValue may have in any mix, and still be served by a block.
const USUAL_MEMBERS: u8 =
    variant::Members::STATUS | variant::Members::SOURCE_TIME | variant::Members::SERVER_TIME;

/// The bytes that a run of [`ToDds`] took and gave.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Moved {
    /// The length of the fields in the body, FieldCount included.
    pub read: usize,
    /// The length of the serialized payload, a multiple of four.
    pub written: usize,
}

#[derive(Debug)]
struct Segment {
    items: Box<[Item]>,
    /// One for each of [`framings`] if the items are of fixed size; otherwise none.
    blocks: Box<[Block]>,
}

impl Segment {
    #[inline(always)]
    fn run_block(
        &self,
        encoding: FieldEncoding,
        position: usize,
        input: &[u8],
        output: &mut [u8],
    ) -> Option<Moved> {
        self.blocks
            .get(framing_index(encoding, input))?
            .run(position, input, output)
    }
}

/// The framings that have blocks, in the order of [`framing_index`].
fn framings() -> impl Iterator<Item = Framing> {
    let data_values = (0..=USUAL_MEMBERS)
        .step_by(2)
        .map(|usual| Framing::DataValue(variant::Members(variant::Members::VALUE | usual)));
    [Framing::Variant, Framing::Raw]
        .into_iter()
        .chain(data_values)
}

/// Guesses that all the DataValues of a run have the members of the first.
#[inline]
fn framing_index(encoding: FieldEncoding, run: &[u8]) -> usize {
    match encoding {
        FieldEncoding::Variant => 0,
        FieldEncoding::RawData => 1,
        FieldEncoding::DataValue => {
            2 + usize::from(run.first().map_or(0, |mask| mask & USUAL_MEMBERS) / 2)
        }
    }
}

/// The type of the samples.
#[derive(Debug)]
enum Target {
    Derived,
    WithMembers(Box<Members>),
    /// A user's. There are no segments then.
    Bound(Box<bound::Program>),
}

/// Turns key frames of one dataset, in any field encoding, into little-endian samples.
#[derive(Debug)]
pub struct ToDds {
    segments: Box<[Segment]>,
    /// What a body starts with, for each field encoding.
    field_counts: [Option<[u8; 2]>; 3],
    target: Target,
    extensibility: Extensibility,
    representation: Representation,
    layout: Layout,
    min_len: usize,
    max_len: Option<usize>,
}

impl ToDds {
    /// Compiles for the type that [`derive_type`] gives, and a publisher with these `quirks`.
    pub fn compile(
        dataset: &DataSet,
        members: &Members,
        representation: Representation,
        quirks: Quirks,
    ) -> Result<Self, CompileError> {
        let ty = derive_type(dataset, members)?;
        require_representation(dataset, &ty, representation)?;
        let layout = Layout::compile(dataset, quirks)?;
        let segments = Item::runs(&layout.items)
            .enumerate()
            .map(|(index, (run, fixed))| Segment {
                items: run.into(),
                blocks: framings()
                    .filter(|_| fixed)
                    .map(|framing| Block::to_dds(run, framing, representation, index == 0))
                    .collect(),
            });
        let segments = segments.collect();
        let target = match members.fields().is_empty() {
            true => Target::Derived,
            false => Target::WithMembers(members.clone().into()),
        };
        Ok(Self::new(segments, target, (&ty, representation), layout))
    }

    /// Compiles for a user's type. The names of the `members` are paths in it.
    pub fn bind(
        dataset: &DataSet,
        (binding, members): (&Binding, &Members),
        representation: Representation,
        quirks: Quirks,
    ) -> Result<Self, CompileError> {
        let layout = Layout::compile(dataset, quirks)?;
        let program =
            bound::Program::compile((dataset, members), binding, representation, &layout)?;
        let target = Target::Bound(program.into());
        Ok(Self::new(
            Box::default(),
            target,
            (&binding.ty, representation),
            layout,
        ))
    }

    fn new(
        segments: Box<[Segment]>,
        target: Target,
        (ty, representation): (&StructType, Representation),
        layout: Layout,
    ) -> Self {
        let mut field_counts = [Item::field_count(&layout.items); 3];
        if layout.count_len(FieldEncoding::RawData) == 0 {
            field_counts[FieldEncoding::RawData as usize] = None;
        }
        Self {
            segments,
            field_counts,
            target,
            extensibility: ty.extensibility,
            representation,
            layout,
            min_len: ty.min_payload_len(representation).unwrap_or(usize::MAX),
            max_len: ty.max_payload_len(representation),
        }
    }

    /// Writes the whole serialized payload at the start of `out`: encapsulation header, body, and
    /// zeros up to a multiple of four. Nothing past it is touched, unless a value was Bad.
    ///
    /// `body` starts after the DataSetMessage header and may run on past the message.
    /// A null string or array becomes an empty one.
    ///
    /// With a status member, a field that is Bad or has no value gets its default. So do all but
    /// the keys if the header is Bad, and then the body need not be readable. With no status
    /// member, only what is Good gives a sample.
    #[inline(always)]
    pub fn run(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        envelope: &Envelope<'_>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let (header, out) = out.split_first_chunk_mut().ok_or(Fault::NoRoom)?;
        let Moved { read, written } = match &self.target {
            Target::Derived => {
                require_good(envelope.status)?;
                self.fields(encoding, body, &mut None, out)?
            }
            Target::WithMembers(it) => self.with_members(it, encoding, body, envelope, out)?,
            Target::Bound(program) => self.bound(program, encoding, body, envelope, out)?,
        };
        *header = Encapsulation::new(self.representation, ByteOrder::Little)
            .header_as(written, self.extensibility);
        let mut output = Output::new(out);
        output.reserve(written)?;
        output.align(4)?;
        Ok(Moved {
            read,
            written: Encapsulation::LEN + output.position(),
        })
    }

    /// Moves the fields. `status` is as in [`Fields`].
    #[inline(always)]
    fn fields(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        status: &mut Option<u32>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let mut input = Input::new(body);
        self.field_count(encoding, &mut input)?;
        // The first block needs no cursors, and for most cyclic data it is all there is.
        let first = self
            .segments
            .first()
            .and_then(|segment| segment.run_block(encoding, 0, input.rest(), out));
        let moved = match (first, &*self.segments) {
            (Some(moved), [_]) => moved,
            (_, all) => {
                let rest = &all[usize::from(first.is_some())..];
                let done = first.unwrap_or_default();
                self.resume(rest, done, encoding, input.rest(), status, out)?
            }
        };
        Ok(Moved {
            read: input.position() + moved.read,
            ..moved
        })
    }

    #[inline(always)]
    fn field_count(&self, encoding: FieldEncoding, input: &mut Input<'_>) -> Result<(), Fault> {
        match self.field_counts[encoding as usize] {
            Some(count) if input.array()? != count => Err(Fault::TypeMismatch),
            _ => Ok(()),
        }
    }

    /// Runs `segments` on from what is `done`, and returns the total.
    #[inline(never)]
    fn resume(
        &self,
        segments: &[Segment],
        done: Moved,
        encoding: FieldEncoding,
        body: &[u8],
        status: &mut Option<u32>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let mut fields = self.start(encoding, body, *status, out);
        fields.advance(done)?;
        for segment in segments {
            let (input, output) = (fields.reader.input.rest(), &mut fields.output);
            match segment.run_block(encoding, output.position(), input, output.rest()) {
                Some(moved) => fields.advance(moved)?,
                None => {
                    for item in &segment.items {
                        fields.field(item)?;
                    }
                }
            }
        }
        *status = fields.status;
        Ok(fields.moved())
    }

    #[inline(always)]
    fn start<'a, 'b>(
        &self,
        encoding: FieldEncoding,
        body: &'a [u8],
        status: Option<u32>,
        out: &'b mut [u8],
    ) -> Fields<'a, 'b> {
        Fields {
            reader: Reader::new(body, encoding, self.layout.quirks),
            output: Output::new(out),
            representation: self.representation,
            status,
        }
    }

    #[inline(never)]
    fn bound(
        &self,
        program: &bound::Program,
        encoding: FieldEncoding,
        body: &[u8],
        envelope: &Envelope<'_>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let mut input = Input::new(body);
        let fields = self
            .field_count(encoding, &mut input)
            .map(|()| input.rest());
        let moved = program.run(&self.layout, (encoding, fields), envelope, out)?;
        let read = match severity(envelope.status) {
            BAD => self.measure(encoding, body).unwrap_or(0),
            _ => input.position() + moved.read,
        };
        Ok(Moved { read, ..moved })
    }

    #[inline(never)]
    fn with_members(
        &self,
        members: &Members,
        encoding: FieldEncoding,
        body: &[u8],
        envelope: &Envelope<'_>,
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let mut status = members.status.as_ref().map(|_| envelope.status);
        if status.is_none() {
            require_good(envelope.status)?;
        }
        let moved = if severity(envelope.status) == BAD {
            self.bad_message(encoding, body, out)?
        } else {
            self.fields(encoding, body, &mut status, out)?
        };
        let mut fields = self.start(encoding, body, status, out);
        fields.advance(moved)?;
        fields.members(members, envelope)?;
        Ok(fields.moved())
    }

    /// The keys are kept where they can be read, so that the status reaches their instance.
    #[cold]
    fn bad_message(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let mut fields = self.start(encoding, body, Some(BAD), out);
        let mut readable = self.field_count(encoding, &mut fields.reader.input).is_ok();
        for item in &self.layout.items {
            let (mut after, start) = (fields.reader.clone(), fields.output.position());
            readable = readable && after.skip_field(item).is_ok();
            let kept = (readable && item.key).then(|| fields.field(item));
            if kept == Some(Err(Fault::NoRoom)) {
                return Err(Fault::NoRoom);
            }
            if kept != Some(Ok(())) {
                fields.output.rewind(start);
                fields.default(item)?;
            }
            fields.reader = after;
        }
        Ok(Moved {
            read: self.measure(encoding, body).unwrap_or(0),
            ..fields.moved()
        })
    }

    /// Whether the type has members that come from the [`Envelope`]. If not, only its `status` is
    /// looked at.
    #[inline]
    pub fn has_members(&self) -> bool {
        match &self.target {
            Target::Derived => false,
            Target::WithMembers(_) => true,
            Target::Bound(program) => program.has_members,
        }
    }

    /// The length of the fields at the start of `body`, as [`Layout::body_len`] gives it.
    pub fn measure(&self, encoding: FieldEncoding, body: &[u8]) -> Result<usize, Fault> {
        self.layout.body_len(encoding, body)
    }

    /// A length that no payload falls short of.
    #[inline]
    pub fn min_len(&self) -> usize {
        self.min_len
    }

    /// The length of the longest payload, if the type has one.
    #[inline]
    pub fn max_len(&self) -> Option<usize> {
        self.max_len
    }

    /// The length of every RawData body, if all have the same.
    pub fn raw_len(&self) -> Option<usize> {
        Item::total_max_len(&self.layout.items).and(self.layout.max_len(FieldEncoding::RawData))
    }
}

/// Transcodes field by field.
struct Fields<'a, 'b> {
    reader: Reader<'a>,
    output: Output<'b>,
    representation: Representation,
    /// The first status of the worst severity so far; `None` if no member can carry it.
    status: Option<u32>,
}

impl Fields<'_, '_> {
    #[inline(always)]
    fn advance(&mut self, moved: Moved) -> Result<(), Fault> {
        self.reader.input.skip(moved.read)?;
        self.output.reserve(moved.written).map(drop)
    }

    #[inline(always)]
    fn moved(&self) -> Moved {
        Moved {
            read: self.reader.input.position(),
            written: self.output.position(),
        }
    }
}

#[cfg(test)]
mod tests {
    use taktgate_uadp::{
        BuiltinType, DataSetFieldContentMask, Field, NodeId, Structure, StructureKind,
    };

    use super::*;
    use crate::ToUadp;

    /// Going field by field gives the same bytes, so no other test would miss a block.
    #[test]
    fn the_usual_shapes_are_served_by_their_blocks() {
        let types = [BuiltinType::Boolean, BuiltinType::Guid, BuiltinType::Double];
        let mut fields = types.map(|ty| Field::new(ty.name(), ty)).to_vec();
        let structure = Structure {
            name: "Same".into(),
            kind: StructureKind::Plain,
            fields: fields.clone(),
            encoding_id: Some(NodeId::numeric(2, 5001)),
        };
        fields.push(Field::new("again", structure));
        let dataset = DataSet {
            fields,
            ..DataSet::default()
        };
        let none = &Members::default();
        let program = ToDds::compile(&dataset, none, Representation::Xcdr1, Quirks::empty());
        let program = program.unwrap();
        let no_picoseconds = (0..8).map(DataSetFieldContentMask::from_bits_retain);
        for mask in no_picoseconds.chain([DataSetFieldContentMask::RAW_DATA]) {
            let body = ToUadp::compile(&dataset, none, mask)
                .unwrap()
                .default_body();
            let run = &body[program.layout.count_len(mask.encoding())..];
            let served = program.segments[0].run_block(mask.encoding(), 0, run, &mut [0; 64]);
            let (read, written) = (run.len(), 64);
            assert_eq!(served, Some(Moved { read, written }), "{mask:?}");
        }
    }
}
