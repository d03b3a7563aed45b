//! NetworkMessages as value trees (Part 14, 7.2.4.4).

use std::ops::Range;

use zerocopy::little_endian::U16;

use super::{
    Action, ActionMessage, DataSetMessage, Discovery, Layout, MAX_DEPTH, OwnedChunk, Security,
    Variant, decode, encode,
};
use crate::chunk::Chunk;
use crate::cursor::Reader;
use crate::network_message::read_sizes;
use crate::security::{Key, SIGNATURE_LEN};
use crate::{
    DateTime, Error, ErrorKind, GroupHeader, Guid, NetworkHeader, NetworkKind, PublisherId, Quirks,
    SecurityHeader, emit_sizes, sizes_len,
};

/// What must be known beside a message to read or write it. The default is nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Context<'a> {
    /// They go with the DataSetMessages by position, and may be fewer. With no payload header, one
    /// DataSetMessage is read for each, and at least one.
    pub layouts: &'a [Layout<'a>],
    /// Each key after its SecurityTokenId.
    pub keys: &'a [(u32, Key)],
    /// What to tolerate in reading.
    pub quirks: Quirks,
    /// Read a signed message that is not encrypted even if its key is unknown. This is for looking
    /// at traffic, never for acting on it.
    pub unverified: bool,
}

impl<'a> From<&'a [Layout<'a>]> for Context<'a> {
    fn from(layouts: &'a [Layout<'a>]) -> Self {
        Self {
            layouts,
            ..Self::default()
        }
    }
}

/// A NetworkMessage: the members of its [`NetworkHeader`], owned, and its payload, which is one of
/// `messages`, `chunk`, `discovery` and the messages of `action`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Message {
    /// What the payload is, or what it is a chunk of.
    pub kind: NetworkKind,
    /// Who sent the message.
    pub publisher_id: Option<PublisherId>,
    /// The class of all its datasets.
    pub dataset_class_id: Option<Guid>,
    /// The GroupHeader.
    pub group: Option<GroupHeader>,
    /// The PayloadHeader: an id for each of `messages`, or one for the `chunk`.
    pub writer_ids: Option<Vec<u16>>,
    /// When the message was made.
    pub timestamp: Option<DateTime>,
    /// Units of 10 ps to add to `timestamp`.
    pub picoseconds: Option<u16>,
    /// The PromotedFields.
    pub promoted_fields: Option<Vec<Variant>>,
    /// How the message is secured. Whether that is enough is for the caller to say.
    pub security: Option<Security>,
    /// The DataSetMessages.
    pub messages: Vec<DataSetMessage>,
    /// A part of one DataSetMessage or discovery message.
    pub chunk: Option<OwnedChunk>,
    /// The probe or announcement.
    pub discovery: Option<Discovery>,
    /// The ActionHeader, with the requests or responses.
    pub action: Option<Action>,
}

impl Message {
    /// Reads a whole message that needs no key. See [`Context::layouts`].
    pub fn decode(bytes: &[u8], layouts: &[Layout<'_>]) -> Result<Self, Error> {
        Self::decode_with(bytes, layouts.into())
    }

    /// Reads a whole message. A signature is verified before the payload is looked at.
    pub fn decode_with(bytes: &[u8], context: Context<'_>) -> Result<Self, Error> {
        let (mut message, is_chunk, range) = Self::read_header(bytes, context.quirks)?;
        let start = range.start;
        let mut payload = bytes[range].to_vec();
        if let Some(security) = message.security.as_ref().filter(|security| security.signed) {
            match security.signer(context.keys, bytes) {
                Ok(key) => security.crypt(key, &mut payload, start)?,
                Err(ErrorKind::UnknownKey) if context.unverified && !security.encrypted => {}
                Err(kind) => return Err(kind.at(bytes.len() - SIGNATURE_LEN)),
            }
        }
        if is_chunk {
            let chunk = Chunk::parse(&payload).map_err(|error| error.after(start))?;
            message.chunk = Some(chunk.into());
        } else {
            message.read_payload(&mut Reader::at(&payload, start), context)?;
        }
        Ok(message)
    }

    /// Reads all but the payload, and verifies nothing. The result tells which keys and layouts
    /// the rest needs.
    pub fn decode_header(bytes: &[u8], quirks: Quirks) -> Result<Self, Error> {
        Self::read_header(bytes, quirks).map(|(message, ..)| message)
    }

    /// The message that has the header of this chunk, and as its payload `whole`, which a
    /// [`Reassembler`](crate::chunk::Reassembler) gave for it. Errors count from the start of `whole`.
    pub fn reassembled(&self, whole: &[u8], context: Context<'_>) -> Result<Self, Error> {
        let mut message = Self {
            chunk: None,
            ..self.clone()
        };
        if self.kind.is_discovery() {
            message.writer_ids = None;
        }
        let layouts = context.layouts.get(..1).unwrap_or_default();
        message.read_payload(&mut Reader::new(whole), Context { layouts, ..context })?;
        Ok(message)
    }

    /// Writes a whole message that needs no key. See [`Context::layouts`].
    pub fn encode(&self, layouts: &[Layout<'_>]) -> Result<Vec<u8>, Error> {
        self.encode_with(layouts.into())
    }

    /// Writes a whole message, secured as `security` says with the first key of its token.
    pub fn encode_with(&self, context: Context<'_>) -> Result<Vec<u8>, Error> {
        let mut out = self.encode_header()?;
        let header_len = out.len();
        let is_data = self.kind == NetworkKind::DataSet;
        match (&self.chunk, &self.discovery, &self.messages[..]) {
            (None, None, _) if is_data => self.write_messages(&mut out, context.layouts)?,
            (Some(chunk), None, []) => chunk.write(&mut out)?,
            (None, None, []) if self.action.is_some() => self.write_actions(&mut out)?,
            (None, Some(discovery), []) => discovery.write(&mut out, self.kind)?,
            _ => return Err(ErrorKind::Payload.at(header_len)),
        }
        if let Some(security) = &self.security {
            security.seal(context.keys, &mut out, header_len)?;
        }
        Ok(out)
    }

    /// The message with no payload, whether that is a chunk, and where it lies.
    fn read_header(bytes: &[u8], quirks: Quirks) -> Result<(Self, bool, Range<usize>), Error> {
        let (header, len) = NetworkHeader::parse(bytes, quirks)?;
        let reader = &mut Reader::at(&bytes[len..], len);
        let has_action = header.kind == NetworkKind::Action;
        let action = reader.when(has_action.into(), |it| Action::read_header(it, quirks))?;
        let payload = header.payload_range(reader.offset(), bytes.len())?;
        let promoted_fields = header.promoted_fields.map(|fields| {
            let end = len - header.security.map_or(0, SecurityHeader::encoded_len);
            decode_promoted(&mut Reader::at(fields, end - fields.len()))
        });
        let ids = |ids: &[U16]| ids.iter().map(|id| id.get()).collect();
        let security = |security| Security::of(security, &bytes[payload.end..]);
        let message = Self {
            kind: header.kind,
            publisher_id: header.publisher_id.map(PublisherId::from),
            dataset_class_id: header.dataset_class_id,
            group: header.group,
            writer_ids: header.writer_ids.map(ids),
            timestamp: header.timestamp,
            picoseconds: header.picoseconds,
            promoted_fields: promoted_fields.transpose()?,
            security: header.security.map(security),
            action,
            ..Self::default()
        };
        Ok((message, header.chunk, payload))
    }

    fn read_payload(&mut self, reader: &mut Reader<'_>, context: Context<'_>) -> Result<(), Error> {
        match self.kind {
            NetworkKind::DataSet => self.messages = self.read_messages(reader, context)?,
            NetworkKind::Action => self.read_actions(reader)?,
            kind => self.discovery = Some(Discovery::read(reader, kind)?),
        }
        Ok(())
    }

    fn read_actions(&mut self, reader: &mut Reader<'_>) -> Result<(), Error> {
        let sizes = read_sizes(reader, self.wire_ids().as_deref())?;
        let action = self.action.get_or_insert_default();
        for position in 0..sizes.len().max(1) {
            let (offset, rest) = (reader.offset(), reader.rest().len());
            let bytes = reader.take(sizes.get(position).map_or(rest, |size| size.get().into()))?;
            let message = ActionMessage::read(&mut Reader::at(bytes, offset), action.request)?;
            action.messages.push(message);
        }
        Ok(())
    }

    fn write_actions(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        let each = (self.action.iter())
            .flat_map(|action| action.messages.iter().map(|it| it.encode(action.request)));
        let messages = each.collect::<Result<Vec<_>, _>>()?;
        if messages.len() != self.writer_ids.as_ref().map_or(1, Vec::len) {
            return Err(ErrorKind::MessageCount.at(0));
        }
        let start = out.len();
        out.resize(start + sizes_len(messages.len()), 0);
        emit_sizes(messages.iter().map(Vec::len), &mut out[start..])
            .map_err(|error| error.after(start))?;
        out.extend(messages.concat());
        Ok(())
    }

    fn read_messages(
        &self,
        reader: &mut Reader<'_>,
        context: Context<'_>,
    ) -> Result<Vec<DataSetMessage>, Error> {
        let ids = self.wire_ids();
        let sizes = read_sizes(reader, ids.as_deref())?;
        let count = ids.as_ref().map_or(context.layouts.len().max(1), Vec::len);
        let layouts = padded(context.layouts).take(count).enumerate();
        let messages = layouts.map(|(position, layout)| {
            let rest = reader.rest().len();
            let size = match usize::from(layout.configured_size) {
                _ if ids.is_some() => sizes.get(position).map_or(rest, |size| size.get().into()),
                // Some publishers leave out the padding, which does no harm at the end.
                configured @ 1.. => configured.min(rest),
                0 if position + 1 == count => rest,
                0 => return DataSetMessage::read(reader, layout, context.quirks, false),
            };
            let offset = reader.offset();
            let reader = &mut Reader::at(reader.take(size)?, offset);
            DataSetMessage::read(reader, layout, context.quirks, true)
        });
        messages.collect()
    }

    fn encode_header(&self) -> Result<Vec<u8>, Error> {
        let ids = self.wire_ids();
        let mut promoted = Vec::new();
        for field in self.promoted_fields.iter().flatten() {
            encode::variant(&mut promoted, field, MAX_DEPTH)?;
        }
        let header = NetworkHeader {
            kind: self.kind,
            chunk: self.chunk.is_some(),
            publisher_id: self.publisher_id.as_ref().map(PublisherId::as_ref),
            dataset_class_id: self.dataset_class_id,
            group: self.group,
            writer_ids: ids.as_deref(),
            timestamp: self.timestamp,
            picoseconds: self.picoseconds,
            promoted_fields: self.promoted_fields.as_ref().map(|_| &promoted[..]),
            security: self.security.as_ref().map(Security::header).transpose()?,
        };
        let mut out = vec![0; header.encoded_len()];
        header.emit(&mut out)?;
        match (self.kind == NetworkKind::Action, &self.action) {
            (true, Some(action)) => action.write_header(&mut out)?,
            (false, None) => {}
            _ => return Err(ErrorKind::Payload.at(out.len())),
        }
        Ok(out)
    }

    fn write_messages(&self, out: &mut Vec<u8>, layouts: &[Layout<'_>]) -> Result<(), Error> {
        let (start, count) = (out.len(), self.messages.len());
        let ids = self.writer_ids.as_ref().map(Vec::len);
        if count == 0 || ids.is_some_and(|ids| ids != count) {
            return Err(ErrorKind::MessageCount.at(0));
        }
        out.resize(start + sizes_len(ids.unwrap_or(0)), 0);
        let mut sizes = Vec::new();
        for (message, layout) in self.messages.iter().zip(padded(layouts)) {
            let before = out.len();
            message.write(out, layout)?;
            sizes.push(out.len() - before);
        }
        if ids.is_some() {
            emit_sizes(sizes.into_iter(), &mut out[start..]).map_err(|error| error.after(start))?;
        }
        Ok(())
    }

    fn wire_ids(&self) -> Option<Vec<U16>> {
        let ids = self.writer_ids.as_ref()?;
        Some(ids.iter().copied().map(U16::new).collect())
    }
}

/// The layouts, and then ones that say nothing.
fn padded<'a>(layouts: &[Layout<'a>]) -> impl Iterator<Item = Layout<'a>> {
    layouts
        .iter()
        .copied()
        .chain(std::iter::repeat(Layout::default()))
}

fn decode_promoted(reader: &mut Reader<'_>) -> Result<Vec<Variant>, Error> {
    let mut fields = Vec::new();
    while !reader.rest().is_empty() {
        fields.push(decode::variant(
            reader,
            decode::Scope::new(Quirks::empty()),
        )?);
    }
    Ok(fields)
}
