//! PubSubConnections (Part 14, 7.3.2 and 7.3.3).

use std::collections::HashMap;
use std::net::{SocketAddrV4, SocketAddrV6};

use taktgate_plan::plan::{
    self, Backend, Destination, Listen, MAX_NETWORK_MESSAGE, MacAddress, Marking, Quirks,
};

use super::bridge::actions;
use super::named::Named;
use super::pipelines::{Pipelines, Work};
use super::priority::Priorities;
use super::{discovery, flows};
use crate::error::{Mistake, Report};
use crate::model::{self, Address, Entry, Host, Model, Name, Setting};
use crate::source::Origin;

/// The largest NetworkMessage in an Ethernet frame (7.3.3).
pub(crate) const MAX_ETHERNET_MESSAGE: usize = 1_500;

pub(super) struct Connection<'m> {
    pub(super) entry: &'m Entry<model::Connection>,
    pub(super) plan: plan::Connection,
    /// That of writer groups with no label of their own.
    pub(super) marking: Marking,
}

impl Connection<'_> {
    /// What a category and a label mean here, on top of the PCP in the address. Either one that is
    /// not given is the connection's.
    pub(super) fn marking_of(
        &self,
        (category, label): (&Setting<Name>, &Setting<Name>),
        priorities: &Priorities<'_>,
        report: &mut Report,
    ) -> Option<Marking> {
        let interface = self.entry.interface.text();
        let label = match (
            category.origin(),
            label.origin(),
            &self.entry.priority_label,
        ) {
            (None, ..) | (_, Some(_), _) => label,
            (_, None, inherited) if inherited.value().is_some() => inherited,
            (origin, None, _) => {
                let cause = "a QosCategory maps to nothing without a label";
                report.add(Mistake::new(cause, "add `priority_label`").at(origin));
                return None;
            }
        };
        let category = category
            .value()
            .map_or(&self.entry.qos_category, |_| category);
        let marking = priorities.marking_in((category, label), interface, self.marking, report)?;
        let Some(&Address::Ethernet { pcp: Some(pcp), .. }) = self.entry.address.value() else {
            return Some(marking);
        };
        if let Some(other) = marking.pcp.filter(|&other| other != pcp) {
            let cause = format!("this label means PCP {other}, but the address has PCP {pcp}");
            let help = format!("remove the \".{pcp}\" from the address, and let labels decide");
            let mistake = Mistake::new(cause, help).at(label.origin());
            report.add(mistake.and(self.entry.address.origin(), "the address"));
            return None;
        }
        Some(Marking {
            pcp: Some(pcp),
            ..marking
        })
    }
}

/// What names a connection.
#[derive(Default)]
pub(super) struct Users {
    reads: bool,
    pub(super) writes: bool,
    /// Whether it has a responder or a requestor.
    acts: bool,
    /// The first reader that has no dataset.
    pub(super) learner: Option<Origin>,
}

/// By the connection's name. What names none that exists may have meant any, and counts for each.
fn users(model: &Model) -> HashMap<&str, Users> {
    let known = |name: &Setting<Name>| {
        name.text()
            .is_some_and(|n| model.connection.contains_key(n))
    };
    let reads = !model
        .reader
        .values()
        .all(|reader| known(&reader.connection));
    let writes = !(model.writer_group.values()).all(|group| known(&group.connection));
    let unused = |name| {
        (
            name,
            Users {
                reads,
                writes,
                acts: false,
                learner: None,
            },
        )
    };
    let mut all: HashMap<_, _> = model
        .connection
        .keys()
        .map(String::as_str)
        .map(unused)
        .collect();
    for reader in model.reader.values() {
        if let Some(users) = reader.connection.text().and_then(|name| all.get_mut(name)) {
            let learns = reader.dataset.value().is_none() && !reader.incomplete;
            users.reads = true;
            users.learner = users.learner.or(learns.then_some(reader.origin));
        }
    }
    for group in model.writer_group.values() {
        if let Some(users) = group.connection.text().and_then(|name| all.get_mut(name)) {
            users.writes = true;
        }
    }
    for name in actions::connections(model) {
        all.entry(name).and_modify(|users| users.acts = true);
    }
    all
}

pub(super) fn resolve<'m>(
    model: &'m Model,
    priorities: &Priorities<'_>,
    pipelines: &mut Pipelines<'m>,
    report: &mut Report,
) -> Named<'m, Connection<'m>> {
    let users = users(model);
    let mut claims = Claims::default();
    let is_remote = |it: &_| flows::remote(it).is_some();
    Named::except("connection", &model.connection, is_remote, |name, entry| {
        let users = &users[name];
        let (has_readers, listens) = (users.reads, users.reads || users.acts);
        if let (Some(origin), false) = (entry.core.origin(), listens) {
            let cause = format!("`core` has no effect, as {} has no readers", entry.title);
            report.add(Mistake::new(cause, "set `core` on its writer groups").at(origin));
        }
        let pipeline = match listens {
            true => pipelines.assign(Work::Connection(name), &entry.core, report),
            false => Some(0),
        };
        report.ok(check_publisher_id(entry));
        let example = "\"opc.udp://239.0.0.1:4840\"";
        let address = entry.require(entry.address.value(), "address", example, report)?;
        let listen = report.ok(listen(address).map_err(|m| m.at(entry.address.origin())))?;
        entry.complete()?;
        report.ok(claims.claim(listen, entry, listens));
        report.ok(check_back_end(model, listen, entry));
        let limit = report.ok(max_size(listen, entry))?;
        let tolerate = report.ok(tolerate(entry, has_readers));
        let mut connection = Connection {
            entry,
            plan: plan::Connection {
                name: name.to_owned(),
                address: listen,
                interface: entry.interface.text().map(str::to_owned),
                max_network_message_size: limit,
                discovery: report.ok(discovery::resolve(entry, listen, limit, users))?,
                actions: users.acts,
                tolerate: tolerate?,
                pipeline: pipeline?,
            },
            marking: Marking::default(),
        };
        let qos = (&entry.qos_category, &entry.priority_label);
        connection.marking = connection.marking_of(qos, priorities, report)?;
        Some(connection)
    })
}

pub(super) fn check_publisher_id(entry: &model::Connection) -> Result<(), Mistake> {
    if entry.publisher_id.value().is_some_and(|id| id.is_null()) {
        let cause = "our PublisherId cannot be 0 or empty";
        let help = "that is the null value, which means \"any\" to a reader: choose another";
        return Err(Mistake::new(cause, help).at(entry.publisher_id.origin()));
    }
    Ok(())
}

fn listen(address: &Address) -> Result<Listen, Mistake> {
    let (host, port) = match *address {
        Address::Remote(_) => {
            let help = "write \"opc.udp://ADDRESS[:PORT]\" or \"opc.eth://MAC[:VLAN[.PCP]]\"";
            return Err(Mistake::new("this is no address of a pipeline", help));
        }
        Address::Ethernet { mac, vlan, .. } => return Ok(Listen::Ethernet { mac, vlan }),
        Address::Udp { host, port } => (host, port),
    };
    match host {
        Host::Localhost => Ok(Listen::Unicast { port }),
        Host::Ip(ip) if ip.is_loopback() || ip.is_unspecified() => Err(Mistake::new(
            format!("{ip} is neither a multicast nor a broadcast address"),
            format!(
                "for unicast write \"opc.udp://localhost:{port}\": it listens on every address"
            ),
        )),
        Host::Ip(ip) if ip.is_multicast() => Ok(Listen::Multicast(SocketAddrV4::new(ip, port))),
        Host::Ip(ip) => Ok(Listen::Broadcast(SocketAddrV4::new(ip, port))),
        Host::Ip6(ip) if ip.is_unspecified() => Ok(Listen::Unicast6 { port }),
        Host::Ip6(ip) if ip.is_multicast() => {
            Ok(Listen::Multicast6(SocketAddrV6::new(ip, port, 0, 0)))
        }
        Host::Ip6(ip) => Err(Mistake::new(
            format!("{ip} is not a multicast address"),
            format!("for unicast write \"opc.udp://[::]:{port}\": it listens on every address"),
        )),
    }
}

/// Where all that a connection sends goes, unless it is a unicast one.
pub(super) fn shared_destination(listen: Listen) -> Option<Destination> {
    match listen {
        Listen::Unicast { .. } | Listen::Unicast6 { .. } => None,
        Listen::Multicast(address) | Listen::Broadcast(address) => Some(Destination::Udp(address)),
        Listen::Multicast6(address) => Some(Destination::Udp6(address)),
        Listen::Ethernet { mac, vlan } => Some(Destination::Ethernet { mac, vlan }),
    }
}

/// The one host that `address` names, if it names one in the version of IP of `own`.
pub(super) fn unicast_destination(
    address: &Address,
    own: Listen,
    connection: &Entry<model::Connection>,
) -> Result<Option<Destination>, Mistake> {
    let Address::Udp { host, port } = *address else {
        return Ok(None);
    };
    if !own.is_ipv6() {
        return Ok((host.unicast()).map(|ip| Destination::Udp(SocketAddrV4::new(ip, port))));
    }
    match host.unicast6() {
        Some(ip) if ip.is_unicast_link_local() && connection.interface.value().is_none() => {
            Err(Mistake::new(
                format!("{ip} is link-local, and could be on any interface"),
                format!("give {} an `interface`", connection.title),
            ))
        }
        ip => Ok(ip.map(|ip| Destination::Udp6(SocketAddrV6::new(ip, port, 0, 0)))),
    }
}

pub(super) fn tolerate(
    entry: &Entry<model::Connection>,
    has_readers: bool,
) -> Result<Quirks, Mistake> {
    let quirks = entry.tolerate.get().unwrap_or_default();
    let rivals = Quirks::UNPADDED_RAW_STRINGS | Quirks::RAW_STRINGS_WITHOUT_LENGTH;
    let mistake = if !has_readers && !quirks.is_empty() {
        let cause = format!(
            "`tolerate` has no effect, as {} has no readers",
            entry.title
        );
        Mistake::new(cause, "remove it; it never changes what is sent")
    } else if quirks.contains(rivals) {
        let names = rivals.names().collect::<Vec<_>>().join(" and ");
        Mistake::new(
            format!("{names} are two forms of one string"),
            "keep the publisher's",
        )
    } else {
        return Ok(quirks);
    };
    Err(mistake.at(entry.tolerate.origin()))
}

fn max_size(listen: Listen, entry: &Entry<model::Connection>) -> Result<usize, Mistake> {
    let (most, unit, other) = match listen {
        Listen::Ethernet { .. } => (MAX_ETHERNET_MESSAGE, "an Ethernet frame", "opc.udp"),
        _ => (MAX_NETWORK_MESSAGE, "a UDP datagram", "a broker"),
    };
    match entry.max_network_message_size.number().unwrap_or(most) {
        size if size <= most => Ok(size),
        size => Err(Mistake::new(
            format!("a message of {size} bytes does not fit {unit}"),
            format!("the most is {most}; {other} carries larger ones"),
        )
        .at(entry.max_network_message_size.origin())),
    }
}

fn check_back_end(
    model: &Model,
    listen: Listen,
    entry: &Entry<model::Connection>,
) -> Result<(), Mistake> {
    match (&model.dataplane, listen, entry.interface.text()) {
        (Some(dataplane), Listen::Unicast { .. } | Listen::Unicast6 { .. }, None)
            if dataplane.io.get() == Some(Some(Backend::AfXdp)) =>
        {
            Err(Mistake::new(
                format!(
                    "{} listens on every interface, which AF_XDP cannot",
                    entry.title
                ),
                "give the connection an `interface`, or set `io = \"auto\"`",
            )
            .at(entry.origin)
            .and(dataplane.io.origin(), "AF_XDP is required here"))
        }
        _ => Ok(()),
    }
}

/// The addresses in use, and on which interfaces. No interface at all may turn out to be any.
#[derive(Default)]
struct Claims<'m> {
    exact: HashMap<(Listen, Option<&'m str>), Option<Origin>>,
    anywhere: HashMap<Listen, Option<Origin>>,
}

impl<'m> Claims<'m> {
    fn claim(
        &mut self,
        listen: Listen,
        entry: &'m Entry<model::Connection>,
        has_readers: bool,
    ) -> Result<(), Mistake> {
        let heard = match listen {
            Listen::Ethernet { .. } if !has_readers => return Ok(()),
            // Every station address stands for the interface's own, and VLAN 0 for none.
            Listen::Ethernet { mac, vlan } => Listen::Ethernet {
                mac: match mac.is_multicast() {
                    true => mac,
                    false => MacAddress::default(),
                },
                vlan: vlan.filter(|&id| id != 0),
            },
            udp => udp,
        };
        let (interface, origin) = (entry.interface.text(), entry.address.origin());
        let on_any = self.anywhere.insert(heard, origin);
        let on_same = self.exact.insert((heard, interface), origin);
        let other = match interface {
            None => on_any,
            Some(_) => on_same.or(self.exact.get(&(heard, None)).copied()),
        };
        other.map_or(Ok(()), |other| {
            Err(Mistake::new(
                format!("{} listens where another connection does", entry.title),
                "put the readers and writer groups on one connection, or name two interfaces",
            )
            .at(origin)
            .and(other, "the other connection"))
        })
    }
}
