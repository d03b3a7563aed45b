//! The keys of datasets that come from the server's address space, or go into it.

use super::keys::role_permission;
use super::table::Table;
use crate::model::variables::{
    Events, Mirror, PublishedVariable, Sink, Source, SubscribedDataSet, TargetVariable, Variable,
};

pub(super) fn variable(table: &mut Table<'_>, settings: &mut Variable) {
    table.setting("type", &mut settings.data_type);
    keys!(table, settings: array_dimensions, max_string_length, value, writable, eu_range,
        description);
}

pub(super) fn source(table: &mut Table<'_>, settings: &mut Source) {
    table.list("variables", &mut settings.variables, published_variable);
    table.table("events", &mut settings.events, events);
}

fn published_variable(table: &mut Table<'_>, settings: &mut PublishedVariable) {
    keys!(table, settings: field, node, attribute, sampling_interval, deadband_type,
        deadband_value, index_range, substitute_value, metadata_properties, extension_field);
}

fn events(table: &mut Table<'_>, settings: &mut Events) {
    keys!(table, settings: notifier, select);
    table.setting("where", &mut settings.condition);
}

pub(super) fn sink(table: &mut Table<'_>, settings: &mut Sink) {
    let targets = &mut settings.target_variables;
    table.list("target_variables", targets, target_variable);
    table.table("mirror", &mut settings.mirror, mirror);
}

fn target_variable(table: &mut Table<'_>, settings: &mut TargetVariable) {
    keys!(table, settings: field, node, attribute, receiver_index_range, write_index_range,
        override_value_handling, override_value);
}

fn mirror(table: &mut Table<'_>, settings: &mut Mirror) {
    keys!(table, settings: parent_node_name);
    let permissions = &mut settings.role_permissions;
    table.list("role_permissions", permissions, role_permission);
}

pub(super) fn subscribed_dataset(table: &mut Table<'_>, settings: &mut SubscribedDataSet) {
    keys!(table, settings: dataset, folder, kept);
    sink(table, &mut settings.sink);
}
