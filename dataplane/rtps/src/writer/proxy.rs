//! What a writer knows of one reliable reader, and what it owes it.

use std::time::Duration;

use super::fragments::FragmentRequest;
use super::{History, Repairs};
use crate::outbox::RETRY_DELAY;
use crate::sequence::LastCount;
use crate::wire::emit::{Beat, Link};
use crate::{AckNack, Instant, Outbox, SequenceSet};

/// How long a heartbeat waits behind new or repaired data, so that one covers a whole burst.
const SETTLE: Duration = Duration::from_millis(1);
/// Heartbeats to a silent reader slow down to this, unless the period is longer still.
const SLOWEST: Duration = Duration::from_secs(2);
/// A reader counts as silent once it has left a heartbeat unanswered for this many periods.
const PATIENCE: u32 = 4;
/// How often a repair is sent again while the reader does not confirm it, and after how long.
///
/// Cyclone DDS asks for a sample only once in 100 ms, and answers no heartbeat in between. Waiting
/// that long for each lost repair would overflow its reorder buffer.
const REPEATS: u8 = 2;
const REPEAT_DELAY: Duration = Duration::from_millis(10);
/// Asked for a fragmented sample, it sends this many fragments. The reader asks for the rest.
const FIRST_FRAGMENTS: u32 = 4;

#[derive(Debug)]
pub(super) struct ReaderProxy<A> {
    pub(super) link: Link<A>,
    /// The reader needs nothing below this.
    pub(super) acked: u64,
    /// Whether the reader has shown that it has seen a heartbeat.
    ///
    /// A volatile reader of Cyclone DDS starts after the lastSN of the first heartbeat that it
    /// sees. Until it has answered one, heartbeats therefore state an empty range at `acked`, and
    /// it goes on to ask for all that was written while it did not know us yet.
    synchronised: bool,
    /// What is unconfirmed of the reader's last request, and the part of that still to be sent.
    requested: SequenceSet,
    pending: SequenceSet,
    repeats_left: u8,
    pub(super) fragments: FragmentRequest,
    /// The first sample written after the match. What is gone from before it is no loss.
    joined: u64,
    acknacks: LastCount,
    last_heartbeat: Option<Instant>,
    unanswered_since: Option<Instant>,
    heartbeat_due: Instant,
    repair_due: Instant,
}

impl<A: Copy> ReaderProxy<A> {
    pub(super) fn new(
        now: Instant,
        link: Link<A>,
        (start, joined): (u64, u64),
        durable: bool,
    ) -> Self {
        Self {
            link,
            acked: start,
            synchronised: durable,
            requested: SequenceSet::empty(start),
            pending: SequenceSet::empty(start),
            repeats_left: 0,
            fragments: FragmentRequest::new(),
            joined,
            acknacks: LastCount::default(),
            last_heartbeat: None,
            unanswered_since: None,
            heartbeat_due: now,
            repair_due: Instant::NEVER,
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.heartbeat_due
            .min(self.repair_due)
            .min(self.fragments.deadline())
    }

    /// Whether no heartbeat is planned, so that new data has to call `wake`.
    pub(super) fn is_idle(&self) -> bool {
        self.heartbeat_due == Instant::NEVER
    }

    /// Plans a heartbeat for new data: soon, but a steady stream gets only one in each period.
    pub(super) fn wake(&mut self, now: Instant, period: Duration) {
        if self.is_idle() {
            let paced = self.last_heartbeat.map_or(now, |last| last + period);
            self.heartbeat_due = paced.max(now + SETTLE.min(period));
        }
    }

    /// Brings the next heartbeat forward to now, unless the reader is silent.
    pub(super) fn hurry(&mut self, now: Instant, period: Duration) {
        if self.silence(now) / PATIENCE <= period {
            self.heartbeat_due = self.heartbeat_due.min(now);
        }
    }

    fn silence(&self, now: Instant) -> Duration {
        self.unanswered_since
            .map_or(Duration::ZERO, |since| now.since(since))
    }

    /// Takes in an ACKNACK, and plans the answer. False if it is stale.
    pub(super) fn acknack<H: History>(
        &mut self,
        now: Instant,
        acknack: &AckNack,
        history: &H,
        period: Duration,
    ) -> bool {
        if !self.acknacks.accept(now, acknack.count) {
            return false;
        }
        let next = history.range().end;
        let base = acknack.missing.base.clamp(1, next);
        let was_synchronised = self.synchronised;
        // A durable reader that has forgotten us needs everything again.
        self.acked = if H::DURABLE {
            base
        } else {
            self.acked.max(base)
        };
        self.synchronised = H::DURABLE || !acknack.is_preemptive();
        self.unanswered_since = None;

        if acknack.missing.is_empty() && !acknack.is_preemptive() {
            self.requested.remove_below(base);
            self.pending.remove_below(base);
        } else {
            self.requested = acknack.missing;
            self.pending = acknack.missing;
            self.repeats_left = REPEATS;
            self.repair_due = now;
        }
        if self.pending.is_empty() {
            self.repair_due = Instant::NEVER;
        }

        let behind = self.acked < next;
        self.heartbeat_due = if acknack.is_preemptive() || (behind && !was_synchronised) {
            now
        } else if !acknack.is_final {
            self.heartbeat_due.min(now + SETTLE.min(period))
        } else if behind {
            self.heartbeat_due.min(now + period)
        } else {
            Instant::NEVER
        };
        true
    }

    /// Serves the reader's request, if that is due, taking one from `budget` for each submessage.
    pub(super) fn repair<H: History>(
        &mut self,
        now: Instant,
        history: &H,
        period: Duration,
        budget: &mut u32,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        let mut repairs = Repairs::default();
        if let Some(held) = self.fragments.serve(now, &self.link, history, outbox) {
            repairs.resent = held.into();
            self.heartbeat_due = self.heartbeat_due.min(now + SETTLE.min(period));
        }
        if self.repair_due > now {
            return repairs;
        }
        while let Some(sequence) = self
            .pending
            .first()
            .filter(|&first| first < history.range().end)
        {
            if *budget == 0 {
                return repairs;
            }
            *budget -= 1;
            let Some(done) = self.serve(sequence, history, outbox) else {
                self.repair_due = now + RETRY_DELAY;
                return repairs;
            };
            repairs += done;
        }
        self.requested.remove_below(self.first_owed(history));
        (self.pending, self.repair_due) = if self.repeats_left > 0 && !self.requested.is_empty() {
            self.repeats_left -= 1;
            (self.requested, now + REPEAT_DELAY)
        } else {
            (SequenceSet::empty(self.acked), Instant::NEVER)
        };
        // The reader confirms, or asks for more than one set could hold, only after a heartbeat.
        self.heartbeat_due = self.heartbeat_due.min(now + SETTLE.min(period));
        repairs
    }

    /// Sends one sample again, or a GAP that covers it.
    fn serve<H: History>(
        &mut self,
        sequence: u64,
        history: &H,
        outbox: &mut impl Outbox<A>,
    ) -> Option<Repairs> {
        let first = self.first_owed(history);
        if sequence < first {
            self.link.gap(outbox, sequence..first)?;
            // Samples from before the match, and ones given up already, are no new loss.
            self.pending
                .remove_below(self.acked.max(self.joined).min(first));
            let lost = self.pending.remove_below(first);
            self.acked = self.acked.max(first);
            return Some(Repairs { resent: 0, lost });
        }
        let fragments = history.fragments(sequence);
        let done = if fragments > 0 {
            for number in 1..=fragments.min(FIRST_FRAGMENTS) {
                history.send_fragment(sequence, number, &self.link, outbox)?;
            }
            Repairs { resent: 1, lost: 0 }
        } else if let Some(len) = history.len_of(sequence) {
            history.copy(
                sequence,
                self.link.remote.entity,
                self.link.reserve(outbox, len)?,
            );
            Repairs { resent: 1, lost: 0 }
        } else {
            let end = history.next_after(sequence);
            self.link.gap(outbox, sequence..end)?;
            self.requested.remove(sequence);
            while let Some(gone) = self.pending.first().filter(|&next| next < end) {
                self.requested.remove(gone);
                self.pending.remove(gone);
            }
            let lost = (sequence >= self.joined).into();
            Repairs { resent: 0, lost }
        };
        self.pending.remove(sequence);
        Some(done)
    }

    /// The oldest sample that the reader may still get.
    pub(super) fn first_owed<H: History>(&self, history: &H) -> u64 {
        let oldest = history.range().start;
        if H::DURABLE {
            oldest
        } else {
            oldest.max(self.acked)
        }
    }

    /// Sends a heartbeat if one is due, and tells whether it did.
    pub(super) fn heartbeat<H: History>(
        &mut self,
        now: Instant,
        history: &H,
        period: Duration,
        count: u32,
        outbox: &mut impl Outbox<A>,
    ) -> bool {
        if self.heartbeat_due > now {
            return false;
        }
        // The readers of one Cyclone DDS participant all heed each one's firstSN, and another of
        // them may be a late joiner.
        let first = if self.synchronised && history.has_late_joiners() {
            history.range().start
        } else {
            self.first_owed(history)
        };
        let end = if self.synchronised {
            history.range().end
        } else {
            first
        };
        let settled = self.synchronised && self.acked == end;
        let beat = if settled { Beat::Final } else { Beat::Question };
        if self
            .link
            .heartbeat(outbox, first..end, count, beat)
            .is_none()
        {
            self.heartbeat_due = now + RETRY_DELAY;
            return false;
        }
        self.last_heartbeat = Some(now);
        self.heartbeat_due = if settled {
            Instant::NEVER
        } else {
            self.unanswered_since.get_or_insert(now);
            now + (self.silence(now) / PATIENCE).min(SLOWEST).max(period)
        };
        true
    }
}
