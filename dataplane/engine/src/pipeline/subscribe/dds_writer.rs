//! The DDS writer of a route: puts each sample into the frames of its destinations.

use std::sync::Arc;

use taktgate_rtps::{
    AckNack, Guid, GuidPrefix, Outbox, Reliability, Repairs, Time, Writer, WriterConfig,
};
use taktgate_transcode::{Fault, Keys, Moved};

use crate::counters::{EndpointCounters, Reason};
use crate::pipeline::command::{Destinations, PathId};
use crate::pipeline::context::Context;
use crate::plan::{self, MAX_SAMPLE};
use crate::setup::{Decoder, Seat};

/// The room that the history gives each sample of a larger or unbounded type, on average.
const HISTORY_SHARE: usize = 1024;
/// At least what INFO_TS, the DATA header and a key hash take.
const SAMPLE_OVERHEAD: usize = 64;

#[repr(C)]
pub(in crate::pipeline) struct DdsWriter {
    destinations: Destinations,
    keys: Option<Arc<Keys>>,
    /// The length of the smallest sample.
    least: usize,
    timer: usize,
    rtps: Writer<PathId>,
    /// The remote readers.
    matched: Vec<Guid>,
}

impl DdsWriter {
    pub(super) fn new(to: &plan::DdsWriter, decoder: &Decoder, seat: Seat, generation: u8) -> Self {
        let (program, keys) = (&decoder.to_dds, decoder.keys.clone());
        let largest = program
            .max_len()
            .map_or(MAX_SAMPLE, |len| len.min(MAX_SAMPLE));
        let share = largest.min(HISTORY_SHARE) + SAMPLE_OVERHEAD;
        let (keyed, qos) = (keys.is_some(), &to.endpoint.qos);
        Self {
            destinations: Destinations::new(),
            keys,
            least: program.min_len(),
            timer: seat.slot,
            rtps: Writer::new(WriterConfig {
                entity: seat.dds_writer(keyed, generation),
                keyed,
                reliability: qos.reliability,
                heartbeat_period: qos.heartbeat_period,
                history_depth: qos.max_samples,
                // The spare samples cover what is left unused where the ring wraps.
                history_bytes: qos.max_samples * share + 2 * (largest + SAMPLE_OVERHEAD),
            }),
            matched: Vec::new(),
        }
    }

    /// Writes the sample that `transcode` gives, and says how much that read.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        transcode: impl Fn(&mut [u8]) -> Result<Moved, Fault>,
        timestamp: Time,
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let (now, start) = (cx.instant(), self.rtps.data_offset());
        if let [path] = self.destinations[..]
            && let Some(room) = cx
                .outbox
                .room(path, GuidPrefix::UNKNOWN, start + self.least)
        {
            match transcode(&mut room[start..]) {
                Ok(moved) => {
                    let key = self.key_hash(&room[start..start + moved.written])?;
                    let len = self.rtps.seal(now, room, moved.written, timestamp, key);
                    cx.outbox.commit(path, len);
                    cx.arm(self.timer, self.rtps.deadline());
                    return Ok(moved.read);
                }
                Err(Fault::NoRoom) => {}
                Err(fault) => return Err(fault.into()),
            }
        }
        let moved = transcode(&mut cx.scratch[start..start + MAX_SAMPLE])?;
        self.write_from_scratch(moved.written, timestamp, cx)?;
        Ok(moved.read)
    }

    /// For no destination or several, and for a sample that outgrew the rest of its frame.
    #[inline(never)]
    fn write_from_scratch(
        &mut self,
        len: usize,
        timestamp: Time,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let (now, start) = (cx.instant(), self.rtps.data_offset());
        let key = self.key_hash(&cx.scratch[start..start + len])?;
        let len = self.rtps.seal(now, &mut cx.scratch, len, timestamp, key);
        cx.arm(self.timer, self.rtps.deadline());
        let mut sent = self.destinations.is_empty();
        for &path in &self.destinations {
            if let Some(room) = cx.outbox.reserve(path, GuidPrefix::UNKNOWN, len) {
                room.copy_from_slice(&cx.scratch[..len]);
                sent = true;
            }
        }
        sent.then_some(()).ok_or(Reason::TransmitFull)
    }

    #[inline(always)]
    fn key_hash(&self, sample: &[u8]) -> Result<Option<[u8; 16]>, Fault> {
        self.keys
            .as_ref()
            .map(|keys| keys.hash_sample(sample))
            .transpose()
    }

    pub(super) fn assert_liveliness(&mut self, cx: &mut Context) {
        for &path in &self.destinations {
            self.rtps.assert_liveliness(path, &mut cx.outbox);
        }
    }

    pub(in crate::pipeline) fn acknack(
        &mut self,
        acknack: &AckNack,
        counters: &EndpointCounters,
        cx: &mut Context,
    ) {
        let repairs = self
            .rtps
            .handle_acknack(cx.instant(), acknack, &mut cx.outbox);
        self.settle(repairs, counters, cx);
    }

    pub(in crate::pipeline) fn poll(&mut self, counters: &EndpointCounters, cx: &mut Context) {
        let repairs = self.rtps.poll(cx.instant(), &mut cx.outbox);
        self.settle(repairs, counters, cx);
    }

    fn settle(&self, repairs: Repairs, counters: &EndpointCounters, cx: &mut Context) {
        counters.resent.add(repairs.resent.into());
        counters.lost.add(repairs.lost.into());
        cx.arm(self.timer, self.rtps.deadline());
    }

    /// Adds or moves a remote reader, or with no `terms` removes it.
    pub(in crate::pipeline) fn rematch(
        &mut self,
        remote: Guid,
        terms: Option<(Reliability, PathId)>,
        destinations: Destinations,
        counters: &EndpointCounters,
        cx: &mut Context,
    ) {
        self.destinations = destinations;
        self.matched.retain(|&guid| guid != remote);
        if let Some((reliability, path)) = terms {
            self.matched.push(remote);
            self.rtps
                .add_reader(cx.instant(), remote, reliability, path);
        } else {
            self.rtps.remove_reader(remote);
        }
        counters.matched.set(self.matched.len() as u64);
        cx.arm(self.timer, self.rtps.deadline());
    }
}
