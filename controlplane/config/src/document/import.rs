//! From a Document to tables.

use std::collections::{HashMap, HashSet, VecDeque};
use std::mem::take;

use opcua_types as ua;
use taktgate_control_plan::component::{DEFAULT_READER_GROUP, Kind};
use taktgate_part14::{Document, items};

use super::datasets::request_of;
use super::element::{Element, add_own, import as element};
use super::keys::Keys;
use super::masks::{Masks, group_layout};
use super::metadata::{self, FieldIds, MetaData};
use super::names::{Taken, assign};
use super::security::GroupIds;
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
    add_own::<Document>(&mut root, &own, ());
    root.set("lenient", true);
    let mut import = Import {
        base,
        file: Table::from([("pubsub".into(), root.into())]),
        types: base.types.clone(),
        ids: GroupIds::default(),
        tables: tables(&connections, base.view)?,
        datasets: DataSets::default(),
        published: HashMap::new(),
    };
    let priorities = priority::import(&priorities, &mut extras)?;
    tree::merge(&mut import.file, priorities);
    import.security(groups, targets)?;
    for file in [base.file, &extras, &import.file] {
        import.ids.add(file);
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

/// The dataset tables. Uses of equal metadata share one.
#[derive(Default)]
struct DataSets {
    taken: Taken,
    /// The metadata, in XML, that each name is taken for.
    metadata: HashMap<String, String>,
    by_metadata: HashMap<String, String>,
    published: HashSet<String>,
}

impl DataSets {
    fn note(&mut self, table: &str, xml: &str) {
        self.taken.names.insert(table.into());
        self.metadata.insert(table.into(), xml.into());
        self.by_metadata.entry(xml.into()).or_insert(table.into());
    }

    /// `wanted` itself, unless that is taken for other metadata, or would be published twice.
    fn claim(&mut self, wanted: &str, xml: &str, is_published: bool) -> String {
        let is_same = self.metadata.get(wanted).is_some_and(|it| it == xml);
        let table = match is_same && !(is_published && self.published.contains(wanted)) {
            true => wanted.to_owned(),
            false => self.taken.fresh(wanted),
        };
        self.note(&table, xml);
        self.published.extend(is_published.then(|| table.clone()));
        table
    }
}

struct Import<'a> {
    base: Base<'a>,
    file: Table,
    types: TypeNames,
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

    /// Metadata that has not changed keeps its table, and so the name of its DDS type.
    fn reserve(
        &mut self,
        published: &[ua::PublishedDataSetDataType],
        subscribed: &[ua::StandaloneSubscribedDataSetDataType],
        connections: &[ua::PubSubConnectionDataType],
    ) -> Result<(), String> {
        self.datasets
            .taken
            .names
            .extend(self.base.hidden.iter().cloned());
        let groups = connections.iter().flat_map(|it| items(&it.reader_groups));
        let read = groups.flat_map(|it| items(&it.data_set_readers));
        let all = (published.iter().map(|it| &it.data_set_meta_data))
            .chain(subscribed.iter().map(|it| &it.data_set_meta_data))
            .chain(read.map(|it| &it.data_set_meta_data));
        let all: HashSet<_> = all.map(metadata::xml).collect::<Result<_, _>>()?;
        let mut unchanged = Vec::from_iter(&self.base.view.datasets);
        unchanged.sort();
        for (table, xml) in unchanged.into_iter().filter(|it| all.contains(it.1)) {
            self.datasets.note(table, xml);
        }
        Ok(())
    }

    fn published(
        &mut self,
        datasets: Vec<ua::PublishedDataSetDataType>,
        connections: &[ua::PubSubConnectionDataType],
        extras: &mut Table,
    ) -> Result<(), String> {
        // One that only shows what a DDS type gives has no table.
        let (mut implied, mut named) = (HashSet::new(), HashSet::new());
        let groups = connections.iter().flat_map(|it| items(&it.writer_groups));
        for writer in groups.flat_map(|it| items(&it.data_set_writers)) {
            match own_key(&writer.data_set_writer_properties, DATASET)? {
                Some(Tree::Bool(false)) => implied.insert(writer.data_set_name.as_ref()),
                _ => named.insert(writer.data_set_name.as_ref()),
            };
        }
        let said: HashMap<_, _> = tree::named(extras, DATASET)
            .filter(|(_, it)| !it.contains_key("fields"))
            .filter_map(|(table, it)| Some((it.get("name")?.text()?.to_owned(), table.clone())))
            .collect();
        for dataset in datasets {
            let name = dataset.name.as_ref().to_owned();
            if named.contains(&*name) || !implied.contains(&*name) {
                let known = self
                    .base
                    .view
                    .tables
                    .get(&(Kind::PublishedDataSet, vec![name.clone()]));
                let wanted = known.or(said.get(&name)).unwrap_or(&name);
                let done = self.publish(dataset, wanted, extras);
                done.map_err(within("PublishedDataSet", &name))?;
            }
        }
        Ok(())
    }

    fn publish(
        &mut self,
        mut dataset: ua::PublishedDataSetDataType,
        wanted: &str,
        extras: &mut Table,
    ) -> Result<(), String> {
        let (name, metadata) = (
            take(&mut dataset.name),
            take(&mut dataset.data_set_meta_data),
        );
        let table = self
            .datasets
            .claim(wanted, &metadata::xml(&metadata)?, true);
        if self
            .published
            .insert(name.as_ref().into(), table.clone())
            .is_some()
        {
            return Err("two have this name".into());
        }
        let names = (table.as_str(), name.as_ref());
        let mut all = metadata::import(&metadata, names, &mut self.types, &mut self.file)?;
        let fields = FieldIds::new(&all.0, &metadata);
        let mut request = MetaData::default();
        if let Some(given) = request_of(&dataset.data_set_source) {
            let (mut resolved, list) =
                metadata::field_list(given, &mut self.types, &mut self.file)?;
            resolved = crate::resolve::request(&table, resolved.fields);
            request = metadata::described(&resolved);
            tree::merge(&mut all.0, tree::nested(&["action", "request"], list));
        }
        let context = (&fields, &request);
        let (mut keys, _) = element(dataset, context)?;
        let mut own = table_at(extras, &[DATASET, wanted]);
        own.shift_remove("name");
        add_own::<ua::PublishedDataSetDataType>(&mut keys, &own, context);
        tree::merge(&mut all.0, keys.0);
        self.add(DATASET, &table, all)
    }

    /// The table for the metadata of what receives, with its fields. `said` is its property.
    fn received(
        &mut self,
        metadata: &mut MetaData,
        said: Option<Tree>,
    ) -> Result<(Option<String>, FieldIds), String> {
        let said = said.and_then(|it| Some(it.text()?.to_owned()));
        // With no fields it is to be learnt, unless it is said to be a heartbeat's.
        if items(&metadata.fields).is_empty() && (said.is_none() || metadata.name.is_empty()) {
            return Ok((said, FieldIds::default()));
        }
        let (xml, metadata) = (metadata::xml(metadata)?, take(metadata));
        let name = metadata.name.as_ref();
        let named = self
            .datasets
            .metadata
            .get(name)
            .filter(|it| **it == xml)
            .map(|_| name.to_owned());
        let wanted = said
            .or(named)
            .or(self.datasets.by_metadata.get(&xml).cloned());
        let table = self
            .datasets
            .claim(wanted.as_deref().unwrap_or(name), &xml, false);
        if self.datasets.published.contains(&table) {
            tree::merge(
                &mut self.file,
                tree::nested(&[DATASET, &table, "published"], true.into()),
            );
        } else if tree::get(&self.file, &[DATASET, &table]).is_none() {
            let keys =
                metadata::import(&metadata, (&table, name), &mut self.types, &mut self.file)?;
            self.add(DATASET, &table, keys)?;
        }
        let keys = tree::get(&self.file, &[DATASET, &table]).and_then(Tree::table);
        let fields = keys.map(|keys| FieldIds::new(keys, &metadata));
        Ok((Some(table), fields.unwrap_or_default()))
    }

    fn subscribed(
        &mut self,
        mut dataset: ua::StandaloneSubscribedDataSetDataType,
        extras: &mut Table,
    ) -> Result<(), String> {
        let name = take(&mut dataset.name);
        let mut own = table_at(extras, &["subscribed_dataset", name.as_ref()]);
        let said = own.shift_remove(DATASET);
        let (table, fields) = self.received(&mut dataset.data_set_meta_data, said)?;
        let (mut keys, _) = element(dataset, &fields)?;
        keys.set_some(DATASET, table);
        add_own::<ua::StandaloneSubscribedDataSetDataType>(&mut keys, &own, &fields);
        self.add("subscribed_dataset", name.as_ref(), keys)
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

    /// The table for the writers that name no dataset (6.2.4.5.1).
    fn heartbeat(&mut self) -> String {
        let known = self.datasets.by_metadata.get("").cloned();
        let table = self
            .datasets
            .claim(known.as_deref().unwrap_or("Heartbeat"), "", false);
        let mut keys = Keys::default();
        keys.set("fields", Tree::List(Vec::new()));
        keys.set("published", false);
        tree::merge(
            &mut self.file,
            tree::nested(&[DATASET, &table], keys.into()),
        );
        table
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
    add_own::<E>(&mut keys, &own, context);
    place.0.extend(keys.0);
    Ok(place)
}
