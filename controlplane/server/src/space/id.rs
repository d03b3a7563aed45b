//! NodeIds, which are paths: `Domain_0.Circle.Instance_BLUE.x`. A property's step starts with `@`.

use std::fmt::Write;

use opcua::types::{Identifier, NodeId};

use crate::mapping::NAMESPACE;

pub(super) fn node(path: &str) -> NodeId {
    NodeId::new(NAMESPACE, path.to_owned())
}

/// `None` if the node is not one of ours.
pub(super) fn path(id: &NodeId) -> Option<&str> {
    match &id.identifier {
        Identifier::String(text) if id.namespace == NAMESPACE => Some(text.as_ref()),
        _ => None,
    }
}

/// Writes as `%2E` and the like each character that has a meaning in a path, or is `more`.
pub(crate) fn escape(text: &str, more: &[char]) -> String {
    let mut step = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_ascii_control() || matches!(c, '%' | '.' | '@') || more.contains(&c) {
            true => _ = write!(step, "%{:02X}", u32::from(c)),
            false => step.push(c),
        }
    }
    step
}

/// The first `steps` of a path, and the rest if there is one.
pub(super) fn split(path: &str, steps: usize) -> (&str, Option<&str>) {
    match path.match_indices('.').nth(steps - 1) {
        Some((at, _)) => (&path[..at], Some(&path[at + 1..])),
        None => (path, None),
    }
}

/// The path of the topic that a node is or lies in.
pub(super) fn topic(path: &str) -> &str {
    split(path, 2).0
}

/// The path of the instance that a node is or lies in, and the way from there.
pub(super) fn instance(path: &str) -> (&str, Option<&str>) {
    split(path, 3)
}

pub(super) fn last(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}
