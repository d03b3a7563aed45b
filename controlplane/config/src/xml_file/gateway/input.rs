//! `<opcua_input>` (Tables 8.9, 8.11 and 8.12).

use roxmltree::Node;

use super::node::node_id;
use super::{Xml, boolean, content, filter, milliseconds, number};
use crate::model::subscription::{DataItem, EventItem, Input, Monitoring};
use crate::model::{Entry, Text};

pub(super) fn input(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Input>) {
    xml.attributes(node, &["name", "opcua_connection_ref"]);
    let (title, settings) = (&entry.title, &mut entry.settings);
    xml.refer(node, "opcua_connection_ref", &mut settings.opcua_connection);
    let (data, events) = (format!("{title}.data_item"), format!("{title}.event_item"));
    children!(xml, node, |part| {
        "subscription_protocol" => protocol(xml, part, settings),
        "monitored_items" => children!(xml, part, |item| {
            "data_item" => xml.named(item, &data, &mut settings.data_item, data_item),
            "event_item" => xml.named(item, &events, &mut settings.event_item, event_item),
        }),
    });
}

fn protocol(xml: &mut Xml<'_>, node: Node<'_, '_>, it: &mut Input) {
    children!(xml, node, |child| {
        "requested_publishing_interval" => xml.take(child, &mut it.publishing_interval, |text| {
            milliseconds(if is_negative(text) { "0" } else { text })
        }),
        "requested_lifetime_count" => xml.take(child, &mut it.lifetime_count, number),
        // The example has the first spelling, and Table 8.11 the second.
        "requested_max_keep_alive_count" | "requested_max_keepalive_count" => {
            xml.take(child, &mut it.max_keep_alive_count, number);
        },
        "max_notifications_per_publish" => {
            xml.take(child, &mut it.max_notifications_per_publish, number);
        },
        "publishing_enabled" => xml.take(child, &mut it.publishing_enabled, boolean),
        "priority" => xml.take(child, &mut it.priority, number),
    });
}

fn data_item(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<DataItem>) {
    xml.attributes(node, &["name"]);
    let (title, it) = (&entry.title, &mut entry.settings);
    children!(xml, node, |child| {
        "node_id" | "sampling_interval" | "queue_size" | "discard_oldest" => {
            monitoring(xml, child, &mut it.monitoring);
        },
        "attribute_id" => xml.take(child, &mut it.attribute, Text::parse),
        "index_range" => xml.take(child, &mut it.index_range, Text::parse),
        "datachange_filter" | "data_change_filter" => {
            let new = || Entry::new(format!("{title}.data_change_filter"), xml.origin(child));
            let entry = it.data_change_filter.get_or_insert_with(new);
            filter::data_change(xml, child, &mut entry.settings);
        },
        "aggregate_filter" => {
            let new = || Entry::new(format!("{title}.aggregate_filter"), xml.origin(child));
            let entry = it.aggregate_filter.get_or_insert_with(new);
            filter::aggregate(xml, child, &mut entry.settings);
        },
    });
}

fn event_item(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<EventItem>) {
    xml.attributes(node, &["name"]);
    children!(xml, node, |child| {
        "node_id" | "sampling_interval" | "queue_size" | "discard_oldest" => {
            monitoring(xml, child, &mut entry.settings.monitoring);
        },
        "event_filter" => filter::event(xml, child, &mut entry.settings),
    });
}

fn monitoring(xml: &mut Xml<'_>, node: Node<'_, '_>, it: &mut Monitoring) {
    match super::name(node) {
        "node_id" => {
            let id = node_id(xml, node);
            xml.set(&mut it.node_id, id);
        }
        // That asks for the publishing interval, which is the default.
        "sampling_interval" if is_negative(&content(node)) => {}
        "sampling_interval" => xml.take(node, &mut it.sampling_interval, milliseconds),
        "queue_size" => xml.take(node, &mut it.queue_size, number),
        _ => xml.take(node, &mut it.discard_oldest, boolean),
    }
}

fn is_negative(text: &str) -> bool {
    text.parse().is_ok_and(|number: f64| number < 0.0)
}
