//! DataSetWriters in the control plane.

use std::time::Duration;

use taktgate_control_plan::flows::{self as plan, Feed, GroupMapping, Origin, WriterMapping};
use taktgate_plan::plan::Source;
use taktgate_uadp::{DataSet, DataSetFieldContentMask as FieldMask, NetworkMessageContentMask};

use super::super::{Progress, feed, writer};
use super::group::layout;
use super::idle::Idle;
use super::{Site, ends, guarantee, queue_name};
use crate::error::Mistake;
use crate::model::broker::Samples;
use crate::model::{self, Entry, Layout};

const QUEUE_SIZE: usize = 65_536;
/// Nothing retains metadata under DTLS, so a peer that comes later needs it again.
const DTLS_ANNOUNCE_RATE: Duration = Duration::from_secs(5);
/// The bit of the JsonDataSetMessageContentMask that any KeyFrameCount but 1 needs (A.3.3).
const MESSAGE_TYPE: u32 = 1 << 5;

type Group<'a> = (&'a Entry<model::WriterGroup>, &'a plan::WriterGroup);

pub(super) fn resolve<'m>(
    (name, entry): (&str, &'m Entry<model::Writer>),
    group: Group<'_>,
    site: &Site<'_, 'm>,
    progress: &mut Progress<'m, '_>,
) -> Option<plan::Writer> {
    let fed = fed(name, entry, site, progress);
    let (report, settings) = (&mut *progress.report, &entry.broker);
    let id = entry.require(
        entry.dataset_writer_id.number(),
        "dataset_writer_id",
        "1",
        report,
    );
    entry.complete()?;
    Idle::new(&site.endpoint, report).writer(entry);
    let (dataset, from) = fed?;
    let key_frame_count = entry.key_frame_count.number().unwrap_or(1);
    let (mapping, field_content_mask) = report.ok(mapping(entry, group, key_frame_count))?;
    // JSON has RawData in delta frames and events too.
    let is_json = matches!(mapping, WriterMapping::Json(_));
    let fields = field_content_mask
        - if is_json {
            FieldMask::RAW_DATA
        } else {
            FieldMask::empty()
        };
    let is_heartbeat = from == Feed::Heartbeat;
    let queue_size = report.ok(queue_size(entry, group, key_frame_count, is_heartbeat))?;
    if queue_size.is_none() || key_frame_count == 0 || entry.repeat.get().is_none() {
        report.ok(writer::check_frames(
            entry,
            key_frame_count,
            fields,
            is_heartbeat,
        ))?;
    }
    let (queue, metadata_queue) = (
        queue_name(&settings.queue_name),
        queue_name(&settings.metadata_queue_name),
    );
    let own_guarantee = guarantee(settings).filter(|&it| it != group.1.guarantee);
    if own_guarantee.is_some() && queue.is_none() {
        let cause = "only a writer with a `queue_name` has a guarantee of its own";
        let help = "add one, or set `delivery_guarantee` on the writer group";
        report.add(Mistake::new(cause, help).at(settings.delivery_guarantee.origin()));
    }
    let of_metadata =
        (settings.metadata_queue_name.origin()).or(settings.metadata_update_time.origin());
    if of_metadata.is_some() && !site.discovery && !site.is_dtls() {
        let mistake = Mistake::new(
            "this has no effect without discovery",
            "remove one of the two",
        );
        report.add((mistake.at(of_metadata)).and(site.entry.discovery.origin(), "turned off here"));
    }
    let rate = (site.entry.discovery_announce_rate.duration())
        .or(site.is_dtls().then_some(DTLS_ANNOUNCE_RATE));
    let update_time = settings.metadata_update_time.duration().or(rate);
    Some(plan::Writer {
        name: entry.component.name_or(name).to_owned(),
        dataset_writer_id: id?,
        dataset,
        mapping,
        field_content_mask,
        key_frame_count,
        queue_size,
        repeat: entry.repeat.get().unwrap_or(queue_size.is_none()),
        timeout: entry.from.as_ref().and_then(|it| it.timeout.duration()),
        queue,
        guarantee: own_guarantee.unwrap_or(group.1.guarantee),
        metadata_queue,
        metadata_update_time: update_time.filter(|it| !it.is_zero()),
        from,
    })
}

/// Its dataset, unless that is learnt, and its source.
fn fed<'m>(
    name: &str,
    entry: &'m Entry<model::Writer>,
    site: &Site<'_, 'm>,
    progress: &mut Progress<'m, '_>,
) -> Option<(Option<DataSet>, Feed)> {
    let model = site.scope.model;
    // No layout is fixed ahead here, so it can send whatever its reader learns.
    if let Some(from) = entry
        .from
        .as_ref()
        .filter(|_| entry.dataset.value().is_none())
        && let Some((reader, it)) = from
            .reader
            .text()
            .and_then(|it| model.reader.get_key_value(it))
        && it.dataset.value().is_none()
    {
        feed::refuse_dds_keys(from, progress.report);
        return Some((None, Feed::Source(Origin::Reader(reader.clone()))));
    }
    let ((_, dataset), source) = feed::resolve(name, entry, site.readers, site.scope, progress)?;
    let learns = source.dds().is_some_and(|it| it.learns);
    let from = match source {
        Source::Dds(it) => {
            let given = entry.from.as_ref()?;
            Feed::Dds(
                site.dds(given, it, |it| &mut it.endpoint, progress.report)?
                    .into(),
            )
        }
        Source::Reader { .. } | Source::ControlPlane { .. } => {
            Feed::Source(ends::origin(name, entry))
        }
        Source::Heartbeat => Feed::Heartbeat,
    };
    Some(((!learns).then(|| dataset.plan.clone()), from))
}

fn mapping(
    entry: &model::Writer,
    (group, plan): Group<'_>,
    key_frame_count: u32,
) -> Result<(WriterMapping, FieldMask), Mistake> {
    let GroupMapping::Uadp(uadp) = &plan.mapping else {
        let needed = if key_frame_count == 1 {
            0
        } else {
            MESSAGE_TYPE
        };
        let usual =
            layout(group).json_masks().1.0 | plan.keep_alive_time.map_or(0, |_| MESSAGE_TYPE);
        let mask = entry.broker.json_dataset_message_content_mask.get();
        let given = (entry.dataset_field_content_mask.origin()).or(entry.field_encoding.origin());
        let fields = match given.is_none() && layout(group) == Layout::JsonMinimal {
            true => FieldMask::RAW_DATA,
            false => writer::field_mask(entry, None)?,
        };
        return Ok((
            WriterMapping::Json(mask.map_or(usual, |it| it.0) | needed),
            fields,
        ));
    };
    let has_header = (uadp.content_mask).contains(NetworkMessageContentMask::PAYLOAD_HEADER);
    writer::check_payload_header(entry, (&group.title, has_header))?;
    let fixed = group
        .layout
        .located()
        .filter(|it| it.value == Layout::PeriodicFixed);
    let mapping = WriterMapping::Uadp {
        content_mask: writer::header_mask(entry, fixed.is_some())?,
        configured_size: entry.configured_size.number().unwrap_or(0),
        dataset_offset: entry.dataset_offset.number().unwrap_or(0),
    };
    Ok((mapping, writer::field_mask(entry, fixed)?))
}

/// `None` for a writer that sends only its latest sample.
fn queue_size(
    entry: &Entry<model::Writer>,
    (group, plan): Group<'_>,
    key_frame_count: u32,
    is_heartbeat: bool,
) -> Result<Option<usize>, Mistake> {
    let (samples, size) = (&entry.broker.samples, &entry.broker.queue_size);
    let is_acyclic = plan.publishing_interval.is_none();
    let is_fixed = matches!(&plan.mapping, GroupMapping::Uadp(it)
        if !it.content_mask.contains(NetworkMessageContentMask::PAYLOAD_HEADER));
    let usual = is_acyclic || key_frame_count == 0 || size.value().is_some();
    let all = samples.get().map_or(usual, |it| it == Samples::All);
    let needs_interval = || format!("give {} a `publishing_interval`", group.title);
    let (cause, help) = match all {
        true if is_heartbeat && is_acyclic => {
            ("a heartbeat is sent in every cycle", needs_interval())
        }
        true if is_heartbeat => ("a heartbeat has no samples", "remove this".into()),
        true if is_fixed && is_acyclic => ("a fixed layout is sent in cycles", needs_interval()),
        true if is_fixed => (
            "a fixed layout has one sample of each writer",
            "use `layout = \"dynamic\"`".into(),
        ),
        true if entry.repeat.get() == Some(true) && key_frame_count != 0 => {
            let help = "remove `repeat`, or send the latest sample on a `publishing_interval`";
            ("a writer that sends every sample repeats none", help.into())
        }
        true => return Ok(Some(size.number().unwrap_or(QUEUE_SIZE))),
        false if is_acyclic => ("the latest sample is sent in cycles", needs_interval()),
        false if key_frame_count == 0 => ("no event replaces another", "remove this".into()),
        false if size.value().is_some() => (
            "the latest sample needs no `queue_size`",
            "remove one of the two".into(),
        ),
        false => return Ok(None),
    };
    Err(Mistake::new(cause, help)
        .at(samples.origin())
        .at(size.origin())
        .at(entry.origin))
}
