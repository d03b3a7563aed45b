//! Messages that arrive in UADP (Part 14, 7.2.4): verified, decrypted, put together and cut up.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use taktgate_engine::Replays;
use taktgate_engine::plan::MAX_DATASET_MESSAGE;
use taktgate_keys::{NoKey, Opener};
use taktgate_ports::{Link, count};
use taktgate_pubsub::{Announcement, Body, Collector, Keyring};
use taktgate_transcode::Layout;
use taktgate_uadp::chunk::{Chunk, ChunkFault, Reassembler};
use taktgate_uadp::{DataSetHeader, MessageKind, NetworkHeader, NetworkKind, Quirks};

use super::lessons::{Heard, Lessons};
use super::reader::{Label, Reader, forget_after};
use super::streams::Number;
use super::{Arrival, Desk};
use crate::Reason;
use crate::fields::{self, unreadable};

/// How many DataSetMessages are put together from chunks at once.
const CHUNKED: usize = 4;
/// How many runs of nonces are followed for one security group.
const SENDERS: usize = 1024;

/// Opens messages for the readers of one security group, or for those that have none.
pub(super) struct Vault {
    keys: Option<(Opener, Replays)>,
    /// Made when the first chunk comes.
    chunks: Option<Reassembler<u64>>,
    hasher: RandomState,
    announcements: Collector,
}

impl Vault {
    pub(super) fn new(opener: Option<Opener>) -> Self {
        Self {
            keys: opener.map(|it| (it, Replays::new(SENDERS))),
            chunks: None,
            hasher: RandomState::new(),
            announcements: Collector::default(),
        }
    }

    pub(super) fn lack(&self) -> Option<NoKey> {
        self.keys.as_ref()?.0.lack()
    }

    /// The payload in clear. With `times`, which are the present and the silence after which
    /// numbers may start anew, a replay is refused.
    fn open<'m>(
        &mut self,
        header: &NetworkHeader<'_>,
        (message, payload): (&[u8], &'m [u8]),
        times: Option<(u64, u64)>,
    ) -> Result<Cow<'m, [u8]>, Reason> {
        let signed = header.security.filter(|it| it.signed);
        let ((opener, replays), security) = match (&mut self.keys, signed) {
            (Some(keys), Some(security)) => (keys, security),
            (Some(_), None) => return Err("insecure"),
            // Anyone may learn from metadata that is only signed.
            (None, Some(it)) if it.encrypted || times.is_some() => return Err("unknown_key"),
            (None, _) => return Ok(payload.into()),
        };
        let key = opener.key(security.token_id).ok_or("unknown_key")?;
        let verified = key.verify(message);
        if !verified || security.force_key_reset {
            opener.doubt();
        }
        verified.then_some(()).ok_or("bad_signature")?;
        let nonce = security.message_nonce().ok_or("malformed")?;
        if times.is_some_and(|(time, silence)| !replays.admit(header, &key, time, silence)) {
            return Err("replay");
        }
        let mut payload = Cow::from(payload);
        if security.encrypted {
            key.crypt(nonce, payload.to_mut());
        }
        Ok(payload)
    }

    /// The whole DataSetMessage, once this chunk completes it.
    fn join(
        &mut self,
        header: &NetworkHeader<'_>,
        chunk: &[u8],
        time: u64,
    ) -> Result<Option<Vec<u8>>, Reason> {
        let writer = header.writer_ids.and_then(<[_]>::first).map(|it| it.get());
        let key = self.hasher.hash_one((header.publisher_id, writer));
        let chunks =
            (self.chunks).get_or_insert_with(|| Reassembler::new(CHUNKED, MAX_DATASET_MESSAGE));
        match chunks.push(key, &Chunk::parse(chunk).map_err(unreadable)?, time) {
            Ok(whole) => Ok(whole.map(<[u8]>::to_vec)),
            Err(ChunkFault::Oversized) => Err("oversized"),
            Err(ChunkFault::Malformed) => Err("malformed"),
            Err(ChunkFault::Duplicate) => Err("duplicate"),
        }
    }
}

impl Desk {
    pub(super) fn receive_uadp(
        &mut self,
        message: &[u8],
        arrival: Arrival<'_>,
    ) -> Result<(), Reason> {
        let (header, len) = NetworkHeader::parse(message, self.quirks).map_err(unreadable)?;
        let payload = &message[header
            .payload_range(len, message.len())
            .map_err(unreadable)?];
        match header.kind {
            NetworkKind::DataSet => self.deliver_uadp(&header, (message, len, payload), arrival),
            NetworkKind::Announcement => self.hear_uadp(&header, (message, payload), arrival),
            // A publisher here announces unasked, and Actions have a listener of their own.
            _ => Ok(()),
        }
    }

    fn hear_uadp(
        &mut self,
        header: &NetworkHeader<'_>,
        parts: (&[u8], &[u8]),
        arrival: Arrival<'_>,
    ) -> Result<(), Reason> {
        self.counts.discovery_received += 1;
        let (mut outcome, mut is_news) = (None, false);
        for (group, vault) in &mut self.vaults {
            let collected = vault.open(header, parts, None).and_then(|payload| {
                let header = NetworkHeader {
                    security: None,
                    ..*header
                };
                let mut clear = vec![0; header.encoded_len()];
                header.emit(&mut clear).map_err(unreadable)?;
                clear.extend(&*payload);
                let (keys, time) = (Keyring::default(), Duration::from_nanos(arrival.time));
                (vault.announcements.push(&clear, &keys, time)).map_err(|_| "malformed")
            });
            if let Ok(Some(message)) = &collected
                && let (Some(publisher_id), Body::Announcement { announcement, .. }) =
                    (&message.publisher_id, &message.body)
                && let Announcement::MetaData {
                    dataset_writer_id,
                    meta_data,
                    status,
                } = announcement
                && status.is_good()
            {
                is_news |= self.lessons.add(Heard {
                    vouched: group.as_deref(),
                    publisher_id: publisher_id.clone(),
                    writer: (*dataset_writer_id, None),
                    meta_data,
                    queue: arrival.queue,
                    // The last chunk stands for all that a whole announcement may have.
                    bytes: match header.chunk {
                        true => taktgate_pubsub::MAX_ANNOUNCEMENT,
                        false => parts.0.len(),
                    },
                });
            }
            outcome = outcome.filter(Result::is_ok).or(Some(collected.map(drop)));
        }
        if is_news {
            self.teach();
        }
        outcome.unwrap_or(Ok(()))
    }

    fn deliver_uadp(
        &mut self,
        header: &NetworkHeader<'_>,
        (message, start, payload): (&[u8], usize, &[u8]),
        arrival: Arrival<'_>,
    ) -> Result<(), Reason> {
        let ids: Vec<_> = match header.writer_ids {
            Some(ids) => ids.iter().map(|it| Some(it.get())).collect(),
            None => vec![None],
        };
        let link = &self.link;
        let wants = |it: &Reader, id| it.passes(header, id) && it.listens_to(arrival.queue, link);
        let mut wanted = false;
        for &id in &ids {
            match self.readers.iter().any(|it| wants(it, id)) {
                true => wanted = true,
                false => self.unmatched.note(header, id, arrival.time),
            }
        }
        let mode = header.security.and_then(|it| it.mode());
        for (group, vault) in &mut self.vaults {
            let is_own = |it: &&mut Reader| {
                it.security_group() == group.as_deref() && ids.iter().any(|&id| wants(it, id))
            };
            let mut readers: Vec<_> = self.readers.iter_mut().filter(is_own).collect();
            let weak = |it: &&mut Reader| it.settings.security.as_ref().map(|it| it.mode) > mode;
            readers
                .extract_if(.., |it| weak(it))
                .for_each(|it| it.refuse("insecure"));
            let Some(silence) = readers
                .iter()
                .map(|it| forget_after(&it.settings).unwrap_or(u64::MAX))
                .max()
            else {
                continue;
            };
            let opened = vault.open(header, (message, payload), Some((arrival.time, silence)));
            let whole = opened.and_then(|payload| match header.chunk {
                true => Ok(vault.join(header, &payload, arrival.time)?.map(Cow::from)),
                false => Ok(Some(payload)),
            });
            let abandoned = vault.chunks.as_mut().map_or(0, Reassembler::take_abandoned);
            count(&mut self.counts.dropped, "incomplete", abandoned);
            let cutter = Cutter {
                header,
                quirks: self.quirks,
                context: (arrival, &self.lessons, link),
            };
            let outcome = whole.and_then(|whole| match (whole, header.writer_ids) {
                (None, _) => Ok(()),
                (Some(payload), Some(_)) => cutter.by_ids(&ids, &payload, &mut readers),
                (Some(payload), None) => {
                    cutter.by_place((start, &payload), &mut readers);
                    Ok(())
                }
            });
            if let Err(reason) = outcome {
                readers.into_iter().for_each(|it| it.refuse(reason));
            }
        }
        wanted.then_some(()).ok_or("unmatched")
    }
}

/// Gives the DataSetMessages of a payload in clear to their readers.
struct Cutter<'a> {
    header: &'a NetworkHeader<'a>,
    quirks: Quirks,
    context: (Arrival<'a>, &'a Lessons, &'a Link),
}

impl Cutter<'_> {
    fn by_ids(
        &self,
        ids: &[Option<u16>],
        payload: &[u8],
        readers: &mut [&mut Reader],
    ) -> Result<(), Reason> {
        let table = taktgate_uadp::sizes_len(ids.len());
        let (sizes, mut rest) = payload.split_at_checked(table).ok_or("truncated")?;
        let mut sizes = sizes
            .as_chunks()
            .0
            .iter()
            .map(|&it| usize::from(u16::from_le_bytes(it)));
        if sizes.clone().sum::<usize>() > rest.len() {
            return Err("truncated");
        }
        for (position, &id) in ids.iter().enumerate() {
            let size = sizes.next().unwrap_or(rest.len());
            let message = rest.split_off(..size).unwrap_or_default();
            // The events of one writer all have the group's number.
            let is_first = !ids[..position].contains(&id);
            for reader in readers.iter_mut().filter(|it| it.passes(self.header, id)) {
                self.deliver(reader, (id, is_first), message);
            }
        }
        Ok(())
    }

    /// Each reader's message is at its DataSetOffset, or follows that of the reader before it.
    fn by_place(&self, (start, payload): (usize, &[u8]), readers: &mut [&mut Reader]) {
        let (mut last, mut next) = (None, Some(0));
        for reader in readers {
            let settings = &reader.settings;
            let (id, size) = (settings.dataset_writer_id, settings.configured_size);
            let place = match (settings.dataset_offset, last) {
                (Some(offset), _) => usize::from(offset).checked_sub(start),
                (None, Some((other, place))) if other == id => place,
                (None, _) => next,
            };
            last = Some((id, place));
            let Some((place, rest)) = place.and_then(|at| Some((at, payload.get(at..)?))) else {
                reader.refuse("truncated");
                continue;
            };
            let size = size.map(usize::from).or_else(|| self.measure(reader, rest));
            self.deliver(
                reader,
                (None, true),
                &rest[..size.unwrap_or(usize::MAX).min(rest.len())],
            );
            next = size.map(|size| place + size);
        }
    }

    fn measure(&self, reader: &Reader, message: &[u8]) -> Option<usize> {
        let (schema, (header, len)) =
            (reader.schema.as_ref()?, DataSetHeader::parse(message).ok()?);
        if header.kind == MessageKind::KeepAlive || schema.dataset.fields.is_empty() {
            return Some(len);
        }
        let compile = || Layout::compile(&schema.dataset, schema.quirks | self.quirks).ok();
        let layout = schema.layout.get_or_init(compile).as_ref()?;
        Some(len + layout.body_len(header.encoding, &message[len..]).ok()?)
    }

    fn deliver(
        &self,
        reader: &mut Reader,
        (writer_id, is_first): (Option<u16>, bool),
        message: &[u8],
    ) {
        let header = match DataSetHeader::parse(message) {
            Ok((header, _)) if header.valid => header,
            Ok(_) => return reader.refuse("invalid"),
            Err(error) => return reader.refuse(unreadable(error)),
        };
        let of_group = self.header.group.and_then(|it| it.sequence_number);
        let number = header.sequence_number.or(of_group.filter(|_| is_first));
        let label = Label {
            network: self.header,
            writer_id,
            writer_name: None,
            kind: header.kind,
            number: number.map(|it| Number {
                value: it.into(),
                bits: 16,
            }),
            numbered: header.sequence_number.is_some(),
            unique: header.sequence_number.or(of_group).is_some(),
            major_version: header.major_version,
            minor_version: header.minor_version,
            timestamp: header.timestamp,
            status: u32::from(header.status.unwrap_or(0)) << 16,
        };
        reader.receive(&label, self.context, |schema| {
            fields::read(message, &schema.dataset, schema.quirks | self.quirks)
        });
    }
}
