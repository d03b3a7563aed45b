//! A DataSetReader: decides whether a DataSetMessage is new and whole, and passes it on.

mod familiar;
mod learning;
mod relays;
mod replan;
mod timing;

use std::sync::Arc;

use taktgate_tsn::{ClockTime, Cycle};
use taktgate_uadp::{DataSetHeader, FieldEncoding, MessageKind};

pub(super) use self::relays::Relays;
use self::relays::Tap;
use super::Incoming;
use super::backlog::Backlog;
use super::dds_writer::{DdsWriter, largest_sample};
use super::filter::{Filter, agree};
use super::held::Held;
use super::index::Ids;
use super::sink::{Sink, Whole};
use super::sources::{Source, Sources, Step};
use crate::counters::{ReaderCounters, Reason};
use crate::pipeline::context::Context;
use crate::pipeline::overload::reader_rank;
use crate::pipeline::publish::Writer;
use crate::plan;
use crate::setup::{Decoder, Seat};

/// With no MessageReceiveTimeout: the silence after which a publisher may start anew.
const DEFAULT_RESYNC: u64 = 1_000_000_000;

/// What every message touches comes first, to keep it in few cache lines.
#[repr(C, align(64))]
pub(crate) struct Reader {
    counters: Arc<ReaderCounters>,
    group_version: Option<u32>,
    major_version: Option<u32>,
    /// Of learnt metadata only: there are devices whose unlike datasets differ in nothing else.
    minor_version: Option<u32>,
    /// The length of the last good RawData message, where that does not vary.
    fixed_len: Option<u32>,
    /// Whether the last message with fields became a sample, so that a keep-alive may vouch for it.
    good: bool,
    /// Whether the dataset has no fields.
    heartbeats: bool,
    /// A fixed layout has no delta frames, so its key frames are not kept unless one shows up.
    deltas_seen: bool,
    /// It is shed while this is below the pipeline's floor.
    rank: u16,
    /// Of the last NetworkMessage from which it took something.
    last_serial: u64,
    filter: Filter,
    sources: Sources,
    /// `None` until it has metadata.
    sink: Option<Sink>,
    /// Of a reader that learns its metadata: its index in the Plan, and what it could not decode.
    learning: Option<Box<(usize, Backlog)>>,
    /// The time in each cycle after which a message is late.
    deadline: Option<Box<Cycle>>,
}

/// Where a message stands among those of its source.
#[derive(Debug, Clone, Copy)]
struct Numbering {
    number: Option<u16>,
    step: Step,
    /// Whether the number is the DataSetMessage's, as opposed to its NetworkMessage's.
    own: bool,
    serial: u64,
}

impl Reader {
    /// `relays` are the indices of the DataSetWriters that it feeds.
    pub(crate) fn new(
        (index, reader): (usize, &plan::Reader),
        decoder: Option<&Decoder>,
        (seat, generation): (Seat, u8),
        relays: &[usize],
        counters: Arc<ReaderCounters>,
    ) -> Self {
        let filter = Filter::new(reader);
        let several = filter.is_open();
        let forget_after = filter.forget_after.unwrap_or(DEFAULT_RESYNC);
        let longest = decoder.map_or(0, |decoder| {
            decoder.longest_body.min(reader.max_dataset_message())
        });
        let versions = decoder
            .map(|it| (it.major_version, it.minor_version))
            .unwrap_or_default();
        let learns = reader.dataset.is_none();
        let sink = decoder.map(|decoder| Sink {
            program: Arc::clone(&decoder.to_dds),
            held: (reader.timing.release.and(reader.to.as_ref()))
                .map(|to| Box::new(Held::new(largest_sample(to, decoder)))),
            dds: reader
                .to
                .as_ref()
                .map(|to| DdsWriter::new(to, decoder, seat, generation)),
            relays: Relays {
                writers: relays.into(),
                tap: reader.tap.map(|tag| {
                    let counters = Arc::clone(&counters);
                    Box::new(Tap { tag, counters })
                }),
            },
            frames: Arc::clone(&decoder.frames),
        });
        Self {
            counters,
            group_version: reader.group_version,
            major_version: Some(versions.0).filter(|&version| version != 0),
            minor_version: Some(versions.1).filter(|&version| learns && version != 0),
            fixed_len: None,
            good: false,
            heartbeats: decoder.is_some_and(|decoder| decoder.field_count == 0),
            deltas_seen: false,
            rank: reader_rank(reader),
            deadline: (reader.timing.deadline).map(|it| Box::new(Cycle::new(it, ClockTime(0)))),
            last_serial: 0,
            sources: Sources::new(forget_after, reader.delta_after_gap, several, longest),
            filter,
            sink,
            learning: learns.then(|| Box::new((index, Backlog::new()))),
        }
    }

    #[inline]
    pub(super) fn filter(&self) -> &Filter {
        &self.filter
    }

    /// The DDS writer, with the counters that it keeps.
    pub(in crate::pipeline) fn dds(&mut self) -> Option<(&mut DdsWriter, &ReaderCounters)> {
        Some((self.sink.as_mut()?.dds.as_mut()?, &self.counters))
    }

    /// Handles the DataSetMessage at the start of `bytes`. Gives its length, if that became known.
    #[inline]
    pub(super) fn receive(
        &mut self,
        incoming: Incoming<'_>,
        ids: Ids,
        bytes: Result<&[u8], Reason>,
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Option<usize> {
        let outcome = match self.filter.trusts(incoming.trust) {
            Ok(true) => bytes.and_then(|bytes| self.accept(incoming, ids, bytes, writers, cx)),
            Ok(false) => return None,
            Err(reason) => Err(reason),
        };
        outcome.map_or_else(|reason| self.refuse(reason), Some)
    }

    #[cold]
    pub(super) fn refuse(&self, reason: Reason) -> Option<usize> {
        self.counters.dropped.count(reason);
        None
    }

    /// The length of a DataSetMessage that was not accepted.
    #[cold]
    pub(super) fn measure(&self, bytes: &[u8]) -> Result<usize, Reason> {
        let (header, len) = DataSetHeader::parse(bytes)?;
        match (header.kind, self.fixed_len, &self.sink) {
            // An invalid message keeps its room, and may be all zeros.
            (_, Some(fixed), _) if !header.valid => Ok(fixed as usize),
            (MessageKind::KeepAlive, ..) => Ok(len),
            (MessageKind::DeltaFrame, ..) => Err(Reason::NoKeyFrame),
            (.., None) => Err(Reason::NoMetadata),
            _ if self.heartbeats => Ok(len),
            (.., Some(sink)) => Ok(len + sink.program.measure(header.encoding, &bytes[len..])?),
        }
    }

    #[inline(always)]
    fn accept(
        &mut self,
        incoming: Incoming<'_>,
        ids: Ids,
        bytes: &[u8],
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        if self.rank < cx.floor {
            return Err(Reason::Shed);
        }
        let (header, header_len) = DataSetHeader::parse(bytes)?;
        let (group, source) = (incoming.header.group.unwrap_or_default(), self.source(ids));
        if !header.valid {
            self.good = false;
            if self.sink.is_none() {
                // It still shows whom to ask, and the width of the PublisherId.
                self.want_metadata(incoming, ids, cx);
            }
            return Err(Reason::Invalid);
        }
        if !agree(group.group_version, self.group_version) {
            return Err(Reason::VersionMismatch);
        }
        if self.learning.is_some() {
            self.check_metadata(incoming, ids, &header, bytes, cx)?;
        } else if !self.knows_version(&header) {
            return Err(Reason::VersionMismatch);
        }
        if header.kind == MessageKind::KeepAlive {
            // Its sequence number is that of the next message (7.2.4.5.8), so it uses up none.
            let complete = self.sources.expects(source, header.sequence_number);
            let vouches = self.good && complete && header.status.unwrap_or(0) >> 14 == 0;
            self.keep_alive(false, vouches, writers, cx);
            return Ok(header_len);
        }

        let (own, number) = (
            header.sequence_number.is_some(),
            header.sequence_number.or(group.sequence_number),
        );
        // The events of one NetworkMessage all have the group's number.
        let sibling = !own && self.last_serial == incoming.serial;
        let numbering = Numbering {
            number,
            step: self
                .sources
                .check(source, number.filter(|_| !sibling), cx.now)?,
            own,
            serial: incoming.serial,
        };
        self.check_deadline(cx);
        let message = Whole {
            network: incoming.header,
            header: &header,
            source,
            body: &bytes[header_len..],
        };
        let len = match header.kind {
            _ if self.heartbeats => {
                self.note(source, numbering, cx.now);
                self.keep_alive(true, false, writers, cx);
                return Ok(header_len);
            }
            MessageKind::DeltaFrame => self.merge(message, numbering, writers, cx)?,
            _ => self.pass_on(message, numbering, writers, cx)?,
        };
        self.counters.forwarded.add(1);
        if header.encoding == FieldEncoding::RawData && self.fixed_len.is_none() {
            self.note_fixed_len(&header, header_len + len);
        }
        Ok(header_len + len)
    }

    /// Forwards a message that has all its fields, and gives their length.
    #[inline(always)]
    fn pass_on(
        &mut self,
        message: Whole<'_>,
        numbering: Numbering,
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let (header, sink) = (
            message.header,
            self.sink.as_mut().ok_or(Reason::NoMetadata)?,
        );
        let outcome = sink.forward(message, writers, cx);
        let len = match outcome {
            Ok(len) => Some(len),
            // These were well formed: they are the publisher's next, and delta frames build on them.
            Err(
                Reason::BadStatus
                | Reason::UncertainStatus
                | Reason::TransmitFull
                | Reason::QueueFull,
            ) => {
                match sink.program.measure(header.encoding, message.body) {
                    // A message with a Bad status need have no fields.
                    Err(_) if header.status.unwrap_or(0) >> 15 != 0 => None,
                    measured => Some(measured?),
                }
            }
            Err(_) => return outcome,
        };
        self.note(message.source, numbering, cx.now);
        if header.kind == MessageKind::Event {
            self.good = outcome.is_ok();
            self.counters.heard_at.set(cx.now);
        } else {
            let fields = len
                .filter(|&len| len > 0)
                .and_then(|len| message.body.get(..len));
            let listed = message.network.writer_ids.is_some();
            self.settle(outcome.is_ok(), (header.encoding, fields), listed, cx.now);
        }
        outcome
    }

    /// Records the current source's new key frame, and whether it became a sample.
    #[inline(always)]
    fn settle(
        &mut self,
        good: bool,
        (encoding, fields): (FieldEncoding, Option<&[u8]>),
        has_payload_header: bool,
        now: u64,
    ) {
        self.good = good;
        self.counters.heard_at.set(now);
        if self.deltas_seen || has_payload_header || encoding != FieldEncoding::RawData {
            self.sources.keep(fields.map(|fields| (encoding, fields)));
            self.counters.needs_key_frame.set(false);
        }
    }

    /// Forwards the key frame as a delta frame changes it, and gives the length of the changes.
    #[inline(never)]
    fn merge(
        &mut self,
        delta: Whole<'_>,
        numbering: Numbering,
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let (sink, encoding) = (
            self.sink.as_ref().ok_or(Reason::NoMetadata)?,
            delta.header.encoding,
        );
        let Some(base) = self.sources.base(delta.source, numbering.step, encoding) else {
            sink.frames
                .measure_delta(encoding, delta.body, &mut cx.merge_scratch)?;
            self.deltas_seen = true;
            self.note(delta.source, numbering, cx.now);
            self.sources.keep(None);
            self.good = false;
            self.counters.needs_key_frame.set(true);
            return Err(Reason::NoKeyFrame);
        };
        let mut buffer = std::mem::take(&mut cx.merged);
        let merged = sink.frames.merge(
            encoding,
            base,
            delta.body,
            &mut buffer,
            &mut cx.merge_scratch,
        );
        let outcome = merged.map_err(Reason::from).and_then(|merged| {
            let body = &buffer[..merged.written];
            self.pass_on(Whole { body, ..delta }, numbering, writers, cx)?;
            Ok(merged.read)
        });
        cx.merged = buffer;
        outcome
    }

    #[inline]
    fn knows_version(&self, header: &DataSetHeader) -> bool {
        agree(header.major_version, self.major_version)
            && agree(header.minor_version, self.minor_version)
    }

    /// A DataSetWriterId is unique within its publisher, so the group matters only without one.
    #[inline(always)]
    fn source(&self, ids: Ids) -> Source {
        let writer = ids.writer.or(self.filter.place.writer);
        Source {
            publisher: ids.publisher.unwrap_or(0),
            writer_group: ids.writer_group.filter(|_| writer.is_none()).unwrap_or(0),
            writer: writer.unwrap_or(0),
        }
    }

    /// Records the sequence number of a well-formed message.
    #[inline(always)]
    fn note(&mut self, source: Source, numbering: Numbering, now: u64) {
        let Numbering {
            number,
            step,
            own,
            serial,
        } = numbering;
        self.sources.accept(source, number, step, now);
        self.last_serial = serial;
        if step != Step::default() {
            self.counters.restarts.add(step.restarted.into());
            self.note_silence(now);
            // A gap in the group's numbers need not be a gap in this writer's messages.
            self.counters
                .lost
                .add(if own { step.skipped.into() } else { 0 });
        }
    }

    /// Only a message out of sequence asks, so that the usual one pays nothing.
    #[cold]
    fn note_silence(&self, now: u64) {
        let heard_at = self.counters.heard_at.get();
        let timeout = self.filter.forget_after.map_or(u64::MAX, |twice| twice / 2);
        if heard_at != 0 && now.saturating_sub(heard_at) > timeout {
            self.counters.interruptions.add(1);
        }
    }

    fn note_fixed_len(&mut self, header: &DataSetHeader, len: usize) {
        let fixed = self
            .sink
            .as_ref()
            .is_some_and(|sink| sink.program.raw_len().is_some());
        if fixed && header.kind == MessageKind::KeyFrame {
            self.fixed_len = u32::try_from(len).ok();
        }
    }

    /// A heartbeat is a key frame, so it makes the reader Operational. A keep-alive only keeps it so.
    fn keep_alive(
        &mut self,
        heartbeat: bool,
        vouches: bool,
        writers: &mut [Writer],
        cx: &mut Context,
    ) {
        self.counters.keep_alives.add(1);
        if heartbeat || self.counters.heard_at.get() != 0 {
            self.counters.heard_at.set(cx.now);
        }
        if let Some(sink) = self.sink.as_mut().filter(|_| vouches) {
            sink.keep_alive(writers, cx);
        }
    }
}
