//! The DDS type of a dataset (OPC UA/DDS Gateway, Tables 8.1, 8.2 and 8.16).

use std::collections::HashSet;

use taktgate_uadp::{BuiltinType, DataSet};
use taktgate_xtypes::{Member, Primitive, StructType, Type};

use crate::CompileError;
use crate::item::{Element, Item};

const GUID_NAME: &str = "OMG::DDSOPCUA::OPCUA2DDS::Guid";

/// A final structure with the dataset's name and a member for each field.
///
/// `::` in the dataset's name separates modules. A name that IDL does not allow is mended: other
/// characters than ASCII letters and digits become `_`, an `x` goes before anything but a letter,
/// and a member named like the structure or an earlier member, in whatever case, gets `_` and its
/// id. Member names are not part of a serialized sample.
pub fn derive_type(dataset: &DataSet) -> Result<StructType, CompileError> {
    let (items, _) = Item::list(dataset)?;
    let scopes: Vec<_> = dataset.name.split("::").map(identifier).collect();
    let mut taken: HashSet<_> = scopes
        .last()
        .map(|name| name.to_ascii_lowercase())
        .into_iter()
        .collect();
    let members = dataset
        .fields
        .iter()
        .zip(items)
        .zip(0..)
        .map(|((field, item), id)| {
            let mut name = identifier(&field.name);
            while !taken.insert(name.to_ascii_lowercase()) {
                name = format!("{name}_{id}");
            }
            Member {
                name,
                id,
                ty: member_type(field.data_type.builtin(), item),
                key: field.key,
            }
        });
    Ok(StructType {
        name: scopes.join("::"),
        members: members.collect(),
    })
}

fn identifier(name: &str) -> String {
    let prefix = if name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        ""
    } else {
        "x"
    };
    prefix
        .chars()
        .chain(
            name.chars()
                .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }),
        )
        .collect()
}

fn member_type(data_type: BuiltinType, item: Item) -> Type {
    let element = match item.element {
        Element::Primitive(_) => Type::Primitive(primitive(data_type)),
        Element::Guid => guid(),
        Element::String(bound) => Type::String { bound: bound.get() },
        Element::Bytes(bound) => Type::Sequence {
            element: Box::new(Type::Primitive(Primitive::Octet)),
            bound: bound.get(),
        },
    };
    match item.array {
        Some(bound) => Type::Sequence {
            element: Box::new(element),
            bound: bound.get(),
        },
        None => element,
    }
}

fn primitive(data_type: BuiltinType) -> Primitive {
    match data_type {
        BuiltinType::Boolean => Primitive::Boolean,
        BuiltinType::SByte => Primitive::Int8,
        BuiltinType::Byte => Primitive::UInt8,
        BuiltinType::Int16 => Primitive::Int16,
        BuiltinType::UInt16 => Primitive::UInt16,
        BuiltinType::Int32 => Primitive::Int32,
        BuiltinType::UInt32 | BuiltinType::StatusCode => Primitive::UInt32,
        BuiltinType::Int64 | BuiltinType::DateTime => Primitive::Int64,
        BuiltinType::UInt64 => Primitive::UInt64,
        BuiltinType::Float => Primitive::Float32,
        BuiltinType::Double => Primitive::Float64,
        _ => unreachable!("{data_type} is no primitive element"),
    }
}

fn guid() -> Type {
    let member = |id, ty| Member {
        name: format!("data{}", id + 1),
        id,
        ty,
        key: false,
    };
    let octet = Box::new(Type::Primitive(Primitive::Octet));
    Type::Struct(StructType {
        name: GUID_NAME.to_owned(),
        members: vec![
            member(0, Type::Primitive(Primitive::UInt32)),
            member(1, Type::Primitive(Primitive::UInt16)),
            member(2, Type::Primitive(Primitive::UInt16)),
            member(
                3,
                Type::Array {
                    element: octet,
                    dimensions: vec![8],
                },
            ),
        ],
    })
}
