//! Copies of the frames that pipelines receive and send, which no other capture would see once
//! XDP has redirected them.

mod ancillary;
mod tap;

use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(crate) use ancillary::{CONTROL_LEN, ask_for_details};
use rtrb::{Consumer, RingBuffer};
pub(crate) use tap::Tap;
use tap::{Record, Switch};
use zerocopy::FromBytes;

use crate::udp_frame;

/// For each pipeline. An allocator maps a block this large for itself, and so really gives it back.
const RING_BYTES: usize = 32 << 20;
/// Where a tag goes: after the two addresses.
const TAG_AT: usize = 12;

/// A frame that a pipeline received, or handed to the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tapped<'a> {
    /// The interface of its flow.
    pub interface: Option<usize>,
    /// Whether we sent it.
    pub outbound: bool,
    /// When the pipeline handled it, by the system clock.
    pub unix_nanos: i64,
    /// A whole Ethernet frame. For a datagram that went through a UDP socket, see [`udp_frame`].
    pub frame: &'a [u8],
}

/// The housekeeping side.
pub(crate) struct Capture {
    /// For each pipeline.
    switches: Vec<Arc<Switch>>,
    backlog: Mutex<Backlog>,
}

#[derive(Default)]
struct Backlog {
    /// Empty while the capture is off.
    rings: Vec<Consumer<u8>>,
    /// Whole records that have left the rings.
    records: Vec<u8>,
}

impl Backlog {
    fn empty_rings(&mut self) {
        for ring in &mut self.rings {
            let start = self.records.len();
            self.records.resize(start + ring.slots(), 0);
            let read = ring.read_exact(&mut self.records[start..]);
            read.expect("a ring holds what it said it held");
        }
    }
}

impl Capture {
    pub(crate) fn new(pipelines: usize) -> Self {
        Self {
            switches: (0..pipelines).map(|_| Arc::default()).collect(),
            backlog: Mutex::default(),
        }
    }

    pub(crate) fn tap(&self, pipeline: usize, interface: Option<usize>) -> Tap {
        Tap::new(self.switches[pipeline].clone(), interface)
    }

    pub(crate) fn start(&self) {
        let mut backlog = self.backlog();
        if !backlog.rings.is_empty() {
            return;
        }
        let new_ring = |_| {
            let (mut producer, mut consumer) = RingBuffer::new(RING_BYTES);
            // One lap takes the page faults here, and not on the pipeline.
            if let Ok(mut lap) = producer.write_chunk(RING_BYTES) {
                // Zeros alone might be left to the allocator, which would touch nothing.
                lap.as_mut_slices().0.fill(0xff);
                lap.commit_all();
            }
            if let Ok(lap) = consumer.read_chunk(RING_BYTES) {
                lap.commit_all();
            }
            (producer, consumer)
        };
        let (producers, rings): (Vec<_>, _) = self.switches.iter().map(new_ring).unzip();
        *backlog = Backlog {
            rings,
            records: Vec::new(),
        };
        for (switch, producer) in self.switches.iter().zip(producers) {
            switch.turn_on(producer);
        }
    }

    pub(crate) fn stop(&self) {
        let mut backlog = self.backlog();
        self.switches.iter().for_each(|switch| switch.turn_off());
        backlog.empty_rings();
        backlog.rings.clear();
    }

    pub(crate) fn drain(&self, mut handle: impl FnMut(Tapped<'_>)) {
        let bytes = {
            let mut backlog = self.backlog();
            backlog.empty_rings();
            std::mem::take(&mut backlog.records)
        };
        let mut rest = &bytes[..];
        let mut records = Vec::new();
        while let Ok((record, after)) = Record::read_from_prefix(rest) {
            let (body, after) = after.split_at(record.len);
            records.push((record, body));
            rest = after;
        }
        records.sort_by_key(|(record, _)| record.unix_nanos);
        for (record, body) in records {
            let rebuilt = match record.from.address().zip(record.to.address()) {
                Some((from, to)) => Some(udp_frame(from, to, body)),
                None => body
                    .split_at_checked(TAG_AT)
                    .filter(|_| record.tag != [0; 4])
                    .map(|(addresses, rest)| [addresses, &record.tag, rest].concat()),
            };
            handle(Tapped {
                interface: record.interface.checked_sub(1),
                outbound: record.outbound != 0,
                unix_nanos: record.unix_nanos,
                frame: rebuilt.as_deref().unwrap_or(body),
            });
        }
    }

    pub(crate) fn dropped(&self) -> u64 {
        self.switches.iter().map(|switch| switch.dropped()).sum()
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
