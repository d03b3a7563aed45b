//! How the messages of an Action travel, within the rules of Part 14's Table 84.

use std::time::Duration;

use taktgate_control_plan::actions::{Mapping, Way, Writer};
use taktgate_control_plan::flows::{Encoding, Guarantee, Security};
use taktgate_uadp::{
    DataSetMessageContentMask as DataSetMask, FieldEncoding,
    NetworkMessageContentMask as NetworkMask,
};

use super::connection::Link;
use super::is_responder;
use crate::error::{Mistake, Report};
use crate::model::{self, Entry, Layout, Model, Setting};
use crate::resolve::connection::shared_destination;
use crate::resolve::{Scope, flows, security, writer_group};
use crate::source::Origin;

const INTERVAL: Duration = Duration::from_millis(100);
/// What the control plane's timers can keep.
const LEAST_INTERVAL: Duration = Duration::from_millis(1);

/// What the writers of one group share.
pub(super) struct Group {
    writer_group_id: u16,
    group_version: u32,
    publishing_interval: Option<Duration>,
    max_network_message_size: usize,
    security: Option<Security>,
    content_mask: NetworkMask,
    way: Way,
}

/// Where a setting is given, if it is given with a value that `matters`.
fn given<T>(setting: &Setting<T>, matters: impl FnOnce(&T) -> bool) -> Option<Origin> {
    setting
        .origin()
        .filter(|_| setting.value().is_some_and(matters))
}

fn refuse(origins: &[Option<Origin>], cause: &str, report: &mut Report) {
    for &origin in origins.iter().flatten() {
        report.add(Mistake::new(cause, "remove it").at(origin));
    }
}

pub(super) fn check_group(group: &model::WriterGroup, report: &mut Report) {
    let cyclic = [
        group.publishing_offset.items().first().map(|it| it.origin),
        group.sampling_offset.origin(),
        group.wait_for_sync.origin(),
        group.standby_timeout.origin(),
        group.keep_alive_time.origin(),
        group.core.origin(),
        given(&group.priority, |it| it.0 > 0),
        given(&group.message_repeat_count, |it| it.0 > 0),
        given(&group.message_repeat_delay, |it| !it.0.is_zero()),
    ];
    refuse(
        &cyclic,
        "this has no effect on Actions, which keep no cycle",
        report,
    );
    let headers = [
        given(&group.layout, |it| {
            !matches!(it, Layout::Dynamic | Layout::JsonNetworkMessage)
        }),
        given(&group.broker.json_network_message_content_mask, |it| {
            *it != Layout::JsonNetworkMessage.json_masks().0
        }),
    ];
    refuse(
        &headers,
        "the messages of Actions cannot have this layout",
        report,
    );
}

pub(super) fn check_member(
    entry: &Entry<model::Writer>,
    group: &Entry<model::WriterGroup>,
    model: &Model,
    report: &mut Report,
) -> Option<()> {
    if !is_responder(model, entry) {
        let cause = format!("{} has Actions, and {} is none", group.title, entry.title);
        let mistake = Mistake::new(cause, "put Actions and data in different writer groups");
        report.add(mistake.at(entry.writer_group.origin()));
        return None;
    }
    let of_data = [
        entry.from.as_ref().map(|it| it.origin),
        entry.repeat.origin(),
        given(&entry.key_frame_count, |it| it.0 > 0),
        given(&entry.configured_size, |it| it.0 > 0),
        given(&entry.dataset_offset, |it| it.0 > 0),
        given(&entry.network_message_number, |it| it.0 > 1),
        given(&entry.field_encoding, |it| *it != FieldEncoding::Variant),
        given(&entry.dataset_field_content_mask, |it| !it.is_empty()),
        entry.broker.queue_name.origin(),
        entry.broker.delivery_guarantee.origin(),
        entry.broker.samples.origin(),
        entry.broker.queue_size.origin(),
    ];
    refuse(
        &of_data,
        "the writer of an Action does not take this (Part 14, Table 84)",
        report,
    );
    Some(())
}

/// `settings` are those of `owner`.
pub(super) fn group<S>(
    owner: &Entry<S>,
    settings: &model::WriterGroup,
    link: &Link<'_, '_>,
    scope: &Scope<'_>,
    report: &mut Report,
) -> Option<Group> {
    let secured = (&settings.security_group, &settings.security_mode);
    let security = security::of(owner, secured, &scope.security_groups, report);
    owner.complete()?;
    if link.plan.encoding == Encoding::Json {
        let of_uadp = [
            settings.security_group.origin(),
            settings.network_message_content_mask.origin(),
            given(&settings.group_version, |it| it.0 > 0),
        ];
        refuse(
            &of_uadp,
            "this is a setting of UADP, and the connection has JSON",
            report,
        );
    }
    let way = way(settings, link, scope, report)?;
    if let (true, Way::Broker { queue, .. }) = (link.is_amqp, &way) {
        owner.require(queue.as_ref(), "queue_name", "\"requests\"", report)?;
    }
    let is_reliable =
        matches!(way, Way::Broker { guarantee, .. } if guarantee >= Guarantee::AtLeastOnce);
    let interval = settings
        .publishing_interval
        .duration()
        .filter(|it| !it.is_zero());
    if interval.is_some_and(|it| it < LEAST_INTERVAL) {
        let mistake = Mistake::new("Actions cannot be repeated this often", "give 1ms or more");
        report.add(mistake.at(settings.publishing_interval.origin()));
    }
    let content_mask = report.ok(writer_group::content_mask(settings))?;
    let needed = NetworkMask::PUBLISHER_ID | NetworkMask::PAYLOAD_HEADER;
    if content_mask & (needed | NetworkMask::PROMOTED_FIELDS) != needed
        && let Some(origin) = settings.network_message_content_mask.origin()
    {
        let cause = "an Action is addressed by its PublisherId and its DataSetWriterId";
        let help = "list \"PublisherId\" and \"PayloadHeader\", and not \"PromotedFields\"";
        report.add(Mistake::new(cause, help).at(origin));
    }
    let limit = link.max_network_message_size;
    let size = report.ok(writer_group::max_size(settings, link.entry, limit))?;
    let security = security?.and_then(|it| {
        let group = scope.security_groups.get(it.group)?.name.clone();
        Some(Security {
            group,
            mode: it.mode,
        })
    });
    Some(Group {
        writer_group_id: settings.writer_group_id.number().unwrap_or(0),
        group_version: settings.group_version.number().unwrap_or(0),
        publishing_interval: interval.or((!is_reliable).then_some(INTERVAL)),
        max_network_message_size: size.unwrap_or(limit),
        security,
        content_mask,
        way,
    })
}

fn way(
    settings: &model::WriterGroup,
    link: &Link<'_, '_>,
    scope: &Scope<'_>,
    report: &mut Report,
) -> Option<Way> {
    let (qos, queue) = (
        (&settings.qos_category, &settings.priority_label),
        &settings.broker,
    );
    let Some(connection) = link.datagrams else {
        let of_datagrams = [settings.address.origin(), qos.0.origin(), qos.1.origin()];
        refuse(&of_datagrams, "this has no effect on a broker", report);
        let name = flows::queue_name(&queue.queue_name);
        if name.as_ref().is_some_and(|it| it.contains(['+', '#'])) {
            let mistake = Mistake::new("requests cannot be sent to a wildcard", "name one queue");
            report.add(mistake.at(queue.queue_name.origin()));
        }
        return Some(Way::Broker {
            queue: name,
            metadata_queue: None,
            guarantee: flows::guarantee(queue).unwrap_or(Guarantee::AtLeastOnce),
        });
    };
    Some(Way::Datagram {
        destination: report.ok(writer_group::given_destination(settings, connection))?,
        unicast: shared_destination(connection.plan.address).is_none(),
        marking: connection.marking_of(qos, &scope.priorities, report)?,
    })
}

/// `settings` are those of `owner`. It has our own PublisherId.
pub(super) fn resolve<S>(
    owner: &Entry<S>,
    settings: &model::Writer,
    (link, group): (&Link<'_, '_>, &Group),
    (group_name, name): (&str, &str),
    report: &mut Report,
) -> Option<Writer> {
    let id = owner.require(
        settings.dataset_writer_id.number(),
        "dataset_writer_id",
        "1",
        report,
    );
    let (uadp, queue) = (&settings.dataset_message_content_mask, &settings.broker);
    let json = &queue.json_dataset_message_content_mask;
    let (mapping, other) = match link.plan.encoding {
        Encoding::Json => {
            let mask = json
                .get()
                .unwrap_or(Layout::JsonNetworkMessage.json_masks().1);
            (Mapping::Json(mask.0), uadp.origin())
        }
        Encoding::Uadp => {
            let mask = uadp.get().unwrap_or(DataSetMask::dynamic());
            let mapping = Mapping::Uadp {
                network: group.content_mask,
                dataset: (mask | DataSetMask::STATUS) - DataSetMask::PICO_SECONDS,
                group_version: group.group_version,
            };
            (mapping, json.origin())
        }
    };
    let mut way = group.way.clone();
    if let Way::Broker { metadata_queue, .. } = &mut way {
        refuse(
            &[other],
            "this mask is of another encoding than the connection's",
            report,
        );
        *metadata_queue = flows::queue_name(&queue.metadata_queue_name);
    }
    Some(Writer {
        connection: link.table.into(),
        publisher_id: link.plan.publisher_id.clone(),
        group_name: group_name.into(),
        writer_group_id: group.writer_group_id,
        name: name.into(),
        dataset_writer_id: id?,
        publishing_interval: group.publishing_interval,
        max_network_message_size: group.max_network_message_size,
        security: group.security.clone(),
        mapping,
        way,
    })
}
