//! Merges the keys of one TOML table into the model, and objects to those left over.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value as Json, json};
use toml::de::DeTable;

use super::emit::is_bare;
use super::value::{FromToml, Value, one_or_many};
use crate::error::{Mistake, Report, is_control, quoted};
use crate::key_file;
use crate::model::{Entries, Entry, Located, Setting, Text};
use crate::source::Origin;
use crate::suggest::hint;

const PATH: &str = "a path, relative to this file";

/// Takes the keys of one kind of table.
pub(super) type ReadKeys<T> = fn(&mut Table<'_>, &mut T);

pub(super) struct Table<'a> {
    toml: &'a DeTable<'a>,
    origin: Origin,
    /// That of the file.
    directory: &'a Path,
    /// Empty at the top of a file.
    title: &'a str,
    /// The keys that have been asked for.
    accepted: Vec<&'static str>,
    /// The keys that have an error of their own.
    refused: Vec<&'static str>,
    report: &'a mut Report,
    /// The schema of each key that has been asked for, while one is being made.
    properties: Option<Map<String, Json>>,
}

impl<'a> Table<'a> {
    /// Reads all keys into `settings`, and returns whether each was a known one.
    pub(super) fn read<T>(
        (toml, origin): (&'a DeTable<'a>, Origin),
        directory: &'a Path,
        title: &'a str,
        settings: &mut T,
        read_keys: ReadKeys<T>,
        report: &'a mut Report,
    ) -> bool {
        let mut table = Self::new((toml, origin), directory, title, report);
        read_keys(&mut table, settings);
        table.refuse_unknown_keys()
    }

    /// Notes which keys `read_keys` asks an empty table for.
    pub(super) fn schema<T: Default>(read_keys: ReadKeys<T>) -> Json {
        let (empty, mut report) = (DeTable::default(), Report::default());
        let mut table = Table::new((&empty, Origin::default()), Path::new(""), "", &mut report);
        table.properties = Some(Map::new());
        read_keys(&mut table, &mut T::default());
        json!({ "type": "object", "properties": table.properties, "additionalProperties": false })
    }

    fn new(
        (toml, origin): (&'a DeTable<'a>, Origin),
        directory: &'a Path,
        title: &'a str,
        report: &'a mut Report,
    ) -> Self {
        Self {
            toml,
            origin,
            directory,
            title,
            accepted: Vec::with_capacity(16),
            refused: Vec::new(),
            report,
            properties: None,
        }
    }

    pub(super) fn setting<T>(&mut self, key: &'static str, setting: &mut Setting<T>)
    where
        T: FromToml + PartialEq,
    {
        if let Some(new) = self
            .accept(key, T::schema)
            .and_then(|v| self.report.ok(v.read()))
        {
            self.merge(key, setting, new);
        }
    }

    /// The path of a key file, which is relative to this file.
    pub(super) fn key_file(&mut self, key: &'static str, setting: &mut Setting<PathBuf>) {
        if let Some(path) = self
            .accept(key, path_schema)
            .and_then(|value| self.file(value))
        {
            self.merge(key, setting, path);
        }
    }

    /// Adds to a list of paths, which are relative to this file.
    pub(super) fn paths(&mut self, key: &'static str, paths: &mut Vec<Located<PathBuf>>) {
        let list = self.accept(key, || one_or_many(path_schema()));
        let values = list.map(Value::items).unwrap_or_default();
        paths.extend(values.into_iter().filter_map(|value| self.file(value)));
    }

    fn file(&mut self, value: Value<'_>) -> Option<Located<PathBuf>> {
        const EXPECTED: &str = "a path in quotes";
        let origin = value.origin;
        let mistake = match value.toml.as_str() {
            None => value.mismatch(EXPECTED),
            Some(text) if key_file::resembles(text) => Mistake::new(
                "this looks like a key, and not like a path",
                "put the key in a file of its own, and name that",
            ),
            Some(text) if text.is_empty() || text.contains(is_control) => Mistake::new(
                "this path is empty, or holds a control character",
                format!("expected {EXPECTED}"),
            ),
            Some(text) => {
                let value = self.directory.join(text);
                return Some(Located { value, origin });
            }
        };
        self.report.add(mistake.at(origin));
        None
    }

    /// A table within this one.
    pub(super) fn table<T: Default>(
        &mut self,
        key: &'static str,
        entry: &mut Option<Entry<T>>,
        read_keys: ReadKeys<T>,
    ) {
        if let Some(value) = self.accept(key, || Self::schema(read_keys)) {
            let entry = entry.get_or_insert_with(|| Entry::new(self.path(key), value.origin));
            self.read_entry(value, entry, read_keys);
        }
    }

    /// Tables that are keyed by names of the kind `N`.
    pub(super) fn tables<N: Text, T: Default>(
        &mut self,
        key: &'static str,
        entries: &mut Entries<T>,
        read_keys: ReadKeys<T>,
    ) {
        let named = || json!({ "type": "object", "additionalProperties": Self::schema(read_keys) });
        let Some(value) = self.accept(key, named) else {
            return;
        };
        let kind = self.path(key);
        let expected = format!("tables that each have a name, as in `[{kind}.NAME]`");
        let Some(tables) = value.toml.as_table() else {
            return self.report.add(value.mismatch(&expected));
        };
        for (name, table) in tables {
            let origin = self.origin.with(name.span());
            let (name, table) = (name.get_ref(), Value::new(table, origin));
            if table.toml.as_table().is_none() {
                let cause = format!("{} is not inside a named table", quoted(name));
                let mistake = Mistake::new(cause, format!("expected {expected}"));
                self.report.add(mistake.at(origin));
            } else if let Err(mistake) = N::parse(name) {
                self.report.add(mistake.at(origin));
            } else {
                let entry = entries
                    .entry(name.to_string())
                    .or_insert_with(|| Entry::new(format!("{kind}.{}", as_key(name)), origin));
                self.read_entry(table, entry, read_keys);
            }
        }
    }

    /// A list of tables, which is one setting as a whole.
    pub(super) fn list<T: Default + PartialEq>(
        &mut self,
        key: &'static str,
        setting: &mut Setting<Vec<Entry<T>>>,
        read_keys: ReadKeys<T>,
    ) {
        let Some(list) = self.accept(key, || one_or_many(Self::schema(read_keys))) else {
            return;
        };
        let path = self.path(key);
        let entries = list.items().into_iter().enumerate().map(|(index, item)| {
            let mut entry = Entry::new(format!("{path}[{index}]"), item.origin);
            self.read_entry(item, &mut entry, read_keys);
            entry
        });
        let (value, origin) = (entries.collect(), list.origin);
        self.merge(key, setting, Located { value, origin });
    }

    /// Keys that belong in another kind of table.
    pub(super) fn misplaced(&mut self, keys: &[&'static str], help: &str) {
        for &key in keys {
            if let Some((found, _)) = self.toml.get_key_value(key) {
                self.refused.push(key);
                let cause = format!("`{}` is not a setting of this table", self.path(key));
                let mistake = Mistake::new(cause, help);
                self.report.add(mistake.at(self.origin.with(found.span())));
            }
        }
    }

    fn accept(&mut self, key: &'static str, schema: impl FnOnce() -> Json) -> Option<Value<'a>> {
        if let Some(properties) = &mut self.properties {
            properties.insert(key.into(), schema());
        }
        self.accepted.push(key);
        Some(Value::new(self.toml.get(key)?, self.origin))
    }

    fn merge<T: PartialEq>(&mut self, key: &str, setting: &mut Setting<T>, new: Located<T>) {
        let origin = new.origin;
        if let Err(earlier) = setting.merge(new) {
            let mistake = Mistake::new(
                format!("`{}` has two different values", self.path(key)),
                "files merge and none overrides another, so remove one of the two",
            );
            self.report
                .add(mistake.at(origin).and(earlier, "the other value"));
        }
    }

    fn refuse_unknown_keys(self) -> bool {
        let before = self.report.count();
        for key in self.toml.keys() {
            let name: &str = key.get_ref();
            if self.accepted.contains(&name) || self.refused.contains(&name) {
                continue;
            }
            self.report.add_with(|| {
                let (cause, lead) = match self.title {
                    "" => (
                        format!("unknown table or key {}", quoted(name)),
                        "the tables are",
                    ),
                    title => (
                        format!("unknown key {} in {title}", quoted(name)),
                        "the keys are",
                    ),
                };
                let help = match name {
                    "include" | "types" | "type_path" | "default_extensibility" => {
                        "move it to the top of the file, before the first table".into()
                    }
                    _ => hint(name, lead, self.accepted.iter().copied()),
                };
                Mistake::new(cause, help).at(self.origin.with(key.span()))
            });
        }
        self.report.count() == before
    }

    fn path(&self, key: &str) -> String {
        match self.title {
            "" => key.to_owned(),
            title => format!("{title}.{key}"),
        }
    }

    fn read_entry<T>(&mut self, value: Value<'_>, entry: &mut Entry<T>, keys: ReadKeys<T>) {
        let (report, settings) = (&mut *self.report, &mut entry.settings);
        let before = report.count();
        match value.toml.as_table() {
            Some(toml) => {
                let table = (toml, value.origin);
                Table::read(table, self.directory, &entry.title, settings, keys, report);
            }
            None => report.add(value.mismatch("a table, as in `{ key = value, ... }`")),
        }
        entry.incomplete |= report.count() > before;
    }
}

fn path_schema() -> Json {
    json!({ "type": "string", "description": PATH })
}

/// Whether a key with this schema names a file.
pub(crate) fn is_path_schema(schema: &Json) -> bool {
    schema["description"] == PATH
}

/// A name as it is written in a table's header.
fn as_key(name: &str) -> String {
    if is_bare(name) {
        name.to_owned()
    } else {
        quoted(name)
    }
}
