//! Which routes each pipeline runs.

use taktgate_rtps::EntityId;

use crate::link::Failure;
use crate::plan::{self, MAX_PIPELINES, Plan};

/// An entity key has 24 bits: six for the pipeline, and these for the slot.
const SLOT_BITS: u32 = 18;
/// The most readers, and the most writers, of one pipeline. Key 0 is not used.
const MAX_SLOTS: usize = (1 << SLOT_BITS) - 1;

/// Where a reader or a writer runs. The id of its DDS endpoint spells this out, so a submessage
/// finds its route with no look-up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Seat {
    pub(crate) pipeline: usize,
    /// The index among that pipeline's readers, or among its writers.
    pub(crate) slot: usize,
}

impl Seat {
    pub(crate) fn dds_writer(self, keyed: bool) -> EntityId {
        EntityId::writer(self.key(), keyed)
    }

    pub(crate) fn dds_reader(self, keyed: bool) -> EntityId {
        EntityId::reader(self.key(), keyed)
    }

    #[inline]
    pub(crate) fn of(entity: EntityId) -> Option<Self> {
        let key = entity.is_user().then(|| entity.key() as usize)?;
        Some(Self {
            pipeline: key >> SLOT_BITS,
            slot: (key & MAX_SLOTS).checked_sub(1)?,
        })
    }

    fn key(self) -> u32 {
        u32::try_from(self.pipeline << SLOT_BITS | (self.slot + 1)).unwrap_or(0)
    }
}

/// The routes of one pipeline, as indices in the Plan, by slot.
#[derive(Debug, Clone, Default)]
pub(crate) struct Share {
    pub(crate) readers: Vec<usize>,
    pub(crate) groups: Vec<usize>,
    /// In the order of their groups and messages.
    pub(crate) writers: Vec<WriterIndex>,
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
        plan.datasets.get(reader.dataset)?;
        if let Some(to) = &reader.to {
            plan.participants.get(to.endpoint.participant)?;
        }
        shares[plan.connections.get(reader.connection)?.pipeline]
            .readers
            .push(index);
    }
    for (group, settings) in plan.writer_groups.iter().enumerate() {
        plan.connections.get(settings.connection)?;
        let share = shares.get_mut(settings.pipeline)?;
        share.groups.push(group);
        for (message, settings) in settings.messages.iter().enumerate() {
            for (writer, settings) in settings.writers.iter().enumerate() {
                plan.datasets.get(settings.dataset)?;
                plan.participants.get(settings.from.endpoint.participant)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entity_id_gives_back_its_seat() {
        for (pipeline, slot) in [(0, 0), (1, 7), (MAX_PIPELINES - 1, MAX_SLOTS - 1)] {
            let seat = Seat { pipeline, slot };
            assert_eq!(Seat::of(seat.dds_writer(true)), Some(seat));
            assert_eq!(Seat::of(seat.dds_reader(false)), Some(seat));
        }
        assert_eq!(Seat::of(EntityId::UNKNOWN), None);
    }
}
