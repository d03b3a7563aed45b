//! The tables of subscription mappings.

use taktgate_control_plan::subscription::{Constant, EventField, Operand};
use toml::de::DeValue;

use super::qos;
use super::table::Table;
use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::subscription::{
    AggregateFilter, Assignment, Attribute, DataChangeFilter, DataItem, Deadband, EventItem,
    IndexRange, Input, Monitoring, Operator, Output, RegisteredType, Subscription, browse_path,
    count_operand,
};
use crate::model::{Choice, Name};

pub(super) fn registered_type(table: &mut Table<'_>, settings: &mut RegisteredType) {
    keys!(table, settings: type_ref);
}

pub(super) fn subscription(table: &mut Table<'_>, settings: &mut Subscription) {
    table.tables::<Name, _>("input", &mut settings.input, input);
    table.tables::<Name, _>("output", &mut settings.output, output);
}

fn input(table: &mut Table<'_>, settings: &mut Input) {
    keys!(table, settings: opcua_connection, publishing_interval, lifetime_count,
        max_keep_alive_count, max_notifications_per_publish, publishing_enabled, priority,
        sampling_interval, queue_size);
    table.tables::<Name, _>("data_item", &mut settings.data_item, data_item);
    table.tables::<Name, _>("event_item", &mut settings.event_item, event_item);
}

fn monitoring(table: &mut Table<'_>, settings: &mut Monitoring) {
    keys!(table, settings: node_id, sampling_interval, queue_size, discard_oldest);
}

fn data_item(table: &mut Table<'_>, settings: &mut DataItem) {
    monitoring(table, &mut settings.monitoring);
    keys!(table, settings: attribute, index_range);
    table.table(
        "data_change_filter",
        &mut settings.data_change_filter,
        data_change_filter,
    );
    table.table(
        "aggregate_filter",
        &mut settings.aggregate_filter,
        aggregate_filter,
    );
}

fn data_change_filter(table: &mut Table<'_>, settings: &mut DataChangeFilter) {
    keys!(table, settings: trigger, deadband_type, deadband_value);
}

fn aggregate_filter(table: &mut Table<'_>, settings: &mut AggregateFilter) {
    keys!(table, settings: aggregate_type, start_time, processing_interval,
        use_server_capabilities_defaults, treat_uncertain_as_bad, percent_data_bad,
        percent_data_good, use_sloped_extrapolation);
}

fn event_item(table: &mut Table<'_>, settings: &mut EventItem) {
    monitoring(table, &mut settings.monitoring);
    keys!(table, settings: select);
    table.setting("where", &mut settings.condition);
}

fn output(table: &mut Table<'_>, settings: &mut Output) {
    keys!(table, settings: dds, topic, dataset, registered_type_name, type_name, input);
    table.setting("type", &mut settings.data_type);
    table.tables::<Name, _>("field", &mut settings.field, assignment);
    qos::policies(table, &mut settings.qos);
}

fn assignment(table: &mut Table<'_>, settings: &mut Assignment) {
    keys!(table, settings: input, value, data_item, part, event_field);
}

/// A number or truth value as its text, with an integer in decimal.
pub(super) fn scalar_text(value: Value<'_>) -> Option<String> {
    match value.toml {
        DeValue::Integer(_) => value.integer().map(|number| number.to_string()),
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Boolean(truth) => Some(truth.to_string()),
        _ => None,
    }
}

impl FromToml for Deadband {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        Self::from_text(&scalar_text(value).ok_or_else(|| value.mismatch("a number"))?)
    }
}

impl FromToml for Constant {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let single = |value: Value<'_>| {
            let text = value
                .toml
                .as_str()
                .map(str::to_owned)
                .or(scalar_text(value));
            let expected = "a number, a string, true or false, or a flat list of them";
            text.map(Self::Text).ok_or_else(|| value.mismatch(expected))
        };
        match value.toml {
            DeValue::Array(_) => {
                let items = value.items().into_iter().map(single);
                items.collect::<Result<_, _>>().map(Self::List)
            }
            _ => single(value),
        }
    }
}

impl FromToml for EventField {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let keys = ["browse_path", "type_id", "attribute", "index_range"];
        let [path, type_id, attribute, index_range] = match value.toml {
            DeValue::Table(table) => value.parts(table, keys, "a field of an event")?,
            _ => [Some(value), None, None, None],
        };
        let path = path.map(|path| match path.toml.as_str() {
            Some(text) => browse_path(text).map_err(|mistake| mistake.at(path.origin)),
            None => Err(path.mismatch("a field's name in quotes, such as \"Severity\"")),
        });
        let mut field = Self::at(path.transpose()?.unwrap_or_default());
        if let Some(type_id) = type_id {
            field.type_id = type_id.read()?.value;
        }
        if let Some(attribute) = attribute {
            field.attribute = attribute.read::<Attribute>()?.value.0;
        }
        if let Some(range) = index_range {
            field.index_range = Some(range.read::<IndexRange>()?.value.0);
        }
        Ok(field)
    }
}

/// A whole where clause.
impl FromToml for Operand {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        match operand(value, 0, &mut 0)? {
            element @ Self::Element(..) => Ok(element),
            _ => Err(value.mismatch(
                "an operator, as in `{ greater_than = [{ field = \"Severity\" }, 500] }`",
            )),
        }
    }
}

fn operand(value: Value<'_>, depth: usize, count: &mut usize) -> Result<Operand, Mistake> {
    count_operand(count, depth)?;
    let operand = match value.toml {
        DeValue::Boolean(truth) => Some(Operand::Boolean(*truth)),
        DeValue::String(text) => Some(Operand::Text(text.to_string())),
        DeValue::Integer(_) => {
            (value.integer().and_then(|it| it.try_into().ok())).map(Operand::Integer)
        }
        DeValue::Float(number) => (number
            .as_str()
            .parse()
            .ok()
            .filter(|it: &f64| it.is_finite()))
        .map(Operand::Float),
        DeValue::Table(table) if let [(key, inner)] = Vec::from_iter(table)[..] => {
            let inner = Value::new(inner, value.origin);
            Some(match &**key.get_ref() {
                "field" => Operand::Field(inner.read()?.value),
                "node_id" => Operand::Node(inner.read()?.value),
                name => {
                    let operands = inner.items().into_iter();
                    let operands = operands.map(|it| operand(it, depth + 1, count));
                    let element = Operator::choose(name)
                        .and_then(|it| it.apply(operands.collect::<Result<_, _>>()?));
                    element.map_err(|mistake| mistake.at(value.origin.with(key.span())))?
                }
            })
        }
        _ => None,
    };
    let expected = "a finite literal, or a table with one key: `field`, `node_id` or an operator";
    operand.ok_or_else(|| value.mismatch(expected))
}
