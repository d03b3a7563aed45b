//! One OPC UA input: keeps its subscription and items in the server, and takes what they bring.

use std::collections::{BTreeMap, HashMap};
use std::convert::Infallible;
use std::fmt::Display;
use std::future::pending;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use opcua::types::{
    self as ua, CreateMonitoredItemsRequest, DataChangeNotification, EventNotificationList,
    MonitoredItemCreateRequest, NodeId, StatusCode, TimestampsToReturn,
};
use taktgate_control_plan::status::{self, State};
use taktgate_control_plan::subscription::{self as plan, ItemKind};
use taktgate_opcua::{Client, Error, Feed, FeedId, News, Resolver, Session, plain};
use taktgate_uadp::plain::{DataValue, Variant};
use tokio::time::{Instant, sleep};
use tracing::warn;

use super::mapping::Received;
use super::{Shared, lock, request};

/// What a server has refused is asked for again, since a PLC may still be loading its program.
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(10);
/// The most refused items that status names.
const MAX_NAMED: usize = 32;

pub(super) struct Input {
    shared: Arc<Shared>,
    index: usize,
    client: Client,
    /// The node of each item that has been asked for, by ClientHandle.
    nodes: Mutex<HashMap<u32, NodeId>>,
}

impl Input {
    pub(super) fn new(shared: Arc<Shared>, index: usize, client: Client) -> Self {
        Self {
            shared,
            index,
            client,
            nodes: Mutex::default(),
        }
    }

    pub(super) async fn run(self) {
        let mut delay = FIRST_RETRY;
        loop {
            let (session, since) = (self.client.connected().await, Instant::now());
            let Err(error) = self.subscribe(session).await;
            self.shared
                .map(|mapping| mapping.interrupt(self.index, false));
            if self.status().error.replace(error.to_string()) != Some(error.to_string()) {
                self.warn(&error);
            }
            self.status().state = State::Error;
            self.status().monitored = 0;
            if since.elapsed() > LONGEST_RETRY {
                delay = FIRST_RETRY;
            }
            sleep(delay).await;
            delay = LONGEST_RETRY.min(delay * 2);
        }
    }

    fn plan(&self) -> &plan::Input {
        &self.shared.plan.inputs[self.index]
    }

    fn status(&self) -> MutexGuard<'_, status::Input> {
        lock(&self.shared.inputs[self.index])
    }

    fn warn(&self, what: impl Display) {
        warn!(
            "subscription {}, input {}: {what}",
            self.shared.name,
            self.plan().name
        );
    }

    /// Lasts as long as one subscription does, which may be longer than its session.
    async fn subscribe(&self, session: Arc<Session>) -> Result<Infallible, Error> {
        let feed = session.subscribe(request::subscription(self.plan())).await;
        let feed = feed.map_err(|error| error.during("CreateSubscription failed"))?;
        drop(session);
        self.shared
            .map(|mapping| mapping.await_events(self.index, self.plan()));
        self.status().subscribes += 1;
        self.status().publishing_interval_ms = Some(feed.publishing_interval.as_secs_f64() * 1e3);
        let id = feed.id.clone();
        tokio::select! {
            biased;
            ended = self.receive(feed) => ended,
            ended = self.monitor(id) => ended,
        }
    }

    /// Creates the items, and keeps asking for those that are refused.
    async fn monitor(&self, id: FeedId) -> Result<Infallible, Error> {
        let mut missing: Vec<_> = (0..).take(self.plan().items.len()).collect();
        let (mut delay, mut doubtful) = (FIRST_RETRY, BTreeMap::new());
        while !missing.is_empty() {
            let session = self.client.connected().await;
            let Some(id) = id.get() else { break };
            let refused = self.create(&session, id, &missing, &mut doubtful).await?;
            drop(session);
            self.shared.map(|mapping| {
                for (&handle, error) in &refused {
                    mapping.fail((self.index, handle as usize), error.status());
                }
            });
            missing = refused.keys().copied().collect();
            self.report(refused.iter().chain(&doubtful), missing.len());
            sleep(delay).await;
            delay = LONGEST_RETRY.min(delay * 2);
        }
        pending().await
    }

    /// Gives the items that were refused. Those created in spite of a bad clause are `doubtful`.
    async fn create(
        &self,
        session: &Session,
        subscription_id: u32,
        handles: &[u32],
        doubtful: &mut BTreeMap<u32, Error>,
    ) -> Result<BTreeMap<u32, Error>, Error> {
        let mut resolver = Resolver::new(session).await?;
        let (mut requests, mut refused) = (Vec::new(), BTreeMap::new());
        for &handle in handles {
            match request::item(&self.plan().items[handle as usize], handle, &mut resolver).await {
                Ok(request) => {
                    lock(&self.nodes).insert(handle, request.item_to_monitor.node_id.clone());
                    requests.push(request);
                }
                Err(error) => drop(refused.insert(handle, error)),
            }
        }
        for batch in requests.chunks(session.items_per_call()) {
            let request = CreateMonitoredItemsRequest {
                subscription_id,
                timestamps_to_return: TimestampsToReturn::Both,
                items_to_create: Some(batch.to_vec()),
                ..Default::default()
            };
            let results = (session.call(request).await)
                .and_then(|response| {
                    let whole = response.results.filter(|it| it.len() == batch.len());
                    whole.ok_or(StatusCode::BadUnknownResponse.into())
                })
                .map_err(|error| error.during("CreateMonitoredItems failed"))?;
            let handle = |it: &MonitoredItemCreateRequest| it.requested_parameters.client_handle;
            for (handle, result) in batch.iter().map(handle).zip(results) {
                let list = if result.status_code.is_bad() {
                    &mut refused
                } else {
                    &mut *doubtful
                };
                list.extend(request::objection(&result).map(|error| (handle, error)));
            }
        }
        Ok(refused)
    }

    fn report<'a>(&self, objections: impl Iterator<Item = (&'a u32, &'a Error)>, missing: usize) {
        let items = &self.plan().items;
        let named = objections.take(MAX_NAMED);
        let named = named.map(|(&at, error)| (items[at as usize].name.clone(), error.to_string()));
        let refused: BTreeMap<_, _> = named.collect();
        let mut status = self.status();
        for (name, why) in refused
            .iter()
            .filter(|(name, _)| !status.refused.contains_key(*name))
        {
            self.warn(format_args!("the item {name}: {why}"));
        }
        (status.monitored, status.refused, status.error) = (items.len() - missing, refused, None);
        status.state = status.settled();
    }

    async fn receive(&self, mut feed: Feed) -> Result<Infallible, Error> {
        let has_data = self
            .plan()
            .items
            .iter()
            .any(|it| matches!(it.kind, ItemKind::Data { .. }));
        let (mut interrupted, mut stale) = (false, false);
        while let Some(news) = feed.news.recv().await {
            match news {
                News::Message { data, more } => {
                    for object in data {
                        if object.inner_is::<DataChangeNotification>() {
                            self.changes(object.into_inner_as().unwrap_or_default())
                                .await;
                        } else if let Some(events) = object.into_inner_as() {
                            self.events(events).await;
                        }
                    }
                    if stale && !more {
                        let text = "changes were lost, so the current values are asked for anew";
                        return Err(Error::new(StatusCode::BadDataLost, text));
                    }
                    if !more && std::mem::take(&mut interrupted) {
                        self.shared.map(|mapping| mapping.resume(self.index));
                        let mut status = self.status();
                        (status.state, status.error) = (status.settled(), None);
                    }
                }
                News::Lost(count) => {
                    self.status().lost_messages += u64::from(count);
                    self.warn(format_args!("{count} messages were lost"));
                    stale = has_data;
                }
                News::Interrupted => {
                    interrupted = true;
                    self.shared
                        .map(|mapping| mapping.interrupt(self.index, true));
                    let mut status = self.status();
                    (status.state, status.error) =
                        (State::Error, Some("the connection is down".into()));
                }
            }
        }
        let text = "the server no longer has the subscription, so it is made anew";
        Err(Error::new(StatusCode::BadNoSubscription, text))
    }

    /// A message may hold several changes of one item. The first of each item make one sample,
    /// the second ones the next, and so on, so that none is lost and those of one cycle stay together.
    async fn changes(&self, notification: Box<DataChangeNotification>) {
        let (mut changes, mut counts, mut overflows) = (Vec::new(), HashMap::new(), 0);
        for change in notification.monitored_items.unwrap_or_default() {
            let handle = change.client_handle;
            if !matches!(self.kind(handle), Some(ItemKind::Data { .. })) {
                continue;
            }
            overflows += u64::from(change.value.status.is_some_and(|it| it.overflow()));
            let round = counts.entry(handle).or_insert(0_usize);
            *round += 1;
            changes.push((
                *round,
                handle,
                self.decode(&change.value, Some(handle)).await,
            ));
        }
        changes.sort_by_key(|(round, ..)| *round);
        for round in changes.chunk_by(|one, other| one.0 == other.0) {
            self.shared.map(|mapping| {
                for (_, handle, value) in round {
                    mapping.change((self.index, *handle as usize), value);
                }
            });
        }
        let mut status = self.status();
        status.data_changes += changes.len() as u64;
        status.overflows += overflows;
    }

    async fn events(&self, notification: Box<EventNotificationList>) {
        for event in notification.events.unwrap_or_default() {
            let Some(ItemKind::Event { select, .. }) = self.kind(event.client_handle) else {
                continue;
            };
            let mut fields = Vec::new();
            for field in event.event_fields.into_iter().flatten().take(select.len()) {
                let (field, opaque) = self.decode(&ua::DataValue::value_only(field), None).await;
                fields.push((field.value.unwrap_or_default(), opaque));
            }
            let item = (self.index, event.client_handle as usize);
            self.shared.map(|mapping| mapping.event(item, &fields));
            self.status().events += 1;
        }
    }

    fn kind(&self, handle: u32) -> Option<&ItemKind> {
        self.plan()
            .items
            .get(handle as usize)
            .map(|item| &item.kind)
    }

    /// `handle` is that of the data item which gave the value.
    async fn decode(&self, value: &ua::DataValue, handle: Option<u32>) -> Received<DataValue> {
        let mut value = plain(value).unwrap_or_else(|error| DataValue {
            status: Some(error.status().bits()),
            ..DataValue::default()
        });
        let Some(variant) = value.value.as_mut().filter(|it| may_hold_structures(it)) else {
            return (value, None);
        };
        let node = handle.and_then(|handle| lock(&self.nodes).get(&handle).cloned());
        let opaque = match self.client.session() {
            Ok(session) => session.expand(variant, node.as_ref()).await.err(),
            Err(error) => Some(error),
        };
        (value, opaque)
    }
}

fn may_hold_structures(variant: &Variant) -> bool {
    use taktgate_uadp::BuiltinType::{ExtensionObject, Variant as Any};
    let data_type = match variant {
        Variant::Null => return false,
        Variant::Scalar(value) => value.data_type(),
        Variant::Array(array) => array.data_type,
    };
    matches!(data_type, ExtensionObject | Any)
}
