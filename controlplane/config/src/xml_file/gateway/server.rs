//! `<opcua_server>` and `<dds_to_opcua_bridge>` (10.3.2). What the specification leaves to vendors
//! has its TOML name.

use roxmltree::Node;

use super::super::qos;
use super::{Xml, boolean, content, enabled, milliseconds, name, number};
use crate::error::Mistake;
use crate::model::server::{
    Access, Domain, Instance, Literal, ReadAccess, Server, Topic, TopicGroup, User, WriteAccess,
};
use crate::model::{Entries, Entry, Labels, List, Located, Name, Setting, Text};

pub(super) fn server(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Server>) {
    xml.attributes(node, &["name"]);
    let (users, it, directory) = (
        format!("{}.user", entry.title),
        &mut entry.settings,
        xml.directory,
    );
    children!(xml, node, |child| {
        "configuration_file" => {
            xml.take(child, &mut it.configuration_file, |path| Ok(directory.join(path)));
        },
        "endpoint" => xml.take(child, &mut it.endpoint, Text::parse),
        "allow_unsecured" => xml.take(child, &mut it.allow_unsecured, boolean),
        "allow_sign_only" => xml.take(child, &mut it.allow_sign_only, boolean),
        "require_crl" => xml.take(child, &mut it.require_crl, boolean),
        "anonymous_roles" => list(xml, child, &mut it.anonymous_roles),
        "discovery_server" => xml.take(child, &mut it.discovery_server, Text::parse),
        "discovery_security_mode" => xml.take(child, &mut it.discovery_security_mode, Text::parse),
        "max_sessions" => xml.take(child, &mut it.max_sessions, number),
        "max_subscriptions" => xml.take(child, &mut it.max_subscriptions, number),
        "max_monitored_items" => xml.take(child, &mut it.max_monitored_items, number),
        "max_queue_memory" => xml.take(child, &mut it.max_queue_memory, number),
        "user" => xml.named(child, &users, &mut it.user, user),
    });
}

fn user(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<User>) {
    xml.attributes(node, &["name"]);
    let (it, directory) = (&mut entry.settings, xml.directory);
    children!(xml, node, |child| {
        "password_hash" => xml.take(child, &mut it.password_hash, Text::parse),
        "certificate_file" => {
            xml.take(child, &mut it.certificate_file, |path| Ok(directory.join(path)));
        },
        "roles" => list(xml, child, &mut it.roles),
    });
}

/// Items with commas between them.
fn list<T: Text + PartialEq, const MAX: usize>(
    xml: &mut Xml<'_>,
    node: Node<'_, '_>,
    setting: &mut Setting<List<T, MAX>>,
) {
    let origin = xml.origin(node);
    xml.take(node, setting, |text| {
        let items = text.split(',').map(str::trim).filter(|it| !it.is_empty());
        let items = items.map(|text| T::parse(text).map(|value| Located { value, origin }));
        List::new(items.collect::<Result<_, _>>()?)
    });
}

/// The table that an attribute of `node` names. Several elements may add to it.
fn referred<'e, T: Default>(
    xml: &mut Xml<'_>,
    (node, attribute): (Node<'_, '_>, &str),
    kind: &str,
    entries: &'e mut Entries<T>,
) -> Option<&'e mut Entry<T>> {
    let Located {
        value: Name(name),
        origin,
    } = xml.required(node, attribute)?;
    let title = format!("{kind}.{name}");
    Some(
        entries
            .entry(name)
            .or_insert_with(|| Entry::new(title, origin)),
    )
}

pub(super) fn bridge(xml: &mut Xml<'_>, node: Node<'_, '_>, servers: &mut Entries<Server>) {
    xml.attributes(node, &["name", "opcua_server_ref"]);
    let Some(server) = referred(xml, (node, "opcua_server_ref"), "opcua_server", servers) else {
        return;
    };
    let (kind, domains) = (format!("{}.dds", server.title), &mut server.settings.dds);
    children!(xml, node, |child| {
        "domain" => {
            xml.attributes(child, &["domain_participant_ref"]);
            if let Some(entry) = referred(xml, (child, "domain_participant_ref"), &kind, domains) {
                domain(xml, child, entry);
            }
        },
    });
}

fn domain(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Domain>) {
    let (title, it) = (&entry.title, &mut entry.settings);
    children!(xml, node, |child| {
        "topic" => xml.named(child, &format!("{title}.topic"), &mut it.topic, topic),
        "topic_group" => xml.named(child, &format!("{title}.topic_group"), &mut it.topic_group, group),
        "max_topics" => xml.take(child, &mut it.max_topics, number),
    });
}

fn topic(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Topic>) {
    xml.attributes(node, &["name"]);
    let (title, it) = (&entry.title, &mut entry.settings);
    children!(xml, node, |child| {
        "registered_type_name" | "register_type_name" => {
            xml.take(child, &mut it.registered_type_name, Text::parse);
        },
        "type_name" => xml.take(child, &mut it.type_name, Text::parse),
        "read_access" | "write_access" | "max_instances" | "remove_after" => {
            access(xml, child, title, &mut it.access);
        },
    });
}

fn group(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<TopicGroup>) {
    xml.attributes(node, &["name"]);
    let (title, it) = (&entry.title, &mut entry.settings);
    children!(xml, node, |child| {
        "allow_topic_name_filter" => list(xml, child, &mut it.allow_topic_name_filter),
        "deny_topic_name_filter" => list(xml, child, &mut it.deny_topic_name_filter),
        "allow_type_name_filter" => list(xml, child, &mut it.allow_type_name_filter),
        "deny_type_name_filter" => list(xml, child, &mut it.deny_type_name_filter),
        "read_access" | "write_access" | "max_instances" | "remove_after" => {
            access(xml, child, title, &mut it.access);
        },
    });
}

/// One of the elements that topics and topic groups have in common.
fn access(xml: &mut Xml<'_>, node: Node<'_, '_>, title: &str, it: &mut Access) {
    let (title, origin) = (format!("{title}.{}", name(node)), xml.origin(node));
    match name(node) {
        "read_access" => read(
            xml,
            node,
            it.read_access.get_or_insert(Entry::new(title, origin)),
        ),
        "write_access" => write(
            xml,
            node,
            it.write_access.get_or_insert(Entry::new(title, origin)),
        ),
        "max_instances" => xml.take(node, &mut it.max_instances, number),
        _ => xml.take(node, &mut it.remove_after, milliseconds),
    }
}

fn literal(text: &str) -> Result<Literal, Mistake> {
    Ok(Literal(text.into()))
}

fn read(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<ReadAccess>) {
    let it = &mut entry.settings;
    children!(xml, node, |child| {
        "enabled" => xml.take(child, &mut it.enabled, boolean),
        "historical_access" => enabled(xml, child, &mut it.historical_access),
        "history_memory" => xml.take(child, &mut it.history_memory, number),
        "datareader_qos" | "subscriber_qos" => qos::policies(xml, child, &mut it.qos),
        // As DDS-XML has it for a reader.
        "content_filter" => children!(xml, child, |part| {
            "expression" => xml.take(part, &mut it.filter, literal),
            "expression_parameters" => {
                let items = xml.structured(part).filter_map(|item| xml.value(item, literal));
                let items = List::new(items.collect());
                let items = xml.locate(items, xml.origin(part));
                xml.set(&mut it.filter_parameters, items);
            },
        }),
    });
}

fn write(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<WriteAccess>) {
    let (kind, it) = (format!("{}.instance", entry.title), &mut entry.settings);
    children!(xml, node, |child| {
        "enabled" => xml.take(child, &mut it.enabled, boolean),
        "datawriter_qos" | "publisher_qos" => qos::policies(xml, child, &mut it.qos),
        "preregistered_instances" => children!(xml, child, |one| {
            "instance" => xml.named(one, &kind, &mut it.instance, instance),
        }),
    });
}

fn instance(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Instance>) {
    xml.attributes(node, &["name"]);
    let mut fields = Vec::new();
    children!(xml, node, |child| {
        "field" => {
            xml.attributes(child, &["name"]);
            let (value, origin) = (Literal(content(child)), xml.origin(child));
            let name = xml.required::<Name>(child, "name");
            fields.extend(name.map(|name| (name.value, Located { value, origin })));
        },
    });
    let (value, origin) = (Labels(fields), xml.origin(node));
    xml.set(&mut entry.settings.fields, Some(Located { value, origin }));
}
