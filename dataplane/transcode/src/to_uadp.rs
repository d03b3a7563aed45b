//! From a serialized DDS sample to the fields of a DataSetMessage.

use taktgate_uadp::{DataSet, DataSetFieldContentMask as Mask, DateTime, FieldEncoding};
use taktgate_xtypes::Encapsulation;

use crate::block::Block;
use crate::cursor::Output;
use crate::item::{Bound, Element, GUID, Item, Primitive};
use crate::variant::{Framing, Members};
use crate::xcdr::Sample;
use crate::{CompileError, Fault};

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

impl Stamps {
    /// Fills in the times that `members` names, in what follows a value.
    #[inline(always)]
    fn write(self, members: Members, trailer: &mut [u8]) {
        if members.has(Members::SOURCE_TIME) {
            trailer[members.source_time_offset()..][..8]
                .copy_from_slice(&self.source.0.to_le_bytes());
        }
        if members.has(Members::SERVER_TIME) {
            trailer[members.server_time_offset()..][..8]
                .copy_from_slice(&self.server.0.to_le_bytes());
        }
    }
}

#[derive(Debug)]
struct Segment {
    items: Box<[Item]>,
    /// One for each encapsulation if the items are of fixed size; otherwise none.
    blocks: Box<[Block]>,
    /// Where each value ends in a block's output, if time stamps follow the values.
    trailers: Box<[usize]>,
}

impl Segment {
    fn new(items: &[Item], fixed: bool, framing: Framing, first: bool) -> Self {
        let members = framing.members();
        let stamped = fixed && members.has(Members::SOURCE_TIME | Members::SERVER_TIME);
        let trailers = items.iter().filter(|_| stamped).scan(0, |end, item| {
            *end += overhead(framing) + item.padded_len();
            Some(*end - members.trailer_len())
        });
        let encapsulations = Encapsulation::ALL.into_iter().filter(|_| fixed);
        Self {
            items: items.into(),
            blocks: encapsulations
                .map(|encapsulation| Block::to_uadp(items, framing, encapsulation, first))
                .collect(),
            trailers: trailers.collect(),
        }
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
        for segment in &self.segments {
            let start = output.position();
            let block = segment.blocks.get(sample.encapsulation.index());
            if block
                .and_then(|block| {
                    block.run(sample.input.position(), &mut sample.input, &mut output)
                })
                .is_some()
            {
                for trailer in &segment.trailers {
                    stamps.write(
                        self.framing.members(),
                        &mut output.written()[start + trailer..],
                    );
                }
            } else {
                let fields = Fields {
                    output,
                    framing: self.framing,
                    stamps,
                };
                (sample, output) = fields.run(&segment.items, sample)?;
            }
        }
        Ok(output.position())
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

/// Transcodes field by field. It takes the cursors by value and hands them back, so that they can
/// stay in registers while blocks run.
struct Fields<'a> {
    output: Output<'a>,
    framing: Framing,
    stamps: Stamps,
}

impl<'a> Fields<'a> {
    fn run<'b>(
        mut self,
        items: &[Item],
        mut sample: Sample<'b>,
    ) -> Result<(Sample<'b>, Output<'a>), Fault> {
        for item in items {
            self.framing
                .prefix(item.tag)
                .try_for_each(|byte| self.output.put(&[byte]))?;
            match item.array {
                None => self.elements(&mut sample, item.element, 1)?,
                Some(bound) => sample.sequence(item.element, bound, |sample, count| {
                    self.output.put_length(count)?;
                    self.elements(sample, item.element, count)?;
                    self.pad(
                        bound
                            .slack(count)?
                            .saturating_mul(item.element.padded_len()),
                    )
                })?,
            }
            if let Framing::DataValue(members) = self.framing {
                let trailer = self.output.reserve(members.trailer_len())?;
                trailer.fill(0);
                self.stamps.write(members, trailer);
            }
        }
        Ok((sample, self.output))
    }

    #[inline(always)]
    fn elements(
        &mut self,
        sample: &mut Sample<'_>,
        element: Element,
        count: usize,
    ) -> Result<(), Fault> {
        match element {
            Element::Primitive(primitive) => self.primitives(sample, primitive, count),
            Element::Guid => (0..count).try_for_each(|_| {
                GUID.into_iter()
                    .try_for_each(|(primitive, count)| self.primitives(sample, primitive, count))
            }),
            Element::String(bound) => {
                (0..count).try_for_each(|_| self.string(sample.string(bound)?, bound))
            }
            Element::Bytes(bound) => {
                (0..count).try_for_each(|_| self.string(sample.octets(bound)?, bound))
            }
        }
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

    #[inline]
    fn pad(&mut self, len: usize) -> Result<(), Fault> {
        self.output.zero(if matches!(self.framing, Framing::Raw) {
            len
        } else {
            0
        })
    }
}
