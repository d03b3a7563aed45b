//! The services on our nodes, and the role that each takes.

use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::CoreNodeManager;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, MethodCall, MonitoredItemRef, MonitoredItemUpdateRef, NodeManager,
    NodeManagersRef, ParsedReadValueId, ReadNode, RequestContext, ServerContext, WriteNode,
};
use opcua::types::{
    DataEncoding, DataValue, MonitoringMode, NodeId, NumericRange, ObjectId, StatusCode,
    TimestampsToReturn, VariableId, Variant,
};
use taktgate_control_plan::server::Role;
use taktgate_edit::Caller;

use super::Shown;
use super::access::Access;
use super::shown::group;
use super::standard::Standard;
use super::view::{Cursor, View};
use crate::browse::{Browsing, Following, follow};
use crate::host::{MAX_MESSAGE, PUBSUB, Users};
use crate::items::{Budget, Client, Items};
use crate::lock;
use crate::space::Allowance;

pub(crate) struct Manager {
    shown: Arc<Shown>,
    users: Arc<Users>,
    managers: NodeManagersRef,
}

impl Shown {
    pub(crate) fn manager(
        self: &Arc<Self>,
        users: Arc<Users>,
        budget: Arc<Budget>,
    ) -> impl FnOnce(ServerContext) -> Manager + use<> {
        let shown = Arc::clone(self);
        move |context| {
            *lock(&shown.items) = Some(Items::new(context.subscriptions, budget, group));
            Manager {
                shown,
                users,
                managers: context.node_managers,
            }
        }
    }
}

impl Manager {
    fn roles<'a>(&'a self, context: &'a RequestContext) -> impl Fn(Role) -> bool + Sync + 'a {
        |role| self.users.has(&context.token, role)
    }

    /// Who may change the configuration may see it.
    fn may_look(&self, context: &RequestContext) -> Result<(), StatusCode> {
        let require = |role| self.users.require(context, role);
        require(Role::Observer).or(require(Role::ConfigureAdmin))
    }

    fn view<T>(
        &self,
        context: &RequestContext,
        look: impl FnOnce(View<'_>) -> T,
    ) -> Result<T, StatusCode> {
        self.may_look(context)?;
        Ok(self.shown.view(&self.roles(context), look))
    }

    /// Whether it is the standard's manager that has the node's attributes. We own the methods of
    /// types for their calls, and the Server object because its events name our nodes.
    fn is_borrowed(&self, id: &NodeId) -> bool {
        *id == ObjectId::Server || self.shown.standard().is_method_of_a_type(id)
    }

    fn core(&self) -> Result<Arc<CoreNodeManager>, StatusCode> {
        self.managers.get_of_type().ok_or(StatusCode::BadShutdown)
    }

    fn attribute(
        &self,
        context: &RequestContext,
        wanted: &ParsedReadValueId,
    ) -> Result<DataValue, StatusCode> {
        let value = self.view(context, |view| {
            view.attribute(&wanted.node_id, wanted.attribute_id)
        })??;
        match wanted.data_encoding {
            DataEncoding::Binary => Ok(value),
            _ => Err(StatusCode::BadDataEncodingUnsupported),
        }
    }

    fn monitor(&self, context: &RequestContext, item: &mut CreateMonitoredItem) {
        let wanted = item.item_to_monitor();
        match self.attribute(context, wanted) {
            // It differs between sessions, and does not change.
            Ok(first)
                if wanted.node_id
                    == VariableId::PublishSubscribe_PubSubConfiguration_UserWritable
                    && matches!(wanted.index_range, NumericRange::None) =>
            {
                item.set_initial_value(first);
                item.set_status(StatusCode::Good);
            }
            first => {
                let is_array = first.iter().flat_map(|it| &it.value).any(Variant::is_array);
                let client = Client {
                    session: context.session_id,
                    roles: 0,
                };
                self.shown
                    .with_items(|items| items.add(client, item, first, is_array));
            }
        }
    }
}

#[async_trait]
impl NodeManager for Manager {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == PUBSUB || self.shown.standard().path(id).is_some() || self.is_borrowed(id)
    }

    fn name(&self) -> &str {
        "pubsub"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        Vec::new()
    }

    async fn init(&self, types: &mut DefaultTypeTree, _: ServerContext) {
        if let Ok(core) = self.core() {
            (self.shown.standard)
                .get_or_init(|| Standard::new(&core.address_space().read(), types));
        }
    }

    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        reads: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let mut allowance = Allowance(MAX_MESSAGE);
        for read in reads {
            if self.is_borrowed(&read.node().node_id) {
                self.core()?
                    .read(context, max_age, timestamps, &mut [&mut **read])
                    .await?;
            } else {
                allowance.answer(read, timestamps, |it| self.attribute(context, it));
            }
        }
        Ok(())
    }

    async fn write(
        &self,
        context: &RequestContext,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        let (shown, has, since) = (&*self.shown, &self.roles(context), Instant::now());
        for write in writes {
            let outcome = match self.is_borrowed(&write.value().node_id) {
                true => Err(StatusCode::BadNotWritable),
                false => Access { shown, has }.write(write.value(), since).await,
            };
            write.set_status(outcome.err().unwrap_or(StatusCode::Good));
        }
        Ok(())
    }

    async fn call(
        &self,
        context: &RequestContext,
        calls: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        self.may_look(context)?;
        let (shown, has, since) = (&*self.shown, &self.roles(context), Instant::now());
        let caller = Caller {
            session: shown.session(context),
            // The file is no way round the signed channel that the methods of clause 8 take.
            security_key_admin: has(Role::SecurityKeyAdmin)
                && self.users.channel(context).is_some(),
        };
        for call in calls {
            match (Access { shown, has }).call(&caller, call, since).await {
                Ok(outputs) => {
                    call.set_outputs(outputs);
                    call.set_status(StatusCode::Good);
                }
                Err(refusal) => call.set_status(refusal.status),
            }
        }
        Ok(())
    }

    /// It also gets the standard's nodes, to which it adds the references that lead to ours.
    async fn browse(
        &self,
        context: &RequestContext,
        browses: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        let types = context.type_tree.read();
        for browse in browses.iter_mut().filter(|it| self.owns_node(it.node_id())) {
            let outcome = self.view(context, |view| {
                let found = view
                    .find(browse.node_id())
                    .ok_or(StatusCode::BadNodeIdUnknown)?;
                let mut cursor = browse
                    .take_continuation_point::<Cursor>()
                    .unwrap_or_default();
                if view
                    .browse(&found, &mut cursor, &mut Browsing(browse, &*types))
                    .is_break()
                {
                    browse.set_next_continuation_point(cursor);
                }
                Ok(())
            });
            if browse.node_id().namespace == PUBSUB {
                browse.set_status(outcome.flatten().err().unwrap_or(StatusCode::Good));
            }
        }
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        paths: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        let types = context.type_tree.read();
        for path in paths.iter_mut().filter(|it| self.owns_node(it.node_id())) {
            let outcome = self.view(context, |view| {
                let references = |id: &NodeId, step: &mut Following<'_>| {
                    if let Some(found) = view.find(id) {
                        _ = view.browse(&found, &mut Cursor::default(), step);
                    }
                };
                follow(path, &*types, |_| true, references);
            });
            if let (Err(status), PUBSUB) = (outcome, path.node_id().namespace) {
                path.set_status(status);
            }
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        self.may_look(context)?;
        for item in items {
            if self.is_borrowed(&item.item_to_monitor().node_id) {
                self.core()?
                    .create_monitored_items(context, &mut [&mut **item])
                    .await?;
            } else {
                self.monitor(context, item);
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        _: &RequestContext,
        changes: &[&MonitoredItemUpdateRef],
    ) {
        self.shown.with_items(|items| items.modify(changes));
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        which: &[&MonitoredItemRef],
    ) {
        self.shown.with_items(|items| items.set_mode(mode, which));
    }

    async fn delete_monitored_items(&self, _: &RequestContext, which: &[&MonitoredItemRef]) {
        self.shown.with_items(|items| items.remove(which));
    }
}
