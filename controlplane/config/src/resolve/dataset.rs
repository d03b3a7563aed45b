//! Datasets: that they compile, and how much room their fields take.

use std::collections::{HashMap, HashSet};

use taktgate_plan::plan::{MAX_SAMPLE, Members, Representation};
use taktgate_transcode::{CompileError, Keys, ToUadp, derive_type, needs_xcdr2};
use taktgate_uadp::{self as uadp, DataSetFieldContentMask};

use super::named::Named;
use super::types::{MAX_FIELDS, Types};
use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Endpoint, Entry, Model};

/// The most fields, enumeration values and bits in all datasets, with their types written out.
const MAX_PARTS: usize = 2_000_000;

pub(super) struct DataSet {
    pub(super) plan: uadp::DataSet,
    /// The name of the derived DDS type.
    pub(super) type_name: String,
    /// The names of its members, in lower case.
    pub(super) members: HashSet<String>,
    /// Equal for datasets whose derived types have the same members.
    pub(super) shape: usize,
    /// The oldest that can hold the type.
    pub(super) representation: Representation,
    /// The fewest bytes that its PromotedFields take: 0 if it has none.
    pub(super) promoted: usize,
    /// The length of its smallest DDS sample.
    pub(super) least: usize,
    /// The fields of an Action's request.
    pub(super) request: Vec<uadp::Field>,
}

impl DataSet {
    /// One that comes from a DDS type, and so has none derived from it.
    pub(super) fn implied(plan: uadp::DataSet) -> Self {
        Self {
            plan,
            type_name: String::new(),
            members: HashSet::new(),
            shape: 0,
            representation: Representation::Xcdr1,
            promoted: 0,
            least: 0,
            request: Vec::new(),
        }
    }

    pub(super) fn is_heartbeat(&self) -> bool {
        self.plan.fields.is_empty()
    }

    /// `end` is the `to` or `from` that would carry them.
    pub(super) fn check_has_fields(&self, end: &Entry<Endpoint>) -> Result<(), Mistake> {
        if !self.is_heartbeat() {
            return Ok(());
        }
        Err(Mistake::new(
            format!(
                "the dataset {} has no fields to forward",
                quoted(&self.plan.name)
            ),
            "remove this: a heartbeat is sent in each cycle, and its reader only watches for it",
        )
        .at(end.origin))
    }
}

pub(super) fn resolve<'m>(model: &'m Model, report: &mut Report) -> Named<'m, DataSet> {
    let mut types = Types::new(model, report);
    let mut shapes = HashMap::new();
    let mut room = Some(MAX_PARTS);
    Named::new("dataset", &model.dataset, |name, entry| {
        let (fields, request) = match &entry.action {
            None => (
                types.fields(entry, &entry.fields, report)?,
                Default::default(),
            ),
            Some(action) => {
                let request = types.optional_fields(action, &action.request, report);
                (
                    types.optional_fields(entry, &entry.fields, report)?,
                    request?,
                )
            }
        };
        entry.complete()?;
        room = room?.checked_sub(fields.parts.saturating_add(request.parts));
        if room.is_none() {
            let cause = format!(
                "with {}, the datasets have over {MAX_PARTS} fields",
                entry.title
            );
            let help = "a type's fields, values and bits count each time that it is used";
            report.add(Mistake::new(cause, help).at(entry.origin));
            return None;
        }
        let plan = uadp::DataSet {
            name: name.to_owned(),
            fields: fields.value,
            major_version: entry.major_version.number().unwrap_or(0),
            minor_version: entry.minor_version.number().unwrap_or(0),
            class_id: class_id(entry.dataset_class_id.get()),
        };
        let compiled = derive_type(&plan, &Members::default()).and_then(|derived| {
            Keys::compile(&plan, &Members::default())?;
            Ok((derived, promoted_len(&plan)?))
        });
        let (derived, promoted) = report.ok(compiled.map_err(|e| not_compiled(entry, &e)))?;
        let representation = representation(&plan);
        let least = derived.min_payload_len(representation);
        report.ok(check_sample(least, &entry.title).map_err(|m| m.at(entry.origin)))?;
        let names = derived.members.iter().map(|m| m.name.to_ascii_lowercase());
        let names = names.collect();
        // The fields' own names, since a member's may depend on the name of its struct.
        let members = plan.fields.iter().zip(derived.members);
        let members = members.map(|(field, member)| (field.name.clone(), member.ty, member.key));
        let next = shapes.len();
        let shape = *shapes.entry(members.collect::<Vec<_>>()).or_insert(next);
        Some(DataSet {
            plan,
            type_name: derived.name,
            members: names,
            shape,
            representation,
            promoted,
            least: least?,
            request: request.value,
        })
    })
}

/// Whether a dataset that came from elsewhere is within the limits of one in a file.
pub(crate) fn check(dataset: &uadp::DataSet) -> Result<(), Mistake> {
    let title = format!("the dataset {}", quoted(&dataset.name));
    let refused = |error: CompileError| Mistake::bare(format!("in {title}, {error}"));
    let derived = derive_type(dataset, &Members::default()).map_err(refused)?;
    Keys::compile(dataset, &Members::default()).map_err(refused)?;
    if widest(&dataset.fields) > MAX_FIELDS {
        let cause = format!("{title}, or a structure in it, has over {MAX_FIELDS} fields");
        return Err(Mistake::bare(cause));
    }
    check_sample(derived.min_payload_len(representation(dataset)), &title)
}

/// The most fields in one table.
fn widest(fields: &[uadp::Field]) -> usize {
    let inner = fields.iter().map(|field| match &field.data_type {
        uadp::DataType::Structure(structure) => widest(&structure.fields),
        _ => 0,
    });
    inner.fold(fields.len(), usize::max)
}

fn check_sample(least: Option<usize>, title: &str) -> Result<(), Mistake> {
    match least {
        Some(..=MAX_SAMPLE) => Ok(()),
        _ => Err(Mistake::new(
            format!("a sample of {title} is over {MAX_SAMPLE} bytes"),
            "split the dataset up",
        )),
    }
}

fn representation(dataset: &uadp::DataSet) -> Representation {
    match needs_xcdr2(dataset) {
        true => Representation::Xcdr2,
        false => Representation::Xcdr1,
    }
}

/// Promoted fields are Variants, as in a key frame but with no FieldCount.
fn promoted_len(dataset: &uadp::DataSet) -> Result<usize, CompileError> {
    let fields = dataset.fields.iter().filter(|field| field.promoted);
    let promoted = uadp::DataSet {
        fields: fields.cloned().collect(),
        ..uadp::DataSet::default()
    };
    let body = measure(&promoted, DataSetFieldContentMask::empty())?;
    Ok(body.least.saturating_sub(size_of::<u16>()))
}

/// The id, unless it is the null Guid.
pub(super) fn class_id(given: Option<uadp::Guid>) -> Option<uadp::Guid> {
    given.filter(|id| *id != uadp::Guid::default())
}

/// Whether IDL allows this name. A keyword is allowed, since IDL can escape it.
pub(super) fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

fn not_compiled(dataset: &Entry<model::DataSet>, error: &CompileError) -> Mistake {
    let mut fields = dataset.fields.value().into_iter().flatten();
    let field = fields.find(|field| field.name.text() == Some(error.field()));
    Mistake::new(
        error.to_string(),
        "change the field, or the type that it names",
    )
    .at(field.map(|field| field.origin))
    .at(dataset.origin)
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
        let body = self.0.entry((index, mask));
        body.or_insert_with(|| measure(&dataset.plan, mask)).clone()
    }
}

fn measure(dataset: &uadp::DataSet, mask: DataSetFieldContentMask) -> Result<Body, CompileError> {
    let program = ToUadp::compile(dataset, &Members::default(), mask)?;
    let fixed = program.fixed_len();
    Ok(Body {
        least: fixed.unwrap_or_else(|| program.default_body().len()),
        fixed: fixed.is_some(),
    })
}
