//! Finds what a name stands for (IDL 4.2, 7.5).

use std::collections::HashMap;

use crate::error::{Result, quoted};
use crate::syntax::{Name, joined, split};

/// Where a name is used.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    /// The definition that uses it, which is a scope too.
    pub(super) scope: &'a str,
    /// The position of that definition.
    pub(super) index: usize,
}

struct Symbol<T> {
    name: String,
    /// The position of its first declaration.
    since: usize,
    /// Absent if it is declared and never defined.
    meaning: Option<T>,
}

/// Symbols by their full names in lower case.
pub(super) struct Names<T>(HashMap<String, Vec<Symbol<T>>>);

/// The most names that differ only in their letter case.
const MAX_ALIKE: usize = 16;

impl<T: Copy> Names<T> {
    pub(super) fn new() -> Self {
        Self(HashMap::new())
    }

    /// The first meaning stays.
    pub(super) fn declare(&mut self, name: &Name, since: usize, meaning: Option<T>) -> Result<()> {
        let alike = self.0.entry(name.text.to_ascii_lowercase()).or_default();
        if let Some(known) = alike.iter_mut().find(|known| known.name == name.text) {
            known.meaning = known.meaning.or(meaning);
        } else if alike.len() == MAX_ALIKE {
            let cause = format!("more than {MAX_ALIKE} names differ from this only in case");
            return Err(name.place.error(cause));
        } else {
            alike.push(Symbol {
                name: name.text.clone(),
                since,
                meaning,
            });
        }
        Ok(())
    }

    pub(super) fn exactly(&self, name: &str) -> Option<T> {
        let alike = self.0.get(&name.to_ascii_lowercase())?;
        alike.iter().find(|symbol| symbol.name == name)?.meaning
    }

    /// Looks from the innermost scope outwards: for what was declared earlier, as IDL does, then
    /// for what comes later, and then for the only name that differs in its letter case.
    pub(super) fn find(&self, name: &Name, site: Site<'_>) -> Result<Option<T>> {
        let (mut scope, relative) = match name.text.strip_prefix("::") {
            Some(relative) => ("", relative),
            None => (site.scope, &*name.text),
        };
        let (mut exact, mut similar) = (None, None);
        loop {
            let full = joined(scope, relative);
            let alike = self.0.get(&full.to_ascii_lowercase());
            match alike.and_then(|alike| alike.iter().find(|symbol| symbol.name == full)) {
                Some(symbol) if symbol.since < site.index => {
                    exact = Some(symbol);
                    break;
                }
                later => exact = exact.or(later),
            }
            similar = similar.or(alike);
            match scope {
                "" => break,
                _ => scope = split(scope).0,
            }
        }
        let symbol = match (exact, similar.map(Vec::as_slice)) {
            (Some(symbol), _) | (None, Some([symbol])) => symbol,
            (None, Some([one, other, ..])) => {
                let [used, one, other] = [&name.text, &one.name, &other.name].map(|it| quoted(it));
                let error = name
                    .place
                    .error(format!("{used} could be {one} or {other}"));
                return Err(error.help("write it in the letter case of its definition"));
            }
            (None, _) => return Ok(None),
        };
        let undefined = || {
            let cause = format!("{} is declared, and never defined", quoted(&symbol.name));
            name.place.error(cause)
        };
        symbol.meaning.map(Some).ok_or_else(undefined)
    }

    pub(super) fn require(&self, name: &Name, site: Site<'_>, what: &str) -> Result<T> {
        self.find(name, site)?.ok_or_else(|| {
            let written = quoted(name.text.trim_start_matches(':'));
            let error = name.place.error(format!("unknown {what} {written}"));
            let known = self.0.values().flatten().map(|symbol| &*symbol.name);
            let error = error.help("define it, or name the file that does");
            error.suggest(&name.text, known)
        })
    }
}
