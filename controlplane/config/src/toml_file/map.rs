//! The `map` of an endpoint.

use taktgate_plan::plan::{Literal, Mapped};
use toml::de::DeValue;

use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::{Located, Map};

const FORMS: &str = "a path in quotes, a number, true or false, or `{ constant = \"text\" }`";

impl FromToml for Map {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        if value.toml.as_table().is_none() {
            return Err(value.mismatch("a table, as in `{ \"pose.x\" = \"position\" }`"));
        }
        let mut map = Self(Vec::new());
        add(&mut map, "", value)?;
        Ok(map)
    }
}

/// A dotted key that is not in quotes makes tables, which are the steps of its path.
fn add(map: &mut Map, path: &str, value: Value<'_>) -> Result<(), Mistake> {
    let mapped = match value.toml {
        DeValue::String(source) => Mapped::Path(source.to_string()),
        DeValue::Table(table) => match table.get("constant") {
            Some(constant) if table.len() == 1 && !path.is_empty() => {
                Mapped::Constant(literal(Value::new(constant, value.origin))?)
            }
            _ => {
                let dot = if path.is_empty() { "" } else { "." };
                return table.iter().try_for_each(|(key, inner)| {
                    let path = format!("{path}{dot}{}", key.get_ref());
                    add(map, &path, Value::new(inner, value.origin))
                });
            }
        },
        DeValue::Array(_) => {
            let mut items = value.items().into_iter().enumerate();
            return items.try_for_each(|(at, item)| add(map, &format!("{path}[{at}]"), item));
        }
        _ => Mapped::Constant(literal(value)?),
    };
    map.0.push(Located {
        value: (path.to_owned(), mapped),
        origin: value.origin,
    });
    Ok(())
}

fn literal(value: Value<'_>) -> Result<Literal, Mistake> {
    let literal = match value.toml {
        DeValue::Boolean(truth) => Some(Literal::Boolean(*truth)),
        DeValue::Integer(_) => value.integer().map(Literal::Integer),
        DeValue::Float(number) => (number.as_str().parse().ok())
            .map(f64::to_bits)
            .map(Literal::Float),
        DeValue::String(text) => Some(Literal::Text(text.to_string())),
        _ => None,
    };
    literal.ok_or_else(|| value.mismatch(FORMS))
}
