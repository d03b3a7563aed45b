//! The variables that the configuration declares.

use taktgate_control_plan::variables::{FOLDERS, Variable};
use taktgate_uadp::{BuiltinType, Field};

use super::constant;
use crate::error::{Mistake, Report, quoted};
use crate::model::component::UaValue;
use crate::model::{Entry, builtin_type, unknown_type, variables as model};

/// The most elements of an array.
const MAX_ELEMENTS: u64 = 16_384;

pub(super) fn resolve(
    name: &str,
    entry: &Entry<model::Variable>,
    report: &mut Report,
) -> Option<Variable> {
    if FOLDERS.contains(&name.split('.').next().unwrap_or(name)) {
        let cause = format!(
            "the name {} is kept for a folder and its nodes",
            quoted(name)
        );
        report.add(Mistake::new(cause, "give the variable another").at(entry.origin));
    }
    let given = entry.require(entry.data_type.located(), "type", "\"Double\"", report)?;
    let builtin = builtin_type(&given.value.0);
    let unknown = || unknown_type(&given.value.0, std::iter::empty()).at(given.origin);
    let builtin = report.ok(builtin.ok_or_else(unknown))?;
    entry.complete()?;
    let field = Field {
        array_dimensions: entry
            .array_dimensions
            .items()
            .iter()
            .map(|it| it.value.0)
            .collect(),
        max_string_length: entry.max_string_length.number().unwrap_or(0),
        ..Field::new(name, builtin)
    };
    report.ok(check_bounds(entry, &field))?;
    let value = report.ok(constant(&entry.value, &field))?;
    Some(Variable {
        value: value.map(|it| UaValue(it).to_bytes()),
        writable: entry.writable.get().unwrap_or(true),
        eu_range: report.ok(eu_range(entry, builtin))?,
        description: entry.description.value().map(|it| it.0.clone()),
        field,
    })
}

fn check_bounds(entry: &model::Variable, field: &Field) -> Result<(), Mistake> {
    let is_text =
        [BuiltinType::String, BuiltinType::ByteString].contains(&field.data_type.builtin());
    let lengths = field
        .array_dimensions
        .iter()
        .map(|&it| u64::from(it.max(1)));
    if field.max_string_length != 0 && !is_text {
        let cause = format!(
            "`max_string_length` has no effect on the type {}",
            field.data_type
        );
        Err(Mistake::new(cause, "remove it").at(entry.max_string_length.origin()))
    } else if lengths.fold(1, u64::saturating_mul) > MAX_ELEMENTS {
        let cause = format!("this array has more than {MAX_ELEMENTS} elements");
        let help = "a dimension of 0 has no bound, and starts empty";
        Err(Mistake::new(cause, help).at(entry.array_dimensions.origin()))
    } else {
        Ok(())
    }
}

fn eu_range(entry: &model::Variable, builtin: BuiltinType) -> Result<Option<(f64, f64)>, Mistake> {
    let Some(range) = entry.eu_range.located() else {
        return Ok(None);
    };
    let is_number = (BuiltinType::SByte.id()..=BuiltinType::Double.id()).contains(&builtin.id());
    let ends = range.value.0.as_array().into_iter().flatten();
    let mistake = match ends.map(|it| it.as_f64()).collect::<Vec<_>>()[..] {
        _ if !is_number => Mistake::new(format!("the type {builtin} has no range"), "remove it"),
        [Some(low), Some(high)] if low < high && (high - low).is_finite() => {
            return Ok(Some((low, high)));
        }
        _ => Mistake::new(
            "this is no range",
            "give the low end and the high, as in [0, 100]",
        ),
    };
    Err(mistake.at(range.origin))
}
