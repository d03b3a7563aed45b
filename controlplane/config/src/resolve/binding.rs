//! Users' DDS types on routes: that they fit the dataset, or give one.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use taktgate_plan::plan::{Binding, DdsEndpoint, Members, Quirks, Representation};
use taktgate_transcode::{CompileError, Keys, Mismatch, ToDds, ToUadp, derive_dataset};
use taktgate_uadp::{self as uadp, DataSetFieldContentMask};
use taktgate_xtypes::{Extensibility, StructType, Type};

use super::dataset::DataSet;
use super::members;
use crate::error::{Mistake, Report, quoted};
use crate::model::{Endpoint, Entry, Model, Role};
use crate::suggest::{hint, nearest};

/// The `type` and `map` of an endpoint, if it has them.
pub(super) fn find(model: &Model, entry: &Endpoint) -> Result<Option<Binding>, Mistake> {
    let Some(name) = entry.data_type.text() else {
        return match entry.map.origin() {
            None => Ok(None),
            origin => Err(Mistake::new(
                "a `map` says how the dataset meets a type of yours, and there is none",
                "add `type = \"pkg::Name\"`",
            )
            .at(origin)),
        };
    };
    let builtin = taktgate_xtypes::builtin::named(name).map(Type::from);
    let mistake = match model.library.get(name).or(builtin.as_ref()) {
        Some(ty) if let Some(ty) = ty.as_struct() => {
            let entries = entry.map.value().map(|map| map.0.iter());
            let pairs = entries.map(|all| all.map(|it| it.value.clone()).collect());
            return Ok(Some(Binding {
                ty: Arc::clone(ty),
                map: pairs,
            }));
        }
        Some(_) => Mistake::new(
            format!("{} is not a struct", quoted(name)),
            "a topic's type must be one; put this type in a member",
        ),
        None => Mistake::new(
            format!("unknown DDS type {}", quoted(name)),
            match model.library.names().next() {
                Some(_) => hint(name, "the type files have", model.library.names()),
                None => "name its file in `types = [\"motion.idl\"]`; or, to announce the \
                         derived type by this name, write `type_name`"
                    .into(),
            },
        ),
    };
    Err(mistake.at(entry.data_type.origin()))
}

/// What every peer reads: XCDR1 is settled only for types that are final throughout.
pub(super) fn representation(ty: &Arc<StructType>) -> Representation {
    let can_evolve = |it: &Type| match it.resolved() {
        Type::Struct(_) | Type::Union(_) => it.extensibility() != Extensibility::Final,
        _ => false,
    };
    match ty.needs_xcdr2() || Type::Struct(Arc::clone(ty)).contains(can_evolve) {
        true => Representation::Xcdr2,
        false => Representation::Xcdr1,
    }
}

/// The pairs that are known to fit, so that each is compiled once however many routes have it.
#[derive(Default)]
pub(super) struct Fits(HashSet<(Option<String>, Binding, Members, Option<Representation>)>);

impl Fits {
    /// An endpoint that writes has a `representation`. Only the type is checked for a dataset that
    /// is yet to be learnt.
    pub(super) fn check(
        &mut self,
        entry: &Entry<Endpoint>,
        endpoint: &DdsEndpoint,
        dataset: Option<&DataSet>,
        representation: Option<Representation>,
    ) -> Result<(), Mistake> {
        let (Some(binding), members) = (&endpoint.binding, &endpoint.members) else {
            return Ok(());
        };
        let dataset = dataset.map(|dataset| &dataset.plan);
        let name = dataset.map(|dataset| dataset.name.clone());
        let key = (name, binding.clone(), members.clone(), representation);
        if self.0.contains(&key) {
            return Ok(());
        }
        let compiled = Keys::of(&binding.ty).and_then(|_| match (dataset, representation) {
            (None, _) => Ok(()),
            (Some(dataset), Some(it)) => {
                ToDds::bind(dataset, (binding, members), it, Quirks::empty()).map(drop)
            }
            (Some(dataset), None) => {
                let mask = DataSetFieldContentMask::empty();
                ToUadp::bind(dataset, (binding, members), mask).map(drop)
            }
        });
        let role = representation.map_or(Role::Reader, |_| Role::Writer);
        compiled.map_err(|error| explain(entry, &error, role))?;
        self.0.insert(key);
        Ok(())
    }
}

/// Places the error at the entry of the map or of `members` that it is about, or else at the type.
fn explain(entry: &Entry<Endpoint>, error: &CompileError, role: Role) -> Mistake {
    let CompileError::Mismatch(mismatch) = error else {
        return Mistake::new(error.to_string(), "change the type").at(entry.data_type.origin());
    };
    let Mismatch {
        cause,
        target,
        unknown,
    } = &**mismatch;
    let mut entries = entry.map.value().into_iter().flat_map(|map| &map.0);
    let given = entries.find(|it| it.value.0 == *target).map(|it| it.origin);
    let given = given.or_else(|| members::origin(entry.members.as_deref()?, target));
    let names = || unknown.iter().flat_map(|it| &it.1).map(String::as_str);
    let help = match (unknown, role) {
        (Some((name, _)), _) if given.is_some() => hint(name, "it has", names()),
        (Some((name, _)), _) if let Some(near) = nearest(name, names()) => {
            let (left, right) = match role {
                Role::Writer => (near, name.as_str()),
                Role::Reader => (target.as_str(), near),
            };
            format!(
                "did you mean `map = {{ {} = {} }}`?",
                quoted(left),
                quoted(right)
            )
        }
        (Some(_), Role::Writer) => "name its member in `map = { \"member.path\" = \"field\" }`; \
                                    with a `map`, fields that reach no member are left out"
            .into(),
        (Some(_), Role::Reader) => {
            "give it a member or a constant in `map = { field = \"member.path\" }`".into()
        }
        (None, _) => {
            "change the dataset, the type or the `map`; a conversion may not lose values".into()
        }
    };
    Mistake::new(cause, help)
        .at(given)
        .at(entry.data_type.origin())
}

/// The datasets of the writers that are fed from DDS and name none. In the Plan they follow those
/// of the `[dataset]` tables.
#[derive(Default)]
pub(super) struct Implied<'m> {
    first: usize,
    datasets: Vec<DataSet>,
    /// By writer. `None` has been reported.
    places: HashMap<&'m str, Option<usize>>,
}

impl<'m> Implied<'m> {
    pub(super) fn new(model: &'m Model, report: &mut Report) -> Self {
        let mut implied = Self {
            first: model.dataset.len(),
            ..Self::default()
        };
        let mut known = HashMap::new();
        for (name, writer) in &model.writer {
            let Some(from) = writer
                .from
                .as_ref()
                .filter(|from| writer.dataset.value().is_none() && from.reader.value().is_none())
            else {
                continue;
            };
            let derived = writer
                .complete()
                .and_then(|()| report.ok(derive(model, from)));
            let place = derived.map(|dataset| {
                // Each writer that learns has a place of its own for what it will have learnt.
                let key = (dataset.fields.is_empty().then_some(name), dataset.clone());
                *known.entry(key).or_insert_with(|| {
                    implied.datasets.push(DataSet::implied(dataset));
                    implied.datasets.len() - 1
                })
            });
            implied.places.insert(name, place);
        }
        implied
    }

    /// The outer `None` is for a writer that must name its dataset.
    pub(super) fn get(&self, writer: &str) -> Option<Option<(usize, &DataSet)>> {
        let place = self.places.get(writer)?;
        Some(place.map(|at| (self.first + at, &self.datasets[at])))
    }

    pub(super) fn finish(self) -> impl Iterator<Item = uadp::DataSet> {
        self.datasets.into_iter().map(|dataset| dataset.plan)
    }
}

/// One with no fields is yet to be learnt from discovery.
fn derive(model: &Model, from: &Entry<Endpoint>) -> Result<uadp::DataSet, Mistake> {
    let Some(binding) = find(model, from)? else {
        return Ok(uadp::DataSet::default());
    };
    if let Some(origin) = from.map.origin() {
        let cause = "a `map` names the fields of a dataset, and the writer has none";
        return Err(Mistake::new(cause, "give it a `dataset`, or remove this").at(origin));
    }
    let members = from
        .members
        .as_deref()
        .map(members::of_a_type)
        .transpose()?;
    derive_dataset(&binding.ty, &members.unwrap_or_default()).map_err(|error| {
        let help = "give the writer a `dataset` with the fields that it is to send";
        Mistake::new(error.to_string(), help).at(from.data_type.origin())
    })
}
