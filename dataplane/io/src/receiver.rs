//! The receiving half of a pipeline.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::counters::{Count, Counters};
use crate::kernel::{Inlet, Polled};
use crate::own::OwnSources;
use crate::uring::ReceiveRing;
use crate::wire::{self, Datagram, Key};
use crate::{FlowId, Waker, sys, xdp};

/// The flows that the filter may steer on one interface.
#[derive(Clone)]
pub(crate) struct FlowTable(Arc<[(Key, FlowId)]>);

impl FlowTable {
    /// A unicast flow is entered under 0.0.0.0, since the filter has checked the address.
    pub(crate) fn new(mut entries: Vec<(Key, FlowId)>) -> Self {
        entries.sort_unstable();
        Self(entries.into())
    }

    #[inline]
    fn find(&self, key: Key) -> Option<FlowId> {
        let exact = |key| {
            self.0
                .binary_search_by_key(&key, |entry| entry.0)
                .ok()
                .map(|at| self.0[at].1)
        };
        exact(key).or_else(|| exact(key.any_address()))
    }
}

/// A receive queue of an interface, served by AF_XDP.
pub(crate) struct Queue {
    pub(crate) rx: xdp::Rx,
    pub(crate) flows: FlowTable,
    pub(crate) counters: Arc<Counters>,
    pub(crate) own: Arc<OwnSources>,
}

impl Queue {
    #[inline]
    fn receive(&mut self, budget: usize, handle: &mut impl FnMut(FlowId, &[u8])) -> usize {
        self.rx.receive(budget, |frame| match wire::parse(frame) {
            Ok(Datagram {
                source: Some(source),
                ..
            }) if self.own.contains(source) => {}
            Ok(Datagram { key, payload, .. }) => match self.flows.find(key) {
                Some(flow) => {
                    self.counters.add(Count::ReceivedFast, 1);
                    handle(flow, payload);
                }
                None => self.counters.add(Count::Malformed, 1),
            },
            Err(reason) => self.counters.add(reason, 1),
        })
    }
}

/// Places in the list of watched descriptors. The queues' come after these.
const WAKER: usize = 0;
const POLLED: usize = 1;

/// Takes datagrams from all of a pipeline's queues and sockets.
pub struct Receiver {
    /// First, so that it lets go of the other members' descriptors before they close.
    ring: Option<ReceiveRing>,
    queues: Vec<Queue>,
    polled: Option<Polled>,
    waker: Waker,
    watched: Vec<libc::pollfd>,
    /// The source that goes first: a queue, then the ring, then the polled sockets.
    turn: usize,
}

impl Receiver {
    pub(crate) fn new(
        waker: Waker,
        queues: Vec<Queue>,
        polled: Option<Polled>,
        by_ring: Vec<Inlet>,
    ) -> io::Result<Self> {
        let fds = [waker.fd()]
            .into_iter()
            .chain(polled.as_ref().map(Polled::fd));
        let watched: Vec<_> = fds
            .chain(queues.iter().map(|queue| queue.rx.fd()))
            .map(sys::readable)
            .collect();
        let ring = (!by_ring.is_empty())
            .then(|| ReceiveRing::new(by_ring, &watched))
            .transpose()?;
        Ok(Self {
            ring,
            queues,
            polled,
            waker,
            watched,
            turn: 0,
        })
    }

    /// Lends `handle` the payloads that have arrived, where they lie, and returns how many.
    ///
    /// It never blocks. It takes at most `budget` datagrams, dropped ones included, and a source
    /// that uses the budget up goes last the next time. `now_ns` is from a monotonic clock.
    /// An Ethernet payload includes its frame's padding.
    #[inline]
    pub fn receive(
        &mut self,
        now_ns: u64,
        budget: usize,
        mut handle: impl FnMut(FlowId, &[u8]),
    ) -> usize {
        let mut delivered = 0;
        let mut handle = |flow, payload: &[u8]| {
            delivered += 1;
            handle(flow, payload);
        };
        let sources = self.queues.len() + 2;
        let mut left = budget;
        for _ in 0..sources {
            if left == 0 {
                break;
            }
            let source = self.turn;
            self.turn = if source + 1 == sources { 0 } else { source + 1 };
            left -= match source.checked_sub(self.queues.len()) {
                None => self.queues[source].receive(left, &mut handle),
                Some(0) => self
                    .ring
                    .as_mut()
                    .map_or(0, |ring| ring.receive(left, &mut handle)),
                Some(_) => self
                    .polled
                    .as_mut()
                    .map_or(0, |polled| polled.receive(now_ns, left, &mut handle)),
            };
        }
        delivered
    }

    /// Sleeps until there is a datagram, a [`Waker::wake`] since the last wait, or `timeout`.
    /// It may return early.
    pub fn wait(&mut self, timeout: Duration) {
        self.waker.sleep_unless_woken(|| {
            match &mut self.ring {
                Some(ring) => ring.wait(&mut self.watched, timeout),
                None => sys::poll(&mut self.watched, timeout),
            }
            if self.watched[WAKER].revents != 0 {
                self.waker.silence();
            }
            if let Some(polled) = &mut self.polled
                && self.watched[POLLED].revents != 0
            {
                polled.look_next();
            }
        });
    }
}
