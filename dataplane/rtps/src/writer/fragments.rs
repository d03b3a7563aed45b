//! The fragments that one reader has asked for.

use std::time::Duration;

use super::History;
use crate::outbox::RETRY_DELAY;
use crate::sequence::LastCount;
use crate::wire::emit::Link;
use crate::{Instant, NackFrag, Outbox, SequenceSet};

/// Fragments leave in bursts of about this many bytes, this far apart. That is a little less than
/// a gigabit link carries, and a small part of what a socket with default buffers holds.
pub(crate) const BURST_BYTES: usize = 44_000;
pub(crate) const BURST_SPACING: Duration = Duration::from_micros(500);

/// One sample is served at a time. The reader asks again for the others.
#[derive(Debug)]
pub(super) struct FragmentRequest {
    sequence: u64,
    pending: SequenceSet,
    counts: LastCount,
    next_burst: Instant,
}

impl FragmentRequest {
    pub(super) fn new() -> Self {
        Self {
            sequence: 0,
            pending: SequenceSet::empty(1),
            counts: LastCount::default(),
            next_burst: Instant(0),
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        if self.pending.is_empty() {
            Instant::NEVER
        } else {
            self.next_burst
        }
    }

    pub(super) fn take(&mut self, now: Instant, nack: &NackFrag) {
        if self.counts.accept(now, nack.count)
            && (self.pending.is_empty() || nack.sequence.0 <= self.sequence)
        {
            (self.sequence, self.pending) = (nack.sequence.0, nack.missing);
        }
    }

    /// Sends a burst if one is due. Once the request is done, says whether its sample was held.
    pub(super) fn serve<A: Copy>(
        &mut self,
        now: Instant,
        link: &Link<A>,
        history: &impl History,
        outbox: &mut impl Outbox<A>,
    ) -> Option<bool> {
        if self.deadline() > now {
            return None;
        }
        let (count, mut sent) = (history.fragments(self.sequence), 0);
        self.next_burst = now + RETRY_DELAY;
        if count == 0 && history.len_of(self.sequence).is_none() {
            if self.sequence < history.range().end {
                link.gap(outbox, self.sequence..self.sequence + 1)?;
            }
            self.pending = SequenceSet::empty(1);
        }
        while let Some(number) = self.pending.first() {
            if sent >= BURST_BYTES {
                self.next_burst = now + BURST_SPACING;
                return None;
            }
            if let Some(number) = u32::try_from(number).ok().filter(|&it| it <= count) {
                sent += history.send_fragment(self.sequence, number, link, outbox)?;
            }
            self.pending.remove(number);
        }
        self.next_burst = now;
        Some(count > 0)
    }
}
