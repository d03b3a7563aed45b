//! Wakes the samplers of nodes that have changed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::lock;

/// By a name that all nodes share which change together.
#[derive(Default)]
pub(crate) struct Bells(Mutex<HashMap<String, Vec<Arc<Notify>>>>);

/// Rings a bell for as long as it lasts.
pub(super) struct Cord {
    bells: Arc<Bells>,
    group: String,
    bell: Arc<Notify>,
}

impl Bells {
    pub(crate) fn ring<'a>(&self, groups: impl Iterator<Item = &'a str>) {
        let all = lock(&self.0);
        for bell in groups.filter_map(|group| all.get(group)).flatten() {
            bell.notify_one();
        }
    }

    pub(super) fn tie(self: &Arc<Self>, group: &str, bell: &Arc<Notify>) -> Cord {
        let (group, bell) = (group.to_owned(), Arc::clone(bell));
        (lock(&self.0).entry(group.clone()).or_default()).push(Arc::clone(&bell));
        let bells = Arc::clone(self);
        Cord { bells, group, bell }
    }
}

impl Drop for Cord {
    fn drop(&mut self) {
        let mut all = lock(&self.bells.0);
        if let Some(bells) = all.get_mut(&self.group)
            && let Some(at) = bells.iter().position(|it| Arc::ptr_eq(it, &self.bell))
        {
            bells.swap_remove(at);
            if bells.is_empty() {
                all.remove(&self.group);
            }
        }
    }
}
