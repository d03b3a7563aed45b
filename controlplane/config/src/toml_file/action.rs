//! The tables of Actions.

use super::inner_field;
use super::table::Table;
use crate::model::action::{Action, Target};

pub(super) fn action(table: &mut Table<'_>, settings: &mut Action) {
    table.list("request", &mut settings.request, inner_field);
    table.list("targets", &mut settings.targets, target);
}

fn target(table: &mut Table<'_>, settings: &mut Target) {
    keys!(table, settings: id, name, description, object_id, method_id);
}
