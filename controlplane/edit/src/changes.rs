//! The differences between the files and the configuration in force, and how they are laid over
//! files that may have changed since.

use std::collections::BTreeSet;

use opcua_types::MessageSecurityMode as Mode;

use crate::Element;
use crate::item::Item;
use crate::tree::Tree;

/// What clients have done to one element.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub(crate) element: Element,
    /// What the files said of it then. `None` if it was added.
    pub(crate) before: Option<Item>,
    /// `None` if it was removed.
    pub(crate) after: Option<Item>,
    pub(crate) persisted: bool,
}

/// What becomes of a change that is laid over the files.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fate {
    /// It holds.
    InForce,
    /// It holds, except for parameters that the files have changed too. The text names them.
    PartlyOverridden(String),
    /// The files have changed the same thing since, and win.
    Overridden(String),
    /// The configuration would be invalid with it, for this reason.
    Unfit(String),
}

impl Fate {
    /// Whether any of the change holds.
    pub fn holds(&self) -> bool {
        matches!(self, Self::InForce | Self::PartlyOverridden(_))
    }
}

impl Change {
    /// The changes that turn `files` into `changed`: removals with users first, and then the
    /// rest with users last. Any first part of that order is as likely to be valid as can be.
    pub fn between(files: &Tree, changed: &Tree) -> Vec<Self> {
        let removed = files.0.keys().rev().filter(|it| !changed.has(it));
        let differs = |(element, after): &(&Element, &Item)| {
            (files.0.get(element)).is_none_or(|before| !before.differences(after).is_empty())
        };
        let others = changed.0.iter().filter(differs).map(|(element, _)| element);
        let change = |element: &Element| {
            let item = |it: &Element| changed.0.get(it).or(files.0.get(it));
            Self {
                element: element.clone(),
                before: files.0.get(element).cloned(),
                after: changed.0.get(element).cloned(),
                persisted: !(element.lineage())
                    .any(|it| item(&it).is_some_and(Item::is_not_persisted)),
            }
        };
        removed.chain(others).map(change).collect()
    }

    /// What it is about.
    pub fn element(&self) -> &Element {
        &self.element
    }

    /// `added`, `modified` or `removed`.
    pub fn verb(&self) -> &'static str {
        match (&self.before, &self.after) {
            (None, _) => "added",
            (_, None) => "removed",
            _ => "modified",
        }
    }

    /// The parameters that a modification has changed.
    pub fn parameters(&self) -> Vec<String> {
        let both = self.before.as_ref().zip(self.after.as_ref());
        both.map_or(Vec::new(), |(before, after)| before.differences(after))
    }

    /// Whether it outlasts the gateway: neither its element nor an ancestor is NotPersisted.
    pub fn is_persisted(&self) -> bool {
        self.persisted
    }

    /// Whether harm is done if it is left out for a moment: something would run that it has
    /// stopped, or a security group would lose its keys or its permissions.
    pub fn is_vital(&self) -> bool {
        matches!(self.element, Element::SecurityGroup(_))
            || self.before.is_some() && self.after.as_ref().is_none_or(Item::is_disabled)
    }

    /// Whether it would give `now` a SecurityMode that may be stronger than its own.
    fn secures(&self, now: &Item) -> bool {
        let [before, after] =
            [&self.before, &self.after].map(|it| it.as_ref().and_then(Item::security_mode));
        before == now.security_mode()
            && before != after
            && before != Some(Mode::SignAndEncrypt)
            && after.is_some_and(|it| it != Mode::None)
    }

    /// Whether it is about the element with this name or path, or about one inside that.
    pub fn concerns(&self, name: &str) -> bool {
        let own = self.element.path();
        let inside =
            |it: Element| it != Element::Root && it.path().rsplit('/').next() == Some(name);
        own.strip_prefix(name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
            || self.element.lineage().any(inside)
            || (self.element == Element::Root && name == self.element.kind())
    }
}

impl Tree {
    /// These files with `changes` laid over them, and the fate of each change. `fault` names those
    /// that are to be left out. What one of those would secure is disabled, and does not run in clear.
    pub fn with(
        &self,
        changes: &[Change],
        fault: impl Fn(usize) -> Option<String>,
    ) -> (Self, Vec<Fate>) {
        let mut tree = self.clone();
        let mut fates: Vec<_> = (0..changes.len())
            .map(|at| fault(at).map_or(Fate::InForce, Fate::Unfit))
            .collect();
        for (change, _) in changes.iter().zip(&fates).filter(|(_, it)| !it.holds()) {
            let exposed = (tree.0.get_mut(&change.element)).filter(|it| change.secures(it));
            if let Some(enabled) = exposed.and_then(Item::enabled_mut) {
                *enabled = false;
            }
        }
        let mut order: Vec<_> = (0..changes.len()).filter(|&at| fates[at].holds()).collect();
        order.sort_by_key(|&at| &changes[at].element);
        for &at in &order {
            if let Some(after) = &changes[at].after {
                fates[at] = tree.put(&changes[at], after);
            }
        }
        // An element goes only after all its children, so those that stay keep their parent.
        let removed: BTreeSet<_> = (order.iter().map(|&at| &changes[at]))
            .filter(|it| it.after.is_none())
            .map(|it| &it.element)
            .collect();
        let staying = tree.0.keys().filter(|it| !removed.contains(it));
        let mut needed: BTreeSet<_> = staying.flat_map(Element::lineage).collect();
        for &at in order
            .iter()
            .rev()
            .filter(|&&at| changes[at].after.is_none())
        {
            let Change {
                element, before, ..
            } = &changes[at];
            let both = before.as_ref().zip(tree.0.get(element));
            if both.is_some_and(|(before, now)| !before.differences(now).is_empty()) {
                fates[at] = Fate::Overridden("the files have changed it since".into());
                needed.extend(element.lineage());
            } else if needed.contains(element) {
                fates[at] = Fate::Overridden("the files have changed what it holds since".into());
            } else {
                tree.0.remove(element);
            }
        }
        (tree, fates)
    }

    fn put(&mut self, change: &Change, after: &Item) -> Fate {
        let Change {
            element, before, ..
        } = change;
        let missing = element.parent().filter(|it| !self.has(it));
        match (before, self.0.get_mut(element), missing) {
            (None, None, Some(parent)) => Fate::Unfit(format!("there is no {parent}")),
            (None, None, None) => {
                self.0.insert(element.clone(), after.clone());
                Fate::InForce
            }
            (None, Some(_), _) => Fate::Overridden("the files have one of that name now".into()),
            (Some(_), None, _) => Fate::Overridden("the files no longer have it".into()),
            (Some(before), Some(now), _) => {
                let merge = now.merge(before, after);
                let why = format!("the files have changed {} since", merge.lost.join(", "));
                match (merge.lost.len(), merge.taken.len()) {
                    (0, _) => Fate::InForce,
                    (_, 0) => Fate::Overridden(why),
                    _ => Fate::PartlyOverridden(why),
                }
            }
        }
    }
}
