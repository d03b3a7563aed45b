//! The values of datasets as those of an address space, and whether one suits a field.

mod fit;

use opcua_types::type_loader::ByteStringBody;
use opcua_types::{self as ua, StatusCode, VariantScalarTypeId};
use taktgate_uadp::plain::{
    Array, Body, DataValue, DiagnosticInfo, ExtensionObject, Value, Variant,
};
use taktgate_uadp::{BuiltinType, DateTime};

pub use self::fit::{constant, default_value, fit};
use crate::metadata::guid_into;
use crate::node_id_into;

/// The same value, in the form that the standard's structures use. Structures stay encoded.
pub fn variant_into(variant: &Variant) -> Result<ua::Variant, StatusCode> {
    match variant {
        Variant::Null => Ok(ua::Variant::Empty),
        // Only a structure or RawData holds a Variant so.
        Variant::Scalar(Value::Variant(inner)) => variant_into(inner),
        Variant::Scalar(value) => value_into(value),
        Variant::Array(Array {
            data_type,
            values,
            dimensions,
        }) => {
            let values = values.iter().flatten().map(value_into);
            let values = values.collect::<Result<_, _>>()?;
            Ok(array(*data_type, values, dimensions))
        }
    }
}

/// The same time, or the nearest that the standard's structures can hold.
pub fn time_into(time: DateTime) -> ua::DateTime {
    time.0.clamp(0, ua::DateTime::endtimes_ticks()).into()
}

fn array(of: BuiltinType, values: Vec<ua::Variant>, dimensions: &[u32]) -> ua::Variant {
    let value_type = VariantScalarTypeId::try_from(u32::from(of.id()));
    ua::Variant::Array(Box::new(ua::Array {
        value_type: value_type.unwrap_or(VariantScalarTypeId::Variant),
        values,
        dimensions: (dimensions.len() > 1).then(|| dimensions.into()),
    }))
}

fn value_into(value: &Value) -> Result<ua::Variant, StatusCode> {
    let text = |text: &Option<String>| ua::UAString::from(text.clone());
    Ok(match value {
        &Value::Boolean(it) => it.into(),
        &Value::SByte(it) => it.into(),
        &Value::Byte(it) => it.into(),
        &Value::Int16(it) => it.into(),
        &Value::UInt16(it) => it.into(),
        &Value::Int32(it) => it.into(),
        &Value::UInt32(it) => it.into(),
        &Value::Int64(it) => it.into(),
        &Value::UInt64(it) => it.into(),
        &Value::Float(it) => it.into(),
        &Value::Double(it) => it.into(),
        Value::String(it) => text(it).into(),
        &Value::DateTime(it) => time_into(it).into(),
        &Value::Guid(it) => guid_into(it).into(),
        Value::ByteString(it) => bytes_into(it).into(),
        Value::XmlElement(it) => ua::Variant::XmlElement(match it {
            Some(xml) => xml.as_str().into(),
            None => ua::XmlElement::null(),
        }),
        Value::NodeId(it) => node_id_into(it).into(),
        Value::ExpandedNodeId(it) => ua::Variant::from(ua::ExpandedNodeId {
            node_id: node_id_into(&it.node_id),
            namespace_uri: text(&it.namespace_uri),
            server_index: it.server_index.unwrap_or(0),
        }),
        &Value::StatusCode(it) => StatusCode::from(it).into(),
        Value::QualifiedName(it) => ua::QualifiedName::new(it.namespace, text(&it.name)).into(),
        Value::LocalizedText(it) => ua::Variant::from(ua::LocalizedText {
            locale: text(&it.locale),
            text: text(&it.text),
        }),
        Value::ExtensionObject(it) => object_into(it)?,
        Value::Structure(it) => {
            object_into(&(it.to_extension_object()).or(Err(StatusCode::BadEncodingError))?)?
        }
        Value::DataValue(it) => ua::Variant::DataValue(data_value_into(it)?.into()),
        Value::Variant(it) => ua::Variant::Variant(variant_into(it)?.into()),
        Value::DiagnosticInfo(it) => ua::Variant::DiagnosticInfo(diagnostics_into(it).into()),
    })
}

fn bytes_into(bytes: &Option<Vec<u8>>) -> ua::ByteString {
    bytes.clone().map(Into::into).unwrap_or_default()
}

fn object_into(object: &ExtensionObject) -> Result<ua::Variant, StatusCode> {
    match &object.body {
        Body::None => Ok(ua::ExtensionObject::null().into()),
        Body::Binary(bytes) => {
            let body = ByteStringBody::new(bytes_into(bytes), node_id_into(&object.type_id));
            Ok(ua::ExtensionObject::from_message(body).into())
        }
        Body::Xml(_) => Err(StatusCode::BadDataEncodingUnsupported),
    }
}

/// As [`variant_into`], with the status and the times.
pub fn data_value_into(value: &DataValue) -> Result<ua::DataValue, StatusCode> {
    Ok(ua::DataValue {
        value: value.value.as_ref().map(variant_into).transpose()?,
        status: value.status.map(Into::into),
        source_timestamp: value.source_timestamp.map(time_into),
        source_picoseconds: value.source_picoseconds,
        server_timestamp: value.server_timestamp.map(time_into),
        server_picoseconds: value.server_picoseconds,
    })
}

fn diagnostics_into(info: &DiagnosticInfo) -> ua::DiagnosticInfo {
    ua::DiagnosticInfo {
        symbolic_id: info.symbolic_id,
        namespace_uri: info.namespace_uri,
        locale: info.locale,
        localized_text: info.localized_text,
        additional_info: info.additional_info.as_deref().map(Into::into),
        inner_status_code: info.inner_status.map(Into::into),
        inner_diagnostic_info: (info.inner.as_ref()).map(|it| diagnostics_into(it).into()),
    }
}

/// Gives each namespace index in `variant` its `new` number. An encoded structure stays as it is.
pub fn renumber(variant: &mut Variant, new: &dyn Fn(u16) -> u16) {
    for value in elements(variant) {
        let index = match value {
            Value::NodeId(id) => &mut id.namespace,
            Value::ExpandedNodeId(id) => &mut id.node_id.namespace,
            Value::QualifiedName(name) => &mut name.namespace,
            Value::ExtensionObject(object) => &mut object.type_id.namespace,
            Value::Structure(structure) => {
                (structure.fields.iter_mut()).for_each(|(_, field)| renumber(field, new));
                continue;
            }
            Value::DataValue(value) => {
                value.value.iter_mut().for_each(|it| renumber(it, new));
                continue;
            }
            Value::Variant(inner) => {
                renumber(inner, new);
                continue;
            }
            _ => return,
        };
        *index = new(*index);
    }
}

/// Those of an array, or the one value.
pub fn elements(variant: &mut Variant) -> &mut [Value] {
    match variant {
        Variant::Null => &mut [],
        Variant::Scalar(value) => std::slice::from_mut(value),
        Variant::Array(array) => array.values.as_deref_mut().unwrap_or_default(),
    }
}
