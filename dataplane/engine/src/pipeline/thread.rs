//! The thread of a pipeline: its core, its scheduling, its start and its end.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak, mpsc};
use std::thread::JoinHandle;

use core_affinity::CoreId;
use taktgate_io::Waker;

use super::{Blueprint, Counters, Pipeline};
use crate::counters::Counter;
use crate::link::Failure;
use crate::plan::Wait;
use crate::setup::Wiring;

/// Level with the kernel's threaded interrupt handlers, so that neither preempts the other.
const DEFAULT_REALTIME_PRIORITY: u8 = 50;

/// A running pipeline. Dropping it ends the thread.
pub(crate) struct Running {
    pub(crate) realtime_priority: u8,
    thread: Thread,
}

impl Running {
    pub(crate) fn signs(&self) -> Weak<Signs> {
        Arc::downgrade(&self.thread.signs)
    }
}

struct Thread {
    signs: Arc<Signs>,
    waker: Waker,
    handle: Option<JoinHandle<()>>,
}

/// Used in every turn, so it has its cache lines to itself.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Signs {
    stop: AtomicBool,
    pub(crate) turns: Counter,
}

/// Starts the pipeline, and returns once it forwards.
pub(crate) fn spawn(blueprint: Blueprint) -> Result<(Running, Counters), Failure> {
    let (report, started) = mpsc::channel();
    let (signs, waker) = (Arc::<Signs>::default(), blueprint.io.waker());
    let shared = Arc::clone(&signs);
    let handle = std::thread::Builder::new()
        .name(format!("pipeline-{}", blueprint.index))
        .spawn(move || run(blueprint, &report, &shared))
        .map_err(|error| Failure::host(format!("cannot start a pipeline's thread: {error}")))?;
    let thread = Thread {
        signs,
        waker,
        handle: Some(handle),
    };
    let ended = |_| Failure::host("a pipeline ended while it was starting");
    let (counters, realtime_priority) = started.recv().map_err(ended)??;
    let running = Running {
        realtime_priority,
        thread,
    };
    Ok((running, counters))
}

fn run(
    blueprint: Blueprint,
    report: &mpsc::Sender<Result<(Counters, u8), Failure>>,
    signs: &Signs,
) {
    // The report fails only if nobody waits for it any more, and then `stop` is set.
    let start = || {
        let (wiring, index) = (Arc::clone(&blueprint.wiring), blueprint.index);
        pin(wiring.cores[index])?;
        let (pipeline, counters) = blueprint.build()?;
        Ok((pipeline, counters, schedule(&wiring, index)?))
    };
    match start() {
        Err(failure) => drop(report.send(Err(failure))),
        Ok((mut pipeline, counters, priority)) => {
            drop(report.send(Ok((counters, priority))));
            mind_throttling(&mut pipeline, priority);
            pipeline.begin();
            while !signs.stop.load(Relaxed) {
                pipeline.turn();
                signs.turns.add(1);
            }
        }
    }
}

fn pin(core: usize) -> Result<(), Failure> {
    if core_affinity::set_for_current(CoreId { id: core }) {
        return Ok(());
    }
    let message = format!(
        "cannot pin a pipeline to core {core}: it is offline, absent, or outside this process's cpuset"
    );
    Err(Failure::setting(message, ["dataplane", "cores"]))
}

/// Gives the SCHED_FIFO priority that the thread now has.
fn schedule(wiring: &Wiring, pipeline: usize) -> Result<u8, Failure> {
    taktgate_io::thread::minimise_timer_slack();
    match wiring.plan.dataplane.realtime_priority {
        Some(0) => Ok(0),
        Some(priority) => match taktgate_io::thread::set_realtime(priority) {
            Ok(()) => Ok(priority),
            Err(error) => Err(Failure::host(format!(
                "cannot run a pipeline under SCHED_FIFO at realtime_priority {priority}: {error}. \
                 Give the process CAP_SYS_NICE or an RLIMIT_RTPRIO of at least {priority}"
            ))),
        },
        None if wants_realtime(wiring, pipeline) => Ok(try_realtime()),
        None => Ok(0),
    }
}

/// Whether a pipeline takes a priority that nobody asked for, where that is allowed.
pub(super) fn wants_realtime(wiring: &Wiring, pipeline: usize) -> bool {
    let (settings, share) = (&wiring.plan.dataplane, &wiring.shares[pipeline]);
    let releases = |&reader: &usize| wiring.plan.readers[reader].timing.release.is_some();
    let is_cyclic = !share.groups.is_empty() || share.readers.iter().any(releases);
    settings.realtime_priority.is_none() && settings.wait == Wait::Sleep && is_cyclic
}

/// Gives the priority that the thread now has.
pub(super) fn try_realtime() -> u8 {
    let granted = taktgate_io::thread::set_realtime(DEFAULT_REALTIME_PRIORITY);
    granted.map_or(0, |()| DEFAULT_REALTIME_PRIORITY)
}

pub(super) fn mind_throttling(pipeline: &mut Pipeline, priority: u8) {
    if priority > 0 && taktgate_io::thread::is_realtime_throttled() {
        pipeline.avoid_throttling();
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.signs.stop.store(true, Relaxed);
        self.waker.wake();
        if let Some(handle) = self.handle.take() {
            // A panic has already been reported by the panic hook.
            let _ = handle.join();
        }
    }
}
