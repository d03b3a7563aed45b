//! The messages that have yet to meet their guarantee.

use std::collections::{BTreeMap, VecDeque};

use taktgate_plan::status::{Oversize, Reasons};

use crate::{Guarantee, Kind, Message, count};

/// What became of the messages of one WriterGroup, or of a whole link.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Tally {
    /// Those that met their guarantee.
    pub sent: u64,
    /// Those that were given up.
    pub dropped: Reasons,
    /// The last of those, if it was too large for its session.
    pub oversize: Option<Oversize>,
}

impl Tally {
    fn note(&mut self, outcome: Result<(), &str>) {
        match outcome {
            Ok(()) => self.sent += 1,
            Err(reason) => {
                count(&mut self.dropped, reason, 1);
                self.oversize = None;
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Buffer {
    /// By priority, each oldest first.
    waiting: BTreeMap<u8, VecDeque<Message>>,
    /// What the transport has, by ticket, each after its priority.
    in_flight: BTreeMap<u64, (u8, Message)>,
    /// Of both.
    pub(super) messages: usize,
    pub(super) bytes: usize,
    pub(super) total: Tally,
    pub(super) groups: BTreeMap<String, Tally>,
}

/// A late request would move a machine when nobody expects it.
pub(super) fn is_perishable(message: &Message) -> bool {
    matches!(message.to.kind, Kind::ActionRequest | Kind::ActionResponse)
}

/// Says that so many `bytes` are more than `limit`.
pub fn oversize(bytes: usize, limit: usize) -> Oversize {
    let [bytes, limit] = [bytes, limit].map(|it| it.try_into().unwrap_or(u32::MAX));
    Oversize { bytes, limit }
}

impl Buffer {
    /// Makes room by dropping the oldest of the lowest priority.
    pub(super) fn push(&mut self, message: Message, priority: u8, most: (usize, usize)) {
        if message.body.len() > most.1 {
            return self.note(&message, Err("oversized"));
        }
        self.messages += 1;
        self.bytes += message.body.len();
        self.waiting.entry(priority).or_default().push_back(message);
        while (self.messages > most.0 || self.bytes > most.1)
            && let Some(oldest) = self.waiting.values_mut().find_map(VecDeque::pop_front)
        {
            self.release(&oldest, Err("buffer_full"));
        }
    }

    /// The next message for the transport, which has it under `ticket` from now on.
    pub(super) fn take(&mut self, ticket: u64, largest: usize) -> Option<Message> {
        loop {
            let mut queues = self.waiting.iter_mut().rev();
            let (priority, message) = queues.find_map(|(at, it)| Some((*at, it.pop_front()?)))?;
            if message.body.len() <= largest {
                self.in_flight.insert(ticket, (priority, message.clone()));
                return Some(message);
            }
            self.release(&message, Err("oversized"));
            let group = message.to.writer_group.as_ref();
            if let Some(tally) = group.and_then(|it| self.groups.get_mut(it)) {
                tally.oversize = Some(oversize(message.body.len(), largest));
            }
        }
    }

    /// False if it knows no such ticket.
    pub(super) fn settle(&mut self, ticket: u64, outcome: Result<(), &str>) -> bool {
        let known = self.in_flight.remove(&ticket);
        (known.map(|(_, message)| self.release(&message, outcome))).is_some()
    }

    /// Takes back what a session has left unsettled, to send it first in the next.
    pub(super) fn recall(&mut self) {
        while let Some((_, (priority, message))) = self.in_flight.pop_last() {
            match message.to.guarantee {
                Guarantee::AtMostOnce => self.release(&message, Err("interrupted")),
                _ => (self.waiting.entry(priority).or_default()).push_front(message),
            }
        }
        let mut waiting = std::mem::take(&mut self.waiting);
        for queue in waiting.values_mut() {
            queue.retain(|message| {
                if is_perishable(message) {
                    self.release(message, Err("not_connected"));
                }
                !is_perishable(message)
            });
        }
        self.waiting = waiting;
    }

    /// Puts what `older` has left before its own.
    pub(super) fn inherit(&mut self, older: Self, most: (usize, usize)) {
        let own = std::mem::take(&mut self.waiting);
        (self.messages, self.bytes) = (0, 0);
        for (priority, queue) in older.waiting.into_iter().chain(own) {
            (queue.into_iter()).for_each(|message| self.push(message, priority, most));
        }
    }

    fn release(&mut self, message: &Message, outcome: Result<(), &str>) {
        self.messages -= 1;
        self.bytes -= message.body.len();
        self.note(message, outcome);
    }

    pub(super) fn note(&mut self, message: &Message, outcome: Result<(), &str>) {
        self.total.note(outcome);
        if let (Kind::Data, Some(group)) = (message.to.kind, &message.to.writer_group) {
            match self.groups.get_mut(group) {
                Some(tally) => tally.note(outcome),
                None => self.groups.entry(group.clone()).or_default().note(outcome),
            }
        }
    }
}
