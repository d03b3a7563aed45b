//! A Document in place of the PubSub side of a configuration's files.
//!
//! Both it and the files' own Document become tables. Only those that differ replace the files',
//! so whatever was not changed resolves exactly as it did, and its mistakes show the user's text.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use taktgate_part14::Document;

use crate::Configuration;
use crate::document::tree::{self, Table, Tree};
use crate::document::{self, Base, TYPE_KINDS, View};
use crate::error::{Mistake, quoted};
use crate::inputs::{Input, Merged};
use crate::resolve::Described;
use crate::source::Sources;
use crate::toml_file::TypeNames;

/// What messages call the text that a change becomes.
const NAME: &str = "the change (as TOML)";
/// The keys that say where an element's secrets are sent.
const DESTINATIONS: [&str; 2] = ["address", "endpoint_url"];

/// The files of a configuration, as all changes to it start from them.
#[derive(Debug)]
pub(crate) struct Files {
    sources: Sources,
    inputs: Vec<Input>,
    tables: Table,
    hidden: Vec<String>,
    types: TypeNames,
    /// What their own Document becomes.
    imported: Table,
}

impl Configuration {
    /// Adds a property to each element of `document` that is not from the files and whose table,
    /// or whose dataset's, is not named after it. `self` is what `document` gave. Once that is
    /// stored, each gets the same table after a restart. Returns whether any was added.
    pub fn settle_names(&self, document: &mut Document) -> bool {
        let files = self.files.get().map_or(&self.tables, |files| &files.tables);
        document::settle(document, self.view(), &self.tables, files)
    }
}

impl Files {
    pub(crate) fn new(
        (sources, inputs, tables): (&Sources, &[Input], &Table),
        view: &View,
        described: &Described,
    ) -> Result<Self, Mistake> {
        let mut types = TypeNames::default();
        let names = TYPE_KINDS.iter().flat_map(|kind| tree::named(tables, kind));
        let datasets = described
            .datasets
            .values()
            .chain(described.requests.values());
        types.reserve(names.map(|(name, _)| name.as_str()), datasets);
        let datasets = tree::named(tables, "dataset").map(|(name, _)| name.clone());
        let mut files = Self {
            sources: sources.clone(),
            inputs: inputs.to_vec(),
            tables: tables.clone(),
            hidden: datasets
                .filter(|it| !view.datasets.contains_key(it))
                .collect(),
            types,
            imported: Table::new(),
        };
        files.imported = files.import(&view.document, view)?;
        Ok(files)
    }

    fn import(&self, document: &Document, view: &View) -> Result<Table, Mistake> {
        let base = Base {
            view,
            file: &self.tables,
            hidden: &self.hidden,
            types: &self.types,
        };
        let (mut tables, others) =
            document::import(document.clone(), base).map_err(Mistake::bare)?;
        let refused = |path: &[&str], why: &str| {
            let cause = format!("{} {why}", quoted(&tree::dotted(path)));
            Mistake::new(cause, "only the gateway's own files can set it")
        };
        let mut others = tree::leaves(&others).into_iter();
        if let Some((path, _)) = others.find(|(path, it)| tree::get(&self.tables, path) != Some(it))
        {
            return Err(refused(&path, "is not a setting of PubSub"));
        }
        // The supervisor would read such a file with its own rights.
        tree::mark_paths(&mut tables, Path::new(""));
        if let Some((path, _)) = tree::leaves(&tables).iter().find(|it| it.1.holds_path()) {
            return Err(refused(path, "names a file"));
        }
        Ok(tables)
    }

    /// Merges the files again, with `document` for their PubSub side. `view` is what runs now.
    pub(crate) fn change(
        &self,
        document: &Document,
        view: &View,
    ) -> Result<(Merged, bool), Mistake> {
        let new = self.import(document, view)?;
        let mut changed = BTreeSet::from_iter(units(&new).into_iter().chain(units(&self.imported)));
        changed.retain(|path| tree::get(&new, path) != tree::get(&self.imported, path));
        changed.extend(self.needed(&new, &changed));
        let mut text = tree::nested(&["pubsub", "lenient"], true.into());
        for path in &changed {
            if let Some(Tree::Table(table)) = tree::get(&new, path) {
                let mut table = table.clone();
                tree::merge(&mut table, self.files_of(path, &new));
                tree::merge(&mut text, tree::nested(path, Tree::Table(table)));
            }
        }
        let mut omitted = Vec::from_iter(changed);
        omitted.push(vec!["pubsub".into(), "lenient".into()]);
        let mut merged = Merged {
            sources: self.sources.clone(),
            ..Merged::default()
        };
        let mut whole = true;
        for input in &self.inputs {
            whole &= merged.merge(input.clone(), &omitted);
        }
        let input = Input {
            path: PathBuf::new(),
            start: merged.sources.add(NAME.into(), tree::write(&text)),
            is_xml: false,
        };
        whole &= merged.merge(input, &[]);
        Ok((merged, whole))
    }

    /// The tables that have not changed, and that those in `changed` cannot do without.
    fn needed(&self, new: &Table, changed: &BTreeSet<Vec<String>>) -> Vec<Vec<String>> {
        // Types and a heartbeat's dataset may be in no file under the names that a Document gives.
        let mut needed = units(new);
        needed.retain(|path| !changed.is_empty() && tree::get(&self.tables, path).is_none());
        // The type of a bare PublisherId depends on the groups, and the Document has settled it.
        for path in changed.iter().filter(|path| path[0] == "writer_group") {
            for tables in [new, &self.imported] {
                let connection = tree::get(tables, &[&path[0], &path[1], "connection"]);
                let connection = connection.and_then(Tree::text).unwrap_or_default();
                let id = tree::get(&self.tables, &["connection", connection, "publisher_id"]);
                if matches!(id, Some(Tree::Integer(_))) {
                    needed.push(vec!["connection".into(), connection.into()]);
                }
            }
        }
        // Likewise VerifyClientCertificate, which a table may have left to [pubsub].
        let default = ["pubsub", "dtls"];
        if tree::get(new, &default) != tree::get(&self.imported, &default) {
            let own = tree::named(new, "connection").filter(|it| it.1.contains_key("dtls"));
            needed.extend(own.map(|it| vec!["connection".into(), it.0.clone()]));
        }
        needed
    }

    /// The keys of a table that name files, which no Document has. They stay with it unless it
    /// now leads elsewhere, so that no change can send a password to a host of its choice.
    fn files_of(&self, path: &[String], new: &Table) -> Table {
        let value = |tables, key: &str| tree::get(tables, &[path, &[key.into()]].concat());
        let stays = (DESTINATIONS.iter()).all(|key| value(new, key) == value(&self.imported, key));
        let old = tree::get(&self.tables, path).and_then(Tree::table);
        let mut files = Table::new();
        for (path, value) in old.filter(|_| stays).map(tree::leaves).unwrap_or_default() {
            if value.holds_path() {
                tree::merge(&mut files, tree::nested(&path, value.clone()));
            }
        }
        files
    }
}

/// The keys that lead to each table that is replaced as a whole.
fn units(tables: &Table) -> Vec<Vec<String>> {
    let mut all = document::priority_tables(tables);
    for kind in tables.keys() {
        match kind.as_str() {
            "priority" | "interface" => {}
            "pubsub" => all.push(vec![kind.clone()]),
            _ => all.extend(tree::named(tables, kind).map(|it| vec![kind.clone(), it.0.clone()])),
        }
    }
    all
}
