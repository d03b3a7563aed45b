//! WriterGroups (Part 14, 6.3.1.1): where they send, and under which header.

use std::collections::HashMap;
use std::time::Duration;

use taktgate_plan::plan::{self, Destination};
use taktgate_uadp::{NetworkMessageContentMask as Mask, PublisherId};

use super::bridge::actions;
use super::connection::{Connection, shared_destination, unicast_destination};
use super::named::Named;
use super::pipelines::Work;
use super::writer::{self, Writer, check_parents};
use super::{Progress, Scope, flows, schedule, security, timing};
use crate::error::{Mistake, Report};
use crate::model::{self, DataSetOrdering, Entry, Id, Layout, Model, show};

/// A WriterGroup before its writers are placed in NetworkMessages.
pub(super) struct Group<'m> {
    pub(super) entry: &'m Entry<model::WriterGroup>,
    pub(super) plan: plan::WriterGroup,
}

impl Group<'_> {
    pub(super) fn sends(&self, flag: Mask) -> bool {
        self.plan.content_mask.contains(flag)
    }
}

pub(super) fn resolve<'m>(
    model: &'m Model,
    readers: &Named<'m, plan::Reader>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<Vec<plan::WriterGroup>> {
    let is_remote = |it: &model::WriterGroup| flows::is_remote(model, &it.connection);
    let of_actions = actions::groups(model);
    let groups = Named::except(
        "writer_group",
        &model.writer_group,
        is_remote,
        |name, entry| (!of_actions.contains(name)).then(|| group(name, entry, scope, progress))?,
    );
    let mut members: Vec<Vec<Option<Writer<'m>>>> = Vec::new();
    members.resize_with(groups.len(), Vec::new);
    let mut strays = false;
    for (name, entry) in model
        .writer
        .iter()
        .filter(|it| !flows::has_writer(model, it.1))
        .filter(|it| (it.1.writer_group.text()).is_none_or(|it| !of_actions.contains(it)))
    {
        let index = groups.index(entry, &entry.writer_group, progress.report);
        let group = index.and_then(|index| groups.get(index));
        let writer = writer::resolve(name, entry, group, readers, scope, progress);
        match index {
            Some(index) => members[index].push(writer),
            None => strays = true,
        }
    }
    let mut ids = Ids::default();
    let mut planned = Vec::new();
    for (index, writers) in members.into_iter().enumerate() {
        let Some(group) = groups.get(index) else {
            continue;
        };
        let connection = scope.connections.get(group.plan.connection);
        let announced = connection.is_some_and(|c| c.plan.discovery.is_some());
        ids.claim(
            index,
            group,
            announced,
            writers.iter().flatten(),
            progress.report,
        );
        // A writer whose group is not known may belong in this one.
        let writers = writers
            .into_iter()
            .collect::<Option<_>>()
            .filter(|_| !strays);
        if let (Some(writers), Some(connection)) = (writers, connection)
            && let Some(messages) = schedule::messages(group, writers, connection, progress.report)
        {
            planned.push(plan::WriterGroup {
                messages,
                ..group.plan.clone()
            });
        }
    }
    let here = of_actions
        .iter()
        .filter(|&&it| !is_remote(&model.writer_group[it]));
    (planned.len() + here.count() == groups.len()).then_some(planned)
}

fn group<'m>(
    name: &'m str,
    entry: &'m Entry<model::WriterGroup>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<Group<'m>> {
    let report = &mut *progress.report;
    let connection = scope.connections.find(entry, &entry.connection, report);
    let pipeline = progress
        .pipelines
        .assign(Work::WriterGroup(name), &entry.core, report);
    let interval = entry.publishing_interval.duration();
    let interval = entry.require(interval, "publishing_interval", "\"1ms\"", report);
    let keep_alive_time = entry.keep_alive_time.duration();
    if let Some((_, interval)) = keep_alive_time.zip(interval).filter(|(k, i)| k < i) {
        let cause = "`keep_alive_time` is shorter than the publishing interval";
        let help = format!("give {} or more", show(interval));
        report.add(Mistake::new(cause, help).at(entry.keep_alive_time.origin()));
    }
    let content_mask = report.ok(content_mask(entry));
    let secured = (&entry.security_group, &entry.security_mode);
    let security = security::of(entry, secured, &scope.security_groups, report);
    let (index, connection) = connection?;
    let qos = (&entry.qos_category, &entry.priority_label);
    let marking = connection.marking_of(qos, &scope.priorities, report);
    entry.complete()?;
    let destination = report.ok(destination(entry, connection));
    let limit = connection.plan.max_network_message_size;
    let max_network_message_size = report.ok(max_size(entry, connection.entry, limit));
    let (message_repeat_count, message_repeat_delay) = report.ok(repeats(entry))?;
    let content_mask = content_mask?;
    let id = entry.writer_group_id.number();
    let writer_group_id = match content_mask.contains(Mask::WRITER_GROUP_ID) {
        true => entry.require(id, "writer_group_id", "1", report),
        false => id.or(Some(0)),
    };
    let plan = plan::WriterGroup {
        publisher_id: report.ok(publisher_id(entry, content_mask, connection.entry))?,
        name: name.to_owned(),
        connection: index,
        pipeline: pipeline?,
        destination: destination?,
        marking: marking?,
        security: security?,
        max_network_message_size: max_network_message_size?,
        single: entry.dataset_ordering.get() == Some(DataSetOrdering::AscendingWriterIdSingle),
        message_repeat_count,
        message_repeat_delay,
        content_mask,
        writer_group_id: writer_group_id?,
        group_version: entry.group_version.number().unwrap_or(0),
        publishing_interval: interval?,
        timing: timing::of_group(entry),
        keep_alive_time,
        messages: Vec::new(),
    };
    report.ok(check_standby(entry, &plan, connection))?;
    Some(Group { entry, plan })
}

/// A standby must hear the active publisher, know it by its id, and outwait a missed cycle.
fn check_standby(
    entry: &model::WriterGroup,
    plan: &plan::WriterGroup,
    connection: &Connection<'_>,
) -> Result<(), Mistake> {
    let least = 3 * plan.publishing_interval;
    let mistake = match plan.timing.standby_timeout {
        None => return Ok(()),
        Some(_) if shared_destination(connection.plan.address).is_none() => Mistake::new(
            "a standby cannot hear what another publisher sends by unicast",
            "give the connection a multicast or broadcast address",
        ),
        Some(_) if !plan.content_mask.contains(Mask::PUBLISHER_ID) => Mistake::new(
            "a standby knows the active publisher by its PublisherId, which this group does not send",
            "add `publisher_id` to `network_message_content_mask`",
        ),
        Some(timeout) if timeout < least => Mistake::new(
            "`standby_timeout` is shorter than three publishing intervals",
            format!("give {} or more", show(least)),
        ),
        Some(_) => return Ok(()),
    };
    Err(mistake.at(entry.standby_timeout.origin()))
}

pub(super) fn content_mask(entry: &model::WriterGroup) -> Result<Mask, Mistake> {
    let Some(given) = entry.network_message_content_mask.located() else {
        return Ok(match entry.layout.get() {
            Some(Layout::PeriodicFixed) => Mask::periodic_fixed(),
            _ => Mask::dynamic(),
        });
    };
    check_parents(
        given,
        &[
            (Mask::WRITER_GROUP_ID, Mask::GROUP_HEADER),
            (Mask::GROUP_VERSION, Mask::GROUP_HEADER),
            (Mask::NETWORK_MESSAGE_NUMBER, Mask::GROUP_HEADER),
            (Mask::SEQUENCE_NUMBER, Mask::GROUP_HEADER),
            (Mask::PICO_SECONDS, Mask::TIMESTAMP),
        ],
    )
}

/// `limit` is the connection's.
pub(super) fn max_size(
    entry: &model::WriterGroup,
    connection: &Entry<model::Connection>,
    limit: usize,
) -> Result<Option<usize>, Mistake> {
    match entry.max_network_message_size.number() {
        Some(size) if size > limit => Err(Mistake::new(
            format!("{} takes messages of up to {limit} bytes", connection.title),
            format!("give {limit} or less"),
        )
        .at(entry.max_network_message_size.origin())),
        size => Ok(size),
    }
}

fn repeats(entry: &model::WriterGroup) -> Result<(u8, Duration), Mistake> {
    let delay = &entry.message_repeat_delay;
    match (
        entry.message_repeat_count.number().unwrap_or(0),
        delay.duration().unwrap_or_default(),
    ) {
        (0, time) if !time.is_zero() => Err(Mistake::new(
            "`message_repeat_delay` has no effect, as no message is repeated",
            "remove it, or add `message_repeat_count`",
        )
        .at(delay.origin())),
        repeats => Ok(repeats),
    }
}

fn destination(
    entry: &Entry<model::WriterGroup>,
    connection: &Connection<'_>,
) -> Result<Destination, Mistake> {
    given_destination(entry, connection)?.ok_or_else(|| {
        let cause = format!(
            "{} is on a unicast connection, and has no `address`",
            entry.title
        );
        let help = "add the subscriber's, as in `address = \"opc.udp://192.0.2.7:4840\"`";
        Mistake::new(cause, help).at(entry.origin)
    })
}

/// `None` for a group with no `address` on a unicast connection.
pub(super) fn given_destination(
    entry: &model::WriterGroup,
    connection: &Connection<'_>,
) -> Result<Option<Destination>, Mistake> {
    let own = connection.plan.address;
    let shared = shared_destination(own);
    let unicast = match entry.address.located().filter(|_| shared.is_none()) {
        Some(given) => unicast_destination(&given.value, own, connection.entry)
            .map_err(|m| m.at(given.origin))?,
        None => None,
    };
    match (shared, entry.address.origin(), unicast) {
        (_, None, _) => Ok(shared),
        (None, _, Some(_)) => Ok(unicast),
        (Some(_), Some(origin), _) => Err(Mistake::new(
            "only a writer group on a unicast UDP connection has an `address`",
            "remove it to send to the connection's, or use an \"opc.udp://localhost\" connection",
        )
        .at(origin)
        .and(
            connection.entry.address.origin(),
            "the connection's address",
        )),
        (None, Some(origin), None) => Err(Mistake::new(
            format!(
                "a writer group's `address` must be a unicast UDP address, and here an {} one",
                if own.is_ipv6() { "IPv6" } else { "IPv4" }
            ),
            "put any other address on a connection of its own",
        )
        .at(origin)),
    }
}

pub(super) fn publisher_id(
    entry: &Entry<model::WriterGroup>,
    mask: Mask,
    connection: &Entry<model::Connection>,
) -> Result<Option<PublisherId>, Mistake> {
    let fixed = entry.layout.get() == Some(Layout::PeriodicFixed);
    let dynamic_header = !fixed && entry.network_message_content_mask.value().is_none();
    let id = connection.publisher_id.value().map(|id| match id {
        Id::Typed(id) => id.clone(),
        Id::Bare(number) => match u16::try_from(*number) {
            Ok(number) if !dynamic_header => PublisherId::UInt16(number),
            _ => PublisherId::UInt64(*number),
        },
    });
    match &id {
        _ if !mask.contains(Mask::PUBLISHER_ID) => Ok(id),
        Some(PublisherId::UInt16(_) | PublisherId::UInt64(_)) => Ok(id),
        Some(_) if !fixed => Ok(id),
        Some(id) => Err(Mistake::new(
            format!("the periodic-fixed layout does not allow the PublisherId {id}"),
            "make it a UInt16 or a UInt64, or give the content masks in place of `layout`",
        )
        .at(connection.publisher_id.origin())
        .and(entry.layout.origin(), "the layout")),
        None => Err(Mistake::new(
            format!("{} has no `publisher_id`", connection.title),
            "add ours, as in `publisher_id = 7`",
        )
        .at(connection.origin)
        .and(entry.origin, "this group sends it")),
    }
}

/// The ids in use. They must differ wherever a subscriber has nothing else to go by.
#[derive(Default)]
struct Ids<'m> {
    /// By connection and id.
    groups: HashMap<(usize, u16), &'m Entry<model::WriterGroup>>,
    /// By connection, destination, the group if its id is sent, and id.
    writers: HashMap<(usize, Destination, Option<usize>, u16), &'m Entry<model::Writer>>,
    /// By connection and id, with the dataset: a DataSetMetaData names no group.
    announced: HashMap<(usize, u16), (usize, &'m Entry<model::Writer>)>,
}

impl<'m> Ids<'m> {
    fn claim<'w>(
        &mut self,
        index: usize,
        group: &Group<'m>,
        announced: bool,
        writers: impl Iterator<Item = &'w Writer<'m>>,
        report: &mut Report,
    ) where
        'm: 'w,
    {
        let (connection, destination) = (group.plan.connection, group.plan.destination);
        if let Some(id) = group.entry.writer_group_id.number()
            && let Some(other) = self.groups.insert((connection, id), group.entry)
        {
            let cause = format!("`writer_group_id` {id} is taken by {}", other.title);
            let mistake = Mistake::new(cause, "give each group of a connection an id of its own");
            let mistake = mistake.at(group.entry.writer_group_id.origin());
            report.add(mistake.and(other.writer_group_id.origin(), "the other use"));
        }
        let within = group.sends(Mask::WRITER_GROUP_ID).then_some(index);
        for Writer { entry, plan, .. } in writers {
            let id = plan.dataset_writer_id;
            let key = (connection, destination, within, id);
            let namesake = announced.then(|| {
                self.announced
                    .insert((connection, id), (plan.dataset, entry))
            });
            let (other, help) = match (self.writers.insert(key, entry), namesake.flatten()) {
                (Some(other), _) => (other, "so that subscribers can tell them apart"),
                (None, Some((dataset, other))) if dataset != plan.dataset => {
                    (other, "as discovery announces a dataset by this id alone")
                }
                (None, _) => continue,
            };
            let cause = format!("`dataset_writer_id` {id} is taken by {}", other.title);
            let help = format!("give each writer an id of its own, {help}");
            let mistake = Mistake::new(cause, help).at(entry.dataset_writer_id.origin());
            report.add(mistake.and(other.dataset_writer_id.origin(), "the other use"));
        }
    }
}
