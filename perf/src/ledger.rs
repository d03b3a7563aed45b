//! Accounts for every sample of a round.

use std::fmt;
use std::iter::Sum;
use std::ops::Range;

use serde::Serialize;

/// What became of the samples of a round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Tally {
    pub(crate) sent: u64,
    /// Sent, and never seen with the right values.
    pub(crate) lost: u64,
    pub(crate) duplicates: u64,
    /// Came after a later sample of the same route.
    pub(crate) reordered: u64,
    /// Unreadable, with a wrong value, on a wrong route, or never sent.
    pub(crate) wrong: u64,
}

impl Tally {
    fn faults(&self) -> impl Iterator<Item = (u64, &'static str)> {
        let faults = [
            (self.lost, "lost"),
            (self.duplicates, "duplicated"),
            (self.reordered, "reordered"),
            (self.wrong, "wrong"),
        ];
        faults.into_iter().filter(|&(count, _)| count > 0)
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.sent > 0 && self.faults().next().is_none()
    }
}

/// The faults, or `none`.
impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let faults: Vec<_> = (self.faults().map(|(n, what)| format!("{n} {what}"))).collect();
        match faults.as_slice() {
            [] => f.write_str("none"),
            _ => f.write_str(&faults.join(", ")),
        }
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            sent: a.sent + b.sent,
            lost: a.lost + b.lost,
            duplicates: a.duplicates + b.duplicates,
            reordered: a.reordered + b.reordered,
            wrong: a.wrong + b.wrong,
        })
    }
}

/// What the forwarder promises to deliver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    /// Each sample once, in order within its route. Samples are dealt out over the routes in turn.
    Every { routes: u16 },
    /// The latest sample, again and again. A sample stands in for all before it.
    Latest,
}

/// Samples are known here by their index: their counter less the round's first. It takes a bit for
/// each sample sent.
pub(crate) struct Ledger {
    first: u32,
    sent: u32,
    arrived: u32,
    delivery: Delivery,
    seen: Vec<u64>,
    /// For each route, one more than the highest index seen.
    ends: Vec<u32>,
    tally: Tally,
}

impl Ledger {
    pub(crate) fn new(first: u32, delivery: Delivery) -> Self {
        let routes = match delivery {
            Delivery::Every { routes } => routes.into(),
            Delivery::Latest => 0,
        };
        Self {
            first,
            sent: 0,
            arrived: 0,
            delivery,
            seen: Vec::new(),
            ends: vec![0; routes],
            tally: Tally::default(),
        }
    }

    pub(crate) fn sent(&self) -> u32 {
        self.sent
    }

    pub(crate) fn in_flight(&self) -> u32 {
        self.sent - self.arrived
    }

    pub(crate) fn note_sent(&mut self, count: u32) {
        self.sent += count;
        self.seen.resize(self.sent.div_ceil(64) as usize, 0);
    }

    /// Takes a counter, or `None` for a wrong sample, and gives the indices that are new with it.
    #[inline]
    pub(crate) fn note_arrival(&mut self, counter: Option<u32>) -> Range<u32> {
        match counter.map(|counter| counter.wrapping_sub(self.first)) {
            Some(index) if index < self.sent => match self.delivery {
                Delivery::Every { .. } => return self.note_one(index),
                Delivery::Latest if index + 1 < self.arrived => self.tally.reordered += 1,
                Delivery::Latest => {
                    return std::mem::replace(&mut self.arrived, index + 1)..index + 1;
                }
            },
            // It is of an earlier round, which has accounted for it.
            Some(index) if index.cast_signed() < 0 => {}
            _ => self.tally.wrong += 1,
        }
        0..0
    }

    #[inline]
    fn note_one(&mut self, index: u32) -> Range<u32> {
        let (word, bit) = (&mut self.seen[index as usize / 64], 1 << (index % 64));
        if *word & bit != 0 {
            self.tally.duplicates += 1;
            return 0..0;
        }
        *word |= bit;
        self.arrived += 1;
        let route = index as usize % self.ends.len();
        self.tally.reordered += u64::from(index < self.ends[route]);
        self.ends[route] = self.ends[route].max(index + 1);
        index..index + 1
    }

    /// What is still in flight counts as lost.
    pub(crate) fn tally(&self) -> Tally {
        Tally {
            sent: self.sent.into(),
            lost: self.in_flight().into(),
            ..self.tally
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONE_ROUTE: Delivery = Delivery::Every { routes: 1 };

    /// The faults of a round that sent the counters 100 to 103.
    fn faults(delivery: Delivery, arrivals: &[u32]) -> String {
        let mut ledger = Ledger::new(100, delivery);
        ledger.note_sent(4);
        for &counter in arrivals {
            ledger.note_arrival(Some(counter));
        }
        assert_eq!(
            ledger.tally().is_clean(),
            ledger.tally().to_string() == "none"
        );
        ledger.tally().to_string()
    }

    #[test]
    fn each_fault_is_counted_as_itself() {
        assert_eq!(faults(ONE_ROUTE, &[100, 101, 102, 103]), "none");
        assert_eq!(faults(ONE_ROUTE, &[100, 102]), "2 lost");
        assert_eq!(
            faults(ONE_ROUTE, &[100, 101, 102, 103, 101]),
            "1 duplicated"
        );
        assert_eq!(faults(ONE_ROUTE, &[100, 103, 101, 102]), "2 reordered");
        assert_eq!(faults(ONE_ROUTE, &[100, 101, 102, 103, 104]), "1 wrong");
    }

    #[test]
    fn a_duplicate_does_not_make_up_for_a_loss() {
        assert_eq!(
            faults(ONE_ROUTE, &[100, 101, 101, 103]),
            "1 lost, 1 duplicated"
        );
    }

    #[test]
    fn a_wrong_sample_does_not_arrive() {
        let mut ledger = Ledger::new(0, ONE_ROUTE);
        ledger.note_sent(1);
        assert!(ledger.note_arrival(None).is_empty());
        assert_eq!(ledger.tally().to_string(), "1 lost, 1 wrong");
    }

    #[test]
    fn order_matters_only_within_a_route() {
        let two = Delivery::Every { routes: 2 };
        assert_eq!(faults(two, &[101, 103, 100, 102]), "none");
        assert_eq!(faults(two, &[102, 101, 100, 103]), "1 reordered");
    }

    #[test]
    fn a_straggler_of_an_earlier_round_is_ignored() {
        assert_eq!(faults(ONE_ROUTE, &[99, 100, 101, 102, 103]), "none");
    }

    #[test]
    fn the_latest_value_may_skip_and_repeat_but_not_go_back() {
        assert_eq!(faults(Delivery::Latest, &[101, 101, 103]), "none");
        assert_eq!(faults(Delivery::Latest, &[102, 101]), "1 lost, 1 reordered");
    }

    #[test]
    fn the_latest_value_covers_those_before_it_across_a_wrap() {
        let mut ledger = Ledger::new(u32::MAX, Delivery::Latest);
        ledger.note_sent(3);
        assert_eq!(ledger.note_arrival(Some(1)), 0..3);
        assert!(ledger.note_arrival(Some(1)).is_empty());
    }

    #[test]
    fn a_round_that_sent_nothing_is_not_clean() {
        assert!(!Ledger::new(0, ONE_ROUTE).tally().is_clean());
    }
}
