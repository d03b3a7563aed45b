//! The requests that create an input's subscription and items (Part 4, 5.12.2 and 5.13.2).

use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use opcua::types::{
    self as ua, AttributeId, ContentFilter, ContentFilterElement, CreateSubscriptionRequest,
    ExtensionObject, MonitoredItemCreateRequest, MonitoredItemCreateResult, MonitoringMode,
    MonitoringParameters, NumericRange, ReadValueId, SimpleAttributeOperand, StatusCode, Variant,
};
use taktgate_control_plan::subscription::{EventField, Filter, Input, Item, ItemKind, Operand};
use taktgate_opcua::{Error, Resolver};

pub(super) fn subscription(input: &Input) -> CreateSubscriptionRequest {
    CreateSubscriptionRequest {
        requested_publishing_interval: milliseconds(input.publishing_interval),
        requested_lifetime_count: input.lifetime_count,
        requested_max_keep_alive_count: input.max_keep_alive_count,
        max_notifications_per_publish: input.max_notifications_per_publish,
        publishing_enabled: input.publishing_enabled,
        priority: input.priority,
        ..Default::default()
    }
}

pub(super) async fn item(
    item: &Item,
    client_handle: u32,
    resolver: &mut Resolver<'_>,
) -> Result<MonitoredItemCreateRequest, Error> {
    let node_id = resolver.node(&item.node).await?;
    let (attribute_id, index_range, filter) = match &item.kind {
        ItemKind::Data {
            attribute,
            index_range,
            filter,
        } => {
            let filter = match filter {
                Some(filter) => data_filter(filter, resolver).await?,
                None => ExtensionObject::null(),
            };
            (*attribute, range(index_range)?, filter)
        }
        ItemKind::Event { select, condition } => {
            let (mut clauses, mut elements) = (Vec::new(), Vec::new());
            for field in select {
                clauses.push(event_field(field, resolver).await?);
            }
            if let Some(condition) = condition {
                operand(condition, &mut elements, resolver).await?;
            }
            let filter = ExtensionObject::new(ua::EventFilter {
                select_clauses: Some(clauses),
                where_clause: ContentFilter {
                    elements: Some(elements),
                },
            });
            (
                AttributeId::EventNotifier as u32,
                NumericRange::None,
                filter,
            )
        }
    };
    Ok(MonitoredItemCreateRequest {
        item_to_monitor: ReadValueId {
            node_id,
            attribute_id,
            index_range,
            ..Default::default()
        },
        monitoring_mode: MonitoringMode::Reporting,
        requested_parameters: MonitoringParameters {
            client_handle,
            sampling_interval: item.sampling_interval.map_or(-1.0, milliseconds),
            filter,
            queue_size: item.queue_size,
            discard_oldest: item.discard_oldest,
        },
    })
}

/// What the server has against an item, or against a clause of one that it has created.
pub(super) fn objection(result: &MonitoredItemCreateResult) -> Option<Error> {
    let clause = result
        .filter_result
        .inner_as()
        .and_then(|it: &ua::EventFilterResult| {
            let select = it
                .select_clause_results
                .iter()
                .flatten()
                .map(|it| ("select clause", *it));
            let elements = it.where_clause_result.element_results.iter().flatten();
            let elements = elements.map(|it| ("where clause, element", it.status_code));
            (select.enumerate().chain(elements.enumerate()))
                .find(|(_, (_, status))| status.is_bad())
        });
    match clause {
        Some((index, (kind, status))) => {
            Some(Error::from(status).during(format_args!("{kind} {index}")))
        }
        None => result
            .status_code
            .is_bad()
            .then(|| result.status_code.into()),
    }
}

async fn data_filter(
    filter: &Filter,
    resolver: &mut Resolver<'_>,
) -> Result<ExtensionObject, Error> {
    Ok(match *filter {
        Filter::DataChange {
            trigger,
            deadband_type,
            deadband_value,
        } => ExtensionObject::new(ua::DataChangeFilter {
            trigger: i32::from(trigger).try_into()?,
            deadband_type: deadband_type.into(),
            deadband_value,
        }),
        Filter::Aggregate {
            ref aggregate_type,
            start_time,
            processing_interval,
            use_server_capabilities_defaults,
            treat_uncertain_as_bad,
            percent_data_bad,
            percent_data_good,
            use_sloped_extrapolation,
        } => ExtensionObject::new(ua::AggregateFilter {
            start_time: start_time.map_or_else(ua::DateTime::now, |time| {
                time.0.clamp(0, ua::DateTime::endtimes_ticks()).into()
            }),
            aggregate_type: resolver.node(aggregate_type).await?,
            processing_interval: milliseconds(processing_interval),
            aggregate_configuration: ua::AggregateConfiguration {
                use_server_capabilities_defaults,
                treat_uncertain_as_bad,
                percent_data_bad,
                percent_data_good,
                use_sloped_extrapolation,
            },
        }),
    })
}

async fn event_field(
    field: &EventField,
    resolver: &mut Resolver<'_>,
) -> Result<SimpleAttributeOperand, Error> {
    let path: Result<_, _> = field.path.iter().map(|name| resolver.name(name)).collect();
    Ok(SimpleAttributeOperand {
        browse_path: Some(path?),
        type_definition_id: resolver.node(&field.type_id).await?,
        attribute_id: field.attribute,
        index_range: range(&field.index_range)?,
    })
}

/// Appends the elements of an operator, each before those that it refers to.
fn operand<'a>(
    part: &'a Operand,
    elements: &'a mut Vec<ContentFilterElement>,
    resolver: &'a mut Resolver<'_>,
) -> BoxFuture<'a, Result<ExtensionObject, Error>> {
    async move {
        let value: Variant = match part {
            Operand::Element(operator, parts) => {
                let (place, mut operands) = (elements.len(), Vec::new());
                elements.push(ContentFilterElement::default());
                for part in parts {
                    operands.push(operand(part, elements, resolver).await?);
                }
                elements[place] = ContentFilterElement {
                    filter_operator: i32::from(*operator).try_into()?,
                    filter_operands: Some(operands),
                };
                let index = place
                    .try_into()
                    .or(Err(StatusCode::BadFilterElementInvalid))?;
                return Ok(ExtensionObject::new(ua::ElementOperand { index }));
            }
            Operand::Field(field) => {
                return event_field(field, resolver).await.map(ExtensionObject::new);
            }
            Operand::Node(node) => resolver.node(node).await?.into(),
            Operand::Boolean(truth) => (*truth).into(),
            Operand::Integer(number) => i32::try_from(*number).map_or((*number).into(), Into::into),
            Operand::Float(number) => (*number).into(),
            Operand::Text(text) => text.as_str().into(),
        };
        Ok(ExtensionObject::new(ua::LiteralOperand { value }))
    }
    .boxed()
}

fn range(text: &Option<String>) -> Result<NumericRange, StatusCode> {
    NumericRange::new(text.as_deref().unwrap_or_default()).or(Err(StatusCode::BadIndexRangeInvalid))
}

fn milliseconds(span: Duration) -> f64 {
    span.as_nanos() as f64 / 1e6
}
