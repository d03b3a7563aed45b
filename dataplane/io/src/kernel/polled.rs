//! Receiving from kernel sockets with `epoll` and `recvmmsg`.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use super::Inlet;
use crate::capture::CONTROL_LEN;
use crate::memory::DatagramBuffers;
use crate::{Backend, FlowId, Origin, sys};

/// The most datagrams taken from one socket, and the most sockets, in one pass.
const BATCH: usize = 32;
/// How long companions of AF_XDP go unread while they are quiet.
const LOOK_EVERY_NS: u64 = 100_000;
/// How long they are read on each pass after a datagram. It bridges a cycle of 1 or 2 ms.
const BUSY_FOR_NS: u64 = 2_500_000;

/// Room for a `sockaddr_in6` or a `sockaddr_ll`.
type Source = [u8; 28];

pub(crate) struct Polled {
    epoll: OwnedFd,
    inlets: Vec<Inlet>,
    batch: Batch,
    /// Whether all of these sockets are companions, whose flows mostly come by AF_XDP.
    companions: bool,
    next_look_ns: u64,
    busy_until_ns: u64,
}

impl Polled {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            // SAFETY: the descriptor is new.
            epoll: unsafe { sys::adopt(libc::epoll_create1(libc::EPOLL_CLOEXEC)) }?,
            inlets: Vec::new(),
            batch: Batch::new()?,
            companions: true,
            next_look_ns: 0,
            busy_until_ns: 0,
        })
    }

    pub(crate) fn add(&mut self, inlet: Inlet) -> io::Result<()> {
        self.control(libc::EPOLL_CTL_ADD, &inlet, self.inlets.len())?;
        self.companions &= inlet.backend != Backend::Socket;
        self.inlets.push(inlet);
        Ok(())
    }

    /// Moves the inlets that are `closed` into `spent`.
    pub(crate) fn remove(
        &mut self,
        closed: impl Fn(&Inlet) -> bool,
        spent: &mut Vec<Inlet>,
    ) -> io::Result<()> {
        while let Some(index) = self.inlets.iter().position(&closed) {
            self.control(libc::EPOLL_CTL_DEL, &self.inlets[index], index)?;
            spent.push(self.inlets.swap_remove(index));
            if let Some(moved) = self.inlets.get(index) {
                self.control(libc::EPOLL_CTL_MOD, moved, index)?;
            }
        }
        self.companions = self.inlets.iter().all(|it| it.backend != Backend::Socket);
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.inlets.is_empty()
    }

    fn control(&self, operation: libc::c_int, inlet: &Inlet, index: usize) -> io::Result<()> {
        let mut event = libc::epoll_event {
            events: libc::EPOLLIN.cast_unsigned(),
            u64: index as u64,
        };
        // SAFETY: the kernel only reads `event`.
        sys::check(unsafe { libc::epoll_ctl(self.fd(), operation, inlet.fd(), &raw mut event) })?;
        Ok(())
    }

    /// Readable while any socket is.
    pub(crate) fn fd(&self) -> RawFd {
        self.epoll.as_raw_fd()
    }

    /// Makes the next pass look, however recent the last look.
    pub(crate) fn look_next(&mut self) {
        self.next_look_ns = 0;
    }

    /// Returns how many datagrams it took, whether or not they were passed on.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        now_ns: u64,
        budget: usize,
        handle: &mut impl FnMut(FlowId, &[u8], Origin<'_>),
    ) -> usize {
        if self.companions && now_ns < self.next_look_ns && now_ns >= self.busy_until_ns {
            return 0;
        }
        let taken = match &self.inlets[..] {
            [only] => self.batch.receive(only, budget, handle),
            _ => self.receive_ready(budget, handle),
        };
        self.next_look_ns = now_ns.saturating_add(LOOK_EVERY_NS);
        if taken > 0 {
            self.busy_until_ns = now_ns.saturating_add(BUSY_FOR_NS);
        }
        taken
    }

    /// The kernel moves the sockets that it reports to the back of its list, so all get a turn.
    fn receive_ready(
        &mut self,
        budget: usize,
        handle: &mut impl FnMut(FlowId, &[u8], Origin<'_>),
    ) -> usize {
        let mut events = [libc::epoll_event { events: 0, u64: 0 }; BATCH];
        let most = i32::try_from(budget.min(BATCH)).unwrap_or(1);
        // SAFETY: the kernel writes at most `most` events.
        let ready = unsafe { libc::epoll_wait(self.fd(), events.as_mut_ptr(), most, 0) };
        let ready = usize::try_from(ready).unwrap_or(0);
        let mut taken = 0;
        for (served, event) in events[..ready].iter().enumerate() {
            if let Some(inlet) = usize::try_from(event.u64)
                .ok()
                .and_then(|index| self.inlets.get(index))
            {
                taken += self
                    .batch
                    .receive(inlet, (budget - taken) / (ready - served), handle);
            }
        }
        taken
    }
}

/// The arguments of `recvmmsg`. The messages point into the other members' heap memory.
struct Batch {
    messages: Vec<libc::mmsghdr>,
    sources: Vec<Source>,
    controls: Vec<[u8; CONTROL_LEN]>,
    _vectors: Vec<libc::iovec>,
    buffers: DatagramBuffers,
}

impl Batch {
    fn new() -> io::Result<Self> {
        let buffers = DatagramBuffers::new(BATCH)?;
        let vector = |index| libc::iovec {
            iov_base: buffers.start(index).cast(),
            iov_len: DatagramBuffers::SIZE as usize,
        };
        let mut vectors: Vec<_> = (0..BATCH).map(vector).collect();
        let mut sources = vec![Source::default(); BATCH];
        let mut controls = vec![[0; CONTROL_LEN]; BATCH];
        let message = |index| {
            // SAFETY: zeros are a valid `mmsghdr`.
            let mut message: libc::mmsghdr = unsafe { std::mem::zeroed() };
            message.msg_hdr.msg_name = sources.as_mut_ptr().wrapping_add(index).cast();
            message.msg_hdr.msg_namelen = sys::size32::<Source>();
            message.msg_hdr.msg_control = controls.as_mut_ptr().wrapping_add(index).cast();
            message.msg_hdr.msg_controllen = CONTROL_LEN as _;
            message.msg_hdr.msg_iov = vectors.as_mut_ptr().wrapping_add(index);
            message.msg_hdr.msg_iovlen = 1;
            message
        };
        Ok(Self {
            messages: (0..BATCH).map(message).collect(),
            sources,
            controls,
            _vectors: vectors,
            buffers,
        })
    }

    #[inline]
    fn receive(
        &mut self,
        inlet: &Inlet,
        budget: usize,
        handle: &mut impl FnMut(FlowId, &[u8], Origin<'_>),
    ) -> usize {
        let most = u32::try_from(budget.min(BATCH)).unwrap_or(1);
        // SAFETY: there are `most` messages, and all that they point to is ours and not borrowed.
        let count = unsafe {
            libc::recvmmsg(
                inlet.fd(),
                self.messages.as_mut_ptr(),
                most,
                0,
                std::ptr::null_mut(),
            )
        };
        // An error is an empty socket, or the one report of an interface going down.
        let count = usize::try_from(count).unwrap_or(0);
        for (index, message) in self.messages[..count].iter_mut().enumerate() {
            message.msg_hdr.msg_namelen = sys::size32::<Source>();
            let control =
                match std::mem::replace(&mut message.msg_hdr.msg_controllen, CONTROL_LEN as _) {
                    0 => &[][..],
                    _ => &self.controls[index],
                };
            // SAFETY: the kernel writes only during `recvmmsg`.
            let bytes = unsafe { self.buffers.filled(index, message.msg_len as usize) };
            inlet.deliver(
                &self.sources[index],
                control,
                bytes,
                message.msg_hdr.msg_flags & libc::MSG_TRUNC != 0,
                handle,
            );
        }
        count
    }
}
