//! The control plane's sections of a report.

use std::fmt::{self, Display};

use taktgate_control_plan::status::{ControlStatus, State};

use super::text::Table;
use super::{Count, actions, endpoint_notes, keys, list, or_dash, servers, subscriptions, total};

pub(super) struct Sections<'a>(pub(super) &'a ControlStatus);

impl Display for Sections<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tables: [&dyn Display; _] = [
            &connections(self.0),
            &subscriptions::inputs(self.0),
            &subscriptions::outputs(self.0),
            &service_sets(self.0),
            &actions::ends("RESPONDER", &self.0.responders),
            &actions::ends("REQUESTOR", &self.0.requestors),
            &servers::servers(self.0),
            &servers::topics(self.0),
            &servers::variables(self.0),
            &keys::groups(self.0),
            &keys::targets(self.0),
            &absent(self.0),
        ];
        tables.iter().try_for_each(|table| table.fmt(f))
    }
}

/// What follows the count of the routes that work.
pub(super) fn health(status: &ControlStatus) -> String {
    let sets = status.service_sets.values().map(|it| it.state);
    let sets = sets.chain(status.opcua_servers.values().map(|it| it.state));
    let ends = status.responders.values().chain(status.requestors.values());
    let sets = sets.chain(ends.map(|it| it.state));
    let states = Vec::from_iter(sets.chain(status.subscriptions.values().map(|it| it.state)));
    let working = states.iter().filter(|&&state| state == State::Operational);
    match states.len() {
        0 => String::new(),
        all => format!(", and {} of {all} bridges", working.count()),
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

fn service_sets(status: &ControlStatus) -> impl Display {
    let mut table = Table::new(["SERVICE SET", "STATE", ">ANSWERED", ">PENDING", ">FAILED"]);
    for (name, set) in &status.service_sets {
        table.row([
            name,
            &format!("{:?}", set.state),
            &Count(set.answered),
            &set.pending,
            &total(&set.failed),
        ]);
        table.note("error", set.error.as_deref().unwrap_or_default());
        table.note("failed", &list(&set.failed));
        table.note("dropped", &list(&set.dropped));
        set.dds
            .iter()
            .for_each(|dds| endpoint_notes(&mut table, dds));
    }
    table
}

fn absent(status: &ControlStatus) -> impl Display {
    let mut table = Table::new(["PARTICIPANT THAT HAS NOT JOINED"]);
    for (name, error) in &status.dds_errors {
        table.row([name]);
        table.note("error", error);
    }
    table
}
