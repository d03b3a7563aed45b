//! The primitive types (7.2.2.2).

use serde::{Deserialize, Serialize};

/// A type of fixed size, aligned to that size as far as the representation goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Primitive {
    /// `boolean`
    Boolean,
    /// `octet`
    Octet,
    /// `char`
    Char8,
    /// `wchar`, one UTF-16 code unit
    Char16,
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
    /// `long double`
    Float128,
}

impl Primitive {
    /// The encoded size in bytes.
    pub const fn size(self) -> usize {
        match self {
            Self::Boolean | Self::Octet | Self::Char8 | Self::Int8 | Self::UInt8 => 1,
            Self::Char16 | Self::Int16 | Self::UInt16 => 2,
            Self::Int32 | Self::UInt32 | Self::Float32 => 4,
            Self::Int64 | Self::UInt64 | Self::Float64 => 8,
            Self::Float128 => 16,
        }
    }

    /// The name in IDL 4.
    pub const fn keyword(self) -> &'static str {
        match self {
            Self::Boolean => "boolean",
            Self::Octet => "octet",
            Self::Char8 => "char",
            Self::Char16 => "wchar",
            Self::Int8 => "int8",
            Self::UInt8 => "uint8",
            Self::Int16 => "int16",
            Self::UInt16 => "uint16",
            Self::Int32 => "int32",
            Self::UInt32 => "uint32",
            Self::Int64 => "int64",
            Self::UInt64 => "uint64",
            Self::Float32 => "float",
            Self::Float64 => "double",
            Self::Float128 => "long double",
        }
    }

    /// Whether it is an octet or one of the integers.
    pub const fn is_integer(self) -> bool {
        !matches!(self, Self::Boolean | Self::Char8 | Self::Char16) && !self.is_float()
    }

    /// Whether it is a floating-point number.
    pub const fn is_float(self) -> bool {
        matches!(self, Self::Float32 | Self::Float64 | Self::Float128)
    }

    /// The number that a union's label stands for. One of a `uint64` may look negative.
    pub(crate) fn widen(self, label: i64) -> i128 {
        match self {
            Self::UInt64 => label.cast_unsigned().into(),
            _ => label.into(),
        }
    }

    /// The label that stands for a number of at most 64 bits.
    pub(crate) fn narrow(number: i128) -> i64 {
        let bytes = number.to_le_bytes();
        i64::from_le_bytes(std::array::from_fn(|at| bytes[at]))
    }

    /// The unsigned integer that holds this many bits, up to 64.
    pub(crate) const fn unsigned(bits: u8) -> Self {
        match bits {
            ..=8 => Self::UInt8,
            9..=16 => Self::UInt16,
            17..=32 => Self::UInt32,
            _ => Self::UInt64,
        }
    }
}
