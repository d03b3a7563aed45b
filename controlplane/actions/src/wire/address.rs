//! Where requests and responses go (Part 14, 7.3.2.3 and 7.3.5.7.9 to 7.3.5.7.12).

use std::net::{IpAddr, SocketAddr};

use taktgate_control_plan::actions::Way;
use taktgate_plan::plan::Destination;
use taktgate_ports::{self as ports, Guarantee, Kind, Level, Subscription, Topic};
use taktgate_rtps::wildcard_matches;

use super::{Carrier, Peer, Wire, id_text};

const UDP_PORT: u16 = 4840;

impl Wire {
    /// The queue for this kind of message. For metadata it is a filter if the writer's name is not
    /// known.
    pub(crate) fn queue(&self, kind: Kind) -> Option<String> {
        let (
            Carrier::Broker(link),
            Way::Broker {
                queue,
                metadata_queue,
                ..
            },
        ) = (&self.port.carrier, &self.writer.way)
        else {
            return None;
        };
        let (given, depth) = match kind {
            Kind::ActionRequest => (queue.clone(), 2),
            Kind::ActionMetaData => (metadata_queue.clone(), 3),
            Kind::ActionResponder => (None, 1),
            _ => (None, 2),
        };
        let publisher = id_text(&self.writer.publisher_id);
        let names = [&publisher, &self.writer.group_name, &self.writer.name];
        let levels = names.map(|name| {
            if name.is_empty() {
                Level::Any
            } else {
                Level::Name(name)
            }
        });
        let levels = &levels[..depth];
        given.or_else(|| link.queue(&Topic { kind, levels }))
    }

    pub(crate) fn subscription(&self, queue: String) -> Subscription {
        let guarantee = self.guarantee();
        Subscription { queue, guarantee }
    }

    pub(crate) fn destination(&self, kind: Kind, queue: &str) -> ports::Destination {
        let is_shared = kind == Kind::ActionResponder;
        let name = |name: &String| Some(name.clone()).filter(|it| !is_shared && !it.is_empty());
        ports::Destination {
            kind,
            queue: queue.into(),
            guarantee: self.guarantee(),
            retain: is_shared || kind == Kind::ActionMetaData,
            writer_group: name(&self.writer.group_name),
            writer: name(&self.writer.name),
        }
    }

    fn guarantee(&self) -> Guarantee {
        match self.writer.way {
            Way::Broker { guarantee, .. } => guarantee,
            Way::Datagram { .. } => Guarantee::BestEffort,
        }
    }

    /// Where a requestor sends.
    pub(crate) fn responder(&self) -> Option<Peer> {
        match self.writer.way {
            Way::Datagram { destination, .. } => destination.map(Peer::Datagram),
            Way::Broker { .. } => self.queue(Kind::ActionRequest).map(Peer::Queue),
        }
    }

    /// Where the responses go for a request from `source` that names `address`. `None` if that is
    /// nowhere, or not among the patterns that are `allowed`.
    pub(crate) fn requestor(
        &self,
        address: Option<&str>,
        source: Option<SocketAddr>,
        allowed: &[String],
    ) -> Option<Peer> {
        let address = address.filter(|it| !it.is_empty());
        let is_listed = |it: &str| allowed.iter().any(|pattern| wildcard_matches(pattern, it));
        match (&self.writer.way, address) {
            (Way::Broker { .. }, None) => self.queue(Kind::ActionResponse).map(Peer::Queue),
            (Way::Broker { .. }, Some(queue)) => {
                // A broker ends the session of a client that publishes to such a topic.
                let is_odd = |c: char| c.is_control() || "+#".contains(c) || is_noncharacter(c);
                let is_plain = !queue.starts_with('$') && !queue.contains(is_odd);
                let is_allowed = allowed.is_empty() || is_listed(queue);
                (is_plain && is_allowed).then(|| Peer::Queue(queue.into()))
            }
            (
                &Way::Datagram {
                    destination: to @ Some(Destination::Ethernet { .. }),
                    ..
                },
                _,
            ) => to.map(Peer::Datagram),
            (
                &Way::Datagram {
                    destination,
                    unicast,
                    ..
                },
                None,
            ) => (source.filter(|_| unicast).map(udp).or(destination)).map(Peer::Datagram),
            (&Way::Datagram { destination, .. }, Some(url)) => {
                let (to, source) = (parse_udp(url, source?)?, source?);
                // Otherwise anyone could have the gateway send to any host that it reaches.
                let is_usual = to.ip() == source.ip() || Some(udp(to)) == destination;
                let is_allowed = if allowed.is_empty() {
                    is_usual
                } else {
                    is_listed(url)
                };
                is_allowed.then(|| Peer::Datagram(udp(to)))
            }
        }
    }
}

fn is_noncharacter(c: char) -> bool {
    matches!(u32::from(c), 0xfdd0..=0xfdef) || u32::from(c) & 0xfffe == 0xfffe
}

fn udp(address: SocketAddr) -> Destination {
    match address {
        SocketAddr::V4(address) => Destination::Udp(address),
        SocketAddr::V6(address) => Destination::Udp6(address),
    }
}

/// A host's name is not looked up, and stands for the `source`.
fn parse_udp(url: &str, mut source: SocketAddr) -> Option<SocketAddr> {
    let authority = url.strip_prefix("opc.udp://")?.trim_end_matches('/');
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => (host, port.parse().ok()?),
        _ => (authority, UDP_PORT),
    };
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) if ip.is_ipv4() != source.is_ipv4() => return None,
        Ok(ip) if !ip.is_unspecified() => source.set_ip(ip),
        _ => {}
    }
    source.set_port(port);
    (port != 0).then_some(source)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_response_address_is_read_without_a_resolver() {
        for (url, source, expected) in [
            (
                "opc.udp://10.0.0.9:5000",
                "10.0.0.2:1",
                Some("10.0.0.9:5000"),
            ),
            ("opc.udp://plc.example", "10.0.0.2:1", Some("10.0.0.2:4840")),
            ("opc.udp://localhost:7/", "10.0.0.2:1", Some("10.0.0.2:7")),
            ("opc.udp://[fd00::9]", "[fd00::2]:1", Some("[fd00::9]:4840")),
            ("opc.udp://[fd00::9]:7", "10.0.0.2:1", None),
            ("opc.udp://10.0.0.9:0", "10.0.0.2:1", None),
            ("opc.tcp://10.0.0.9", "10.0.0.2:1", None),
        ] {
            let expected = expected.map(|it| it.parse().unwrap());
            assert_eq!(parse_udp(url, source.parse().unwrap()), expected, "{url}");
        }
    }
}
