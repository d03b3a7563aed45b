//! Serialized samples that wait for their place in a cycle.

use taktgate_rtps::Time;
use taktgate_transcode::{Fault, Moved};

use super::dds_writer::DdsWriter;
use crate::counters::Reason;
use crate::pipeline::context::Context;

/// The most samples of one cycle, and the room for them beside that for the largest.
const SAMPLES: usize = 256;
const BYTES: usize = 256 << 10;

pub(super) struct Held {
    bytes: Box<[u8]>,
    /// Where each sample ends, and its timestamp.
    samples: Vec<(usize, Time)>,
    largest: usize,
}

impl Held {
    /// `largest` is the length of the longest sample.
    pub(super) fn new(largest: usize) -> Self {
        Self {
            bytes: vec![0; (SAMPLES * largest).min(BYTES) + largest].into(),
            samples: Vec::with_capacity(SAMPLES),
            largest,
        }
    }

    /// Keeps the sample that `transcode` gives, and says how much that read.
    #[inline(never)]
    pub(super) fn push(
        &mut self,
        transcode: impl Fn(&mut [u8]) -> Result<Moved, Fault>,
        timestamp: Time,
    ) -> Result<usize, Reason> {
        let start = self.samples.last().map_or(0, |&(end, _)| end);
        let room = &mut self.bytes[start..];
        if self.samples.len() == SAMPLES || room.len() < self.largest {
            return Err(Reason::QueueFull);
        }
        let moved = transcode(&mut room[..self.largest])?;
        self.samples.push((start + moved.written, timestamp));
        Ok(moved.read)
    }

    /// Writes them all, in the order in which they came.
    pub(super) fn release(&mut self, dds: &mut DdsWriter, cx: &mut Context) {
        let mut start = 0;
        for (end, timestamp) in self.samples.drain(..) {
            let sample = &self.bytes[std::mem::replace(&mut start, end)..end];
            let copy = |out: &mut [u8]| {
                let written = sample.len();
                out.get_mut(..written)
                    .ok_or(Fault::NoRoom)?
                    .copy_from_slice(sample);
                Ok(Moved { read: 0, written })
            };
            // A frame that cannot be had is counted on the interface.
            let _ = dds.write(copy, timestamp, cx);
        }
    }
}
