//! The reliable writer of requests, or of replies.

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::ops::Range;

use crate::discovery::builtin::{HEARTBEAT_PERIOD, Topic};
use crate::discovery::transmit::Transmits;
use crate::wire::emit::{Link, address_data, discovery_data};
use crate::writer::{History, Readers};
use crate::{AckNack, EntityId, Guid, GuidPrefix, Instant};

/// With more bytes than this unacknowledged, the oldest messages are given up.
const MAX_HELD_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(super) struct Channel {
    topic: Topic,
    history: Messages,
    readers: Readers<SocketAddrV4>,
}

/// DATA submessages with consecutive numbers.
#[derive(Debug)]
struct Messages {
    first: u64,
    held: VecDeque<Vec<u8>>,
    bytes: usize,
}

impl Channel {
    pub(super) fn new(topic: Topic) -> Self {
        Self {
            topic,
            history: Messages {
                first: 1,
                held: VecDeque::new(),
                bytes: 0,
            },
            readers: Readers::new(HEARTBEAT_PERIOD, 0),
        }
    }

    fn link(&self, prefix: GuidPrefix, to: SocketAddrV4) -> Link<SocketAddrV4> {
        let remote = Guid {
            prefix,
            entity: self.topic.reader,
        };
        Link {
            local: self.topic.writer,
            remote,
            to,
        }
    }

    /// Connects to a peer that has the reader among its `endpoints`, and disconnects from another.
    pub(super) fn connect(
        &mut self,
        now: Instant,
        prefix: GuidPrefix,
        endpoints: u32,
        to: SocketAddrV4,
    ) {
        let link = self.link(prefix, to);
        if !self.topic.is_read_by(endpoints) {
            self.readers.remove(link.remote);
        } else {
            self.readers.add(now, link, &self.history);
        }
    }

    /// The number of the next message.
    pub(super) fn next(&self) -> u64 {
        self.history.range().end
    }

    /// Sends a message to one peer at once. The others get it when they ask: the participants in a
    /// process of Cyclone DDS share their place in the stream, so a GAP for one would rob the rest.
    pub(super) fn write(
        &mut self,
        now: Instant,
        payload: &[u8],
        peer: (GuidPrefix, SocketAddrV4),
        out: &mut Transmits,
    ) {
        let (link, sequence) = (self.link(peer.0, peer.1), self.next());
        let data = discovery_data(self.topic.writer, sequence, Guid::default(), true, payload);
        let len = data.len();
        self.history.bytes += len;
        self.history.held.push_back(data);
        if let Some(buf) = link.reserve(out, len) {
            self.history.copy(sequence, link.remote.entity, buf);
        }
        self.readers.written(now);
        self.trim();
    }

    pub(super) fn handle_acknack(&mut self, now: Instant, acknack: &AckNack, out: &mut Transmits) {
        if acknack.writer == self.topic.writer {
            self.readers
                .handle_acknack(now, acknack, &self.history, out);
            self.trim();
        }
    }

    pub(super) fn poll(&mut self, now: Instant, out: &mut Transmits) {
        self.readers.poll(now, &self.history, out);
    }

    pub(super) fn deadline(&self) -> Instant {
        self.readers.deadline()
    }

    fn trim(&mut self) {
        let (acknowledged, history) = (self.readers.acknowledged(), &mut self.history);
        while (history.first < acknowledged || history.bytes > MAX_HELD_BYTES)
            && let Some(oldest) = history.held.pop_front()
        {
            history.first += 1;
            history.bytes -= oldest.len();
        }
    }
}

impl Messages {
    fn get(&self, sequence: u64) -> Option<&Vec<u8>> {
        self.held
            .get(usize::try_from(sequence.checked_sub(self.first)?).ok()?)
    }
}

impl History for Messages {
    const DURABLE: bool = false;

    fn range(&self) -> Range<u64> {
        self.first..self.first + self.held.len() as u64
    }

    fn len_of(&self, sequence: u64) -> Option<usize> {
        self.get(sequence).map(Vec::len)
    }

    fn next_after(&self, sequence: u64) -> u64 {
        (sequence + 1).max(self.first)
    }

    fn copy(&self, sequence: u64, reader: EntityId, buf: &mut [u8]) {
        if let Some(data) = self.get(sequence) {
            buf.copy_from_slice(data);
            address_data(buf, reader);
        }
    }
}
