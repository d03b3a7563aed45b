//! The structures and enumerations of Tables 8.3 to 8.7 that the operations use.

use opcua::types::*;
use taktgate_xtypes::Value;

use super::{Choice, Fault, FromDds, Members, ToDds};

macro_rules! in_requests {
    ($($ty:ident { $($field:ident),* })*) => {$(
        impl FromDds for $ty {
            fn from_dds(value: Value) -> Result<Self, Fault> {
                let mut members = Members::from_dds(value)?;
                Ok(Self { $($field: members.take()?),* })
            }
        }
    )*};
}

in_requests! {
    ViewDescription { view_id, timestamp, view_version }
    RelativePathElement { reference_type_id, is_inverse, include_subtypes, target_name }
    RelativePath { elements }
    ElementOperand { index }
    LiteralOperand { value }
    AttributeOperand { node_id, alias, browse_path, attribute_id, index_range }
    SimpleAttributeOperand { type_definition_id, browse_path, attribute_id, index_range }
    ContentFilter { elements }
    EventFilter { select_clauses, where_clause }
    AggregateConfiguration {
        use_server_capabilities_defaults, treat_uncertain_as_bad, percent_data_bad,
        percent_data_good, use_sloped_extrapolation
    }
    ReadValueId { node_id, attribute_id, index_range, data_encoding }

    BrowsePath { starting_node, relative_path }
    BrowseDescription {
        node_id, browse_direction, reference_type_id, include_subtypes, node_class_mask, result_mask
    }

    QueryDataDescription { relative_path, attribute_id, index_range }
    NodeTypeDescription { type_definition_node, include_sub_types, data_to_return }

    HistoryEventFieldList { event_fields }
    HistoryReadValueId { node_id, index_range, data_encoding, continuation_point }
    WriteValue { node_id, attribute_id, index_range, value }
    ReadEventDetails { num_values_per_node, start_time, end_time, filter }
    ReadRawModifiedDetails { is_read_modified, start_time, end_time, num_values_per_node, return_bounds }
    ReadProcessedDetails {
        start_time, end_time, processing_interval, aggregate_type, aggregate_configuration
    }
    ReadAtTimeDetails { req_times, use_simple_bounds }
    UpdateDataDetails { node_id, perform_insert_replace, update_values }
    UpdateStructureDataDetails { node_id, perform_insert_replace, update_values }
    UpdateEventDetails { node_id, perform_insert_replace, filter, event_data }
    DeleteRawModifiedDetails { node_id, is_delete_modified, start_time, end_time }
    DeleteAtTimeDetails { node_id, req_times }
    DeleteEventDetails { node_id, event_ids }

    CallMethodRequest { object_id, method_id, input_arguments }
}

macro_rules! in_replies {
    ($($ty:ident { $($field:ident),* })*) => {$(
        impl ToDds for $ty {
            fn to_dds(self) -> Value {
                Value::Struct(vec![$(self.$field.to_dds()),*])
            }
        }
    )*};
}

in_replies! {
    ResponseHeader { timestamp, request_handle, service_result, service_diagnostics, string_table }
    ReferenceDescription {
        reference_type_id, is_forward, node_id, browse_name, display_name, node_class, type_definition
    }
    BrowseResult { status_code, continuation_point, references }
    BrowsePathTarget { target_id, remaining_path_index }
    BrowsePathResult { status_code, targets }

    ContentFilterElementResult { status_code, operand_status_codes, operand_diagnostic_infos }
    ContentFilterResult { element_results, element_diagnostic_infos }
    QueryDataSet { node_id, type_definition_node, values }
    ParsingResult { status_code, data_status_codes, data_diagnostic_infos }

    HistoryUpdateResult { status_code, operation_results, diagnostic_infos }
    CallMethodResult {
        status_code, input_argument_results, input_argument_diagnostic_infos, output_arguments
    }
}

/// Enumerations whose numbers are the same on both sides.
macro_rules! enumerations {
    ($($ty:ident)*) => {$(
        impl FromDds for $ty {
            fn from_dds(value: Value) -> Result<Self, Fault> {
                match value {
                    Value::Enum(number) => Self::try_from(number).map_err(|_| Fault::misshapen()),
                    _ => Err(Fault::misshapen()),
                }
            }
        }
    )*};
}

enumerations! { FilterOperator TimestampsToReturn PerformUpdateType }

impl ToDds for NodeClass {
    fn to_dds(self) -> Value {
        Value::Enum(self as i32)
    }
}

impl FromDds for BrowseDirection {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        match value {
            Value::Enum(0) => Ok(Self::Forward),
            Value::Enum(1) => Ok(Self::Inverse),
            // It is 2 in OPC UA.
            Value::Enum(3) => Ok(Self::Both),
            _ => Err(Fault::misshapen()),
        }
    }
}

/// ExtensibleParameters. The discriminator alone says which structure each holds.
macro_rules! extensible {
    ($($name:ident { $($label:literal => $ty:ident,)* })*) => {$(
        pub(crate) struct $name(ExtensionObject);

        impl FromDds for $name {
            fn from_dds(value: Value) -> Result<Self, Fault> {
                let mut members = Members::from_dds(value)?;
                let _parameter_type_id: Value = members.take()?;
                match members.take()? {
                    $(Choice($label, data) => Ok(Self(ExtensionObject::new($ty::from_dds(data)?))),)*
                    Choice(..) => Err(Fault::misshapen()),
                }
            }
        }

        impl From<$name> for ExtensionObject {
            fn from(parameter: $name) -> Self {
                parameter.0
            }
        }
    )*};
}

extensible! {
    Operand {
        0 => ElementOperand,
        1 => LiteralOperand,
        2 => AttributeOperand,
        3 => SimpleAttributeOperand,
    }
    ReadDetails {
        0 => ReadEventDetails,
        1 => ReadRawModifiedDetails,
        2 => ReadProcessedDetails,
        3 => ReadAtTimeDetails,
    }
    UpdateDetail {
        0 => UpdateDataDetails,
        1 => UpdateStructureDataDetails,
        2 => UpdateEventDetails,
        3 => DeleteRawModifiedDetails,
        4 => DeleteAtTimeDetails,
        5 => DeleteEventDetails,
    }
}

/// A sequence of ExtensibleParameters.
pub(crate) struct Parameters<T>(Vec<T>);

pub(crate) type UpdateDetails = Parameters<UpdateDetail>;

impl<T: FromDds> FromDds for Parameters<T> {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        Vec::from_dds(value).map(Self)
    }
}

impl<T: Into<ExtensionObject>> From<Parameters<T>> for Option<Vec<ExtensionObject>> {
    fn from(parameters: Parameters<T>) -> Self {
        Some(parameters.0.into_iter().map(T::into).collect())
    }
}

impl FromDds for ContentFilterElement {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        Ok(Self {
            filter_operator: members.take()?,
            filter_operands: members.take::<Parameters<Operand>>()?.into(),
        })
    }
}

impl ToDds for HistoryReadResult {
    fn to_dds(self) -> Value {
        let type_id = self.history_data.data_type().unwrap_or_default().node_id;
        let data = Value::Struct(vec![data_values(self.history_data).to_dds()]);
        Value::Struct(vec![
            self.status_code.to_dds(),
            self.continuation_point.to_dds(),
            Value::Struct(vec![type_id.to_dds(), data]),
        ])
    }
}

/// Table 8.6 gives a result room only for DataValues. So each field of each event becomes one.
fn data_values(history: ExtensionObject) -> Option<Vec<DataValue>> {
    if history.inner_is::<HistoryEvent>() {
        let events = history.into_inner_as::<HistoryEvent>()?.events?.into_iter();
        let fields = events.flat_map(|event| event.event_fields.unwrap_or_default());
        Some(fields.map(DataValue::value_only).collect())
    } else if history.inner_is::<HistoryModifiedData>() {
        history.into_inner_as::<HistoryModifiedData>()?.data_values
    } else {
        history.into_inner_as::<HistoryData>()?.data_values
    }
}
