//! Writes into a Document the tables that its elements were given.

use opcua_types as ua;
use taktgate_control_plan::component::{DEFAULT_READER_GROUP, Kind};
use taktgate_part14::Document;

use super::tree::{self, Table, Tree};
use super::values::own_properties;
use super::{DATASET, TABLE, View};

type Properties = Option<Vec<ua::KeyValuePair>>;

/// `view` and `tables` are what `document` gave, and `files` are the tables that it was laid over.
/// Returns whether it has changed.
pub(crate) fn settle(document: &mut Document, view: &View, tables: &Table, files: &Table) -> bool {
    let mut changed = false;
    let mut say = |properties: &mut Properties, key: &str, table: &str| {
        let list = properties.get_or_insert_default();
        for property in own_properties(&Table::from([(key.into(), table.into())])) {
            if !list.iter().any(|it| it.key.name == property.key.name) {
                list.push(property);
                changed = true;
            }
        }
    };
    let mut element = |kind: Kind,
                       names: &[&ua::UAString],
                       properties: &mut Properties,
                       metadata: Option<String>| {
        let path = Vec::from_iter(names.iter().map(|name| name.as_ref().to_owned()));
        let name = path.last().cloned().unwrap_or_default();
        let table = view.tables.get(&(kind, path));
        let Some(table) = table.filter(|it| tree::get(files, &[kind.header(), it]).is_none())
        else {
            return;
        };
        if *table != name && (kind, &*name) != (Kind::ReaderGroup, DEFAULT_READER_GROUP) {
            say(properties, TABLE, table);
        }
        let dataset = tree::get(tables, &[kind.header(), table, DATASET]).and_then(Tree::text);
        if let Some(dataset) = dataset.filter(|it| metadata.is_some_and(|name| name != *it)) {
            say(properties, DATASET, dataset);
        }
    };
    for connection in document.connections.iter_mut().flatten() {
        let outer = &connection.name;
        for group in connection.writer_groups.iter_mut().flatten() {
            let name = &group.name;
            element(
                Kind::WriterGroup,
                &[outer, name],
                &mut group.group_properties,
                None,
            );
            for it in group.data_set_writers.iter_mut().flatten() {
                element(
                    Kind::Writer,
                    &[outer, name, &it.name],
                    &mut it.data_set_writer_properties,
                    None,
                );
            }
        }
        for group in connection.reader_groups.iter_mut().flatten() {
            let name = &group.name;
            element(
                Kind::ReaderGroup,
                &[outer, name],
                &mut group.group_properties,
                None,
            );
            for it in group.data_set_readers.iter_mut().flatten() {
                let metadata = Some(it.data_set_meta_data.name.as_ref().to_owned());
                element(
                    Kind::Reader,
                    &[outer, name, &it.name],
                    &mut it.data_set_reader_properties,
                    metadata,
                );
            }
        }
    }
    changed
}
