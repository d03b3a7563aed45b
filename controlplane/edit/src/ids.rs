//! The ids and names that the gateway assigns or reserves (9.1.3.7.5).

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use opcua_types::{StatusCode, Variant};

use crate::item::Item;
use crate::refusal::{Refusal, Result};
use crate::tree::Tree;

const INTERNAL: RangeInclusive<u16> = 0x8000..=0xffff;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Id {
    WriterGroup(u16),
    DataSetWriter(u16),
}

impl Id {
    pub(crate) fn of(item: &Item) -> Option<Self> {
        match item {
            Item::WriterGroup(it) => Some(Self::WriterGroup(it.writer_group_id)),
            Item::Writer(it) => Some(Self::DataSetWriter(it.data_set_writer_id)),
            _ => None,
        }
    }

    pub(crate) fn used(tree: &Tree) -> BTreeSet<Self> {
        tree.0.values().filter_map(Self::of).collect()
    }
}

/// The ids as one session sees them, during one change.
#[derive(Clone)]
pub(crate) struct Ids {
    /// Those in use, and those that any session has reserved.
    taken: BTreeSet<Id>,
    /// Those that other sessions have reserved.
    foreign: BTreeSet<Id>,
    publisher_id: u64,
    /// For each kind, the number in the last name that was given out.
    numbers: BTreeMap<&'static str, u64>,
}

impl Ids {
    pub(crate) fn new(tree: &Tree, [own, foreign]: [BTreeSet<Id>; 2], publisher_id: u64) -> Self {
        let mut taken = Id::used(tree);
        taken.extend(own.iter().chain(&foreign));
        Self {
            taken,
            foreign,
            publisher_id,
            numbers: BTreeMap::new(),
        }
    }

    /// The default PublisherId for a transport profile (6.2.7.1).
    pub(crate) fn publisher_id(&self, profile: &str) -> Variant {
        match profile.ends_with("-json") {
            true => self.publisher_id.to_string().into(),
            false => self.publisher_id.into(),
        }
    }

    /// A name that no element has, in any parent, since status and metrics go by that alone.
    pub(crate) fn name(&mut self, tree: &Tree, kind: &'static str) -> String {
        let number_in = |path: String| {
            let name = path.rsplit('/').next()?;
            name.strip_prefix(kind)?
                .strip_prefix('_')?
                .parse::<u32>()
                .ok()
        };
        let highest = || tree.0.keys().filter_map(|it| number_in(it.path())).max();
        let number = (self.numbers.entry(kind)).or_insert_with(|| highest().unwrap_or(0).into());
        *number += 1;
        format!("{kind}_{number}")
    }

    /// Takes `count` free ids of one kind.
    pub(crate) fn take(&mut self, kind: fn(u16) -> Id, count: usize) -> Result<Vec<u16>> {
        let free = INTERNAL.filter(|&id| !self.taken.contains(&kind(id)));
        let ids: Vec<_> = free.take(count).collect();
        if ids.len() < count {
            let reason = format!("only {} ids are free", ids.len());
            return Err(Refusal::new(StatusCode::BadResourceUnavailable, reason));
        }
        self.taken.extend(ids.iter().map(|&id| kind(id)));
        Ok(ids)
    }

    /// Gives `item` an id if its own is null, and says whether it did.
    pub(crate) fn complete(&mut self, item: &mut Item) -> Result<bool> {
        match item {
            Item::Connection(it) if it.publisher_id.is_empty() => {
                it.publisher_id = self.publisher_id(it.transport_profile_uri.as_ref());
            }
            Item::WriterGroup(it) if it.writer_group_id == 0 => {
                it.writer_group_id = self.take(Id::WriterGroup, 1)?[0];
            }
            Item::Writer(it) if it.data_set_writer_id == 0 => {
                it.data_set_writer_id = self.take(Id::DataSetWriter, 1)?[0];
            }
            _ => return self.claim(item).map(|()| false),
        }
        Ok(true)
    }

    /// Refuses an id that another session has reserved.
    pub(crate) fn claim(&mut self, item: &Item) -> Result<()> {
        match Id::of(item) {
            Some(id) if self.foreign.contains(&id) => {
                Err(Refusal::invalid("another session has reserved its id"))
            }
            id => {
                self.taken.extend(id);
                Ok(())
            }
        }
    }
}
