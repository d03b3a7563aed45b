//! PriorityMappingTables (Part 22), which travel as properties of the whole configuration.

use std::collections::HashMap;

use opcua_types::{self as ua, Variant};

use super::keys::Keys;
use super::names::Taken;
use super::tree::{self, Table, Tree};
use super::values::{OWN_NAMESPACE, local_name, pair};
use crate::error::quoted;

/// With `:` and an interface's name after it, it is that interface's own.
const PROPERTY: &str = "PriorityMappingTable";
const CATEGORY: &str = "opc.qos.cat://priority";

/// The keys that lead to each table of a file.
pub(crate) fn places(file: &Table) -> Vec<Vec<String>> {
    let own = tree::named(file, "interface").map(|(name, _)| vec!["interface", name, "priority"]);
    let all = [vec!["priority"]].into_iter().chain(own);
    let given = all.filter(|path| tree::get(file, path).is_some());
    given
        .map(|path| path.into_iter().map(Into::into).collect())
        .collect()
}

/// The category and the label of an entry.
fn identity<'a>(name: &'a str, entry: &'a Table) -> (&'a str, &'a str) {
    let text = |key| entry.get(key).and_then(Tree::text);
    (
        text("qos_category").unwrap_or(CATEGORY),
        text("priority_label").unwrap_or(name),
    )
}

/// Takes the tables out of `file`. The keys that an entry has beside its values go to `extras`.
pub(super) fn export(file: &mut Table, extras: &mut Table) -> Vec<ua::KeyValuePair> {
    let places = places(file);
    let property = |path: Vec<String>| {
        let table = tree::remove(file, &path);
        let entries = table.iter().filter_map(Tree::table).flatten();
        let entries = entries.filter_map(|(name, entry)| {
            let mut keys = Keys(entry.table()?.clone());
            let (category, label) = identity(name, entry.table()?);
            let entry = ua::PriorityMappingEntryType {
                mapping_uri: category.into(),
                priority_label: label.into(),
                priority_value_pcp: if keys.has("pcp") {
                    keys.number("pcp")
                } else {
                    u8::MAX
                },
                priority_value_dscp: if keys.has("dscp") {
                    keys.number("dscp")
                } else {
                    u32::MAX
                },
            };
            if !keys.0.is_empty() {
                let path = [&path[..], std::slice::from_ref(name)].concat();
                tree::merge(extras, tree::nested(&path, keys.into()));
            }
            Some(ua::ExtensionObject::new(entry))
        });
        let name = match path.get(1) {
            Some(interface) => format!("{PROPERTY}:{interface}"),
            None => PROPERTY.into(),
        };
        pair(OWN_NAMESPACE, &name, Vec::from_iter(entries))
    };
    places.into_iter().map(property).collect()
}

pub(super) fn is_table(property: &ua::KeyValuePair) -> bool {
    local_name(property).split(':').next() == Some(PROPERTY)
}

/// The tables that `properties` hold. `extras` loses all of its keys that belong to entries.
pub(super) fn import(properties: &[ua::KeyValuePair], extras: &mut Table) -> Result<Table, String> {
    let mut others = Table::new();
    for path in places(extras) {
        let table = tree::remove(extras, &path).unwrap_or(Tree::Table(Table::new()));
        tree::merge(&mut others, tree::nested(&path, table));
        if tree::get(extras, &path[..path.len() - 1]) == Some(&Tree::Table(Table::new())) {
            tree::remove(extras, &path[..path.len() - 1]);
        }
    }
    let mut file = Table::new();
    for property in properties {
        let name = local_name(property);
        let path = match name.split_once(':') {
            Some((_, interface)) => vec!["interface", interface, "priority"],
            None => vec!["priority"],
        };
        let others = tree::get(&others, &path)
            .and_then(Tree::table)
            .into_iter()
            .flatten();
        let others: HashMap<_, _> = others
            .filter_map(|(name, it)| Some((identity(name, it.table()?), (name, it.table()?))))
            .collect();
        let values = match &property.value {
            Variant::Array(array) => array.values.as_slice(),
            Variant::Empty => &[],
            one => std::slice::from_ref(one),
        };
        let (mut table, mut taken) = (Table::new(), Taken::default());
        for value in values {
            let entry = match value {
                Variant::ExtensionObject(it) => it.inner_as::<ua::PriorityMappingEntryType>(),
                _ => None,
            };
            let wrong = || format!("{} must hold PriorityMappingEntryTypes", quoted(&name));
            let entry = entry.ok_or_else(wrong)?;
            let (category, label) = (entry.mapping_uri.as_ref(), entry.priority_label.as_ref());
            let other = others.get(&(category, label));
            let name = taken.fresh(other.map_or(label, |it| it.0));
            let mut keys = Keys(other.map(|it| it.1.clone()).unwrap_or_default());
            keys.set_some("priority_label", (name != label).then_some(label));
            keys.set_text(
                "qos_category",
                if category == CATEGORY { "" } else { category },
            );
            let pcp = Some(entry.priority_value_pcp).filter(|pcp| *pcp != u8::MAX);
            let dscp = Some(entry.priority_value_dscp).filter(|dscp| *dscp != u32::MAX);
            keys.set_some("pcp", pcp.map(|pcp| Tree::Integer(pcp.into())));
            keys.set_some("dscp", dscp.map(|dscp| Tree::Integer(dscp.into())));
            table.insert(name, keys.into());
        }
        if !table.is_empty() {
            tree::merge(&mut file, tree::nested(&path, Tree::Table(table)));
        }
    }
    Ok(file)
}
