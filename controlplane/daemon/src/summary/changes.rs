//! The changes that were made over OPC UA.

use std::fmt::{self, Display};

use super::text::Table;
use crate::{ChangeState, Changes};

/// A table after an empty line, or nothing if there is no change.
impl Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new([
            "CHANGED OVER OPC UA",
            "NAME",
            "CHANGE",
            "STATE",
            "PERSISTED",
        ]);
        for it in &self.elements {
            let state = match it.state {
                ChangeState::Unfit => "unfit",
                ChangeState::Overridden => "overridden",
                ChangeState::PartlyOverridden => "partly overridden",
                ChangeState::InForce => "in force",
                ChangeState::Stored => "stored",
            };
            let persisted = if it.persisted { "yes" } else { "no" };
            table.row([&it.kind, &it.path, &it.change, &state, &persisted]);
            table.note("parameters", &it.parameters.join(", "));
            table.note("why", it.reason.as_deref().unwrap_or_default());
        }
        table.fmt(f)?;
        match (self.in_force + self.set_aside).saturating_sub(self.elements.len()) {
            0 => Ok(()),
            more => writeln!(f, "and {more} more, which `taktgate changes` lists"),
        }
    }
}

/// What the first line of the status says of them.
pub(super) fn health(changes: &Changes) -> String {
    match changes.set_aside {
        0 => String::new(),
        1 => ", 1 stored change set aside".into(),
        count => format!(", {count} stored changes set aside"),
    }
}
