//! The responders and requestors of a report.

use std::collections::BTreeMap;
use std::fmt::Display;

use taktgate_control_plan::status::ActionEnd;

use super::text::Table;
use super::{Count, endpoint_notes, list, total};

pub(super) fn ends(kind: &'static str, all: &BTreeMap<String, ActionEnd>) -> impl Display {
    let mut table = Table::new([
        kind,
        "STATE",
        "CONNECTION",
        ">SUCCEEDED",
        ">PENDING",
        ">FAILED",
        ">REPEATS",
    ]);
    for (name, end) in all {
        table.row([
            name,
            &format!("{:?}", end.state),
            &end.connection,
            &Count(end.succeeded),
            &end.pending,
            &total(&end.failed),
            &Count(end.repeats),
        ]);
        table.note("error", end.error.as_deref().unwrap_or_default());
        table.note("failed", &list(&end.failed));
        table.note("dropped", &list(&end.dropped));
        (end.dds.iter()).for_each(|dds| endpoint_notes(&mut table, dds));
    }
    table
}
