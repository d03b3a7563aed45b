//! From the fields of a DataSetMessage to a serialized DDS sample.

use taktgate_uadp::{DataSet, FieldEncoding};
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation};

use crate::block::Block;
use crate::cursor::{Input, Output, require_text};
use crate::item::{Bound, Element, Item, Primitive};
use crate::measure::measure;
use crate::variant::{DATA_VALUE, DIMENSIONS, Framing, Members, NULL, STATUS_CODE, require_good};
use crate::xcdr::is_delimited;
use crate::{CompileError, Fault, derive_type};

/// The members that a DataValue may have in any mix, and still be served by a block.
const USUAL_MEMBERS: u8 = Members::STATUS | Members::SOURCE_TIME | Members::SERVER_TIME;

/// The bytes that a run of [`ToDds`] took and gave.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
        .map(|usual| Framing::DataValue(Members(Members::VALUE | usual)));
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

/// Turns key frames of one dataset, in any field encoding, into little-endian samples.
#[derive(Debug)]
pub struct ToDds {
    segments: Box<[Segment]>,
    field_count: Option<[u8; 2]>,
    representation: Representation,
    min_len: usize,
    max_len: Option<usize>,
    raw_len: Option<usize>,
}

impl ToDds {
    /// Compiles for the type that [`derive_type`] gives `dataset`.
    pub fn compile(
        dataset: &DataSet,
        representation: Representation,
    ) -> Result<Self, CompileError> {
        let (items, field_count) = Item::list(dataset)?;
        let ty = derive_type(dataset)?;
        let segments = Item::runs(&items)
            .enumerate()
            .map(|(index, (run, fixed))| Segment {
                items: run.into(),
                blocks: framings()
                    .filter(|_| fixed)
                    .map(|framing| Block::to_dds(run, framing, representation, index == 0))
                    .collect(),
            });
        Ok(Self {
            segments: segments.collect(),
            field_count,
            representation,
            min_len: ty.min_payload_len(representation).unwrap_or(usize::MAX),
            max_len: ty.max_payload_len(representation),
            raw_len: Item::total_max_len(&items),
        })
    }

    /// Writes the whole serialized payload at the start of `out`: encapsulation header, body, and
    /// zeros up to a multiple of four. Nothing past it is touched.
    ///
    /// `body` starts after the DataSetMessage header and may run on past the message.
    /// A null string or array becomes an empty one.
    #[inline]
    pub fn run(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let (header, out) = out.split_first_chunk_mut().ok_or(Fault::NoRoom)?;
        let mut input = Input::new(body);
        if let Some(count) = self.field_count
            && encoding != FieldEncoding::RawData
            && input.array()? != count
        {
            return Err(Fault::TypeMismatch);
        }
        // The first block needs no cursors, and for most cyclic data it is all there is.
        let first = self
            .segments
            .first()
            .and_then(|segment| segment.run_block(encoding, 0, input.rest(), out));
        let Moved { read, written } = match (first, &*self.segments) {
            (Some(moved), [_]) => moved,
            (Some(moved), [_, rest @ ..]) => {
                self.resume(rest, moved, encoding, input.rest(), out)?
            }
            (_, all) => self.resume(
                all,
                Moved {
                    read: 0,
                    written: 0,
                },
                encoding,
                input.rest(),
                out,
            )?,
        };
        *header = Encapsulation::new(self.representation, ByteOrder::Little).header(written);
        let mut output = Output::new(out);
        output.reserve(written)?;
        output.align(4)?;
        Ok(Moved {
            read: input.position() + read,
            written: Encapsulation::LEN + output.position(),
        })
    }

    /// Runs `segments` on from what is `done`, and returns the total.
    fn resume(
        &self,
        segments: &[Segment],
        done: Moved,
        encoding: FieldEncoding,
        body: &[u8],
        out: &mut [u8],
    ) -> Result<Moved, Fault> {
        let mut fields = Fields {
            input: Input::new(body),
            output: Output::new(out),
            encoding,
            representation: self.representation,
        };
        fields.advance(done)?;
        for segment in segments {
            let Fields { input, output, .. } = &mut fields;
            match segment.run_block(encoding, output.position(), input.rest(), output.rest()) {
                Some(moved) => fields.advance(moved)?,
                None => {
                    for item in &segment.items {
                        fields.field(item)?;
                    }
                }
            }
        }
        Ok(Moved {
            read: fields.input.position(),
            written: fields.output.position(),
        })
    }

    /// The length of the fields at the start of `body`, whatever their status.
    ///
    /// Variants and DataValues say what they hold, so they are measured even where their number
    /// or types are not the dataset's, as long as the types are ones that this crate handles.
    pub fn measure(&self, encoding: FieldEncoding, body: &[u8]) -> Result<usize, Fault> {
        if self.field_count.is_none() {
            return Ok(0);
        }
        measure(
            self.segments.iter().flat_map(|segment| &segment.items),
            encoding,
            body,
        )
    }

    /// The length of the shortest payload.
    #[inline]
    pub fn min_len(&self) -> usize {
        self.min_len
    }

    /// The length of the longest payload, if every string and array has a bound.
    #[inline]
    pub fn max_len(&self) -> Option<usize> {
        self.max_len
    }

    /// The length of every RawData body, if every string and array has a bound.
    #[inline]
    pub fn raw_len(&self) -> Option<usize> {
        self.raw_len
    }
}

/// Transcodes field by field.
struct Fields<'a, 'b> {
    input: Input<'a>,
    output: Output<'b>,
    encoding: FieldEncoding,
    representation: Representation,
}

impl Fields<'_, '_> {
    #[inline(always)]
    fn advance(&mut self, moved: Moved) -> Result<(), Fault> {
        self.input.skip(moved.read)?;
        self.output.reserve(moved.written).map(drop)
    }

    #[inline(always)]
    fn field(&mut self, item: &Item) -> Result<(), Fault> {
        let (members, has_dimensions) = match self.encoding {
            FieldEncoding::RawData => (Members(0), false),
            _ => self.prefix(item)?,
        };
        let count = self.value(item)?;
        if has_dimensions {
            self.one_dimension(count)?;
        }
        if members.0 & !Members::VALUE == 0 {
            return Ok(());
        }
        match self.input.take(members.trailer_len())?.first_chunk() {
            Some(status) if members.has(Members::STATUS) => require_good(*status),
            _ => Ok(()),
        }
    }

    /// Reads up to the value. Returns the members of the DataValue around it, if there is one,
    /// and whether ArrayDimensions follow it.
    ///
    /// Table 34 lets a StatusCode or a DataValue stand in for the value of a Variant.
    #[inline(always)]
    fn prefix(&mut self, item: &Item) -> Result<(Members, bool), Fault> {
        let mut tag = match self.encoding {
            FieldEncoding::DataValue => DATA_VALUE,
            _ => self.input.u8()?,
        };
        let mut members = Members(0);
        if tag == DATA_VALUE {
            members = Members::read(&mut self.input)?;
            tag = if members.has(Members::VALUE) {
                self.input.u8()?
            } else {
                NULL
            };
        }
        match tag {
            _ if tag == item.tag => Ok((members, false)),
            _ if tag == item.tag | DIMENSIONS && item.array.is_some() => Ok((members, true)),
            NULL => Err(Fault::BadStatus),
            STATUS_CODE => require_good(self.input.array()?).and(Err(Fault::TypeMismatch)),
            _ => Err(Fault::TypeMismatch),
        }
    }

    /// Reads ArrayDimensions that must say no more than the array's length did.
    #[inline(always)]
    fn one_dimension(&mut self, count: usize) -> Result<(), Fault> {
        match self.input.ua_length()? {
            0 => Ok(()),
            1 if usize::try_from(i32::from_le_bytes(self.input.array()?)) == Ok(count) => Ok(()),
            1 => Err(Fault::Malformed),
            _ => Err(Fault::TypeMismatch),
        }
    }

    /// Moves a bare value and returns its number of elements.
    #[inline(always)]
    fn value(&mut self, item: &Item) -> Result<usize, Fault> {
        let Some(bound) = item.array else {
            return self.elements(item.element, 1).map(|()| 1);
        };
        let count = self.input.ua_length()?;
        let missing = bound.slack(count)?;
        let delimited = is_delimited(item.element, self.representation);
        self.output.align(4)?;
        if delimited {
            self.output.put_length(0)?;
        }
        let start = self.output.position();
        self.output.put_length(count)?;
        self.elements(item.element, count)?;
        if delimited {
            let size = self.output.position() - start;
            Output::new(&mut self.output.written()[start - 4..]).put_length(size)?;
        }
        self.skip_padding(missing.saturating_mul(item.element.padded_len()))?;
        Ok(count)
    }

    #[inline(always)]
    fn elements(&mut self, element: Element, count: usize) -> Result<(), Fault> {
        match element {
            _ if count == 0 => Ok(()),
            Element::Primitive(primitive) => self.primitives(primitive, count),
            // In little-endian order a Guid is the same on both sides, with no gap in or after it.
            Element::Guid => self.primitives(Primitive::Number(4), count.saturating_mul(4)),
            Element::String(bound) | Element::Bytes(bound) => {
                for _ in 0..count {
                    self.string(bound, matches!(element, Element::String(_)))?;
                }
                Ok(())
            }
        }
    }

    #[inline(always)]
    fn primitives(&mut self, primitive: Primitive, count: usize) -> Result<(), Fault> {
        let bytes = self.input.take(count.saturating_mul(primitive.size()))?;
        self.output
            .align(self.representation.alignment(primitive.size()))?;
        self.output.put_primitives(primitive, bytes, false)
    }

    #[inline(always)]
    fn string(&mut self, bound: Bound, is_text: bool) -> Result<(), Fault> {
        let len = self.input.ua_length()?;
        let slack = bound.slack(len)?;
        let bytes = self.input.take(len)?;
        self.skip_padding(slack)?;
        self.output.align(4)?;
        self.output.put_length(len + usize::from(is_text))?;
        self.output.put(bytes)?;
        if is_text {
            require_text(bytes)?;
            self.output.put(&[0])?;
        }
        Ok(())
    }

    #[inline(always)]
    fn skip_padding(&mut self, len: usize) -> Result<(), Fault> {
        self.input.skip(if self.encoding == FieldEncoding::RawData {
            len
        } else {
            0
        })
    }
}

#[cfg(test)]
mod tests {
    use taktgate_uadp::{BuiltinType, DataSetFieldContentMask, Field};

    use super::*;
    use crate::ToUadp;

    /// Going field by field gives the same bytes, so no other test would miss a block.
    #[test]
    fn the_usual_shapes_are_served_by_their_blocks() {
        let types = [BuiltinType::Boolean, BuiltinType::Guid, BuiltinType::Double];
        let fields = types.map(|ty| Field::scalar(ty.name(), ty)).into();
        let dataset = DataSet {
            fields,
            ..DataSet::default()
        };
        let program = ToDds::compile(&dataset, Representation::Xcdr1).unwrap();
        let no_picoseconds = (0..8).map(DataSetFieldContentMask::from_bits_retain);
        for mask in no_picoseconds.chain([DataSetFieldContentMask::RAW_DATA]) {
            let body = ToUadp::compile(&dataset, mask).unwrap().default_body();
            let run = &body[if mask.encoding() == FieldEncoding::RawData {
                0
            } else {
                2
            }..];
            let served = program.segments[0].run_block(mask.encoding(), 0, run, &mut [0; 32]);
            assert_eq!(
                served,
                Some(Moved {
                    read: run.len(),
                    written: 32
                }),
                "{mask:?}"
            );
        }
    }
}
