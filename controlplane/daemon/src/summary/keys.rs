//! The security groups that have no key file, and the push targets.

use std::fmt::Display;

use taktgate_control_plan::status::ControlStatus;

use super::text::Table;
use super::{Count, or_dash};

pub(super) fn groups(status: &ControlStatus) -> impl Display {
    let mut table = Table::new([
        "SECURITY GROUP",
        "STATE",
        "KEYS",
        ">TOKEN",
        ">FUTURE",
        ">RESERVE",
    ]);
    for (name, group) in &status.security_groups {
        table.row([
            name,
            &format!("{:?}", group.state),
            &group.source,
            &or_dash(group.token_id.as_ref()),
            &group.future_keys,
            &format!("{} s", group.reserve_ms / 1_000),
        ]);
        table.note("from", group.service.as_deref().unwrap_or_default());
        table.note("error", group.error.as_deref().unwrap_or_default());
    }
    table
}

pub(super) fn targets(status: &ControlStatus) -> impl Display {
    let mut table = Table::new(["PUSH TARGET", "STATE", ">PUSHES", ">FAILED"]);
    for (name, target) in &status.push_targets {
        let state = format!("{:?}", target.state);
        table.row([name, &state, &Count(target.pushes), &Count(target.failures)]);
        table.note("error", target.error.as_deref().unwrap_or_default());
    }
    table
}
