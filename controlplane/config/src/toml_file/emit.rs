//! From a dataset to the tables that describe it.
//!
//! Its names may come from the network. They are mended where a configuration would refuse them,
//! and escaped, so that none can end its string or steer a terminal.

use std::collections::{HashMap, HashSet};
use std::fmt::{Display, Write};
use std::hash::Hash;

use taktgate_uadp::{BuiltinType, DataSet, DataType, Field, Guid, Structure, StructureKind};

use crate::error::{Errors, Mistake, is_control};
use crate::model::{MAX_NAME, builtin_type};
use crate::resolve::check_dataset;

/// The tables that have been written to one configuration. Equal datasets and equal types share a
/// table, and unequal ones of the same name get `_2`, `_3` and so on.
#[derive(Debug, Clone, Default)]
pub struct TypeNames {
    datasets: HashMap<DataSet, String>,
    dataset_names: Names,
    types: HashMap<DataType, String>,
    type_names: Names,
}

/// A dataset in TOML.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DataSetToml {
    /// The name of its table, for a reader's `dataset`.
    pub name: String,
    /// The tables that had not been written yet, each followed by an empty line.
    pub text: String,
}

/// Writes `[dataset.NAME]` and the type tables that it needs.
///
/// Fails, and leaves `names` as it was, if a configuration could not hold the dataset.
pub fn dataset_to_toml(dataset: &DataSet, names: &mut TypeNames) -> Result<DataSetToml, Errors> {
    // This comes first, since it bounds the work of hashing and of following the types.
    check_dataset(dataset).map_err(Mistake::alone)?;
    let mut text = String::new();
    if let Some(name) = names.datasets.get(dataset).cloned() {
        return Ok(DataSetToml { name, text });
    }
    let fields = names.fields(&dataset.fields, dataset_flags, &mut text);
    let name = names.dataset_names.claim(&dataset.name);
    let version = |key, number: u32| (number != 0).then(|| format!("{key} = {number}"));
    let class_id = dataset.class_id.filter(|id| *id != Guid::default());
    let lines = [
        version("major_version", dataset.major_version),
        version("minor_version", dataset.minor_version),
        class_id.map(|id| format!("dataset_class_id = \"{id}\"")),
        Some(fields),
    ];
    text += &table("dataset", &name, lines);
    names.datasets.insert(dataset.clone(), name.clone());
    Ok(DataSetToml { name, text })
}

/// Only the `fields` key, and the type tables that it needs.
pub(crate) fn dataset_fields(
    dataset: &DataSet,
    names: &mut TypeNames,
) -> Result<(String, String), Mistake> {
    check_dataset(dataset)?;
    let mut tables = String::new();
    let fields = names.fields(&dataset.fields, dataset_flags, &mut tables);
    Ok((fields, tables))
}

fn dataset_flags(field: &Field) -> Vec<(&'static str, bool)> {
    vec![("key", field.key), ("promoted", field.promoted)]
}

impl TypeNames {
    /// Notes the type tables that a configuration has already, and the datasets that use them.
    pub(crate) fn reserve<'a>(
        &mut self,
        tables: impl Iterator<Item = &'a str>,
        datasets: impl Iterator<Item = &'a DataSet>,
    ) {
        (self.type_names.0).extend(tables.map(|name| (name.to_owned(), 1)));
        let mut fields = Vec::from_iter(datasets.flat_map(|dataset| &dataset.fields));
        while let Some(Field { data_type, .. }) = fields.pop() {
            let name = data_type.name().to_owned();
            let is_new = !matches!(data_type, DataType::Builtin(_))
                && self.types.insert(data_type.clone(), name).is_none();
            if let (true, DataType::Structure(structure)) = (is_new, data_type) {
                fields.extend(&structure.fields);
            }
        }
    }

    /// The `fields` key. The tables of types that are new go to `out`.
    fn fields(
        &mut self,
        fields: &[Field],
        flags: impl Fn(&Field) -> Vec<(&'static str, bool)>,
        out: &mut String,
    ) -> String {
        let mut names = Names::default();
        let mut list = String::new();
        for field in fields {
            let name = toml_string(&names.claim(&field.name));
            let ty = toml_string(&self.data_type(&field.data_type, out));
            let _ = write!(list, "\n  {{ name = {name}, type = {ty}");
            if !field.array_dimensions.is_empty() {
                let _ = write!(list, ", array_dimensions = {:?}", field.array_dimensions);
            }
            let ty = &field.data_type;
            if field.max_string_length != 0
                && (*ty == BuiltinType::String || *ty == BuiltinType::ByteString)
            {
                let _ = write!(list, ", max_string_length = {}", field.max_string_length);
            }
            for (key, _) in flags(field).into_iter().filter(|&(_, set)| set) {
                let _ = write!(list, ", {key} = true");
            }
            list += " },";
        }
        let end = if fields.is_empty() { "" } else { "\n" };
        format!("fields = [{list}{end}]")
    }

    /// The name by which a field refers to the type.
    fn data_type(&mut self, ty: &DataType, out: &mut String) -> String {
        if let Some(name) = self.types.get(ty) {
            return name.clone();
        }
        let (kind, lines) = match ty {
            DataType::Builtin(builtin) => return builtin.name().to_owned(),
            DataType::Structure(structure) => self.structure(structure, out),
            DataType::Enumeration(enumeration) => {
                let values = labels("values", &enumeration.values);
                ("enumeration", vec![Some(values)])
            }
            DataType::OptionSet(set) => {
                let base = format!("type = \"{}\"", set.base);
                (
                    "option_set",
                    vec![Some(base), Some(labels("bits", &set.bits))],
                )
            }
        };
        let name = match builtin_type(&valid_name(ty.name())) {
            Some(builtin) => self.type_names.claim(&format!("{builtin}Type")),
            None => self.type_names.claim(ty.name()),
        };
        *out += &table(kind, &name, lines);
        self.types.insert(ty.clone(), name.clone());
        name
    }

    fn structure(
        &mut self,
        structure: &Structure,
        out: &mut String,
    ) -> (&'static str, Vec<Option<String>>) {
        let masked = structure.kind == StructureKind::WithOptionalFields;
        let flags = |field: &Field| vec![("optional", masked && field.optional)];
        let id = structure.encoding_id.as_ref();
        let lines = vec![
            id.map(|id| format!("encoding_id = {}", toml_string(&id.to_string()))),
            (masked && !structure.fields.iter().any(|field| field.optional))
                .then(|| "encoding_mask = true".to_owned()),
            Some(self.fields(&structure.fields, flags, out)),
        ];
        match structure.kind {
            StructureKind::Union => ("union", lines),
            StructureKind::Plain | StructureKind::WithOptionalFields => ("structure", lines),
        }
    }
}

fn table(kind: &str, name: &str, lines: impl IntoIterator<Item = Option<String>>) -> String {
    let lines: Vec<_> = lines.into_iter().flatten().collect();
    format!("[{kind}.{}]\n{}\n\n", toml_key(name), lines.join("\n"))
}

/// Of several names for one number, the first is kept.
fn labels<T: Display + Eq + Hash>(key: &str, labels: &[(String, T)]) -> String {
    let (mut names, mut numbers) = (Names::default(), HashSet::new());
    let distinct = labels.iter().filter(|(_, number)| numbers.insert(number));
    let pairs =
        distinct.map(|(name, number)| format!("{} = {number}", toml_key(&names.claim(name))));
    format!("{key} = {{ {} }}", pairs.collect::<Vec<_>>().join(", "))
}

/// Names that are taken, each with the last suffix that was tried on it.
#[derive(Debug, Clone, Default)]
struct Names(HashMap<String, usize>);

impl Names {
    fn claim(&mut self, wanted: &str) -> String {
        /// An underscore, and the digits of a `usize`.
        const SUFFIX: usize = 21;
        let wanted = valid_name(wanted);
        let stem = &wanted[..wanted.floor_char_boundary(MAX_NAME - SUFFIX)];
        let mut name = wanted.clone();
        while self.0.contains_key(&name) {
            let tried = self.0.entry(wanted.clone()).and_modify(|tried| *tried += 1);
            name = format!("{stem}_{}", tried.or_insert(1));
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

/// The nearest text that a configuration takes as a name: of a table, a field or a topic.
pub fn valid_name(text: &str) -> String {
    let name = text.trim().replace(is_control, "_");
    match name[..name.floor_char_boundary(MAX_NAME)].trim_end() {
        "" => "unnamed".to_owned(),
        name => name.to_owned(),
    }
}

/// Any text as a TOML string on one line, quotes included. It also serves as a key.
pub fn toml_string(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            c if is_control(c) => out += &format!("\\u{:04X}", u32::from(c)),
            c => out.push(c),
        }
    }
    out + "\""
}

pub(crate) fn toml_key(name: &str) -> String {
    match is_bare(name) {
        true => name.to_owned(),
        false => toml_string(name),
    }
}

/// Whether a name needs no quotes as a key.
pub(super) fn is_bare(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
    !name.is_empty() && name.chars().all(is_plain)
}
