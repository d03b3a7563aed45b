//! Sends on any number of sockets in one system call.

use std::io;
use std::os::fd::RawFd;

use io_uring::types::Fd;
use io_uring::{IoUring, opcode};

use crate::name::Name;

pub(crate) struct SendRing {
    ring: IoUring,
    in_flight: usize,
}

impl SendRing {
    /// No more than `capacity` sends may be in flight.
    pub(crate) fn new(capacity: u32) -> io::Result<Self> {
        Ok(Self {
            ring: super::ring(capacity, 2 * capacity)?,
            in_flight: 0,
        })
    }

    /// Queues a send that fails rather than waits, so sends end in order and within `submit`.
    ///
    /// # Safety
    /// `to` and `bytes` stay live and unchanged until `submit` reports `token`, or the ring is dropped.
    #[inline]
    pub(crate) unsafe fn push(
        &mut self,
        socket: RawFd,
        to: Option<&Name>,
        bytes: libc::iovec,
        token: u32,
    ) {
        let len = u32::try_from(bytes.iov_len).unwrap_or(0);
        let mut send =
            opcode::Send::new(Fd(socket), bytes.iov_base.cast(), len).flags(libc::MSG_DONTWAIT);
        if let Some((name, len)) = to.map(Name::raw) {
            send = send.dest_addr(name).dest_addr_len(len);
        }
        // SAFETY: the caller's promise.
        let pushed = unsafe {
            self.ring
                .submission()
                .push(&send.build().user_data(token.into()))
        };
        pushed.expect("the ring has an entry for every buffer");
        self.in_flight += 1;
    }

    /// Submits what is queued, and reports each token with whether its datagram was sent.
    #[inline]
    pub(crate) fn submit(&mut self, mut ended: impl FnMut(u32, bool)) {
        if self.in_flight == 0 {
            return;
        }
        // What a failure leaves on the ring goes with the next call.
        let _ = self.ring.submit();
        for completion in self.ring.completion() {
            self.in_flight -= 1;
            if let Ok(token) = u32::try_from(completion.user_data()) {
                ended(token, completion.result() >= 0);
            }
        }
    }
}
