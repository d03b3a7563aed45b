//! When each stream has the link to itself. Times are in nanoseconds.
//!
//! Two slots that repeat at intervals A and B come at every distance that is congruent to their
//! first one modulo gcd(A, B). So one comparison settles a pair for all time, however long the
//! hyperperiod is.

use std::cmp::Reverse;

use crate::stream::Stream;

/// The most slots on one interface, each counted once. Every pair is compared.
pub(crate) const MAX_SLOTS: usize = 4096;
/// The comparisons that the search for offsets may make.
const SEARCH_BUDGET: u64 = 50_000_000;
/// Offsets are proposed in whole microseconds.
const STEP: u64 = 1000;

/// A stretch of each interval that is one stream's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Slot {
    /// An index among the interface's streams.
    pub(crate) stream: usize,
    pub(crate) interval: u64,
    pub(crate) start: u64,
    /// From the start to the end of its last frame.
    pub(crate) busy: u64,
    /// That, and the margin.
    pub(crate) len: u64,
}

/// How frames become slots on an interface.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pace {
    pub(crate) speed: u64,
    pub(crate) margin: u64,
}

impl Pace {
    /// The slots of the stream at `index`. Repeats with no room between them share one.
    pub(crate) fn slots(self, index: usize, stream: &Stream) -> impl Iterator<Item = Slot> {
        let (copies, delay) = stream.copies;
        stream.bursts.iter().flat_map(move |burst| {
            let wire = stream.time_of(burst, self.speed);
            let (count, busy) = if delay < wire + self.margin {
                (1, (copies - 1) * delay.max(wire) + wire)
            } else {
                (copies, wire)
            };
            (0..count).map(move |copy| Slot {
                stream: index,
                interval: stream.interval,
                start: burst.offset + copy * delay,
                busy,
                len: busy + self.margin,
            })
        })
    }
}

impl Slot {
    /// How much later this must start to clear `other`: 0 if it does, and `None` if it never can.
    /// A stream's own frames stay in order, so they need no margin between them.
    fn clearance(&self, other: &Self) -> Option<u64> {
        let (own, others) = if self.stream == other.stream {
            (self.busy, other.busy)
        } else {
            (self.len, other.len)
        };
        let period = gcd(self.interval, other.interval);
        let after = (self.start % period + period - other.start % period) % period;
        match after {
            _ if own + others > period => None,
            _ if after < others => Some(others - after),
            _ if after + own > period => Some(period - after + others),
            _ => Some(0),
        }
    }
}

/// Each pair of slots that overlap at some time.
pub(crate) fn overlaps(slots: &[Slot]) -> impl Iterator<Item = (&Slot, &Slot)> {
    let pairs = (slots.iter().enumerate())
        .flat_map(|(at, later)| slots[..at].iter().map(move |earlier| (earlier, later)));
    pairs.filter(|(earlier, later)| later.clearance(earlier) != Some(0))
}

/// The `streams` with offsets at which no slots overlap, if a first-fit search finds any.
///
/// It first tries to move only the streams that must, and then packs all from the start.
pub(crate) fn propose(streams: &[&Stream], pace: Pace) -> Option<Vec<Stream>> {
    let mut order: Vec<_> = (0..streams.len()).collect();
    order.sort_by_key(|&at| (streams[at].interval, Reverse(streams[at].priority)));
    [true, false].into_iter().find_map(|keep| {
        let mut search = Search {
            pace,
            taken: Vec::new(),
            budget: SEARCH_BUDGET,
        };
        let mut moved: Vec<_> = streams.iter().map(|&stream| stream.clone()).collect();
        let mut waiting = order.clone();
        waiting.retain(|&at| !(keep && search.take(at, &moved[at])));
        for at in waiting {
            search.place(at, &mut moved[at], keep)?;
        }
        Some(moved)
    })
}

struct Search {
    pace: Pace,
    taken: Vec<Slot>,
    budget: u64,
}

impl Search {
    /// Takes the stream's slots as they are, if they are free.
    fn take(&mut self, index: usize, stream: &Stream) -> bool {
        let slots: Vec<_> = self.pace.slots(index, stream).collect();
        let free = overlaps(&slots).next().is_none() && self.clearance(&slots) == Some(0);
        if free {
            self.taken.extend(slots);
        }
        free
    }

    /// Moves the stream as a whole to the first free place: after its own if `near`, or after 0.
    fn place(&mut self, index: usize, stream: &mut Stream, near: bool) -> Option<()> {
        let starts = [stream.bursts[0].offset, 0];
        if overlaps(&Vec::from_iter(self.pace.slots(index, stream))).any(|_| true) {
            self.spread(stream);
        }
        let (copies, delay) = stream.copies;
        for &start in &starts[usize::from(!near)..] {
            let mut start = start;
            loop {
                let first = stream.bursts[0].offset;
                for burst in &mut stream.bursts {
                    burst.offset = burst.offset - first + start;
                }
                if stream.bursts.last()?.offset + (copies - 1) * delay >= stream.interval {
                    break;
                }
                match self.clearance(&Vec::from_iter(self.pace.slots(index, stream)))? {
                    0 => return self.take(index, stream).then_some(()),
                    later => start = (start + later).next_multiple_of(STEP),
                }
            }
        }
        None
    }

    /// Starts each burst no earlier than the one before it ends, repeats included.
    fn spread(&self, stream: &mut Stream) {
        let ((copies, delay), mut free) = (stream.copies, 0_u64);
        for at in 0..stream.bursts.len() {
            let wire = stream.time_of(&stream.bursts[at], self.pace.speed);
            let burst = &mut stream.bursts[at];
            burst.offset = burst.offset.max(free.next_multiple_of(STEP));
            free = burst.offset + (copies - 1) * delay.max(wire) + wire;
        }
    }

    /// A shift that `slots` need at the least.
    fn clearance(&mut self, slots: &[Slot]) -> Option<u64> {
        let pairs = (slots.iter()).flat_map(|slot| self.taken.iter().map(move |it| (slot, it)));
        let mut most = 0;
        for (slot, taken) in pairs {
            self.budget = self.budget.checked_sub(1)?;
            most = most.max(slot.clearance(taken)?);
        }
        Some(most)
    }
}

/// The time after which all `slots` repeat, if that is at most `limit`.
pub(crate) fn hyperperiod(slots: &[Slot], limit: u64) -> Option<u64> {
    slots.iter().try_fold(1, |period: u64, slot| {
        let multiple = (period / gcd(period, slot.interval)).checked_mul(slot.interval);
        multiple.filter(|&multiple| multiple <= limit)
    })
}

/// Each time that a slot comes round in `period`, which is a multiple of its interval.
pub(crate) fn occurrences(slots: &[Slot], period: u64) -> impl Iterator<Item = Slot> {
    slots.iter().flat_map(move |&slot| {
        let starts = std::iter::successors(Some(slot.start), move |at| Some(at + slot.interval));
        (starts.take_while(move |&start| start < period)).map(move |start| Slot { start, ..slot })
    })
}

pub(crate) fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn slot(stream: usize) -> impl Strategy<Value = Slot> {
        (2_u64..24, 0_u64..24, 1_u64..6).prop_map(move |(interval, start, len)| Slot {
            stream,
            interval,
            start: start % interval,
            busy: 1,
            len: len.min(interval),
        })
    }

    fn collide(a: Slot, b: Slot) -> bool {
        let holds = |slot: Slot, time: u64| (time - slot.start) % slot.interval < slot.len;
        (1000..1000 + a.interval * b.interval).any(|time| holds(a, time) && holds(b, time))
    }

    proptest! {
        #[test]
        fn the_clearance_is_the_least_shift_that_ends_all_collisions(a in slot(0), b in slot(1)) {
            let shifted = |by| Slot { start: a.start + by, ..a };
            let least = (0..a.interval).find(|&by| !collide(shifted(by), b));
            prop_assert_eq!(a.clearance(&b), least);
        }
    }
}
