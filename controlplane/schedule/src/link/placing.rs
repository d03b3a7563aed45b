//! An interface's slots and gates, and what to say when they do not fit.

use taktgate_config::toml_string;
use taktgate_plan::link::Failure;
use taktgate_plan::plan::Clock;

use super::Link;
use crate::frames::{wire_bytes, wire_time};
use crate::gates::{self, GateList, MAX_CYCLE, MAX_ENTRIES, Terms, Unfit};
use crate::schedule::Refusal;
use crate::show::{Time, listed};
use crate::slots::{self, MAX_SLOTS, Pace, Slot};
use crate::stream::{SECOND, Stream, nanos};

/// The most overlaps that are named.
const MOST_NAMED: usize = 10;

impl Link {
    pub(super) fn place_slots(&mut self, gated: bool) -> Result<(), Refusal> {
        let Some(speed) = self.speed else {
            return Ok(());
        };
        // In software a frame leaves `delta` before its txtime, at which taprio wants its gate open.
        let held = self.etf_delta.filter(|_| gated && !self.settings.offload);
        let pace = Pace {
            speed,
            margin: self.jitter + held.unwrap_or(0),
        };
        let slots = self.slotted().flat_map(|(at, it)| pace.slots(at, it));
        self.slots = slots.take(MAX_SLOTS + 1).collect();
        if self.slots.len() > MAX_SLOTS {
            let message = format!("{} has more than {MAX_SLOTS} slots", self.name);
            return Err(self.fault("link_speed", message).into());
        }
        // Pacing and repeats can make a slot that long on a link that is not overloaded.
        if let Some(slot) = self.slots.iter().find(|slot| slot.busy > slot.interval) {
            let stream = &self.streams[slot.stream];
            let message = format!(
                "{} takes {} to send on {}, which is more than its interval of {}",
                stream.title(),
                Time(slot.busy),
                self.name,
                Time(slot.interval)
            );
            return Err(stream.fault("publishing_interval", message).into());
        }
        let overlaps = slots::overlaps(&self.slots).take(MOST_NAMED);
        let faults: Vec<_> = overlaps.map(|pair| self.overlap(pair)).collect();
        if faults.is_empty() {
            return Ok(());
        }
        let streams: Vec<_> = self.slotted().map(|(_, stream)| stream).collect();
        let proposal = match slots::propose(&streams, pace) {
            Some(moved) => self.proposal(&streams, &moved),
            None => format!(
                "# No offsets were found that fit on {}. Two slots must together fit the greatest\n\
                 # common divisor of their intervals, and each includes a margin of {}.\n",
                self.name,
                Time(pace.margin)
            ),
        };
        Err(Refusal { faults, proposal })
    }

    fn overlap(&self, (earlier, later): (&Slot, &Slot)) -> Failure {
        let describe = |slot: &Slot| {
            format!(
                "{} ({} to {} of every {})",
                self.streams[slot.stream].title(),
                Time(slot.start),
                Time(slot.start + slot.len),
                Time(slot.interval)
            )
        };
        let (first, second) = (describe(earlier), describe(later));
        let message = format!("slots overlap on {}: {first} and {second}", self.name);
        self.streams[later.stream].fault("publishing_offset", message)
    }

    fn proposal(&self, streams: &[&Stream], moved: &[Stream]) -> String {
        let offsets = |stream: &Stream| -> Vec<_> {
            let bursts = stream.bursts.iter();
            let each = bursts.flat_map(|burst| std::iter::repeat_n(burst.offset, burst.messages));
            each.map(|offset| format!("\"{}\"", Time(offset))).collect()
        };
        let mut text = format!("# These offsets fit on {}:\n", self.name);
        for (_, stream) in (streams.iter().zip(moved)).filter(|(a, b)| offsets(a) != offsets(b)) {
            let value = match (&stream.bursts[..], offsets(stream)) {
                ([_], mut all) => all.swap_remove(0),
                (_, all) => format!("[{}]", all.join(", ")),
            };
            for (route, key) in stream.routes.iter().zip(&stream.offset_keys) {
                text += &format!(
                    "{}.{}.{key} = {value}\n",
                    stream.table(),
                    toml_string(route)
                );
            }
        }
        text
    }

    pub(super) fn gate_list(&self, clock: Clock) -> Result<GateList, Failure> {
        let name = &self.name;
        let has_queue = |slot: &&Slot| self.streams[slot.stream].marking.queue.is_some();
        let slots: Vec<_> = self.slots.iter().filter(has_queue).copied().collect();
        let (Some(speed), Some(queues), [_, ..]) = (self.speed, &self.queues, &slots[..]) else {
            return Err(self.fault(
                "gates",
                format!(
                    "no stream on {name} has a gate: give a writer group a `priority_label` whose \
                 entry has a `queue` and no `reserved_bandwidth`"
                ),
            ));
        };
        let full_frame = wire_time(wire_bytes(self.mtu), speed);
        let terms = Terms {
            others: (queues.list.iter().enumerate())
                .map(|(number, queue)| u32::from(!queue.scheduled) << number)
                .sum(),
            // taprio takes no entry that is shorter than a frame.
            guard_band: match self.settings.guard_band.map_or(full_frame, nanos) {
                0 => 0,
                given => given.max(wire_time(wire_bytes(0), speed)),
            },
            full_frame,
            once: (self.settings.gates_open_once).unwrap_or(self.settings.offload),
        };
        let gate =
            |slot: &Slot| 1 << queues.of_priority(self.streams[slot.stream].marking.priority());
        let intervals = || {
            let mut gated: Vec<_> = slots.iter().map(|slot| slot.stream).collect();
            gated.dedup();
            let gated = gated.into_iter().map(|at| &self.streams[at]);
            listed(gated.map(|it| format!("{} ({})", it.title(), Time(it.interval))))
        };
        let message = match gates::list(&slots, gate, terms) {
            // The gates follow TAI, which is whole seconds away from UTC.
            Ok(list) if clock == Clock::Realtime && !SECOND.is_multiple_of(list.cycle) => format!(
                "the gates of {name} follow TAI, and their cycle of {} does not divide a second: \
                 set `clock = \"tai\"`",
                Time(list.cycle)
            ),
            Ok(list) => return Ok(list),
            Err(Unfit::CycleTooLong) => format!(
                "the gates of {name} would not repeat within {}: give intervals that divide each \
                 other to {}",
                Time(MAX_CYCLE),
                intervals()
            ),
            Err(Unfit::TooManyEntries) => format!(
                "the gates of {name} need more than {MAX_ENTRIES} entries: set `gates_open_once = true`, \
                 or bring closer together the intervals of {}",
                intervals()
            ),
            Err(Unfit::NoRoomForOthers(gap)) => format!(
                "{name} is overloaded: PTP and other traffic need {} for a frame and the guard \
                 band, and at most {} are free between the slots of {}",
                Time(full_frame + terms.guard_band),
                Time(gap),
                intervals()
            ),
        };
        Err(self.fault("gates", message))
    }
}
