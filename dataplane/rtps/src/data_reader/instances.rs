//! The instances that a reader follows: who writes and owns each, and when it was last written.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::Duration;

use super::writers::RemoteWriter;
use super::{Ignored, Subscriber, Update};
use crate::deadline::{self, Sweep};
use crate::{DestinationOrder, Guid, Instant, KeyHash, Ownership, Qos, Time};

/// How many of an instance's latest writers are remembered.
const WRITERS: usize = 4;

/// Of two writers with the same strength, or two samples with the same timestamp, the lower GUID
/// wins. All readers must choose alike, and this is how Cyclone DDS does.
type Rank<T> = (T, Reverse<Guid>);

#[derive(Debug)]
struct Instance {
    /// Their serial numbers, the latest first, and then zeros.
    writers: [u32; WRITERS],
    owner: Option<Rank<i32>>,
    latest: Option<Rank<Time>>,
    /// When the owner has missed its deadline, and when the next miss is counted.
    owned_until: Instant,
    deadline: Instant,
    disposed: bool,
}

impl Instance {
    fn register(&mut self, serial: u32) {
        let place = self.writers.iter().position(|&known| known == serial);
        self.writers[..=place.unwrap_or(WRITERS - 1)].rotate_right(1);
        self.writers[0] = serial;
    }

    /// Says whether it has writers left.
    fn unregister(&mut self, writer: &RemoteWriter) -> bool {
        self.owner.take_if(|owner| owner.1.0 == writer.guid);
        if let Some(place) = self.writers.iter().position(|&it| it == writer.serial) {
            self.writers[place] = 0;
            self.writers[place..].rotate_left(1);
        }
        self.writers[0] != 0
    }
}

#[derive(Debug)]
pub(super) struct Instances {
    table: HashMap<KeyHash, Instance>,
    limit: usize,
    /// Whether some instance may be disposed, and so can make room for another.
    any_disposed: bool,
    exclusive: bool,
    by_source: bool,
    period: Option<Duration>,
    pub(super) sweep: Sweep,
    pub(super) deadlines_missed: u64,
}

impl Instances {
    pub(super) fn new(keyed: bool, qos: &Qos) -> Self {
        let limit = if keyed { qos.max_instances } else { 1 };
        Self {
            // At half full the table reuses the places of removed entries and never grows.
            table: HashMap::with_capacity(2 * limit),
            limit,
            any_disposed: false,
            exclusive: qos.ownership == Ownership::Exclusive,
            by_source: qos.destination_order == DestinationOrder::BySourceTimestamp,
            period: qos.deadline,
            sweep: Sweep::new(qos.deadline),
            deadlines_missed: 0,
        }
    }

    /// Whether a policy needs instances told apart.
    pub(super) fn are_needed_for(qos: &Qos) -> bool {
        qos.ownership == Ownership::Exclusive
            || qos.destination_order == DestinationOrder::BySourceTimestamp
            || qos.deadline.is_some()
    }

    /// Decides whether a new value, or a disposal, counts.
    pub(super) fn admit(
        &mut self,
        now: Instant,
        (key, disposes): (KeyHash, bool),
        writer: &RemoteWriter,
        timestamp: Option<Time>,
    ) -> Result<(), Ignored> {
        if self.table.len() >= self.limit && !self.table.contains_key(&key) {
            if std::mem::take(&mut self.any_disposed) {
                self.table.retain(|_, instance| !instance.disposed);
            }
            if self.table.len() >= self.limit {
                return Err(Ignored::TooManyInstances);
            }
        }
        let instance = self.table.entry(key).or_insert(Instance {
            writers: [0; WRITERS],
            owner: None,
            latest: None,
            owned_until: Instant::NEVER,
            deadline: Instant::NEVER,
            disposed: false,
        });
        instance.register(writer.serial);
        let rank = (writer.strength, Reverse(writer.guid));
        if self.exclusive && instance.owner > Some(rank) && now < instance.owned_until {
            return Err(Ignored::NotOwner);
        }
        let stamp = timestamp.map(|time| (time, rank.1));
        if self.by_source && stamp.is_some() && stamp < instance.latest {
            return Err(Ignored::Outdated);
        }
        self.deadlines_missed += deadline::missed(&mut instance.deadline, now, self.period);
        (instance.owner, instance.latest) = (Some(rank), stamp.or(instance.latest));
        instance.owned_until = now.after(self.period);
        instance.deadline = now.after(self.period.filter(|_| !disposes));
        instance.disposed = disposes;
        self.any_disposed |= disposes;
        self.sweep.by(instance.deadline);
        Ok(())
    }

    pub(super) fn unregister(
        &mut self,
        key: KeyHash,
        writer: &RemoteWriter,
        sub: &mut impl Subscriber,
    ) {
        let instance = self.table.get_mut(&key);
        if instance.is_some_and(|instance| !instance.unregister(writer))
            && self.table.remove(&key).is_some_and(|it| !it.disposed)
        {
            sub.take(Update::NoWriters(key));
        }
    }

    pub(super) fn lose(&mut self, writer: &RemoteWriter, sub: &mut impl Subscriber) {
        self.table.retain(|&key, instance| {
            let has_writers = instance.unregister(writer);
            if !has_writers && !instance.disposed {
                sub.take(Update::NoWriters(key));
            }
            has_writers
        });
    }

    /// Notes that a writer's strength has changed.
    pub(super) fn rerank(&mut self, writer: &RemoteWriter) {
        let owners = self.table.values_mut().filter_map(|it| it.owner.as_mut());
        for owner in owners.filter(|owner| owner.1.0 == writer.guid) {
            owner.0 = writer.strength;
        }
    }

    /// Counts the deadlines that were missed, if it is time to.
    pub(super) fn review(&mut self, now: Instant) {
        if self.sweep.due > now {
            return;
        }
        let mut next = Instant::NEVER;
        for instance in self.table.values_mut() {
            self.deadlines_missed += deadline::missed(&mut instance.deadline, now, self.period);
            next = next.min(instance.deadline);
        }
        self.sweep.done(now, next);
    }
}
