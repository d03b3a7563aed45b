//! What the control plane sends to a pipeline's DataSetWriters.

use taktgate_rtps::EntityId;

use super::context::Context;
use super::publish::Writer;
use crate::crossing::{Entrance, Kind, LEASE};
use crate::plan::Plan;
use crate::setup::{Seat, Share};
use crate::time::nanos;

pub(super) struct Arrivals {
    entrance: Entrance,
    /// The slots of the writers that the control plane feeds.
    fed: Vec<usize>,
    /// When their samples lose their source, unless the control plane is heard again.
    trusted_until: u64,
}

impl Arrivals {
    pub(super) fn new(entrance: Entrance, plan: &Plan, share: &Share) -> Self {
        let sources = share.writers.iter().map(|it| it.find(plan).1.from.dds());
        let fed = sources
            .enumerate()
            .filter(|(_, it)| it.is_some_and(|it| it.endpoint.crosses));
        Self {
            entrance,
            fed: fed.map(|(slot, _)| slot).collect(),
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
            let slot = Seat::of(EntityId(record.tag)).map(|seat| seat.slot);
            let slot = slot.filter(|slot| self.fed.binary_search(slot).is_ok());
            match (record.kind, slot.and_then(|slot| writers[slot].dds())) {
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
fn orphan(fed: &[usize], writers: &mut [Writer]) {
    for &slot in fed {
        if let Some((_, latest)) = writers[slot].dds() {
            latest.source_gone();
        }
    }
}
