//! `docs/conformance.md` names only tests that exist.

use std::fs;
use std::path::{Path, PathBuf};

/// The Rust files under `directory`, leaving out what is hidden or built.
fn sources(directory: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), entry.file_name().display().to_string());
        if path.is_dir() && !name.starts_with('.') && name != "target" {
            found.extend(sources(&path));
        } else if name.ends_with(".rs") {
            found.push(path);
        }
    }
    found
}

/// Whether the function `name` has `#[test]`, or is listed in `on_each_backend!` or `on_each_stack!`.
fn has_test(source: &str, name: &str) -> bool {
    let marked = ["#[test]", "#[tokio::test"].into_iter();
    let marked = marked.flat_map(|mark| source.split(mark).skip(1));
    let mut marked = marked.filter_map(|rest| Some(rest.split_once("fn ")?.1.split_once('(')?.0));
    let listed = ["on_each_backend!(", "on_each_stack!("]
        .into_iter()
        .flat_map(|start| source.split(start).skip(1));
    let mut listed = listed.flat_map(|rest| rest.split(')').next().unwrap().split(','));
    marked.any(|test| test == name) || listed.any(|test| test.trim() == name)
}

#[test]
fn every_supported_clause_names_tests_that_exist() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let sources = sources(root);
    let exists = |test: &str| {
        let (file, name) = test.split_once("::").unwrap();
        let mut files = sources
            .iter()
            .filter(|path| path.file_stem().unwrap() == file);
        files.any(|path| has_test(&fs::read_to_string(path).unwrap(), name))
    };

    let mut named = Vec::new();
    for row in page.lines() {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        if let [_, clause, "Supported" | "Partly", _, tests, _] = cells[..] {
            assert!(tests.starts_with('`'), "{clause} names no test");
            named.extend(tests.split('`').skip(1).step_by(2));
        }
    }
    assert!(!named.is_empty());
    named.retain(|test| !exists(test));
    assert!(named.is_empty(), "no such tests: {named:?}");
}
