//! The memory of the values that wait in the queues of monitored items.
//!
//! `async-opcua` bounds a queue in values, and tells only whether it is empty. So each item is
//! charged the most that its queue can hold of what it was given since it was last seen empty.

use std::collections::HashSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use opcua::server::node_manager::{
    RequestContext, TypeTreeForUser, TypeTreeForUserStatic, TypeTreeReadContext,
};
use opcua::server::{Subscription, SubscriptionCache};
use opcua::types::StatusCode;

use crate::lock;

/// An empty queue always takes a value of up to this weight, so small values outlast any shortage.
const LIGHT: usize = 512;

/// What the monitored items of one server share.
pub(crate) struct Budget {
    max_items: usize,
    max_bytes: usize,
    items: AtomicUsize,
    bytes: AtomicUsize,
    /// Those that have subscriptions. No manager is told when one moves to another session.
    sessions: Mutex<HashSet<u32>>,
}

/// What one item is charged.
pub(super) struct Charge {
    budget: Arc<Budget>,
    pub(super) queue_size: usize,
    queued: usize,
    heaviest: usize,
    last: usize,
}

impl Budget {
    pub(crate) fn new(max_items: usize, max_bytes: usize) -> Self {
        Self {
            max_items,
            max_bytes,
            items: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
            sessions: Mutex::default(),
        }
    }

    pub(crate) fn items(&self) -> usize {
        self.items.load(Relaxed)
    }

    pub(super) fn open(self: &Arc<Self>, queue_size: usize) -> Result<Charge, StatusCode> {
        let others = self.items.fetch_add(1, Relaxed);
        let charge = Charge {
            budget: Arc::clone(self),
            queue_size,
            queued: 0,
            heaviest: 0,
            last: 0,
        };
        (others < self.max_items)
            .then_some(charge)
            .ok_or(StatusCode::BadTooManyMonitoredItems)
    }

    /// Whether it is worth looking which queues have been emptied.
    pub(super) fn is_tight(&self) -> bool {
        self.bytes.load(Relaxed) > self.max_bytes / 4
    }

    /// Lets `work` have a subscription, which was last in `session`. No notifier may be open.
    pub(super) fn visit<T>(
        &self,
        cache: &SubscriptionCache,
        (session, id): (&mut u32, u32),
        mut work: impl FnMut(&mut Subscription) -> T,
    ) -> Option<T> {
        let mut within = |session| {
            let subscriptions = cache.get_session_subscriptions(session)?;
            subscriptions.lock().get_mut(id).map(&mut work)
        };
        within(*session).or_else(|| {
            let all = lock(&self.sessions).clone();
            let (found, outcome) = all.into_iter().find_map(|it| Some((it, within(it)?)))?;
            *session = found;
            Some(outcome)
        })
    }

    pub(super) fn forget_ended_sessions(&self, cache: &SubscriptionCache) {
        let all = lock(&self.sessions).clone();
        for session in all {
            if cache.get_session_subscriptions(session).is_none() {
                lock(&self.sessions).remove(&session);
            }
        }
    }
}

/// The library asks for a session's types when that gets its first subscription.
impl TypeTreeForUser for Budget {
    fn get_type_tree_for_user<'a>(
        &'a self,
        context: &'a RequestContext,
    ) -> Box<dyn TypeTreeReadContext + 'a> {
        Box::new(context.type_tree.read())
    }

    fn get_type_tree_static(&self, context: &RequestContext) -> Arc<dyn TypeTreeForUserStatic> {
        lock(&self.sessions).insert(context.session_id);
        context.type_tree.clone()
    }
}

impl Charge {
    /// Beside its queue, an item keeps its last value and one that awaits the sampling interval.
    fn bytes(&self) -> usize {
        self.queued + 2 * self.heaviest
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queued == 0
    }

    /// Whether there is room for one more value, which then counts. Only half of the budget is for
    /// queues that are not empty, so clients that fetch nothing cannot starve those that do.
    pub(super) fn admit(&mut self, weight: usize) -> bool {
        let heaviest = self.heaviest.max(weight);
        let queued = (self.queued + weight).min(self.queue_size.saturating_mul(heaviest));
        let growth = (queued + 2 * heaviest).saturating_sub(self.bytes());
        let limit = match self.is_empty() {
            true if weight <= LIGHT => usize::MAX,
            true => self.budget.max_bytes,
            false => self.budget.max_bytes / 2,
        };
        let fits = growth == 0 || self.budget.bytes.load(Relaxed) + growth <= limit;
        if fits {
            self.last = weight;
            self.set(queued, heaviest);
        }
        fits
    }

    /// The queue has been seen empty.
    pub(super) fn release(&mut self) {
        self.set(0, self.last);
    }

    fn set(&mut self, queued: usize, heaviest: usize) {
        let before = self.bytes();
        (self.queued, self.heaviest) = (queued, heaviest);
        (self.budget.bytes).fetch_add(self.bytes().wrapping_sub(before), Relaxed);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0, 0);
        self.budget.items.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_that_nobody_empties_leaves_half_for_the_others() {
        let budget = Arc::new(Budget::new(3, 100_000));
        let [mut idle, mut busy, mut small] = [1_000, 1, 1].map(|size| budget.open(size).unwrap());
        assert!(budget.open(1).is_err());
        assert_eq!((0..1_000).filter(|_| idle.admit(1_000)).count(), 48);
        assert!(!busy.admit(17_000));
        assert!((0..1_000).all(|_| busy.admit(16_500)));
        assert!(small.admit(LIGHT));
        assert!(!small.admit(LIGHT + 1));
        idle.release();
        assert!(idle.admit(1_000));
        drop((idle, busy, small));
        assert_eq!((budget.items(), budget.bytes.load(Relaxed)), (0, 0));
    }
}
