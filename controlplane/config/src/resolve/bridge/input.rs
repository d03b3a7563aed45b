//! OPC UA inputs and their monitored items (gateway specification, 8.4.2.2).

use std::time::Duration;

use taktgate_control_plan::subscription::{
    EventField, Filter, Input, Item, ItemKind, VALUE_ATTRIBUTE,
};

use super::References;
use crate::error::{Mistake, Report, quoted};
use crate::model::Entry;
use crate::model::subscription::{self as model, AggregateFilter, DataChangeFilter, DataItem};

const PUBLISHING_INTERVAL: Duration = Duration::from_millis(100);
const KEEP_ALIVE: Duration = Duration::from_secs(1);
/// Room for the changes of a second at the default interval, so that a late message loses none.
const DATA_QUEUE: u32 = 10;
const EVENT_QUEUE: u32 = 1_000;
const MAX_ITEMS: usize = 1_000_000;

/// Its items are the data items and then the event items, each in order of name.
pub(super) fn resolve(
    name: &str,
    entry: &Entry<model::Input>,
    references: &References<'_, '_>,
    report: &mut Report,
) -> Option<Input> {
    let connection = references
        .connections
        .find(entry, &entry.opcua_connection, report);
    let mut items = Vec::new();
    for (name, data) in &entry.data_item {
        let kind = data_kind(data, report);
        items.push(item(name, (data, &data.monitoring), kind, entry, report));
    }
    for (name, event) in &entry.event_item {
        if let Some(data) = entry.data_item.get(name) {
            let mistake = Mistake::new(
                format!("two items are named {}", quoted(name)),
                "rename one",
            );
            report.add(mistake.at(event.origin).and(data.origin, "the other"));
        }
        let kind = ItemKind::Event {
            select: event
                .select
                .items()
                .iter()
                .map(|it| it.value.clone())
                .collect(),
            condition: event.condition.value().cloned(),
        };
        items.push(item(
            name,
            (event, &event.monitoring),
            Some(kind),
            entry,
            report,
        ));
    }
    entry.complete()?;
    if !(1..=MAX_ITEMS).contains(&items.len()) {
        let cause = format!("{} has {} items", entry.title, items.len());
        let help = format!("give it from 1 to {MAX_ITEMS} of `data_item` and `event_item`");
        report.add(Mistake::new(cause, help).at(entry.origin));
    }
    let publishing_interval = (entry.publishing_interval.duration()).unwrap_or(PUBLISHING_INTERVAL);
    let intervals = |span: Duration| {
        let count = span.as_millis() / publishing_interval.as_millis().max(10);
        u32::try_from(count).unwrap_or(u32::MAX).max(1)
    };
    let lifetime = entry.lifetime_count.non_null();
    let most = lifetime.map_or(u32::MAX, |lifetime| (lifetime / 3).max(1));
    let keep_alive =
        (entry.max_keep_alive_count.number()).unwrap_or(intervals(KEEP_ALIVE).min(most));
    let least = keep_alive.saturating_mul(3);
    if lifetime.is_some_and(|lifetime| lifetime < least) {
        let cause = "the lifetime count must be at least three times the keep-alive count";
        let mistake = Mistake::new(cause, format!("give {least} or more"));
        report.add(mistake.at(entry.lifetime_count.origin()));
    }
    Some(Input {
        name: name.into(),
        connection: entry.opcua_connection.text()?.into(),
        publishing_interval,
        lifetime_count: lifetime.unwrap_or(intervals(connection?.1.session_timeout).max(least)),
        max_keep_alive_count: keep_alive,
        max_notifications_per_publish: entry.max_notifications_per_publish.number().unwrap_or(0),
        publishing_enabled: entry.publishing_enabled.get().unwrap_or(true),
        priority: entry.priority.number().unwrap_or(0),
        items: items.into_iter().collect::<Option<_>>()?,
    })
}

/// A server refuses an event item that selects nothing.
pub(super) fn select_something(input: &mut Input) {
    for item in &mut input.items {
        if let ItemKind::Event { select, .. } = &mut item.kind
            && select.is_empty()
        {
            select.extend(model::browse_path("EventId").map(EventField::at));
        }
    }
}

fn item<S>(
    name: &str,
    (entry, own): (&Entry<S>, &model::Monitoring),
    kind: Option<ItemKind>,
    input: &model::Input,
    report: &mut Report,
) -> Option<Item> {
    let node = entry.require(own.node_id.value(), "node_id", "\"ns=2;s=Speed\"", report);
    entry.complete()?;
    let queue_size = match kind.as_ref()? {
        ItemKind::Data { .. } => DATA_QUEUE,
        ItemKind::Event { .. } => EVENT_QUEUE,
    };
    Some(Item {
        name: name.into(),
        node: node?.clone(),
        sampling_interval: (own.sampling_interval.duration())
            .or(input.sampling_interval.duration()),
        queue_size: (own.queue_size.number().or(input.queue_size.number())).unwrap_or(queue_size),
        discard_oldest: own.discard_oldest.get().unwrap_or(true),
        kind: kind?,
    })
}

fn data_kind(entry: &Entry<DataItem>, report: &mut Report) -> Option<ItemKind> {
    let attribute = entry.attribute.get().map_or(VALUE_ATTRIBUTE, |it| it.0);
    let filter = match (&entry.data_change_filter, &entry.aggregate_filter) {
        (None, None) => None,
        (Some(filter), None) => Some(data_change(filter, report)?),
        (None, Some(filter)) => Some(aggregate(filter, report)?),
        (Some(one), Some(other)) => {
            let mistake = Mistake::new(format!("{} has two filters", entry.title), "keep one");
            report.add(mistake.at(other.origin).and(one.origin, "the other"));
            return None;
        }
    };
    if filter.is_some() && attribute != VALUE_ATTRIBUTE {
        let mistake = Mistake::new(
            "only the Value attribute can be filtered",
            "remove the filter",
        );
        report.add(mistake.at(entry.attribute.origin()));
    }
    Some(ItemKind::Data {
        attribute,
        index_range: entry.index_range.value().map(|range| range.0.clone()),
        filter,
    })
}

fn data_change(entry: &Entry<DataChangeFilter>, report: &mut Report) -> Option<Filter> {
    const NONE: u8 = 0;
    const ABSOLUTE: u8 = 1;
    const PERCENT: u8 = 2;
    const STATUS_VALUE: u8 = 1;
    let value = entry.deadband_value.get().map(|it| it.0);
    let implied = if value.is_some() { ABSOLUTE } else { NONE };
    let deadband_type = entry.deadband_type.get().map_or(implied, |it| it.0);
    let deadband_value = match deadband_type {
        NONE => value.unwrap_or(0.0),
        _ => entry.require(value, "deadband_value", "0.5", report)?,
    };
    let mistake = match deadband_type {
        NONE if deadband_value > 0.0 => Some("this has no effect with the deadband type none"),
        PERCENT if deadband_value > 100.0 => Some("a deadband is at most 100 percent"),
        _ => None,
    };
    if let Some(cause) = mistake {
        let mistake = Mistake::new(cause, "change this, or `deadband_type`");
        report.add(mistake.at(entry.deadband_value.origin()));
    }
    Some(Filter::DataChange {
        trigger: entry.trigger.get().map_or(STATUS_VALUE, |it| it.0),
        deadband_type,
        deadband_value,
    })
}

fn aggregate(entry: &Entry<AggregateFilter>, report: &mut Report) -> Option<Filter> {
    let function = entry.aggregate_type.value();
    let function = entry.require(function, "aggregate_type", "\"Average\"", report);
    let interval = entry.processing_interval.duration();
    let interval = entry.require(interval, "processing_interval", "\"1s\"", report);
    let own = [
        entry.treat_uncertain_as_bad.origin(),
        entry.percent_data_bad.origin(),
        entry.percent_data_good.origin(),
        entry.use_sloped_extrapolation.origin(),
    ];
    Some(Filter::Aggregate {
        aggregate_type: function?.0.clone(),
        start_time: entry.start_time.get(),
        processing_interval: interval?,
        use_server_capabilities_defaults: (entry.use_server_capabilities_defaults.get())
            .unwrap_or(own.iter().all(Option::is_none)),
        // The defaults of Part 13, 4.2.1.2.
        treat_uncertain_as_bad: entry.treat_uncertain_as_bad.get().unwrap_or(true),
        percent_data_bad: entry.percent_data_bad.number().unwrap_or(100),
        percent_data_good: entry.percent_data_good.number().unwrap_or(100),
        use_sloped_extrapolation: entry.use_sloped_extrapolation.get().unwrap_or(false),
    })
}
