//! Multishot receives on kernel sockets, and sleeping on them and on other descriptors.

use std::collections::VecDeque;
use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use io_uring::types::{CancelBuilder, Fd, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode};

use super::buffers::{self, Provided};
use crate::capture::CONTROL_LEN;
use crate::kernel::Inlet;
use crate::{FlowId, Origin, sys};

/// Room for a `sockaddr_in6`, sized so that the payload starts on a cache line.
const SOURCE_LEN: u32 = 48;
/// More sockets than this are armed over several passes.
const MAX_SUBMISSIONS: u32 = 1024;
/// Room for the watches, and for sockets that are added later.
const SPARE_SUBMISSIONS: u32 = 64;
/// More than there can be inlets.
const FIRST_WATCH: usize = 1 << 30;

/// A datagram that lies in a provided buffer.
struct Arrival {
    inlet: usize,
    buffer: u16,
    len: usize,
}

/// A descriptor that is polled once for each time that it is armed.
struct Watch {
    fd: RawFd,
    armed: bool,
    ready: bool,
}

/// A request's user data is its place among the inlets, or among the watches from [`FIRST_WATCH`] on.
pub(crate) struct ReceiveRing {
    ring: IoUring,
    provided: Provided,
    /// Tells the kernel how to lay out each buffer.
    layout: Box<libc::msghdr>,
    inlets: Vec<Option<Inlet>>,
    watches: Vec<Watch>,
    /// Inlets whose receive has ended, as it does when the buffers run out. Those that went
    /// without are at the front, and so are served first.
    unarmed: VecDeque<usize>,
    arrivals: VecDeque<Arrival>,
}

impl ReceiveRing {
    /// For about so many inlets.
    pub(crate) fn new(inlets: usize) -> io::Result<Self> {
        let inlets = u32::try_from(inlets).unwrap_or(u32::MAX);
        let requests = inlets
            .saturating_add(SPARE_SUBMISSIONS)
            .min(MAX_SUBMISSIONS);
        let ring = super::ring(requests, 2 * (requests + u32::from(buffers::COUNT)))?;
        // SAFETY: our `drop` ends every request before the buffers go.
        let provided = unsafe { Provided::register(&ring) }?;
        // SAFETY: zeros are a valid `msghdr`.
        let mut layout: Box<libc::msghdr> = Box::new(unsafe { std::mem::zeroed() });
        layout.msg_namelen = SOURCE_LEN;
        layout.msg_controllen = CONTROL_LEN as _;
        Ok(Self {
            ring,
            provided,
            layout,
            inlets: Vec::new(),
            watches: Vec::new(),
            unarmed: VecDeque::new(),
            arrivals: VecDeque::with_capacity(buffers::COUNT.into()),
        })
    }

    pub(crate) fn add(&mut self, inlet: Inlet) {
        // What the last inlet at a place left in the queues must not pass for this one's.
        let is_free = |&at: &usize| {
            self.inlets[at].is_none()
                && !self.unarmed.contains(&at)
                && self.arrivals.iter().all(|it| it.inlet != at)
        };
        let at = (0..self.inlets.len()).find(is_free).unwrap_or_else(|| {
            self.inlets.push(None);
            self.inlets.len() - 1
        });
        self.inlets[at] = Some(inlet);
        self.unarmed.reserve(self.inlets.len());
        self.unarmed.push_back(at);
    }

    /// Moves the inlets that are `closed` into `spent`.
    pub(crate) fn remove(&mut self, closed: impl Fn(&Inlet) -> bool, spent: &mut Vec<Inlet>) {
        for at in 0..self.inlets.len() {
            if let Some(inlet) = self.inlets[at].take_if(|it| closed(it)) {
                self.cancel(at);
                spent.push(inlet);
            }
        }
    }

    /// Makes these the descriptors that end a wait, beside the inlets.
    pub(crate) fn watch(&mut self, watched: &[libc::pollfd]) {
        let fds = watched.iter().map(|it| it.fd);
        if fds.clone().eq(self.watches.iter().map(|it| it.fd)) {
            return;
        }
        (0..self.watches.len()).for_each(|at| self.cancel(FIRST_WATCH + at));
        let watch = |fd| Watch {
            fd,
            armed: false,
            ready: false,
        };
        self.watches = fds.map(watch).collect();
    }

    /// Ends a request, and takes its last completion.
    fn cancel(&mut self, request: usize) {
        let (patience, which) = (
            Timespec::new().sec(1),
            CancelBuilder::user_data(request as u64),
        );
        // This fails for a request that has ended already.
        let _ = (self.ring.submitter()).register_sync_cancel(Some(patience), which);
        // The kernel does a bounded amount of deferred work in each call.
        for _ in 0..=self.inlets.len() + self.watches.len() {
            if !self.ring.submission().taskrun() || self.ring.submit().is_err() {
                break;
            }
        }
        self.reap();
    }

    /// Returns how many datagrams it took, whether or not they were passed on.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        budget: usize,
        handle: &mut impl FnMut(FlowId, &[u8], Origin<'_>),
    ) -> usize {
        if self.arrivals.is_empty() {
            self.collect();
        }
        let count = budget.min(self.arrivals.len());
        for Arrival { inlet, buffer, len } in self.arrivals.drain(..count) {
            let deliver = |bytes: &[u8]| {
                if let Some(inlet) = &self.inlets[inlet]
                    && let Ok(message) = RecvMsgOut::parse(bytes, &self.layout)
                {
                    let truncated = message.is_payload_truncated();
                    inlet.deliver(
                        message.name_data(),
                        message.control_data(),
                        message.payload_data(),
                        truncated,
                        handle,
                    );
                }
            };
            // SAFETY: each arrival stands for one completion, and is taken once.
            unsafe { self.provided.consume(buffer, len, deliver) };
        }
        count
    }

    /// Sleeps, and sets `revents` in `watched`, which is the list of the last [`Self::watch`].
    pub(crate) fn wait(&mut self, watched: &mut [libc::pollfd], timeout: Duration) {
        if self.arrivals.is_empty() && !self.watches.iter().any(|watch| watch.ready) {
            self.arm_watches();
            self.arm_inlets();
            let timeout = Timespec::from(timeout.min(sys::LONGEST_SLEEP));
            // Without this the kernel books the sleep as waiting for a disk.
            let idle = if self.ring.params().is_feature_no_iowait() {
                EnterFlags::NO_IOWAIT
            } else {
                EnterFlags::empty()
            };
            let completions = usize::from(self.unarmed.is_empty());
            // The errors are a time-out and a signal, and either just ends the sleep.
            let _ = self.ring.submitter().submit_with_args_and_flags(
                completions,
                &SubmitArgs::new().timespec(&timeout),
                idle,
            );
            self.reap();
        }
        for (watch, entry) in self.watches.iter_mut().zip(watched) {
            entry.revents = if std::mem::take(&mut watch.ready) {
                libc::POLLIN
            } else {
                0
            };
        }
    }

    /// Enters the kernel only if it has work waiting, or we have.
    #[inline]
    fn collect(&mut self) {
        self.arm_inlets();
        let queue = self.ring.submission();
        let is_due = !queue.is_empty() || queue.taskrun() || queue.cq_overflow();
        drop(queue);
        if is_due {
            // What a failure leaves undone is still due on the next pass.
            let _ = self.ring.submit();
            self.reap();
        }
    }

    #[inline]
    fn arm_inlets(&mut self) {
        while let Some(&index) = self.unarmed.front() {
            let Some(inlet) = &self.inlets[index] else {
                self.unarmed.pop_front();
                continue;
            };
            let request =
                opcode::RecvMsgMulti::new(Fd(inlet.fd()), &raw const *self.layout, buffers::GROUP);
            // SAFETY: the layout lives as long as the ring, and the request holds its socket.
            if unsafe {
                self.ring
                    .submission()
                    .push(&request.build().user_data(index as u64))
            }
            .is_err()
            {
                break;
            }
            self.unarmed.pop_front();
        }
    }

    fn arm_watches(&mut self) {
        for (index, watch) in (FIRST_WATCH as u64..)
            .zip(&mut self.watches)
            .filter(|(_, watch)| !watch.armed)
        {
            let request = opcode::PollAdd::new(Fd(watch.fd), libc::POLLIN.cast_unsigned().into());
            // SAFETY: the request points to no memory.
            watch.armed = unsafe {
                self.ring
                    .submission()
                    .push(&request.build().user_data(index))
            }
            .is_ok();
        }
    }

    /// Neither queue can grow: there is an arrival for a buffer, and one end for a receive.
    #[inline]
    fn reap(&mut self) {
        for completion in self.ring.completion() {
            let Ok(index) = usize::try_from(completion.user_data()) else {
                continue;
            };
            if let Some(watch) = index.checked_sub(FIRST_WATCH) {
                if let Some(watch) = self.watches.get_mut(watch) {
                    (watch.armed, watch.ready) = (false, true);
                }
                continue;
            }
            if let Some(buffer) = cqueue::buffer_select(completion.flags()) {
                let len = usize::try_from(completion.result()).unwrap_or(0);
                self.arrivals.push_back(Arrival {
                    inlet: index,
                    buffer,
                    len,
                });
            }
            if !cqueue::more(completion.flags()) {
                self.unarmed.push_back(index);
            }
        }
    }
}

impl Drop for ReceiveRing {
    /// Closing the ring would end its requests too, but later, and they hold the sockets' ports.
    fn drop(&mut self) {
        // Should this fail, nothing writes to the buffers anyway: that takes a call on the ring.
        let _ = self
            .ring
            .submitter()
            .register_sync_cancel(Some(Timespec::new().sec(1)), CancelBuilder::any());
        self.ring.completion().for_each(drop);
        for _ in 0..=self.inlets.len() + self.watches.len() {
            if !self.ring.submission().taskrun() || self.ring.submit().is_err() {
                break;
            }
        }
    }
}
