//! Services of one kind, each of which is replaced only when its own settings change.

use std::collections::BTreeMap;

/// What runs, by name, and the settings that it was started with. Dropping a service stops it.
pub(super) struct Slots<Spec, Running>(BTreeMap<String, (Spec, Running)>);

impl<Spec, Running> Default for Slots<Spec, Running> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<Spec: PartialEq, Running> Slots<Spec, Running> {
    /// Stops the services that are not wanted as they are, and then starts those that are missing.
    pub(super) fn update(
        &mut self,
        wanted: impl IntoIterator<Item = (String, Spec)>,
        mut start: impl FnMut(&str, &Spec) -> Running,
    ) {
        let wanted: BTreeMap<_, _> = wanted.into_iter().collect();
        (self.0).retain(|name, (spec, _)| wanted.get(name) == Some(spec));
        for (name, spec) in wanted {
            self.0.entry(name).or_insert_with_key(|name| {
                let running = start(name, &spec);
                (spec, running)
            });
        }
    }

    pub(super) fn get(&self, name: &str) -> Option<&Running> {
        self.0.get(name).map(|(_, running)| running)
    }

    /// What `report` says of each.
    pub(super) fn status<S>(&self, report: impl Fn(&Running) -> S) -> BTreeMap<String, S> {
        let each = self.0.iter();
        each.map(|(name, (_, running))| (name.clone(), report(running)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_changed_is_started_again() {
        let (mut slots, mut starts) = (Slots::default(), 0);
        for wanted in [
            [("a", 1), ("b", 1), ("c", 1)],
            [("a", 1), ("b", 2), ("d", 1)],
        ] {
            slots.update(wanted.map(|(name, spec)| (name.into(), spec)), |_, _| {
                starts += 1;
                starts
            });
        }
        let running = [("a".into(), 1), ("b".into(), 4), ("d".into(), 5)];
        assert_eq!(slots.status(|start| *start), running.into());
    }
}
