//! The header of a NetworkMessage (Part 14, Tables 153, 157 and 159).

use std::ops::Range;

use zerocopy::{FromBytes, IntoBytes, little_endian::U16};

use crate::cursor::{Reader, Writer, flag, len_of};
use crate::network_message::{divide, read_sizes};
use crate::{DateTime, Error, ErrorKind, Guid, PublisherIdRef, Quirks, SecurityHeader, promoted};

// UADPVersion and UADPFlags.
const VERSION_MASK: u8 = 0x0f;
const VERSION: u8 = 1;
const PUBLISHER_ID: u8 = 1 << 4;
const GROUP_HEADER: u8 = 1 << 5;
const PAYLOAD_HEADER: u8 = 1 << 6;
const EXTENDED_1: u8 = 1 << 7;

// ExtendedFlags1.
const PUBLISHER_ID_TYPE: u8 = 0x07;
const CLASS_ID: u8 = 1 << 3;
const SECURITY: u8 = 1 << 4;
const TIMESTAMP: u8 = 1 << 5;
const PICOSECONDS: u8 = 1 << 6;
const EXTENDED_2: u8 = 1 << 7;

// ExtendedFlags2.
const CHUNK: u8 = 1 << 0;
const PROMOTED_FIELDS: u8 = 1 << 1;
const MESSAGE_TYPE: u8 = 0x1c;
const ACTION: u8 = 1 << 5;
const RESERVED_2: u8 = 0xc0;

// GroupFlags.
const WRITER_GROUP_ID: u8 = 1 << 0;
const GROUP_VERSION: u8 = 1 << 1;
const MESSAGE_NUMBER: u8 = 1 << 2;
const SEQUENCE_NUMBER: u8 = 1 << 3;
const RESERVED_GROUP: u8 = 0xf0;

/// What identifies a NetworkMessage within its WriterGroup.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct GroupHeader {
    /// Unique within the publisher.
    pub writer_group_id: Option<u16>,
    /// Changes when the layout of the group's messages does.
    pub group_version: Option<u32>,
    /// Counts the messages of one PublishingInterval, from 1.
    pub network_message_number: Option<u16>,
    /// Counts the messages of the group.
    pub sequence_number: Option<u16>,
}

impl GroupHeader {
    #[inline]
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        let flags = reader.flags(RESERVED_GROUP)?;
        Ok(Self {
            writer_group_id: reader.when(flags & WRITER_GROUP_ID, Reader::u16)?,
            group_version: reader.when(flags & GROUP_VERSION, Reader::u32)?,
            network_message_number: reader.when(flags & MESSAGE_NUMBER, Reader::u16)?,
            sequence_number: reader.when(flags & SEQUENCE_NUMBER, Reader::u16)?,
        })
    }

    #[inline]
    fn encoded_len(self) -> usize {
        1 + len_of(self.writer_group_id)
            + len_of(self.group_version)
            + len_of(self.network_message_number)
            + len_of(self.sequence_number)
    }

    #[inline]
    fn write(self, writer: &mut Writer<'_>) -> Result<(), Error> {
        writer.put(&[flag(self.writer_group_id.is_some(), WRITER_GROUP_ID)
            | flag(self.group_version.is_some(), GROUP_VERSION)
            | flag(self.network_message_number.is_some(), MESSAGE_NUMBER)
            | flag(self.sequence_number.is_some(), SEQUENCE_NUMBER)])?;
        writer.put_some(self.writer_group_id.map(u16::to_le_bytes))?;
        writer.put_some(self.group_version.map(u32::to_le_bytes))?;
        writer.put_some(self.network_message_number.map(u16::to_le_bytes))?;
        writer.put_some(self.sequence_number.map(u16::to_le_bytes))
    }
}

/// What the payload of a NetworkMessage is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum NetworkKind {
    /// DataSetMessages.
    #[default]
    DataSet = 0,
    /// A discovery probe.
    Probe = 1,
    /// A discovery announcement.
    Announcement = 2,
    /// Action requests or responses. An ActionHeader lies between this header and the payload.
    // The ActionHeader's flag is the bit above those of the type.
    Action = 8,
}

impl NetworkKind {
    /// The kind of the message that `bytes` start with, by its flags alone.
    #[inline]
    pub fn of(bytes: &[u8]) -> Option<Self> {
        match *bytes {
            [flags, ..] if flags & VERSION_MASK != VERSION => None,
            [flags, flags1, flags2, ..] if flags & EXTENDED_1 != 0 && flags1 & EXTENDED_2 != 0 => {
                read_kind(flags, flags2).ok()
            }
            _ => Some(Self::DataSet),
        }
    }

    /// Whether the payload is a probe or an announcement.
    #[inline]
    pub fn is_discovery(self) -> bool {
        matches!(self, Self::Probe | Self::Announcement)
    }
}

/// All that precedes the payload of a NetworkMessage. `None` is absent on the wire.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct NetworkHeader<'a> {
    /// What the payload is.
    pub kind: NetworkKind,
    /// The payload is a [`Chunk`](crate::chunk::Chunk) of that.
    pub chunk: bool,
    /// Who sent the message.
    pub publisher_id: Option<PublisherIdRef<'a>>,
    /// The class of all its datasets.
    pub dataset_class_id: Option<Guid>,
    /// The GroupHeader.
    pub group: Option<GroupHeader>,
    /// The PayloadHeader: the DataSetWriterId of each of 1 to 255 DataSetMessages. A chunk has one
    /// id, and so may that of an announcement, against Part 14 1.05 but as Siemens devices send it.
    pub writer_ids: Option<&'a [U16]>,
    /// When the message was made.
    pub timestamp: Option<DateTime>,
    /// Units of 10 ps to add to `timestamp`. Not written without it.
    pub picoseconds: Option<u16>,
    /// The PromotedFields, as encoded Variants.
    pub promoted_fields: Option<&'a [u8]>,
    /// The SecurityHeader.
    pub security: Option<SecurityHeader<'a>>,
}

impl<'a> NetworkHeader<'a> {
    /// Reads the header at the start of a datagram, and returns it with its length.
    // Always inlined, so that a caller pays only for the header fields that it uses.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8], quirks: Quirks) -> Result<(Self, usize), Error> {
        let mut reader = Reader::new(bytes);
        let header = Self::read::<false>(&mut reader, quirks)?;
        Ok((header, reader.offset()))
    }

    /// With `SIMPLE`, all but whole, unsecured DataSet messages are refused at their flags.
    #[inline(always)]
    pub(crate) fn read<const SIMPLE: bool>(
        reader: &mut Reader<'a>,
        quirks: Quirks,
    ) -> Result<Self, Error> {
        let flags = reader.u8()?;
        if flags & VERSION_MASK != VERSION {
            return Err(ErrorKind::Version.at(0));
        }
        let flags1 = reader.when(flags & EXTENDED_1, Reader::u8)?.unwrap_or(0);
        let flags2 = reader.when(flags1 & EXTENDED_2, Reader::u8)?.unwrap_or(0);
        let (mut kind, mut chunk) = (NetworkKind::DataSet, false);
        if flags2 & !PROMOTED_FIELDS != 0 {
            (kind, chunk) = (read_kind(flags, flags2)?, flags2 & CHUNK != 0);
            match kind {
                _ if !SIMPLE => {}
                NetworkKind::DataSet => return Err(ErrorKind::Chunk.at(2)),
                NetworkKind::Action => return Err(ErrorKind::Action.at(2)),
                _ => return Err(ErrorKind::Discovery.at(2)),
            }
        }
        if SIMPLE && flags1 & SECURITY != 0 {
            return Err(ErrorKind::Secured.at(1));
        }
        Ok(Self {
            kind,
            chunk,
            publisher_id: reader.when(flags & PUBLISHER_ID, |r| {
                read_publisher_id(r, flags1, quirks)
            })?,
            dataset_class_id: reader.when(flags1 & CLASS_ID, Reader::guid)?,
            group: reader.when(flags & GROUP_HEADER, GroupHeader::read)?,
            writer_ids: reader.when(flags & PAYLOAD_HEADER, |r| read_writer_ids(r, chunk))?,
            timestamp: reader.when(flags1 & TIMESTAMP, Reader::date_time)?,
            picoseconds: reader.when(flags1 & PICOSECONDS, Reader::picoseconds)?,
            promoted_fields: reader.when(flags2 & PROMOTED_FIELDS, |r| read_promoted(r, quirks))?,
            security: match flags1 & SECURITY {
                0 => None,
                _ => Some(SecurityHeader::read(reader)?),
            },
        })
    }

    /// Where the payload lies in its datagram: after the header, and before any footer and
    /// signature. It is never empty.
    #[inline(always)]
    pub fn payload_range(
        &self,
        header_len: usize,
        datagram_len: usize,
    ) -> Result<Range<usize>, Error> {
        let trailer = self.security.map_or(0, |security| security.trailer_len());
        match datagram_len.saturating_sub(trailer) {
            end if end > header_len => Ok(header_len..end),
            _ => Err(ErrorKind::Truncated.at(header_len)),
        }
    }

    /// Each DataSetMessage of the plaintext `payload` with its DataSetWriterId, or `None` if there
    /// is no payload header. A lone message runs to the end, padding included. Under the header of
    /// a chunk, `payload` is the reassembled message.
    #[inline(always)]
    pub fn messages<'p>(
        &self,
        payload: &'p [u8],
    ) -> Result<Option<impl Iterator<Item = (u16, &'p [u8])> + use<'a, 'p>>, Error> {
        let mut reader = Reader::new(payload);
        let sizes = read_sizes(&mut reader, self.writer_ids)?;
        Ok(self.writer_ids.map(|ids| divide(ids, sizes, reader.rest())))
    }

    /// The bytes that [`emit`](Self::emit) writes.
    #[inline]
    pub fn encoded_len(&self) -> usize {
        let publisher_id = match self.publisher_id {
            None => 0,
            Some(PublisherIdRef::Byte(_)) => 1,
            Some(PublisherIdRef::UInt16(_)) => 2,
            Some(PublisherIdRef::UInt32(_)) => 4,
            Some(PublisherIdRef::UInt64(_)) => 8,
            Some(PublisherIdRef::String(id)) => 4 + id.len(),
        };
        1 + usize::from(self.flags1() != 0)
            + usize::from(self.flags2() != 0)
            + publisher_id
            + len_of(self.dataset_class_id)
            + self.group.map_or(0, GroupHeader::encoded_len)
            + self
                .writer_ids
                .map_or(0, |ids| usize::from(!self.chunk) + size_of_val(ids))
            + len_of(self.timestamp)
            + len_of(self.timestamp.and(self.picoseconds))
            + self.promoted_fields.map_or(0, |fields| 2 + fields.len())
            + self.security.map_or(0, SecurityHeader::encoded_len)
    }

    /// Writes the header at the start of `out` and returns its length.
    /// [`emit_sizes`](crate::emit_sizes) writes what comes next.
    #[inline]
    pub fn emit(&self, out: &mut [u8]) -> Result<usize, Error> {
        let mut writer = Writer::new(out);
        let (flags1, flags2) = (self.flags1(), self.flags2());
        writer.put(&[VERSION
            | flag(self.publisher_id.is_some(), PUBLISHER_ID)
            | flag(self.group.is_some(), GROUP_HEADER)
            | flag(self.writer_ids.is_some(), PAYLOAD_HEADER)
            | flag(flags1 != 0, EXTENDED_1)])?;
        writer.put_some((flags1 != 0).then_some([flags1]))?;
        writer.put_some((flags2 != 0).then_some([flags2]))?;
        if let Some(id) = self.publisher_id {
            write_publisher_id(&mut writer, id)?;
        }
        writer.put_some(self.dataset_class_id.map(Guid::to_le_bytes))?;
        if let Some(group) = self.group {
            group.write(&mut writer)?;
        }
        if let Some(ids) = self.writer_ids {
            if self.kind.is_discovery() && !self.chunk {
                return Err(ErrorKind::PayloadHeader.at(writer.offset()));
            }
            let most = if flags2 & !ACTION == 0 { u8::MAX } else { 1 };
            let count = u8::try_from(ids.len())
                .ok()
                .filter(|count| (1..=most).contains(count));
            let count = count.ok_or(ErrorKind::MessageCount.at(writer.offset()))?;
            writer.put_some((!self.chunk).then_some([count]))?;
            writer.put(ids.as_bytes())?;
        }
        writer.put_some(self.timestamp.map(|time| time.0.to_le_bytes()))?;
        writer.put_some(self.timestamp.and(self.picoseconds).map(u16::to_le_bytes))?;
        if let Some(fields) = self.promoted_fields {
            writer.put(&writer.narrow::<u16>(fields.len())?.to_le_bytes())?;
            writer.put(fields)?;
        }
        if let Some(security) = self.security {
            security.write(&mut writer)?;
        }
        Ok(writer.offset())
    }

    #[inline]
    fn flags1(&self) -> u8 {
        let publisher_id_type = match self.publisher_id {
            None | Some(PublisherIdRef::Byte(_)) => 0,
            Some(PublisherIdRef::UInt16(_)) => 1,
            Some(PublisherIdRef::UInt32(_)) => 2,
            Some(PublisherIdRef::UInt64(_)) => 3,
            Some(PublisherIdRef::String(_)) => 4,
        };
        publisher_id_type
            | flag(self.dataset_class_id.is_some(), CLASS_ID)
            | flag(self.timestamp.is_some(), TIMESTAMP)
            | flag(self.timestamp.and(self.picoseconds).is_some(), PICOSECONDS)
            | flag(self.security.is_some(), SECURITY)
            | flag(self.flags2() != 0, EXTENDED_2)
    }

    #[inline]
    fn flags2(&self) -> u8 {
        flag(self.chunk, CHUNK)
            | flag(self.promoted_fields.is_some(), PROMOTED_FIELDS)
            | (self.kind as u8) << 2
    }
}

/// The type of a message with more than PromotedFields in its ExtendedFlags2.
#[cold]
fn read_kind(flags: u8, flags2: u8) -> Result<NetworkKind, Error> {
    let refusal = match (flags2 & MESSAGE_TYPE) >> 2 {
        _ if flags2 & RESERVED_2 != 0 => ErrorKind::ReservedBits,
        3.. => ErrorKind::NetworkMessageType,
        0 if flags2 & ACTION != 0 => return Ok(NetworkKind::Action),
        _ if flags2 & ACTION != 0 => ErrorKind::Action,
        0 => return Ok(NetworkKind::DataSet),
        _ if flags & PAYLOAD_HEADER != 0 && flags2 & CHUNK == 0 => ErrorKind::PayloadHeader,
        1 => return Ok(NetworkKind::Probe),
        2 => return Ok(NetworkKind::Announcement),
    };
    Err(refusal.at(2))
}

#[inline]
fn read_promoted<'a>(reader: &mut Reader<'a>, quirks: Quirks) -> Result<&'a [u8], Error> {
    let size = reader.u16()?;
    if quirks.contains(Quirks::PROMOTED_FIELD_COUNT) {
        return reader.take(promoted::len_by_size_or_count(reader.clone(), size)?);
    }
    reader.take(size.into())
}

#[inline]
fn read_publisher_id<'a>(
    reader: &mut Reader<'a>,
    flags1: u8,
    quirks: Quirks,
) -> Result<PublisherIdRef<'a>, Error> {
    Ok(match flags1 & PUBLISHER_ID_TYPE {
        0 => PublisherIdRef::Byte(reader.u8()?),
        1 => PublisherIdRef::UInt16(reader.u16()?),
        2 => PublisherIdRef::UInt32(reader.u32()?),
        3 => PublisherIdRef::UInt64(reader.u64()?),
        4 => PublisherIdRef::String(reader.byte_string()?.unwrap_or_default()),
        6 if quirks.contains(Quirks::RESERVED_PUBLISHER_ID_TYPE) => {
            PublisherIdRef::UInt64(reader.u64()?)
        }
        _ => return Err(ErrorKind::PublisherIdType.at(1)),
    })
}

#[inline]
fn write_publisher_id(writer: &mut Writer<'_>, id: PublisherIdRef<'_>) -> Result<(), Error> {
    match id {
        PublisherIdRef::Byte(id) => writer.put(&[id]),
        PublisherIdRef::UInt16(id) => writer.put(&id.to_le_bytes()),
        PublisherIdRef::UInt32(id) => writer.put(&id.to_le_bytes()),
        PublisherIdRef::UInt64(id) => writer.put(&id.to_le_bytes()),
        PublisherIdRef::String(id) => {
            writer.put(&writer.narrow::<i32>(id.len())?.to_le_bytes())?;
            writer.put(id)
        }
    }
}

#[inline]
fn read_writer_ids<'a>(reader: &mut Reader<'a>, chunk: bool) -> Result<&'a [U16], Error> {
    match if chunk { 1 } else { reader.u8()? } {
        0 => Err(reader.reject(1, ErrorKind::MessageCount)),
        count => read_u16s(reader, count.into()),
    }
}

#[inline]
pub(crate) fn read_u16s<'a>(reader: &mut Reader<'a>, count: usize) -> Result<&'a [U16], Error> {
    // An even number of bytes always converts: U16 has no alignment.
    Ok(<[U16]>::ref_from_bytes(reader.take(2 * count)?).unwrap_or_default())
}
