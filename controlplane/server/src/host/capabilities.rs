//! HistoryServerCapabilities, which `async-opcua` always gives as those of a server with no history.

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::CoreNodeManager;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, NodeManager, NodeManagersRef, ReadNode, RequestContext,
    ServerContext,
};
use opcua::types::{
    AttributeId, DataValue, NodeId, StatusCode, TimestampsToReturn, VariableId, Variant,
};

/// The most values that one HistoryRead gives of a node.
pub(crate) const MAX_HISTORY_VALUES: u32 = 10_000;

/// Gives the values of a few of the standard's nodes.
pub(super) struct Capabilities(NodeManagersRef);

impl Capabilities {
    pub(super) fn new(context: ServerContext) -> Self {
        Self(context.node_managers)
    }
}

fn value(id: &NodeId) -> Option<Variant> {
    match id.as_variable_id().ok()? {
        VariableId::HistoryServerCapabilities_AccessHistoryDataCapability
        | VariableId::HistoryServerCapabilities_ServerTimestampSupported => Some(true.into()),
        VariableId::HistoryServerCapabilities_MaxReturnDataValues => {
            Some(MAX_HISTORY_VALUES.into())
        }
        _ => None,
    }
}

#[async_trait]
impl NodeManager for Capabilities {
    fn owns_node(&self, id: &NodeId) -> bool {
        value(id).is_some()
    }

    fn name(&self) -> &str {
        "capabilities"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        Vec::new()
    }

    async fn init(&self, _: &mut DefaultTypeTree, _: ServerContext) {}

    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let core = self.0.get_of_type::<CoreNodeManager>();
        let core = core.ok_or(StatusCode::BadShutdown)?;
        core.read(context, max_age, timestamps, nodes).await?;
        for node in nodes {
            if node.node().attribute_id == AttributeId::Value
                && let Some(value) = value(&node.node().node_id)
            {
                node.set_result(DataValue::new_now(value));
            }
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        _: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        for item in items {
            let wanted = item.item_to_monitor();
            match value(&wanted.node_id).filter(|_| wanted.attribute_id == AttributeId::Value) {
                Some(value) => {
                    item.set_initial_value(DataValue::new_now(value));
                    item.set_status(StatusCode::Good);
                }
                None => item.set_status(StatusCode::BadAttributeIdInvalid),
            }
        }
        Ok(())
    }

    async fn browse(&self, _: &RequestContext, _: &mut [BrowseNode]) -> Result<(), StatusCode> {
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        _: &RequestContext,
        _: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        Ok(())
    }
}
