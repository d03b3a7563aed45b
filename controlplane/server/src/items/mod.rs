//! The monitored items of one node manager, which pushes changes to them.

mod budget;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use opcua::nodes::{Event, TypeTree};
use opcua::server::node_manager::{MonitoredItemRef, MonitoredItemUpdateRef};
use opcua::server::notify::SubscriptionDataNotifierBatch;
use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, SubscriptionCache};
use opcua::types::{
    AttributeId, DataValue, DateTime, MonitoringMode, NodeId, NumericRange, StatusCode, Variant,
};

pub(crate) use self::budget::Budget;
use self::budget::Charge;
use crate::mapping::weight;

type Handles = HashSet<MonitoredItemHandle>;

pub(crate) struct Items {
    cache: Arc<SubscriptionCache>,
    budget: Arc<Budget>,
    /// Names the nodes that change together with this one.
    group: fn(&NodeId) -> &str,
    items: HashMap<MonitoredItemHandle, Item>,
    /// Those on values, by group.
    watched: HashMap<String, HashMap<NodeId, Watch>>,
    /// Those on events, by notifier.
    listening: HashMap<NodeId, Handles>,
    /// Items that may have missed a change: before the library knew of them, while they were off,
    /// or for want of memory.
    behind: Handles,
    /// When items with a sampling interval were last given a value. The library holds back one that
    /// comes within the interval, and forgets it if that outlasts the next Publish.
    held: HashMap<MonitoredItemHandle, Instant>,
}

/// Who asks for an item.
pub(crate) struct Client {
    pub(crate) session: u32,
    /// For [`Items::restrict`], in the manager's own terms.
    pub(crate) roles: u8,
}

struct Item {
    node: NodeId,
    client: Client,
    is_denied: bool,
    has_range: bool,
    sampling_interval: Duration,
    /// Whether there was no memory for a value since it last got one.
    has_missed: bool,
    /// The last Bad status that it was given, and whether that came with a null for a value.
    last_fault: (StatusCode, bool),
    charge: Charge,
}

struct Watch {
    items: Handles,
    /// That of the value which they were last given.
    status: StatusCode,
}

/// What stands for a value that cannot be had.
pub(crate) fn fault(status: StatusCode) -> DataValue {
    DataValue {
        status: Some(status),
        server_timestamp: Some(DateTime::now()),
        ..Default::default()
    }
}

/// A negative one is the subscription's own, for which the library forgets nothing.
fn interval(milliseconds: f64) -> Duration {
    Duration::try_from_secs_f64(milliseconds / 1e3).unwrap_or_default()
}

impl Items {
    pub(crate) fn new(
        cache: Arc<SubscriptionCache>,
        budget: Arc<Budget>,
        group: fn(&NodeId) -> &str,
    ) -> Self {
        Self {
            cache,
            budget,
            group,
            items: HashMap::new(),
            watched: HashMap::new(),
            listening: HashMap::new(),
            behind: HashSet::new(),
            held: HashMap::new(),
        }
    }

    /// Completes `request`, whose node `is_array` or not, and now has the value `first`.
    pub(crate) fn add(
        &mut self,
        client: Client,
        request: &mut CreateMonitoredItem,
        first: Result<DataValue, StatusCode>,
        is_array: bool,
    ) {
        let outcome = first.and_then(|first| self.try_add(client, request, first, is_array));
        request.set_status(outcome.err().unwrap_or(StatusCode::Good));
    }

    fn try_add(
        &mut self,
        client: Client,
        request: &mut CreateMonitoredItem,
        first: DataValue,
        is_array: bool,
    ) -> Result<(), StatusCode> {
        let (handle, wanted) = (request.handle(), request.item_to_monitor());
        let has_range = match wanted.index_range {
            NumericRange::None => false,
            NumericRange::Index(_) | NumericRange::Range(..) if is_array => true,
            _ => return Err(StatusCode::BadIndexRangeNoData),
        };
        let node = wanted.node_id.clone();
        let mut item = Item {
            node: node.clone(),
            client,
            is_denied: false,
            has_range,
            sampling_interval: interval(request.sampling_interval()),
            has_missed: false,
            last_fault: (StatusCode::Good, false),
            charge: self.budget.open(request.queue_size())?,
        };
        let admitted = item.admit(&first).ok_or(StatusCode::BadOutOfMemory)?;
        match wanted.attribute_id {
            AttributeId::Value => {
                let group = self.watched.entry((self.group)(&node).into()).or_default();
                let (items, status) = (HashSet::new(), first.status());
                let watch = group.entry(node).or_insert(Watch { items, status });
                watch.items.insert(handle);
                if request.monitoring_mode() != MonitoringMode::Disabled {
                    self.behind.insert(handle);
                }
            }
            AttributeId::EventNotifier => {
                _ = self.listening.entry(node).or_default().insert(handle)
            }
            _ => {}
        }
        self.items.insert(handle, item);
        request.set_initial_value(admitted);
        Ok(())
    }

    pub(crate) fn modify(&mut self, changes: &[&MonitoredItemUpdateRef]) {
        for change in changes.iter().filter(|it| it.status_code().is_good()) {
            if let Some(item) = self.items.get_mut(&change.handle()) {
                item.charge.queue_size = change.update().revised_queue_size as usize;
                item.sampling_interval = interval(change.update().revised_sampling_interval);
            }
        }
    }

    pub(crate) fn set_mode(&mut self, mode: MonitoringMode, items: &[&MonitoredItemRef]) {
        for item in items
            .iter()
            .filter(|it| it.attribute() == AttributeId::Value)
        {
            self.held.remove(&item.handle());
            match mode {
                MonitoringMode::Disabled => self.behind.remove(&item.handle()),
                _ => self.items.contains_key(&item.handle()) && self.behind.insert(item.handle()),
            };
        }
    }

    pub(crate) fn remove(&mut self, items: &[&MonitoredItemRef]) {
        for handle in items.iter().map(|it| it.handle()) {
            let Some(Item { node, .. }) = self.items.remove(&handle) else {
                continue;
            };
            self.behind.remove(&handle);
            self.held.remove(&handle);
            let was_last = |handles: &mut Handles| handles.remove(&handle) && handles.is_empty();
            if self.listening.get_mut(&node).is_some_and(was_last) {
                self.listening.remove(&node);
            }
            if let Some(group) = self.watched.get_mut((self.group)(&node))
                && group
                    .get_mut(&node)
                    .is_some_and(|it| was_last(&mut it.items))
            {
                group.remove(&node);
                if group.is_empty() {
                    self.watched.remove((self.group)(&node));
                }
            }
        }
    }

    /// Judges anew whether each item may have the values of its node.
    pub(crate) fn restrict(&mut self, allows: impl Fn(&NodeId, u8) -> bool) {
        for item in self.items.values_mut() {
            item.is_denied = !allows(&item.node, item.client.roles);
        }
    }

    /// Those that have an item.
    pub(crate) fn groups(&self) -> impl Iterator<Item = &str> {
        self.watched.keys().map(String::as_str)
    }

    /// Gives the items of a group the values that their nodes have at `present`.
    pub(crate) fn notify(&mut self, group: &str, present: impl Fn(&NodeId) -> DataValue) {
        let Some(group) = self.watched.get_mut(group) else {
            return;
        };
        if self.budget.is_tight() {
            for handle in group.values().flat_map(|watch| &watch.items) {
                if let Some(item) = self.items.get_mut(handle) {
                    item.review(*handle, &self.budget, &self.cache);
                }
            }
        }
        let mut notifier = self.cache.data_notifier();
        for (node, watch) in group {
            let Some(mut batch) = notifier.notify_for(node, AttributeId::Value) else {
                continue;
            };
            let value = present(node);
            for value in watch.interlude(value.status()).iter().chain([&value]) {
                for (handle, _) in batch.entries() {
                    let Some(item) = self.items.get_mut(handle) else {
                        continue;
                    };
                    if !item.give(value, handle, &mut batch) {
                        self.behind.insert(*handle);
                    } else if !item.sampling_interval.is_zero() {
                        self.held.insert(*handle, Instant::now());
                    }
                }
            }
        }
    }

    /// Call it now and then. The library drops a value that an item has had already.
    pub(crate) fn catch_up(&mut self, present: impl Fn(&NodeId) -> DataValue) {
        self.budget.forget_ended_sessions(&self.cache);
        if self.budget.is_tight() || !self.behind.is_empty() {
            let all = self.budget.is_tight();
            for (handle, item) in self.items.iter_mut().filter(|it| all || it.1.has_missed) {
                item.review(*handle, &self.budget, &self.cache);
            }
        }
        let is_over = |handle: &_, given: &mut Instant| {
            (self.items.get(handle)).is_none_or(|it| given.elapsed() >= it.sampling_interval)
        };
        let repeated: Handles = self.held.extract_if(is_over).map(|it| it.0).collect();
        self.behind.extend(&repeated);
        let due: HashSet<_> = (self.behind.iter())
            .filter_map(|handle| Some(self.items.get(handle)?.node.clone()))
            .collect();
        let mut notifier = self.cache.data_notifier();
        for node in &due {
            let Some(mut batch) = notifier.notify_for(node, AttributeId::Value) else {
                continue;
            };
            let value = present(node);
            for (handle, _) in batch.entries() {
                if self.behind.contains(handle)
                    && let Some(item) = self.items.get_mut(handle)
                    && item.give(&value, handle, &mut batch)
                {
                    self.behind.remove(handle);
                    if !item.sampling_interval.is_zero() && !repeated.contains(handle) {
                        self.held.insert(*handle, Instant::now());
                    }
                }
            }
        }
    }

    /// The library's own way would also tell the items of the Server object, which need no role.
    pub(crate) fn raise(&mut self, notifier: &NodeId, event: &dyn Event, types: &dyn TypeTree) {
        for handle in self.listening.get(notifier).into_iter().flatten() {
            if let Some(item) = self.items.get_mut(handle) {
                let place = (&mut item.client.session, handle.subscription_id);
                self.budget.visit(&self.cache, place, |subscription| {
                    subscription.notify_event(&handle.monitored_item_id, event, types);
                });
            }
        }
    }
}

impl Item {
    /// What the library may be given for `value`, if there is memory for it.
    fn admit(&mut self, value: &DataValue) -> Option<DataValue> {
        // The library applies the range itself. It would panic within a character of a string, and
        // cut a matrix as if it were one list.
        let can_be_cut = |value: &Variant| match value {
            Variant::Array(array) => array.dimensions.is_none(),
            _ => value.is_empty(),
        };
        let is_uncut = self.has_range && !value.value.iter().all(can_be_cut);
        let substitute = match (self.is_denied, is_uncut) {
            (true, _) => Some(fault(StatusCode::BadUserAccessDenied)),
            // The library makes BadIndexRangeNoData of an empty array.
            (_, true) => Some(DataValue::new_now(Vec::<u8>::new())),
            _ => None,
        };
        let value = substitute.as_ref().unwrap_or(value);
        let weight = size_of::<DataValue>() + value.value.as_ref().map_or(0, weight);
        let mut value = self.charge.admit(weight).then(|| value.clone())?;
        // The library takes only another value for a change, and a null is other than none.
        if value.status().is_bad() {
            let (status, has_null) = &mut self.last_fault;
            *has_null ^= std::mem::replace(status, value.status()) != value.status();
            value.value = (*has_null && !self.has_range).then_some(Variant::Empty);
        }
        Some(value)
    }

    /// False if there is no memory for `value`. An item with nothing to fetch is told so.
    fn give(
        &mut self,
        value: &DataValue,
        handle: &MonitoredItemHandle,
        batch: &mut SubscriptionDataNotifierBatch<'_>,
    ) -> bool {
        let Some(mut value) = self.admit(value) else {
            self.has_missed = true;
            if self.charge.is_empty()
                && let Some(refusal) = self.admit(&fault(StatusCode::BadOutOfMemory))
            {
                batch.data_value_to_item(refusal, handle);
            }
            return false;
        };
        if std::mem::take(&mut self.has_missed) {
            value.status = Some(value.status().set_overflow(true));
        }
        batch.data_value_to_item(value, handle);
        true
    }

    fn review(&mut self, handle: MonitoredItemHandle, budget: &Budget, cache: &SubscriptionCache) {
        if self.charge.is_empty() {
            return;
        }
        let place = (&mut self.client.session, handle.subscription_id);
        let is_empty = budget.visit(cache, place, |subscription| {
            (subscription.get(&handle.monitored_item_id)).is_some_and(|it| !it.has_notifications())
        });
        if is_empty == Some(true) {
            self.charge.release();
        }
    }
}

impl Watch {
    /// For an item with no filter, the library takes only a new value for a change. A null in
    /// between keeps a value that has gone stale from staying Good.
    fn interlude(&mut self, new: StatusCode) -> Option<DataValue> {
        let old = std::mem::replace(&mut self.status, new);
        (old != new && !old.is_bad() && !new.is_bad()).then(|| DataValue {
            status: Some(if new.is_good() { old } else { new }),
            ..Default::default()
        })
    }
}
