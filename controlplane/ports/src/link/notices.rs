//! Discovery messages, which each session gets anew and ahead of all data (Part 14, 7.3.5.8).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;

use crate::{Destination, Message};

/// The most queues that wait to be cleared. A broker can name any number.
const MAX_CLEARED: usize = 65_536;

#[derive(Default)]
pub(super) struct Notices {
    standing: BTreeMap<u64, Message>,
    /// Those of them that this session has not been given.
    due: BTreeSet<u64>,
    /// The queues that are to be cleared.
    cleared: BTreeMap<String, Arc<Destination>>,
    /// By ticket.
    in_flight: BTreeMap<u64, Message>,
}

impl Notices {
    pub(super) fn add(&mut self, id: u64, message: Message) {
        self.cleared.remove(&message.to.queue);
        self.standing.insert(id, message);
        self.due.insert(id);
    }

    pub(super) fn remove(&mut self, id: u64) {
        self.due.remove(&id);
        if let Some(message) = self.standing.remove(&id) {
            self.clear(message.to);
        }
    }

    pub(super) fn remove_all(&mut self) {
        self.due.clear();
        for message in std::mem::take(&mut self.standing).into_values() {
            self.clear(message.to);
        }
    }

    /// Leaves alone a queue that has a message of ours.
    pub(super) fn clear(&mut self, to: Arc<Destination>) {
        let is_used = || self.standing.values().any(|it| it.to.queue == to.queue);
        if to.retain && self.cleared.len() < MAX_CLEARED && !is_used() {
            self.cleared.insert(to.queue.clone(), to);
        }
    }

    /// Makes every message due.
    pub(super) fn repeat(&mut self) {
        self.due = self.standing.keys().copied().collect();
    }

    /// Where nothing is retained, an empty message would only puzzle its receiver.
    pub(super) fn take(&mut self, ticket: u64, retains: bool) -> Option<Message> {
        if !retains {
            self.cleared.clear();
        }
        let message = match self.due.pop_first() {
            Some(id) => self.standing.get(&id)?.clone(),
            None => Message::new(self.cleared.pop_first()?.1, Bytes::new()),
        };
        self.in_flight.insert(ticket, message.clone());
        Some(message)
    }

    pub(super) fn settle(&mut self, ticket: u64) -> Option<Message> {
        self.in_flight.remove(&ticket)
    }

    /// Takes back what a session has left unsettled.
    pub(super) fn recall(&mut self) {
        for message in std::mem::take(&mut self.in_flight).into_values() {
            if message.body.is_empty() {
                self.clear(message.to);
            }
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.in_flight.is_empty()
    }
}
