//! Samples that came before their turn.

use std::collections::VecDeque;
use std::ops::Range;

use crate::{Data, SequenceSet};

/// The most entries, whatever the bytes allow. It bounds the work of one insertion.
const MAX_ENTRIES: usize = 1024;
/// Even with no bytes at all, there is room to note some GAPs.
const MIN_ENTRIES: usize = 16;

/// What stands at some sequence numbers.
#[derive(Clone, Debug)]
pub(super) enum Content {
    /// A sample, whose payload is at this place in the buffer.
    Sample(Data<'static>, Range<usize>),
    /// A fragmented sample that was given up, and reported as such.
    Abandoned,
    /// Samples that the writer will never send.
    Gone,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) numbers: Range<u64>,
    pub(super) content: Content,
}

/// A buffer of fixed size. Nothing but `new` allocates.
#[derive(Debug, Default)]
pub(super) struct Reorder {
    /// Ascending, and never overlapping.
    entries: VecDeque<Entry>,
    max_entries: usize,
    /// Payloads in the order of their arrival, with those delivered since still among them.
    bytes: Vec<u8>,
    live_bytes: usize,
}

impl Reorder {
    pub(super) fn new(bytes: usize) -> Self {
        let max_entries = (bytes / 64).clamp(MIN_ENTRIES, MAX_ENTRIES);
        Self {
            entries: VecDeque::with_capacity(max_entries),
            max_entries,
            bytes: Vec::with_capacity(bytes),
            live_bytes: 0,
        }
    }

    /// The lowest sequence number that has an entry.
    #[inline]
    pub(super) fn first(&self) -> Option<u64> {
        self.entries.front().map(|entry| entry.numbers.start)
    }

    pub(super) fn contains(&self, sequence: u64) -> bool {
        self.entries
            .get(self.position(sequence))
            .is_some_and(|entry| entry.numbers.contains(&sequence))
    }

    /// The index of the first entry that ends after `sequence`.
    fn position(&self, sequence: u64) -> usize {
        self.entries
            .partition_point(|entry| entry.numbers.end <= sequence)
    }

    /// Keeps a sample that the buffer does not contain. False if there is no room.
    pub(super) fn hold(&mut self, data: &Data<'_>) -> bool {
        let payload = data.payload.bytes();
        if self.entries.len() == self.max_entries || !self.make_room(payload.len()) {
            return false;
        }
        let place = self.bytes.len()..self.bytes.len() + payload.len();
        self.bytes.extend_from_slice(payload);
        self.live_bytes += payload.len();
        let header = Data {
            payload: data.payload.with(&[]),
            ..*data
        };
        self.insert(
            data.sequence.0..data.sequence.0 + 1,
            Content::Sample(header, place),
        )
    }

    /// Notes a sample that the buffer does not contain as given up. False if there is no room.
    pub(super) fn abandon(&mut self, sequence: u64) -> bool {
        self.insert(sequence..sequence + 1, Content::Abandoned)
    }

    /// Notes `numbers` as gone, from the first without an entry up to the next with one. The rest,
    /// and whatever finds no room, is asked for again later and draws another GAP.
    pub(super) fn mark_gone(&mut self, mut numbers: Range<u64>) {
        for entry in self.entries.range(self.position(numbers.start)..) {
            if entry.numbers.start > numbers.start || numbers.is_empty() {
                numbers.end = numbers.end.min(entry.numbers.start);
                break;
            }
            numbers.start = entry.numbers.end;
        }
        if !numbers.is_empty() {
            self.insert(numbers, Content::Gone);
        }
    }

    fn insert(&mut self, numbers: Range<u64>, content: Content) -> bool {
        let room = self.entries.len() < self.max_entries;
        if room {
            self.entries
                .insert(self.position(numbers.start), Entry { numbers, content });
        }
        room
    }

    /// Takes the first entry if it starts at or below `limit`. Its payload can be read until the
    /// next call of `hold`.
    pub(super) fn pop_up_to(&mut self, limit: u64) -> Option<Entry> {
        let entry = self
            .entries
            .pop_front_if(|entry| entry.numbers.start <= limit)?;
        self.release(&entry);
        Some(entry)
    }

    /// Drops the entries that start at or above `limit`.
    pub(super) fn truncate(&mut self, limit: u64) {
        while let Some(entry) = self
            .entries
            .pop_back_if(|entry| entry.numbers.start >= limit)
        {
            self.release(&entry);
        }
    }

    fn release(&mut self, entry: &Entry) {
        if let Content::Sample(_, place) = &entry.content {
            self.live_bytes -= place.len();
        }
    }

    pub(super) fn payload(&self, place: Range<usize>) -> &[u8] {
        &self.bytes[place]
    }

    /// The numbers of `wanted` that have no entry, as far as one set reaches.
    pub(super) fn missing(&self, wanted: Range<u64>) -> SequenceSet {
        let mut set = SequenceSet::empty(wanted.start);
        let end = wanted.end.min(wanted.start + SequenceSet::SPAN);
        let mut from = wanted.start;
        for entry in self
            .entries
            .iter()
            .take_while(|entry| entry.numbers.start < end)
        {
            (from..entry.numbers.start).for_each(|sequence| set.insert(sequence));
            from = entry.numbers.end;
        }
        (from..end).for_each(|sequence| set.insert(sequence));
        set
    }

    fn make_room(&mut self, len: usize) -> bool {
        let fits = |bytes: &Vec<u8>| len <= bytes.capacity() - bytes.len();
        // Compacting only when it frees as much as it moves keeps the cost for each byte constant.
        if self.live_bytes == 0 || (!fits(&self.bytes) && self.live_bytes * 2 <= self.bytes.len()) {
            self.compact();
        }
        fits(&self.bytes)
    }

    fn compact(&mut self) {
        let entries = self.entries.make_contiguous();
        entries.sort_unstable_by_key(|entry| match &entry.content {
            Content::Sample(_, place) => place.start,
            Content::Abandoned | Content::Gone => 0,
        });
        let mut end = 0;
        for entry in entries.iter_mut() {
            if let Content::Sample(_, place) = &mut entry.content {
                self.bytes.copy_within(place.clone(), end);
                *place = end..end + place.len();
                end = place.end;
            }
        }
        self.bytes.truncate(end);
        entries.sort_unstable_by_key(|entry| entry.numbers.start);
    }
}
