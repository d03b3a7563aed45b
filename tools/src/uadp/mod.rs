//! Reads UADP as an onlooker does: with whatever keys and datasets are at hand.

mod actions;
pub(crate) mod catalog;
mod payload;
mod show;
mod values;

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use taktgate_plan::plan::Plan;
use taktgate_pubsub::{Announcement, Body, Collector, Keyring};
use taktgate_uadp::chunk::{Chunk, ChunkFault, Reassembler};
use taktgate_uadp::plain::{Context, Message};
use taktgate_uadp::security::{Key, SIGNATURE_LEN};
use taktgate_uadp::{ErrorKind, NetworkHeader, NetworkKind, Quirks};

use self::actions::Actions;
use self::catalog::{Catalog, Known};
pub(crate) use self::payload::Part;
use self::payload::Undivided;
pub(crate) use self::show::{encoding, type_of, writer_of};
use crate::Unreadable;
use crate::input::frame::Address;

/// The port of `opc.udp` (Part 14, 7.3.2).
pub(crate) const PORT: u16 = 4840;
/// The deviations that a header gives away by itself.
pub(crate) const HEADER_QUIRKS: Quirks =
    Quirks::RESERVED_PUBLISHER_ID_TYPE.union(Quirks::PROMOTED_FIELD_COUNT);
/// The most DataSetMessages whose chunks are collected at once.
const CHUNK_SLOTS: usize = 16;
/// The largest DataSetMessage that is put together from chunks.
const MAX_CHUNKED: usize = 4 << 20;

/// A NetworkMessage, as far as it could be read.
#[derive(Debug)]
pub(crate) struct Reading {
    /// The header, and the chunk if it is one.
    pub(crate) message: Message,
    /// Whether it is signed by a key that is not at hand.
    pub(crate) unverified: bool,
    pub(crate) content: Result<Content, Unreadable>,
}

#[derive(Debug)]
pub(crate) enum Content {
    Data(Vec<Part>),
    /// With what became of its metadata, if it has any.
    Discovery(Body, Option<Result<Arc<Known>, String>>),
    /// A chunk that does not complete its message.
    Partial,
}

pub(crate) struct Onlooker {
    pub(crate) catalog: Catalog,
    actions: Actions,
    /// What is tolerated of publishers that the catalog does not know.
    quirks: Quirks,
    keys: Vec<(u32, Key)>,
    keyring: Keyring,
    collector: Collector,
    /// Made when the first chunk comes.
    chunks: Option<Reassembler<u64>>,
    hasher: RandomState,
}

impl Onlooker {
    pub(crate) fn new(plan: &Plan, tolerate: Quirks) -> Self {
        let keys = plan.security_groups.iter().flat_map(|group| {
            let key = |(token, data): &(u32, _)| Some((*token, Key::new(group.policy, data).ok()?));
            group.keys.iter().filter_map(key)
        });
        Self {
            catalog: Catalog::new(plan, tolerate),
            actions: Actions::default(),
            quirks: (plan.connections.iter()).fold(tolerate, |all, one| all | one.tolerate),
            keys: keys.collect(),
            keyring: Keyring::new(&plan.security_groups),
            collector: Collector::default(),
            chunks: None,
            hasher: RandomState::new(),
        }
    }

    /// Gives an error if not even the header can be read.
    pub(crate) fn read(
        &mut self,
        bytes: &[u8],
        to: Option<Address>,
        now: Duration,
    ) -> Result<Reading, Unreadable> {
        let message = Message::decode_header(bytes, self.quirks);
        let message = message.map_err(|error| self.with_hint(error.into(), bytes))?;
        let mut reading = Reading {
            message,
            unverified: false,
            content: Ok(Content::Partial),
        };
        reading.content = self.content(bytes, to, now, &mut reading);
        Ok(reading)
    }

    fn with_hint(&self, mut error: Unreadable, bytes: &[u8]) -> Unreadable {
        if let Some(needed) = header_quirks(bytes) {
            let names = crate::text::join((needed - self.quirks).names(), ",");
            error.reason += &format!("; try --tolerate {names}");
        }
        error
    }

    fn content(
        &mut self,
        bytes: &[u8],
        to: Option<Address>,
        now: Duration,
        reading: &mut Reading,
    ) -> Result<Content, Unreadable> {
        let (header, len) = NetworkHeader::parse(bytes, self.quirks)?;
        let range = header.payload_range(len, bytes.len())?;
        let start = range.start;
        let mut plain = Cow::from(&bytes[..range.end]);
        if let Some(security) = header.security.filter(|security| security.signed) {
            let token = security.token_id;
            let mut keys = self.keys.iter().filter(|(id, _)| *id == token).peekable();
            reading.unverified = keys.peek().is_none();
            match keys.find(|(_, key)| key.verify(bytes)) {
                Some((_, key)) if security.encrypted => {
                    let nonce = security.nonce.try_into();
                    let nonce = nonce.map_err(|_| Unreadable::new(ErrorKind::Nonce, start))?;
                    key.crypt(nonce, &mut plain.to_mut()[start..]);
                }
                None if !reading.unverified => {
                    let why = format!("the signature is not that of the key for token {token}");
                    return Err(Unreadable::new(why, bytes.len() - SIGNATURE_LEN));
                }
                None if security.encrypted => {
                    let why = format!("encrypted, and --config gives no key for token {token}");
                    return Err(Unreadable::new(why, start));
                }
                _ => {}
            }
        }
        if header.kind == NetworkKind::Action {
            let context = Context {
                keys: &self.keys,
                quirks: self.quirks,
                unverified: true,
                ..Context::default()
            };
            reading.message = Message::decode_with(bytes, context)?;
        } else if header.chunk {
            let chunk = Chunk::parse(&plain[start..]);
            let chunk = chunk.map_err(|error| Unreadable::new(error.kind, start + error.offset))?;
            reading.message.chunk = Some(chunk.into());
        }
        let message = &reading.message;
        if message.kind.is_discovery() {
            self.discovery(bytes, now)
        } else if let Some(chunk) = &message.chunk {
            self.chunk(message, &chunk.as_ref(), to, start, now)
        } else if message.action.is_some() {
            self.actions.read(message, self.quirks, start)
        } else {
            Ok(Content::Data(
                self.parts(message, &header, &plain, start, to)?,
            ))
        }
    }

    fn parts(
        &self,
        message: &Message,
        header: &NetworkHeader<'_>,
        plain: &[u8],
        start: usize,
        to: Option<Address>,
    ) -> Result<Vec<Part>, taktgate_uadp::Error> {
        let divided = header.messages(&plain[start..]).map_err(|mut error| {
            error.offset += start;
            error
        })?;
        if let Some(divided) = divided {
            let part = |(id, bytes): (u16, &[u8])| {
                let offset = bytes.as_ptr().addr().saturating_sub(plain.as_ptr().addr());
                let datasets = self.catalog.named(message, to, id);
                Part::read(bytes, offset, Some(id), &datasets, self.quirks)
            };
            return divided.map(part).collect();
        }
        let payload = Undivided {
            bytes: plain,
            start,
            quirks: self.quirks,
        };
        let slots = self.catalog.fixed(message, to);
        if slots.iter().any(|slot| slot.known.is_some()) {
            return payload.by_slots(&slots).map(|(parts, _)| parts);
        }
        let announced = self.catalog.all_announced(&message.publisher_id);
        let parts = payload
            .by_metadata(&announced)
            .filter(|parts| !parts.is_empty());
        parts.map_or_else(|| payload.unaided(), Ok)
    }

    fn chunk(
        &mut self,
        message: &Message,
        chunk: &Chunk<'_>,
        to: Option<Address>,
        start: usize,
        now: Duration,
    ) -> Result<Content, Unreadable> {
        let id = message.writer_ids.iter().flatten().next().copied();
        let group = message.group.and_then(|group| group.writer_group_id);
        let action = (message.action.as_ref()).map(|it| (it.request, &it.correlation_data));
        let key = (self.hasher).hash_one((&message.publisher_id, group, id, to, action));
        let chunks =
            (self.chunks).get_or_insert_with(|| Reassembler::new(CHUNK_SLOTS, MAX_CHUNKED));
        let whole = match chunks.push(key, chunk, now.as_nanos().try_into().unwrap_or_default()) {
            Ok(Some(whole)) => whole,
            Ok(None) | Err(ChunkFault::Duplicate) => return Ok(Content::Partial),
            Err(ChunkFault::Oversized) => {
                let why = format!("the chunked message is larger than {MAX_CHUNKED} bytes");
                return Err(Unreadable::new(why, start));
            }
            Err(_) => return Err(Unreadable::new("the chunk does not fit its message", start)),
        };
        if action.is_some() {
            let message = message.reassembled(whole, Context::default())?;
            return self.actions.read(&message, self.quirks, start);
        }
        let datasets = id.map(|id| self.catalog.named(message, to, id));
        match Part::read(whole, 0, id, &datasets.unwrap_or_default(), self.quirks) {
            Ok(part) => Ok(Content::Data(vec![part])),
            Err(error) => {
                let why = format!("in the reassembled DataSetMessage: {}", error.kind);
                Err(Unreadable::new(why, error.offset))
            }
        }
    }

    fn discovery(&mut self, bytes: &[u8], now: Duration) -> Result<Content, Unreadable> {
        let message = self.collector.push(bytes, &self.keyring, now);
        let Some(message) = message.map_err(|error| Unreadable::new(&error, error.offset()))?
        else {
            return Ok(Content::Partial);
        };
        self.actions.learn(&message, self.quirks);
        let learnt = match &message.body {
            Body::Announcement {
                announcement:
                    Announcement::MetaData {
                        dataset_writer_id,
                        meta_data,
                        status,
                    },
                ..
            } if !status.is_bad() => {
                let quirks = self.quirks | taktgate_pubsub::quirks(meta_data);
                let dataset = taktgate_pubsub::to_dataset(meta_data).map_err(|e| e.to_string());
                Some(dataset.and_then(|dataset| {
                    let by = &message.publisher_id;
                    Ok(self
                        .catalog
                        .learn(by, *dataset_writer_id, dataset, quirks)?)
                }))
            }
            _ => None,
        };
        Ok(Content::Discovery(message.body, learnt))
    }
}

/// The fewest deviations with which the header of `bytes` can be read.
pub(crate) fn header_quirks(bytes: &[u8]) -> Option<Quirks> {
    let one = HEADER_QUIRKS.iter();
    let mut all = [Quirks::empty()]
        .into_iter()
        .chain(one)
        .chain([HEADER_QUIRKS]);
    all.find(|quirks| Message::decode_header(bytes, *quirks).is_ok())
}

/// Whether a datagram between these ports could be UADP. It has no magic number, so the ports of
/// DNS, DHCP, NTP, PTP, QUIC, SSDP, mDNS and their like are ruled out.
pub(crate) fn may_use(source: u16, destination: u16) -> bool {
    let is_taken = |port| matches!(port, ..1024 | 1900 | 3702 | 5353 | 5355);
    !is_taken(source) && !is_taken(destination)
}

impl Reading {
    /// Whether it has enough structure to be taken for UADP on a port that is not known for it.
    pub(crate) fn is_convincing(&self) -> bool {
        let message = &self.message;
        let is_sealed =
            (message.security.as_ref()).is_some_and(|s| s.encrypted && s.nonce.len() == 8);
        let has_id = message.publisher_id.is_some();
        let has_header = message.group.is_some() || message.writer_ids.is_some();
        match &self.content {
            Ok(Content::Data(parts)) => parts.iter().any(|part| {
                !part.message.fields.is_empty()
                    || has_id && has_header && (part.message.header.valid || part.raw.is_some())
            }),
            Ok(Content::Discovery(..) | Content::Partial) => true,
            Err(_) => is_sealed,
        }
    }
}
