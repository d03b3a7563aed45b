//! Which DataSetMessages are new (Part 14, 7.2.3).

use taktgate_uadp::{SequenceOrder, sequence_order};

use crate::counters::Reason;

/// The most DataSetWriters whose sequence numbers one reader with an open filter follows. One more
/// takes the place of the one that has been silent for longest.
const MAX_SOURCES: usize = 256;

/// A DataSetWriter, as far as its messages tell it from others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Source {
    pub(super) publisher: u64,
    pub(super) writer_group: u16,
    pub(super) writer: u16,
}

#[derive(Debug, Clone, Copy)]
struct Record {
    source: Source,
    last: u16,
    at: u64,
}

/// How a new message follows the last one of its source.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Step {
    pub(super) skipped: u16,
    pub(super) restarted: bool,
}

#[derive(Debug)]
pub(super) struct Sequences {
    latest: Option<Record>,
    /// A record this old no longer refuses anything: its publisher may have started anew.
    forget_after: u64,
    others: Vec<Record>,
}

impl Sequences {
    pub(super) fn new(forget_after: u64, several_sources: bool) -> Self {
        let others = if several_sources { MAX_SOURCES - 1 } else { 0 };
        Self {
            latest: None,
            forget_after,
            others: Vec::with_capacity(others),
        }
    }

    /// Judges a message, and changes nothing: it may yet prove malformed.
    #[inline]
    pub(super) fn check(&self, source: Source, number: u16, now: u64) -> Result<Step, Reason> {
        let mut records = self.latest.iter().chain(&self.others);
        let Some(record) = records.find(|record| record.source == source) else {
            return Ok(Step::default());
        };
        match sequence_order(record.last, number) {
            SequenceOrder::Newer { skipped } => Ok(Step {
                skipped,
                restarted: false,
            }),
            _ if now.saturating_sub(record.at) >= self.forget_after => Ok(Step {
                skipped: 0,
                restarted: true,
            }),
            SequenceOrder::Duplicate => Err(Reason::Duplicate),
            SequenceOrder::Older | SequenceOrder::Invalid => Err(Reason::OutOfOrder),
        }
    }

    #[inline]
    pub(super) fn accept(&mut self, source: Source, last: u16, at: u64) {
        if let Some(previous) = self.latest.replace(Record { source, last, at })
            && previous.source != source
        {
            self.set_aside(previous, source);
        }
    }

    fn set_aside(&mut self, previous: Record, current: Source) {
        if let Some(outdated) = self
            .others
            .iter_mut()
            .find(|record| record.source == current)
        {
            *outdated = previous;
        } else if self.others.len() < self.others.capacity() {
            self.others.push(previous);
        } else if let Some(oldest) = self.others.iter_mut().min_by_key(|record| record.at) {
            *oldest = previous;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(publisher: u64) -> Source {
        Source {
            publisher,
            ..Source::default()
        }
    }

    fn step(skipped: u16, restarted: bool) -> Result<Step, Reason> {
        Ok(Step { skipped, restarted })
    }

    #[test]
    fn numbers_wrap_and_old_ones_are_refused() {
        let mut sequences = Sequences::new(100, false);
        sequences.accept(source(1), 65_535, 0);
        assert_eq!(sequences.check(source(1), 0, 1), step(0, false));
        assert_eq!(sequences.check(source(1), 3, 1), step(3, false));
        assert_eq!(
            sequences.check(source(1), 65_535, 1),
            Err(Reason::Duplicate)
        );
        assert_eq!(
            sequences.check(source(1), 65_534, 1),
            Err(Reason::OutOfOrder)
        );
        assert_eq!(
            sequences.check(source(1), 30_000, 1),
            Err(Reason::OutOfOrder)
        );
    }

    #[test]
    fn a_publisher_may_start_anew_after_a_silence() {
        let mut sequences = Sequences::new(100, false);
        sequences.accept(source(1), 500, 0);
        assert_eq!(sequences.check(source(1), 0, 99), Err(Reason::OutOfOrder));
        assert_eq!(sequences.check(source(1), 0, 100), step(0, true));
    }

    #[test]
    fn each_source_has_its_own_numbers_up_to_the_limit() {
        let mut sequences = Sequences::new(u64::MAX, true);
        let limit = MAX_SOURCES as u64;
        for round in 0..2 {
            for publisher in 0..limit {
                assert_eq!(sequences.check(source(publisher), round, 0), step(0, false));
                sequences.accept(source(publisher), round, publisher);
            }
        }
        assert_eq!(sequences.check(source(0), 1, 0), Err(Reason::Duplicate));
        sequences.accept(source(limit), 0, limit);
        assert_eq!(sequences.check(source(0), 1, 0), step(0, false));
        assert_eq!(sequences.check(source(1), 1, 0), Err(Reason::Duplicate));
    }
}
