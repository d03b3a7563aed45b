//! NetworkMessages that are written aside: those of a slot that needs more than one frame, and
//! those that are sent again.

use crate::counters::Reason;

/// The most that one slot sends in a cycle.
const MOST_BYTES: usize = 32 << 20;

/// Each message follows its length, as two bytes.
#[derive(Debug)]
pub(super) struct Series(Vec<u8>);

impl Series {
    pub(super) fn new(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes.min(MOST_BYTES)))
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds the message that `write` puts at the start of `room` bytes.
    pub(super) fn push(
        &mut self,
        room: usize,
        write: impl FnOnce(&mut [u8]) -> Result<usize, Reason>,
    ) -> Result<(), Reason> {
        let start = self.0.len() + 2;
        if start + room > self.0.capacity() {
            return Err(Reason::Oversized);
        }
        self.0.resize(start + room, 0);
        let len = write(&mut self.0[start..])?;
        let prefix = u16::try_from(len).or(Err(Reason::Oversized))?;
        self.0[start - 2..start].copy_from_slice(&prefix.to_le_bytes());
        self.0.truncate(start + len);
        Ok(())
    }

    pub(super) fn messages(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (&len, tail) = rest.split_first_chunk()?;
            rest = tail;
            rest.split_off(..u16::from_le_bytes(len).into())
        })
    }
}
