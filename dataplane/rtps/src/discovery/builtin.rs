//! The reliable built-in endpoints, which run on the same machinery as user ones.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::announcements::Announcements;
use super::limits::{MAX_FRAGMENTED_BYTES, MAX_REASSEMBLIES};
use super::stack::Edition;
use super::transmit::Transmits;
use crate::wire::emit::Link;
use crate::writer::Readers;
use crate::{AckNack, EntityId, Guid, GuidPrefix, Instant, Reader, ReaderConfig, Reliability};

pub(super) const HEARTBEAT_PERIOD: Duration = Duration::from_millis(100);
/// The pause between two bursts of announcements. They go out only on request, and a request names
/// at most 256, so a peer's socket is never sent much more than it has room for.
const BURST_SPACING: Duration = Duration::from_millis(1);
/// For each peer. It takes the answer to one request, at the usual size of an announcement.
const REORDER_BYTES: usize = 96 * 1024;

/// A built-in topic: its endpoints, and their bits in a participant's set of built-in endpoints.
#[derive(Clone, Copy, Debug)]
pub(super) struct Topic {
    pub(super) writer: EntityId,
    pub(super) reader: EntityId,
    writer_bit: u32,
    reader_bit: u32,
}

impl Topic {
    const fn new(key: u32, writer_bit: u32) -> Self {
        Self {
            writer: EntityId::new(key, 0xc2),
            reader: EntityId::new(key, 0xc7),
            writer_bit: 1 << writer_bit,
            reader_bit: 2 << writer_bit,
        }
    }

    /// Whether a participant with this set of built-in endpoints has its reader.
    pub(super) const fn is_read_by(self, endpoints: u32) -> bool {
        endpoints & self.reader_bit != 0
    }

    /// Whether such a participant has its writer.
    pub(super) const fn is_written_by(self, endpoints: u32) -> bool {
        endpoints & self.writer_bit != 0
    }

    const fn unkeyed(key: u32, writer_bit: u32) -> Self {
        Self {
            writer: EntityId::new(key, 0xc3),
            reader: EntityId::new(key, 0xc4),
            ..Self::new(key, writer_bit)
        }
    }

    const fn both_bits(self) -> u32 {
        self.writer_bit | self.reader_bit
    }
}

const PARTICIPANTS: Topic = Topic::new(0x00_0100, 0);
pub(super) const PUBLICATIONS: Topic = Topic::new(0x00_0003, 2);
pub(super) const SUBSCRIPTIONS: Topic = Topic::new(0x00_0004, 4);
/// These renew the leases of a participant's writers, and reliably its own.
pub(super) const PARTICIPANT_MESSAGES: Topic = Topic::new(0x00_0200, 10);
pub(super) const TYPE_REQUESTS: Topic = Topic::unkeyed(0x00_0300, 12);
pub(super) const TYPE_REPLIES: Topic = Topic::unkeyed(0x00_0301, 14);

pub(super) const OUR_ENDPOINTS: u32 = PARTICIPANTS.both_bits()
    | PUBLICATIONS.both_bits()
    | SUBSCRIPTIONS.both_bits()
    | TYPE_REQUESTS.both_bits()
    | TYPE_REPLIES.both_bits()
    | PARTICIPANT_MESSAGES.both_bits();

#[derive(Debug)]
struct Announcer {
    topic: Topic,
    /// That of the peers which it serves. With `None` it serves all.
    edition: Option<Edition>,
    history: Announcements,
    readers: Readers<SocketAddrV4>,
    next_burst: Instant,
}

impl Announcer {
    fn deadline(&self) -> Instant {
        self.readers.deadline().max(self.next_burst)
    }
}

#[derive(Debug)]
pub(super) struct Builtin {
    writers: Vec<Announcer>,
    readers: [(Topic, Reader<SocketAddrV4>); 5],
}

impl Builtin {
    pub(super) fn new() -> Self {
        let writer = |topic: Topic, edition| Announcer {
            topic,
            edition,
            history: Announcements::new(topic.writer),
            readers: Readers::new(HEARTBEAT_PERIOD, 0),
            next_burst: Instant(0),
        };
        let reader = |(topic, reorder_bytes): (Topic, usize)| {
            let config = ReaderConfig {
                entity: topic.reader,
                reliability: Reliability::Reliable,
                reorder_bytes,
            };
            (
                topic,
                Reader::new(config).reassembling(MAX_REASSEMBLIES, MAX_FRAGMENTED_BYTES),
            )
        };
        let sedp = Edition::EACH
            .map(|it| [PUBLICATIONS, SUBSCRIPTIONS].map(|topic| writer(topic, Some(it))));
        let messages = writer(PARTICIPANT_MESSAGES, None);
        Self {
            writers: sedp.into_iter().flatten().chain([messages]).collect(),
            readers: [
                (PUBLICATIONS, REORDER_BYTES),
                (SUBSCRIPTIONS, REORDER_BYTES),
                (PARTICIPANT_MESSAGES, 0),
                (TYPE_REQUESTS, 0),
                (TYPE_REPLIES, 0),
            ]
            .map(reader),
        }
    }

    /// Connects to the built-in endpoints in the set `endpoints`, and disconnects from the others.
    pub(super) fn connect(
        &mut self,
        now: Instant,
        prefix: GuidPrefix,
        (endpoints, edition): (u32, Edition),
        to: SocketAddrV4,
    ) {
        for writer in &mut self.writers {
            let remote = Guid {
                prefix,
                entity: writer.topic.reader,
            };
            if !writer.topic.is_read_by(endpoints)
                || writer.edition.is_some_and(|own| own != edition)
            {
                writer.readers.remove(remote);
            } else {
                writer.readers.add(
                    now,
                    Link {
                        local: writer.topic.writer,
                        remote,
                        to,
                    },
                    &writer.history,
                );
            }
        }
        for (topic, reader) in &mut self.readers {
            let remote = Guid {
                prefix,
                entity: topic.writer,
            };
            if !topic.is_written_by(endpoints) {
                reader.remove_writer(remote);
            } else {
                reader.add_writer(now, remote, to);
            }
        }
    }

    /// The `payloads` are in the order of [`Edition::EACH`].
    pub(super) fn announce(&mut self, now: Instant, endpoint: Guid, payloads: &[Vec<u8>; 3]) {
        for writer in self.announcers_of(endpoint.entity) {
            writer.history.announce(
                endpoint,
                &payloads[writer.edition.map_or(0, |it| it as usize)],
            );
            writer.readers.written(now);
        }
    }

    pub(super) fn dispose(&mut self, now: Instant, endpoint: Guid) {
        for writer in self.announcers_of(endpoint.entity) {
            writer
                .history
                .dispose(endpoint, writer.readers.acknowledged());
            writer.readers.written(now);
        }
    }

    /// Replaces the participant message with this key, and gives its DATA.
    pub(super) fn write_message(&mut self, now: Instant, key: Guid, payload: &[u8]) -> &[u8] {
        let writer = &mut self.writers[2 * Edition::EACH.len()];
        writer.history.announce(key, payload);
        writer.readers.written(now);
        writer.history.newest()
    }

    fn announcers_of(&mut self, endpoint: EntityId) -> impl Iterator<Item = &mut Announcer> {
        let topic = if endpoint.is_writer() {
            PUBLICATIONS
        } else {
            SUBSCRIPTIONS
        };
        self.writers
            .iter_mut()
            .filter(move |it| it.topic.writer == topic.writer)
    }

    /// Our reader of what a peer's built-in `writer` writes.
    pub(super) fn reader_of(&mut self, writer: EntityId) -> Option<&mut Reader<SocketAddrV4>> {
        self.readers
            .iter_mut()
            .find(|(topic, _)| topic.writer == writer)
            .map(|(_, reader)| reader)
    }

    pub(super) fn handle_acknack(&mut self, now: Instant, acknack: &AckNack, out: &mut Transmits) {
        for writer in &mut self.writers {
            if writer.topic.writer == acknack.writer
                && writer
                    .readers
                    .handle_acknack(now, acknack, &writer.history, out)
                    .resent
                    > 0
                && writer.next_burst <= now
            {
                writer.next_burst = now + BURST_SPACING;
            }
        }
    }

    pub(super) fn poll(&mut self, now: Instant, out: &mut Transmits) {
        for writer in self
            .writers
            .iter_mut()
            .filter(|writer| writer.deadline() <= now)
        {
            if writer.readers.poll(now, &writer.history, out).resent > 0 {
                writer.next_burst = now + BURST_SPACING;
            }
        }
        for (_, reader) in &mut self.readers {
            reader.poll(now, out);
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        let readers = self
            .readers
            .iter()
            .filter_map(|(_, reader)| reader.deadline());
        self.writers
            .iter()
            .map(Announcer::deadline)
            .chain(readers)
            .fold(Instant::NEVER, Instant::min)
    }
}
