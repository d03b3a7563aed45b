//! What a reader remembers of each DataSetWriter that it hears: which messages are new
//! (Part 14, 7.2.3), and the key frame that delta frames change.

use rustc_hash::{FxBuildHasher, FxHashMap};
use taktgate_uadp::{FieldEncoding, SequenceOrder, sequence_order};

use crate::counters::Reason;
use crate::plan::DeltaAfterGap;

/// The most DataSetWriters that one reader with an open filter follows. One more takes the place
/// of the one that has been silent for longest.
pub(super) const MAX_SOURCES: usize = 1024;
/// The most that the key frames of all of them take.
const KEY_FRAME_BYTES: usize = 4 << 20;
/// After this many steps with no gap, a source's numbers count as its own.
const PROOF: u8 = 64;

/// A DataSetWriter, as far as its messages tell it from others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Source {
    pub(super) publisher: u64,
    pub(super) writer_group: u16,
    pub(super) writer: u16,
}

/// How a new message follows the last one of its source.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Step {
    pub(super) skipped: u16,
    pub(super) restarted: bool,
}

#[derive(Debug, Clone, Copy, Default)]
struct Record {
    source: Source,
    at: u64,
    last: Option<u16>,
    /// How many more steps with no gap it takes before a gap means loss. `None` before the first.
    doubt: Option<u8>,
    /// The encoding of the key frame, if one is held.
    encoding: Option<FieldEncoding>,
    /// Where the key frame is in the arena, its length, and the room that it has there.
    start: u32,
    len: u32,
    room: u32,
}

/// The record of the last source stands apart, so a reader of one publisher looks nothing up.
#[derive(Debug)]
pub(super) struct Sources {
    current: Record,
    /// A record this old no longer refuses anything: its publisher may have started anew.
    forget_after: u64,
    policy: DeltaAfterGap,
    arena: Vec<u8>,
    /// The longest key frame.
    longest: usize,
    others: Option<Box<FxHashMap<Source, Record>>>,
}

impl Sources {
    pub(super) fn new(
        forget_after: u64,
        policy: DeltaAfterGap,
        several: bool,
        longest: usize,
    ) -> Self {
        // At half full the table reuses the places of removed entries and never grows.
        let others = || {
            Box::new(FxHashMap::with_capacity_and_hasher(
                2 * MAX_SOURCES,
                FxBuildHasher,
            ))
        };
        let arena = if several {
            (MAX_SOURCES * longest).min(KEY_FRAME_BYTES.max(longest))
        } else {
            longest
        };
        Self {
            current: Record::default(),
            forget_after,
            policy,
            arena: Vec::with_capacity(arena),
            longest,
            others: several.then(others),
        }
    }

    /// Judges a message, and changes nothing: it may yet prove malformed.
    #[inline]
    pub(super) fn check(
        &self,
        source: Source,
        number: Option<u16>,
        now: u64,
    ) -> Result<Step, Reason> {
        let Some((record, number)) = self.find(source).zip(number) else {
            return Ok(Step::default());
        };
        match record.last.map(|last| sequence_order(last, number)) {
            None => Ok(Step::default()),
            Some(SequenceOrder::Newer { skipped }) => Ok(Step {
                skipped,
                restarted: false,
            }),
            _ if now.saturating_sub(record.at) >= self.forget_after => Ok(Step {
                skipped: 0,
                restarted: true,
            }),
            Some(SequenceOrder::Duplicate) => Err(Reason::Duplicate),
            Some(SequenceOrder::Older | SequenceOrder::Invalid) => Err(Reason::OutOfOrder),
        }
    }

    /// Whether a keep-alive with this number shows that nothing has been missed. It gives the next
    /// number (7.2.4.5.8), and from some publishers the last.
    pub(super) fn expects(&self, source: Source, number: Option<u16>) -> bool {
        self.find(source).is_some_and(|record| {
            let gaps_are_usual = record.doubt.is_some_and(|doubt| doubt > 0);
            let ahead = number
                .zip(record.last)
                .map(|(number, last)| number.wrapping_sub(last));
            gaps_are_usual || ahead.is_none_or(|ahead| ahead <= 1)
        })
    }

    /// The key frame that a delta frame may change, if nothing that changed it can have been lost.
    pub(super) fn base(
        &self,
        source: Source,
        step: Step,
        encoding: FieldEncoding,
    ) -> Option<&[u8]> {
        let record = self
            .find(source)
            .filter(|record| record.encoding == Some(encoding))?;
        let harmless = match self.policy {
            _ if step.restarted => false,
            DeltaAfterGap::Auto => step.skipped == 0 || record.doubt != Some(0),
            DeltaAfterGap::Wait => step.skipped == 0,
            DeltaAfterGap::Merge => true,
        };
        harmless.then(|| &self.arena[record.start as usize..][..record.len as usize])
    }

    /// Records a well-formed message, and makes its source the current one.
    #[inline]
    pub(super) fn accept(&mut self, source: Source, number: Option<u16>, step: Step, now: u64) {
        if self.current.source != source {
            self.turn_to(source);
        }
        let record = &mut self.current;
        if record.doubt != Some(0) && record.last.is_some() {
            record.doubt = Some(if step.skipped > 0 {
                PROOF
            } else {
                record.doubt.unwrap_or(1) - 1
            });
        }
        (record.last, record.at) = (number, now);
    }

    /// Sets the key frame of the current source. With `None` it has none.
    #[inline]
    pub(super) fn keep(&mut self, frame: Option<(FieldEncoding, &[u8])>) {
        self.current.encoding = None;
        if let Some((encoding, body)) = frame
            && let Ok(len) = u32::try_from(body.len())
            && (len <= self.current.room || self.make_room(body.len()).is_some())
        {
            self.arena[self.current.start as usize..][..body.len()].copy_from_slice(body);
            (self.current.encoding, self.current.len) = (Some(encoding), len);
        }
    }

    /// Room is never given back. Once it is used up, all sources wait for their next key frame.
    #[cold]
    fn make_room(&mut self, len: usize) -> Option<()> {
        let room = Some((2 * len).min(self.longest)).filter(|&room| room >= len)?;
        if self.arena.len() + room > self.arena.capacity() {
            self.arena.clear();
            for record in self
                .others
                .iter_mut()
                .flat_map(|others| others.values_mut())
            {
                (record.encoding, record.start, record.room) = (None, 0, 0);
            }
        }
        self.current.start = u32::try_from(self.arena.len()).ok()?;
        self.current.room = u32::try_from(room).ok()?;
        self.arena.resize(self.arena.len() + room, 0);
        Some(())
    }

    #[inline]
    fn find(&self, source: Source) -> Option<&Record> {
        if self.current.source == source {
            return Some(&self.current);
        }
        self.others.as_ref()?.get(&source)
    }

    #[inline(never)]
    fn turn_to(&mut self, source: Source) {
        let known = self
            .others
            .as_mut()
            .and_then(|others| others.remove(&source));
        let new = Record {
            source,
            ..Record::default()
        };
        let previous = std::mem::replace(&mut self.current, known.unwrap_or(new));
        let Some(others) = self.others.as_mut().filter(|_| previous.at != 0) else {
            return;
        };
        if others.len() + 1 >= MAX_SOURCES
            && let Some(oldest) = others
                .values()
                .min_by_key(|record| record.at)
                .map(|record| record.source)
        {
            others.remove(&oldest);
        }
        others.insert(previous.source, previous);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RAW: FieldEncoding = FieldEncoding::RawData;

    fn source(publisher: u64) -> Source {
        Source {
            publisher,
            ..Source::default()
        }
    }

    fn step(skipped: u16, restarted: bool) -> Result<Step, Reason> {
        Ok(Step { skipped, restarted })
    }

    /// Accepts a key frame, and says whether a delta frame could have taken its place.
    fn take(sources: &mut Sources, publisher: u64, number: u16, body: &[u8]) -> bool {
        let (source, now) = (source(publisher), publisher + 1);
        let step = sources.check(source, Some(number), now).unwrap();
        let mergeable = sources.base(source, step, RAW).is_some();
        sources.accept(source, Some(number), step, now);
        sources.keep(Some((RAW, body)));
        mergeable
    }

    #[test]
    fn numbers_wrap_and_old_ones_are_refused() {
        let mut sources = Sources::new(100, DeltaAfterGap::Auto, false, 8);
        take(&mut sources, 1, 65_535, b"");
        let check = |number| sources.check(source(1), Some(number), 3);
        assert_eq!(check(0), step(0, false));
        assert_eq!(check(3), step(3, false));
        assert_eq!(check(65_535), Err(Reason::Duplicate));
        assert_eq!(check(65_534), Err(Reason::OutOfOrder));
        assert_eq!(check(30_000), Err(Reason::OutOfOrder));
    }

    #[test]
    fn a_publisher_may_start_anew_after_a_silence_but_not_with_a_delta_frame() {
        let mut sources = Sources::new(100, DeltaAfterGap::Merge, false, 8);
        take(&mut sources, 1, 500, b"old");
        assert_eq!(
            sources.check(source(1), Some(0), 101),
            Err(Reason::OutOfOrder)
        );
        assert_eq!(sources.check(source(1), Some(0), 102), step(0, true));
        assert_eq!(sources.base(source(1), step(0, true).unwrap(), RAW), None);
    }

    #[test]
    fn a_gap_ends_merging_unless_gaps_are_the_habit_of_the_source() {
        let run = |policy, numbers: &[u16]| {
            let mut sources = Sources::new(u64::MAX, policy, false, 8);
            let verdicts = numbers
                .iter()
                .map(|&number| take(&mut sources, 1, number, b"x"));
            verdicts.last().unwrap()
        };
        assert!(run(DeltaAfterGap::Auto, &[0, 1, 2]));
        assert!(!run(DeltaAfterGap::Auto, &[0, 1, 3]));
        assert!(run(DeltaAfterGap::Auto, &[0, 2, 3, 5]));
        let mended: Vec<u16> = [0].into_iter().chain(2..=66).chain([68]).collect();
        assert!(!run(DeltaAfterGap::Auto, &mended));
        assert!(!run(DeltaAfterGap::Wait, &[0, 2]));
        assert!(run(DeltaAfterGap::Merge, &[0, 1, 3]));
    }

    #[test]
    fn each_source_has_its_own_numbers_and_key_frame_up_to_the_limit() {
        let mut sources = Sources::new(u64::MAX, DeltaAfterGap::Wait, true, 8);
        let limit = MAX_SOURCES as u64;
        let rounds = || {
            for round in 0..20 {
                for publisher in 0..limit {
                    assert_eq!(
                        take(&mut sources, publisher, round, &publisher.to_le_bytes()),
                        round > 0
                    );
                }
            }
        };
        assert_eq!(allocation_counter::measure(rounds).count_total, 0);
        assert_eq!(
            sources.base(source(5), Step::default(), RAW),
            Some(&5_u64.to_le_bytes()[..])
        );
        assert_eq!(
            sources.check(source(0), Some(19), 0),
            Err(Reason::Duplicate)
        );
        take(&mut sources, limit, 0, b"");
        assert_eq!(sources.check(source(0), Some(19), 0), step(0, false));
        assert_eq!(
            sources.check(source(1), Some(19), 0),
            Err(Reason::Duplicate)
        );
    }

    #[test]
    fn a_key_frame_may_grow_to_the_longest() {
        let mut sources = Sources::new(u64::MAX, DeltaAfterGap::Wait, false, 100);
        for (number, len) in (0..).zip([1, 3, 40, 100, 2]) {
            take(&mut sources, 1, number, &vec![7; len]);
            assert_eq!(
                sources.base(source(1), Step::default(), RAW),
                Some(&vec![7; len][..])
            );
        }
        take(&mut sources, 1, 5, &[7; 101]);
        assert_eq!(sources.base(source(1), Step::default(), RAW), None);
    }
}
