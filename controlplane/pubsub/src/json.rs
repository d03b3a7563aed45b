//! Discovery messages as `decode --json` shows them.
//!
//! Members have the specification's names in snake case. A NodeId is in its text form, a
//! LocalizedText is its text, an enumeration is its name, and a mask or StatusCode is a number.

use opcua_types as ua;
use serde_json::{Value, json};

use crate::binary::{Encoder, items};
use crate::metadata::{guid_from, node_id_from, publisher_variant};
use crate::{Announcement, Body, Message, Probe};

impl Message {
    /// An object with `publisher_id` if it has one, and `probe` or `announcement`.
    pub fn to_json(&self) -> Value {
        let mut json = match &self.body {
            Body::Probe(probe) => json!({ "probe": probe.to_json() }),
            Body::Announcement {
                sequence_number,
                announcement,
            } => {
                let mut body = announcement.to_json();
                body["sequence_number"] = json!(sequence_number);
                json!({ "announcement": body })
            }
        };
        if let Some(id) = &self.publisher_id {
            json["publisher_id"] = publisher_variant(id).json();
        }
        json
    }
}

impl Probe {
    /// An object whose `type` names the kind.
    pub fn to_json(&self) -> Value {
        match self {
            Self::Endpoints => json!({ "type": "endpoints" }),
            Self::MetaData { dataset_writer_ids } => {
                json!({ "type": "meta_data", "dataset_writer_ids": dataset_writer_ids })
            }
            Self::WriterConfiguration { dataset_writer_ids } => {
                json!({ "type": "writer_configuration", "dataset_writer_ids": dataset_writer_ids })
            }
            Self::GroupConfiguration {
                writer_group_id,
                include_writers,
            } => json!({
                "type": "writer_group_configuration",
                "writer_group_id": writer_group_id,
                "include_dataset_writers": include_writers,
            }),
            Self::Connections {
                transport_profile_uris,
                include_groups,
                include_writers,
            } => json!({
                "type": "connections",
                "transport_profile_uris": transport_profile_uris,
                "include_writer_groups": include_groups,
                "include_dataset_writers": include_writers,
            }),
            Self::FindApplications => json!({ "type": "find_applications" }),
        }
    }
}

impl Announcement {
    /// An object whose `type` names the kind.
    pub fn to_json(&self) -> Value {
        match self {
            Self::Endpoints { endpoints, status } => {
                json!({ "type": "endpoints", "endpoints": endpoints.json(), "status": status.json() })
            }
            Self::MetaData {
                dataset_writer_id,
                meta_data,
                status,
            } => json!({
                "type": "meta_data",
                "dataset_writer_id": dataset_writer_id,
                "meta_data": meta_data.json(),
                "status": status.json(),
            }),
            Self::WriterConfiguration { writers, group } => json!({
                "type": "writer_configuration",
                "dataset_writer_ids": writers.iter().map(|(id, _)| *id).collect::<Value>(),
                "writer_group": group.json(),
                "statuses": writers.iter().map(|(_, status)| status.json()).collect::<Value>(),
            }),
            Self::Connections(all) => json!({ "type": "connections", "connections": all.json() }),
            Self::Application {
                description,
                capabilities,
            } => json!({
                "type": "application_description",
                "description": description.json(),
                "capabilities": capabilities,
            }),
            Self::Status { state, cycle } => {
                let mut json = json!({
                    "type": "status",
                    "state": state.json(),
                    "is_cyclic": cycle.is_some(),
                });
                if let Some(cycle) = cycle {
                    json["next_report_time"] = cycle.next_report_time.0.json();
                    json["timestamp"] = cycle.timestamp.0.json();
                }
                json
            }
            Self::ActionResponder(all) => {
                json!({ "type": "action_responder", "connections": all.json() })
            }
            Self::ActionMetaData {
                dataset_writer_id,
                targets,
                request,
                response,
                methods,
            } => json!({
                "type": "action_meta_data",
                "dataset_writer_id": dataset_writer_id,
                "targets": targets.json(),
                "request": request.json(),
                "response": response.json(),
                "methods": methods.json(),
            }),
        }
    }
}

trait Json {
    fn json(&self) -> Value;
}

impl<T: Json> Json for [T] {
    fn json(&self) -> Value {
        self.iter().map(T::json).collect()
    }
}

impl<T: Json> Json for Option<Vec<T>> {
    fn json(&self) -> Value {
        items(self).json()
    }
}

macro_rules! leaves {
    ($($($type:ty),+ => |$value:ident| $json:expr;)+) => {
        $($(impl Json for $type {
            fn json(&self) -> Value {
                let $value = self;
                json!($json)
            }
        })+)+
    };
}

leaves! {
    bool, u8, u16, u32, i32, f64 => |value| value;
    i64 => |value| value.to_string();
    ua::UAString => |text| text.value();
    ua::ByteString => |bytes| (!bytes.is_null()).then(|| hex::encode(bytes));
    ua::LocalizedText => |text| text.text.value();
    ua::QualifiedName => |name| json!({ "ns": name.namespace_index, "name": name.name.value() });
    ua::NodeId => |id| node_id_from(id).to_string();
    ua::Guid => |guid| guid_from(guid).to_string();
    ua::StatusCode, ua::DataSetFieldFlags, ua::DataSetFieldContentMask,
        ua::UadpNetworkMessageContentMask, ua::UadpDataSetMessageContentMask => |mask| mask.bits();
    ua::PubSubState, ua::StructureType, ua::ApplicationType, ua::MessageSecurityMode,
        ua::UserTokenType, ua::DataSetOrderingType => |value| format!("{value:?}");
}

macro_rules! objects {
    ($($type:ident: $($member:ident)+;)+) => {
        $(impl Json for ua::$type {
            fn json(&self) -> Value {
                let members = [$((stringify!($member), self.$member.json())),+].into_iter();
                members.map(|(name, json)| (name.replace("data_set", "dataset"), json)).collect()
            }
        })+
    };
}

objects! {
    DataSetMetaDataType: name description namespaces structure_data_types enum_data_types
        simple_data_types fields data_set_class_id configuration_version;
    ConfigurationVersionDataType: major_version minor_version;
    FieldMetaData: name description field_flags built_in_type data_type value_rank
        array_dimensions max_string_length data_set_field_id properties;
    KeyValuePair: key value;
    StructureDescription: data_type_id name structure_definition;
    StructureDefinition: default_encoding_id base_data_type structure_type fields;
    StructureField: name description data_type value_rank array_dimensions max_string_length
        is_optional;
    EnumDescription: data_type_id name enum_definition built_in_type;
    EnumDefinition: fields;
    EnumField: value name display_name description;
    SimpleTypeDescription: data_type_id name base_data_type built_in_type;
    ApplicationDescription: application_uri product_uri application_name application_type
        gateway_server_uri discovery_profile_uri discovery_urls;
    EndpointDescription: endpoint_url server server_certificate security_mode security_policy_uri
        user_identity_tokens transport_profile_uri security_level;
    UserTokenPolicy: policy_id token_type issued_token_type issuer_endpoint_url security_policy_uri;
    PubSubConnectionDataType: name enabled publisher_id transport_profile_uri address
        connection_properties transport_settings writer_groups;
    WriterGroupDataType: name enabled security_mode security_group_id security_key_services
        max_network_message_size group_properties writer_group_id publishing_interval
        keep_alive_time priority locale_ids header_layout_uri transport_settings message_settings
        data_set_writers;
    DataSetWriterDataType: name enabled data_set_writer_id data_set_field_content_mask
        key_frame_count data_set_name data_set_writer_properties transport_settings
        message_settings;
    ActionTargetDataType: action_target_id name description;
    ActionMethodDataType: object_id method_id;
    NetworkAddressUrlDataType: network_interface url;
    UadpWriterGroupMessageDataType: group_version data_set_ordering network_message_content_mask
        sampling_offset publishing_offset;
    UadpDataSetWriterMessageDataType: data_set_message_content_mask configured_size
        network_message_number data_set_offset;
    DatagramWriterGroupTransportDataType: message_repeat_count message_repeat_delay;
    DatagramWriterGroupTransport2DataType: message_repeat_count message_repeat_delay address
        qos_category datagram_qos discovery_announce_rate topic;
    EUInformation: namespace_uri unit_id display_name description;
    Range: low high;
}

/// The members of a structure that was decoded, or else `type_id` and the `body` in hex.
impl Json for ua::ExtensionObject {
    fn json(&self) -> Value {
        macro_rules! decoded {
            ($($type:ident)+) => {
                None$(.or_else(|| self.inner_as::<ua::$type>().map(Json::json)))+
            };
        }
        let decoded = decoded!(NetworkAddressUrlDataType UadpWriterGroupMessageDataType
            UadpDataSetWriterMessageDataType DatagramWriterGroupTransportDataType
            DatagramWriterGroupTransport2DataType EUInformation Range);
        let opaque = || {
            let body = self.inner_as::<ua::ByteStringBody>()?.raw_body();
            Some(json!({ "type_id": self.binary_type_id().node_id.json(), "body": body.json() }))
        };
        decoded.or_else(opaque).unwrap_or_default()
    }
}

/// `type`, and `value` or `array`. A value of a type that settings hardly use is its encoding in hex.
impl Json for ua::Variant {
    fn json(&self) -> Value {
        let Some(builtin) = self.scalar_type_id() else {
            return json!({ "type": "Null" });
        };
        let builtin = format!("{builtin:?}");
        match self {
            Self::Array(array) => {
                let values: Value = array.values.iter().map(scalar).collect();
                json!({ "type": builtin, "array": values })
            }
            _ => json!({ "type": builtin, "value": scalar(self) }),
        }
    }
}

fn scalar(variant: &ua::Variant) -> Value {
    use ua::Variant as V;
    match variant {
        V::Boolean(value) => json!(value),
        V::SByte(value) => json!(value),
        V::Byte(value) => json!(value),
        V::Int16(value) => json!(value),
        V::UInt16(value) => json!(value),
        V::Int32(value) => json!(value),
        V::UInt32(value) => json!(value),
        V::Int64(value) => value.json(),
        V::UInt64(value) => json!(value.to_string()),
        V::Float(value) => json!(value),
        V::Double(value) => json!(value),
        V::String(value) => value.json(),
        V::DateTime(value) => value.checked_ticks().json(),
        V::Guid(value) => value.json(),
        V::ByteString(value) => value.json(),
        V::NodeId(value) => value.json(),
        V::StatusCode(value) => value.json(),
        V::QualifiedName(value) => value.json(),
        V::LocalizedText(value) => value.json(),
        V::ExtensionObject(value) => value.json(),
        V::Variant(value) => value.json(),
        // After the Variant's own encoding mask.
        _ => json!((Encoder::default().put(variant).ok()).map(|out| hex::encode(&out.0[1..]))),
    }
}
