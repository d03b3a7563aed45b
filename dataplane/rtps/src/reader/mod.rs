//! The reader: delivers each writer's samples in order, and asks for those that are missing.

mod proxy;
mod reorder;

use proxy::{Sink, WriterProxy};

use crate::wire::emit::Link;
use crate::{
    Change, Data, DataFrag, EntityId, Gap, Guid, Heartbeat, Instant, Outbox, Reliability, Time,
};

/// The settings of a [`Reader`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReaderConfig {
    /// Its name within the participant.
    pub entity: EntityId,
    /// What it requests.
    pub reliability: Reliability,
    /// The payload bytes that a reliable reader holds for each writer while it waits for an
    /// earlier sample. It holds at most one sample for every 64 of them, and at most 1,024.
    pub reorder_bytes: usize,
}

/// A change whose turn has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample<'a> {
    /// Who wrote it.
    pub writer: Guid,
    /// The source timestamp.
    pub timestamp: Option<Time>,
    /// What happened.
    pub change: Change<'a>,
}

impl<'a> Sample<'a> {
    #[inline]
    fn of(data: &Data<'a>) -> Option<Self> {
        Some(Self {
            writer: data.writer,
            timestamp: data.timestamp,
            change: data.change()?,
        })
    }
}

/// What became of a DATA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Accepted {
    /// Its turn had come.
    Delivered,
    /// It waits for an earlier sample.
    Held,
    /// It was seen before, or a later one has been delivered.
    Duplicate,
    /// It would have to wait and there is no room, so it will be asked for again.
    NoRoom,
    /// Its writer is not matched.
    UnknownWriter,
}

/// A volatile reader whose writers are at addresses of type `A`.
///
/// The caller picks the readers that a submessage is for, by its `reader` field. Only
/// [`add_writer`](Self::add_writer) and [`remove_writer`](Self::remove_writer) allocate or free.
/// Any `&mut` method can move the [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct Reader<A> {
    /// In the order of their GUIDs.
    writers: Vec<WriterProxy<A>>,
    lost: u64,
    /// One count for all writers, so that it goes on rising for a writer that is matched anew.
    acknack_count: u32,
    config: ReaderConfig,
}

impl<A: Copy + Eq> Reader<A> {
    /// A reader with no writers, which owns no memory yet.
    pub fn new(config: ReaderConfig) -> Self {
        Self {
            writers: Vec::new(),
            lost: 0,
            acknack_count: 0,
            config,
        }
    }

    /// Matches a writer, or gives a matched one a new address. A reliable reader starts with the
    /// oldest sample that the writer offers it.
    pub fn add_writer(&mut self, now: Instant, guid: Guid, to: A) {
        let link = Link {
            local: self.config.entity,
            remote: guid,
            to,
        };
        match self.find(guid) {
            Ok(index) => self.writers[index].link = link,
            Err(index) if self.is_reliable() => {
                self.writers.insert(
                    index,
                    WriterProxy::reliable(now, link, self.config.reorder_bytes),
                );
            }
            Err(index) => self.writers.insert(index, WriterProxy::best_effort(link)),
        }
    }

    /// Makes the reader pass over what a newly matched writer wrote before the match.
    ///
    /// This is for durable writers, which may offer their whole history even to a volatile reader.
    pub fn skip_history(&mut self, guid: Guid) {
        if let Ok(index) = self.find(guid) {
            self.writers[index].skip_history = true;
        }
    }

    /// Forgets a writer, and drops those of its samples that still wait.
    pub fn remove_writer(&mut self, guid: Guid) {
        if let Ok(index) = self.find(guid) {
            self.writers.remove(index);
        }
    }

    /// Delivers the sample from the receive buffer if its turn has come, and then any that waited
    /// for it.
    #[inline]
    pub fn handle_data(
        &mut self,
        now: Instant,
        data: &Data<'_>,
        deliver: impl FnMut(Sample<'_>),
    ) -> Accepted {
        let reliable = self.is_reliable();
        self.stream(data.writer, deliver)
            .map_or(Accepted::UnknownWriter, |(writer, mut sink)| {
                writer.receive(now, reliable, data.sequence.0, Some(data), &mut sink)
            })
    }

    /// Gives up a fragmented sample, so that the stream goes on without it. True once for each
    /// such sample; [`lost`](Self::lost) does not count them.
    pub fn handle_data_frag(
        &mut self,
        now: Instant,
        fragment: &DataFrag<'_>,
        deliver: impl FnMut(Sample<'_>),
    ) -> bool {
        let reliable = self.is_reliable();
        self.stream(fragment.writer, deliver)
            .is_some_and(|(writer, mut sink)| {
                let accepted = writer.receive(now, reliable, fragment.sequence.0, None, &mut sink);
                matches!(accepted, Accepted::Delivered | Accepted::Held)
            })
    }

    /// Stops waiting for what the writer no longer holds, and tells it what is missing.
    pub fn handle_heartbeat(
        &mut self,
        now: Instant,
        heartbeat: &Heartbeat,
        outbox: &mut impl Outbox<A>,
        deliver: impl FnMut(Sample<'_>),
    ) {
        if self.is_reliable()
            && let Ok(index) = self.find(heartbeat.writer)
        {
            let writer = &mut self.writers[index];
            writer.heartbeat(
                now,
                heartbeat,
                &mut Sink {
                    deliver,
                    lost: &mut self.lost,
                },
            );
            writer.poll(now, &mut self.acknack_count, outbox);
        }
    }

    /// Stops waiting for what the writer will never send.
    pub fn handle_gap(&mut self, gap: &Gap, deliver: impl FnMut(Sample<'_>)) {
        if self.is_reliable()
            && let Some((writer, mut sink)) = self.stream(gap.writer, deliver)
        {
            writer.gap(gap.start.0..gap.list.base, &mut sink);
            for sequence in gap.list.iter() {
                writer.gap(sequence.0..sequence.0 + 1, &mut sink);
            }
        }
    }

    /// Sends the ACKNACKs that are due.
    pub fn poll(&mut self, now: Instant, outbox: &mut impl Outbox<A>) {
        for writer in &mut self.writers {
            writer.poll(now, &mut self.acknack_count, outbox);
        }
    }

    /// When to call [`poll`](Self::poll), which may be at once. `None` when nothing is missing.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.writers
            .iter()
            .map(|writer| writer.acknack_due)
            .min()?
            .unless_never()
    }

    /// How many samples were passed over, after each writer's first, because they never came.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// The way to the writer, if it is matched and the sample is one that the reader lacks.
    pub(crate) fn wants(&self, writer: Guid, sequence: u64) -> Option<Link<A>> {
        let writer = &self.writers[self.find(writer).ok()?];
        writer.lacks(sequence).then_some(writer.link)
    }

    #[inline]
    fn is_reliable(&self) -> bool {
        self.config.reliability == Reliability::Reliable
    }

    #[inline]
    fn stream<F>(
        &mut self,
        writer: Guid,
        deliver: F,
    ) -> Option<(&mut WriterProxy<A>, Sink<'_, F>)> {
        let index = self.find(writer).ok()?;
        Some((
            &mut self.writers[index],
            Sink {
                deliver,
                lost: &mut self.lost,
            },
        ))
    }

    #[inline]
    fn find(&self, writer: Guid) -> Result<usize, usize> {
        self.writers
            .binary_search_by_key(&writer, |proxy| proxy.link.remote)
    }
}
