//! The samples that a writer can send again.

use std::collections::VecDeque;
use std::ops::Range;

use crate::wire::emit::{Link, SampleHeader};
use crate::{EntityId, Outbox};

/// What repair needs from a writer's samples.
pub(crate) trait History {
    /// Whether a reader is owed the samples from before it was matched.
    const DURABLE: bool;

    /// Whether some readers may be owed them, although `DURABLE` is false.
    fn has_late_joiners(&self) -> bool {
        false
    }

    /// From the oldest sequence number that may be held to the next to be written.
    fn range(&self) -> Range<u64>;

    /// The length of a sample's submessages, if it is held.
    fn len_of(&self, sequence: u64) -> Option<usize>;

    /// The next number after `sequence` that may be held, so that one GAP covers a whole hole.
    fn next_after(&self, sequence: u64) -> u64 {
        sequence + 1
    }

    /// Copies a held sample for `reader` into `buf`, whose length `len_of` gave.
    fn copy(&self, sequence: u64, reader: EntityId, buf: &mut [u8]);

    /// How many fragments a held sample goes in: 0 if it goes whole, or is not held.
    fn fragments(&self, _sequence: u64) -> u32 {
        0
    }

    /// Sends one of them, counted from 1, and gives the bytes sent. `None` if the outbox is full.
    fn send_fragment<A: Copy>(
        &self,
        _sequence: u64,
        _number: u32,
        _link: &Link<A>,
        _outbox: &mut impl Outbox<A>,
    ) -> Option<usize> {
        None
    }
}

/// The newest samples, in one ring of bytes. A sample may wrap around its end.
#[derive(Debug)]
pub(super) struct Ring {
    bytes: Box<[u8]>,
    /// One for each sequence number from `first` on.
    slots: VecDeque<Slot>,
    depth: usize,
    first: u64,
    /// Where the next sample goes.
    head: usize,
    used: usize,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    start: u32,
    /// Zero for a sample that was larger than the ring.
    len: u32,
}

impl Ring {
    /// Holds at least one sample, and less than 4 GiB.
    pub(super) fn new(first: u64, depth: usize, bytes: usize) -> Self {
        let bytes = bytes.min(u32::MAX as usize);
        let depth = depth.min(bytes / SampleHeader::len(false)).max(1);
        Self {
            bytes: vec![0; bytes].into_boxed_slice(),
            slots: VecDeque::with_capacity(depth),
            depth,
            first,
            head: 0,
            used: 0,
        }
    }

    /// The samples and the bytes that make up a quarter of the ring.
    pub(super) fn quarter(&self) -> (usize, usize) {
        (self.depth / 4, self.bytes.len() / 4)
    }

    /// Appends the sample with the next sequence number, over the oldest ones if need be.
    #[inline]
    pub(super) fn push(&mut self, sample: &[u8]) {
        let capacity = self.bytes.len();
        let sample = if sample.len() <= capacity {
            sample
        } else {
            &[]
        };
        while (self.slots.len() == self.depth || self.used + sample.len() > capacity)
            && let Some(oldest) = self.slots.pop_front()
        {
            self.used -= oldest.len as usize;
            self.first += 1;
        }
        #[expect(
            clippy::cast_possible_truncation,
            reason = "`new` keeps the ring below 4 GiB"
        )]
        self.slots.push_back(Slot {
            start: self.head as u32,
            len: sample.len() as u32,
        });
        self.used += sample.len();

        let to_end = &mut self.bytes[self.head..];
        if let Some(place) = to_end.get_mut(..sample.len()) {
            place.copy_from_slice(sample);
            self.head += sample.len();
        } else {
            let (front, back) = sample.split_at(to_end.len());
            to_end.copy_from_slice(front);
            self.bytes[..back.len()].copy_from_slice(back);
            self.head = back.len();
        }
    }

    fn slot(&self, sequence: u64) -> Option<Slot> {
        let index = usize::try_from(sequence.checked_sub(self.first)?).ok()?;
        self.slots.get(index).copied().filter(|slot| slot.len > 0)
    }
}

impl History for Ring {
    const DURABLE: bool = false;

    fn range(&self) -> Range<u64> {
        self.first..self.first + self.slots.len() as u64
    }

    fn len_of(&self, sequence: u64) -> Option<usize> {
        self.slot(sequence).map(|slot| slot.len as usize)
    }

    fn copy(&self, sequence: u64, reader: EntityId, buf: &mut [u8]) {
        let Some(slot) = self.slot(sequence) else {
            return;
        };
        let to_end = &self.bytes[slot.start as usize..];
        let (front, back) = buf.split_at_mut(buf.len().min(to_end.len()));
        front.copy_from_slice(&to_end[..front.len()]);
        back.copy_from_slice(&self.bytes[..back.len()]);
        SampleHeader::address(buf, reader);
    }
}
