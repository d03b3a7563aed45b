//! That the DataSetMessages of one NetworkMessage fit in it, and can be found in it.

use taktgate_plan::plan::Listen;
use taktgate_uadp::{
    DateTime, GroupHeader, Guid, NetworkHeader, NetworkMessageContentMask as Mask, PublisherId,
    sizes_len,
};

use super::connection::{Connection, MAX_ETHERNET_MESSAGE};
use super::writer::Writer;
use super::writer_group::Group;
use crate::error::Mistake;

/// What the count in a payload header can hold.
const MAX_COUNT: usize = 255;
const SPLIT: &str = "move writers to another message with `network_message_number`";

/// `writers` are in wire order.
pub(super) fn check(
    group: &Group<'_>,
    writers: &[Writer<'_>],
    connection: &Connection<'_>,
) -> Result<(), Mistake> {
    if group.sends(Mask::DATASET_CLASS_ID) {
        check_class(group, writers)?;
    }
    if !group.sends(Mask::PAYLOAD_HEADER) {
        check_sizes_are_known(writers)?;
    } else if let Some(extra) = writers.get(MAX_COUNT) {
        let cause = format!("a NetworkMessage holds up to {MAX_COUNT} DataSetMessages");
        return Err(Mistake::new(cause, SPLIT).at(extra.entry.origin));
    }
    let mut end = header_len(group, writers.len());
    let mut before: Option<&Writer<'_>> = None;
    for writer in writers {
        let start = writer.plan.dataset_offset.map_or(end, usize::from);
        if start < end {
            let what = before.map_or("the NetworkMessage's header", |other| &other.entry.title);
            return Err(Mistake::new(
                format!("{} overlaps {what}", writer.entry.title),
                format!("give {end} or more; offsets count from the start of the NetworkMessage"),
            )
            .at(writer.entry.dataset_offset.origin())
            .and(before.map(|other| other.entry.origin), "this comes first"));
        }
        end = start + writer.size.least;
        if end > connection.plan.max_network_message_size {
            return Err(too_large(writer, end, connection));
        }
        before = Some(writer);
    }
    Ok(())
}

fn check_class(group: &Group<'_>, writers: &[Writer<'_>]) -> Result<(), Mistake> {
    if let Some(writer) = writers.iter().find(|writer| writer.class_id.is_none()) {
        let flag = group.entry.network_message_content_mask.origin();
        return Err(Mistake::new(
            "this dataset has no `dataset_class_id`",
            "give it one, or remove the flag \"DataSetClassId\"",
        )
        .at(writer.entry.dataset.origin())
        .and(flag, "the group sends it"));
    }
    match writers
        .array_windows()
        .find(|[a, b]| a.class_id != b.class_id)
    {
        None => Ok(()),
        Some([a, b]) => Err(Mistake::new(
            "one NetworkMessage would hold datasets of two classes",
            SPLIT,
        )
        .at(b.entry.dataset.origin())
        .and(a.entry.dataset.origin(), "the other class")),
    }
}

fn check_sizes_are_known(writers: &[Writer<'_>]) -> Result<(), Mistake> {
    match writers.array_windows().find(|[a, _]| !a.size.fixed) {
        None => Ok(()),
        Some([varying, next]) => Err(Mistake::new(
            format!(
                "the size of {} varies, and with no payload header nothing may follow it",
                varying.entry.title
            ),
            "give it a `configured_size`; or, with RawData, bound each string and array",
        )
        .at(varying.entry.origin)
        .and(next.entry.origin, "this follows it")),
    }
}

/// All that comes before the first of `count` DataSetMessages.
fn header_len(group: &Group<'_>, count: usize) -> usize {
    let sends = |flag| group.sends(flag);
    let publisher_id = group.plan.publisher_id.as_ref().map(PublisherId::as_ref);
    let ids = vec![Default::default(); count];
    let header = NetworkHeader {
        publisher_id: publisher_id.filter(|_| sends(Mask::PUBLISHER_ID)),
        dataset_class_id: sends(Mask::DATASET_CLASS_ID).then(Guid::default),
        group: sends(Mask::GROUP_HEADER).then(|| GroupHeader {
            writer_group_id: sends(Mask::WRITER_GROUP_ID).then_some(0),
            group_version: sends(Mask::GROUP_VERSION).then_some(0),
            network_message_number: sends(Mask::NETWORK_MESSAGE_NUMBER).then_some(0),
            sequence_number: sends(Mask::SEQUENCE_NUMBER).then_some(0),
        }),
        writer_ids: sends(Mask::PAYLOAD_HEADER).then_some(&ids),
        timestamp: sends(Mask::TIMESTAMP).then_some(DateTime(0)),
        picoseconds: sends(Mask::PICO_SECONDS).then_some(0),
        promoted_fields: None,
    };
    header.encoded_len() + header.writer_ids.map_or(0, |ids| sizes_len(ids.len()))
}

fn too_large(writer: &Writer<'_>, size: usize, connection: &Connection<'_>) -> Mistake {
    let limit = connection.plan.max_network_message_size;
    let holder = match connection.plan.address {
        Listen::Ethernet { .. } if limit == MAX_ETHERNET_MESSAGE => "an Ethernet frame",
        _ => &connection.entry.title,
    };
    Mistake::new(
        format!(
            "with {} the NetworkMessage reaches {size} bytes, and {holder} takes {limit}",
            writer.entry.title
        ),
        format!("make the dataset smaller, or {SPLIT}"),
    )
    .at(writer.entry.origin)
    .and(
        connection.entry.max_network_message_size.origin(),
        "the limit",
    )
}
