//! Subscription mappings, and the writers of their DDS outputs (gateway specification, 8.4.2.3).

use std::collections::HashMap;

use taktgate_control_plan::subscription::{Output, Subscription, Writer};
use taktgate_plan::plan::{Members, Qos, Reliability};
use taktgate_transcode::{CompileError, derive_type};
use taktgate_xtypes::{Representation, Type};

use super::assignment::Inputs;
use super::{References, input};
use crate::error::{Mistake, Report, quoted};
use crate::model::subscription as model;
use crate::model::{Entry, Model, Name, Role, Setting};
use crate::resolve::dataset::is_identifier;
use crate::resolve::named::Named;
use crate::resolve::{qos, rustdds};
use crate::source::Origin;
use crate::suggest::hint;

/// A writer's history has room for so many samples of each output, unless its QoS says otherwise.
const SAMPLES_PER_OUTPUT: usize = 16;
/// A bounded type gets room for its largest sample, up to so many bytes.
const MAX_SAMPLE: usize = 1 << 20;

/// What the subscriptions of a configuration have in common.
#[derive(Default)]
pub(super) struct Shared<'m> {
    derived: HashMap<usize, Result<Type, CompileError>>,
    /// The first use of each topic of a participant.
    topics: HashMap<(&'m str, &'m str), (Writer, Option<Origin>)>,
}

pub(super) fn check_registered_types(model: &Model, report: &mut Report) {
    for entry in (model.dds.values()).flat_map(|participant| participant.register_type.values()) {
        let name = entry.type_ref.text();
        if entry
            .require(name, "type_ref", "\"cell::Axis\"", report)
            .is_some()
        {
            declared(model, &entry.type_ref, report);
        }
    }
}

pub(super) fn resolve<'m>(
    entry: &'m Entry<model::Subscription>,
    references: &mut References<'_, 'm>,
    shared: &mut Shared<'m>,
    report: &mut Report,
) -> Option<Subscription> {
    let mut inputs = Inputs::new(entry, |name, own| {
        input::resolve(name, own, references, report)
    });
    let mut counts = HashMap::<_, usize>::new();
    let place = |output: &'m model::Output| (output.dds.text(), output.topic.text());
    for output in entry.output.values() {
        *counts.entry(place(output)).or_default() += 1;
    }
    let (mut writers, mut on_topic) = (Vec::new(), HashMap::<_, Vec<usize>>::new());
    let outputs = Named::new("output", &entry.output, |name, output| {
        if place(output) == (None, None) && !output.field.is_empty() && !output.incomplete {
            let defined = entry
                .output
                .iter()
                .filter(|(_, it)| it.topic.value().is_some());
            report.add_with(|| {
                let help = hint(name, "those with a topic are", defined.map(|it| &**it.0));
                Mistake::new(format!("unknown output {}", quoted(name)), help).at(output.origin)
            });
            return None;
        }
        let new = writer(output, counts[&place(output)], references, shared, report)?;
        let assignments = inputs.assignments(output, &new.ty, report)?;
        let candidates = on_topic.entry(place(output)).or_default();
        let same = candidates.iter().copied().find(|&at| writers[at] == new);
        let writer = same.unwrap_or_else(|| {
            candidates.push(writers.len());
            writers.push(new);
            writers.len() - 1
        });
        Some(Output {
            name: name.into(),
            writer,
            assignments,
        })
    });
    entry.complete()?;
    if entry.output.is_empty() {
        let cause = format!("{} has no output", entry.title);
        report.add(Mistake::new(cause, "add one, or remove the subscription").at(entry.origin));
    }
    let mut inputs = inputs.finish()?;
    inputs.iter_mut().for_each(input::select_something);
    Some(Subscription {
        inputs,
        writers,
        outputs: outputs.finish(|output| output)?,
    })
}

/// `outputs` is how many of the subscription's outputs are on its topic.
fn writer<'m>(
    entry: &'m Entry<model::Output>,
    outputs: usize,
    references: &mut References<'_, 'm>,
    shared: &mut Shared<'m>,
    report: &mut Report,
) -> Option<Writer> {
    let participant = references.participant(entry, &entry.dds, report);
    let topic = entry.require(entry.topic.text(), "topic", "\"cell/motor\"", report);
    let (participant, topic) = (participant?, topic?);
    entry.complete()?;
    let ty = topic_type(entry, &participant, references, shared, report)?;
    let given = entry.type_name.text().or(entry.registered_type_name.text());
    let type_name = given.or(ty.name())?.to_owned();
    if !type_name.split("::").all(is_identifier) && entry.type_name.value().is_some() {
        let cause = format!("{} cannot be the name of a DDS type", quoted(&type_name));
        let help = "write IDL names joined by `::`, as in \"cell::Axis\"";
        report.add(Mistake::new(cause, help).at(entry.type_name.origin()));
    }
    let mut defaults = Qos::new(Reliability::Reliable);
    defaults.max_instances = defaults.max_instances.max(outputs);
    defaults.max_samples = defaults.max_samples.max(outputs * SAMPLES_PER_OUTPUT);
    // The history's memory goes by this.
    let structure = ty.as_struct()?;
    let [old, new] =
        [Representation::Xcdr1, Representation::Xcdr2].map(|it| structure.max_payload_len(it));
    if let Some(largest) = old.zip(new).map(|(old, new)| old.max(new)) {
        defaults.max_sample_size = largest.min(MAX_SAMPLE);
    }
    let model = references.scope.model;
    let qos = qos::resolve(model, &entry.qos, Role::Writer, topic, defaults, report)?;
    let (own, kind) = (
        references.participants.get(&participant)?,
        (true, structure.is_keyed()),
    );
    rustdds::check_qos(own, &qos, kind, entry.origin, report);
    let writer = Writer {
        participant,
        topic: topic.into(),
        type_name,
        ty,
        qos,
    };
    let (first, origin) = (shared.topics.entry((entry.dds.text()?, topic)))
        .or_insert_with(|| (writer.clone(), entry.topic.origin()));
    if (&first.type_name, &first.ty) != (&writer.type_name, &writer.ty) {
        let cause = format!("the topic {} has two types", quoted(topic));
        let mistake = Mistake::new(cause, "use one type for it, or two topics");
        report.add(
            mistake
                .at(entry.topic.origin())
                .and(*origin, "the other use"),
        );
    }
    Some(writer)
}

fn topic_type(
    entry: &Entry<model::Output>,
    participant: &str,
    references: &References<'_, '_>,
    shared: &mut Shared<'_>,
    report: &mut Report,
) -> Option<Type> {
    let scope = references.scope;
    let registered = &entry.registered_type_name;
    match (
        entry.data_type.origin(),
        entry.dataset.origin(),
        registered.origin(),
    ) {
        (Some(_), None, None) => declared(scope.model, &entry.data_type, report),
        (None, Some(origin), None) => {
            let (index, dataset) = scope.datasets.find(entry, &entry.dataset, report)?;
            let derive = || derive_type(&dataset.plan, &Members::default()).map(Type::from);
            let derived = shared.derived.entry(index).or_insert_with(derive).clone();
            report.ok(derived.map_err(|error| Mistake::bare(error.to_string()).at(origin)))
        }
        (None, None, Some(_)) => registered_type(scope.model, participant, registered, report),
        _ => {
            let cause = format!("{} needs exactly one type", entry.title);
            let help = "give one of `type`, `dataset` and `registered_type_name`";
            report.add(Mistake::new(cause, help).at(entry.origin));
            None
        }
    }
}

/// The type that `participant` has registered under this name.
pub(super) fn registered_type(
    model: &Model,
    participant: &str,
    setting: &Setting<Name>,
    report: &mut Report,
) -> Option<Type> {
    let (all, name) = (&model.dds.get(participant)?.register_type, setting.text()?);
    let Some(found) = all.get(name) else {
        report.add_with(|| {
            let cause = format!("{participant} has no registered type {}", quoted(name));
            let help = match all.is_empty() {
                true => "register it with the participant, in `register_type`".into(),
                false => hint(name, "it has", all.keys().map(String::as_str)),
            };
            Mistake::new(cause, help).at(setting.origin())
        });
        return None;
    };
    // What is wrong with it has been reported once, with the participant.
    declared(model, &found.type_ref, &mut Report::default())
}

/// The structure of this name among the configuration's types.
pub(super) fn declared(
    model: &Model,
    setting: &Setting<Name>,
    report: &mut Report,
) -> Option<Type> {
    let (name, library) = (setting.text()?, &model.library);
    let found = library.get(name);
    if let Some(structure) = found.and_then(Type::as_struct) {
        return Some(Type::Struct(structure.clone()));
    }
    report.add_with(|| {
        let (cause, help) = match (found, library.names().next()) {
            (Some(_), _) => ("is not a struct", "a topic's type is a struct".into()),
            (None, None) => (
                "is unknown",
                "declare it in <types>, or in a file of `types`".into(),
            ),
            (None, Some(_)) => ("is unknown", hint(name, "the types are", library.names())),
        };
        Mistake::new(format!("the type {} {cause}", quoted(name)), help).at(setting.origin())
    });
    None
}
