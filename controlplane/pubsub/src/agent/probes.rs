//! When a subscriber asks for metadata: the traffic reduction of Part 14, 7.2.4.6.12.2.

use std::ops::RangeInclusive;
use std::time::Duration;

use taktgate_plan::plan::Plan;
use taktgate_uadp::PublisherId;

use super::outbox::{Address, Outbox};

const DELAY_MS: RangeInclusive<u64> = 100..=500;
const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(32);
/// How long a question is kept after the last message that raised it.
const LIFETIME: Duration = Duration::from_secs(60);
/// The most questions that messages may raise at once. Those from the Plan do not count.
const MAX_RAISED: usize = 1024;

/// What one reader wants to know.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Question {
    pub(super) reader: usize,
    pub(super) publisher: PublisherId,
    /// `None` asks for all.
    pub(super) writer: Option<u16>,
}

#[derive(Debug)]
struct Entry {
    question: Question,
    connection: usize,
    group: Option<usize>,
    /// `None` once it has had an answer that did not help.
    due: Option<Duration>,
    /// The end of the wait after the last probe, and the length of the next.
    not_before: Duration,
    wait: Duration,
    expires: Option<Duration>,
}

impl Entry {
    fn goes_with(&self, other: &Self) -> bool {
        (self.connection, self.group) == (other.connection, other.group)
            && self.question.publisher == other.question.publisher
    }

    fn is_due(&self, now: Duration) -> bool {
        self.due.is_some_and(|due| due <= now)
    }
}

#[derive(Debug)]
pub(super) struct Probes {
    entries: Vec<Entry>,
    random: fastrand::Rng,
}

impl Probes {
    pub(super) fn new(random: fastrand::Rng) -> Self {
        Self {
            entries: Vec::new(),
            random,
        }
    }

    /// Asks until there is an answer. A question that a message `raised` also ends a minute after
    /// the last such message.
    pub(super) fn ask(&mut self, plan: &Plan, question: Question, raised: bool, now: Duration) {
        let delayed = now + Duration::from_millis(self.random.u64(DELAY_MS));
        let expires = raised.then_some(now + LIFETIME);
        if let Some(entry) = self.entries.iter_mut().find(|it| it.question == question) {
            entry.due.get_or_insert(delayed.max(entry.not_before));
            entry.expires = entry.expires.and(expires);
            return;
        }
        if raised
            && self
                .entries
                .iter()
                .filter(|it| it.expires.is_some())
                .count()
                == MAX_RAISED
        {
            return;
        }
        let reader = &plan.readers[question.reader];
        self.entries.push(Entry {
            question,
            connection: reader.connection,
            group: reader.security.map(|security| security.group),
            due: Some(delayed),
            not_before: now,
            wait: FIRST_WAIT,
            expires,
        });
    }

    /// Stops asking. Should the question come up again, its waits go on doubling.
    pub(super) fn pause(&mut self, answered: impl Fn(&Question) -> bool) {
        for entry in self.entries.iter_mut().filter(|it| answered(&it.question)) {
            entry.due = None;
        }
    }

    pub(super) fn forget(&mut self, settled: impl Fn(&Question) -> bool) {
        self.entries.retain(|entry| !settled(&entry.question));
    }

    /// Waits for the answer to somebody else's probe, in place of sending the same.
    pub(super) fn asked_by_another(
        &mut self,
        connection: usize,
        publisher: &PublisherId,
        writers: &[u16],
        now: Duration,
    ) {
        for entry in &mut self.entries {
            if (entry.connection, &entry.question.publisher) == (connection, publisher)
                && (entry.question.writer).map_or(writers.is_empty(), |id| writers.contains(&id))
            {
                entry.not_before = entry.not_before.max(now + FIRST_WAIT);
                entry.due = entry.due.map(|due| due.max(entry.not_before));
            }
        }
    }

    pub(super) fn poll(&mut self, plan: &Plan, now: Duration, outbox: &mut Outbox) {
        self.entries
            .retain(|it| it.expires.is_none_or(|end| now < end));
        while let Some(first) = self.entries.iter().position(|it| it.is_due(now)) {
            // Questions to the same publisher ride along, unless they are waiting for an answer.
            let rides = |entry: &Entry| {
                entry.goes_with(&self.entries[first])
                    && entry.due.is_some()
                    && entry.not_before <= now
            };
            let riders: Vec<_> = (0..self.entries.len())
                .filter(|&at| rides(&self.entries[at]))
                .collect();
            let mut writers = Vec::new();
            for at in riders {
                let entry = &mut self.entries[at];
                entry.not_before = now + entry.wait;
                entry.due = Some(entry.not_before);
                entry.wait = (2 * entry.wait).min(LONGEST_WAIT);
                writers.push(entry.question.writer);
            }
            let entry = &self.entries[first];
            let to = Address {
                connection: entry.connection,
                publisher: &entry.question.publisher,
                group: entry.group,
            };
            if writers.contains(&None) {
                outbox.probe(plan, to, &[]);
            }
            let mut named: Vec<_> = writers.into_iter().flatten().collect();
            named.sort_unstable();
            named.dedup();
            if !named.is_empty() {
                outbox.probe(plan, to, &named);
            }
        }
    }
}
