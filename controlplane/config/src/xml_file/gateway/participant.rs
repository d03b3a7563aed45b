//! `<domain_participant>` (Table 8.14). What the specification leaves to vendors has its TOML name.

use roxmltree::Node;

use super::{Xml, boolean, content, elements, milliseconds, name, number};
use crate::error::{Mistake, quoted};
use crate::model::{Entry, InterfaceName, List, Participant, Peer, Text};
use crate::xml_file::qos::asks_for_security;

pub(super) fn participant(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Participant>) {
    xml.attributes(node, &["name", "domain_id"]);
    let domain = xml.attribute(node, "domain_id", number);
    xml.set(&mut entry.settings.domain, domain);
    children!(xml, node, |child| {
        "register_type" => {
            xml.attributes(child, &["name", "type_ref"]);
            let kind = format!("{}.register_type", entry.title);
            xml.named(child, &kind, &mut entry.settings.register_type, |xml, node, entry| {
                xml.refer(node, "type_ref", &mut entry.settings.type_ref);
            });
        },
        "participant_qos" | "domain_participant_qos" => qos(xml, child, entry),
        "interface" => xml.take(child, &mut entry.settings.interface, InterfaceName::parse),
        "multicast" => xml.take(child, &mut entry.settings.multicast, boolean),
        "lease_duration" => xml.take(child, &mut entry.settings.lease_duration, milliseconds),
        "initial_peers" => {
            let peers = xml.structured(child).filter_map(|it| xml.value(it, Peer::parse));
            let peers = List::new(peers.collect());
            let peers = xml.locate(peers, xml.origin(child));
            xml.set(&mut entry.settings.initial_peers, peers);
        },
    });
}

/// Of a DomainParticipantQos, only the properties of DDS Security have a meaning here.
fn qos(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Participant>) {
    // Security that a profile asks for must not go unheard.
    if node.has_attribute("base_name") {
        let help = "put the properties of DDS Security in this element, and remove the base";
        let mistake = Mistake::unsupported("a profile as the base of a participant's QoS", help);
        xml.report.add(mistake.at(xml.origin(node)));
    }
    for policy in elements(node) {
        if name(policy) != "property" {
            let warning = format!("<{}> in <{}> has no effect", name(policy), name(node));
            xml.report.warn(&warning);
            continue;
        }
        for key in policy.descendants().filter(|it| name(*it) == "name") {
            let value = key.parent().into_iter().flat_map(elements);
            let value = value.filter(|it| name(*it) == "value").last();
            property(xml, &content(key), value.unwrap_or(key), entry);
        }
    }
    // Not placed, since the line that would be quoted may hold a secret.
    if entry.security.is_none() && node.descendants().any(asks_for_security) {
        let what = format_args!("this form of security settings in {}", entry.title);
        let help = "give the six `dds.sec.` files in <property>, each with a <name> and a <value>";
        xml.report.add(Mistake::unsupported(what, help));
    }
}

/// DDS Security, 9.3.1 and 9.4.1.
fn property(xml: &mut Xml<'_>, key: &str, value: Node<'_, '_>, entry: &mut Entry<Participant>) {
    let Some(own) = key.strip_prefix("dds.sec.") else {
        return (xml.report).warn(&format!("the property {} has no effect", quoted(key)));
    };
    let origin = xml.origin(value);
    let new = || Entry::new(format!("{}.security", entry.title), origin);
    let security = &mut entry.settings.security.get_or_insert_with(new).settings;
    let setting = match own {
        "auth.identity_ca" => &mut security.identity_ca,
        "auth.identity_certificate" => &mut security.identity_certificate,
        "auth.private_key" => &mut security.private_key,
        "access.permissions_ca" => &mut security.permissions_ca,
        "access.governance" => &mut security.governance,
        "access.permissions" => &mut security.permissions,
        // Not placed, since the line that would be quoted may hold a secret.
        _ => {
            let help = "give the six files; a key's password goes in `password_file`, in TOML";
            let what = format_args!("the property {} of {}", quoted(key), entry.title);
            return xml.report.add(Mistake::unsupported(what, help));
        }
    };
    let text = content(value);
    let Some(path) = text.strip_prefix("file://").or(text.strip_prefix("file:")) else {
        let cause = format!("the property {key} of {} names no file", entry.title);
        return xml.report.add(Mistake::new(cause, "write file:PATH"));
    };
    let path = xml.directory.join(path);
    xml.take(value, setting, |_| Ok(path));
}
