//! The receiving half of a pipeline.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::capture::Tap;
use crate::counters::{Count, Counters};
use crate::kernel::{Inlet, Polled};
use crate::own::OwnSources;
use crate::uring::ReceiveRing;
use crate::wire::{self, AnyKey, Datagram, Key, Key6};
use crate::{Backend, FlowId, Refit, Waker, name, sys, xdp};

/// What tells who sent a datagram: its whole frame, or the address that the kernel gave. It is
/// looked at only on demand.
#[derive(Clone, Copy, Debug)]
pub struct Origin<'a>(pub(crate) &'a [u8]);

impl Origin<'_> {
    /// The sender of a datagram on a UDP flow.
    pub fn address(self) -> Option<SocketAddr> {
        // The headers of a UDP frame alone are longer than any address.
        if self.0.len() <= size_of::<libc::sockaddr_in6>() {
            return name::parse(self.0);
        }
        match wire::parse(self.0) {
            Ok(datagram) => datagram.source.map(SocketAddr::from),
            Err(_) => Some(wire::parse6(self.0).ok()?.source.into()),
        }
    }
}

/// The flows that the filter may steer on one interface.
#[derive(Clone)]
pub(crate) struct FlowTable {
    short: Arc<[(Key, FlowId)]>,
    ipv6: Arc<[(Key6, FlowId)]>,
}

impl FlowTable {
    /// A unicast flow is entered under 0.0.0.0 or `::`, since the filter has checked the address.
    pub(crate) fn new(entries: Vec<(AnyKey, FlowId)>) -> Self {
        let (mut short, mut ipv6) = (Vec::new(), Vec::new());
        for (key, flow) in entries {
            match key {
                AnyKey::Short(key) => short.push((key, flow)),
                AnyKey::Ipv6(key) => ipv6.push((key, flow)),
            }
        }
        short.sort_unstable();
        ipv6.sort_unstable();
        Self {
            short: short.into(),
            ipv6: ipv6.into(),
        }
    }

    #[inline]
    fn find(&self, key: Key) -> Option<FlowId> {
        exact(&self.short, key).or_else(|| exact(&self.short, key.any_address()))
    }

    fn find6(&self, key: Key6) -> Option<FlowId> {
        exact(&self.ipv6, key).or_else(|| exact(&self.ipv6, key.any_address()))
    }
}

#[inline]
fn exact<K: Copy + Ord>(entries: &[(K, FlowId)], key: K) -> Option<FlowId> {
    let at = entries.binary_search_by_key(&key, |entry| entry.0).ok()?;
    Some(entries[at].1)
}

/// A receive queue of an interface, served by AF_XDP.
pub(crate) struct Queue {
    pub(crate) rx: xdp::Rx,
    pub(crate) lane: usize,
    pub(crate) flows: FlowTable,
    pub(crate) counters: Arc<Counters>,
    pub(crate) own: Arc<OwnSources>,
    /// The interface's index, which is the scope of link-local sources.
    pub(crate) scope: u32,
    pub(crate) tap: Tap,
}

impl Queue {
    #[inline]
    fn receive(
        &mut self,
        budget: usize,
        handle: &mut impl FnMut(FlowId, &[u8], Origin<'_>),
    ) -> usize {
        let tapped = self.tap.is_on();
        self.rx.receive(budget, |frame| {
            if tapped {
                self.tap.received_frame(frame, &[]);
            }
            let (flow, payload) = match wire::parse(frame) {
                Ok(Datagram {
                    source: Some(source),
                    ..
                }) if self.own.contains(source) => return,
                Ok(Datagram { key, payload, .. }) => (self.flows.find(key), payload),
                // IPv6 is tried second, so that it costs the rest nothing.
                Err(Count::Malformed) => match wire::parse6(frame) {
                    Ok(mut datagram) => {
                        datagram.source.set_scope_id(self.scope);
                        if self.own.contains6(datagram.source) {
                            return;
                        }
                        (self.flows.find6(datagram.key), datagram.payload)
                    }
                    Err(reason) => return self.counters.add(reason, 1),
                },
                Err(reason) => return self.counters.add(reason, 1),
            };
            match flow {
                Some(flow) => {
                    self.counters.add(Count::ReceivedFast, 1);
                    handle(flow, payload, Origin(frame));
                }
                None => self.counters.add(Count::Malformed, 1),
            }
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
    pub(crate) fn new(waker: Waker) -> Self {
        Self {
            ring: None,
            queues: Vec::new(),
            polled: None,
            waker,
            watched: Vec::new(),
            turn: 0,
        }
    }

    pub(crate) fn refit(&mut self, refit: &mut Refit) -> io::Result<()> {
        let is_closed = |queue: &mut Queue| refit.closed_lanes.contains(&queue.lane);
        (refit.spent_queues).extend(self.queues.extract_if(.., is_closed));
        self.queues.append(&mut refit.queues);
        for (lane, table) in &refit.tables {
            for queue in self.queues.iter_mut().filter(|it| it.lane == *lane) {
                queue.flows = table.clone();
            }
        }
        let outcome = self.refit_inlets(refit);
        self.polled.take_if(|polled| polled.is_empty());
        let fds = [self.waker.fd()]
            .into_iter()
            .chain(self.polled.as_ref().map(Polled::fd))
            .chain(self.queues.iter().map(|queue| queue.rx.fd()));
        (self.watched, self.turn) = (fds.map(sys::readable).collect(), 0);
        if let Some(ring) = &mut self.ring {
            ring.watch(&self.watched);
        }
        outcome
    }

    fn refit_inlets(&mut self, refit: &mut Refit) -> io::Result<()> {
        let count = refit.inlets.len();
        for inlet in refit.inlets.drain(..) {
            match (inlet.backend, &mut self.ring, &mut self.polled) {
                (Backend::IoUring, Some(ring), _) => ring.add(inlet),
                (Backend::IoUring, ring, _) => ring.insert(ReceiveRing::new(count)?).add(inlet),
                (_, _, Some(polled)) => polled.add(inlet)?,
                (_, _, polled) => polled.insert(Polled::new()?).add(inlet)?,
            }
        }
        let is_closed = |inlet: &Inlet| refit.closed_flows.binary_search(&inlet.flow).is_ok();
        if let Some(ring) = &mut self.ring {
            ring.remove(is_closed, &mut refit.spent_inlets);
        }
        match &mut self.polled {
            Some(polled) => polled.remove(is_closed, &mut refit.spent_inlets),
            None => Ok(()),
        }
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
        self.receive_from(now_ns, budget, |flow, payload, _| handle(flow, payload))
    }

    /// As [`receive`](Self::receive), with the origin of each payload.
    #[inline]
    pub fn receive_from(
        &mut self,
        now_ns: u64,
        budget: usize,
        mut handle: impl FnMut(FlowId, &[u8], Origin<'_>),
    ) -> usize {
        let mut delivered = 0;
        let mut handle = |flow, payload: &[u8], origin: Origin<'_>| {
            delivered += 1;
            handle(flow, payload, origin);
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
