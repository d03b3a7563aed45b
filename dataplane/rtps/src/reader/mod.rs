//! The reader: delivers each writer's samples in order, and asks for those that are missing.

mod fragments;
mod proxy;
mod reorder;

pub(crate) use fragments::Fragments;
use proxy::{Sink, WriterProxy};

use crate::wire::emit::Link;
use crate::{
    Change, Data, DataFrag, EntityId, Gap, Guid, Heartbeat, Instant, Outbox, Reliability,
    Submessage, Time,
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

/// What became of a DATA or a DATA_FRAG.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Accepted {
    /// Its turn had come.
    Delivered,
    /// It waits for an earlier sample, or for more fragments.
    Held,
    /// It was seen before, or a later one has been delivered.
    Duplicate,
    /// It would have to wait and there is no room, so it will be asked for again.
    NoRoom,
    /// Its sample is too large to put together, and the stream goes on without it. This is said
    /// once for each such sample, and [`Reader::lost`] does not count them.
    Oversized,
    /// Its writer is not matched.
    UnknownWriter,
}

/// The protocol of a reader whose writers are at addresses of type `A`.
///
/// The caller picks the readers that a submessage is for, by its `reader` field. Only
/// [`add_writer`](Self::add_writer) and [`remove_writer`](Self::remove_writer) allocate or free,
/// and a fragment that needs a buffer which was not [reserved](Self::reserve).
/// Any `&mut` method can move the [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct Reader<A> {
    /// In the order of their GUIDs.
    writers: Vec<WriterProxy<A>>,
    lost: u64,
    fragments: Fragments,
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
            fragments: Fragments::default(),
            acknack_count: 0,
            config,
        }
    }

    /// Lets it put together `samples` fragmented samples at once, of up to `max_size` bytes each.
    #[must_use]
    pub fn reassembling(mut self, samples: usize, max_size: usize) -> Self {
        self.fragments = Fragments::new(samples, max_size);
        self
    }

    /// Makes the buffers for that now, so that no fragment allocates.
    pub fn reserve(&mut self) {
        self.fragments.reserve();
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
            self.fragments.abandon_below(guid, u64::MAX);
        }
    }

    /// Handles any submessage from a writer, and says what became of the sample in it. Of a
    /// sample's fragments, only the first is called a duplicate or said to find no room.
    #[inline]
    pub fn handle(
        &mut self,
        now: Instant,
        submessage: &Submessage<'_>,
        outbox: &mut impl Outbox<A>,
        deliver: impl FnMut(Sample<'_>),
    ) -> Option<Accepted> {
        match submessage {
            Submessage::Data(data) => return Some(self.handle_data(now, data, deliver)),
            Submessage::DataFrag(fragment) => {
                let accepted = self.handle_data_frag(now, fragment, deliver);
                let refused = matches!(accepted, Accepted::Duplicate | Accepted::NoRoom);
                return (!refused || fragment.first_fragment == 1).then_some(accepted);
            }
            Submessage::Heartbeat(beat) => self.handle_heartbeat(now, beat, outbox, deliver),
            Submessage::Gap(gap) => self.handle_gap(gap, deliver),
            Submessage::HeartbeatFrag(beat) => {
                if self.is_reliable()
                    && let Ok(index) = self.find(beat.writer)
                {
                    self.writers[index].heartbeat_frag(now, beat, &mut self.fragments);
                }
            }
            Submessage::AckNack(_) | Submessage::NackFrag(_) => {}
        }
        None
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

    /// Takes in fragments, and delivers their sample once it is whole and its turn has come.
    pub fn handle_data_frag(
        &mut self,
        now: Instant,
        fragment: &DataFrag<'_>,
        deliver: impl FnMut(Sample<'_>),
    ) -> Accepted {
        let reliable = self.is_reliable();
        self.stream(fragment.writer, deliver)
            .map_or(Accepted::UnknownWriter, |(writer, mut sink)| {
                writer.fragment(now, reliable, fragment, &mut sink)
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
                    fragments: &mut self.fragments,
                },
            );
            writer.poll(now, &mut self.acknack_count, &mut self.fragments, outbox);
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
            writer.poll(now, &mut self.acknack_count, &mut self.fragments, outbox);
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

    /// True once for each fragmented sample that was given up unfinished.
    #[inline]
    pub(crate) fn take_abandoned(&mut self) -> bool {
        let any = self.fragments.abandoned > 0;
        if any {
            self.fragments.abandoned -= 1;
        }
        any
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
                fragments: &mut self.fragments,
            },
        ))
    }

    #[inline]
    fn find(&self, writer: Guid) -> Result<usize, usize> {
        self.writers
            .binary_search_by_key(&writer, |proxy| proxy.link.remote)
    }
}
