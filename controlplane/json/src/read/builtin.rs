//! The built-in types (Part 6, 5.4.2 and Annex H).

use taktgate_uadp::plain::{
    Array, DataValue, DiagnosticInfo, ExpandedNodeId, LocalizedText, QualifiedName, Value, Variant,
};
use taktgate_uadp::{BuiltinType, DateTime, Guid, Identifier, NodeId};

use super::structure::{check_volume, dimensions};
use super::{Reader, default};
use crate::Error;
use crate::text;
use crate::tree::Json;

impl Reader {
    pub(super) fn builtin(&mut self, data_type: BuiltinType, json: &Json) -> Result<Value, Error> {
        self.spend()?;
        if json.is_null() {
            return Ok(default(data_type));
        }
        Ok(match data_type {
            BuiltinType::Boolean => Value::Boolean(json.boolean()?),
            BuiltinType::SByte => Value::SByte(json.integer()?),
            BuiltinType::Byte => Value::Byte(json.integer()?),
            BuiltinType::Int16 => Value::Int16(json.integer()?),
            BuiltinType::UInt16 => Value::UInt16(json.integer()?),
            BuiltinType::Int32 => Value::Int32(json.integer()?),
            BuiltinType::UInt32 => Value::UInt32(json.integer()?),
            BuiltinType::Int64 => Value::Int64(json.integer()?),
            BuiltinType::UInt64 => Value::UInt64(json.integer()?),
            BuiltinType::Float => Value::Float(single(json)?),
            BuiltinType::Double => Value::Double(float(json)?),
            BuiltinType::String => Value::String(Some(json.string()?)),
            BuiltinType::DateTime => Value::DateTime(date_time(json)?),
            BuiltinType::Guid => Value::Guid(guid(json)?),
            BuiltinType::ByteString => Value::ByteString(Some(bytes(json)?)),
            BuiltinType::XmlElement => Value::XmlElement(Some(json.string()?)),
            BuiltinType::NodeId => Value::NodeId(self.node_id(json)?),
            BuiltinType::ExpandedNodeId => Value::ExpandedNodeId(expanded_node_id(json)?.into()),
            BuiltinType::StatusCode => Value::StatusCode(status(json)?),
            BuiltinType::QualifiedName => Value::QualifiedName(self.qualified_name(json)?),
            BuiltinType::LocalizedText => Value::LocalizedText(localized_text(json)?.into()),
            BuiltinType::ExtensionObject => self.extension_object(json)?,
            BuiltinType::DataValue => {
                Value::DataValue(self.data_value(json, Self::variant)?.into())
            }
            BuiltinType::Variant => Value::Variant(self.variant(json)?.into()),
            BuiltinType::DiagnosticInfo => Value::DiagnosticInfo(diagnostic_info(json)?.into()),
        })
    }

    pub(super) fn node_id(&mut self, json: &Json) -> Result<NodeId, Error> {
        let parsed = match json {
            Json::Object(_) => {
                let id = expanded_node_id(json)?;
                match &id.namespace_uri {
                    Some(uri) => self
                        .namespaces
                        .parse_node_id(&text::with_uri(uri, id.node_id)),
                    None => Some(id.node_id),
                }
            }
            _ => self.namespaces.parse_node_id(json.text()?),
        };
        parsed.ok_or_else(|| Error::expected("a NodeId"))
    }

    fn qualified_name(&mut self, json: &Json) -> Result<QualifiedName, Error> {
        if !json.is_object() {
            return Ok(self.namespaces.parse_qualified_name(json.text()?));
        }
        let name = json.read("Name", Json::string)?;
        Ok(match json.get("Uri") {
            Some(Json::Text(uri)) => {
                let whole = text::with_uri(uri, name.unwrap_or_default());
                self.namespaces.parse_qualified_name(&whole)
            }
            _ => QualifiedName {
                namespace: json.read("Uri", Json::integer)?.unwrap_or(0),
                name,
            },
        })
    }

    /// A value of any type. One that does not name its type gets the nearest to its JSON type.
    pub(crate) fn variant(&mut self, json: &Json) -> Result<Variant, Error> {
        if let Some((data_type, body)) = typed(json)? {
            return self.body(data_type, json, body, |reader, it| {
                reader.builtin(data_type, it)
            });
        }
        let first = match json {
            Json::Array(items) => items.iter().find(|it| !it.is_null()),
            Json::Null => return Ok(Variant::Null),
            Json::Object(members) if members.is_empty() => return Ok(Variant::Null),
            other => Some(other),
        };
        let all = json.items().unwrap_or(std::slice::from_ref(json));
        let fit = |fits: fn(&Json) -> bool| {
            all.iter()
                .all(|it| matches!(it, Json::Natural(_) | Json::Negative(_)) && fits(it))
        };
        let data_type = match first {
            None => BuiltinType::Variant,
            Some(Json::Bool(_)) => BuiltinType::Boolean,
            Some(Json::Text(_)) => BuiltinType::String,
            Some(_) if fit(|it| it.integer::<i32>().is_ok()) => BuiltinType::Int32,
            Some(_) if fit(|it| it.integer::<i64>().is_ok()) => BuiltinType::Int64,
            Some(_) if fit(|it| it.integer::<u64>().is_ok()) => BuiltinType::UInt64,
            Some(Json::Natural(_) | Json::Negative(_) | Json::Float(_)) => BuiltinType::Double,
            Some(_) => return Err(Error::expected("a Variant that names its type")),
        };
        self.body(data_type, &Json::Null, json, |reader, it| {
            reader.builtin(data_type, it)
        })
    }

    /// The `body` of the Variant `outer`: a value, or a flat array with `Dimensions` beside it.
    pub(crate) fn body(
        &mut self,
        data_type: BuiltinType,
        outer: &Json,
        body: &Json,
        mut element: impl FnMut(&mut Self, &Json) -> Result<Value, Error>,
    ) -> Result<Variant, Error> {
        let Json::Array(items) = body else {
            return match element(self, body)? {
                Value::Variant(inner) => Ok(*inner),
                value => Ok(Variant::Scalar(value)),
            };
        };
        let mut dimensions = outer.read("Dimensions", dimensions)?.unwrap_or_default();
        check_volume(&dimensions, items.len())?;
        if dimensions.len() == 1 {
            dimensions.clear();
        }
        let values = items.iter().map(|item| element(self, item));
        Ok(Variant::Array(Array {
            data_type,
            values: Some(values.collect::<Result<_, _>>()?),
            dimensions,
        }))
    }

    /// `variant` gets the object itself if that names a type or has dimensions, and else its `Value`.
    pub(crate) fn data_value(
        &mut self,
        json: &Json,
        variant: impl FnOnce(&mut Self, &Json) -> Result<Variant, Error>,
    ) -> Result<DataValue, Error> {
        let is_flat = ["UaType", "Dimensions"]
            .iter()
            .any(|name| json.get(name).is_some());
        let inner = if is_flat {
            Some(json)
        } else {
            json.object()?.get("Value")
        };
        // 1.04 spells them with a capital S.
        let fine = |[new, old]: [&str; 2]| match json.read(new, Json::integer)? {
            None => json.read(old, Json::integer),
            some => Ok(some),
        };
        Ok(DataValue {
            value: inner.map(|it| variant(self, it)).transpose()?,
            status: match json.read("Status", status)? {
                None => json.read("StatusCode", status)?,
                some => some,
            },
            source_timestamp: json.read("SourceTimestamp", date_time)?,
            source_picoseconds: fine(["SourcePicoseconds", "SourcePicoSeconds"])?,
            server_timestamp: json.read("ServerTimestamp", date_time)?,
            server_picoseconds: fine(["ServerPicoseconds", "ServerPicoSeconds"])?,
        })
    }
}

/// The type and the body of a Variant that names its type.
pub(crate) fn typed<'j, 'a>(
    json: &'j Json<'a>,
) -> Result<Option<(BuiltinType, &'j Json<'a>)>, Error> {
    let is_old = || {
        json.names()
            .all(|name| ["Type", "Body", "Dimensions"].contains(&name))
    };
    let (name, body) = match (json.get("UaType"), json.get("Type")) {
        (Some(_), _) => ("UaType", "Value"),
        (None, Some(Json::Natural(_))) if is_old() => ("Type", "Body"),
        _ => return Ok(None),
    };
    let data_type = json.require(name, |it| match it.integer()? {
        0 => Ok(BuiltinType::Variant),
        id => BuiltinType::from_id(id).ok_or_else(|| Error::expected("a built-in type")),
    })?;
    Ok(Some((data_type, json.get(body).unwrap_or(&Json::Null))))
}

pub(crate) fn float(json: &Json) -> Result<f64, Error> {
    match json {
        Json::Float(number) => Ok(*number),
        Json::Natural(number) => Ok(*number as f64),
        Json::Negative(number) => Ok(*number as f64),
        Json::Text(text) if text == "NaN" => Ok(f64::NAN),
        Json::Text(text) if text == "Infinity" => Ok(f64::INFINITY),
        Json::Text(text) if text == "-Infinity" => Ok(f64::NEG_INFINITY),
        _ => Err(Error::expected("a number")),
    }
}

/// By way of the digits, since rounding twice can miss the nearest Float.
fn single(json: &Json) -> Result<f32, Error> {
    let wide = float(json)?;
    let narrow = format!("{wide:e}").parse::<f32>().ok();
    (narrow.filter(|it| it.is_finite() == wide.is_finite()))
        .ok_or_else(|| Error::expected("a number that fits a Float"))
}

pub(crate) fn date_time(json: &Json) -> Result<DateTime, Error> {
    text::parse_date_time(json.text()?)
        .ok_or_else(|| Error::expected("a time such as 2026-01-31T12:00:00Z"))
}

pub(crate) fn guid(json: &Json) -> Result<Guid, Error> {
    json.text()?.parse().map_err(|_| Error::expected("a Guid"))
}

pub(crate) fn bytes(json: &Json) -> Result<Vec<u8>, Error> {
    text::parse_base64(json.text()?).ok_or_else(|| Error::expected("Base64"))
}

pub(crate) fn status(json: &Json) -> Result<u32, Error> {
    match json {
        Json::Object(_) => Ok(json.read("Code", Json::integer)?.unwrap_or(0)),
        _ => json.integer(),
    }
}

fn expanded_node_id(json: &Json) -> Result<ExpandedNodeId, Error> {
    if !json.is_object() {
        let parsed = text::parse_expanded_node_id(json.text()?);
        return parsed.ok_or_else(|| Error::expected("an ExpandedNodeId"));
    }
    let identifier = match json.read("IdType", Json::integer::<u8>)?.unwrap_or(0) {
        0 => Identifier::Numeric(json.read("Id", Json::integer)?.unwrap_or(0)),
        1 => Identifier::String(json.read("Id", Json::string)?),
        2 => Identifier::Guid(json.read("Id", guid)?.unwrap_or_default()),
        3 => Identifier::Opaque(json.read("Id", bytes)?),
        _ => return Err(Error::expected("0 to 3").within("IdType")),
    };
    let (namespace, namespace_uri) = match json.get("Namespace") {
        Some(Json::Text(uri)) => (0, Some(uri.to_string())),
        _ => (json.read("Namespace", Json::integer)?.unwrap_or(0), None),
    };
    Ok(ExpandedNodeId {
        node_id: NodeId {
            namespace,
            identifier,
        },
        namespace_uri,
        server_index: json.read("ServerUri", Json::integer)?,
    })
}

fn localized_text(json: &Json) -> Result<LocalizedText, Error> {
    Ok(LocalizedText {
        locale: json.read("Locale", Json::string)?,
        text: match json {
            Json::Object(_) => json.read("Text", Json::string)?,
            _ => Some(json.string()?),
        },
    })
}

fn diagnostic_info(json: &Json) -> Result<DiagnosticInfo, Error> {
    Ok(DiagnosticInfo {
        symbolic_id: json.object()?.read("SymbolicId", Json::integer)?,
        namespace_uri: json.read("NamespaceUri", Json::integer)?,
        locale: json.read("Locale", Json::integer)?,
        localized_text: json.read("LocalizedText", Json::integer)?,
        additional_info: json.read("AdditionalInfo", Json::string)?,
        inner_status: json.read("InnerStatusCode", status)?,
        inner: json
            .read("InnerDiagnosticInfo", diagnostic_info)?
            .map(Box::new),
    })
}
