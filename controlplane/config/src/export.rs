//! A whole configuration as one file.

use std::path::{Path, PathBuf};

use taktgate_part14::File;

use crate::Configuration;
use crate::document::tree::{self, Table, Tree};
use crate::document::{self, Reach};
use crate::error::{Errors, Mistake};
use crate::resolve::Described;

/// The one secret that a table can hold itself.
const SECRET: &str = "password_hash";

/// What [`Configuration::export`] writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExportFormat {
    /// A UABinaryFileDataType.
    Binary(Generation),
    /// The same structures in XML.
    Xml(Generation),
    /// Taktgate's own format.
    Toml,
}

/// Which structure a Part 14 file holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Generation {
    /// PubSubConfigurationDataType, which has only connections and published datasets.
    First,
    /// PubSubConfiguration2DataType.
    Second,
}

/// A file, and what its user should know.
#[derive(Debug)]
pub struct Export {
    /// The whole file.
    pub bytes: Vec<u8>,
    /// What it does not hold. Each is one line.
    pub notes: Vec<String>,
}

impl Configuration {
    /// One file that gives this configuration again. It holds no secret, and names type files,
    /// key files and the gateway's XML files by their absolute paths.
    pub fn export(&self, format: ExportFormat) -> Result<Export, Errors> {
        let (tables, notes) = self.portable();
        let (generation, as_xml) = match format {
            ExportFormat::Binary(generation) => (generation, false),
            ExportFormat::Xml(generation) => (generation, true),
            ExportFormat::Toml => {
                let text = format!(
                    "# Written by `taktgate export`.\n\n{}",
                    tree::write(&tables)
                );
                let bytes = text.into_bytes();
                return Ok(Export { bytes, notes });
            }
        };
        let components = &self.control_plan.components;
        let view = document::export(
            tables,
            components,
            &Described::new(&self.model),
            Reach::Whole,
        );
        // Binary can hold text that XML cannot, but no file with such text is read.
        let loads = match as_xml {
            true => Ok(()),
            false => taktgate_part14::fields(&view.document).map(drop),
        };
        let file = loads.and_then(|()| File::new(&view.document, Vec::new()));
        let bytes = file.and_then(|file| match generation {
            Generation::First => file.first_generation(as_xml),
            Generation::Second if as_xml => file.to_xml().map(String::into_bytes),
            Generation::Second => taktgate_part14::encode(&file),
        });
        let refused = |error| Mistake::bare(format!("cannot export this: {error}")).alone();
        let bytes = bytes.map_err(refused)?;
        Ok(Export { bytes, notes })
    }

    /// Whether `path` is one of its files, or one that they name.
    pub fn was_read_from(&self, path: &Path) -> bool {
        let mut own = Vec::from_iter(self.inputs.iter().map(|input| input.path.clone()));
        Tree::Table(self.tables.clone()).paths(&mut |named| own.push(named.clone()));
        let real = path.canonicalize().ok();
        real.is_some() && own.iter().any(|it| it.canonicalize().ok() == real)
    }

    /// The tables with no secret, and with paths that hold in any directory.
    fn portable(&self) -> (Table, Vec<String>) {
        let (mut tables, mut notes) = (self.tables.clone(), Vec::new());
        // What these name is among the inputs.
        tables.shift_remove("include");
        for (path, _) in tree::leaves(&self.tables) {
            match path[..] {
                ["opcua_server", _, "configuration_file"] => {}
                [.., SECRET] => notes.push(format!(
                    "{} is a secret and is left out: give it in a file beside the export",
                    tree::dotted(&path)
                )),
                _ => continue,
            }
            tree::remove(&mut tables, &path);
        }
        let xml = self.inputs.iter().filter(|input| input.is_xml);
        let xml = Vec::from_iter(xml.map(|input| Tree::Path(input.path.clone())));
        if !xml.is_empty() {
            tables.insert("include".into(), Tree::List(xml));
        }
        let mut named = Vec::new();
        for value in tables.values_mut() {
            value.paths(&mut |path: &mut PathBuf| {
                *path = std::path::absolute(&path).unwrap_or(path.clone());
                named.push(Tree::Path(path.clone()).to_string());
            });
        }
        named.sort();
        named.dedup();
        notes.extend(
            (named.iter()).map(|path| format!("the export names {path}, and does not hold it")),
        );
        (tables, notes)
    }
}
