//! From UADP into DDS: a NetworkMessage is cut into DataSetMessages, each goes to the readers
//! whose filters it passes, and each of those writes a DDS sample.

mod dds_writer;
mod index;
mod reader;
mod sequence;

use std::sync::Arc;

pub(super) use reader::Reader;
use taktgate_uadp::{NetworkHeader, NetworkMessage};

use self::index::{Ids, Index, publisher_key};
use super::context::Context;
use crate::counters::{FrameCounters, Reason};
use crate::plan;

/// The receiving side of a PubSubConnection.
pub(super) struct Connection {
    max_len: usize,
    index: Index,
    /// The readers of the message in hand, when it has no payload header.
    layout: Vec<usize>,
    counters: Arc<FrameCounters>,
}

impl Connection {
    /// `members` are the indices of its readers in `readers`.
    pub(super) fn new(
        connection: &plan::Connection,
        members: &[usize],
        readers: &[Reader],
        counters: Arc<FrameCounters>,
    ) -> Self {
        let filters: Vec<_> = members.iter().map(|&at| (at, readers[at].ids())).collect();
        Self {
            max_len: connection.max_network_message_size,
            index: Index::new(&filters),
            layout: Vec::with_capacity(members.len()),
            counters,
        }
    }

    #[inline]
    pub(super) fn receive(&mut self, datagram: &[u8], readers: &mut [Reader], cx: &mut Context) {
        self.counters.received.add(1);
        if let Err(reason) = self.deliver(datagram, readers, cx) {
            self.counters.dropped.count(reason);
        }
    }

    #[inline]
    fn deliver(
        &mut self,
        datagram: &[u8],
        readers: &mut [Reader],
        cx: &mut Context,
    ) -> Result<(), Reason> {
        if datagram.len() > self.max_len {
            return Err(Reason::Oversized);
        }
        let message = NetworkMessage::parse(datagram)?;
        let ids = ids_of(&message.header);
        let mut matched = false;
        if let Some(parts) = message.messages() {
            for (writer, bytes) in parts {
                let ids = Ids {
                    writer: Some(writer),
                    ..ids
                };
                for list in self.index.find(ids) {
                    for &reader in list {
                        let reader = &mut readers[reader];
                        if reader.wants(&message.header) {
                            reader.receive(&message.header, ids, bytes, cx);
                            matched = true;
                        }
                    }
                }
            }
        } else {
            self.find_layout(&message.header, ids, readers);
            self.walk_layout(&message, datagram, ids, readers, cx);
            matched = !self.layout.is_empty();
        }
        matched.then_some(()).ok_or(Reason::Unmatched)
    }

    #[inline]
    fn find_layout(&mut self, header: &NetworkHeader<'_>, ids: Ids, readers: &[Reader]) {
        self.layout.clear();
        for list in self.index.find(ids) {
            let wanting = list.iter().filter(|&&reader| readers[reader].wants(header));
            self.layout.extend(wanting);
        }
        if self.layout.len() > 1 {
            self.layout
                .sort_unstable_by_key(|&reader| (readers[reader].place().writer, reader));
        }
    }

    /// With no payload header only the configuration says where each DataSetMessage is: at its
    /// DataSetOffset, or else after that of the next lower DataSetWriterId.
    #[inline]
    fn walk_layout(
        &self,
        message: &NetworkMessage<'_>,
        datagram: &[u8],
        ids: Ids,
        readers: &mut [Reader],
        cx: &mut Context,
    ) {
        let mut next = Ok(message.payload_offset());
        for (turn, &at) in self.layout.iter().enumerate() {
            let following = self.layout.get(turn + 1).map(|&at| readers[at].place());
            let reader = &mut readers[at];
            let place = reader.place();
            next = place.offset.map_or(next, |offset| Ok(offset.into()));
            let bytes = next.and_then(|start| place.cut(datagram, message.payload_offset(), start));
            let read = match bytes {
                Ok(bytes) => reader.receive(&message.header, ids, bytes, cx),
                Err(reason) => reader.refuse(reason),
            };
            if following.is_some_and(|other| other.offset.is_none() && other.writer != place.writer)
            {
                next = next.and_then(|start| {
                    let len = place.size.map(usize::from).or(read);
                    Ok(start + len.map_or_else(|| reader.measure(bytes?), Ok)?)
                });
            }
        }
    }
}

#[inline]
fn ids_of(header: &NetworkHeader<'_>) -> Ids {
    Ids {
        publisher: header.publisher_id.map(publisher_key),
        writer_group: header.group.and_then(|group| group.writer_group_id),
        network_message: header.group.and_then(|group| group.network_message_number),
        writer: None,
    }
}
