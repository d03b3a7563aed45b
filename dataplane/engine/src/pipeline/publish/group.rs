//! A WriterGroup: lays out the DataSetMessages of a cycle in NetworkMessages.

use std::ops::Range;
use std::sync::Arc;

use taktgate_io::Destination;
use taktgate_uadp::{
    GroupHeader, Guid, NetworkHeader, NetworkMessageContentMask as Mask, PublisherId, emit_sizes,
    sizes_len,
};
use zerocopy::little_endian::U16;

use super::writer::{Stamp, Writer};
use crate::counters::{GroupCounters, Reason};
use crate::pipeline::command::PathId;
use crate::plan::{self, Plan};

#[repr(align(64))]
pub(in crate::pipeline) struct Group {
    pub(super) path: Option<PathId>,
    pub(super) counters: Arc<GroupCounters>,
    /// Whether a message may be larger than a frame. Only IP can fragment.
    pub(super) fragments: bool,
    max_len: usize,
    mask: Mask,
    publisher_id: Option<PublisherId>,
    id: u16,
    version: u32,
    sequence_number: u16,
    /// The first cycle that has not been counted as missed, as cycles since the epoch.
    missed_until: u64,
    /// The DataSetWriterIds of the message in hand.
    ids: Vec<U16>,
}

/// One of the NetworkMessages that a group sends in each cycle.
#[derive(Debug, Clone)]
pub(super) struct Message {
    pub(super) number: u16,
    pub(super) class_id: Guid,
    /// Indices among the pipeline's writers.
    pub(super) writers: Range<usize>,
}

impl Group {
    pub(super) fn new(
        plan: &Plan,
        group: &plan::WriterGroup,
        counters: Arc<GroupCounters>,
    ) -> Self {
        let most_writers = group
            .messages
            .iter()
            .map(|message| message.writers.len())
            .max();
        Self {
            path: None,
            counters,
            fragments: matches!(group.destination, Destination::Udp(_)),
            max_len: plan.connections[group.connection].max_network_message_size,
            mask: group.content_mask,
            publisher_id: group.publisher_id.clone(),
            id: group.writer_group_id,
            version: group.group_version,
            sequence_number: 0,
            missed_until: 0,
            ids: Vec::with_capacity(most_writers.unwrap_or(0)),
        }
    }

    /// Writes the message as of `now`, and gives its length: 0 if no writer has anything to send.
    /// `ahead` is the number of this group's messages that are written and not yet sent.
    #[inline]
    pub(super) fn emit(
        &mut self,
        message: &Message,
        writers: &[Writer],
        (now, stamp): (u64, Stamp),
        ahead: u16,
        out: &mut [u8],
    ) -> Result<usize, Reason> {
        let writers = &writers[message.writers.clone()];
        let contents = || {
            writers
                .iter()
                .filter_map(|writer| Some((writer, writer.content(now)?)))
        };
        self.ids.clear();
        self.ids
            .extend(contents().map(|(writer, _)| U16::new(writer.id)));
        if self.ids.is_empty() {
            return Ok(0);
        }

        let limit = out.len().min(self.max_len);
        let out = &mut out[..limit];
        let header = self.header(message, stamp, ahead);
        let mut end = header.emit(out).or(Err(Reason::Oversized))?;
        if header.writer_ids.is_some() && sizes_len(self.ids.len()) > 0 {
            let mut sizes = contents().map(|(writer, content)| writer.encoded_len(content));
            let sizes = self.ids.iter().map(|_| sizes.next().unwrap_or(0));
            end += emit_sizes(sizes, &mut out[end..]).or(Err(Reason::Oversized))?;
        }
        for (writer, content) in contents() {
            let offset = writer.offset.filter(|_| header.writer_ids.is_none());
            let start = offset.map_or(end, usize::from);
            out.get_mut(end..start).ok_or(Reason::Oversized)?.fill(0);
            end = start + writer.encoded_len(content);
            let room = out.get_mut(start..end).ok_or(Reason::Oversized)?;
            writer
                .emit(content, stamp, room)
                .or(Err(Reason::Oversized))?;
        }
        Ok(end)
    }

    #[inline]
    fn header(&self, message: &Message, stamp: Stamp, ahead: u16) -> NetworkHeader<'_> {
        let has = |flag| self.mask.contains(flag);
        let publisher_id = self.publisher_id.as_ref().map(PublisherId::as_ref);
        NetworkHeader {
            publisher_id: publisher_id.filter(|_| has(Mask::PUBLISHER_ID)),
            dataset_class_id: has(Mask::DATASET_CLASS_ID).then_some(message.class_id),
            group: has(Mask::GROUP_HEADER).then(|| GroupHeader {
                writer_group_id: has(Mask::WRITER_GROUP_ID).then_some(self.id),
                group_version: has(Mask::GROUP_VERSION).then_some(self.version),
                network_message_number: has(Mask::NETWORK_MESSAGE_NUMBER).then_some(message.number),
                sequence_number: has(Mask::SEQUENCE_NUMBER)
                    .then_some(self.sequence_number.wrapping_add(ahead)),
            }),
            writer_ids: has(Mask::PAYLOAD_HEADER).then_some(&self.ids),
            timestamp: has(Mask::TIMESTAMP).then_some(stamp.time),
            picoseconds: has(Mask::TIMESTAMP | Mask::PICO_SECONDS).then_some(stamp.picoseconds),
            promoted_fields: None,
        }
    }

    /// Records that the message as of `now` has left.
    #[inline]
    pub(super) fn sent(&mut self, message: &Message, writers: &mut [Writer], now: u64) {
        self.sequence_number = self.sequence_number.wrapping_add(1);
        self.counters.sent.add(1);
        self.counters.failing.set(false);
        for writer in &mut writers[message.writers.clone()] {
            writer.sent(now);
        }
    }

    #[cold]
    pub(super) fn failed(&self, reason: Reason) {
        self.counters.dropped.count(reason);
        self.counters.failing.set(true);
    }

    /// Counts each of these cycles once, however many of its messages were skipped.
    #[cold]
    pub(super) fn missed(&mut self, cycles: Range<u64>) {
        let new = cycles
            .end
            .saturating_sub(cycles.start.max(self.missed_until));
        self.counters.missed_cycles.add(new);
        self.missed_until = self.missed_until.max(cycles.end);
    }

    /// After the clock has stepped back, earlier cycles come round again.
    pub(super) fn forget_missed(&mut self) {
        self.missed_until = 0;
    }
}
