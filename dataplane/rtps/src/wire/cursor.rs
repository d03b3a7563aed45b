//! Checked reading in either byte order.

use super::{Fault, WireError};
use crate::{EntityId, SequenceNumber, SequenceSet, Time};

/// Ends a parameter list.
pub(crate) const PID_SENTINEL: u16 = 0x0001;

/// The unread part of a submessage or parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
    /// The offset, for errors, of the byte after `rest`.
    end: usize,
    little_endian: bool,
}

impl<'a> Cursor<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8], offset: usize, little_endian: bool) -> Self {
        Self {
            rest: bytes,
            end: offset + bytes.len(),
            little_endian,
        }
    }

    #[inline]
    pub(crate) fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    pub(crate) fn is_little_endian(&self) -> bool {
        self.little_endian
    }

    #[inline]
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], WireError> {
        let (taken, rest) = self
            .rest
            .split_at_checked(len)
            .ok_or(Fault::Overrun.at(self.offset()))?;
        self.rest = rest;
        Ok(taken)
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        let (taken, rest) = self
            .rest
            .split_first_chunk()
            .ok_or(Fault::Overrun.at(self.offset()))?;
        self.rest = rest;
        Ok(*taken)
    }

    #[inline]
    pub(crate) fn u16(&mut self) -> Result<u16, WireError> {
        let value = u16::from_le_bytes(self.array()?);
        Ok(if self.little_endian {
            value
        } else {
            value.swap_bytes()
        })
    }

    #[inline]
    pub(crate) fn u32(&mut self) -> Result<u32, WireError> {
        let value = u32::from_le_bytes(self.array()?);
        Ok(if self.little_endian {
            value
        } else {
            value.swap_bytes()
        })
    }

    #[inline]
    pub(crate) fn entity(&mut self) -> Result<EntityId, WireError> {
        self.array().map(EntityId)
    }

    #[inline]
    pub(crate) fn time(&mut self) -> Result<Time, WireError> {
        Ok(Time {
            seconds: self.u32()?,
            fraction: self.u32()?,
        })
    }

    /// A sequence number that is at least `lowest`.
    #[inline]
    pub(crate) fn sequence(&mut self, lowest: u64) -> Result<SequenceNumber, WireError> {
        let offset = self.offset();
        let number = u64::from(self.u32()?) << 32 | u64::from(self.u32()?);
        if (lowest..=SequenceNumber::MAX).contains(&number) {
            Ok(SequenceNumber(number))
        } else {
            Err(Fault::SequenceNumber.at(offset))
        }
    }

    /// An empty set may have base 0, which is how Fast DDS marks a pre-emptive ACKNACK.
    pub(crate) fn sequence_set(&mut self) -> Result<SequenceSet, WireError> {
        let offset = self.offset();
        let base = self.sequence(0)?.0;
        self.bitmap(base, offset)
    }

    /// The rest of a set whose base was read at `offset`.
    pub(crate) fn bitmap(&mut self, base: u64, offset: usize) -> Result<SequenceSet, WireError> {
        let mut set = SequenceSet::empty(base);
        let mut bits = self.u32()?;
        if u64::from(bits) > SequenceSet::SPAN || (set.base == 0 && bits > 0) {
            return Err(Fault::SequenceSet.at(offset));
        }
        for word in &mut set.words {
            if bits == 0 {
                break;
            }
            // The bits past the stated number are undefined.
            let used = bits.min(32);
            *word = self.u32()? & (u32::MAX << (32 - used));
            bits -= used;
        }
        Ok(set)
    }

    /// The id and value of a parameter list's next entry, or `None` at its sentinel.
    #[inline]
    pub(crate) fn parameter(&mut self) -> Result<Option<(u16, Self)>, WireError> {
        let (id, len) = (self.u16()?, self.u16()?);
        if id == PID_SENTINEL {
            return Ok(None);
        }
        let offset = self.offset();
        let value = self.take(len.into())?;
        Ok(Some((id, Self::new(value, offset, self.little_endian))))
    }
}
