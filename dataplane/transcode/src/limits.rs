//! What a dataset must keep to. Metadata comes from the network, and a few structures that use
//! each other twice over can describe more fields than memory holds.

use taktgate_uadp::{
    BuiltinType, DataSet, DataType, Field, Identifier, OptionSet, Structure, StructureKind,
};

use crate::CompileError;

/// How many structures may lie one within the other.
pub const MAX_STRUCTURE_DEPTH: usize = 16;
/// How many fields a dataset may have, counting those of a structure each time that it is used.
pub const MAX_EXPANDED_FIELDS: usize = 100_000;
/// How many bytes of names and encoding ids a dataset may have, counted likewise.
const MAX_EXPANDED_TEXT: usize = 1 << 24;
/// How many dimensions a matrix may have.
pub(crate) const MAX_RANK: usize = 32;

/// Takes a time that the limits bound, whatever `dataset` expands to.
pub(crate) fn check(dataset: &DataSet) -> Result<(), CompileError> {
    if let Some(field) = dataset.fields.get(usize::from(u16::MAX)) {
        return Err(CompileError::TooManyFields {
            field: field.name.clone(),
        });
    }
    let mut used = Used::default();
    dataset.fields.iter().try_for_each(|field| {
        used.field(field, 0)
            .map_err(|reason| CompileError::Unmappable {
                field: field.name.clone(),
                reason,
            })
    })
}

#[derive(Default)]
struct Used {
    fields: usize,
    text: usize,
}

impl Used {
    fn field(&mut self, field: &Field, depth: usize) -> Result<(), String> {
        self.fields += 1;
        if self.fields > MAX_EXPANDED_FIELDS {
            return Err(format!(
                "with it, the dataset expands to more than {MAX_EXPANDED_FIELDS} fields"
            ));
        }
        if field.array_dimensions.len() > MAX_RANK {
            return Err(format!("a matrix has more than {MAX_RANK} dimensions"));
        }
        self.text(field.name.len() + field.data_type.name().len())?;
        match &field.data_type {
            DataType::Builtin(_) => Ok(()),
            DataType::Structure(structure) => self.structure(structure, depth + 1),
            DataType::Enumeration(enumeration) => enumeration
                .values
                .iter()
                .try_for_each(|(name, _)| self.text(name.len() + size_of::<i32>())),
            DataType::OptionSet(set) => self.option_set(set),
        }
    }

    fn text(&mut self, len: usize) -> Result<(), String> {
        self.text += len;
        if self.text > MAX_EXPANDED_TEXT {
            return Err(format!(
                "with it, the dataset's names expand to more than {MAX_EXPANDED_TEXT} bytes"
            ));
        }
        Ok(())
    }

    fn structure(&mut self, structure: &Structure, depth: usize) -> Result<(), String> {
        let Structure { name, fields, .. } = structure;
        if depth > MAX_STRUCTURE_DEPTH {
            return Err(format!(
                "structures are nested more than {MAX_STRUCTURE_DEPTH} deep"
            ));
        }
        // Values that take no bytes would let a length keep a program busy for nothing.
        if fields.is_empty() {
            return Err(format!("the structure {name:?} has no fields"));
        }
        if structure.kind == StructureKind::WithOptionalFields
            && fields.iter().filter(|field| field.optional).count() > 32
        {
            return Err(format!(
                "the structure {name:?} has more than 32 optional fields"
            ));
        }
        match structure.encoding_id.as_ref().map(|id| &id.identifier) {
            Some(Identifier::String(Some(text))) => self.text(text.len())?,
            Some(Identifier::Opaque(Some(bytes))) => self.text(bytes.len())?,
            _ => {}
        }
        fields.iter().try_for_each(|field| self.field(field, depth))
    }

    fn option_set(&mut self, set: &OptionSet) -> Result<(), String> {
        let OptionSet { name, base, bits } = set;
        let width = match base {
            BuiltinType::Byte => 8,
            BuiltinType::UInt16 => 16,
            BuiltinType::UInt32 => 32,
            BuiltinType::UInt64 => 64,
            BuiltinType::ExtensionObject => u32::MAX,
            _ => return Err(format!("the option set {name:?} is based on {base}")),
        };
        // A bitmask gives each of its 64 bits at most a name that starts with its own.
        self.text(64 * name.len().min(256))?;
        bits.iter().try_for_each(|(bit, position)| {
            if u32::from(*position) >= width {
                return Err(format!(
                    "the option set {name:?} has a bit {position}, and {base} has not"
                ));
            }
            self.text(bit.len() + size_of::<u16>())
        })
    }
}
