//! The keys that all PubSub components have, and the tables of those that only hold others.

use serde_json::{Value as Json, json};
use taktgate_control_plan::{BrowseName, Namespace};
use toml::de::DeTable;

use super::dtls::dtls;
use super::table::Table;
use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::Located;
use crate::model::component::{Component, Kept, Properties, Prose, PubSub, ReaderGroup};

pub(super) fn component(table: &mut Table<'_>, settings: &mut Component) {
    keys!(table, settings: name, enabled, error_delay);
    stateless(table, settings);
}

/// The keys of a component that has no PubSubState.
pub(super) fn stateless(table: &mut Table<'_>, settings: &mut Component) {
    keys!(table, settings: not_persisted, properties, kept);
}

pub(super) fn pubsub(table: &mut Table<'_>, settings: &mut PubSub) {
    let component = &mut settings.component;
    keys!(table, component: enabled, properties, kept);
    keys!(table, settings: lenient, configuration_version, key_service);
    table.table("dtls", &mut settings.dtls, dtls);
}

pub(super) fn reader_group(table: &mut Table<'_>, settings: &mut ReaderGroup) {
    component(table, &mut settings.component);
    keys!(table, settings: connection, security_group, security_mode, key_service);
}

/// The entries of a table, in the order in which they were written.
fn entries<'a>(table: &'a DeTable<'a>, of: Value<'a>) -> Vec<(&'a str, Value<'a>)> {
    let mut pairs: Vec<_> = table.iter().collect();
    pairs.sort_by_key(|(key, _)| key.span().start);
    let pairs = pairs.into_iter();
    (pairs.map(|(key, value)| (&**key.get_ref(), Value::new(value, of.origin)))).collect()
}

/// The index and the name of a QualifiedName that is written `name` or `2:name`.
pub(crate) fn qualified(text: &str) -> (u16, &str) {
    let parts = text.split_once(':').filter(|_| !text.starts_with('+'));
    let indexed = parts.and_then(|(index, name)| Some((index.parse().ok()?, name)));
    indexed.unwrap_or((0, text))
}

impl FromToml for Properties {
    fn schema() -> Json {
        json!({ "type": "object" })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let expected = "names and values, as in `{ Site = \"Plant 2\" }`";
        let table = (value.toml.as_table()).ok_or_else(|| value.mismatch(expected))?;
        let pairs = entries(table, value).into_iter().map(|(key, value)| {
            let (index, name) = qualified(key);
            let key = BrowseName {
                namespace: (index != 0).then_some(Namespace::Index(index)),
                name: name.into(),
            };
            Ok(value.read()?.map(|value| (key, value)))
        });
        pairs.collect::<Result<Vec<Located<_>>, _>>().map(Self)
    }
}

impl FromToml for Kept {
    fn schema() -> Json {
        json!({ "type": "object", "additionalProperties": { "type": "string" } })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let expected = "what `taktgate export` wrote, as in `{ KeyFrameCount = \"10\" }`";
        let table = (value.toml.as_table()).ok_or_else(|| value.mismatch(expected))?;
        let fields = entries(table, value).into_iter();
        let fields = fields.map(|(name, xml)| Ok((name.into(), xml.read::<Prose>()?.value.0)));
        fields.collect::<Result<_, _>>().map(Self)
    }
}
