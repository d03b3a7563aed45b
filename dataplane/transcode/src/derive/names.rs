//! Valid and unique IDL identifiers, made from names that may be anything.

use std::collections::{HashMap, HashSet};

use super::standard::MODULE;

/// Leaves room for a suffix within the 256 characters that XTypes gives a name.
const MAX_LEN: usize = 240;
/// How many modules a type may be in.
const MAX_MODULES: usize = 16;

/// Cyclone's idlc ignores an annotation once its name is declared in a module or structure around
/// it, so that a member called `Key` would silently take the key from those after it. These are
/// the annotations of members, and then those of types and constants.
const ANNOTATIONS: [&str; 7] = [
    "key",
    "optional",
    "final",
    "nested",
    "bit_bound",
    "value",
    "position",
];

fn identifier(name: &str) -> String {
    let is_led = name.starts_with(|c: char| c.is_ascii_alphabetic());
    let mended = name
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
    let lead = (!is_led).then_some('x');
    lead.into_iter().chain(mended).take(MAX_LEN).collect()
}

/// The modules of a qualified name, with their `::`, and the identifier after them.
pub(super) fn split(name: &str) -> (&str, &str) {
    name.split_at(name.rfind("::").map_or(0, |at| at + 2))
}

/// The members of one structure or union. IDL compares identifiers without regard to case.
pub(super) struct MemberNames(HashSet<String>);

impl MemberNames {
    pub(super) fn new(owner: &str) -> Self {
        Self([split(owner).1.to_ascii_lowercase()].into())
    }

    /// `annotation` is that of a later member, if there is any.
    pub(super) fn add(&mut self, name: &str, id: u32, annotation: Option<&str>) -> String {
        let mut name = identifier(name);
        while annotation.is_some_and(|word| name.eq_ignore_ascii_case(word))
            || !self.0.insert(name.to_ascii_lowercase())
        {
            name = format!("{name}_{id}");
        }
        name
    }
}

/// The modules, types, literals and flags of one IDL text.
pub(super) struct Names {
    /// Each qualified name in lower case, with the last number that was tried after it.
    taken: HashMap<String, usize>,
    /// The qualified name that each module got, by the one that it asked for.
    modules: HashMap<String, String>,
}

impl Names {
    /// Keeps the module of the standard types to them.
    pub(super) fn new() -> Self {
        let mut names = Self {
            taken: HashMap::new(),
            modules: HashMap::new(),
        };
        names.add(MODULE);
        names
    }

    /// The qualified name of a type. In `name`, `::` separates modules.
    pub(super) fn add(&mut self, name: &str) -> String {
        let (scope, name) = self.modules(name);
        self.add_in(&scope, name)
    }

    /// The same for the type of the dataset, which is defined last and so hides nothing from others.
    pub(super) fn add_last(&mut self, name: &str) -> String {
        let (scope, name) = self.modules(name);
        self.claim(&scope, name, &ANNOTATIONS[..1])
    }

    /// The qualified name of something in `scope`, which is empty or ends in `::`.
    pub(super) fn add_in(&mut self, scope: &str, name: &str) -> String {
        let hidden = if scope.is_empty() {
            2
        } else {
            ANNOTATIONS.len()
        };
        self.claim(scope, name, &ANNOTATIONS[..hidden])
    }

    /// The scope that the modules in `name` make, and what follows them.
    fn modules<'a>(&mut self, name: &'a str) -> (String, &'a str) {
        let (mut scope, mut rest) = (String::new(), name);
        for _ in 0..MAX_MODULES {
            let Some((module, inner)) = rest.split_once("::") else {
                break;
            };
            let wanted = format!("{scope}{module}");
            if !self.modules.contains_key(&wanted) {
                let given = self.claim(&scope, module, &ANNOTATIONS);
                self.modules.insert(wanted.clone(), given);
            }
            (scope, rest) = (format!("{}::", self.modules[&wanted]), inner);
        }
        (scope, rest)
    }

    fn claim(&mut self, scope: &str, name: &str, reserved: &[&str]) -> String {
        let wanted = identifier(name);
        let key = |name: &str| format!("{scope}{name}").to_ascii_lowercase();
        let module = split(scope.trim_end_matches(':')).1;
        let is_reserved = |name: &str| {
            let mut words = reserved.iter().chain([&module]);
            words.any(|word| name.eq_ignore_ascii_case(word))
        };
        let mut name = wanted.clone();
        while self.taken.contains_key(&key(&name)) || is_reserved(&name) {
            let number = self.taken.entry(key(&wanted)).or_insert(1);
            *number += 1;
            name = format!("{wanted}_{number}");
        }
        self.taken.insert(key(&name), 1);
        format!("{scope}{name}")
    }
}
