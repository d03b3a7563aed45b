//! Requests and responses in JSON (Part 14, 7.2.5.6).

use std::time::Duration;

use opcua::types::{self as ua, StatusCode};
use taktgate_control_plan::actions::Writer;
use taktgate_json::{ActionHeader, ActionMessage, ActionPart, Codec, DataSetHeader, DataSetMask};
use taktgate_uadp::PublisherId;
use taktgate_uadp::plain::ActionState;

use super::{Contract, Draft, Ids, Letter, Part, check_version, id_text};
use crate::arguments::Arguments;

pub(crate) fn message_id() -> String {
    ua::Guid::new().to_string()
}

/// Whole milliseconds, and never 0, which would mean no time-out.
pub(super) fn hint(timeout: Duration) -> f64 {
    timeout.as_millis().max(1) as f64
}

pub(super) fn read(
    header: &ActionHeader<'_>,
    messages: &[ActionMessage<'_>],
    writer: u16,
    contract: &Contract,
) -> Vec<Letter> {
    let codec = contract.codec(header.is_request);
    let own = (messages.iter()).filter(|it| it.header.dataset_writer_id == Some(writer));
    let letter = |it: &ActionMessage<'_>| Letter {
        ids: Ids {
            publisher: PublisherId::String(header.publisher_id.to_string()),
            requestor: Some(PublisherId::String(header.requestor_id.to_string())),
            correlation: header.correlation_data.clone(),
            target: it.action.action_target_id,
            request: it.action.request_id,
        },
        state: match it.action.state {
            ua::ActionState::Idle => ActionState::Idle,
            ua::ActionState::Executing => ActionState::Executing,
            ua::ActionState::Done => ActionState::Done,
        },
        status: it.header.status.unwrap_or(0).into(),
        response_address: header.response_address.as_deref().map(String::from),
        timeout_hint: header.timeout_hint,
        timestamp: it.header.timestamp.or(header.timestamp),
        values: check_version(it.header.major_version, codec.dataset())
            .and_then(|()| arguments(codec, it)),
    };
    own.map(letter).collect()
}

fn arguments(codec: &Codec, message: &ActionMessage<'_>) -> Result<Arguments, StatusCode> {
    let mut fields = (codec.read(&message.payload)).or(Err(StatusCode::BadTypeMismatch))?;
    fields.sort_by_key(|(index, _)| *index);
    fields.dedup_by_key(|(index, _)| *index);
    let values = fields
        .into_iter()
        .map(|(_, it)| it.value.unwrap_or_default());
    Arguments::new(&values.collect::<Vec<_>>(), codec.dataset())
}

pub(super) fn write(draft: &Draft<'_>, mask: u32, writer: &Writer, contract: &Contract) -> Vec<u8> {
    let (ids, timestamp) = (draft.ids, Some(taktgate_ports::now()));
    let mut header = ActionHeader {
        message_id: message_id().into(),
        publisher_id: id_text(&ids.publisher).into(),
        requestor_id: ids
            .requestor
            .as_ref()
            .map(id_text)
            .unwrap_or_default()
            .into(),
        correlation_data: ids.correlation.clone(),
        timestamp,
        ..ActionHeader::default()
    };
    let mut status = None;
    match draft.part {
        Part::Request {
            response_address,
            timeout,
        } => {
            (header.is_request, header.timeout_hint) = (true, Some(hint(timeout)));
            header.response_address = response_address.map(Into::into);
        }
        Part::Response(code) => status = Some(code.bits()),
    }
    let codec = contract.codec(header.is_request);
    let dataset = codec.dataset();
    let [group_name, name] = [&writer.group_name, &writer.name].map(|it| Some(it.as_str()));
    let inner = DataSetHeader {
        dataset_writer_id: Some(writer.dataset_writer_id),
        dataset_writer_name: name.filter(|it| !it.is_empty()).map(Into::into),
        writer_group_name: group_name.filter(|it| !it.is_empty()).map(Into::into),
        major_version: Some(dataset.major_version),
        minor_version: Some(dataset.minor_version),
        timestamp,
        status,
        ..DataSetHeader::default()
    };
    let part = ActionPart {
        action_target_id: ids.target,
        request_id: ids.request,
        state: match draft.state {
            ActionState::Idle => ua::ActionState::Idle,
            ActionState::Executing => ua::ActionState::Executing,
            ActionState::Done => ua::ActionState::Done,
        },
    };
    let values = draft.values.values(dataset).into_iter().map(Into::into);
    let fields: Vec<_> = (0..=u16::MAX).zip(values).collect();
    let (mut one, mut whole) = (Vec::new(), Vec::new());
    let mask = DataSetMask::from_bits_truncate(mask);
    codec.write_action(&mut one, mask, header.is_request, &inner, part, &fields);
    header.write(&mut whole, &[one]);
    whole
}
