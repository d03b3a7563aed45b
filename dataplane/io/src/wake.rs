//! Waking a pipeline from another thread.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use crossbeam_utils::CachePadded;

use crate::sys;

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const WOKEN: u8 = 2;

/// Ends a pipeline's [`wait`](crate::Receiver::wait), or its next one.
#[derive(Clone, Debug)]
pub struct Waker(Arc<Bell>);

#[derive(Debug)]
struct Bell {
    state: CachePadded<AtomicU8>,
    eventfd: File,
}

impl Waker {
    /// One that no thread sleeps on yet.
    pub fn new() -> io::Result<Self> {
        // SAFETY: the descriptor is new.
        let fd = unsafe { sys::adopt(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK)) }?;
        Ok(Self(Arc::new(Bell {
            state: AtomicU8::new(AWAKE).into(),
            eventfd: fd.into(),
        })))
    }

    /// Wakes the pipeline, which then sees all that this thread wrote before. It costs a system
    /// call only if the pipeline is asleep or about to be.
    #[inline]
    pub fn wake(&self) {
        if self.0.state.swap(WOKEN, Ordering::AcqRel) == ASLEEP {
            // This fails only if the counter is full, and then the pipeline wakes anyway.
            let _ = (&self.0.eventfd).write(&1_u64.to_ne_bytes());
        }
    }

    /// Runs `sleep`, which must watch its descriptor, unless a wake is already due.
    pub fn sleep_unless_woken(&self, sleep: impl FnOnce()) {
        let state = &self.0.state;
        if state
            .compare_exchange(AWAKE, ASLEEP, Ordering::AcqRel, Ordering::Acquire)
            .is_ok()
        {
            sleep();
        }
        state.swap(AWAKE, Ordering::AcqRel);
    }

    /// Makes the descriptor unreadable again.
    pub fn silence(&self) {
        // This fails only if it is unreadable already.
        let _ = (&self.0.eventfd).read(&mut [0; 8]);
    }

    pub(crate) fn fd(&self) -> RawFd {
        self.0.eventfd.as_raw_fd()
    }
}

/// An eventfd, by writing to which another process wakes the pipeline.
impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.eventfd.as_fd()
    }
}
