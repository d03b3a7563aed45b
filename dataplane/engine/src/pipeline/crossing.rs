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

/// The slots of the writers that the control plane feeds, by their keys.
#[derive(Default)]
pub(super) struct Fed(FxHashMap<u32, usize>);

impl Fed {
    pub(super) fn new(plan: &Plan, share: &Share) -> Self {
        let sources = share.writers.iter().map(|it| it.find(plan).1.from.dds());
        let fed = sources
            .enumerate()
            .filter(|(_, it)| it.is_some_and(|it| it.endpoint.crosses));
        Self(
            fed.map(|(slot, _)| (share.writer_keys.by_slot[slot], slot))
                .collect(),
        )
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
            let slot = Seat::key_of(EntityId(record.tag)).and_then(|key| self.fed.0.get(&key));
            match (record.kind, slot.and_then(|&slot| writers[slot].dds())) {
                (Kind::Arrived, _) => orphan(&self.fed, writers),
                (Kind::Sample, Some((dds, latest))) => dds.take_crossed(&record, latest, cx),
                (Kind::KeepAlive, Some((_, latest))) => latest.renew(cx.now),
                (Kind::Gone, Some((_, latest))) => latest.source_gone(),
                (Kind::Present, _) | (_, None) => {}
            }
        }
        most
    }
}

#[cold]
fn orphan(fed: &Fed, writers: &mut [Writer]) {
    for &slot in fed.0.values() {
        if let Some((_, latest)) = writers[slot].dds() {
            latest.source_gone();
        }
    }
}
