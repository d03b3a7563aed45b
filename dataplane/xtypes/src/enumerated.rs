//! Enums, bitmasks and bitsets (7.2.2.4.1).

use serde::{Deserialize, Serialize};

use crate::annotations::is_default;
use crate::{Extensibility, Primitive, Type, TypeAnnotations, Value};

/// An enumerated type.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EnumType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// Final or appendable.
    pub extensibility: Extensibility,
    /// From 1 to 32, which is usual.
    pub bit_bound: u8,
    /// Each value after its identifier, which belongs to the module that the type is in.
    pub literals: Vec<(String, i32)>,
    /// The value of the `@default_literal`. Without one, the first literal is the default.
    pub default: Option<i32>,
    /// The rest of what is said of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: TypeAnnotations,
}

impl EnumType {
    /// A final enum of 32 bits.
    pub fn new(name: impl Into<String>, literals: Vec<(String, i32)>) -> Self {
        Self {
            name: name.into(),
            extensibility: Extensibility::Final,
            bit_bound: 32,
            literals,
            default: None,
            annotations: TypeAnnotations::default(),
        }
    }

    /// The value of the default literal.
    pub fn default_value(&self) -> Option<i32> {
        self.default.or_else(|| Some(self.literals.first()?.1))
    }

    /// The value of the literal with this identifier.
    pub fn value(&self, literal: &str) -> Option<i32> {
        let mut literals = self.literals.iter();
        Some(literals.find(|(name, _)| name == literal)?.1)
    }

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
    /// Final or appendable.
    pub extensibility: Extensibility,
    /// The number of bits, from 1 to 64.
    pub bit_bound: u8,
    /// Each position after its identifier, which belongs to the module that the type is in.
    pub flags: Vec<(String, u8)>,
    /// The rest of what is said of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: TypeAnnotations,
}

impl BitmaskType {
    /// A final bitmask.
    pub fn new(name: impl Into<String>, bit_bound: u8, flags: Vec<(String, u8)>) -> Self {
        Self {
            name: name.into(),
            extensibility: Extensibility::Final,
            bit_bound,
            flags,
            annotations: TypeAnnotations::default(),
        }
    }

    /// Whether no bit past the bound is set.
    pub(crate) fn holds(&self, bits: u64) -> bool {
        bits.checked_shr(self.bit_bound.into()).unwrap_or(0) == 0
    }
}

/// Small integers packed into one of at most 64 bits.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BitsetType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// The named fields, inherited ones first. Padding is a gap between positions.
    pub fields: Vec<Bitfield>,
    /// The rest of what is said of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: TypeAnnotations,
}

impl BitsetType {
    /// The number of bits up to the end of the last field.
    pub fn bit_bound(&self) -> u8 {
        let ends = self.fields.iter();
        let ends = ends.map(|field| field.position.saturating_add(field.bits));
        ends.max().unwrap_or(0)
    }
}

/// A field of a bitset.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Bitfield {
    /// An IDL identifier.
    pub name: String,
    /// That of its least significant bit.
    pub position: u8,
    /// Its width.
    pub bits: u8,
    /// The integer or Boolean type that it is read as.
    pub holder: Primitive,
}

impl Bitfield {
    /// The bits that it takes in a value of the bitset.
    pub fn mask(&self) -> u64 {
        let low = !u64::MAX.checked_shl(self.bits.into()).unwrap_or(0);
        low.checked_shl(self.position.into()).unwrap_or(0)
    }

    /// Its value among the `bits` of the bitset. That of a signed type has the field's top bit for
    /// its sign.
    pub fn get(&self, bits: u64) -> Option<Value> {
        let number = i128::from((bits & self.mask()).checked_shr(self.position.into())?);
        let (holder, range) = (
            Type::from(self.holder),
            1_i128.checked_shl(self.bits.into())?,
        );
        let is_negative = holder.integer_value(-1).is_some() && number >= range / 2;
        holder.integer_value(if is_negative { number - range } else { number })
    }

    /// The `bits` of the bitset with this field set to `value`, if that fits.
    pub fn set(&self, bits: u64, value: &Value) -> Option<u64> {
        let number = Primitive::narrow(value.as_integer()?).cast_unsigned();
        let bits = bits & !self.mask() | number.checked_shl(self.position.into())? & self.mask();
        (self.get(bits).as_ref() == Some(value)).then_some(bits)
    }
}
