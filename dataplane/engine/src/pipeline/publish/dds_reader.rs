//! The DDS reader of a route: feeds a writer the samples that its QoS lets through.

use std::sync::Arc;

use taktgate_rtps::{
    Change, DataReader, Guid, Ignored, KeyHash, Payload, Status, Submessage, Subscriber, Time,
    Update,
};
use taktgate_transcode::{Fault, Keys, Stamps, ToUadp};
use taktgate_uadp::DateTime;

use super::latest::{Label, Latest, high_half};
use crate::counters::Reason;
use crate::crossing::Record;
use crate::pipeline::command::{PathId, Terms};
use crate::pipeline::context::Context;
use crate::plan;
use crate::setup::{Encoder, Seat};
use crate::time::nanos;

pub(in crate::pipeline) struct DdsReader {
    source: Source,
    pub(super) timer: usize,
    rtps: DataReader<PathId>,
}

/// How DDS samples become UADP fields, and where the latest did come from.
struct Source {
    program: Arc<ToUadp>,
    keys: Option<Arc<Keys>>,
    filter: Option<Box<plan::Filter>>,
    origin: Option<(Guid, KeyHash)>,
}

/// Takes the news of one submessage or timer.
struct Intake<'a> {
    source: &'a mut Source,
    latest: &'a mut Latest,
    now: u64,
    utc: i64,
}

impl DdsReader {
    pub(super) fn new(
        from: &plan::DdsReader,
        encoder: &Encoder,
        (seat, timer): (Seat, usize),
    ) -> Self {
        Self {
            source: Source {
                program: Arc::clone(&encoder.to_uadp),
                keys: encoder.keys.clone(),
                filter: from.filter.clone(),
                origin: None,
            },
            timer,
            rtps: DataReader::new(seat.dds_reader(encoder.keys.is_some()), &from.endpoint.qos),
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
        let mut intake = self.source.intake(latest, cx);
        let times = (cx.instant(), intake.utc);
        self.rtps
            .handle(times, submessage, &mut cx.outbox, &mut intake);
        self.settle(latest, cx);
    }

    /// Discards a submessage that carries a value, and says whether it has. The end of an instance
    /// must pass, or its last value would stay good.
    #[inline(never)]
    pub(in crate::pipeline) fn shed(
        &mut self,
        submessage: &Submessage<'_>,
        latest: &Latest,
        cx: &mut Context,
    ) -> bool {
        let (status, payload, is_first) = match submessage {
            Submessage::Data(data) => (data.status, data.payload, true),
            Submessage::DataFrag(part) => (part.status, part.payload, part.first_fragment == 1),
            _ => return false,
        };
        let is_value = status == Status::ALIVE && matches!(payload, Payload::Sample(_));
        if is_value {
            latest.counters.dropped.add(Reason::Shed, is_first.into());
            self.rtps.pass_over(cx.instant(), submessage);
            cx.arm(self.timer, self.rtps.deadline());
        }
        is_value
    }

    /// Takes a sample from a reader in the control plane, which has applied the QoS.
    pub(in crate::pipeline) fn take_crossed(
        &mut self,
        record: &Record<'_>,
        latest: &mut Latest,
        cx: &mut Context,
    ) {
        self.source.intake(latest, cx).take(Update::Value {
            writer: Guid::default(),
            instance: KeyHash::default(),
            timestamp: Some(Time::from_unix_nanos(record.timestamp)),
            valid_for: None,
            payload: record.payload,
        });
    }

    pub(in crate::pipeline) fn poll(&mut self, latest: &mut Latest, cx: &mut Context) {
        let mut intake = self.source.intake(latest, cx);
        self.rtps.poll(cx.instant(), &mut cx.outbox, &mut intake);
        let counters = &latest.counters.dds;
        counters.deadlines_missed.set(self.rtps.deadlines_missed());
        counters.liveliness_lost.set(self.rtps.liveliness_lost());
        self.settle(latest, cx);
    }

    /// A remote writer's participant has vouched for it.
    pub(in crate::pipeline) fn renew(&mut self, remote: Guid, cx: &mut Context) {
        self.rtps.renew(cx.instant(), remote);
        cx.arm(self.timer, self.rtps.deadline());
    }

    /// Adds or moves a remote writer, or with no `terms` removes it.
    pub(in crate::pipeline) fn rematch(
        &mut self,
        remote: Guid,
        terms: Option<&Terms>,
        latest: &mut Latest,
        cx: &mut Context,
    ) {
        if let Some(Terms { qos, path }) = terms {
            self.rtps.add_writer(cx.instant(), remote, qos, *path);
        } else {
            let mut intake = self.source.intake(latest, cx);
            self.rtps.remove_writer(remote, &mut intake);
        }
        latest.counters.dds.matched.set(self.rtps.matched() as u64);
        self.settle(latest, cx);
    }

    #[inline]
    fn settle(&self, latest: &Latest, cx: &mut Context) {
        latest.counters.dds.lost.set(self.rtps.lost());
        cx.arm(self.timer, self.rtps.deadline());
    }
}

impl Source {
    #[inline]
    fn intake<'a>(&'a mut self, latest: &'a mut Latest, cx: &mut Context) -> Intake<'a> {
        Intake {
            source: self,
            latest,
            now: cx.now,
            utc: cx.utc(),
        }
    }
}

impl Subscriber for Intake<'_> {
    #[inline]
    fn key_hash(&mut self, change: &Change<'_>) -> Option<KeyHash> {
        let keys = self.source.keys.as_ref()?;
        match *change {
            Change::Alive(payload) => {
                let count = |&fault: &_| self.latest.counters.dropped.count(Reason::from(fault));
                keys.hash_sample(payload).inspect_err(count).ok()
            }
            Change::NotAlive {
                key_hash,
                key,
                sample,
                ..
            } => {
                let of_key = key.and_then(|key| keys.hash_key(key).ok());
                let of_sample = || sample.and_then(|sample| keys.hash_sample(sample).ok());
                of_key.or_else(of_sample).or(key_hash)
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, update: Update<'_>) {
        let Update::Value {
            writer,
            instance,
            timestamp,
            valid_for,
            payload,
        } = update
        else {
            return self.note(update);
        };
        if let Some(filter) = &self.source.filter {
            match filter.matches_payload(payload) {
                Some(true) => {}
                Some(false) => return self.latest.counters.dropped.count(Reason::Filtered),
                None => return self.latest.counters.dropped.count(Reason::Malformed),
            }
        }
        let stamps = Stamps {
            source: DateTime::from_unix_nanos(timestamp.map_or(self.utc, |it| it.to_unix_nanos())),
            server: DateTime::from_unix_nanos(self.utc),
        };
        let mut stored = false;
        // A sample that is refused has been counted.
        _ = self.latest.store(self.now, |out| {
            let encoded = self.source.program.run(payload, stamps, out)?;
            (self.source.origin, stored) = (Some((writer, instance)), true);
            Ok(Label {
                len: encoded.len,
                status: high_half(encoded.status),
                timestamp: encoded.timestamp,
            })
        });
        if let Some(lifespan) = valid_for.filter(|_| stored) {
            self.latest
                .expire_by(self.now.saturating_add(nanos(lifespan)));
        }
    }
}

impl Intake<'_> {
    #[cold]
    fn note(&mut self, update: Update<'_>) {
        let origin = self.source.origin;
        let gone = match update {
            Update::Ignored(why) => return self.count(why),
            Update::Disposed { instance, .. } | Update::NoWriters(instance) => {
                origin.is_some_and(|origin| origin.1 == instance)
            }
            Update::Unregistered(writer, instance) => origin == Some((writer, instance)),
            Update::WriterLost(writer) => origin.is_some_and(|origin| origin.0 == writer),
            Update::Value { .. } => false,
        };
        if gone {
            self.latest.source_gone();
        }
    }

    fn count(&mut self, why: Ignored) {
        let reason = match why {
            Ignored::Oversized => {
                self.latest.outdated(Fault::NoRoom);
                Reason::Oversized
            }
            // Its fault has been counted.
            Ignored::NoKey => return,
            Ignored::Duplicate => Reason::Duplicate,
            Ignored::NoRoom => Reason::ReorderFull,
            Ignored::Incomplete => Reason::Incomplete,
            Ignored::Expired => Reason::Expired,
            Ignored::NotOwner => Reason::NotOwner,
            Ignored::Outdated => Reason::OutOfOrder,
            Ignored::TooManyInstances => Reason::Limit,
        };
        self.latest.counters.dropped.count(reason);
    }
}
