//! From a JSON tree to values. Each function takes all four encodings, which differ in their shapes.

mod builtin;
mod structure;

use taktgate_uadp::plain::{Body, ExpandedNodeId, ExtensionObject, QualifiedName, Value};
use taktgate_uadp::{BuiltinType, DateTime, Guid, NodeId};

pub(crate) use self::builtin::{bytes, date_time, float, guid, status, typed};
pub(crate) use self::structure::standard_enum;
use crate::text::Namespaces;
use crate::{Error, MAX_VALUES};

pub(crate) struct Reader {
    /// How many more values may be made. Defaults count, since `{}` can stand for thousands.
    left: usize,
    pub(crate) namespaces: Namespaces,
    /// Whether an ExtensionObject of an unknown structure becomes a null one.
    skips_unknown: bool,
}

impl Reader {
    /// For the fields of a dataset, of which nothing may be lost.
    pub(crate) fn for_data(budget: usize) -> Self {
        Self {
            left: budget,
            namespaces: Namespaces::NONE,
            skips_unknown: false,
        }
    }

    /// For the standard's structures, in which a vendor's additions are of no use.
    pub(crate) fn for_discovery() -> Self {
        Self {
            skips_unknown: true,
            ..Self::for_data(MAX_VALUES)
        }
    }

    fn spend(&mut self) -> Result<(), Error> {
        self.left = self.left.checked_sub(1).ok_or(Error::TooComplex)?;
        Ok(())
    }
}

/// What null, or a member that is left out, stands for.
pub(crate) fn default(data_type: BuiltinType) -> Value {
    match data_type {
        BuiltinType::Boolean => Value::Boolean(false),
        BuiltinType::SByte => Value::SByte(0),
        BuiltinType::Byte => Value::Byte(0),
        BuiltinType::Int16 => Value::Int16(0),
        BuiltinType::UInt16 => Value::UInt16(0),
        BuiltinType::Int32 => Value::Int32(0),
        BuiltinType::UInt32 => Value::UInt32(0),
        BuiltinType::Int64 => Value::Int64(0),
        BuiltinType::UInt64 => Value::UInt64(0),
        BuiltinType::Float => Value::Float(0.0),
        BuiltinType::Double => Value::Double(0.0),
        BuiltinType::String => Value::String(None),
        BuiltinType::DateTime => Value::DateTime(DateTime(0)),
        BuiltinType::Guid => Value::Guid(Guid::default()),
        BuiltinType::ByteString => Value::ByteString(None),
        BuiltinType::XmlElement => Value::XmlElement(None),
        BuiltinType::NodeId => Value::NodeId(NodeId::NULL),
        BuiltinType::ExpandedNodeId => Value::ExpandedNodeId(Box::new(ExpandedNodeId {
            node_id: NodeId::NULL,
            namespace_uri: None,
            server_index: None,
        })),
        BuiltinType::StatusCode => Value::StatusCode(0),
        BuiltinType::QualifiedName => Value::QualifiedName(QualifiedName {
            namespace: 0,
            name: None,
        }),
        BuiltinType::LocalizedText => Value::LocalizedText(Box::default()),
        BuiltinType::ExtensionObject => Value::ExtensionObject(Box::new(ExtensionObject {
            type_id: NodeId::NULL,
            body: Body::None,
        })),
        BuiltinType::DataValue => Value::DataValue(Box::default()),
        BuiltinType::Variant => Value::Variant(Box::default()),
        BuiltinType::DiagnosticInfo => Value::DiagnosticInfo(Box::default()),
    }
}
