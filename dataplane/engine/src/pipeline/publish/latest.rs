//! The latest value of a DataSetWriter: the last good DDS sample, already in UADP's encoding.

use std::sync::Arc;

use taktgate_rtps::{Change, Guid, Sample};
use taktgate_transcode::{Fault, Keys, Stamps, ToUadp};
use taktgate_uadp::DateTime;

use crate::counters::{Reason, WriterCounters};

/// The high halves of the StatusCodes that say why there is no value.
const BAD_WAITING_FOR_INITIAL_DATA: u16 = 0x8032;
const BAD_NO_COMMUNICATION: u16 = 0x8031;
const BAD_ENCODING_LIMITS_EXCEEDED: u16 = 0x8008;

pub(super) struct Latest {
    program: Arc<ToUadp>,
    keys: Option<Arc<Keys>>,
    pub(super) counters: Arc<WriterCounters>,
    timeout: Option<u64>,
    /// Two halves. A sample is written to the spare one, so a bad one leaves the value as it was.
    buffer: Box<[u8]>,
    /// The half that holds the value, and how much of it.
    held: std::ops::Range<usize>,
    /// The writer and the instance that the value came from.
    origin: Option<(Guid, Option<[u8; 16]>)>,
    /// The status of the value once it is stale.
    why_stale: u16,
    /// Whether the value has yet to be sent.
    pub(super) unsent: bool,
}

/// The times at which a burst arrived.
#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival {
    pub(super) monotonic: u64,
    pub(super) utc: i64,
}

impl Latest {
    /// `capacity` is the room for the fields in the DataSetMessage.
    pub(super) fn new(
        program: Arc<ToUadp>,
        keys: Option<Arc<Keys>>,
        capacity: usize,
        timeout: Option<u64>,
        counters: Arc<WriterCounters>,
    ) -> Self {
        let capacity = program.max_len().map_or(capacity, |len| len.min(capacity));
        Self {
            program,
            keys,
            counters,
            timeout,
            buffer: vec![0; 2 * capacity].into(),
            held: 0..0,
            origin: None,
            why_stale: BAD_WAITING_FOR_INITIAL_DATA,
            unsent: false,
        }
    }

    /// The encoded fields, or the Bad status that says why there are none.
    #[inline]
    pub(super) fn get(&self, now: u64) -> Result<&[u8], u16> {
        if now < self.counters.good_until.get() {
            Ok(&self.buffer[self.held.clone()])
        } else {
            Err(self.why_stale)
        }
    }

    #[inline]
    pub(super) fn update(&mut self, sample: &Sample<'_>, arrival: Arrival) {
        match sample.change {
            Change::Alive(payload) => match self.store(payload, sample, arrival) {
                Ok(()) => self.counters.accepted.add(1),
                Err(Fault::NoRoom) => self.outgrown(Reason::Oversized),
                Err(fault) => self.counters.dropped.count(fault.into()),
            },
            Change::NotAlive {
                key_hash,
                key,
                sample: whole,
            } => {
                let instance = self.keys.as_ref().and_then(|keys| {
                    let of_key = key.and_then(|key| keys.hash_key(key).ok());
                    let of_sample = || whole.and_then(|whole| keys.hash_sample(whole).ok());
                    of_key.or_else(of_sample).or(key_hash)
                });
                if self.origin == Some((sample.writer, instance)) {
                    self.source_gone();
                }
            }
        }
    }

    /// A newer sample exists that cannot be sent, so the one in hand is no longer the latest.
    #[cold]
    pub(super) fn outgrown(&mut self, reason: Reason) {
        self.counters.dropped.count(reason);
        self.counters.good_until.set(0);
        self.why_stale = BAD_ENCODING_LIMITS_EXCEEDED;
    }

    pub(super) fn writer_gone(&mut self, writer: Guid) {
        if self.origin.is_some_and(|(origin, _)| origin == writer) {
            self.source_gone();
        }
    }

    /// A value with a time-out keeps its time, which lets a writer restart without a gap.
    fn source_gone(&mut self) {
        if self.timeout.is_none() {
            self.counters.good_until.set(0);
        }
    }

    #[inline]
    fn store(
        &mut self,
        payload: &[u8],
        sample: &Sample<'_>,
        arrival: Arrival,
    ) -> Result<(), Fault> {
        let source = sample
            .timestamp
            .map_or(arrival.utc, |time| time.to_unix_nanos());
        let stamps = Stamps {
            source: DateTime::from_unix_nanos(source),
            server: DateTime::from_unix_nanos(arrival.utc),
        };
        let half = self.buffer.len() / 2;
        let spare = half - self.held.start;
        let len = self
            .program
            .run(payload, stamps, &mut self.buffer[spare..spare + half])?;
        let instance = self
            .keys
            .as_ref()
            .map(|keys| keys.hash_sample(payload))
            .transpose()?;

        self.held = spare..spare + len;
        self.origin = Some((sample.writer, instance));
        self.why_stale = BAD_NO_COMMUNICATION;
        self.unsent = true;
        let good_for = self.timeout.unwrap_or(u64::MAX);
        self.counters
            .good_until
            .set(arrival.monotonic.saturating_add(good_for));
        Ok(())
    }
}
