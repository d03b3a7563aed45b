//! The type of a member or an element, and the ways to look through one.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::annotations::is_default;
use crate::forward::Targets;
use crate::stored::Stored;
use crate::{
    BitmaskType, BitsetType, ElementFlags, EnumType, Extensibility, Forward, MemberAnnotations,
    Primitive, Representation, StructType, UnionType,
};

/// The type of a member or an element. Cloning shares the named types in it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub enum Type {
    /// A number, a Boolean or a character.
    Primitive(Primitive),
    /// UTF-8 text with no NUL in it.
    String {
        /// The greatest length in bytes, if there is one.
        bound: Option<u32>,
    },
    /// UTF-16 text.
    WideString {
        /// The greatest length in code units, if there is one.
        bound: Option<u32>,
    },
    /// A varying number of elements.
    Sequence {
        /// The type of each.
        element: Box<Type>,
        /// The greatest number, if there is one.
        bound: Option<u32>,
        /// What is said of each.
        flags: ElementFlags,
    },
    /// A fixed number of elements.
    Array {
        /// The type of each. If it is an array, its dimensions count as further ones of this.
        element: Box<Type>,
        /// The length of each dimension; the last index runs fastest.
        dimensions: Vec<u32>,
        /// What is said of each.
        flags: ElementFlags,
    },
    /// Elements that are found by a key.
    Map {
        /// An integer or a string, or an alias of one.
        key: Box<Type>,
        /// The type of each.
        element: Box<Type>,
        /// The greatest number, if there is one.
        bound: Option<u32>,
        /// What is said of each.
        flags: ElementFlags,
    },
    /// A nested structure.
    Struct(Arc<StructType>),
    /// One of several members, or none.
    Union(Arc<UnionType>),
    /// One of several named numbers.
    Enum(Arc<EnumType>),
    /// Named flags.
    Bitmask(Arc<BitmaskType>),
    /// Named fields of a few bits each.
    Bitset(Arc<BitsetType>),
    /// Another name for a type.
    Alias(Arc<AliasType>),
    /// A reference by name. A linked [`Library`](crate::Library) has them only within a recursion.
    Forward(Forward),
}

/// Another name for a type.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AliasType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// What it stands for.
    pub ty: Type,
    /// Its default, range and unit.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: MemberAnnotations,
}

impl AliasType {
    /// An alias with no annotations.
    pub fn new(name: impl Into<String>, ty: impl Into<Type>) -> Self {
        Self {
            name: name.into(),
            ty: ty.into(),
            annotations: MemberAnnotations::default(),
        }
    }
}

macro_rules! variants {
    ($($variant:ident($from:ty)),*) => {$(
        impl From<$from> for Type {
            fn from(ty: $from) -> Self {
                Self::$variant(ty.into())
            }
        }
    )*};
}

variants!(
    Primitive(Primitive),
    Struct(StructType),
    Struct(Arc<StructType>),
    Union(UnionType),
    Enum(EnumType),
    Bitmask(BitmaskType),
    Bitset(BitsetType),
    Alias(AliasType)
);

impl Type {
    /// A reference to the type of this name, for [`Library::link`](crate::Library::link) to bind.
    pub fn forward(name: impl Into<String>) -> Self {
        Self::Forward(Forward::new(name.into()))
    }

    /// A sequence of this type.
    pub fn sequence(self, bound: Option<u32>) -> Self {
        Self::Sequence {
            element: self.into(),
            bound,
            flags: ElementFlags::default(),
        }
    }

    /// An array of this type.
    pub fn array(self, dimensions: Vec<u32>) -> Self {
        Self::Array {
            element: self.into(),
            dimensions,
            flags: ElementFlags::default(),
        }
    }

    /// A map from `key` to this type.
    pub fn map(self, key: Self, bound: Option<u32>) -> Self {
        Self::Map {
            key: key.into(),
            element: self.into(),
            bound,
            flags: ElementFlags::default(),
        }
    }

    /// The scoped name, if it is a named type.
    pub fn name(&self) -> Option<&str> {
        Some(match self {
            Self::Struct(ty) => &ty.name,
            Self::Union(ty) => &ty.name,
            Self::Enum(ty) => &ty.name,
            Self::Bitmask(ty) => &ty.name,
            Self::Bitset(ty) => &ty.name,
            Self::Alias(ty) => &ty.name,
            Self::Forward(ty) => ty.name(),
            _ => return None,
        })
    }

    /// The type behind any aliases and bound references.
    #[inline]
    pub fn resolved(&self) -> &Self {
        let mut ty = self.definition();
        while let Self::Alias(alias) = ty {
            ty = alias.ty.definition();
        }
        ty
    }

    /// The target of a bound reference, which may be an alias; any other type is its own.
    #[inline]
    pub fn definition(&self) -> &Self {
        match self {
            Self::Forward(forward) => forward.target().unwrap_or(self),
            _ => self,
        }
    }

    /// The structure that it resolves to, if it does.
    pub fn as_struct(&self) -> Option<&Arc<StructType>> {
        match self.resolved() {
            Self::Struct(ty) => Some(ty),
            _ => None,
        }
    }

    /// That of a structure or union. Any other type is encoded as a final one is.
    pub fn extensibility(&self) -> Extensibility {
        match self.resolved() {
            Self::Struct(ty) => ty.extensibility,
            Self::Union(ty) => ty.extensibility,
            _ => Extensibility::Final,
        }
    }

    /// The primitive that holds a value, if a single one does.
    #[inline]
    pub fn holder(&self) -> Option<Primitive> {
        Some(match self.resolved() {
            Self::Primitive(primitive) => *primitive,
            Self::Enum(ty) => match ty.bit_bound {
                ..=8 => Primitive::Int8,
                9..=16 => Primitive::Int16,
                _ => Primitive::Int32,
            },
            Self::Bitmask(ty) => Primitive::unsigned(ty.bit_bound),
            Self::Bitset(ty) => Primitive::unsigned(ty.bit_bound()),
            _ => return None,
        })
    }

    /// Whether there is a mutable type or an optional member in it. XCDR1 writes these as
    /// parameter lists, on which implementations disagree.
    pub fn needs_xcdr2(&self) -> bool {
        self.contains(|ty| match ty {
            Self::Struct(ty) if ty.members.iter().any(|member| member.optional) => true,
            Self::Forward(_) => false,
            _ => ty.extensibility() == Extensibility::Mutable,
        })
    }

    /// Whether it, or a type in it, contains itself.
    pub fn is_recursive(&self) -> bool {
        self.contains(|ty| matches!(ty, Self::Forward(_)))
    }

    /// Whether `test` holds for it or for any type in it, bases included. It ends on any type.
    pub fn contains(&self, mut test: impl FnMut(&Self) -> bool) -> bool {
        let (mut left, mut seen) = (vec![self.clone()], HashSet::new());
        let mut targets = Targets::default();
        while let Some(ty) = left.pop() {
            if test(&ty) {
                return true;
            }
            let is_new = match &ty {
                Self::Struct(ty) => seen.insert(Arc::as_ptr(ty).addr()),
                Self::Union(ty) => seen.insert(Arc::as_ptr(ty).addr()),
                Self::Alias(ty) => seen.insert(Arc::as_ptr(ty).addr()),
                Self::Forward(forward) => {
                    left.extend(targets.get(forward));
                    false
                }
                _ => true,
            };
            if is_new {
                left.extend(ty.parts());
            }
        }
        false
    }

    /// The size that the length code of an EMHEADER can give for it, if there is one.
    pub(crate) fn short_size(&self) -> Option<usize> {
        self.holder().map(Primitive::size).filter(|&size| size <= 8)
    }

    /// The dimensions of an array, with those of the arrays that are its elements.
    pub fn dimensions(&self) -> Vec<u32> {
        match self.resolved() {
            Self::Array {
                element,
                dimensions,
                ..
            } => [&dimensions[..], &element.dimensions()].concat(),
            _ => Vec::new(),
        }
    }

    /// The types that it is directly made of, a base first.
    pub(crate) fn parts(&self) -> Vec<Self> {
        match self {
            Self::Sequence { element, .. } | Self::Array { element, .. } => {
                vec![Self::clone(element)]
            }
            Self::Map { key, element, .. } => vec![Self::clone(key), Self::clone(element)],
            Self::Struct(ty) => {
                let members = ty.members.iter().map(|member| member.ty.clone());
                let base = ty.base.clone().map(Self::Struct);
                base.into_iter().chain(members).collect()
            }
            Self::Union(ty) => {
                let cases = ty.cases.iter().map(|case| &case.ty);
                let parts = [&ty.discriminator].into_iter().chain(cases);
                parts.cloned().collect()
            }
            Self::Alias(alias) => vec![alias.ty.clone()],
            _ => Vec::new(),
        }
    }

    /// Whether a collection of this type starts with a DHEADER (7.4.3.5.3, rules 9 and 12).
    #[inline]
    pub fn is_delimited(&self, representation: Representation) -> bool {
        representation == Representation::Xcdr2 && !matches!(self.resolved(), Self::Primitive(_))
    }

    /// The resolved type under all array dimensions, and how many of it there are.
    pub fn flatten(&self) -> (&Self, usize) {
        let (mut ty, mut count) = (self.resolved(), 1_usize);
        while let Self::Array {
            element,
            dimensions,
            ..
        } = ty
        {
            let dimensions = dimensions.iter();
            count = dimensions.fold(count, |count, &len| count.saturating_mul(len as usize));
            ty = element.resolved();
        }
        (ty, count)
    }
}

/// The name of a named type, and any other much as IDL spells it.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bounded = |bound: &Option<u32>| bound.map_or_else(String::new, |n| format!(", {n}"));
        match self {
            Self::Primitive(primitive) => f.write_str(primitive.keyword()),
            Self::String { bound: None } => f.write_str("string"),
            Self::String { bound: Some(bound) } => write!(f, "string<{bound}>"),
            Self::WideString { bound: None } => f.write_str("wstring"),
            Self::WideString { bound: Some(bound) } => write!(f, "wstring<{bound}>"),
            Self::Sequence { element, bound, .. } => {
                write!(f, "sequence<{element}{}>", bounded(bound))
            }
            Self::Map {
                key,
                element,
                bound,
                ..
            } => write!(f, "map<{key}, {element}{}>", bounded(bound)),
            Self::Array {
                element,
                dimensions,
                ..
            } => {
                element.fmt(f)?;
                dimensions.iter().try_for_each(|len| write!(f, "[{len}]"))
            }
            _ => f.write_str(self.name().unwrap_or_default()),
        }
    }
}

/// Whether `len` is more than `bound` allows.
pub(crate) fn exceeds(len: usize, bound: Option<u32>) -> bool {
    bound.is_some_and(|bound| len > bound as usize)
}
