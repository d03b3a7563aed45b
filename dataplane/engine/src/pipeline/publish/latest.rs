//! The samples of a DataSetWriter, already in UADP's encoding: the latest one, or for events all
//! that have yet to be sent.

use std::sync::Arc;

use taktgate_transcode::Fault;
use taktgate_uadp::DateTime;

use crate::counters::{Reason, WriterCounters};
use crate::plan::MAX_EVENTS;

/// The high halves of the StatusCodes that say why there is no value.
const BAD_WAITING_FOR_INITIAL_DATA: u16 = 0x8032;
const BAD_NO_COMMUNICATION: u16 = 0x8031;
const BAD_ENCODING_ERROR: u16 = 0x8006;
const BAD_ENCODING_LIMITS_EXCEEDED: u16 = 0x8008;

/// What is known of a sample beside its fields.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Label {
    pub(super) len: usize,
    /// The high half of its StatusCode.
    pub(super) status: u16,
    /// Its own time, where the route carries one.
    pub(super) timestamp: Option<DateTime>,
}

pub(in crate::pipeline) struct Latest {
    pub(super) counters: Arc<WriterCounters>,
    timeout: Option<u64>,
    /// A ring of equal places. One is always spare, so a bad sample leaves the others as they were.
    buffer: Box<[u8]>,
    labels: Box<[Label]>,
    capacity: usize,
    newest: usize,
    /// How many samples, back from the newest, have yet to be sent.
    unsent: usize,
    /// The status of the value once it is stale.
    why_stale: u16,
}

impl Latest {
    /// `capacity` is the room for the fields of one sample.
    pub(super) fn new(
        capacity: usize,
        events: bool,
        timeout: Option<u64>,
        counters: Arc<WriterCounters>,
    ) -> Self {
        let places = if events { MAX_EVENTS + 1 } else { 2 };
        Self {
            counters,
            timeout,
            buffer: vec![0; places * capacity].into(),
            labels: vec![Label::default(); places].into(),
            capacity,
            newest: 0,
            unsent: 0,
            why_stale: BAD_WAITING_FOR_INITIAL_DATA,
        }
    }

    /// The Bad status that says why there is no value to send, if there is none.
    #[inline]
    pub(super) fn staleness(&self, now: u64) -> Option<u16> {
        (now >= self.counters.good_until.get()).then_some(self.why_stale)
    }

    #[inline]
    pub(super) fn unsent(&self) -> usize {
        self.unsent
    }

    /// The sample that came `age` before the newest.
    #[inline]
    pub(super) fn sample(&self, age: usize) -> (&[u8], Label) {
        let place = self
            .newest
            .checked_sub(age)
            .unwrap_or_else(|| self.newest + self.labels.len() - age);
        let label = self.labels[place];
        (&self.buffer[place * self.capacity..][..label.len], label)
    }

    #[inline]
    pub(super) fn mark_sent(&mut self) {
        self.unsent = 0;
    }

    /// Takes the sample that `encode` writes, or counts why not. Only a fault of the sample
    /// itself is an error.
    #[inline]
    pub(super) fn store(
        &mut self,
        now: u64,
        encode: impl FnOnce(&mut [u8]) -> Result<Label, Fault>,
    ) -> Result<(), Fault> {
        let places = self.labels.len();
        if self.unsent == MAX_EVENTS {
            self.counters.dropped.count(Reason::QueueFull);
            return Ok(());
        }
        let spare = if self.newest + 1 == places {
            0
        } else {
            self.newest + 1
        };
        match encode(&mut self.buffer[spare * self.capacity..][..self.capacity]) {
            Ok(label) => self.labels[spare] = label,
            Err(fault) => return self.refuse(fault),
        }
        self.newest = spare;
        self.unsent = (self.unsent + 1).min(places - 1);
        self.why_stale = BAD_NO_COMMUNICATION;
        self.counters.accepted.add(1);
        self.prolong(now);
        Ok(())
    }

    #[cold]
    fn refuse(&mut self, fault: Fault) -> Result<(), Fault> {
        self.counters.dropped.count(fault.into());
        // Bytes that are no sample of this type say nothing of the value.
        if !matches!(
            fault,
            Fault::Truncated | Fault::Malformed | Fault::TypeMismatch
        ) {
            self.outdated(fault);
        }
        match fault {
            Fault::NoRoom => Ok(()),
            _ => Err(fault),
        }
    }

    /// The source has vouched for the latest value, which holds unless it is stale already.
    pub(in crate::pipeline) fn renew(&mut self, now: u64) {
        if self.staleness(now).is_none() {
            self.prolong(now);
        }
    }

    /// A newer sample exists that cannot be sent, so the one in hand is no longer the latest.
    #[cold]
    pub(super) fn outdated(&mut self, fault: Fault) {
        self.counters.good_until.set(0);
        self.why_stale = match fault {
            Fault::NoRoom | Fault::BoundExceeded => BAD_ENCODING_LIMITS_EXCEEDED,
            _ => BAD_ENCODING_ERROR,
        };
    }

    /// The latest value is stale from `time` on, whatever its time-out.
    pub(super) fn expire_by(&self, time: u64) {
        let good_until = &self.counters.good_until;
        good_until.set(good_until.get().min(time));
    }

    /// A value with a time-out keeps its time, which lets a writer restart without a gap.
    pub(in crate::pipeline) fn source_gone(&mut self) {
        if self.timeout.is_none() {
            self.counters.good_until.set(0);
        }
    }

    #[inline]
    fn prolong(&self, now: u64) {
        self.counters
            .good_until
            .set(now.saturating_add(self.timeout.unwrap_or(u64::MAX)));
    }
}

/// What a DataSetMessage header holds of a StatusCode.
#[inline]
pub(super) fn high_half(status: u32) -> u16 {
    (status >> 16) as u16
}
