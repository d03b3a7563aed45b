//! A ring of provided buffers, from which the kernel picks one for each datagram.

use std::io;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;

use crate::memory::{DatagramBuffers, Mapping};

/// This also bounds the work that one entry into the kernel can do, and so the delay to a cycle.
pub(super) const COUNT: u16 = 128;
pub(super) const GROUP: u16 = 0;

pub(super) struct Provided {
    entries: Mapping,
    buffers: DatagramBuffers,
    tail: u16,
}

impl Provided {
    /// # Safety
    /// The result must outlive every request on `ring` that selects a buffer.
    pub(super) unsafe fn register(ring: &IoUring) -> io::Result<Self> {
        let entries = Mapping::resident(usize::from(COUNT) * size_of::<BufRingEntry>())?;
        let address = entries.at(0, 0).expose_provenance() as u64;
        let mut provided = Self {
            entries,
            buffers: DatagramBuffers::new(COUNT.into())?,
            tail: 0,
        };
        (0..COUNT).for_each(|id| provided.give_back(id));
        // SAFETY: the entries are page-aligned and of this number; the caller keeps them alive.
        unsafe {
            ring.submitter()
                .register_buf_ring_with_flags(address, COUNT, GROUP, 0)
        }?;
        Ok(provided)
    }

    /// Lends `read` what the kernel wrote, and then gives the buffer back to the kernel.
    ///
    /// # Safety
    /// A completion named this buffer, and this is the one call for that completion.
    #[inline]
    pub(super) unsafe fn consume(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the buffer is ours from its completion until it is given back.
        read(unsafe { self.buffers.filled(id.into(), len) });
        self.give_back(id);
    }

    #[inline]
    fn give_back(&mut self, id: u16) {
        const SIZE: usize = size_of::<BufRingEntry>();
        let entry = self.entries.at(usize::from(self.tail % COUNT) * SIZE, SIZE);
        // SAFETY: an aligned entry past the tail. The kernel reads the ring only inside this
        // thread's own system calls.
        let entry = unsafe { &mut *entry.cast::<BufRingEntry>() };
        entry.set_addr(self.buffers.start(id.into()).expose_provenance() as u64);
        entry.set_len(DatagramBuffers::SIZE);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned half-word within the first entry.
        let tail = unsafe {
            AtomicU16::from_ptr(BufRingEntry::tail(self.entries.at(0, SIZE).cast()).cast_mut())
        };
        tail.store(self.tail, Ordering::Release);
    }
}
