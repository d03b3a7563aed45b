//! NetworkMessages that are written aside: those of a slot that needs more than one frame, and
//! those that are sent again.

use crate::counters::Reason;

/// The most that one slot sends in a cycle.
const MOST_BYTES: usize = 32 << 20;
/// A longer series would overrun the buffers of the sender and of its subscribers, so it leaves in
/// bursts, at a little less than a gigabit link carries.
const MOST_AT_ONCE: usize = 256 << 10;
const BURST_BYTES: usize = 44_000;
const NANOS_PER_BYTE: u64 = 11;

#[derive(Debug)]
pub(super) struct Series {
    /// Each message follows its length, as two bytes.
    bytes: Vec<u8>,
    /// Where the next burst starts.
    next: usize,
    /// The nanoseconds until then, while a burst is still to come.
    pause: Option<u64>,
}

impl Series {
    pub(super) fn new(bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(bytes.min(MOST_BYTES)),
            next: 0,
            pause: None,
        }
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        (self.next, self.pause) = (0, None);
    }

    /// Goes on with the messages of `old`.
    pub(super) fn inherit(&mut self, old: &mut Self) {
        if old.bytes.capacity() >= self.bytes.capacity() {
            return std::mem::swap(self, old);
        }
        self.bytes.extend_from_slice(&old.bytes);
        (self.next, self.pause) = (old.next, old.pause);
    }

    /// Adds the message that `write` puts at the start of `room` bytes.
    pub(super) fn push(
        &mut self,
        room: usize,
        write: impl FnOnce(&mut [u8]) -> Result<usize, Reason>,
    ) -> Result<(), Reason> {
        let start = self.bytes.len() + 2;
        if start + room > self.bytes.capacity() {
            return Err(Reason::Oversized);
        }
        self.bytes.resize(start + room, 0);
        let len = write(&mut self.bytes[start..])?;
        let prefix = u16::try_from(len).or(Err(Reason::Oversized))?;
        self.bytes[start - 2..start].copy_from_slice(&prefix.to_le_bytes());
        self.bytes.truncate(start + len);
        Ok(())
    }

    /// How long to wait for the next burst, if the series has begun to leave and has not ended.
    pub(super) fn pause(&self) -> Option<u64> {
        self.pause
    }

    /// Gives `send` the messages of the next burst. After the last, it starts again with the first.
    pub(super) fn burst(&mut self, mut send: impl FnMut(&[u8])) {
        let paced = self.bytes.len() > MOST_AT_ONCE;
        let (mut rest, mut sent) = (&self.bytes[self.next..], 0);
        while let Some((&len, tail)) = rest.split_first_chunk()
            && !(paced && sent >= BURST_BYTES)
        {
            let message;
            (message, rest) = tail.split_at(u16::from_le_bytes(len).into());
            sent += message.len();
            send(message);
        }
        self.pause = (!rest.is_empty()).then_some(sent as u64 * NANOS_PER_BYTE);
        self.next = self.pause.map_or(0, |_| self.bytes.len() - rest.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many messages of 1,000 bytes each burst has.
    fn bursts(messages: usize) -> Vec<usize> {
        let mut series = Series::new(1 << 20);
        for _ in 0..messages {
            assert_eq!(series.push(1000, |room| Ok(room.len())), Ok(()));
        }
        let mut counts = Vec::new();
        while counts.is_empty() || series.pause().is_some() {
            let mut count = 0;
            series.burst(|_| count += 1);
            counts.push(count);
        }
        counts
    }

    #[test]
    fn only_a_long_series_is_paced() {
        assert_eq!(bursts(250), [250]);
        assert_eq!(bursts(270), [44, 44, 44, 44, 44, 44, 6]);
    }
}
