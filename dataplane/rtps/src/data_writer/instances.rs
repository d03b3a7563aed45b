//! The instances that a writer has registered, and which of their changes the history keeps.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::WriteError;
use super::store::Store;
use crate::deadline::{self, Sweep};
use crate::{History, Instant, KeyHash, Qos, Status};

#[derive(Debug)]
pub(super) struct Instance {
    /// The oldest and the newest of its changes in the history, and how many those are.
    oldest: u64,
    newest: u64,
    count: u32,
    deadline: Instant,
    timeout: Instant,
    /// Its serialized key, if the owner has given it.
    pub(super) key: Vec<u8>,
}

/// It stays empty unless a policy needs instances told apart.
#[derive(Debug)]
pub(super) struct Instances {
    pub(super) table: HashMap<KeyHash, Instance>,
    limit: usize,
    depth: Option<u32>,
    deadline: Option<Duration>,
    timeout: Option<Duration>,
    /// Changes of unregistered instances, which are the first to give way.
    orphans: VecDeque<u64>,
    pub(super) sweep: Sweep,
    pub(super) deadlines_missed: u64,
}

impl Instances {
    pub(super) fn new(keyed: bool, qos: &Qos) -> Self {
        let depth = match qos.history {
            History::KeepLast(depth) => Some(depth.max(1)),
            History::KeepAll => None,
        };
        let periods = [qos.deadline, qos.instance_timeout];
        let limit = match (depth, periods) {
            (None, [None, None]) => 0,
            _ if keyed => qos.max_instances,
            _ => 1,
        };
        Self {
            // At half full the table reuses the places of removed entries and never grows.
            table: HashMap::with_capacity(2 * limit),
            limit,
            depth,
            deadline: qos.deadline,
            timeout: qos.instance_timeout,
            orphans: VecDeque::with_capacity(depth.map_or(0, |_| Store::depth(qos))),
            sweep: Sweep::new(periods.into_iter().flatten().min()),
            deadlines_missed: 0,
        }
    }

    pub(super) fn admit(&self, key: &KeyHash) -> Result<(), WriteError> {
        let full = self.limit > 0 && self.table.len() >= self.limit;
        if full && !self.table.contains_key(key) {
            return Err(WriteError::TooManyInstances);
        }
        Ok(())
    }

    /// Notes a change of an instance that was [admitted](Self::admit). True if that registers it.
    pub(super) fn touch(&mut self, now: Instant, key: KeyHash, status: Status) -> bool {
        if self.limit == 0 {
            return false;
        }
        let before = self.table.len();
        let instance = self.table.entry(key).or_insert(Instance {
            oldest: 0,
            newest: 0,
            count: 0,
            deadline: Instant::NEVER,
            timeout: Instant::NEVER,
            key: Vec::new(),
        });
        self.deadlines_missed += deadline::missed(&mut instance.deadline, now, self.deadline);
        instance.deadline = now.after(self.deadline.filter(|_| status == Status::ALIVE));
        instance.timeout = now.after(self.timeout);
        self.sweep.by(instance.deadline.min(instance.timeout));
        self.table.len() > before
    }

    /// Forgets an instance. Its changes stay for readers that lack them, until room is needed.
    pub(super) fn unregister(&mut self, key: &KeyHash, store: &mut Store) {
        let Some(instance) = self.table.remove(key) else {
            return;
        };
        let mut sequence = instance.oldest;
        for _ in 0..instance.count {
            self.orphan(sequence, store);
            sequence = store.get_mut(sequence).map_or(0, |entry| entry.successor);
        }
    }

    fn orphan(&mut self, sequence: u64, store: &mut Store) {
        if self.orphans.len() == self.orphans.capacity() {
            // The store holds no more than that, so this makes room.
            self.orphans.retain(|&it| store.get_mut(it).is_some());
        }
        self.orphans.push_back(sequence);
    }

    /// Lets a change that has been sent take the place of its instance's oldest.
    pub(super) fn sent(&mut self, sequence: u64, store: &mut Store) {
        let Some((depth, &mut entry)) = self.depth.zip(store.get_mut(sequence)) else {
            return;
        };
        let registered = !entry.status.contains(Status::UNREGISTERED);
        let Some(instance) = self.table.get_mut(&entry.instance).filter(|_| registered) else {
            return self.orphan(sequence, store);
        };
        match store.get_mut(instance.newest) {
            Some(previous) => previous.successor = sequence,
            None => instance.oldest = sequence,
        }
        instance.newest = sequence;
        instance.count += 1;
        if instance.count > depth {
            let oldest = instance.oldest;
            self.remove(oldest, store);
        }
    }

    /// Removes the change that matters least. False if none that is held has been sent.
    pub(super) fn evict(&mut self, store: &mut Store) -> bool {
        let oldest = || Some(store.oldest_sent()?.sequence);
        let victim = self.orphans.pop_front().or_else(oldest);
        victim.map(|victim| self.remove(victim, store)).is_some()
    }

    /// Removes the changes whose lifespan is over.
    pub(super) fn expire(&mut self, now: Instant, store: &mut Store) {
        while let Some(&oldest) = store.oldest_sent().filter(|entry| entry.expires <= now) {
            self.remove(oldest.sequence, store);
        }
    }

    fn remove(&mut self, sequence: u64, store: &mut Store) {
        if let Some(entry) = store.remove(sequence)
            && let Some(instance) = self.table.get_mut(&entry.instance)
            && instance.count > 0
            && instance.oldest == sequence
        {
            instance.oldest = entry.successor;
            instance.count -= 1;
        }
    }

    /// Counts the deadlines that were missed, and puts instances that have timed out in `silent`,
    /// as far as it has capacity.
    pub(super) fn review(&mut self, now: Instant, silent: &mut Vec<KeyHash>) {
        let mut next = Instant::NEVER;
        for (key, instance) in &mut self.table {
            self.deadlines_missed += deadline::missed(&mut instance.deadline, now, self.deadline);
            if instance.timeout <= now && silent.len() < silent.capacity() {
                silent.push(*key);
            }
            next = next.min(instance.deadline).min(instance.timeout);
        }
        self.sweep.done(now, next);
    }
}
