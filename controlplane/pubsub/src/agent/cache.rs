//! The metadata that has been heard, whether or not a reader wants it yet.

use std::collections::HashMap;
use std::sync::Arc;

use opcua_types as ua;
use taktgate_uadp::{DataSet, PublisherId, Quirks};

use crate::metadata::{quirks, weighed_dataset};

/// Past either limit, what has not been heard for longest goes, and unverified before verified.
const MAX_ENTRIES: usize = 4096;
const MAX_WEIGHT: usize = 32 << 20;

/// A DataSetWriter on the network.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Source {
    pub(super) publisher: PublisherId,
    pub(super) writer: u16,
}

/// Who may use an entry. It goes by names, which outlast a change of Plan.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Scope {
    pub(super) connection: String,
    /// The security group that verified it. Readers with no security take all, under `None`.
    pub(super) group: Option<String>,
}

/// What one announcement teaches.
#[derive(Debug, PartialEq)]
pub(super) struct Lesson {
    pub(super) dataset: Result<DataSet, String>,
    pub(super) tolerate: Quirks,
    /// MajorVersion, then MinorVersion.
    pub(super) version: (u32, u32),
    weight: usize,
}

impl Lesson {
    pub(super) fn new(meta_data: &ua::DataSetMetaDataType) -> Self {
        let version = &meta_data.configuration_version;
        let (dataset, weight) = match weighed_dataset(meta_data) {
            Ok((dataset, weight)) => (Ok(dataset), weight),
            Err(error) => (Err(error.to_string()), 0),
        };
        Self {
            dataset,
            tolerate: quirks(meta_data),
            version: (version.major_version, version.minor_version),
            weight,
        }
    }
}

#[derive(Debug)]
struct Entry {
    lesson: Arc<Lesson>,
    weight: usize,
    /// The values of [`Cache::count`] when the source was first and last heard.
    first: u64,
    last: u64,
}

#[derive(Debug, Default)]
pub(super) struct Cache {
    entries: HashMap<(Scope, Source), Entry>,
    weight: usize,
    count: u64,
}

impl Cache {
    /// Refuses verified metadata of an older version than is held, which may be a replay.
    pub(super) fn insert(&mut self, scope: Scope, source: &Source, lesson: &Arc<Lesson>) -> bool {
        let verified = scope.group.is_some();
        let key = (scope, source.clone());
        let held = self.entries.get(&key);
        if verified && held.is_some_and(|held| held.lesson.version > lesson.version) {
            return false;
        }
        self.count += 1;
        let id_len = match &source.publisher {
            PublisherId::String(id) => id.len(),
            _ => 0,
        };
        let entry = Entry {
            lesson: Arc::clone(lesson),
            weight: lesson.weight + id_len,
            first: held.map_or(self.count, |held| held.first),
            last: self.count,
        };
        self.weight += entry.weight;
        self.weight -= self.entries.insert(key, entry).map_or(0, |old| old.weight);
        while self.entries.len() > MAX_ENTRIES || self.weight > MAX_WEIGHT {
            self.evict();
        }
        true
    }

    /// The entries of `scope` whose source `fits`, in the order in which they were first heard.
    pub(super) fn find(
        &self,
        scope: &Scope,
        fits: impl Fn(&Source) -> bool,
    ) -> Vec<(&Source, &Arc<Lesson>)> {
        let all = self.entries.iter();
        let mut found: Vec<_> = all
            .filter(|((of, source), _)| fits(source) && of == scope)
            .collect();
        found.sort_unstable_by_key(|(_, entry)| entry.first);
        let found = found.into_iter();
        found
            .map(|((_, source), entry)| (source, &entry.lesson))
            .collect()
    }

    fn evict(&mut self) {
        let all = self.entries.iter();
        let victim = all.min_by_key(|((scope, _), entry)| (scope.group.is_some(), entry.last));
        if let Some(key) = victim.map(|(key, _)| key.clone()) {
            self.weight -= self.entries.remove(&key).map_or(0, |entry| entry.weight);
        }
    }
}
