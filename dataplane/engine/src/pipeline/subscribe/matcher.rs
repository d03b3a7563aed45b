//! Gives each DataSetMessage to the readers whose filters it passes.

use taktgate_uadp::DataSetHeader;

use super::index::{Ids, Index};
use super::sources::Source;
use super::{Ends, Incoming, Reader};
use crate::counters::Reason;
use crate::pipeline::notice::Notice;

/// A NetworkMessage names at most this many DataSetWriters.
const MOST_WRITERS: usize = 255;

pub(super) struct Matcher {
    /// The index of its connection in the Plan.
    pub(super) connection: usize,
    index: Index,
    /// The readers of the message in hand, when it has no payload header.
    layout: Vec<usize>,
    /// The readers of the signed message in hand, once for each DataSetMessage.
    addressed: Vec<usize>,
}

impl Matcher {
    pub(super) fn new(connection: usize, members: &[usize], readers: &[Reader]) -> Self {
        let filters: Vec<_> = members
            .iter()
            .map(|&at| (at, readers[at].filter().ids))
            .collect();
        Self {
            connection,
            index: Index::new(&filters),
            layout: Vec::with_capacity(members.len()),
            addressed: Vec::with_capacity(members.len() + MOST_WRITERS),
        }
    }

    /// Delivers one DataSetMessage, and says whether any reader's filters pass it.
    #[inline]
    pub(super) fn deliver_one(
        &self,
        incoming: Incoming<'_>,
        writer: Option<u16>,
        bytes: &[u8],
        ends: &mut Ends<'_>,
    ) -> bool {
        let ids = Ids {
            writer,
            ..Ids::of(incoming.header)
        };
        let mut matched = false;
        for list in self.index.find(ids) {
            for &reader in list {
                let reader = &mut ends.readers[reader];
                if reader.filter().passes(incoming.header) {
                    reader.receive(incoming, ids, Ok(bytes), ends.writers, ends.cx);
                    matched = true;
                }
            }
        }
        if !matched {
            self.note_unmatched(incoming, ids, ends);
        }
        matched
    }

    /// With no payload header only the configuration says where each DataSetMessage is: at its
    /// DataSetOffset, or else after that of the next lower DataSetWriterId.
    #[inline]
    pub(super) fn deliver_layout(
        &mut self,
        incoming: Incoming<'_>,
        payload: &[u8],
        ends: &mut Ends<'_>,
    ) -> Result<(), Reason> {
        let ids = Ids::of(incoming.header);
        self.layout.clear();
        for list in self.index.find(ids) {
            let passing = list
                .iter()
                .filter(|&&at| ends.readers[at].filter().passes(incoming.header));
            passing.for_each(|&at| self.layout.push(at));
        }
        match self.layout.len() {
            0 => return Err(self.note_unmatched(incoming, ids, ends)),
            1 => {}
            _ => self
                .layout
                .sort_unstable_by_key(|&at| (ends.readers[at].filter().place.writer, at)),
        }

        let mut next = Ok(0);
        for (turn, &at) in self.layout.iter().enumerate() {
            let following = self
                .layout
                .get(turn + 1)
                .map(|&at| ends.readers[at].filter().place);
            let reader = &mut ends.readers[at];
            let place = reader.filter().place;
            if let Some(offset) = place.offset {
                next = usize::from(offset)
                    .checked_sub(incoming.header_bytes.len())
                    .ok_or(Reason::Malformed);
            }
            let bytes = next.and_then(|start| place.cut(payload, start));
            let read = reader.receive(incoming, ids, bytes, ends.writers, ends.cx);
            if following.is_some_and(|other| other.offset.is_none() && other.writer != place.writer)
            {
                next = next.and_then(|start| {
                    let len = place.size.map(usize::from).or(read);
                    Ok(start + len.map_or_else(|| reader.measure(bytes?), Ok)?)
                });
            }
        }
        Ok(())
    }

    /// The first reader that would take a DataSetMessage of this writer. If all refuse it for its
    /// security, they count that.
    pub(super) fn first_taker(
        &self,
        incoming: Incoming<'_>,
        writer: Option<u16>,
        ends: &mut Ends<'_>,
    ) -> Result<Option<usize>, Reason> {
        let ids = Ids {
            writer,
            ..Ids::of(incoming.header)
        };
        let mut readers = self.index.find(ids).flatten().copied();
        let takes = |&at: &usize| {
            let filter = ends.readers[at].filter();
            filter.passes(incoming.header) && filter.trusts(incoming.trust) == Ok(true)
        };
        match readers.find(takes) {
            None if !self.deliver_one(incoming, writer, &[], ends) => Err(Reason::Unmatched),
            taker => Ok(taker),
        }
    }

    /// The reader and the source of a message that holds one DataSetMessage for one reader, if that
    /// would take its like on sight.
    pub(super) fn only_taker(
        &self,
        incoming: Incoming<'_>,
        header: &DataSetHeader,
        readers: &[Reader],
    ) -> Option<(usize, Source)> {
        let writer = match incoming.header.writer_ids {
            _ if incoming.header.chunk || incoming.header.security.is_some() => return None,
            None => None,
            Some([only]) => Some(only.get()),
            Some(_) => return None,
        };
        let ids = Ids {
            writer,
            ..Ids::of(incoming.header)
        };
        let found = self.index.find(ids).flatten().copied();
        let mut passing = found.filter(|&at| readers[at].filter().passes(incoming.header));
        let reader = passing.next().filter(|_| passing.next().is_none())?;
        Some((
            reader,
            readers[reader].takes_on_sight(incoming, ids, header)?,
        ))
    }

    /// Notes all the readers that a message is for, from its header alone.
    pub(super) fn find_all(
        &mut self,
        incoming: Incoming<'_>,
        ends: &mut Ends<'_>,
    ) -> Result<(), Reason> {
        let (header, named) = (incoming.header, incoming.header.writer_ids);
        let writers = named.into_iter().flatten().map(|id| Some(id.get()));
        let all = writers.chain(named.is_none().then_some(None));
        let all = all.map(|writer| Ids {
            writer,
            ..Ids::of(header)
        });
        self.addressed.clear();
        for &at in all.clone().flat_map(|ids| self.index.find(ids).flatten()) {
            // Only a header that repeats ids can fill the list, and then only counts fall short.
            let full = self.addressed.len() == self.addressed.capacity();
            if !full && ends.readers[at].filter().passes(header) {
                self.addressed.push(at);
            }
        }
        if !self.addressed.is_empty() {
            return Ok(());
        }
        all.for_each(|ids| _ = self.note_unmatched(incoming, ids, ends));
        Err(Reason::Unmatched)
    }

    /// The next security group among the readers that were found, in ascending order, and the
    /// silence after which its senders may start anew. A reader with none gives `None`.
    pub(super) fn next_group(
        &self,
        done: Option<Option<usize>>,
        readers: &[Reader],
    ) -> Option<(Option<usize>, u64)> {
        let filters = self.addressed.iter().map(|&at| readers[at].filter());
        let groups = filters.map(|filter| {
            (
                filter.security_group(),
                filter.forget_after.unwrap_or(u64::MAX),
            )
        });
        // The most patient reader of a group decides.
        let later = groups.filter(|&(group, _)| Some(group) > done);
        later.min_by_key(|&(group, forget_after)| (group, std::cmp::Reverse(forget_after)))
    }

    #[cold]
    pub(super) fn refuse_group(&self, group: Option<usize>, reason: Reason, readers: &[Reader]) {
        for reader in self.addressed.iter().map(|&at| &readers[at]) {
            if reader.filter().security_group() == group {
                reader.refuse(reason);
            }
        }
    }

    #[cold]
    fn note_unmatched(&self, incoming: Incoming<'_>, ids: Ids, ends: &mut Ends<'_>) -> Reason {
        let (connection, stream) = (self.connection, incoming.stream(ids.writer));
        let notice = Notice::Unmatched { connection, stream };
        ends.cx
            .notices
            .remind((connection, ids), notice, ends.cx.now);
        Reason::Unmatched
    }
}
