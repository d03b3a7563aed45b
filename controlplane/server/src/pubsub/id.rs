//! The paths that are our NodeIds. They are made of names alone, so a restart keeps them.
//!
//! A path is an object's kind and its names, joined by `/`, and then the BrowseName of each member
//! on the way, after a `.`. In a name, `\` comes before `/`, `.` and itself.

use opcua::types::{Identifier, NodeId, ObjectId};
use taktgate_edit::Element;

use crate::host::PUBSUB;

pub(super) const ROOT: &str = "PublishSubscribe";
pub(super) const TABLES: &str = "MappingTables";
/// The objects to which the standard gives NodeIds, as it does to many of their members.
pub(super) const STANDARD: [(ObjectId, &str); 5] = [
    (ObjectId::PublishSubscribe, ROOT),
    (ObjectId::PublishSubscribe_PublishedDataSets, PUBLISHED),
    (ObjectId::PublishSubscribe_SubscribedDataSets, SUBSCRIBED),
    (ObjectId::PublishSubscribe_PubSubConfiguration, FILE),
    (ObjectId::MappingTables, TABLES),
];
/// Too long to be the name of one.
pub(super) const ALL_INTERFACES: &str = "AllNetworkInterfaces";
const PUBLISHED: &str = "PublishedDataSets";
const SUBSCRIBED: &str = "SubscribedDataSets";
const FILE: &str = "PubSubConfiguration";

pub(super) fn escape(name: &str) -> String {
    let mut escaped = String::with_capacity(name.len());
    for character in name.chars() {
        if matches!(character, '/' | '.' | '\\') {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

pub(crate) fn join<'a>(kind: &str, names: impl IntoIterator<Item = &'a String>) -> String {
    (names.into_iter()).fold(kind.into(), |path, name| path + "/" + &escape(name))
}

/// `None` for an element whose node is another manager's.
pub(super) fn of(element: &Element) -> Option<String> {
    Some(match element {
        Element::Root => ROOT.into(),
        Element::File => FILE.into(),
        Element::Connection(name) => join("Connection", [name]),
        Element::WriterGroup(connection, name) => join("WriterGroup", [connection, name]),
        Element::ReaderGroup(connection, name) => join("ReaderGroup", [connection, name]),
        Element::Writer(connection, group, name) => {
            join("DataSetWriter", [connection, group, name])
        }
        Element::Reader(connection, group, name) => {
            join("DataSetReader", [connection, group, name])
        }
        Element::PublishedDataSet(name) => join("PublishedDataSet", [name]),
        Element::SubscribedDataSet(name) => join("SubscribedDataSet", [name]),
        Element::PublishedFolder(names) => join(PUBLISHED, names),
        Element::SubscribedFolder(names) => join(SUBSCRIBED, names),
        Element::ExtensionField(dataset, namespace, name) => {
            join("ExtensionField", [dataset, &namespace.to_string(), name])
        }
        Element::PriorityTable(interface) if interface.is_empty() => {
            format!("PriorityMappingTable/{ALL_INTERFACES}")
        }
        Element::PriorityTable(interface) => join("PriorityMappingTable", [interface]),
        Element::Mirror(_) | Element::SecurityGroup(_) | Element::PushTarget(_) => return None,
    })
}

/// The element that a method's argument may name by this path, whether or not it exists.
pub(super) fn element(path: &str) -> Option<Element> {
    let (mut names, mut characters) = (vec![String::new()], path.chars());
    while let Some(character) = characters.next() {
        match character {
            '/' => names.push(String::new()),
            '\\' => names.last_mut()?.push(characters.next()?),
            _ => names.last_mut()?.push(character),
        }
    }
    let (kind, names) = names.split_first()?;
    let name = |at: usize| names.get(at).cloned();
    let element = match kind.as_str() {
        "Connection" => Element::Connection(name(0)?),
        "WriterGroup" => Element::WriterGroup(name(0)?, name(1)?),
        "ReaderGroup" => Element::ReaderGroup(name(0)?, name(1)?),
        "DataSetWriter" => Element::Writer(name(0)?, name(1)?, name(2)?),
        "DataSetReader" => Element::Reader(name(0)?, name(1)?, name(2)?),
        "PublishedDataSet" => Element::PublishedDataSet(name(0)?),
        "SubscribedDataSet" => Element::SubscribedDataSet(name(0)?),
        "ExtensionField" => Element::ExtensionField(name(0)?, name(1)?.parse().ok()?, name(2)?),
        PUBLISHED => Element::PublishedFolder(names.into()),
        SUBSCRIBED => Element::SubscribedFolder(names.into()),
        _ => return None,
    };
    // Each has one spelling, which rules out its members too.
    (of(&element)? == path).then_some(element)
}

pub(super) fn node(path: &str) -> NodeId {
    NodeId::new(PUBSUB, path.to_owned())
}

pub(super) fn path(id: &NodeId) -> Option<&str> {
    match &id.identifier {
        Identifier::String(path) if id.namespace == PUBSUB => Some(path.as_ref()),
        _ => None,
    }
}

/// The path of the object, and the names of the members.
pub(super) fn split(path: &str) -> (&str, Vec<&str>) {
    let mut escaped = false;
    for (at, byte) in path.bytes().enumerate() {
        if byte == b'.' && !escaped {
            return (&path[..at], path[at + 1..].split('.').collect());
        }
        escaped = byte == b'\\' && !escaped;
    }
    (path, Vec::new())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_can_pose_as_a_member_or_as_two_names() {
        let group = |connection: &str, name: &str| {
            of(&Element::WriterGroup(connection.into(), name.into())).unwrap()
        };
        assert_ne!(group("a/b", "c"), group("a", "b/c"));
        for name in ["g.Status", "g\\", "g\\.", "ü."] {
            let object = group("c", name);
            let state = format!("{object}.Status.State");
            let own = Element::WriterGroup("c".into(), name.into());
            assert_eq!((element(&object), element(&state)), (Some(own), None));
            assert_eq!(split(&object), (&*object, vec![]));
            assert_eq!(split(&state), (&*object, vec!["Status", "State"]));
        }
    }
}
