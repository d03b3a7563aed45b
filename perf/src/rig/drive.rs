//! The ways to drive the load: as fast as the forwarder goes, by the clock, or only listening.

use std::ops::Range;
use std::time::Duration;

use super::load::Load;
use crate::ledger::Tally;
use crate::time::{Schedule, nanos, now};

/// The most frames that the source sends before it looks at the sink again.
const BURST: u32 = 32;
/// A paced sample is built this many nanoseconds ahead, so that only the system call is left.
const PREPARATION: u64 = 10_000;

/// The bounds of a run.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) samples: u32,
    /// The most samples in flight.
    pub(crate) window: u32,
    /// The run ends, and what is in flight is lost, once nothing has arrived for this long.
    pub(crate) patience: Duration,
}

pub(crate) struct Flooded {
    pub(crate) tally: Tally,
    /// Nanoseconds from the first sample's leaving until the last one's arrival.
    pub(crate) elapsed: u64,
    /// Those of them in which the load's core had nothing to do.
    pub(crate) idle: u64,
}

/// Keeps the window full for `duration`, and then waits for what is in flight.
pub(crate) fn flood(load: &mut Load, bounds: Bounds, duration: Duration) -> Flooded {
    let mut ledger = load.ledger();
    let start = now();
    let (end, patience) = (
        start.saturating_add(nanos(duration)),
        nanos(bounds.patience),
    );
    let (mut time, mut progress, mut idle, mut last_wait) = (start, start, 0, 0);
    loop {
        let unsent = if time < end {
            bounds.samples - ledger.sent()
        } else {
            0
        };
        let room = (bounds.window - ledger.in_flight()).min(unsent).min(BURST);
        if room > 0 {
            load.write(room, &mut ledger);
        }
        load.kick();
        let received = load.receive(&mut ledger, |at, new| {
            if !new.is_empty() {
                progress = at;
            }
        });
        if unsent == 0 && ledger.in_flight() == 0 || time > progress + patience {
            return Flooded {
                tally: ledger.tally(),
                elapsed: progress.saturating_sub(start).max(1),
                idle,
            };
        }
        let waits = room == 0 && !received;
        if waits {
            // A wait in which the sink's NAPI thread had work is followed by frames, and is left out.
            idle += last_wait;
        }
        let before = std::mem::replace(&mut time, now());
        last_wait = if waits {
            time.saturating_sub(before)
        } else {
            0
        };
    }
}

/// Sends each sample when it is due, or as soon after as it can, and spins in between. `arrive` is
/// as for [`Load::receive`].
pub(crate) fn pace(
    load: &mut Load,
    bounds: Bounds,
    schedule: Schedule,
    mut arrive: impl FnMut(u64, Range<u32>),
) -> Tally {
    let mut ledger = load.ledger();
    let (mut progress, patience) = (schedule.first, nanos(bounds.patience));
    // When the sample that is queued is due.
    let mut queued = None;
    while ledger.sent() < bounds.samples || ledger.in_flight() > 0 {
        let (time, next) = (now(), schedule.due(ledger.sent()));
        let may_send = ledger.sent() < bounds.samples && ledger.in_flight() < bounds.window;
        match queued {
            Some(due) if time >= due => {
                load.kick();
                queued = None;
            }
            None if may_send && time + PREPARATION >= next => {
                load.write(1, &mut ledger);
                queued = Some(next);
            }
            _ => {}
        }
        load.flood();
        load.receive(&mut ledger, |at, new| {
            if !new.is_empty() {
                progress = at;
            }
            arrive(at, new);
        });
        if time > progress + patience {
            load.kick();
            break;
        }
    }
    ledger.tally()
}

/// Takes the messages of a subject that only sends, until the time `end`.
pub(crate) fn listen(load: &mut Load, end: u64, mut arrive: impl FnMut(u64)) -> Tally {
    let mut tally = Tally::default();
    while now() < end {
        load.overhear(|at, right| {
            tally.sent += 1;
            tally.wrong += u64::from(!right);
            arrive(at);
        });
    }
    tally
}
