//! Which receive queue each flow should take.

use std::fmt;
use std::net::IpAddr;

use taktgate_io::group_mac;
use taktgate_plan::plan::{Connection, Listen, MacAddress, Reader};

/// OPC 10000-14, 7.3.3.
pub(crate) const ETHERTYPE_UADP: u16 = 0xb62c;

/// What a rule matches. Groups go by MAC address, since that is all that an i225 can match.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flow {
    Group(MacAddress),
    Uadp,
    Udp4(u16),
    Udp6(u16),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Rule {
    pub(crate) flow: Flow,
    pub(crate) queue: u16,
    pub(crate) connection: String,
}

impl Flow {
    fn of(listen: Listen) -> Self {
        match listen {
            Listen::Ethernet { mac, .. } if mac.is_multicast() => Self::Group(mac),
            Listen::Ethernet { .. } => Self::Uadp,
            Listen::Multicast(group) => Self::Group(group_mac(IpAddr::V4(*group.ip()))),
            Listen::Multicast6(group) => Self::Group(group_mac(IpAddr::V6(*group.ip()))),
            Listen::Broadcast(address) => Self::Udp4(address.port()),
            Listen::Unicast { port } => Self::Udp4(port),
            Listen::Unicast6 { port } => Self::Udp6(port),
        }
    }
}

/// In the words of `ethtool -N`.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("flow-type ")?;
        match self.flow {
            Flow::Group(mac) => write!(f, "ether dst {}", mac.to_string().replace('-', ":")),
            Flow::Uadp => write!(f, "ether proto {ETHERTYPE_UADP:#06x}"),
            Flow::Udp4(port) => write!(f, "udp4 dst-port {port}"),
            Flow::Udp6(port) => write!(f, "udp6 dst-port {port}"),
        }?;
        write!(f, " action {}", self.queue)
    }
}

/// A rule for each flow whose readers name a queue, which is that of the most urgent one. With
/// `all`, the other flows go to the first queue of their pipeline, if there are `queues` enough.
pub(crate) fn rules(
    readers: &[(&Reader, &Connection)],
    all: bool,
    queues: Option<u16>,
) -> Vec<Rule> {
    let mut readers = readers.to_vec();
    readers.sort_by_key(|(reader, _)| {
        let marking = reader.timing.marking;
        std::cmp::Reverse((marking.queue.is_some(), marking.rank()))
    });
    let mut rules = Vec::<Rule>::new();
    for (reader, connection) in readers {
        let home = u16::try_from(connection.pipeline).ok();
        let home = home.filter(|&home| all && queues.is_none_or(|queues| home < queues));
        let flow = Flow::of(connection.address);
        if let Some(queue) = reader.timing.marking.queue.or(home)
            && rules.iter().all(|rule| rule.flow != flow)
        {
            rules.push(Rule {
                flow,
                queue,
                connection: connection.name.clone(),
            });
        }
    }
    rules
}
