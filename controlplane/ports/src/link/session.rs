//! A link as its transport sees it, and the task that keeps the transport connected.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::{Link, Phase, Shared};
use crate::{Backoff, Incoming, Message, Retention, Subscription, Terms, count, lock};

/// How long a link that closes goes on sending. The control plane waits a second for its tasks.
const CLOSE_PATIENCE: Duration = Duration::from_millis(800);

/// Names a message that a transport has been given.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(u64);

/// One attempt of a transport to connect, and all that follows until it fails.
pub struct Session(Arc<Shared>);

impl Session {
    /// What the broker is to send if the session breaks.
    pub fn will(&self) -> Option<Message> {
        self.0.options.will.clone()
    }

    /// Says that it is connected.
    pub fn opened(&self, terms: Terms) {
        let mut state = lock(&self.0.state);
        state.connects += 1;
        state.error = None;
        state.notices.repeat();
        self.0.terms.send_replace(Some(terms));
        info!("connection {:?} is open", self.0.name);
    }

    /// Lowers [`Terms::max_message_size`], for a limit that is learnt after it has opened.
    pub fn narrow(&self, size: usize) {
        self.0.terms.send_if_modified(|terms| {
            let limit = terms.as_mut().map(|it| &mut it.max_message_size);
            let higher = limit.filter(|it| it.is_none_or(|it| it > size));
            higher.map(|it| *it = Some(size)).is_some()
        });
    }

    /// Says that a peer has come which may have missed the discovery messages.
    pub fn peer_joined(&self) {
        lock(&self.0.state).notices.repeat();
        self.0.changed.notify_waiters();
    }

    /// Waits for messages, and appends up to `most` of them to `batch`. It may be cancelled.
    /// False once the link closes and all is settled.
    pub async fn next(&self, batch: &mut Vec<(Ticket, Message)>, most: usize) -> bool {
        let before = batch.len();
        loop {
            let changed = pin!(self.0.changed.notified());
            let goes_on = self.fill(batch, most);
            if batch.len() > before || !goes_on {
                return goes_on;
            }
            changed.await;
        }
    }

    fn fill(&self, batch: &mut Vec<(Ticket, Message)>, most: usize) -> bool {
        let terms = self.0.terms.borrow().unwrap_or_default();
        let largest = terms.max_message_size.unwrap_or(usize::MAX);
        let retains = terms.retention != Retention::None;
        let (state, end) = (&mut *lock(&self.0.state), batch.len().saturating_add(most));
        while batch.len() < end {
            state.serial += 1;
            let ticket = state.serial;
            let message = state.notices.take(ticket, retains);
            match message.or_else(|| state.buffer.take(ticket, largest)) {
                Some(message) if message.body.len() > largest => {
                    state.notices.settle(ticket);
                    state.buffer.note(&message, Err("oversized"));
                }
                Some(message) => batch.push((Ticket(ticket), message)),
                None if state.buffer.messages > 0 || !state.notices.is_settled() => break,
                None => match std::mem::take(&mut state.phase) {
                    Phase::Running => break,
                    Phase::Draining { last, clear } => {
                        last.into_iter()
                            .for_each(|it| state.notices.add(ticket, it));
                        state.phase = Phase::Parting { clear };
                    }
                    Phase::Parting { clear } => {
                        if clear || terms.retention == Retention::UntilCleared {
                            state.notices.remove_all();
                        }
                        state.phase = Phase::Closed;
                    }
                    Phase::Closed => {
                        state.phase = Phase::Closed;
                        return false;
                    }
                },
            }
        }
        true
    }

    /// Says that a message has met its guarantee, or the reason for which it never will. One that
    /// is not settled goes into the next session.
    pub fn settle(&self, ticket: Ticket, outcome: Result<(), &'static str>) {
        let state = &mut *lock(&self.0.state);
        if !state.buffer.settle(ticket.0, outcome)
            && let Some(message) = state.notices.settle(ticket.0)
        {
            state.buffer.note(&message, outcome);
            state.discovery_sent += u64::from(outcome.is_ok());
        }
        if !matches!(state.phase, Phase::Running) {
            self.0.changed.notify_waiters();
        }
    }

    /// What it is to subscribe to, each queue once. The first value counts as changed.
    pub fn subscriptions(&self) -> watch::Receiver<Vec<Subscription>> {
        let mut subscriptions = self.0.subscriptions.subscribe();
        subscriptions.mark_changed();
        subscriptions
    }

    /// Passes a message on. It may be acknowledged once this returns.
    pub fn deliver(&self, incoming: &Incoming<'_>) {
        let listeners = {
            let mut state = lock(&self.0.state);
            state.received += 1;
            Arc::clone(&state.listeners)
        };
        let covers = |it: &Subscription| self.0.transport.matches(&it.queue, incoming.queue);
        let mut concerned = listeners.iter().filter(|it| it.wanted.iter().any(covers));
        match concerned.next() {
            None => count(&mut lock(&self.0.state).refused, "unmatched", 1),
            Some(first) => [first]
                .into_iter()
                .chain(concerned)
                .for_each(|it| it.listener.hear(incoming)),
        }
    }

    /// Counts a message that arrived and could not be passed on.
    pub fn count(&self, reason: &'static str) {
        let mut state = lock(&self.0.state);
        state.received += 1;
        count(&mut state.refused, reason, 1);
    }

    /// Says why a queue cannot be used, or that it can again.
    pub fn fault(&self, queue: &str, why: Option<String>) {
        let faults = &mut lock(&self.0.state).faults;
        let Some(why) = why else {
            faults.remove(queue);
            return;
        };
        if faults.len() < super::MAX_FAULTS && faults.get(queue) != Some(&why) {
            match queue {
                "" => warn!("connection {:?}: {why:?}", self.0.name),
                _ => warn!("connection {:?} cannot use {queue:?}: {why:?}", self.0.name),
            }
            faults.insert(queue.to_owned(), why);
        }
    }
}

/// Runs one session after another until the link closes.
pub(super) async fn drive(shared: Arc<Shared>, predecessor: Option<(Link, bool)>) {
    if let Some((Link(older), inherits)) = predecessor {
        // A broker would end one of two sessions that have the same name.
        _ = older.ended.subscribe().wait_for(|&ended| ended).await;
        let left = std::mem::take(&mut lock(&older.state).buffer);
        if inherits {
            lock(&shared.state).buffer.inherit(left, shared.room());
        }
    }
    let mut backoff = Backoff::default();
    while !*shared.closing.borrow() {
        let (session, began) = (Session(Arc::clone(&shared)), Instant::now());
        let outcome = tokio::select! {
            outcome = shared.transport.run(&session) => outcome,
            () = give_up(&shared) => Ok(()),
            () = refresh(&shared) => Ok(()),
        };
        let was_open = shared.terms.send_replace(None).is_some();
        end_session(&shared, outcome.err());
        tokio::select! {
            () = sleep(backoff.after(was_open.then(|| began.elapsed()))) => {}
            () = closing(&shared) => {}
        }
    }
    shared.ended.send_replace(true);
}

fn end_session(shared: &Shared, error: Option<String>) {
    let mut state = lock(&shared.state);
    state.buffer.recall();
    state.notices.recall();
    state.faults.clear();
    if let Some(why) = error.as_ref().filter(|_| error != state.error) {
        warn!("connection {:?}: {why:?}; it will try again", shared.name);
    }
    state.error = error;
}

async fn closing(shared: &Shared) {
    _ = shared.closing.subscribe().wait_for(|&it| it).await;
}

async fn give_up(shared: &Shared) {
    closing(shared).await;
    // One that is still connecting has the same time, if there is data to send.
    if shared.terms.borrow().is_some() || lock(&shared.state).buffer.messages > 0 {
        sleep(CLOSE_PATIENCE).await;
    }
}

/// Sends the retained messages again before they expire. It never ends.
async fn refresh(shared: &Shared) {
    let mut terms = shared.terms.subscribe();
    let terms = terms.wait_for(Option::is_some).await.map(|it| *it);
    let Ok(Some(Retention::For(life))) = terms.map(|it| it.map(|it| it.retention)) else {
        return pending().await;
    };
    loop {
        sleep((life / 2).max(Backoff::FIRST)).await;
        lock(&shared.state).notices.repeat();
        shared.changed.notify_waiters();
    }
}
