//! From UADP into DDS: a NetworkMessage is opened and cut into DataSetMessages, each goes to the
//! readers whose filters it passes, and each of those writes a DDS sample.

mod backlog;
mod dds_writer;
mod filter;
mod held;
mod index;
mod matcher;
mod reader;
mod replay;
mod sentry;
mod sink;
mod sources;
mod streams;

use std::sync::Arc;

pub(crate) use reader::Reader;
pub use replay::Replays;
pub(super) use sentry::Sentry;
use taktgate_uadp::chunk::{Chunk, ChunkFault, Reassembler};
use taktgate_uadp::{NetworkHeader, NetworkKind, SecurityHeader};

use self::index::Ids;
use self::matcher::Matcher;
use self::replay::{ReplayGuard, Sender};
use self::sources::{MAX_SOURCES, Source};
use self::streams::Streams;
use super::context::Context;
use super::notice::{Notice, Stream};
use super::publish::Writer;
use crate::counters::{ConnectionCounters, Reason};
use crate::plan::{self, MAX_NETWORK_MESSAGE, Mode, Quirks, Security};
use crate::setup::Pasts;

/// The most DataSetMessages of one connection that are being put together from chunks at once.
const REASSEMBLIES: usize = 32;
/// They are fewer where that many of the largest would take more than this.
const REASSEMBLY_BYTES: usize = 128 << 20;

/// The receiving side of a PubSubConnection.
pub(super) struct Connection {
    max_len: usize,
    streams: Streams,
    quirks: Quirks,
    discovery: bool,
    actions: bool,
    assembly: Assembly,
    replays: ReplayGuard,
    /// The payload of an encrypted message.
    plaintext: Box<[u8]>,
    pub(super) counters: Arc<ConnectionCounters>,
}

/// What handles a payload once it may be trusted.
struct Assembly {
    matcher: Matcher,
    /// Chunks of different security never mix.
    chunks: Reassembler<(Source, Option<Security>)>,
    /// The longest DataSetMessage that it was made for, or 0 with no reader.
    largest: usize,
}

/// The NetworkMessage in hand.
#[derive(Clone, Copy)]
pub(super) struct Incoming<'a> {
    header: &'a NetworkHeader<'a>,
    header_bytes: &'a [u8],
    /// Its place among the datagrams of its connection, from 1.
    serial: u64,
    /// How it was secured, once that has been verified.
    trust: Option<Security>,
}

/// The routes that a connection can reach.
pub(super) struct Ends<'a> {
    pub(super) readers: &'a mut [Reader],
    pub(super) writers: &'a mut [Writer],
    pub(super) cx: &'a mut Context,
}

impl<'a> Incoming<'a> {
    fn stream(&self, writer: Option<u16>) -> Stream<'a> {
        let header = self.header_bytes;
        Stream { header, writer }
    }
}

impl Connection {
    /// `members` are the indices of its readers in `readers`, and `largest` is the longest
    /// DataSetMessage that any of them takes.
    pub(super) fn new(
        (index, connection): (usize, &plan::Connection),
        (members, largest): (&[usize], usize),
        readers: &[Reader],
        counters: Arc<ConnectionCounters>,
    ) -> Self {
        let secured = members
            .iter()
            .filter(|&&at| readers[at].filter().security.is_some())
            .count();
        let any_open = members.iter().any(|&at| readers[at].filter().is_open());
        let when_secured = |amount| if secured > 0 { amount } else { 0 };
        let reassemblies = if members.is_empty() {
            1
        } else {
            REASSEMBLIES.min(REASSEMBLY_BYTES / largest)
        };
        Self {
            max_len: connection.max_network_message_size,
            streams: Streams::new(members.len() + usize::from(any_open) * MAX_SOURCES),
            quirks: connection.tolerate,
            discovery: connection.discovery.is_some(),
            actions: connection.actions,
            assembly: Assembly {
                matcher: Matcher::new(index, members, readers),
                chunks: Reassembler::new(reassemblies, largest),
                largest: if members.is_empty() { 0 } else { largest },
            },
            // Each sender may be heard under the previous, the current and the next key.
            replays: ReplayGuard::new(when_secured(3 * (secured + MAX_SOURCES))),
            plaintext: vec![0; when_secured(MAX_NETWORK_MESSAGE)].into(),
            counters,
        }
    }

    /// Goes on with the nonces and the chunks that `old` has seen.
    pub(super) fn inherit(&mut self, old: &mut Self, security_groups: &Pasts) {
        let groups = 0..security_groups.0.len();
        let renumber = |was| {
            groups
                .clone()
                .find(|&it| security_groups.was(it) == Some(was))
        };
        self.replays.inherit(&old.replays, renumber);
        // Chunks are filed under the index of their security group.
        let in_place = (groups.clone()).all(|it| security_groups.was(it) == Some(it));
        if in_place && self.assembly.largest == old.assembly.largest {
            std::mem::swap(&mut self.assembly.chunks, &mut old.assembly.chunks);
        }
    }

    /// `data` is false for the discovery address, where no DataSetMessage belongs.
    #[inline]
    pub(super) fn receive(&mut self, datagram: &[u8], data: bool, ends: &mut Ends<'_>) {
        self.counters.received.add(1);
        if data
            && datagram.len() <= self.max_len
            && let Some(message) = self.streams.find(datagram)
            && ends.readers[message.reader].receive_familiar(
                &message,
                self.counters.received.get(),
                ends.cx,
            )
        {
            return;
        }
        if let Err(reason) = self.deliver(datagram, data, ends) {
            self.counters.dropped.count(reason);
        }
    }

    #[inline(never)]
    fn deliver(&mut self, datagram: &[u8], data: bool, ends: &mut Ends<'_>) -> Result<(), Reason> {
        let (header, header_len) = NetworkHeader::parse(datagram, self.quirks)?;
        if header.kind != NetworkKind::DataSet {
            return self.set_aside(header.kind, datagram, ends.cx);
        }
        if datagram.len() > self.max_len {
            return Err(Reason::Oversized);
        }
        if !data {
            return Err(Reason::Unmatched);
        }
        let payload = &datagram[header.payload_range(header_len, datagram.len())?];
        let incoming = Incoming {
            header: &header,
            header_bytes: &datagram[..header_len],
            serial: self.counters.received.get(),
            trust: None,
        };
        match &header.security {
            Some(security) if security.signed => {
                self.open(incoming, security, datagram, payload, ends)
            }
            _ => {
                self.assembly.deliver(incoming, payload, ends)?;
                let taker = |header: &_| {
                    self.assembly
                        .matcher
                        .only_taker(incoming, header, ends.readers)
                };
                self.streams.offer(datagram, (&header, header_len), taker);
                Ok(())
            }
        }
    }

    #[cold]
    fn set_aside(
        &self,
        kind: NetworkKind,
        datagram: &[u8],
        cx: &mut Context,
    ) -> Result<(), Reason> {
        if !(self.discovery && kind.is_discovery()) {
            // With Actions, its flow has passed it on already.
            return self.actions.then_some(()).ok_or(Reason::Unsupported);
        }
        let connection = self.assembly.matcher.connection;
        let posted = cx.notices.post(Notice::Discovery {
            connection,
            datagram,
        });
        self.counters.discovery_received.add(posted.into());
        posted.then_some(()).ok_or(Reason::InboxFull)
    }

    /// Verifies a signed message under the security group of each reader that it is for. That is
    /// nearly always one group, and nothing of the payload is read before.
    #[inline(never)]
    fn open(
        &mut self,
        incoming: Incoming<'_>,
        security: &SecurityHeader<'_>,
        datagram: &[u8],
        payload: &[u8],
        ends: &mut Ends<'_>,
    ) -> Result<(), Reason> {
        let nonce = <[u8; 8]>::try_from(security.nonce).or(Err(Reason::Malformed))?;
        let mode = if security.encrypted {
            Mode::SignAndEncrypt
        } else {
            Mode::Sign
        };
        let mut done = None;
        self.assembly.matcher.find_all(incoming, ends)?;
        while let Some((group, forget_after)) = self.assembly.matcher.next_group(done, ends.readers)
        {
            done = Some(group);
            let opened = group.ok_or(Reason::UnknownKey).and_then(|group| {
                let (key, fingerprint) = ends.cx.keyrings[group].verify(security, datagram)?;
                let sender = Sender {
                    security_group: group,
                    key: fingerprint,
                    source: sender_of(incoming.header),
                };
                let number = u32::from_le_bytes([nonce[4], nonce[5], nonce[6], nonce[7]]);
                let new = self
                    .replays
                    .admit(sender, number, ends.cx.now, forget_after);
                new.then_some((group, key)).ok_or(Reason::Replay)
            });
            match opened {
                Ok((group, key)) => {
                    let payload = if security.encrypted {
                        key.crypt_to(nonce, payload, &mut self.plaintext[..payload.len()]);
                        &self.plaintext[..payload.len()]
                    } else {
                        payload
                    };
                    let trust = Some(Security { group, mode });
                    self.assembly
                        .deliver(Incoming { trust, ..incoming }, payload, ends)?;
                }
                Err(reason) => self
                    .assembly
                    .matcher
                    .refuse_group(group, reason, ends.readers),
            }
        }
        Ok(())
    }
}

impl Assembly {
    #[inline]
    fn deliver(
        &mut self,
        incoming: Incoming<'_>,
        payload: &[u8],
        ends: &mut Ends<'_>,
    ) -> Result<(), Reason> {
        if incoming.header.chunk {
            return self.reassemble(incoming, payload, ends);
        }
        match incoming.header.messages(payload)? {
            Some(messages) => {
                let mut matched = false;
                for (writer, bytes) in messages {
                    matched |= self
                        .matcher
                        .deliver_one(incoming, Some(writer), bytes, ends);
                }
                matched.then_some(()).ok_or(Reason::Unmatched)
            }
            None => self.matcher.deliver_layout(incoming, payload, ends),
        }
    }

    /// A chunk takes up memory only if some reader would take the whole.
    #[inline(never)]
    fn reassemble(
        &mut self,
        incoming: Incoming<'_>,
        payload: &[u8],
        ends: &mut Ends<'_>,
    ) -> Result<(), Reason> {
        let chunk = Chunk::parse(payload)?;
        let writer = incoming
            .header
            .writer_ids
            .and_then(|ids| Some(ids.first()?.get()));
        let Some(reader) = self.matcher.first_taker(incoming, writer, ends)? else {
            return Ok(());
        };
        let key = (sender_of(incoming.header), incoming.trust);
        match self.chunks.push(key, &chunk, ends.cx.now) {
            Ok(Some(whole)) => drop(self.matcher.deliver_one(incoming, writer, whole, ends)),
            Ok(None) => {}
            Err(fault) => drop(ends.readers[reader].refuse(match fault {
                ChunkFault::Oversized => Reason::Oversized,
                ChunkFault::Malformed => Reason::Malformed,
                ChunkFault::Duplicate => Reason::Duplicate,
            })),
        }
        match self.chunks.take_abandoned() {
            0 => Ok(()),
            _ => Err(Reason::Incomplete),
        }
    }
}

/// Who sent a NetworkMessage, as closely as its header tells.
fn sender_of(header: &NetworkHeader<'_>) -> Source {
    let ids = Ids::of(header);
    Source {
        publisher: ids.publisher.unwrap_or(0),
        writer_group: ids.writer_group.unwrap_or(0),
        writer: header
            .writer_ids
            .and_then(<[_]>::first)
            .map_or(0, |id| id.get()),
    }
}
