//! The services on the nodes of the key service.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::CoreNodeManager;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, MethodCall, MonitoredItemRef, MonitoredItemUpdateRef, NodeManager,
    NodeManagersRef, ReadNode, RequestContext, ServerContext, WriteNode,
};
use opcua::types::{
    AttributeId, DataValue, MonitoringMode, NodeId, StatusCode, TimestampsToReturn,
};
use taktgate_control_plan::keys::Keys as Settings;
use taktgate_control_plan::server::Role;
use taktgate_edit::{Document, Editor};
use taktgate_keys::Keys;
use taktgate_opcua::Error;
use tokio::time::sleep;

use super::methods::Method;
use super::tree::{POLICIES_ID, Tree};
use crate::browse::{Browsing, Following, Visitor, follow};
use crate::host::{KEYS, Users};
use crate::items::{Budget, Client, Items, fault};
use crate::space::trim;
use crate::{Handles, lock};

/// How often monitored items are sampled.
const SAMPLING: Duration = Duration::from_millis(250);

pub(crate) struct Manager {
    pub(super) keys: Keys,
    pub(super) editor: Editor,
    pub(super) users: Arc<Users>,
    pub(super) view: Arc<View>,
    others: NodeManagersRef,
}

/// A tree, and what it was made of.
type Made = (Arc<Document>, Arc<Settings>, Arc<Tree>);

/// The nodes of the configuration in force.
pub(super) struct View {
    keys: Keys,
    editor: Editor,
    made: Mutex<Option<Made>>,
    items: Mutex<Items>,
}

pub(crate) fn manager(
    handles: &Handles,
    users: Arc<Users>,
    budget: Arc<Budget>,
) -> impl FnOnce(ServerContext) -> Manager + use<> {
    let (keys, editor) = (handles.keys.clone(), handles.editor.clone());
    move |context| Manager {
        view: Arc::new(View {
            keys: keys.clone(),
            editor: editor.clone(),
            made: Mutex::default(),
            items: Mutex::new(Items::new(context.subscriptions, budget, |_| "")),
        }),
        keys,
        editor,
        users,
        others: context.node_managers,
    }
}

impl View {
    pub(super) fn tree(&self) -> Arc<Tree> {
        let (document, settings) = (self.editor.document(), self.keys.settings());
        let mut made = lock(&self.made);
        made.take_if(|it| !Arc::ptr_eq(&it.0, &document) || !Arc::ptr_eq(&it.1, &settings));
        let make = || {
            let tree = Arc::new(Tree::new(&document, &settings));
            (document, settings, tree)
        };
        Arc::clone(&made.get_or_insert_with(make).2)
    }

    fn sample(&self) {
        let present = |id: &NodeId| self.attribute(id, AttributeId::Value).unwrap_or_else(fault);
        let mut items = lock(&self.items);
        items.notify("", present);
        items.catch_up(present);
    }

    fn attribute(&self, id: &NodeId, attribute: AttributeId) -> Result<DataValue, StatusCode> {
        let tree = self.tree();
        let node = tree.nodes.get(id).ok_or(StatusCode::BadNodeIdUnknown)?;
        let time = (tree
            .times
            .get(id)
            .filter(|_| attribute == AttributeId::Value))
        .and_then(|(uri, which)| self.keys.push_times(uri)[*which]);
        let value = time.map_or_else(|| node.attribute(attribute, false), |it| Ok(it.into()));
        let mut value = DataValue::new_now(value?);
        if attribute != AttributeId::Value {
            (value.source_timestamp, value.source_picoseconds) = (None, None);
        }
        Ok(value)
    }
}

/// Gives `visitor` the references of a node from the one at `next` on.
fn visit(tree: &Tree, id: &NodeId, next: &mut usize, visitor: &mut dyn Visitor) -> ControlFlow<()> {
    for (kind, forward, target) in tree.references.get(id).into_iter().flatten().skip(*next) {
        if visitor.wants(*kind, *forward) {
            visitor.visit(*kind, *forward, target)?;
        }
        *next += 1;
    }
    ControlFlow::Continue(())
}

impl Manager {
    fn may_look(&self, context: &RequestContext) -> Result<(), StatusCode> {
        let has = |role| self.users.require(context, role);
        (has(Role::Observer).or(has(Role::SecurityKeyAdmin))).or(has(Role::SecurityKeyAccess))
    }
}

#[async_trait]
impl NodeManager for Manager {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == KEYS || *id == POLICIES_ID || Method::of(id).is_some()
    }

    fn name(&self) -> &str {
        "keys"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        Vec::new()
    }

    async fn init(&self, _: &mut DefaultTypeTree, _: ServerContext) {
        let view = Arc::downgrade(&self.view);
        tokio::spawn(async move {
            while view.upgrade().map(|it| it.sample()).is_some() {
                sleep(SAMPLING).await;
            }
        });
    }

    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        reads: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let core = self.others.get_of_type::<CoreNodeManager>();
        let core = core.ok_or(StatusCode::BadShutdown)?;
        for read in reads {
            let (id, attribute) = (&read.node().node_id, read.node().attribute_id);
            let value = match (Method::of(id), attribute) {
                (None, _) => {
                    (self.may_look(context)).and_then(|()| self.view.attribute(id, attribute))
                }
                (Some(_), AttributeId::Executable) => Ok(DataValue::value_only(true)),
                (Some(method), AttributeId::UserExecutable) => {
                    Ok(DataValue::value_only(self.may_call(context, method)))
                }
                (Some(_), _) => {
                    (core.read(context, max_age, timestamps, &mut [&mut **read])).await?;
                    continue;
                }
            };
            match value {
                Ok(value) => read.set_result(trim(value, &read.node().index_range, timestamps)),
                Err(status) => read.set_error(status),
            }
        }
        Ok(())
    }

    async fn write(
        &self,
        context: &RequestContext,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        self.may_look(context)?;
        let tree = self.view.tree();
        for write in writes {
            let id = &write.value().node_id;
            write.set_status(match id.namespace == 0 || tree.nodes.contains_key(id) {
                true => StatusCode::BadNotWritable,
                false => StatusCode::BadNodeIdUnknown,
            });
        }
        Ok(())
    }

    async fn call(
        &self,
        context: &RequestContext,
        calls: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        for call in calls {
            let Some(method) = Method::of(call.method_id()) else {
                continue;
            };
            match (self.answer(context, (call.object_id(), method), call.arguments())).await {
                Ok((status, outputs)) => {
                    call.set_status(status);
                    call.set_outputs(outputs);
                }
                Err(refusal) => {
                    let text = format!("{method:?} is refused: {refusal}");
                    (self.users).refuse("key_service", &Error::new(refusal.status, text));
                    call.set_status(refusal.status);
                }
            }
        }
        Ok(())
    }

    async fn browse(
        &self,
        context: &RequestContext,
        browses: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        let (allowed, tree) = (self.may_look(context), self.view.tree());
        let types = context.type_tree.read();
        for browse in browses {
            let id = browse.node_id().clone();
            let known = tree.nodes.get(&id).ok_or(StatusCode::BadNodeIdUnknown);
            let found = allowed.and(known).map(drop);
            if id.namespace == KEYS || id == POLICIES_ID {
                browse.set_status(found.err().unwrap_or(StatusCode::Good));
            }
            let mut next = browse.take_continuation_point().unwrap_or_default();
            if found.is_ok()
                && visit(&tree, &id, &mut next, &mut Browsing(browse, &*types)).is_break()
            {
                browse.set_next_continuation_point::<usize>(next);
            }
        }
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        paths: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        if self.may_look(context).is_ok() {
            let (tree, types) = (self.view.tree(), context.type_tree.read());
            let references =
                |id: &NodeId, step: &mut Following<'_>| _ = visit(&tree, id, &mut 0, step);
            for path in paths {
                follow(path, &*types, |id| id.namespace != KEYS, references);
            }
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        requests: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        self.may_look(context)?;
        for request in requests {
            let wanted = request.item_to_monitor();
            let first = self.view.attribute(&wanted.node_id, wanted.attribute_id);
            let (session, is_array) = (context.session_id, wanted.node_id == POLICIES_ID);
            lock(&self.view.items).add(Client { session, roles: 0 }, request, first, is_array);
        }
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        _: &RequestContext,
        changes: &[&MonitoredItemUpdateRef],
    ) {
        lock(&self.view.items).modify(changes);
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        which: &[&MonitoredItemRef],
    ) {
        lock(&self.view.items).set_mode(mode, which);
    }

    async fn delete_monitored_items(&self, _: &RequestContext, which: &[&MonitoredItemRef]) {
        lock(&self.view.items).remove(which);
    }
}
