//! The built-in types of Part 6, 5.1.2.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A built-in type. The discriminant is its id in a Variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(u8)]
pub enum BuiltinType {
    /// True or false.
    Boolean = 1,
    /// A signed 8-bit integer.
    SByte = 2,
    /// An unsigned 8-bit integer.
    Byte = 3,
    /// A signed 16-bit integer.
    Int16 = 4,
    /// An unsigned 16-bit integer.
    UInt16 = 5,
    /// A signed 32-bit integer.
    Int32 = 6,
    /// An unsigned 32-bit integer.
    UInt32 = 7,
    /// A signed 64-bit integer.
    Int64 = 8,
    /// An unsigned 64-bit integer.
    UInt64 = 9,
    /// An IEEE 754 single.
    Float = 10,
    /// An IEEE 754 double.
    Double = 11,
    /// UTF-8 text.
    String = 12,
    /// A point in time.
    DateTime = 13,
    /// A 16-byte identifier.
    Guid = 14,
    /// Octets.
    ByteString = 15,
    /// XML as UTF-8 text.
    XmlElement = 16,
    /// The identifier of a node.
    NodeId = 17,
    /// A NodeId that may name another server.
    ExpandedNodeId = 18,
    /// The outcome of an operation.
    StatusCode = 19,
    /// A name within a namespace.
    QualifiedName = 20,
    /// Text with its locale.
    LocalizedText = 21,
    /// An encoded structure with its type.
    ExtensionObject = 22,
    /// A value with its status and time stamps.
    DataValue = 23,
    /// A value of any built-in type.
    Variant = 24,
    /// Details of an error.
    DiagnosticInfo = 25,
}

impl BuiltinType {
    /// Every type, in the order of the ids.
    pub const ALL: [Self; 25] = [
        Self::Boolean,
        Self::SByte,
        Self::Byte,
        Self::Int16,
        Self::UInt16,
        Self::Int32,
        Self::UInt32,
        Self::Int64,
        Self::UInt64,
        Self::Float,
        Self::Double,
        Self::String,
        Self::DateTime,
        Self::Guid,
        Self::ByteString,
        Self::XmlElement,
        Self::NodeId,
        Self::ExpandedNodeId,
        Self::StatusCode,
        Self::QualifiedName,
        Self::LocalizedText,
        Self::ExtensionObject,
        Self::DataValue,
        Self::Variant,
        Self::DiagnosticInfo,
    ];

    /// The name that the specification gives the type.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Boolean => "Boolean",
            Self::SByte => "SByte",
            Self::Byte => "Byte",
            Self::Int16 => "Int16",
            Self::UInt16 => "UInt16",
            Self::Int32 => "Int32",
            Self::UInt32 => "UInt32",
            Self::Int64 => "Int64",
            Self::UInt64 => "UInt64",
            Self::Float => "Float",
            Self::Double => "Double",
            Self::String => "String",
            Self::DateTime => "DateTime",
            Self::Guid => "Guid",
            Self::ByteString => "ByteString",
            Self::XmlElement => "XmlElement",
            Self::NodeId => "NodeId",
            Self::ExpandedNodeId => "ExpandedNodeId",
            Self::StatusCode => "StatusCode",
            Self::QualifiedName => "QualifiedName",
            Self::LocalizedText => "LocalizedText",
            Self::ExtensionObject => "ExtensionObject",
            Self::DataValue => "DataValue",
            Self::Variant => "Variant",
            Self::DiagnosticInfo => "DiagnosticInfo",
        }
    }

    /// The type with exactly this name.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|ty| ty.name() == name)
    }

    /// The id in a Variant's encoding mask.
    pub const fn id(self) -> u8 {
        self as u8
    }

    /// The type with this id.
    pub fn from_id(id: u8) -> Option<Self> {
        Self::ALL.get(usize::from(id).checked_sub(1)?).copied()
    }

    /// The encoded size of a value, where all values have the same.
    pub const fn fixed_size(self) -> Option<usize> {
        match self {
            Self::Boolean | Self::SByte | Self::Byte => Some(1),
            Self::Int16 | Self::UInt16 => Some(2),
            Self::Int32 | Self::UInt32 | Self::Float | Self::StatusCode => Some(4),
            Self::Int64 | Self::UInt64 | Self::Double | Self::DateTime => Some(8),
            Self::Guid => Some(16),
            _ => None,
        }
    }
}

impl fmt::Display for BuiltinType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
