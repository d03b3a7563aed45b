//! The DDS reader of a route: feeds a writer's samples, and keeps its side of the reliable protocol.

use std::sync::Arc;

use taktgate_rtps::{Accepted, Change, Guid, Reader, ReaderConfig, Sample, Submessage};
use taktgate_transcode::{Keys, Stamps, ToUadp};
use taktgate_uadp::DateTime;

use super::latest::{Label, Latest, high_half};
use crate::counters::Reason;
use crate::pipeline::command::{PathId, WriterTerms};
use crate::pipeline::context::Context;
use crate::plan;
use crate::setup::{Encoder, Seat};

/// What a reliable reader may hold of each writer's samples that overtook a lost one.
const REORDER_BYTES: usize = 128 << 10;

pub(in crate::pipeline) struct DdsReader {
    intake: Intake,
    timer: usize,
    rtps: Reader<PathId>,
    /// The remote writers.
    matched: Vec<Guid>,
}

/// Turns DDS samples into UADP fields.
struct Intake {
    program: Arc<ToUadp>,
    keys: Option<Arc<Keys>>,
    /// The writer and the instance that the latest value came from.
    origin: Option<(Guid, Option<[u8; 16]>)>,
}

impl DdsReader {
    pub(super) fn new(
        from: &plan::DdsReader,
        encoder: &Encoder,
        (seat, timer): (Seat, usize),
    ) -> Self {
        Self {
            intake: Intake {
                program: Arc::clone(&encoder.to_uadp),
                keys: encoder.keys.clone(),
                origin: None,
            },
            timer,
            rtps: Reader::new(ReaderConfig {
                entity: seat.dds_reader(encoder.keys.is_some()),
                reliability: from.endpoint.qos.reliability,
                reorder_bytes: REORDER_BYTES,
            }),
            matched: Vec::new(),
        }
    }

    /// Handles a submessage from one of its remote writers.
    #[inline]
    pub(in crate::pipeline) fn receive(
        &mut self,
        submessage: &Submessage<'_>,
        latest: &mut Latest,
        cx: &mut Context,
    ) {
        let (now, arrival) = (cx.instant(), (cx.now, cx.utc()));
        let deliver = |sample: Sample<'_>| self.intake.take(&sample, arrival, latest);
        match submessage {
            Submessage::Data(data) => match self.rtps.handle_data(now, data, deliver) {
                Accepted::Delivered | Accepted::Held | Accepted::UnknownWriter => {}
                Accepted::Duplicate => latest.counters.dropped.count(Reason::Duplicate),
                Accepted::NoRoom => latest.counters.dropped.count(Reason::ReorderFull),
            },
            Submessage::DataFrag(fragment) => {
                if self.rtps.handle_data_frag(now, fragment, deliver) {
                    latest.outgrown(Reason::Fragmented);
                }
            }
            Submessage::Heartbeat(heartbeat) => {
                self.rtps
                    .handle_heartbeat(now, heartbeat, &mut cx.outbox, deliver);
            }
            Submessage::Gap(gap) => self.rtps.handle_gap(gap, deliver),
            Submessage::AckNack(_) => {}
        }
        self.settle(latest, cx);
    }

    pub(in crate::pipeline) fn poll(&mut self, latest: &Latest, cx: &mut Context) {
        self.rtps.poll(cx.instant(), &mut cx.outbox);
        self.settle(latest, cx);
    }

    /// Adds or moves a remote writer, or with no `terms` removes it.
    pub(in crate::pipeline) fn rematch(
        &mut self,
        remote: Guid,
        terms: Option<WriterTerms>,
        latest: &mut Latest,
        cx: &mut Context,
    ) {
        let known = self.matched.contains(&remote);
        self.matched.retain(|&guid| guid != remote);
        if let Some(WriterTerms { path, durable }) = terms {
            self.matched.push(remote);
            self.rtps.add_writer(cx.instant(), remote, path);
            if durable && !known {
                self.rtps.skip_history(remote);
            }
        } else {
            self.rtps.remove_writer(remote);
            if self
                .intake
                .origin
                .is_some_and(|(origin, _)| origin == remote)
            {
                latest.source_gone();
            }
        }
        latest.counters.dds.matched.set(self.matched.len() as u64);
        self.settle(latest, cx);
    }

    #[inline]
    fn settle(&self, latest: &Latest, cx: &mut Context) {
        latest.counters.dds.lost.set(self.rtps.lost());
        cx.arm(self.timer, self.rtps.deadline());
    }
}

impl Intake {
    /// The sample arrived at `now` on the monotonic clock, and at `utc`.
    #[inline]
    fn take(&mut self, sample: &Sample<'_>, (now, utc): (u64, i64), latest: &mut Latest) {
        match sample.change {
            Change::Alive(payload) => {
                let stamps = Stamps {
                    source: DateTime::from_unix_nanos(
                        sample.timestamp.map_or(utc, |time| time.to_unix_nanos()),
                    ),
                    server: DateTime::from_unix_nanos(utc),
                };
                // A sample that is refused has been counted.
                _ = latest.store(now, |out| {
                    let encoded = self.program.run(payload, stamps, out)?;
                    let instance = self.keys.as_ref().map(|keys| keys.hash_sample(payload));
                    self.origin = Some((sample.writer, instance.transpose()?));
                    Ok(Label {
                        len: encoded.len,
                        status: high_half(encoded.status),
                        timestamp: encoded.timestamp,
                    })
                });
            }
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
                    latest.source_gone();
                }
            }
        }
    }
}
