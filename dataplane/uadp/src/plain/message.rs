//! NetworkMessages and DataSetMessages as value trees (Part 14, 7.2.4.5).

use zerocopy::little_endian::U16;

use super::{DataValue, MAX_DEPTH, Variant, decode, encode, raw};
use crate::cursor::Reader;
use crate::{
    DataSetHeader, DateTime, Error, ErrorKind, Field, FieldEncoding, GroupHeader, Guid,
    MessageKind, NetworkHeader, NetworkMessage, PublisherId, emit_sizes, sizes_len,
};

/// What configuration says about one DataSetMessage. The default says nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Layout<'a> {
    /// The fields of its dataset, without which RawData cannot be read or written.
    pub fields: Option<&'a [Field]>,
    /// The ConfiguredSize to which it is padded, or zero.
    pub configured_size: u16,
}

/// An unsecured NetworkMessage. The members are those of [`NetworkHeader`], owned.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Message {
    /// Who sent the message.
    pub publisher_id: Option<PublisherId>,
    /// The class of all its datasets.
    pub dataset_class_id: Option<Guid>,
    /// The GroupHeader.
    pub group: Option<GroupHeader>,
    /// The PayloadHeader: an id for each of `messages`.
    pub writer_ids: Option<Vec<u16>>,
    /// When the message was made.
    pub timestamp: Option<DateTime>,
    /// Units of 10 ps to add to `timestamp`.
    pub picoseconds: Option<u16>,
    /// The PromotedFields.
    pub promoted_fields: Option<Vec<Variant>>,
    /// The DataSetMessages.
    pub messages: Vec<DataSetMessage>,
}

impl Message {
    /// Reads a whole message. `layouts` go with its DataSetMessages by position, and may be fewer.
    /// With no payload header, one DataSetMessage is read for each layout, and at least one.
    pub fn decode(bytes: &[u8], layouts: &[Layout<'_>]) -> Result<Self, Error> {
        let view = NetworkMessage::parse(bytes)?;
        let header = view.header;
        let promoted_fields = header.promoted_fields.map(|fields| {
            let end = view.payload_offset() - sizes_len(header.writer_ids.map_or(0, <[U16]>::len));
            decode_promoted(&mut Reader::at(fields, end - fields.len()))
        });
        Ok(Self {
            publisher_id: header.publisher_id.map(PublisherId::from),
            dataset_class_id: header.dataset_class_id,
            group: header.group,
            writer_ids: header
                .writer_ids
                .map(|ids| ids.iter().map(|id| id.get()).collect()),
            timestamp: header.timestamp,
            picoseconds: header.picoseconds,
            promoted_fields: promoted_fields.transpose()?,
            messages: decode_payload(&view, layouts)?,
        })
    }

    /// Writes the whole message. `layouts` go with its DataSetMessages by position, and may be fewer.
    pub fn encode(&self, layouts: &[Layout<'_>]) -> Result<Vec<u8>, Error> {
        let count = self.messages.len();
        if count == 0
            || self
                .writer_ids
                .as_ref()
                .is_some_and(|ids| ids.len() != count)
        {
            return Err(ErrorKind::MessageCount.at(0));
        }
        let ids: Option<Vec<U16>> = self
            .writer_ids
            .as_ref()
            .map(|ids| ids.iter().copied().map(U16::new).collect());
        let mut promoted = Vec::new();
        for field in self.promoted_fields.iter().flatten() {
            encode::variant(&mut promoted, field, MAX_DEPTH)?;
        }
        let header = NetworkHeader {
            publisher_id: self.publisher_id.as_ref().map(PublisherId::as_ref),
            dataset_class_id: self.dataset_class_id,
            group: self.group,
            writer_ids: ids.as_deref(),
            timestamp: self.timestamp,
            picoseconds: self.picoseconds,
            promoted_fields: self.promoted_fields.as_ref().map(|_| &promoted[..]),
            ..NetworkHeader::default()
        };
        let mut out = vec![0; header.encoded_len() + sizes_len(ids.as_ref().map_or(0, Vec::len))];
        let header_len = header.emit(&mut out)?;
        let mut sizes = Vec::new();
        for (message, layout) in self.messages.iter().zip(padded(layouts)) {
            let start = out.len();
            message.write(&mut out, layout)?;
            sizes.push(out.len() - start);
        }
        if ids.is_some() {
            emit_sizes(sizes.into_iter(), &mut out[header_len..]).map_err(shift(header_len))?;
        }
        Ok(out)
    }
}

/// The layouts, and then ones that say nothing.
fn padded<'a>(layouts: &[Layout<'a>]) -> impl Iterator<Item = Layout<'a>> {
    layouts
        .iter()
        .copied()
        .chain(std::iter::repeat(Layout::default()))
}

/// Places an error in a part that starts at `offset`.
fn shift(offset: usize) -> impl Fn(Error) -> Error {
    move |error| error.kind.at(offset + error.offset)
}

fn decode_promoted(reader: &mut Reader<'_>) -> Result<Vec<Variant>, Error> {
    let mut fields = Vec::new();
    while !reader.rest().is_empty() {
        fields.push(decode::variant(reader, MAX_DEPTH)?);
    }
    Ok(fields)
}

fn decode_payload(
    view: &NetworkMessage<'_>,
    layouts: &[Layout<'_>],
) -> Result<Vec<DataSetMessage>, Error> {
    let mut reader = Reader::at(view.payload(), view.payload_offset());
    let mut sizes = view
        .messages()
        .map(|messages| messages.map(|(_, bytes)| bytes.len()));
    let count = view
        .header
        .writer_ids
        .map_or(layouts.len().max(1), <[U16]>::len);
    let messages = padded(layouts)
        .take(count)
        .enumerate()
        .map(|(position, layout)| {
            let rest = reader.rest().len();
            let size = match (&mut sizes, usize::from(layout.configured_size)) {
                (Some(sizes), _) => sizes.next(),
                // Some publishers leave out the padding, which does no harm at the end.
                (None, configured @ 1..) => Some(configured.min(rest)),
                (None, 0) => (position + 1 == count).then_some(rest),
            };
            let Some(size) = size else {
                return DataSetMessage::read(&mut reader, layout, false);
            };
            let offset = reader.offset();
            DataSetMessage::read(&mut Reader::at(reader.take(size)?, offset), layout, true)
        });
    messages.collect()
}

/// A DataSetMessage.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct DataSetMessage {
    /// Its header.
    pub header: DataSetHeader,
    /// Each field in wire order, after its index in the dataset, which only a delta frame writes.
    /// Outside the DataValue encoding a field has a `value` and nothing else.
    ///
    /// Empty for a keep-alive, a heartbeat, and an invalid message whose fields cannot be read.
    pub fields: Vec<(u16, DataValue)>,
}

impl DataSetMessage {
    /// Reads one DataSetMessage. Bytes after its fields are ignored.
    pub fn decode(bytes: &[u8], layout: Layout<'_>) -> Result<Self, Error> {
        Self::read(&mut Reader::new(bytes), layout, true)
    }

    /// Writes one DataSetMessage.
    pub fn encode(&self, layout: Layout<'_>) -> Result<Vec<u8>, Error> {
        let mut out = Vec::new();
        self.write(&mut out, layout)?;
        Ok(out)
    }

    /// `delimited` says that `reader` ends with this message, so nothing depends on finding its end.
    fn read(reader: &mut Reader<'_>, layout: Layout<'_>, delimited: bool) -> Result<Self, Error> {
        let (header, len) = DataSetHeader::parse(reader.rest()).map_err(shift(reader.offset()))?;
        reader.take(len)?;
        let is_heartbeat = layout
            .fields
            .map_or(reader.rest().is_empty(), <[Field]>::is_empty);
        let fields = match header.kind {
            MessageKind::KeepAlive => Ok(Vec::new()),
            MessageKind::KeyFrame if is_heartbeat => Ok(Vec::new()),
            _ => read_fields(reader, header, layout),
        };
        let fields = if delimited && !header.valid {
            fields.unwrap_or_default()
        } else {
            fields?
        };
        Ok(Self { header, fields })
    }

    fn write(&self, out: &mut Vec<u8>, layout: Layout<'_>) -> Result<(), Error> {
        let start = out.len();
        out.resize(start + self.header.encoded_len(), 0);
        self.header.emit(&mut out[start..])?;
        match (self.header.kind, &self.fields[..]) {
            (MessageKind::KeepAlive, []) => {}
            (MessageKind::KeyFrame, []) if layout.fields.is_none_or(<[Field]>::is_empty) => {}
            (MessageKind::KeepAlive, _) => return Err(ErrorKind::TypeMismatch.at(out.len())),
            _ => self.write_fields(out, layout)?,
        }
        match usize::from(layout.configured_size) {
            0 => {}
            size if out.len() - start > size => return Err(ErrorKind::Length.at(start)),
            size => out.resize(start + size, 0),
        }
        Ok(())
    }

    fn write_fields(&self, out: &mut Vec<u8>, layout: Layout<'_>) -> Result<(), Error> {
        let null = Variant::Null;
        if self.header.encoding == FieldEncoding::RawData {
            let fields = raw_fields(self.header, layout, out.len())?;
            if fields.len() != self.fields.len() {
                return Err(ErrorKind::TypeMismatch.at(out.len()));
            }
            let mut pairs = fields.iter().zip(&self.fields);
            return pairs.try_for_each(|(field, (_, v))| {
                raw::encode(out, field, v.value.as_ref().unwrap_or(&null))
            });
        }
        let count =
            u16::try_from(self.fields.len()).map_err(|_| ErrorKind::Length.at(out.len()))?;
        out.extend(count.to_le_bytes());
        for (index, field) in &self.fields {
            if self.header.kind == MessageKind::DeltaFrame {
                out.extend(index.to_le_bytes());
            }
            match self.header.encoding {
                FieldEncoding::DataValue => encode::data_value(out, field, MAX_DEPTH)?,
                _ => encode::variant(out, field.value.as_ref().unwrap_or(&null), MAX_DEPTH)?,
            }
        }
        Ok(())
    }
}

fn read_fields(
    reader: &mut Reader<'_>,
    header: DataSetHeader,
    layout: Layout<'_>,
) -> Result<Vec<(u16, DataValue)>, Error> {
    if header.encoding == FieldEncoding::RawData {
        let fields = (0..=u16::MAX).zip(raw_fields(header, layout, reader.offset())?);
        return fields
            .map(|(index, field)| Ok((index, raw::decode(reader, field)?.into())))
            .collect();
    }
    let fields = (0..reader.u16()?).map(|position| {
        let index = if header.kind == MessageKind::DeltaFrame {
            reader.u16()?
        } else {
            position
        };
        let value = match header.encoding {
            FieldEncoding::DataValue => decode::data_value(reader, MAX_DEPTH)?,
            _ => decode::variant(reader, MAX_DEPTH)?.into(),
        };
        Ok((index, value))
    });
    fields.collect()
}

/// The fields that RawData is laid out by. Only key frames may use it (7.2.4.5.11).
fn raw_fields<'a>(
    header: DataSetHeader,
    layout: Layout<'a>,
    offset: usize,
) -> Result<&'a [Field], Error> {
    match header.kind {
        MessageKind::KeyFrame => layout.fields.ok_or(ErrorKind::UnknownDataSet.at(offset)),
        _ => Err(ErrorKind::FieldEncoding.at(offset)),
    }
}
