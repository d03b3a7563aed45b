//! The rings between the pipelines and the control plane, and their ends.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::{EventfdFlags, eventfd};
use taktgate_io::{RingReader, RingWriter, SharedRings, Waker};
pub use taktgate_plan::crossing::*;

use crate::plan::{Plan, USUAL_DATASET_MESSAGE};
use crate::setup::{Share, Wiring};

/// What a ring holds, unless four of the largest records take more.
const RING_BYTES: usize = 4 << 20;
/// The longest body for a DataSetWriter. Its fields cross with their statuses and times.
const MAX_INLET: usize = 8 * USUAL_DATASET_MESSAGE;

/// Where one process puts records for the other. It never waits.
pub struct Exit {
    ring: RingWriter,
    bell: OwnedFd,
}

/// Where one process takes the other's records.
pub struct Entrance {
    ring: RingReader,
    buffer: Box<[u8]>,
}

impl Exit {
    /// False if the ring is full. It makes a system call only if the reader has begun to wait.
    pub fn push(&mut self, record: &Record<'_>) -> bool {
        let pushed = self.ring.push(&record.head(), record.payload);
        if self.ring.must_wake_reader() {
            self.wake();
        }
        pushed
    }

    /// Wakes the reader. A pipeline does not say when it waits, so this follows each batch for one.
    pub fn wake(&self) {
        // This fails only if the counter is full, and then the reader wakes anyway.
        _ = rustix::io::write(&self.bell, &1_u64.to_ne_bytes());
    }
}

impl Entrance {
    /// The next record.
    #[inline]
    pub fn take(&mut self) -> Option<Record<'_>> {
        Record::parse(self.ring.take(&mut self.buffer)?)
    }

    /// Asks for a wake with the next record. False if one is there already.
    pub fn begin_to_wait(&self) -> bool {
        self.ring.begin_to_wait()
    }
}

fn ends(
    rings: &SharedRings,
    control_plane: bool,
    bell: OwnedFd,
    max_record: usize,
) -> io::Result<(Exit, Entrance)> {
    let (writer, mut reader) = rings.ends(control_plane)?;
    // What piled up while nobody read is old, and has no subscriber yet.
    reader.skip();
    let entrance = Entrance {
        ring: reader,
        buffer: vec![0; max_record].into(),
    };
    Ok((Exit { ring: writer, bell }, entrance))
}

/// The control plane's ends of one of [`Crossing::lanes`], and the eventfd that wakes it.
pub fn attach(
    [memory, bell, pipeline_bell]: [OwnedFd; 3],
    max_record: usize,
) -> io::Result<(Exit, Entrance, OwnedFd)> {
    let (exit, entrance) = ends(&memory.into(), true, pipeline_bell, max_record)?;
    Ok((exit, entrance, bell))
}

/// The rings of a running Plan.
pub(crate) struct Lanes {
    id: u64,
    max_record: usize,
    /// Each with its pipeline, and the descriptors that the control plane gets.
    lanes: Vec<(usize, [OwnedFd; 3])>,
}

impl Lanes {
    pub(crate) fn new(wiring: &Wiring) -> Self {
        let crossing = wiring
            .shares
            .iter()
            .flat_map(|it| crossing(&wiring.plan, it));
        let largest = crossing.max();
        Self {
            id: taktgate_tsn::monotonic_nanos(),
            max_record: Record::HEAD + largest.unwrap_or(0),
            lanes: Vec::new(),
        }
    }

    /// Whether the routes of another Plan can go on with these rings.
    pub(crate) fn serve(&self, wiring: &Wiring) -> bool {
        let mut shares = wiring.shares.iter().enumerate();
        let has_lane = |pipeline| self.lanes.iter().any(|lane| lane.0 == pipeline);
        Self::new(wiring).max_record <= self.max_record
            && shares
                .all(|(pipeline, it)| has_lane(pipeline) || crossing(&wiring.plan, it).count() == 0)
    }

    /// Gives a pipeline its ends, if it has a route that crosses.
    pub(crate) fn open(
        &mut self,
        wiring: &Wiring,
        pipeline: usize,
        waker: &Waker,
    ) -> io::Result<Option<(Exit, Entrance)>> {
        if crossing(&wiring.plan, &wiring.shares[pipeline]).count() == 0 {
            return Ok(None);
        }
        let rings = SharedRings::new(RING_BYTES.max(4 * self.max_record))?;
        let bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let own = ends(&rings, false, bell.try_clone()?, self.max_record)?;
        let shared = [rings.share()?, bell, waker.as_fd().try_clone_to_owned()?];
        self.lanes.push((pipeline, shared));
        Ok(Some(own))
    }

    /// The version, once the routes have changed so many times.
    pub(crate) fn version(&self, routes: u64) -> Version {
        Version {
            rings: self.id,
            routes,
        }
    }

    pub(crate) fn describe(&self, version: Version, routes: Vec<Route>, plan: &Plan) -> Crossing {
        let inlets = plan.writer_groups.iter().flat_map(|group| {
            let writers = group.messages.iter().flat_map(|it| &it.writers);
            writers.filter_map(|it| Some((it.from.inlet()?, group.pipeline)))
        });
        Crossing {
            inlets: inlets.collect(),
            lessons: Vec::new(),
            version,
            lanes: self.lanes.iter().map(|lane| lane.0).collect(),
            max_record: self.max_record,
            routes,
        }
    }

    pub(crate) fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let all = self.lanes.iter().flat_map(|lane| &lane.1);
        all.map(AsFd::as_fd).collect()
    }
}

/// The longest payload of each of a pipeline's routes that cross.
fn crossing<'a>(plan: &'a Plan, share: &'a Share) -> impl Iterator<Item = usize> {
    let readers = share.readers.iter().map(|&reader| &plan.readers[reader]);
    let sources = share.writers.iter().map(|it| &it.find(plan).1.from);
    let to = (readers.clone()).filter_map(|reader| Some(&reader.to.as_ref()?.endpoint));
    let from = (sources.clone()).filter_map(|source| Some(&source.dds()?.endpoint));
    let secured = to.chain(from).filter(|endpoint| endpoint.crosses);
    let taps = readers.filter_map(|it| it.tap.map(|_| it.max_dataset_message()));
    let inlets = sources.filter_map(|it| it.inlet().map(|_| MAX_INLET));
    (secured.map(|it| it.qos.max_sample_size).chain(taps)).chain(inlets)
}
