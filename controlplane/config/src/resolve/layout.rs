//! That the DataSetMessages of one NetworkMessage fit in it, and can be found in it.

use taktgate_plan::plan::Listen;
use taktgate_uadp::NetworkMessageContentMask as Mask;
use taktgate_uadp::chunk::Chunk;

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
    let limit = limit(group, connection);
    if group.sends(Mask::PAYLOAD_HEADER) {
        if let Some(extra) = writers.get(MAX_COUNT) {
            let cause = format!("a NetworkMessage holds up to {MAX_COUNT} DataSetMessages");
            return Err(Mistake::new(cause, SPLIT).at(extra.entry.origin));
        }
        return writers
            .iter()
            .try_for_each(|writer| check_chunks(group, writer, connection));
    }
    check_sizes_are_known(writers)?;
    let promoted = writers.first().map_or(0, |writer| writer.promoted);
    let mut end = group.plan.header_len(promoted, false);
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
        let size = end + group.plan.trailer_len();
        if size > limit {
            return Err(too_large(group, writer, size, connection));
        }
        before = Some(writer);
    }
    Ok(())
}

fn limit(group: &Group<'_>, connection: &Connection<'_>) -> usize {
    let own = group.plan.max_network_message_size;
    own.unwrap_or(connection.plan.max_network_message_size)
}

/// With a payload header the data plane splits and chunks, which needs room for one byte of data.
fn check_chunks(
    group: &Group<'_>,
    writer: &Writer<'_>,
    connection: &Connection<'_>,
) -> Result<(), Mistake> {
    let overhead = group.plan.header_len(writer.promoted, false) + group.plan.trailer_len();
    let chunked = Chunk::HEADER_LEN + 1;
    let least = overhead
        + if writer.size.fixed {
            writer.size.least.min(chunked)
        } else {
            chunked
        };
    match limit(group, connection) {
        limit if limit >= least => Ok(()),
        limit => Err(Mistake::new(
            format!(
                "{limit} bytes leave no room for {}, not even in chunks",
                writer.entry.title
            ),
            format!("give {least} or more: {overhead} bytes are the header and any signature"),
        )
        .at(group.entry.max_network_message_size.origin())
        .at(connection.entry.max_network_message_size.origin())
        .at(writer.entry.origin)),
    }
}

fn check_class(group: &Group<'_>, writers: &[Writer<'_>]) -> Result<(), Mistake> {
    if let Some(writer) = writers.iter().find(|writer| writer.class_id.is_none()) {
        let flag = group.entry.network_message_content_mask.origin();
        return Err(Mistake::new(
            "this dataset has no `dataset_class_id`",
            "give it one, or remove the flag \"DataSetClassId\"",
        )
        .at(writer.entry.dataset.origin())
        .at(writer.entry.origin)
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
        .at(b.entry.origin)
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

fn too_large(
    group: &Group<'_>,
    writer: &Writer<'_>,
    size: usize,
    connection: &Connection<'_>,
) -> Mistake {
    let limit = limit(group, connection);
    let own = group.entry.max_network_message_size.origin();
    let holder = match connection.plan.address {
        _ if own.is_some() => &group.entry.title,
        Listen::Ethernet { .. } if limit == MAX_ETHERNET_MESSAGE => "an Ethernet frame",
        _ => &connection.entry.title,
    };
    let help = match own {
        Some(_) => {
            "make the dataset smaller, or raise the limit; only a payload header allows chunks"
                .into()
        }
        None => {
            format!("{SPLIT}, or give the group a `max_network_message_size` to deal them out by")
        }
    };
    let title = &writer.entry.title;
    let cause =
        format!("with {title} the NetworkMessage reaches {size} bytes, and {holder} takes {limit}");
    let given = own.or(connection.entry.max_network_message_size.origin());
    Mistake::new(cause, help)
        .at(writer.entry.origin)
        .and(given, "the limit")
}
