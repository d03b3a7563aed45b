//! From the tables of a valid configuration to a Document.

use std::collections::{BTreeMap, HashMap, HashSet};

use opcua_types as ua;
use taktgate_control_plan::component::{Component, DEFAULT_READER_GROUP, Kind};
use taktgate_part14::{Document, items};

use super::element::export as element;
use super::keys::Keys;
use super::masks::{Masks, group_layout, has_wide_id};
use super::metadata::{self, FieldIds, MetaData};
use super::names::{Taken, needs_saying};
use super::security::{GroupIds, is_served, settle_verification};
use super::transport::{Mapping, Width};
use super::tree::{self, Table, Tree};
use super::values::{self, own_properties};
use super::writers::Surroundings;
use super::{DATASET, TABLE, TYPE_KINDS, View, priority};
use crate::components::properties::CLASS_ID;
use crate::resolve::Described;

/// What a Document holds beside Part 14's own settings.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    /// The other keys of the PubSub tables, except those that name files.
    PubSub,
    /// All other keys and tables.
    Whole,
}

/// The most bytes that the readers' metadata may take in XML, which is about four times its binary.
const MAX_REPEATED: usize = 32 << 20;

type Tables = BTreeMap<String, Keys>;

/// `components` are those of `file`, and `described` its datasets.
pub(crate) fn export(
    mut file: Table,
    components: &[Component],
    described: &Described,
    reach: Reach,
) -> View {
    if reach == Reach::PubSub {
        drop_paths(&mut file);
    }
    let mut export = Export {
        described,
        ids: GroupIds::default(),
        view: View::default(),
        extras: Table::new(),
        datasets: HashMap::new(),
        published: BTreeMap::new(),
        names: Taken::default(),
        implied: HashMap::new(),
        by_name: HashSet::new(),
    };
    export.ids.add(tree::named(&file, "security_group"));
    settle_verification(&mut file);
    let priorities = priority::export(&mut file, &mut export.extras);
    let mut document = export.root(&mut file);
    export.datasets(&mut file, components);
    document.subscribed_data_sets = Some(export.subscribed(take(&mut file, "subscribed_dataset")));
    document.connections = Some(export.connections(&mut file, components));
    document.security_groups = Some(export.security_groups(&mut file));
    document.pub_sub_key_push_targets = Some(push_targets(take(&mut file, "push_target")));
    let Export {
        mut view,
        mut extras,
        published,
        datasets,
        ..
    } = export;
    document.published_data_sets = Some(published.into_values().collect());
    if reach == Reach::Whole {
        let shown = datasets
            .iter()
            .filter(|it| view.datasets.contains_key(it.0));
        for name in shown.flat_map(|(_, dataset)| type_names(&dataset.metadata)) {
            TYPE_KINDS
                .iter()
                .for_each(|kind| drop(tree::remove(&mut file, &[kind, name])));
        }
        for (name, dataset) in datasets {
            // A writer that names no dataset says all of a heartbeat's.
            let has_fields = !items(&dataset.metadata.fields).is_empty();
            if has_fields && !view.datasets.contains_key(&name) {
                tree::merge(
                    &mut file,
                    tree::nested(&[DATASET, &name], dataset.keys.into()),
                );
            }
        }
        // Some tables mean something with no key in them, and these do not.
        for kind in TYPE_KINDS.into_iter().chain(["security_group"]) {
            if tree::named(&file, kind).next().is_none() {
                file.shift_remove(kind);
            }
        }
        tree::merge(&mut extras, file);
    }
    let properties = document.configuration_properties.get_or_insert_default();
    properties.extend(priorities.into_iter().chain(own_properties(&extras)));
    view.document = document;
    view
}

fn drop_paths(table: &mut Table) {
    table.retain(|_, value| match value {
        Tree::Table(inner) => {
            drop_paths(inner);
            true
        }
        other => !other.holds_path(),
    });
}

fn take(file: &mut Table, kind: &str) -> Tables {
    let Some(Tree::Table(tables)) = file.shift_remove(kind) else {
        return Tables::new();
    };
    let keys = |(name, table)| match table {
        Tree::Table(table) => Some((name, Keys(table))),
        _ => None,
    };
    tables.into_iter().filter_map(keys).collect()
}

fn type_names(metadata: &MetaData) -> impl Iterator<Item = &str> {
    let structures = items(&metadata.structure_data_types)
        .iter()
        .map(|it| &it.name);
    let enumerations = items(&metadata.enum_data_types).iter().map(|it| &it.name);
    structures.chain(enumerations).map(|it| it.name.as_ref())
}

struct DataSet {
    keys: Keys,
    metadata: MetaData,
    fields: FieldIds,
    /// Its name among the PublishedDataSets.
    published: Option<String>,
}

struct Export<'a> {
    described: &'a Described,
    ids: GroupIds,
    view: View,
    /// The keys that are left of tables whose structures have no properties.
    extras: Table,
    datasets: HashMap<String, DataSet>,
    published: BTreeMap<String, ua::PublishedDataSetDataType>,
    /// Those of the PublishedDataSets.
    names: Taken,
    /// The same, of the datasets that DDS types give.
    implied: HashMap<&'a taktgate_uadp::DataSet, String>,
    /// The datasets that their readers only name.
    by_name: HashSet<String>,
}

impl Export<'_> {
    fn leave(&mut self, path: &[&str], keys: Keys) {
        if !keys.0.is_empty() {
            tree::merge(&mut self.extras, tree::nested(path, keys.into()));
        }
    }

    fn root(&mut self, file: &mut Table) -> Document {
        const OWN: [&str; 6] = [
            "enabled",
            "configuration_version",
            "key_service",
            "dtls",
            "properties",
            "kept",
        ];
        let table = file.shift_remove("pubsub");
        let all = table.iter().filter_map(Tree::table).flatten();
        let all = all
            .filter(|(key, _)| *key != "lenient")
            .map(|(key, it)| (key.clone(), it.clone()));
        let (own, others) = all.partition(|(key, _)| OWN.contains(&key.as_str()));
        self.leave(&["pubsub"], Keys(others));
        element(&mut Keys(own), ())
    }

    fn datasets(&mut self, file: &mut Table, components: &[Component]) {
        let published = components
            .iter()
            .filter(|it| it.kind == Kind::PublishedDataSet);
        let published: HashMap<_, _> = published.map(|it| (&it.table, &it.path)).collect();
        for (table, given) in take(file, DATASET) {
            let mut keys = given.clone();
            let metadata = metadata::export(&mut keys, &table, self.described.datasets.get(&table));
            let fields = FieldIds::new(&given.0, &metadata);
            let path = published.get(&table);
            let dataset = DataSet {
                keys: given,
                metadata,
                fields,
                published: path.map(|path| path.concat()),
            };
            if let Some(name) = &dataset.published {
                let request = self.described.requests.get(&table).map(metadata::described);
                let context = (&dataset.fields, &request.unwrap_or_default());
                let mut structure: ua::PublishedDataSetDataType = element(&mut keys, context);
                structure.name = name.into();
                structure.data_set_meta_data = dataset.metadata.clone();
                self.names.names.insert(name.clone());
                self.published.insert(name.clone(), structure);
                let place = (Kind::PublishedDataSet, vec![name.clone()]);
                self.view.tables.insert(place, table.clone());
                keys.0
                    .retain(|key, _| key != "published" && (key != "name" || *name != table));
                self.leave(&[DATASET, &table], keys);
            }
            let is_published = dataset.published.is_some();
            self.datasets.insert(table.clone(), dataset);
            if is_published {
                self.show(&table);
            }
        }
    }

    /// Notes that the Document has the metadata of this table.
    fn show(&mut self, table: &str) {
        if let (Some(dataset), false) = (
            self.datasets.get(table),
            self.view.datasets.contains_key(table),
        ) {
            let xml = metadata::xml(&dataset.metadata).unwrap_or_default();
            self.view.datasets.insert(table.into(), xml);
        }
    }

    /// The metadata of the dataset that `keys` name. The key stays unless the metadata tells it.
    fn dataset_of(&mut self, keys: &mut Keys) -> Option<String> {
        let table = keys.0.get(DATASET)?.text()?.to_owned();
        self.show(&table);
        let metadata = &self.datasets.get(&table)?.metadata;
        if metadata.name.as_ref() == table && !items(&metadata.fields).is_empty() {
            keys.0.shift_remove(DATASET);
        }
        Some(table)
    }

    fn metadata(&self, table: Option<String>) -> (MetaData, Option<&FieldIds>) {
        let dataset = table.and_then(|table| self.datasets.get(&table));
        let metadata = dataset.map(|it| it.metadata.clone());
        (metadata.unwrap_or_default(), dataset.map(|it| &it.fields))
    }

    fn subscribed(&mut self, tables: Tables) -> Vec<ua::StandaloneSubscribedDataSetDataType> {
        let structure = |(name, mut keys): (String, Keys)| {
            let table = self.dataset_of(&mut keys);
            let (data_set_meta_data, fields) = self.metadata(table);
            let structure = element(&mut keys, fields.unwrap_or(&FieldIds::default()));
            self.leave(&["subscribed_dataset", &name], keys);
            ua::StandaloneSubscribedDataSetDataType {
                name: name.into(),
                data_set_meta_data,
                ..structure
            }
        };
        tables.into_iter().map(structure).collect()
    }

    /// The keys of each component of one kind, by the names of its parents.
    fn components(
        &mut self,
        file: &mut Table,
        (kind, header): (Kind, &str),
        components: &[Component],
    ) -> HashMap<Vec<String>, Vec<(String, String, Keys)>> {
        let mut tables = take(file, header);
        let own = components.iter().filter(|it| it.kind == kind);
        let own = Vec::from_iter(own.map(|it| (it.path.clone(), it.table.clone())));
        let mut by_parent = HashMap::<_, Vec<_>>::new();
        for (say, (mut path, table)) in needs_saying(kind, &own).into_iter().zip(own) {
            let keys = tables.remove(&table);
            if keys.is_some() {
                self.view.tables.insert((kind, path.clone()), table.clone());
            }
            let say = say && keys.is_some();
            let mut keys = keys.unwrap_or_default();
            let places = ["name", "connection", "writer_group", "reader_group"];
            keys.0.retain(|key, _| !places.contains(&key.as_str()));
            keys.set_some(TABLE, say.then_some(table.as_str()));
            let name = path.pop().unwrap_or_else(|| DEFAULT_READER_GROUP.into());
            by_parent.entry(path).or_default().push((name, table, keys));
        }
        by_parent
    }

    fn connections(
        &mut self,
        file: &mut Table,
        all: &[Component],
    ) -> Vec<ua::PubSubConnectionDataType> {
        let read: HashMap<_, _> = tree::named(file, "reader")
            .filter_map(|(name, it)| Some((name.clone(), it.get(DATASET)?.text()?.to_owned())))
            .collect();
        self.ration(&read);
        let mut connections = self.components(file, (Kind::Connection, "connection"), all);
        let mut writer_groups = self.components(file, (Kind::WriterGroup, "writer_group"), all);
        let mut reader_groups = self.components(file, (Kind::ReaderGroup, "reader_group"), all);
        let mut writers = self.components(file, (Kind::Writer, "writer"), all);
        let mut readers = self.components(file, (Kind::Reader, "reader"), all);
        let connection = |(name, _, mut keys): (String, String, Keys)| {
            let (mapping, path) = (Mapping::of(&keys), vec![name.clone()]);
            let within = |group: &str| vec![name.clone(), group.to_owned()];
            let sending = writer_groups.remove(&path).unwrap_or_default();
            let wide = |group: &(_, _, Keys)| !mapping.is_json && has_wide_id(&group.2);
            let width = match Vec::from_iter(HashSet::<bool>::from_iter(sending.iter().map(wide)))[..]
            {
                [true] => Width::Wide,
                [false] => Width::Narrow,
                _ => Width::Open,
            };
            let sending = sending.into_iter().map(|(name, _, mut keys)| {
                let masks = Masks(group_layout(&keys, mapping));
                let writers = writers.remove(&within(&name)).into_iter().flatten();
                let mut writers =
                    Vec::from_iter(writers.map(|it| self.writer(it, (mapping, masks), &read)));
                writers.sort_by_key(|writer| writer.data_set_writer_id);
                ua::WriterGroupDataType {
                    name: name.into(),
                    data_set_writers: Some(writers),
                    ..element(&mut keys, (mapping, &self.ids))
                }
            });
            let writer_groups = Some(sending.collect());
            let receiving = reader_groups.remove(&path).into_iter().flatten();
            let receiving = receiving.map(|(name, _, mut keys)| {
                let readers = readers.remove(&within(&name)).into_iter().flatten();
                ua::ReaderGroupDataType {
                    name: name.into(),
                    data_set_readers: Some(readers.map(|it| self.reader(it, mapping)).collect()),
                    ..element(&mut keys, &self.ids)
                }
            });
            ua::PubSubConnectionDataType {
                writer_groups,
                reader_groups: Some(receiving.collect()),
                name: name.as_str().into(),
                ..element(&mut keys, width)
            }
        };
        let connections = connections.remove(&Vec::new()).into_iter().flatten();
        connections.map(connection).collect()
    }

    /// Each reader repeats its metadata, which in a large configuration would pass the limit of a
    /// file. So the datasets that would take the most are only named.
    fn ration(&mut self, read: &HashMap<String, String>) {
        let mut readers = HashMap::<_, usize>::new();
        read.values()
            .for_each(|table| *readers.entry(table).or_default() += 1);
        let cost = |(table, count): (&String, usize)| {
            let xml = metadata::xml(&self.datasets.get(table)?.metadata).ok()?;
            Some((xml.len().saturating_mul(count), table.clone()))
        };
        let mut costs = Vec::from_iter(readers.into_iter().filter_map(cost));
        costs.sort();
        let mut total = 0_usize;
        for (cost, table) in costs {
            total = total.saturating_add(cost);
            self.by_name.extend((total > MAX_REPEATED).then_some(table));
        }
    }

    /// `read` has the dataset of each reader.
    fn writer(
        &mut self,
        (name, table, mut keys): (String, String, Keys),
        (mapping, masks): (Mapping, Masks),
        read: &HashMap<String, String>,
    ) -> ua::DataSetWriterDataType {
        let relayed = tree::get(&keys.0, &["from", "reader"]).and_then(Tree::text);
        let relayed = relayed.and_then(|reader| read.get(reader)).cloned();
        let dataset = (keys.text(DATASET).or(relayed)).and_then(|it| self.datasets.get(&it));
        let is_acyclic = dataset.is_some_and(|it| it.keys.has("events") || it.keys.has("action"));
        let mut data_set_name = dataset.and_then(|it| it.published.clone());
        if let Some(implied) = self.described.implied.get(&table) {
            let name = self.implied.entry(implied).or_insert_with(|| {
                let (name, metadata) = (
                    self.names.fresh(&implied.name),
                    metadata::described(implied),
                );
                let source = ua::PublishedDataSetCustomSourceDataType {
                    cyclic_data_set: true,
                };
                let structure = ua::PublishedDataSetDataType {
                    name: name.as_str().into(),
                    data_set_meta_data: metadata,
                    data_set_source: ua::ExtensionObject::new(source),
                    ..Default::default()
                };
                self.published.insert(name.clone(), structure);
                name
            });
            data_set_name = Some(name.clone());
            keys.set(DATASET, false);
        }
        let around = Surroundings {
            mapping,
            masks,
            is_acyclic,
        };
        ua::DataSetWriterDataType {
            name: name.into(),
            data_set_name: data_set_name.into(),
            ..element(&mut keys, around)
        }
    }

    fn reader(
        &mut self,
        (name, _, mut keys): (String, String, Keys),
        mapping: Mapping,
    ) -> ua::DataSetReaderDataType {
        // JSON has no field for it (6.3.2.4.4).
        if mapping.is_json && keys.has("dataset_class_id") {
            let id = values::value_tree(&keys.guid("dataset_class_id").into());
            let property = id.map(|id| tree::nested(&["properties", CLASS_ID], id));
            tree::merge(&mut keys.0, property.unwrap_or_default());
        }
        let table = keys.0.get(DATASET).and_then(Tree::text);
        let table = match table.is_some_and(|table| self.by_name.contains(table)) {
            true => None,
            false => self.dataset_of(&mut keys),
        };
        let (metadata, fields) = self.metadata(table);
        let none = FieldIds::default();
        let context = (mapping, &self.ids, fields.unwrap_or(&none));
        let mut reader: ua::DataSetReaderDataType = element(&mut keys, context);
        reader.name = name.into();
        if fields.is_some() {
            reader.data_set_meta_data = metadata;
        }
        reader
    }

    /// Only those whose keys are served are SecurityGroupDataTypes. The others stay in `file`.
    fn security_groups(&self, file: &mut Table) -> Vec<ua::SecurityGroupDataType> {
        let groups = take(file, "security_group").into_iter();
        let (served, others): (Tables, Tables) = groups.partition(|it| is_served(&it.1.0));
        let others = others.into_iter().map(|(name, keys)| (name, keys.into()));
        file.insert("security_group".into(), Tree::Table(others.collect()));
        let group = |(name, mut keys): (String, Keys)| element(&mut keys, name.as_str());
        served.into_iter().map(group).collect()
    }
}

fn push_targets(tables: Tables) -> Vec<ua::PubSubKeyPushTargetDataType> {
    let target = |(table, mut keys): (String, Keys)| {
        let uri = keys.text("application_uri").unwrap_or(table.clone());
        keys.set_some(TABLE, (uri != table).then_some(table));
        keys.set("application_uri", uri);
        element(&mut keys, ())
    };
    tables.into_iter().map(target).collect()
}
