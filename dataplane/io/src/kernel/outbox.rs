//! Datagrams on their way to kernel sockets, by `sendmmsg` or io_uring.

use std::io::{self, IoSlice};
use std::ops::Range;
use std::os::fd::RawFd;
use std::sync::Arc;

use super::txtime::Control;
use crate::counters::{Count, Counters};
use crate::memory::{CHUNK, Mapping};
use crate::name::Name;
use crate::uring::SendRing;

/// Buffers, open and queued together. When all are in use, the queued ones are sent early.
const CHUNKS: u32 = 256;

/// A finished datagram or frame in one of the outbox's buffers.
pub(crate) struct Parcel<'a> {
    pub(crate) socket: RawFd,
    /// A packet socket needs none.
    pub(crate) to: Option<&'a Name>,
    pub(crate) chunk: u32,
    pub(crate) bytes: Range<usize>,
    /// Which counters it goes into.
    pub(crate) lane: usize,
    pub(crate) txtime: Option<u64>,
}

/// What the kernel is told of a queued chunk, kept where it stays put.
#[derive(Clone, Copy)]
struct Envelope {
    socket: RawFd,
    to: Option<Name>,
    vector: libc::iovec,
    lane: usize,
    control: Option<Control>,
}

pub(crate) struct Outbox {
    ring: Option<SendRing>,
    /// Chunks that wait for `sendmmsg`, oldest first.
    queue: Vec<u32>,
    messages: Vec<libc::mmsghdr>,
    envelopes: Vec<Envelope>,
    free: Vec<u32>,
    memory: Mapping,
    counters: Vec<Arc<Counters>>,
}

impl Outbox {
    pub(crate) fn new() -> io::Result<Self> {
        let vector = libc::iovec {
            iov_base: std::ptr::null_mut(),
            iov_len: 0,
        };
        Ok(Self {
            ring: None,
            queue: Vec::with_capacity(CHUNKS as usize),
            messages: Vec::with_capacity(CHUNKS as usize),
            envelopes: vec![
                Envelope {
                    socket: -1,
                    to: None,
                    vector,
                    lane: 0,
                    control: None,
                };
                CHUNKS as usize
            ],
            free: (0..CHUNKS).collect(),
            memory: Mapping::resident(CHUNKS as usize * CHUNK)?,
            counters: Vec::new(),
        })
    }

    /// Takes the counters of each lane, and a ring if one of them needs it.
    pub(crate) fn serve(
        &mut self,
        counters: Vec<Arc<Counters>>,
        with_ring: bool,
    ) -> io::Result<()> {
        self.counters = counters;
        if with_ring && self.ring.is_none() {
            self.ring = Some(SendRing::new(CHUNKS)?);
        }
        Ok(())
    }

    /// A chunk that is the caller's until it is queued or released.
    #[inline]
    pub(crate) fn take(&mut self) -> Option<u32> {
        if self.free.is_empty() {
            self.flush();
        }
        self.free.pop()
    }

    /// The bytes of a chunk from [`Self::take`].
    #[inline]
    pub(crate) fn chunk(&mut self, chunk: u32) -> &mut [u8; CHUNK] {
        // SAFETY: `at` checks the bounds. A taken chunk is in no queue, and `self` stays borrowed.
        unsafe { &mut *self.memory.at(chunk as usize * CHUNK, CHUNK).cast() }
    }

    #[inline]
    pub(crate) fn release(&mut self, chunk: u32) {
        self.free.push(chunk);
    }

    #[inline]
    pub(crate) fn queue(&mut self, parcel: Parcel<'_>, by_ring: bool) {
        let Parcel {
            socket,
            to,
            chunk,
            bytes,
            lane,
            txtime,
        } = parcel;
        let start = self
            .memory
            .at(chunk as usize * CHUNK + bytes.start, bytes.len());
        let vector = libc::iovec {
            iov_base: start.cast(),
            iov_len: bytes.len(),
        };
        let envelope = &mut self.envelopes[chunk as usize];
        *envelope = Envelope {
            socket,
            to: to.copied(),
            vector,
            lane,
            control: txtime.map(Control::new),
        };
        match &mut self.ring {
            // SAFETY: the chunk and its envelope stay as they are until the ring gives the chunk back.
            Some(ring) if by_ring && txtime.is_none() => unsafe {
                ring.push(socket, envelope.to.as_ref(), vector, chunk)
            },
            _ => self.queue.push(chunk),
        }
    }

    #[inline]
    pub(crate) fn flush(&mut self) {
        if let Some(ring) = &mut self.ring {
            ring.submit(|chunk, sent| {
                let outcome = if sent {
                    Count::SentKernel
                } else {
                    Count::SendFailed
                };
                self.counters[self.envelopes[chunk as usize].lane].add(outcome, 1);
                self.free.push(chunk);
            });
        }
        if !self.queue.is_empty() {
            self.send_queue();
        }
    }

    fn send_queue(&mut self) {
        let envelope = |chunk: &u32| &self.envelopes[*chunk as usize];
        for run in self
            .queue
            .chunk_by(|a, b| envelope(a).socket == envelope(b).socket)
        {
            self.messages.clear();
            self.messages
                .extend(run.iter().map(envelope).map(|envelope| libc::mmsghdr {
                    msg_hdr: message(
                        (envelope.to.as_ref(), envelope.control.as_ref()),
                        &raw const envelope.vector,
                        1,
                    ),
                    msg_len: 0,
                }));
            let count = |chunk, outcome| self.counters[envelope(chunk).lane].add(outcome, 1);
            let socket = envelope(&run[0]).socket;
            let mut done = 0;
            while let Some(first) = run.get(done) {
                let rest = &mut self.messages[done..];
                let len = u32::try_from(rest.len()).unwrap_or(1);
                // SAFETY: the messages point to live envelopes and chunks, which the kernel only reads.
                let sent =
                    unsafe { libc::sendmmsg(socket, rest.as_mut_ptr(), len, libc::MSG_DONTWAIT) };
                if let Ok(sent @ 1..) = usize::try_from(sent) {
                    run[done..done + sent]
                        .iter()
                        .for_each(|chunk| count(chunk, Count::SentKernel));
                    done += sent;
                } else {
                    count(first, Count::SendFailed);
                    done += 1;
                }
            }
        }
        self.free.append(&mut self.queue);
    }
}

#[inline]
fn message(
    (to, control): (Option<&Name>, Option<&Control>),
    vectors: *const libc::iovec,
    count: u8,
) -> libc::msghdr {
    // SAFETY: zeros are a valid `msghdr`.
    let mut message: libc::msghdr = unsafe { std::mem::zeroed() };
    if let Some(to) = to {
        let (name, len) = to.raw();
        (message.msg_name, message.msg_namelen) = (name.cast_mut().cast(), len);
    }
    if let Some(control) = control {
        control.attach(&mut message);
    }
    message.msg_iov = vectors.cast_mut();
    message.msg_iovlen = count.into();
    message
}

/// Sends `head` and `payload` as one datagram or frame from where they lie, without blocking.
pub(crate) fn send_now(
    socket: RawFd,
    to: Option<&Name>,
    [head, payload]: [&[u8]; 2],
    txtime: Option<u64>,
) -> bool {
    let control = txtime.map(Control::new);
    let parts = [IoSlice::new(head), IoSlice::new(payload)];
    let message = message((to, control.as_ref()), parts.as_ptr().cast(), 2);
    // SAFETY: an `IoSlice` is an `iovec`, and the kernel only reads what the message points to.
    unsafe { libc::sendmsg(socket, &raw const message, libc::MSG_DONTWAIT) >= 0 }
}
