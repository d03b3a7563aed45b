//! When to ask a publisher for metadata, by the traffic-reduction rules (Part 14, 7.2.4.6.12).

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::time::Duration;

use taktgate_pubsub::Probe;
use taktgate_uadp::PublisherId;

use super::wire::Way;

const FIRST_DELAY_MS: RangeInclusive<u64> = 100..=500;
const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// The most writers in one probe, which then fits a frame.
const MAX_WRITERS: usize = 256;

/// What is asked of one publisher. `None` is its writers that have no id on the wire.
#[derive(Debug)]
struct Question {
    way: Way,
    open: BTreeSet<Option<u16>>,
    answered: BTreeSet<Option<u16>>,
    due: Duration,
    wait: Duration,
}

/// Holds only publishers that have a stream, which bounds it.
#[derive(Debug)]
pub(super) struct Probes {
    questions: HashMap<PublisherId, Question>,
    random: fastrand::Rng,
}

impl Probes {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            questions: HashMap::new(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub(super) fn want(
        &mut self,
        publisher: &PublisherId,
        writer: Option<u16>,
        way: Way,
        now: Duration,
    ) {
        let question = self.questions.entry(publisher.clone()).or_insert(Question {
            way,
            open: BTreeSet::new(),
            answered: BTreeSet::new(),
            due: now,
            wait: FIRST_WAIT,
        });
        if question.answered.contains(&writer) {
            return;
        }
        if question.open.is_empty() {
            let delay = Duration::from_millis(self.random.u64(FIRST_DELAY_MS));
            question.due = question.due.max(now + delay);
        }
        question.open.insert(writer);
    }

    /// The publisher has answered for `writer`.
    pub(super) fn settle(&mut self, publisher: &Option<PublisherId>, writer: u16) {
        if let Some(question) = publisher.as_ref().and_then(|id| self.questions.get_mut(id)) {
            let asked = [Some(writer), None].into_iter();
            question
                .answered
                .extend(asked.filter(|id| question.open.remove(id)));
        }
    }

    /// Another subscriber has asked. If that covers our first probe, its answer will do.
    pub(super) fn overhear(
        &mut self,
        publisher: &Option<PublisherId>,
        writers: &[u16],
        now: Duration,
    ) {
        let covers =
            |id: &Option<u16>| writers.is_empty() || id.is_some_and(|id| writers.contains(&id));
        if let Some(question) = publisher.as_ref().and_then(|id| self.questions.get_mut(id))
            && question.wait == FIRST_WAIT
            && question.open.iter().all(covers)
        {
            question.asked(now);
        }
    }

    pub(super) fn due(&mut self, now: Duration) -> Vec<(Way, Vec<u8>)> {
        let due = (self.questions.iter_mut()).filter(|(_, q)| !q.open.is_empty() && q.due <= now);
        due.filter_map(|(publisher, question)| {
            question.asked(now);
            // An empty list asks for all.
            let ids: Option<_> = question.open.iter().copied().take(MAX_WRITERS).collect();
            let probe = Probe::MetaData {
                dataset_writer_ids: ids.unwrap_or_default(),
            };
            Some((question.way, probe.encode(Some(publisher), None).ok()?))
        })
        .collect()
    }
}

impl Question {
    fn asked(&mut self, now: Duration) {
        self.due = now + self.wait;
        self.wait = (self.wait * 2).min(LONGEST_WAIT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discover::tests::way;

    const ID: PublisherId = PublisherId::UInt16(7);

    /// The milliseconds at which probes go out, up to 5 s.
    fn times(mut probes: Probes) -> Vec<u64> {
        (0..5000)
            .filter(|ms| !probes.due(Duration::from_millis(*ms)).is_empty())
            .collect()
    }

    fn wanting(seed: u64) -> Probes {
        let mut probes = Probes::new(seed);
        probes.want(&ID, Some(1), way(), Duration::ZERO);
        probes.want(&ID, Some(2), way(), Duration::ZERO);
        probes
    }

    #[test]
    fn the_first_probe_is_delayed_and_the_waits_double() {
        for seed in 0..8 {
            let times = times(wanting(seed));
            assert!(FIRST_DELAY_MS.contains(&times[0]));
            let waits: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
            assert_eq!(waits, [500, 1000, 2000]);
        }
    }

    #[test]
    fn an_answer_ends_the_probes() {
        let mut probes = wanting(1);
        probes.settle(&Some(ID), 1);
        probes.settle(&Some(ID), 2);
        probes.want(&ID, Some(2), way(), Duration::ZERO);
        assert_eq!(times(probes), [0; 0]);
    }

    #[test]
    fn the_probe_of_another_subscriber_stands_in_for_the_first() {
        let mut probes = wanting(1);
        probes.overhear(&Some(ID), &[1], Duration::from_millis(40));
        probes.overhear(&Some(ID), &[1, 2], Duration::from_millis(50));
        assert_eq!(times(probes), [550, 1550, 3550]);
    }
}
