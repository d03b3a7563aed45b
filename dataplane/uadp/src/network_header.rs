//! The header of a NetworkMessage (Part 14, Tables 153 and 159).

use zerocopy::{FromBytes, IntoBytes, little_endian::U16};

use crate::cursor::{Reader, Writer, flag, len_of};
use crate::{DateTime, Error, ErrorKind, Guid, PublisherIdRef};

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

/// All that precedes the payload of an unsecured NetworkMessage. `None` is absent on the wire.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct NetworkHeader<'a> {
    /// Who sent the message.
    pub publisher_id: Option<PublisherIdRef<'a>>,
    /// The class of all its datasets.
    pub dataset_class_id: Option<Guid>,
    /// The GroupHeader.
    pub group: Option<GroupHeader>,
    /// The PayloadHeader: the DataSetWriterId of each of 1 to 255 DataSetMessages.
    pub writer_ids: Option<&'a [U16]>,
    /// When the message was made.
    pub timestamp: Option<DateTime>,
    /// Units of 10 ps to add to `timestamp`. Not written without it.
    pub picoseconds: Option<u16>,
    /// The PromotedFields, as encoded Variants.
    pub promoted_fields: Option<&'a [u8]>,
}

impl<'a> NetworkHeader<'a> {
    #[inline(always)]
    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, Error> {
        let flags = reader.u8()?;
        if flags & VERSION_MASK != VERSION {
            return Err(ErrorKind::Version.at(0));
        }
        let flags1 = reader.when(flags & EXTENDED_1, Reader::u8)?.unwrap_or(0);
        let flags2 = reader.when(flags1 & EXTENDED_2, Reader::u8)?.unwrap_or(0);
        if flags2 & !PROMOTED_FIELDS != 0 {
            return Err(refusal(flags2).at(2));
        }
        if flags1 & SECURITY != 0 {
            return Err(ErrorKind::Secured.at(1));
        }
        Ok(Self {
            publisher_id: reader.when(flags & PUBLISHER_ID, |r| read_publisher_id(r, flags1))?,
            dataset_class_id: reader.when(flags1 & CLASS_ID, Reader::guid)?,
            group: reader.when(flags & GROUP_HEADER, GroupHeader::read)?,
            writer_ids: reader.when(flags & PAYLOAD_HEADER, read_writer_ids)?,
            timestamp: reader.when(flags1 & TIMESTAMP, Reader::date_time)?,
            picoseconds: reader.when(flags1 & PICOSECONDS, Reader::picoseconds)?,
            promoted_fields: reader.when(flags2 & PROMOTED_FIELDS, |reader| {
                let size = reader.u16()?;
                reader.take(size.into())
            })?,
        })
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
            + publisher_id
            + len_of(self.dataset_class_id)
            + self.group.map_or(0, GroupHeader::encoded_len)
            + self.writer_ids.map_or(0, |ids| 1 + size_of_val(ids))
            + len_of(self.timestamp)
            + len_of(self.timestamp.and(self.picoseconds))
            + self.promoted_fields.map_or(0, |fields| 3 + fields.len())
    }

    /// Writes the header at the start of `out` and returns its length.
    /// [`emit_sizes`](crate::emit_sizes) writes what comes next.
    #[inline]
    pub fn emit(&self, out: &mut [u8]) -> Result<usize, Error> {
        let mut writer = Writer::new(out);
        let flags1 = self.flags1();
        writer.put(&[VERSION
            | flag(self.publisher_id.is_some(), PUBLISHER_ID)
            | flag(self.group.is_some(), GROUP_HEADER)
            | flag(self.writer_ids.is_some(), PAYLOAD_HEADER)
            | flag(flags1 != 0, EXTENDED_1)])?;
        writer.put_some((flags1 != 0).then_some([flags1]))?;
        writer.put_some(self.promoted_fields.map(|_| [PROMOTED_FIELDS]))?;
        if let Some(id) = self.publisher_id {
            write_publisher_id(&mut writer, id)?;
        }
        writer.put_some(self.dataset_class_id.map(Guid::to_le_bytes))?;
        if let Some(group) = self.group {
            group.write(&mut writer)?;
        }
        if let Some(ids) = self.writer_ids {
            let most = if self.promoted_fields.is_some() {
                1
            } else {
                u8::MAX
            };
            let count = u8::try_from(ids.len())
                .ok()
                .filter(|count| (1..=most).contains(count));
            writer.put(&[count.ok_or(ErrorKind::MessageCount.at(writer.offset()))?])?;
            writer.put(ids.as_bytes())?;
        }
        writer.put_some(self.timestamp.map(|time| time.0.to_le_bytes()))?;
        writer.put_some(self.timestamp.and(self.picoseconds).map(u16::to_le_bytes))?;
        if let Some(fields) = self.promoted_fields {
            writer.put(&writer.narrow::<u16>(fields.len())?.to_le_bytes())?;
            writer.put(fields)?;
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
            | flag(self.promoted_fields.is_some(), EXTENDED_2)
    }
}

/// Why a message with more than PromotedFields in its ExtendedFlags2 is not read.
#[cold]
fn refusal(flags2: u8) -> ErrorKind {
    match (flags2 & MESSAGE_TYPE) >> 2 {
        _ if flags2 & RESERVED_2 != 0 => ErrorKind::ReservedBits,
        1 | 2 => ErrorKind::Discovery,
        0 if flags2 & ACTION != 0 => ErrorKind::Action,
        0 if flags2 & CHUNK != 0 => ErrorKind::Chunk,
        _ => ErrorKind::NetworkMessageType,
    }
}

#[inline]
fn read_publisher_id<'a>(reader: &mut Reader<'a>, flags1: u8) -> Result<PublisherIdRef<'a>, Error> {
    Ok(match flags1 & PUBLISHER_ID_TYPE {
        0 => PublisherIdRef::Byte(reader.u8()?),
        1 => PublisherIdRef::UInt16(reader.u16()?),
        2 => PublisherIdRef::UInt32(reader.u32()?),
        3 => PublisherIdRef::UInt64(reader.u64()?),
        4 => PublisherIdRef::String(reader.byte_string()?.unwrap_or_default()),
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
fn read_writer_ids<'a>(reader: &mut Reader<'a>) -> Result<&'a [U16], Error> {
    match reader.u8()? {
        0 => Err(reader.reject(1, ErrorKind::MessageCount)),
        count => read_u16s(reader, count.into()),
    }
}

#[inline]
pub(crate) fn read_u16s<'a>(reader: &mut Reader<'a>, count: usize) -> Result<&'a [U16], Error> {
    // An even number of bytes always converts: U16 has no alignment.
    Ok(<[U16]>::ref_from_bytes(reader.take(2 * count)?).unwrap_or_default())
}
