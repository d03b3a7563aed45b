//! What one of our reliable built-in writers can send again.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;

use super::limits::MAX_DISPOSALS;
use super::parameters::{Builder, pid};
use crate::wire::emit::{address_data, discovery_data};
use crate::writer::History;
use crate::{EntityId, Guid};

/// This many disposals stay even when acknowledged, for a peer that we have lost for a while and
/// that has not lost us.
const KEPT_DISPOSALS: usize = 64;

/// The DATA submessages that announce our writers, or our readers, and the latest that dispose
/// them. The first has number 1.
#[derive(Debug)]
pub(super) struct Announcements {
    writer: EntityId,
    held: BTreeMap<u64, Vec<u8>>,
    alive: HashMap<EntityId, u64>,
    /// Oldest first. One outlives a new announcement of its entity, which peers would otherwise
    /// take for a change to the old endpoint.
    disposals: VecDeque<u64>,
    next: u64,
}

impl Announcements {
    pub(super) fn new(writer: EntityId) -> Self {
        Self {
            writer,
            held: BTreeMap::new(),
            alive: HashMap::new(),
            disposals: VecDeque::new(),
            next: 1,
        }
    }

    pub(super) fn announce(&mut self, endpoint: Guid, payload: &[u8]) {
        let sequence = self.push(endpoint, true, payload);
        if let Some(replaced) = self.alive.insert(endpoint.entity, sequence) {
            self.held.remove(&replaced);
        }
    }

    /// The DATA that was written last.
    pub(super) fn newest(&self) -> &[u8] {
        self.held.last_key_value().map_or(&[], |(_, data)| data)
    }

    /// Puts a disposal in place of the announcement. Every peer has all below `acknowledged`.
    pub(super) fn dispose(&mut self, endpoint: Guid, acknowledged: u64) {
        if let Some(announcement) = self.alive.remove(&endpoint.entity) {
            self.held.remove(&announcement);
        }
        let key = Builder::new(pid::ENDPOINT_GUID, endpoint).finish();
        let sequence = self.push(endpoint, false, &key);
        self.disposals.push_back(sequence);
        while let Some(&oldest) = self.disposals.front()
            && self.disposals.len() > KEPT_DISPOSALS
            && (oldest < acknowledged || self.disposals.len() > MAX_DISPOSALS)
        {
            self.disposals.pop_front();
            self.held.remove(&oldest);
        }
    }

    fn push(&mut self, endpoint: Guid, alive: bool, payload: &[u8]) -> u64 {
        let sequence = self.next;
        self.next += 1;
        let data = discovery_data(self.writer, sequence, endpoint, alive, payload);
        self.held.insert(sequence, data);
        sequence
    }
}

impl History for Announcements {
    const DURABLE: bool = true;

    fn range(&self) -> Range<u64> {
        self.next_after(0)..self.next
    }

    fn len_of(&self, sequence: u64) -> Option<usize> {
        self.held.get(&sequence).map(Vec::len)
    }

    fn next_after(&self, sequence: u64) -> u64 {
        let mut later = self.held.range(sequence + 1..);
        later.next().map_or(self.next, |(&next, _)| next)
    }

    fn copy(&self, sequence: u64, reader: EntityId, buf: &mut [u8]) {
        if let Some(data) = self.held.get(&sequence) {
            buf.copy_from_slice(data);
            address_data(buf, reader);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn held_after_churn(acknowledged: u64) -> usize {
        let mut history = Announcements::new(EntityId::UNKNOWN);
        for key in (0..).take(2 * MAX_DISPOSALS) {
            let endpoint = Guid {
                entity: EntityId::writer(key, false),
                ..Guid::default()
            };
            history.announce(endpoint, &[]);
            history.dispose(endpoint, acknowledged);
        }
        history.held.len() + history.alive.len()
    }

    #[test]
    fn the_history_is_bounded_whether_or_not_peers_acknowledge() {
        assert_eq!(held_after_churn(u64::MAX), KEPT_DISPOSALS);
        assert_eq!(held_after_churn(1), MAX_DISPOSALS);
    }
}
