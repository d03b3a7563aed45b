//! The filters of monitored items, as Table 8.3 names their parts.

use roxmltree::Node;
use taktgate_control_plan::subscription::{EventField, Operand};

use super::node::{node_id, path};
use super::{Xml, boolean, content, elements, milliseconds, number};
use crate::error::Mistake;
use crate::model::subscription::{
    Aggregate, AggregateFilter, Attribute, DataChangeFilter, Deadband, EventItem, IndexRange,
    Operator, count_operand,
};
use crate::model::{List, Located, Setting, Text, U16};

pub(super) fn data_change(xml: &mut Xml<'_>, node: Node<'_, '_>, it: &mut DataChangeFilter) {
    children!(xml, node, |child| {
        "trigger" => xml.take(child, &mut it.trigger, |text| {
            Text::parse(text.trim_end_matches("_DATA_CHANGE_TRIGGER"))
        }),
        "deadband_type" => xml.take(child, &mut it.deadband_type, Text::parse),
        "deadband_value" => xml.take(child, &mut it.deadband_value, Deadband::from_text),
    });
}

pub(super) fn aggregate(xml: &mut Xml<'_>, node: Node<'_, '_>, it: &mut AggregateFilter) {
    children!(xml, node, |part| {
        "start_time" => xml.take(part, &mut it.start_time, Text::parse),
        "aggregate_type" => {
            let function = match elements(part).next() {
                Some(_) => node_id(xml, part).map(|id| id.map(Aggregate)),
                None => xml.value(part, Aggregate::parse),
            };
            xml.set(&mut it.aggregate_type, function);
        },
        "processing_interval" => xml.take(part, &mut it.processing_interval, milliseconds),
        "aggregate_configuration" => children!(xml, part, |child| {
            "use_server_capabilities_defaults" | "user_server_capabilities_defaults" => {
                xml.take(child, &mut it.use_server_capabilities_defaults, boolean);
            },
            "treat_uncertain_as_bad" => xml.take(child, &mut it.treat_uncertain_as_bad, boolean),
            "percent_data_bad" => xml.take(child, &mut it.percent_data_bad, number),
            "percent_data_good" => xml.take(child, &mut it.percent_data_good, number),
            "use_sloped_extrapolation" => xml.take(child, &mut it.use_sloped_extrapolation, boolean),
        }),
    });
}

pub(super) fn event(xml: &mut Xml<'_>, node: Node<'_, '_>, it: &mut EventItem) {
    children!(xml, node, |part| {
        "select_clauses" => {
            let mut fields = Vec::new();
            children!(xml, part, |child| {
                "element" => {
                    let (value, origin) = (event_field(xml, child), xml.origin(child));
                    fields.push(Located { value, origin });
                },
            });
            let fields = xml.locate(List::new(fields), xml.origin(part));
            xml.set(&mut it.select, fields);
        },
        "where_clause" => {
            let condition = where_clause(xml, part);
            xml.set(&mut it.condition, condition);
        },
    });
}

/// A SimpleAttributeOperand.
fn event_field(xml: &mut Xml<'_>, node: Node<'_, '_>) -> EventField {
    let mut field = EventField::at(Vec::new());
    children!(xml, node, |child| {
        "type_id" | "type_definition_id" => {
            field.type_id = node_id(xml, child).map_or(field.type_id, |id| id.value);
        },
        "browse_path" => field.path = path(xml, child).unwrap_or_default(),
        "attribute_id" => {
            field.attribute = xml.value(child, Attribute::parse).map_or(0, |it| it.value.0);
        },
        "index_range" => {
            field.index_range = xml.value(child, IndexRange::parse).map(|it| it.value.0);
        },
    });
    field
}

/// A ContentFilter, whose first element is the root. One with none lets every event pass.
fn where_clause(xml: &mut Xml<'_>, node: Node<'_, '_>) -> Option<Located<Operand>> {
    let mut all = Vec::new();
    children!(xml, node, |part| {
        "element" => all.push(part),
        "content_filter_element" | "elements" => children!(xml, part, |child| {
            "element" => all.push(child),
        }),
    });
    all.first()?;
    let mut clause = Clause {
        used: vec![false; all.len()],
        elements: all,
        operands: 0,
    };
    let root = clause.element(xml, 0, 0)?;
    let root = match clause.used.iter().position(|used| !used) {
        None => Ok(root),
        Some(index) => Err(Mistake::new(
            "no other element refers to this one, so it has no effect",
            "join conditions with AND or OR in the first element",
        )
        .at(xml.origin(clause.elements[index]))),
    };
    xml.locate(root, xml.origin(node))
}

struct Clause<'a, 'i> {
    elements: Vec<Node<'a, 'i>>,
    used: Vec<bool>,
    operands: usize,
}

impl Clause<'_, '_> {
    fn element(&mut self, xml: &mut Xml<'_>, index: usize, depth: usize) -> Option<Operand> {
        let (node, before) = (self.elements[index], xml.report.count());
        self.used[index] = true;
        let (mut operator, mut operands) = (Setting::<Operator>::default(), Vec::new());
        children!(xml, node, |part| {
            "filter_operator" => xml.take(part, &mut operator, |text| {
                Text::parse(text.trim_end_matches("_FILTER_OPERATOR"))
            }),
            "filter_operands" => children!(xml, part, |child| {
                "element" => operands.push(self.operand(xml, child, index, depth + 1)?),
            }),
        });
        let element = match operator.get() {
            _ if xml.report.count() > before => return None,
            Some(operator) => operator.apply(operands),
            None => Err(Mistake::new(
                "this has no operator",
                "add a <filter_operator>",
            )),
        };
        xml.locate(element, xml.origin(node)).map(|it| it.value)
    }

    fn operand(
        &mut self,
        xml: &mut Xml<'_>,
        node: Node<'_, '_>,
        within: usize,
        depth: usize,
    ) -> Option<Operand> {
        xml.locate(count_operand(&mut self.operands, depth), xml.origin(node))?;
        let mut inner = only_child(xml, node)?;
        if super::name(inner) == "parameter_data" {
            inner = only_child(xml, inner)?;
        }
        match super::name(inner) {
            "simple_attribute_operand" => Some(Operand::Field(event_field(xml, inner))),
            "literal_operand" => only_child(xml, inner).and_then(|value| literal(xml, value)),
            "element_operand" => {
                let later = within + 1..self.elements.len();
                let index = only_child(xml, inner).and_then(|it| {
                    xml.value(it, |text| {
                        match number(text).map(|it: U16| usize::from(it.0))? {
                            index if later.contains(&index) => Ok(index),
                            _ => Err(Mistake::new(
                                "this is no later element",
                                "count them from 0",
                            )),
                        }
                    })
                })?;
                self.element(xml, index.value, depth)
            }
            _ => {
                xml.unknown(
                    inner,
                    &[
                        "element_operand",
                        "literal_operand",
                        "simple_attribute_operand",
                    ],
                );
                None
            }
        }
    }
}

fn only_child<'a, 'i>(xml: &mut Xml<'_>, node: Node<'a, 'i>) -> Option<Node<'a, 'i>> {
    let only = <[_; 1]>::try_from(xml.structured(node).collect::<Vec<_>>()).map_err(|_| {
        let cause = format!("<{}> must hold exactly one element", super::name(node));
        Mistake::new(
            cause,
            "an operand is an index, a value, or a field of the event",
        )
    });
    xml.locate(only, xml.origin(node)).map(|it| it.value[0])
}

/// A `<value>` is a number or truth value if it reads as one.
fn literal(xml: &mut Xml<'_>, node: Node<'_, '_>) -> Option<Operand> {
    let text = content(node);
    match super::name(node) {
        "node_id" => node_id(xml, node).map(|id| Operand::Node(id.value)),
        "string_value" => Some(Operand::Text(text)),
        "value" if elements(node).next().is_none() => (text.parse().ok().map(Operand::Boolean))
            .or(text.parse().ok().map(Operand::Integer))
            .or((text.parse().ok().filter(|it: &f64| it.is_finite())).map(Operand::Float))
            .or(Some(Operand::Text(text))),
        _ => {
            xml.unknown(
                elements(node).next().unwrap_or(node),
                &["value", "string_value", "node_id"],
            );
            None
        }
    }
}
