//! TOML as a tree that can be merged, taken apart and written again.

use std::fmt::{self, Display, Formatter, Write};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use indexmap::IndexMap;
use serde_json::Value as Json;
use toml::de::{DeTable, DeValue};

use crate::toml_file::{is_path_schema, json_schema, toml_key, toml_string, too_deep};

/// The keys at the top of a file whose lists add up.
const LISTS: [&str; 3] = ["types", "type_path", "include"];
/// The longest list or table that is written on one line.
const LINE: usize = 80;

/// The keys of a table, in the order in which they were written. That order does not count in `==`.
pub(crate) type Table = IndexMap<String, Tree>;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Tree {
    Bool(bool),
    Integer(i128),
    /// As TOML writes it.
    Float(String),
    Text(String),
    /// The value of a key that names a file of this host.
    Path(PathBuf),
    List(Vec<Tree>),
    Table(Table),
}

impl Tree {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let value = DeValue::parse(text).ok()?;
        (too_deep(&value, 0).is_none()).then(|| Self::of(value.get_ref()))
    }

    fn of(value: &DeValue<'_>) -> Self {
        match value {
            DeValue::Boolean(truth) => Self::Bool(*truth),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map_or_else(|_| Self::Float(number.to_string()), Self::Integer),
            DeValue::Float(number) => Self::Float(number.as_str().into()),
            DeValue::String(text) => Self::Text(text.to_string()),
            DeValue::Datetime(time) => Self::Text(time.to_string()),
            DeValue::Array(items) => items.iter().map(|it| Self::of(it.get_ref())).collect(),
            DeValue::Table(table) => Self::Table(table_of(table)),
        }
    }

    pub(crate) fn float(number: f64) -> Self {
        Self::Float(format!("{number:?}").replace("NaN", "nan"))
    }

    pub(crate) fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn table(&self) -> Option<&Table> {
        match self {
            Self::Table(table) => Some(table),
            _ => None,
        }
    }

    pub(crate) fn holds_path(&self) -> bool {
        match self {
            Self::Path(_) => true,
            Self::List(items) => items.iter().any(Self::holds_path),
            Self::Table(table) => table.values().any(Self::holds_path),
            _ => false,
        }
    }

    /// Visits each path.
    pub(crate) fn paths(&mut self, visit: &mut impl FnMut(&mut PathBuf)) {
        match self {
            Self::Path(path) => visit(path),
            Self::List(items) => items.iter_mut().for_each(|it| it.paths(visit)),
            Self::Table(table) => table.values_mut().for_each(|it| it.paths(visit)),
            _ => {}
        }
    }

    fn mark_paths(&mut self, schema: &Json, directory: &Path) {
        // The second form of a list is that of one item.
        let schema = schema.pointer("/anyOf/1").unwrap_or(schema);
        match self {
            Self::Text(text) if is_path_schema(schema) => *self = Self::Path(directory.join(text)),
            Self::List(items) => (items.iter_mut()).for_each(|it| it.mark_paths(schema, directory)),
            Self::Table(table) => mark_within(table, schema, directory),
            _ => {}
        }
    }
}

pub(crate) fn table_of(table: &DeTable<'_>) -> Table {
    let mut pairs: Vec<_> = table.iter().collect();
    pairs.sort_by_key(|(key, _)| key.span().start);
    let pairs = pairs.into_iter();
    (pairs.map(|(key, value)| (key.get_ref().to_string(), Tree::of(value.get_ref())))).collect()
}

/// Finds the keys of a whole file that name other files, which are relative to `directory`.
pub(crate) fn mark_paths(file: &mut Table, directory: &Path) {
    static SCHEMA: LazyLock<Json> = LazyLock::new(json_schema);
    mark_within(file, &SCHEMA, directory);
}

fn mark_within(table: &mut Table, schema: &Json, directory: &Path) {
    for (key, value) in table {
        let schema = (schema["properties"].get(key)).unwrap_or(&schema["additionalProperties"]);
        value.mark_paths(schema, directory);
    }
}

/// Adds a whole file to those before it.
pub(crate) fn merge_file(all: &mut Table, mut file: Table) {
    let items = |list| match list {
        Tree::List(items) => items,
        one => vec![one],
    };
    for key in LISTS {
        if let Some(more) = file.shift_remove(key) {
            let mut list = all.shift_remove(key).map(items).unwrap_or_default();
            list.extend(items(more));
            all.insert(key.into(), Tree::List(list));
        }
    }
    merge(all, file);
}

/// Where both have a value, that of `into` stays.
pub(crate) fn merge(into: &mut Table, from: Table) {
    for (key, value) in from {
        match (into.get_mut(&key), value) {
            (Some(Tree::Table(inner)), Tree::Table(more)) => merge(inner, more),
            (Some(_), _) => {}
            (None, value) => drop(into.insert(key, value)),
        }
    }
}

/// The table with only this value in it, under these keys.
pub(crate) fn nested(path: &[impl AsRef<str>], value: Tree) -> Table {
    let wrap = |value, key: &dyn AsRef<str>| Table::from([(key.as_ref().to_owned(), value)]);
    let outer = (path.iter().rev()).fold(value, |value, key| Tree::Table(wrap(value, key)));
    match outer {
        Tree::Table(table) => table,
        _ => Table::new(),
    }
}

pub(crate) fn get<'a>(table: &'a Table, path: &[impl AsRef<str>]) -> Option<&'a Tree> {
    let (last, outer) = path.split_last()?;
    let table = (outer.iter()).try_fold(table, |table, key| table.get(key.as_ref())?.table())?;
    table.get(last.as_ref())
}

/// The order of the keys that stay may change.
pub(crate) fn remove(table: &mut Table, path: &[impl AsRef<str>]) -> Option<Tree> {
    match path {
        [] => None,
        [last] => table.swap_remove(last.as_ref()),
        [first, rest @ ..] => match table.get_mut(first.as_ref())? {
            Tree::Table(inner) => remove(inner, rest),
            _ => None,
        },
    }
}

/// The named tables of one kind.
pub(crate) fn named<'a>(
    table: &'a Table,
    kind: &str,
) -> impl Iterator<Item = (&'a String, &'a Table)> + use<'a> {
    let tables = table.get(kind).and_then(Tree::table).into_iter().flatten();
    tables.filter_map(|(name, table)| Some((name, table.table()?)))
}

/// Each value that is not a table with keys, and the keys that lead to it.
pub(crate) fn leaves(table: &Table) -> Vec<(Vec<&str>, &Tree)> {
    let mut all = Vec::new();
    for (key, value) in table {
        match value.table().filter(|inner| !inner.is_empty()) {
            None => all.push((vec![key.as_str()], value)),
            Some(inner) => all.extend(leaves(inner).into_iter().map(|(mut path, leaf)| {
                path.insert(0, key);
                (path, leaf)
            })),
        }
    }
    all
}

pub(crate) fn dotted(path: &[impl AsRef<str>]) -> String {
    Vec::from_iter(path.iter().map(|key| toml_key(key.as_ref()))).join(".")
}

/// The text of a whole file.
pub(crate) fn write(file: &Table) -> String {
    let mut out = String::new();
    section(file, &mut Vec::new(), &mut out);
    out.trim_start().to_owned()
}

fn section<'a>(table: &'a Table, path: &mut Vec<&'a str>, out: &mut String) {
    let (mut lines, mut inner) = (String::new(), Vec::new());
    for (key, value) in table {
        let name = toml_key(key);
        let is_long = || value.to_string().len() > LINE;
        let _ = match value {
            Tree::Table(table) if path.len() < 2 || is_long() => {
                inner.push((key, table));
                continue;
            }
            Tree::List(items) if is_long() => {
                let items = String::from_iter(items.iter().map(|item| format!("  {item},\n")));
                writeln!(lines, "{name} = [\n{items}]")
            }
            _ => writeln!(lines, "{name} = {value}"),
        };
    }
    if !path.is_empty() && (!lines.is_empty() || inner.is_empty()) {
        let _ = writeln!(out, "\n[{}]", dotted(path));
    }
    *out += &lines;
    for (key, table) in inner {
        path.push(key);
        section(table, path, out);
        path.pop();
    }
}

/// On one line.
impl Display for Tree {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let joined = |items: &mut dyn Iterator<Item = String>| Vec::from_iter(items).join(", ");
        match self {
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Float(number) => f.write_str(number),
            Self::Text(text) => f.write_str(&toml_string(text)),
            Self::Path(path) => f.write_str(&toml_string(&path.to_string_lossy())),
            Self::List(items) => write!(f, "[{}]", joined(&mut items.iter().map(Self::to_string))),
            Self::Table(table) if table.is_empty() => f.write_str("{}"),
            Self::Table(table) => {
                let pair = |(key, value): (&String, _)| format!("{} = {value}", toml_key(key));
                write!(f, "{{ {} }}", joined(&mut table.iter().map(pair)))
            }
        }
    }
}

impl From<bool> for Tree {
    fn from(truth: bool) -> Self {
        Self::Bool(truth)
    }
}

impl From<&str> for Tree {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Tree {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl<T: Into<Self>> FromIterator<T> for Tree {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
