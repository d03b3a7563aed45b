//! A message's header (Part 14, 7.3.4.7) and body (7.3.4.8).

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use fe2o3_amqp::types::definitions::Fields;
use fe2o3_amqp::types::messaging::{
    self, ApplicationProperties, Data, Header, MessageId, Properties,
};
use fe2o3_amqp::types::primitives::{SimpleValue, Timestamp};
use taktgate_ports::{Guarantee, Kind, Message};
use taktgate_uadp::plain::{ExpandedNodeId, Value, Variant};
use taktgate_uadp::{DateTime, Guid, NodeId};
use uuid::Uuid;

use super::Amqp;
use super::encoding::{Descriptor, constructor, content, split_value};
use crate::body;

const STANDARD_NAMESPACE: &str = "http://opcfoundation.org/UA/";
const TICKS_PER_MILLISECOND: i64 = 10_000;

/// What of a received message matters here.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Received {
    pub(super) kind: Option<Kind>,
    pub(super) body: Vec<u8>,
}

/// Takes a body in data sections, or as one binary or string value. Other sections are not entered.
pub(super) fn read(mut sections: &[u8]) -> Option<Received> {
    let (mut received, mut has_body) = (Received::default(), false);
    while !sections.is_empty() {
        let descriptor = Descriptor::of(sections)?;
        let (code, rest) = constructor(sections)?;
        let (content, rest) = content(code, rest)?;
        if descriptor.is(0x73, "amqp:properties:list") {
            let properties: Properties = serde_amqp::from_slice(split_value(sections)?.0).ok()?;
            received.kind = properties.subject.as_deref().and_then(body::type_named);
        } else if descriptor.is(0x75, "amqp:data:binary")
            || descriptor.is(0x77, "amqp:amqp-value:*")
        {
            has_body = matches!(code, 0xa0 | 0xb0 | 0xa1 | 0xb1).then_some(true)?;
            received.body.extend(content);
        }
        sections = rest;
    }
    has_body.then_some(received)
}

impl Amqp {
    /// Tables 198 and 199.
    pub(super) fn write(&self, message: &Message, id: Uuid) -> messaging::Message<Data> {
        let (to, gzip) = (&*message.to, self.settings.broker.gzip);
        let mut standard = Properties {
            message_id: Some(MessageId::Uuid(id.into_bytes().into())),
            subject: Some(body::type_name(to.kind)),
            content_type: Some(body::mime_type(self.encoding).into()),
            content_encoding: gzip.then(|| "gzip".into()),
            ..Properties::default()
        };
        let mut own = self.properties.of(to, &["message"]);
        own.retain(|name, value| set_standard(&mut standard, name, value).is_none());
        own.extend((message.promoted.iter()).map(|(name, value)| (name.as_str(), value)));
        let own = converted(own).map(|(name, value)| (name.to_owned(), value));
        let own = ApplicationProperties(own.collect());
        messaging::Message {
            // Without this a broker may forget at a restart what it has confirmed.
            header: (self.guarantee(to) >= Guarantee::AtLeastOnce).then(|| Header {
                durable: true,
                ..Header::default()
            }),
            delivery_annotations: None,
            message_annotations: None,
            properties: Some(standard),
            application_properties: Some(own).filter(|it| !it.is_empty()),
            body: Data(body::pack(&message.body, gzip).to_vec().into()),
            footer: None,
        }
    }
}

/// `None` if Table 199 does not have it.
fn set_standard(standard: &mut Properties, name: &str, value: &Variant) -> Option<()> {
    match (name, convert(value)?) {
        ("to", SimpleValue::String(it)) => standard.to = Some(it),
        ("user-id", SimpleValue::Binary(it)) => standard.user_id = Some(it),
        ("reply-to", SimpleValue::String(it)) => standard.reply_to = Some(it),
        ("correlation-id", SimpleValue::Binary(it)) => {
            standard.correlation_id = Some(MessageId::Binary(it));
        }
        ("absolute-expiry-time", SimpleValue::Double(it)) => {
            let life = Duration::try_from_secs_f64(it.0 / 1e3);
            standard.absolute_expiry_time = life.ok().and_then(from_now);
        }
        ("group-id", SimpleValue::String(it)) => standard.group_id = Some(it),
        ("reply-to-group-id", SimpleValue::String(it)) => standard.reply_to_group_id = Some(it),
        ("creation-time", SimpleValue::Bool(it)) => {
            standard.creation_time = from_now(Duration::ZERO).filter(|_| it);
        }
        ("content-encoding", SimpleValue::String(it)) => {
            standard.content_encoding.get_or_insert(it.into());
        }
        _ => return None,
    }
    Some(())
}

fn from_now(span: Duration) -> Option<Timestamp> {
    let then = SystemTime::UNIX_EPOCH.elapsed().ok()?.checked_add(span)?;
    i64::try_from(then.as_millis()).ok().map(Timestamp::from)
}

/// The properties of a connection, a session or a link (7.3.4.4).
pub(super) fn fields(properties: BTreeMap<&str, &Variant>) -> Fields {
    (converted(properties).map(|(name, value)| (name.into(), value.into()))).collect()
}

fn converted<'a>(
    properties: BTreeMap<&'a str, &'a Variant>,
) -> impl Iterator<Item = (&'a str, SimpleValue)> {
    (properties.into_iter()).filter_map(|(name, value)| Some((name, convert(value)?)))
}

/// Table 200. A name or an id whose namespace has no known URI keeps its index.
fn convert(value: &Variant) -> Option<SimpleValue> {
    let Variant::Scalar(value) = value else {
        return None;
    };
    Some(match value {
        &Value::Boolean(it) => SimpleValue::Bool(it),
        &Value::SByte(it) => SimpleValue::Byte(it),
        &Value::Byte(it) => SimpleValue::Ubyte(it),
        &Value::Int16(it) => SimpleValue::Short(it),
        &Value::UInt16(it) => SimpleValue::Ushort(it),
        &Value::Int32(it) => SimpleValue::Int(it),
        &Value::UInt32(it) | &Value::StatusCode(it) => SimpleValue::Uint(it),
        &Value::Int64(it) => SimpleValue::Long(it),
        &Value::UInt64(it) => SimpleValue::Ulong(it),
        &Value::Float(it) => SimpleValue::Float(it.into()),
        &Value::Double(it) => SimpleValue::Double(it.into()),
        Value::String(it) => it.clone().map_or(SimpleValue::Null, SimpleValue::String),
        Value::ByteString(None) => SimpleValue::Null,
        Value::ByteString(Some(it)) => SimpleValue::Binary(it.clone().into()),
        Value::DateTime(it) => {
            let ticks = it.0.saturating_sub(DateTime::from_unix_nanos(0).0);
            SimpleValue::Timestamp(ticks.div_euclid(TICKS_PER_MILLISECOND).into())
        }
        &Value::Guid(Guid {
            data1,
            data2,
            data3,
            data4,
        }) => {
            let uuid = Uuid::from_fields(data1, data2, data3, &data4);
            SimpleValue::Uuid(uuid.into_bytes().into())
        }
        Value::QualifiedName(it) => {
            let name = it.name.as_deref().unwrap_or_default();
            SimpleValue::String(match it.namespace {
                0 => format!("{STANDARD_NAMESPACE}#{name}"),
                index => format!("{index}:{name}"),
            })
        }
        Value::NodeId(it) => SimpleValue::String(it.to_string()),
        Value::ExpandedNodeId(it) => SimpleValue::String(expanded(it)),
        Value::Variant(it) => convert(it)?,
        _ => return None,
    })
}

/// Part 6, 5.1.12.
fn expanded(id: &ExpandedNodeId) -> String {
    let server = id.server_index.filter(|&it| it > 0);
    let server = server.map(|it| format!("svr={it};")).unwrap_or_default();
    let Some(uri) = &id.namespace_uri else {
        return format!("{server}{}", id.node_id);
    };
    let uri = uri.replace('%', "%25").replace(';', "%3B");
    let bare = NodeId {
        namespace: 0,
        ..id.node_id.clone()
    };
    format!("{server}nsu={uri};{bare}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sections_are_joined_and_annotations_are_not_entered() {
        let annotations = [&[0, 0x53, 0x72, 0xd1, 0, 0, 0xff, 0][..], &[0; 0xff00]].concat();
        let properties = b"\0\x53\x73\xc0\x11\x04\x40\x40\x40\xa1\x0bua-metadata";
        let data = b"\0\x53\x75\xa0\x01{\0\xa3\x10amqp:data:binary\xa0\x01}";
        let message = [&annotations[..], properties, data].concat();
        let (kind, body) = (Some(Kind::MetaData), b"{}".to_vec());
        assert_eq!(read(&message), Some(Received { kind, body }));
        assert_eq!(read(&message[..message.len() - 1]), None);
        assert_eq!(read(properties), None);
        assert_eq!(read(b"\0\x53\x77\x45"), None, "a list is no body");
    }

    #[test]
    fn identifiers_become_text() {
        let id = ExpandedNodeId {
            node_id: NodeId::numeric(3, 7),
            namespace_uri: Some("urn:a;b".into()),
            server_index: None,
        };
        let converted = convert(&Variant::Scalar(Value::ExpandedNodeId(id.into())));
        assert_eq!(converted, Some("nsu=urn:a%3Bb;i=7".to_owned().into()));
    }
}
