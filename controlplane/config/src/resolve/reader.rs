//! DataSetReaders (Part 14, 6.3.1.4).

use std::collections::HashMap;

use taktgate_plan::plan::{self, PublisherFilter, Quirks};
use taktgate_uadp::{DataSetFieldContentMask, PublisherId};

use super::dataset::{Bodies, DataSet, class_id};
use super::named::Named;
use super::{Progress, Scope, dds, flows, security, timing};
use crate::error::{Mistake, Report};
use crate::model::{self, Entry, Id, Model};

/// Readers with equal streams read the same NetworkMessages. A stream is a connection, a
/// PublisherId, a WriterGroupId, a NetworkMessageNumber and a GroupVersion.
type Stream<'m> = (usize, Option<&'m Id>, Option<u16>, Option<u16>, Option<u32>);

/// The bytes of a NetworkMessage that a reader with a DataSetOffset takes for certain.
struct Extent<'m> {
    stream: usize,
    start: usize,
    end: usize,
    entry: &'m Entry<model::Reader>,
}

pub(super) fn resolve<'m>(
    model: &'m Model,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Named<'m, plan::Reader> {
    let mut streams = HashMap::<Stream<'m>, usize>::new();
    let mut extents = Vec::new();
    let is_remote = |it: &model::Reader| flows::is_remote(model, &it.connection);
    let readers = Named::except("reader", &model.reader, is_remote, |name, entry| {
        let (reader, room) = reader(name, entry, scope, progress)?;
        if let Some(start) = reader.dataset_offset.map(usize::from) {
            let stream = (
                reader.connection,
                publisher_id(entry),
                reader.writer_group_id,
                reader.network_message_number,
                reader.group_version,
            );
            let next = streams.len();
            extents.push(Extent {
                stream: *streams.entry(stream).or_insert(next),
                start,
                end: start + room,
                entry,
            });
        }
        Some(reader)
    });
    check_overlaps(extents, progress.report);
    readers
}

fn publisher_id(entry: &model::Reader) -> Option<&Id> {
    entry.publisher_id.value().filter(|id| !id.is_null())
}

pub(super) fn publisher_filter(entry: &model::Reader) -> PublisherFilter {
    match publisher_id(entry) {
        None => PublisherFilter::Any,
        Some(Id::Bare(number)) => PublisherFilter::Number(*number),
        Some(Id::Typed(id)) => PublisherFilter::Exact(id.clone()),
    }
}

/// The inner `None` is a dataset that is to be learnt.
type Expected<'s> = Option<Option<(usize, &'s DataSet)>>;

pub(super) fn dataset<'s>(
    entry: &Entry<model::Reader>,
    scope: &'s Scope<'_>,
    report: &mut Report,
) -> Expected<'s> {
    match entry.dataset.value() {
        Some(_) => scope.datasets.find(entry, &entry.dataset, report).map(Some),
        None => entry.complete().map(|()| None),
    }
}

/// The inner `None` is for a reader that has no `to`.
pub(super) fn to<'m>(
    entry: &'m Entry<model::Reader>,
    dataset: Expected<'_>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<Option<plan::DdsWriter>> {
    let Some(to) = &entry.to else {
        return Some(None);
    };
    let cargo = dataset.map(|dataset| dds::Cargo {
        dataset: dataset.map(|d| d.1),
        string_id: matches!(publisher_id(entry), Some(Id::Typed(PublisherId::String(_)))),
    });
    let timeout = entry.message_receive_timeout.duration();
    dds::writer(to, cargo, timeout, scope, progress).map(Some)
}

/// Also gives the least room that its DataSetMessage takes.
fn reader<'m>(
    name: &str,
    entry: &'m Entry<model::Reader>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<(plan::Reader, usize)> {
    let report = &mut *progress.report;
    let connection = scope.connections.find(entry, &entry.connection, report);
    let dataset = dataset(entry, scope, report);
    let secured = (&entry.security_group, &entry.security_mode);
    let security = security::of(entry, secured, &scope.security_groups, report);
    let to = to(entry, dataset, scope, progress)?;
    entry.complete()?;
    let (connection, dataset) = (connection?, dataset?);
    let qos = (&entry.qos_category, &entry.priority_label);
    let marking = (connection.1).marking_of(qos, &scope.priorities, progress.report)?;
    let timing = progress.report.ok(timing::of_reader(entry, marking))?;
    let quirks = connection.1.plan.tolerate;
    let least = dataset.map_or(1, |dataset| {
        least_size(dataset, quirks, &mut progress.bodies)
    });
    let room = room(entry, least, connection.1.plan.max_network_message_size);
    let reader = plan::Reader {
        name: name.to_owned(),
        connection: connection.0,
        dataset: dataset.map(|d| d.0),
        security: security?,
        publisher_id: publisher_filter(entry),
        writer_group_id: entry.writer_group_id.non_null(),
        dataset_writer_id: entry.dataset_writer_id.non_null(),
        network_message_number: entry.network_message_number.non_null(),
        dataset_class_id: class_id(entry.dataset_class_id.get()),
        group_version: entry.group_version.non_null(),
        dataset_offset: entry.dataset_offset.non_null(),
        configured_size: entry.configured_size.non_null(),
        message_receive_timeout: (entry.message_receive_timeout.duration())
            .filter(|timeout| !timeout.is_zero()),
        delta_after_gap: entry.delta_after_gap.get().unwrap_or_default(),
        timing,
        to,
        tap: None,
    };
    Some((reader, progress.report.ok(room)?))
}

/// The smallest key frame in any encoding: one byte of flags, and the fields.
fn least_size(dataset: (usize, &DataSet), quirks: Quirks, bodies: &mut Bodies) -> usize {
    let shorter = Quirks::UNPADDED_RAW_STRINGS
        | Quirks::RAW_STRINGS_WITHOUT_LENGTH
        | Quirks::RAW_MATRIX_WITHOUT_RANK;
    if quirks.intersects(shorter) {
        return 1;
    }
    let masks = [
        DataSetFieldContentMask::RAW_DATA,
        DataSetFieldContentMask::empty(),
    ];
    let sizes = masks.into_iter().flat_map(|mask| bodies.of(dataset, mask));
    1 + sizes.map(|body| body.least).min().unwrap_or(0)
}

fn room(entry: &Entry<model::Reader>, least: usize, limit: usize) -> Result<usize, Mistake> {
    let room = entry.configured_size.non_null().map_or(least, usize::from);
    if room < least {
        return Err(Mistake::new(
            format!("`configured_size` is {room}, but the dataset takes at least {least} bytes"),
            "give the publisher's ConfiguredSize, which counts the DataSetMessage's header too",
        )
        .at(entry.configured_size.origin()));
    }
    // A NetworkMessage's header takes one byte at least.
    let end = entry.dataset_offset.non_null().map_or(1, usize::from) + room;
    // With no fixed place, a DataSetMessage may come in chunks.
    let placed = entry
        .dataset_offset
        .non_null()
        .or(entry.configured_size.non_null());
    if end > limit && placed.is_some() {
        return Err(Mistake::new(
            format!("{} needs messages of {end} bytes or more", entry.title),
            format!("its connection takes up to {limit}, by `max_network_message_size`"),
        )
        .at(entry.dataset_offset.origin())
        .at(entry.configured_size.origin()));
    }
    Ok(room)
}

/// Two readers may read one DataSetMessage, but not two that overlap.
fn check_overlaps(mut extents: Vec<Extent<'_>>, report: &mut Report) {
    extents.sort_by_key(|extent| (extent.stream, extent.start));
    for [a, b] in extents.array_windows() {
        let ids = [a, b].map(|extent| extent.entry.dataset_writer_id.non_null());
        let one_message = a.start == b.start && !matches!(ids, [Some(x), Some(y)] if x != y);
        if a.stream == b.stream && b.start < a.end && !one_message {
            let cause = format!("{} overlaps {}", b.entry.title, a.entry.title);
            let help = format!(
                "the other takes at least bytes {} to {}; if the two read different messages, \
                 give each its `writer_group_id` or `network_message_number`",
                a.start,
                a.end - 1
            );
            let mistake = Mistake::new(cause, help).at(b.entry.dataset_offset.origin());
            report.add(mistake.and(a.entry.dataset_offset.origin(), "the other"));
        }
    }
}
