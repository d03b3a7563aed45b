//! The type model.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Representation;

/// A type of fixed size, aligned to that size as far as the representation goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Primitive {
    /// `boolean`
    Boolean,
    /// `octet`
    Octet,
    /// `char`
    Char8,
    /// `int8`
    Int8,
    /// `uint8`
    UInt8,
    /// `int16`
    Int16,
    /// `uint16`
    UInt16,
    /// `int32`
    Int32,
    /// `uint32`
    UInt32,
    /// `int64`
    Int64,
    /// `uint64`
    UInt64,
    /// `float`
    Float32,
    /// `double`
    Float64,
}

impl Primitive {
    /// The encoded size in bytes.
    pub const fn size(self) -> usize {
        match self {
            Self::Boolean | Self::Octet | Self::Char8 | Self::Int8 | Self::UInt8 => 1,
            Self::Int16 | Self::UInt16 => 2,
            Self::Int32 | Self::UInt32 | Self::Float32 => 4,
            Self::Int64 | Self::UInt64 | Self::Float64 => 8,
        }
    }
}

/// The type of a member or an element.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Type {
    /// A number, a Boolean or a character.
    Primitive(Primitive),
    /// UTF-8 text with no NUL in it.
    String {
        /// The greatest length in bytes, if there is one.
        bound: Option<u32>,
    },
    /// A varying number of elements.
    Sequence {
        /// The type of each.
        element: Box<Type>,
        /// The greatest number, if there is one.
        bound: Option<u32>,
    },
    /// A fixed number of elements.
    Array {
        /// The type of each. If it is an array, its dimensions count as further ones of this.
        element: Box<Type>,
        /// The length of each dimension; the last index runs fastest.
        dimensions: Vec<u32>,
    },
    /// A nested structure.
    Struct(Arc<StructType>),
    /// One of several members, or none.
    Union(Arc<UnionType>),
    /// One of several named numbers.
    Enum(Arc<EnumType>),
    /// Named flags.
    Bitmask(Arc<BitmaskType>),
}

impl From<Primitive> for Type {
    fn from(primitive: Primitive) -> Self {
        Self::Primitive(primitive)
    }
}

impl From<StructType> for Type {
    fn from(ty: StructType) -> Self {
        Self::Struct(ty.into())
    }
}

impl From<UnionType> for Type {
    fn from(ty: UnionType) -> Self {
        Self::Union(ty.into())
    }
}

impl From<EnumType> for Type {
    fn from(ty: EnumType) -> Self {
        Self::Enum(ty.into())
    }
}

impl From<BitmaskType> for Type {
    fn from(ty: BitmaskType) -> Self {
        Self::Bitmask(ty.into())
    }
}

impl Type {
    /// A sequence of this type.
    pub fn sequence(self, bound: Option<u32>) -> Self {
        Self::Sequence {
            element: self.into(),
            bound,
        }
    }

    /// The primitive that holds a value, if a single one does.
    #[inline]
    pub fn holder(&self) -> Option<Primitive> {
        Some(match self {
            Self::Primitive(primitive) => *primitive,
            Self::Enum(ty) => match ty.bit_bound {
                ..=8 => Primitive::Int8,
                9..=16 => Primitive::Int16,
                _ => Primitive::Int32,
            },
            Self::Bitmask(ty) => match ty.bit_bound {
                ..=8 => Primitive::UInt8,
                9..=16 => Primitive::UInt16,
                17..=32 => Primitive::UInt32,
                _ => Primitive::UInt64,
            },
            _ => return None,
        })
    }

    /// Whether there is a mutable structure or an optional member in it. XCDR1 writes these as
    /// parameter lists, on which implementations disagree.
    pub fn needs_xcdr2(&self) -> bool {
        match self {
            Self::Sequence { element, .. } | Self::Array { element, .. } => element.needs_xcdr2(),
            Self::Struct(ty) => ty.needs_xcdr2(),
            Self::Union(ty) => ty.cases.iter().any(|case| case.ty.needs_xcdr2()),
            _ => false,
        }
    }

    /// Whether a collection of this type starts with a DHEADER (7.4.3.5.3, rules 9 and 12).
    #[inline]
    pub fn is_delimited(&self, representation: Representation) -> bool {
        representation == Representation::Xcdr2 && !matches!(self, Self::Primitive(_))
    }

    /// The type under all array dimensions, and how many of it there are.
    pub fn flatten(&self) -> (&Self, usize) {
        let Self::Array {
            element,
            dimensions,
        } = self
        else {
            return (self, 1);
        };
        let (element, count) = element.flatten();
        (
            element,
            dimensions
                .iter()
                .fold(count, |count, &len| count.saturating_mul(len as usize)),
        )
    }
}

/// Whether `len` is more than `bound` allows.
pub(crate) fn exceeds(len: usize, bound: Option<u32>) -> bool {
    bound.is_some_and(|bound| len > bound as usize)
}

/// How a type may change from one version to the next, which decides its encoding (7.2.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Extensibility {
    /// Not at all.
    #[default]
    Final,
    /// By members at its end. In XCDR2 a value starts with a DHEADER.
    Appendable,
    /// By members anywhere. A value has a DHEADER, and a header before each member.
    Mutable,
}

impl Extensibility {
    /// Whether a value starts with a DHEADER.
    #[inline]
    pub fn is_delimited(self, representation: Representation) -> bool {
        self != Self::Final && representation == Representation::Xcdr2
    }
}

/// A member of a structure.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Member {
    /// An IDL identifier, without the underscore that escapes a keyword.
    pub name: String,
    /// The member id, below 2^28. It orders the keys in a key hash.
    pub id: u32,
    /// The member's type.
    pub ty: Type,
    /// Whether the member is part of the key.
    pub key: bool,
    /// Whether the member may be absent.
    pub optional: bool,
}

impl Member {
    /// A member that is neither key nor optional.
    pub fn new(name: impl Into<String>, id: u32, ty: impl Into<Type>) -> Self {
        Self {
            name: name.into(),
            id,
            ty: ty.into(),
            key: false,
            optional: false,
        }
    }
}

/// A structure.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StructType {
    /// The name that discovery announces: identifiers joined by `::`, the modules first.
    pub name: String,
    /// The same as that of its base.
    pub extensibility: Extensibility,
    /// The structure whose members come before its own.
    pub base: Option<Arc<StructType>>,
    /// Its own, in the order of declaration.
    pub members: Vec<Member>,
}

impl StructType {
    /// A final structure with no base.
    pub fn new(name: impl Into<String>, members: Vec<Member>) -> Self {
        Self {
            name: name.into(),
            extensibility: Extensibility::Final,
            base: None,
            members,
        }
    }

    /// The inherited members and then its own, which is the order of a value.
    pub fn all_members(&self) -> Vec<&Member> {
        let inherited = self.base.iter().flat_map(|base| base.all_members());
        inherited.chain(&self.members).collect()
    }

    /// Whether samples of this type belong to instances.
    pub fn is_keyed(&self) -> bool {
        self.all_members().iter().any(|member| member.key)
    }

    /// As [`Type::needs_xcdr2`].
    pub fn needs_xcdr2(&self) -> bool {
        let mut members = self.all_members().into_iter();
        self.extensibility == Extensibility::Mutable
            || members.any(|member| member.optional || member.ty.needs_xcdr2())
    }
}

/// A discriminated union.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UnionType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// Whether it is appendable rather than final.
    pub appendable: bool,
    /// An integer or an enum.
    pub discriminator: Type,
    /// In the order of declaration.
    pub cases: Vec<Case>,
}

impl UnionType {
    /// The case that this value of the discriminator selects.
    #[inline]
    pub fn case(&self, discriminator: i64) -> Option<&Case> {
        let cases = || self.cases.iter();
        cases()
            .find(|case| case.labels.contains(&discriminator))
            .or_else(|| cases().find(|case| case.default))
    }

    /// Whether a value starts with a DHEADER.
    #[inline]
    pub fn is_delimited(&self, representation: Representation) -> bool {
        self.appendable && representation == Representation::Xcdr2
    }
}

/// A member of a union.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Case {
    /// An IDL identifier.
    pub name: String,
    /// The values of the discriminator that select it.
    pub labels: Vec<i64>,
    /// Whether the values that are no case's labels select it too.
    pub default: bool,
    /// The member's type.
    pub ty: Type,
}

/// An enumerated type.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EnumType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// From 1 to 32, which is usual.
    pub bit_bound: u8,
    /// Each value after its identifier, which belongs to the module that the type is in.
    pub literals: Vec<(String, i32)>,
}

impl EnumType {
    /// The identifier of this value, if it is one of the type.
    pub fn literal(&self, value: i64) -> Option<&str> {
        let mut literals = self.literals.iter();
        let (name, _) = literals.find(|(_, known)| i64::from(*known) == value)?;
        Some(name)
    }
}

/// A set of flags.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BitmaskType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// The number of bits, from 1 to 64.
    pub bit_bound: u8,
    /// Each position after its identifier, which belongs to the module that the type is in.
    pub flags: Vec<(String, u8)>,
}

impl BitmaskType {
    /// Whether no bit past the bound is set.
    pub(crate) fn holds(&self, bits: u64) -> bool {
        bits.checked_shr(self.bit_bound.into()).unwrap_or(0) == 0
    }
}
