//! Type files of every format: what they mean, what is wrong with them, and what is written.

#![allow(clippy::unwrap_used)]

mod as_saved;
mod filters;
mod idl;
mod limits;
mod mistakes;
mod ros;
mod round_trips;
mod samples;
mod xml;

use std::fs;
use std::path::Path;

use taktgate_typefiles::{Error, Library, Loader};
use tempfile::TempDir;

/// Uses all that the formats can say.
const EVERYTHING: &str = include_str!("everything.idl");

/// The name has no extension, so the content tells the format.
fn try_read(text: &str) -> Result<Library, Error> {
    let mut loader = Loader::default();
    loader.text(Path::new("types"), text)?;
    loader.finish()
}

#[track_caller]
fn read(text: &str) -> Library {
    try_read(text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// Asserts that a library has just the types of some plain IDL, in any order.
#[track_caller]
fn assert_types(library: &Library, idl: &str) {
    assert_alike(library, &read(idl));
}

#[track_caller]
fn assert_alike(library: &Library, expected: &Library) {
    let names = |library: &Library| {
        let mut names: Vec<_> = library.names().map(str::to_owned).collect();
        names.sort();
        names
    };
    assert_eq!(names(library), names(expected));
    for name in expected.names() {
        assert_eq!(library.get(name), expected.get(name));
    }
}

fn tree<T: AsRef<[u8]>>(files: &[(&str, T)]) -> TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, content) in files {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    root
}

/// Writes the files, and loads the first `given` of them. The search path is `elsewhere`.
fn load<T: AsRef<[u8]>>(files: &[(&str, T)], given: usize) -> Result<Library, Error> {
    let root = tree(files);
    let mut loader = Loader::default();
    loader.search_path.push(root.path().join("elsewhere"));
    for (path, _) in &files[..given] {
        loader.file(&root.path().join(path))?;
    }
    loader.finish()
}

fn vectors() -> Vec<serde_json::Value> {
    let lines = include_str!("../../../../dataplane/xtypes/tests/vectors/xcdr.jsonl").lines();
    lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
