//! One field of a DataSetMessage, apart from its encoding (Part 14, Table 34).

use taktgate_uadp::plain::MAX_DEPTH;
use taktgate_uadp::{BuiltinType, FieldEncoding, Quirks};

use crate::Fault;
use crate::binary::Reader;
use crate::cursor::Output;
use crate::schema::Item;
use crate::status::{self, BAD, GOOD, UNCERTAIN};
use crate::variant::{DATA_VALUE, Members, NULL, STATUS_CODE};

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Time {
    pub(super) ticks: Option<[u8; 8]>,
    pub(super) picoseconds: Option<[u8; 2]>,
}

/// What a DataValue has after its value.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Trailer {
    pub(super) status: Option<u32>,
    pub(super) source: Time,
    pub(super) server: Time,
}

impl Trailer {
    pub(super) fn read(reader: &mut Reader<'_>, members: Members) -> Result<Self, Fault> {
        fn member<const N: usize>(
            reader: &mut Reader<'_>,
            present: bool,
        ) -> Result<Option<[u8; N]>, Fault> {
            present.then(|| reader.input.array()).transpose()
        }
        let has_server = members.has(Members::SERVER_TIME);
        let is_early = reader.quirks.contains(Quirks::DATA_VALUE_ORDER);
        let status = member(reader, members.has(Members::STATUS))?.map(u32::from_le_bytes);
        let ticks = member(reader, members.has(Members::SOURCE_TIME))?;
        let early = member(reader, has_server && is_early)?;
        let picoseconds = member(reader, members.has(Members::SOURCE_PICOSECONDS))?;
        Ok(Self {
            status,
            source: Time { ticks, picoseconds },
            server: Time {
                ticks: early.or(member(reader, has_server && !is_early)?),
                picoseconds: member(reader, members.has(Members::SERVER_PICOSECONDS))?,
            },
        })
    }

    /// The encoding mask of a DataValue that ends with this.
    pub(super) fn mask(&self, has_value: bool) -> u8 {
        let bit = |present: bool, member: u8| u8::from(present) * member;
        bit(has_value, Members::VALUE)
            | bit(self.status.is_some(), Members::STATUS)
            | bit(self.source.ticks.is_some(), Members::SOURCE_TIME)
            | bit(
                self.source.picoseconds.is_some(),
                Members::SOURCE_PICOSECONDS,
            )
            | bit(self.server.ticks.is_some(), Members::SERVER_TIME)
            | bit(
                self.server.picoseconds.is_some(),
                Members::SERVER_PICOSECONDS,
            )
    }

    pub(super) fn write(&self, output: &mut Output<'_>) -> Result<(), Fault> {
        fn member<const N: usize>(
            output: &mut Output<'_>,
            bytes: Option<[u8; N]>,
        ) -> Result<(), Fault> {
            bytes.map_or(Ok(()), |bytes| output.put(&bytes))
        }
        member(output, self.status.map(u32::to_le_bytes))?;
        member(output, self.source.ticks)?;
        member(output, self.source.picoseconds)?;
        member(output, self.server.ticks)?;
        member(output, self.server.picoseconds)
    }
}

#[derive(Debug, Default)]
pub(super) struct Field<'a> {
    /// At the bare value in RawData, and otherwise at its Variant. `None` if it is Null or Bad.
    pub(super) value: Option<Reader<'a>>,
    pub(super) trailer: Trailer,
}

impl<'a> Field<'a> {
    #[inline]
    pub(super) fn read(reader: &mut Reader<'a>, item: &Item) -> Result<Self, Fault> {
        if reader.is_raw() {
            let is_null = item.is(BuiltinType::Variant) && reader.input.rest().starts_with(&[NULL]);
            let value = (!is_null).then(|| reader.clone());
            return reader.skip_field(item).map(|_| Self {
                value,
                ..Self::default()
            });
        }
        if reader.encoding == FieldEncoding::DataValue {
            return Self::data_value(reader);
        }
        match *reader.input.rest() {
            [DATA_VALUE, ..] if !item.is(BuiltinType::DataValue) => {
                reader.input.skip(1)?;
                Self::data_value(reader)
            }
            [STATUS_CODE, a, b, c, d, ..] if stands_in(item, u32::from_le_bytes([a, b, c, d])) => {
                let status = reader.skip_typed_field()?;
                Ok(Self::default().within(status))
            }
            _ => Ok(Self {
                value: variant(reader)?,
                ..Self::default()
            }),
        }
    }

    fn data_value(reader: &mut Reader<'a>) -> Result<Self, Fault> {
        let members = Members::read(&mut reader.input)?;
        let value = if members.has(Members::VALUE) {
            variant(reader)?
        } else {
            None
        };
        let trailer = Trailer::read(reader, members)?;
        Ok(Self { value, trailer }.within(GOOD))
    }

    /// The field as it counts in a message with this status.
    #[inline]
    pub(super) fn within(mut self, status: u32) -> Self {
        if status::severity(status) > self.severity() {
            self.trailer.status = Some(status);
        }
        if self.severity() == BAD {
            self.value = None;
        }
        self
    }

    #[inline]
    pub(super) fn status(&self) -> u32 {
        self.trailer.status.unwrap_or(GOOD)
    }

    #[inline]
    pub(super) fn severity(&self) -> u32 {
        status::severity(self.status())
    }
}

/// Whether a StatusCode in a Variant is the status of the field, and not its value.
fn stands_in(item: &Item, status: u32) -> bool {
    match status::severity(status) {
        _ if item.is(BuiltinType::StatusCode) => false,
        GOOD => false,
        UNCERTAIN => !item.is(BuiltinType::Variant),
        _ => true,
    }
}

/// Skips a Variant, and returns a reader that is at it unless it is Null.
#[inline]
fn variant<'a>(reader: &mut Reader<'a>) -> Result<Option<Reader<'a>>, Fault> {
    let start = reader.clone();
    let tag = reader.input.u8()?;
    reader.skip_variant(tag, MAX_DEPTH)?;
    Ok((tag != NULL).then_some(start))
}
