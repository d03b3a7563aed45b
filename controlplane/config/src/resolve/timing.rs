//! The offsets of groups and readers within their cycles (Part 14, 6.3.1.1 and 6.3.1.4).

use std::time::Duration;

use taktgate_plan::plan::{GroupTiming, Marking, Phase, ReaderTiming};

use super::writer_group::Group;
use crate::error::{Mistake, Report};
use crate::model::{self, Entry, Interval, Model, Offset, Setting, show};

pub(super) fn of_group(entry: &model::WriterGroup) -> GroupTiming {
    GroupTiming {
        priority: entry.priority.number().unwrap_or(0),
        sampling_offset: entry.sampling_offset.duration(),
        wait_for_sync: entry.wait_for_sync.get().unwrap_or(false),
        standby_timeout: entry.standby_timeout.duration(),
    }
}

pub(super) fn check_sync(model: &Model, report: &mut Report) {
    for entry in model.writer_group.values() {
        if model.ptp.is_none() && entry.wait_for_sync.get() == Some(true) {
            let cause = "nothing tells whether the clock is synchronised";
            let help = "add a [ptp] table, so that ptp4l is asked";
            report.add(Mistake::new(cause, help).at(entry.wait_for_sync.origin()));
        }
    }
}

/// All messages of a cycle are made at one instant, so that cannot lie among their `offsets`.
pub(super) fn check_sampling(group: &Group<'_>, offsets: &[Duration]) -> Result<(), Mistake> {
    let Group { entry, plan } = group;
    let sampling = within(&entry.sampling_offset, plan.publishing_interval)?;
    let (Some(sampling), Some(&first), Some(&last)) = (sampling, offsets.first(), offsets.last())
    else {
        return Ok(());
    };
    let last = last + plan.message_repeat_delay * plan.message_repeat_count.into();
    if sampling.offset <= first || sampling.offset > last {
        return Ok(());
    }
    let (first, last) = (show(first), show(last));
    Err(Mistake::new(
        format!("the group is sending then, from {first} to {last}"),
        format!("give at most {first}, or more than {last} to sample for the next cycle"),
    )
    .at(entry.sampling_offset.origin()))
}

pub(super) fn of_reader(
    entry: &Entry<model::Reader>,
    marking: Marking,
) -> Result<ReaderTiming, Mistake> {
    let (interval, processing) = (&entry.publishing_interval, &entry.processing_offset);
    let receive = phase(interval, &entry.receive_offset)?;
    let process = phase(interval, processing)?;
    if let (Some(origin), None) = (interval.origin(), receive.or(process)) {
        let help = "remove it, or add `receive_offset` or `processing_offset`";
        return Err(Mistake::new("`publishing_interval` has no effect by itself", help).at(origin));
    }
    let release = match &entry.to {
        Some(to) => {
            let start = to.publishing_interval.duration().map(|interval| Phase {
                interval,
                offset: Duration::ZERO,
            });
            let own = phase(&to.publishing_interval, &to.publishing_offset)?.or(start);
            if own.and(process).is_some() {
                return Err(Mistake::new(
                    "two settings say when the samples are written to DDS",
                    "remove one of them",
                )
                .at(processing.origin())
                .and(to.publishing_interval.origin(), "the other"));
            }
            own.or(process)
        }
        None if process.is_some() => {
            return Err(Mistake::new(
                "`processing_offset` says when samples are written to DDS, and there is no `to`",
                "remove it; for a writer that relays this reader, give its group a `sampling_offset`",
            )
            .at(processing.origin()));
        }
        None => None,
    };
    Ok(ReaderTiming {
        marking,
        deadline: receive.or(process),
        release,
    })
}

fn phase(interval: &Setting<Interval>, offset: &Setting<Offset>) -> Result<Option<Phase>, Mistake> {
    match (interval.duration(), offset.origin()) {
        (Some(interval), _) => within(offset, interval),
        (None, None) => Ok(None),
        (None, origin) => Err(Mistake::new(
            "an offset needs a cycle",
            "add its length, as in `publishing_interval = \"1ms\"`",
        )
        .at(origin)),
    }
}

fn within(setting: &Setting<Offset>, interval: Duration) -> Result<Option<Phase>, Mistake> {
    match setting.duration() {
        Some(offset) if offset >= interval => {
            let (offset, interval) = (show(offset), show(interval));
            Err(Mistake::new(
                format!("the offset {offset} is not within the publishing interval of {interval}"),
                format!("give less than {interval}"),
            )
            .at(setting.origin()))
        }
        offset => Ok(offset.map(|offset| Phase { interval, offset })),
    }
}
