//! Frames that arrived on one pipeline's queue and belong to another's routes. Each ordered pair of
//! pipelines has a ring.

use taktgate_io::{FlowId, Waker};

use super::ring::{Consumer, Producer, ring};

/// What all the rings into one pipeline hold together: about 10,000 frames of 200 bytes.
const INBOUND_BYTES: usize = 2 << 20;

/// The ends that a pipeline writes, by the index of the pipeline that reads.
#[derive(Default)]
pub(crate) struct Outbound(Vec<Option<Lane>>);

struct Lane {
    ring: Producer,
    waker: Waker,
    written: bool,
}

/// The ends that a pipeline reads.
#[derive(Default)]
pub(crate) struct Inbound {
    rings: Vec<Consumer>,
    /// The ring that is read first, so that a busy one cannot starve the others.
    turn: usize,
}

/// Joins each pipeline to each other one.
pub(crate) fn mesh(wakers: &[Waker]) -> Vec<(Outbound, Inbound)> {
    let bytes = INBOUND_BYTES / wakers.len().saturating_sub(1).max(1);
    let mut ends: Vec<(Outbound, Inbound)> = wakers.iter().map(|_| Default::default()).collect();
    for from in 0..wakers.len() {
        for (to, waker) in wakers.iter().enumerate() {
            let lane = (from != to).then(|| {
                let (ring, reader) = ring(bytes);
                ends[to].1.rings.push(reader);
                Lane {
                    ring,
                    waker: waker.clone(),
                    written: false,
                }
            });
            ends[from].0.0.push(lane);
        }
    }
    ends
}

impl Outbound {
    /// Queues a datagram for a pipeline. False if its ring is full.
    pub(super) fn push(&mut self, to: usize, flow: FlowId, datagram: &[u8]) -> bool {
        self.0[to].as_mut().is_some_and(|lane| {
            lane.written = true;
            lane.ring.push(flow.0.into(), &[], datagram)
        })
    }

    /// Wakes the pipelines that were given something since the last call.
    #[inline]
    pub(super) fn wake(&mut self) {
        for lane in self.0.iter_mut().flatten() {
            if std::mem::take(&mut lane.written) {
                lane.waker.wake();
            }
        }
    }
}

impl Inbound {
    /// Handles up to `budget` datagrams, and says how many there were.
    #[inline]
    pub(super) fn receive(
        &mut self,
        budget: usize,
        mut handle: impl FnMut(FlowId, &[u8]),
    ) -> usize {
        let mut handle = |tag: u32, datagram: &[u8]| {
            if let Ok(flow) = u16::try_from(tag) {
                handle(FlowId(flow), datagram);
            }
        };
        let mut taken = 0;
        for _ in 0..self.rings.len() {
            self.turn = (self.turn + 1) % self.rings.len();
            while self.rings[self.turn].take(&mut handle).is_some() {
                taken += 1;
                if taken >= budget {
                    return taken;
                }
            }
        }
        taken
    }
}
