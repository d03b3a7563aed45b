//! What the control plane sends to a pipeline's DataSetWriters.

use rustc_hash::FxHashMap;
use taktgate_rtps::EntityId;

use super::context::Context;
use super::publish::Writer;
use crate::crossing::{Entrance, Kind, LEASE};
use crate::plan::Plan;
use crate::setup::{Seat, Share};
use crate::time::nanos;

pub(super) struct Arrivals {
    entrance: Entrance,
    pub(super) fed: Fed,
    /// When their samples lose their source, unless the control plane is heard again.
    trusted_until: u64,
}

/// The slots of the writers that the control plane feeds.
#[derive(Default)]
pub(super) struct Fed {
    /// With the samples of a DDS reader, by their keys.
    by_key: FxHashMap<u32, usize>,
    /// With fields, by their tags.
    by_tag: FxHashMap<[u8; 4], usize>,
}

impl Fed {
    pub(super) fn new(plan: &Plan, share: &Share) -> Self {
        let mut fed = Self::default();
        for (slot, writer) in share.writers.iter().enumerate() {
            let from = &writer.find(plan).1.from;
            if from.dds().is_some_and(|it| it.endpoint.crosses) {
                fed.by_key.insert(share.writer_keys.by_slot[slot], slot);
            }
            fed.by_tag.extend(from.inlet().map(|tag| (tag, slot)));
        }
        fed
    }

    fn slot(&self, tag: [u8; 4]) -> Option<usize> {
        let by_key = || self.by_key.get(&Seat::key_of(EntityId(tag))?);
        // The last byte of a DDS endpoint's tag is its kind, which is never 0.
        match tag[3] {
            0 => self.by_tag.get(&tag).copied(),
            _ => by_key().copied(),
        }
    }
}

impl Arrivals {
    pub(super) fn new(entrance: Entrance, fed: Fed) -> Self {
        Self {
            entrance,
            fed,
            trusted_until: u64::MAX,
        }
    }

    /// Handles up to `most` records, and says how many there were.
    #[inline(never)]
    pub(super) fn receive(
        &mut self,
        most: usize,
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> usize {
        for taken in 0..most {
            let Some(record) = self.entrance.take() else {
                if cx.now > self.trusted_until {
                    self.trusted_until = u64::MAX;
                    orphan(&self.fed, writers);
                }
                return taken;
            };
            self.trusted_until = cx.now + nanos(LEASE);
            match (record.kind, self.fed.slot(record.tag)) {
                (Kind::Arrived, _) => orphan(&self.fed, writers),
                (Kind::Sample, Some(slot)) => {
                    if let Some((dds, latest)) = writers[slot].dds() {
                        dds.take_crossed(&record, latest, cx);
                    }
                }
                (Kind::Fields, Some(slot)) => writers[slot].take_crossed(&record, cx),
                (Kind::KeepAlive, Some(slot)) => writers[slot].latest.renew(cx.now),
                (Kind::Gone, Some(slot)) => writers[slot].latest.source_gone(),
                (Kind::Present, _) | (_, None) => {}
            }
        }
        most
    }
}

#[cold]
fn orphan(fed: &Fed, writers: &mut [Writer]) {
    for &slot in fed.by_key.values().chain(fed.by_tag.values()) {
        writers[slot].latest.source_gone();
    }
}
