//! A group's messages in UADP (Part 14, 7.2.4), secured and in chunks where they must be.

use taktgate_control_plan::flows::{self as plan, UadpGroup, WriterMapping};
use taktgate_keys::{Keys, NoKey, Seal, Sealer};
use taktgate_ports::{code, now};
use taktgate_uadp::chunk::Chunk;
use taktgate_uadp::plain::Variant;
use taktgate_uadp::security::{Mode, NONCE_LEN, SIGNATURE_LEN};
use taktgate_uadp::{
    DataSetHeader, DataSetMessageContentMask as HeaderMask, GroupHeader, MessageKind,
    NetworkHeader, NetworkMessageContentMask as Mask, PublisherId, Quirks, SecurityHeader,
    emit_sizes, sizes_len,
};
use zerocopy::little_endian::U16;

use super::cycle::{Packing, Part};
use super::shape::{Scratch, Shape};
use super::writer::Frame;
use crate::Reason;
use crate::fields::{unreadable, unusable};

/// What a SecurityHeader and a signature take at most, with the flag bytes that announce them.
pub(super) const SECURITY_LEN: usize = 2 + 6 + NONCE_LEN + SIGNATURE_LEN;

pub(super) struct Uadp {
    settings: UadpGroup,
    writer_group_id: u16,
    sealer: Option<(Sealer, Mode)>,
    /// The SecurityTokenId of the last message, or why that could not be secured.
    pub(super) token: Option<Result<u32, NoKey>>,
    pub(super) sequence_number: u16,
    /// Counts the NetworkMessages of one cycle.
    pub(super) message_number: u16,
}

impl Uadp {
    pub(super) fn new(name: &str, settings: &UadpGroup, writer_group_id: u16, keys: &Keys) -> Self {
        let security = settings.security.as_ref();
        Self {
            settings: settings.clone(),
            writer_group_id,
            sealer: security.map(|it| (keys.sealer(&it.group, name), it.mode)),
            token: None,
            sequence_number: 0,
            message_number: 0,
        }
    }

    fn sends(&self, flag: Mask) -> bool {
        self.settings.content_mask.contains(flag)
    }

    pub(super) fn is_secured(&self) -> bool {
        self.sealer.is_some()
    }

    pub(super) fn packing(&self) -> Packing {
        let security = self.sealer.as_ref().map_or(0, |_| SECURITY_LEN);
        Packing {
            single: self.settings.single || self.sends(Mask::PROMOTED_FIELDS),
            by_class: self.sends(Mask::DATASET_CLASS_ID),
            fixed: !self.sends(Mask::PAYLOAD_HEADER),
            keep_alives: true,
            overhead: self.header(None, &[], &[]).encoded_len() + security,
        }
    }

    pub(super) fn dataset_message(
        (writer, shape): (&plan::Writer, &Shape),
        frame: &Frame,
        scratch: &mut Scratch,
    ) -> Result<Vec<u8>, Reason> {
        let WriterMapping::Uadp {
            content_mask,
            configured_size,
            ..
        } = writer.mapping
        else {
            return Err("unsupported");
        };
        let (len, status) =
            match frame.kind == MessageKind::KeepAlive || shape.dataset.fields.is_empty() {
                true => (0, frame.sample.status),
                false => shape.recode(&frame.sample, writer.field_content_mask, scratch)?,
            };
        let sends = |flag| content_mask.contains(flag);
        // A sample with no fields stands for one that is missing or stale.
        let is_told = sends(HeaderMask::STATUS) && !frame.sample.fields.is_empty();
        let [low, high, ..] = frame.sequence_number.to_le_bytes();
        let header = DataSetHeader {
            valid: code::severity(status) == code::GOOD || is_told,
            encoding: writer.field_content_mask.encoding(),
            kind: frame.kind,
            sequence_number: sends(HeaderMask::SEQUENCE_NUMBER)
                .then_some(u16::from_le_bytes([low, high])),
            timestamp: sends(HeaderMask::TIMESTAMP).then_some(frame.timestamp),
            picoseconds: sends(HeaderMask::PICO_SECONDS).then_some(0),
            status: sends(HeaderMask::STATUS).then_some((status >> 16) as u16),
            major_version: sends(HeaderMask::MAJOR_VERSION).then_some(shape.dataset.major_version),
            minor_version: sends(HeaderMask::MINOR_VERSION).then_some(shape.dataset.minor_version),
        };
        let mut out = vec![0; header.encoded_len()];
        header.emit(&mut out).map_err(unreadable)?;
        let mut body = &scratch.output[..len];
        if frame.kind == MessageKind::DeltaFrame {
            let (layout, count) = (&shape.uadp()?.1, u16::try_from(frame.changed.len()));
            out.extend(count.map_err(|_| "oversized")?.to_le_bytes());
            body = &body[layout.count_len(header.encoding)..];
            for index in 0..=frame.changed.last().copied().unwrap_or(0) {
                let len = layout.field_len(index.into(), header.encoding, body);
                let field = body
                    .split_off(..len.map_err(unusable)?)
                    .ok_or("malformed")?;
                if frame.changed.binary_search(&index).is_ok() {
                    out.extend(index.to_le_bytes());
                    out.extend(field);
                }
            }
        } else {
            out.extend(body);
        }
        match usize::from(configured_size) {
            0 => {}
            size if out.len() <= size => out.resize(size, 0),
            // It keeps its place, with the valid flag clear (6.3.1.3.3).
            size => out = vec![0; size],
        }
        Ok(out)
    }

    fn header<'a>(
        &'a self,
        first: Option<&Part>,
        ids: &'a [U16],
        promoted: &'a [u8],
    ) -> NetworkHeader<'a> {
        let when = |flag| self.sends(flag).then_some(());
        NetworkHeader {
            publisher_id: when(Mask::PUBLISHER_ID)
                .and(self.settings.publisher_id.as_ref().map(PublisherId::as_ref)),
            dataset_class_id: when(Mask::DATASET_CLASS_ID)
                .map(|()| first.and_then(|it| it.class_id).unwrap_or_default()),
            group: when(Mask::GROUP_HEADER).map(|()| GroupHeader {
                writer_group_id: when(Mask::WRITER_GROUP_ID).map(|()| self.writer_group_id),
                group_version: when(Mask::GROUP_VERSION).map(|()| self.settings.group_version),
                network_message_number: when(Mask::NETWORK_MESSAGE_NUMBER)
                    .map(|()| self.message_number),
                sequence_number: when(Mask::SEQUENCE_NUMBER).map(|()| self.sequence_number),
            }),
            writer_ids: when(Mask::PAYLOAD_HEADER).map(|()| ids),
            timestamp: when(Mask::TIMESTAMP).map(|()| now()),
            picoseconds: when(Mask::PICO_SECONDS).map(|()| 0),
            promoted_fields: when(Mask::PROMOTED_FIELDS).map(|()| promoted),
            ..NetworkHeader::default()
        }
    }

    /// One NetworkMessage, or the chunks of a lone DataSetMessage that does not fit `limit`.
    pub(super) fn network_messages(
        &mut self,
        parts: &[Part],
        limit: usize,
    ) -> Result<Vec<Vec<u8>>, Reason> {
        let ids: Vec<_> = parts.iter().map(|it| U16::new(it.writer_id)).collect();
        let mut promoted = Vec::new();
        let mut values = parts.iter().flat_map(|it| &it.promoted);
        values.try_for_each(|(_, it)| Variant::emit(it, &mut promoted).map_err(unreadable))?;
        let security = self.sealer.as_ref().map_or(0, |_| SECURITY_LEN);
        let header = self.header(parts.first(), &ids, &promoted);
        let (header_len, payload) = (header.encoded_len(), self.payload(parts, header)?);
        self.message_number = self.message_number.saturating_add(1);
        let (chunk, payloads) = match parts {
            _ if header_len + security + payload.len() <= limit => (false, vec![payload]),
            [part] if self.sends(Mask::PAYLOAD_HEADER) => {
                // A chunk has two more bytes of flags, and no count of writers.
                let room = limit.saturating_sub(header_len + 2 + security + Chunk::HEADER_LEN);
                let chunks =
                    Chunk::split(part.sequence_number, &payload, room).ok_or("oversized")?;
                let emit = |chunk: Chunk<'_>| {
                    let mut bytes = vec![0; Chunk::HEADER_LEN + chunk.data.len()];
                    chunk.emit(&mut bytes).map(|_| bytes).map_err(unreadable)
                };
                (true, chunks.map(emit).collect::<Result<_, _>>()?)
            }
            _ => return Err("oversized"),
        };
        let mut messages = Vec::new();
        for payload in payloads {
            let seal = self.seal(None)?;
            let header = NetworkHeader {
                chunk,
                ..self.header(parts.first(), &ids, &promoted)
            };
            messages.push(assemble(header, &payload, seal)?);
            self.sequence_number = self.sequence_number.wrapping_add(1);
        }
        Ok(messages)
    }

    fn payload(&self, parts: &[Part], header: NetworkHeader<'_>) -> Result<Vec<u8>, Reason> {
        let mut payload = Vec::new();
        if self.sends(Mask::PAYLOAD_HEADER) {
            payload.resize(sizes_len(parts.len()), 0);
            emit_sizes(parts.iter().map(|it| it.body.len()), &mut payload)
                .map_err(|_| "oversized")?;
        }
        // Offsets count from the start of the NetworkMessage, its SecurityHeader included.
        let nonce = [0; NONCE_LEN];
        let header = NetworkHeader {
            security: (self.sealer.as_ref()).map(|it| SecurityHeader::new(it.1, 0, &nonce)),
            ..header
        };
        let start = header.encoded_len();
        for part in parts {
            if part.offset != 0 {
                let place = usize::from(part.offset).checked_sub(start);
                payload.resize(
                    place.filter(|&at| at >= payload.len()).ok_or("oversized")?,
                    0,
                );
            }
            payload.extend(&part.body);
        }
        Ok(payload)
    }

    /// What secures the next message, in the group's mode unless another is given.
    fn seal(&mut self, mode: Option<Mode>) -> Result<Option<(Seal, Mode)>, Reason> {
        let Some((sealer, own)) = &mut self.sealer else {
            return Ok(None);
        };
        let seal = sealer.next_seal();
        self.token = Some(seal.as_ref().map(|it| it.token_id).map_err(NoKey::clone));
        Ok(Some((seal.map_err(|_| "no_key")?, mode.unwrap_or(*own))))
    }

    /// Signs an announcement, if the group is secured. Like those over UDP, it stays readable.
    pub(super) fn sign(&mut self, message: Vec<u8>) -> Result<Vec<u8>, Reason> {
        let Some(seal) = self.seal(Some(Mode::Sign))? else {
            return Ok(message);
        };
        let (header, len) = NetworkHeader::parse(&message, Quirks::empty()).map_err(unreadable)?;
        assemble(header, &message[len..], Some(seal))
    }
}

fn assemble(
    header: NetworkHeader<'_>,
    payload: &[u8],
    seal: Option<(Seal, Mode)>,
) -> Result<Vec<u8>, Reason> {
    let security = seal.as_ref().map(|(seal, mode)| SecurityHeader {
        force_key_reset: seal.force_key_reset,
        ..SecurityHeader::new(*mode, seal.token_id, &seal.nonce)
    });
    let header = NetworkHeader { security, ..header };
    let start = header.encoded_len();
    let mut out = Vec::with_capacity(start + payload.len() + SIGNATURE_LEN);
    out.resize(start, 0);
    header.emit(&mut out).map_err(unreadable)?;
    out.extend(payload);
    if let Some((seal, mode)) = &seal {
        if *mode == Mode::SignAndEncrypt {
            seal.key.crypt(seal.nonce, &mut out[start..]);
        }
        out.extend([0; SIGNATURE_LEN]);
        seal.key.sign(&mut out);
    }
    Ok(out)
}
