//! What surrounds a value in a Variant or a DataValue (Part 6, 5.2.2.16 and 5.2.2.17).

use taktgate_uadp::{BuiltinType, FieldEncoding};

use crate::Fault;
use crate::cursor::Input;

// The encoding mask of a Variant.
pub(crate) const NULL: u8 = 0;
pub(crate) const STATUS_CODE: u8 = BuiltinType::StatusCode.id();
pub(crate) const DATA_VALUE: u8 = BuiltinType::DataValue.id();
pub(crate) const DIMENSIONS: u8 = 0x40;
pub(crate) const ARRAY: u8 = 0x80;

/// The severity bits in the last byte of a StatusCode.
pub(crate) const SEVERITY: u8 = 0xc0;

/// A decoder takes any greater PicoSeconds as this.
pub(crate) const MAX_PICOSECONDS: u16 = 9_999;

/// The encoding mask of a DataValue.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Members(pub(crate) u8);

impl Members {
    pub(crate) const VALUE: u8 = 0x01;
    pub(crate) const STATUS: u8 = 0x02;
    pub(crate) const SOURCE_TIME: u8 = 0x04;
    pub(crate) const SERVER_TIME: u8 = 0x08;
    pub(crate) const SOURCE_PICOSECONDS: u8 = 0x10;
    pub(crate) const SERVER_PICOSECONDS: u8 = 0x20;
    const RESERVED: u8 = 0xc0;
    pub(crate) const ALL: Self = Self(!Self::RESERVED);

    #[inline]
    pub(crate) fn read(input: &mut Input<'_>) -> Result<Self, Fault> {
        let members = Self(input.u8()?);
        if members.has(Self::RESERVED) {
            Err(Fault::Malformed)
        } else {
            Ok(members)
        }
    }

    #[inline]
    pub(crate) fn has(self, member: u8) -> bool {
        self.0 & member != 0
    }

    /// The StatusCode in what follows the value; Good if there is none.
    #[inline(always)]
    pub(crate) fn status(self, trailer: &[u8]) -> u32 {
        match trailer.first_chunk() {
            Some(status) if self.has(Self::STATUS) => u32::from_le_bytes(*status),
            _ => 0,
        }
    }

    /// Where the SourceTimestamp belongs, counted from the end of the value.
    #[inline]
    pub(crate) fn source_time_offset(self) -> usize {
        self.len_of(Self::STATUS, 4)
    }

    /// Where the ServerTimestamp belongs, counted from the end of the value.
    #[inline]
    pub(crate) fn server_time_offset(self) -> usize {
        self.source_time_offset()
            + self.len_of(Self::SOURCE_TIME, 8)
            + self.len_of(Self::SOURCE_PICOSECONDS, 2)
    }

    /// The length of all that follows the value.
    #[inline]
    pub(crate) fn trailer_len(self) -> usize {
        self.server_time_offset()
            + self.len_of(Self::SERVER_TIME, 8)
            + self.len_of(Self::SERVER_PICOSECONDS, 2)
    }

    #[inline]
    fn len_of(self, member: u8, len: usize) -> usize {
        if self.has(member) { len } else { 0 }
    }
}

/// What surrounds each value of a DataSetMessage when all is well.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Framing {
    Raw,
    Variant,
    DataValue(Members),
}

impl Framing {
    pub(crate) fn encoding(self) -> FieldEncoding {
        match self {
            Self::Raw => FieldEncoding::RawData,
            Self::Variant => FieldEncoding::Variant,
            Self::DataValue(_) => FieldEncoding::DataValue,
        }
    }

    /// The bytes before a value whose Variant has this `tag`.
    #[inline]
    pub(crate) fn prefix(self, tag: u8) -> impl ExactSizeIterator<Item = u8> {
        let (bytes, len) = match self {
            Self::Raw => ([0, 0], 0),
            Self::Variant => ([tag, 0], 1),
            Self::DataValue(members) => ([members.0, tag], 2),
        };
        bytes.into_iter().take(len)
    }

    /// What follows each value: nothing, outside a DataValue.
    #[inline]
    pub(crate) fn members(self) -> Members {
        match self {
            Self::DataValue(members) => members,
            Self::Raw | Self::Variant => Members(0),
        }
    }
}
