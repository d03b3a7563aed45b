//! The DDS Global Data Space as nodes (gateway specification, 9.3).
//!
//! Types, domains and topics are few, and are stored as nodes. An instance is only its latest
//! serialized sample: its nodes are worked out from their NodeIds, which spell the way to them. So
//! a structure and its members cannot disagree.

mod access;
mod domain;
mod events;
mod fixed;
mod history;
mod id;
mod instances;
mod key;
mod manager;
mod node;
mod place;
mod read;
mod topic;
mod types;
mod view;
mod watches;
mod write;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use opcua::types::NodeId;
use taktgate_control_plan::status::{self, ServerTopic};
use taktgate_dds::Reader;
use tokio::task::yield_now;
use tokio::time::sleep;

pub(crate) use self::domain::Domain;
use self::events::{InstanceEvent, model_change};
pub(crate) use self::fixed::Fixed;
pub(crate) use self::id::escape;
pub(crate) use self::node::Node;
pub(crate) use self::read::{Allowance, MAX_READ, trim};
use self::view::Nodes;
pub(crate) use self::watches::group;
use self::watches::{Watches, present};
pub(crate) use self::write::splice;
use crate::lock;
use crate::variables::{Bells, Uncut, Variables};

/// The most samples that are taken in before clients get a turn.
const BURST: usize = 256;
const TICK: Duration = Duration::from_millis(50);

pub(crate) struct Space(Mutex<State>);

struct State {
    nodes: Nodes,
    watches: Watches,
    /// The topics that are wanted and cannot be shown, by participant and name.
    absent: BTreeMap<String, BTreeMap<String, ServerTopic>>,
    closed: bool,
}

impl Space {
    pub(crate) fn new(bells: Arc<Bells>) -> Self {
        Self(Mutex::new(State {
            nodes: Nodes::new(),
            watches: Watches { items: None, bells },
            absent: BTreeMap::new(),
            closed: false,
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }

    /// Removes the instances whose time has come, and tells of what has yet to be told.
    pub(crate) async fn keep_house(self: Arc<Self>, variables: Variables) {
        loop {
            sleep(TICK).await;
            let (events, is_reshaped) = self.state().tidy();
            for (topic, event) in &events {
                variables.with_types(|types| {
                    if let Some(items) = &mut self.state().watches.items {
                        items.raise(topic, &Uncut(event), types);
                    }
                });
                variables.publish(topic, event);
            }
            if is_reshaped {
                variables.raise(&model_change());
            }
        }
    }

    /// Puts what `reader` gets into the topic `id`.
    async fn take_in(self: Arc<Self>, id: String, reader: Arc<Reader>) {
        let (mut batch, mut changed) = (Vec::new(), Vec::new());
        loop {
            reader.take(&mut batch).await;
            let mut samples = batch.drain(..);
            while samples.len() > 0 {
                {
                    let State { nodes, watches, .. } = &mut *self.state();
                    for sample in samples.by_ref().take(BURST) {
                        match nodes.topics.get_mut(&id) {
                            Some(topic) if topic.reads(&reader) => topic.take(sample, &mut changed),
                            _ => return,
                        }
                        watches.notify(nodes, &mut changed);
                    }
                }
                yield_now().await;
            }
        }
    }

    /// Withdraws all readers and writers, whoever may still hold the space.
    pub(crate) fn close(&self) {
        let mut state = self.state();
        state.nodes.topics.clear();
        state.closed = true;
    }

    pub(crate) fn report(&self, status: &mut status::Server) {
        let state = self.state();
        status.topics.clone_from(&state.absent);
        for topic in state.nodes.topics.values() {
            let own = status.topics.entry(topic.participant.clone()).or_default();
            own.insert(topic.dds.name.clone(), topic.status());
        }
    }
}

impl State {
    /// Gives the events since the last time with their topics, and whether a node has come or gone.
    fn tidy(&mut self) -> (Vec<(NodeId, InstanceEvent)>, bool) {
        let Self { nodes, watches, .. } = self;
        let (now, mut changed, mut events) = (Instant::now(), Vec::new(), Vec::new());
        for topic in nodes.topics.values_mut() {
            topic.instances.expire(now, &mut changed);
            let event = |turn| {
                (
                    id::node(&topic.id),
                    InstanceEvent::new(&topic.dds.name, &turn),
                )
            };
            events.extend(topic.instances.turns.drain(..).map(event));
            if std::mem::take(&mut topic.instances.reshaped) {
                changed.push(nodes.fixed.next_version(&topic.id));
                nodes.reshaped = true;
            }
        }
        watches.notify(nodes, &mut changed);
        if let Some(items) = &mut watches.items {
            items.catch_up(|id| present(nodes, id));
        }
        (events, std::mem::take(&mut nodes.reshaped))
    }
}
