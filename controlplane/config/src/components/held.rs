//! Writers that do not run, and whose places others depend on (Part 14, 6.3.1.3).
//!
//! Subscribers find a DataSetMessage by its offset, or by its NetworkMessage's number. So such a
//! writer stays in the plan with no source: its place is sent marked invalid, or is left out.

use std::collections::HashSet;

use taktgate_control_plan::component::{Component, Kind};
use taktgate_uadp::NetworkMessageContentMask as Mask;

use super::dataset_of;
use crate::model::{Address, Layout, Model, Name, Setting, WriterGroup};

/// Marks those writers as disabled, whatever stops them, and gives their names.
pub(super) fn hold(model: &mut Model, all: &[Component]) -> HashSet<String> {
    let idle = |kind| {
        all.iter()
            .filter(move |it| it.kind == kind && it.idle.is_some())
    };
    let stopped: HashSet<_> = idle(Kind::WriterGroup)
        .map(|it| it.table.as_str())
        .collect();
    let numbered = model
        .writer
        .values()
        .filter(|it| it.network_message_number.number() > Some(1));
    let numbered: HashSet<_> = numbered.filter_map(|it| it.writer_group.text()).collect();
    let held = idle(Kind::Writer).filter_map(|component| {
        let writer = model.writer.get(&component.table)?;
        let name = writer
            .writer_group
            .text()
            .filter(|it| !stopped.contains(it))?;
        let group = model.writer_group.get(name)?;
        let address = model
            .connection
            .get(group.connection.text()?)?
            .address
            .value();
        let is_fixed = !has_payload_header(group);
        let is_numbered = numbered.contains(name) || group.publishing_offset.items().len() > 1;
        let dataset = dataset_of(writer, model).filter(|it| model.dataset.contains_key(*it));
        let is_typed = writer
            .from
            .as_ref()
            .is_some_and(|it| it.data_type.value().is_some());
        let is_held = (is_fixed || is_numbered)
            && (dataset.is_some() || is_typed)
            && !matches!(address, Some(Address::Remote(_)));
        is_held.then(|| {
            (
                component.table.clone(),
                dataset.map(str::to_owned),
                is_fixed,
            )
        })
    });
    let mut names = HashSet::new();
    for (name, dataset, is_fixed) in Vec::from_iter(held) {
        let Some(entry) = model.writer.get_mut(&name) else {
            continue;
        };
        let (origin, writer) = (entry.origin, &mut entry.settings);
        writer.component.enabled = Setting::new(false, origin);
        if let Some(dataset) = dataset {
            (writer.dataset, writer.from) = (Setting::new(Name(dataset), origin), None);
        }
        if !is_fixed {
            (writer.repeat, writer.key_frame_count) =
                (Setting::new(false, origin), Setting::default());
        }
        names.insert(name);
    }
    names
}

fn has_payload_header(group: &WriterGroup) -> bool {
    match group.network_message_content_mask.get() {
        Some(mask) => mask.contains(Mask::PAYLOAD_HEADER),
        None => group.layout.get() != Some(Layout::PeriodicFixed),
    }
}
