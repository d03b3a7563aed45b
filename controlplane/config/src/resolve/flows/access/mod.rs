//! How a connection reaches its broker: the address, the login, TLS and the properties.

mod amqp;
mod mqtt;
mod properties;
mod tls;

use std::net::Ipv6Addr;
use std::time::Duration;

use taktgate_control_plan::broker::Broker;

pub(super) use self::amqp::amqp;
pub(super) use self::mqtt::mqtt;
use self::properties::Vocabulary;
use crate::error::{Mistake, Report, quoted};
use crate::model::broker::{Access, Compression, Protocol, Queue};
use crate::model::{Connection, Entry, Model, Reader, Remote, Scheme, Writer, WriterGroup};
use crate::secret_file;

const DEFAULT_KEEP_ALIVE: Duration = Duration::from_secs(30);

/// A connection, and all that is on it.
pub(super) struct Members<'a> {
    model: &'a Model,
    name: &'a str,
    connection: &'a Entry<Connection>,
    remote: &'a Remote,
    groups: Vec<(&'a String, &'a Entry<WriterGroup>)>,
    writers: Vec<(&'a String, &'a Entry<Writer>)>,
    readers: Vec<&'a Entry<Reader>>,
}

/// The parts of a broker's URL.
#[derive(PartialEq)]
struct Url<'a> {
    host: &'a str,
    port: u16,
    /// Empty, or from its slash on.
    path: &'a str,
}

impl<'a> Url<'a> {
    fn of(remote: &'a Remote) -> Option<Self> {
        let (_, rest) = remote.url.split_once("://")?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port.parse().ok()?),
            _ => (authority, default_port(remote.scheme)?),
        };
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let host = match host.strip_prefix('[') {
            Some(ip) => (ip.strip_suffix(']')).filter(|it| it.parse::<Ipv6Addr>().is_ok()),
            None => Some(host).filter(|it| !it.is_empty() && it.chars().all(is_plain)),
        }?;
        (port != 0).then_some(Self { host, port, path })
    }
}

/// 7.3.4.2 and 7.3.5.2.
fn default_port(scheme: Scheme) -> Option<u16> {
    match scheme {
        Scheme::Mqtt => Some(1883),
        Scheme::Mqtts => Some(8883),
        Scheme::Amqp => Some(5672),
        Scheme::Amqps => Some(5671),
        Scheme::Wss => Some(443),
        Scheme::Dtls => None,
    }
}

impl<'a> Members<'a> {
    pub(super) fn of(model: &'a Model, name: &'a str, remote: &'a Remote) -> Option<Self> {
        let groups = model.writer_group.iter();
        let groups: Vec<_> = (groups.filter(|it| it.1.connection.text() == Some(name))).collect();
        let is_here = |group| {
            groups
                .binary_search_by(|it| it.0.as_str().cmp(group))
                .is_ok()
        };
        let writers = model.writer.iter();
        let readers = model.reader.values();
        Some(Self {
            model,
            name,
            connection: model.connection.get(name)?,
            remote,
            writers: (writers.filter(|it| it.1.writer_group.text().is_some_and(is_here))).collect(),
            readers: (readers.filter(|it| it.connection.text() == Some(name))).collect(),
            groups,
        })
    }

    fn access(&self) -> &'a Access {
        &self.connection.broker.access
    }

    /// The broker settings of its groups and writers.
    fn senders(&self) -> impl Iterator<Item = &'a Queue> {
        let writers = self.writers.iter().map(|it| &it.1.broker);
        self.groups.iter().map(|it| &it.1.broker).chain(writers)
    }

    fn receivers(&self) -> impl Iterator<Item = &'a Queue> {
        self.readers.iter().map(|it| &it.broker)
    }

    fn url(&self, report: &mut Report) -> Option<Url<'a>> {
        report.ok(Url::of(self.remote).ok_or_else(|| {
            let cause = format!("{} has no proper host and port", quoted(&self.remote.url));
            let help = "write SCHEME://HOST[:PORT][/PATH], with an IPv6 address in brackets";
            Mistake::new(cause, help).at(self.connection.address.origin())
        }))
    }

    fn broker(&self, url: &Url<'_>, known: &Vocabulary, report: &mut Report) -> Broker {
        let (access, scheme) = (self.access(), self.remote.scheme);
        let is_clear = matches!(scheme, Scheme::Mqtt | Scheme::Amqp);
        let tls = (!is_clear).then(|| tls::tls(self.connection, report));
        let password = secret_file::password(&access.password_file, report);
        if password.is_some() && is_clear {
            let title = &self.connection.title;
            report.warn(&format!("{title} sends its password in clear text"));
        }
        self.check_login(report);
        let path = Some(url.path).filter(|it| !it.is_empty()).unwrap_or("/");
        let groups = self.groups.iter().map(|it| (it.0, &it.1.component));
        let writers = self.writers.iter().map(|it| (it.0, &it.1.component));
        Broker {
            host: url.host.into(),
            port: url.port,
            websocket: (scheme == Scheme::Wss).then(|| path.into()),
            tls,
            user_name: access.user_name.text().map(Into::into),
            password,
            keep_alive: self.keep_alive(),
            gzip: access.compression.get() == Some(Compression::Gzip),
            properties: known.properties(&self.connection.component, report),
            group_properties: known.of_each(groups, report),
            writer_properties: known.of_each(writers, report),
        }
    }

    /// The connection's files stand for the credentials that its ResourceUri names (6.4.2.2.1).
    fn check_login(&self, report: &mut Report) {
        let (own, access) = (&self.connection.broker, self.access());
        let has_login = (access.user_name.origin().or(access.password_file.origin()))
            .or(access.certificate_file.origin());
        let queues = self.senders().chain(self.receivers());
        let below = queues.map(|it| &it.resource_uri);
        let all = [&own.resource_uri].into_iter().chain(below);
        let mut named = all.filter_map(|it| it.located().filter(|it| !it.value.0.is_empty()));
        let Some(first) = named.next() else {
            return;
        };
        if has_login.is_none() {
            let cause = format!("there is no login for {}", quoted(&first.value.0));
            let title = &self.connection.title;
            let help = format!("give {title} a `user_name` and a `password_file`");
            report.add(Mistake::new(cause, help).at(first.origin));
        }
        for other in named.filter(|it| *it != first) {
            let help = "put it on a connection of its own";
            let mistake = Mistake::new("a connection has one login, and this is a second", help);
            report.add(mistake.at(other.origin).and(first.origin, "the first"));
        }
    }

    /// Reports each AuthenticationProfileUri that does not end in one of `known`.
    fn check_profiles(&self, known: &[&str], report: &mut Report) {
        let queues = self.senders().chain(self.receivers());
        let below = queues.map(|it| &it.authentication_profile_uri);
        let own = [&self.connection.broker.authentication_profile_uri];
        for uri in own.into_iter().chain(below).filter_map(|it| it.located()) {
            let text = uri.value.0.to_ascii_lowercase();
            if !text.is_empty() && !known.iter().any(|it| text.ends_with(it)) {
                let cause = format!("the login is not of the profile {}", quoted(&uri.value.0));
                let help = format!("leave it out, or give one that ends in `{}`", known[0]);
                report.add(Mistake::new(cause, help).at(uri.origin));
            }
        }
    }

    /// 7.3.4.6 and 7.3.5.6.
    fn keep_alive(&self) -> Duration {
        let times = self.groups.iter().map(|it| it.1.keep_alive_time.duration());
        let longest = times.flatten().max();
        let derived = longest.map(|it| Duration::from_secs(it.as_secs() + 2));
        (self.access().keep_alive.duration().or(derived)).unwrap_or(DEFAULT_KEEP_ALIVE)
    }
}

fn is_mqtt(connection: &Connection, remote: &Remote) -> bool {
    match remote.scheme {
        Scheme::Wss => connection.broker.protocol.get() != Some(Protocol::Amqp),
        scheme => matches!(scheme, Scheme::Mqtt | Scheme::Mqtts),
    }
}
