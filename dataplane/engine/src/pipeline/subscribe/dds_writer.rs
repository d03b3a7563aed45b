//! The DDS writer of a route: puts each sample into the frames of its destinations.

use std::sync::Arc;

use taktgate_rtps::{
    DataWriter, Guid, GuidPrefix, Outbox, Qos, Submessage, Time, WriteError, Writer, WriterConfig,
    Written,
};
use taktgate_transcode::{Fault, Keys, Moved};
use taktgate_xtypes::{Encapsulation, StructType};

use crate::counters::{EndpointCounters, Reason};
use crate::crossing::{Kind, Record};
use crate::pipeline::command::{Destinations, PathId, Terms};
use crate::pipeline::context::Context;
use crate::plan;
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
    pub(super) timer: usize,
    rtps: Rtps,
    /// The remote readers.
    matched: Vec<Guid>,
}

enum Rtps {
    /// Samples are written straight into their frame.
    InPlace(Writer<PathId>),
    /// The QoS needs them to pass through the history.
    Stored(Box<Stored>),
    /// The writer is in the control plane.
    Beyond { tag: [u8; 4], largest: usize },
}

struct Stored {
    writer: DataWriter<PathId>,
    largest: usize,
    /// The type, where instances time out and so need their serialized keys.
    keyed_type: Option<StructType>,
}

impl DdsWriter {
    pub(super) fn new(to: &plan::DdsWriter, decoder: &Decoder, seat: Seat, generation: u8) -> Self {
        let (program, keys, qos) = (&decoder.to_dds, decoder.keys.clone(), &to.endpoint.qos);
        let largest = largest_sample(to, decoder);
        let (keyed, share) = (keys.is_some(), largest.min(HISTORY_SHARE) + SAMPLE_OVERHEAD);
        let entity = seat.dds_writer(keyed, generation);
        let rtps = if to.endpoint.crosses {
            let tag = entity.0;
            Rtps::Beyond { tag, largest }
        } else if DataWriter::<PathId>::is_needed_for(qos) {
            let qos = Qos {
                max_sample_size: largest,
                ..qos.clone()
            };
            let needs_keys = keyed && qos.instance_timeout.is_some();
            Rtps::Stored(Box::new(Stored {
                writer: DataWriter::new(entity, &qos),
                largest,
                keyed_type: needs_keys.then(|| StructType::clone(&decoder.dds_type)),
            }))
        } else {
            Rtps::InPlace(Writer::new(WriterConfig {
                entity,
                keyed,
                reliability: qos.reliability,
                heartbeat_period: qos.heartbeat_period,
                history_depth: qos.max_samples,
                // The spare samples cover what is left unused where the ring wraps.
                history_bytes: qos.max_samples * share + 2 * (largest + SAMPLE_OVERHEAD),
            }))
        };
        Self {
            destinations: Destinations::new(),
            keys,
            least: program.min_len(),
            timer: seat.slot,
            rtps,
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
        let place = match &mut self.rtps {
            Rtps::Stored(stored) => 0..stored.largest,
            Rtps::Beyond { largest, .. } => 0..*largest,
            Rtps::InPlace(rtps) => {
                let (now, start) = (cx.instant(), rtps.data_offset());
                if let [path] = self.destinations[..]
                    && let Some(room) =
                        cx.outbox
                            .room(path, GuidPrefix::UNKNOWN, start + self.least)
                {
                    match transcode(&mut room[start..]) {
                        Ok(moved) => {
                            let key = key_hash(&self.keys, &room[start..start + moved.written])?;
                            let len = rtps.seal(now, room, moved.written, timestamp, key);
                            cx.outbox.commit(path, len);
                            cx.arm(self.timer, rtps.deadline());
                            return Ok(moved.read);
                        }
                        Err(Fault::NoRoom) => {}
                        Err(fault) => return Err(fault.into()),
                    }
                }
                start..start + Qos::MAX_UNFRAGMENTED
            }
        };
        let start = place.start;
        let moved = transcode(&mut cx.scratch[place])?;
        self.write_from_scratch((start, moved.written), timestamp, cx)?;
        Ok(moved.read)
    }

    /// For a stored sample, for no destination or several, and for a sample that outgrew the rest
    /// of its frame.
    #[inline(never)]
    fn write_from_scratch(
        &mut self,
        (start, len): (usize, usize),
        timestamp: Time,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let (now, sample) = (cx.instant(), &cx.scratch[start..start + len]);
        let key = key_hash(&self.keys, sample)?;
        let outcome = match &mut self.rtps {
            Rtps::Beyond { tag, .. } => {
                let record = Record {
                    timestamp: timestamp.to_unix_nanos(),
                    payload: sample,
                    ..Record::signal(Kind::Sample, *tag)
                };
                let crossed = cx.exit.as_mut().is_some_and(|exit| exit.push(&record));
                crossed.then_some(()).ok_or(Reason::CrossingFull)
            }
            Rtps::Stored(stored) => {
                let (writer, key) = (&mut stored.writer, key.unwrap_or_default());
                let written = writer.write(now, key, timestamp, sample, &mut cx.outbox);
                if let (Ok(Written::Registered), Some(ty)) = (written, &stored.keyed_type) {
                    writer.set_key(&key, serialized_key(ty, sample).unwrap_or_default());
                }
                written.map(drop).map_err(|error| match error {
                    WriteError::Oversized => Reason::Oversized,
                    WriteError::TooManyInstances => Reason::Limit,
                    WriteError::Backlog => Reason::TransmitFull,
                })
            }
            Rtps::InPlace(rtps) => {
                let len = rtps.seal(now, &mut cx.scratch, len, timestamp, key);
                let mut sent = self.destinations.is_empty();
                for &path in &self.destinations {
                    if let Some(room) = cx.outbox.reserve(path, GuidPrefix::UNKNOWN, len) {
                        room.copy_from_slice(&cx.scratch[..len]);
                        sent = true;
                    }
                }
                sent.then_some(()).ok_or(Reason::TransmitFull)
            }
        };
        self.arm(cx);
        outcome
    }

    pub(super) fn assert_liveliness(&mut self, cx: &mut Context) {
        match &mut self.rtps {
            Rtps::Stored(stored) => stored.writer.assert_liveliness(&mut cx.outbox),
            Rtps::Beyond { tag, .. } => {
                if let Some(exit) = &mut cx.exit {
                    exit.push(&Record::signal(Kind::KeepAlive, *tag));
                }
            }
            Rtps::InPlace(rtps) => {
                for &path in &self.destinations {
                    rtps.assert_liveliness(path, &mut cx.outbox);
                }
            }
        }
    }

    /// Answers a submessage from one of its remote readers, or with none does what is due.
    pub(in crate::pipeline) fn serve(
        &mut self,
        request: Option<&Submessage<'_>>,
        counters: &EndpointCounters,
        cx: &mut Context,
    ) {
        let (now, outbox) = (cx.instant(), &mut cx.outbox);
        let repairs = match (&mut self.rtps, request) {
            (Rtps::Beyond { .. }, _) => return,
            (Rtps::InPlace(rtps), Some(Submessage::AckNack(acknack))) => {
                rtps.handle_acknack(now, acknack, outbox)
            }
            (Rtps::InPlace(rtps), _) => rtps.poll(now, outbox),
            (Rtps::Stored(stored), Some(request)) => stored.writer.handle(now, request, outbox),
            (Rtps::Stored(stored), None) => {
                let repairs = stored.writer.poll(now, outbox);
                let missed = stored.writer.deadlines_missed();
                counters.deadlines_missed.set(missed);
                repairs
            }
        };
        counters.resent.add(repairs.resent.into());
        counters.lost.add(repairs.lost.into());
        self.arm(cx);
    }

    /// Adds or moves a remote reader, or with no `terms` removes it.
    pub(in crate::pipeline) fn rematch(
        &mut self,
        remote: Guid,
        terms: Option<&Terms>,
        destinations: Destinations,
        counters: &EndpointCounters,
        cx: &mut Context,
    ) {
        let now = cx.instant();
        match (&mut self.rtps, terms) {
            (Rtps::Beyond { .. }, _) => return,
            (Rtps::InPlace(rtps), None) => rtps.remove_reader(remote),
            (Rtps::InPlace(rtps), Some(terms)) => {
                rtps.add_reader(now, remote, terms.qos.reliability, terms.path);
            }
            (Rtps::Stored(stored), _) => {
                stored.writer.set_destinations(&destinations);
                match terms {
                    Some(Terms { qos, path }) => stored.writer.add_reader(now, remote, qos, *path),
                    None => stored.writer.remove_reader(remote),
                }
            }
        }
        self.destinations = destinations;
        self.matched.retain(|&guid| guid != remote);
        self.matched.extend(terms.map(|_| remote));
        counters.matched.set(self.matched.len() as u64);
        self.arm(cx);
    }

    fn arm(&self, cx: &mut Context) {
        let deadline = match &self.rtps {
            Rtps::InPlace(rtps) => rtps.deadline(),
            Rtps::Stored(stored) => stored.writer.deadline(),
            Rtps::Beyond { .. } => None,
        };
        cx.arm(self.timer, deadline);
    }
}

/// The length of the longest sample that a route writes.
pub(super) fn largest_sample(to: &plan::DdsWriter, decoder: &Decoder) -> usize {
    let of_type = decoder.to_dds.max_len().unwrap_or(usize::MAX);
    of_type.min(to.endpoint.qos.max_sample_size)
}

#[inline(always)]
fn key_hash(keys: &Option<Arc<Keys>>, sample: &[u8]) -> Result<Option<[u8; 16]>, Fault> {
    keys.as_ref()
        .map(|keys| keys.hash_sample(sample))
        .transpose()
}

/// This allocates, once for each instance that appears.
#[cold]
fn serialized_key(ty: &StructType, sample: &[u8]) -> Option<Vec<u8>> {
    let (encapsulation, _) = Encapsulation::parse_as(sample, ty.extensibility).ok()?;
    ty.encode_key(&ty.decode(sample).ok()?, encapsulation).ok()
}
