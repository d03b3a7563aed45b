//! Short ways to write types.

use taktgate_xtypes::{
    BitmaskType, Case, EnumType, Extensibility, Member, Primitive, StructType, Type, UnionType,
};

pub(crate) const OCTET: Type = Type::Primitive(Primitive::Octet);
pub(crate) const I8: Type = Type::Primitive(Primitive::Int8);
pub(crate) const U8: Type = Type::Primitive(Primitive::UInt8);
pub(crate) const I16: Type = Type::Primitive(Primitive::Int16);
pub(crate) const U16: Type = Type::Primitive(Primitive::UInt16);
pub(crate) const I32: Type = Type::Primitive(Primitive::Int32);
pub(crate) const U32: Type = Type::Primitive(Primitive::UInt32);
pub(crate) const I64: Type = Type::Primitive(Primitive::Int64);
pub(crate) const F32: Type = Type::Primitive(Primitive::Float32);
pub(crate) const F64: Type = Type::Primitive(Primitive::Float64);
pub(crate) const STRING: Type = Type::String { bound: None };

pub(crate) fn string(bound: u32) -> Type {
    Type::String { bound: Some(bound) }
}

pub(crate) fn sequence(element: Type, bound: impl Into<Option<u32>>) -> Type {
    element.sequence(bound.into())
}

pub(crate) fn array(element: Type, dimensions: &[u32]) -> Type {
    element.array(dimensions.into())
}

/// `names` has a word for each member; a leading `*` marks a key, and a `?` an optional one.
pub(crate) fn record(names: &str, types: impl IntoIterator<Item = Type>) -> StructType {
    let members = names.split(' ').zip(types).zip(0..);
    let members = members.map(|((name, ty), id)| Member {
        key: name.starts_with('*'),
        optional: name.starts_with('?'),
        ..Member::new(name.trim_start_matches(['*', '?']), id, ty)
    });
    StructType::new("Rec", members.collect())
}

pub(crate) fn extensible(extensibility: Extensibility, ty: StructType) -> StructType {
    StructType {
        extensibility,
        ..ty
    }
}

pub(crate) fn derived(base: StructType, ty: StructType) -> StructType {
    let ty = numbered(ty, u32::try_from(base.all_members().len()).unwrap()..);
    StructType {
        extensibility: base.extensibility,
        base: Some(base.into()),
        ..ty
    }
}

pub(crate) fn numbered(mut ty: StructType, ids: impl IntoIterator<Item = u32>) -> StructType {
    for (member, id) in ty.members.iter_mut().zip(ids) {
        member.id = id;
    }
    ty
}

fn named<T>(names: &str, numbers: impl IntoIterator<Item = T>) -> Vec<(String, T)> {
    names.split(' ').map(str::to_owned).zip(numbers).collect()
}

pub(crate) fn enumeration(
    bit_bound: u8,
    names: &str,
    values: impl IntoIterator<Item = i32>,
) -> Type {
    Type::from(EnumType {
        bit_bound,
        ..EnumType::new("kinds::Kind", named(names, values))
    })
}

pub(crate) fn bitmask(bit_bound: u8, names: &str, positions: impl IntoIterator<Item = u8>) -> Type {
    Type::from(BitmaskType::new(
        "Flags",
        bit_bound,
        named(names, positions),
    ))
}

/// A case with no labels is the default.
pub(crate) fn union(appendable: bool, discriminator: Type, cases: &[(&[i64], Type)]) -> Type {
    let cases = (0..).zip(cases).map(|(id, (labels, ty))| Case {
        default: labels.is_empty(),
        ..Case::new(format!("m{id}"), id, labels.to_vec(), ty.clone())
    });
    Type::from(UnionType {
        extensibility: if appendable {
            Extensibility::Appendable
        } else {
            Extensibility::Final
        },
        ..UnionType::new("Pick", discriminator, cases.collect())
    })
}
