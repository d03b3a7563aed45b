//! The datasets that come from the address space or go into it.

use std::collections::HashSet;

use taktgate_control_plan::ControlPlan;
use taktgate_control_plan::component::Kind;
use taktgate_control_plan::flows::Feed;
use taktgate_ports::{Exchange, Origin};
use taktgate_server::{Handles, Tables};

/// The editor already has the Document that goes with `plan`.
pub(super) fn update(plan: &ControlPlan, handles: &Handles, exchange: &Exchange) {
    let remote = plan
        .flows
        .writers()
        .filter_map(|writer| match &writer.from {
            Feed::Source(origin) => Some(origin),
            _ => None,
        });
    let origins = remote.chain(plan.flows.inlets.values().map(|inlet| &inlet.from));
    let fed: HashSet<_> = (origins.filter_map(|origin| match origin {
        Origin::DataSet(writer) => Some(writer),
        Origin::Reader(_) => None,
    }))
    .collect();
    let mut tables = Tables::default();
    for component in plan.components.iter().filter(|it| it.idle.is_none()) {
        let (path, name) = (&component.path[..], &component.table);
        match component.kind {
            Kind::Reader => tables.readers.insert(path, name),
            Kind::Writer if fed.contains(name) => tables.writers.insert(path, name),
            _ => None,
        };
    }
    let document = handles.editor.document();
    (handles.variables).apply(&plan.variables, &document, &tables, exchange);
}
