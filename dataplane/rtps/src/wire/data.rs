//! DATA and DATA_FRAG: the submessages that carry samples.

use super::{Cursor, Fault, Status, WireError, flag};
use crate::{EntityId, Guid, GuidPrefix, SequenceNumber, Time};

pub(super) const PID_KEY_HASH: u16 = 0x0070;
pub(super) const PID_STATUS_INFO: u16 = 0x0071;

/// Names an instance (RTPS 2.3, 9.6.3.8).
pub type KeyHash = [u8; 16];

/// One change to an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Data<'a> {
    /// The sender.
    pub writer: Guid,
    /// The reader that it is for, or `EntityId::UNKNOWN` for all.
    pub reader: EntityId,
    /// Its place in the writer's stream.
    pub sequence: SequenceNumber,
    /// The source timestamp.
    pub timestamp: Option<Time>,
    /// The instance's key hash, if the writer sent it.
    pub key_hash: Option<[u8; 16]>,
    /// Whether the instance was disposed or unregistered.
    pub status: Status,
    /// What follows the inline QoS.
    pub payload: Payload<'a>,
}

/// A serialized payload, with its encapsulation header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload<'a> {
    /// There is none.
    None,
    /// Only the key members.
    Key(&'a [u8]),
    /// A whole sample.
    Sample(&'a [u8]),
}

/// What happened to an instance. Serialized bytes start with their encapsulation header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<'a> {
    /// It has this new value.
    Alive(&'a [u8]),
    /// It was disposed or unregistered. Stacks differ in how they say which instance.
    NotAlive {
        /// Which of the two, or both.
        status: Status,
        /// Its key hash.
        key_hash: Option<[u8; 16]>,
        /// Its serialized key.
        key: Option<&'a [u8]>,
        /// A whole serialized sample of it.
        sample: Option<&'a [u8]>,
    },
}

impl<'a> Data<'a> {
    pub(crate) const EMPTY: Self = Self {
        writer: Guid::from_bytes([0; 16]),
        reader: EntityId::UNKNOWN,
        sequence: SequenceNumber(0),
        timestamp: None,
        key_hash: None,
        status: Status::ALIVE,
        payload: Payload::None,
    };

    #[inline]
    pub(super) fn parse(
        prefix: GuidPrefix,
        timestamp: Option<Time>,
        flags: u8,
        mut body: Cursor<'a>,
    ) -> Result<Self, WireError> {
        let flags_offset = body.offset() - 3;
        let (mut data, to_inline_qos) = Self::parse_start(prefix, timestamp, &mut body)?;
        data.parse_inline_qos(flags, to_inline_qos, &mut body)?;
        data.payload = match (flags & flag::DATA != 0, flags & flag::KEY != 0) {
            (true, false) => Payload::Sample(body.rest()),
            (false, true) => Payload::Key(body.rest()),
            (false, false) => Payload::None,
            (true, true) => return Err(Fault::DataAndKey.at(flags_offset)),
        };
        Ok(data)
    }

    /// Reads the fields that DATA and DATA_FRAG share, and the offset of the inline QoS.
    #[inline]
    fn parse_start(
        prefix: GuidPrefix,
        timestamp: Option<Time>,
        body: &mut Cursor<'a>,
    ) -> Result<(Self, usize), WireError> {
        let _extra_flags = body.u16()?;
        let inline_qos = usize::from(body.u16()?) + body.offset();
        let (reader, entity) = (body.entity()?, body.entity()?);
        let data = Self {
            writer: Guid { prefix, entity },
            reader,
            sequence: body.sequence(1)?,
            timestamp,
            ..Self::EMPTY
        };
        Ok((data, inline_qos))
    }

    /// Leaves `body` at the serialized payload.
    #[inline]
    fn parse_inline_qos(
        &mut self,
        flags: u8,
        offset: usize,
        body: &mut Cursor<'a>,
    ) -> Result<(), WireError> {
        let unknown_fields = offset.checked_sub(body.offset());
        body.take(unknown_fields.ok_or(Fault::InlineQosOffset.at(offset))?)?;
        if flags & flag::INLINE_QOS != 0 {
            while let Some((id, mut value)) = body.parameter()? {
                match id {
                    PID_KEY_HASH => self.key_hash = Some(value.array()?),
                    PID_STATUS_INFO => self.status = Status::from_bytes(value.array()?),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// What this means to an application: `None` if it only takes up a sequence number, as the
    /// end of a coherent set does.
    #[inline]
    pub fn change(&self) -> Option<Change<'a>> {
        let (key, sample) = match self.payload {
            Payload::None => (None, None),
            Payload::Key(key) => (Some(key), None),
            Payload::Sample(sample) => (None, Some(sample)),
        };
        if self.status == Status::ALIVE {
            sample.map(Change::Alive)
        } else {
            Some(Change::NotAlive {
                status: self.status,
                key_hash: self.key_hash,
                key,
                sample,
            })
        }
    }
}

impl<'a> Payload<'a> {
    pub(crate) fn bytes(self) -> &'a [u8] {
        match self {
            Self::None => &[],
            Self::Key(bytes) | Self::Sample(bytes) => bytes,
        }
    }

    /// A payload of the same kind with other bytes.
    pub(crate) fn with(self, bytes: &[u8]) -> Payload<'_> {
        match self {
            Self::None => Payload::None,
            Self::Key(_) => Payload::Key(bytes),
            Self::Sample(_) => Payload::Sample(bytes),
        }
    }
}

/// Consecutive fragments of one change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataFrag<'a> {
    /// The sender.
    pub writer: Guid,
    /// The reader that it is for, or `EntityId::UNKNOWN` for all.
    pub reader: EntityId,
    /// The change's place in the writer's stream.
    pub sequence: SequenceNumber,
    /// The source timestamp.
    pub timestamp: Option<Time>,
    /// The instance's key hash, if the writer sent it with these fragments.
    pub key_hash: Option<[u8; 16]>,
    /// Whether these fragments say that the instance was disposed or unregistered.
    pub status: Status,
    /// The number of the first fragment here, counted from 1.
    pub first_fragment: u32,
    /// The size of every fragment but the sample's last.
    pub fragment_size: u16,
    /// The size of the whole serialized payload.
    pub sample_size: u32,
    /// The fragments, without padding.
    pub payload: Payload<'a>,
}

impl<'a> DataFrag<'a> {
    pub(super) fn parse(
        prefix: GuidPrefix,
        timestamp: Option<Time>,
        flags: u8,
        mut body: Cursor<'a>,
    ) -> Result<Self, WireError> {
        let (mut data, inline_qos) = Data::parse_start(prefix, timestamp, &mut body)?;
        let invalid = Fault::Fragment.at(body.offset());
        let (first_fragment, fragments) = (body.u32()?, body.u16()?);
        let (fragment_size, sample_size) = (body.u16()?, body.u32()?);
        data.parse_inline_qos(flags, inline_qos, &mut body)?;

        let size = u64::from(fragment_size);
        let start = u64::from(first_fragment.checked_sub(1).ok_or(invalid)?) * size;
        let len = (u64::from(fragments) * size).min(u64::from(sample_size).saturating_sub(start));
        let len = usize::try_from(len)
            .ok()
            .filter(|&len| len > 0)
            .ok_or(invalid)?;
        let bytes = body.take(len)?;
        Ok(Self {
            writer: data.writer,
            reader: data.reader,
            sequence: data.sequence,
            timestamp,
            key_hash: data.key_hash,
            status: data.status,
            first_fragment,
            fragment_size,
            sample_size,
            payload: if flags & flag::FRAGMENT_OF_KEY == 0 {
                Payload::Sample(bytes)
            } else {
                Payload::Key(bytes)
            },
        })
    }
}
