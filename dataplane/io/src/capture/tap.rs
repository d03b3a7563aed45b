//! The pipeline's side of a capture.

use std::io::Read;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use crossbeam_utils::CachePadded;
use rtrb::Producer;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::ancillary;
use crate::name::{self, Name};

/// What stands in a ring before each frame or payload.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Record {
    pub(super) unix_nanos: i64,
    pub(super) len: usize,
    /// Counted from 1, so that 0 is none.
    pub(super) interface: usize,
    /// For a UDP payload, its ends. Zeros for a frame.
    pub(super) from: Name,
    pub(super) to: Name,
    /// A tag that the kernel took out of the frame, or zeros.
    pub(super) tag: [u8; 4],
    pub(super) outbound: u32,
}

/// What one pipeline shares with housekeeping.
#[derive(Default)]
pub(super) struct Switch {
    on: CachePadded<AtomicBool>,
    dropped: AtomicU64,
    /// The pipeline only ever tries this lock, and housekeeping takes it only while `on` is false.
    ring: Mutex<Option<Producer<u8>>>,
}

impl Switch {
    pub(super) fn turn_on(&self, ring: Producer<u8>) {
        *self.ring.lock().unwrap_or_else(PoisonError::into_inner) = Some(ring);
        self.dropped.store(0, Relaxed);
        self.on.store(true, Relaxed);
    }

    pub(super) fn turn_off(&self) {
        self.on.store(false, Relaxed);
        *self.ring.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }

    pub(super) fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }
}

/// Where one pipeline copies the frames of one interface. Ask [`Self::is_on`] first.
#[derive(Clone)]
pub(crate) struct Tap {
    switch: Arc<Switch>,
    interface: usize,
}

impl Tap {
    pub(super) fn new(switch: Arc<Switch>, interface: Option<usize>) -> Self {
        Self {
            switch,
            interface: interface.map_or(0, |index| index + 1),
        }
    }

    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.switch.on.load(Relaxed)
    }

    /// `control` is what a packet socket gave with the frame.
    #[cold]
    pub(crate) fn received_frame(&self, frame: &[u8], control: &[u8]) {
        let record = Record {
            tag: ancillary::tag(control).unwrap_or_default(),
            ..Record::new_zeroed()
        };
        self.push(record, &[], frame);
    }

    /// `source` and `control` are what a UDP socket gave with the payload.
    #[cold]
    pub(crate) fn received_datagram(&self, source: &[u8], control: &[u8], payload: &[u8]) {
        let Some(from) = name::parse(source) else {
            return;
        };
        // Only a datagram that left its socket before the capture began comes without.
        let to = ancillary::destination(control).unwrap_or(match from {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        });
        let record = Record {
            from: from.into(),
            to: to.into(),
            ..Record::new_zeroed()
        };
        self.push(record, &[], payload);
    }

    #[cold]
    pub(crate) fn sent_frame(&self, head: &[u8], rest: &[u8]) {
        let record = Record {
            outbound: 1,
            ..Record::new_zeroed()
        };
        self.push(record, head, rest);
    }

    #[cold]
    pub(crate) fn sent_datagram(&self, from: SocketAddr, to: Name, payload: &[u8]) {
        let record = Record {
            from: from.into(),
            to,
            outbound: 1,
            ..Record::new_zeroed()
        };
        self.push(record, &[], payload);
    }

    fn push(&self, mut record: Record, head: &[u8], rest: &[u8]) {
        let Ok(mut ring) = self.switch.ring.try_lock() else {
            return;
        };
        let Some(ring) = ring.as_mut() else { return };
        record.len = head.len() + rest.len();
        let Ok(mut chunk) = ring.write_chunk(size_of::<Record>() + record.len) else {
            self.switch.dropped.fetch_add(1, Relaxed);
            return;
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        record.unix_nanos = now.map_or(0, |now| now.as_nanos().try_into().unwrap_or(i64::MAX));
        record.interface = self.interface;
        let mut bytes = record.as_bytes().chain(head).chain(rest);
        let (first, second) = chunk.as_mut_slices();
        if bytes.read_exact(first).is_ok() && bytes.read_exact(second).is_ok() {
            chunk.commit_all();
        }
    }
}
