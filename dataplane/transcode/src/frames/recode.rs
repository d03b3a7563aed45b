//! From one field encoding to another, with the status where Table 34 of Part 14 puts it.

use taktgate_uadp::{BuiltinType, DataSetFieldContentMask as Mask, DateTime, FieldEncoding};

use super::field::{Field, Time, Trailer};
use super::value::{self, Items};
use super::{Frames, default};
use crate::binary::Reader;
use crate::cursor::Output;
use crate::schema::Item;
use crate::status::{self, BAD, GOOD, UNCERTAIN};
use crate::variant::{DATA_VALUE, NULL, STATUS_CODE};
use crate::{Fault, Stamps};

const UNCERTAIN_SUB_NORMAL: u32 = 0x4095_0000;

/// What [`Frames::recode`] did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Recoded {
    /// The length of the body that was read; zero if its header is Bad and it cannot be read.
    pub read: usize,
    /// The length of the body that was written.
    pub written: usize,
    /// The status for the new DataSetMessage header. If that has no room for one that is not Good,
    /// the message must not be sent as valid.
    pub status: u32,
}

impl Frames {
    /// Writes the body of a key frame or event anew, as `to` asks.
    ///
    /// A field is as bad as the worse of its own status and `header_status`, and a Bad one has no
    /// value. Its status is written even into a DataValue whose mask does not ask for it, unless it
    /// is Good. It keeps its time stamps, and has `stamps` for those that it lacks. RawData can say
    /// Null only for a Variant, so any other Null field counts as Bad there. Under a Bad header the
    /// fields are not read.
    pub fn recode(
        &self,
        from: FieldEncoding,
        body: &[u8],
        header_status: u32,
        to: Mask,
        stamps: Stamps,
        out: &mut [u8],
    ) -> Result<Recoded, Fault> {
        let encoding = to.encoding();
        let mut output = Output::new(out);
        if let Some(count) = Item::field_count(&self.conforming)
            && encoding != FieldEncoding::RawData
        {
            output.put(&count)?;
        }
        let is_fatal = status::severity(header_status) == BAD;
        let mut reader = (!is_fatal).then(|| self.reader(from, body)).transpose()?;
        let mut untold = Untold::default();
        for items in self.items() {
            let field = reader
                .as_mut()
                .map(|reader| Field::read(reader, items.from));
            let field = field.transpose()?.unwrap_or_default().within(header_status);
            untold.add(match encoding {
                FieldEncoding::RawData => raw(field, items, &mut output)?,
                FieldEncoding::Variant => variant(field, items, &mut output)?,
                FieldEncoding::DataValue => {
                    let trailer = trailer(&field, to, stamps);
                    data_value(Field { trailer, ..field }, items, &mut output)?
                }
            });
        }
        Ok(Recoded {
            read: match reader {
                Some(reader) => reader.input.position(),
                None => self.layout.body_len(from, body).unwrap_or(0),
            },
            written: output.position(),
            status: untold.header_status(header_status, self.conforming.len()),
        })
    }

    /// Writes the promoted fields of a key frame's or event's body as Variants, and returns their
    /// length: the PromotedFields of a NetworkMessage, without the Size.
    pub fn promote(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        out: &mut [u8],
    ) -> Result<usize, Fault> {
        let mut reader = self.reader(encoding, body)?;
        let mut output = Output::new(out);
        for (items, &promoted) in self.items().zip(&self.promoted) {
            let field = Field::read(&mut reader, items.from)?;
            if promoted {
                variant(field, items, &mut output)?;
            }
        }
        Ok(output.position())
    }

    fn reader<'a>(&self, encoding: FieldEncoding, body: &'a [u8]) -> Result<Reader<'a>, Fault> {
        let mut reader = Reader::new(body, encoding, self.layout.quirks);
        reader.input = self.open(encoding, body)?;
        Ok(reader)
    }

    fn items(&self) -> impl Iterator<Item = Items<'_>> {
        Items::zip(&self.layout.items, &self.conforming)
    }
}

/// Counts the fields whose encoding could not say that they are not Good.
#[derive(Default)]
struct Untold {
    uncertain: usize,
    bad: usize,
}

impl Untold {
    #[inline]
    fn add(&mut self, severity: u32) {
        self.uncertain += usize::from(severity == UNCERTAIN);
        self.bad += usize::from(severity == BAD);
    }

    fn header_status(&self, before: u32, fields: usize) -> u32 {
        match (status::severity(before), self.bad, self.uncertain) {
            (BAD, ..) => before,
            (_, 1.., _) if self.bad == fields => BAD,
            (_, 1.., _) => UNCERTAIN_SUB_NORMAL,
            (GOOD, 0, 1..) => UNCERTAIN,
            // Each field says it now.
            (UNCERTAIN, 0, 0) if fields != 0 => GOOD,
            _ => before,
        }
    }
}

// Each of the three writers returns the severity that it has left for the header to tell.

fn raw(field: Field<'_>, items: Items<'_>, output: &mut Output<'_>) -> Result<u32, Fault> {
    let severity = field.severity();
    match field.value {
        Some(reader) => value::to_raw(reader, items, output).map(|()| severity),
        None if items.to.is(BuiltinType::Variant) => output.put(&[NULL]).map(|()| severity),
        None => default::write(items.to, output).map(|()| BAD),
    }
}

fn variant(field: Field<'_>, items: Items<'_>, output: &mut Output<'_>) -> Result<u32, Fault> {
    let severity = field.severity();
    // A stand-in of the field's own type would be taken for its value.
    let stand_in = match severity {
        BAD if !items.to.is(BuiltinType::StatusCode) => Some(STATUS_CODE),
        GOOD => None,
        _ => Some(DATA_VALUE).filter(|_| !items.to.is(BuiltinType::DataValue)),
    };
    let Some(tag) = stand_in else {
        match field.value {
            Some(reader) => value::to_variant(reader, items, output)?,
            None => output.put(&[NULL])?,
        }
        return Ok(severity);
    };
    output.put(&[tag])?;
    let trailer = Trailer {
        status: field.trailer.status,
        ..Trailer::default()
    };
    match tag {
        STATUS_CODE => trailer.write(output).map(|()| GOOD),
        _ => data_value(Field { trailer, ..field }, items, output),
    }
}

fn data_value(field: Field<'_>, items: Items<'_>, output: &mut Output<'_>) -> Result<u32, Fault> {
    output.put(&[field.trailer.mask(field.value.is_some())])?;
    if let Some(reader) = field.value {
        value::to_variant(reader, items, output)?;
    }
    field.trailer.write(output).map(|()| GOOD)
}

/// What follows the value of `field` under `mask`.
fn trailer(field: &Field<'_>, mask: Mask, stamps: Stamps) -> Trailer {
    let time = |own: Time, stamp: DateTime, ticks, fine| Time {
        ticks: (mask.contains(ticks)).then(|| own.ticks.unwrap_or(stamp.0.to_le_bytes())),
        picoseconds: (mask.contains(ticks | fine))
            .then(|| own.ticks.and(own.picoseconds).unwrap_or_default()),
    };
    let has_status = mask.contains(Mask::STATUS_CODE) || field.severity() != GOOD;
    Trailer {
        status: has_status.then(|| field.status()),
        source: time(
            field.trailer.source,
            stamps.source,
            Mask::SOURCE_TIMESTAMP,
            Mask::SOURCE_PICO_SECONDS,
        ),
        server: time(
            field.trailer.server,
            stamps.server,
            Mask::SERVER_TIMESTAMP,
            Mask::SERVER_PICO_SECONDS,
        ),
    }
}
