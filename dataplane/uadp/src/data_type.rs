//! The type of a field: built in, or described by the DataSetMetaData (Part 14, 6.2.3.2.2).

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{BuiltinType, Field, NodeId};

/// The type of a value, or of each element of an array. It cannot be recursive.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DataType {
    /// One of the 25 built-in types, or a simple type derived from it.
    Builtin(BuiltinType),
    /// A structure or union.
    Structure(Arc<Structure>),
    /// An Int32 with names for its values.
    Enumeration(Arc<Enumeration>),
    /// Named flags.
    OptionSet(Arc<OptionSet>),
}

impl DataType {
    /// The built-in type that carries a value in a Variant: the BuiltInType of a FieldMetaData.
    pub fn builtin(&self) -> BuiltinType {
        match self {
            Self::Builtin(builtin) => *builtin,
            Self::Structure(_) => BuiltinType::ExtensionObject,
            Self::Enumeration(_) => BuiltinType::Int32,
            Self::OptionSet(set) => set.base,
        }
    }

    /// The name of the type.
    pub fn name(&self) -> &str {
        match self {
            Self::Builtin(builtin) => builtin.name(),
            Self::Structure(structure) => &structure.name,
            Self::Enumeration(enumeration) => &enumeration.name,
            Self::OptionSet(set) => &set.name,
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl PartialEq<BuiltinType> for DataType {
    fn eq(&self, other: &BuiltinType) -> bool {
        matches!(self, Self::Builtin(builtin) if builtin == other)
    }
}

impl From<BuiltinType> for DataType {
    fn from(builtin: BuiltinType) -> Self {
        Self::Builtin(builtin)
    }
}

impl From<Structure> for DataType {
    fn from(structure: Structure) -> Self {
        Self::Structure(structure.into())
    }
}

impl From<Enumeration> for DataType {
    fn from(enumeration: Enumeration) -> Self {
        Self::Enumeration(enumeration.into())
    }
}

impl From<OptionSet> for DataType {
    fn from(set: OptionSet) -> Self {
        Self::OptionSet(set.into())
    }
}

/// A StructureDescription. Inherited fields come first among its own.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Structure {
    /// Also the name of the derived DDS type.
    pub name: String,
    /// Which of the fields a value holds.
    pub kind: StructureKind,
    /// In wire order.
    pub fields: Vec<Field>,
    /// The node of its binary encoding, which an ExtensionObject names.
    /// With none, any is accepted and the null id is sent.
    pub encoding_id: Option<NodeId>,
}

impl Structure {
    /// Whether `field`, one of its own, has a bit in the EncodingMask.
    pub fn is_optional(&self, field: &Field) -> bool {
        field.optional && self.kind == StructureKind::WithOptionalFields
    }
}

/// A StructureType (Part 6, 5.2.6 to 5.2.8).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum StructureKind {
    /// Every field.
    #[default]
    Plain,
    /// A mask with a bit for each optional field, of which there are 32 at most, and the fields
    /// that are present.
    WithOptionalFields,
    /// The number of one field, counted from 1, and that field; or 0 and none.
    Union,
}

/// An EnumDescription.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Enumeration {
    /// Also the name of the derived DDS type.
    pub name: String,
    /// Each value after its name. The first is the default.
    pub values: Vec<(String, i32)>,
}

/// An unsigned integer or an OptionSet structure whose bits have names (Part 3, 8.40).
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct OptionSet {
    /// Also the name of the derived DDS type.
    pub name: String,
    /// Byte, UInt16, UInt32 or UInt64; or ExtensionObject for the OptionSet structure, which
    /// consists of the ByteStrings Value and ValidBits.
    pub base: BuiltinType,
    /// The position of each bit after its name.
    pub bits: Vec<(String, u16)>,
}

impl OptionSet {
    /// The bytes that hold the highest bit: the length of the ByteStrings in the structure.
    pub fn byte_len(&self) -> u32 {
        let highest = self.bits.iter().map(|(_, position)| *position).max();
        u32::from(highest.unwrap_or(0)) / 8 + 1
    }

    /// The structure that encodes it, if its `base` is ExtensionObject.
    pub fn structure(&self) -> Structure {
        const OPTION_SET_ENCODING: NodeId = NodeId::numeric(0, 12765);
        let field = |name| Field {
            max_string_length: self.byte_len(),
            ..Field::new(name, BuiltinType::ByteString)
        };
        Structure {
            name: self.name.clone(),
            kind: StructureKind::Plain,
            fields: vec![field("Value"), field("ValidBits")],
            encoding_id: Some(OPTION_SET_ENCODING),
        }
    }
}
