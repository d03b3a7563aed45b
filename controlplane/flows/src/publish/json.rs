//! A group's messages in JSON (Part 14, 7.2.5).

use taktgate_control_plan::flows::{self as plan, WriterMapping};
use taktgate_json::{DataSetHeader, DataSetMask, Masks, NetworkHeader, NetworkMask};
use taktgate_ports::{code, now};
use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{DataSetFieldContentMask as FieldMask, FieldEncoding, MessageKind, Quirks};

use super::cycle::{Packing, Part};
use super::shape::{Scratch, Shape};
use super::writer::Frame;
use crate::herald::{id_text, message_id};
use crate::{Reason, fields};

pub(super) struct Json {
    mask: NetworkMask,
    publisher_id: Option<String>,
    group: String,
}

impl Json {
    pub(super) fn new(mask: u32, endpoint: &plan::Endpoint, group: &plan::WriterGroup) -> Self {
        Self {
            mask: NetworkMask::from_bits_truncate(mask),
            publisher_id: endpoint.publisher_id.as_ref().map(id_text),
            group: group.name.clone(),
        }
    }

    pub(super) fn packing(&self) -> Packing {
        Packing {
            single: self.mask.contains(NetworkMask::SINGLE_DATASET_MESSAGE),
            by_class: self.mask.contains(NetworkMask::DATASET_CLASS_ID),
            fixed: false,
            // With no header, a keep-alive would be a payload that lacks all its fields.
            keep_alives: self.mask.contains(NetworkMask::DATASET_MESSAGE_HEADER),
            overhead: self.network_message(&[]).len(),
        }
    }

    pub(super) fn dataset_message(
        &self,
        (writer, shape): (&plan::Writer, &Shape),
        frame: &Frame,
        scratch: &mut Scratch,
    ) -> Result<Vec<u8>, Reason> {
        let WriterMapping::Json(mask) = writer.mapping else {
            return Err("unsupported");
        };
        let masks = Masks::from_bits(self.mask.bits(), mask, writer.field_content_mask.bits());
        let has_status = self.mask.contains(NetworkMask::DATASET_MESSAGE_HEADER)
            && masks.dataset.contains(DataSetMask::STATUS);
        let is_raw = masks.field == FieldMask::RAW_DATA;
        let status = select(shape, frame, masks.field, scratch)?;
        if is_raw && !has_status && code::severity(status) != code::GOOD {
            // Nothing would tell its defaults from values.
            return Err("bad_status");
        }
        let header = DataSetHeader {
            kind: frame.kind,
            dataset_writer_id: Some(writer.dataset_writer_id),
            dataset_writer_name: Some(writer.name.as_str().into()),
            publisher_id: self.publisher_id.as_deref().map(Into::into),
            writer_group_name: Some(self.group.as_str().into()),
            sequence_number: Some(frame.sequence_number),
            major_version: Some(shape.dataset.major_version),
            minor_version: Some(shape.dataset.minor_version),
            timestamp: Some(frame.timestamp),
            status: Some(status),
        };
        scratch.input.clear();
        (shape.json()).write(&mut scratch.input, masks, &header, &scratch.fields);
        Ok(scratch.input.clone())
    }

    pub(super) fn network_message(&self, parts: &[Part]) -> Vec<u8> {
        let has_header = self.mask.contains(NetworkMask::NETWORK_MESSAGE_HEADER);
        let header = NetworkHeader {
            message_id: has_header.then(message_id).unwrap_or_default().into(),
            publisher_id: self.publisher_id.as_deref().map(Into::into),
            writer_group_name: Some(self.group.as_str().into()),
            dataset_class_id: parts.first().and_then(|it| it.class_id),
        };
        let len: usize = parts.iter().map(|it| it.body.len() + 1).sum();
        let mut out = Vec::with_capacity(len + if has_header { 128 } else { 2 });
        header.write(&mut out, self.mask, parts);
        out
    }
}

/// Leaves the fields of the message in `scratch.fields`, and gives the status for its header.
fn select(
    shape: &Shape,
    frame: &Frame,
    mask: FieldMask,
    scratch: &mut Scratch,
) -> Result<u32, Reason> {
    let (sample, dataset) = (&*frame.sample, &*shape.dataset);
    scratch.fields.clear();
    if frame.kind == MessageKind::KeepAlive || dataset.fields.is_empty() {
        return Ok(sample.status);
    }
    let is_good = |status: u32| code::severity(status) == code::GOOD;
    let is_plain = |it: &DataValue| it.value.is_some() && it.status.is_none_or(is_good);
    let (mut status, mut made) = (sample.status, None);
    if mask == FieldMask::RAW_DATA && !(is_good(status) && sample.fields.iter().all(is_plain)) {
        // RawData has defaults in place of what is Bad, and says so in its header.
        let (len, told) = shape.recode(sample, mask, scratch)?;
        let body = (FieldEncoding::RawData, &scratch.output[..len]);
        made = Some(fields::read_body(
            body,
            (dataset, Quirks::empty()),
            &mut scratch.input,
        )?);
        status = told;
    } else if code::severity(status) == code::BAD {
        made = Some(vec![fields::bad(status); dataset.fields.len()]);
    }
    let all = (0..=u16::MAX).zip(made.as_ref().unwrap_or(&sample.fields));
    let is_sent =
        |index: &u16| frame.changed.is_empty() || frame.changed.binary_search(index).is_ok();
    // A layout need have no Status in its header, so each field tells of the whole too.
    let doubt = Some(status).filter(|&it| !is_good(it));
    let server = mask.contains(FieldMask::SERVER_TIMESTAMP).then(now);
    scratch
        .fields
        .extend(all.filter(|it| is_sent(&it.0)).map(|(index, field)| {
            let field = DataValue {
                status: doubt
                    .filter(|_| field.status.is_none_or(is_good))
                    .or(field.status),
                source_timestamp: field.source_timestamp.or(Some(sample.timestamp)),
                server_timestamp: field.server_timestamp.or(server),
                ..field.clone()
            };
            (index, field)
        }));
    Ok(status)
}
