//! Hints for a word that is not among those allowed.

use crate::error::quoted;

/// The most alternatives that a hint lists.
const MAX_LISTED: usize = 26;
/// Longer words get no suggestion, which bounds the cost of a comparison.
const MAX_COMPARED: usize = 64;

/// The form in which `PublisherId`, `publisher_id` and `publisher-id` are one word.
pub(crate) fn folded(word: &str) -> String {
    word.chars()
        .filter(|&c| !matches!(c, '_' | '-') && !c.is_whitespace())
        .flat_map(char::to_lowercase)
        .collect()
}

/// The known word of which `word` is most likely a slip or a part.
pub(crate) fn nearest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word = folded(word);
    if word.len() > MAX_COMPARED {
        return None;
    }
    let slack = (word.len() / 3).clamp(1, 3);
    let distance = |other: &str| {
        let other = folded(other);
        let slip = (word.len().abs_diff(other.len()) <= slack)
            .then(|| strsim::osa_distance(&word, &other))
            .filter(|&edits| edits <= slack);
        let part =
            word.len().min(other.len()) >= 4 && (other.contains(&word) || word.contains(&other));
        slip.or(part.then_some(slack + word.len().abs_diff(other.len())))
    };
    known
        .filter_map(|other| Some((distance(other)?, other)))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, other)| other)
}

/// Suggests the nearest word, or else lists the known ones after `lead`.
pub(crate) fn hint<'a>(
    word: &str,
    lead: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> String {
    match nearest(word, known.clone()) {
        Some(other) => format!("did you mean {}?", quoted(other)),
        None => format!("{lead} {}", listed(known)),
    }
}

pub(crate) fn listed<'a>(mut words: impl Iterator<Item = &'a str>) -> String {
    let mut shown: Vec<_> = words.by_ref().take(MAX_LISTED).map(quoted).collect();
    if words.next().is_some() {
        shown.push("…".into());
    }
    shown.join(", ")
}
