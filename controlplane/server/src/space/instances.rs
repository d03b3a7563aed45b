//! The instances of one topic, and their past.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use taktgate_control_plan::server::Access;
use taktgate_dds::{InstanceHandle, InstanceState};
use taktgate_rtps::History;

use super::events::{MAX_TURNS, Turn};

/// What a record takes beside its sample, with its share of the tables.
const RECORD_OVERHEAD: usize = 160;

/// The paths of instances whose nodes have changed, come or gone.
pub(super) type Changed = Vec<Arc<str>>;

/// An instance at one time. Times are in the ticks of OPC UA.
#[derive(Clone)]
pub(super) struct Snapshot {
    /// Serialized.
    pub(super) data: Arc<[u8]>,
    /// False while `data` is only the key and defaults.
    pub(super) has_value: bool,
    pub(super) state: InstanceState,
    pub(super) valid_data: bool,
    pub(super) new_view: bool,
    pub(super) was_read: bool,
    pub(super) source_time: i64,
    pub(super) server_time: i64,
}

pub(super) struct Record {
    /// Counts the topic's records in the order of their arrival.
    pub(super) serial: u64,
    pub(super) snapshot: Snapshot,
}

pub(super) struct Instance {
    pub(super) path: Arc<str>,
    pub(super) handle: InstanceHandle,
    pub(super) now: Snapshot,
    /// In the order of source time, and then of arrival.
    pub(super) history: VecDeque<Record>,
    /// The source timestamp of the latest change that a client made, in nanoseconds.
    pub(super) changed_at: i64,
    /// It is never removed.
    pub(super) pinned: bool,
    ended: Option<Instant>,
}

pub(super) struct Instances {
    /// Peers choose the keys, so the hasher is the keyed one.
    by_handle: HashMap<InstanceHandle, Instance>,
    by_path: BTreeMap<Arc<str>, InstanceHandle>,
    /// Those that may be removed, by the end of their life.
    ended: BTreeSet<(Instant, InstanceHandle)>,
    limit: usize,
    remove_after: Option<Duration>,
    past: Option<Past>,
    /// Whether an instance has come or gone since this was cleared.
    pub(super) reshaped: bool,
    /// Those of which no event has told yet.
    pub(super) turns: Vec<Turn>,
}

struct Past {
    depth: usize,
    memory: usize,
    bytes: usize,
    /// The instance and the source time of each record, by serial.
    arrivals: BTreeMap<u64, (InstanceHandle, i64)>,
    serial: u64,
}

impl Record {
    pub(super) fn order(&self) -> (i64, u64) {
        (self.snapshot.source_time, self.serial)
    }
}

impl Past {
    fn forget(&mut self, record: &Record) {
        self.arrivals.remove(&record.serial);
        self.bytes -= record.snapshot.data.len() + RECORD_OVERHEAD;
    }
}

impl Instances {
    pub(super) fn new(access: &Access) -> Self {
        let past = access.read.as_ref().and_then(|read| {
            Some(Past {
                depth: match read.qos.history {
                    History::KeepLast(depth) => depth as usize,
                    History::KeepAll => usize::MAX,
                },
                memory: read.history_memory?,
                bytes: 0,
                arrivals: BTreeMap::new(),
                serial: 0,
            })
        });
        Self {
            by_handle: HashMap::new(),
            by_path: BTreeMap::new(),
            ended: BTreeSet::new(),
            limit: access.max_instances,
            remove_after: access.remove_after,
            past,
            reshaped: false,
            turns: Vec::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.by_handle.len()
    }

    /// Whether it has only instances that are never removed.
    pub(super) fn is_idle(&self) -> bool {
        self.by_handle.values().all(|instance| instance.pinned)
    }

    pub(super) fn history_bytes(&self) -> Option<usize> {
        self.past.as_ref().map(|past| past.bytes)
    }

    pub(super) fn get_mut(&mut self, handle: InstanceHandle) -> Option<&mut Instance> {
        self.by_handle.get_mut(&handle)
    }

    pub(super) fn at(&self, path: &str) -> Option<&Instance> {
        self.by_handle.get(self.by_path.get(path)?)
    }

    /// The paths that follow `path`, in order.
    pub(super) fn after(&self, path: &str) -> impl Iterator<Item = &Arc<str>> {
        let range = (Bound::Excluded(path), Bound::Unbounded);
        self.by_path.range::<str, _>(range).map(|(path, _)| path)
    }

    /// Whether there is room for one more, if need be that of the one whose life ended first.
    pub(super) fn make_room(&mut self, changed: &mut Changed) -> bool {
        if self.len() >= self.limit {
            self.remove_first(changed);
        }
        self.len() < self.limit
    }

    pub(super) fn insert(
        &mut self,
        handle: InstanceHandle,
        path: Arc<str>,
        now: Snapshot,
    ) -> &mut Instance {
        self.reshaped = true;
        self.by_path.insert(Arc::clone(&path), handle);
        self.by_handle.entry(handle).or_insert(Instance {
            path,
            handle,
            now,
            history: VecDeque::new(),
            changed_at: i64::MIN,
            pinned: false,
            ended: None,
        })
    }

    /// Makes `now` the present of an instance.
    pub(super) fn set(&mut self, handle: InstanceHandle, now: Snapshot, changed: &mut Changed) {
        let Some(instance) = self.by_handle.get_mut(&handle) else {
            return;
        };
        if now.state == InstanceState::Alive {
            if let Some(ended) = instance.ended.take() {
                self.ended.remove(&(ended, handle));
            }
        } else if instance.ended.is_none() && !instance.pinned {
            self.ended
                .insert((*instance.ended.insert(Instant::now()), handle));
        }
        if now.state != instance.now.state && self.turns.len() < MAX_TURNS {
            self.turns.push(Turn {
                path: Arc::clone(&instance.path),
                state: now.state,
                time: now.source_time,
            });
        }
        instance.now = now;
        changed.push(Arc::clone(&instance.path));
    }

    /// Adds the present of an instance to its history. The records that came first make room.
    pub(super) fn record(&mut self, handle: InstanceHandle) {
        let (Some(past), Some(instance)) = (&mut self.past, self.by_handle.get_mut(&handle)) else {
            return;
        };
        let (snapshot, history) = (instance.now.clone(), &mut instance.history);
        if !snapshot.has_value {
            return;
        }
        past.serial += 1;
        past.bytes += snapshot.data.len() + RECORD_OVERHEAD;
        past.arrivals
            .insert(past.serial, (handle, snapshot.source_time));
        let at = history.partition_point(|it| it.snapshot.source_time <= snapshot.source_time);
        let serial = past.serial;
        history.insert(at, Record { serial, snapshot });
        if history.len() > past.depth
            && let Some(oldest) = history.pop_front()
        {
            past.forget(&oldest);
        }
        while past.bytes > past.memory
            && let Some((serial, (handle, time))) = past.arrivals.pop_first()
            && let Some(Instance { history, .. }) = self.by_handle.get_mut(&handle)
            && let Ok(at) = history.binary_search_by_key(&(time, serial), Record::order)
            && let Some(record) = history.remove(at)
        {
            past.forget(&record);
            if history.len() <= history.capacity() / 4 {
                history.shrink_to_fit();
            }
        }
    }

    pub(super) fn expire(&mut self, now: Instant, changed: &mut Changed) {
        while let Some((span, (ended, _))) = self.remove_after.zip(self.ended.first())
            && *ended + span <= now
        {
            self.remove_first(changed);
        }
    }

    fn remove_first(&mut self, changed: &mut Changed) {
        let first = self.ended.pop_first();
        let Some(instance) = first.and_then(|(_, handle)| self.by_handle.remove(&handle)) else {
            return;
        };
        if let Some(past) = &mut self.past {
            instance
                .history
                .iter()
                .for_each(|record| past.forget(record));
        }
        self.by_path.remove(&instance.path);
        self.reshaped = true;
        changed.push(instance.path);
    }
}
