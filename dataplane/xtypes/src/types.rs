//! The type model.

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
    Struct(StructType),
}

impl Type {
    /// Whether a collection of this type starts with a DHEADER (7.4.3.5.3, rules 9 and 12).
    pub(crate) fn is_delimited(&self, representation: Representation) -> bool {
        representation == Representation::Xcdr2 && !matches!(self, Self::Primitive(_))
    }

    /// The type under all array dimensions, and how many of it there are.
    pub(crate) fn flatten(&self) -> (&Self, usize) {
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

/// A member of a structure.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Member {
    /// An IDL identifier, without the underscore that escapes a keyword.
    pub name: String,
    /// The member id, which orders the keys in a key hash.
    pub id: u32,
    /// The member's type.
    pub ty: Type,
    /// Whether the member is part of the key.
    pub key: bool,
}

/// A structure of final extensibility.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StructType {
    /// The name that discovery announces: identifiers joined by `::`, the modules first.
    pub name: String,
    /// In the order of declaration, which is the order on the wire.
    pub members: Vec<Member>,
}

impl StructType {
    /// Whether samples of this type belong to instances.
    pub fn is_keyed(&self) -> bool {
        self.members.iter().any(|member| member.key)
    }
}
