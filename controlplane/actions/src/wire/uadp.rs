//! Requests and responses in UADP (Part 14, 7.2.4.5.9 and 7.2.4.5.10), whole or in chunks.

use opcua::types::StatusCode;
use taktgate_control_plan::actions::{MAX_ARGUMENTS, Mapping, Writer};
use taktgate_uadp::chunk::{Chunk, ChunkFault, Reassembler};
use taktgate_uadp::plain::{Action, ActionMessage, Context, Message, Value, Variant};
use taktgate_uadp::{
    DataSetHeader, DataSetMessageContentMask as DataSetMask, GroupHeader, NetworkKind,
    NetworkMessageContentMask as NetworkMask, PublisherId,
};

use super::{Contract, Draft, Ids, Letter, Part, Seal, check_version, id_text};
use crate::arguments::Arguments;
use crate::ledger::Digest;

/// The most messages whose chunks are collected at once.
const CHUNK_SLOTS: usize = 8;
/// More than a message has around its fields.
const HEADROOM: usize = 64;

#[derive(Default)]
pub(super) struct Framer {
    /// That of the last NetworkMessage.
    network_number: u16,
    /// That of the last request or response.
    message_number: u16,
    /// Made when the first chunk comes.
    chunks: Option<Reassembler<Digest>>,
}

/// The RequestorId, which must have a type that a PublisherId may have.
pub(super) fn requestor(message: &Message) -> Result<Option<PublisherId>, &'static str> {
    let id = message
        .action
        .as_ref()
        .and_then(|it| it.requestor_id.as_ref());
    Ok(Some(match id {
        None | Some(Variant::Null | Variant::Scalar(Value::String(None))) => return Ok(None),
        Some(&Variant::Scalar(Value::Byte(id))) => PublisherId::Byte(id),
        Some(&Variant::Scalar(Value::UInt16(id))) => PublisherId::UInt16(id),
        Some(&Variant::Scalar(Value::UInt32(id))) => PublisherId::UInt32(id),
        Some(&Variant::Scalar(Value::UInt64(id))) => PublisherId::UInt64(id),
        Some(Variant::Scalar(Value::String(Some(id)))) => PublisherId::String(id.clone()),
        Some(_) => return Err("malformed"),
    }))
}

impl Framer {
    /// Gives nothing for a chunk that does not complete its message.
    pub(super) fn read(
        &mut self,
        message: Message,
        requestor: Option<PublisherId>,
        writer: u16,
        contract: &Contract,
    ) -> Result<Vec<Letter>, &'static str> {
        let Some(message) = self.whole(message, requestor.as_ref())? else {
            return Ok(Vec::new());
        };
        let (action, publisher) = message
            .action
            .zip(message.publisher_id)
            .ok_or("malformed")?;
        let dataset = contract.codec(action.request).dataset();
        let ids = message.writer_ids.into_iter().flatten();
        let own = ids.zip(&action.messages).filter(|(id, _)| *id == writer);
        let letter = |(_, it): (u16, &ActionMessage)| {
            it.header.valid.then_some(()).ok_or("invalid")?;
            let version = check_version(it.header.major_version, dataset);
            Ok(Letter {
                ids: Ids {
                    publisher: publisher.clone(),
                    requestor: requestor.clone(),
                    correlation: action.correlation_data.clone(),
                    target: it.target_id,
                    request: it.request_id,
                },
                state: it.state,
                status: (u32::from(it.header.status.unwrap_or(0)) << 16).into(),
                response_address: action.response_address.clone(),
                timeout_hint: action.timeout_hint,
                timestamp: it.header.timestamp.or(message.timestamp),
                values: version.and_then(|()| Arguments::of(it, dataset)),
            })
        };
        own.map(letter).collect()
    }

    fn whole(
        &mut self,
        message: Message,
        requestor: Option<&PublisherId>,
    ) -> Result<Option<Message>, &'static str> {
        let (Some(chunk), Some(action)) = (&message.chunk, &message.action) else {
            return Ok(Some(message));
        };
        let requestor = requestor.map(id_text).unwrap_or_default();
        let correlation = action.correlation_data.as_deref().unwrap_or_default();
        let sender = Digest::of(&[requestor.as_bytes(), correlation]);
        let new = || Reassembler::new(CHUNK_SLOTS, MAX_ARGUMENTS + HEADROOM);
        let (chunks, now) = (
            self.chunks.get_or_insert_with(new),
            taktgate_tsn::monotonic_nanos(),
        );
        let whole = match chunks.push(sender, &chunk.as_ref(), now) {
            Ok(whole) => whole,
            Err(ChunkFault::Duplicate) => return Err("duplicate"),
            Err(ChunkFault::Oversized) => return Err("oversized"),
            Err(ChunkFault::Malformed) => return Err("malformed"),
        };
        let whole = whole.map(|whole| message.reassembled(whole, Context::default()));
        whole.transpose().or(Err("malformed"))
    }

    /// One NetworkMessage, or chunks if that is too long.
    pub(super) fn write(
        &mut self,
        draft: &Draft<'_>,
        writer: &Writer,
        contract: &Contract,
        seal: Option<&Seal>,
    ) -> Result<Vec<Vec<u8>>, &'static str> {
        self.message_number = self.message_number.wrapping_add(1);
        let (mut message, one) = self.compose(draft, writer, contract).ok_or("unsupported")?;
        let is_request = matches!(draft.part, Part::Request { .. });
        let body = one.encode(is_request).or(Err("oversized"))?;
        message.chunk = Some(Default::default());
        let around = message.encode(&[]).or(Err("oversized"))?.len();
        let around = around + seal.map_or(0, |_| Seal::OVERHEAD);
        let room = writer.max_network_message_size.saturating_sub(around);
        let mut messages = Vec::new();
        // A whole message has a count of ids, and no chunk header.
        if body.len() < room + Chunk::HEADER_LEN && room > 0 {
            message.chunk = None;
            message.action.get_or_insert_default().messages.push(one);
            messages.push(message);
        } else {
            let chunks = Chunk::split(self.message_number, &body, room).ok_or("oversized")?;
            messages.extend(chunks.map(|chunk| Message {
                chunk: Some(chunk.into()),
                ..message.clone()
            }));
        }
        let finish = |mut message: Message| {
            self.network_number = self.network_number.wrapping_add(1);
            if let Some(number) = message
                .group
                .as_mut()
                .and_then(|it| it.sequence_number.as_mut())
            {
                *number = self.network_number;
            }
            match seal {
                Some(seal) => Ok(seal.close(message)?.0),
                None => message.encode(&[]).or(Err("oversized")),
            }
        };
        messages.into_iter().map(finish).collect()
    }

    /// The headers of a NetworkMessage, and the one request or response that goes under them.
    fn compose(
        &self,
        draft: &Draft<'_>,
        writer: &Writer,
        contract: &Contract,
    ) -> Option<(Message, ActionMessage)> {
        let Mapping::Uadp {
            network,
            dataset: mask,
            group_version,
        } = writer.mapping
        else {
            return None;
        };
        let (ids, now) = (draft.ids, taktgate_ports::now());
        let mut action = Action {
            correlation_data: ids.correlation.clone(),
            requestor_id: ids.requestor.clone().map(Variant::from),
            ..Action::default()
        };
        let mut status: Option<StatusCode> = None;
        match draft.part {
            Part::Request {
                response_address,
                timeout,
            } => {
                (action.request, action.timeout_hint) = (true, Some(super::json::hint(timeout)));
                action.response_address = response_address.map(String::from);
            }
            Part::Response(code) => status = Some(code),
        }
        let dataset = contract.codec(action.request).dataset();
        let (outer, inner) = (|flag| network.contains(flag), |flag| mask.contains(flag));
        let group = GroupHeader {
            writer_group_id: outer(NetworkMask::WRITER_GROUP_ID).then_some(writer.writer_group_id),
            group_version: outer(NetworkMask::GROUP_VERSION).then_some(group_version),
            network_message_number: outer(NetworkMask::NETWORK_MESSAGE_NUMBER).then_some(1),
            sequence_number: outer(NetworkMask::SEQUENCE_NUMBER).then_some(0),
        };
        let message = Message {
            kind: NetworkKind::Action,
            publisher_id: Some(ids.publisher.clone()),
            dataset_class_id: outer(NetworkMask::DATASET_CLASS_ID)
                .then(|| dataset.class_id.unwrap_or_default()),
            group: outer(NetworkMask::GROUP_HEADER).then_some(group),
            writer_ids: Some(vec![writer.dataset_writer_id]),
            timestamp: outer(NetworkMask::TIMESTAMP).then_some(now),
            picoseconds: outer(NetworkMask::PICO_SECONDS).then_some(0),
            action: Some(action),
            ..Message::default()
        };
        let one = ActionMessage {
            header: DataSetHeader {
                valid: true,
                sequence_number: inner(DataSetMask::SEQUENCE_NUMBER).then_some(self.message_number),
                timestamp: inner(DataSetMask::TIMESTAMP).then_some(now),
                status: status.map(|code| (code.bits() >> 16) as u16),
                major_version: inner(DataSetMask::MAJOR_VERSION).then_some(dataset.major_version),
                minor_version: inner(DataSetMask::MINOR_VERSION).then_some(dataset.minor_version),
                ..DataSetHeader::default()
            },
            target_id: ids.target,
            request_id: ids.request,
            state: draft.state,
            ..draft.values.to_message()
        };
        Some((message, one))
    }
}
