//! From a serialized DDS sample to the fields of a DataSetMessage.

use taktgate_uadp::{DataSet, DataSetFieldContentMask as Mask, DateTime, FieldEncoding};
use taktgate_xtypes::Encapsulation;

use crate::block::Block;
use crate::cursor::Output;
use crate::item::{Bound, Element, GUID, Item, Primitive};
use crate::variant::{Framing, Members};
use crate::xcdr::Sample;
use crate::{CompileError, Fault, Moved};

/// The longest that RawData padding may make a body: 16 MiB.
const MAX_PADDED_LEN: usize = 1 << 24;

/// The times given to every field, where the content mask asks for them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stamps {
    /// The SourceTimestamp.
    pub source: DateTime,
    /// The ServerTimestamp.
    pub server: DateTime,
}

#[derive(Debug)]
struct Segment {
    items: Box<[Item]>,
    /// One for each encapsulation if the items are of fixed size; otherwise none.
    blocks: Box<[Block]>,
    /// Where a block's output has its SourceTimestamps.
    source_times: Box<[usize]>,
    /// Where it has its ServerTimestamps.
    server_times: Box<[usize]>,
}

impl Segment {
    fn new(items: &[Item], fixed: bool, framing: Framing, first: bool) -> Self {
        let members = framing.members();
        let times = |member, offset| {
            let items = items.iter().filter(|_| fixed && members.has(member));
            let offsets = items.scan(0, |end, item| {
                *end += overhead(framing) + item.padded_len();
                Some(*end - members.trailer_len() + offset)
            });
            offsets.collect()
        };
        let encapsulations = Encapsulation::ALL.into_iter().filter(|_| fixed);
        Self {
            items: items.into(),
            blocks: encapsulations
                .map(|encapsulation| Block::to_uadp(items, framing, encapsulation, first))
                .collect(),
            source_times: times(Members::SOURCE_TIME, members.source_time_offset()),
            server_times: times(Members::SERVER_TIME, members.server_time_offset()),
        }
    }

    #[inline(always)]
    fn run_block(&self, sample: &Sample<'_>, stamps: Stamps, output: &mut [u8]) -> Option<Moved> {
        let block = self.blocks.get(sample.encapsulation.index())?;
        let moved = block.run(sample.input.position(), sample.input.rest(), output)?;
        for (offsets, time) in [
            (&self.source_times, stamps.source),
            (&self.server_times, stamps.server),
        ] {
            for &at in offsets {
                *output.get_mut(at..)?.first_chunk_mut()? = time.0.to_le_bytes();
            }
        }
        Some(moved)
    }
}

/// Turns samples of one type, in any encapsulation, into the body of a key frame.
#[derive(Debug)]
pub struct ToUadp {
    segments: Box<[Segment]>,
    /// Absent from RawData.
    field_count: Option<[u8; 2]>,
    framing: Framing,
    max_len: Option<usize>,
    fixed_len: Option<usize>,
}

impl ToUadp {
    /// Compiles for the type that [`derive_type`](crate::derive_type) gives `dataset`.
    /// RawData that would be padded to more than 16 MiB is refused.
    pub fn compile(dataset: &DataSet, mask: Mask) -> Result<Self, CompileError> {
        let (items, field_count) = Item::list(dataset)?;
        let framing = framing(mask);
        let raw = matches!(framing, Framing::Raw);
        if raw {
            check_padding(dataset, &items)?;
        }
        let field_count = field_count.filter(|_| !raw);
        let framing_len =
            field_count.map_or(0, |count| count.len()) + items.len() * overhead(framing);
        let max_len = Item::total_max_len(&items).and_then(|len| len.checked_add(framing_len));
        let segments = Item::runs(&items)
            .enumerate()
            .map(|(index, (run, fixed))| Segment::new(run, fixed, framing, index == 0));
        Ok(Self {
            segments: segments.collect(),
            field_count,
            framing,
            max_len,
            fixed_len: max_len.filter(|_| raw || items.iter().all(Item::is_fixed)),
        })
    }

    /// Writes the body of a DataSetMessage at the start of `out`, and returns its length.
    /// Nothing past it is touched.
    ///
    /// `payload` starts with its encapsulation header. Where the content mask asks for them,
    /// every status is Good and every PicoSeconds is zero.
    #[inline]
    pub fn run(&self, payload: &[u8], stamps: Stamps, out: &mut [u8]) -> Result<usize, Fault> {
        let (mut sample, mut output) = (Sample::parse(payload)?, Output::new(out));
        if let Some(count) = self.field_count {
            output.put(&count)?;
        }
        let mut segments = &*self.segments;
        // For most cyclic data the first block is all there is.
        if let [first, rest @ ..] = segments
            && let Some(moved) = first.run_block(&sample, stamps, output.rest())
        {
            if rest.is_empty() {
                return Ok(output.position() + moved.written);
            }
            sample.input.skip(moved.read)?;
            output.reserve(moved.written)?;
            segments = rest;
        }
        Ok(output.position() + self.resume(segments, &sample, stamps, output.rest())?)
    }

    /// Runs `segments` on from where `sample` stands, and returns what they wrote.
    fn resume(
        &self,
        segments: &[Segment],
        sample: &Sample<'_>,
        stamps: Stamps,
        out: &mut [u8],
    ) -> Result<usize, Fault> {
        let mut sample = sample.clone();
        let mut fields = Fields {
            output: Output::new(out),
            framing: self.framing,
            stamps,
        };
        for segment in segments {
            match segment.run_block(&sample, stamps, fields.output.rest()) {
                Some(moved) => {
                    sample.input.skip(moved.read)?;
                    fields.output.reserve(moved.written)?;
                }
                None => {
                    for item in &segment.items {
                        fields.field(&mut sample, item)?;
                    }
                }
            }
        }
        Ok(fields.output.position())
    }

    /// The length of the longest body, if every string and array has a bound.
    #[inline]
    pub fn max_len(&self) -> Option<usize> {
        self.max_len
    }

    /// The length of every body, if all have the same.
    #[inline]
    pub fn fixed_len(&self) -> Option<usize> {
        self.fixed_len
    }

    /// The body of a message marked invalid: numbers are zero, strings and arrays are empty, and
    /// time stamps are null.
    pub fn default_body(&self) -> Vec<u8> {
        let mut body: Vec<u8> = self.field_count.into_iter().flatten().collect();
        for item in self.segments.iter().flat_map(|segment| &segment.items) {
            let padded = item.is_fixed() || matches!(self.framing, Framing::Raw);
            let value_len = if padded { item.padded_len() } else { 4 };
            body.extend(self.framing.prefix(item.tag));
            body.resize(
                body.len() + value_len + self.framing.members().trailer_len(),
                0,
            );
        }
        body
    }
}

fn framing(mask: Mask) -> Framing {
    let members = [
        (Mask::STATUS_CODE, Members::STATUS),
        (Mask::SOURCE_TIMESTAMP, Members::SOURCE_TIME),
        (Mask::SERVER_TIMESTAMP, Members::SERVER_TIME),
        (
            Mask::SOURCE_TIMESTAMP | Mask::SOURCE_PICO_SECONDS,
            Members::SOURCE_PICOSECONDS,
        ),
        (
            Mask::SERVER_TIMESTAMP | Mask::SERVER_PICO_SECONDS,
            Members::SERVER_PICOSECONDS,
        ),
    ];
    let chosen = members
        .into_iter()
        .filter(|&(flags, _)| mask.contains(flags));
    match mask.encoding() {
        FieldEncoding::RawData => Framing::Raw,
        FieldEncoding::Variant => Framing::Variant,
        FieldEncoding::DataValue => Framing::DataValue(Members(
            chosen.fold(Members::VALUE, |all, (_, member)| all | member),
        )),
    }
}

/// The bytes around each value.
fn overhead(framing: Framing) -> usize {
    framing.prefix(0).len() + framing.members().trailer_len()
}

fn check_padding(dataset: &DataSet, items: &[Item]) -> Result<(), CompileError> {
    let mut total = 0_usize;
    for (field, item) in dataset.fields.iter().zip(items) {
        total = total.saturating_add(item.padded_len());
        if total.max(item.element.padded_len()) > MAX_PADDED_LEN {
            return Err(CompileError::TooLarge {
                field: field.name.clone(),
                limit: MAX_PADDED_LEN,
            });
        }
    }
    Ok(())
}

/// Transcodes field by field.
struct Fields<'a> {
    output: Output<'a>,
    framing: Framing,
    stamps: Stamps,
}

impl Fields<'_> {
    #[inline(always)]
    fn field(&mut self, sample: &mut Sample<'_>, item: &Item) -> Result<(), Fault> {
        match self.framing {
            Framing::Raw => {}
            Framing::Variant => self.output.put(&[item.tag])?,
            Framing::DataValue(members) => self.output.put(&[members.0, item.tag])?,
        }
        match item.array {
            None => self.elements(sample, item.element, 1)?,
            Some(bound) => {
                let sequence = sample.open_sequence(item.element, bound)?;
                self.output.put_length(sequence.count)?;
                self.elements(sample, item.element, sequence.count)?;
                sample.close_sequence(sequence)?;
                self.pad(
                    bound
                        .slack(sequence.count)?
                        .saturating_mul(item.element.padded_len()),
                )?;
            }
        }
        match self.framing {
            Framing::DataValue(members) => self.trailer(members),
            Framing::Raw | Framing::Variant => Ok(()),
        }
    }

    #[inline(always)]
    fn trailer(&mut self, members: Members) -> Result<(), Fault> {
        let Stamps { source, server } = self.stamps;
        self.member(members.has(Members::STATUS), [0; 4])?;
        self.member(members.has(Members::SOURCE_TIME), source.0.to_le_bytes())?;
        self.member(members.has(Members::SOURCE_PICOSECONDS), [0; 2])?;
        self.member(members.has(Members::SERVER_TIME), server.0.to_le_bytes())?;
        self.member(members.has(Members::SERVER_PICOSECONDS), [0; 2])
    }

    #[inline(always)]
    fn member<const N: usize>(&mut self, present: bool, bytes: [u8; N]) -> Result<(), Fault> {
        if present {
            self.output.put(&bytes)
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    fn elements(
        &mut self,
        sample: &mut Sample<'_>,
        element: Element,
        count: usize,
    ) -> Result<(), Fault> {
        match element {
            Element::Primitive(primitive) => self.primitives(sample, primitive, count)?,
            Element::Guid => {
                for _ in 0..count {
                    for (primitive, count) in GUID {
                        self.primitives(sample, primitive, count)?;
                    }
                }
            }
            Element::String(bound) => {
                for _ in 0..count {
                    self.string(sample.string(bound)?, bound)?;
                }
            }
            Element::Bytes(bound) => {
                for _ in 0..count {
                    self.string(sample.octets(bound)?, bound)?;
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn primitives(
        &mut self,
        sample: &mut Sample<'_>,
        primitive: Primitive,
        count: usize,
    ) -> Result<(), Fault> {
        let bytes = sample.primitives(primitive, count)?;
        self.output
            .put_primitives(primitive, bytes, sample.is_big_endian())
    }

    #[inline(always)]
    fn string(&mut self, bytes: &[u8], bound: Bound) -> Result<(), Fault> {
        self.output.put_length(bytes.len())?;
        self.output.put(bytes)?;
        self.pad(bound.slack(bytes.len())?)
    }

    #[inline(always)]
    fn pad(&mut self, len: usize) -> Result<(), Fault> {
        self.output.zero(if matches!(self.framing, Framing::Raw) {
            len
        } else {
            0
        })
    }
}
