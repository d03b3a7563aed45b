//! Whether a DataSetMessage is new (Part 14, 7.2.3), and what delta frames build on.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use taktgate_engine::plan::DeltaAfterGap;
use taktgate_ports::Sample;

use crate::Reason;
use crate::fields::weight;

/// How many of a connection's messages are known again if a broker delivers them twice.
const RECENT: usize = 16_384;
/// The most publishers and writers that one reader tells apart.
const MAX_STREAMS: usize = 4096;
/// The most memory that their key frames take.
const MAX_BASES: usize = 64 << 20;
/// With no MessageReceiveTimeout: the silence after which a publisher may start anew.
const DEFAULT_RESYNC: u64 = 1_000_000_000;
/// After so many steps with no gap, a source is taken to number each writer by itself.
const STEADY: u32 = 64;

/// The latest messages, by their hashes.
#[derive(Default)]
pub(super) struct Recent {
    hasher: RandomState,
    order: VecDeque<u64>,
    known: HashSet<u64>,
}

impl Recent {
    /// Enters a message, and says whether it was there.
    pub(super) fn has_seen(&mut self, queue: &str, body: &[u8]) -> bool {
        let hash = self.hasher.hash_one((queue, body));
        if !self.known.insert(hash) {
            return true;
        }
        self.order.push_back(hash);
        if self.order.len() > RECENT {
            self.order
                .pop_front()
                .map(|oldest| self.known.remove(&oldest));
        }
        false
    }
}

/// A sequence number, and how many bits it has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Number {
    pub(super) value: u32,
    pub(super) bits: u32,
}

impl Number {
    /// How far it is ahead of `last`, or `None` if it is not newer.
    fn after(self, last: u32) -> Option<u32> {
        let ahead = self.value.wrapping_sub(last) & u32::MAX >> (32 - self.bits);
        // JSON has 32 bits, of which some publishers count with 16.
        let wrapped = (last, self.value) == (u16::MAX.into(), 0);
        (Some(ahead).filter(|it| (1..=1 << (self.bits - 2)).contains(it))).or(wrapped.then_some(1))
    }
}

/// What is known of a message's place in its stream.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub(super) number: Option<Number>,
    /// Whether the very same message, with an id or a number in it, has come before.
    pub(super) repeated: bool,
    pub(super) time: u64,
}

/// How a new message follows the last one of its stream.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Step {
    pub(super) skipped: u32,
    pub(super) restarted: bool,
}

#[derive(Default)]
struct Stream {
    last: Option<u32>,
    heard: u64,
    /// Steps since the first, while each has had no gap. `None` until the first step.
    steady: Option<u32>,
    base: Option<(Arc<Sample>, usize)>,
}

pub(super) struct Streams {
    all: HashMap<u64, Stream>,
    base_bytes: usize,
    /// The silence after which a publisher may start anew, in nanoseconds.
    forget_after: Option<u64>,
    after_gap: DeltaAfterGap,
}

impl Streams {
    pub(super) fn new(forget_after: Option<u64>, after_gap: DeltaAfterGap) -> Self {
        Self {
            all: HashMap::new(),
            base_bytes: 0,
            forget_after,
            after_gap,
        }
    }

    /// Changes nothing, so that a message that turns out to be malformed uses up no number.
    pub(super) fn check(&self, id: u64, claim: Claim) -> Result<Step, Reason> {
        let Some(stream) = self.all.get(&id) else {
            return Ok(Step::default());
        };
        let silence = claim.time.saturating_sub(stream.heard);
        let was_silent = silence >= self.forget_after.unwrap_or(DEFAULT_RESYNC);
        let numbers = claim.number.zip(stream.last);
        let restarted = Ok(Step {
            skipped: 0,
            restarted: true,
        });
        match numbers.map(|(number, last)| (number.after(last), number.value, last)) {
            Some((Some(ahead), ..)) => Ok(Step {
                skipped: ahead - 1,
                restarted: false,
            }),
            // What a broker sends again after an outage looks like a publisher that starts anew.
            _ if claim.repeated && !(was_silent && self.forget_after.is_some()) => Err("duplicate"),
            None => Ok(Step::default()),
            Some(_) if was_silent => restarted,
            // A broker may hand over the end of one run and the start of the next with no pause.
            Some((_, 0, 2..)) => restarted,
            Some((_, number, last)) if number == last => Err("duplicate"),
            Some(_) => Err("out_of_order"),
        }
    }

    /// Whether a keep-alive with this number shows that nothing has been missed.
    pub(super) fn expects(&self, id: u64, number: Option<Number>) -> bool {
        let last = self.all.get(&id).and_then(|it| it.last);
        (number.zip(last)).is_none_or(|(number, last)| number.after(last) == Some(1))
    }

    /// The sample that a delta frame with this step changes.
    pub(super) fn base(&self, id: u64, step: Step) -> Option<&Arc<Sample>> {
        let stream = self.all.get(&id).filter(|_| !step.restarted)?;
        let merges = match self.after_gap {
            DeltaAfterGap::Merge => true,
            DeltaAfterGap::Wait => false,
            DeltaAfterGap::Auto => stream.steady.is_none_or(|steps| steps < STEADY),
        };
        let (base, _) = stream.base.as_ref()?;
        (step.skipped == 0 || merges).then_some(base)
    }

    /// Records a message, and what subscribers of its stream now have.
    pub(super) fn accept(
        &mut self,
        id: u64,
        (claim, step): (Claim, Step),
        base: Option<&Arc<Sample>>,
    ) {
        if self.all.len() >= MAX_STREAMS && !self.all.contains_key(&id) {
            let oldest = self.all.iter().min_by_key(|it| it.1.heard).map(|it| *it.0);
            let gone = oldest.and_then(|id| self.all.remove(&id)?.base);
            self.base_bytes -= gone.map_or(0, |it| it.1);
        }
        let stream = self.all.entry(id).or_default();
        if stream.last.is_some() {
            stream.steady = Some(match (stream.steady, step.skipped) {
                // Only a source whose very first step is a gap may number its writers together.
                (None, 0) | (Some(STEADY..), _) => STEADY,
                (Some(steps), 0) => steps + 1,
                (_, 1..) => 0,
            });
        }
        (stream.last, stream.heard) = (claim.number.map(|it| it.value).or(stream.last), claim.time);
        self.base_bytes -= stream.base.take().map_or(0, |it| it.1);
        let weighed = base.map(|it| (Arc::clone(it), weight(it)));
        stream.base =
            weighed.filter(|it| self.base_bytes == 0 || self.base_bytes + it.1 <= MAX_BASES);
        self.base_bytes += stream.base.as_ref().map_or(0, |it| it.1);
    }
}
