//! Decoded messages as JSON, in the form that `taktgate decode --json` prints.
//!
//! A member that is absent from the message is absent from its object. Nothing is lost to a reader
//! that takes every number as a double: 64-bit integers and times (100 ns ticks since 1601) are
//! decimal strings, and `"NaN"`, `"Infinity"`, `"-Infinity"` and `"-0"` are spelt out. Bytes are hex.
//!
//! A message has one of `messages`, `chunk`, `probe` and `announcement`. The `chunk` says in `of`
//! what it is a part of. Requests and responses are `messages` too, beside an `action` header.

use serde_json::{Value as Json, json};

use crate::plain::{
    Action, ActionMessage, ActionState, Body, DataSetMessage, DataValue, DiagnosticInfo, Discovery,
    Message, OwnedChunk, Security, Value, Variant,
};
use crate::{DateTime, FieldEncoding, Identifier, MessageKind, NetworkKind, NodeId};

/// A whole NetworkMessage.
pub fn message(message: &Message) -> Json {
    let group = message.group.map(|group| {
        present(json!({
            "writer_group_id": group.writer_group_id,
            "group_version": group.group_version,
            "network_message_number": group.network_message_number,
            "sequence_number": group.sequence_number,
        }))
    });
    let discovery_of = |kind| {
        message
            .discovery
            .as_ref()
            .filter(|_| message.kind == kind)
            .map(discovery)
    };
    let messages = (!message.messages.is_empty()).then(|| {
        message
            .messages
            .iter()
            .map(dataset_message)
            .collect::<Json>()
    });
    let promoted = message
        .promoted_fields
        .as_ref()
        .map(|fields| fields.iter().map(variant).collect::<Json>());
    present(json!({
        "version": 1,
        "publisher_id": message.publisher_id.clone().map(|id| variant(&id.into())),
        "dataset_class_id": message.dataset_class_id.map(|id| id.to_string()),
        "group_header": group,
        "payload_header": message.writer_ids,
        "timestamp": message.timestamp.map(time),
        "picoseconds": message.picoseconds,
        "promoted_fields": promoted,
        "security": message.security.as_ref().map(security),
        "action": message.action.as_ref().map(action),
        "messages": messages,
        "chunk": message.chunk.as_ref().map(|part| chunk(part, message.kind)),
        "probe": discovery_of(NetworkKind::Probe),
        "announcement": discovery_of(NetworkKind::Announcement),
    }))
}

fn action(action: &Action) -> Json {
    present(json!({
        "type": if action.request { "request" } else { "response" },
        "response_address": action.response_address,
        "correlation_data": action.correlation_data.as_ref().map(hex::encode),
        "requestor_id": action.requestor_id.as_ref().map(variant),
        "timeout_hint": action.timeout_hint.map(float),
    }))
}

/// One request or response, with `decoded` as its header and fields.
pub fn action_message(message: &ActionMessage, decoded: &DataSetMessage) -> Json {
    let mut json = dataset_message(decoded);
    json["type"] = json!("action");
    json["action_target_id"] = json!(message.target_id);
    json["request_id"] = json!(message.request_id);
    json["action_state"] = json!(match message.state {
        ActionState::Idle => "idle",
        ActionState::Executing => "executing",
        ActionState::Done => "done",
    });
    json
}

fn security(security: &Security) -> Json {
    present(json!({
        "signed": security.signed,
        "encrypted": security.encrypted,
        "force_key_reset": security.force_key_reset,
        "token_id": security.token_id,
        "nonce": hex::encode(&security.nonce),
        "footer": security.footer.as_ref().map(hex::encode),
    }))
}

fn chunk(chunk: &OwnedChunk, kind: NetworkKind) -> Json {
    json!({
        "of": match kind {
            NetworkKind::DataSet | NetworkKind::Action => "message",
            NetworkKind::Probe => "probe",
            NetworkKind::Announcement => "announcement",
        },
        "sequence_number": chunk.sequence_number,
        "offset": chunk.offset,
        "total_size": chunk.total_size,
        "data": hex::encode(&chunk.data),
    })
}

fn discovery(discovery: &Discovery) -> Json {
    present(json!({
        "type": discovery.message_type,
        "sequence_number": discovery.sequence_number,
        "body": hex::encode(&discovery.body),
    }))
}

/// Leaves out the members that are null.
fn present(mut object: Json) -> Json {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, member| !member.is_null());
    }
    object
}

/// One DataSetMessage. Each of its `values` is a DataValue with the `index` of its field.
pub fn dataset_message(DataSetMessage { header, fields }: &DataSetMessage) -> Json {
    let values = fields.iter().map(|(index, field)| {
        let mut field = data_value(field);
        field["index"] = json!(index);
        field
    });
    present(json!({
        "valid": header.valid,
        "encoding": match header.encoding {
            FieldEncoding::Variant => "variant",
            FieldEncoding::RawData => "raw",
            FieldEncoding::DataValue => "data_value",
        },
        "type": match header.kind {
            MessageKind::KeyFrame => "key_frame",
            MessageKind::DeltaFrame => "delta_frame",
            MessageKind::Event => "event",
            MessageKind::KeepAlive => "keep_alive",
        },
        "sequence_number": header.sequence_number,
        "timestamp": header.timestamp.map(time),
        "picoseconds": header.picoseconds,
        "status": header.status,
        "major_version": header.major_version,
        "minor_version": header.minor_version,
        "values": (header.kind != MessageKind::KeepAlive).then(|| values.collect::<Json>()),
    }))
}

/// A value with its status and times.
pub fn data_value(v: &DataValue) -> Json {
    present(json!({
        "value": v.value.as_ref().map(variant),
        "status": v.status,
        "source_timestamp": v.source_timestamp.map(time),
        "source_picoseconds": v.source_picoseconds,
        "server_timestamp": v.server_timestamp.map(time),
        "server_picoseconds": v.server_picoseconds,
    }))
}

/// A `type`, with a `value` or an `array`. A matrix is flat, and has `dimensions`.
pub fn variant(v: &Variant) -> Json {
    match v {
        Variant::Null => json!({ "type": "Null" }),
        Variant::Scalar(v @ Value::Structure(structure)) => {
            json!({ "type": structure.definition.name, "value": value(v) })
        }
        Variant::Scalar(v) => json!({ "type": v.data_type().name(), "value": value(v) }),
        Variant::Array(array) => {
            let values = array
                .values
                .as_ref()
                .map(|values| values.iter().map(value).collect::<Json>());
            let mut json = json!({ "type": array.data_type.name(), "array": values });
            if !array.dimensions.is_empty() {
                json["dimensions"] = json!(array.dimensions);
            }
            json
        }
    }
}

/// A bare value.
pub fn value(v: &Value) -> Json {
    match v {
        Value::Boolean(v) => json!(v),
        Value::SByte(v) => json!(v),
        Value::Byte(v) => json!(v),
        Value::Int16(v) => json!(v),
        Value::UInt16(v) => json!(v),
        Value::Int32(v) => json!(v),
        Value::UInt32(v) | Value::StatusCode(v) => json!(v),
        Value::Int64(v) => json!(v.to_string()),
        Value::UInt64(v) => json!(v.to_string()),
        Value::Float(v) => float(f64::from(*v)),
        Value::Double(v) => float(*v),
        Value::String(v) | Value::XmlElement(v) => json!(v),
        Value::DateTime(v) => time(*v),
        Value::Guid(v) => json!(v.to_string()),
        Value::ByteString(v) => json!(v.as_ref().map(hex::encode)),
        Value::NodeId(v) => node_id(v),
        Value::ExpandedNodeId(v) => {
            let mut json = node_id(&v.node_id);
            json["uri"] = json!(v.namespace_uri);
            json["server"] = json!(v.server_index);
            present(json)
        }
        Value::QualifiedName(v) => json!({ "ns": v.namespace, "name": v.name }),
        Value::LocalizedText(v) => present(json!({ "locale": v.locale, "text": v.text })),
        Value::ExtensionObject(v) => {
            let body = match &v.body {
                Body::None => None,
                Body::Binary(body) => body.as_ref().map(hex::encode),
                Body::Xml(body) => body.as_ref().map(hex::encode),
            };
            json!({ "type_id": node_id(&v.type_id), "body": body })
        }
        Value::Structure(v) => {
            let fields = v
                .present()
                .map(|(field, v)| (field.name.clone(), member(v)));
            Json::Object(fields.collect())
        }
        Value::DataValue(v) => data_value(v),
        Value::Variant(v) => variant(v),
        Value::DiagnosticInfo(v) => diagnostic_info(v),
    }
}

/// A field of a structure: a bare value, a list, or for a matrix `array` and `dimensions`.
fn member(v: &Variant) -> Json {
    match v {
        Variant::Scalar(v) => value(v),
        Variant::Array(array) if array.dimensions.is_empty() => variant(v)["array"].take(),
        _ => variant(v),
    }
}

fn time(time: DateTime) -> Json {
    json!(time.0.to_string())
}

fn float(v: f64) -> Json {
    match v {
        f64::INFINITY => json!("Infinity"),
        f64::NEG_INFINITY => json!("-Infinity"),
        _ if v.is_nan() => json!("NaN"),
        0.0 if v.is_sign_negative() => json!("-0"),
        _ => json!(v),
    }
}

fn node_id(id: &NodeId) -> Json {
    match &id.identifier {
        Identifier::Numeric(v) => json!({ "ns": id.namespace, "i": v }),
        Identifier::String(v) => json!({ "ns": id.namespace, "s": v }),
        Identifier::Guid(v) => json!({ "ns": id.namespace, "g": v.to_string() }),
        Identifier::Opaque(v) => json!({ "ns": id.namespace, "b": v.as_ref().map(hex::encode) }),
    }
}

fn diagnostic_info(v: &DiagnosticInfo) -> Json {
    present(json!({
        "symbolic_id": v.symbolic_id,
        "namespace_uri": v.namespace_uri,
        "locale": v.locale,
        "localized_text": v.localized_text,
        "additional_info": v.additional_info,
        "inner_status": v.inner_status,
        "inner": v.inner.as_deref().map(diagnostic_info),
    }))
}
