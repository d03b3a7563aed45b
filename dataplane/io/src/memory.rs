//! Mapped memory, and the pools of buffers that are cut from it.

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsRawFd, RawFd};

/// Pages that are unmapped on drop. It hands out pointers only: its users say who may touch what.
pub(crate) struct Mapping {
    base: *mut u8,
    len: usize,
}

// SAFETY: a mapping belongs to no thread.
unsafe impl Send for Mapping {}
// SAFETY: a shared reference gives only pointers.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Zeroed memory, resident from the start so that no frame meets a page fault.
    pub(crate) fn resident(len: usize) -> io::Result<Self> {
        Self::map(
            len,
            libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_POPULATE,
            -1,
            0,
        )
    }

    /// Zeroed memory that becomes resident when touched, with `madvise` advice on page size.
    pub(crate) fn lazy(len: usize, advice: c_int) -> io::Result<Self> {
        let mapping = Self::map(len, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0)?;
        // SAFETY: the range is ours and holds nothing yet. A refusal changes nothing.
        unsafe { libc::madvise(mapping.base.cast(), len, advice) };
        Ok(mapping)
    }

    /// Memory that the kernel keeps behind `fd`.
    pub(crate) fn shared(fd: &impl AsRawFd, offset: libc::off_t, len: usize) -> io::Result<Self> {
        Self::map(
            len,
            libc::MAP_SHARED | libc::MAP_POPULATE,
            fd.as_raw_fd(),
            offset,
        )
    }

    fn map(len: usize, flags: c_int, fd: RawFd, offset: libc::off_t) -> io::Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let base = unsafe { libc::mmap(std::ptr::null_mut(), len, access, flags, fd, offset) };
        if base == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self {
            base: base.cast(),
            len,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The start of `len` bytes at `offset`. Panics unless they lie inside.
    #[inline]
    pub(crate) fn at(&self, offset: usize, len: usize) -> *mut u8 {
        assert!(offset <= self.len && len <= self.len - offset);
        self.base.wrapping_add(offset)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and every borrow of it has ended with its owner.
        unsafe { libc::munmap(self.base.cast(), self.len) };
    }
}

/// The size of every buffer that a frame is sent from, and of every UMEM chunk.
pub(crate) const CHUNK: usize = 2048;

/// Buffers for the kernel to receive into, each large enough for any datagram.
///
/// Only the pages that datagrams have reached are resident.
pub(crate) struct DatagramBuffers(Mapping);

impl DatagramBuffers {
    /// 64 KiB, room for io_uring's prefix, and an odd number of cache lines so that the starts
    /// of the buffers fall into different cache sets.
    pub(crate) const SIZE: u32 = 65_536 + 320;

    pub(crate) fn new(count: usize) -> io::Result<Self> {
        Mapping::lazy(count * Self::SIZE as usize, libc::MADV_NOHUGEPAGE).map(Self)
    }

    #[inline]
    pub(crate) fn start(&self, index: usize) -> *mut u8 {
        self.0.at(index * Self::SIZE as usize, Self::SIZE as usize)
    }

    /// The first `len` bytes of a buffer, or all of it if `len` is more.
    ///
    /// # Safety
    /// The kernel must not write to this buffer while the slice lives.
    #[inline]
    pub(crate) unsafe fn filled(&self, index: usize, len: usize) -> &[u8] {
        // SAFETY: `start` checks the bounds, and the caller excludes writers.
        unsafe { std::slice::from_raw_parts(self.start(index), len.min(Self::SIZE as usize)) }
    }
}
