//! Counts of frames, each written by one pipeline alone.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

/// What became of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Count {
    ReceivedFast,
    ReceivedKernel,
    SentFast,
    SentKernel,
    BadChecksum,
    Truncated,
    Malformed,
    Oversized,
    SendFailed,
    TransmitRingFull,
}

impl Count {
    pub(crate) const NAMED: [(Self, &'static str); 10] = [
        (Self::ReceivedFast, "received_fast"),
        (Self::ReceivedKernel, "received_kernel"),
        (Self::SentFast, "sent_fast"),
        (Self::SentKernel, "sent_kernel"),
        (Self::BadChecksum, "dropped_bad_checksum"),
        (Self::Truncated, "dropped_truncated"),
        (Self::Malformed, "dropped_malformed"),
        (Self::Oversized, "dropped_oversized"),
        (Self::SendFailed, "dropped_send_failed"),
        (Self::TransmitRingFull, "dropped_transmit_ring_full"),
    ];
}

/// The counts of one pipeline on one interface.
#[derive(Default)]
pub(crate) struct Counters(CachePadded<[AtomicU64; Count::NAMED.len()]>);

impl Counters {
    /// There is one writer, so this needs no locked instruction.
    #[inline]
    pub(crate) fn add(&self, count: Count, frames: usize) {
        let cell = &self.0[count as usize];
        cell.store(cell.load(Relaxed).wrapping_add(frames as u64), Relaxed);
    }

    pub(crate) fn get(&self, count: Count) -> u64 {
        self.0[count as usize].load(Relaxed)
    }
}
