//! Tells the kinds and the layouts of messages apart (Part 14, 7.2.5.2 and 7.2.5.3).

use taktgate_uadp::MessageKind;

use crate::header::{self, DataSetHeader, NetworkHeader};
use crate::tree::Json;
use crate::{ActionHeader, ActionMessage, Discovery, Error, NetworkMask, Payload, action};

/// The most DataSetMessages or Action messages in one NetworkMessage.
const MAX_MESSAGES: usize = 0xffff;
/// Each DataSetMessage gets a copy of the ids around it, so those must be short.
const MAX_ID: usize = 1024;

/// A message that has arrived.
#[derive(Debug, Clone, PartialEq)]
pub enum Message<'a> {
    /// `ua-data`, in any layout. A header that is not there is the default.
    Data(NetworkHeader<'a>, Vec<DataSetMessage<'a>>),
    /// `ua-action-request` or `ua-action-response`.
    Action(ActionHeader<'a>, Vec<ActionMessage<'a>>),
    /// Any of the others.
    Discovery(Box<Discovery>),
}

/// One of the DataSetMessages that have arrived.
#[derive(Debug, Clone, PartialEq)]
pub struct DataSetMessage<'a> {
    /// Its header, or the default.
    pub header: DataSetHeader<'a>,
    /// For [`Codec::read`](crate::Codec::read).
    pub payload: Payload<'a>,
}

impl<'a> Message<'a> {
    /// Reads a whole message, in UTF-8.
    ///
    /// Its members tell its layout. That fails only for a bare payload with fields named like a
    /// header's, such as `Payload`, so a reader that knows the publisher's mask can give it.
    pub fn parse(bytes: &'a [u8], expected: Option<NetworkMask>) -> Result<Self, Error> {
        let mut json = Json::parse(bytes)?;
        let mut network = NetworkHeader::default();
        let message_type = json.get("MessageType").and_then(|it| it.text().ok());
        let message_type = message_type.filter(|it| it.starts_with("ua-"));
        let has_messages = matches!(json.get("Messages"), Some(Json::Array(_) | Json::Object(_)));
        // Where data has no header, only a MessageId tells another message from a payload.
        let is_bare =
            expected.is_some_and(|mask| !mask.contains(NetworkMask::NETWORK_MESSAGE_HEADER));
        let message_type = message_type.filter(|_| !is_bare || json.get("MessageId").is_some());
        let has_header = match message_type {
            Some(name @ (action::REQUEST | action::RESPONSE)) => {
                let is_request = name == action::REQUEST;
                return action::read(json, is_request)
                    .map(|(header, all)| Self::Action(header, all));
            }
            Some("ua-data") => true,
            Some(name)
                if json
                    .get("MessageType")
                    .is_some_and(|it| header::kind(it).is_err()) =>
            {
                return Ok(Self::Discovery(Discovery::read(name, &json)?.into()));
            }
            _ => match expected {
                Some(mask) => has_messages && mask.contains(NetworkMask::NETWORK_MESSAGE_HEADER),
                None => has_messages && json.get("MessageId").is_some(),
            },
        };
        if has_header {
            network = NetworkHeader::read(&json)?;
            let ids = [&network.publisher_id, &network.writer_group_name];
            if ids.into_iter().flatten().any(|id| id.len() > MAX_ID) {
                return Err(Error::expected(format_args!("ids of up to {MAX_ID} bytes")));
            }
            json = match json.take("Messages") {
                Json::Null => Json::Array(Vec::new()),
                messages => messages,
            };
        }
        let messages = list(json)?;
        let count = messages.len();
        let messages =
            (messages.into_iter()).map(|it| dataset_message(it, count, &network, expected));
        let messages = messages.collect::<Result<_, _>>()?;
        Ok(Self::Data(network, messages))
    }
}

/// The objects of an array, or the one object.
pub(crate) fn list(json: Json) -> Result<Vec<Json>, Error> {
    let all = match json {
        Json::Array(all) if all.len() > MAX_MESSAGES => return Err(Error::TooComplex),
        Json::Array(all) => all,
        one => vec![one],
    };
    all.iter().try_for_each(|it| it.object().map(drop))?;
    Ok(all)
}

fn dataset_message<'a>(
    mut json: Json<'a>,
    count: usize,
    network: &NetworkHeader<'a>,
    expected: Option<NetworkMask>,
) -> Result<DataSetMessage<'a>, Error> {
    let has_header = match expected {
        Some(mask) => mask.contains(NetworkMask::DATASET_MESSAGE_HEADER),
        None => looks_like_header(&json),
    };
    let mut header = DataSetHeader::default();
    if has_header {
        header = DataSetHeader::read(&json)?;
        let has_payload = json.read("Payload", Json::object)?.is_some();
        // Otherwise any object at all would pass for a keep-alive.
        if !has_payload && !is_marked(&json) && !json.names().all(header::is_member) {
            return Err(Error::expected("a DataSetMessage with a header"));
        }
        let implied = if has_payload {
            MessageKind::KeyFrame
        } else {
            MessageKind::KeepAlive
        };
        header.kind = json.read("MessageType", header::kind)?.unwrap_or(implied);
        json = json.take("Payload");
    } else if json.names().next().is_none() {
        header.kind = MessageKind::KeepAlive;
    }
    header.publisher_id = header.publisher_id.or_else(|| network.publisher_id.clone());
    header.writer_group_name = header
        .writer_group_name
        .or_else(|| network.writer_group_name.clone());
    let payload = Payload::new(json, count);
    Ok(DataSetMessage { header, payload })
}

fn looks_like_header(json: &Json) -> bool {
    let all_known = json.names().all(header::is_member);
    let is_marked = is_marked(json);
    match json.get("Payload") {
        Some(payload) => payload.is_object() && (all_known || is_marked),
        None => all_known && is_marked,
    }
}

fn is_marked(json: &Json) -> bool {
    let kind = json.get("MessageType");
    json.get("DataSetWriterId").is_some() || kind.is_some_and(|it| header::kind(it).is_ok())
}
