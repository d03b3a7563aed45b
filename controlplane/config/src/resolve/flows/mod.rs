//! The connections that run in the control plane (Part 14, 6.4.2, 7.3.2.4, 7.3.4 and 7.3.5), with
//! their readers, groups and writers.

mod access;
mod dtls;
mod ends;
mod group;
mod idle;
mod reader;
mod transport;
mod writer;

use std::collections::BTreeMap;

use taktgate_control_plan::flows::{self as plan, Encoding, Family, GroupMapping, Guarantee};
use taktgate_plan::plan::{DdsEndpoint, Reader};
use taktgate_uadp::PublisherId;

pub(super) use self::ends::finish;
use self::idle::Idle;
use super::bridge::actions;
use super::named::Named;
use super::{Progress, Scope, connection, security};
use crate::error::{Mistake, Report};
use crate::model::{self, Address, Endpoint, Entry, Id, Model, Name, Remote, Setting, broker};

pub(super) const BROKER_MESSAGE: usize = 4 << 20;
const BUFFER_MESSAGES: usize = 100_000;
const BUFFER_SIZE: usize = 64 << 20;

/// The URL of a connection that runs in the control plane.
pub(super) fn remote(entry: &model::Connection) -> Option<&Remote> {
    match entry.address.value()? {
        Address::Remote(remote) => Some(remote),
        Address::Udp { .. } | Address::Ethernet { .. } => None,
    }
}

/// Whether `connection` names one that runs in the control plane.
pub(super) fn is_remote(model: &Model, connection: &Setting<Name>) -> bool {
    let entry = connection.text().and_then(|it| model.connection.get(it));
    entry.is_some_and(|it| remote(it).is_some())
}

/// Whether a writer's group is on such a connection.
pub(super) fn has_writer(model: &Model, writer: &model::Writer) -> bool {
    let group = (writer.writer_group.text()).and_then(|it| model.writer_group.get(it));
    group.is_some_and(|it| is_remote(model, &it.connection))
}

/// What the members of one connection are resolved with.
struct Site<'a, 'm> {
    entry: &'m Entry<model::Connection>,
    endpoint: plan::Endpoint,
    discovery: bool,
    /// Those on the pipelines.
    readers: &'a Named<'m, Reader>,
    scope: &'a Scope<'m>,
}

/// The tables that name each connection or group.
type Members<'m, T> = BTreeMap<&'m str, Vec<(&'m str, &'m Entry<T>)>>;

fn members<'m, T>(all: &'m model::Entries<T>, owner: fn(&T) -> &Setting<Name>) -> Members<'m, T> {
    let mut members = Members::new();
    for (name, entry) in all {
        if let Some(owner) = owner(entry).text() {
            members.entry(owner).or_default().push((name, entry));
        }
    }
    members
}

/// All of `each` by name, once every one has had its mistakes reported.
fn gather<'m, T>(each: impl Iterator<Item = (&'m str, Option<T>)>) -> Option<BTreeMap<String, T>> {
    let all: Vec<_> = each.collect();
    (all.into_iter()
        .map(|(name, it)| Some((name.to_owned(), it?))))
    .collect()
}

pub(super) fn resolve<'m>(
    readers: &Named<'m, Reader>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<BTreeMap<String, plan::Connection>> {
    let model = scope.model;
    idle::on_pipelines(model, progress.report);
    let own_readers = members(&model.reader, |it| &it.connection);
    let mut groups = members(&model.writer_group, |it| &it.connection);
    let of_actions = actions::groups(model);
    (groups.values_mut()).for_each(|all| all.retain(|it| !of_actions.contains(it.0)));
    let writers = members(&model.writer, |it| &it.writer_group);
    let mut connection = |name: &'m str, entry: &'m Entry<model::Connection>, remote| {
        let own_readers = own_readers.get(name).map_or(&[][..], Vec::as_slice);
        let groups = groups.get(name).map_or(&[][..], Vec::as_slice);
        let endpoint = endpoint(model, (name, entry, remote), progress.report)?;
        let mut site = Site {
            entry,
            discovery: progress.report.ok(discovery(entry, &endpoint))?,
            endpoint,
            readers,
            scope,
        };
        let tolerate = connection::tolerate(entry, !own_readers.is_empty());
        let tolerate = progress.report.ok(tolerate);
        let each = own_readers.iter();
        let readers = gather(each.map(|&(name, it)| (name, reader::resolve(it, &site, progress))));
        let writer_groups = group::resolve(groups, &writers, &site, progress)?;
        // UADP announcements have the PublisherId in the width that the data has.
        let mut uadp = writer_groups.values().filter_map(|it| match &it.mapping {
            GroupMapping::Uadp(it) => it.publisher_id.clone(),
            GroupMapping::Json(_) => None,
        });
        site.endpoint.publisher_id = uadp.next().or(site.endpoint.publisher_id);
        Some(plan::Connection {
            endpoint: site.endpoint,
            name: entry.component.name_or(name).to_owned(),
            discovery: site.discovery,
            tolerate: tolerate?,
            writer_groups,
            readers: readers?,
        })
    };
    let all = model.connection.iter();
    gather(all.filter_map(|(name, it)| Some((&**name, connection(name, it, remote(it)?)))))
}

fn endpoint(
    model: &Model,
    (name, entry, remote): (&str, &Entry<model::Connection>, &Remote),
    report: &mut Report,
) -> Option<plan::Endpoint> {
    entry.complete()?;
    report.ok(connection::check_publisher_id(entry));
    let protocol = transport::resolve(model, (name, entry, remote), report)?;
    let is_dtls = protocol.family() == Family::Dtls;
    let encoding = match (entry.broker.encoding.get(), is_dtls) {
        (Some(broker::Encoding::Json), true) => {
            let mistake = Mistake::new("DTLS carries only UADP", "remove this");
            report.add(mistake.at(entry.broker.encoding.origin()));
            return None;
        }
        (Some(broker::Encoding::Uadp), _) | (None, true) => Encoding::Uadp,
        (Some(broker::Encoding::Json) | None, false) => Encoding::Json,
    };
    let (usual, most) = match is_dtls {
        true => (plan::dtls::MAX_RECORD, plan::dtls::MAX_RECORD),
        false => (BROKER_MESSAGE, plan::MAX_BROKER_MESSAGE),
    };
    let size = entry.max_network_message_size.number().unwrap_or(usual);
    if size > most {
        let cause = format!("a message of {size} bytes does not fit a DTLS record");
        let mistake = Mistake::new(cause, format!("the most is {most}"));
        report.add(mistake.at(entry.max_network_message_size.origin()));
    }
    let endpoint = plan::Endpoint {
        url: remote.url.clone(),
        protocol,
        encoding,
        publisher_id: entry.publisher_id.value().map(|id| match id {
            Id::Typed(id) => id.clone(),
            Id::Bare(number) => match (u16::try_from(*number), encoding) {
                (Ok(number), Encoding::Json) => PublisherId::UInt16(number),
                _ => PublisherId::UInt64(*number),
            },
        }),
        max_network_message_size: size,
        buffer_messages: (entry.broker.buffer_messages.number()).unwrap_or(BUFFER_MESSAGES),
        buffer_bytes: entry.broker.buffer_size.number().unwrap_or(BUFFER_SIZE),
    };
    Idle::new(&endpoint, report).connection(entry);
    Some(endpoint)
}

/// On a broker unless it is turned off. Under DTLS, as over UDP, only if it is asked for.
fn discovery(entry: &model::Connection, endpoint: &plan::Endpoint) -> Result<bool, Mistake> {
    match (
        entry.discovery.get(),
        entry.discovery_announce_rate.origin(),
    ) {
        (Some(false), Some(origin)) => {
            let mistake = Mistake::new(
                "this has no effect without discovery",
                "remove one of the two",
            );
            Err(mistake
                .at(origin)
                .and(entry.discovery.origin(), "turned off here"))
        }
        (given, rate) => {
            Ok(given.unwrap_or(rate.is_some() || endpoint.protocol.family() != Family::Dtls))
        }
    }
}

pub(super) fn guarantee(queue: &broker::Queue) -> Option<Guarantee> {
    queue.delivery_guarantee.get().map(|it| match it {
        broker::Guarantee::BestEffort => Guarantee::BestEffort,
        broker::Guarantee::AtLeastOnce => Guarantee::AtLeastOnce,
        broker::Guarantee::AtMostOnce => Guarantee::AtMostOnce,
        broker::Guarantee::ExactlyOnce => Guarantee::ExactlyOnce,
    })
}

/// An empty name is none (6.4.2.5.1).
pub(super) fn queue_name(setting: &Setting<model::component::Prose>) -> Option<String> {
    setting
        .value()
        .map(|it| it.0.clone())
        .filter(|it| !it.is_empty())
}

impl Site<'_, '_> {
    fn is_dtls(&self) -> bool {
        self.endpoint.protocol.family() == Family::Dtls
    }

    /// The QueueName, or under DTLS the peer's URL.
    fn queue(
        &self,
        queue: &broker::Queue,
        address: &Setting<Address>,
    ) -> Result<Option<String>, Mistake> {
        match address.value() {
            _ if !self.is_dtls() => Ok(queue_name(&queue.queue_name)),
            None => Ok(None),
            Some(Address::Remote(it)) if it.scheme == model::Scheme::Dtls => {
                Ok(Some(it.url.clone()))
            }
            Some(_) => Err(Mistake::new(
                format!(
                    "{} is under DTLS, and this address is not",
                    self.entry.title
                ),
                "write \"opc.dtls://HOST[:PORT]\"",
            )
            .at(address.origin())),
        }
    }

    fn security<S>(
        &self,
        user: &Entry<S>,
        settings: (&Setting<Name>, &Setting<Option<taktgate_plan::plan::Mode>>),
        report: &mut Report,
    ) -> Option<Option<plan::Security>> {
        let groups = &self.scope.security_groups;
        let Some(security) = security::of(user, settings, groups, report)? else {
            return Some(None);
        };
        if self.endpoint.encoding == Encoding::Json {
            let help = format!(
                "give {} `encoding = \"uadp\"`, or rely on TLS",
                self.entry.title
            );
            let mistake = Mistake::new("JSON has no message security", help);
            report.add(mistake.at(settings.0.origin()).at(settings.1.origin()));
            return None;
        }
        Some(Some(plan::Security {
            group: groups.get(security.group)?.name.clone(),
            mode: security.mode,
        }))
    }

    /// Names the participant of a `to` or a `from`, whose index would change with the others.
    fn dds<T>(
        &self,
        entry: &Entry<Endpoint>,
        mut settings: T,
        endpoint: fn(&mut T) -> &mut DdsEndpoint,
        report: &mut Report,
    ) -> Option<plan::Dds<T>> {
        Idle::new(&self.endpoint, report).dds(entry);
        let index = std::mem::take(&mut endpoint(&mut settings).participant);
        Some(plan::Dds {
            participant: self.scope.participants.get(index)?.plan.name.clone(),
            settings,
        })
    }
}
