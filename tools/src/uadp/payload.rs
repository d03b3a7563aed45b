//! The DataSetMessages in a payload.

use std::sync::Arc;

use taktgate_uadp::plain::{ActionMessage, DataSetMessage, Layout};
use taktgate_uadp::{DataSetHeader, Error, ErrorKind, FieldEncoding, MessageKind, Quirks};

use super::catalog::{Known, Slot};

/// The least payload of an Ethernet frame. A shorter message is padded.
const MIN_ETHERNET_PAYLOAD: usize = 46;
/// The most DataSetMessages looked for where nothing says how many there are.
const MAX_GUESSED: usize = 255;

/// A DataSetMessage, and what it was read by.
#[derive(Debug)]
pub(crate) struct Part {
    pub(crate) writer_id: Option<u16>,
    /// Where it starts in the NetworkMessage.
    pub(crate) offset: usize,
    /// Whether it was found only by skipping zeros.
    pub(crate) after_padding: bool,
    pub(crate) message: DataSetMessage,
    pub(crate) known: Option<Arc<Known>>,
    /// A RawData body whose dataset is unknown.
    pub(crate) raw: Option<Vec<u8>>,
    /// Whether there was a dataset, but of another MajorVersion.
    pub(crate) outdated: bool,
    /// The request or response that it is.
    pub(crate) action: Option<ActionMessage>,
}

impl Part {
    /// Reads `bytes`, which start at `offset`, by the first of `datasets` that is of their version.
    pub(super) fn read(
        bytes: &[u8],
        offset: usize,
        writer_id: Option<u16>,
        datasets: &[Arc<Known>],
        quirks: Quirks,
    ) -> Result<Self, Error> {
        let placed = |error: Error| Error {
            offset: error.offset + offset,
            ..error
        };
        let (header, len) = DataSetHeader::parse(bytes).map_err(placed)?;
        let known = datasets
            .iter()
            .find(|known| known.is_current(header.major_version));
        let layout = Layout {
            fields: known.map(|known| &known.dataset.fields[..]),
            configured_size: 0,
        };
        let body = &bytes[len..];
        let is_opaque = known.is_none()
            && header.encoding == FieldEncoding::RawData
            && matches!(header.kind, MessageKind::KeyFrame | MessageKind::DeltaFrame)
            && !body.is_empty();
        let message = if is_opaque {
            DataSetMessage {
                header,
                fields: Vec::new(),
            }
        } else {
            let quirks = known.map_or(quirks, |known| known.quirks);
            DataSetMessage::decode_with(bytes, layout, quirks).map_err(placed)?
        };
        Ok(Self {
            writer_id,
            offset,
            after_padding: false,
            message,
            known: known.cloned(),
            raw: is_opaque.then(|| body.to_vec()),
            outdated: known.is_none() && !datasets.is_empty(),
            action: None,
        })
    }

    /// How much of `bytes`, from which it was read, it takes. `None` if that cannot be told.
    fn len(&self, bytes: &[u8]) -> Option<usize> {
        let header = self.message.header;
        let start = header.encoded_len();
        let known = self.known.as_deref();
        match known.and_then(|known| known.layout.as_ref()) {
            _ if self.raw.is_some() => None,
            Some(layout)
                if header.kind == MessageKind::KeyFrame && !self.message.fields.is_empty() =>
            {
                Some(start + layout.body_len(header.encoding, bytes.get(start..)?).ok()?)
            }
            _ => {
                let layout = Layout {
                    fields: known.map(|known| &known.dataset.fields[..]),
                    configured_size: 0,
                };
                Some(self.message.encode(layout).ok()?.len())
            }
        }
    }
}

/// A payload with no payload header, which only outside knowledge divides.
pub(super) struct Undivided<'a> {
    /// The NetworkMessage up to the end of its payload, in plain text.
    pub(super) bytes: &'a [u8],
    /// Where the payload starts.
    pub(super) start: usize,
    pub(super) quirks: Quirks,
}

impl Undivided<'_> {
    /// The DataSetMessages of `slots`, and where they end if that can be told.
    pub(super) fn by_slots(&self, slots: &[Slot]) -> Result<(Vec<Part>, Option<usize>), Error> {
        let (mut parts, mut next) = (Vec::new(), Some(self.start));
        for slot in slots {
            let Some(offset) = slot.offset.map(usize::from).or(next) else {
                continue;
            };
            let rest = self.bytes.get(offset..).ok_or(Error {
                kind: ErrorKind::Truncated,
                offset: self.bytes.len(),
            })?;
            let size = slot.size.map(usize::from);
            // Some publishers leave out the padding at the end.
            let bytes = size.and_then(|size| rest.get(..size)).unwrap_or(rest);
            let known = slot.known.as_slice();
            let part = Part::read(bytes, offset, slot.writer_id, known, self.quirks)?;
            next = size.or_else(|| part.len(bytes)).map(|len| offset + len);
            parts.push(part);
        }
        Ok((parts, next))
    }

    /// Metadata does not say which writers share a NetworkMessage. It is used where all of a
    /// publisher's writers together, or else just one of them, fill the payload exactly.
    pub(super) fn by_metadata(&self, announced: &[Slot]) -> Option<Vec<Part>> {
        let exact = |slots: &[Slot]| {
            let (parts, end) = self.by_slots(slots).ok()?;
            let rest = self.bytes.get(end?..)?;
            let may_be_padded = announced.len() == 1 || self.bytes.len() <= MIN_ETHERNET_PAYLOAD;
            let is_padding = may_be_padded && rest.iter().all(|&byte| byte == 0);
            let has_all_fields = |part: &Part| {
                let fields = part.known.as_ref().map(|known| known.dataset.fields.len());
                match part.message.header.kind {
                    MessageKind::KeyFrame if part.message.header.valid => {
                        fields == Some(part.message.fields.len())
                    }
                    _ => fields.is_some(),
                }
            };
            ((rest.is_empty() || is_padding) && parts.iter().all(has_all_fields)).then_some(parts)
        };
        exact(announced).or_else(|| {
            let mut fitting = announced.chunks(1).filter_map(exact);
            fitting.next().filter(|_| fitting.next().is_none())
        })
    }

    /// One DataSetMessage, and those after it that describe themselves.
    pub(super) fn unaided(&self) -> Result<Vec<Part>, Error> {
        let read = |offset| {
            let bytes = self.bytes.get(offset..).unwrap_or_default();
            Part::read(bytes, offset, None, &[], self.quirks)
        };
        let following = |part: &Part| {
            let end = part.offset + part.len(self.bytes.get(part.offset..)?)?;
            // No valid message starts with a zero, so these are padding to a ConfiguredSize.
            let padding = self.bytes.get(end..)?.iter().position(|&byte| byte != 0)?;
            let mut next = read(end + padding).ok()?;
            next.after_padding = padding > 0;
            (!next.message.fields.is_empty()).then_some(next)
        };
        let parts = std::iter::successors(Some(read(self.start)?), following);
        Ok(parts.take(MAX_GUESSED).collect())
    }
}
