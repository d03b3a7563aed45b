//! What surrounds the value of a field, and the status rules of Part 14, Table 34.

use std::io::Write;

use taktgate_uadp::{BuiltinType, FieldEncoding, PublisherIdRef};

use super::Fields;
use super::value::Carrier;
use crate::binary::{Dimensions, Reader, variant_type};
use crate::cursor::Input;
use crate::schema::{Composite, Element, Item, Shape};
use crate::status::{BAD, note, require_good, severity};
use crate::variant::{ARRAY, DATA_VALUE, DIMENSIONS, Members, NULL, STATUS_CODE};
use crate::{Envelope, Fault};

impl<'a> Fields<'a, '_> {
    #[inline(always)]
    pub(super) fn field(&mut self, item: &Item) -> Result<(), Fault> {
        if self.reader.is_raw() {
            return self.value(item);
        }
        let (input, start) = (self.reader.input.clone(), self.output.position());
        self.framed(item)
            .or_else(|fault| self.recover(item, fault, input, start))
    }

    /// Takes in the status of a value that is there, or fails if no member can carry it.
    #[inline(always)]
    pub(super) fn note(&mut self, status: u32) -> Result<(), Fault> {
        note(&mut self.status, status)
    }

    /// Goes back to the start of a field that gave a `fault`. If it is Bad or has no value, then
    /// whatever it holds is of no interest.
    #[cold]
    fn recover(
        &mut self,
        item: &Item,
        fault: Fault,
        input: Input<'a>,
        start: usize,
    ) -> Result<(), Fault> {
        self.reader.input = input;
        let status = match (self.reader.skip_field(item), fault) {
            (_, Fault::NoRoom) => return Err(fault),
            (Ok(status), _) if severity(status) == BAD => status,
            (Ok(_), Fault::BadStatus | Fault::UncertainStatus) if self.status.is_some() => BAD,
            _ => return Err(fault),
        };
        self.note(status)?;
        self.output.rewind(start);
        self.default(item)
    }

    #[inline(always)]
    fn framed(&mut self, item: &Item) -> Result<(), Fault> {
        let (tag, members) = open_field(&mut self.reader, item)?;
        match item.shape {
            Shape::Scalar if item.is(BuiltinType::Variant) => self.any(tag, members.is_none())?,
            Shape::Scalar if tag == item.tag => {
                self.elements(&item.element, 1, Carrier::Variant)?;
            }
            Shape::Array(bound) if tag == item.tag => {
                let count = self.reader.input.ua_length()?;
                bound.slack(count)?;
                self.sequence(&item.element, count, Carrier::Variant)?;
            }
            _ => self.unusual(item, tag)?,
        }
        let Some(members) = members else {
            return Ok(());
        };
        match members.status(self.reader.input.take(members.trailer_len())?) {
            status if severity(status) == BAD => Err(Fault::BadStatus),
            status => self.note(status),
        }
    }

    /// A field that may have any type. A `bare` Variant that holds a Bad StatusCode has no value.
    fn any(&mut self, tag: u8, bare: bool) -> Result<(), Fault> {
        if bare && tag == STATUS_CODE {
            let status = u32::from_le_bytes(self.reader.input.clone().array()?);
            if severity(status) == BAD {
                return Err(Fault::BadStatus);
            }
        }
        self.variant(tag)
    }

    /// A matrix, an array that states its dimension or is of any type, or no value of the type.
    fn unusual(&mut self, item: &Item, tag: u8) -> Result<(), Fault> {
        let bounds = match (&item.shape, tag) {
            (_, NULL) => return Err(Fault::BadStatus),
            (_, STATUS_CODE) => {
                require_good(u32::from_le_bytes(self.reader.input.array()?))?;
                return Err(Fault::TypeMismatch);
            }
            (Shape::Array(bound), ARRAY..) => std::slice::from_ref(bound),
            (Shape::Matrix(bounds), ARRAY..) => bounds,
            _ => return Err(Fault::TypeMismatch),
        };
        let carrier = match item.element {
            _ if tag | DIMENSIONS == item.tag | DIMENSIONS => Carrier::Variant,
            Element::Composite(Composite::Variant) => Carrier::Untagged(variant_type(tag)?),
            _ => return Err(Fault::TypeMismatch),
        };
        let count = self.reader.input.ua_length()?;
        if let [bound] = bounds {
            bound.slack(count)?;
        }
        self.sequence(&item.element, count, carrier)?;
        let dimensions = match tag & DIMENSIONS {
            0 => Dimensions::default(),
            _ => self.reader.dimensions()?,
        };
        if !dimensions.0.is_empty() && dimensions.volume() != count {
            return Err(Fault::Malformed);
        }
        dimensions.check(bounds)?;
        match item.shape {
            Shape::Matrix(_) if dimensions.volume() != count => Err(Fault::TypeMismatch),
            Shape::Matrix(_) => self.dimensions(dimensions),
            _ => Ok(()),
        }
    }

    /// Writes what follows the fields.
    pub(super) fn members(
        &mut self,
        members: &crate::Members,
        envelope: &Envelope<'_>,
    ) -> Result<(), Fault> {
        if let Some(status) = self.status {
            self.number(status.to_le_bytes())?;
        }
        if members.timestamp.is_some() {
            self.number(envelope.timestamp.0.to_le_bytes())?;
        }
        if members.receive_timestamp.is_some() {
            self.number(envelope.receive_timestamp.0.to_le_bytes())?;
        }
        if members.sequence_number.is_some() {
            self.number(envelope.sequence_number.to_le_bytes())?;
        }
        if members.publisher_id.is_some() {
            self.publisher_id(envelope.publisher_id, members.publisher_id_as_string)?;
        }
        if members.writer_group_id.is_some() {
            self.number(envelope.writer_group_id.to_le_bytes())?;
        }
        if members.dataset_writer_id.is_some() {
            self.number(envelope.dataset_writer_id.to_le_bytes())?;
        }
        Ok(())
    }

    fn publisher_id(
        &mut self,
        id: Option<PublisherIdRef<'_>>,
        as_string: bool,
    ) -> Result<(), Fault> {
        match id {
            _ if as_string => with_id_text(id, |text| self.string(text, true)),
            Some(PublisherIdRef::String(_)) => Err(Fault::TypeMismatch),
            _ => self.number(
                id.and_then(PublisherIdRef::as_u64)
                    .unwrap_or(0)
                    .to_le_bytes(),
            ),
        }
    }
}

/// Lends a PublisherId as text, in which a number is decimal.
pub(super) fn with_id_text(
    id: Option<PublisherIdRef<'_>>,
    take: impl FnOnce(&[u8]) -> Result<(), Fault>,
) -> Result<(), Fault> {
    match (id, id.and_then(PublisherIdRef::as_u64)) {
        (Some(PublisherIdRef::String(text)), _) => take(text),
        (_, None) => take(&[]),
        (_, Some(number)) => {
            let mut digits = [0; 20];
            let mut rest = &mut digits[..];
            write!(rest, "{number}").map_err(|_| Fault::BoundExceeded)?;
            let unused = rest.len();
            take(&digits[..digits.len() - unused])
        }
    }
}

/// Reads up to the value of a field. Gives the encoding mask of its Variant, and that of the
/// DataValue around it if there is one.
#[inline(always)]
pub(super) fn open_field(
    reader: &mut Reader<'_>,
    item: &Item,
) -> Result<(u8, Option<Members>), Fault> {
    let input = &mut reader.input;
    let mut tag = DATA_VALUE;
    if reader.encoding == FieldEncoding::Variant {
        tag = input.u8()?;
    }
    if tag != DATA_VALUE || is_value(item, reader.encoding, input.rest()) {
        return Ok((tag, None));
    }
    let members = Members::read(input)?;
    match members.has(Members::VALUE) {
        true => Ok((input.u8()?, Some(members))),
        false => Ok((NULL, Some(members))),
    }
}

/// Whether the DataValue that `bytes` start with is the value of `item`, and does not just carry
/// its status. One that carries the status of a DataValue has that for its value.
#[inline(always)]
fn is_value(item: &Item, encoding: FieldEncoding, bytes: &[u8]) -> bool {
    item.is(BuiltinType::DataValue)
        && encoding == FieldEncoding::Variant
        && !matches!(bytes, [mask, DATA_VALUE, ..] if mask & Members::VALUE != 0)
}
