//! The sending half of a pipeline.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::capture::Tap;
use crate::counters::{Count, Counters};
use crate::kernel::{self, Outbox, Parcel};
use crate::launch::{Departure, Launcher};
use crate::memory::CHUNK;
use crate::network::Outlets;
use crate::path::{Carrier, PAYLOAD_AT, UdpTarget};
use crate::{Path, Refit, xdp};

/// A pipeline's way out through one interface. The first lane is for flows that have none.
pub(crate) struct Lane {
    pub(crate) tx: Option<xdp::Tx>,
    /// Whether its kernel sends go by io_uring.
    pub(crate) by_ring: bool,
    pub(crate) counters: Arc<Counters>,
    /// Frames given to `tx` since the last flush.
    pub(crate) queued: usize,
    pub(crate) tap: Tap,
}

/// A buffer that is being filled. Give it back to its [`Sender`], to be sent or discarded.
#[derive(Debug)]
#[must_use = "a frame that is neither sent nor discarded keeps its buffer for good"]
pub struct Frame {
    sender: u32,
    chunk: u32,
    capacity: usize,
    /// The lane in whose UMEM the chunk is. Otherwise it is in the outbox.
    umem: Option<usize>,
}

/// Builds datagrams in the buffers that they are sent from.
///
/// At least 64 frames can be open at once. Its methods panic on a [`Frame`] of another sender.
pub struct Sender {
    id: u32,
    lanes: Vec<Lane>,
    outbox: Outbox,
    launcher: Launcher,
    /// Keeps open the sockets that paths name.
    _outlets: Arc<Outlets>,
    network: u32,
}

impl Sender {
    pub(crate) fn new(outbox: Outbox, outlets: Arc<Outlets>) -> Self {
        static NEXT_ID: AtomicU32 = AtomicU32::new(0);
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            lanes: Vec::new(),
            outbox,
            launcher: Launcher::default(),
            network: outlets.mark(),
            _outlets: outlets,
        }
    }

    pub(crate) fn refit(&mut self, refit: &mut Refit) -> io::Result<()> {
        self.flush();
        for (at, lane) in refit.lanes.drain(..) {
            match self.lanes.get_mut(at) {
                Some(place) => refit.spent_lanes.push(std::mem::replace(place, lane)),
                None => self.lanes.push(lane),
            }
        }
        let counters = self.lanes.iter().map(|lane| lane.counters.clone());
        let with_ring = self.lanes.iter().any(|lane| lane.by_ring);
        self.outbox.serve(counters.collect(), with_ring)
    }

    /// Sets when the frames that are sent from here on are to leave, on paths that have a
    /// [lead](Path::lead). With `None` they leave as soon as they can.
    #[inline]
    pub fn depart(&mut self, departure: Option<Departure>) {
        self.launcher.departure = departure;
    }

    /// Takes a buffer for a datagram on `path`. If there is none, that is counted as a drop.
    #[inline]
    pub fn open(&mut self, path: &Path) -> Option<Frame> {
        if !self.accepts(path) {
            return None;
        }
        let umem = self.umem_of(path);
        let chunk = match self.tx(umem) {
            Some(tx) => tx.take(),
            None => self.outbox.take(),
        };
        if chunk.is_none() {
            self.count(path, Count::TransmitRingFull);
        }
        chunk.map(|chunk| Frame {
            sender: self.id,
            chunk,
            capacity: path.max_payload(),
            umem,
        })
    }

    /// The frame's [`Path::max_payload`] bytes. They start out as an earlier datagram left them.
    #[inline]
    pub fn payload(&mut self, frame: &Frame) -> &mut [u8] {
        &mut self.buffer(frame)[PAYLOAD_AT..PAYLOAD_AT + frame.capacity]
    }

    /// Copies part of one payload into another, or within one.
    ///
    /// # Panics
    /// The bytes do not lie inside both payloads.
    #[inline]
    pub fn copy(&mut self, from: &Frame, range: Range<usize>, to: &Frame, at: usize) {
        if (from.umem, from.chunk) == (to.umem, to.chunk) {
            return self.payload(to).copy_within(range, at);
        }
        let source: *const [u8] = &raw const self.payload(from)[range];
        // SAFETY: the chunks differ, and lie in mapped memory that borrowing `self` does not cover.
        let source = unsafe { &*source };
        self.payload(to)[at..at + source.len()].copy_from_slice(source);
    }

    /// Finishes the headers for the first `len` bytes of the payload, and queues the frame until
    /// [`Self::flush`]. The path may be a newer one than the frame was opened for.
    #[inline]
    pub fn send(&mut self, frame: Frame, path: &Path, len: usize) {
        if !self.accepts(path) {
            return self.discard(frame);
        }
        if len > frame.capacity.min(path.max_payload()) {
            self.count(path, Count::Oversized);
            return self.discard(frame);
        }
        let frame = if frame.umem == self.umem_of(path) {
            Some(frame)
        } else {
            self.rehouse(frame, path, len)
        };
        let Some(frame) = frame else { return };
        match &path.carrier {
            Carrier::Udp(target) => {
                if self.lanes[path.lane].tap.is_on() {
                    self.tap_datagram(&frame, target, path, len);
                }
                let txtime = self.txtime(path);
                self.queue_udp(frame, target, (path.lane, txtime), len);
            }
            Carrier::Frames {
                headers,
                packet_socket,
                echo,
                ..
            } => {
                if let Some(target) = echo {
                    self.echo(&frame, target, path, len);
                }
                let bytes = headers.wrap(self.buffer(&frame), PAYLOAD_AT, len);
                if self.lanes[path.lane].tap.is_on() {
                    self.tap_frame(&frame, bytes.clone(), path);
                }
                let lane = &mut self.lanes[path.lane];
                if let (Some(tx), Some(_)) = (&mut lane.tx, frame.umem) {
                    match path.timed.and(self.launcher.departure) {
                        Some(departure) => tx.queue_for(frame.chunk, bytes, departure.device),
                        None => tx.queue(frame.chunk, bytes),
                    }
                    lane.queued += 1;
                } else {
                    let parcel = Parcel {
                        socket: *packet_socket,
                        to: None,
                        chunk: frame.chunk,
                        bytes,
                        lane: path.lane,
                        txtime: path.timed.map(|timed| self.launcher.txtime(timed)),
                    };
                    self.outbox.queue(parcel, lane.by_ring);
                }
            }
        }
    }

    /// Gives a buffer back unsent.
    #[inline]
    pub fn discard(&mut self, frame: Frame) {
        self.assert_owns(&frame);
        match self.tx(frame.umem) {
            Some(tx) => tx.release(frame.chunk),
            None => self.outbox.release(frame.chunk),
        }
    }

    /// Hands all that is queued to the kernel, AF_XDP first, and each path's frames in order.
    /// It never blocks: what a socket or link refuses is counted and dropped.
    #[inline]
    pub fn flush(&mut self) {
        for lane in &mut self.lanes {
            let Some(tx) = &mut lane.tx else { continue };
            tx.kick();
            let lost = tx.take_lost();
            if lane.queued + lost > 0 {
                lane.counters.add(
                    Count::SentFast,
                    std::mem::take(&mut lane.queued).saturating_sub(lost),
                );
                lane.counters.add(Count::SendFailed, lost);
            }
        }
        self.outbox.flush();
    }

    /// Flushes, and then sends a datagram of up to [`Path::max_datagram`] bytes through the
    /// kernel, which fragments it if it must. Returns whether the kernel took it.
    pub fn send_large(&mut self, path: &Path, payload: &[u8]) -> bool {
        if !self.accepts(path) {
            return false;
        }
        if payload.len() > path.max_datagram() {
            self.count(path, Count::Oversized);
            return false;
        }
        if payload.len() <= path.max_payload() {
            return self.send_small(path, payload);
        }
        self.flush();
        let txtime = self.txtime(path);
        let tap = Some(&self.lanes[path.lane].tap).filter(|tap| tap.is_on());
        let untapped = |target: &UdpTarget, txtime| {
            kernel::send_now(target.socket, Some(&target.to), [&[], payload], txtime)
        };
        let by_udp = |target: &UdpTarget| {
            if let Some(tap) = tap {
                tap.sent_datagram(target.from, target.to, payload);
            }
            untapped(target, txtime)
        };
        let sent = match &path.carrier {
            Carrier::Udp(target) => by_udp(target),
            Carrier::Frames {
                headers,
                packet_socket,
                fragmenter,
                echo,
                ..
            } => {
                let sent = match fragmenter {
                    Some(target) if payload.len() > path.frame_payload => by_udp(target),
                    _ => {
                        let mut room = [0; _];
                        let head = headers.before(payload, &mut room);
                        if let Some(tap) = tap {
                            tap.sent_frame(head, payload);
                        }
                        kernel::send_now(*packet_socket, None, [head, payload], txtime)
                    }
                };
                sent & echo.as_ref().is_none_or(|echo| untapped(echo, None))
            }
        };
        self.count(
            path,
            if sent {
                Count::SentKernel
            } else {
                Count::SendFailed
            },
        );
        sent
    }

    fn send_small(&mut self, path: &Path, payload: &[u8]) -> bool {
        self.flush();
        let failures = |sender: &Self| sender.lanes[path.lane].counters.get(Count::SendFailed);
        let before = failures(self);
        let Some(frame) = self.open(path) else {
            return false;
        };
        self.payload(&frame)[..payload.len()].copy_from_slice(payload);
        self.send(frame, path, payload.len());
        self.flush();
        failures(self) == before
    }

    #[inline]
    fn txtime(&mut self, path: &Path) -> Option<u64> {
        path.timed.map(|timed| self.launcher.txtime(timed))
    }

    #[inline]
    fn queue_udp(
        &mut self,
        frame: Frame,
        target: &UdpTarget,
        (lane, txtime): (usize, Option<u64>),
        len: usize,
    ) {
        self.assert_owns(&frame);
        let bytes = PAYLOAD_AT..PAYLOAD_AT + len;
        let parcel = Parcel {
            socket: target.socket,
            to: Some(&target.to),
            chunk: frame.chunk,
            bytes,
            lane,
            txtime,
        };
        self.outbox.queue(parcel, self.lanes[lane].by_ring);
    }

    #[cold]
    fn echo(&mut self, frame: &Frame, target: &UdpTarget, path: &Path, len: usize) {
        let Some(chunk) = self.outbox.take() else {
            return self.count(path, Count::TransmitRingFull);
        };
        let copy = Frame {
            sender: self.id,
            chunk,
            capacity: len,
            umem: None,
        };
        self.copy(frame, 0..len, &copy, 0);
        self.queue_udp(copy, target, (path.lane, None), len);
    }

    #[cold]
    fn tap_datagram(&mut self, frame: &Frame, target: &UdpTarget, path: &Path, len: usize) {
        let tap = self.lanes[path.lane].tap.clone();
        tap.sent_datagram(target.from, target.to, &self.payload(frame)[..len]);
    }

    #[cold]
    fn tap_frame(&mut self, frame: &Frame, bytes: Range<usize>, path: &Path) {
        let tap = self.lanes[path.lane].tap.clone();
        tap.sent_frame(&[], &self.buffer(frame)[bytes]);
    }

    /// Moves a payload into the memory that `path` sends from.
    #[cold]
    fn rehouse(&mut self, frame: Frame, path: &Path, len: usize) -> Option<Frame> {
        let moved = self.open(path);
        if let Some(moved) = &moved {
            self.copy(&frame, 0..len, moved, 0);
        }
        self.discard(frame);
        moved
    }

    /// Another network's path names descriptors that may since have been closed and reused.
    #[inline]
    fn accepts(&self, path: &Path) -> bool {
        let ours = path.network == self.network;
        if !ours && let Some(lane) = self.lanes.first() {
            lane.counters.add(Count::SendFailed, 1);
        }
        ours
    }

    #[inline]
    fn umem_of(&self, path: &Path) -> Option<usize> {
        (path.is_xdp() && self.lanes[path.lane].tx.is_some()).then_some(path.lane)
    }

    #[inline]
    fn tx(&mut self, umem: Option<usize>) -> Option<&mut xdp::Tx> {
        self.lanes[umem?].tx.as_mut()
    }

    #[inline]
    fn buffer(&mut self, frame: &Frame) -> &mut [u8; CHUNK] {
        self.assert_owns(frame);
        match frame.umem.and_then(|lane| self.lanes[lane].tx.as_mut()) {
            Some(tx) => tx.chunk(frame.chunk),
            None => self.outbox.chunk(frame.chunk),
        }
    }

    #[inline]
    fn assert_owns(&self, frame: &Frame) {
        assert!(
            frame.sender == self.id,
            "the frame belongs to another sender"
        );
    }

    #[inline]
    fn count(&self, path: &Path, count: Count) {
        self.lanes[path.lane].counters.add(count, 1);
    }
}
