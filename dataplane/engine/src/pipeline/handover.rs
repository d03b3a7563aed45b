//! Frames that arrived on one pipeline's queue and belong to another's routes.
//!
//! Each ordered pair of pipelines has a wait-free byte ring. A record is the flow, the length, and
//! the datagram.

use rtrb::{Consumer, Producer, RingBuffer};
use taktgate_io::{FlowId, Waker};

use crate::plan::MAX_NETWORK_MESSAGE;

const RECORD_HEADER: usize = 4;
/// What all the rings into one pipeline hold together: about 10,000 frames of 200 bytes.
const INBOUND_BYTES: usize = 2 << 20;
/// Each ring holds at least two of the largest datagrams.
const SMALLEST_RING: usize = 2 * (MAX_NETWORK_MESSAGE + RECORD_HEADER);

/// The ends that a pipeline writes, by the index of the pipeline that reads.
pub(crate) struct Outbound(Vec<Option<Lane>>);

#[repr(align(128))]
struct Lane {
    ring: Producer<u8>,
    waker: Waker,
    written: bool,
}

/// The ends that a pipeline reads.
pub(crate) struct Inbound {
    rings: Vec<Padded>,
    /// The ring that is read first, so that a busy one cannot starve the others.
    turn: usize,
    /// For a record that wraps round the end of its ring.
    joined: Vec<u8>,
}

#[repr(align(128))]
struct Padded(Consumer<u8>);

/// Joins each pipeline to each other one.
pub(crate) fn mesh(wakers: &[Waker]) -> Vec<(Outbound, Inbound)> {
    let bytes = (INBOUND_BYTES / wakers.len().saturating_sub(1).max(1)).max(SMALLEST_RING);
    let unjoined = |_| {
        let inbound = Inbound {
            rings: Vec::new(),
            turn: 0,
            joined: Vec::with_capacity(MAX_NETWORK_MESSAGE + RECORD_HEADER),
        };
        (Outbound(Vec::new()), inbound)
    };
    let mut ends: Vec<_> = wakers.iter().map(unjoined).collect();
    for from in 0..wakers.len() {
        for (to, waker) in wakers.iter().enumerate() {
            let lane = (from != to).then(|| {
                let (ring, reader) = RingBuffer::new(bytes);
                ends[to].1.rings.push(Padded(reader));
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
        let (Some(Some(lane)), Ok(len)) = (self.0.get_mut(to), u16::try_from(datagram.len()))
        else {
            return false;
        };
        let Ok(mut chunk) = lane.ring.write_chunk(RECORD_HEADER + datagram.len()) else {
            return false;
        };
        let ([a, b], [c, d]) = (flow.0.to_le_bytes(), len.to_le_bytes());
        let (first, second) = chunk.as_mut_slices();
        if second.is_empty() {
            first[..RECORD_HEADER].copy_from_slice(&[a, b, c, d]);
            first[RECORD_HEADER..].copy_from_slice(datagram);
        } else {
            let record = [a, b, c, d].into_iter().chain(datagram.iter().copied());
            for (place, byte) in first.iter_mut().chain(second).zip(record) {
                *place = byte;
            }
        }
        chunk.commit_all();
        lane.written = true;
        true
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
        let mut taken = 0;
        for _ in 0..self.rings.len() {
            self.turn = (self.turn + 1) % self.rings.len();
            while self.take(&mut handle).is_some() {
                taken += 1;
                if taken >= budget {
                    return taken;
                }
            }
        }
        taken
    }

    fn take(&mut self, handle: &mut impl FnMut(FlowId, &[u8])) -> Option<()> {
        let ring = &mut self.rings[self.turn].0;
        let header = ring.read_chunk(RECORD_HEADER).ok()?;
        let (first, second) = header.as_slices();
        let mut bytes = first.iter().chain(second).copied();
        let flow = FlowId(u16::from_le_bytes([bytes.next()?, bytes.next()?]));
        let len = usize::from(u16::from_le_bytes([bytes.next()?, bytes.next()?]));

        let record = ring.read_chunk(RECORD_HEADER + len).ok()?;
        match record.as_slices() {
            (whole, []) => handle(flow, &whole[RECORD_HEADER..]),
            (first, second) => {
                self.joined.clear();
                self.joined.extend_from_slice(first);
                self.joined.extend_from_slice(second);
                handle(flow, &self.joined[RECORD_HEADER..]);
            }
        }
        record.commit_all();
        Some(())
    }
}
