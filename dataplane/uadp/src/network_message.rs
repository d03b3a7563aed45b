//! A received NetworkMessage, and the Sizes that divide its payload (Part 14, Table 160).

use zerocopy::little_endian::U16;

use crate::cursor::{Reader, Writer};
use crate::network_header::read_u16s;
use crate::{Error, ErrorKind, NetworkHeader, Quirks};

/// A checked view of an unsecured NetworkMessage that carries DataSetMessages.
#[derive(Debug, Clone, Copy)]
pub struct NetworkMessage<'a> {
    /// All that precedes the payload.
    pub header: NetworkHeader<'a>,
    sizes: &'a [U16],
    payload: &'a [u8],
    payload_offset: usize,
}

impl<'a> NetworkMessage<'a> {
    /// Reads the header and checks the Sizes. Bytes after the last DataSetMessage, such as
    /// Ethernet padding, are no error.
    // Always inlined, so that a caller pays only for the header fields that it uses.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut reader = Reader::new(bytes);
        let header = NetworkHeader::read::<true>(&mut reader, Quirks::empty())?;
        let sizes = read_sizes(&mut reader, header.writer_ids)?;
        Ok(Self {
            header,
            sizes,
            payload: reader.rest(),
            payload_offset: reader.offset(),
        })
    }

    /// Where the first DataSetMessage starts: after the header and any Sizes.
    #[inline]
    pub fn payload_offset(&self) -> usize {
        self.payload_offset
    }

    /// The bytes from the first DataSetMessage to the end. Never empty.
    #[inline]
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// Each DataSetMessage with its DataSetWriterId, or `None` if there is no payload header.
    /// A lone message has no size on the wire, so it runs to the end, padding included.
    #[inline]
    pub fn messages(&self) -> Option<impl Iterator<Item = (u16, &'a [u8])> + use<'a>> {
        Some(divide(self.header.writer_ids?, self.sizes, self.payload))
    }
}

/// Reads the Sizes, if there are any, and checks that the messages after them are there.
#[inline(always)]
pub(crate) fn read_sizes<'a>(
    reader: &mut Reader<'a>,
    writer_ids: Option<&[U16]>,
) -> Result<&'a [U16], Error> {
    let mut sizes: &[U16] = &[];
    if let Some(ids @ [_, _, ..]) = writer_ids {
        sizes = read_u16s(reader, ids.len())?;
        let total: usize = sizes.iter().map(|size| usize::from(size.get())).sum();
        if total > reader.rest().len() {
            return Err(reader.reject(size_of_val(sizes), ErrorKind::SizesExceedPayload));
        }
    }
    if reader.rest().is_empty() {
        return Err(ErrorKind::Truncated.at(reader.offset()));
    }
    Ok(sizes)
}

#[inline]
pub(crate) fn divide<'a, 'p>(
    ids: &'a [U16],
    sizes: &'p [U16],
    mut rest: &'p [u8],
) -> impl Iterator<Item = (u16, &'p [u8])> + use<'a, 'p> {
    let mut sizes = sizes.iter();
    ids.iter().map(move |id| {
        let size = sizes.next().map_or(rest.len(), |size| size.get().into());
        (id.get(), rest.split_off(..size).unwrap_or_default())
    })
}

/// The bytes that the Sizes take after a payload header with `count` DataSetWriterIds.
#[inline]
pub const fn sizes_len(count: usize) -> usize {
    if count > 1 {
        count.saturating_mul(2)
    } else {
        0
    }
}

/// Writes the Sizes at the start of `out` and returns their length: nothing for a lone message.
/// They follow a header that has `writer_ids`, and no other.
#[inline]
pub fn emit_sizes(
    sizes: impl ExactSizeIterator<Item = usize>,
    out: &mut [u8],
) -> Result<usize, Error> {
    let mut writer = Writer::new(out);
    if sizes.len() > 1 {
        for size in sizes {
            writer.put(&writer.narrow::<u16>(size)?.to_le_bytes())?;
        }
    }
    Ok(writer.offset())
}
