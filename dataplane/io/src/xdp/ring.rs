//! The single-producer, single-consumer rings between an AF_XDP socket and the kernel.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU32, Ordering};

use zerocopy::FromBytes;

use crate::memory::Mapping;

/// `struct xdp_desc`: a frame in the UMEM.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Descriptor {
    pub(super) address: u64,
    pub(super) len: u32,
    pub(super) options: u32,
}

/// `struct xdp_ring_offset`: where a ring's parts lie in its mapping.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Offsets {
    producer: u64,
    consumer: u64,
    entries: u64,
    flags: u64,
}

struct Ring<T> {
    producer: *const AtomicU32,
    consumer: *const AtomicU32,
    flags: *const AtomicU32,
    entries: *mut T,
    mask: u32,
    _memory: Mapping,
}

// SAFETY: the pointers are into the ring's own mapping, which moves with it.
unsafe impl<T: Send> Send for Ring<T> {}

impl<T> Ring<T> {
    /// `size` is the power of two that the socket was given for this ring.
    fn map(socket: &OwnedFd, page: u64, offsets: &Offsets, size: u32) -> io::Result<Self> {
        let offset = |offset: u64| usize::try_from(offset).map_err(io::Error::other);
        let bytes = size as usize * size_of::<T>();
        let memory = Mapping::shared(socket, page.cast_signed(), offset(offsets.entries)? + bytes)?;
        Ok(Self {
            producer: memory.at(offset(offsets.producer)?, 4).cast(),
            consumer: memory.at(offset(offsets.consumer)?, 4).cast(),
            flags: memory.at(offset(offsets.flags)?, 4).cast(),
            entries: memory.at(offset(offsets.entries)?, bytes).cast(),
            mask: size - 1,
            _memory: memory,
        })
    }

    #[inline]
    fn producer(&self) -> &AtomicU32 {
        // SAFETY: an aligned word of the mapping, which the kernel too accesses atomically.
        unsafe { &*self.producer }
    }

    #[inline]
    fn consumer(&self) -> &AtomicU32 {
        // SAFETY: as for the producer.
        unsafe { &*self.consumer }
    }

    #[inline]
    fn entry(&self, index: u32) -> *mut T {
        self.entries.wrapping_add((index & self.mask) as usize)
    }
}

/// A ring that we write: fill or transmit.
///
/// It has an entry for every chunk that can be put on it, so it is never full.
pub(super) struct Producer<T> {
    ring: Ring<T>,
    next: u32,
}

impl<T: Copy> Producer<T> {
    pub(super) fn map(
        socket: &OwnedFd,
        page: u64,
        offsets: &Offsets,
        size: u32,
    ) -> io::Result<Self> {
        Ok(Self {
            ring: Ring::map(socket, page, offsets, size)?,
            next: 0,
        })
    }

    #[inline]
    pub(super) fn push(&mut self, entry: T) {
        // SAFETY: the index is masked, and the kernel is done with the entry that was there.
        unsafe { self.ring.entry(self.next).write(entry) };
        self.next = self.next.wrapping_add(1);
    }

    /// Shows the kernel all that was pushed.
    #[inline]
    pub(super) fn publish(&self) {
        self.ring.producer().store(self.next, Ordering::Release);
    }

    /// Takes back the newest entry, which the kernel must not have seen.
    pub(super) fn retract(&mut self) -> T {
        self.next = self.next.wrapping_sub(1);
        self.publish();
        // SAFETY: the index is masked, and only we write entries.
        unsafe { self.ring.entry(self.next).read() }
    }

    /// Whether the kernel has yet to take some entries.
    #[inline]
    pub(super) fn has_backlog(&self) -> bool {
        self.ring.consumer().load(Ordering::Relaxed) != self.next
    }

    /// Whether the driver has stopped looking at the ring, and waits for a system call.
    #[inline]
    pub(super) fn needs_wakeup(&self) -> bool {
        // SAFETY: as for the ring's indices.
        unsafe { &*self.ring.flags }.load(Ordering::Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }
}

/// A ring that the kernel writes: receive or completion.
pub(super) struct Consumer<T> {
    ring: Ring<T>,
    next: u32,
}

impl<T: Copy + FromBytes> Consumer<T> {
    pub(super) fn map(
        socket: &OwnedFd,
        page: u64,
        offsets: &Offsets,
        size: u32,
    ) -> io::Result<Self> {
        Ok(Self {
            ring: Ring::map(socket, page, offsets, size)?,
            next: 0,
        })
    }

    /// Passes up to `limit` entries to `take`, and returns how many.
    #[inline]
    pub(super) fn drain(&mut self, limit: usize, mut take: impl FnMut(T)) -> usize {
        let available = self
            .ring
            .producer()
            .load(Ordering::Acquire)
            .wrapping_sub(self.next);
        let count = limit.min(available as usize);
        if count == 0 {
            return 0;
        }
        for _ in 0..count {
            // SAFETY: the index is masked, and the acquiring load showed the entry as written.
            let entry = unsafe { self.ring.entry(self.next).read() };
            self.next = self.next.wrapping_add(1);
            take(entry);
        }
        self.ring.consumer().store(self.next, Ordering::Release);
        count
    }
}
