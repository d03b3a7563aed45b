//! Sheds the routes of low priority while frames come faster than they can be forwarded.
//!
//! Frames of all priorities share the receive queues, so a queue that stands delays the urgent ones
//! and then drops them with the rest. Discarding is far cheaper than forwarding, and so empties it.

use crate::plan::{self, Marking, Plan};
use crate::setup::Share;

/// A burst of this many frames, or of all that were asked for, has left others waiting.
const FULL_BURST: usize = 32;
/// The nanoseconds for which frames must be waiting before one more rank is shed. That rides out
/// the bursts of ordinary traffic.
const PATIENCE: u64 = 1_000_000;

pub(super) struct Overload {
    /// Those of the pipeline's routes, ascending. The last is never shed.
    ranks: Box<[u16]>,
    /// How many of them are being shed.
    shed: usize,
    /// Since when each burst has been full, with that many being shed.
    since: Option<u64>,
}

impl Overload {
    /// `None` where all routes have one rank.
    pub(super) fn new(plan: &Plan, share: &Share) -> Option<Self> {
        let readers = share
            .readers
            .iter()
            .map(|&it| reader_rank(&plan.readers[it]));
        let writers = share.writers.iter().map(|it| it.find(plan));
        Self::among(readers.chain(writers.filter_map(writer_rank)).collect())
    }

    fn among(mut ranks: Vec<u16>) -> Option<Self> {
        ranks.sort_unstable();
        ranks.dedup();
        (ranks.len() > 1).then(|| Self {
            ranks: ranks.into(),
            shed: 0,
            since: None,
        })
    }

    /// Notes a burst, and gives the lowest rank that the next one serves.
    #[inline]
    pub(super) fn observe(&mut self, now: u64, frames: usize, budget: usize) -> u16 {
        if frames < budget.min(FULL_BURST) {
            (self.shed, self.since) = (0, None);
        } else if now - *self.since.get_or_insert(now) >= PATIENCE {
            (self.shed, self.since) = ((self.shed + 1).min(self.ranks.len() - 1), Some(now));
        }
        if self.shed == 0 {
            0
        } else {
            self.ranks[self.shed]
        }
    }
}

pub(super) fn reader_rank(reader: &plan::Reader) -> u16 {
    let dds = reader.to.as_ref().map(|to| to.endpoint.marking);
    rank(reader.timing.marking, dds.unwrap_or_default())
}

/// `None` for a writer that receives nothing itself.
pub(super) fn writer_rank((group, writer): (&plan::WriterGroup, &plan::Writer)) -> Option<u16> {
    Some(rank(group.marking, writer.from.dds()?.endpoint.marking))
}

/// That of a route's UADP end, or if that has none, of its DDS end.
fn rank(uadp: Marking, dds: Marking) -> u16 {
    if uadp == Marking::default() {
        dds
    } else {
        uadp
    }
    .rank()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_shed_from_the_lowest_while_the_queue_stands_and_never_the_highest() {
        assert!(Overload::among(vec![5, 5]).is_none());
        let mut overload = Overload::among(vec![9, 2, 5, 2]).unwrap();
        for (micros, frames, budget, floor) in [
            (0, 64, 64, 0),
            (900, 64, 64, 0),
            (950, 31, 64, 0),
            (1000, 32, 64, 0),
            (1999, 3, 3, 0),
            (2000, 64, 64, 5),
            (2999, 64, 64, 5),
            (3000, 64, 64, 9),
            (9000, 64, 64, 9),
            (9001, 0, 1, 0),
        ] {
            assert_eq!(
                overload.observe(micros * 1000, frames, budget),
                floor,
                "at {micros}"
            );
        }
    }
}
