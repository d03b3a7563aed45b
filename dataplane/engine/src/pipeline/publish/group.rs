//! A WriterGroup: lays out the DataSetMessages of a cycle in NetworkMessages.

use std::ops::Range;
use std::sync::Arc;

use taktgate_io::Path;
use taktgate_uadp::chunk::Chunk;
use taktgate_uadp::{Guid, NetworkMessageContentMask as Mask, emit_sizes, sizes_len};
use zerocopy::little_endian::U16;

use super::framer::{Framer, Heading};
use super::series::Series;
use super::writer::{Stamp, Writer};
use crate::counters::{GroupCounters, Reason};
use crate::pipeline::command::PathId;
use crate::plan::{self, Plan, USUAL_DATASET_MESSAGE};
use crate::time::nanos;

/// What the Count of a payload header can say.
const MOST_PARTS: usize = 255;
/// More than any header and signature take, promoted fields apart.
const MOST_OVERHEAD: usize = 400;

#[repr(align(64))]
pub(super) struct Group {
    pub(super) path: Option<PathId>,
    /// That of the path, as the slots have it.
    pub(super) lead: u64,
    /// Whether it waits for the clock to be synchronised.
    pub(super) waiting: bool,
    pub(super) counters: Arc<GroupCounters>,
    pub(super) framer: Framer,
    /// The connection's limit, and the group's own.
    max_len: usize,
    max_network_message_size: Option<usize>,
    /// Whether each DataSetMessage has a NetworkMessage of its own.
    single: bool,
    standby_timeout: Option<u64>,
    sequence_number: u16,
    /// A cycle, and how many more NetworkMessages it has had than were planned.
    surplus: (u64, u16),
    /// The first cycle that has not been counted as missed, as cycles since the epoch.
    missed_until: u64,
    /// The DataSetMessages of the slot in hand: their writer's index and their own.
    parts: Vec<(usize, u16)>,
    /// Their DataSetWriterIds.
    ids: Vec<U16>,
    promoted: Box<[u8]>,
}

/// What a group sends in one slot of each cycle: one NetworkMessage, if that holds it all.
#[derive(Debug, Clone)]
pub(super) struct Message {
    pub(super) number: u16,
    pub(super) class_id: Guid,
    /// Indices among the pipeline's writers.
    pub(super) writers: Range<usize>,
}

/// One slot of one cycle, while it is being written.
#[derive(Clone, Copy)]
pub(super) struct Turn<'a> {
    pub(super) message: &'a Message,
    pub(super) writers: &'a [Writer],
    pub(super) cycle: u64,
    pub(super) stamp: Stamp,
    /// The group's NetworkMessages that are written and not yet sent.
    pub(super) ahead: u16,
}

impl Message {
    /// The most DataSetMessages of a cycle, and a [`Series`] that holds them however they are cut.
    pub(super) fn bounds(
        &self,
        plan: &Plan,
        group: &plan::WriterGroup,
        writers: &[Writer],
    ) -> (usize, Series) {
        let bounds = writers[self.writers.clone()].iter().map(Writer::bounds);
        let (parts, bytes) = bounds.fold((0, 0), |sum, (most, longest)| {
            (sum.0 + most, sum.1 + most * longest)
        });
        let limit = plan.connections[group.connection].max_network_message_size;
        let chunk = group
            .max_network_message_size
            .unwrap_or(1024)
            .min(limit)
            .saturating_sub(MOST_OVERHEAD)
            .max(16);
        let promoted = if group.content_mask.contains(Mask::PROMOTED_FIELDS) {
            2 * bytes
        } else {
            0
        };
        (
            parts,
            Series::new(bytes + promoted + (2 * parts + bytes / chunk) * MOST_OVERHEAD),
        )
    }
}

impl Group {
    /// A slot has at most `most_parts` DataSetMessages.
    pub(super) fn new(
        plan: &Plan,
        group: &plan::WriterGroup,
        most_parts: usize,
        counters: Arc<GroupCounters>,
    ) -> Self {
        let promotes = group.content_mask.contains(Mask::PROMOTED_FIELDS);
        Self {
            path: None,
            lead: 0,
            waiting: group.timing.wait_for_sync,
            counters,
            framer: Framer::new(group),
            max_len: plan.connections[group.connection].max_network_message_size,
            max_network_message_size: group.max_network_message_size,
            single: group.single || promotes,
            standby_timeout: group.timing.standby_timeout.map(nanos),
            sequence_number: 0,
            surplus: (0, 0),
            missed_until: 0,
            parts: Vec::with_capacity(most_parts),
            ids: Vec::with_capacity(most_parts),
            promoted: vec![0; if promotes { USUAL_DATASET_MESSAGE } else { 0 }].into(),
        }
    }

    /// Goes on from the group that had its name in the Plan before.
    pub(super) fn inherit(&mut self, old: &mut Self) {
        (self.path, self.lead) = (old.path, old.lead);
        (self.sequence_number, self.surplus) = (old.sequence_number, old.surplus);
        self.waiting &= old.waiting;
        if self.framer.secured {
            self.framer.seal = old.framer.seal.take();
        }
        if self.standby_timeout.is_none() {
            self.counters.standing_by.set(false);
        }
    }

    /// Whether another publisher sends this group. At first it listens for the whole time-out.
    #[inline(never)]
    fn stands_by(&mut self, timeout: u64, now: u64) -> bool {
        let counters = &self.counters;
        if counters.heard_at.get() == 0 {
            counters.heard_at.set(now);
        }
        let silent = now.saturating_sub(counters.heard_at.get()) < timeout;
        counters.standing_by.set(silent);
        if silent {
            self.sequence_number = u16::try_from(counters.next_number.get()).unwrap_or(0);
        }
        silent
    }

    /// Asks the writers what they have, and says whether there is anything.
    #[inline]
    pub(super) fn gather(&mut self, message: &Message, writers: &mut [Writer], now: u64) -> bool {
        self.parts.clear();
        self.ids.clear();
        if self
            .standby_timeout
            .is_some_and(|it| self.stands_by(it, now))
        {
            writers[message.writers.clone()]
                .iter_mut()
                .for_each(Writer::keep_silent);
            return false;
        }
        for at in message.writers.clone() {
            for part in (0..).take(writers[at].decide(now)) {
                self.parts.push((at, part));
                self.ids.push(U16::new(writers[at].id));
            }
        }
        !self.parts.is_empty()
    }

    /// Writes what was gathered as one NetworkMessage, if that fits `frame`. Gives its length.
    #[inline]
    pub(super) fn write_one(
        &mut self,
        turn: Turn<'_>,
        frame: &mut [u8],
    ) -> Result<Option<usize>, Reason> {
        let limit = frame.len().min(self.limit());
        match self.fitting(turn, 0, limit)? {
            (parts, len) if parts == self.parts.len() && len <= limit => self
                .write_parts(turn, 0..parts, 0, &mut frame[..len])
                .map(Some),
            _ => Ok(None),
        }
    }

    /// Writes what was gathered as as many NetworkMessages as it takes, and says how many.
    #[inline(never)]
    pub(super) fn write_series(
        &mut self,
        turn: Turn<'_>,
        path: &Path,
        series: &mut Series,
        scratch: &mut [u8],
    ) -> Result<u16, Reason> {
        let most = self.limit().min(path.max_datagram());
        // Unless told otherwise, it sends no IP fragments where it can split between DataSetMessages.
        let preferred = self
            .max_network_message_size
            .map_or(most.min(path.max_payload()), |_| most);
        let (mut next, mut count) = (0, 0);
        while next < self.parts.len() {
            let (parts, len) = self.fitting(turn, next, preferred)?;
            if len <= most {
                series.push(len, |out| {
                    self.write_parts(turn, next..next + parts, count, out)
                })?;
                count += 1;
            } else if self.framer.mask.contains(Mask::PAYLOAD_HEADER) {
                count = self.write_chunks(turn, next, (count, preferred), series, scratch)?;
            } else {
                self.counters.oversize[1].set(most as u64);
                self.counters.oversize[0].set(len as u64);
                return Err(Reason::Oversized);
            }
            next += parts;
        }
        self.surplus = (
            turn.cycle,
            self.surplus_of(turn.cycle).wrapping_add(count - 1),
        );
        Ok(count)
    }

    #[inline]
    fn limit(&self) -> usize {
        self.max_network_message_size
            .map_or(self.max_len, |own| own.min(self.max_len))
    }

    #[inline]
    fn surplus_of(&self, cycle: u64) -> u16 {
        if self.surplus.0 == cycle {
            self.surplus.1
        } else {
            0
        }
    }

    /// How many parts from `first` on share a NetworkMessage, and its length. They are at least
    /// one, and with no payload header all, so the length may pass `limit`.
    #[inline]
    fn fitting(
        &mut self,
        turn: Turn<'_>,
        first: usize,
        limit: usize,
    ) -> Result<(usize, usize), Reason> {
        let listed = self.framer.mask.contains(Mask::PAYLOAD_HEADER);
        let promoted = self.promote(turn, first)?;
        let heading = self.heading(turn, 0);
        let overhead = self.framer.overhead(&Heading {
            writers: &self.ids[first..=first],
            promoted: &self.promoted[..promoted],
            ..heading
        });
        let most = if self.single { 1 } else { MOST_PARTS };
        let (mut count, mut len) = (0, overhead);
        for &(at, part) in &self.parts[first..] {
            let writer = &turn.writers[at];
            let part = writer.part(part, turn.stamp).len;
            let longer = if listed {
                len + part + count.min(1) * size_of::<U16>() + sizes_len(count + 1)
                    - sizes_len(count)
            } else {
                let start = writer
                    .offset
                    .map(|offset| usize::from(offset) + self.framer.trailer());
                start.map_or(len, |start| start.max(len)) + part
            };
            if listed && count > 0 && (longer > limit || count == most) {
                break;
            }
            (count, len) = (count + 1, longer);
        }
        Ok((count, len))
    }

    /// Writes the promoted fields of a part, and gives their length.
    #[inline]
    fn promote(&mut self, turn: Turn<'_>, part: usize) -> Result<usize, Reason> {
        if self.promoted.is_empty() {
            return Ok(0);
        }
        let (at, part) = self.parts[part];
        Ok(turn.writers[at].promote(part, &mut self.promoted)?)
    }

    /// The heading of the slot's NetworkMessage that has `before` others before it.
    #[inline]
    fn heading(&self, turn: Turn<'_>, before: u16) -> Heading<'static> {
        Heading {
            number: turn
                .message
                .number
                .wrapping_add(self.surplus_of(turn.cycle))
                .wrapping_add(before),
            sequence_number: self
                .sequence_number
                .wrapping_add(turn.ahead)
                .wrapping_add(before),
            class_id: turn.message.class_id,
            stamp: turn.stamp,
            writers: &[],
            promoted: &[],
            chunk: false,
        }
    }

    #[inline]
    fn write_parts(
        &mut self,
        turn: Turn<'_>,
        range: Range<usize>,
        before: u16,
        out: &mut [u8],
    ) -> Result<usize, Reason> {
        let promoted = self.promote(turn, range.start)?;
        let heading = Heading {
            writers: &self.ids[range.clone()],
            promoted: &self.promoted[..promoted],
            ..self.heading(turn, before)
        };
        let listed = self.framer.mask.contains(Mask::PAYLOAD_HEADER);
        let parts = self.parts[range].iter();
        let parts = parts.map(|&(at, part)| {
            (
                turn.writers[at].offset,
                turn.writers[at].part(part, turn.stamp),
            )
        });
        self.framer.frame(
            &heading,
            &self.counters.lease_wanted,
            out,
            |room, header_len| {
                let mut end = 0;
                if listed {
                    end = emit_sizes(parts.clone().map(|(_, part)| part.len), room).ok()?;
                }
                for (offset, part) in parts {
                    let offset = offset.filter(|_| !listed);
                    let start = offset.map_or(Some(end), |offset| {
                        usize::from(offset).checked_sub(header_len)
                    })?;
                    room.get_mut(end..start)?.fill(0);
                    end = start + part.len;
                    part.emit(room.get_mut(start..end)?).ok()?;
                }
                Some(end)
            },
        )
    }

    /// Cuts one part into chunks of `size` (7.2.4.4.4), and gives the new count of messages.
    fn write_chunks(
        &mut self,
        turn: Turn<'_>,
        part: usize,
        (mut count, size): (u16, usize),
        series: &mut Series,
        scratch: &mut [u8],
    ) -> Result<u16, Reason> {
        let (promoted, id) = (self.promote(turn, part)?, [self.ids[part]]);
        let (at, part) = self.parts[part];
        let part = turn.writers[at].part(part, turn.stamp);
        let whole = scratch.get_mut(..part.len).ok_or(Reason::Oversized)?;
        part.emit(whole).or(Err(Reason::Oversized))?;
        let total_size = u32::try_from(whole.len()).or(Err(Reason::Oversized))?;
        let mut offset = 0;
        while offset < total_size {
            let heading = Heading {
                writers: &id,
                promoted: &self.promoted[..promoted],
                chunk: true,
                ..self.heading(turn, count)
            };
            let room = size.saturating_sub(self.framer.overhead(&heading) + Chunk::HEADER_LEN);
            let end = total_size.min(offset + u32::try_from(room).or(Err(Reason::Oversized))?);
            let chunk = Chunk {
                sequence_number: part.number,
                offset,
                total_size,
                data: whole
                    .get(offset as usize..end as usize)
                    .filter(|_| room > 0)
                    .ok_or(Reason::Oversized)?,
            };
            let (wanted, len) = (&self.counters.lease_wanted, size - room + chunk.data.len());
            series.push(len, |out| {
                self.framer
                    .frame(&heading, wanted, out, |room, _| chunk.emit(room).ok())
            })?;
            (offset, count) = (end, count.checked_add(1).ok_or(Reason::Oversized)?);
        }
        Ok(count)
    }

    /// Uses up the numbers and samples of a slot that made this many NetworkMessages.
    #[inline]
    pub(super) fn use_up(
        &mut self,
        message: &Message,
        count: u16,
        writers: &mut [Writer],
        now: u64,
    ) {
        self.sequence_number = self.sequence_number.wrapping_add(count);
        for writer in &mut writers[message.writers.clone()] {
            writer.sent(now);
        }
    }

    #[inline]
    pub(super) fn sent(&self, count: u16) {
        self.counters.sent.add(count.into());
        self.counters.failing.set(false);
    }

    #[cold]
    pub(super) fn failed(&self, reason: Reason) {
        self.counters.dropped.count(reason);
        self.counters.failing.set(true);
        if reason != Reason::Oversized {
            self.counters.oversize[0].set(0);
        }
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
