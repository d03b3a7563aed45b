//! DataSetWriters (Part 14, 6.3.1.3): what each DataSetMessage holds, and its size.

use std::ops::BitAnd;

use taktgate_plan::plan;
use taktgate_uadp::{
    DataSetFieldContentMask as FieldMask, DataSetHeader, DataSetMessageContentMask as HeaderMask,
    DateTime, FieldEncoding, Guid, NetworkMessageContentMask,
};

use super::dataset::Body;
use super::writer_group::Group;
use super::{Progress, Scope, dds};
use crate::error::{Mistake, Report};
use crate::model::{self, Choice, Entry, Layout, Located};

/// A DataSetWriter before it is placed in a NetworkMessage.
pub(super) struct Writer<'m> {
    pub(super) entry: &'m Entry<model::Writer>,
    pub(super) plan: plan::Writer,
    /// The room that its DataSetMessage takes, header and padding included.
    pub(super) size: Body,
    pub(super) class_id: Option<Guid>,
}

pub(super) fn resolve<'m>(
    name: &str,
    entry: &'m Entry<model::Writer>,
    group: Option<&Group<'_>>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<Writer<'m>> {
    let report = &mut *progress.report;
    let dataset = scope.datasets.find(entry, &entry.dataset, report);
    let id = entry.require(
        entry.dataset_writer_id.number(),
        "dataset_writer_id",
        "1",
        report,
    );
    let layout = group.and_then(|group| group.entry.layout.located());
    let fixed = layout.filter(|layout| layout.value == Layout::PeriodicFixed);
    let content_mask = report.ok(header_mask(entry, fixed.is_some()));
    let field_content_mask = report.ok(field_mask(entry, fixed));
    if let Some(group) = group {
        check_payload_header(entry, group, report);
    }
    let example = "{ dds = \"plant\", topic = \"cell/command\" }";
    let from = entry.require(entry.from.as_ref(), "from", example, report)?;
    let from = dds::reader(from, dataset.map(|d| d.1), scope, progress);
    group.and(entry.complete())?;
    let (dataset, content_mask, field_content_mask) =
        (dataset?, content_mask?, field_content_mask?);
    let body = progress
        .bodies
        .of(dataset, field_content_mask)
        .map_err(|error| {
            Mistake::new(error.to_string(), "lower the field's bounds").at(entry.dataset.origin())
        });
    let size = body.and_then(|body| size(entry, content_mask, body));
    Some(Writer {
        size: progress.report.ok(size)?,
        entry,
        class_id: dataset.1.plan.class_id,
        plan: plan::Writer {
            name: name.to_owned(),
            dataset: dataset.0,
            dataset_writer_id: id?,
            content_mask,
            field_content_mask,
            dataset_offset: entry.dataset_offset.non_null(),
            configured_size: entry.configured_size.non_null(),
            repeat: entry.repeat.get().unwrap_or(true),
            from: from?,
        },
    })
}

/// Passes a mask on if each of its flags that has a parent has that too.
pub(super) fn check_parents<M: Choice + BitAnd<Output = M>>(
    mask: &Located<M>,
    parents: &[(M, M)],
) -> Result<M, Mistake> {
    let has = |flag: M| mask.value & flag == flag;
    match parents.iter().find(|&&(flag, of)| has(flag) && !has(of)) {
        None => Ok(mask.value),
        Some((flag, parent)) => Err(Mistake::new(
            format!("the flag {} needs {}", flag.label(), parent.label()),
            format!("add \"{}\" to the list", parent.label()),
        )
        .at(mask.origin)),
    }
}

fn header_mask(entry: &model::Writer, fixed: bool) -> Result<HeaderMask, Mistake> {
    match entry.dataset_message_content_mask.located() {
        Some(mask) => check_parents(mask, &[(HeaderMask::PICO_SECONDS, HeaderMask::TIMESTAMP)]),
        None if fixed => Ok(HeaderMask::periodic_fixed()),
        None => Ok(HeaderMask::dynamic()),
    }
}

/// `fixed` is the group's layout, if that is periodic-fixed.
fn field_mask(
    entry: &model::Writer,
    fixed: Option<&Located<Layout>>,
) -> Result<FieldMask, Mistake> {
    let (given, encoding) = (&entry.dataset_field_content_mask, &entry.field_encoding);
    let mask = match (given.located(), encoding.get()) {
        (Some(mask), _) => check_parents(
            mask,
            &[
                (FieldMask::SOURCE_PICO_SECONDS, FieldMask::SOURCE_TIMESTAMP),
                (FieldMask::SERVER_PICO_SECONDS, FieldMask::SERVER_TIMESTAMP),
            ],
        )?,
        (None, Some(FieldEncoding::DataValue)) => {
            FieldMask::STATUS_CODE | FieldMask::SOURCE_TIMESTAMP
        }
        (None, Some(FieldEncoding::RawData)) => FieldMask::RAW_DATA,
        (None, None) if fixed.is_some() => FieldMask::RAW_DATA,
        (None, Some(FieldEncoding::Variant) | None) => FieldMask::empty(),
    };
    let means = mask.encoding();
    let mistake = if means == FieldEncoding::RawData && mask != FieldMask::RAW_DATA {
        Mistake::new(
            "RawData leaves no room for a status or time stamps",
            "give \"RawData\" alone, or leave it out",
        )
    } else if encoding.get().is_some_and(|named| named != means) {
        Mistake::new(
            format!("this mask means the field encoding {}", means.label()),
            "remove `field_encoding`, or the mask",
        )
        .and(encoding.origin(), "but this names another")
    } else if let Some(layout) = fixed.filter(|_| means != FieldEncoding::RawData) {
        Mistake::new(
            "the periodic-fixed layout has RawData fields only",
            "remove this, or give the group's content mask in place of `layout`",
        )
        .and(layout.origin, "the layout")
    } else {
        return Ok(mask);
    };
    Err(mistake.at(given.origin()).at(encoding.origin()))
}

fn check_payload_header(entry: &model::Writer, group: &Group<'_>, report: &mut Report) {
    let title = &group.entry.title;
    if group.sends(NetworkMessageContentMask::PAYLOAD_HEADER) {
        if entry.dataset_offset.non_null().is_some() {
            let cause = format!("`dataset_offset` has no effect, as {title} has a payload header");
            let help = "remove it, or give the group `layout = \"periodic-fixed\"`";
            report.add(Mistake::new(cause, help).at(entry.dataset_offset.origin()));
        }
    } else if entry.repeat.get() == Some(false) {
        let cause = format!("`repeat = false` needs a payload header, and {title} has none");
        let help = "a fixed layout sends every DataSetMessage: use `layout = \"dynamic\"`";
        report.add(Mistake::new(cause, help).at(entry.repeat.origin()));
    }
}

fn size(entry: &model::Writer, mask: HeaderMask, body: Body) -> Result<Body, Mistake> {
    let header = DataSetHeader {
        sequence_number: mask.contains(HeaderMask::SEQUENCE_NUMBER).then_some(0),
        timestamp: mask.contains(HeaderMask::TIMESTAMP).then_some(DateTime(0)),
        picoseconds: mask.contains(HeaderMask::PICO_SECONDS).then_some(0),
        status: mask.contains(HeaderMask::STATUS).then_some(0),
        major_version: mask.contains(HeaderMask::MAJOR_VERSION).then_some(0),
        minor_version: mask.contains(HeaderMask::MINOR_VERSION).then_some(0),
        ..DataSetHeader::default()
    }
    .encoded_len();
    let least = header + body.least;
    match entry.configured_size.non_null().map(usize::from) {
        None => Ok(Body { least, ..body }),
        Some(size) if size >= least => Ok(Body {
            least: size,
            fixed: true,
        }),
        Some(size) => Err(Mistake::new(
            format!(
                "`configured_size` is {size}, but the DataSetMessage takes {}{least} bytes",
                if body.fixed { "" } else { "at least " }
            ),
            format!("give {least} or more: {header} bytes are its header"),
        )
        .at(entry.configured_size.origin())),
    }
}
