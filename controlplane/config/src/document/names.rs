//! The names of tables, which are global, for elements whose names are scoped by their parents.

use std::collections::{HashMap, HashSet};

use taktgate_control_plan::component::{DEFAULT_READER_GROUP, Kind};

use crate::model::MAX_NAME;
use crate::toml_file::valid_name;

/// An element: its parents' names and its own, and the table that it is known to have.
pub(super) type Wish = (Vec<String>, Option<String>);

/// The table of each element of one kind: the one that it has, or its own name if no other has
/// that, or else its path.
pub(super) fn assign(kind: Kind, elements: &[Wish]) -> Vec<String> {
    let mut taken = Taken::default();
    let known = elements.iter().map(|(_, table)| table.clone());
    let known = Vec::from_iter(known.map(|it| it.filter(|it| taken.names.insert(it.clone()))));
    let name = |path: &[String]| valid_name(path.last().map_or("", String::as_str));
    let mut namesakes = HashMap::<_, usize>::new();
    for ((path, _), _) in elements.iter().zip(&known).filter(|it| it.1.is_none()) {
        *namesakes.entry(name(path)).or_default() += 1;
    }
    let tables = elements.iter().zip(known).map(|((path, _), known)| {
        let name = name(path);
        let is_shared = kind == Kind::ReaderGroup && name == DEFAULT_READER_GROUP;
        match known {
            Some(table) => table,
            None if !is_shared && namesakes[&name] == 1 && taken.names.insert(name.clone()) => name,
            None => taken.fresh(&path.join("/")),
        }
    });
    tables.collect()
}

/// Which elements must say what their table is, for [`assign`] to give it to them again.
pub(super) fn needs_saying(kind: Kind, elements: &[(Vec<String>, String)]) -> Vec<bool> {
    let differing = |said: &[bool]| {
        let wishes = elements.iter().zip(said);
        let wishes =
            wishes.map(|((path, table), said)| (path.clone(), said.then(|| table.clone())));
        let assigned = assign(kind, &Vec::from_iter(wishes)).into_iter();
        Vec::from_iter(
            assigned
                .zip(elements)
                .map(|(got, (_, table))| got != *table),
        )
    };
    let none = vec![false; elements.len()];
    let renamed = Vec::from_iter(
        elements
            .iter()
            .map(|(path, table)| path.last() != Some(table)),
    );
    let enough = [none, renamed]
        .into_iter()
        .find(|said| !differing(said).contains(&true));
    enough.unwrap_or_else(|| vec![true; elements.len()])
}

/// Names that are in use.
#[derive(Default)]
pub(super) struct Taken {
    pub(super) names: HashSet<String>,
    /// The last suffix that was tried on each.
    suffixes: HashMap<String, usize>,
}

impl Taken {
    /// The nearest valid name, with `_2`, `_3` and so on after it while that is in use.
    pub(super) fn fresh(&mut self, wanted: &str) -> String {
        /// An underscore, and the digits of a `usize`.
        const SUFFIX: usize = 21;
        let mut name = valid_name(wanted);
        let stem = name[..name.floor_char_boundary(MAX_NAME - SUFFIX)].to_owned();
        while !self.names.insert(name.clone()) {
            let suffix = self.suffixes.entry(stem.clone()).or_insert(1);
            *suffix += 1;
            name = format!("{stem}_{suffix}");
        }
        name
    }
}
