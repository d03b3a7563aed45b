//! DataSetReaders in the control plane.

use taktgate_control_plan::flows::{self as plan, Encoding};

use super::super::dataset::class_id;
use super::super::{Progress, reader};
use super::idle::Idle;
use super::{Site, guarantee, queue_name};
use crate::error::Mistake;
use crate::model::{self, Entry};

pub(super) fn resolve<'m>(
    entry: &'m Entry<model::Reader>,
    site: &Site<'_, 'm>,
    progress: &mut Progress<'m, '_>,
) -> Option<plan::Reader> {
    let dataset = reader::dataset(entry, site.scope, progress.report);
    let secured = (&entry.security_group, &entry.security_mode);
    let security = site.security(entry, secured, progress.report);
    let to = reader::to(entry, dataset, site.scope, progress)?;
    let (report, settings) = (&mut *progress.report, &entry.broker);
    entry.complete()?;
    Idle::new(&site.endpoint, report).reader(entry);
    let to = match to.zip(entry.to.as_ref()) {
        Some((to, given)) => Some(site.dds(given, to, |it| &mut it.endpoint, report)?),
        None => None,
    };
    let (dataset, metadata_queue) = (dataset?, queue_name(&settings.metadata_queue_name));
    if site.endpoint.encoding == Encoding::Json && entry.writer_group_id.non_null().is_some() {
        report.warn(&format!(
            "JSON messages have no WriterGroupId, so `writer_group_id` of {} lets all through: \
             name the group's topic in `queue_name`",
            entry.title
        ));
    }
    if settings.json_dataset_message_content_mask.get().is_some() {
        report.warn(&format!(
            "{} takes each message as it is, whatever its `json_dataset_message_content_mask`",
            entry.title
        ));
    }
    if dataset.is_some() && metadata_queue.is_some() {
        report.warn(&format!(
            "{} has a `dataset`, so it does not read its `metadata_queue_name`",
            entry.title
        ));
    }
    if dataset.is_none() && site.entry.discovery.get() == Some(false) {
        let cause = "this reader has no `dataset`, and cannot learn one without discovery";
        let mistake = Mistake::new(cause, "give it a `dataset`, or remove `discovery = false`");
        report
            .add((mistake.at(entry.origin)).and(site.entry.discovery.origin(), "turned off here"));
    }
    let json_mask = (settings.json_network_message_content_mask.get())
        .or(settings.layout.get().map(|it| it.json_masks().0));
    Some(plan::Reader {
        dataset: dataset.map(|it| it.1.plan.clone()),
        queue: report.ok(site.queue(settings, &entry.address))?,
        metadata_queue,
        guarantee: guarantee(settings).unwrap_or_default(),
        security: security?,
        publisher_id: reader::publisher_filter(entry),
        writer_group_id: entry.writer_group_id.non_null(),
        dataset_writer_id: entry.dataset_writer_id.non_null(),
        network_message_number: entry.network_message_number.non_null(),
        dataset_class_id: class_id(entry.dataset_class_id.get()),
        group_version: entry.group_version.non_null(),
        dataset_offset: entry.dataset_offset.non_null(),
        configured_size: entry.configured_size.non_null(),
        json_mask: json_mask.map(|it| it.0),
        message_receive_timeout: (entry.message_receive_timeout.duration())
            .filter(|it| !it.is_zero()),
        delta_after_gap: entry.delta_after_gap.get().unwrap_or_default(),
        to,
    })
}
