//! The files of a configuration: which format each has, and how it joins the model.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use taktgate_part14::{Error, File};
use taktgate_typefiles::is_type_file;

use crate::document::tree::{self, Table, Tree};
use crate::document::{self, Base, TYPE_KINDS, View};
use crate::error::{Mistake, Report};
use crate::model::Model;
use crate::source::{Content, Origin, Sources};
use crate::toml_file::TypeNames;
use crate::{key_file, servers, toml_file, xml_file};

/// A file that has been read. One of Part 14 has become TOML by then.
#[derive(Debug, Clone)]
pub(crate) struct Input {
    pub(crate) path: PathBuf,
    pub(crate) start: Origin,
    pub(crate) is_xml: bool,
}

/// What builds up as files are merged.
#[derive(Default)]
pub(crate) struct Merged {
    pub(crate) sources: Sources,
    pub(crate) model: Model,
    /// All that the files in TOML say, as they say it.
    pub(crate) tables: Table,
    pub(crate) inputs: Vec<Input>,
    pub(crate) report: Report,
}

impl Merged {
    /// Reads these files, and those that they name. Returns false if tables may be missing.
    pub(crate) fn read_all(&mut self, paths: &[PathBuf]) -> bool {
        let mut whole = true;
        for path in paths {
            whole &= self.read(path).is_some();
        }
        let mut read = BTreeSet::from_iter(paths.iter().filter_map(|it| it.canonicalize().ok()));
        while let Some(file) = (self.next_included(&mut read).map(Ok))
            .or_else(|| servers::next_file(&self.model, &mut read, &mut self.report))
        {
            whole &= file.is_ok_and(|path| self.read(&path).is_some());
        }
        whole
    }

    /// A file of `include` that is not among those `read`, which it then joins.
    fn next_included(&self, read: &mut BTreeSet<PathBuf>) -> Option<PathBuf> {
        let Some(Tree::List(included)) = self.tables.get("include") else {
            return None;
        };
        included.iter().find_map(|it| match it {
            Tree::Path(path) => {
                let is_new = read.insert(path.canonicalize().unwrap_or(path.clone()));
                is_new.then(|| path.clone())
            }
            _ => None,
        })
    }

    fn read(&mut self, path: &Path) -> Option<()> {
        let (start, is_xml) = match self.sources.read(path, &mut self.report)? {
            Content::Part14(bytes) => (
                self.part14(path, taktgate_part14::decode(&bytes), None)?,
                false,
            ),
            Content::Text(start) => self.text(path, start)?,
        };
        let path = path.to_owned();
        self.merge(
            Input {
                path,
                start,
                is_xml,
            },
            &[],
        )
        .then_some(())
    }

    /// Where the text to merge starts, and whether it is the gateway's XML.
    fn text(&mut self, path: &Path, start: Origin) -> Option<(Origin, bool)> {
        let text = self.sources.whole(start).1;
        let first = text.trim_start().chars().next();
        let mistake = if key_file::resembles(text) {
            let cause = format!("{} looks like a key file", path.display());
            Mistake::new(
                cause,
                "name it in the `key_file` of a [security_group.NAME]",
            )
        } else if first == Some('<') {
            let parsed = taktgate_typefiles::xml::parse(text).ok();
            let root = parsed.as_ref().map(|parsed| parsed.root_element());
            let root = root.filter(|root| taktgate_part14::is_xml_root(root.tag_name().name()));
            return match root.map(File::from_xml) {
                Some(file) => Some((self.part14(path, file, Some(start))?, false)),
                None => Some((start, true)),
            };
        } else if is_type_file(path, &[]) {
            let cause = format!("{} is a type file", path.display());
            Mistake::new(cause, "name it in `types = [...]` of a TOML file")
        } else if first.is_none() {
            // More likely a failed copy than a wish to stop all of the file's routes.
            let help = "restore it; if it is meant to hold nothing, put a comment in it";
            Mistake::new("this file is empty", help).at(start)
        } else {
            return Some((start, false));
        };
        self.report.add(mistake);
        None
    }

    /// Turns a file into TOML. `start` is that of its own text, if it is in XML.
    fn part14(
        &mut self,
        path: &Path,
        file: Result<File, Error>,
        start: Option<Origin>,
    ) -> Option<Origin> {
        let name = path.display();
        let document = file.and_then(File::into_document).map_err(|error| {
            let place = start
                .zip(error.place)
                .map(|(start, place)| start.with(place));
            let cause = match place {
                Some(_) => error.reason,
                None => format!(
                    "cannot read {name} as a Part 14 configuration: {}",
                    error.reason
                ),
            };
            Mistake::new(
                cause,
                "mend it, or export it again from the tool that wrote it",
            )
            .at(place)
        });
        let base = Base {
            view: &View::default(),
            file: &Table::new(),
            hidden: &[],
            types: &TypeNames::default(),
        };
        let imported = document::import(self.report.ok(document)?, base);
        let imported = imported.map_err(|reason| Mistake::bare(format!("in {name}, {reason}")));
        let (mut tables, others) = self.report.ok(imported)?;
        // A type that the file spells out is the one that its metadata was made from.
        for kind in TYPE_KINDS {
            tree::named(&others, kind)
                .for_each(|it| drop(tree::remove(&mut tables, &[kind, it.0])));
        }
        tree::merge(&mut tables, others);
        // Several files have several versions, which is no contradiction.
        const VERSION: [&str; 2] = ["pubsub", "configuration_version"];
        if tree::get(&self.tables, &VERSION).is_some() {
            tree::remove(&mut tables, &VERSION);
        }
        Some(
            self.sources
                .add(format!("{name} (as TOML)"), tree::write(&tables)),
        )
    }

    /// Merges a text, less the tables at `omitted`. Returns false if others may be missing.
    pub(crate) fn merge(&mut self, input: Input, omitted: &[Vec<String>]) -> bool {
        let (text, start) = (self.sources.whole(input.start).1, input.start);
        let directory = input.path.parent().unwrap_or(&input.path);
        let (model, report) = (&mut self.model, &mut self.report);
        let whole = if input.is_xml {
            xml_file::merge(text, start, directory, model, report)
        } else if let Some(toml) = report.ok(toml_file::parse(text, start, omitted)) {
            let mut tables = tree::table_of(&toml);
            tree::mark_paths(&mut tables, directory);
            tree::merge_file(&mut self.tables, tables);
            toml_file::merge(&toml, start, directory, model, report)
        } else {
            false
        };
        self.inputs.push(input);
        whole
    }
}
