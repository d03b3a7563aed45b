//! The gate control list (IEEE 802.1Q, 8.6.8.4 and 8.6.9). Times are in nanoseconds.

use crate::slots::{Slot, hyperperiod, occurrences};
use crate::stream::SECOND;

/// What the cycle register of an i225 holds, and within what taprio takes.
pub(crate) const MAX_CYCLE: u64 = SECOND;
/// The kernel reports a list in one netlink message, and this many fit with room to spare.
pub(crate) const MAX_ENTRIES: usize = 512;
/// The most slots in one cycle.
const MAX_WINDOWS: usize = 65_536;

/// Which gates are open, and for how long. Bit `q` is the gate of queue `q`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) open: u32,
    pub(crate) len: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct GateList {
    /// When the first entry begins, since the epoch. It is in the past, which an i225 demands, and
    /// it is never 0, which its driver takes for "no schedule".
    pub(crate) base_time: u64,
    pub(crate) cycle: u64,
    pub(crate) entries: Vec<Entry>,
}

/// What shapes a list, beside the slots.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Terms {
    /// The gates of the queues that have no slots.
    pub(crate) others: u32,
    pub(crate) guard_band: u64,
    /// The time of the longest frame: those queues are opened for no less.
    pub(crate) full_frame: u64,
    /// Whether each gate opens at most once.
    pub(crate) once: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unfit {
    CycleTooLong,
    TooManyEntries,
    /// The longest time between two slots.
    NoRoomForOthers(u64),
}

/// The list for `slots`, of which there is at least one. `gate` gives the bit of a slot's queue.
pub(crate) fn list(
    slots: &[Slot],
    gate: impl Fn(&Slot) -> u32,
    terms: Terms,
) -> Result<GateList, Unfit> {
    let cycle = hyperperiod(slots, MAX_CYCLE).ok_or(Unfit::CycleTooLong)?;
    let mut windows: Vec<_> = occurrences(slots, cycle).take(MAX_WINDOWS + 1).collect();
    if windows.len() > MAX_WINDOWS {
        return Err(Unfit::TooManyEntries);
    }
    windows.sort_by_key(|slot| slot.start);
    // Each with the time until the next begins.
    let nexts = (windows.iter().skip(1).map(|slot| slot.start)).chain([windows[0].start + cycle]);
    let mut windows: Vec<_> = (windows.iter().zip(nexts))
        .map(|(slot, next)| (slot, next - slot.start))
        .collect();
    // The list ends with the longest gap, so that no gate's window is cut in two by its end.
    let gap = |&(slot, span): &(&Slot, u64)| span.saturating_sub(slot.len);
    let widest = (0..windows.len()).max_by_key(|&at| gap(&windows[at]));
    windows.rotate_left(widest.map_or(0, |at| at + 1));
    let (last, worthwhile) = (windows.len() - 1, terms.guard_band + terms.full_frame);
    if gap(&windows[last]) < worthwhile {
        return Err(Unfit::NoRoomForOthers(gap(&windows[last])));
    }

    let mut later = vec![0; windows.len()];
    for at in (0..last).rev() {
        later[at] = later[at + 1] | gate(windows[at + 1].0);
    }
    let (mut entries, mut earlier) = (Vec::new(), 0);
    for (at, window @ &(slot, span)) in windows.iter().enumerate() {
        let open = gate(slot) | if terms.once { earlier & later[at] } else { 0 };
        earlier |= open;
        if at == last || !terms.once && gap(window) >= worthwhile {
            push(&mut entries, open, slot.len);
            push(&mut entries, terms.others, gap(window) - terms.guard_band);
            push(&mut entries, 0, terms.guard_band);
        } else {
            push(&mut entries, open, span);
        }
    }
    if entries.len() > MAX_ENTRIES {
        return Err(Unfit::TooManyEntries);
    }
    let start = windows[0].0.start;
    Ok(GateList {
        base_time: if start == 0 { cycle } else { start },
        cycle,
        entries,
    })
}

/// taprio starts no frame that would outlast its entry, so equal neighbours become one.
fn push(entries: &mut Vec<Entry>, open: u32, len: u64) {
    match entries.last_mut() {
        _ if len == 0 => {}
        Some(last) if last.open == open => last.len += len,
        _ => entries.push(Entry { open, len }),
    }
}

impl GateList {
    /// Each entry with its start within the cycle.
    pub(crate) fn timed(&self) -> impl Iterator<Item = (u64, Entry)> {
        self.entries.iter().scan(self.base_time, |at, &entry| {
            let start = std::mem::replace(at, *at + entry.len);
            Some((start % self.cycle, entry))
        })
    }
}
