//! The connections that have Actions.

use std::collections::BTreeMap;

use taktgate_control_plan::actions::{Connection, Discovery};
use taktgate_control_plan::flows::Encoding;
use taktgate_plan::plan::Listen;

use super::publisher_id;
use crate::error::{Mistake, Report};
use crate::model::broker::{self, Protocol};
use crate::model::{self, Address, Entry, Name, Scheme, Setting, listen_url};
use crate::resolve::{Scope, connection, discovery, flows};

const PROFILES: &str = "http://opcfoundation.org/UA-Profile/Transport/pubsub-";

pub(super) struct Link<'a, 'm> {
    pub(super) table: &'m str,
    pub(super) entry: &'m Entry<model::Connection>,
    pub(super) plan: Connection,
    /// `None` on a broker.
    pub(super) datagrams: Option<&'a connection::Connection<'m>>,
    pub(super) max_network_message_size: usize,
    /// AMQP has no standard topics, so each queue must be named.
    pub(super) is_amqp: bool,
}

impl Link<'_, '_> {
    /// Whether `url` can be a ResponseAddress of datagrams.
    pub(super) fn takes_address(&self, url: &str) -> bool {
        [&self.plan.url, url]
            .iter()
            .all(|it| it.starts_with("opc.udp://"))
    }
}

/// One that did not resolve keeps its place.
pub(super) struct Links<'a, 'm>(&'a Scope<'m>, BTreeMap<&'m str, Option<Link<'a, 'm>>>);

impl<'a, 'm> Links<'a, 'm> {
    pub(super) fn new(scope: &'a Scope<'m>, report: &mut Report) -> Self {
        let mut all = BTreeMap::new();
        let used = super::connections(scope.model);
        for (name, entry) in used.filter_map(|it| scope.model.connection.get_key_value(it)) {
            (all.entry(name.as_str())).or_insert_with(|| link(name, entry, scope, report));
        }
        Self(scope, all)
    }

    /// The one that the required `connection` of `from` names.
    pub(super) fn find<S>(
        &self,
        from: &Entry<S>,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<&Link<'a, 'm>> {
        let found = setting.text().and_then(|name| self.1.get(name));
        if found.is_none() {
            self.0.connections.index(from, setting, report);
        }
        found?.as_ref()
    }

    pub(super) fn finish(self) -> BTreeMap<String, Connection> {
        let all = self.1.into_values().flatten();
        all.map(|it| (it.table.to_owned(), it.plan)).collect()
    }
}

fn link<'a, 'm>(
    table: &'m str,
    entry: &'m Entry<model::Connection>,
    scope: &'a Scope<'m>,
    report: &mut Report,
) -> Option<Link<'a, 'm>> {
    entry.complete()?;
    let (url, transport, datagrams) = match entry.address.value()? {
        Address::Remote(remote) => {
            let transport = match (remote.scheme, entry.broker.protocol.get()) {
                (Scheme::Dtls, _) => {
                    let help = "put them on a UDP connection, with a `security_group`";
                    report.add(
                        Mistake::unsupported("Actions under DTLS", help).at(entry.address.origin()),
                    );
                    return None;
                }
                (Scheme::Amqp | Scheme::Amqps, _) | (Scheme::Wss, Some(Protocol::Amqp)) => "amqp",
                _ => "mqtt",
            };
            (remote.url.clone(), transport, None)
        }
        _ => {
            let datagrams = scope.connections.named(table)?;
            let listen = datagrams.plan.address;
            let is_ethernet = matches!(listen, Listen::Ethernet { .. });
            (
                listen_url(listen),
                if is_ethernet { "eth" } else { "udp" },
                Some(datagrams),
            )
        }
    };
    let id = entry.require(entry.publisher_id.value(), "publisher_id", "7", report)?;
    let encoding = match (datagrams, entry.broker.encoding.get()) {
        (None, None | Some(broker::Encoding::Json)) => Encoding::Json,
        _ => Encoding::Uadp,
    };
    let limit = match datagrams {
        Some(it) => it.plan.max_network_message_size,
        None => (entry.max_network_message_size.number()).unwrap_or(flows::BROKER_MESSAGE),
    };
    let discovery = datagrams.map(|it| match &it.plan.discovery {
        Some(given) => Discovery {
            destinations: given.destinations.clone(),
            max_message_size: given.max_message_size,
        },
        None => Discovery {
            destinations: Vec::new(),
            max_message_size: limit.min(discovery::MAX_MESSAGE_SIZE),
        },
    });
    let plan = Connection {
        name: entry.component.name_or(table).into(),
        url,
        transport_profile: format!("{PROFILES}{transport}-{}", encoding.name()),
        encoding,
        publisher_id: publisher_id(id),
        announces: entry.discovery.get() != Some(false),
        discovery,
    };
    Some(Link {
        table,
        entry,
        plan,
        datagrams,
        max_network_message_size: limit,
        is_amqp: transport == "amqp",
    })
}
