//! PublishedEvents (Part 14, 6.2.3.8), whose filter is a flat list there and a tree in TOML.

use opcua_types::{self as ua, ExtensionObject, UaEnum, Variant};
use taktgate_control_plan::subscription::{EventField, Operand};
use taktgate_part14::items;

use super::keys::{Keys, browse_name, from_browse_name, node_id, node_text};
use super::tree::Tree;
use super::values::plain;
use crate::model::Choice;
use crate::model::subscription::{Operator, count_operand};
use crate::toml_file::parse_value;

pub(super) fn events_keys(events: &ua::PublishedEventsDataType) -> Result<Keys, String> {
    let mut keys = Keys::default();
    keys.set_node("notifier", &events.event_notifier);
    let selected = items(&events.selected_fields).iter();
    keys.set("select", Tree::from_iter(selected.map(field_tree)));
    let elements = items(&events.filter.elements);
    if !elements.is_empty() {
        keys.set("where", element_tree(elements, 0, 0, &mut 0)?);
    }
    Ok(keys)
}

fn field_tree(field: &ua::SimpleAttributeOperand) -> Tree {
    let path = items(&field.browse_path).iter();
    let path = Vec::from_iter(path.map(|name| browse_name(name).to_string())).join("/");
    let mut keys = Keys::default();
    if field.type_definition_id != ua::ObjectTypeId::BaseEventType {
        keys.set_node("type_id", &field.type_definition_id);
    }
    keys.set_attribute(field.attribute_id);
    keys.set_text("index_range", field.index_range.to_string());
    if keys.0.is_empty() && !path.is_empty() {
        return path.into();
    }
    keys.set_text("browse_path", path);
    keys.into()
}

/// The count bounds the work, also where elements are shared or refer to each other in a circle.
fn element_tree(
    elements: &[ua::ContentFilterElement],
    index: u32,
    depth: usize,
    count: &mut usize,
) -> Result<Tree, String> {
    let element = usize::try_from(index).ok().and_then(|at| elements.get(at));
    let element = element.ok_or_else(|| format!("the filter has no element {index}"))?;
    let operator = element.filter_operator;
    let name = Operator(operator as u8).label();
    if name.is_empty() {
        return Err(format!(
            "an event filter cannot have the operator {operator:?}"
        ));
    }
    let one = |key, value: Tree| {
        let mut keys = Keys::default();
        keys.set(key, value);
        Tree::from(keys)
    };
    let operands = items(&element.filter_operands).iter().map(|operand| {
        count_operand(count, depth).map_err(|mistake| mistake.one_line())?;
        if let Some(inner) = operand.inner_as::<ua::ElementOperand>() {
            return element_tree(elements, inner.index, depth + 1, count);
        }
        let literal = operand.inner_as::<ua::LiteralOperand>();
        let tree = match literal.map(|it| &it.value) {
            Some(Variant::NodeId(id)) => Some(one("node_id", node_text(id).into())),
            Some(value) => plain(value),
            None => operand.inner_as().map(|it| one("field", field_tree(it))),
        };
        tree.ok_or_else(|| "an operand of the filter is of a kind that events lack".to_owned())
    });
    Ok(one(name, operands.collect::<Result<_, _>>()?))
}

pub(super) fn take_events(keys: &mut Keys) -> ExtensionObject {
    let selected = keys.list("select");
    let selected = selected
        .iter()
        .filter_map(|it| parse_value(&it.to_string()));
    let mut elements = Vec::new();
    if let Some(condition) = keys.take("where") {
        operand(&condition, &mut elements);
    }
    ExtensionObject::new(ua::PublishedEventsDataType {
        event_notifier: keys.node("notifier"),
        selected_fields: Some(selected.map(|it| field(&it)).collect()),
        filter: ua::ContentFilter {
            elements: Some(elements),
        },
    })
}

fn field(field: &EventField) -> ua::SimpleAttributeOperand {
    let range = field.index_range.as_ref().and_then(|it| it.parse().ok());
    ua::SimpleAttributeOperand {
        type_definition_id: node_id(&field.type_id),
        browse_path: Some(field.path.iter().map(from_browse_name).collect()),
        attribute_id: field.attribute,
        index_range: range.unwrap_or_default(),
    }
}

/// An element comes before those that it refers to (Part 4, 7.7.1).
fn operand(given: &Operand, elements: &mut Vec<ua::ContentFilterElement>) -> ExtensionObject {
    let value = match given {
        Operand::Field(it) => return ExtensionObject::new(field(it)),
        Operand::Element(operator, operands) => {
            let index = elements.len();
            elements.push(ua::ContentFilterElement::default());
            let operands = operands.iter().map(|it| operand(it, elements)).collect();
            elements[index] = ua::ContentFilterElement {
                filter_operator: UaEnum::from_repr(i32::from(*operator)).unwrap_or_default(),
                filter_operands: Some(operands),
            };
            let index = index.try_into().unwrap_or(u32::MAX);
            return ExtensionObject::new(ua::ElementOperand { index });
        }
        Operand::Node(node) => node_id(node).into(),
        Operand::Boolean(truth) => (*truth).into(),
        Operand::Integer(number) => (*number).into(),
        Operand::Float(number) => (*number).into(),
        Operand::Text(text) => text.as_str().into(),
    };
    ExtensionObject::new(ua::LiteralOperand { value })
}
