//! The control plane's sections of a report.

use std::fmt::{self, Display};

use taktgate_control_plan::status::ControlStatus;

use super::text::Table;
use super::{Count, or_dash};

pub(super) struct Sections<'a>(pub(super) &'a ControlStatus);

impl Display for Sections<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tables: [&dyn Display; _] = [&connections(self.0)];
        tables.iter().try_for_each(|table| table.fmt(f))
    }
}

fn connections(status: &ControlStatus) -> impl Display {
    let mut table = Table::new(["OPC UA SERVER", "STATE", "URL", "SECURITY", ">CONNECTS"]);
    for (name, connection) in &status.opcua_connections {
        table.row([
            name,
            &format!("{:?}", connection.state),
            &connection.endpoint_url,
            &or_dash(connection.security.as_ref()),
            &Count(connection.connects),
        ]);
        table.note("error", connection.error.as_deref().unwrap_or_default());
    }
    table
}
