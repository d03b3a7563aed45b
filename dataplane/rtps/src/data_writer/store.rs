//! The changes that a [`DataWriter`](super::DataWriter) holds, of which any may be removed.

use std::collections::VecDeque;
use std::ops::Range;

use super::blocks::{Blocks, Chain};
use crate::wire::emit::{ChangeHeader, Link, Piece};
use crate::writer::History;
use crate::{EntityId, Instant, KeyHash, Outbox, Qos, Status, Time};

/// The room for each sample, on average, of a history that keeps all.
const SHARE: usize = 1024;
/// The most that a history which keeps the last samples sets aside for them.
const MOST_BYTES: usize = 64 << 20;
/// There is room for this many of the largest samples in any case.
const LARGEST_HELD: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) sequence: u64,
    pub(super) instance: KeyHash,
    pub(super) status: Status,
    pub(super) expires: Instant,
    /// The instance's next change, where the history keeps the last of each.
    pub(super) successor: u64,
    timestamp: Time,
    /// `None` once it has been removed.
    payload: Option<Chain>,
}

/// Nothing but `new` allocates.
#[derive(Debug)]
pub(super) struct Store {
    /// Ascending. Removed ones stay until they are first, or the list is full.
    entries: VecDeque<Entry>,
    held: usize,
    depth: usize,
    blocks: Blocks,
    /// The first change that has not been sent in full. Readers are not told of it yet.
    pub(super) unsent: u64,
    pub(super) next: u64,
    writer: EntityId,
    fragment_size: Option<u16>,
    durable: bool,
}

impl Store {
    pub(super) fn new(writer: EntityId, qos: &Qos) -> Self {
        let (depth, largest) = (Self::depth(qos), qos.max_sample_size);
        // Finding a fragment means walking its chain, so chains are kept short.
        let block = (largest / 256).next_power_of_two().clamp(64, 16 << 10);
        let blocks = |bytes: usize| bytes.div_ceil(block);
        let usual = match qos.history {
            crate::History::KeepAll => depth * blocks(largest.min(SHARE)),
            crate::History::KeepLast(_) => depth * blocks(largest.min(MOST_BYTES / depth)),
        };
        Self {
            entries: VecDeque::with_capacity(2 * depth),
            held: 0,
            depth,
            blocks: Blocks::new(block, usual + LARGEST_HELD * blocks(largest)),
            unsent: 1,
            next: 1,
            writer,
            fragment_size: qos.fragment_size_in_use(),
            durable: qos.is_durable(),
        }
    }

    /// A new change is held beside the one that it replaces until it has been sent.
    pub(super) fn depth(qos: &Qos) -> usize {
        qos.max_samples.max(1) + usize::from(qos.history != crate::History::KeepAll)
    }

    pub(super) fn has_room(&self, len: usize) -> bool {
        self.held < self.depth && self.blocks.has_room(len)
    }

    /// There must be [room](Self::has_room).
    pub(super) fn push(
        &mut self,
        (instance, status): (KeyHash, Status),
        (timestamp, expires): (Time, Instant),
        payload: &[u8],
    ) {
        if self.entries.len() == 2 * self.depth {
            self.entries.retain(|entry| entry.payload.is_some());
        }
        self.entries.push_back(Entry {
            sequence: self.next,
            instance,
            status,
            expires,
            successor: 0,
            timestamp,
            payload: Some(self.blocks.store(payload)),
        });
        self.held += 1;
        self.next += 1;
    }

    /// The oldest change, if it has been sent.
    pub(super) fn oldest_sent(&self) -> Option<&Entry> {
        let oldest = self.entries.front();
        oldest.filter(|entry| entry.sequence < self.unsent)
    }

    pub(super) fn get_mut(&mut self, sequence: u64) -> Option<&mut Entry> {
        let index = self.position(sequence)?;
        self.entries.get_mut(index)
    }

    pub(super) fn remove(&mut self, sequence: u64) -> Option<Entry> {
        let entry = self.get_mut(sequence)?;
        let (removed, payload) = (*entry, entry.payload.take()?);
        self.blocks.free(payload);
        self.held -= 1;
        while (self.entries.pop_front_if(|entry| entry.payload.is_none())).is_some() {}
        Some(removed)
    }

    fn position(&self, sequence: u64) -> Option<usize> {
        let found = self
            .entries
            .binary_search_by_key(&sequence, |entry| entry.sequence);
        found
            .ok()
            .filter(|&index| self.entries[index].payload.is_some())
    }

    fn find(&self, sequence: u64) -> Option<(ChangeHeader, Chain)> {
        let entry = &self.entries[self.position(sequence)?];
        let payload = entry.payload?;
        let header = ChangeHeader {
            writer: self.writer,
            sequence,
            timestamp: entry.timestamp,
            key_hash: self.writer.is_keyed().then_some(entry.instance),
            status: entry.status,
            size: payload.len,
        };
        Some((header, payload))
    }
}

impl History for Store {
    const DURABLE: bool = false;

    fn has_late_joiners(&self) -> bool {
        self.durable
    }

    fn range(&self) -> Range<u64> {
        let oldest = self.oldest_sent();
        oldest.map_or(self.unsent, |entry| entry.sequence)..self.unsent
    }

    fn len_of(&self, sequence: u64) -> Option<usize> {
        let (header, _) = self.find(sequence)?;
        Some(header.len(Piece::Whole))
    }

    fn next_after(&self, sequence: u64) -> u64 {
        let after = self.entries.partition_point(|it| it.sequence <= sequence);
        let mut later = self.entries.range(after..);
        let held = later.find(|entry| entry.payload.is_some());
        held.map_or(self.next, |entry| entry.sequence)
    }

    fn copy(&self, sequence: u64, reader: EntityId, buf: &mut [u8]) {
        if let Some((header, payload)) = self.find(sequence) {
            let (offset, room) = header.write(Piece::Whole, reader, buf);
            self.blocks.read(payload, offset, room);
        }
    }

    fn fragments(&self, sequence: u64) -> u32 {
        let sizes = self.fragment_size.and_then(|size| {
            let (header, _) = self.find(sequence)?;
            u32::try_from(header.size.div_ceil(size.into())).ok()
        });
        sizes.filter(|&count| count > 1).unwrap_or(0)
    }

    fn send_fragment<A: Copy>(
        &self,
        sequence: u64,
        number: u32,
        link: &Link<A>,
        outbox: &mut impl Outbox<A>,
    ) -> Option<usize> {
        let ((header, payload), size) = self.find(sequence).zip(self.fragment_size)?;
        let piece = Piece::Fragment { number, size };
        let len = header.len(piece);
        let (offset, room) = header.write(piece, link.remote.entity, link.reserve(outbox, len)?);
        self.blocks.read(payload, offset, room);
        Some(len)
    }
}
