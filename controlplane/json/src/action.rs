//! Action requests and responses (Part 14, 7.2.5.6).

use std::borrow::Cow;

use opcua_types::ActionState;
use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{DataSetFieldContentMask, DateTime};

use crate::header::{self, DataSetHeader};
use crate::masks::{DataSetMask, Encoding, Masks, NetworkMask};
use crate::tree::Json;
use crate::write::Writer;
use crate::{Codec, Error, Payload, message, read};

pub(crate) const REQUEST: &str = "ua-action-request";
pub(crate) const RESPONSE: &str = "ua-action-response";

/// The header of a NetworkMessage of requests or of responses (Table 192).
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ActionHeader<'a> {
    /// Whether it holds requests.
    pub is_request: bool,
    /// Unique in the world.
    pub message_id: Cow<'a, str>,
    /// The responder's, in both directions.
    pub publisher_id: Cow<'a, str>,
    /// The requestor's PublisherId, in both directions.
    pub requestor_id: Cow<'a, str>,
    /// When it was first sent.
    pub timestamp: Option<DateTime>,
    /// Where responses go. Written only in a request.
    pub response_address: Option<Cow<'a, str>>,
    /// What the response repeats.
    pub correlation_data: Option<Vec<u8>>,
    /// In milliseconds, and not checked. Written only in a request.
    pub timeout_hint: Option<f64>,
}

/// What an Action message has beside a [`DataSetHeader`] (Tables 193 and 194).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ActionPart {
    /// What is acted on.
    pub action_target_id: u16,
    /// Chosen by the requestor.
    pub request_id: u16,
    /// The state that is asked for, or that has been reached.
    pub state: ActionState,
}

/// A request or a response that has arrived.
#[derive(Debug, Clone, PartialEq)]
pub struct ActionMessage<'a> {
    /// It has a DataSetWriterId. The status is a response's result.
    pub header: DataSetHeader<'a>,
    /// The rest of its header.
    pub action: ActionPart,
    /// For [`Codec::read`].
    pub payload: Payload<'a>,
}

impl ActionHeader<'_> {
    /// Appends a NetworkMessage of what [`Codec::write_action`] gave.
    pub fn write(&self, out: &mut Vec<u8>, messages: &[impl AsRef<[u8]>]) {
        Writer::new(out, Encoding::Compact).object(|w| {
            w.name("MessageId").plain(&self.message_id);
            w.name("MessageType").plain(message_type(self.is_request));
            w.name("PublisherId").plain(&self.publisher_id);
            w.optional_time("Timestamp", self.timestamp);
            w.optional(
                "ResponseAddress",
                self.response_address.as_ref().filter(|_| self.is_request),
            );
            if let Some(data) = &self.correlation_data {
                w.name("CorrelationData").bytes(Some(data));
            }
            w.name("RequestorId").plain(&self.requestor_id);
            if let Some(hint) = self.timeout_hint.filter(|_| self.is_request) {
                w.name("TimeoutHint").float(hint);
            }
            // Table 192 says `Message`, and the standard's JsonActionNetworkMessage says this.
            w.name("Messages")
                .array(messages, |w, it| w.verbatim(it.as_ref()));
        });
    }
}

impl Codec {
    /// Appends one request or response, for [`ActionHeader::write`]. The DataSetWriterId and a
    /// response's status are written under any mask.
    pub fn write_action(
        &self,
        out: &mut Vec<u8>,
        mask: DataSetMask,
        is_request: bool,
        header: &DataSetHeader,
        action: ActionPart,
        fields: &[(u16, DataValue)],
    ) {
        let masks = Masks {
            network: NetworkMask::NETWORK_MESSAGE_HEADER,
            dataset: (mask | DataSetMask::DATASET_WRITER_ID)
                - DataSetMask::SEQUENCE_NUMBER
                - DataSetMask::STATUS,
            field: DataSetFieldContentMask::empty(),
        };
        Writer::new(out, masks.encoding()).object(|w| {
            header.write_members(w, masks, message_type(is_request));
            w.name("ActionTargetId").plain(&action.action_target_id);
            if !is_request {
                w.name("Status").status(header.status.unwrap_or(0));
            }
            w.name("RequestId").plain(&action.request_id);
            let (state, number) = (action.state, action.state as i32);
            match w.encoding.is_wordy() {
                true => w
                    .name("ActionState")
                    .quoted(format_args!("{state:?}_{number}")),
                false => w.name("ActionState").plain(&number),
            }
            self.write_payload(w.name("Payload"), masks.field, fields);
        });
    }
}

fn message_type(is_request: bool) -> &'static str {
    if is_request { REQUEST } else { RESPONSE }
}

pub(crate) fn read(
    mut json: Json,
    is_request: bool,
) -> Result<(ActionHeader, Vec<ActionMessage>), Error> {
    let required = |name| {
        header::name(&json, name)?.ok_or_else(|| Error::expected(format_args!("a member {name:?}")))
    };
    let header = ActionHeader {
        is_request,
        message_id: header::name(&json, "MessageId")?.unwrap_or_default(),
        publisher_id: required("PublisherId")?,
        requestor_id: required("RequestorId")?,
        timestamp: json.read("Timestamp", read::date_time)?,
        response_address: header::name(&json, "ResponseAddress")?,
        correlation_data: json.read("CorrelationData", read::bytes)?,
        timeout_hint: json.read("TimeoutHint", read::float)?,
    };
    let member = if json.get("Messages").is_some() {
        "Messages"
    } else {
        "Message"
    };
    let messages = message::list(json.take(member)).map_err(|error| error.within("Messages"))?;
    let count = messages.len();
    let messages = messages.into_iter().map(|it| one(it, count));
    Ok((header, messages.collect::<Result<_, _>>()?))
}

/// A compact writer leaves out numbers that are zero.
fn one(mut json: Json, count: usize) -> Result<ActionMessage, Error> {
    let mut header = DataSetHeader::read(&json)?;
    header.dataset_writer_id = Some(json.require("DataSetWriterId", Json::integer)?);
    let action = ActionPart {
        action_target_id: json.read("ActionTargetId", Json::integer)?.unwrap_or(0),
        request_id: json.read("RequestId", Json::integer)?.unwrap_or(0),
        state: json
            .read("ActionState", read::standard_enum)?
            .unwrap_or(ActionState::Idle),
    };
    json.read("Payload", Json::object)?;
    let payload = Payload::new(json.take("Payload"), count);
    Ok(ActionMessage {
        header,
        action,
        payload,
    })
}
