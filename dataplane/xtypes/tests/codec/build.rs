//! Short ways to write types.

use taktgate_xtypes::{Member, Primitive, StructType, Type};

pub(crate) const BOOLEAN: Type = Type::Primitive(Primitive::Boolean);
pub(crate) const OCTET: Type = Type::Primitive(Primitive::Octet);
pub(crate) const CHAR: Type = Type::Primitive(Primitive::Char8);
pub(crate) const I8: Type = Type::Primitive(Primitive::Int8);
pub(crate) const U8: Type = Type::Primitive(Primitive::UInt8);
pub(crate) const I16: Type = Type::Primitive(Primitive::Int16);
pub(crate) const U16: Type = Type::Primitive(Primitive::UInt16);
pub(crate) const I32: Type = Type::Primitive(Primitive::Int32);
pub(crate) const U32: Type = Type::Primitive(Primitive::UInt32);
pub(crate) const I64: Type = Type::Primitive(Primitive::Int64);
pub(crate) const U64: Type = Type::Primitive(Primitive::UInt64);
pub(crate) const F32: Type = Type::Primitive(Primitive::Float32);
pub(crate) const F64: Type = Type::Primitive(Primitive::Float64);
pub(crate) const STRING: Type = Type::String { bound: None };

pub(crate) fn string(bound: u32) -> Type {
    Type::String { bound: Some(bound) }
}

pub(crate) fn sequence(element: Type, bound: impl Into<Option<u32>>) -> Type {
    Type::Sequence {
        element: element.into(),
        bound: bound.into(),
    }
}

pub(crate) fn array(element: Type, dimensions: &[u32]) -> Type {
    Type::Array {
        element: element.into(),
        dimensions: dimensions.into(),
    }
}

/// `names` has a word for each member; a leading `*` marks a key.
pub(crate) fn record(names: &str, types: impl IntoIterator<Item = Type>) -> StructType {
    let members = names
        .split(' ')
        .zip(types)
        .zip(0..)
        .map(|((name, ty), id)| Member {
            name: name.trim_start_matches('*').to_owned(),
            id,
            ty,
            key: name.starts_with('*'),
        });
    StructType {
        name: "Rec".to_owned(),
        members: members.collect(),
    }
}
