//! Puts a NetworkMessage's header in front of a payload, and its signature behind.

use taktgate_uadp::security::SIGNATURE_LEN;
use taktgate_uadp::{
    GroupHeader, Guid, NetworkHeader, NetworkMessageContentMask as Mask, PublisherId,
    SecurityHeader,
};
use zerocopy::little_endian::U16;

use super::seal::Seal;
use super::writer::Stamp;
use crate::counters::{Flag, Reason};
use crate::plan;

pub(super) struct Framer {
    pub(super) mask: Mask,
    publisher_id: Option<PublisherId>,
    id: u16,
    version: u32,
    pub(super) secured: bool,
    pub(super) seal: Option<Box<Seal>>,
}

/// What differs from one of a group's headers to the next.
#[derive(Debug, Clone, Copy)]
pub(super) struct Heading<'a> {
    pub(super) number: u16,
    pub(super) sequence_number: u16,
    pub(super) class_id: Guid,
    pub(super) stamp: Stamp,
    pub(super) writers: &'a [U16],
    pub(super) promoted: &'a [u8],
    pub(super) chunk: bool,
}

impl Framer {
    pub(super) fn new(group: &plan::WriterGroup) -> Self {
        Self {
            mask: group.content_mask,
            publisher_id: group.publisher_id.clone(),
            id: group.writer_group_id,
            version: group.group_version,
            secured: group.security.is_some(),
            seal: None,
        }
    }

    /// The bytes of a message that are not its payload.
    #[inline]
    pub(super) fn overhead(&self, heading: &Heading<'_>) -> usize {
        self.header(heading, &[0; 8]).encoded_len() + self.trailer()
    }

    /// The bytes that follow the payload.
    #[inline]
    pub(super) fn trailer(&self) -> usize {
        if self.secured { SIGNATURE_LEN } else { 0 }
    }

    /// Writes a whole message, and gives its length. `payload` fills the start of the room that it
    /// is given, which begins so many bytes into the message, and says how much.
    #[inline]
    pub(super) fn frame(
        &mut self,
        heading: &Heading<'_>,
        lease_wanted: &Flag,
        out: &mut [u8],
        payload: impl FnOnce(&mut [u8], usize) -> Option<usize>,
    ) -> Result<usize, Reason> {
        let (mut nonce, trailer) = ([0; 8], self.trailer());
        if self.secured {
            let seal = self.seal.as_mut().ok_or(Reason::NoKey)?;
            nonce = seal.next_nonce(lease_wanted).ok_or(Reason::NoNonce)?;
        }
        let header_len = self
            .header(heading, &nonce)
            .emit(out)
            .or(Err(Reason::Oversized))?;
        let end = out.len().saturating_sub(trailer);
        let written = out
            .get_mut(header_len..end)
            .and_then(|room| payload(room, header_len));
        let len = header_len + written.ok_or(Reason::Oversized)? + trailer;
        if let Some(seal) = &self.seal {
            seal.close(nonce, &mut out[..len], header_len);
        }
        Ok(len)
    }

    #[inline]
    fn header<'a>(&'a self, heading: &Heading<'a>, nonce: &'a [u8; 8]) -> NetworkHeader<'a> {
        let has = |flag| self.mask.contains(flag);
        let publisher_id = self.publisher_id.as_ref().map(PublisherId::as_ref);
        NetworkHeader {
            publisher_id: publisher_id.filter(|_| has(Mask::PUBLISHER_ID)),
            dataset_class_id: has(Mask::DATASET_CLASS_ID).then_some(heading.class_id),
            group: has(Mask::GROUP_HEADER).then(|| GroupHeader {
                writer_group_id: has(Mask::WRITER_GROUP_ID).then_some(self.id),
                group_version: has(Mask::GROUP_VERSION).then_some(self.version),
                network_message_number: has(Mask::NETWORK_MESSAGE_NUMBER).then_some(heading.number),
                sequence_number: has(Mask::SEQUENCE_NUMBER).then_some(heading.sequence_number),
            }),
            writer_ids: has(Mask::PAYLOAD_HEADER).then_some(heading.writers),
            timestamp: has(Mask::TIMESTAMP).then_some(heading.stamp.time),
            picoseconds: has(Mask::TIMESTAMP | Mask::PICO_SECONDS)
                .then_some(heading.stamp.picoseconds),
            promoted_fields: has(Mask::PROMOTED_FIELDS).then_some(heading.promoted),
            security: self.seal.as_ref().map(|seal| SecurityHeader {
                signed: true,
                encrypted: seal.encrypts,
                force_key_reset: seal.withdrawn,
                token_id: seal.token,
                nonce,
                footer_len: None,
            }),
            chunk: heading.chunk,
            ..NetworkHeader::default()
        }
    }
}
