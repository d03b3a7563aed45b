//! The dataset tables of a Document: which metadata shares one, and what each is called.

use std::collections::{HashMap, HashSet};
use std::mem::take;

use opcua_types as ua;
use taktgate_control_plan::component::Kind;
use taktgate_part14::items;

use super::{Import, own_key, table_at, within};
use crate::document::DATASET;
use crate::document::datasets::request_of;
use crate::document::element::{add_own, import as element};
use crate::document::keys::Keys;
use crate::document::metadata::{self, FieldIds, MetaData};
use crate::document::names::Taken;
use crate::document::tree::{self, Table, Tree};

/// The dataset tables. Uses of equal metadata share one.
#[derive(Default)]
pub(super) struct DataSets {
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

impl Import<'_> {
    /// Metadata that has not changed keeps its table, and so the name of its DDS type.
    pub(super) fn reserve(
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

    pub(super) fn published(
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
        add_own::<ua::PublishedDataSetDataType>(&mut keys, &own, context)?;
        tree::merge(&mut all.0, keys.0);
        self.add(DATASET, &table, all)
    }

    /// The table for the metadata of what receives, with its fields. `said` is its property.
    pub(super) fn received(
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

    pub(super) fn subscribed(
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
        add_own::<ua::StandaloneSubscribedDataSetDataType>(&mut keys, &own, &fields)?;
        self.add("subscribed_dataset", name.as_ref(), keys)
    }

    /// The table for the writers that name no dataset (6.2.4.5.1).
    pub(super) fn heartbeat(&mut self) -> String {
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
}
