//! Which routes each pipeline runs.

use std::collections::HashSet;

use taktgate_rtps::EntityId;

use crate::link::Failure;
use crate::plan::{self, MAX_PIPELINES, Plan, Security, Source};

/// An entity key has 24 bits: two for the generation, six for the pipeline, and these for a number.
const SLOT_BITS: u32 = 16;
const GENERATION_SHIFT: u32 = 22;
/// The most readers, and the most writers, of one pipeline. Key 0 is not used.
const MAX_SLOTS: usize = (1 << SLOT_BITS) - 1;

/// Where a reader or a writer runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Seat {
    pub(crate) pipeline: usize,
    /// The index among that pipeline's readers, or among its writers.
    pub(crate) slot: usize,
    /// Names it in the id of its DDS endpoint. Unlike the slot, it outlasts a change of Plan that
    /// leaves the route as it is.
    pub(crate) key: u32,
}

impl Seat {
    /// A reader that learns another type gets a DDS writer of the next generation, so that peers
    /// never take it for the one before.
    pub(crate) fn dds_writer(self, keyed: bool, generation: u8) -> EntityId {
        EntityId::writer(
            self.key | u32::from(generation & 3) << GENERATION_SHIFT,
            keyed,
        )
    }

    pub(crate) fn dds_reader(self, keyed: bool) -> EntityId {
        EntityId::reader(self.key, keyed)
    }

    #[inline]
    pub(crate) fn key_of(entity: EntityId) -> Option<u32> {
        (entity.is_user()).then(|| entity.key() % (1 << GENERATION_SHIFT))
    }
}

/// The keys of one pipeline's readers, or of its writers.
#[derive(Debug, Clone, Default)]
pub(crate) struct RouteKeys {
    pub(crate) by_slot: Vec<u32>,
    /// Numbers go round, so that peers do not take a new endpoint for one that has just gone.
    last: u32,
}

impl RouteKeys {
    /// The keys of the next Plan. `kept` gives, for each of its slots, the slot here of a route
    /// that has not changed.
    pub(super) fn next(
        &self,
        pipeline: u32,
        kept: impl Iterator<Item = Option<usize>>,
    ) -> Option<Self> {
        let taken: HashSet<_> = self.by_slot.iter().collect();
        let (most, mut last) = ((1 << SLOT_BITS) - 1, self.last);
        let numbers = (0..most).map(|step| (self.last + step) % most + 1);
        let mut free = numbers
            .inspect(|&number| last = number)
            .map(|number| pipeline << SLOT_BITS | number)
            .filter(|key| !taken.contains(key));
        let key = |kept: Option<usize>| kept.map(|at| self.by_slot[at]).or_else(|| free.next());
        let by_slot = kept.map(key).collect::<Option<_>>()?;
        Some(Self { by_slot, last })
    }
}

/// The routes of one pipeline, as indices in the Plan, by slot.
#[derive(Debug, Clone, Default)]
pub(crate) struct Share {
    /// In ascending order.
    pub(crate) readers: Vec<usize>,
    pub(crate) groups: Vec<usize>,
    /// In the order of their groups and messages.
    pub(crate) writers: Vec<WriterIndex>,
    pub(crate) reader_keys: RouteKeys,
    pub(crate) writer_keys: RouteKeys,
}

/// The place of a writer in the Plan.
#[derive(Debug, Clone, Copy)]
pub(crate) struct WriterIndex {
    group: usize,
    message: usize,
    writer: usize,
}

impl WriterIndex {
    pub(crate) fn find(self, plan: &Plan) -> (&plan::WriterGroup, &plan::Writer) {
        let group = &plan.writer_groups[self.group];
        (group, &group.messages[self.message].writers[self.writer])
    }
}

/// Also checks every index in the Plan, so that the rest of the data plane may trust them.
pub(super) fn share_out(plan: &Plan, pipelines: usize) -> Result<Vec<Share>, Failure> {
    let shares = (pipelines <= MAX_PIPELINES)
        .then(|| shares(plan, pipelines))
        .flatten();
    let shares = shares
        .ok_or_else(|| Failure::host("the Plan refers to something that it does not hold"))?;
    if shares
        .iter()
        .any(|share| share.readers.len().max(share.writers.len()) > MAX_SLOTS)
    {
        let message = format!("one pipeline runs at most {MAX_SLOTS} readers and as many writers");
        return Err(Failure::setting(message, ["dataplane", "cores"]));
    }
    Ok(shares)
}

fn shares(plan: &Plan, pipelines: usize) -> Option<Vec<Share>> {
    let mut shares = vec![Share::default(); pipelines];
    for connection in &plan.connections {
        shares.get(connection.pipeline)?;
    }
    for (index, reader) in plan.readers.iter().enumerate() {
        reader
            .dataset
            .map_or(Some(()), |dataset| plan.datasets.get(dataset).map(drop))?;
        known_security(plan, reader.security)?;
        if let Some(to) = &reader.to {
            plan.participants.get(to.endpoint.participant)?;
        }
        shares[plan.connections.get(reader.connection)?.pipeline]
            .readers
            .push(index);
    }
    for (group, settings) in plan.writer_groups.iter().enumerate() {
        plan.connections.get(settings.connection)?;
        known_security(plan, settings.security)?;
        let share = shares.get_mut(settings.pipeline)?;
        share.groups.push(group);
        for (message, settings) in settings.messages.iter().enumerate() {
            for (writer, settings) in settings.writers.iter().enumerate() {
                plan.datasets.get(settings.dataset)?;
                match &settings.from {
                    Source::Dds(from) => _ = plan.participants.get(from.endpoint.participant)?,
                    Source::Reader { reader, .. } => {
                        share.readers.binary_search(reader).ok()?;
                        (plan.readers[*reader].dataset == Some(settings.dataset)).then_some(())?;
                    }
                    Source::ControlPlane { .. } | Source::Heartbeat => {}
                }
                share.writers.push(WriterIndex {
                    group,
                    message,
                    writer,
                });
            }
        }
    }
    Some(shares)
}

fn known_security(plan: &Plan, security: Option<Security>) -> Option<()> {
    security
        .is_none_or(|it| it.group < plan.security_groups.len())
        .then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entity_id_gives_back_its_key() {
        for key in [1, 0x1_0008, 0x3f_ffff] {
            let (pipeline, slot) = (0, 0);
            let seat = Seat {
                pipeline,
                slot,
                key,
            };
            assert_eq!(Seat::key_of(seat.dds_writer(true, 7)), Some(key));
            assert_eq!(Seat::key_of(seat.dds_reader(false)), Some(key));
        }
    }

    #[test]
    fn a_kept_route_keeps_its_key_and_no_other_gets_it_when_the_numbers_go_round() {
        let mut keys = RouteKeys::default().next(1, [None].into_iter()).unwrap();
        for _ in 0..70_000 {
            let kept = Some(keys.by_slot.len() - 1);
            let next = keys.next(1, [None, kept].into_iter()).unwrap();
            assert!(next.by_slot[1] == 0x1_0001 && !keys.by_slot.contains(&next.by_slot[0]));
            keys = next;
        }
    }
}
