//! DDS types and values as those of OPC UA (gateway specification, 9.2).
//!
//! The specification makes Objects of maps and of nested collections, and does not say what they
//! are within the one value of a structure. There a map is an array of structures with a `Key` and a
//! `Value`, and a collection within a collection is a structure with the field `Elements`.

mod binary;
mod definitions;
mod variant;

use opcua::types::{DataTypeId, NodeId};
use taktgate_xtypes::{Primitive, Type};

pub(crate) use self::definitions::{Definition, Field, definitions};
pub(crate) use self::variant::{from_variant, weight};

/// The index of our namespace. 1 is the server's own.
pub(crate) const NAMESPACE: u16 = 2;
pub(crate) const NAMESPACE_URI: &str = "urn:taktgate:dds";

/// Names the types of one topic.
#[derive(Clone, Default)]
pub(crate) struct Names {
    /// Empty, unless another topic has other types by the same names.
    pub(crate) suffix: String,
}

impl Names {
    /// `kind` is `DataType` or `VariableType`.
    pub(crate) fn browse_name(&self, label: &str, kind: &str) -> String {
        format!("{label}{}{kind}", self.suffix)
    }

    pub(crate) fn id(&self, label: &str, kind: &str) -> NodeId {
        NodeId::new(NAMESPACE, format!("Types.{label}{}{kind}", self.suffix))
    }

    pub(crate) fn encoding(&self, label: &str) -> NodeId {
        self.id(label, "DataType.DefaultBinary")
    }

    /// The DataType of a single value of `ty`.
    pub(crate) fn data_type(&self, ty: &Type) -> NodeId {
        built_in(ty).map_or_else(|| self.id(&label(ty), "DataType"), NodeId::from)
    }

    /// The DataType and the ArrayDimensions of a variable or a field of type `ty`.
    pub(crate) fn shape(&self, ty: &Type) -> (NodeId, Vec<u32>) {
        match ty.resolved() {
            Type::Sequence { element, .. } => (self.data_type(element), vec![0]),
            Type::Array {
                element,
                dimensions,
                ..
            } => (self.data_type(element), dimensions.clone()),
            Type::Map { key, element, .. } => {
                (self.id(&entry_label(key, element), "DataType"), vec![0])
            }
            _ => (self.data_type(ty), Vec::new()),
        }
    }
}

/// Tables 9.2, 9.4 and 9.5.
fn built_in(ty: &Type) -> Option<DataTypeId> {
    Some(match ty.resolved() {
        Type::Primitive(primitive) => match primitive {
            Primitive::Boolean => DataTypeId::Boolean,
            Primitive::Octet | Primitive::Char8 | Primitive::UInt8 => DataTypeId::Byte,
            Primitive::Int8 => DataTypeId::SByte,
            Primitive::Int16 => DataTypeId::Int16,
            Primitive::Char16 | Primitive::UInt16 => DataTypeId::UInt16,
            Primitive::Int32 => DataTypeId::Int32,
            Primitive::UInt32 => DataTypeId::UInt32,
            Primitive::Int64 => DataTypeId::Int64,
            Primitive::UInt64 => DataTypeId::UInt64,
            Primitive::Float32 => DataTypeId::Float,
            Primitive::Float64 => DataTypeId::Double,
            Primitive::Float128 => DataTypeId::ByteString,
        },
        Type::String { .. } => DataTypeId::String,
        Type::WideString { .. } => DataTypeId::ByteString,
        _ => return None,
    })
}

/// What the names of a type's nodes start with. Aliases leave no trace (9.2.7).
pub(crate) fn label(ty: &Type) -> String {
    match ty.resolved() {
        Type::Sequence { element, .. } => format!("SequenceOf_{}", label(element)),
        Type::Array { element, .. } => format!("Array{}Of_{}", count(ty), label(element)),
        Type::Map { key, element, .. } => format!("MapOf_{}_{}", label(key), label(element)),
        ty => match built_in(ty) {
            Some(id) => format!("{id:?}"),
            None => ty.name().unwrap_or_default().into(),
        },
    }
}

fn entry_label(key: &Type, element: &Type) -> String {
    format!("EntryOf_{}_{}", label(key), label(element))
}

/// The elements of an array, in all its dimensions.
fn count(ty: &Type) -> u32 {
    match ty.resolved() {
        Type::Array { dimensions, .. } => dimensions.iter().fold(1, |n, it| n.saturating_mul(*it)),
        _ => 0,
    }
}

/// The type of the elements of an array or a sequence.
pub(crate) fn element(ty: &Type) -> Option<&Type> {
    match ty.resolved() {
        Type::Sequence { element, .. } | Type::Array { element, .. } => Some(element),
        _ => None,
    }
}

fn is_collection(ty: &Type) -> bool {
    element(ty).is_some() || matches!(ty.resolved(), Type::Map { .. })
}

/// Whether its node is an Object: it is a map, or a collection of collections.
pub(crate) fn is_object(ty: &Type) -> bool {
    element(ty).map_or(is_collection(ty), is_collection)
}

pub(crate) fn value_rank(dimensions: &[u32]) -> i32 {
    match dimensions.len() {
        0 => -1,
        rank => i32::try_from(rank).unwrap_or(i32::MAX),
    }
}
