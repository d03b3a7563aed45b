//! OPC UA values in the shapes that Table 8.2 gives them, taken apart one level at a time.

use taktgate_control_plan::subscription::Constant;
use taktgate_uadp::plain::{
    Array, Body, DataValue, DiagnosticInfo, StructureValue, Value, Variant,
};
use taktgate_uadp::{BuiltinType, DateTime, Guid, Identifier, NodeId, StructureKind};

pub(crate) type Fields<'a> = Vec<(&'a str, Source<'a>)>;

pub(crate) enum Source<'a> {
    Variant(&'a Variant),
    Value(&'a Value),
    Absent,
    Boolean(bool),
    Integer(i128),
    Float(f32),
    Double(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
    List(Vec<Source<'a>>),
    /// A built-in type, each of whose fields must find a member.
    Builtin(Fields<'a>),
    /// A server's structure, of which the DDS type takes what it names.
    Structure(Fields<'a>),
    /// A union's discriminator, and the field that it selects. Built-in ones have no names.
    Union(i64, Option<&'a str>, Option<Box<Source<'a>>>),
}

impl<'a> Source<'a> {
    pub(crate) fn constant(constant: &'a Constant) -> Self {
        match constant {
            Constant::Text(text) => Self::Text(text),
            Constant::List(items) => Self::List(items.iter().map(Self::constant).collect()),
        }
    }

    /// The parts of a value.
    pub(crate) fn open(value: &'a Value) -> Self {
        match value {
            Value::Boolean(it) => Self::Boolean(*it),
            Value::SByte(it) => integer(*it),
            Value::Byte(it) => integer(*it),
            Value::Int16(it) => integer(*it),
            Value::UInt16(it) => integer(*it),
            Value::Int32(it) => integer(*it),
            Value::UInt32(it) | Value::StatusCode(it) => integer(*it),
            Value::Int64(it) | Value::DateTime(DateTime(it)) => integer(*it),
            Value::UInt64(it) => integer(*it),
            Value::Float(it) => Self::Float(*it),
            Value::Double(it) => Self::Double(*it),
            Value::String(it) | Value::XmlElement(it) => text(it),
            Value::ByteString(it) => bytes(it),
            Value::Guid(it) => guid(it),
            Value::NodeId(it) => Self::Builtin(node_id(it)),
            Value::ExpandedNodeId(it) => {
                let mut fields = node_id(&it.node_id);
                fields.push(("namespace_uri", text(&it.namespace_uri)));
                fields.push(("server_index", integer(it.server_index.unwrap_or(0))));
                Self::Builtin(fields)
            }
            Value::QualifiedName(it) => Self::Builtin(vec![
                ("namespace_index", integer(it.namespace)),
                ("name", text(&it.name)),
            ]),
            Value::LocalizedText(it) => Self::Builtin(vec![
                ("locale", optional(it.locale.as_deref(), Self::Text)),
                ("text", optional(it.text.as_deref(), Self::Text)),
            ]),
            Value::ExtensionObject(it) => {
                let body = match &it.body {
                    Body::None => case(0, integer(0)),
                    Body::Binary(body) => case(1, bytes(body)),
                    Body::Xml(body) => case(2, text(body)),
                };
                Self::Builtin(vec![
                    ("type_id", Self::Builtin(node_id(&it.type_id))),
                    ("body", body),
                ])
            }
            Value::DataValue(it) => data_value(it),
            Value::Variant(it) => Self::Variant(it),
            Value::DiagnosticInfo(it) => diagnostic_info(it),
            Value::Structure(it) => structure(it),
        }
    }

    /// The `Variant` structure, which holds a value of any type.
    pub(crate) fn any(variant: &'a Variant) -> Self {
        let (dimensions, values) = match variant {
            Variant::Null => (Vec::new(), &[][..]),
            Variant::Scalar(value) => (Vec::new(), std::slice::from_ref(value)),
            Variant::Array(array) => (dimensions(array), elements(array)),
        };
        let tagged = |value: &'a Value| case(value.data_type().id().into(), Self::Value(value));
        Self::Builtin(vec![
            (
                "array_dimensions",
                Self::List(dimensions.into_iter().map(integer).collect()),
            ),
            ("value", Self::List(values.iter().map(tagged).collect())),
        ])
    }

    /// The elements of an array, with the last index running fastest.
    pub(crate) fn flat(array: &'a Array) -> Self {
        Self::List(elements(array).iter().map(Self::Value).collect())
    }

    /// A matrix structure of Table 8.16.
    pub(crate) fn matrix(array: &'a Array) -> Self {
        let dimensions = dimensions(array).into_iter().map(integer);
        Self::Builtin(vec![
            ("array", Self::flat(array)),
            ("array_dimensions", Self::List(dimensions.collect())),
        ])
    }

    /// What it is called in a message.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Variant(_) | Self::Value(_) => "a value",
            Self::Absent => "no value",
            Self::Boolean(_) => "a Boolean",
            Self::Integer(_) => "an integer",
            Self::Float(_) => BuiltinType::Float.name(),
            Self::Double(_) => BuiltinType::Double.name(),
            Self::Text(_) => "a string",
            Self::Bytes(_) => "a ByteString",
            Self::List(_) => "an array",
            Self::Builtin(_) | Self::Structure(_) => "a structure",
            Self::Union(..) => "a union",
        }
    }
}

/// The text of a value that is no string, if OPC UA gives it one (Part 4, 7.7.3).
pub(crate) fn as_text(value: &Value) -> Option<String> {
    Some(match value {
        Value::LocalizedText(it) => it.text.clone().unwrap_or_default(),
        Value::QualifiedName(it) => match (it.namespace, it.name.as_deref().unwrap_or_default()) {
            (0, name) => name.into(),
            (namespace, name) => format!("{namespace}:{name}"),
        },
        Value::Guid(it) => it.to_string(),
        Value::NodeId(it) => it.to_string(),
        _ => return None,
    })
}

pub(crate) fn dimensions(array: &Array) -> Vec<u32> {
    match array.dimensions.as_slice() {
        [] => vec![elements(array).len().try_into().unwrap_or(u32::MAX)],
        given => given.to_vec(),
    }
}

fn elements(array: &Array) -> &[Value] {
    array.values.as_deref().unwrap_or_default()
}

fn integer<'a>(number: impl Into<i128>) -> Source<'a> {
    Source::Integer(number.into())
}

fn text(text: &Option<String>) -> Source<'_> {
    Source::Text(text.as_deref().unwrap_or_default())
}

fn bytes(bytes: &Option<Vec<u8>>) -> Source<'_> {
    Source::Bytes(bytes.as_deref().unwrap_or_default())
}

fn optional<'a, T>(value: Option<T>, open: impl FnOnce(T) -> Source<'a>) -> Source<'a> {
    value.map_or(Source::Absent, open)
}

fn case(label: i64, value: Source<'_>) -> Source<'_> {
    Source::Union(label, None, Some(value.into()))
}

fn guid(guid: &Guid) -> Source<'_> {
    Source::Builtin(vec![
        ("data1", integer(guid.data1)),
        ("data2", integer(guid.data2)),
        ("data3", integer(guid.data3)),
        ("data4", Source::Bytes(&guid.data4)),
    ])
}

fn node_id(id: &NodeId) -> Fields<'_> {
    let identifier = match &id.identifier {
        Identifier::Numeric(it) => case(0, integer(*it)),
        Identifier::String(it) => case(1, text(it)),
        Identifier::Guid(it) => case(2, guid(it)),
        Identifier::Opaque(it) => case(3, bytes(it)),
    };
    vec![
        ("namespace_index", integer(id.namespace)),
        ("identifier_type", identifier),
    ]
}

fn data_value(it: &DataValue) -> Source<'_> {
    let time = |time: Option<DateTime>| optional(time, |time| integer(time.0));
    Source::Builtin(vec![
        ("value", optional(it.value.as_ref(), Source::Variant)),
        ("status", optional(it.status, integer)),
        ("source_timestamp", time(it.source_timestamp)),
        ("server_timestamp", time(it.server_timestamp)),
        ("source_pico_sec", optional(it.source_picoseconds, integer)),
        ("server_pico_sec", optional(it.server_picoseconds, integer)),
    ])
}

fn diagnostic_info(it: &DiagnosticInfo) -> Source<'_> {
    Source::Builtin(vec![
        ("symbolic_id", optional(it.symbolic_id, integer)),
        ("namespace_uri", optional(it.namespace_uri, integer)),
        ("localized_text", optional(it.localized_text, integer)),
        ("locale", optional(it.locale, integer)),
        (
            "additional_info",
            optional(it.additional_info.as_deref(), Source::Text),
        ),
        ("inner_status_code", optional(it.inner_status, integer)),
        (
            "inner_diagnostic_info",
            optional(it.inner.as_deref(), diagnostic_info),
        ),
    ])
}

fn structure(value: &StructureValue) -> Source<'_> {
    let definition = &value.definition.fields;
    if value.definition.kind == StructureKind::Union {
        let chosen = value.fields.first().zip(value.present().next());
        return chosen.map_or(
            Source::Union(0, None, None),
            |((index, _), (field, value))| {
                let label = i64::try_from(index + 1).unwrap_or(i64::MAX);
                Source::Union(
                    label,
                    Some(&field.name),
                    Some(Source::Variant(value).into()),
                )
            },
        );
    }
    let mut fields: Fields<'_> =
        (definition.iter().map(|it| (&*it.name, Source::Absent))).collect();
    for (index, value) in &value.fields {
        if let Some((_, field)) = fields.get_mut(*index) {
            *field = Source::Variant(value);
        }
    }
    Source::Structure(fields)
}
