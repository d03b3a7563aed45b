//! What Read and HistoryRead give of one node.

use opcua::nodes::AccessLevel;
use opcua::server::node_manager::{HistoryNode, ParsedReadValueId, ReadNode};
use opcua::types::{
    AttributeId, DataEncoding, DataValue, NumericRange, StatusCode, TimestampsToReturn, Variant,
};

use super::history::{Entry, Query};
use super::id;
use super::view::Nodes;
use crate::host::{MAX_HISTORY_VALUES, MAX_MESSAGE};
use crate::mapping::weight;

/// The memory that the values of one Read may take, where nothing sets less.
pub(crate) const MAX_READ: usize = 4 * MAX_MESSAGE;

/// What is left of the memory for one Read. Values beyond it are refused.
pub(crate) struct Allowance(pub(crate) usize);

impl Allowance {
    pub(crate) fn answer(
        &mut self,
        read: &mut ReadNode,
        timestamps: TimestampsToReturn,
        value: impl FnOnce(&ParsedReadValueId) -> Result<DataValue, StatusCode>,
    ) {
        if self.0 == 0 {
            return read.set_error(StatusCode::BadResponseTooLarge);
        }
        match value(read.node()) {
            Ok(value) => {
                self.0 = (self.0).saturating_sub(value.value.as_ref().map_or(0, weight));
                read.set_result(trim(value, &read.node().index_range, timestamps));
            }
            Err(status) => read.set_error(status),
        }
    }
}

pub(super) fn attribute(
    nodes: &Nodes,
    wanted: &ParsedReadValueId,
    operates: bool,
) -> Result<DataValue, StatusCode> {
    if !matches!(wanted.data_encoding, DataEncoding::Binary) {
        return Err(StatusCode::BadDataEncodingUnsupported);
    }
    if wanted.attribute_id == AttributeId::Value {
        return nodes.value(&wanted.node_id);
    }
    let node = nodes
        .node(&wanted.node_id)
        .ok_or(StatusCode::BadNodeIdUnknown)?;
    let mut value = DataValue::new_now(node.attribute(wanted.attribute_id, operates)?);
    (value.source_timestamp, value.source_picoseconds) = (None, None);
    Ok(value)
}

/// The part of a value that the client has asked for.
pub(crate) fn trim(
    mut value: DataValue,
    range: &NumericRange,
    timestamps: TimestampsToReturn,
) -> DataValue {
    use TimestampsToReturn::{Both, Server, Source};
    if !matches!(timestamps, Source | Both) {
        (value.source_timestamp, value.source_picoseconds) = (None, None);
    }
    if !matches!(timestamps, Server | Both) {
        (value.server_timestamp, value.server_picoseconds) = (None, None);
    }
    let is_matrix =
        matches!(&value.value, Some(Variant::Array(array)) if array.dimensions.is_some());
    let part = match (value.value.take(), range) {
        (whole, NumericRange::None) => Ok(whole),
        _ if value.status().is_bad() => Ok(None),
        // The library would cut these as if they were one list.
        (_, NumericRange::MultipleRanges(_)) => Err(StatusCode::BadIndexRangeNoData),
        _ if is_matrix => Err(StatusCode::BadIndexRangeNoData),
        // The library would cut at bytes, and panic within a character.
        (Some(Variant::String(text)), &NumericRange::Index(at)) => {
            characters(text.as_ref(), at, at)
        }
        (Some(Variant::String(text)), &NumericRange::Range(first, last)) => {
            characters(text.as_ref(), first, last)
        }
        (whole, range) => whole.map(|it| it.range_of(range)).transpose(),
    };
    match part {
        Ok(part) => value.value = part,
        Err(status) => value.status = Some(status),
    }
    value
}

fn characters(text: &str, first: u32, last: u32) -> Result<Option<Variant>, StatusCode> {
    let within = text.chars().take((last as usize).saturating_add(1));
    let part: String = within.skip(first as usize).collect();
    match part.is_empty() {
        true => Err(StatusCode::BadIndexRangeNoData),
        false => Ok(Some(part.as_str().into())),
    }
}

/// One response's values of one node, which take about `budget` bytes at most.
pub(super) fn history(
    nodes: &Nodes,
    node: &HistoryNode,
    mut query: Query,
    (timestamps, mut budget): (TimestampsToReturn, usize),
) -> Result<(Vec<DataValue>, Option<Query>), StatusCode> {
    let access = nodes
        .node(node.node_id())
        .ok_or(StatusCode::BadNodeIdUnknown)?
        .access;
    let found = id::path(node.node_id()).and_then(|path| nodes.locate(path));
    let found = found.filter(|_| access.contains(AccessLevel::HISTORY_READ));
    let found = found.ok_or(StatusCode::BadHistoryOperationUnsupported)?;
    let mut values = Vec::new();
    let more = query.page(&found.instance.history, |entry| {
        let bad = |status, time: i64| DataValue {
            status: Some(status),
            source_timestamp: Some(time.into()),
            server_timestamp: Some(time.into()),
            ..Default::default()
        };
        let value = match entry {
            Entry::Missing(time) => bad(StatusCode::BadBoundNotFound, time),
            Entry::Record(record) => {
                // Each sample is decoded, however little of it is given.
                budget = budget.saturating_sub(record.snapshot.data.len());
                let time = record.snapshot.source_time;
                (found.value(&record.snapshot)).unwrap_or_else(|_| bad(StatusCode::BadNoData, time))
            }
        };
        budget = budget.saturating_sub(value.value.as_ref().map_or(0, weight));
        values.push(trim(value, node.index_range(), timestamps));
        budget > 0 && values.len() < MAX_HISTORY_VALUES as usize
    });
    Ok((values, more.then_some(query)))
}
