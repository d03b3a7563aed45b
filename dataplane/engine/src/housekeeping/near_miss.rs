//! The topics that a lonely endpoint of ours may have been meant for.

use std::collections::{BTreeMap, HashMap, HashSet};

use taktgate_rtps::EntityId;

use super::domain::Domain;

/// The most names given for one endpoint.
const MAX_HINTS: usize = 3;
/// The most steps spent on edit distances for one report, so that many endpoints among many topics
/// do not hold up discovery. Past it, only names that fold to the same are found.
const MAX_STEPS: usize = 4_000_000;

/// For each endpoint with no peer at all on its topic, the nearest topics on which a peer could be
/// its other end. Topics that we use ourselves are no slips.
pub(crate) fn similar_topics(domain: &Domain) -> HashMap<EntityId, Vec<String>> {
    let lonely = domain.endpoints.iter().filter(|(_, it)| it.is_alone());
    if lonely.clone().next().is_none() {
        return HashMap::new();
    }
    let ours: HashSet<&str> = domain.endpoints.values().map(|it| &*it.topic).collect();
    let theirs = domain.participant.remote_topics();
    let mut topics = Topics::new(theirs.filter(|(topic, _)| !ours.contains(topic)));
    let hints = lonely.map(|(&entity, it)| (entity, topics.nearest(&it.topic, entity)));
    hints.collect()
}

struct Topics<'a> {
    /// By whether the peer writes and by the folded name.
    names: BTreeMap<(bool, String), Vec<&'a str>>,
    steps_left: usize,
}

impl<'a> Topics<'a> {
    fn new(remotes: impl Iterator<Item = (&'a str, EntityId)>) -> Self {
        let mut names = BTreeMap::<_, Vec<_>>::new();
        for (topic, entity) in remotes {
            let alike = names
                .entry((entity.is_writer(), folded(topic)))
                .or_default();
            if alike.len() < MAX_HINTS && !alike.contains(&topic) {
                alike.push(topic);
            }
        }
        let steps_left = MAX_STEPS;
        Self { names, steps_left }
    }

    fn nearest(&mut self, topic: &str, entity: EntityId) -> Vec<String> {
        let own = (entity.is_reader(), folded(topic));
        let mut found: Vec<_> = self.names.get(&own).map(|it| (0, it)).into_iter().collect();
        let slack = (own.1.len() / 4).min(2);
        for ((writes, name), topics) in &self.names {
            let comparable = *writes == own.0 && name.len().abs_diff(own.1.len()) <= slack;
            let steps = 1 + usize::from(comparable) * name.len() * own.1.len();
            self.steps_left = self.steps_left.saturating_sub(steps);
            if self.steps_left == 0 {
                break;
            }
            let edits = comparable.then(|| strsim::osa_distance(name, &own.1));
            let near = edits.filter(|edits| (1..=slack).contains(edits));
            found.extend(near.map(|edits| (edits, topics)));
        }
        found.sort();
        let topics = found.into_iter().flat_map(|(_, topics)| topics);
        topics.take(MAX_HINTS).map(ToString::to_string).collect()
    }
}

/// Without case, separators, and the prefix that ROS 2 gives its topics.
fn folded(topic: &str) -> String {
    let letters = topic.strip_prefix("rt/").unwrap_or(topic).chars();
    let letters = letters.filter(|c| c.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_and_other_spellings_are_found_at_the_other_end_only() {
        let (writer, reader) = (EntityId::writer(1, false), EntityId::reader(1, false));
        let readers = ["cell/axes", "rt/cell/axis", "Cell_Axis", "cell/command"];
        let remotes = readers.map(|topic| (topic, reader)).into_iter();
        let mut topics = Topics::new(remotes.chain([("cell/axis2", writer)]));
        let expected = ["rt/cell/axis", "Cell_Axis", "cell/axes"];
        assert_eq!(topics.nearest("cell/axis", writer), expected);
        assert_eq!(topics.nearest("cell/axis", reader), ["cell/axis2"]);
        assert!(topics.nearest("hall/lights", writer).is_empty());
    }
}
