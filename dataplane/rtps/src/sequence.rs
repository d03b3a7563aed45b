//! Sequence numbers, sets of them, and the counts that expose repeated control messages.

use std::fmt;
use std::time::Duration;

use crate::Instant;

/// A sample's place in its writer's stream. The first is 1.
///
/// The parser refuses numbers above 2^62, so that no sum of a number and a window can overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SequenceNumber(pub(crate) u64);

impl SequenceNumber {
    pub(crate) const MAX: u64 = 1 << 62;

    /// The number.
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for SequenceNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Some of the 256 numbers from a base upwards (RTPS 2.3, 9.4.2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SequenceSet {
    pub(crate) base: u64,
    /// The most significant bit of the first word stands for `base`, as on the wire.
    pub(crate) words: [u32; 8],
}

impl SequenceSet {
    pub(crate) const SPAN: u64 = 256;

    pub(crate) const fn empty(base: u64) -> Self {
        Self {
            base,
            words: [0; 8],
        }
    }

    /// The lowest number that the set could hold.
    pub const fn base(&self) -> SequenceNumber {
        SequenceNumber(self.base)
    }

    /// Whether the set holds no number.
    pub fn is_empty(&self) -> bool {
        self.words == [0; 8]
    }

    /// The numbers, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = SequenceNumber> + use<> {
        let mut rest = *self;
        std::iter::from_fn(move || {
            let first = rest.first()?;
            rest.remove(first);
            Some(SequenceNumber(first))
        })
    }

    pub(crate) fn first(&self) -> Option<u64> {
        let (word, start) = self
            .words
            .iter()
            .zip((0..).step_by(32))
            .find(|(word, _)| **word != 0)?;
        Some(self.base + start + u64::from(word.leading_zeros()))
    }

    /// How many bits it takes to reach the highest number.
    pub(crate) fn bits(&self) -> u32 {
        let ends = self.words.iter().zip((32..).step_by(32));
        ends.filter(|(word, _)| **word != 0)
            .map(|(word, end)| end - word.trailing_zeros())
            .max()
            .unwrap_or(0)
    }

    /// Does nothing if `number` is outside the span.
    pub(crate) fn insert(&mut self, number: u64) {
        if let Some((word, bit)) = self.locate(number) {
            *word |= bit;
        }
    }

    pub(crate) fn remove(&mut self, number: u64) {
        if let Some((word, bit)) = self.locate(number) {
            *word &= !bit;
        }
    }

    /// Removes the numbers below `limit`, and tells how many there were.
    pub(crate) fn remove_below(&mut self, limit: u64) -> u32 {
        let mut removed = 0;
        while let Some(first) = self.first().filter(|&first| first < limit) {
            self.remove(first);
            removed += 1;
        }
        removed
    }

    fn locate(&mut self, number: u64) -> Option<(&mut u32, u32)> {
        let index = u8::try_from(number.checked_sub(self.base)?).ok()?;
        Some((
            &mut self.words[usize::from(index / 32)],
            0x8000_0000 >> (index % 32),
        ))
    }
}

/// The newest count seen in one peer's HEARTBEATs or ACKNACKs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LastCount(Option<(u32, Instant)>);

impl LastCount {
    /// After this long any count is taken: a peer that forgot us and found us again starts anew.
    const MEMORY: Duration = Duration::from_secs(1);

    /// Records `count`, unless its message is a duplicate or was overtaken.
    pub(crate) fn accept(&mut self, now: Instant, count: u32) -> bool {
        let fresh = self.0.is_none_or(|(last, at)| {
            count.wrapping_sub(last).cast_signed() > 0 || now.since(at) >= Self::MEMORY
        });
        if fresh {
            self.0 = Some((count, now));
        }
        fresh
    }
}
