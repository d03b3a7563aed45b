//! The model as one server shows it.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::time::Instant;

use opcua::server::node_manager::RequestContext;
use opcua::types::{AttributeId, DataValue, NodeId, VariableId};
use taktgate_control_plan::server::Role;
use taktgate_edit::Session;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::sleep;

use super::access::Access;
use super::standard::Standard;
use super::view::{View, is_live};
use super::{PubSub, id};
use crate::items::{Items, fault};
use crate::lock;
use crate::variables::{Readable, Variables};

/// The groups of monitored items: those that each report may change, and the rest.
const LIVE: &str = "live";
const CONFIGURED: &str = "configured";

/// The library keeps the type of its sessions to itself.
type IsOpen = Box<dyn Fn() -> bool + Send>;

pub(crate) struct Shown {
    pub(super) pubsub: PubSub,
    pub(super) variables: Variables,
    /// These two are there once the server has been built.
    pub(super) standard: OnceLock<Standard>,
    pub(super) items: Mutex<Option<Items>>,
    /// What each session holds of the configuration file, by its number.
    sessions: Mutex<HashMap<u32, (IsOpen, Session)>>,
}

/// The standard's own nodes are few, and only the file's Size is dear to work out.
pub(super) fn group(node: &NodeId) -> &str {
    let is_size = *node == VariableId::PublishSubscribe_PubSubConfiguration_Size;
    match id::path(node).map_or(!is_size, is_live) {
        true => LIVE,
        false => CONFIGURED,
    }
}

impl Readable for Shown {
    fn attribute(&self, node: &NodeId, attribute: AttributeId) -> Option<DataValue> {
        self.standard().path(node)?;
        let value = self.view(&|_| false, |view| view.attribute(node, attribute));
        Some(value.unwrap_or_else(fault))
    }
}

impl Shown {
    pub(crate) fn new(pubsub: PubSub, variables: &Variables) -> Arc<Self> {
        let shown = Arc::new(Self {
            pubsub,
            variables: variables.clone(),
            standard: OnceLock::new(),
            items: Mutex::default(),
            sessions: Mutex::default(),
        });
        variables.add_nodes(shown.clone());
        shown
    }

    pub(super) fn with_items(&self, work: impl FnOnce(&mut Items)) {
        if let Some(items) = &mut *lock(&self.items) {
            work(items);
        }
    }

    pub(super) fn standard(&self) -> &Standard {
        static NONE: LazyLock<Standard> = LazyLock::new(Standard::default);
        self.standard.get().unwrap_or(&NONE)
    }

    /// Lets `look` see the nodes as a session does that `has` these roles.
    pub(super) fn view<T>(
        &self,
        has: &(dyn Fn(Role) -> bool + Sync),
        look: impl FnOnce(View<'_>) -> T,
    ) -> T {
        look(View {
            model: &self.pubsub.model(),
            standard: self.standard(),
            editor: &self.pubsub.0.editor,
            nodes: &Access { shown: self, has },
            configures: has(Role::ConfigureAdmin),
        })
    }

    /// Passes on events and new values, and frees what ended sessions have held.
    pub(crate) async fn follow(self: Arc<Self>) {
        let (mut news, mut edition) = (self.pubsub.subscribe(), 0);
        loop {
            match news.recv().await {
                Ok(notices) => notices.iter().for_each(|it| self.variables.raise(&**it)),
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
            self.sweep_sessions();
            // Values are worked out once for all the news that has piled up.
            if news.is_empty() {
                let started = Instant::now();
                self.view(&|_| false, |view| self.notify(view, &mut edition));
                // However many items there are, others get the model most of the time.
                sleep(3 * started.elapsed()).await;
            }
        }
    }

    fn notify(&self, view: View<'_>, edition: &mut u64) {
        let present = |id: &NodeId| view.attribute(id, AttributeId::Value).unwrap_or_else(fault);
        self.with_items(|items| {
            items.notify(LIVE, present);
            if std::mem::replace(edition, view.model.edition) != view.model.edition {
                items.notify(CONFIGURED, present);
            }
            items.catch_up(present);
        });
    }

    /// Frees what all sessions hold, whoever may still hold the server.
    pub(crate) fn close(&self) {
        lock(&self.sessions).clear();
    }

    fn sweep_sessions(&self) {
        lock(&self.sessions).retain(|_, (is_open, _)| is_open());
    }

    pub(super) fn session(&self, context: &RequestContext) -> Session {
        self.sweep_sessions();
        let session = Arc::downgrade(&context.session);
        let is_open = move || session.upgrade().is_some_and(|it| it.read().is_activated());
        let new = || (Box::new(is_open) as IsOpen, Session::default());
        (lock(&self.sessions)
            .entry(context.session_id)
            .or_insert_with(new)
            .1)
            .clone()
    }
}
