//! The services on declared variables and mirrors, and the role that each takes.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, MonitoredItemRef, MonitoredItemUpdateRef, NodeManager,
    ParsedReadValueId, ParsedWriteValue, ReadNode, RequestContext, ServerContext, WriteNode,
};
use opcua::types::{
    AttributeId, DataEncoding, DataValue, MonitoringMode, NodeId, PermissionType, StatusCode,
    TimestampsToReturn, Variant,
};
use taktgate_control_plan::server::Role;
use taktgate_control_plan::variables::NAMESPACE;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::Variables;
use super::directory::Directory;
use super::rights::Rights;
use super::store::{Store, group};
use crate::browse::{Browsing, Following, follow};
use crate::host::Users;
use crate::items::{Budget, Client, Items};
use crate::lock;
use crate::mapping::weight;
use crate::space::{Allowance, MAX_READ};

const TICK: Duration = Duration::from_millis(50);
/// The most memory of a value that a client writes.
const MAX_VALUE: usize = 1 << 20;

pub(crate) struct Manager {
    /// A server that starts anew may for a moment have two.
    number: u64,
    directory: Arc<Directory>,
    users: Arc<Users>,
    _task: JoinSet<()>,
}

impl Variables {
    pub(crate) fn manager(
        &self,
        users: Arc<Users>,
        budget: Arc<Budget>,
    ) -> impl FnOnce(ServerContext) -> Manager + use<> {
        static NUMBERS: AtomicU64 = AtomicU64::new(0);
        let (served, number) = (Arc::clone(&self.0), NUMBERS.fetch_add(1, Relaxed));
        move |context| {
            let directory = Arc::clone(&served.directory);
            let items = Items::new(Arc::clone(&context.subscriptions), budget, group);
            directory.store().items.insert(number, items);
            lock(&directory.namespaces).0[1] = context.info.application_uri.to_string();
            *lock(&served.context) = Some(context);
            let mut task = JoinSet::new();
            task.spawn(async move {
                loop {
                    sleep(TICK).await;
                    served.directory.store().catch_up(number);
                }
            });
            Manager {
                number,
                directory,
                users,
                _task: task,
            }
        }
    }
}

impl Manager {
    fn rights(&self, context: &RequestContext) -> Result<Rights, StatusCode> {
        self.users.require(context, Role::Observer)?;
        Ok(Rights::of(&self.users, &context.token))
    }

    fn with_items(&self, work: impl FnOnce(&mut Items)) {
        if let Some(items) = self.directory.store().items.get_mut(&self.number) {
            work(items);
        }
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        self.directory.store().items.remove(&self.number);
    }
}

fn read(
    store: &Store,
    wanted: &ParsedReadValueId,
    rights: Rights,
) -> Result<DataValue, StatusCode> {
    match wanted.data_encoding {
        DataEncoding::Binary => store.attribute(&wanted.node_id, wanted.attribute_id, rights),
        _ => Err(StatusCode::BadDataEncodingUnsupported),
    }
}

fn write(store: &mut Store, write: &ParsedWriteValue, rights: Rights) -> Result<(), StatusCode> {
    store.attribute(&write.node_id, write.attribute_id, rights)?;
    let value = write.value.value.as_ref().unwrap_or(&Variant::Empty);
    if write.attribute_id != AttributeId::Value || store.is_writable(&write.node_id) != Some(true) {
        Err(StatusCode::BadNotWritable)
    } else if value.is_empty() && !write.value.status().is_bad() {
        Err(StatusCode::BadTypeMismatch)
    } else if weight(value) > MAX_VALUE {
        Err(StatusCode::BadOutOfRange)
    } else {
        store.write(write)
    }
}

#[async_trait]
impl NodeManager for Manager {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace >= NAMESPACE
    }

    fn name(&self) -> &str {
        "variables"
    }

    /// The host has the others.
    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        let all = (0..).zip(lock(&self.directory.namespaces).0.clone());
        let brought = all.filter(|&(index, _)| index > NAMESPACE);
        (brought.map(|(namespace_index, namespace_uri)| NamespaceMetadata {
            namespace_uri,
            namespace_index,
            ..Default::default()
        }))
        .collect()
    }

    async fn init(&self, _: &mut DefaultTypeTree, _: ServerContext) {}

    async fn read(
        &self,
        context: &RequestContext,
        _: f64,
        timestamps: TimestampsToReturn,
        reads: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let (rights, store) = (self.rights(context)?, self.directory.store());
        let mut allowance = Allowance(MAX_READ);
        for node in reads {
            allowance.answer(node, timestamps, |it| read(&store, it, rights));
        }
        Ok(())
    }

    /// A dataset gets all values of one request at once.
    async fn write(
        &self,
        context: &RequestContext,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        self.users.require(context, Role::Operator)?;
        let (rights, mut store) = (self.rights(context)?, self.directory.store());
        for node in writes.iter_mut() {
            let outcome = write(&mut store, node.value(), rights);
            node.set_status(outcome.err().unwrap_or(StatusCode::Good));
        }
        let written = writes.iter().filter(|it| it.status().is_good());
        store.tell(written.map(|it| &it.value().node_id));
        Ok(())
    }

    /// It also gets others' nodes, to which it adds the references that lead to ours.
    async fn browse(
        &self,
        context: &RequestContext,
        browses: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        let (rights, types) = (self.rights(context), context.type_tree.read());
        for browse in browses {
            let (id, store) = (browse.node_id().clone(), self.directory.store());
            if self.owns_node(&id) {
                browse.set_status(match rights {
                    Ok(_) if !store.graph.nodes.contains_key(&id) => StatusCode::BadNodeIdUnknown,
                    Ok(it) if store.allows(&id, it, PermissionType::Browse) => StatusCode::Good,
                    _ => StatusCode::BadUserAccessDenied,
                });
            }
            let mut cursor = browse
                .take_continuation_point::<usize>()
                .unwrap_or_default();
            if let Ok(rights) = rights
                && (store.browse((&id, rights), &mut cursor, &mut Browsing(browse, &*types)))
                    .is_break()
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
        let Ok(rights) = self.rights(context) else {
            return Ok(());
        };
        let types = context.type_tree.read();
        for path in paths {
            let store = self.directory.store();
            let references = |id: &NodeId, step: &mut Following<'_>| {
                _ = store.browse((id, rights), &mut 0, step);
            };
            follow(path, &*types, |id| !self.owns_node(id), references);
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        requests: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        let rights = self.rights(context)?;
        for request in requests {
            let (mut store, wanted) = (self.directory.store(), request.item_to_monitor());
            let first = read(&store, wanted, rights);
            let node = store.graph.nodes.get(&wanted.node_id);
            let is_array = node.is_some_and(|it| !it.dimensions.is_empty());
            if let Some(items) = store.items.get_mut(&self.number) {
                let (session, roles) = (context.session_id, rights.0);
                items.add(Client { session, roles }, request, first, is_array);
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        _: &RequestContext,
        changes: &[&MonitoredItemUpdateRef],
    ) {
        self.with_items(|items| items.modify(changes));
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        which: &[&MonitoredItemRef],
    ) {
        self.with_items(|items| items.set_mode(mode, which));
    }

    async fn delete_monitored_items(&self, _: &RequestContext, which: &[&MonitoredItemRef]) {
        self.with_items(|items| items.remove(which));
    }
}
