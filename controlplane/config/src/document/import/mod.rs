//! From a Document to tables.

mod datasets;

use std::collections::{HashMap, VecDeque};
use std::mem::take;

use opcua_types as ua;
use taktgate_control_plan::component::{DEFAULT_READER_GROUP, Kind};
use taktgate_part14::{Document, items};

use self::datasets::DataSets;
use super::element::{Element, add_own, import as element};
use super::keys::Keys;
use super::masks::{Masks, group_layout};
use super::metadata::Types;
use super::names::{Taken, assign};
use super::security::{GroupIds, is_served};
use super::transport::{Mapping, Width};
use super::tree::{self, Table, Tree};
use super::values::take_own;
use super::writers::Surroundings;
use super::{DATASET, TABLE, View, priority};
use crate::error::quoted;
use crate::toml_file::TypeNames;

/// The configuration that a Document is a change to, if it is one.
#[derive(Clone, Copy)]
pub(crate) struct Base<'a> {
    /// Its elements keep their tables.
    pub(crate) view: &'a View,
    /// The tables of its files.
    pub(crate) file: &'a Table,
    /// The names of the dataset tables among them that no Document shows.
    pub(crate) hidden: &'a [String],
    pub(crate) types: &'a TypeNames,
}

/// The tables of the Document's elements, and the other keys that its properties carry.
pub(crate) fn import(mut document: Document, base: Base<'_>) -> Result<(Table, Table), String> {
    let published = take(&mut document.published_data_sets).unwrap_or_default();
    let subscribed = take(&mut document.subscribed_data_sets).unwrap_or_default();
    let connections = take(&mut document.connections).unwrap_or_default();
    let groups = take(&mut document.security_groups).unwrap_or_default();
    let targets = take(&mut document.pub_sub_key_push_targets).unwrap_or_default();
    let properties = document.configuration_properties.get_or_insert_default();
    let priorities = Vec::from_iter(properties.extract_if(.., |it| priority::is_table(it)));
    let (mut root, mut extras) = element(document, ())?;
    let mut own = Table::from_iter(extras.shift_remove_entry("dtls"));
    own.extend(table_at(&mut extras, &["pubsub"]));
    add_own::<Document>(&mut root, &own, ())?;
    root.set("lenient", true);
    let mut import = Import {
        base,
        file: Table::from([("pubsub".into(), root.into())]),
        types: Types::new(base.types.clone()),
        ids: GroupIds::default(),
        tables: tables(&connections, base.view)?,
        datasets: DataSets::default(),
        published: HashMap::new(),
    };
    let priorities = priority::import(&priorities, &mut extras)?;
    tree::merge(&mut import.file, priorities);
    import.security(groups, targets)?;
    // The Document has taken the place of the groups that the files serve.
    let unserved = tree::named(base.file, "security_group").filter(|it| !is_served(it.1));
    import.ids.add(unserved);
    for file in [&extras, &import.file] {
        import.ids.add(tree::named(file, "security_group"));
    }
    import.reserve(&published, &subscribed, &connections)?;
    import.published(published, &connections, &mut extras)?;
    for dataset in subscribed {
        let name = dataset.name.as_ref().to_owned();
        let done = import.subscribed(dataset, &mut extras);
        done.map_err(within("SubscribedDataSet", &name))?;
    }
    for connection in connections {
        let name = connection.name.as_ref().to_owned();
        (import.connection(connection)).map_err(within("connection", &name))?;
    }
    // What is left of these is of elements that have been removed, unless it is a whole dataset.
    extras.shift_remove("subscribed_dataset");
    if let Some(Tree::Table(datasets)) = extras.get_mut(DATASET) {
        datasets.retain(|_, it| it.table().is_some_and(|it| it.contains_key("fields")));
    }
    extras.retain(|kind, it| {
        it.table().is_none_or(|it| !it.is_empty())
            || ![DATASET, "interface"].contains(&kind.as_str())
    });
    Ok((import.file, extras))
}

fn within<'a>(kind: &'a str, name: &'a str) -> impl Fn(String) -> String + 'a {
    move |reason| format!("{kind} {}: {reason}", quoted(name))
}

fn table_at(file: &mut Table, path: &[&str]) -> Table {
    match tree::remove(file, path) {
        Some(Tree::Table(table)) => table,
        _ => Table::new(),
    }
}

/// The value of one of our properties.
fn own_key(properties: &Option<Vec<ua::KeyValuePair>>, key: &str) -> Result<Option<Tree>, String> {
    Ok(take_own(&mut items(properties).to_vec())?.shift_remove(key))
}

/// The tables of the elements of each kind, in the Document's order.
fn tables(
    connections: &[ua::PubSubConnectionDataType],
    view: &View,
) -> Result<HashMap<Kind, VecDeque<String>>, String> {
    let mut wishes = HashMap::<Kind, Vec<_>>::new();
    let mut wish = |kind, names: &[&ua::UAString], properties| {
        let path = Vec::from_iter(names.iter().map(|name| name.as_ref().to_owned()));
        let said = own_key(properties, TABLE).map_err(within("in", &path.join("/")))?;
        let known = view.tables.get(&(kind, path.clone())).cloned();
        let table = known.or(said.and_then(|it| Some(it.text()?.to_owned())));
        wishes.entry(kind).or_default().push((path, table));
        Ok::<_, String>(())
    };
    for connection in connections {
        let outer = &connection.name;
        wish(
            Kind::Connection,
            &[outer],
            &connection.connection_properties,
        )?;
        for group in items(&connection.writer_groups) {
            wish(
                Kind::WriterGroup,
                &[outer, &group.name],
                &group.group_properties,
            )?;
            for it in items(&group.data_set_writers) {
                wish(
                    Kind::Writer,
                    &[outer, &group.name, &it.name],
                    &it.data_set_writer_properties,
                )?;
            }
        }
        for group in items(&connection.reader_groups) {
            wish(
                Kind::ReaderGroup,
                &[outer, &group.name],
                &group.group_properties,
            )?;
            for it in items(&group.data_set_readers) {
                wish(
                    Kind::Reader,
                    &[outer, &group.name, &it.name],
                    &it.data_set_reader_properties,
                )?;
            }
        }
    }
    let assigned = |(kind, wishes): (Kind, Vec<_>)| (kind, assign(kind, &wishes).into());
    Ok(wishes.into_iter().map(assigned).collect())
}

struct Import<'a> {
    base: Base<'a>,
    file: Table,
    types: Types,
    ids: GroupIds,
    tables: HashMap<Kind, VecDeque<String>>,
    datasets: DataSets,
    /// The table of each PublishedDataSet.
    published: HashMap<String, String>,
}

impl Import<'_> {
    fn add(&mut self, kind: &str, table: &str, keys: Keys) -> Result<(), String> {
        if tree::get(&self.file, &[kind, table]).is_some() {
            return Err("two have this name".into());
        }
        tree::merge(&mut self.file, tree::nested(&[kind, table], keys.into()));
        Ok(())
    }

    /// The table of the next element of a kind, and the keys that give its name and its parent.
    fn place(
        &mut self,
        kind: Kind,
        name: &mut ua::UAString,
        parent: Option<(&str, &str)>,
    ) -> (String, Keys) {
        let table = self.tables.get_mut(&kind).and_then(VecDeque::pop_front);
        let (table, name, mut keys) = (table.unwrap_or_default(), take(name), Keys::default());
        keys.set_text(
            "name",
            if name.as_ref() == table {
                ""
            } else {
                name.as_ref()
            },
        );
        keys.0
            .extend(parent.map(|(key, parent)| (key.into(), parent.into())));
        (table, keys)
    }

    fn security(
        &mut self,
        groups: Vec<ua::SecurityGroupDataType>,
        targets: Vec<ua::PubSubKeyPushTargetDataType>,
    ) -> Result<(), String> {
        for group in groups {
            let name = group.name.as_ref().to_owned();
            let keys = keys(Keys::default(), group, name.as_str());
            (keys.and_then(|keys| self.add("security_group", &name, keys)))
                .map_err(within("SecurityGroup", &name))?;
        }
        let mut taken = Taken::default();
        for target in targets {
            let uri = target.application_uri.as_ref().to_owned();
            let said = own_key(&target.push_target_properties, TABLE)?;
            let table = taken.fresh(said.as_ref().and_then(Tree::text).unwrap_or(&uri));
            let keys = keys(Keys::default(), target, ()).map_err(within("push target", &uri))?;
            self.add("push_target", &table, keys)?;
        }
        Ok(())
    }

    fn connection(&mut self, mut connection: ua::PubSubConnectionDataType) -> Result<(), String> {
        let sending = take(&mut connection.writer_groups).unwrap_or_default();
        let receiving = take(&mut connection.reader_groups).unwrap_or_default();
        let (table, place) = self.place(Kind::Connection, &mut connection.name, None);
        let keys = keys(place, connection, Width::Open)?;
        let mapping = Mapping::of(&keys);
        self.add("connection", &table, keys)?;
        for group in sending {
            let name = group.name.as_ref().to_owned();
            (self.writer_group(group, &table, mapping)).map_err(within("WriterGroup", &name))?;
        }
        for group in receiving {
            let name = group.name.as_ref().to_owned();
            (self.reader_group(group, &table, mapping)).map_err(within("ReaderGroup", &name))?;
        }
        Ok(())
    }

    fn writer_group(
        &mut self,
        mut group: ua::WriterGroupDataType,
        connection: &str,
        mapping: Mapping,
    ) -> Result<(), String> {
        let writers = take(&mut group.data_set_writers).unwrap_or_default();
        let parent = Some(("connection", connection));
        let (table, place) = self.place(Kind::WriterGroup, &mut group.name, parent);
        let keys = keys(place, group, (mapping, &self.ids))?;
        let masks = Masks(group_layout(&keys, mapping));
        self.add("writer_group", &table, keys)?;
        writers.into_iter().try_for_each(|writer| {
            let name = writer.name.as_ref().to_owned();
            (self.writer(writer, &table, (mapping, masks))).map_err(within("DataSetWriter", &name))
        })
    }

    fn writer(
        &mut self,
        mut writer: ua::DataSetWriterDataType,
        group: &str,
        (mapping, masks): (Mapping, Masks),
    ) -> Result<(), String> {
        let parent = Some(("writer_group", group));
        let (table, mut place) = self.place(Kind::Writer, &mut writer.name, parent);
        let own = take_own(&mut items(&writer.data_set_writer_properties).to_vec())?;
        let name = take(&mut writer.data_set_name);
        let dataset = match name.as_ref() {
            _ if own.get(DATASET) == Some(&Tree::Bool(false)) => None,
            "" if own.contains_key("from") => None,
            "" => Some(self.heartbeat()),
            name => Some(
                self.published
                    .get(name)
                    .map_or(name, String::as_str)
                    .to_owned(),
            ),
        };
        let has =
            |key| (dataset.iter()).any(|it| tree::get(&self.file, &[DATASET, it, key]).is_some());
        let around = Surroundings {
            mapping,
            masks,
            is_acyclic: has("events") || has("action"),
        };
        place.set_some(DATASET, dataset);
        let keys = keys(place, writer, around)?;
        self.add("writer", &table, keys)
    }

    fn reader_group(
        &mut self,
        mut group: ua::ReaderGroupDataType,
        connection: &str,
        mapping: Mapping,
    ) -> Result<(), String> {
        let readers = take(&mut group.data_set_readers).unwrap_or_default();
        let is_default = group.name.as_ref() == DEFAULT_READER_GROUP;
        let parent = ("connection", connection);
        let (table, place) = self.place(Kind::ReaderGroup, &mut group.name, Some(parent));
        let keys = keys(place.clone(), group, &self.ids)?;
        // The default group needs no table to say only that it is there.
        if !is_default || keys != place || readers.is_empty() || !table.contains('/') {
            self.add("reader_group", &table, keys)?;
        }
        let parent = if is_default {
            parent
        } else {
            ("reader_group", table.as_str())
        };
        readers.into_iter().try_for_each(|reader| {
            let name = reader.name.as_ref().to_owned();
            (self.reader(reader, parent, mapping)).map_err(within("DataSetReader", &name))
        })
    }

    fn reader(
        &mut self,
        mut reader: ua::DataSetReaderDataType,
        parent: (&str, &str),
        mapping: Mapping,
    ) -> Result<(), String> {
        let (table, mut place) = self.place(Kind::Reader, &mut reader.name, Some(parent));
        let said = own_key(&reader.data_set_reader_properties, DATASET)?;
        let (dataset, fields) = self.received(&mut reader.data_set_meta_data, said)?;
        place.set_some(DATASET, dataset);
        let keys = keys(place, reader, (mapping, &self.ids, &fields))?;
        self.add("reader", &table, keys)
    }
}

/// All keys of an element, after those of its `place`, which no property can change.
fn keys<E: Element>(
    mut place: Keys,
    structure: E,
    context: E::Context<'_>,
) -> Result<Keys, String> {
    const PLACES: [&str; 6] = [
        TABLE,
        DATASET,
        "name",
        "connection",
        "writer_group",
        "reader_group",
    ];
    let (mut keys, mut own) = element(structure, context)?;
    own.retain(|key, _| !PLACES.contains(&key.as_str()));
    add_own::<E>(&mut keys, &own, context)?;
    place.0.extend(keys.0);
    Ok(place)
}
