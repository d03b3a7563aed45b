//! Writing submessages, always little-endian.

use std::ops::Range;

use super::data::{PID_KEY_HASH, PID_STATUS_INFO};
use super::{HEADER_LEN, INFO_DST_LEN, MAGIC, PID_SENTINEL, VENDOR, VERSION, flag, kind};
use crate::{EntityId, Guid, GuidPrefix, KeyHash, Outbox, SequenceSet, Status, Time};

const PID_PAD: u16 = 0x0000;
const INFO_TS_LEN: usize = 12;
/// A DATA up to its inline QoS.
const DATA_LEN: usize = 24;
/// A key hash parameter and the sentinel.
const KEY_HASH_QOS_LEN: usize = 24;
/// What a DATA_FRAG has more than a DATA.
const FRAGMENT_FIELDS_LEN: usize = 12;
const STATUS_INFO_LEN: usize = 8;
const READER_ID: Range<usize> = 8..12;

/// Writes the header of a message from the participant `prefix`.
#[inline]
pub fn write_header(prefix: GuidPrefix, buf: &mut [u8; HEADER_LEN]) {
    Put(buf)
        .bytes(MAGIC)
        .bytes(VERSION)
        .bytes(VENDOR)
        .bytes(prefix.0);
}

/// Writes an INFO_DST, which addresses the submessages after it to the participant `prefix`.
#[inline]
pub fn write_info_dst(prefix: GuidPrefix, buf: &mut [u8; INFO_DST_LEN]) {
    Put::submessage(buf, kind::INFO_DST, 0).bytes(prefix.0);
}

/// The unwritten part of a buffer whose length the caller has worked out.
struct Put<'a>(&'a mut [u8]);

impl<'a> Put<'a> {
    /// Starts a submessage that takes up the whole of `buf`.
    #[inline]
    fn submessage(buf: &'a mut [u8], kind: u8, flags: u8) -> Self {
        // Zero means "to the end of the message", the only way to frame a longer body.
        let len = u16::try_from(buf.len() - 4).unwrap_or(0);
        Self(buf)
            .bytes([kind, flags | flag::LITTLE_ENDIAN])
            .u16(len)
    }

    #[inline]
    fn bytes<const N: usize>(self, bytes: [u8; N]) -> Self {
        let (head, rest) = self.0.split_at_mut(N);
        head.copy_from_slice(&bytes);
        Self(rest)
    }

    #[inline]
    fn u16(self, value: u16) -> Self {
        self.bytes(value.to_le_bytes())
    }

    #[inline]
    fn u32(self, value: u32) -> Self {
        self.bytes(value.to_le_bytes())
    }

    /// The high half goes first, in either byte order.
    #[inline]
    fn sequence(self, number: u64) -> Self {
        self.bytes(number.rotate_left(32).to_le_bytes())
    }

    fn bitmap(self, set: &SequenceSet) -> Self {
        words(set)
            .iter()
            .fold(self.u32(set.bits()), |put, &word| put.u32(word))
    }

    #[inline]
    fn data(buf: &'a mut [u8], flags: u8, writer: EntityId, sequence: u64) -> Self {
        let (extra_flags, octets_to_inline_qos) = (0, 16);
        Self::submessage(buf, kind::DATA, flags)
            .u16(extra_flags)
            .u16(octets_to_inline_qos)
            .bytes(EntityId::UNKNOWN.0)
            .bytes(writer.0)
            .sequence(sequence)
    }
}

fn words(set: &SequenceSet) -> &[u32] {
    &set.words[..set.bits().div_ceil(32) as usize]
}

const fn flag_if(set: bool, flag: u8) -> u8 {
    if set { flag } else { 0 }
}

/// The INFO_TS and DATA that stand in front of a serialized sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SampleHeader {
    pub(crate) writer: EntityId,
    pub(crate) sequence: u64,
    pub(crate) timestamp: Time,
    pub(crate) keyed: bool,
    pub(crate) key_hash: Option<[u8; 16]>,
}

impl SampleHeader {
    #[inline]
    pub(crate) const fn len(keyed: bool) -> usize {
        INFO_TS_LEN + DATA_LEN + if keyed { KEY_HASH_QOS_LEN } else { 0 }
    }

    /// Fills in the start of `sample`, which ends where its payload ends.
    #[inline]
    pub(crate) fn write(&self, sample: &mut [u8]) {
        let data = info_ts(sample, self.timestamp);
        let flags = flag::DATA | flag_if(self.keyed, flag::INLINE_QOS);
        let put = Put::data(data, flags, self.writer, self.sequence);
        if self.keyed {
            // The payload is in place already, so padding has to stand in for a missing hash.
            let (id, hash) = self
                .key_hash
                .map_or((PID_PAD, [0; 16]), |hash| (PID_KEY_HASH, hash));
            put.u16(id).u16(16).bytes(hash).u16(PID_SENTINEL).u16(0);
        }
    }

    /// Addresses a sample that `write` made to one reader.
    pub(crate) fn address(sample: &mut [u8], reader: EntityId) {
        address_data(&mut sample[INFO_TS_LEN..], reader);
    }
}

/// Starts `buf` with an INFO_TS, and gives the rest.
#[inline]
fn info_ts(buf: &mut [u8], timestamp: Time) -> &mut [u8] {
    let (info, rest) = buf.split_at_mut(INFO_TS_LEN);
    Put::submessage(info, kind::INFO_TS, 0)
        .u32(timestamp.seconds)
        .u32(timestamp.fraction);
    rest
}

/// How much of a change one submessage carries.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Piece {
    Whole,
    /// Counted from 1.
    Fragment {
        number: u32,
        size: u16,
    },
}

/// Any change, but for its payload. That is a sample if it is alive, and otherwise a key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChangeHeader {
    pub(crate) writer: EntityId,
    pub(crate) sequence: u64,
    pub(crate) timestamp: Time,
    pub(crate) key_hash: Option<KeyHash>,
    pub(crate) status: Status,
    /// Of the whole payload.
    pub(crate) size: usize,
}

impl ChangeHeader {
    /// The length of an INFO_TS and the DATA or DATA_FRAG after it.
    pub(crate) fn len(&self, piece: Piece) -> usize {
        let fields = match piece {
            Piece::Whole => 0,
            Piece::Fragment { .. } => FRAGMENT_FIELDS_LEN,
        };
        let payload = self.part(piece).len().next_multiple_of(4);
        INFO_TS_LEN + DATA_LEN + fields + self.inline_qos_len() + payload
    }

    fn inline_qos_len(&self) -> usize {
        match (self.key_hash, self.status) {
            (None, Status::ALIVE) => 0,
            (None, _) => STATUS_INFO_LEN + 4,
            (Some(_), Status::ALIVE) => KEY_HASH_QOS_LEN,
            (Some(_), _) => KEY_HASH_QOS_LEN + STATUS_INFO_LEN,
        }
    }

    fn part(&self, piece: Piece) -> Range<usize> {
        let Piece::Fragment { number, size } = piece else {
            return 0..self.size;
        };
        let end = number as usize * usize::from(size);
        end - usize::from(size)..end.min(self.size)
    }

    /// Fills `buf`, whose length `len` gave, but for the payload. Gives the offset in the whole
    /// payload of what is still to be written, and the room for it.
    pub(crate) fn write<'b>(
        &self,
        piece: Piece,
        reader: EntityId,
        buf: &'b mut [u8],
    ) -> (usize, &'b mut [u8]) {
        let (buf, alive) = (info_ts(buf, self.timestamp), self.status == Status::ALIVE);
        let has_qos = self.inline_qos_len() > 0;
        let (kind, flags, to_inline_qos) = match piece {
            Piece::Whole if alive => (kind::DATA, flag::DATA, 16),
            Piece::Whole => (kind::DATA, flag_if(self.size > 0, flag::KEY), 16),
            Piece::Fragment { .. } => (kind::DATA_FRAG, flag_if(!alive, flag::FRAGMENT_OF_KEY), 28),
        };
        let mut put = Put::submessage(buf, kind, flags | flag_if(has_qos, flag::INLINE_QOS))
            .u16(0)
            .u16(to_inline_qos)
            .bytes(reader.0)
            .bytes(self.writer.0)
            .sequence(self.sequence);
        if let Piece::Fragment { number, size } = piece {
            let whole = u32::try_from(self.size).unwrap_or(u32::MAX);
            put = put.u32(number).u16(1).u16(size).u32(whole);
        }
        if let Some(hash) = self.key_hash {
            put = put.u16(PID_KEY_HASH).u16(16).bytes(hash);
        }
        if !alive {
            put = put
                .u16(PID_STATUS_INFO)
                .u16(4)
                .bytes(self.status.to_bytes());
        }
        if has_qos {
            put = put.u16(PID_SENTINEL).u16(0);
        }
        let part = self.part(piece);
        let (room, padding) = put.0.split_at_mut(part.len());
        padding.fill(0);
        (part.start, room)
    }
}

/// Addresses a DATA to one reader.
pub(crate) fn address_data(data: &mut [u8], reader: EntityId) {
    data[READER_ID].copy_from_slice(&reader.0);
}

/// A DATA of a discovery topic, whose key is a GUID. It has no INFO_TS, since we have no clock.
/// Unless `alive`, it disposes and unregisters the instance, and `payload` is the serialized key.
pub(crate) fn discovery_data(
    writer: EntityId,
    sequence: u64,
    key: Guid,
    alive: bool,
    payload: &[u8],
) -> Vec<u8> {
    let (flags, status_len) = if alive {
        (flag::DATA, 0)
    } else {
        (flag::KEY, STATUS_INFO_LEN)
    };
    let mut data = vec![0; DATA_LEN + KEY_HASH_QOS_LEN + status_len + payload.len()];
    let mut put = Put::data(&mut data, flags | flag::INLINE_QOS, writer, sequence)
        .u16(PID_KEY_HASH)
        .u16(16)
        .bytes(key.to_bytes());
    if !alive {
        put = put
            .u16(PID_STATUS_INFO)
            .u16(4)
            .bytes(Status::BOTH.to_bytes());
    }
    put.u16(PID_SENTINEL).u16(0).0.copy_from_slice(payload);
    data
}

/// One of our endpoints and the remote one that it talks to. Each method that sends gives `None`
/// if the outbox is full.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link<A> {
    pub(crate) local: EntityId,
    pub(crate) remote: Guid,
    pub(crate) to: A,
}

/// What a heartbeat is for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Beat {
    /// The reader must answer.
    Question,
    /// The reader need not answer.
    Final,
    /// It asserts liveliness, and the reader need not answer.
    Liveliness,
}

impl<A: Copy> Link<A> {
    pub(crate) fn reserve<'o>(
        &self,
        outbox: &'o mut impl Outbox<A>,
        len: usize,
    ) -> Option<&'o mut [u8]> {
        outbox.reserve(self.to, self.remote.prefix, len)
    }

    pub(crate) fn heartbeat(
        &self,
        outbox: &mut impl Outbox<A>,
        held: Range<u64>,
        count: u32,
        beat: Beat,
    ) -> Option<()> {
        let flags = match beat {
            Beat::Question => 0,
            Beat::Final => flag::FINAL,
            Beat::Liveliness => flag::FINAL | flag::LIVELINESS,
        };
        Put::submessage(self.reserve(outbox, 32)?, kind::HEARTBEAT, flags)
            .bytes(self.remote.entity.0)
            .bytes(self.local.0)
            .sequence(held.start)
            .sequence(held.end - 1)
            .u32(count);
        Some(())
    }

    pub(crate) fn heartbeat_frag(
        &self,
        outbox: &mut impl Outbox<A>,
        sequence: u64,
        last_fragment: u32,
        count: u32,
    ) -> Option<()> {
        Put::submessage(self.reserve(outbox, 28)?, kind::HEARTBEAT_FRAG, 0)
            .bytes(self.remote.entity.0)
            .bytes(self.local.0)
            .sequence(sequence)
            .u32(last_fragment)
            .u32(count);
        Some(())
    }

    pub(crate) fn gap(&self, outbox: &mut impl Outbox<A>, gone: Range<u64>) -> Option<()> {
        Put::submessage(self.reserve(outbox, 32)?, kind::GAP, 0)
            .bytes(self.remote.entity.0)
            .bytes(self.local.0)
            .sequence(gone.start)
            .sequence(gone.end)
            .u32(0);
        Some(())
    }

    pub(crate) fn acknack(
        &self,
        outbox: &mut impl Outbox<A>,
        missing: &SequenceSet,
        count: u32,
        is_final: bool,
    ) -> Option<()> {
        let buf = self.reserve(outbox, 28 + size_of_val(words(missing)))?;
        Put::submessage(buf, kind::ACKNACK, flag_if(is_final, flag::FINAL))
            .bytes(self.local.0)
            .bytes(self.remote.entity.0)
            .sequence(missing.base)
            .bitmap(missing)
            .u32(count);
        Some(())
    }

    /// Asks for fragments of the sample `sequence`. Here `missing` holds fragment numbers.
    pub(crate) fn nack_frag(
        &self,
        outbox: &mut impl Outbox<A>,
        sequence: u64,
        missing: &SequenceSet,
        count: u32,
    ) -> Option<()> {
        let base = u32::try_from(missing.base).ok()?;
        let buf = self.reserve(outbox, 32 + size_of_val(words(missing)))?;
        Put::submessage(buf, kind::NACK_FRAG, 0)
            .bytes(self.local.0)
            .bytes(self.remote.entity.0)
            .sequence(sequence)
            .u32(base)
            .bitmap(missing)
            .u32(count);
        Some(())
    }
}
