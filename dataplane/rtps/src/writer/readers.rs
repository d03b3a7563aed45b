//! The reliable readers of one writer, and their common timer.

use std::time::Duration;

use super::proxy::ReaderProxy;
use super::{History, Repairs};
use crate::wire::emit::Link;
use crate::{AckNack, Guid, Instant, NackFrag, Outbox};

/// The most samples and GAPs that one call sends.
const BURST: u32 = 32;
/// A shorter period would keep the caller polling without a pause.
const SHORTEST_PERIOD: Duration = Duration::from_micros(100);

/// The reliability protocol, over any history: user writers and SEDP share it.
#[derive(Debug)]
pub(crate) struct Readers<A> {
    deadline: Instant,
    /// Whether some reader has no heartbeat planned.
    any_idle: bool,
    heartbeat_count: u32,
    period: Duration,
    /// Where the next poll starts, so that one reader cannot use up every burst.
    turn: usize,
    /// In the order of their GUIDs, which keeps one participant's submessages together.
    proxies: Vec<ReaderProxy<A>>,
}

impl<A: Copy> Readers<A> {
    /// Peers drop a heartbeat whose count is not above `heartbeat_count`, the last one used.
    pub(crate) fn new(period: Duration, heartbeat_count: u32) -> Self {
        Self {
            deadline: Instant::NEVER,
            any_idle: false,
            heartbeat_count,
            period: period.max(SHORTEST_PERIOD),
            turn: 0,
            proxies: Vec::new(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.proxies.is_empty()
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Takes a count that no heartbeat has had.
    pub(crate) fn next_count(&mut self) -> u32 {
        self.heartbeat_count = self.heartbeat_count.wrapping_add(1);
        self.heartbeat_count
    }

    /// Matches a reader, or gives a matched one a new address.
    pub(crate) fn add<H: History>(&mut self, now: Instant, link: Link<A>, history: &H) {
        self.join(now, link, history, H::DURABLE);
    }

    /// The same. A `durable` reader is owed the samples from before the match.
    pub(crate) fn join(
        &mut self,
        now: Instant,
        link: Link<A>,
        history: &impl History,
        durable: bool,
    ) {
        match self.find(link.remote) {
            Ok(index) => self.proxies[index].link = link,
            Err(index) => {
                // The readers of one Cyclone DDS participant share their place in the stream: a
                // firstSN or GAP for the new one would rob the others of what they still lack.
                let siblings = self
                    .proxies
                    .iter()
                    .filter(|proxy| proxy.link.remote.prefix == link.remote.prefix);
                let start = if durable {
                    history.range().start
                } else {
                    siblings
                        .map(|proxy| proxy.acked)
                        .min()
                        .unwrap_or(history.range().end)
                };
                self.proxies.insert(
                    index,
                    ReaderProxy::new(now, link, (start, history.range().end), durable),
                );
                self.refresh();
            }
        }
    }

    pub(crate) fn remove(&mut self, reader: Guid) {
        if let Ok(index) = self.find(reader) {
            self.proxies.remove(index);
            self.refresh();
        }
    }

    /// Notes that the history has a new sample.
    #[inline]
    pub(crate) fn written(&mut self, now: Instant) {
        if self.any_idle {
            self.for_each(now, ReaderProxy::wake);
        }
    }

    /// Makes a heartbeat due for every reader that is not silent.
    pub(crate) fn hurry(&mut self, now: Instant) {
        self.for_each(now, ReaderProxy::hurry);
    }

    /// The number below which every reader has all that it needs.
    pub(crate) fn acknowledged(&self) -> u64 {
        let acked = self.proxies.iter().map(|proxy| proxy.acked);
        acked.min().unwrap_or(u64::MAX)
    }

    /// The oldest sample that any reader may still get.
    pub(crate) fn first_owed(&self, history: &impl History) -> Option<u64> {
        self.proxies
            .iter()
            .map(|proxy| proxy.first_owed(history))
            .min()
    }

    pub(crate) fn handle_acknack(
        &mut self,
        now: Instant,
        acknack: &AckNack,
        history: &impl History,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        let Ok(index) = self.find(acknack.reader) else {
            return Repairs::default();
        };
        if !self.proxies[index].acknack(now, acknack, history, self.period) {
            return Repairs::default();
        }
        self.serve(now, [index], history, outbox)
    }

    pub(crate) fn handle_nack_frag(
        &mut self,
        now: Instant,
        nack: &NackFrag,
        history: &impl History,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        let Ok(index) = self.find(nack.reader) else {
            return Repairs::default();
        };
        self.proxies[index].fragments.take(now, nack);
        self.serve(now, [index], history, outbox)
    }

    pub(crate) fn poll(
        &mut self,
        now: Instant,
        history: &impl History,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        if self.deadline > now {
            return Repairs::default();
        }
        let len = self.proxies.len();
        self.turn = if self.turn + 1 < len {
            self.turn + 1
        } else {
            0
        };
        self.serve(now, (self.turn..len).chain(0..self.turn), history, outbox)
    }

    fn serve(
        &mut self,
        now: Instant,
        indices: impl IntoIterator<Item = usize>,
        history: &impl History,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        let mut repairs = Repairs::default();
        let mut budget = BURST;
        // One count for the round: not every peer copes with a count that wraps.
        let count = self.heartbeat_count.wrapping_add(1);
        for index in indices {
            let proxy = &mut self.proxies[index];
            repairs += proxy.repair(now, history, self.period, &mut budget, outbox);
            if proxy.heartbeat(now, history, self.period, count, outbox) {
                self.heartbeat_count = count;
            }
        }
        self.refresh();
        repairs
    }

    #[cold]
    fn for_each(&mut self, now: Instant, step: fn(&mut ReaderProxy<A>, Instant, Duration)) {
        for proxy in &mut self.proxies {
            step(proxy, now, self.period);
        }
        self.refresh();
    }

    fn refresh(&mut self) {
        let deadlines = self.proxies.iter().map(ReaderProxy::deadline);
        self.deadline = deadlines.min().unwrap_or(Instant::NEVER);
        self.any_idle = self.proxies.iter().any(ReaderProxy::is_idle);
    }

    fn find(&self, reader: Guid) -> Result<usize, usize> {
        self.proxies
            .binary_search_by_key(&reader, |proxy| proxy.link.remote)
    }
}
