//! The writer: frames samples in place, and repairs what reliable readers lose.

mod fragments;
mod history;
mod proxy;
mod readers;

use std::ops::AddAssign;
use std::time::Duration;

pub(crate) use fragments::{BURST_BYTES, BURST_SPACING};
pub(crate) use history::History;
use history::Ring;
pub(crate) use readers::Readers;

use crate::wire::emit::{Beat, Link, SampleHeader};
use crate::{AckNack, EntityId, Guid, Instant, Outbox, Reliability, Time};

/// The settings of a [`Writer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriterConfig {
    /// Its name within the participant.
    pub entity: EntityId,
    /// Whether the topic has a key, so that samples carry a key hash.
    pub keyed: bool,
    /// What it offers.
    pub reliability: Reliability,
    /// The time between heartbeats while anything is unacknowledged; at least 100 µs is used.
    pub heartbeat_period: Duration,
    /// The most samples kept for repair.
    pub history_depth: usize,
    /// The most bytes kept for repair, counted as [`Writer::seal`] returns them.
    pub history_bytes: usize,
}

/// What one call did about samples that readers asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Repairs {
    /// Samples sent again. Each request for fragments that is served counts as one.
    pub resent: u32,
    /// Samples that the history no longer held.
    pub lost: u32,
}

impl AddAssign for Repairs {
    fn add_assign(&mut self, other: Self) {
        self.resent = self.resent.saturating_add(other.resent);
        self.lost = self.lost.saturating_add(other.lost);
    }
}

/// A volatile writer whose readers are at addresses of type `A`.
///
/// The caller sends each sample itself; the writer sends only heartbeats and repairs. The oldest
/// sample is overwritten whatever has been acknowledged, so no reader can hold up another.
/// Only [`add_reader`](Self::add_reader) and [`remove_reader`](Self::remove_reader) allocate or
/// free. Any `&mut` method can move the [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct Writer<A> {
    next: u64,
    /// Present while a reliable reader is matched.
    reliable: Option<Box<Reliable<A>>>,
    /// The last count used, while `reliable` is absent.
    heartbeat_count: u32,
    config: WriterConfig,
}

#[derive(Debug)]
struct Reliable<A> {
    history: Ring,
    /// The samples and bytes that may be written before readers are asked ahead of the period.
    credit: (usize, usize),
    readers: Readers<A>,
}

impl<A: Copy + Eq> Writer<A> {
    /// A writer with no readers, which owns no memory yet.
    pub fn new(config: WriterConfig) -> Self {
        Self {
            next: 1,
            reliable: None,
            heartbeat_count: 0,
            config,
        }
    }

    /// Where the serialized payload starts in the buffer given to [`seal`](Self::seal).
    #[inline]
    pub fn data_offset(&self) -> usize {
        SampleHeader::len(self.config.keyed)
    }

    /// Makes the payload at `buf[self.data_offset()..]` the next sample, by writing INFO_TS and
    /// DATA in front of it. Returns the length of the whole, which the caller sends to all readers.
    ///
    /// `payload_len` is a multiple of 4, and the whole at most 65,000 bytes.
    ///
    /// # Panics
    ///
    /// If `buf` ends before the payload does.
    #[inline]
    pub fn seal(
        &mut self,
        now: Instant,
        buf: &mut [u8],
        payload_len: usize,
        timestamp: Time,
        key_hash: Option<[u8; 16]>,
    ) -> usize {
        let sample = &mut buf[..self.data_offset() + payload_len];
        let header = SampleHeader {
            writer: self.config.entity,
            sequence: self.next,
            timestamp,
            keyed: self.config.keyed,
            key_hash,
        };
        header.write(sample);
        self.next += 1;
        if let Some(reliable) = &mut self.reliable {
            reliable.keep(now, sample);
        }
        sample.len()
    }

    /// Matches a reader, which is owed every sample from the next one on. For a matched reader,
    /// changes the address. A best-effort reader needs nothing from the writer, and leaves no trace.
    pub fn add_reader(&mut self, now: Instant, guid: Guid, reliability: Reliability, to: A) {
        if reliability.min(self.config.reliability) == Reliability::BestEffort {
            return self.remove_reader(guid);
        }
        let config = &self.config;
        let reliable = self.reliable.get_or_insert_with(|| {
            let history = Ring::new(self.next, config.history_depth, config.history_bytes);
            Box::new(Reliable {
                credit: history.quarter(),
                history,
                readers: Readers::new(config.heartbeat_period, self.heartbeat_count),
            })
        });
        let link = Link {
            local: config.entity,
            remote: guid,
            to,
        };
        reliable.readers.add(now, link, &reliable.history);
    }

    /// Forgets a reader. The history goes with the last reliable one.
    pub fn remove_reader(&mut self, guid: Guid) {
        let Some(reliable) = &mut self.reliable else {
            return;
        };
        reliable.readers.remove(guid);
        if reliable.readers.is_empty() {
            self.heartbeat_count = reliable.readers.next_count();
            self.reliable = None;
        }
    }

    /// Answers a reader with at most 32 samples; [`poll`](Self::poll) sends the rest.
    /// An ACKNACK that is stale, or from a reader that is not matched, is ignored.
    pub fn handle_acknack(
        &mut self,
        now: Instant,
        acknack: &AckNack,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        self.reliable
            .as_mut()
            .map_or_else(Repairs::default, |reliable| {
                reliable
                    .readers
                    .handle_acknack(now, acknack, &reliable.history, outbox)
            })
    }

    /// Sends the heartbeats that are due, and at most 32 of the samples that readers wait for.
    pub fn poll(&mut self, now: Instant, outbox: &mut impl Outbox<A>) -> Repairs {
        self.reliable
            .as_mut()
            .map_or_else(Repairs::default, |reliable| {
                reliable.readers.poll(now, &reliable.history, outbox)
            })
    }

    /// When to call [`poll`](Self::poll), which may be at once. `None` when all is acknowledged.
    ///
    /// Send what [`seal`](Self::seal) made before what `poll` makes, or readers will ask for
    /// samples that are still on their way.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.reliable.as_ref()?.readers.deadline().unless_never()
    }

    /// Tells all readers at `to` that the writer is alive although it has nothing to write.
    /// Nothing is sent if the outbox is full.
    pub fn assert_liveliness(&mut self, to: A, outbox: &mut impl Outbox<A>) {
        let (first, count) = if let Some(reliable) = &mut self.reliable {
            (
                reliable.readers.first_owed(&reliable.history),
                reliable.readers.next_count(),
            )
        } else {
            self.heartbeat_count = self.heartbeat_count.wrapping_add(1);
            (None, self.heartbeat_count)
        };
        // This may be the first heartbeat that some reader sees, so it states an empty range,
        // which makes none of them skip a sample that it is owed.
        let first = first.unwrap_or(self.next);
        let link = Link {
            local: self.config.entity,
            remote: Guid::default(),
            to,
        };
        link.heartbeat(outbox, first..first, count, Beat::Liveliness);
    }
}

impl<A: Copy> Reliable<A> {
    #[inline]
    fn keep(&mut self, now: Instant, sample: &[u8]) {
        self.history.push(sample);
        self.readers.written(now);
        let (samples, bytes) = self.credit;
        self.credit = (
            samples.saturating_sub(1),
            bytes.saturating_sub(sample.len()),
        );
        if self.credit.0 == 0 || self.credit.1 == 0 {
            self.credit = self.history.quarter();
            self.readers.hurry(now);
        }
    }
}
