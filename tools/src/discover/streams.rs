//! What has been heard of each DataSetWriter. There is no I/O here, and time is an argument.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use taktgate_plan::plan::{Mode, Plan};
use taktgate_pubsub::{Body, Probe};
use taktgate_uadp::{DataSet, FieldEncoding, MessageKind, NetworkKind, PublisherId, Quirks};

use super::Url;
use super::infer::Inference;
use super::probes::Probes;
use super::wire::Way;
use crate::input::frame::Address;
use crate::uadp::catalog::Known;
use crate::uadp::{self, Content, HEADER_QUIRKS, Onlooker, Part, Reading};

/// The most streams that are listed.
pub(super) const MAX_STREAMS: usize = 1024;
/// On a port that is not known for UADP, chance may make one message look like it, but not two.
const CONFIRMED: u64 = 2;

/// Where in its NetworkMessages a stream is found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Place {
    /// Under this id in the payload header.
    Named(u16),
    /// With no payload header: in this NetworkMessage, at this position from 0.
    Fixed(Option<u16>, u16),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) url: Url,
    pub(super) publisher: Option<PublisherId>,
    pub(super) group: Option<u16>,
    pub(super) place: Place,
}

/// The messages of one DataSetWriter to one address.
#[derive(Debug)]
pub(super) struct Stream {
    pub(super) key: Key,
    pub(super) way: Way,
    pub(super) writer_id: Option<u16>,
    /// Where it starts, if padding lies before it.
    pub(super) offset: Option<u16>,
    pub(super) messages: u64,
    heard: (Duration, Duration),
    pub(super) encoding: Option<FieldEncoding>,
    major_version: Option<u32>,
    /// The lowest mode seen, and the last SecurityTokenId.
    pub(super) security: Option<(Mode, u32)>,
    header_quirks: Quirks,
    pub(super) announced: Option<Arc<Known>>,
    inference: Inference,
    /// Why its last message could not be read.
    pub(super) fault: Option<String>,
    is_certain: bool,
}

impl Stream {
    fn new(key: Key, way: Way, now: Duration, is_certain: bool) -> Self {
        Self {
            writer_id: match key.place {
                Place::Named(id) => Some(id),
                Place::Fixed(..) => None,
            },
            key,
            way,
            offset: None,
            messages: 0,
            heard: (now, now),
            encoding: None,
            major_version: None,
            security: None,
            header_quirks: Quirks::empty(),
            announced: None,
            inference: Inference::default(),
            fault: None,
            is_certain,
        }
    }

    /// Messages in a second, once there have been two.
    #[expect(clippy::cast_precision_loss, reason = "it is an estimate")]
    pub(super) fn rate(&self) -> Option<f64> {
        let span = self.heard.1.saturating_sub(self.heard.0);
        (!span.is_zero()).then(|| self.messages.saturating_sub(1) as f64 / span.as_secs_f64())
    }

    pub(super) fn inferred(&self) -> Option<DataSet> {
        self.inference.dataset()
    }

    pub(super) fn quirks(&self) -> Quirks {
        let announced = self
            .announced
            .as_ref()
            .map(|known| known.quirks - HEADER_QUIRKS);
        self.header_quirks | announced.unwrap_or_default()
    }

    fn is_real(&self) -> bool {
        self.is_certain || self.messages >= CONFIRMED
    }

    fn add(&mut self, part: &Part) {
        let (header, fields) = (part.message.header, &part.message.fields);
        self.writer_id = part.writer_id.or(self.writer_id);
        self.offset = part.offset.try_into().ok().filter(|_| part.after_padding);
        self.major_version = header.major_version.or(self.major_version);
        if header.kind != MessageKind::KeepAlive {
            self.encoding = Some(header.encoding);
        }
        let has_all = matches!(header.kind, MessageKind::KeyFrame | MessageKind::Event);
        if has_all
            && header.valid
            && (header.encoding != FieldEncoding::RawData
                || part.raw.is_none() && fields.is_empty())
        {
            self.inference.add(fields);
        }
    }
}

pub(super) struct Streams {
    onlooker: Onlooker,
    /// Empty takes all.
    wanted: Vec<Url>,
    streams: HashMap<Key, Stream>,
    /// How each writer's metadata came. The onlooker's catalog bounds their number.
    announcements: HashMap<(Option<PublisherId>, u16), Way>,
    probes: Probes,
    /// Whether a stream found no room.
    pub(super) overflowed: bool,
    /// Datagrams at a UADP address whose header could not be read, and why the last one.
    pub(super) unreadable: Option<(u64, String)>,
}

impl Streams {
    pub(super) fn new(wanted: Vec<Url>, seed: u64) -> Self {
        Self {
            onlooker: Onlooker::new(&Plan::default(), HEADER_QUIRKS),
            wanted,
            streams: HashMap::new(),
            announcements: HashMap::new(),
            probes: Probes::new(seed),
            overflowed: false,
            unreadable: None,
        }
    }

    pub(super) fn handle(&mut self, way: Way, bytes: &[u8], now: Duration) {
        let (is_usual, is_possible) = match (way.source, way.destination) {
            (Address::Udp(from), Address::Udp(to)) => (
                to.port() == uadp::PORT,
                uadp::may_use(from.port(), to.port()),
            ),
            _ => (true, true),
        };
        let is_certain = is_usual || self.wanted.contains(&way.url);
        if crate::rtps::is_rtps(bytes) || !(is_certain || is_possible) {
            return;
        }
        let is_wanted = self.wants(way.url);
        match self.onlooker.read(bytes, None, now) {
            Ok(reading) if reading.message.kind != NetworkKind::DataSet => {
                self.discovery(way, &reading, now)
            }
            Ok(reading) if is_wanted && (is_certain || reading.is_convincing()) => {
                let quirks = uadp::header_quirks(bytes).unwrap_or_default();
                self.data(way, &reading, quirks, is_certain, now);
            }
            Err(error) if is_wanted && is_certain => {
                let before = self.unreadable.take().map_or(0, |(count, _)| count);
                self.unreadable =
                    Some((before + 1, format!("from {}: {}", way.source, error.reason)));
            }
            _ => {}
        }
    }

    fn wants(&self, url: Url) -> bool {
        self.wanted.is_empty() || self.wanted.contains(&url)
    }

    fn discovery(&mut self, way: Way, reading: &Reading, now: Duration) {
        let publisher = &reading.message.publisher_id;
        match &reading.content {
            Ok(Content::Discovery(Body::Probe(Probe::MetaData { dataset_writer_ids }), _)) => {
                self.probes.overhear(publisher, dataset_writer_ids, now);
            }
            Ok(Content::Discovery(body, learnt)) => {
                let Some(id) = uadp::writer_of(body) else {
                    return;
                };
                // A refusal is an answer too.
                self.probes.settle(publisher, id);
                if let Some(Ok(_)) = learnt {
                    self.announcements.insert((publisher.clone(), id), way);
                }
            }
            _ => {}
        }
    }

    fn data(
        &mut self,
        way: Way,
        reading: &Reading,
        quirks: Quirks,
        is_certain: bool,
        now: Duration,
    ) {
        let message = &reading.message;
        let group = message.group.unwrap_or_default();
        let parts = match &reading.content {
            Ok(Content::Data(parts)) => &parts[..],
            Ok(_) => return,
            Err(_) => &[],
        };
        let places: Vec<_> = match &message.writer_ids {
            Some(ids) => ids.iter().copied().map(Place::Named).collect(),
            None => (0..=u16::MAX)
                .take(parts.len().max(1))
                .map(|position| Place::Fixed(group.network_message_number, position))
                .collect(),
        };
        let security = message.security.as_ref().filter(|security| security.signed);
        let is_sealed = security.is_some_and(|security| security.encrypted);
        for (position, place) in places.into_iter().enumerate() {
            let key = Key {
                url: way.url,
                publisher: message.publisher_id.clone(),
                group: group.writer_group_id,
                place,
            };
            if !self.make_room(&key) {
                continue;
            }
            let stream = (self.streams.entry(key))
                .or_insert_with_key(|key| Stream::new(key.clone(), way, now, is_certain));
            stream.messages += 1;
            stream.heard.1 = now;
            stream.header_quirks |= quirks;
            if let Some(security) = security {
                let mode = if is_sealed {
                    Mode::SignAndEncrypt
                } else {
                    Mode::Sign
                };
                let lowest = stream.security.map_or(mode, |(before, _)| before.min(mode));
                stream.security = Some((lowest, security.token_id));
            }
            let fault = reading.content.as_ref().err().filter(|_| !is_sealed);
            stream.fault = fault.map(|error| error.reason.clone());
            let part = parts.get(position);
            if let Some(part) = part {
                stream.add(part);
            }
            if let Some(publisher) = &message.publisher_id
                && stream.is_real()
                && part.is_none_or(|part| part.known.is_none())
            {
                self.probes.want(publisher, stream.writer_id, way, now);
            }
        }
    }

    /// What chance made gives way to what may be real.
    fn make_room(&mut self, key: &Key) -> bool {
        if self.streams.len() < MAX_STREAMS || self.streams.contains_key(key) {
            return true;
        }
        if !self.overflowed {
            self.streams.retain(|_, stream| stream.is_real());
            self.overflowed = self.streams.len() == MAX_STREAMS;
        }
        !self.overflowed
    }

    /// The probes that are due, each with how its publisher is heard.
    pub(super) fn due(&mut self, now: Duration) -> Vec<(Way, Vec<u8>)> {
        self.probes.due(now)
    }

    /// Every stream with its metadata, and the writers that were announced and stayed silent.
    pub(super) fn finish(mut self) -> Vec<Stream> {
        let heard = std::mem::take(&mut self.streams).into_values();
        let mut all: Vec<_> = heard.filter(Stream::is_real).collect();
        for ((publisher, id), announced_by) in &self.announcements {
            let siblings = || {
                all.iter()
                    .filter(|stream| stream.key.publisher == *publisher)
            };
            let may_be_heard =
                siblings().any(|stream| stream.writer_id.is_none_or(|theirs| theirs == *id));
            let way = siblings()
                .min_by_key(|stream| stream.key.place)
                .map_or(*announced_by, |stream| stream.way);
            if !may_be_heard && self.wants(way.url) && all.len() < MAX_STREAMS {
                let key = Key {
                    url: way.url,
                    publisher: publisher.clone(),
                    group: None,
                    place: Place::Named(*id),
                };
                all.push(Stream::new(key, way, Duration::ZERO, true));
            }
        }
        for stream in &mut all {
            let known = (stream.writer_id)
                .and_then(|id| self.onlooker.catalog.announced(&stream.key.publisher, id));
            stream.announced = known
                .filter(|known| known.is_current(stream.major_version))
                .cloned();
        }
        all.sort_by_cached_key(|Stream { key, .. }| {
            let id = key.publisher.as_ref();
            let number = id.and_then(|id| id.as_ref().as_u64());
            (
                key.url.to_string(),
                number,
                id.map(ToString::to_string),
                key.group,
                key.place,
            )
        });
        all
    }
}
