//! DataSetWriters (Part 14, 6.3.1.3): what each DataSetMessage holds, and its size.

use std::ops::BitAnd;

use taktgate_plan::plan::{self, Source};
use taktgate_uadp::{
    DataSetFieldContentMask as FieldMask, DataSetMessageContentMask as HeaderMask, FieldEncoding,
    Guid, NetworkMessageContentMask,
};

use super::dataset::Body;
use super::named::Named;
use super::writer_group::Group;
use super::{Progress, Scope, feed};
use crate::error::Mistake;
use crate::model::{self, Choice, Entry, Layout, Located};

/// A DataSetWriter before it is placed in a NetworkMessage.
pub(super) struct Writer<'m> {
    pub(super) entry: &'m Entry<model::Writer>,
    pub(super) plan: plan::Writer,
    /// The room that its DataSetMessage takes, header and padding included.
    pub(super) size: Body,
    pub(super) class_id: Option<Guid>,
    /// The fewest bytes that its PromotedFields take: 0 if it has none.
    pub(super) promoted: usize,
}

pub(super) fn resolve<'m>(
    name: &str,
    entry: &'m Entry<model::Writer>,
    group: Option<&Group<'_>>,
    readers: &Named<'m, plan::Reader>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<Writer<'m>> {
    let report = &mut *progress.report;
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
    let suits = group.and_then(|group| {
        let has_header = group.sends(NetworkMessageContentMask::PAYLOAD_HEADER);
        report.ok(check_payload_header(
            entry,
            (&group.entry.title, has_header),
        ))
    });
    let fed = feed::resolve(name, entry, readers, scope, progress);
    suits.and(entry.complete())?;
    let ((dataset, from), content_mask, field_content_mask) =
        (fed?, content_mask?, field_content_mask?);
    let key_frame_count = entry.key_frame_count.number().unwrap_or(1);
    progress.report.ok(check_frames(
        entry,
        key_frame_count,
        field_content_mask,
        from == Source::Heartbeat,
    ))?;
    let body = progress
        .bodies
        .of(dataset, field_content_mask)
        .map_err(|error| {
            Mistake::new(error.to_string(), "lower the field's bounds")
                .at(entry.dataset.origin())
                .at(entry.origin)
        });
    let size = body.and_then(|mut body| {
        body.fixed &= !from.dds().is_some_and(|from| from.learns);
        size(
            entry,
            content_mask,
            key_frame_count,
            (body, from.max_dataset_message()),
        )
    });
    Some(Writer {
        size: progress.report.ok(size)?,
        entry,
        class_id: dataset.1.plan.class_id,
        promoted: dataset.1.promoted,
        plan: plan::Writer {
            name: name.to_owned(),
            dataset: dataset.0,
            dataset_writer_id: id?,
            content_mask,
            field_content_mask,
            dataset_offset: entry.dataset_offset.non_null(),
            configured_size: entry.configured_size.non_null(),
            repeat: entry.repeat.get().unwrap_or(key_frame_count != 0),
            key_frame_count,
            from,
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

pub(super) fn header_mask(entry: &model::Writer, fixed: bool) -> Result<HeaderMask, Mistake> {
    match entry.dataset_message_content_mask.located() {
        Some(mask) => check_parents(mask, &[(HeaderMask::PICO_SECONDS, HeaderMask::TIMESTAMP)]),
        None if fixed => Ok(HeaderMask::periodic_fixed()),
        None => Ok(HeaderMask::dynamic()),
    }
}

/// `fixed` is the group's layout, if that is periodic-fixed.
pub(super) fn field_mask(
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

/// `title` is that of the writer's group.
pub(super) fn check_payload_header(
    entry: &model::Writer,
    (title, has_header): (&str, bool),
) -> Result<(), Mistake> {
    if has_header {
        if entry.dataset_offset.non_null().is_some() {
            let cause = format!("`dataset_offset` has no effect, as {title} has a payload header");
            let help = "remove it, or give the group `layout = \"periodic-fixed\"`";
            return Err(Mistake::new(cause, help).at(entry.dataset_offset.origin()));
        }
    } else if let Some(count) = entry.key_frame_count.number().filter(|&count| count != 1) {
        let cause =
            format!("`key_frame_count = {count}` needs a payload header, and {title} has none");
        let help = "a fixed layout has key frames only: use `layout = \"dynamic\"`";
        return Err(Mistake::new(cause, help).at(entry.key_frame_count.origin()));
    } else if entry.repeat.get() == Some(false) {
        let cause = format!("`repeat = false` needs a payload header, and {title} has none");
        let help = "a fixed layout sends every DataSetMessage: use `layout = \"dynamic\"`";
        return Err(Mistake::new(cause, help).at(entry.repeat.origin()));
    }
    Ok(())
}

/// That the writer's other settings suit the kinds of frame that it sends.
pub(super) fn check_frames(
    entry: &model::Writer,
    key_frame_count: u32,
    fields: FieldMask,
    is_heartbeat: bool,
) -> Result<(), Mistake> {
    let (count, repeat) = (entry.key_frame_count.origin(), entry.repeat.origin());
    let timeout = entry.from.as_ref().and_then(|from| from.timeout.origin());
    let encoding = (entry.dataset_field_content_mask.origin()).or(entry.field_encoding.origin());
    let (cause, origin) = match (key_frame_count, entry.repeat.get()) {
        (0 | 2.., _) if is_heartbeat => ("a heartbeat is a key frame", count),
        (_, Some(false)) if is_heartbeat => ("a heartbeat is sent in every cycle", repeat),
        (0, Some(true)) => ("an event is sent once, and cannot be repeated", repeat),
        (0, _) if timeout.is_some() => ("an event is sent once, and cannot go stale", timeout),
        (0, _) if !fields.is_empty() => ("the fields of an event are Variants", encoding.or(count)),
        (2.., Some(false)) => ("delta frames need their key frames repeated", repeat),
        // Part 14, 7.2.4.5.11.
        (2.., _) if fields == FieldMask::RAW_DATA => {
            ("RawData is for key frames only", encoding.or(count))
        }
        _ => return Ok(()),
    };
    let mistake = Mistake::new(cause, "remove this").at(origin);
    Err(mistake.and(
        count.filter(|_| count != origin),
        "this says which frames are sent",
    ))
}

fn size(
    entry: &Entry<model::Writer>,
    mask: HeaderMask,
    key_frame_count: u32,
    (body, most): (Body, usize),
) -> Result<Body, Mistake> {
    let header = plan::dataset_header_len(mask, key_frame_count);
    let least = header + body.least;
    let configured = entry.configured_size.non_null().map(usize::from);
    if let Some(size) = configured.max(Some(least)).filter(|&size| size > most) {
        return Err(Mistake::new(
            format!("the DataSetMessage of {} takes {size} bytes", entry.title),
            format!(
                "the most is {most}, in chunks too, unless `from` has a larger `max_sample_size`"
            ),
        )
        .at(entry.configured_size.origin())
        .at(entry.origin));
    }
    match configured {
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
