//! The writers that a reader has matched, and their leases.

use std::time::Duration;

use crate::{Guid, Instant, Liveliness, Qos};

#[derive(Debug)]
pub(super) struct RemoteWriter {
    pub(super) guid: Guid,
    /// Stands for it in each of its instances. It is never 0.
    pub(super) serial: u32,
    pub(super) strength: i32,
    pub(super) lifespan: Option<Duration>,
    liveliness: Liveliness,
    lease: Option<Duration>,
    /// When its lease runs out. Never, if it has run out already.
    expires: Instant,
}

#[derive(Debug)]
pub(super) struct Writers {
    /// In the order of their GUIDs.
    list: Vec<RemoteWriter>,
    last_serial: u32,
    /// Whether any has a lease or a lifespan.
    pub(super) any_timed: bool,
    /// No lease runs out before this.
    pub(super) due: Instant,
    pub(super) leases_lost: u64,
}

impl Writers {
    pub(super) fn new() -> Self {
        Self {
            list: Vec::new(),
            last_serial: 0,
            any_timed: false,
            due: Instant::NEVER,
            leases_lost: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.list.len()
    }

    pub(super) fn get(&self, guid: Guid) -> Option<&RemoteWriter> {
        self.list.get(self.find(guid).ok()?)
    }

    /// Adds a writer, or updates its policies. A match starts a lease.
    pub(super) fn put(&mut self, now: Instant, guid: Guid, qos: &Qos) -> &RemoteWriter {
        let serial = self.remove(guid).map(|old| old.serial).unwrap_or_else(|| {
            self.last_serial = self.last_serial.checked_add(1).unwrap_or(1);
            self.last_serial
        });
        let writer = RemoteWriter {
            guid,
            serial,
            strength: qos.ownership_strength,
            lifespan: qos.lifespan,
            liveliness: qos.liveliness,
            lease: qos.liveliness_lease,
            expires: now.after(qos.liveliness_lease),
        };
        self.any_timed |= writer.is_timed();
        self.due = self.due.min(writer.expires);
        let (Ok(index) | Err(index)) = self.find(guid);
        self.list.insert(index, writer);
        &self.list[index]
    }

    pub(super) fn remove(&mut self, guid: Guid) -> Option<RemoteWriter> {
        let writer = self.list.remove(self.find(guid).ok()?);
        self.any_timed = self.list.iter().any(RemoteWriter::is_timed);
        Some(writer)
    }

    /// Takes a sign of life, which serves writers whose kind of liveliness is up to `proves`.
    pub(super) fn renew(&mut self, now: Instant, guid: Guid, proves: Liveliness) {
        if let Ok(index) = self.find(guid)
            && let writer = &mut self.list[index]
            && writer.liveliness <= proves
        {
            writer.expires = now.after(writer.lease);
            self.due = self.due.min(writer.expires);
        }
    }

    /// Calls `lose` for each writer whose lease has just run out.
    pub(super) fn expire(&mut self, now: Instant, mut lose: impl FnMut(&RemoteWriter)) {
        if self.due > now {
            return;
        }
        self.due = Instant::NEVER;
        for writer in &mut self.list {
            if writer.expires <= now {
                writer.expires = Instant::NEVER;
                self.leases_lost += 1;
                lose(writer);
            }
            self.due = self.due.min(writer.expires);
        }
    }

    fn find(&self, guid: Guid) -> Result<usize, usize> {
        self.list.binary_search_by_key(&guid, |writer| writer.guid)
    }
}

impl RemoteWriter {
    fn is_timed(&self) -> bool {
        self.lease.or(self.lifespan).is_some()
    }
}
