//! A DataSetWriter: turns its latest value into the DataSetMessage of a cycle.

use std::sync::Arc;

use taktgate_rtps::ReaderConfig;
use taktgate_uadp::{
    DataSetHeader, DataSetMessageContentMask as Mask, DateTime, Error, MessageKind,
};

use super::dds_reader::DdsReader;
use super::latest::Latest;
use crate::counters::WriterCounters;
use crate::plan::{self, Plan};
use crate::setup::{Programs, Seat};
use crate::time::nanos;

/// What a reliable reader may hold of samples that overtook a lost one.
const REORDER_BYTES: usize = 128 << 10;

#[repr(align(64))]
pub(in crate::pipeline) struct Writer {
    pub(in crate::pipeline) dds: DdsReader,
    pub(super) id: u16,
    pub(super) offset: Option<u16>,
    configured_size: Option<u16>,
    /// The header of a good key frame, with zeros in the fields that vary.
    header: DataSetHeader,
    /// What an invalid message carries, so that a fixed layout keeps its shape.
    default_body: Arc<[u8]>,
    sequence_number: u16,
    repeat: bool,
    keep_alive_time: Option<u64>,
    /// When it last sent anything, and whether that was marked invalid.
    last_sent: Option<(u64, bool)>,
}

/// What a writer sends in one cycle.
#[derive(Debug, Clone, Copy)]
pub(super) enum Content<'a> {
    Sample(&'a [u8]),
    Invalid { status: u16 },
    KeepAlive,
}

impl Writer {
    pub(in crate::pipeline) fn new(
        plan: &Plan,
        (group, writer): (&plan::WriterGroup, &plan::Writer),
        programs: &Programs,
        (seat, timer): (Seat, usize),
        counters: Arc<WriterCounters>,
    ) -> Self {
        let (dataset, mask) = (&plan.datasets[writer.dataset], writer.content_mask);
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
                .then_some(dataset.major_version),
            minor_version: mask
                .contains(Mask::MINOR_VERSION)
                .then_some(dataset.minor_version),
        };
        let largest = plan.connections[group.connection].max_network_message_size;
        let room = writer.configured_size.map_or(largest, usize::from);
        let (program, default_body) = programs.to_uadp(writer);
        let keys = programs.keys(writer.dataset);
        let config = ReaderConfig {
            entity: seat.dds_reader(keys.is_some()),
            reliability: writer.from.endpoint.reliability,
            reorder_bytes: REORDER_BYTES,
        };
        let capacity = room.saturating_sub(header.encoded_len());
        let latest = Latest::new(
            program,
            keys,
            capacity,
            writer.from.timeout.map(nanos),
            counters,
        );
        Self {
            dds: DdsReader::new(config, latest, timer),
            id: writer.dataset_writer_id,
            offset: writer.dataset_offset,
            configured_size: writer.configured_size,
            header,
            default_body,
            sequence_number: 0,
            repeat: writer.repeat,
            keep_alive_time: group.keep_alive_time.map(nanos),
            last_sent: None,
        }
    }

    /// What there is to send, if anything. Nothing changes until [`Self::sent`].
    #[inline]
    pub(super) fn content(&self, now: u64) -> Option<Content<'_>> {
        let silent_too_long = || {
            let since = self
                .last_sent
                .map_or(u64::MAX, |(at, _)| now.saturating_sub(at));
            self.keep_alive_time.is_some_and(|time| since >= time)
        };
        match self.dds.latest.get(now) {
            Ok(body) if self.repeat || self.dds.latest.unsent => Some(Content::Sample(body)),
            Ok(_) => silent_too_long().then_some(Content::KeepAlive),
            // A keep-alive would vouch for the last value, so a stale writer repeats its warning.
            Err(status) => {
                let warned = self.last_sent.is_some_and(|(_, invalid)| invalid);
                (self.repeat || !warned || silent_too_long()).then_some(Content::Invalid { status })
            }
        }
    }

    #[inline]
    pub(super) fn encoded_len(&self, content: Content<'_>) -> usize {
        let unpadded = || {
            let (header, body) = self.parts(content);
            header.encoded_len() + body.len()
        };
        self.configured_size.map_or_else(unpadded, usize::from)
    }

    /// Fills `out`, which is [`Self::encoded_len`] long.
    #[inline]
    pub(super) fn emit(
        &self,
        content: Content<'_>,
        stamp: Stamp,
        out: &mut [u8],
    ) -> Result<(), Error> {
        let (mut header, body) = self.parts(content);
        header.sequence_number = header.sequence_number.and(Some(self.sequence_number));
        header.timestamp = header.timestamp.and(Some(stamp.time));
        header.picoseconds = header.picoseconds.and(Some(stamp.picoseconds));
        let header_len = header.emit(out)?;
        let rest = &mut out[header_len..];
        // Only the body of an invalid message, which nobody reads, can exceed a ConfiguredSize.
        let (fields, padding) = rest.split_at_mut(body.len().min(rest.len()));
        fields.copy_from_slice(&body[..fields.len()]);
        padding.fill(0);
        Ok(())
    }

    /// Records that the content of `now` has left.
    #[inline]
    pub(super) fn sent(&mut self, now: u64) {
        let Some(content) = self.content(now) else {
            return;
        };
        let counters = &self.dds.latest.counters;
        let (counter, numbers) = match content {
            Content::Sample(_) => (&counters.sent, 1),
            Content::Invalid { .. } => (&counters.sent_invalid, 1),
            Content::KeepAlive => (&counters.keep_alives, 0),
        };
        counter.add(1);
        self.last_sent = Some((now, matches!(content, Content::Invalid { .. })));
        self.sequence_number = self.sequence_number.wrapping_add(numbers);
        self.dds.latest.unsent = false;
    }

    #[inline]
    fn parts<'a>(&'a self, content: Content<'a>) -> (DataSetHeader, &'a [u8]) {
        let mut header = self.header;
        let body = match content {
            Content::Sample(body) => body,
            // Both marks are set: some subscribers look at only one of them.
            Content::Invalid { status } => {
                header.valid = false;
                header.status = header.status.and(Some(status));
                &self.default_body
            }
            Content::KeepAlive => {
                header.kind = MessageKind::KeepAlive;
                &[]
            }
        };
        (header, body)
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
