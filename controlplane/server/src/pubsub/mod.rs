//! The PubSub configuration model as nodes (Part 14, clause 9).
//!
//! No node is stored. The Document is indexed by object, and an object's members are worked out when
//! they are asked for, from the Document, the standard's types and the latest status. Methods and
//! writes go to `taktgate-edit`.

mod access;
mod capabilities;
mod changes;
mod counters;
mod diagnostics;
mod events;
mod health;
mod id;
mod index;
mod manager;
mod member;
mod model;
mod objects;
mod properties;
mod settings;
mod shown;
mod sighting;
mod standard;
mod view;

use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use opcua::types::{DataSetMetaDataType, NodeId};
use taktgate_control_plan::component::{Component, Kind};
use taktgate_edit::Editor;
use tokio::sync::{Notify, broadcast, watch};
use tokio::time::{sleep, timeout};

use self::events::Notice;
pub(crate) use self::id::join;
use self::model::Model;
pub(crate) use self::shown::Shown;
pub use self::sighting::Report;
use crate::lock;

/// The least time between two reports that nobody waits for.
const PERIOD: Duration = Duration::from_millis(250);
/// A large configuration is reported on less often, so that this takes a tenth of the time at most.
const REST: u32 = 9;
/// How long a Reset waits for the counts that it is to clear.
const PATIENCE: Duration = Duration::from_secs(4);

/// The states and diagnostics of the PubSub components, which all servers show.
#[derive(Clone)]
pub struct PubSub(Arc<Shared>);

struct Shared {
    editor: Editor,
    model: Mutex<Model>,
    /// The events of each change to the model. Each server is a receiver.
    news: broadcast::Sender<Arc<[Notice]>>,
    /// When the latest report was asked for.
    asked: watch::Sender<Instant>,
    wanted: Notify,
}

/// The `SubscribedDataSet` of the standalone dataset with this one name, or else of a reader.
pub(crate) fn subscribed_data_set_id(names: &[String]) -> NodeId {
    let kind = if names.len() == 1 {
        "SubscribedDataSet"
    } else {
        "DataSetReader"
    };
    id::node(&format!("{}.SubscribedDataSet", id::join(kind, names)))
}

impl PubSub {
    /// For the configuration that `editor` has.
    pub fn new(editor: Editor) -> Self {
        Self(Arc::new(Shared {
            editor,
            model: Mutex::new(Model::new(PERIOD)),
            news: broadcast::Sender::new(64),
            asked: watch::Sender::new(Instant::now()),
            wanted: Notify::new(),
        }))
    }

    /// Takes note of the names that the components have in the status.
    pub fn name(&self, components: &[Component]) {
        let names = components.iter().filter_map(|it| {
            let kind = match it.kind {
                Kind::Connection => "Connection",
                Kind::WriterGroup => "WriterGroup",
                Kind::Writer => "DataSetWriter",
                Kind::Reader => "DataSetReader",
                _ => return None,
            };
            Some((id::join(kind, &it.path), it.clone()))
        });
        lock(&self.0.model).planned = names.collect();
    }

    /// Takes note of the metadata that a reader has from its publisher.
    pub fn learn(&self, reader: &str, meta_data: DataSetMetaDataType) {
        let mut model = lock(&self.0.model);
        model.learnt.insert(reader.into(), meta_data);
        model.edition += 1;
    }

    /// Forgets all that, as the data plane has.
    pub fn unlearn(&self) {
        let mut model = lock(&self.0.model);
        model.learnt.clear();
        model.edition += 1;
    }

    /// Keeps the states and counters current, by asking for `report` while there is a server.
    pub async fn follow(&self, report: impl AsyncFn() -> Report) -> Infallible {
        let (shared, mut documents) = (&self.0, self.0.editor.documents());
        loop {
            while shared.news.receiver_count() == 0 {
                shared.wanted.notified().await;
            }
            let (asked, document) = (Instant::now(), shared.editor.document());
            let report = report().await;
            let period = {
                let mut model = self.model();
                // One from before a change says nothing of the components after it.
                if !Arc::ptr_eq(&document, &model.index.document) {
                    continue;
                }
                _ = shared.news.send(model.take(&report).into());
                model.period = PERIOD.max(REST * asked.elapsed()).min(PATIENCE);
                model.period
            };
            shared.asked.send_replace(asked);
            tokio::select! {
                () = sleep(period) => {}
                () = shared.wanted.notified() => {}
                Ok(()) = documents.changed() => {}
            }
        }
    }

    /// With the Document that is in force.
    fn model(&self) -> MutexGuard<'_, Model> {
        let mut model = lock(&self.0.model);
        let document = self.0.editor.document();
        if !Arc::ptr_eq(&document, &model.index.document) {
            _ = self.0.news.send(model.adopt(document).into());
        }
        model
    }

    fn subscribe(&self) -> broadcast::Receiver<Arc<[Notice]>> {
        let receiver = self.0.news.subscribe();
        self.0.wanted.notify_one();
        receiver
    }

    /// Waits until the model has all that happened before `time`.
    async fn catch_up(&self, time: Instant) {
        let mut asked = self.0.asked.subscribe();
        if *asked.borrow() < time {
            self.0.wanted.notify_one();
            _ = timeout(PATIENCE, asked.wait_for(|it| *it >= time)).await;
        }
    }
}
