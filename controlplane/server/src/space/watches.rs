//! The monitored items on our nodes. Only a node that has one costs anything when a sample comes.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use opcua::crypto::random;
use opcua::nodes::{BaseEventType, Event};
use opcua::server::node_manager::ParsedReadValueId;
use opcua::server::notify::SubscriptionDataNotifierBatch;
use opcua::server::{MonitoredItemHandle, SubscriptionCache};
use opcua::types::{AttributeId, DataValue, DateTime, NodeId, ObjectId, ObjectTypeId, StatusCode};

use super::id;
use super::instances::Changed;
use super::view::Nodes;

pub(super) struct Watches {
    /// There once the server has been built.
    pub(super) subscriptions: Option<Arc<SubscriptionCache>>,
    /// Each item, and the node whose value it is on, if it is on a value.
    items: HashMap<MonitoredItemHandle, Option<NodeId>>,
    limit: usize,
    /// By the path of their instance.
    watched: HashMap<String, HashMap<NodeId, Watch>>,
    /// Items that may have missed a change, before the library knew of them or while they were off.
    behind: HashSet<MonitoredItemHandle>,
}

struct Watch {
    items: usize,
    /// That of the value which they were last given.
    status: StatusCode,
}

fn owner(node: &NodeId) -> &str {
    id::instance(id::path(node).unwrap_or_default()).0
}

/// With the fault as its status, if there is one.
pub(super) fn present(nodes: &Nodes, id: &NodeId) -> DataValue {
    nodes.value(id).unwrap_or_else(|status| DataValue {
        status: Some(status),
        server_timestamp: Some(DateTime::now()),
        ..Default::default()
    })
}

impl Watches {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            subscriptions: None,
            items: HashMap::new(),
            limit,
            watched: HashMap::new(),
            behind: HashSet::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    /// `status` is that of the item's first value.
    pub(super) fn add(
        &mut self,
        handle: MonitoredItemHandle,
        item: &ParsedReadValueId,
        status: StatusCode,
    ) -> Result<(), StatusCode> {
        if self.len() >= self.limit {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        let node = (item.attribute_id == AttributeId::Value).then(|| item.node_id.clone());
        if let Some(node) = &node {
            let own = self.watched.entry(owner(node).into()).or_default();
            own.entry(node.clone())
                .or_insert(Watch { items: 0, status })
                .items += 1;
        }
        self.items.insert(handle, node);
        Ok(())
    }

    pub(super) fn set_enabled(&mut self, handle: MonitoredItemHandle, enabled: bool) {
        match self.items.get(&handle) {
            Some(Some(_)) if enabled => self.behind.insert(handle),
            _ => self.behind.remove(&handle),
        };
    }

    pub(super) fn remove(&mut self, handle: MonitoredItemHandle) {
        self.behind.remove(&handle);
        if let Some(Some(node)) = self.items.remove(&handle)
            && let Some(own) = self.watched.get_mut(owner(&node))
        {
            match own.get_mut(&node) {
                Some(watch) if watch.items > 1 => watch.items -= 1,
                _ => drop(own.remove(&node)),
            }
            if own.is_empty() {
                self.watched.remove(owner(&node));
            }
        }
    }

    /// Tells the items within each of `changed`, and empties it.
    pub(super) fn notify(&mut self, nodes: &Nodes, changed: &mut Changed) {
        for path in changed.drain(..) {
            if let (Some(own), Some(subscriptions)) =
                (self.watched.get_mut(&*path), &self.subscriptions)
            {
                let mut notifier = subscriptions.data_notifier();
                for (node, watch) in own {
                    if let Some(batch) = notifier.notify_for(node, AttributeId::Value) {
                        watch.give(present(nodes, node), batch);
                    }
                }
            }
        }
    }

    /// Tells the items within a topic that has come or gone.
    pub(super) fn notify_topic(&mut self, nodes: &Nodes, topic: &str) {
        let within = self.watched.keys().filter(|path| id::topic(path) == topic);
        let mut changed = within.map(|path| path.as_str().into()).collect();
        self.notify(nodes, &mut changed);
    }

    /// The library drops a value that an item has had already.
    pub(super) fn catch_up(&mut self, nodes: &Nodes) {
        let Some(subscriptions) = &self.subscriptions else {
            return;
        };
        let mut notifier = subscriptions.data_notifier();
        let due: HashSet<_> = (self.behind.iter())
            .filter_map(|it| self.items.get(it)?.as_ref())
            .collect();
        for node in due {
            if let Some(mut batch) = notifier.notify_for(node, AttributeId::Value) {
                let value = present(nodes, node);
                for (handle, _) in batch.entries().filter(|it| self.behind.remove(it.0)) {
                    batch.data_value_to_item(value.clone(), handle);
                }
            }
        }
    }

    /// Part 3, 9.32. Each topic's NodeVersion says whether it is one that has changed.
    pub(super) fn announce_model_change(&self) {
        let (ty, server) = (
            ObjectTypeId::BaseModelChangeEventType,
            ObjectId::Server.into(),
        );
        let event = BaseEventType {
            source_node: ObjectId::Server.into(),
            source_name: "Server".into(),
            severity: 1,
            ..BaseEventType::new_now(
                ty,
                random::byte_string(16),
                "Topics or instances have come or gone",
            )
        };
        if let Some(subscriptions) = &self.subscriptions {
            subscriptions.notify_events([(&event as &dyn Event, &server)].into_iter());
        }
    }
}

impl Watch {
    fn give(&mut self, value: DataValue, mut batch: SubscriptionDataNotifierBatch<'_>) {
        let (old, new) = (
            std::mem::replace(&mut self.status, value.status()),
            value.status(),
        );
        // For an item with no filter, the library takes only a new value for a change. A null in
        // between keeps a value that has gone stale from staying Good.
        if old != new && !old.is_bad() && !new.is_bad() {
            batch.data_value(DataValue {
                status: Some(if new.is_good() { old } else { new }),
                ..Default::default()
            });
        }
        batch.data_value(value);
    }
}
