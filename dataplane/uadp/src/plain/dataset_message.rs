//! DataSetMessages as value trees (Part 14, 7.2.4.5.4 to 7.2.4.5.8).

use super::decode::Scope;
use super::{DataValue, MAX_DEPTH, Variant, decode, encode, raw};
use crate::cursor::Reader;
use crate::{DataSetHeader, Error, ErrorKind, Field, FieldEncoding, MessageKind, Quirks};

/// What configuration says about one DataSetMessage. The default says nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Layout<'a> {
    /// The fields of its dataset, without which RawData cannot be read or written.
    pub fields: Option<&'a [Field]>,
    /// The ConfiguredSize to which it is padded, or zero.
    pub configured_size: u16,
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
    /// The surplus entries of open62541's delta frames are left out.
    pub fields: Vec<(u16, DataValue)>,
}

impl DataSetMessage {
    /// Reads one DataSetMessage. Bytes after its fields are ignored.
    pub fn decode(bytes: &[u8], layout: Layout<'_>) -> Result<Self, Error> {
        Self::decode_with(bytes, layout, Quirks::empty())
    }

    /// Reads one DataSetMessage of a publisher with these `quirks`.
    pub fn decode_with(bytes: &[u8], layout: Layout<'_>, quirks: Quirks) -> Result<Self, Error> {
        Self::read(&mut Reader::new(bytes), layout, quirks, true)
    }

    /// Writes one DataSetMessage.
    pub fn encode(&self, layout: Layout<'_>) -> Result<Vec<u8>, Error> {
        let mut out = Vec::new();
        self.write(&mut out, layout)?;
        Ok(out)
    }

    /// `delimited` says that `reader` ends with this message, so nothing depends on finding its end.
    pub(super) fn read(
        reader: &mut Reader<'_>,
        layout: Layout<'_>,
        quirks: Quirks,
        delimited: bool,
    ) -> Result<Self, Error> {
        let (header, len) =
            DataSetHeader::parse(reader.rest()).map_err(|error| error.after(reader.offset()))?;
        reader.take(len)?;
        let is_heartbeat = layout
            .fields
            .map_or(reader.rest().is_empty(), <[Field]>::is_empty);
        let fields = match header.kind {
            MessageKind::KeepAlive => Ok(Vec::new()),
            MessageKind::KeyFrame if is_heartbeat => Ok(Vec::new()),
            _ => read_fields(reader, header, layout, quirks),
        };
        let fields = if delimited && !header.valid {
            fields.unwrap_or_default()
        } else {
            fields?
        };
        Ok(Self { header, fields })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>, layout: Layout<'_>) -> Result<(), Error> {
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
        let mismatch = ErrorKind::TypeMismatch.at(out.len());
        let raw = raw_fields(self.header, layout, out.len())?;
        let is_delta = self.header.kind == MessageKind::DeltaFrame;
        match raw {
            Some(fields) if !is_delta && fields.len() != self.fields.len() => return Err(mismatch),
            Some(_) if !is_delta => {}
            _ => {
                let count = u16::try_from(self.fields.len());
                out.extend(
                    count
                        .map_err(|_| ErrorKind::Length.at(out.len()))?
                        .to_le_bytes(),
                );
            }
        }
        for (position, (index, field)) in self.fields.iter().enumerate() {
            let value = field.value.as_ref().unwrap_or(&Variant::Null);
            if is_delta {
                out.extend(index.to_le_bytes());
            }
            match raw {
                Some(fields) => {
                    let index = if is_delta { (*index).into() } else { position };
                    let unknown = ErrorKind::FieldIndex.at(out.len());
                    raw::encode(out, fields.get(index).ok_or(unknown)?, value)?;
                }
                None if self.header.encoding == FieldEncoding::DataValue => {
                    encode::data_value(out, field, MAX_DEPTH)?;
                }
                None => encode::variant(out, value, MAX_DEPTH)?,
            }
        }
        Ok(())
    }
}

fn read_fields(
    reader: &mut Reader<'_>,
    header: DataSetHeader,
    layout: Layout<'_>,
    quirks: Quirks,
) -> Result<Vec<(u16, DataValue)>, Error> {
    let raw = raw_fields(header, layout, reader.offset())?;
    let is_delta = header.kind == MessageKind::DeltaFrame;
    let count = match raw {
        Some(fields) if !is_delta => raw_count(reader, fields, quirks)?,
        _ => reader.u16()?,
    };
    let fields = (0..count).map(|position| {
        let index = if is_delta { reader.u16()? } else { position };
        let field = layout.fields.map(|fields| fields.get(usize::from(index)));
        if is_delta && matches!(field, Some(None)) {
            return Err(reader.reject(2, ErrorKind::FieldIndex));
        }
        let mut value: DataValue = match (header.encoding, field.flatten()) {
            (FieldEncoding::RawData, Some(field)) => raw::decode(reader, field, quirks)?.into(),
            (FieldEncoding::DataValue, _) => decode::data_value(reader, Scope::new(quirks))?,
            _ => decode::variant(reader, Scope::new(quirks))?.into(),
        };
        if let (None, Some(field), Some(variant)) = (raw, field.flatten(), &mut value.value) {
            raw::resolve(variant, field, quirks);
        }
        Ok((index, value))
    });
    let mut fields = fields.collect::<Result<_, _>>()?;
    if is_delta && raw.is_none() {
        drop_surplus(&mut fields, header.encoding, layout);
    }
    Ok(fields)
}

/// The fields of a RawData key frame, which should not say how many they are (Table 162).
fn raw_count(reader: &mut Reader<'_>, fields: &[Field], quirks: Quirks) -> Result<u16, Error> {
    let count = u16::try_from(fields.len()).map_err(|_| ErrorKind::Length.at(reader.offset()))?;
    if quirks.contains(Quirks::RAW_FIELD_COUNT) && reader.u16()? != count {
        return Err(reader.reject(2, ErrorKind::TypeMismatch));
    }
    Ok(count)
}

/// open62541 fills a delta frame up to the size of its dataset with empty entries of index 0.
/// A conforming publisher neither repeats an index nor sends a delta frame of all fields.
fn drop_surplus(fields: &mut Vec<(u16, DataValue)>, encoding: FieldEncoding, layout: Layout<'_>) {
    let empty = match encoding {
        FieldEncoding::DataValue => DataValue::default(),
        _ => Variant::Null.into(),
    };
    let is_full = layout.fields.is_some_and(|all| fields.len() >= all.len());
    if is_full || fields.iter().filter(|(index, _)| *index == 0).count() > 1 {
        fields.retain(|(index, value)| *index != 0 || *value != empty);
    }
}

/// The fields that RawData is laid out by; `None` for the other encodings. Events may not use it
/// (Table 164).
fn raw_fields<'a>(
    header: DataSetHeader,
    layout: Layout<'a>,
    offset: usize,
) -> Result<Option<&'a [Field]>, Error> {
    match (header.encoding, header.kind, layout.fields) {
        (FieldEncoding::Variant | FieldEncoding::DataValue, ..) => Ok(None),
        (_, MessageKind::Event, _) => Err(ErrorKind::FieldEncoding.at(offset)),
        (.., None) => Err(ErrorKind::UnknownDataSet.at(offset)),
        (.., fields) => Ok(fields),
    }
}
