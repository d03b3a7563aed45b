//! Which side of DTLS a connection takes, and towards whom (Part 14, 6.4.1.7 and 7.3.2.4).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use taktgate_control_plan::flows::dtls::{CipherSuite, Dtls, Peer, Server};

use crate::error::{Mistake, quoted};
use crate::model::{self, Address, Entry, Model, Name, Remote, Setting, dtls};
use crate::source::Origin;

const PORT: u16 = 4843;
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// Each has a socket, and a message is matched with each.
const MAX_PEERS: usize = 256;
/// The null NodeId, and the DefaultApplicationGroup.
const CERTIFICATE_GROUPS: [&str; 2] = ["i=0", "i=14156"];

/// The connection's `dtls`, and then that of `[pubsub]`.
struct Layers<'m>([Option<&'m Entry<dtls::Dtls>>; 2]);

impl<'m> Layers<'m> {
    fn given<T>(&self, key: fn(&dtls::Dtls) -> &Setting<T>) -> Option<(&'m T, Origin)> {
        let located = self.0.iter().flatten().find_map(|it| key(it).located())?;
        Some((&located.value, located.origin))
    }

    /// An error if the connection itself gives a key that only the other side has a use for.
    fn refuse<T>(&self, key: fn(&dtls::Dtls) -> &Setting<T>, cause: &str) -> Result<(), Mistake> {
        let origin = self.0[0].and_then(|it| key(it).origin());
        origin.map_or(Ok(()), |origin| {
            Err(Mistake::new(cause, "remove this").at(origin))
        })
    }

    fn flag(&self, key: fn(&dtls::Dtls) -> &Setting<bool>, default: bool) -> bool {
        self.given(key).map_or(default, |(it, _)| *it)
    }
}

pub(super) fn resolve(
    model: &Model,
    (name, entry, remote): (&str, &Entry<model::Connection>, &Remote),
) -> Result<Dtls, Mistake> {
    let layers = Layers([
        entry.dtls.as_ref(),
        model.pubsub.as_ref().and_then(|it| it.dtls.as_ref()),
    ]);
    check_support(&layers)?;
    let at_address = |mistake: Mistake| mistake.at(entry.address.origin());
    let (host, port) = host_and_port(&remote.url).map_err(at_address)?;
    // The nearest table that names a cipher suite decides the side, so that a default for servers
    // makes no client listen, nor one for clients a server call.
    let sides = layers.0.into_iter().flatten().find(|it| {
        it.client_cipher_suite.value().is_some() || !it.server_cipher_suites.items().is_empty()
    });
    let offered = Layers([sides, None])
        .given(|it| &it.client_cipher_suite)
        .map(cipher_suite)
        .transpose()?;
    let accepted = sides.map(|it| it.server_cipher_suites.items());
    let accepted = accepted.filter(|it| !it.is_empty());
    let verifies = layers.flag(|it| &it.verify_client_certificate, true);

    let server = match (offered, accepted) {
        (Some(_), None) => None,
        _ => Some(Server {
            listen: (listening_address(host).map_err(at_address)?, port).into(),
            cipher_suites: match accepted {
                Some(all) => all
                    .iter()
                    .map(|it| cipher_suite((&it.value, it.origin)))
                    .collect::<Result<_, _>>()?,
                None => CipherSuite::ALL.into(),
            },
            verify_client_certificate: verifies,
        }),
    };

    let is_here = |connection: &Setting<Name>| connection.text() == Some(name);
    let groups = model
        .writer_group
        .values()
        .filter(|it| is_here(&it.connection));
    let readers = model.reader.values().filter(|it| is_here(&it.connection));
    let members = (groups.map(|it| (&it.title, it.origin, &it.address, it.dtls.as_ref())))
        .chain(readers.map(|it| (&it.title, it.origin, &it.address, None)));
    let mut peers = BTreeMap::new();
    for (title, origin, address, own) in members {
        let suite = own.map(|it| own_suite(it, verifies)).transpose()?.flatten();
        let (queue, url) = match address.value() {
            Some(Address::Remote(it)) => (&*it.url, &*it.url),
            // Its group or reader says what is wrong with it.
            Some(_) => continue,
            None if server.is_some() && suite.is_none() => continue,
            None if server.is_none() && host != "localhost" => ("", &*remote.url),
            None => {
                let help = "give it one, as in `address = \"opc.dtls://10.0.0.5:4843\"`";
                return Err(Mistake::new(format!("{title} has no server to call"), help).at(origin));
            }
        };
        let peer = peer(url, suite.or(offered)).map_err(|it| it.at(address.origin()))?;
        if *peers
            .entry(queue.to_owned())
            .or_insert_with(|| peer.clone())
            != peer
        {
            let cause = format!("{title} shares a DTLS session that has another cipher suite");
            return Err(Mistake::new(cause, "give them all the same").at(origin));
        }
        if peers.len() > MAX_PEERS {
            let cause = format!("{} has more than {MAX_PEERS} peers", entry.title);
            return Err(Mistake::new(cause, "make another connection").at(origin));
        }
    }

    if offered.is_none() && !peers.values().any(|it| matches!(it, Peer::Server { .. })) {
        let cause = "this connection is no DTLS client, since it has no `client_cipher_suite`";
        layers.refuse(|it| &it.check_host_name, cause)?;
        layers.refuse(|it| &it.idle_timeout, cause)?;
    }
    let idle = layers
        .given(|it| &it.idle_timeout)
        .map_or(IDLE_TIMEOUT, |(it, _)| it.0);
    Ok(Dtls {
        interface: entry.interface.text().map(str::to_owned),
        server,
        peers,
        check_host_name: layers.flag(|it| &it.check_host_name, true),
        require_crl: layers.flag(|it| &it.require_crl, true),
        idle_timeout: Some(idle).filter(|it| !it.is_zero()),
    })
}

fn check_support(layers: &Layers) -> Result<(), Mistake> {
    if let Some((true, origin)) = layers.given(|it| &it.zero_rtt) {
        return Err(Mistake::new(
            "Taktgate sends no data before the handshake ends",
            "remove this",
        )
        .at(origin));
    }
    match layers.given(|it| &it.certificate_group_id) {
        Some((group, origin)) if !CERTIFICATE_GROUPS.contains(&&*group.to_string()) => {
            let cause = "the one certificate group is the DefaultApplicationGroup";
            Err(Mistake::new(cause, "remove this").at(origin))
        }
        _ => Ok(()),
    }
}

/// What a WriterGroup may say for itself. `verifies` is its connection's.
fn own_suite(own: &Entry<dtls::Dtls>, verifies: bool) -> Result<Option<CipherSuite>, Mistake> {
    let layers = Layers([Some(own), None]);
    check_support(&layers)?;
    let cause =
        "a WriterGroup can choose only its `client_cipher_suite`: the rest is its connection's";
    layers.refuse(|it| &it.server_cipher_suites, cause)?;
    layers.refuse(|it| &it.check_host_name, cause)?;
    layers.refuse(|it| &it.require_crl, cause)?;
    layers.refuse(|it| &it.idle_timeout, cause)?;
    // Part 14's structure always has this one, even for a client.
    let differs = own.verify_client_certificate.get() == Some(!verifies);
    if differs && own.client_cipher_suite.origin().is_none() {
        layers.refuse(|it| &it.verify_client_certificate, cause)?;
    }
    layers
        .given(|it| &it.client_cipher_suite)
        .map(cipher_suite)
        .transpose()
}

fn cipher_suite((name, origin): (&Name, Origin)) -> Result<CipherSuite, Mistake> {
    let known = CipherSuite::ALL
        .into_iter()
        .find(|it| it.name().eq_ignore_ascii_case(&name.0));
    known.ok_or_else(|| {
        let help = format!(
            "there are {}",
            CipherSuite::ALL.map(CipherSuite::name).join(", ")
        );
        Mistake::new(format!("unknown cipher suite {}", quoted(&name.0)), help).at(origin)
    })
}

/// With no suite to offer, we wait for it.
fn peer(url: &str, offered: Option<CipherSuite>) -> Result<Peer, Mistake> {
    let (host, port) = host_and_port(url)?;
    match offered {
        Some(cipher_suite) => Ok(Peer::Server { host: host.into(), port, cipher_suite }),
        None => host.parse().map(Peer::Client).map_err(|_| {
            let help = "write its IP address, or give the connection a `dtls.client_cipher_suite` to call it";
            Mistake::new("a DTLS server knows its clients only by their addresses", help)
        }),
    }
}

fn listening_address(host: &str) -> Result<IpAddr, Mistake> {
    match host {
        "localhost" => Ok(Ipv4Addr::UNSPECIFIED.into()),
        _ => host.parse().map_err(|_| {
            let help = "write `localhost` for all of its addresses. To call this host, add `dtls.client_cipher_suite`";
            Mistake::new("a DTLS server listens on an IP address of its own", help)
        }),
    }
}

fn host_and_port(url: &str) -> Result<(&str, u16), Mistake> {
    let parse = || {
        let rest = url.split_once("://")?.1.trim_end_matches('/');
        let (host, port) = match rest.strip_prefix('[') {
            Some(rest) => rest.split_once(']')?,
            None => rest.split_at(rest.find(':').unwrap_or(rest.len())),
        };
        let port = if port.is_empty() {
            PORT
        } else {
            port.strip_prefix(':')?.parse().ok()?
        };
        let is_group = host.parse::<IpAddr>().is_ok_and(|it| it.is_multicast());
        (!host.is_empty() && !host.contains('/') && port != 0 && !is_group).then_some((host, port))
    };
    parse().ok_or_else(|| {
        let cause = format!("{} is not the address of one host", quoted(url));
        Mistake::new(cause, "write \"opc.dtls://HOST[:PORT]\"")
    })
}
