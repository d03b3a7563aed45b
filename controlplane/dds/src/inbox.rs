//! What a reader has received and not yet given, and which of its instances are alive.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;

use smallvec::SmallVec;
use taktgate_plan::status::Reasons;
use taktgate_rtps::{Guid, Qos};
use tokio::sync::Notify;

use crate::{InstanceHandle, InstanceState, Sample, SampleInfo, lock, utc};

/// The memory that queued samples may take, unless one alone takes more. The oldest make room.
const MAX_QUEUED_BYTES: usize = 64 << 20;

pub(crate) struct Inbox {
    state: Mutex<State>,
    arrival: Notify,
    max_instances: usize,
    max_sample_size: usize,
}

#[derive(Default)]
struct State {
    queue: VecDeque<Sample>,
    queued_bytes: usize,
    /// The writers of each instance. Peers choose the keys, so the hasher is the keyed one.
    alive: HashMap<InstanceHandle, SmallVec<[Guid; 1]>>,
    dropped: Reasons,
}

/// Where a change comes from.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) instance: InstanceHandle,
    pub(crate) writer: Guid,
    /// `None` is now.
    pub(crate) timestamp: Option<i64>,
}

impl Inbox {
    pub(crate) fn new(qos: &Qos) -> Self {
        Self {
            state: Mutex::default(),
            arrival: Notify::new(),
            max_instances: qos.max_instances,
            max_sample_size: qos.max_sample_size,
        }
    }

    /// A new value of an instance.
    pub(crate) fn value(&self, origin: Origin, data: Vec<u8>) {
        let state = &mut *lock(&self.state);
        if data.len() > self.max_sample_size {
            return state.count("oversized");
        }
        let full = state.alive.len() >= self.max_instances;
        let writers = match state.alive.entry(origin.instance) {
            Entry::Vacant(_) if full => return state.count("too_many_instances"),
            entry => entry.or_default(),
        };
        let new_view = writers.is_empty();
        if !writers.contains(&origin.writer) {
            writers.push(origin.writer);
        }
        self.push(state, origin, InstanceState::Alive, new_view, Some(data));
    }

    /// The end of an instance's life. A disposal is news even of an instance that was not alive.
    pub(crate) fn end(&self, origin: Origin, end: InstanceState) {
        let state = &mut *lock(&self.state);
        if state.alive.remove(&origin.instance).is_some() || end == InstanceState::Disposed {
            self.push(state, origin, end, false, None);
        }
    }

    /// Ends the instances that only this writer wrote.
    pub(crate) fn writer_gone(&self, writer: Guid) {
        let state = &mut *lock(&self.state);
        let orphaned = state.alive.extract_if(|_, writers| {
            writers.retain(|other| *other != writer);
            writers.is_empty()
        });
        for instance in orphaned.map(|(it, _)| it).collect::<Vec<_>>() {
            let origin = Origin {
                instance,
                writer,
                timestamp: None,
            };
            self.push(state, origin, InstanceState::NoWriters, false, None);
        }
    }

    /// Counts a sample that is not given.
    pub(crate) fn refuse(&self, reason: &'static str) {
        lock(&self.state).count(reason);
    }

    pub(crate) fn take(&self, batch: &mut Vec<Sample>) -> bool {
        let queue = {
            let state = &mut *lock(&self.state);
            state.queued_bytes = 0;
            std::mem::take(&mut state.queue)
        };
        let any = !queue.is_empty();
        batch.extend(queue);
        any
    }

    /// Ends with the next sample, or at once if one has come since the last time.
    pub(crate) async fn arrival(&self) {
        self.arrival.notified().await;
    }

    pub(crate) fn dropped(&self) -> Reasons {
        lock(&self.state).dropped.clone()
    }

    fn push(
        &self,
        state: &mut State,
        origin: Origin,
        instance_state: InstanceState,
        new_view: bool,
        data: Option<Vec<u8>>,
    ) {
        let info = SampleInfo {
            instance: origin.instance,
            state: instance_state,
            new_view,
            source_timestamp: origin.timestamp.unwrap_or_else(utc),
            writer: origin.writer,
        };
        let sample = Sample { data, info };
        if state.queue.is_empty() {
            self.arrival.notify_one();
        }
        state.queued_bytes += footprint(&sample);
        while state.queued_bytes > MAX_QUEUED_BYTES
            && let Some(oldest) = state.queue.pop_front()
        {
            state.queued_bytes -= footprint(&oldest);
            state.count("queue_full");
        }
        state.queue.push_back(sample);
    }
}

impl State {
    fn count(&mut self, reason: &'static str) {
        *self.dropped.entry(reason.to_owned()).or_default() += 1;
    }
}

fn footprint(sample: &Sample) -> usize {
    size_of::<Sample>() + sample.data.as_ref().map_or(0, Vec::len)
}

#[cfg(test)]
mod tests {
    use taktgate_rtps::Reliability;

    use super::InstanceState::{Alive, NoWriters};
    use super::*;

    fn origin(instance: u8, writer: u8) -> Origin {
        Origin {
            instance: InstanceHandle([instance; 16]),
            writer: Guid::from_bytes([writer; 16]),
            timestamp: None,
        }
    }

    fn taken(inbox: &Inbox) -> Vec<(u8, InstanceState, bool)> {
        let mut batch = Vec::new();
        inbox.take(&mut batch);
        let brief = |Sample { info, .. }| (info.instance.0[0], info.state, info.new_view);
        batch.into_iter().map(brief).collect()
    }

    #[test]
    fn an_instance_lives_until_its_last_writer_goes() {
        let inbox = Inbox::new(&Qos::new(Reliability::Reliable));
        for (instance, writer) in [(1, 1), (1, 2), (2, 1)] {
            inbox.value(origin(instance, writer), Vec::new());
        }
        inbox.writer_gone(origin(0, 1).writer);
        inbox.value(origin(2, 2), Vec::new());
        let expected = [
            (1, Alive, true),
            (1, Alive, false),
            (2, Alive, true),
            (2, NoWriters, false),
            (2, Alive, true),
        ];
        assert_eq!(taken(&inbox), expected);
    }

    #[test]
    fn what_goes_past_a_limit_is_counted() {
        let inbox = Inbox::new(&Qos {
            max_instances: 1,
            max_sample_size: MAX_QUEUED_BYTES / 3,
            ..Qos::new(Reliability::Reliable)
        });
        for (instance, part) in [(1, 3), (1, 3), (1, 3), (2, 3), (1, 2)] {
            inbox.value(origin(instance, 1), vec![0; MAX_QUEUED_BYTES / part]);
        }
        assert_eq!(taken(&inbox), [(1, Alive, false); 2]);
        let reasons = ["oversized", "queue_full", "too_many_instances"];
        assert_eq!(inbox.dropped(), reasons.map(|it| (it.into(), 1)).into());
    }
}
