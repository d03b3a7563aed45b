//! The entries that wait to be written, and the limits on them. It does no I/O.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;

/// The most bytes that wait.
const ROOM: usize = 1 << 20;
/// The most entries from one place in the code in each period.
const ALLOWANCE: u64 = 200;
const PERIOD: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Queue {
    entries: VecDeque<String>,
    bytes: usize,
    /// Entries that found no room, or could not be written.
    pub(super) lost: u64,
    periods: HashMap<Identifier, Period>,
}

struct Period {
    start: Instant,
    entries: u64,
    /// The module, to name it by.
    target: &'static str,
}

impl Queue {
    /// Counts an entry, and says whether its place in the code may still log.
    pub(super) fn admit(&mut self, place: Identifier, target: &'static str, now: Instant) -> bool {
        let period = self.periods.entry(place).or_insert(Period {
            start: now,
            entries: 0,
            target,
        });
        period.entries += 1;
        period.entries <= ALLOWANCE
    }

    /// Ends the periods that are over, and gives a message for each that left entries out.
    pub(super) fn expire(&mut self, now: Instant) -> Vec<String> {
        let over = (self.periods).extract_if(|_, period| now >= period.start + PERIOD);
        let noisy = over.filter(|(_, period)| period.entries > ALLOWANCE);
        let message = |(_, period): (_, Period)| {
            let (more, target) = (period.entries - ALLOWANCE, period.target);
            format!("left out {more} like log entries of {target}, after {ALLOWANCE} in {PERIOD:?}")
        };
        noisy.map(message).collect()
    }

    pub(super) fn push(&mut self, entry: String) {
        if self.bytes + entry.len() > ROOM {
            self.lost += 1;
        } else {
            self.bytes += entry.len();
            self.entries.push_back(entry);
        }
    }

    pub(super) fn pop(&mut self) -> Option<String> {
        (self.entries.pop_front()).inspect(|entry| self.bytes -= entry.len())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use tracing::Callsite;
    use tracing::metadata::Kind;

    use super::*;

    #[test]
    fn a_noisy_place_is_summed_up_and_does_not_silence_another() {
        let noisy = tracing::callsite!(name: "noisy", kind: Kind::EVENT, fields:);
        let other = tracing::callsite!(name: "other", kind: Kind::EVENT, fields:);
        let [noisy, other] = [noisy, other].map(|place| place.metadata().callsite());
        let (mut queue, now) = (Queue::default(), Instant::now());
        let admitted = (0..1000).filter(|_| queue.admit(noisy.clone(), "noisy", now));
        assert_eq!(admitted.count(), 200);
        assert!(queue.admit(other, "other", now));
        assert!(queue.expire(now + PERIOD / 2).is_empty());
        assert_eq!(
            queue.expire(now + PERIOD),
            ["left out 800 like log entries of noisy, after 200 in 10s"]
        );
        assert!(queue.admit(noisy, "noisy", now + PERIOD));
    }

    #[test]
    fn what_finds_no_room_is_counted() {
        let mut queue = Queue::default();
        (0..6).for_each(|_| queue.push("x".repeat(ROOM / 4)));
        assert_eq!(queue.lost, 2);
        queue.pop();
        queue.push("x".repeat(ROOM / 4));
        assert_eq!((queue.lost, queue.entries.len()), (2, 4));
    }
}
