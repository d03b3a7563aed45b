//! Putting chunks together, in memory that is set aside once.

use std::fmt;

use super::Chunk;

/// The most chunks that one message may have.
pub const MAX_CHUNKS: usize = 1 << 16;

/// How long a message may wait for its next chunk. Sequence numbers come round again, and parts of
/// two messages must not be joined.
const PATIENCE_NS: u64 = 2_000_000_000;

/// How long the chunks of a finished message are known as repeats. It is less than the 500 ms
/// between two answers to a probe, which some publishers send under one sequence number.
const MEMORY_NS: u64 = 250_000_000;

/// Why a chunk was dropped. It has changed nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
pub enum ChunkFault {
    /// Its message has too many bytes, or more than [`MAX_CHUNKS`] chunks.
    #[error("the chunked message is too large to reassemble")]
    Oversized,
    /// It is empty, ends beyond its message, or disagrees with the other chunks.
    #[error("the chunk does not fit into its message")]
    Malformed,
    /// It has come before.
    #[error("the chunk is a repeat")]
    Duplicate,
}

/// Reassembles several messages at once, from chunks in any order.
///
/// A message is known by a key, which says who sent it, and its sequence number. It is abandoned
/// two seconds after its latest chunk, or when a new one needs its slot and no other has waited
/// longer.
pub struct Reassembler<K> {
    slots: Box<[Slot<K>]>,
    max_size: usize,
    abandoned: u64,
}

struct Slot<K> {
    message: Option<Progress<K>>,
    bytes: Box<[u8]>,
    /// A bit for each chunk before the last. Valid once `Progress::stride` is known.
    seen: Box<[u64]>,
}

#[derive(Clone, Copy)]
struct Progress<K> {
    id: (K, u16),
    total: usize,
    missing: usize,
    /// The size of every chunk but the last.
    stride: Option<usize>,
    last_offset: Option<usize>,
    touched_ns: u64,
}

impl<K: Copy + Eq> Reassembler<K> {
    /// Room for `slots` messages of `max_size` bytes. The pages are not touched until they are used.
    pub fn new(slots: usize, max_size: usize) -> Self {
        let slot = |_| Slot {
            message: None,
            bytes: vec![0; max_size].into(),
            seen: vec![0; max_size.min(MAX_CHUNKS).div_ceil(64)].into(),
        };
        Self {
            slots: (0..slots).map(slot).collect(),
            max_size,
            abandoned: 0,
        }
    }

    /// Takes one chunk, and returns the whole message if that completes it.
    pub fn push(
        &mut self,
        key: K,
        chunk: &Chunk<'_>,
        now_ns: u64,
    ) -> Result<Option<&[u8]>, ChunkFault> {
        self.check(chunk)?;
        let id = (key, chunk.sequence_number);
        let known = |slot: &Slot<K>| slot.message.is_some_and(|message| message.id == id);
        let index = self.slots.iter().position(known);
        let index = index.or_else(|| self.spare(now_ns));
        let slot = &mut self.slots[index.ok_or(ChunkFault::Oversized)?];
        let mut message = match slot.message {
            Some(message) if message.id == id && slot.continues(message, chunk, now_ns)? => message,
            previous => {
                self.abandoned += u64::from(previous.is_some_and(|message| message.missing != 0));
                Progress::new(id, chunk.total_size as usize)
            }
        };
        slot.insert(&mut message, chunk)?;
        message.touched_ns = now_ns;
        slot.message = Some(message);
        Ok((message.missing == 0).then(|| &slot.bytes[..message.total]))
    }

    /// Abandons the messages that have waited too long, so that they are counted before their
    /// slots are needed.
    pub fn expire(&mut self, now_ns: u64) {
        for slot in &mut self.slots {
            let expired = slot.message.take_if(|message| message.is_stale(now_ns));
            self.abandoned += u64::from(expired.is_some_and(|message| message.missing != 0));
        }
    }

    /// How many messages were given up unfinished since the last call.
    pub fn take_abandoned(&mut self) -> u64 {
        std::mem::take(&mut self.abandoned)
    }

    /// What can be said against a chunk by itself. One that passes can start a message.
    fn check(&self, chunk: &Chunk<'_>) -> Result<(), ChunkFault> {
        let (offset, total) = (chunk.offset as usize, chunk.total_size as usize);
        let len = chunk.data.len();
        match total.checked_sub(offset) {
            _ if total > self.max_size => Err(ChunkFault::Oversized),
            Some(rest) if len != 0 && len == rest => Ok(()),
            Some(rest) if len != 0 && len < rest && offset.is_multiple_of(len) => {
                if total.div_ceil(len) > MAX_CHUNKS {
                    return Err(ChunkFault::Oversized);
                }
                Ok(())
            }
            _ => Err(ChunkFault::Malformed),
        }
    }

    /// The slot to give to a new message. Of the free ones it is the first, so that no more memory
    /// is touched than the traffic needs.
    fn spare(&self, now_ns: u64) -> Option<usize> {
        (0..self.slots.len()).min_by_key(|&index| match &self.slots[index].message {
            None => (0, 0),
            Some(message) if message.is_stale(now_ns) => (0, 0),
            Some(message) if message.missing == 0 => (1, message.touched_ns),
            Some(message) => (2, message.touched_ns),
        })
    }
}

impl<K> Progress<K> {
    fn new(id: (K, u16), total: usize) -> Self {
        Self {
            id,
            total,
            missing: total,
            stride: None,
            last_offset: None,
            touched_ns: 0,
        }
    }

    fn is_stale(&self, now_ns: u64) -> bool {
        let limit = match self.missing {
            0 => MEMORY_NS,
            _ => PATIENCE_NS,
        };
        now_ns.saturating_sub(self.touched_ns) > limit
    }
}

impl<K> Slot<K> {
    /// Whether `chunk` belongs to `message`, and not to a new one with the same id.
    fn continues(
        &self,
        message: Progress<K>,
        chunk: &Chunk<'_>,
        now_ns: u64,
    ) -> Result<bool, ChunkFault> {
        let same_size = message.total == chunk.total_size as usize;
        match message.missing {
            _ if message.is_stale(now_ns) => Ok(false),
            0 if same_size && self.holds(chunk) => Err(ChunkFault::Duplicate),
            0 => Ok(false),
            _ if same_size => Ok(true),
            _ => Err(ChunkFault::Malformed),
        }
    }

    fn holds(&self, chunk: &Chunk<'_>) -> bool {
        self.bytes[chunk.offset as usize..].starts_with(chunk.data)
    }

    /// Why `chunk` is refused, whose place is taken.
    fn repeat(&self, chunk: &Chunk<'_>) -> ChunkFault {
        if self.holds(chunk) {
            ChunkFault::Duplicate
        } else {
            ChunkFault::Malformed
        }
    }

    /// Chunks before the last lie on a grid and end where it starts, so no two overlap.
    fn insert(&mut self, message: &mut Progress<K>, chunk: &Chunk<'_>) -> Result<(), ChunkFault> {
        let (offset, len) = (chunk.offset as usize, chunk.data.len());
        let is_last = offset + len == message.total;
        let (stride, last_offset) = if is_last {
            (message.stride, Some(offset))
        } else {
            (Some(len), message.last_offset)
        };
        let agrees = message.stride.is_none_or(|known| stride == Some(known))
            && (message.last_offset).is_none_or(|known| last_offset == Some(known))
            && stride.zip(last_offset).is_none_or(|(stride, last)| {
                last.is_multiple_of(stride) && message.total - last <= stride
            });
        if !agrees {
            return Err(ChunkFault::Malformed);
        }
        if is_last {
            if message.last_offset.is_some() {
                return Err(self.repeat(chunk));
            }
        } else {
            if message.stride.is_none() {
                self.seen[..message.total.div_ceil(len).div_ceil(64)].fill(0);
            }
            let (word, bit) = (offset / len / 64, 1 << (offset / len % 64));
            if self.seen[word] & bit != 0 {
                return Err(self.repeat(chunk));
            }
            self.seen[word] |= bit;
        }
        self.bytes[offset..offset + len].copy_from_slice(chunk.data);
        (message.stride, message.last_offset) = (stride, last_offset);
        message.missing -= len;
        Ok(())
    }
}

impl<K> fmt::Debug for Reassembler<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reassembler")
            .field("slots", &self.slots.len())
            .field("max_size", &self.max_size)
            .finish_non_exhaustive()
    }
}
