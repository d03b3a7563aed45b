//! Values of any OPC UA type.

use opcua_types as ua;
use toml::de::DeValue;

use super::subscription::scalar_text;
use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::component::{Prose, UaValue};

const FORMS: &str = "a string, a number, true or false, a list of one of those kinds, \
                     or `{ type = \"UInt16\", value = 7 }`";

impl FromToml for UaValue {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let Some(table) = value.toml.as_table() else {
            return typed(implied_type(value)?, value).map(Self);
        };
        let text = |part: Value<'_>| part.read::<Prose>().map(|text| text.value.0);
        match value.parts(table, ["type", "value", "xml"], "a value")? {
            [Some(ty), Some(given), None] => typed(&text(ty)?, given),
            [None, None, Some(xml)] => taktgate_part14::variant_from_xml(&text(xml)?)
                .map_err(|error| Mistake::new(error.reason, "give a Variant in OPC UA's XML")),
            [None, None, None] => Ok(ua::Variant::Empty),
            _ => Err(Mistake::new(
                "a typed value needs both `type` and `value`",
                format!("write {FORMS}"),
            )),
        }
        .map(Self)
    }
}

/// The type of a value that names none.
fn implied_type(value: Value<'_>) -> Result<&'static str, Mistake> {
    let items = value.items();
    let all = |test: fn(Value<'_>) -> bool| items.iter().copied().all(test);
    Ok(match () {
        () if all(|it| it.toml.is_str()) => "String",
        () if all(|it| it.toml.is_bool()) => "Boolean",
        () if all(|it| it.integer().is_some_and(|it| i32::try_from(it).is_ok())) => "Int32",
        () if all(|it| it.toml.is_integer()) => "Int64",
        () if all(|it| it.toml.is_integer() || it.toml.is_float()) => "Double",
        () => return Err(value.mismatch(FORMS)),
    })
}

fn typed(ty: &str, value: Value<'_>) -> Result<ua::Variant, Mistake> {
    let texts = value.items().into_iter().map(|item| match item.toml {
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Datetime(time) => Ok(time.to_string()),
        _ => scalar_text(item).ok_or_else(|| item.mismatch(FORMS)),
    });
    let texts = texts.collect::<Result<Vec<_>, _>>()?;
    taktgate_part14::variant_from_texts(ty, &texts, value.toml.is_array())
        .map_err(|error| Mistake::new(error.reason, format!("write {FORMS}")))
}
