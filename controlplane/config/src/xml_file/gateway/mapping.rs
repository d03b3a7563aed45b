//! `<subscription>`, its `<dds_output>`s and its `<mapping>` (Tables 8.8, 8.13 and 8.15).

use roxmltree::Node;
use taktgate_control_plan::subscription::Constant;

use super::super::qos;
use super::{Xml, content, elements, input};
use crate::model::subscription::{Assignment, Output, Subscription};
use crate::model::{Entry, Located, Name, Text};

pub(super) fn subscription(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Subscription>) {
    xml.attributes(node, &["name"]);
    let (title, settings) = (&entry.title, &mut entry.settings);
    let (inputs, outputs) = (format!("{title}.input"), format!("{title}.output"));
    let mut assignments = Vec::new();
    children!(xml, node, |part| {
        "opcua_input" => xml.named(part, &inputs, &mut settings.input, input::input),
        "dds_output" => xml.named(part, &outputs, &mut settings.output, output),
        "mapping" => children!(xml, part, |child| {
            "assignment" => assignments.push(child),
        }),
    });
    for node in assignments {
        xml.attributes(node, &["dds_output_ref", "opcua_input_ref"]);
        // Another file may define the output, so a reference to none is found later.
        if let Some(Located {
            value: Name(name),
            origin,
        }) = xml.required(node, "dds_output_ref")
        {
            let title = format!("{outputs}.{name}");
            let output = settings
                .output
                .entry(name)
                .or_insert_with(|| Entry::new(title, origin));
            assignment(xml, node, output);
        }
    }
}

fn output(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Output>) {
    xml.attributes(node, &["name", "domain_participant_ref"]);
    let it = &mut entry.settings;
    xml.refer(node, "domain_participant_ref", &mut it.dds);
    children!(xml, node, |child| {
        "topic_name" => xml.take(child, &mut it.topic, Text::parse),
        // The examples have the first spelling, and their text the second.
        "registered_type_name" | "register_type_name" => {
            xml.take(child, &mut it.registered_type_name, Text::parse);
        },
        "datawriter_qos" | "publisher_qos" => qos::policies(xml, child, &mut it.qos),
    });
}

fn assignment(xml: &mut Xml<'_>, node: Node<'_, '_>, output: &mut Entry<Output>) {
    let kind = format!("{}.field", output.title);
    children!(xml, node, |child| {
        "field" => {
            xml.attributes(child, &["dds_output_field_ref", "opcua_input_ref"]);
            if let Some(member) = xml.required::<Name>(child, "dds_output_field_ref") {
                xml.entry(child, (&kind, member.value.0), &mut output.settings.field, field);
            }
        },
    });
}

fn field(xml: &mut Xml<'_>, node: Node<'_, '_>, entry: &mut Entry<Assignment>) {
    let it = &mut entry.settings;
    // The nearest counts: that of the source, of the field, or of the assignment.
    let mut around = elements(node).chain(node.ancestors().take(2));
    if let Some(holder) = around.find(|it| it.has_attribute("opcua_input_ref")) {
        xml.refer(holder, "opcua_input_ref", &mut it.input);
    }
    children!(xml, node, |child| {
        "value" => {
            let (value, origin) = (constant(xml, child), xml.origin(child));
            xml.set(&mut it.value, Some(Located { value, origin }));
        },
        "data_item" => {
            xml.attributes(child, &["data_item_ref", "opcua_input_ref", "part"]);
            xml.refer(child, "data_item_ref", &mut it.data_item);
            let part = xml.attribute(child, "part", Text::parse);
            xml.set(&mut it.part, part);
        },
        "event_field" => {
            xml.attributes(child, &["event_field_ref", "opcua_input_ref"]);
            xml.refer(child, "event_field_ref", &mut it.event_field);
        },
    });
}

fn constant(xml: &mut Xml<'_>, node: Node<'_, '_>) -> Constant {
    if elements(node).next().is_none() {
        return Constant::Text(content(node));
    }
    let mut items = Vec::new();
    children!(xml, node, |child| {
        "element" => items.push(constant(xml, child)),
    });
    Constant::List(items)
}
