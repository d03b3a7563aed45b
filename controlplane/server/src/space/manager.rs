//! The services on our nodes, and the role that each takes.

use std::sync::Arc;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, HistoryNode, MethodCall, MonitoredItemRef, MonitoredItemUpdateRef,
    NodeManager, ParsedReadValueId, ReadNode, RequestContext, ServerContext, WriteNode,
};
use opcua::server::{ContinuationPoint, CreateMonitoredItem};
use opcua::types::{
    AttributeId, HistoryData, MonitoringMode, NodeId, ReadRawModifiedDetails, StatusCode,
    TimestampsToReturn,
};
use taktgate_control_plan::server::Role;

use super::history::Query;
use super::read::{Allowance, MAX_READ, attribute, history};
use super::view::{Cursor, Nodes};
use super::watches::{group, present};
use super::{Space, State, events, id};
use crate::browse::{Browsing, Following, follow};
use crate::host::{MAX_MESSAGE, Users};
use crate::items::{Budget, Client, Items};
use crate::mapping::{NAMESPACE, NAMESPACE_URI};

/// The longest NodeId that can be monitored before its node exists.
const MAX_AWAITED: usize = 1_024;

pub(crate) struct Manager {
    space: Arc<Space>,
    users: Arc<Users>,
}

impl Space {
    /// It must come after the standard's node managers, to get its namespace index.
    pub(crate) fn manager(
        self: &Arc<Self>,
        users: Arc<Users>,
        budget: Arc<Budget>,
    ) -> impl FnOnce(ServerContext) -> Manager + use<> {
        let space = Arc::clone(self);
        move |context| {
            let index = (context.type_tree.write().namespaces_mut()).add_namespace(NAMESPACE_URI);
            debug_assert_eq!(index, NAMESPACE);
            space.state().watches.items = Some(Items::new(context.subscriptions, budget, group));
            Manager { space, users }
        }
    }
}

#[async_trait]
impl NodeManager for Manager {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == NAMESPACE
    }

    fn name(&self) -> &str {
        "dds"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        vec![NamespaceMetadata {
            namespace_uri: NAMESPACE_URI.into(),
            namespace_index: NAMESPACE,
            ..Default::default()
        }]
    }

    async fn init(&self, types: &mut DefaultTypeTree, _: ServerContext) {
        events::register_type(types);
    }

    async fn read(
        &self,
        context: &RequestContext,
        _: f64,
        timestamps: TimestampsToReturn,
        reads: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Observer)?;
        let operates = self.users.has(&context.token, Role::Operator);
        let State { nodes, watches, .. } = &mut *self.space.state();
        let (mut allowance, mut changed) = (Allowance(MAX_READ), Vec::new());
        for read in reads.iter_mut() {
            allowance.answer(read, timestamps, |it| attribute(nodes, it, operates));
        }
        // Afterwards, so that one request can read a sample and learn whether it was new.
        let values = reads
            .iter()
            .filter(|it| it.node().attribute_id == AttributeId::Value);
        for read in values.filter(|it| !it.status().is_bad()) {
            nodes.mark_read(&read.node().node_id, &mut changed);
        }
        watches.notify(nodes, &mut changed);
        Ok(())
    }

    async fn history_read_raw_modified(
        &self,
        context: &RequestContext,
        details: &ReadRawModifiedDetails,
        reads: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Observer)?;
        if matches!(
            timestamps,
            TimestampsToReturn::Neither | TimestampsToReturn::Invalid
        ) {
            return Err(StatusCode::BadTimestampsToReturnInvalid);
        }
        let wishes = (timestamps, MAX_MESSAGE / 4 / reads.len().max(1));
        for read in reads {
            let resumed = read
                .continuation_point()
                .and_then(|it| it.get::<Query>())
                .cloned();
            let query = resumed.map_or_else(|| Query::new(details), Ok);
            match query.and_then(|query| history(&self.space.state().nodes, read, query, wishes)) {
                Ok((values, rest)) => {
                    read.set_status(if values.is_empty() {
                        StatusCode::GoodNoData
                    } else {
                        StatusCode::Good
                    });
                    read.set_next_continuation_point(
                        rest.map(|it| ContinuationPoint::new(Box::new(it))),
                    );
                    let data_values = Some(values);
                    read.set_result(HistoryData { data_values });
                }
                Err(status) => read.set_status(status),
            }
        }
        Ok(())
    }

    async fn write(
        &self,
        context: &RequestContext,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Operator)?;
        let State { nodes, watches, .. } = &mut *self.space.state();
        let (values, mut changed): (Vec<_>, _) =
            (writes.iter().map(|it| it.value()).collect(), Vec::new());
        let results = nodes.write(&values, &mut changed);
        (writes.iter_mut().zip(results)).for_each(|(write, status)| write.set_status(status));
        watches.notify(nodes, &mut changed);
        Ok(())
    }

    async fn call(
        &self,
        context: &RequestContext,
        calls: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Operator)?;
        let State { nodes, watches, .. } = &mut *self.space.state();
        for call in calls {
            let mut changed = Vec::new();
            let outcome = nodes.call(call, &mut changed);
            call.set_status(outcome.err().unwrap_or(StatusCode::Good));
            watches.notify(nodes, &mut changed);
        }
        Ok(())
    }

    /// It also gets the standard's nodes, to which it adds the references that lead to ours.
    async fn browse(
        &self,
        context: &RequestContext,
        browses: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        let (allowed, types) = (
            self.users.require(context, Role::Observer),
            context.type_tree.read(),
        );
        for browse in browses {
            let nodes = &self.space.state().nodes;
            let node = allowed.and_then(|()| {
                nodes
                    .node(browse.node_id())
                    .ok_or(StatusCode::BadNodeIdUnknown)
            });
            if self.owns_node(browse.node_id()) || node.is_ok() {
                browse.set_status(node.as_ref().err().copied().unwrap_or(StatusCode::Good));
            }
            let mut cursor = browse
                .take_continuation_point::<Cursor>()
                .unwrap_or_default();
            if let Ok(node) = node
                && (nodes.browse(&node, &mut cursor, &mut Browsing(browse, &*types))).is_break()
            {
                browse.set_next_continuation_point(cursor);
            }
        }
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        paths: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Observer)?;
        let types = context.type_tree.read();
        for path in paths {
            let nodes = &self.space.state().nodes;
            let references = |id: &NodeId, step: &mut Following<'_>| {
                if let Some(node) = nodes.node(id) {
                    _ = nodes.browse(&node, &mut Cursor::default(), step);
                }
            };
            follow(path, &*types, |id| !self.owns_node(id), references);
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Observer)?;
        let operates = self.users.has(&context.token, Role::Operator);
        for item in items {
            let State { nodes, watches, .. } = &mut *self.space.state();
            let wanted = item.item_to_monitor();
            let first = match attribute(nodes, wanted, operates) {
                Err(StatusCode::BadNodeIdUnknown) if is_awaited(nodes, wanted) => {
                    Ok(present(nodes, &wanted.node_id))
                }
                first => first,
            };
            let is_array = !wanted.index_range.is_none()
                && (nodes.node(&wanted.node_id)).is_some_and(|it| !it.dimensions.is_empty());
            let client = Client {
                session: context.session_id,
                roles: 0,
            };
            if let Some(items) = &mut watches.items {
                items.add(client, item, first, is_array);
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        _: &RequestContext,
        changes: &[&MonitoredItemUpdateRef],
    ) {
        if let Some(items) = &mut self.space.state().watches.items {
            items.modify(changes);
        }
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        which: &[&MonitoredItemRef],
    ) {
        if let Some(items) = &mut self.space.state().watches.items {
            items.set_mode(mode, which);
        }
    }

    async fn delete_monitored_items(&self, _: &RequestContext, which: &[&MonitoredItemRef]) {
        if let Some(items) = &mut self.space.state().watches.items {
            items.remove(which);
        }
    }
}

/// Whether it is the value of a node in an instance that may yet come. A client that returns after
/// a restart of ours asks before DDS has brought the instance back, or even the topic.
fn is_awaited(nodes: &Nodes, wanted: &ParsedReadValueId) -> bool {
    let path = id::path(&wanted.node_id).unwrap_or_default();
    let (domain, instance) = (
        id::node(id::split(path, 1).0),
        id::split(id::instance(path).0, 2).1,
    );
    wanted.attribute_id == AttributeId::Value
        && path.len() <= MAX_AWAITED
        && instance.is_some_and(|name| name.starts_with("Instance"))
        && nodes.fixed.nodes.contains_key(&domain)
        && nodes.locate(path).is_none()
}
