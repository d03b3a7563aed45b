//! Keeps an installed schedule working through the two events that stop the kernel's part of it.
//!
//! etf refuses every txtime before the last that it served, and software taprio waits for its next
//! entry on the absolute clock, so after a step back both stand still for as long as the step.
//! Software taprio also loses its timer whenever the link goes down. A new qdisc is the only cure.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use taktgate_tsn::{Clock, TimeBase, monotonic_nanos};

use crate::apply::{Outcome, install};
use crate::kernel::netlink::LinkEvents;
use crate::link::Link;
use crate::schedule::Schedule;

const PAUSE: Duration = Duration::from_millis(20);
/// A shorter step back, in nanoseconds, is over sooner than a new qdisc would be in place.
const HARMLESS_STEP: i64 = -10_000_000;

/// Installs the schedule as [`apply`](crate::apply) does, and anew wherever a step back of the
/// clock or a link's return has stopped it, until `stop` is set. `report` gets each outcome, and
/// the cause of each but the first.
pub fn watch(
    schedule: &Schedule,
    stop: &AtomicBool,
    mut report: impl FnMut(Option<&str>, &Outcome),
) -> Result<(), String> {
    let unheard = |error| format!("cannot follow the links: {error}");
    let (events, mut clock) = (
        LinkEvents::open().map_err(unheard)?,
        TimeBase::new(Clock::Tai),
    );
    report(None, &install(schedule, false, |_| false)?);
    let mut down = HashSet::new();
    while !stop.load(Ordering::Relaxed) {
        std::thread::sleep(PAUSE);
        let step = clock.check(monotonic_nanos());
        let stepped = step.is_some_and(|step| step < HARMLESS_STEP);
        let mut returned = HashSet::new();
        let complete = events.drain(|index, running| {
            if !running {
                down.insert(index);
            } else if down.remove(&index) {
                returned.insert(index);
            }
        });
        let is_stopped = |link: &Link| {
            let index = link.port.as_ref().map_or(0, |port| port.info.index);
            let bounced = !complete || returned.contains(&index);
            link.has_software_gates() && (stepped || bounced) || link.etf_delta.is_some() && stepped
        };
        if schedule.links.iter().any(is_stopped) {
            let cause = if stepped {
                "the clock has stepped back"
            } else {
                "a link has come back"
            };
            report(Some(cause), &install(schedule, false, is_stopped)?);
        }
    }
    Ok(())
}
