//! The standard's nodes, as far as `async-opcua` shows them to anyone but a session.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use opcua::nodes::TypeTree;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::CoreNodeManager;
use opcua::types::{
    AttributeId, BrowseDirection, DataEncoding, DataValue, DateTime, ExtensionObject, NodeId,
    NumericRange, ReferenceTypeId, StatusCode, TimestampsToReturn, VariableId, Variant,
};

use super::Served;
use crate::lock;

fn core(server: &Served) -> Option<(Arc<CoreNodeManager>, ServerContext)> {
    let context = lock(&server.context).clone()?;
    Some((context.node_managers.get_of_type()?, context))
}

/// A variable whose value the library works out for each session is BadNotReadable.
pub(super) fn attribute(
    server: &Served,
    id: &NodeId,
    attribute: AttributeId,
) -> Result<DataValue, StatusCode> {
    let (core, context) = core(server).ok_or(StatusCode::BadNodeIdUnknown)?;
    let is_value = attribute == AttributeId::Value;
    if is_value && let Some(value) = live(server, &context, id) {
        return Ok(DataValue::new_now(value));
    }
    let nodes = core.address_space().read();
    let node = nodes.find_node(id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let (times, range) = (TimestampsToReturn::Both, NumericRange::None);
    match (node.as_node()).get_attribute(times, attribute, &range, &DataEncoding::Binary) {
        Some(it) if is_value && it.value.iter().all(Variant::is_empty) => {
            Err(StatusCode::BadNotReadable)
        }
        value => value.ok_or(StatusCode::BadAttributeIdInvalid),
    }
}

fn live(server: &Served, context: &ServerContext, id: &NodeId) -> Option<Variant> {
    use VariableId as V;
    let (status, info) = (&context.status, &context.info);
    Some(match id.as_variable_id().ok()? {
        V::Server_ServerStatus => status.full_status_obj().into(),
        V::Server_ServerStatus_CurrentTime => DateTime::now().into(),
        V::Server_ServerStatus_StartTime => status.start_time().into(),
        V::Server_ServerStatus_State => (status.state() as i32).into(),
        V::Server_ServerStatus_BuildInfo => {
            ExtensionObject::from_message(status.build_info()).into()
        }
        V::Server_ServerStatus_BuildInfo_ProductName => status.build_info().product_name.into(),
        V::Server_ServerStatus_BuildInfo_ProductUri => status.build_info().product_uri.into(),
        V::Server_ServerStatus_BuildInfo_SoftwareVersion => {
            status.build_info().software_version.into()
        }
        V::Server_ServiceLevel => info.service_level.load(Relaxed).into(),
        V::Server_ServerArray => info.servers.clone().into(),
        V::Server_NamespaceArray => lock(&server.directory.namespaces).0.clone().into(),
        _ => return None,
    })
}

pub(super) fn child(server: &Served, of: &NodeId, name: &str) -> Option<NodeId> {
    let (core, context) = core(server)?;
    let (nodes, types) = (core.address_space().read(), context.type_tree.read());
    let kind = Some((ReferenceTypeId::HierarchicalReferences, true));
    let child =
        nodes.find_node_by_browse_name(of, kind, &*types, BrowseDirection::Forward, name)?;
    Some(child.as_node().node_id().clone())
}

pub(super) fn supertype(server: &Served, of: &NodeId) -> Option<NodeId> {
    let context = lock(&server.context).clone()?;
    context.type_tree.read().get_supertype(of).cloned()
}
