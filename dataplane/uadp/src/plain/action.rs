//! Action requests and responses (Part 14, Tables 153, 165 and 166).

use super::decode::{self, Scope};
use super::{MAX_DEPTH, Variant, encode, raw};
use crate::cursor::{Reader, flag};
use crate::{DataSetHeader, Error, ErrorKind, Field, FieldEncoding, Quirks};

// ActionFlags.
const REQUEST: u8 = 1 << 0;
const RESPONSE_ADDRESS: u8 = 1 << 1;
const CORRELATION_DATA: u8 = 1 << 2;
const REQUESTOR_ID: u8 = 1 << 3;
const TIMEOUT_HINT: u8 = 1 << 4;
const RESERVED: u8 = 0xe0;

/// How far an execution has come (Table 80).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum ActionState {
    /// From a requestor: it has the result. From a responder: it knows that.
    #[default]
    Idle = 0,
    /// From a requestor: do it. From a responder: it is under way.
    Executing = 1,
    /// The response holds the result.
    Done = 2,
}

/// The ActionHeader of a NetworkMessage, and the messages under it. The header is signed and never
/// encrypted. `None` is absent on the wire, or null.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Action {
    /// Whether the messages are requests, as opposed to responses.
    pub request: bool,
    /// Where responses are to go.
    pub response_address: Option<String>,
    /// What a response gives back as the request had it.
    pub correlation_data: Option<Vec<u8>>,
    /// The PublisherId of the requestor.
    pub requestor_id: Option<Variant>,
    /// How long the requestor waits, in milliseconds.
    pub timeout_hint: Option<f64>,
    /// One for each id of the PayloadHeader. None in a chunk.
    pub messages: Vec<ActionMessage>,
}

impl Action {
    pub(super) fn read_header(reader: &mut Reader<'_>, quirks: Quirks) -> Result<Self, Error> {
        let flags = reader.flags(RESERVED)?;
        let variant = |reader: &mut Reader<'_>| decode::variant(reader, Scope::new(quirks));
        Ok(Self {
            request: flags & REQUEST != 0,
            response_address: (reader.when(flags & RESPONSE_ADDRESS, decode::string)?).flatten(),
            correlation_data: (reader.when(flags & CORRELATION_DATA, decode::bytes)?).flatten(),
            requestor_id: reader.when(flags & REQUESTOR_ID, variant)?,
            timeout_hint: (reader.when(flags & TIMEOUT_HINT, Reader::u64)?).map(f64::from_bits),
            messages: Vec::new(),
        })
    }

    pub(super) fn write_header(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        out.push(
            flag(self.request, REQUEST)
                | flag(self.response_address.is_some(), RESPONSE_ADDRESS)
                | flag(self.correlation_data.is_some(), CORRELATION_DATA)
                | flag(self.requestor_id.is_some(), REQUESTOR_ID)
                | flag(self.timeout_hint.is_some(), TIMEOUT_HINT),
        );
        let address = self.response_address.as_deref().map(str::as_bytes);
        for bytes in address.into_iter().chain(self.correlation_data.as_deref()) {
            encode::bytes(out, Some(bytes))?;
        }
        if let Some(id) = &self.requestor_id {
            encode::variant(out, id, MAX_DEPTH)?;
        }
        out.extend(self.timeout_hint.into_iter().flat_map(f64::to_le_bytes));
        Ok(())
    }
}

/// One request or response. Its fields stay encoded, since most messages are repeats.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ActionMessage {
    /// Its header, whose `kind` is not used: [`Action::request`] gives the type.
    pub header: DataSetHeader,
    /// The ActionTargetId.
    pub target_id: u16,
    /// Unique for one RequestorId and CorrelationData.
    pub request_id: u16,
    /// The ActionState.
    pub state: ActionState,
    /// The FieldCount.
    pub field_count: u16,
    /// The fields, and any padding after them.
    pub body: Vec<u8>,
}

impl ActionMessage {
    /// Its values. RawData needs the `fields` of its dataset, and structures are decoded by them.
    /// Errors count from the start of the body.
    pub fn values(&self, fields: Option<&[Field]>, quirks: Quirks) -> Result<Vec<Variant>, Error> {
        let reader = &mut Reader::new(&self.body);
        let value = |index: u16| {
            let field = fields.and_then(|fields| fields.get(usize::from(index)));
            if self.header.encoding == FieldEncoding::RawData {
                let unknown = ErrorKind::UnknownDataSet.at(reader.offset());
                return raw::decode(reader, field.ok_or(unknown)?, quirks);
            }
            let mut value = decode::variant(reader, Scope::new(quirks))?;
            if let Some(field) = field {
                raw::resolve(&mut value, field, quirks);
            }
            Ok(value)
        };
        (0..self.field_count).map(value).collect()
    }

    /// Makes `values` its fields, as Variants.
    pub fn set_values(&mut self, values: &[Variant]) -> Result<(), Error> {
        self.header.encoding = FieldEncoding::Variant;
        self.field_count = u16::try_from(values.len()).map_err(|_| ErrorKind::Length.at(0))?;
        self.body.clear();
        (values.iter()).try_for_each(|value| encode::variant(&mut self.body, value, MAX_DEPTH))
    }

    /// Writes it alone, as chunks carry it.
    pub fn encode(&self, request: bool) -> Result<Vec<u8>, Error> {
        let mut out = self.header.encode_action(request)?;
        out.extend(self.target_id.to_le_bytes());
        out.extend(self.request_id.to_le_bytes());
        out.push(self.state as u8);
        out.extend(self.field_count.to_le_bytes());
        out.extend(&self.body);
        Ok(out)
    }

    /// `reader` ends with this message.
    pub(super) fn read(reader: &mut Reader<'_>, request: bool) -> Result<Self, Error> {
        let (header, len) = DataSetHeader::parse_action(reader.rest(), request)
            .map_err(|error| error.after(reader.offset()))?;
        reader.take(len)?;
        Ok(Self {
            header,
            target_id: reader.u16()?,
            request_id: reader.u16()?,
            state: match reader.u8()? {
                0 => ActionState::Idle,
                1 => ActionState::Executing,
                2 => ActionState::Done,
                _ => return Err(reader.reject(1, ErrorKind::ActionState)),
            },
            field_count: reader.u16()?,
            body: reader.rest().to_vec(),
        })
    }
}
