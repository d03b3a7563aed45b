//! Lets any of our node managers serve nodes of the standard's namespace.
//!
//! `async-opcua` gives an operation to the first manager that owns its node, and its core manager
//! owns that whole namespace. Ours cannot stand before it, since it calls every Browse Good.

use std::sync::Arc;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, DynNodeManager, MethodCall, MonitoredItemRef,
    MonitoredItemUpdateRef, NodeManager, NodeManagersRef, ReadNode, RequestContext, ServerContext,
    WriteNode,
};
use opcua::types::{MonitoringMode, NodeId, StatusCode, TimestampsToReturn};

use super::namespaces;

/// This one and the core manager come before those that it speaks for.
const BEFORE_OURS: usize = 2;

pub(super) struct Front(NodeManagersRef);

impl Front {
    pub(super) fn new(context: ServerContext) -> Self {
        Self(context.node_managers)
    }

    fn owner(&self, id: &NodeId) -> Option<Arc<DynNodeManager>> {
        (self.0.iter().skip(BEFORE_OURS)).find(|it| it.owns_node(id))
    }

    /// Each of `items`, as a batch of one, with the manager of its node.
    fn share<'a, T>(
        &self,
        items: impl Iterator<Item = T> + 'a,
        node: impl Fn(&T) -> &NodeId + 'a,
    ) -> Vec<(Arc<DynNodeManager>, [T; 1])> {
        (items.filter_map(|item| Some((self.owner(node(&item))?, [item])))).collect()
    }
}

#[async_trait]
impl NodeManager for Front {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == 0 && self.owner(id).is_some()
    }

    fn name(&self) -> &str {
        "front"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        namespaces::metadata()
    }

    async fn init(&self, types: &mut DefaultTypeTree, _: ServerContext) {
        namespaces::register(types.namespaces_mut());
    }

    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        reads: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let reads = reads.iter_mut().map(|it| &mut **it);
        for (owner, mut read) in self.share(reads, |it| &it.node().node_id) {
            if let Err(status) = owner.read(context, max_age, timestamps, &mut read).await {
                read[0].set_error(status);
            }
        }
        Ok(())
    }

    async fn write(
        &self,
        context: &RequestContext,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        let writes = writes.iter_mut().map(|it| &mut **it);
        for (owner, mut write) in self.share(writes, |it| &it.value().node_id) {
            if let Err(status) = owner.write(context, &mut write).await {
                write[0].set_status(status);
            }
        }
        Ok(())
    }

    async fn call(
        &self,
        context: &RequestContext,
        calls: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        let calls = calls.iter_mut().map(|it| &mut **it);
        for (owner, mut call) in self.share(calls, |it| it.method_id()) {
            if let Err(status) = owner.call(context, &mut call).await {
                call[0].set_status(status);
            }
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        let items = items.iter_mut().map(|it| &mut **it);
        for (owner, mut item) in self.share(items, |it| &it.item_to_monitor().node_id) {
            if let Err(status) = owner.create_monitored_items(context, &mut item).await {
                item[0].set_status(status);
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        context: &RequestContext,
        items: &[&MonitoredItemUpdateRef],
    ) {
        for (owner, item) in self.share(items.iter().copied(), |it| it.node_id()) {
            owner.modify_monitored_items(context, &item).await;
        }
    }

    async fn set_monitoring_mode(
        &self,
        context: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        for (owner, item) in self.share(items.iter().copied(), |it| it.node_id()) {
            owner.set_monitoring_mode(context, mode, &item).await;
        }
    }

    async fn delete_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        for (owner, item) in self.share(items.iter().copied(), |it| it.node_id()) {
            owner.delete_monitored_items(context, &item).await;
        }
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
