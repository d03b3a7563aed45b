//! Where the control plane's routes meet the pipelines' readers and writers, and the variables.

use std::collections::{BTreeMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use taktgate_control_plan::ControlPlan;
use taktgate_control_plan::flows::{self as plan, Feed, Inlet, Origin, Tap};
use taktgate_plan::plan::{Plan, Source, Writer};

use crate::model::{self, Model};
use crate::resolve::variables::has_targets;

/// The source of a writer that is fed within the control plane.
pub(super) fn origin(name: &str, writer: &model::Writer) -> Origin {
    match writer.from.as_ref().and_then(|it| it.reader.text()) {
        Some(reader) => Origin::Reader(reader.to_owned()),
        None => Origin::DataSet(name.to_owned()),
    }
}

/// Gives tags that stay as long as what they are made from, so that during a reload neither plane
/// reads a record by the wrong dataset.
#[derive(Default)]
struct Tags(HashSet<[u8; 4]>);

impl Tags {
    fn of(&mut self, route: impl Hash) -> [u8; 4] {
        let mut hasher = DefaultHasher::new();
        route.hash(&mut hasher);
        loop {
            let [a, b, c, ..] = hasher.finish().to_le_bytes();
            if self.0.insert([a, b, c, 0]) {
                return [a, b, c, 0];
            }
            hasher.write_u8(0);
        }
    }
}

/// A pipeline starts a writer anew when these change. With a new tag it gets its last sample again.
fn settings(writer: &Writer) -> String {
    let dataset = 0;
    format!(
        "{:?}",
        Writer {
            dataset,
            ..writer.clone()
        }
    )
}

/// Completes both plans with the routes that cross, and with the participants of `connections`.
pub(in crate::resolve) fn finish(
    model: &Model,
    connections: BTreeMap<String, plan::Connection>,
    (plan, control): (&mut Plan, &mut ControlPlan),
) {
    control.flows.connections = connections;
    let (mut wanted, mut participants) = (HashSet::new(), HashSet::new());
    for writer in control.flows.writers() {
        match &writer.from {
            Feed::Source(Origin::Reader(name)) => _ = wanted.insert(name.clone()),
            Feed::Dds(from) => _ = participants.insert(&from.participant),
            Feed::Source(Origin::DataSet(_)) | Feed::Heartbeat => {}
        }
    }
    let readers = control.flows.readers();
    participants.extend(readers.filter_map(|it| Some(&it.to.as_ref()?.participant)));
    let used = plan
        .participants
        .iter()
        .filter(|it| participants.contains(&it.name));
    (control.participants).extend(used.map(|it| (it.name.clone(), it.clone())));

    let (mut tags, flows) = (Tags::default(), &mut control.flows);
    for reader in &mut plan.readers {
        let targets = model
            .reader
            .get(&reader.name)
            .is_some_and(|it| has_targets(it));
        if targets || wanted.contains(&reader.name) {
            let dataset = reader.dataset.map(|index| &plan.datasets[index]);
            let tolerate = plan.connections[reader.connection].tolerate;
            let tap = Tap {
                tag: *reader
                    .tap
                    .insert(tags.of((&reader.name, dataset, tolerate.bits()))),
                dataset: dataset.cloned(),
                tolerate,
                message_receive_timeout: reader.message_receive_timeout,
            };
            flows.taps.insert(reader.name.clone(), tap);
        }
    }
    let messages = plan
        .writer_groups
        .iter_mut()
        .flat_map(|it| &mut it.messages);
    for writer in messages.flat_map(|it| &mut it.writers) {
        if let (Source::ControlPlane { timeout, .. }, Some(entry)) =
            (&writer.from, model.writer.get(&writer.name))
        {
            let from = origin(&writer.name, entry);
            let dataset = &plan.datasets[writer.dataset];
            let (tag, timeout) = (
                tags.of((dataset, from.to_string(), settings(writer))),
                *timeout,
            );
            writer.from = Source::ControlPlane { tag, timeout };
            flows
                .inlets
                .insert(writer.name.clone(), Inlet { tag, from });
        }
    }
}
