//! The header of a DataSetMessage (Part 14, Table 161).

use serde::{Deserialize, Serialize};

use crate::cursor::{Reader, Writer, flag, len_of};
use crate::{DateTime, Error, ErrorKind};

// DataSetFlags1.
const VALID: u8 = 1 << 0;
const FIELD_ENCODING: u8 = 0x06;
const SEQUENCE_NUMBER: u8 = 1 << 3;
const STATUS: u8 = 1 << 4;
const MAJOR_VERSION: u8 = 1 << 5;
const MINOR_VERSION: u8 = 1 << 6;
const FLAGS_2: u8 = 1 << 7;

// DataSetFlags2.
const MESSAGE_TYPE: u8 = 0x0f;
const ACTION_REQUEST: u8 = 5;
const ACTION_RESPONSE: u8 = 6;
const TIMESTAMP: u8 = 1 << 4;
const PICOSECONDS: u8 = 1 << 5;
const RESERVED_2: u8 = 0xc0;

/// How the fields of a DataSetMessage are encoded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FieldEncoding {
    /// Each value with its type.
    #[default]
    Variant = 0,
    /// Bare values, padded to their greatest size.
    RawData = 1,
    /// Each value with its type, and perhaps its status and time stamps.
    DataValue = 2,
}

/// The type of a DataSetMessage.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum MessageKind {
    /// All fields; or none, as a heartbeat.
    #[default]
    KeyFrame = 0,
    /// The fields that changed.
    DeltaFrame = 1,
    /// The fields of one event.
    Event = 2,
    /// No fields. Its sequence number is that of the next message.
    KeepAlive = 3,
}

/// What precedes the fields of a DataSetMessage. `None` is absent on the wire.
///
/// The default is an invalid key frame with no optional part.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct DataSetHeader {
    /// If false, nothing else in the message may be acted on.
    pub valid: bool,
    /// How the fields are encoded.
    pub encoding: FieldEncoding,
    /// Which fields follow.
    pub kind: MessageKind,
    /// Counts the messages of the DataSetWriter.
    pub sequence_number: Option<u16>,
    /// When the message was made.
    pub timestamp: Option<DateTime>,
    /// Units of 10 ps to add to `timestamp`. Not written without it.
    pub picoseconds: Option<u16>,
    /// The high half of the overall StatusCode.
    pub status: Option<u16>,
    /// ConfigurationVersion.MajorVersion.
    pub major_version: Option<u32>,
    /// ConfigurationVersion.MinorVersion.
    pub minor_version: Option<u32>,
}

impl DataSetHeader {
    /// Reads the header at the start of `bytes`, and returns it with its length.
    ///
    /// The rest of a message marked invalid may be anything. Where it is no header, the result
    /// is the default with a length of one.
    // Always inlined, so that a caller pays only for the header fields that it uses.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<(Self, usize), Error> {
        let mut reader = Reader::new(bytes);
        let flags1 = reader.u8()?;
        match Self::read(&mut reader, flags1, kind_of) {
            Ok(header) => Ok((header, reader.offset())),
            Err(_) if flags1 & VALID == 0 => Ok((Self::default(), 1)),
            Err(error) => Err(error),
        }
    }

    /// As [`parse`](Self::parse), for an Action `request` or response.
    pub(crate) fn parse_action(bytes: &[u8], request: bool) -> Result<(Self, usize), Error> {
        let mut reader = Reader::new(bytes);
        let flags1 = reader.u8()?;
        let header = Self::read(&mut reader, flags1, |number| {
            let fits = number == action_type(request);
            (fits.then(MessageKind::default)).ok_or(ErrorKind::Payload.at(1))
        })?;
        match header.encoding {
            FieldEncoding::DataValue => Err(ErrorKind::FieldEncoding.at(0)),
            _ => Ok((header, reader.offset())),
        }
    }

    #[inline(always)]
    fn read(
        reader: &mut Reader<'_>,
        flags1: u8,
        kind_of: impl FnOnce(u8) -> Result<MessageKind, Error>,
    ) -> Result<Self, Error> {
        let encoding = match (flags1 & FIELD_ENCODING) >> 1 {
            0 => FieldEncoding::Variant,
            1 => FieldEncoding::RawData,
            2 => FieldEncoding::DataValue,
            _ => return Err(ErrorKind::FieldEncoding.at(0)),
        };
        let flags2 = reader
            .when(flags1 & FLAGS_2, |r| r.flags(RESERVED_2))?
            .unwrap_or(0);
        let kind = kind_of(flags2 & MESSAGE_TYPE)?;
        Ok(Self {
            valid: flags1 & VALID != 0,
            encoding,
            kind,
            sequence_number: reader.when(flags1 & SEQUENCE_NUMBER, Reader::u16)?,
            timestamp: reader.when(flags2 & TIMESTAMP, Reader::date_time)?,
            picoseconds: reader.when(flags2 & PICOSECONDS, Reader::picoseconds)?,
            status: reader.when(flags1 & STATUS, Reader::u16)?,
            major_version: reader.when(flags1 & MAJOR_VERSION, Reader::u32)?,
            minor_version: reader.when(flags1 & MINOR_VERSION, Reader::u32)?,
        })
    }

    /// The bytes that [`emit`](Self::emit) writes.
    #[inline]
    pub fn encoded_len(&self) -> usize {
        1 + usize::from(self.flags2() != 0)
            + len_of(self.sequence_number)
            + len_of(self.timestamp)
            + len_of(self.timestamp.and(self.picoseconds))
            + len_of(self.status)
            + len_of(self.major_version)
            + len_of(self.minor_version)
    }

    /// Writes the header at the start of `out` and returns its length.
    #[inline]
    pub fn emit(&self, out: &mut [u8]) -> Result<usize, Error> {
        self.write(out, self.flags2())
    }

    /// The header of an Action `request` or response.
    pub(crate) fn encode_action(&self, request: bool) -> Result<Vec<u8>, Error> {
        let mut out = vec![0; self.encoded_len() + 1];
        let flags2 = self.flags2() & !MESSAGE_TYPE | action_type(request);
        let len = self.write(&mut out, flags2)?;
        out.truncate(len);
        Ok(out)
    }

    #[inline(always)]
    fn write(&self, out: &mut [u8], flags2: u8) -> Result<usize, Error> {
        let mut writer = Writer::new(out);
        writer.put(&[flag(self.valid, VALID)
            | (self.encoding as u8) << 1
            | flag(self.sequence_number.is_some(), SEQUENCE_NUMBER)
            | flag(self.status.is_some(), STATUS)
            | flag(self.major_version.is_some(), MAJOR_VERSION)
            | flag(self.minor_version.is_some(), MINOR_VERSION)
            | flag(flags2 != 0, FLAGS_2)])?;
        writer.put_some((flags2 != 0).then_some([flags2]))?;
        writer.put_some(self.sequence_number.map(u16::to_le_bytes))?;
        writer.put_some(self.timestamp.map(|time| time.0.to_le_bytes()))?;
        writer.put_some(self.timestamp.and(self.picoseconds).map(u16::to_le_bytes))?;
        writer.put_some(self.status.map(u16::to_le_bytes))?;
        writer.put_some(self.major_version.map(u32::to_le_bytes))?;
        writer.put_some(self.minor_version.map(u32::to_le_bytes))?;
        Ok(writer.offset())
    }

    #[inline]
    fn flags2(&self) -> u8 {
        self.kind as u8
            | flag(self.timestamp.is_some(), TIMESTAMP)
            | flag(self.timestamp.and(self.picoseconds).is_some(), PICOSECONDS)
    }
}

#[inline(always)]
fn kind_of(number: u8) -> Result<MessageKind, Error> {
    match number {
        0 => Ok(MessageKind::KeyFrame),
        1 => Ok(MessageKind::DeltaFrame),
        2 => Ok(MessageKind::Event),
        3 => Ok(MessageKind::KeepAlive),
        ACTION_REQUEST | ACTION_RESPONSE => Err(ErrorKind::Action.at(1)),
        _ => Err(ErrorKind::DataSetMessageType.at(1)),
    }
}

fn action_type(request: bool) -> u8 {
    if request {
        ACTION_REQUEST
    } else {
        ACTION_RESPONSE
    }
}
