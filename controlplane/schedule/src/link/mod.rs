//! The schedule of one interface, and all that must hold for it. Times are in nanoseconds.

mod placing;

use taktgate_config::toml_string;
use taktgate_plan::link::Failure;
use taktgate_plan::plan::{Connection, LaunchTime, Plan, Queueing, Reader, Shaping};

use crate::gates::GateList;
use crate::port::Port;
use crate::queues::Queues;
use crate::schedule::Refusal;
use crate::show::{Rate, listed};
use crate::sizes::{Bound, Sizes};
use crate::slots::Slot;
use crate::steering::{self, Rule};
use crate::stream::{self, Routes, Stream, nanos};

/// What is assumed of an interface that does not say.
const USUAL_SPEED: u64 = 1_000_000_000;
const USUAL_QUEUES: u16 = 4;
const ETHERNET_MTU: usize = 1500;
/// What IPv4 demands of a link (RFC 791).
const LEAST_MTU: usize = 68;
const ETF_DELTA: u64 = 200_000;
/// How late a frame may be when software starts it, and when the NIC does.
const SOFTWARE_MARGIN: u64 = 25_000;
const HARDWARE_MARGIN: u64 = 1_000;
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
        // AF_XDP's launch time too needs etf, which is what turns it on in the NIC.
        let has_etf = matches!(
            shaping.launch_time,
            Some(LaunchTime::Txtime | LaunchTime::AfXdp)
        );
        if shaping.launch_time == Some(LaunchTime::AfXdp) && !settings.offload {
            let message = "only the NIC can hold AF_XDP's frames: set `offload = true`";
            return Err(Failure::setting(message, ["interface", name, "launch_time"]).into());
        }
        let steers_all = settings.steering == Some(true) || plan.dataplane.cores.len() > 1;
        let rx_queues = count.or(port.map(|port| port.rx_queues));
        let mut link = Self {
            name: name.to_owned(),
            port: port.cloned(),
            speed: (given.and_then(|it| it.link_speed)).or(port.and_then(|port| port.speed)),
            mtu,
            etf_delta: has_etf.then(|| settings.etf_delta.map_or(ETF_DELTA, nanos)),
            jitter: match settings.slot_margin {
                Some(margin) => nanos(margin),
                None if has_etf && settings.offload => HARDWARE_MARGIN,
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
        let unpaced = routes
            .released
            .iter()
            .filter(|it| it.0.timing.deadline.is_none());
        link.notes.extend(unpaced.map(|(reader, ..)| {
            format!(
                "reader {:?} is taken to get one sample a cycle: give it its publisher's \
             `publishing_interval` and a `receive_offset`",
                reader.name
            )
        }));
        link.share_queues(plan, routes, count, shaping.gates)?;
        link.check_load(shaping.gates)?;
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

    pub(crate) fn has_software_gates(&self) -> bool {
        self.gates.is_some() && !self.settings.offload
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

    /// Says that the interface does not tell a setting, and how to give it.
    fn unknown(&self, key: &str, example: &str) -> String {
        let why = match self.port {
            Some(_) => "does not say",
            None => "is not on this host",
        };
        let (name, table) = (&self.name, toml_string(&self.name));
        format!("give `{key} = {example}` in [interface.{table}], as {name} {why}")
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
        if count.is_none() {
            let how = self.unknown("queues", "N");
            self.notes
                .push(format!("{USUAL_QUEUES} queues are assumed: {how}"));
        }
        let count = count.unwrap_or(USUAL_QUEUES);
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
            && gated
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

    fn check_load(&mut self, gated: bool) -> Result<(), Failure> {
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
        let queues = self.queues.iter().flat_map(|queues| &queues.list);
        if self.speed.is_none() {
            let how = self.unknown("link_speed", "\"1Gbit/s\"");
            // Gates and shapers are never installed on a guess.
            if self.port.is_some() && (gated || queues.clone().any(|it| it.reserved.is_some())) {
                return Err(self.fault("link_speed", format!("the link's speed is needed: {how}")));
            }
            self.notes
                .push(format!("{} is assumed: {how}", Rate(USUAL_SPEED)));
        }
        let speed = *self.speed.get_or_insert(USUAL_SPEED);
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
