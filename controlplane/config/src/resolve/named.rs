//! Resolved tables of one kind, found by name.

use std::collections::BTreeMap;

use crate::error::{Mistake, Report, quoted};
use crate::model::{Entries, Entry, Name, Setting};
use crate::suggest::hint;

/// In order of name, which is the order of the Plan's lists. A table that did not resolve keeps
/// its place, so that a reference to it is not a second mistake.
pub(super) struct Named<'m, T> {
    /// The first word of the tables' headers, which is also the key that refers to one.
    kind: &'static str,
    items: Vec<(&'m str, Option<T>)>,
    /// Tables of the kind that are resolved elsewhere, and that a slip may have meant.
    others: Vec<&'m str>,
}

impl<'m, T> Named<'m, T> {
    pub(super) fn new<S>(
        kind: &'static str,
        entries: &'m Entries<S>,
        resolve: impl FnMut(&'m str, &'m Entry<S>) -> Option<T>,
    ) -> Self {
        Self::except(kind, entries, |_| false, resolve)
    }

    /// Leaves out the tables that are resolved `elsewhere`.
    pub(super) fn except<S>(
        kind: &'static str,
        entries: &'m Entries<S>,
        elsewhere: impl Fn(&S) -> bool,
        mut resolve: impl FnMut(&'m str, &'m Entry<S>) -> Option<T>,
    ) -> Self {
        let (others, own): (Vec<_>, Vec<_>) = entries.iter().partition(|it| elsewhere(it.1));
        let items = own.into_iter().map(|(n, entry)| (&**n, resolve(n, entry)));
        Self {
            kind,
            items: items.collect(),
            others: others.into_iter().map(|it| &**it.0).collect(),
        }
    }

    /// Adds one that has no table, unless its name is taken.
    pub(super) fn imply(&mut self, name: &'m str, item: T) {
        if let Err(at) = self.items.binary_search_by_key(&name, |(name, _)| name) {
            self.items.insert(at, (name, Some(item)));
        }
    }

    /// Each, if it resolved.
    pub(super) fn each(&self) -> impl Iterator<Item = Option<&T>> {
        self.items.iter().map(|(_, item)| item.as_ref())
    }

    /// The index of the table that a required setting of `from` names.
    pub(super) fn index<S>(
        &self,
        from: &Entry<S>,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<usize> {
        let kind = self.kind;
        let names = (self.items.iter().map(|(name, _)| *name)).chain(self.others.iter().copied());
        let Some(name) = setting.text() else {
            let example = quoted(names.clone().next().unwrap_or("NAME"));
            return from.require(None, kind, &example, report);
        };
        let found = self.items.binary_search_by_key(&name, |(name, _)| name);
        if found.is_err() {
            report.add_with(|| {
                let help = if names.clone().next().is_none() {
                    format!("add a [{kind}.{name}] table, or give the file that has it")
                } else {
                    hint(name, "the configuration has", names)
                };
                Mistake::new(format!("unknown {kind} {}", quoted(name)), help).at(setting.origin())
            });
        }
        found.ok()
    }

    /// The same index, and the table if it resolved.
    pub(super) fn find<S>(
        &self,
        from: &Entry<S>,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<(usize, &T)> {
        let index = self.index(from, setting, report)?;
        Some((index, self.get(index)?))
    }

    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn get(&self, index: usize) -> Option<&T> {
        self.items.get(index)?.1.as_ref()
    }

    /// The table of this name, if there is one and it resolved.
    pub(super) fn named(&self, name: &str) -> Option<&T> {
        self.get(self.items.binary_search_by_key(&name, |item| item.0).ok()?)
    }

    /// All by name, if all resolved.
    pub(super) fn by_name(self) -> Option<BTreeMap<String, T>> {
        let items = self.items.into_iter();
        items
            .map(|(name, item)| Some((name.to_owned(), item?)))
            .collect()
    }

    /// All, if all resolved.
    pub(super) fn finish<U>(self, mut map: impl FnMut(T) -> U) -> Option<Vec<U>> {
        let items = self.items.into_iter();
        items.map(|(_, item)| item.map(&mut map)).collect()
    }
}
