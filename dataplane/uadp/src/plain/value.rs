//! The value tree.

use std::sync::Arc;

use crate::{BuiltinType, DateTime, Field, Guid, NodeId, PublisherId, Structure};

/// One value. An enumeration or option set is a value of the type that it is based on.
/// `None` is the null String, ByteString or XmlElement.
#[derive(Debug, Clone, PartialEq)]
#[expect(
    missing_docs,
    reason = "each is a value of the BuiltinType of that name"
)]
pub enum Value {
    Boolean(bool),
    SByte(i8),
    Byte(u8),
    Int16(i16),
    UInt16(u16),
    Int32(i32),
    UInt32(u32),
    Int64(i64),
    UInt64(u64),
    Float(f32),
    Double(f64),
    String(Option<String>),
    DateTime(DateTime),
    Guid(Guid),
    ByteString(Option<Vec<u8>>),
    XmlElement(Option<String>),
    NodeId(NodeId),
    ExpandedNodeId(Box<ExpandedNodeId>),
    StatusCode(u32),
    QualifiedName(QualifiedName),
    LocalizedText(Box<LocalizedText>),
    ExtensionObject(Box<ExtensionObject>),
    DataValue(Box<DataValue>),
    Variant(Box<Variant>),
    DiagnosticInfo(Box<DiagnosticInfo>),
    /// A structure that the field describes. In a Variant it is an ExtensionObject.
    Structure(Box<StructureValue>),
}

impl Value {
    /// The built-in type that carries this value.
    pub fn data_type(&self) -> BuiltinType {
        match self {
            Self::Boolean(_) => BuiltinType::Boolean,
            Self::SByte(_) => BuiltinType::SByte,
            Self::Byte(_) => BuiltinType::Byte,
            Self::Int16(_) => BuiltinType::Int16,
            Self::UInt16(_) => BuiltinType::UInt16,
            Self::Int32(_) => BuiltinType::Int32,
            Self::UInt32(_) => BuiltinType::UInt32,
            Self::Int64(_) => BuiltinType::Int64,
            Self::UInt64(_) => BuiltinType::UInt64,
            Self::Float(_) => BuiltinType::Float,
            Self::Double(_) => BuiltinType::Double,
            Self::String(_) => BuiltinType::String,
            Self::DateTime(_) => BuiltinType::DateTime,
            Self::Guid(_) => BuiltinType::Guid,
            Self::ByteString(_) => BuiltinType::ByteString,
            Self::XmlElement(_) => BuiltinType::XmlElement,
            Self::NodeId(_) => BuiltinType::NodeId,
            Self::ExpandedNodeId(_) => BuiltinType::ExpandedNodeId,
            Self::StatusCode(_) => BuiltinType::StatusCode,
            Self::QualifiedName(_) => BuiltinType::QualifiedName,
            Self::LocalizedText(_) => BuiltinType::LocalizedText,
            Self::ExtensionObject(_) | Self::Structure(_) => BuiltinType::ExtensionObject,
            Self::DataValue(_) => BuiltinType::DataValue,
            Self::Variant(_) => BuiltinType::Variant,
            Self::DiagnosticInfo(_) => BuiltinType::DiagnosticInfo,
        }
    }
}

/// A value of a structure or union.
#[derive(Debug, Clone, PartialEq)]
pub struct StructureValue {
    /// Its type.
    pub definition: Arc<Structure>,
    /// The fields that are present, in order, each after its index in the definition.
    pub fields: Vec<(usize, Variant)>,
}

impl StructureValue {
    /// The fields that are present, each with its value.
    pub fn present(&self) -> impl Iterator<Item = (&Field, &Variant)> {
        let fields = self.fields.iter();
        fields.filter_map(|(index, value)| Some((self.definition.fields.get(*index)?, value)))
    }
}

/// A value or array that says what type it has.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Variant {
    /// No value.
    #[default]
    Null,
    /// One value. Only as a field of RawData or of a structure can it be a Variant itself.
    Scalar(Value),
    /// An array or a matrix.
    Array(Array),
}

impl From<PublisherId> for Variant {
    fn from(id: PublisherId) -> Self {
        Self::Scalar(match id {
            PublisherId::Byte(id) => Value::Byte(id),
            PublisherId::UInt16(id) => Value::UInt16(id),
            PublisherId::UInt32(id) => Value::UInt32(id),
            PublisherId::UInt64(id) => Value::UInt64(id),
            PublisherId::String(id) => Value::String(Some(id)),
        })
    }
}

/// Values of one type.
#[derive(Debug, Clone, PartialEq)]
pub struct Array {
    /// The type of every element.
    pub data_type: BuiltinType,
    /// The last index runs fastest. `None` is the null array.
    pub values: Option<Vec<Value>>,
    /// The length of each dimension; empty where the encoding gives none.
    pub dimensions: Vec<u32>,
}

impl Array {
    pub(super) fn elements(&self) -> &[Value] {
        self.values.as_deref().unwrap_or_default()
    }

    /// Whether the dimensions, if there are any, multiply to the number of elements.
    pub(super) fn is_consistent(&self) -> bool {
        self.dimensions.is_empty() || volume(&self.dimensions) == self.elements().len()
    }
}

/// The number of elements in a matrix, saturating.
pub(super) fn volume(dimensions: &[u32]) -> usize {
    dimensions
        .iter()
        .fold(1, |count, &len| count.saturating_mul(len as usize))
}

/// A value with its status and times. `None` is absent on the wire.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct DataValue {
    /// The value.
    pub value: Option<Variant>,
    /// The StatusCode; Good if absent.
    pub status: Option<u32>,
    /// When the source took the value.
    pub source_timestamp: Option<DateTime>,
    /// Units of 10 ps to add to that.
    pub source_picoseconds: Option<u16>,
    /// When the server got the value.
    pub server_timestamp: Option<DateTime>,
    /// Units of 10 ps to add to that.
    pub server_picoseconds: Option<u16>,
}

impl From<Variant> for DataValue {
    fn from(value: Variant) -> Self {
        Self {
            value: Some(value),
            ..Self::default()
        }
    }
}

/// A [`NodeId`] that may name its namespace by URI, and another server.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ExpandedNodeId {
    /// The node.
    pub node_id: NodeId,
    /// Overrides the namespace index.
    pub namespace_uri: Option<String>,
    /// An index into the server table.
    pub server_index: Option<u32>,
}

/// A name within a namespace.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct QualifiedName {
    /// An index into the namespace table.
    pub namespace: u16,
    /// The name, perhaps null.
    pub name: Option<String>,
}

/// Text for people to read.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct LocalizedText {
    /// Its language, such as `de-DE`.
    pub locale: Option<String>,
    /// The text.
    pub text: Option<String>,
}

/// A structure, left encoded.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ExtensionObject {
    /// The node of its encoding.
    pub type_id: NodeId,
    /// The encoded structure.
    pub body: Body,
}

/// The content of an [`ExtensionObject`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Body {
    /// Nothing is encoded.
    None,
    /// OPC UA Binary, perhaps null.
    Binary(Option<Vec<u8>>),
    /// XML, perhaps null.
    Xml(Option<String>),
}

/// Details of an error. The first four members are indices into a string table.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct DiagnosticInfo {
    /// The vendor's name for the error.
    pub symbolic_id: Option<i32>,
    /// The namespace of that name.
    pub namespace_uri: Option<i32>,
    /// The language of the description.
    pub locale: Option<i32>,
    /// The description.
    pub localized_text: Option<i32>,
    /// Anything further.
    pub additional_info: Option<String>,
    /// The StatusCode from an underlying system.
    pub inner_status: Option<u32>,
    /// The details that go with it.
    pub inner: Option<Box<DiagnosticInfo>>,
}
