//! A group's cycle: which NetworkMessage holds each writer, and when it is sent (6.3.1.1.6).

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use taktgate_plan::plan::{Mode, NetworkMessage};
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
        && writers
            .iter()
            .all(|writer| writer.plan.repeat && writer.plan.key_frame_count == 1)
    {
        let cause = "`keep_alive_time` has no effect, as every writer sends in every cycle";
        let help = "remove it, or give a writer a `key_frame_count`, or `repeat = false`";
        report.add(Mistake::new(cause, help).at(origin));
    }
    if group.sends(Mask::PROMOTED_FIELDS) {
        check_promotion(group, &writers, report);
    }
    let mut messages = report.ok(distribute(group, writers))?;
    for writers in &mut messages {
        let placed = writers.iter().all(|w| w.plan.dataset_offset.is_some());
        if placed && ordering(group) == DataSetOrdering::Undefined {
            writers.sort_by_key(|writer| writer.plan.dataset_offset);
        }
        report.ok(layout::check(group, writers, connection));
    }
    let offsets = report.ok(offsets(group, messages.len()))?;
    report.ok(check_repeats(group, &offsets))?;
    report.ok(super::timing::check_sampling(group, &offsets))?;
    let messages = (1..=u16::MAX).zip(offsets).zip(messages);
    let messages = messages.map(|((number, publishing_offset), writers)| NetworkMessage {
        number,
        publishing_offset,
        writers: writers.into_iter().map(|writer| writer.plan).collect(),
    });
    Some(messages.collect())
}

fn ordering(group: &Group<'_>) -> DataSetOrdering {
    let given = group.entry.dataset_ordering.get();
    given.unwrap_or(DataSetOrdering::Undefined)
}

fn check_promotion(group: &Group<'_>, writers: &[Writer<'_>], report: &mut Report) {
    let Group { entry, plan } = group;
    if writers.iter().all(|writer| writer.promoted == 0) {
        let cause = format!("no field that {} sends is promoted", entry.title);
        let help = "give a field `promoted = true`, or remove the flag \"PromotedFields\"";
        report.add(Mistake::new(cause, help).at(entry.network_message_content_mask.origin()));
    } else if plan
        .security
        .is_some_and(|s| s.mode == Mode::SignAndEncrypt)
    {
        let title = &entry.title;
        report.warn(&format!(
            "{title} has its promoted fields in the header, which is not encrypted"
        ));
    }
}

/// The NetworkMessageNumber of each of `writers`, which are in ascending order of id.
fn numbers(group: &Group<'_>, writers: &[Writer<'_>], single: bool) -> Vec<u16> {
    let given = |writer: &Writer<'_>| writer.entry.network_message_number.non_null();
    let limit = group.plan.max_network_message_size;
    let Some(limit) = limit.filter(|_| !single && !group.sends(Mask::PAYLOAD_HEADER)) else {
        let places = (1..=u16::MAX).map(|place| if single { place } else { 1 });
        return writers
            .iter()
            .zip(places)
            .map(|(writer, place)| given(writer).unwrap_or(place))
            .collect();
    };
    // An offset is one within a certain message, so it pins its writer as a number does.
    let pinned = |writer: &Writer<'_>| given(writer).or(writer.plan.dataset_offset.map(|_| 1));
    let (start, limit) = (
        group.plan.header_len(0, false),
        limit.saturating_sub(group.plan.trailer_len()),
    );
    let mut ends = HashMap::new();
    for (writer, number) in writers.iter().filter_map(|w| Some((w, pinned(w)?))) {
        let end = ends.entry(number).or_insert(start);
        *end = match writer.plan.dataset_offset {
            Some(offset) => (usize::from(offset) + writer.size.least).max(*end),
            None => *end + writer.size.least,
        };
    }
    let ascending = ordering(group) != DataSetOrdering::Undefined;
    let mut current = 1;
    let numbers = writers.iter().map(|writer| {
        if let Some(number) = pinned(writer) {
            current = if ascending {
                current.max(number)
            } else {
                current
            };
            return number;
        }
        let is_full = |end: &usize| end + writer.size.least > limit;
        while current < u16::MAX && ends.get(&current).is_some_and(is_full) {
            current += 1;
        }
        let end = ends.entry(current).or_insert(start);
        // Nothing may follow a DataSetMessage whose size varies.
        *end = if writer.size.fixed {
            *end + writer.size.least
        } else {
            limit
        };
        current
    });
    numbers.collect()
}

/// The writers of NetworkMessage 1, 2 and so on, each in ascending order of id.
fn distribute<'m>(
    group: &Group<'_>,
    mut writers: Vec<Writer<'m>>,
) -> Result<Vec<Vec<Writer<'m>>>, Mistake> {
    let ordering = ordering(group);
    let promotes = group.sends(Mask::PROMOTED_FIELDS);
    let single = ordering == DataSetOrdering::AscendingWriterIdSingle;
    writers.sort_by_key(|writer| writer.plan.dataset_writer_id);
    let numbers = numbers(group, &writers, single || promotes);
    let mut numbered = BTreeMap::<u16, Vec<_>>::new();
    let mut latest = 1;
    for ((place, number), writer) in (1..=u16::MAX).zip(numbers).zip(writers) {
        let Writer { entry, .. } = writer;
        let at_writer = |m: Mistake| m.at(entry.network_message_number.origin()).at(entry.origin);
        if single && number != place || ordering != DataSetOrdering::Undefined && number < latest {
            return Err(at_writer(Mistake::new(
                format!("{} is out of order in NetworkMessage {number}", entry.title),
                "remove `dataset_ordering`, or number the messages in the order of the ids",
            ))
            .and(group.entry.dataset_ordering.origin(), "the order"));
        }
        if promotes && numbered.contains_key(&number) {
            return Err(at_writer(Mistake::new(
                format!(
                    "{} shares NetworkMessage {number} with another writer",
                    entry.title
                ),
                "with \"PromotedFields\" each has its own: remove the `network_message_number` keys",
            )));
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
        .at(writers[0].entry.network_message_number.origin())
        .at(group.entry.origin));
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

fn check_repeats(group: &Group<'_>, offsets: &[Duration]) -> Result<(), Mistake> {
    let Group { entry, plan } = group;
    let repeating = plan.message_repeat_delay * plan.message_repeat_count.into();
    let last = offsets.last().copied().unwrap_or_default() + repeating;
    if last < plan.publishing_interval {
        return Ok(());
    }
    let (last, interval) = (show(last), show(plan.publishing_interval));
    Err(Mistake::new(
        format!("the last repeat, at {last}, is not within the publishing interval of {interval}"),
        "shorten the delay, or lower `message_repeat_count`",
    )
    .at(entry.message_repeat_delay.origin()))
}
