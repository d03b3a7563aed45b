//! Between DataSetMetaData (Part 14, 6.2.3.2) and the keys of a dataset with its type tables.

use std::collections::HashMap;

use opcua_types as ua;
use taktgate_part14::{from_fields, items};
use taktgate_pubsub::{from_dataset, to_dataset, weighed_dataset};
use taktgate_uadp::DataSet;

use super::element::fields;
use super::keys::Keys;
use super::tree::{self, Table, Tree};
use crate::toml_file::{TypeNames, dataset_fields, dataset_to_toml};

pub(super) type MetaData = ua::DataSetMetaDataType;

/// The entry of `kept` that holds metadata which the keys do not give back.
pub(crate) const KEPT_METADATA: &str = "DataSetMetaData";
/// About the bytes that all datasets of a Document may take, and those that a refused one counts for.
const MAX_WEIGHT: usize = 256 << 20;
const REFUSED_WEIGHT: usize = 4 << 20;
/// The keys of a dataset that its metadata takes.
const KEYS: [&str; 5] = [
    "fields",
    "major_version",
    "minor_version",
    "dataset_class_id",
    "description",
];

/// The type tables that have been written, and the work that all metadata has been.
pub(super) struct Types {
    names: TypeNames,
    weight: usize,
}

impl Types {
    pub(super) fn new(names: TypeNames) -> Self {
        Self { names, weight: 0 }
    }

    /// A few bytes can describe a type that is huge when written out.
    fn check(&self) -> Result<(), String> {
        match self.weight {
            ..=MAX_WEIGHT => Ok(()),
            _ => Err("the datasets are too large together, with their types written out".into()),
        }
    }
}

/// The names of a dataset's fields in its table, and their DataSetFieldIds.
#[derive(Default)]
pub(super) struct FieldIds {
    pub(super) fields: Vec<(String, ua::Guid)>,
    by_name: HashMap<String, usize>,
    by_id: HashMap<ua::Guid, usize>,
}

impl FieldIds {
    pub(super) fn new(dataset: &Table, metadata: &MetaData) -> Self {
        let names = field_tables(dataset).map(|it| it.get("name").and_then(Tree::text));
        let ids = items(&metadata.fields)
            .iter()
            .map(|it| it.data_set_field_id.clone());
        let fields = Vec::from_iter(names.map(|it| it.unwrap_or_default().to_owned()).zip(ids));
        Self {
            by_name: fields.iter().map(|it| it.0.clone()).zip(0..).collect(),
            by_id: fields.iter().map(|it| it.1.clone()).zip(0..).collect(),
            fields,
        }
    }

    pub(super) fn named(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub(super) fn name_of(&self, id: &ua::Guid) -> Option<&str> {
        Some(&self.fields[*self.by_id.get(id)?].0)
    }
}

fn field_tables(dataset: &Table) -> impl Iterator<Item = &Table> {
    let fields = match dataset.get("fields") {
        Some(Tree::List(fields)) => fields.as_slice(),
        one => one.map_or(&[][..], std::slice::from_ref),
    };
    fields.iter().filter_map(Tree::table)
}

/// The fields as a table lists them. The tables of types that are new are added to `file`.
pub(super) fn field_list(
    metadata: &MetaData,
    types: &mut Types,
    file: &mut Table,
) -> Result<(DataSet, Tree), String> {
    let weighed = weighed_dataset(metadata);
    types.weight += weighed.as_ref().map_or(REFUSED_WEIGHT, |it| it.1);
    types.check()?;
    let (dataset, _) = weighed.map_err(|error| error.to_string())?;
    let (list, tables) = dataset_fields(&dataset, &mut types.names).map_err(|it| it.one_line())?;
    let parsed = toml::de::DeTable::parse(&format!("{list}\n{tables}"))
        .map(|it| tree::table_of(it.get_ref()));
    let mut parsed = parsed.map_err(|error| error.message().to_owned())?;
    let list = parsed
        .shift_remove("fields")
        .unwrap_or(Tree::List(Vec::new()));
    tree::merge(file, parsed);
    Ok((dataset, list))
}

/// The keys of the table `key`, which is called `name` in Part 14. Metadata that cannot be used
/// gives no `fields`, and is only kept.
pub(super) fn import(
    metadata: &MetaData,
    (key, name): (&str, &str),
    types: &mut Types,
    file: &mut Table,
) -> Result<Keys, String> {
    let (mut keys, mut rebuilt) = (Keys::default(), MetaData::default());
    keys.set_some("name", (key != name).then_some(name));
    if let Ok((mut dataset, Tree::List(list))) = field_list(metadata, types, file) {
        dataset.name = key.into();
        keys.set_text("description", &metadata.description.text);
        keys.set_number("major_version", dataset.major_version);
        keys.set_number("minor_version", dataset.minor_version);
        keys.set_guid("dataset_class_id", &metadata.data_set_class_id);
        let usual = from_dataset(&dataset);
        let fields = items(&metadata.fields).iter().zip(items(&usual.fields));
        let list = list.iter().zip(fields).map(|(table, (given, usual))| {
            let mut field = Keys(table.table().cloned().unwrap_or_default());
            let id = &given.data_set_field_id;
            field.set_some(
                "id",
                (*id != usual.data_set_field_id).then(|| id.to_string()),
            );
            field.set_text("description", &given.description.text);
            field
        });
        keys.set("fields", Tree::from_iter(list));
        rebuilt = export(&mut keys.clone(), key, Some(&dataset));
    }
    types.check()?;
    if !keys.has("fields") || fields(&rebuilt)? != fields(metadata)? {
        let kept = Table::from([(KEPT_METADATA.into(), xml(metadata)?.into())]);
        keys.set("kept", Tree::Table(kept));
    }
    Ok(keys)
}

/// Equal for metadata that means the same.
pub(super) fn xml(metadata: &MetaData) -> Result<String, String> {
    let fields = fields(metadata)?
        .into_iter()
        .filter(|(_, xml)| !xml.is_empty());
    Ok(fields
        .map(|(name, xml)| format!("<{name}>{xml}</{name}>"))
        .collect())
}

/// What a dataset's table keeps of its metadata.
pub(crate) fn kept_metadata(xml: &str) -> Option<MetaData> {
    let dataset = from_fields::<ua::PublishedDataSetDataType>([(KEPT_METADATA, xml)]);
    Some(dataset.ok()?.data_set_meta_data)
}

/// Takes the keys of the metadata. `dataset` is what they resolve to.
pub(super) fn export(keys: &mut Keys, key: &str, dataset: Option<&DataSet>) -> MetaData {
    let kept = keys
        .within("kept", |kept| kept.text(KEPT_METADATA))
        .flatten();
    let kept = kept.and_then(|xml| kept_metadata(&xml));
    let Some(dataset) = dataset else {
        return kept.unwrap_or_default();
    };
    let mut metadata = kept
        .filter(|kept| describes(kept, dataset))
        .unwrap_or_else(|| {
            let name = keys.0.get("name").and_then(Tree::text).unwrap_or(key);
            MetaData {
                name: name.into(),
                ..described(dataset)
            }
        });
    let describe = |description: &mut ua::LocalizedText, table: &Table| {
        description.text = table
            .get("description")
            .and_then(Tree::text)
            .map(str::to_owned)
            .into();
    };
    describe(&mut metadata.description, &keys.0);
    for (field, table) in metadata
        .fields
        .iter_mut()
        .flatten()
        .zip(field_tables(&keys.0))
    {
        describe(&mut field.description, table);
        if table.contains_key("id") {
            field.data_set_field_id = Keys(table.clone()).guid("id");
        }
    }
    keys.0.retain(|key, _| !KEYS.contains(&key.as_str()));
    metadata
}

/// With no table of namespaces if nothing refers to one.
pub(super) fn described(dataset: &DataSet) -> MetaData {
    let mut metadata = from_dataset(dataset);
    let types =
        items(&metadata.structure_data_types).len() + items(&metadata.enum_data_types).len();
    if types == 0 && !dataset.fields.iter().any(|field| field.key) {
        metadata.namespaces = Some(Vec::new());
    }
    metadata
}

/// Whether both give the same table, so that names which had to be mended do not count.
fn describes(metadata: &MetaData, dataset: &DataSet) -> bool {
    let table = |dataset: &DataSet| dataset_to_toml(dataset, &mut TypeNames::default()).ok();
    to_dataset(metadata).is_ok_and(|described| {
        let name = dataset.name.clone();
        table(&DataSet { name, ..described }) == table(dataset)
    })
}
