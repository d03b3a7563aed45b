//! Messages too large for one NetworkMessage (Part 14, 7.2.4.4.4).

mod reassembler;

pub use reassembler::{ChunkFault, MAX_CHUNKS, Reassembler};

use crate::Error;
use crate::cursor::{Reader, Writer};

/// The payload of a chunk NetworkMessage (Table 158).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Chunk<'a> {
    /// The sequence number of the DataSetMessage or announcement that it is part of.
    pub sequence_number: u16,
    /// Where `data` starts in that message.
    pub offset: u32,
    /// The bytes of that message.
    pub total_size: u32,
    /// This part of it.
    pub data: &'a [u8],
}

impl<'a> Chunk<'a> {
    /// The bytes before `data`, its length included.
    pub const HEADER_LEN: usize = 14;

    /// Reads a plaintext payload. Bytes after the chunk are no error.
    #[inline]
    pub fn parse(payload: &'a [u8]) -> Result<Self, Error> {
        let mut reader = Reader::new(payload);
        Ok(Self {
            sequence_number: reader.u16()?,
            offset: reader.u32()?,
            total_size: reader.u32()?,
            data: reader.byte_string()?.unwrap_or_default(),
        })
    }

    /// Writes the chunk at the start of `out` and returns its length.
    #[inline]
    pub fn emit(&self, out: &mut [u8]) -> Result<usize, Error> {
        let mut writer = Writer::new(out);
        writer.put(&self.sequence_number.to_le_bytes())?;
        writer.put(&self.offset.to_le_bytes())?;
        writer.put(&self.total_size.to_le_bytes())?;
        writer.put(&writer.narrow::<i32>(self.data.len())?.to_le_bytes())?;
        writer.put(self.data)?;
        Ok(writer.offset())
    }

    /// The chunks of `message`, each with `size` bytes of it but for the last. `None` if `size` is
    /// zero or the message has 4 GiB or more.
    pub fn split(
        sequence_number: u16,
        message: &'a [u8],
        size: usize,
    ) -> Option<impl Iterator<Item = Self>> {
        let total_size = u32::try_from(message.len()).ok().filter(|_| size != 0)?;
        let parts = (0..total_size).step_by(size).zip(message.chunks(size));
        Some(parts.map(move |(offset, data)| Self {
            sequence_number,
            offset,
            total_size,
            data,
        }))
    }
}
