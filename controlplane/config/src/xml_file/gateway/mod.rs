//! `<ddsopcua_gateway>` (gateway specification, chapter 10).
//!
//! Its schema is not published with it, so the chapter's tables and examples are the syntax, and
//! the IDL of 8.4.2 names what they leave out.

/// Takes each element within `$node` to the arm of its name, and reports any other.
macro_rules! children {
    ($xml:ident, $node:expr, |$child:ident| { $($($name:literal)|+ => $arm:expr,)* }) => {
        for $child in $xml.structured($node) {
            match super::name($child) {
                $($($name)|+ => $arm,)*
                _ => $xml.unknown($child, &[$($($name),+),*]),
            }
        }
    };
}

mod connection;
mod filter;
mod input;
mod mapping;
mod node;
mod participant;
mod server;

use std::time::Duration;

use roxmltree::Node;

use super::{Xml, boolean, content, elements, integer, name};
use crate::error::{Mistake, quoted};
use crate::model::bridge::ServiceSet;
use crate::model::{Entries, Entry, Model, Name, Number, Period, Setting, Text, show};
use crate::suggest::hint;

pub(super) fn gateway(xml: &mut Xml<'_>, node: Node<'_, '_>, model: &mut Model) {
    xml.attributes(node, &["name"]);
    children!(xml, node, |child| {
        "opcua_connection" => {
            let connections = &mut model.opcua_connection;
            xml.named(child, "opcua_connection", connections, connection::connection);
        },
        "domain_participant" => xml.named(child, "dds", &mut model.dds, participant::participant),
        "opcua_to_dds_bridge" => bridge(xml, child, model),
        "opcua_server" => xml.named(child, "opcua_server", &mut model.opcua_server, server::server),
        "dds_to_opcua_bridge" => server::bridge(xml, child, &mut model.opcua_server),
    });
}

/// A part with no name of its own is called after its bridge: `B`, `B-2`, `B-3` and so on.
fn bridge(xml: &mut Xml<'_>, node: Node<'_, '_>, model: &mut Model) {
    xml.attributes(node, &["name"]);
    let bridge = xml.attribute(node, "name", Name::parse);
    let bridge = bridge.map_or("bridge".into(), |name| name.value.0);
    let (mut sets, mut subscriptions) = (0, 0);
    let called = |xml: &mut Xml<'_>, node, count: &mut usize| {
        let own = xml
            .attribute(node, "name", Name::parse)
            .map(|name| name.value.0);
        *count += usize::from(own.is_none());
        own.unwrap_or_else(|| match count {
            1 => bridge.clone(),
            count => format!("{bridge}-{count}"),
        })
    };
    children!(xml, node, |child| {
        "service_set" => {
            let name = called(xml, child, &mut sets);
            xml.entry(child, ("service_set", name), &mut model.service_set, service_set);
        },
        "subscription" => {
            let name = ("subscription", called(xml, child, &mut subscriptions));
            xml.entry(child, name, &mut model.subscription, mapping::subscription);
        },
    });
}

fn service_set(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<ServiceSet>) {
    xml.attributes(
        node,
        &["name", "opcua_connection_ref", "domain_participant_ref"],
    );
    let settings = &mut entry.settings;
    xml.refer(node, "opcua_connection_ref", &mut settings.opcua_connection);
    xml.refer(node, "domain_participant_ref", &mut settings.dds);
    children!(xml, node, |child| {
        "view_service_set" => enabled(xml, child, &mut settings.view),
        "query_service_set" => enabled(xml, child, &mut settings.query),
        "attribute_service_set" => enabled(xml, child, &mut settings.attribute),
        "method_service_set" => enabled(xml, child, &mut settings.method),
        "service_name" => xml.take(child, &mut settings.service_name, Text::parse),
        "timeout" => xml.take(child, &mut settings.timeout, milliseconds),
        "max_concurrent_requests" => xml.take(child, &mut settings.max_concurrent_requests, number),
        "max_queued_requests" => xml.take(child, &mut settings.max_queued_requests, number),
    });
}

fn enabled(xml: &mut Xml<'_>, node: Node<'_, '_>, setting: &mut Setting<bool>) {
    children!(xml, node, |child| {
        "enabled" => xml.take(child, setting, boolean),
    });
}

impl Xml<'_> {
    /// The elements within one that is to hold no text of its own.
    fn structured<'a, 'i>(
        &mut self,
        node: Node<'a, 'i>,
    ) -> impl Iterator<Item = Node<'a, 'i>> + use<'a, 'i> {
        if !content(node).is_empty() {
            let cause = format!("<{}> holds text, where elements belong", name(node));
            let mistake = Mistake::new(cause, "put the text in an element, or in <!-- -->");
            self.report.add(mistake.at(self.origin(node)));
        }
        elements(node)
    }

    /// Reports each attribute that is not `known`. Those of other namespaces are for other tools.
    fn attributes(&mut self, node: Node<'_, '_>, known: &[&str]) {
        let own = node.attributes().filter(|it| it.namespace().is_none());
        for attribute in own.filter(|it| !known.contains(&it.name())) {
            let cause = format!(
                "<{}> has no attribute {}",
                name(node),
                quoted(attribute.name())
            );
            let help = hint(attribute.name(), "it may have", known.iter().copied());
            self.report
                .add(Mistake::new(cause, help).at(self.file.with(attribute.range())));
        }
    }

    /// Gives a setting the text of an element.
    fn take<T: PartialEq>(
        &mut self,
        node: Node<'_, '_>,
        setting: &mut Setting<T>,
        parse: impl FnOnce(&str) -> Result<T, Mistake>,
    ) {
        let value = self.value(node, parse);
        self.set(setting, value);
    }

    /// Gives a setting the name in a required attribute.
    fn refer(&mut self, node: Node<'_, '_>, key: &str, setting: &mut Setting<Name>) {
        let name = self.required(node, key);
        self.set(setting, name);
    }

    /// Reads an element into the table of the name that it has.
    fn named<T: Default>(
        &mut self,
        node: Node<'_, '_>,
        kind: &str,
        entries: &mut Entries<T>,
        read: impl FnOnce(&mut Self, Node<'_, '_>, &mut Entry<T>),
    ) {
        if let Some(name) = self.required::<Name>(node, "name") {
            self.entry(node, (kind, name.value.0), entries, read);
        }
    }

    /// Other files may add to a table, but two elements of one file cannot be the same one.
    fn entry<T: Default>(
        &mut self,
        node: Node<'_, '_>,
        (kind, name): (&str, String),
        entries: &mut Entries<T>,
        read: impl FnOnce(&mut Self, Node<'_, '_>, &mut Entry<T>),
    ) {
        let (origin, title) = (self.origin(node), format!("{kind}.{name}"));
        if let Some(first) = self.defined.insert(title.clone(), origin) {
            let mistake = Mistake::new(format!("{title} is defined twice"), "rename or remove one");
            return self.report.add(mistake.at(origin).and(first, "the other"));
        }
        read(
            self,
            node,
            entries
                .entry(name)
                .or_insert_with(|| Entry::new(title, origin)),
        );
    }
}

fn number<T: TryFrom<i128>, const MIN: u64, const MAX: u64>(
    text: &str,
) -> Result<Number<T, MIN, MAX>, Mistake> {
    Number::new(integer(text.trim())?)
}

/// A bare number is milliseconds, as in OPC UA. A unit is taken too.
fn milliseconds<const MIN: u64, const MAX: u64>(text: &str) -> Result<Period<MIN, MAX>, Mistake> {
    let span = text
        .parse()
        .map(|ms: f64| Duration::try_from_secs_f64(ms / 1e3));
    match span {
        Ok(Ok(span)) => Period::parse(&show(span)),
        _ => Period::parse(text),
    }
}
