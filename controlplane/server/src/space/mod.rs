//! The DDS Global Data Space as nodes (gateway specification, 9.3).
//!
//! Types, domains and topics are few, and are stored as nodes. An instance is only its latest
//! serialized sample: its nodes are worked out from their NodeIds, which spell the way to them. So
//! a structure and its members cannot disagree.

mod domain;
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

use taktgate_control_plan::status::{self, ServerTopic};
use taktgate_dds::Reader;
use tokio::task::yield_now;
use tokio::time::sleep;

pub(crate) use self::domain::Domain;
pub(crate) use self::node::Node;
#[allow(unused_imports)]
pub(crate) use self::read::trim;
use self::view::Nodes;
use self::watches::Watches;
use crate::lock;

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
    pub(crate) fn new(max_monitored_items: usize) -> Self {
        Self(Mutex::new(State {
            nodes: Nodes::new(),
            watches: Watches::new(max_monitored_items),
            absent: BTreeMap::new(),
            closed: false,
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }

    /// Removes the instances whose time has come, and tells clients what they have yet to hear.
    pub(crate) async fn keep_house(self: Arc<Self>) {
        loop {
            sleep(TICK).await;
            let State { nodes, watches, .. } = &mut *self.state();
            let (now, mut changed) = (Instant::now(), Vec::new());
            for topic in nodes.topics.values_mut() {
                topic.instances.expire(now, &mut changed);
                if std::mem::take(&mut topic.instances.reshaped) {
                    changed.push(nodes.fixed.next_version(&topic.id));
                    nodes.reshaped = true;
                }
            }
            watches.notify(nodes, &mut changed);
            watches.catch_up(nodes);
            if std::mem::take(&mut nodes.reshaped) {
                watches.announce_model_change();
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
        status.monitored_items = state.watches.len();
        status.topics.clone_from(&state.absent);
        for topic in state.nodes.topics.values() {
            let own = status.topics.entry(topic.participant.clone()).or_default();
            own.insert(topic.dds.name.clone(), topic.status());
        }
    }
}
