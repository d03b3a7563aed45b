//! What the routes of a Plan send and hear, interface by interface.

use std::collections::BTreeMap;
use std::time::Duration;

use taktgate_plan::link::Failure;
use taktgate_plan::plan::{
    Connection, DdsWriter, Destination, Listen, Marking, Phase, Plan, Reader, WriterGroup,
};

use crate::frames::{Carrier, Frames, Transport, wire_time};
use crate::port::{self, Port};
use crate::sizes::{Bound, Sizes};

pub(crate) const SECOND: u64 = 1_000_000_000;

/// The most samples that a DDS writer holds for its slot.
const MOST_HELD: u64 = 256;

/// More bytes than these leave in bursts, at no less than this many bits a second.
const MOST_UADP_AT_ONCE: u64 = 256 << 10;
const MOST_DDS_AT_ONCE: u64 = 44_000;
const PACED_SPEED: u64 = 650_000_000;

/// The routes on one interface.
#[derive(Default)]
pub(crate) struct Routes<'p> {
    pub(crate) groups: Vec<&'p WriterGroup>,
    /// Readers whose DDS writer is on a cycle, and sends here.
    pub(crate) released: Vec<(&'p Reader, &'p DdsWriter, Phase)>,
    /// Readers that listen here.
    pub(crate) readers: Vec<(&'p Reader, &'p Connection)>,
    /// What is sent at no set time: the table of its route, and its priority.
    pub(crate) acyclic: Vec<([&'p str; 2], Marking)>,
    /// Whether any of them is UADP over Ethernet.
    pub(crate) has_ethernet: bool,
}

/// A connection or participant whose interface is not known.
pub(crate) struct Homeless<'p> {
    pub(crate) table: [&'p str; 2],
    /// Whether the gateway runs all the same, as unicast does by the routing table.
    pub(crate) routed: bool,
    /// Whether anything is sent through it on a cycle.
    pub(crate) cyclic: bool,
}

/// The routes by interface.
pub(crate) fn routes<'p>(
    plan: &'p Plan,
    ports: &'p [Port],
) -> (BTreeMap<&'p str, Routes<'p>>, Vec<Homeless<'p>>) {
    let only = port::only(ports);
    let is_unicast =
        |it: &Connection| matches!(it.address, Listen::Unicast { .. } | Listen::Unicast6 { .. });
    let of_connection =
        |it: &'p Connection| it.interface.as_deref().or(only.filter(|_| !is_unicast(it)));
    let of_participant = |index: usize| plan.participants[index].interface.as_deref().or(only);
    let mut all = BTreeMap::<_, Routes<'p>>::new();
    let mut homeless = Vec::new();
    for (index, connection) in plan.connections.iter().enumerate() {
        match of_connection(connection) {
            Some(name) => {
                let is_ethernet = matches!(connection.address, Listen::Ethernet { .. });
                all.entry(name).or_default().has_ethernet |= is_ethernet;
            }
            None => homeless.push(Homeless {
                table: ["connection", connection.name.as_str()],
                routed: is_unicast(connection),
                cyclic: plan
                    .writer_groups
                    .iter()
                    .any(|group| group.connection == index),
            }),
        }
    }
    for (index, participant) in plan.participants.iter().enumerate() {
        match of_participant(index) {
            Some(name) => drop(all.entry(name).or_default()),
            None => homeless.push(Homeless {
                table: ["dds", participant.name.as_str()],
                routed: false,
                cyclic: plan.readers.iter().any(|reader| {
                    let to = reader.timing.release.and(reader.to.as_ref());
                    to.is_some_and(|to| to.endpoint.participant == index)
                }),
            }),
        }
    }
    let mut on = |name: Option<&'p str>, add: &dyn Fn(&mut Routes<'p>)| {
        if let Some(name) = name {
            add(all.entry(name).or_default());
        }
    };
    for group in &plan.writer_groups {
        let name = of_connection(&plan.connections[group.connection]);
        on(name, &|routes| routes.groups.push(group));
        for writer in group.messages.iter().flat_map(|message| &message.writers) {
            if let Some(from) = writer.from.dds() {
                let sender = (["writer", writer.name.as_str()], from.endpoint.marking);
                let name = of_participant(from.endpoint.participant);
                on(name, &|routes| routes.acyclic.push(sender));
            }
        }
    }
    for reader in &plan.readers {
        let connection = &plan.connections[reader.connection];
        on(of_connection(connection), &|routes| {
            routes.readers.push((reader, connection));
        });
        let Some(to) = &reader.to else { continue };
        let sender = (["reader", reader.name.as_str()], to.endpoint.marking);
        let name = of_participant(to.endpoint.participant);
        on(name, &|routes| match reader.timing.release {
            Some(phase) => routes.released.push((reader, to, phase)),
            None => routes.acyclic.push(sender),
        });
    }
    (all, homeless)
}

/// Frames that are sent in every cycle. Times are in nanoseconds.
#[derive(Debug, Clone)]
pub(crate) struct Stream {
    /// The names of its tables: one WriterGroup, or the readers that are released together.
    pub(crate) routes: Vec<String>,
    /// For each of those, the key that sets its offset.
    pub(crate) offset_keys: Vec<&'static str>,
    /// `None` for DDS, whose peers are found at run time.
    pub(crate) destination: Option<Destination>,
    pub(crate) marking: Marking,
    pub(crate) carrier: Carrier,
    pub(crate) priority: u8,
    pub(crate) interval: u64,
    /// In order of offset.
    pub(crate) bursts: Vec<Burst>,
    /// How many times each burst is sent, and the time between those.
    pub(crate) copies: (u64, u64),
    pub(crate) bound: Bound,
}

/// The NetworkMessages that share an offset.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Burst {
    pub(crate) offset: u64,
    pub(crate) messages: usize,
    pub(crate) frames: Frames,
}

impl Stream {
    /// The kind of table that its routes have.
    pub(crate) fn table(&self) -> &'static str {
        self.destination.map_or("reader", |_| "writer_group")
    }

    pub(crate) fn name(&self) -> String {
        match &self.routes[..] {
            [only] => only.clone(),
            [first, second] => format!("{first} + {second}"),
            all => format!("{} + {} more", all[0], all.len() - 1),
        }
    }

    /// How messages speak of it.
    pub(crate) fn title(&self) -> String {
        format!("{} {:?}", self.table(), self.name())
    }

    /// A fault at one of its keys, or else at its table.
    pub(crate) fn fault(&self, key: &str, message: String) -> Failure {
        Failure::setting(message, [self.table(), &self.routes[0], key])
    }

    /// All that it sends in one interval.
    pub(crate) fn frames(&self) -> Frames {
        let mut all = Frames::default();
        self.bursts.iter().for_each(|burst| all += burst.frames);
        all.times(self.copies.0)
    }

    /// How long a burst takes on a link of this speed. The pipeline paces a long one.
    pub(crate) fn time_of(&self, burst: &Burst, speed: u64) -> u64 {
        let bytes = burst.frames.wire_bytes;
        let paced = bytes
            > self
                .destination
                .map_or(MOST_DDS_AT_ONCE, |_| MOST_UADP_AT_ONCE);
        wire_time(bytes, if paced { speed.min(PACED_SPEED) } else { speed })
    }

    /// In bits a second on the wire.
    pub(crate) fn rate(&self) -> u64 {
        // A rate is to an interval what a time is to a speed.
        wire_time(self.frames().wire_bytes, self.interval)
    }
}

/// The cyclic streams among `routes`. Each DDS sample goes to `dds_destinations` addresses.
pub(crate) fn streams<'p>(
    plan: &Plan,
    routes: &Routes<'p>,
    sizes: &mut Sizes<'p>,
    (mtu, on_vlan): (usize, bool),
    dds_destinations: u8,
) -> Result<Vec<Stream>, Failure> {
    let carrier = |transport, tagged| Carrier {
        transport,
        tagged: tagged || on_vlan,
        mtu,
    };
    let mut streams = Vec::new();
    for group in &routes.groups {
        let marked = group.marking.pcp.is_some();
        let carrier = match group.destination {
            Destination::Udp(_) => carrier(Transport::Ipv4, marked),
            Destination::Udp6(_) => carrier(Transport::Ipv6, marked),
            Destination::Ethernet { vlan, .. } => {
                carrier(Transport::Ethernet, marked || vlan.is_some())
            }
        };
        streams.push(of_group(group, sizes, carrier)?);
    }
    let mut together = BTreeMap::new();
    for &(reader, to, phase) in &routes.released {
        let marking = to.endpoint.marking;
        let carrier = carrier(Transport::Ipv4, marking.pcp.is_some());
        let (frames, bound) = sizes.of_sample(reader.dataset, to, carrier)?;
        let (interval, offset) = (nanos(phase.interval), nanos(phase.offset));
        let arrivals = reader
            .timing
            .deadline
            .map_or(interval, |it| nanos(it.interval));
        let samples = interval.div_ceil(arrivals).min(MOST_HELD);
        let key = (
            interval,
            offset,
            marking.priority(),
            marking.pcp,
            marking.dscp,
        );
        let stream = together.entry(key).or_insert_with(|| Stream {
            routes: Vec::new(),
            offset_keys: Vec::new(),
            destination: None,
            marking,
            carrier,
            priority: 0,
            interval,
            bursts: vec![Burst {
                offset,
                messages: 1,
                frames: Frames::default(),
            }],
            copies: (1, 0),
            bound,
        });
        // Samples for one locator share a frame, so several take less than their sum.
        let shares = (samples > 1 || !stream.routes.is_empty()).then_some(Bound::AtMost);
        stream.bound = stream.bound.max(bound).max(shares.unwrap_or_default());
        stream.routes.push(reader.name.clone());
        stream
            .offset_keys
            .push(if plan.scheduling.processing.contains(&reader.name) {
                "processing_offset"
            } else {
                "to.publishing_offset"
            });
        let all = &mut stream.bursts[0].frames;
        let payloads =
            usize::try_from(samples).map_or(mtu, |samples| samples * frames.longest_payload);
        let shared = (all.longest_payload + payloads).min(mtu);
        *all += frames.times(samples * u64::from(dds_destinations));
        all.longest_payload = shared;
    }
    streams.extend(together.into_values());
    Ok(streams)
}

fn of_group<'p>(
    group: &'p WriterGroup,
    sizes: &mut Sizes<'p>,
    carrier: Carrier,
) -> Result<Stream, Failure> {
    let (mut bursts, mut bound) = (Vec::<Burst>::new(), Bound::Exact);
    for message in &group.messages {
        let (frames, known) = sizes.of_message(group, message, carrier)?;
        let offset = nanos(message.publishing_offset);
        match bursts.last_mut().filter(|last| last.offset == offset) {
            Some(last) => {
                last.messages += 1;
                last.frames += frames;
            }
            None => bursts.push(Burst {
                offset,
                messages: 1,
                frames,
            }),
        }
        bound = bound.max(known);
    }
    Ok(Stream {
        routes: vec![group.name.clone()],
        offset_keys: vec!["publishing_offset"],
        destination: Some(group.destination),
        marking: group.marking,
        carrier,
        priority: group.timing.priority,
        interval: nanos(group.publishing_interval),
        bursts,
        copies: (
            1 + u64::from(group.message_repeat_count),
            nanos(group.message_repeat_delay),
        ),
        bound,
    })
}

/// No duration of a Plan is near the limit.
pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}
