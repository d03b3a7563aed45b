//! A tree for people, and for scripts.

use std::io::{self, Write};
use std::time::{Duration, UNIX_EPOCH};

use opcua::types::StatusCode;
use serde_json::json;
use taktgate_uadp::json as ua_json;
use taktgate_uadp::plain::{Value, Variant};

use super::{Entry, Tree, Variable};
use crate::text::{compact, join, present, safe, write_json};

/// The most characters of a value, and the most elements that are looked at to fill them.
const MAX_VALUE: usize = 120;

impl Tree {
    /// A line for each node: its name, its type and value or its class, and its id.
    pub fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        self.branch(out, 0, "", "")
    }

    /// A line of JSON for each node, which names its parent.
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let children = self.nodes.iter().flat_map(|parent| {
            (parent.children.iter()).map(move |&child| (&self.nodes[child], Some(parent)))
        });
        for (entry, parent) in [(&self.nodes[0], None)].into_iter().chain(children) {
            let variable = entry.variable.as_ref();
            let line = json!({
                "name": entry.name,
                "node_id": entry.portable.to_string(),
                "parent": parent.map(|it| it.portable.to_string()),
                "class": format!("{:?}", entry.class),
                "type": variable.map(|it| it.data_type.name()),
                "value": variable.and_then(|it| it.value.as_ref().ok()).map(ua_json::variant),
                "status": variable.and_then(|it| it.value.as_ref().err()).map(ToString::to_string),
                "unopened": entry.unopened,
            });
            write_json(out, &present(line))?;
        }
        Ok(())
    }

    fn branch(&self, out: &mut impl Write, at: usize, first: &str, rest: &str) -> io::Result<()> {
        let entry = &self.nodes[at];
        writeln!(out, "{first}{}", safe(&line(entry)))?;
        for (place, &child) in entry.children.iter().enumerate() {
            let (first, next) = match place + 1 == entry.children.len() {
                true => ("└─ ", "   "),
                false => ("├─ ", "│  "),
            };
            self.branch(
                out,
                child,
                &format!("{rest}{first}"),
                &format!("{rest}{next}"),
            )?;
        }
        Ok(())
    }
}

fn line(entry: &Entry) -> String {
    let what = match &entry.variable {
        None => format!(" ({:?})", entry.class),
        Some(Variable {
            data_type,
            value: Err(status),
        }) => format!(": {data_type}, {status}"),
        Some(Variable {
            data_type,
            value: Ok(value),
        }) => {
            let shape = match value {
                Variant::Array(it) if it.dimensions.len() > 1 => format!("{:?}", it.dimensions),
                Variant::Array(it) => format!("[{}]", it.values.as_ref().map_or(0, Vec::len)),
                _ => String::new(),
            };
            let mut text = variant(value);
            if let Some((end, _)) = text.char_indices().nth(MAX_VALUE) {
                text.replace_range(end.., "…");
            }
            format!(": {data_type}{shape} = {text}")
        }
    };
    let note = entry.unopened.as_ref().map(|why| format!("  ({why})"));
    format!(
        "{}{what}  {}{}",
        entry.name,
        entry.id,
        note.unwrap_or_default()
    )
}

fn variant(value: &Variant) -> String {
    match value {
        Variant::Null => "null".into(),
        Variant::Scalar(value) => scalar(value),
        Variant::Array(array) => {
            let values = array.values.iter().flatten().take(MAX_VALUE);
            format!("[{}]", join(values.map(scalar), ", "))
        }
    }
}

fn scalar(value: &Value) -> String {
    let since_1970 = |nanos: i64| nanos.try_into().ok().map(Duration::from_nanos);
    match value {
        Value::Int64(number) => number.to_string(),
        Value::UInt64(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}"),
        Value::NodeId(id) => id.to_string(),
        Value::StatusCode(code) => StatusCode::from(*code).to_string(),
        Value::DateTime(time) if let Some(since) = time.to_unix_nanos().and_then(since_1970) => {
            humantime::format_rfc3339_millis(UNIX_EPOCH + since).to_string()
        }
        Value::Variant(inner) => variant(inner),
        Value::Structure(structure) => {
            let fields = structure
                .present()
                .map(|(field, it)| format!("{}: {}", field.name, variant(it)));
            format!("{{{}}}", join(fields, ", "))
        }
        other => compact(&ua_json::value(other)),
    }
}
