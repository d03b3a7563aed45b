//! The responders and requestors of Actions (Part 14, 6.2.11.2).

mod connection;
mod signature;
mod writer;

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use taktgate_control_plan::actions::{
    Actions, Executor, Limits, Requestor, Responder, Signature, Topics, Way, Writer,
};
use taktgate_plan::plan::{Qos, Reliability};
use taktgate_uadp::PublisherId;

use self::connection::Link;
use super::References;
use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Entry, Id, Model, Role, action};
use crate::resolve::{qos, rustdds};

const EXECUTION_TIMEOUT: Duration = Duration::from_secs(60);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const REMEMBER: Duration = Duration::from_secs(30);
const MAX_CONCURRENT_REQUESTS: usize = 64;
const MAX_REMEMBERED_REQUESTS: usize = 65_536;

/// Whether `writer` is a responder, as opposed to a source of data.
pub(crate) fn is_responder(model: &Model, writer: &model::Writer) -> bool {
    let dataset = writer.dataset.text().and_then(|it| model.dataset.get(it));
    writer.execute.is_some() || dataset.is_some_and(|it| it.action.is_some())
}

/// The names of the WriterGroups that have a responder. They send nothing else.
pub(crate) fn groups(model: &Model) -> BTreeSet<&str> {
    let responders = model.writer.values().filter(|it| is_responder(model, it));
    let named = responders.filter_map(|it| it.writer_group.text());
    named
        .filter(|&it| model.writer_group.contains_key(it))
        .collect()
}

/// The names of the connections that have a responder or a requestor.
pub(crate) fn connections(model: &Model) -> impl Iterator<Item = &str> {
    let groups = groups(model).into_iter().map(|it| &model.writer_group[it]);
    let requestors = model.requestor.values().map(|it| &it.group);
    (groups.map(|it| &it.settings).chain(requestors)).filter_map(|it| it.connection.text())
}

pub(super) fn resolve(references: &mut References<'_, '_>, report: &mut Report) -> Actions {
    let (model, mut all) = (references.scope.model, Actions::default());
    let signatures = signature::all(references.scope, report);
    let links = connection::Links::new(references.scope, report);
    let mut ids = HashMap::new();
    for name in groups(model) {
        let group = &model.writer_group[name];
        writer::check_group(group, report);
        let link = links.find(group, &group.connection, report);
        let shared = link.and_then(|it| writer::group(group, group, it, references.scope, report));
        let members = (model.writer.iter()).filter(|(_, it)| it.writer_group.text() == Some(name));
        for (table, entry) in members {
            let signature = writer::check_member(entry, group, model, report)
                .and_then(|()| signatures.find(entry, &entry.dataset, report));
            let names = (
                group.component.name_or(name),
                entry.component.name_or(table),
            );
            let responder =
                link.zip(shared.as_ref())
                    .zip(signature)
                    .and_then(|((link, shared), signature)| {
                        let writer = writer::resolve(entry, entry, (link, shared), names, report)?;
                        responder(entry, writer, link, signature, references, report)
                    });
            let Some(responder) = responder else {
                continue;
            };
            let (connection, id) = (
                &responder.writer.connection,
                responder.writer.dataset_writer_id,
            );
            if let Some(other) = ids.insert((connection.clone(), id), entry) {
                let cause = format!("`dataset_writer_id` {id} is taken by {}", other.title);
                let help =
                    "give each writer an id of its own, as a request names its Action by that";
                let mistake = Mistake::new(cause, help).at(entry.dataset_writer_id.origin());
                report.add(mistake.and(other.dataset_writer_id.origin(), "the other use"));
            }
            all.responders.insert(table.clone(), responder);
        }
    }
    for (name, entry) in &model.requestor {
        if let Some(other) = model.writer.get(name).filter(|it| is_responder(model, it)) {
            let cause = format!("{} has the name of a responder", entry.title);
            let mistake = Mistake::new(
                cause,
                "rename one, so that `taktgate call` can tell them apart",
            );
            report.add(mistake.at(entry.origin).and(other.origin, "the responder"));
        }
        let link = links.find(entry, &entry.group.connection, report);
        let signature = match entry.writer.dataset.value() {
            None => Some(None),
            Some(_) => signatures
                .find(entry, &entry.writer.dataset, report)
                .map(Some),
        };
        let requestor = (link.zip(signature))
            .and_then(|(link, signature)| requestor(entry, link, signature, references, report));
        all.requestors
            .extend(requestor.map(|it| (name.clone(), it)));
    }
    all.connections = links.finish();
    all
}

fn responder(
    entry: &Entry<model::Writer>,
    writer: Writer,
    link: &Link<'_, '_>,
    signature: &Signature,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<Responder> {
    let unset = action::Execute::default();
    let settings = entry.execute.as_deref().unwrap_or(&unset);
    let executor = match &entry.execute {
        Some(execute) => Some(executor(execute, signature, references, report)?),
        None => {
            let title = &entry.title;
            report.warn(&format!(
                "{title} has no `execute`, and so refuses each request"
            ));
            None
        }
    };
    let rate = match writer.way {
        Way::Broker { .. } => entry.broker.metadata_update_time.duration(),
        Way::Datagram { .. } => link.entry.discovery_announce_rate.duration(),
    };
    let patterns = settings.response_addresses.items().iter();
    Some(Responder {
        writer,
        signature: signature.clone(),
        announce_rate: rate.filter(|it| !it.is_zero()),
        executor,
        timeout: settings
            .table
            .timeout
            .duration()
            .unwrap_or(EXECUTION_TIMEOUT),
        limits: limits(&settings.table),
        max_request_age: settings.max_request_age.duration(),
        response_addresses: patterns.map(|it| it.value.0.clone()).collect(),
    })
}

fn executor(
    entry: &Entry<action::Execute>,
    signature: &Signature,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<Executor> {
    entry.complete()?;
    let mistake = match (
        entry.opcua_connection.origin(),
        entry.topics == action::Topics::default(),
    ) {
        (None, false) => {
            let topics = topics(entry, &entry.topics, Role::Writer, references, report)?;
            return Some(Executor::Dds(topics.into()));
        }
        (Some(origin), true) => match signature.targets.iter().find(|it| it.method.is_none()) {
            None => {
                let connection = references.connection(entry, &entry.opcua_connection, report);
                return connection.map(Executor::Method);
            }
            Some(target) => Mistake::new(
                format!(
                    "the target {} names no method to call",
                    quoted(&target.name)
                ),
                "give it an `object_id` and a `method_id`",
            )
            .at(origin),
        },
        _ => Mistake::new(
            format!(
                "{} must name an OPC UA server or DDS topics, and not both",
                entry.title
            ),
            "give `opcua_connection`, or else `dds`, `request_topic` and `reply_topic`",
        ),
    };
    report.add(mistake.at(entry.origin));
    None
}

fn requestor(
    entry: &Entry<action::Requestor>,
    link: &Link<'_, '_>,
    signature: Option<&Signature>,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<Requestor> {
    let id = entry.require(entry.publisher_id.value(), "publisher_id", "7", report);
    let from = match &entry.from {
        Some(from) => Some(topics(from, from, Role::Reader, references, report)?.into()),
        None => None,
    };
    let shared = writer::group(entry, &entry.group, link, references.scope, report)?;
    let names = (entry.writer_group_name.text().unwrap_or_default(), "");
    let mut writer = writer::resolve(entry, &entry.writer, (link, &shared), names, report)?;
    writer.publisher_id = publisher_id(id?);
    let response_address = entry.response_address.text().map(String::from);
    let is_unnamed = entry.writer_group_name.value().is_none();
    let (cause, help, origin) = match &writer.way {
        Way::Datagram {
            destination: None, ..
        } => (
            "is on a unicast connection, and has no `address`",
            "add the responder's, as in `address = \"opc.udp://192.0.2.7:4840\"`",
            None,
        ),
        Way::Datagram { .. } if writer.publisher_id == link.plan.publisher_id => (
            "asks our own PublisherId, and a gateway does not hear its own datagrams",
            "give the responder's; `taktgate call` tries out a writer of this gateway",
            entry.publisher_id.origin(),
        ),
        Way::Datagram { .. }
            if response_address
                .as_ref()
                .is_some_and(|it| !link.takes_address(it)) =>
        {
            (
                "has a `response_address` that its transport cannot use",
                "give an \"opc.udp://\" URL on a UDP connection, or remove it",
                entry.response_address.origin(),
            )
        }
        Way::Broker { .. }
            if response_address
                .as_ref()
                .is_some_and(|it| it.contains(['+', '#'])) =>
        {
            (
                "has a wildcard in its `response_address`",
                "name one queue",
                entry.response_address.origin(),
            )
        }
        Way::Broker { metadata_queue, .. }
            if link.is_amqp
                && (response_address.is_none()
                    || signature.is_none() && metadata_queue.is_none()) =>
        {
            (
                "is on AMQP, which has no standard topics",
                "give it a `response_address`, and a `dataset` or a `metadata_queue_name`",
                None,
            )
        }
        Way::Broker { queue, .. }
            if is_unnamed && queue.as_ref().and(response_address.as_ref()).is_none() =>
        {
            (
                "has no `writer_group_name`, which the standard topics need",
                "add that of the responder's group, or give `queue_name` and `response_address`",
                None,
            )
        }
        _ => {
            return Some(Requestor {
                writer,
                signature: signature.cloned(),
                response_address,
                timeout: entry.table.timeout.duration().unwrap_or(REQUEST_TIMEOUT),
                limits: limits(&entry.table),
                from,
            });
        }
    };
    let mistake = Mistake::new(format!("{} {cause}", entry.title), help);
    report.add(mistake.at(origin).at(entry.origin));
    None
}

/// A bare number is a UInt64, as in the UADP-Dynamic layout.
fn publisher_id(id: &Id) -> PublisherId {
    match id {
        Id::Typed(id) => id.clone(),
        Id::Bare(number) => PublisherId::UInt64(*number),
    }
}

fn limits(table: &action::Table) -> Limits {
    let (concurrent, remembered) = (
        &table.max_concurrent_requests,
        &table.max_remembered_requests,
    );
    Limits {
        max_concurrent_requests: concurrent.number().unwrap_or(MAX_CONCURRENT_REQUESTS),
        max_remembered_requests: remembered.number().unwrap_or(MAX_REMEMBERED_REQUESTS),
        remember: table.remember.duration().unwrap_or(REMEMBER),
    }
}

/// `role` is ours on the topic of requests.
fn topics<S>(
    owner: &Entry<S>,
    settings: &action::Topics,
    role: Role,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<Topics> {
    let participant = references.participant(owner, &settings.dds, report);
    let (request, reply) = (settings.request_topic.text(), settings.reply_topic.text());
    let request = owner.require(request, "request_topic", "\"start/request\"", report);
    let reply = owner.require(reply, "reply_topic", "\"start/reply\"", report);
    let (participant, request, reply) = (participant?, request?, reply?);
    if request == reply {
        let mistake = Mistake::new("requests and replies differ in type", "give each a topic");
        report.add(mistake.at(settings.reply_topic.origin()));
    }
    let mut end = |topic: &str, role| {
        let (model, reliable) = (references.scope.model, Qos::new(Reliability::Reliable));
        let qos = qos::resolve(model, &settings.qos, role, topic, reliable, report)?;
        if qos.is_durable() {
            let cause = format!(
                "{} would carry out old requests of a durable topic",
                owner.title
            );
            report.add(Mistake::new(cause, "name a volatile `qos_profile`").at(owner.origin));
            return None;
        }
        let (own, kind) = (
            references.participants.get(&participant)?,
            (role == Role::Writer, false),
        );
        rustdds::check_qos(own, &qos, kind, owner.origin, report);
        Some((topic.to_owned(), qos))
    };
    let other = if role == Role::Writer {
        Role::Reader
    } else {
        Role::Writer
    };
    let (request, reply) = (end(request, role)?, end(reply, other)?);
    Some(Topics {
        participant,
        request,
        reply,
    })
}
