//! Datasets: that they compile, and how much room their fields take.

use std::collections::HashMap;

use taktgate_plan::plan::{MAX_SAMPLE, Representation};
use taktgate_transcode::{CompileError, ToUadp, derive_type};
use taktgate_uadp::{self as uadp, BuiltinType, DataSetFieldContentMask};

use super::named::Named;
use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Entry, Model};

/// The most fields in a dataset.
const MAX_FIELDS: usize = 4_096;

pub(super) struct DataSet {
    pub(super) plan: uadp::DataSet,
    /// The name of the derived DDS type.
    pub(super) type_name: String,
    /// Equal for datasets whose derived types have the same members.
    pub(super) shape: usize,
}

pub(super) fn resolve<'m>(model: &'m Model, report: &mut Report) -> Named<'m, DataSet> {
    let mut shapes = HashMap::new();
    Named::new("dataset", &model.dataset, |name, entry| {
        let plan = uadp::DataSet {
            name: name.to_owned(),
            fields: fields(entry, report)?,
            major_version: entry.major_version.number().unwrap_or(0),
            minor_version: entry.minor_version.number().unwrap_or(0),
            class_id: class_id(entry.dataset_class_id.get()),
        };
        entry.complete()?;
        let derived = derive_type(&plan).map_err(|error| not_compiled(entry, &error));
        let derived = report.ok(derived)?;
        let least = derived.min_payload_len(Representation::Xcdr1);
        if least.is_none_or(|bytes| bytes > MAX_SAMPLE) {
            let cause = format!("a sample of {} is over {MAX_SAMPLE} bytes", entry.title);
            report.add(Mistake::new(cause, "split the dataset up").at(entry.origin));
            return None;
        }
        // The fields' own names, since a member's may depend on the name of its struct.
        let members = plan.fields.iter().zip(derived.members);
        let members = members.map(|(field, member)| (field.name.clone(), member.ty, member.key));
        let next = shapes.len();
        let shape = *shapes.entry(members.collect::<Vec<_>>()).or_insert(next);
        Some(DataSet {
            plan,
            type_name: derived.name,
            shape,
        })
    })
}

/// The id, unless it is the null Guid.
pub(super) fn class_id(given: Option<uadp::Guid>) -> Option<uadp::Guid> {
    given.filter(|id| *id != uadp::Guid::default())
}

fn fields(dataset: &Entry<model::DataSet>, report: &mut Report) -> Option<Vec<uadp::Field>> {
    let example = "[{ name = \"position\", type = \"Double\" }]";
    let entries = dataset.require(dataset.fields.value(), "fields", example, report)?;
    if !(1..=MAX_FIELDS).contains(&entries.len()) {
        let cause = format!("{} has {} fields", dataset.title, entries.len());
        let help = format!("a dataset has from 1 to {MAX_FIELDS}");
        report.add(Mistake::new(cause, help).at(dataset.fields.origin()));
        return None;
    }
    let mut names = HashMap::new();
    for entry in entries {
        if let Some(name) = entry.name.text()
            && let Some(other) = names.insert(name.to_ascii_lowercase(), entry.name.origin())
        {
            let cause = format!("{} has two fields named {}", dataset.title, quoted(name));
            let help = "rename one; the members of a DDS type must differ in more than case";
            let mistake = Mistake::new(cause, help).at(entry.name.origin());
            report.add(mistake.and(other, "the first"));
        }
    }
    let fields: Vec<_> = entries.iter().map(|entry| field(entry, report)).collect();
    fields.into_iter().collect()
}

fn field(entry: &Entry<model::Field>, report: &mut Report) -> Option<uadp::Field> {
    let name = entry.require(entry.name.text(), "name", "\"position\"", report);
    let data_type = entry.require(entry.data_type.get(), "type", "\"Double\"", report);
    if let Some(name) = name.filter(|name| !is_identifier(name)) {
        let cause = format!("{} cannot be the name of a DDS member", quoted(name));
        let help = "use an ASCII letter, then letters, digits and `_`; UADP sends no field names";
        report.add(Mistake::new(cause, help).at(entry.name.origin()));
    }
    let (data_type, max_string_length) = (data_type?, entry.max_string_length.non_null());
    if max_string_length.is_some()
        && !matches!(data_type, BuiltinType::String | BuiltinType::ByteString)
    {
        let cause = format!("`max_string_length` has no effect on the type {data_type}");
        let help = "it is for String and ByteString; `array_dimensions` bounds an array";
        report.add(Mistake::new(cause, help).at(entry.max_string_length.origin()));
    }
    let dimensions = entry.array_dimensions.items().iter();
    Some(uadp::Field {
        name: name?.to_owned(),
        data_type,
        array_dimensions: dimensions.map(|length| length.value.0).collect(),
        max_string_length: max_string_length.unwrap_or(0),
        key: entry.key.get().unwrap_or(false),
    })
}

/// Whether IDL allows this name. A keyword is allowed, since IDL can escape it.
pub(super) fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

fn not_compiled(dataset: &Entry<model::DataSet>, error: &CompileError) -> Mistake {
    let mut fields = dataset.fields.value().into_iter().flatten();
    let field = fields.find(|field| field.name.text() == Some(error.field()));
    let mistake = match error {
        CompileError::UnsupportedType { data_type, .. } => {
            Mistake::unsupported(format_args!("the type {data_type}"), error.to_string())
                .at(field.and_then(|field| field.data_type.origin()))
        }
        CompileError::UnsupportedRank { .. } => Mistake::unsupported("a matrix", error.to_string())
            .at(field.and_then(|field| field.array_dimensions.origin())),
        _ => Mistake::new(error.to_string(), "make the dataset smaller"),
    };
    mistake.at(dataset.origin)
}

/// The size of a dataset's fields in a DataSetMessage.
#[derive(Debug, Clone, Copy)]
pub(super) struct Body {
    /// The fewest bytes.
    pub(super) least: usize,
    /// Whether there are never more.
    pub(super) fixed: bool,
}

/// Compiles each dataset once for each encoding, however many routes use it.
#[derive(Default)]
pub(super) struct Bodies(HashMap<(usize, DataSetFieldContentMask), Result<Body, CompileError>>);

impl Bodies {
    pub(super) fn of(
        &mut self,
        (index, dataset): (usize, &DataSet),
        mask: DataSetFieldContentMask,
    ) -> Result<Body, CompileError> {
        let measure = || {
            let program = ToUadp::compile(&dataset.plan, mask)?;
            let fixed = program.fixed_len();
            Ok(Body {
                least: fixed.unwrap_or_else(|| program.default_body().len()),
                fixed: fixed.is_some(),
            })
        };
        self.0.entry((index, mask)).or_insert_with(measure).clone()
    }
}
