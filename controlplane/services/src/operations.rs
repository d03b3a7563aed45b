//! The four interfaces, and the OPC UA service behind each of their operations.

use opcua::core::{RequestMessage, ResponseMessage};
use opcua::types::*;
use taktgate_control_plan::ServiceSet;
use taktgate_xtypes::Value;

use crate::mapping::{Fault, Members, ReadDetails, ToDds, UpdateDetails};

/// A request that lacks only its header, which the session gives.
pub(crate) type Request = Box<dyn FnOnce(RequestHeader) -> RequestMessage + Send>;

/// A service set.
pub(crate) struct Interface {
    /// The IDL module that holds it.
    pub(crate) module: &'static str,
    pub(crate) name: &'static str,
    pub(crate) is_enabled: fn(&ServiceSet) -> bool,
    pub(crate) operations: &'static [Operation],
}

pub(crate) struct Operation {
    pub(crate) name: &'static str,
    /// From the `in` parameters that follow `server_id`.
    pub(crate) request: fn(Members) -> Result<Request, Fault>,
    /// The `out` parameters. They are empty unless the response is this operation's.
    pub(crate) outputs: fn(Option<ResponseMessage>) -> Vec<Value>,
}

/// `name: Service(Request { inputs }) -> Response { outputs }`, with the fields in the IDL's order.
macro_rules! operations {
    ($($name:ident: $service:ident($request:ident { $($input:ident $(as $via:ty)?),* })
        -> $response:ident { $($output:ident),* })*) => {
        &[$(Operation {
            name: stringify!($name),
            request: |mut members| {
                $(let $input $(: $via)? = members.take()?;)*
                $($(let $input = <$via>::into($input);)?)*
                let request = move |request_header| $request { request_header, $($input),* }.into();
                Ok(Box::new(request))
            },
            outputs: |response| {
                let $response { $($output,)* .. } = match response {
                    Some(ResponseMessage::$service(response)) => *response,
                    _ => $response::default(),
                };
                vec![$($output.to_dds()),*]
            },
        }),*]
    };
}

pub(crate) static INTERFACES: [Interface; 4] = [
    Interface {
        module: "VIEW",
        name: "View",
        is_enabled: |set| set.view,
        operations: operations! {
            browse: Browse(BrowseRequest { view, requested_max_references_per_node, nodes_to_browse })
                -> BrowseResponse { results, diagnostic_infos }
            browse_next: BrowseNext(BrowseNextRequest { release_continuation_points, continuation_points })
                -> BrowseNextResponse { results, diagnostic_infos }
            translate_browse_paths_to_node_ids:
                TranslateBrowsePathsToNodeIds(TranslateBrowsePathsToNodeIdsRequest { browse_paths })
                -> TranslateBrowsePathsToNodeIdsResponse { results, diagnostic_infos }
            register_nodes: RegisterNodes(RegisterNodesRequest { nodes_to_register })
                -> RegisterNodesResponse { registered_node_ids }
            unregister_nodes: UnregisterNodes(UnregisterNodesRequest { nodes_to_unregister })
                -> UnregisterNodesResponse {}
        },
    },
    Interface {
        module: "QUERY",
        name: "Query",
        is_enabled: |set| set.query,
        operations: operations! {
            query_first: QueryFirst(QueryFirstRequest {
                view, node_types, filter, max_data_sets_to_return, max_references_to_return
            }) -> QueryFirstResponse {
                query_data_sets, continuation_point, parsing_results, diagnostic_infos, filter_result
            }
            query_next: QueryNext(QueryNextRequest { release_continuation_point, continuation_point })
                -> QueryNextResponse { query_data_sets, revised_continuation_point }
        },
    },
    Interface {
        module: "ATTRIBUTE",
        name: "Attribute",
        is_enabled: |set| set.attribute,
        operations: operations! {
            read: Read(ReadRequest { max_age, timestamps_to_return, nodes_to_read })
                -> ReadResponse { results, diagnostic_infos }
            history_read: HistoryRead(HistoryReadRequest {
                history_read_details as ReadDetails, timestamps_to_return,
                release_continuation_points, nodes_to_read
            }) -> HistoryReadResponse { results, diagnostic_infos }
            write: Write(WriteRequest { nodes_to_write })
                -> WriteResponse { results, diagnostic_infos }
            history_update: HistoryUpdate(HistoryUpdateRequest { history_update_details as UpdateDetails })
                -> HistoryUpdateResponse { results, diagnostic_infos }
        },
    },
    Interface {
        module: "METHOD",
        name: "Method",
        is_enabled: |set| set.method,
        operations: operations! {
            call: Call(CallRequest { methods_to_call }) -> CallResponse { results, diagnostic_infos }
        },
    },
];
