//! The metadata that each writer has in the Document.

use std::collections::HashMap;
use std::sync::Arc;

use taktgate_control_plan::ControlPlan;
use taktgate_control_plan::component::Kind;
use taktgate_part14::items;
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
    handles.descriptions.set(described.collect());
}
