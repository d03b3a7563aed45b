//! From a serialized DDS sample to the fields of a DataSetMessage.

mod bound;
mod builtin;
mod field;
mod value;

use taktgate_uadp::{DataSet, DataSetFieldContentMask as Mask, DateTime, FieldEncoding, Quirks};
use taktgate_xtypes::{Encapsulation, Representation};

use crate::block::Block;
use crate::cursor::Output;
use crate::schema::{Element, Item};
use crate::status::{BAD, GOOD, severity};
use crate::to_dds::default_sample;
use crate::variant::{Framing, Members};
use crate::xcdr::Sample;
use crate::{Binding, CompileError, Encoded, Fault, Moved, derive_type};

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

/// Where the output of a block has its SourceTimestamps and its ServerTimestamps.
#[derive(Debug)]
struct Times([Box<[usize]>; 2]);

impl Times {
    /// For fields that end at these offsets.
    fn new(framing: Framing, ends: &[usize]) -> Self {
        let members = framing.members();
        let times = [
            (Members::SOURCE_TIME, members.source_time_offset()),
            (Members::SERVER_TIME, members.server_time_offset()),
        ];
        Self(times.map(|(member, offset)| {
            let ends = ends.iter().filter(|_| members.has(member));
            ends.map(|end| end - members.trailer_len() + offset)
                .collect()
        }))
    }

    #[inline(always)]
    fn write(&self, stamps: Stamps, output: &mut [u8]) -> Option<()> {
        for (offsets, time) in self.0.iter().zip([stamps.source, stamps.server]) {
            for &at in offsets {
                *output.get_mut(at..)?.first_chunk_mut()? = time.0.to_le_bytes();
            }
        }
        Some(())
    }
}

#[derive(Debug)]
struct Segment {
    items: Box<[Item]>,
    /// One for each encapsulation if the items are of fixed size; otherwise none.
    blocks: Box<[Block]>,
    times: Times,
}

impl Segment {
    fn new(items: &[Item], fixed: bool, framing: Framing, first: bool) -> Self {
        let ends = items.iter().filter(|_| fixed).scan(0, |end, item| {
            *end += max_field_len(item, framing)?;
            Some(*end)
        });
        let encapsulations = Encapsulation::ALL.into_iter().filter(|_| fixed);
        Self {
            items: items.into(),
            blocks: encapsulations
                .map(|encapsulation| Block::to_uadp(items, framing, encapsulation, first))
                .collect(),
            times: Times::new(framing, &ends.collect::<Vec<_>>()),
        }
    }

    #[inline(always)]
    fn run_block(&self, sample: &Sample<'_>, stamps: Stamps, output: &mut [u8]) -> Option<Moved> {
        let block = self.blocks.get(sample.encapsulation.index())?;
        let moved = block.run(sample.input.position(), sample.input.rest(), output)?;
        self.times.write(stamps, output).map(|()| moved)
    }
}

/// Turns samples of one type, in any encapsulation, into the body of a key frame.
#[derive(Debug)]
pub struct ToUadp {
    /// For a user's type. The segments then only write defaults.
    bound: Option<Box<bound::Program>>,
    segments: Box<[Segment]>,
    /// Absent from RawData.
    field_count: Option<[u8; 2]>,
    framing: Framing,
    has_status: bool,
    has_timestamp: bool,
    /// Whether the first segment is all that there is to read.
    is_one_segment: bool,
    needs_xcdr2: bool,
    default_sample: Box<[u8]>,
    max_len: Option<usize>,
    fixed_len: Option<usize>,
}

impl ToUadp {
    /// Compiles for the type that [`derive_type`] gives. Of the `members`, `status` and `timestamp`
    /// are read. RawData that would be padded to more than 16 MiB is refused.
    pub fn compile(
        dataset: &DataSet,
        members: &crate::Members,
        mask: Mask,
    ) -> Result<Self, CompileError> {
        let needs_xcdr2 = derive_type(dataset, members)?.needs_xcdr2();
        let items = Item::list(dataset, Quirks::empty())?;
        let framing = framing(mask);
        let raw = matches!(framing, Framing::Raw);
        if raw {
            check_padding(dataset, &items)?;
        }
        let (has_status, has_timestamp) = (members.status.is_some(), members.timestamp.is_some());
        let field_count = Item::field_count(&items).filter(|_| !raw);
        let marking = field::marking_len(framing) * usize::from(has_status);
        let max_len = items
            .iter()
            .try_fold(field_count.map_or(0, |count| count.len()), |len, item| {
                len.checked_add(max_field_len(item, framing)?.checked_add(marking)?)
            });
        let segments = Item::runs(&items)
            .enumerate()
            .map(|(index, (run, fixed))| Segment::new(run, fixed, framing, index == 0));
        let segments: Box<[_]> = segments.collect();
        let is_fixed = raw || (!has_status && items.iter().all(Item::has_one_size));
        Ok(Self {
            is_one_segment: segments.len() == 1 && !has_status && !has_timestamp,
            bound: None,
            segments,
            field_count,
            framing,
            has_status,
            has_timestamp,
            needs_xcdr2,
            default_sample: default_sample(&items).into(),
            max_len,
            fixed_len: max_len.filter(|_| is_fixed),
        })
    }

    /// Compiles for a user's type. The names of the `members` are paths in it. A field whose member
    /// is optional and absent is Bad.
    pub fn bind(
        dataset: &DataSet,
        (binding, members): (&Binding, &crate::Members),
        mask: Mask,
    ) -> Result<Self, CompileError> {
        let program = bound::Program::compile((dataset, members), binding, framing(mask))?;
        // Sizes are as with a status member, if anything can make a field Bad.
        let can_be_bad = members.status.is_some() || binding.has_optional();
        let like = crate::Members {
            status: can_be_bad.then(Default::default),
            ..Default::default()
        };
        let mut unkeyed = dataset.clone();
        unkeyed
            .fields
            .iter_mut()
            .for_each(|field| field.key = false);
        Ok(Self {
            bound: Some(program.into()),
            ..Self::compile(&unkeyed, &like, mask)?
        })
    }

    /// Writes the body of a DataSetMessage at the start of `out`. Nothing past it is touched,
    /// unless the sample is Bad.
    ///
    /// `payload` starts with its encapsulation header. Every field has the status that the status
    /// member gives, or Good. One that is not Good is sent even if the content mask does not ask
    /// for it. Every PicoSeconds is zero.
    #[inline]
    pub fn run(&self, payload: &[u8], stamps: Stamps, out: &mut [u8]) -> Result<Encoded, Fault> {
        if let Some(program) = &self.bound {
            return self.bound(program, payload, stamps, out);
        }
        let (sample, mut output) = (Sample::parse(payload)?, self.start(out)?);
        // For most cyclic data the first block is all there is.
        if self.is_one_segment
            && let Some(first) = self.segments.first()
            && let Some(moved) = first.run_block(&sample, stamps, output.rest())
        {
            return Ok(Encoded {
                len: output.position() + moved.written,
                status: GOOD,
                timestamp: None,
            });
        }
        let mut encoded = self.all(payload, stamps, output.rest())?;
        encoded.len += output.position();
        Ok(encoded)
    }

    /// Writes the FieldCount, if there is one.
    #[inline(always)]
    fn start<'a>(&self, out: &'a mut [u8]) -> Result<Output<'a>, Fault> {
        let mut output = Output::new(out);
        if let Some(count) = self.field_count {
            output.put(&count)?;
        }
        Ok(output)
    }

    #[inline(never)]
    fn bound(
        &self,
        program: &bound::Program,
        payload: &[u8],
        stamps: Stamps,
        out: &mut [u8],
    ) -> Result<Encoded, Fault> {
        let mut output = self.start(out)?;
        let mut encoded = program.run(payload, stamps, output.rest())?;
        encoded.len += output.position();
        Ok(encoded)
    }

    /// Writes the fields as Good. The status comes after them, and seldom says otherwise.
    fn all(&self, payload: &[u8], stamps: Stamps, out: &mut [u8]) -> Result<Encoded, Fault> {
        let (mut len, mut rest) = self.fields(payload, stamps, GOOD, out)?;
        let status = self
            .has_status
            .then(|| rest.number().map(u32::from_le_bytes));
        let status = status.transpose()?.unwrap_or(GOOD);
        let timestamp = self
            .has_timestamp
            .then(|| rest.number().map(i64::from_le_bytes));
        let timestamp = timestamp.transpose()?.map(DateTime);
        let raw = matches!(self.framing, Framing::Raw);
        if raw && severity(status) == BAD {
            (len, _) = self.fields(&self.default_sample, stamps, GOOD, out)?;
        } else if !raw && status != GOOD {
            (len, _) = self.fields(payload, stamps, status, out)?;
        }
        let in_header = raw || self.segments.is_empty();
        Ok(Encoded {
            len,
            status: if in_header { severity(status) } else { GOOD },
            timestamp,
        })
    }

    /// Returns the length of the fields, and what follows them in the sample.
    fn fields<'a>(
        &self,
        payload: &'a [u8],
        stamps: Stamps,
        status: u32,
        out: &mut [u8],
    ) -> Result<(usize, Sample<'a>), Fault> {
        let mut sample = Sample::parse(payload)?;
        if self.needs_xcdr2 && sample.encapsulation.representation == Representation::Xcdr1 {
            return Err(Fault::TypeMismatch);
        }
        let mut fields = Fields {
            output: Output::new(out),
            framing: self.framing,
            stamps,
        };
        for segment in &self.segments {
            if status != GOOD {
                for item in &segment.items {
                    fields.marked_field(item, status, |it, carrier| {
                        it.value(&mut sample, item, carrier)
                    })?;
                }
            } else if let Some(moved) = segment.run_block(&sample, stamps, fields.output.rest()) {
                sample.input.skip(moved.read)?;
                fields.output.reserve(moved.written)?;
            } else {
                for item in &segment.items {
                    fields.field(&mut sample, item)?;
                }
            }
        }
        Ok((fields.output.position(), sample))
    }

    /// The length of the longest body, if every field has a greatest size.
    #[inline]
    pub fn max_len(&self) -> Option<usize> {
        self.max_len
    }

    /// The length of every body, if all have the same.
    #[inline]
    pub fn fixed_len(&self) -> Option<usize> {
        self.fixed_len
    }

    /// The body of the default sample: numbers are zero, strings and arrays are empty,
    /// enumerations have their first value, and time stamps are null.
    pub fn default_body(&self) -> Vec<u8> {
        Output::collect(|output| {
            output.put(self.field_count.as_ref().map_or(&[], |count| count))?;
            let (len, _) =
                self.fields(&self.default_sample, Stamps::default(), GOOD, output.rest())?;
            output.reserve(len).map(drop)
        })
    }

    /// The body of a message marked invalid: the default body, in which each DataValue that has a
    /// status says Bad. Some subscribers read nothing else.
    pub fn invalid_body(&self) -> Vec<u8> {
        Output::collect(|output| {
            output.put(self.field_count.as_ref().map_or(&[], |count| count))?;
            let mut sample = Sample::parse(&self.default_sample)?;
            let mut fields = Fields {
                output: Output::new(output.rest()),
                framing: self.framing,
                stamps: Stamps::default(),
            };
            for item in self.segments.iter().flat_map(|segment| &segment.items) {
                fields.whole_field(item, BAD, |it, carrier| {
                    it.value(&mut sample, item, carrier)
                })?;
            }
            let len = fields.output.position();
            output.reserve(len).map(drop)
        })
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

/// The greatest length of a Good field.
fn max_field_len(item: &Item, framing: Framing) -> Option<usize> {
    let value = match framing {
        Framing::Raw => item.max_len?,
        _ => item.max_wrapped_len(0).filter(|&len| len < usize::MAX)?,
    };
    value.checked_add(framing.prefix(0).len() + framing.members().trailer_len())
}

fn check_padding(dataset: &DataSet, items: &[Item]) -> Result<(), CompileError> {
    let mut total = 0_usize;
    for (field, item) in dataset.fields.iter().zip(items) {
        total = total.saturating_add(padded_len(item));
        if total > MAX_PADDED_LEN {
            return Err(CompileError::TooLarge {
                field: field.name.clone(),
                limit: MAX_PADDED_LEN,
            });
        }
    }
    Ok(())
}

/// What RawData may pad a value to. Where it has no greatest size, one element is counted.
fn padded_len(item: &Item) -> usize {
    item.max_len.unwrap_or_else(|| {
        let element = match &item.element {
            Element::String(bound) | Element::Bytes(bound) => bound.padded_len(),
            Element::Structure(structure) => {
                let items = structure.items.iter();
                items.map(padded_len).fold(0, usize::saturating_add)
            }
            _ => 0,
        };
        element.saturating_add(item.array_padding(0))
    })
}

/// Transcodes field by field.
struct Fields<'a> {
    output: Output<'a>,
    framing: Framing,
    stamps: Stamps,
}
