//! A group's cycle: which NetworkMessage holds each writer, and when it is sent (6.3.1.1.6).

use std::collections::BTreeMap;
use std::time::Duration;

use taktgate_plan::plan::NetworkMessage;
use taktgate_uadp::NetworkMessageContentMask as Mask;

use super::connection::Connection;
use super::layout;
use super::writer::Writer;
use super::writer_group::Group;
use crate::error::{Mistake, Report};
use crate::model::{DataSetOrdering, show};

pub(super) fn messages(
    group: &Group<'_>,
    writers: Vec<Writer<'_>>,
    connection: &Connection<'_>,
    report: &mut Report,
) -> Option<Vec<NetworkMessage>> {
    let entry = group.entry;
    if writers.is_empty() {
        let cause = format!("{} has no writers", entry.title);
        let help = "name it in the `writer_group` of a [writer.NAME] table, or remove it";
        report.add(Mistake::new(cause, help).at(entry.origin));
        return None;
    }
    if let Some(origin) = entry.keep_alive_time.origin()
        && writers.iter().all(|writer| writer.plan.repeat)
    {
        let cause = "`keep_alive_time` has no effect, as every writer sends in every cycle";
        let help = "remove it, or give a writer `repeat = false`";
        report.add(Mistake::new(cause, help).at(origin));
    }
    let mut messages = report.ok(distribute(group, writers))?;
    for writers in &mut messages {
        let placed = writers.iter().all(|w| w.plan.dataset_offset.is_some());
        if placed && entry.dataset_ordering.value().is_none() {
            writers.sort_by_key(|writer| writer.plan.dataset_offset);
        }
        report.ok(layout::check(group, writers, connection));
    }
    let offsets = report.ok(offsets(group, messages.len()))?;
    let messages = (1..=u16::MAX).zip(offsets).zip(messages);
    let messages = messages.map(|((number, publishing_offset), writers)| NetworkMessage {
        number,
        publishing_offset,
        writers: writers.into_iter().map(|writer| writer.plan).collect(),
    });
    Some(messages.collect())
}

/// The writers of NetworkMessage 1, 2 and so on, each in ascending order of id.
fn distribute<'m>(
    group: &Group<'_>,
    mut writers: Vec<Writer<'m>>,
) -> Result<Vec<Vec<Writer<'m>>>, Mistake> {
    let ordering = &group.entry.dataset_ordering;
    let single = ordering.get() == Some(DataSetOrdering::AscendingWriterIdSingle);
    writers.sort_by_key(|writer| writer.plan.dataset_writer_id);
    let mut numbered = BTreeMap::<u16, Vec<_>>::new();
    let mut latest = 1;
    for (place, writer) in (1..=u16::MAX).zip(writers) {
        let given = &writer.entry.network_message_number;
        let number = given.non_null().unwrap_or(if single { place } else { 1 });
        if single && number != place || ordering.value().is_some() && number < latest {
            return Err(Mistake::new(
                format!(
                    "{} is out of order in NetworkMessage {number}",
                    writer.entry.title
                ),
                "remove `dataset_ordering`, or number the messages in the order of the ids",
            )
            .at(given.origin())
            .at(writer.entry.origin)
            .and(ordering.origin(), "the order"));
        }
        latest = number;
        numbered.entry(number).or_default().push(writer);
    }
    let mut numbers = (1..=u16::MAX).zip(&numbered);
    if let Some((missing, (_, writers))) = numbers.find(|(place, (number, _))| place != *number) {
        return Err(Mistake::new(
            format!(
                "{} has no writer in NetworkMessage {missing}",
                group.entry.title
            ),
            "number a group's messages from 1, with no gap",
        )
        .at(writers[0].entry.network_message_number.origin()));
    }
    if numbered.len() > 1
        && !group.sends(Mask::PAYLOAD_HEADER)
        && !group.sends(Mask::NETWORK_MESSAGE_NUMBER)
    {
        return Err(Mistake::new(
            format!(
                "subscribers cannot tell the group's {} messages apart",
                numbered.len()
            ),
            "add \"PayloadHeader\", or \"GroupHeader\" and \"NetworkMessageNumber\"",
        )
        .at(group.entry.network_message_content_mask.origin()));
    }
    Ok(numbered.into_values().collect())
}

/// The PublishingOffset of each of `count` NetworkMessages.
fn offsets(group: &Group<'_>, count: usize) -> Result<Vec<Duration>, Mistake> {
    let setting = &group.entry.publishing_offset;
    let given = setting.items();
    if let Some(spare) = given.get(count) {
        return Err(Mistake::new(
            format!(
                "there are {} offsets, and the group's messages number {count}",
                given.len()
            ),
            "give one for each NetworkMessage; `network_message_number` puts a writer in another",
        )
        .at(spare.origin));
    }
    if let Some([_, early]) = given.array_windows().find(|[a, b]| b.value.0 < a.value.0) {
        return Err(Mistake::new(
            "this offset is earlier than the one before it",
            "NetworkMessages are sent in the order of their numbers",
        )
        .at(early.origin));
    }
    let mut offsets: Vec<_> = given.iter().map(|offset| offset.value.0).collect();
    let (mut last, step) = match offsets[..] {
        [] => (Duration::ZERO, Duration::ZERO),
        [only] => (only, Duration::ZERO),
        [.., before, last] => (last, last - before),
    };
    offsets.resize_with(count, || {
        last += step;
        last
    });
    let interval = group.plan.publishing_interval;
    let Some(late) = offsets.iter().position(|&offset| offset >= interval) else {
        return Ok(offsets);
    };
    let (number, offset, interval) = (late + 1, show(offsets[late]), show(interval));
    let cause = format!("the offset {offset} is not within the publishing interval of {interval}");
    Err(match given.get(late) {
        Some(given) => Mistake::new(cause, format!("give less than {interval}")).at(given.origin),
        None => Mistake::new(
            cause,
            format!("it is extrapolated for NetworkMessage {number}: list an offset for each"),
        )
        .at(setting.origin()),
    })
}
