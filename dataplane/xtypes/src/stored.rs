//! The form that serde gives a type: each named type once, and only its name wherever it is used.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::annotations::is_default;
use crate::{
    AliasType, BitmaskType, BitsetType, ElementFlags, EnumType, Extensibility, Library, Member,
    Primitive, StructType, Type, TypeAnnotations, TypeError, UnionType,
};

#[derive(Serialize, Deserialize)]
pub(crate) enum Stored {
    Primitive(Primitive),
    String(Option<u32>),
    WideString(Option<u32>),
    Sequence(Box<Type>, Option<u32>, ElementFlags),
    Array(Box<Type>, Vec<u32>, ElementFlags),
    Map(Box<Type>, Box<Type>, Option<u32>, ElementFlags),
    Named(String),
    Defined { name: String, types: Library },
}

impl From<Type> for Stored {
    fn from(ty: Type) -> Self {
        match ty {
            Type::Primitive(primitive) => Self::Primitive(primitive),
            Type::String { bound } => Self::String(bound),
            Type::WideString { bound } => Self::WideString(bound),
            Type::Sequence {
                element,
                bound,
                flags,
            } => Self::Sequence(element, bound, flags),
            Type::Array {
                element,
                dimensions,
                flags,
            } => Self::Array(element, dimensions, flags),
            Type::Map {
                key,
                element,
                bound,
                flags,
            } => Self::Map(key, element, bound, flags),
            Type::Forward(forward) if forward.target().is_none() => {
                Self::Named(forward.name().to_owned())
            }
            _ => Self::Defined {
                name: ty.to_string(),
                types: Library::of(&ty),
            },
        }
    }
}

impl TryFrom<Stored> for Type {
    type Error = TypeError;

    fn try_from(stored: Stored) -> Result<Self, TypeError> {
        Ok(match stored {
            Stored::Primitive(primitive) => Self::Primitive(primitive),
            Stored::String(bound) => Self::String { bound },
            Stored::WideString(bound) => Self::WideString { bound },
            Stored::Sequence(element, bound, flags) => Self::Sequence {
                element,
                bound,
                flags,
            },
            Stored::Array(element, dimensions, flags) => Self::Array {
                element,
                dimensions,
                flags,
            },
            Stored::Map(key, element, bound, flags) => Self::Map {
                key,
                element,
                bound,
                flags,
            },
            Stored::Named(name) => Self::forward(name),
            Stored::Defined { name, types } => match types.get(&name) {
                Some(ty) => ty.clone(),
                None => return Err(TypeError::new(&Self::forward(name), "it is not defined")),
            },
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Definition {
    Struct {
        name: String,
        extensibility: Extensibility,
        base: Option<String>,
        members: Vec<Member>,
        #[serde(default, skip_serializing_if = "is_default")]
        annotations: TypeAnnotations,
    },
    Union(Arc<UnionType>),
    Enum(Arc<EnumType>),
    Bitmask(Arc<BitmaskType>),
    Bitset(Arc<BitsetType>),
    Alias(Arc<AliasType>),
}

impl From<Library> for Vec<Definition> {
    fn from(library: Library) -> Self {
        let definitions = library.iter().filter_map(|ty| {
            Some(match ty.shallow() {
                Type::Struct(ty) => {
                    let ty = Arc::unwrap_or_clone(ty);
                    Definition::Struct {
                        name: ty.name,
                        extensibility: ty.extensibility,
                        base: ty.base.map(|base| base.name.clone()),
                        members: ty.members,
                        annotations: ty.annotations,
                    }
                }
                Type::Union(ty) => Definition::Union(ty),
                Type::Enum(ty) => Definition::Enum(ty),
                Type::Bitmask(ty) => Definition::Bitmask(ty),
                Type::Bitset(ty) => Definition::Bitset(ty),
                Type::Alias(ty) => Definition::Alias(ty),
                _ => return None,
            })
        });
        definitions.collect()
    }
}

impl TryFrom<Vec<Definition>> for Library {
    type Error = TypeError;

    fn try_from(definitions: Vec<Definition>) -> Result<Self, TypeError> {
        let mut library = Self::new();
        for definition in definitions {
            library.push(match definition {
                Definition::Struct {
                    name,
                    extensibility,
                    base,
                    members,
                    annotations,
                } => {
                    let base = base.map(|name| StructType::new(name, Vec::new()).into());
                    StructType {
                        name,
                        extensibility,
                        base,
                        members,
                        annotations,
                    }
                    .into()
                }
                Definition::Union(ty) => Type::Union(ty),
                Definition::Enum(ty) => Type::Enum(ty),
                Definition::Bitmask(ty) => Type::Bitmask(ty),
                Definition::Bitset(ty) => Type::Bitset(ty),
                Definition::Alias(ty) => Type::Alias(ty),
            });
        }
        library.link()?;
        Ok(library)
    }
}
