//! Our OPC UA servers, and their topics.

use std::fmt::Display;

use taktgate_control_plan::status::ControlStatus;

use super::text::Table;
use super::{Count, endpoint_notes, list, or_dash, total};

pub(super) fn servers(status: &ControlStatus) -> impl Display {
    let mut table = Table::new(["OUR SERVER", "STATE", "ENDPOINT", ">CONNECTIONS", ">ITEMS"]);
    for (name, server) in &status.opcua_servers {
        table.row([
            name,
            &format!("{:?}", server.state),
            &server.endpoint,
            &server.connections,
            &server.monitored_items,
        ]);
        table.note("error", server.error.as_deref().unwrap_or_default());
        table.note("refused", &list(&server.refused));
        table.note("last", server.last_refusal.as_deref().unwrap_or_default());
        table.note(
            "discovery",
            server.registration.as_deref().unwrap_or_default(),
        );
    }
    table
}

pub(super) fn topics(status: &ControlStatus) -> impl Display {
    let mut table = Table::new([
        "SERVED TOPIC",
        "STATE",
        "TYPE",
        ">INSTANCES",
        ">RECEIVED",
        ">WRITTEN",
        ">DROPPED",
    ]);
    for (server, own) in &status.opcua_servers {
        for (participant, topics) in &own.topics {
            for (name, topic) in topics {
                table.row([
                    &format!("{server}.{participant}.{name}"),
                    &format!("{:?}", topic.state),
                    &or_dash(topic.type_name.as_ref()),
                    &topic.instances,
                    &Count(topic.received),
                    &Count(topic.written),
                    &total(&topic.dropped),
                ]);
                table.note("error", topic.error.as_deref().unwrap_or_default());
                table.note("dropped", &list(&topic.dropped));
                for endpoint in topic.reader.iter().chain(&topic.writer) {
                    endpoint_notes(&mut table, endpoint);
                }
            }
        }
    }
    table
}

pub(super) fn variables(status: &ControlStatus) -> impl Display {
    let mut table = Table::new([
        "VARIABLES OF",
        ">SAMPLES",
        ">WRITTEN",
        ">OVERRIDDEN",
        ">DROPPED",
    ]);
    for (name, own) in &status.variables.published {
        table.row([
            &format!("writer {name}"),
            &Count(own.samples),
            &"-",
            &"-",
            &"-",
        ]);
        let bad = own
            .bad_fields
            .iter()
            .map(|(field, status)| format!("{field} {status}"));
        table.note("error", own.error.as_deref().unwrap_or_default());
        table.note("bad", &Vec::from_iter(bad).join(", "));
    }
    for (name, own) in &status.variables.subscribed {
        table.row([
            &format!("reader {name}"),
            &"-",
            &Count(own.written),
            &Count(own.overridden),
            &total(&own.dropped),
        ]);
        table.note("dropped", &list(&own.dropped));
    }
    table
}
