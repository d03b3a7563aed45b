//! Reassembly of discovery samples.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::{Data, DataFrag, Guid, Instant, SequenceSet};

/// With `MAX_FRAGMENTED_BYTES` each, these take at most 32 MiB.
const MAX_PARTIALS: usize = 256;
/// A sample that has had no fragment for this long gives way to a new one.
const STALE: Duration = Duration::from_secs(2);
/// The least time between two requests for one sample's fragments.
const REQUEST_SPACING: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
pub(super) struct Fragments {
    partials: BTreeMap<(Guid, u64), Partial>,
}

/// A sample of which some fragments have come.
#[derive(Debug)]
pub(super) struct Partial {
    /// Its payload gives the kind, and `bytes` the content.
    header: Data<'static>,
    bytes: Vec<u8>,
    fragment_size: u16,
    received: Vec<bool>,
    lacking: usize,
    touched: Instant,
    next_request: Instant,
}

impl Partial {
    fn new(now: Instant, fragment: &DataFrag<'_>) -> Self {
        let size = fragment.sample_size as usize;
        let fragments = size.div_ceil(fragment.fragment_size.into());
        Self {
            header: Data {
                writer: fragment.writer,
                reader: fragment.reader,
                sequence: fragment.sequence,
                timestamp: fragment.timestamp,
                key_hash: None,
                alive: true,
                payload: fragment.payload.with(&[]),
            },
            bytes: vec![0; size],
            fragment_size: fragment.fragment_size,
            received: vec![false; fragments],
            lacking: fragments,
            touched: now,
            next_request: now,
        }
    }

    /// The parser has checked that the fragments lie within a sample of their stated size.
    fn add(&mut self, now: Instant, fragment: &DataFrag<'_>) {
        if (fragment.fragment_size, fragment.sample_size as usize)
            != (self.fragment_size, self.bytes.len())
        {
            *self = Self::new(now, fragment);
        }
        let (size, bytes) = (usize::from(self.fragment_size), fragment.payload.bytes());
        let first = fragment.first_fragment as usize - 1;
        self.bytes[first * size..][..bytes.len()].copy_from_slice(bytes);
        for received in &mut self.received[first..][..bytes.len().div_ceil(size)] {
            self.lacking -= usize::from(!std::mem::replace(received, true));
        }
        // Only one of a sample's fragments need carry the inline QoS.
        self.header.key_hash = self.header.key_hash.or(fragment.key_hash);
        self.header.alive &= fragment.alive;
        self.touched = now;
    }

    /// The whole sample, once `Fragments::add` has given it out.
    pub(super) fn data(&self) -> Data<'_> {
        Data {
            payload: self.header.payload.with(&self.bytes),
            ..self.header
        }
    }

    /// The numbers of the fragments to ask for now, if any.
    pub(super) fn request(&mut self, now: Instant) -> Option<SequenceSet> {
        if now < self.next_request {
            return None;
        }
        self.next_request = now + REQUEST_SPACING;
        let mut lacking = (1..)
            .zip(&self.received)
            .filter(|(_, received)| !**received)
            .peekable();
        let mut set = SequenceSet::empty(lacking.peek()?.0);
        lacking.for_each(|(number, _)| set.insert(number));
        Some(set)
    }
}

impl Fragments {
    /// Takes in fragments of a sample whose size the caller has checked, and gives the sample
    /// out when it is whole.
    pub(super) fn add(&mut self, now: Instant, fragment: &DataFrag<'_>) -> Option<Partial> {
        let key = (fragment.writer, fragment.sequence.0);
        if !self.partials.contains_key(&key) && !self.make_room(now, key) {
            return None;
        }
        let partial = self
            .partials
            .entry(key)
            .or_insert_with(|| Partial::new(now, fragment));
        partial.add(now, fragment);
        if partial.lacking == 0 {
            self.partials.remove(&key)
        } else {
            None
        }
    }

    /// A writer's earlier sample displaces its later ones, which could not be delivered before it.
    fn make_room(&mut self, now: Instant, (writer, sequence): (Guid, u64)) -> bool {
        if self.partials.len() == MAX_PARTIALS {
            self.partials
                .retain(|_, partial| now.since(partial.touched) < STALE);
        }
        if self.partials.len() == MAX_PARTIALS
            && let Some((&latest, _)) = self.partials.range(from(writer, sequence)).next_back()
        {
            self.partials.remove(&latest);
        }
        self.partials.len() < MAX_PARTIALS
    }

    /// Visits a writer's unfinished samples, and drops those for which `keep` is false.
    pub(super) fn retain(&mut self, writer: Guid, mut keep: impl FnMut(u64, &mut Partial) -> bool) {
        self.partials
            .extract_if(from(writer, 0), |&(_, sequence), partial| {
                !keep(sequence, partial)
            })
            .for_each(drop);
    }
}

fn from(writer: Guid, sequence: u64) -> RangeInclusive<(Guid, u64)> {
    (writer, sequence)..=(writer, u64::MAX)
}
