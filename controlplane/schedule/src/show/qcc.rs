//! Talkers and listeners for a network controller, with the names of IEEE 802.1Qcc's YANG module
//! `ieee802-dot1q-tsn-types` (IEEE 802.1Q, 46.2.3). What this host cannot know is left out.

use std::net::{IpAddr, SocketAddr};

use serde_json::{Value, json};
use taktgate_io::group_mac;
use taktgate_plan::plan::{Connection, Destination, Listen, MacAddress, Marking, Reader};

use crate::link::Link;
use crate::schedule::Schedule;
use crate::sizes::Bound;
use crate::slots::gcd;
use crate::stream::{SECOND, Stream, nanos};

const VERSION: u32 = 1;
const UDP: u8 = 17;
/// The DSCP that stands for "any".
const ANY_DSCP: u8 = 64;
/// The rank of all but emergency traffic.
const RANK: u8 = 1;

impl Schedule {
    /// The talkers, the listeners, and each interface's gate control list.
    pub fn json(&self) -> Value {
        let links = || self.links.iter();
        let talkers = links().flat_map(|link| (0..link.streams.len()).map(|at| talker(link, at)));
        let listeners = links().flat_map(|link| link.listeners.iter().map(|it| listener(link, it)));
        let notes = self
            .notes
            .iter()
            .chain(links().flat_map(|link| &link.notes));
        pruned(json!({
            "version": VERSION,
            "clock": self.clock.to_string(),
            "interfaces": Value::from_iter(links().map(interface)),
            "talkers": Value::from_iter(talkers),
            "listeners": Value::from_iter(listeners),
            "notes": Value::from_iter(notes.cloned()),
        }))
    }
}

/// The gates have the names of `ieee802-dot1q-sched`.
fn interface(link: &Link) -> Value {
    let gates = link.gates.as_ref().map(|gates| {
        let entries = gates.entries.iter().enumerate().map(|(index, entry)| {
            json!({
                "index": index,
                "operation-name": "set-gate-states",
                "gate-states-value": entry.open,
                "time-interval-value": entry.len,
            })
        });
        json!({
            "admin-base-time": {
                "seconds": gates.base_time / SECOND,
                "nanoseconds": gates.base_time % SECOND,
            },
            "admin-cycle-time": seconds(gates.cycle),
            "admin-control-list": { "gate-control-entry": Value::from_iter(entries) },
        })
    });
    json!({
        "interface-name": link.name,
        "speed": link.speed,
        "load": link.load(),
        "queue-of-socket-priority": link.queues.as_ref().map(|queues| queues.map),
        "gate-parameter-table": gates,
    })
}

fn talker(link: &Link, index: usize) -> Value {
    let stream: &Stream = &link.streams[index];
    let (frames, own) = (stream.frames(), mac(link));
    let (to, vlan) = match stream.destination {
        Some(Destination::Ethernet { mac, vlan }) => (Target::Station(mac), vlan),
        Some(Destination::Udp(to)) => (Target::Udp(to.into()), None),
        Some(Destination::Udp6(to)) => (Target::Udp(to.into()), None),
        None => (Target::Dds, None),
    };
    let slots = link.slots.iter().filter(|slot| slot.stream == index);
    let slots = slots.map(|it| json!({ "start": it.start, "on-wire": it.busy, "length": it.len }));
    let shaped = link.reservation_of(stream).is_some();
    let first = stream.bursts[0].offset;
    let time_aware = json!({
        "earliest-transmit-offset": first,
        "latest-transmit-offset": first,
        "jitter": link.jitter,
    });
    // At most 65,535 routes, so the UniqueID fits.
    let [.., high, low] = (index + 1).to_be_bytes();
    json!({
        "name": stream.name(),
        "routes": stream.routes,
        "protocol": stream.destination.map_or("rtps", |_| "uadp"),
        "stream-id": own.map(|mac| format!("{}:{high:02X}-{low:02X}", upper(mac))),
        "stream-rank": { "rank": RANK },
        "end-station-interfaces": end_station(link),
        "data-frame-specification": frame_fields(link, own, to, vlan, stream.marking),
        "traffic-specification": {
            "interval": seconds(stream.interval),
            "max-frames-per-interval": frames.count,
            "max-frame-size": frames.longest_payload,
            // Table 8-6: strict priority is 0, and the credit-based shaper 1.
            "transmission-selection": u8::from(shaped),
            "time-aware": (!shaped).then_some(time_aware),
        },
        "user-to-network-requirements": { "num-seamless-trees": 1, "max-latency": 0 },
        "interface-capabilities": { "vlan-tag-capable": true },
        "queue": link.queue_of(stream),
        "bytes-on-wire": frames.wire_bytes,
        "size-varies": stream.bound != Bound::Exact,
        "slots": Value::from_iter(slots),
    })
}

fn listener(link: &Link, (reader, connection): &(Reader, Connection)) -> Value {
    let info = link.port.as_ref().map(|port| &port.info);
    let own4 = info.and_then(|info| info.addresses.first().copied());
    let own6 = info.and_then(|info| info.addresses6.first().copied());
    let unicast = |address: IpAddr, port| Target::Udp(SocketAddr::new(address, port));
    let (to, vlan) = match connection.address {
        Listen::Ethernet { mac: group, vlan } if group.is_multicast() => {
            (Target::Station(group), vlan)
        }
        Listen::Ethernet { mac: given, vlan } => {
            (Target::Station(mac(link).unwrap_or(given)), vlan)
        }
        Listen::Multicast(to) | Listen::Broadcast(to) => (Target::Udp(to.into()), None),
        Listen::Multicast6(to) => (Target::Udp(to.into()), None),
        Listen::Unicast { port } => (unicast(own4.unwrap_or([0; 4].into()).into(), port), None),
        Listen::Unicast6 { port } => (unicast(own6.unwrap_or([0; 16].into()).into(), port), None),
    };
    let deadline = reader.timing.deadline;
    json!({
        "name": reader.name,
        "connection": connection.name,
        "end-station-interfaces": end_station(link),
        "data-frame-specification": frame_fields(link, None, to, vlan, reader.timing.marking),
        "interval": deadline.map(|phase| seconds(nanos(phase.interval))),
        // For a time-aware stream, latency counts from the start of the interval (46.2.3.6.2).
        "user-to-network-requirements": {
            "num-seamless-trees": 1,
            "max-latency": deadline.map_or(0, |phase| nanos(phase.offset)),
        },
        "interface-capabilities": { "vlan-tag-capable": true },
    })
}

#[derive(Clone, Copy)]
enum Target {
    Station(MacAddress),
    Udp(SocketAddr),
    /// Wherever the matched readers are.
    Dds,
}

/// The fields by which a bridge knows the frames, from the outermost header in.
fn frame_fields(
    link: &Link,
    from: Option<MacAddress>,
    to: Target,
    vlan: Option<u16>,
    marking: Marking,
) -> Value {
    let (mac, udp) = match to {
        Target::Station(mac) => (Some(mac), None),
        Target::Udp(to) => (to.ip().is_multicast().then(|| group_mac(to.ip())), Some(to)),
        Target::Dds => (None, None),
    };
    let addresses = json!({
        "destination-mac-address": mac.map(upper),
        "source-mac-address": from.map(upper),
    });
    let vlan = vlan.or(link.port.as_ref().and_then(|port| port.info.vlan));
    let tag =
        json!({ "priority-code-point": marking.pcp.unwrap_or(0), "vlan-id": vlan.unwrap_or(0) });
    let tuple = json!({
        "destination-ip-address": udp.map(|to| to.ip()).filter(|ip| !ip.is_unspecified()),
        "dscp": marking.dscp.unwrap_or(ANY_DSCP),
        "protocol": UDP,
        "destination-port": udp.map(|to| to.port()),
    });
    let is_ipv6 = udp.is_some_and(|to| to.is_ipv6());
    let fields = [
        mac.or(from).map(|_| ("ieee802-mac-addresses", addresses)),
        (vlan.is_some() || marking.pcp.is_some()).then_some(("ieee802-vlan-tag", tag)),
        (!matches!(to, Target::Station(_)))
            .then_some((if is_ipv6 { "ipv6-tuple" } else { "ipv4-tuple" }, tuple)),
    ];
    let fields = fields.into_iter().flatten().enumerate();
    (fields.map(|(index, (name, field))| json!({ "index": index, name: field }))).collect()
}

fn end_station(link: &Link) -> Value {
    json!([{ "mac-address": mac(link).map(upper), "interface-name": link.name }])
}

fn mac(link: &Link) -> Option<MacAddress> {
    link.port.as_ref().map(|port| port.info.mac)
}

fn upper(mac: MacAddress) -> String {
    mac.to_string().to_uppercase()
}

/// A rational number of seconds.
fn seconds(nanos: u64) -> Value {
    let common = gcd(nanos, SECOND);
    json!({ "numerator": nanos / common, "denominator": SECOND / common })
}

/// Without the members that are null, which YANG does not have.
fn pruned(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(pruned).collect(),
        Value::Object(members) => {
            let known = members.into_iter().filter(|(_, member)| !member.is_null());
            known.map(|(name, member)| (name, pruned(member))).collect()
        }
        other => other,
    }
}
