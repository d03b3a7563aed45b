//! The metadata that each writer has in the Document, and the names that it has there.

use std::collections::HashMap;
use std::sync::Arc;

use taktgate_control_plan::ControlPlan;
use taktgate_control_plan::component::Kind;
use taktgate_part14::items;
use taktgate_pubsub::Names;
use taktgate_server::Handles;

pub(super) fn update(plan: &ControlPlan, handles: &Handles) {
    let document = handles.editor.document();
    let datasets: HashMap<_, _> = (items(&document.published_data_sets).iter())
        .map(|it| (&it.name, Arc::new(it.data_set_meta_data.clone())))
        .collect();
    let mut by_path = HashMap::new();
    for connection in items(&document.connections) {
        for group in items(&connection.writer_groups) {
            for writer in items(&group.data_set_writers) {
                let path = [&connection.name, &group.name, &writer.name].map(ToString::to_string);
                by_path.extend(
                    datasets
                        .get(&writer.data_set_name)
                        .map(|it| (path.to_vec(), it)),
                );
            }
        }
    }
    let writers = plan.components.iter().filter(|it| it.kind == Kind::Writer);
    let described =
        writers.filter_map(|it| Some((it.table.clone(), Arc::clone(by_path.get(&it.path)?))));
    handles.descriptions.set(described.collect(), names(plan));
}

fn names(plan: &ControlPlan) -> Names {
    let of = |kind| {
        let all = plan.components.iter().filter(|it| it.kind == kind);
        differing(all.filter_map(|it| Some((&it.table, it.path.last()?))))
    };
    let served = (plan.keys.served.iter()).map(|(table, it)| (table, &it.id));
    let received = (plan.keys.received.iter()).map(|(table, it)| (table, &it.id));
    Names {
        connections: of(Kind::Connection),
        groups: of(Kind::WriterGroup),
        writers: of(Kind::Writer),
        datasets: of(Kind::PublishedDataSet),
        security_groups: differing(served.chain(received)),
    }
}

/// A configuration that renames nothing then has no announcement repeated as it starts.
fn differing<'a>(names: impl Iterator<Item = (&'a String, &'a String)>) -> HashMap<String, String> {
    let names = names.filter(|(table, name)| table != name);
    names
        .map(|(table, name)| (table.clone(), name.clone()))
        .collect()
}
