//! A reader's place in one writer's stream.

use std::ops::Range;
use std::time::Duration;

use super::fragments::Partial;
use super::reorder::{Content, Reorder};
use super::{Accepted, Fragments, Sample};
use crate::outbox::RETRY_DELAY;
use crate::sequence::LastCount;
use crate::wire::emit::Link;
use crate::{Data, DataFrag, Heartbeat, HeartbeatFrag, Instant, Outbox, SequenceSet};

/// Nothing is held this far past the next sample, so stray numbers cannot fill the buffer for good.
const WINDOW: u64 = 4096;
/// How long a hole may be mere reordering, before it is reported without waiting for a heartbeat.
const HOLE_DELAY: Duration = Duration::from_millis(1);
/// The least time between two requests for the same sample.
const REQUEST_SPACING: Duration = Duration::from_millis(5);
/// An unanswered request is repeated after this, and then at twice the interval each time.
const FIRST_REPEAT: Duration = Duration::from_millis(20);
const SLOWEST_REPEAT: Duration = Duration::from_secs(2);
/// The vendor id with which the GUIDs of Fast DDS start.
const FAST_DDS: [u8; 2] = [0x01, 0x0f];

/// Where samples go, and where those that never came are counted.
pub(super) struct Sink<'a, F> {
    pub(super) deliver: F,
    pub(super) lost: &'a mut u64,
    pub(super) fragments: &'a mut Fragments,
}

#[derive(Debug)]
pub(super) struct WriterProxy<A> {
    pub(super) link: Link<A>,
    /// The next sample to deliver.
    next: u64,
    /// One past the newest sample known to exist.
    end: u64,
    /// Whether any sample has had its turn. What is skipped before that was never ours to lose.
    started: bool,
    /// Whether a heartbeat has told where the stream starts.
    synchronised: bool,
    pub(super) skip_history: bool,
    held: Reorder,
    heartbeats: LastCount,
    /// The first sample of the last request, and when that was sent.
    last_request: Option<(u64, Instant)>,
    repeat: Duration,
    pub(super) acknack_due: Instant,
}

impl<A: Copy> WriterProxy<A> {
    pub(super) fn best_effort(link: Link<A>) -> Self {
        Self {
            link,
            next: 1,
            end: 1,
            started: false,
            synchronised: false,
            skip_history: false,
            held: Reorder::default(),
            heartbeats: LastCount::default(),
            last_request: None,
            repeat: FIRST_REPEAT,
            acknack_due: Instant::NEVER,
        }
    }

    pub(super) fn reliable(now: Instant, link: Link<A>, reorder_bytes: usize) -> Self {
        Self {
            held: Reorder::new(reorder_bytes),
            acknack_due: now,
            ..Self::best_effort(link)
        }
    }

    /// Whether the sample has neither had its turn nor waits for it.
    #[inline]
    fn lacks(&self, sequence: u64) -> bool {
        sequence >= self.next && (self.held.first().is_none() || !self.held.contains(sequence))
    }

    /// Takes a sample, or, with no `data`, gives that sample up.
    #[inline]
    pub(super) fn receive(
        &mut self,
        now: Instant,
        reliable: bool,
        sequence: u64,
        data: Option<&Data<'_>>,
        sink: &mut Sink<'_, impl FnMut(Sample<'_>)>,
    ) -> Accepted {
        if !self.lacks(sequence) {
            return Accepted::Duplicate;
        }
        if reliable && sequence != self.next {
            return self.hold(now, sequence, data);
        }
        self.skip_to(sequence, sink.lost);
        self.next = sequence + 1;
        self.started = true;
        if let Some(sample) = data.and_then(Sample::of) {
            (sink.deliver)(sample);
        }
        if self.held.first().is_some() || !sink.fragments.is_empty() {
            self.advance(self.next, sink);
        }
        Accepted::Delivered
    }

    pub(super) fn fragment(
        &mut self,
        now: Instant,
        reliable: bool,
        fragment: &DataFrag<'_>,
        sink: &mut Sink<'_, impl FnMut(Sample<'_>)>,
    ) -> Accepted {
        let sequence = fragment.sequence.0;
        if !self.lacks(sequence) {
            return Accepted::Duplicate;
        }
        if !sink.fragments.can_hold(fragment) {
            return match self.receive(now, reliable, sequence, None, sink) {
                Accepted::Delivered | Accepted::Held => Accepted::Oversized,
                refused => refused,
            };
        }
        // The rest of this sample may still be on its way, so only those before it are overdue.
        if reliable && !self.expect(now, sequence, sequence) {
            return Accepted::NoRoom;
        }
        let Some(partial) = sink.fragments.add(now, fragment, reliable) else {
            return Accepted::NoRoom;
        };
        self.repeat = FIRST_REPEAT;
        if partial.take_answered() {
            self.acknack_due = self.acknack_due.min(now + HOLE_DELAY);
        }
        if partial.asked == 0 {
            // No answer is on its way, so the next request need not keep its distance.
            self.last_request = None;
        }
        let Some(whole) = partial.whole() else {
            return Accepted::Held;
        };
        if !reliable || sequence == self.next {
            self.advance(sequence, sink);
            return Accepted::Delivered;
        }
        // One that is too large for the reorder buffer waits where it is.
        if self.hold(now, sequence, Some(&whole)) == Accepted::Held {
            sink.fragments.release(fragment.writer, sequence);
        }
        Accepted::Held
    }

    /// Plans to ask for the fragments that have been sent and have not come.
    pub(super) fn heartbeat_frag(
        &mut self,
        now: Instant,
        beat: &HeartbeatFrag,
        fragments: &mut Fragments,
    ) {
        let mut partials = fragments.of(beat.writer);
        if let Some(partial) = partials.find(|it| it.sequence() == beat.sequence.0)
            && partial.announced < beat.last_fragment as usize
        {
            partial.announced = beat.last_fragment as usize;
            if self.synchronised && partial.request(false).is_some() {
                self.acknack_due = self.acknack_due.min(now + HOLE_DELAY);
            }
        }
    }

    /// Notes that `sequence` has been seen and all below `end` sent. False if it is too far ahead.
    fn expect(&mut self, now: Instant, sequence: u64, end: u64) -> bool {
        if self.synchronised {
            if sequence - self.next >= WINDOW {
                return false;
            }
            if sequence > self.end.max(self.next) {
                self.acknack_due = self.acknack_due.min(now + HOLE_DELAY);
            }
            self.end = self.end.max(end);
        }
        true
    }

    fn hold(&mut self, now: Instant, sequence: u64, data: Option<&Data<'_>>) -> Accepted {
        if !self.expect(now, sequence, sequence + 1) {
            return Accepted::NoRoom;
        }
        let held = match data {
            Some(data) => self.held.hold(data),
            None => self.held.abandon(sequence),
        };
        if held {
            Accepted::Held
        } else {
            Accepted::NoRoom
        }
    }

    #[inline]
    fn skip_to(&mut self, sequence: u64, lost: &mut u64) {
        if self.started {
            *lost = lost.saturating_add(sequence.saturating_sub(self.next));
        }
        self.next = self.next.max(sequence);
    }

    /// Stops waiting for anything below `floor`, and delivers all that is then in order.
    fn advance(&mut self, floor: u64, sink: &mut Sink<'_, impl FnMut(Sample<'_>)>) {
        loop {
            if self.deliver_reassembled(floor, sink) {
                continue;
            }
            let Some(entry) = self.held.pop_up_to(floor.max(self.next)) else {
                break;
            };
            if matches!(entry.content, Content::Gone) {
                self.skip_to(entry.numbers.end, sink.lost);
                continue;
            }
            self.skip_to(entry.numbers.start, sink.lost);
            self.next = entry.numbers.end;
            self.started = true;
            if let Content::Sample(header, place) = entry.content {
                let data = Data {
                    payload: header.payload.with(self.held.payload(place)),
                    ..header
                };
                if let Some(sample) = Sample::of(&data) {
                    (sink.deliver)(sample);
                }
            }
        }
        self.skip_to(floor, sink.lost);
        sink.fragments.abandon_below(self.link.remote, self.next);
    }

    /// Delivers a sample from its buffer of fragments, if that is the next of all that wait.
    fn deliver_reassembled(
        &mut self,
        floor: u64,
        sink: &mut Sink<'_, impl FnMut(Sample<'_>)>,
    ) -> bool {
        let last = floor
            .max(self.next)
            .min(self.held.first().unwrap_or(u64::MAX));
        let partials = sink.fragments.of(self.link.remote);
        let whole = partials.filter_map(|partial| Partial::whole(partial));
        let ready = whole.filter(|data| (self.next..=last).contains(&data.sequence.0));
        let Some(data) = ready.min_by_key(|data| data.sequence) else {
            return false;
        };
        let sequence = data.sequence.0;
        // It may have come whole as well, or been declared gone.
        if !self.held.contains(sequence) {
            self.skip_to(sequence, sink.lost);
            (self.next, self.started) = (sequence + 1, true);
            if let Some(sample) = Sample::of(&data) {
                (sink.deliver)(sample);
            }
        }
        sink.fragments.release(self.link.remote, sequence);
        true
    }

    pub(super) fn gap(&mut self, gone: Range<u64>, sink: &mut Sink<'_, impl FnMut(Sample<'_>)>) {
        if gone.start <= self.next {
            self.advance(gone.end, sink);
        } else if gone.start - self.next < WINDOW {
            self.held.mark_gone(gone);
        }
    }

    /// Takes in a heartbeat, and plans the answer.
    pub(super) fn heartbeat(
        &mut self,
        now: Instant,
        heartbeat: &Heartbeat,
        sink: &mut Sink<'_, impl FnMut(Sample<'_>)>,
    ) {
        if !self.heartbeats.accept(now, heartbeat.count) {
            return;
        }
        let end = heartbeat.last.0 + 1;
        let first_seen = !std::mem::replace(&mut self.synchronised, true);
        let mut floor = heartbeat.first.0;
        if first_seen && self.skip_history && !self.started {
            let begun = sink.fragments.of(self.link.remote).map(|it| it.sequence());
            floor = floor.max(begun.chain(self.held.first()).fold(end, u64::min));
        }
        self.advance(floor, sink);
        self.held.truncate(self.next + WINDOW);
        // Not the larger of the two: that would keep asking for a sample that a stray DATA claimed.
        self.end = end;
        self.repeat = FIRST_REPEAT;

        let lacking = self.next < self.end;
        if lacking && !heartbeat.liveliness {
            // A writer follows its repairs with a heartbeat, so asking at once would never rest.
            let due = match self.last_request {
                Some((first, at)) if first == self.next => at + REQUEST_SPACING,
                _ => now,
            };
            self.acknack_due = self.acknack_due.min(due);
        } else if !heartbeat.is_final {
            self.acknack_due = now;
        }
    }

    /// Sends an ACKNACK if one is due. `count` is the last one that the reader used.
    pub(super) fn poll(
        &mut self,
        now: Instant,
        count: &mut u32,
        fragments: &mut Fragments,
        outbox: &mut impl Outbox<A>,
    ) {
        if self.acknack_due > now {
            return;
        }
        let mut missing = if self.synchronised {
            self.held.missing(self.next..self.end)
        } else if self.link.remote.prefix.0.starts_with(&FAST_DDS) {
            // Only base 0, which is invalid for others, makes Fast DDS start over with a reader
            // that it believes to be up to date.
            SequenceSet::empty(0)
        } else {
            SequenceSet::empty(self.next)
        };
        let mut first = missing.first();
        // What has begun to come is asked for by its fragments.
        for partial in fragments.of(self.link.remote) {
            missing.remove(partial.sequence());
        }
        let next_count = count.wrapping_add(1);
        if self
            .link
            .acknack(outbox, &missing, next_count, self.synchronised)
            .is_none()
        {
            self.acknack_due = now + RETRY_DELAY;
            return;
        }
        *count = next_count;
        for partial in fragments.of(self.link.remote).filter(|_| self.synchronised) {
            let sequence = partial.sequence();
            if let Some(lacking) = partial.request(sequence < self.end) {
                *count = count.wrapping_add(1);
                self.link.nack_frag(outbox, sequence, &lacking, *count);
                first = first.or(Some(sequence));
            }
        }
        if first != self.last_request.map(|(first, _)| first) {
            self.repeat = FIRST_REPEAT;
        }
        self.last_request = first.map(|first| (first, now));
        self.acknack_due = if self.synchronised && first.is_none() {
            Instant::NEVER
        } else {
            let wait = self.repeat;
            self.repeat = (wait * 2).min(SLOWEST_REPEAT);
            now + wait
        };
    }
}
