//! Samples that come in fragments, put together in a bounded number of buffers.

use std::time::Duration;

use crate::{Data, DataFrag, Guid, Instant, SequenceSet};

/// A sample that has had no fragment for this long gives way to any other.
const STALE: Duration = Duration::from_secs(2);
/// A sample may have one fragment for so many bytes of the largest, and at least `MIN_FRAGMENTS`.
const BYTES_PER_FRAGMENT: usize = 64;
const MIN_FRAGMENTS: usize = 1024;

/// Buffers are made as they are needed, unless they were [reserved](Self::reserve), and kept.
#[derive(Debug, Default)]
pub(crate) struct Fragments {
    /// Those in use come first.
    partials: Vec<Partial>,
    used: usize,
    slots: usize,
    max_size: usize,
    /// Samples that were given up unfinished.
    pub(super) abandoned: u64,
}

/// A sample of which some fragments have come.
#[derive(Debug)]
pub(crate) struct Partial {
    /// Its payload gives the kind, and `bytes` the content.
    header: Data<'static>,
    bytes: Vec<u8>,
    size: usize,
    fragment_size: usize,
    /// A bit for each fragment.
    received: Vec<u64>,
    lacking: usize,
    touched: Instant,
    /// How many fragments a HEARTBEAT_FRAG has said to be on their way.
    pub(super) announced: usize,
    /// The number of the last fragment in the last request, or 0.
    pub(super) asked: usize,
}

impl Partial {
    fn new(size: usize, fragments: usize) -> Self {
        Self {
            header: Data::EMPTY,
            bytes: vec![0; size],
            size: 0,
            fragment_size: 0,
            received: Vec::with_capacity(fragments.div_ceil(64)),
            lacking: 0,
            touched: Instant(0),
            announced: 0,
            asked: 0,
        }
    }

    fn start(&mut self, fragment: &DataFrag<'_>) {
        self.header = Data {
            writer: fragment.writer,
            reader: fragment.reader,
            sequence: fragment.sequence,
            payload: fragment.payload.with(&[]),
            ..Data::EMPTY
        };
        (self.size, self.fragment_size) = sizes(fragment);
        if self.bytes.len() < self.size {
            self.bytes = vec![0; self.size];
        }
        self.lacking = self.size.div_ceil(self.fragment_size);
        self.received.clear();
        self.received.resize(self.lacking.div_ceil(64), 0);
        (self.announced, self.asked) = (0, 0);
    }

    /// The parser has checked that the fragments lie within a sample of their stated size.
    fn add(&mut self, now: Instant, fragment: &DataFrag<'_>) {
        let (size, bytes) = (self.fragment_size, fragment.payload.bytes());
        let first = fragment.first_fragment as usize - 1;
        self.bytes[first * size..][..bytes.len()].copy_from_slice(bytes);
        for index in first..first + bytes.len().div_ceil(size) {
            self.lacking -= usize::from(!self.has(index));
            self.received[index / 64] |= 1 << (index % 64);
        }
        // Only one of a sample's fragments need carry these.
        self.header.timestamp = self.header.timestamp.or(fragment.timestamp);
        self.header.key_hash = self.header.key_hash.or(fragment.key_hash);
        self.header.status = self.header.status | fragment.status;
        self.touched = now;
    }

    fn has(&self, index: usize) -> bool {
        self.received[index / 64] & (1 << (index % 64)) != 0
    }

    fn id(&self) -> (Guid, u64) {
        (self.header.writer, self.sequence())
    }

    pub(super) fn sequence(&self) -> u64 {
        self.header.sequence.0
    }

    /// The sample, once it is whole.
    pub(crate) fn whole(&self) -> Option<Data<'_>> {
        (self.lacking == 0).then(|| Data {
            payload: self.header.payload.with(&self.bytes[..self.size]),
            ..self.header
        })
    }

    /// Whether the end of the answer to the last request has come. True once for each request.
    pub(super) fn take_answered(&mut self) -> bool {
        let answered = self.asked > 0 && self.has(self.asked - 1);
        if answered {
            self.asked = 0;
        }
        answered
    }

    /// The numbers to ask for, as far as one set reaches, of all fragments or of those announced.
    pub(super) fn request(&mut self, all_sent: bool) -> Option<SequenceSet> {
        let count = self.size.div_ceil(self.fragment_size);
        let end = if all_sent {
            count
        } else {
            self.announced.min(count)
        };
        let word = self.received.iter().position(|&word| word != u64::MAX)?;
        let first = (word * 64..end).find(|&index| !self.has(index))?;
        let mut set = SequenceSet::empty(first as u64 + 1);
        for (index, _) in (first..end).zip(0..SequenceSet::SPAN) {
            if !self.has(index) {
                set.insert(index as u64 + 1);
                self.asked = index + 1;
            }
        }
        Some(set)
    }
}

fn sizes(fragment: &DataFrag<'_>) -> (usize, usize) {
    (fragment.sample_size as usize, fragment.fragment_size.into())
}

impl Fragments {
    /// For `slots` samples at once, of up to `max_size` bytes each.
    pub(crate) fn new(slots: usize, max_size: usize) -> Self {
        Self {
            slots,
            max_size,
            ..Self::default()
        }
    }

    /// Makes all buffers now. Their pages are not touched until they are used.
    pub(super) fn reserve(&mut self) {
        let (size, fragments) = (self.max_size, self.max_fragments());
        self.partials
            .resize_with(self.slots, || Partial::new(size, fragments));
    }

    fn max_fragments(&self) -> usize {
        (self.max_size / BYTES_PER_FRAGMENT).max(MIN_FRAGMENTS)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.used == 0
    }

    /// Whether the sample is within the limits.
    pub(crate) fn can_hold(&self, fragment: &DataFrag<'_>) -> bool {
        let (size, fragment_size) = sizes(fragment);
        size <= self.max_size && size.div_ceil(fragment_size) <= self.max_fragments()
    }

    /// Takes in fragments of a sample that it [can hold](Self::can_hold). `None` if there is no
    /// room. With `in_order`, a writer's earlier samples matter more than its later ones.
    pub(crate) fn add(
        &mut self,
        now: Instant,
        fragment: &DataFrag<'_>,
        in_order: bool,
    ) -> Option<&mut Partial> {
        let id = (fragment.writer, fragment.sequence.0);
        let known = self.position(id);
        let index = known.or_else(|| self.make_room(now, id, in_order))?;
        let partial = &mut self.partials[index];
        if known.is_none() || (partial.size, partial.fragment_size) != sizes(fragment) {
            partial.start(fragment);
        }
        partial.add(now, fragment);
        Some(partial)
    }

    fn position(&self, id: (Guid, u64)) -> Option<usize> {
        let mut used = self.partials[..self.used].iter();
        used.position(|partial| partial.id() == id)
    }

    fn make_room(&mut self, now: Instant, id: (Guid, u64), in_order: bool) -> Option<usize> {
        if self.used < self.slots {
            if self.used == self.partials.len() {
                self.partials.push(Partial::new(0, 0));
            }
            self.used += 1;
            return Some(self.used - 1);
        }
        let (writer, sequence) = id;
        let ids = || self.partials.iter().map(Partial::id);
        let own = ids().filter(|other| other.0 == writer);
        let victim = match (own.clone().min(), own.max()) {
            (_, Some(latest)) if in_order => Some(latest).filter(|it| it.1 > sequence),
            (Some(earliest), _) => Some(earliest).filter(|it| it.1 < sequence),
            // No writer keeps two while another has none.
            _ => ids()
                .filter(|it| ids().any(|other| other.0 == it.0 && other.1 < it.1))
                .max(),
        };
        let is_stale = |partial: &Partial| now.since(partial.touched) >= STALE;
        let stale = self.partials.iter().position(is_stale);
        let index = stale.or_else(|| self.position(victim?))?;
        // A reliable reader asks for it again.
        self.abandoned += u64::from(!in_order);
        Some(index)
    }

    pub(super) fn of(&mut self, writer: Guid) -> impl Iterator<Item = &mut Partial> {
        let used = self.partials[..self.used].iter_mut();
        used.filter(move |partial| partial.header.writer == writer)
    }

    /// Frees a sample's buffer.
    pub(crate) fn release(&mut self, writer: Guid, sequence: u64) {
        if let Some(index) = self.position((writer, sequence)) {
            self.used -= 1;
            self.partials.swap(index, self.used);
        }
    }

    /// Gives up a writer's samples below `limit`.
    pub(super) fn abandon_below(&mut self, writer: Guid, limit: u64) {
        for index in (0..self.used).rev() {
            if ((writer, 0)..(writer, limit)).contains(&self.partials[index].id()) {
                self.used -= 1;
                self.partials.swap(index, self.used);
                self.abandoned += 1;
            }
        }
    }
}
