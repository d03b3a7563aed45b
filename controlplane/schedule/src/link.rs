//! The schedule of one interface, and all that must hold for it. Times are in nanoseconds.

use taktgate_config::toml_string;
use taktgate_plan::link::Failure;
use taktgate_plan::plan::{Clock, Connection, LaunchTime, Plan, Queueing, Reader, Shaping};

use crate::frames::{wire_bytes, wire_time};
use crate::gates::{self, GateList, Terms, Unfit};
use crate::port::Port;
use crate::queues::Queues;
use crate::schedule::Refusal;
use crate::show::{Rate, Time, listed};
use crate::sizes::{Bound, Sizes};
use crate::slots::{self, MAX_SLOTS, Pace, Slot};
use crate::steering::{self, Rule};
use crate::stream::{self, Routes, Stream, nanos};

const ETHERNET_MTU: usize = 1500;
/// What IPv4 demands of a link (RFC 791).
const LEAST_MTU: usize = 68;
const ETF_DELTA: u64 = 200_000;
/// How late a frame may be when software starts it, and when the NIC does.
const SOFTWARE_MARGIN: u64 = 25_000;
const HARDWARE_MARGIN: u64 = 1_000;
/// The most overlaps that are named.
const MOST_NAMED: usize = 10;
/// The socket priority of the kernel's IGMP and MLD reports.
const CONTROL_PRIORITY: u32 = 7;

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) name: String,
    pub(crate) port: Option<Port>,
    /// In bits a second. It is known if there are streams or reservations.
    pub(crate) speed: Option<u64>,
    pub(crate) mtu: usize,
    pub(crate) settings: Queueing,
    /// If the scheduled queues have etf.
    pub(crate) etf_delta: Option<u64>,
    /// How late a frame may start.
    pub(crate) jitter: u64,
    pub(crate) streams: Vec<Stream>,
    pub(crate) slots: Vec<Slot>,
    /// With `None`, the interface needs no queueing discipline.
    pub(crate) queues: Option<Queues>,
    pub(crate) gates: Option<GateList>,
    pub(crate) rules: Vec<Rule>,
    pub(crate) listeners: Vec<(Reader, Connection)>,
    pub(crate) notes: Vec<String>,
}

impl Link {
    pub(crate) fn new<'p>(
        plan: &Plan,
        name: &str,
        port: Option<&Port>,
        routes: &Routes<'p>,
        sizes: &mut Sizes<'p>,
    ) -> Result<Self, Refusal> {
        let given = plan.interfaces.iter().find(|it| it.name == name);
        let shaping = given.map_or_else(Shaping::default, |it| it.shaping);
        let settings = plan.scheduling.interfaces.get(name).cloned();
        let settings = settings.unwrap_or_default();
        let count = given.and_then(|it| it.queues);
        let mtu = port.map_or(ETHERNET_MTU, |port| (port.info.mtu as usize).max(LEAST_MTU));
        let on_vlan = port.is_some_and(|port| port.info.vlan.is_some());
        let destinations = settings.dds_destinations.unwrap_or(1);
        let by_nic = match shaping.launch_time {
            Some(LaunchTime::Txtime) => settings.offload,
            other => other == Some(LaunchTime::AfXdp),
        };
        let steers_all = settings.steering == Some(true) || plan.dataplane.cores.len() > 1;
        let rx_queues = count.or(port.map(|port| port.rx_queues));
        let mut link = Self {
            name: name.to_owned(),
            port: port.cloned(),
            speed: (given.and_then(|it| it.link_speed)).or(port.and_then(|port| port.speed)),
            mtu,
            etf_delta: (shaping.launch_time == Some(LaunchTime::Txtime))
                .then(|| settings.etf_delta.map_or(ETF_DELTA, nanos)),
            jitter: match settings.slot_margin {
                Some(margin) => nanos(margin),
                None if by_nic => HARDWARE_MARGIN,
                None => SOFTWARE_MARGIN,
            },
            streams: stream::streams(plan, routes, sizes, (mtu, on_vlan), destinations)?,
            slots: Vec::new(),
            queues: None,
            gates: None,
            rules: match settings.steering {
                Some(false) => Vec::new(),
                _ => steering::rules(&routes.readers, steers_all, rx_queues),
            },
            listeners: (routes.readers.iter())
                .map(|&(reader, connection)| (reader.clone(), connection.clone()))
                .collect(),
            notes: Vec::new(),
            settings,
        };
        link.share_queues(plan, routes, count, shaping.gates)?;
        link.check_load()?;
        link.place_slots(shaping.gates)?;
        if shaping.gates {
            link.gates = Some(link.gate_list(plan.dataplane.clock)?);
        }
        Ok(link)
    }

    /// The queue of a stream, where the interface has its queues set up.
    pub(crate) fn queue_of(&self, stream: &Stream) -> Option<usize> {
        let queues = self.queues.as_ref()?;
        Some(queues.of_priority(stream.marking.priority()))
    }

    /// The reservation of a stream's queue. Such a stream is shaped, and has no slots.
    pub(crate) fn reservation_of(&self, stream: &Stream) -> Option<u64> {
        self.queues.as_ref()?.list[self.queue_of(stream)?].reserved
    }

    /// In bits a second: the streams that have slots, and the reservations.
    pub(crate) fn load(&self) -> u64 {
        let slotted = self.slotted().map(|(_, stream)| stream.rate());
        let queues = self.queues.iter().flat_map(|queues| &queues.list);
        (slotted.chain(queues.filter_map(|queue| queue.reserved))).fold(0, u64::saturating_add)
    }

    fn slotted(&self) -> impl Iterator<Item = (usize, &Stream)> {
        (self.streams.iter().enumerate()).filter(|(_, it)| self.reservation_of(it).is_none())
    }

    fn fault(&self, key: &str, message: String) -> Failure {
        Failure::setting(message, ["interface", &self.name, key])
    }

    fn unknown(&self, key: &str, example: &str) -> Failure {
        let why = match self.port {
            Some(_) => "does not say",
            None => "is not on this host",
        };
        let (name, table) = (&self.name, toml_string(&self.name));
        let message = format!("{name} {why}: give `{key} = {example}` in [interface.{table}]");
        self.fault(key, message)
    }

    fn share_queues(
        &mut self,
        plan: &Plan,
        routes: &Routes<'_>,
        count: Option<u16>,
        gated: bool,
    ) -> Result<(), Failure> {
        let name = self.name.as_str();
        let own = &self.settings.classes;
        let sent = self.streams.iter().map(|stream| stream.marking);
        let mut named = (sent.chain(routes.acyclic.iter().map(|it| it.1)))
            .chain(own.iter().map(|class| class.marking));
        if !gated && self.etf_delta.is_none() && named.all(|it| it.queue.is_none()) {
            return Ok(());
        }
        let count = count.or(self.port.as_ref().map(|port| port.tx_queues));
        let count = count.ok_or_else(|| self.unknown("queues", "4"))?;
        let mut queues = match own[..] {
            [] => Queues::new(name, count, &plan.scheduling.classes, &["priority"]),
            _ => Queues::new(name, count, own, &["interface", name, "priority"]),
        }?;
        for stream in &self.streams {
            let title = stream.title();
            if stream.marking.queue.is_some() {
                let number = queues.of_priority(stream.marking.priority());
                queues.list[number].scheduled = queues.list[number].reserved.is_none();
            } else if self.etf_delta.is_some() {
                return Err(stream.fault(
                    "priority_label",
                    format!(
                        "{title} has no queue, so etf cannot hold its frames on {name}: give it a \
                     `priority_label` whose entry has a `queue`"
                    ),
                ));
            } else if gated {
                self.notes.push(format!(
                    "{title} has no queue of its own, so other traffic and closed gates delay it"
                ));
            }
        }
        let is_scheduled = |priority| queues.list[queues.of_priority(priority)].scheduled;
        let mut intruders = routes.acyclic.iter();
        if let Some(([table, route], _)) = intruders.find(|it| is_scheduled(it.1.priority()))
            && (gated || self.etf_delta.is_some())
        {
            return Err(Failure::setting(
                format!(
                    "{table} {route:?} sends DDS traffic at no set time, into a queue of {name} that \
                     is kept for slots: give its endpoint a `priority_label` with another queue"
                ),
                [*table, *route],
            ));
        }
        if self.etf_delta.is_some() && is_scheduled(CONTROL_PRIORITY) {
            self.notes.push(format!(
                "IGMP and MLD reports have the socket priority {CONTROL_PRIORITY} too, and etf \
                 drops them: use a `socket_priority` from 8 to 15"
            ));
        }
        self.queues = Some(queues);
        Ok(())
    }

    fn check_load(&mut self) -> Result<(), Failure> {
        for stream in self.streams.iter().filter(|it| it.bound == Bound::Limit) {
            self.notes.push(format!(
                "{} has a size with no bound, so the gateway's limit is assumed: bound each string \
                 and array, or give a `configured_size`",
                stream.title()
            ));
        }
        let load = self.load();
        if load == 0 {
            return Ok(());
        }
        let speed = (self.speed).ok_or_else(|| self.unknown("link_speed", "\"1Gbit/s\""))?;
        let queues = self.queues.iter().flat_map(|queues| &queues.list);
        let mut users = Vec::new();
        for (number, queue) in queues.enumerate() {
            let Some(reserved) = queue.reserved else {
                continue;
            };
            users.push((reserved, format!("the reservation of queue {number}")));
            let inside = || (self.streams.iter()).filter(|it| self.queue_of(it) == Some(number));
            let needed = inside().map(Stream::rate).fold(0, u64::saturating_add);
            if let Some(first) = inside().next().filter(|_| needed > reserved) {
                return Err(first.fault("priority_label", format!(
                    "queue {number} of {} is overloaded: {} are reserved, and {} are needed by {}",
                    self.name,
                    Rate(reserved),
                    Rate(needed),
                    by_rate(inside().map(user).collect()),
                )));
            }
        }
        if load < speed {
            return Ok(());
        }
        users.extend(self.slotted().map(|(_, stream)| user(stream)));
        Err(self.fault(
            "link_speed",
            format!(
                "{} is overloaded: it carries {}, and {} are needed by {}",
                self.name,
                Rate(speed),
                Rate(load),
                by_rate(users),
            ),
        ))
    }

    fn place_slots(&mut self, gated: bool) -> Result<(), Refusal> {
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

    fn gate_list(&self, clock: Clock) -> Result<GateList, Failure> {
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
        let (longest, most) = Unfit::limits();
        let message = match gates::list(&slots, gate, terms) {
            // The gates follow TAI, which is whole seconds away from UTC.
            Ok(list) if clock == Clock::Realtime && !longest.is_multiple_of(list.cycle) => format!(
                "the gates of {name} follow TAI, and their cycle of {} does not divide a second: \
                 set `clock = \"tai\"`",
                Time(list.cycle)
            ),
            Ok(list) => return Ok(list),
            Err(Unfit::CycleTooLong) => format!(
                "the gates of {name} would not repeat within {}: give intervals that divide each \
                 other to {}",
                Time(longest),
                intervals()
            ),
            Err(Unfit::TooManyEntries) => format!(
                "the gates of {name} need more than {most} entries: set `gates_open_once = true`, \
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

fn user(stream: &Stream) -> (u64, String) {
    let hint = match stream.bound {
        Bound::Limit => ", whose size has no bound",
        _ => "",
    };
    (stream.rate(), stream.title() + hint)
}

fn by_rate(mut users: Vec<(u64, String)>) -> String {
    users.sort_by_key(|&(rate, _)| std::cmp::Reverse(rate));
    listed((users.iter()).map(|(rate, title)| format!("{title} ({})", Rate(*rate))))
}
