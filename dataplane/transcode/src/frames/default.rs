//! The default value of a field, which RawData has in place of a Bad one (Part 14, Table 34).

use taktgate_uadp::StructureKind;

use super::value::NULL_LENGTH;
use crate::Fault;
use crate::cursor::Output;
use crate::schema::{Composite, Element, Item, Shape, Structure};

/// Writes it with its padding. Strings and arrays are empty, a matrix is null, and an enumeration
/// has its first value.
pub(super) fn write(item: &Item, output: &mut Output<'_>) -> Result<(), Fault> {
    const LENGTH: usize = 4;
    let zeros = match (&item.shape, &item.element) {
        (Shape::Array(_), _) => item.array_padding(0).saturating_add(LENGTH),
        (Shape::Matrix(bounds), _) => {
            output.put(&NULL_LENGTH)?;
            item.matrix_padding(0, bounds.len())
        }
        (_, Element::Enumeration(values)) => return output.put(&values.default.to_le_bytes()),
        (_, Element::Structure(inner)) => return structure(inner, output),
        (_, Element::Composite(composite)) => match composite {
            Composite::NodeId | Composite::ExpandedNodeId => 2,
            Composite::ExtensionObject => 3,
            Composite::QualifiedName => 2 + LENGTH,
            Composite::LocalizedText
            | Composite::DataValue
            | Composite::Variant
            | Composite::DiagnosticInfo => 1,
        },
        // Only a string with no bound has no greatest size.
        _ => item.max_len.unwrap_or(LENGTH),
    };
    output.zero(zeros)
}

fn structure(structure: &Structure, output: &mut Output<'_>) -> Result<(), Fault> {
    if structure.kind != StructureKind::Plain {
        output.zero(size_of::<u32>())?;
    }
    if structure.kind == StructureKind::Union {
        return output.zero(structure.union_padding(None));
    }
    structure.presence(0).try_for_each(|(item, present)| {
        if present {
            write(item, output)
        } else {
            output.zero(item.max_len.unwrap_or(0))
        }
    })
}
