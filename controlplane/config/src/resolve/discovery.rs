//! Where a connection's probes and announcements go (Part 14, 6.4.1.2 and 7.2.4.6).

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddrV4, SocketAddrV6};

use taktgate_plan::plan::{Connection, Destination, Discovery, Listen, WriterGroup};
use taktgate_uadp::PublisherId;

use super::connection::{Users, shared_destination, unicast_destination};
use crate::error::Mistake;
use crate::model::{self, Address, Entry, Host, Id, listen_url};

/// The address that IANA has registered, and the default size (7.3.2.1).
const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(224, 0, 2, 14), 4840);
pub(super) const MAX_MESSAGE_SIZE: usize = 4_096;
/// More than a chunk of an announcement has around its data, the text of a PublisherId apart.
const OVERHEAD: usize = 96;

/// `limit` is the connection's largest NetworkMessage.
pub(super) fn resolve(
    entry: &Entry<model::Connection>,
    own: Listen,
    limit: usize,
    users: &Users,
) -> Result<Option<Discovery>, Mistake> {
    if !is_on(entry, users)? {
        return Ok(None);
    }
    if let (Some(origin), false) = (entry.discovery_announce_rate.origin(), users.writes) {
        let cause = format!("{} has no writers to announce", entry.title);
        return Err(Mistake::new(cause, "remove this").at(origin));
    }
    let group = Listen::Multicast(GROUP);
    let (listen, extra) = match (entry.discovery_address.located(), own) {
        (Some(given), _) => address(entry, &given.value, own).map_err(|m| m.at(given.origin))?,
        (None, Listen::Unicast { .. }) if entry.interface.value().is_none() => (None, None),
        (None, Listen::Unicast { .. } | Listen::Multicast(_) | Listen::Broadcast(_)) => {
            (Some(group), shared_destination(group))
        }
        (None, _) => (None, None),
    };
    let mut destinations: Vec<_> = extra.into_iter().chain(shared_destination(own)).collect();
    destinations.dedup();
    Ok(Some(Discovery {
        listen: listen.filter(|&group| group != own),
        destinations,
        max_message_size: max_message_size(entry, limit)?,
        announce_rate: entry.discovery_announce_rate.duration(),
        url: listen_url(own),
    }))
}

fn is_on(entry: &Entry<model::Connection>, users: &Users) -> Result<bool, Mistake> {
    let key = (entry.discovery_address.origin())
        .or(entry.discovery_announce_rate.origin())
        .or(entry.discovery_max_message_size.origin());
    let mistake = match (entry.discovery.get(), key, users.learner) {
        (Some(false), Some(origin), _) => Mistake::new(
            "this has no effect without discovery",
            "remove one of the two",
        )
        .at(origin),
        (Some(false), _, Some(origin)) => Mistake::new(
            "this reader has no `dataset`, and cannot learn one without discovery",
            "give it a `dataset`, or remove `discovery = false`",
        )
        .at(origin),
        (given, key, learner) => return Ok(given.unwrap_or(key.or(learner).is_some())),
    };
    Err(mistake.and(entry.discovery.origin(), "turned off here"))
}

/// What is heard and what is sent to. One host or station is only sent to.
fn address(
    entry: &Entry<model::Connection>,
    given: &Address,
    own: Listen,
) -> Result<(Option<Listen>, Option<Destination>), Mistake> {
    let is_udp = !matches!(own, Listen::Ethernet { .. });
    let group = match *given {
        Address::Ethernet { pcp: Some(_), .. } => {
            return Err(Mistake::new("a PCP has no effect here", "remove it"));
        }
        Address::Ethernet { mac, vlan, .. } if !is_udp => match mac.is_multicast() {
            true => Listen::Ethernet { mac, vlan },
            false => return Ok((None, Some(Destination::Ethernet { mac, vlan }))),
        },
        Address::Udp {
            host: Host::Ip(ip),
            port,
        } if ip.is_multicast() && is_udp && !own.is_ipv6() => {
            Listen::Multicast(SocketAddrV4::new(ip, port))
        }
        Address::Udp {
            host: Host::Ip6(ip),
            port,
        } if ip.is_multicast() && own.is_ipv6() => {
            Listen::Multicast6(SocketAddrV6::new(ip, port, 0, 0))
        }
        _ => {
            let host = unicast_destination(given, own, entry)?.filter(|_| is_udp);
            let wrong = Mistake::new(
                "this is not the address of a group or a host on the connection's transport",
                "use the same scheme and version of IP as in its `address`",
            );
            return Ok((None, Some(host.ok_or(wrong)?)));
        }
    };
    if shared_destination(own).is_none() && entry.interface.value().is_none() {
        return Err(Mistake::new(
            format!(
                "{} has no interface on which to join this group",
                entry.title
            ),
            "give it an `interface`",
        ));
    }
    Ok((Some(group), shared_destination(group)))
}

fn max_message_size(entry: &Entry<model::Connection>, limit: usize) -> Result<usize, Mistake> {
    let given = &entry.discovery_max_message_size;
    let size = given.number().unwrap_or(MAX_MESSAGE_SIZE.min(limit));
    let least = match entry.publisher_id.value() {
        Some(Id::Typed(PublisherId::String(text))) => OVERHEAD + text.len(),
        _ => OVERHEAD,
    };
    let mistake = if size > limit {
        let cause = format!("{} takes messages of up to {limit} bytes", entry.title);
        Mistake::new(cause, format!("give {limit} or less"))
    } else if size < least {
        let cause = format!("{size} bytes leave no room for an announcement");
        Mistake::new(cause, format!("give {least} or more"))
    } else {
        return Ok(size);
    };
    Err(mistake
        .at(given.origin())
        .at(entry.max_network_message_size.origin()))
}

/// The subscribers of a unicast connection hear no group, so each is told by itself.
pub(super) fn add_subscribers(connections: &mut [Connection], groups: &[WriterGroup]) {
    let mut told = HashSet::new();
    for (index, connection) in connections.iter().enumerate() {
        let destinations = connection.discovery.iter().flat_map(|d| &d.destinations);
        told.extend(destinations.map(|&destination| (index, destination)));
    }
    for group in groups {
        if let Some(discovery) = &mut connections[group.connection].discovery
            && told.insert((group.connection, group.destination))
        {
            discovery.destinations.push(group.destination);
        }
    }
}
