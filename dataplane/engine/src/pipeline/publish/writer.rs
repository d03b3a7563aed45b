//! A DataSetWriter: decides what each cycle sends of its samples, and writes those DataSetMessages.

use std::sync::Arc;

use taktgate_transcode::frames::{Delta, Frames};
use taktgate_transcode::{Fault, Stamps};
use taktgate_uadp::{
    DataSetFieldContentMask, DataSetHeader, DataSetMessageContentMask as Mask, DateTime, Error,
    FieldEncoding, MessageKind,
};

use super::dds_reader::DdsReader;
use super::deltas::Deltas;
use super::latest::{Label, Latest, high_half};
use crate::counters::WriterCounters;
use crate::crossing::Record;
use crate::pipeline::context::Context;
use crate::pipeline::overload::writer_rank;
use crate::plan::{self, MAX_EVENTS, Source};
use crate::setup::{Encoder, Seat};
use crate::time::nanos;

#[repr(align(64))]
pub(crate) struct Writer {
    pub(in crate::pipeline) latest: Latest,
    dds: Option<DdsReader>,
    /// Its DDS samples are shed while this is below the pipeline's floor.
    rank: u16,
    pub(super) id: u16,
    pub(super) offset: Option<u16>,
    configured_size: Option<u16>,
    /// The header of a good key frame, with zeros in the fields that vary.
    header: DataSetHeader,
    field_mask: DataSetFieldContentMask,
    frames: Arc<Frames>,
    /// What an invalid message carries, so that a fixed layout keeps its shape.
    default_body: Arc<[u8]>,
    /// The longest DataSetMessage.
    longest: usize,
    habit: Habit,
    keep_alive_time: Option<u64>,
    sequence_number: u16,
    /// When it last sent anything, and whether that was marked invalid.
    last_sent: Option<(u64, bool)>,
    due: Due,
}

/// When a writer sends.
enum Habit {
    EveryCycle,
    EachSampleOnce,
    Deltas(Box<Deltas>),
    Events,
    Heartbeats,
}

/// What it sends in the cycle in hand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Due {
    Nothing,
    KeyFrame,
    DeltaFrame { len: usize },
    Events { count: usize },
    Heartbeat,
    Invalid { status: u16 },
    KeepAlive,
}

/// One DataSetMessage of the cycle in hand.
#[derive(Debug, Clone, Copy)]
pub(super) struct Part<'a> {
    header: DataSetHeader,
    body: &'a [u8],
    /// With its padding.
    pub(super) len: usize,
    /// The DataSetMessageSequenceNumber, which chunks need even if the header leaves it out.
    pub(super) number: u16,
}

impl Writer {
    pub(crate) fn new(
        (group, writer): (&plan::WriterGroup, &plan::Writer),
        encoder: &Encoder,
        place: (Seat, usize),
        counters: Arc<WriterCounters>,
    ) -> Self {
        let mask = writer.content_mask;
        let header = DataSetHeader {
            valid: true,
            encoding: writer.field_content_mask.encoding(),
            kind: MessageKind::KeyFrame,
            sequence_number: mask.contains(Mask::SEQUENCE_NUMBER).then_some(0),
            timestamp: mask.contains(Mask::TIMESTAMP).then_some(DateTime(0)),
            picoseconds: mask.contains(Mask::PICO_SECONDS).then_some(0),
            status: mask.contains(Mask::STATUS).then_some(0),
            major_version: mask
                .contains(Mask::MAJOR_VERSION)
                .then_some(encoder.major_version),
            minor_version: mask
                .contains(Mask::MINOR_VERSION)
                .then_some(encoder.minor_version),
        };
        // Any kind of message but a key frame needs the second byte of flags.
        let kind = if writer.key_frame_count == 1 {
            MessageKind::KeyFrame
        } else {
            MessageKind::Event
        };
        let header_len = DataSetHeader { kind, ..header }.encoded_len();
        let room = writer
            .configured_size
            .map_or(writer.from.max_dataset_message(), usize::from);
        let capacity = encoder.longest_body.min(room.saturating_sub(header_len));
        let (dds, timeout) = match &writer.from {
            Source::Dds(from) => (Some(DdsReader::new(from, encoder, place)), from.timeout),
            Source::Reader { timeout, .. } | Source::ControlPlane { timeout, .. } => {
                (None, *timeout)
            }
            Source::Heartbeat => (None, None),
        };
        let longest = header_len + 1 + capacity.max(encoder.default_body.len());
        Self {
            latest: Latest::new(
                capacity,
                writer.key_frame_count == 0,
                timeout.map(nanos),
                counters,
            ),
            dds,
            rank: writer_rank((group, writer)).unwrap_or(0),
            id: writer.dataset_writer_id,
            offset: writer.dataset_offset,
            configured_size: writer.configured_size,
            header,
            field_mask: writer.field_content_mask,
            frames: Arc::clone(&encoder.frames),
            default_body: Arc::clone(&encoder.default_body),
            longest: writer.configured_size.map_or(longest, usize::from),
            habit: match writer.key_frame_count {
                _ if writer.from == Source::Heartbeat => Habit::Heartbeats,
                0 => Habit::Events,
                1 if writer.repeat => Habit::EveryCycle,
                1 => Habit::EachSampleOnce,
                count => Habit::Deltas(Box::new(Deltas::new(count, capacity))),
            },
            keep_alive_time: group.keep_alive_time.map(nanos),
            sequence_number: 0,
            last_sent: None,
            due: Due::Nothing,
        }
    }

    /// Goes on from a writer that has had no sample.
    pub(in crate::pipeline) fn succeed(&mut self, old: &Self) {
        (self.sequence_number, self.last_sent, self.due) =
            (old.sequence_number, old.last_sent, old.due);
    }

    /// Becomes `old`, which has the same settings, and keeps of its own only what its group gave it.
    pub(in crate::pipeline) fn take_over(&mut self, old: &mut Self, timer: usize) {
        std::mem::swap(self, old);
        (self.rank, self.keep_alive_time) = (old.rank, old.keep_alive_time);
        if let Some(dds) = &mut self.dds {
            dds.timer = timer;
        }
    }

    /// Takes the place of `old`, which has other settings. Subscribers see its numbers go on.
    pub(in crate::pipeline) fn replace(&mut self, old: &Self) {
        self.sequence_number = old.sequence_number;
        self.latest.counters.good_until.set(0);
        self.latest.counters.dds.matched.set(0);
    }

    pub(in crate::pipeline) fn number_from(&mut self, next: u16) {
        self.sequence_number = next;
    }

    /// Sends nothing in this cycle, and a key frame when it next does.
    pub(super) fn keep_silent(&mut self) {
        (self.due, self.last_sent) = (Due::Nothing, None);
        if let Habit::Deltas(deltas) = &mut self.habit {
            deltas.start_over();
        }
    }

    /// The DDS reader, with the samples that it feeds.
    #[inline]
    pub(in crate::pipeline) fn dds(&mut self) -> Option<(&mut DdsReader, &mut Latest)> {
        Some((self.dds.as_mut()?, &mut self.latest))
    }

    /// Whether a DDS sample for it is to be shed.
    #[inline]
    pub(in crate::pipeline) fn is_shed(&self, floor: u16) -> bool {
        self.rank < floor
    }

    /// The most DataSetMessages of one cycle, and the longest of them.
    pub(super) fn bounds(&self) -> (usize, usize) {
        let most = if matches!(self.habit, Habit::Events) {
            MAX_EVENTS
        } else {
            1
        };
        (most, self.longest + self.offset.map_or(0, usize::from))
    }

    /// Takes a sample from a DataSetReader, which has the frames of its publisher's dialect.
    pub(in crate::pipeline) fn relay(
        &mut self,
        frames: &Frames,
        (encoding, body): (FieldEncoding, &[u8]),
        status: u32,
        stamps: Stamps,
        now: u64,
    ) -> Result<(), Fault> {
        self.latest.store(now, |out| {
            let recoded = frames.recode(encoding, body, status, self.field_mask, stamps, out)?;
            Ok(Label {
                len: recoded.written,
                status: high_half(recoded.status),
                timestamp: Some(stamps.source),
            })
        })
    }

    /// Takes a sample from the control plane. One that is refused has been counted.
    pub(in crate::pipeline) fn take_crossed(&mut self, record: &Record<'_>, cx: &mut Context) {
        let stamps = Stamps {
            source: DateTime::from_unix_nanos(record.timestamp),
            server: DateTime::from_unix_nanos(cx.utc()),
        };
        let (frames, form) = (Arc::clone(&self.frames), record.form);
        let (fields, status) = (
            (form.encoding, record.payload),
            u32::from(form.status) << 16,
        );
        // It was a sample to the control plane, whatever it is to this writer.
        if let Err(fault) = self.relay(&frames, fields, status, stamps, cx.now) {
            self.latest.outdated(fault);
        }
    }

    /// Decides what this cycle sends, and says how many DataSetMessages that is. Nothing is used up
    /// until [`Self::sent`].
    #[inline]
    pub(super) fn decide(&mut self, now: u64) -> usize {
        let silence = self
            .last_sent
            .map_or(u64::MAX, |(at, _)| now.saturating_sub(at));
        let silent_too_long = self.keep_alive_time.is_some_and(|time| silence >= time);
        let idle = if silent_too_long {
            Due::KeepAlive
        } else {
            Due::Nothing
        };
        let warned = self.last_sent.is_some_and(|(_, invalid)| invalid);
        let unsent = self.latest.unsent();
        self.due = match (&mut self.habit, self.latest.staleness(now)) {
            (Habit::Heartbeats, _) => Due::Heartbeat,
            (Habit::Events, _) if unsent > 0 => Due::Events { count: unsent },
            (Habit::Events, _) => idle,
            // A keep-alive would vouch for the last value, so a stale writer repeats its warning.
            (Habit::EachSampleOnce, Some(_)) if warned && !silent_too_long => Due::Nothing,
            (_, Some(status)) => Due::Invalid { status },
            (Habit::EachSampleOnce, None) if unsent == 0 => idle,
            (Habit::EveryCycle | Habit::EachSampleOnce, None) => Due::KeyFrame,
            (Habit::Deltas(deltas), None) => {
                let (body, label) = self.latest.sample(0);
                match deltas.compare(&self.frames, self.header.encoding, body, label.status) {
                    Delta::Unchanged => idle,
                    Delta::Written(len) => Due::DeltaFrame { len },
                    Delta::NotSmaller => Due::KeyFrame,
                }
            }
        };
        self.parts()
    }

    #[inline]
    fn parts(&self) -> usize {
        match self.due {
            Due::Nothing => 0,
            Due::Events { count } => count,
            _ => 1,
        }
    }

    /// One of the DataSetMessages that were decided on.
    #[inline]
    pub(super) fn part(&self, index: u16, mut stamp: Stamp) -> Part<'_> {
        let (sample, mut label) = self.latest.sample(self.parts() - 1 - usize::from(index));
        let mut header = self.header;
        let body: &[u8];
        (header.kind, body) = match (self.due, &self.habit) {
            (Due::DeltaFrame { len }, Habit::Deltas(deltas)) => {
                (MessageKind::DeltaFrame, deltas.changes(len))
            }
            (Due::Events { .. }, _) => (MessageKind::Event, sample),
            (Due::KeepAlive, _) => (MessageKind::KeepAlive, &[][..]),
            (Due::Heartbeat, _) => (MessageKind::KeyFrame, &[][..]),
            (Due::Invalid { .. }, _) => (MessageKind::KeyFrame, &self.default_body[..]),
            _ => (MessageKind::KeyFrame, sample),
        };
        match self.due {
            // Both marks are set: some subscribers look at only one of them.
            Due::Invalid { status } => {
                (header.valid, label.status, label.timestamp) = (false, status, None)
            }
            Due::KeepAlive if matches!(self.habit, Habit::Events) => label.status = 0,
            // With no room for the status, only the valid flag can say that the fields are not Good.
            _ => header.valid = header.status.is_some() || label.status >> 14 == 0,
        }
        if let Some(time) = label.timestamp.filter(|_| self.due != Due::KeepAlive) {
            stamp = Stamp {
                time,
                picoseconds: 0,
            };
        }
        header.status = header.status.and(Some(label.status));
        let number = self.sequence_number.wrapping_add(index);
        header.sequence_number = header.sequence_number.and(Some(number));
        header.timestamp = header.timestamp.and(Some(stamp.time));
        header.picoseconds = header.picoseconds.and(Some(stamp.picoseconds));
        let len = self
            .configured_size
            .map_or(header.encoded_len() + body.len(), usize::from);
        Part {
            header,
            body,
            len,
            number,
        }
    }

    /// Writes the promoted fields that go with a part. They are those of the whole sample.
    pub(super) fn promote(&self, index: u16, out: &mut [u8]) -> Result<usize, Fault> {
        match self.due {
            Due::KeyFrame | Due::DeltaFrame { .. } | Due::Events { .. } => {
                let (sample, _) = self.latest.sample(self.parts() - 1 - usize::from(index));
                self.frames.promote(self.header.encoding, sample, out)
            }
            _ => Ok(0),
        }
    }

    /// What was decided on can never be sent, which its group counts. Events must go, or they would block all later ones.
    #[cold]
    pub(super) fn give_up(&mut self) {
        if matches!(self.due, Due::Events { .. }) {
            self.latest.mark_sent();
        }
    }

    /// Records that what was decided on has left.
    #[inline]
    pub(super) fn sent(&mut self, now: u64) {
        let (counters, parts) = (&self.latest.counters, self.parts());
        let numbered = if self.due == Due::KeepAlive { 0 } else { parts };
        match self.due {
            Due::Nothing => {}
            Due::KeepAlive => counters.keep_alives.add(1),
            Due::Invalid { .. } => counters.sent_invalid.add(1),
            _ => counters.sent.add(parts as u64),
        }
        if let Habit::Deltas(deltas) = &mut self.habit {
            let (body, label) = self.latest.sample(0);
            match self.due {
                Due::KeyFrame => deltas.note_sent(body, label.status, true),
                Due::DeltaFrame { .. } => {
                    deltas.note_sent(body, label.status, false);
                    counters.sent_delta.add(1);
                }
                Due::Invalid { .. } => deltas.start_over(),
                _ => {}
            }
            deltas.note_cycle();
        }
        if parts > 0 {
            self.last_sent = Some((now, matches!(self.due, Due::Invalid { .. })));
        }
        self.sequence_number = self
            .sequence_number
            .wrapping_add(u16::try_from(numbered).unwrap_or(0));
        self.latest.mark_sent();
    }
}

impl Part<'_> {
    /// Fills `out`, which is `self.len` long.
    #[inline]
    pub(super) fn emit(&self, out: &mut [u8]) -> Result<(), Error> {
        let header_len = self.header.emit(out)?;
        let rest = &mut out[header_len..];
        // Only the body of an invalid message, which nobody reads, can exceed a ConfiguredSize.
        let (fields, padding) = rest.split_at_mut(self.body.len().min(rest.len()));
        fields.copy_from_slice(&self.body[..fields.len()]);
        padding.fill(0);
        Ok(())
    }
}

/// The time at which a NetworkMessage is made.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    pub(super) time: DateTime,
    pub(super) picoseconds: u16,
}

impl Stamp {
    #[inline]
    pub(super) fn from_unix_nanos(nanos: i64) -> Self {
        Self {
            time: DateTime::from_unix_nanos(nanos),
            // DateTime counts 100 ns, and PicoSeconds the rest in units of 10 ps.
            picoseconds: u16::try_from(nanos.rem_euclid(100) * 100).unwrap_or(0),
        }
    }
}
