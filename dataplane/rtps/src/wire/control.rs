//! The submessages that make a stream reliable.

use super::{Cursor, Fault, WireError, flag};
use crate::{EntityId, Guid, GuidPrefix, SequenceNumber, SequenceSet};

/// A writer's statement of the samples that it can send again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    /// The sender.
    pub writer: Guid,
    /// The reader that it is for, or `EntityId::UNKNOWN` for all.
    pub reader: EntityId,
    /// The oldest sample held.
    pub first: SequenceNumber,
    /// The newest sample, or `first - 1` if none is held.
    pub last: SequenceNumber,
    /// Rises with each heartbeat.
    pub count: u32,
    /// A reader that lacks nothing need not answer.
    pub is_final: bool,
    /// The writer's application has asserted that it is alive.
    pub liveliness: bool,
}

impl Heartbeat {
    pub(super) fn parse(
        prefix: GuidPrefix,
        flags: u8,
        mut body: Cursor<'_>,
    ) -> Result<Self, WireError> {
        let (reader, entity) = (body.entity()?, body.entity()?);
        let offset = body.offset();
        // A firstSN of 0 is against the rules and can only mean "from the start". Refusing it
        // would cost the rest of the datagram.
        let (first, last) = (body.sequence(0)?.max(SequenceNumber(1)), body.sequence(0)?);
        if last.0 + 1 < first.0 {
            return Err(Fault::HeartbeatRange.at(offset));
        }
        Ok(Self {
            writer: Guid { prefix, entity },
            reader,
            first,
            last,
            count: body.u32()?,
            is_final: flags & flag::FINAL != 0,
            liveliness: flags & flag::LIVELINESS != 0,
        })
    }
}

/// A writer's statement of samples that it will never send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    /// The sender.
    pub writer: Guid,
    /// The reader that it is for, or `EntityId::UNKNOWN` for all.
    pub reader: EntityId,
    /// Every sample from this one up to, and without, the base of `list` is gone.
    pub start: SequenceNumber,
    /// So are these.
    pub list: SequenceSet,
}

impl Gap {
    pub(super) fn parse(prefix: GuidPrefix, mut body: Cursor<'_>) -> Result<Self, WireError> {
        let (reader, entity) = (body.entity()?, body.entity()?);
        Ok(Self {
            writer: Guid { prefix, entity },
            reader,
            start: body.sequence(1)?,
            list: body.sequence_set()?,
        })
    }
}

/// A reader's statement of what it has and what it lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AckNack {
    /// The sender.
    pub reader: Guid,
    /// The writer that it is for.
    pub writer: EntityId,
    /// The samples to send again. Every sample below its base is acknowledged.
    pub missing: SequenceSet,
    /// Rises with each ACKNACK.
    pub count: u32,
    /// The writer need not answer with a heartbeat.
    pub is_final: bool,
}

impl AckNack {
    pub(super) fn parse(
        prefix: GuidPrefix,
        flags: u8,
        mut body: Cursor<'_>,
    ) -> Result<Self, WireError> {
        let (entity, writer) = (body.entity()?, body.entity()?);
        Ok(Self {
            reader: Guid { prefix, entity },
            writer,
            missing: body.sequence_set()?,
            count: body.u32()?,
            is_final: flags & flag::FINAL != 0,
        })
    }

    /// Whether the reader says that it has seen no heartbeat yet, in Fast DDS's way (base 0) or in
    /// Cyclone DDS's (base 1, count 0).
    pub(crate) fn is_preemptive(&self) -> bool {
        self.missing.is_empty() && matches!((self.missing.base, self.count), (0, _) | (1, 0))
    }
}

/// A writer's statement of how much it has sent of a fragmented sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeartbeatFrag {
    /// The sender.
    pub writer: Guid,
    /// The reader that it is for, or `EntityId::UNKNOWN` for all.
    pub reader: EntityId,
    /// The sample.
    pub sequence: SequenceNumber,
    /// All fragments up to this one can be asked for.
    pub last_fragment: u32,
    /// Rises with each HEARTBEAT_FRAG.
    pub count: u32,
}

impl HeartbeatFrag {
    pub(super) fn parse(prefix: GuidPrefix, mut body: Cursor<'_>) -> Result<Self, WireError> {
        let (reader, entity) = (body.entity()?, body.entity()?);
        Ok(Self {
            writer: Guid { prefix, entity },
            reader,
            sequence: body.sequence(1)?,
            last_fragment: body.u32()?,
            count: body.u32()?,
        })
    }
}

/// A reader's request for fragments of one sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NackFrag {
    /// The sender.
    pub reader: Guid,
    /// The writer that it is for.
    pub writer: EntityId,
    /// The sample.
    pub sequence: SequenceNumber,
    /// The numbers of the fragments to send again.
    pub missing: SequenceSet,
    /// Rises with each NACK_FRAG.
    pub count: u32,
}

impl NackFrag {
    pub(super) fn parse(prefix: GuidPrefix, mut body: Cursor<'_>) -> Result<Self, WireError> {
        let (entity, writer) = (body.entity()?, body.entity()?);
        let (sequence, offset, base) = (body.sequence(1)?, body.offset(), body.u32()?);
        Ok(Self {
            reader: Guid { prefix, entity },
            writer,
            sequence,
            missing: body.bitmap(base.into(), offset)?,
            count: body.u32()?,
        })
    }
}
