//! The JSON of an RTPS message as lines.

use std::time::Duration;

use serde_json::Value as Json;

use crate::text::{self, Page};

/// The members that go on a submessage's line, in order.
const FACTS: [&str; 21] = [
    "topic",
    "writer",
    "reader",
    "guid_prefix",
    "sequence_number",
    "first",
    "last",
    "start",
    "base",
    "missing",
    "list",
    "first_fragment",
    "fragment_size",
    "sample_size",
    "count",
    "final",
    "liveliness",
    "key_hash",
    "not_alive",
    "gone",
    "length",
];
/// Those that make a table below it.
const TABLES: [&str; 3] = ["participant", "endpoint", "value"];

pub(crate) fn show(message: &Json, page: &mut Page) {
    let (prefix, vendor) = (bare(&message["guid_prefix"]), bare(&message["vendor"]));
    page.line(1, format!("RTPS, participant {prefix}, {vendor}"));
    for submessage in message["submessages"].as_array().into_iter().flatten() {
        let fact = |name: &str| match submessage.get(name).filter(|value| !is_blank(value))? {
            Json::Bool(set) => text::flag(*set, &name.replace('_', " ")),
            value => Some(format!("{} {}", name.replace('_', " "), bare(value))),
        };
        let nanos = submessage["timestamp"]
            .as_str()
            .and_then(|n| n.parse().ok());
        let time = nanos.map(Duration::from_nanos).and_then(text::time);
        let facts = text::facts(FACTS.map(fact).into_iter().chain([time]));
        page.line(1, format!("{:9}  {facts}", bare(&submessage["kind"])));
        for name in TABLES {
            let members = submessage[name].as_object().into_iter().flatten();
            let members = members.filter(|(_, value)| name == "value" || !is_blank(value));
            page.table(
                2,
                members.map(|(name, value)| [name.clone(), text::compact(value)]),
            );
        }
        for name in ["payload", "key"] {
            let bytes = submessage[name].as_str().and_then(|s| hex::decode(s).ok());
            page.dump(2, &bytes.unwrap_or_default());
        }
    }
}

fn is_blank(value: &Json) -> bool {
    value.as_array().is_some_and(Vec::is_empty) || value == ""
}

fn bare(value: &Json) -> String {
    (value.as_str()).map_or_else(|| text::compact(value), str::to_owned)
}
