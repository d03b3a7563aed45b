//! The room that headers take in a WriterGroup's messages.

use taktgate_uadp::security::{NONCE_LEN, SIGNATURE_LEN};
use taktgate_uadp::{
    DataSetHeader, DataSetMessageContentMask as HeaderMask, DateTime, GroupHeader, Guid,
    MessageKind, NetworkHeader, NetworkMessageContentMask as Mask, PublisherId, SecurityHeader,
};

use crate::plan::WriterGroup;

/// The most events that one writer sends in a cycle.
pub const MAX_EVENTS: usize = 64;

impl WriterGroup {
    /// All that comes before a lone DataSetMessage, or before a `chunk` of one, whose promoted
    /// fields take `promoted` bytes.
    pub fn header_len(&self, promoted: usize, chunk: bool) -> usize {
        let sends = |flag| self.content_mask.contains(flag);
        let publisher_id = self.publisher_id.as_ref().map(PublisherId::as_ref);
        let ids = [Default::default()];
        let header = NetworkHeader {
            publisher_id: publisher_id.filter(|_| sends(Mask::PUBLISHER_ID)),
            dataset_class_id: sends(Mask::DATASET_CLASS_ID).then(Guid::default),
            group: sends(Mask::GROUP_HEADER).then(|| GroupHeader {
                writer_group_id: sends(Mask::WRITER_GROUP_ID).then_some(0),
                group_version: sends(Mask::GROUP_VERSION).then_some(0),
                network_message_number: sends(Mask::NETWORK_MESSAGE_NUMBER).then_some(0),
                sequence_number: sends(Mask::SEQUENCE_NUMBER).then_some(0),
            }),
            writer_ids: sends(Mask::PAYLOAD_HEADER).then_some(&ids),
            timestamp: sends(Mask::TIMESTAMP).then_some(DateTime(0)),
            picoseconds: sends(Mask::PICO_SECONDS).then_some(0),
            promoted_fields: sends(Mask::PROMOTED_FIELDS).then_some(&[]),
            security: (self.security).map(|s| SecurityHeader::new(s.mode, 0, &[0; NONCE_LEN])),
            chunk,
            ..NetworkHeader::default()
        };
        header.encoded_len() + header.promoted_fields.map_or(0, |_| promoted)
    }

    /// All that comes after the last DataSetMessage.
    pub fn trailer_len(&self) -> usize {
        self.security.map_or(0, |_| SIGNATURE_LEN)
    }
}

/// The longest DataSetMessage header of a writer with these settings.
pub fn dataset_header_len(mask: HeaderMask, key_frame_count: u32) -> usize {
    DataSetHeader {
        // Any other kind than a key frame needs the second byte of flags.
        kind: if key_frame_count == 1 {
            MessageKind::KeyFrame
        } else {
            MessageKind::Event
        },
        sequence_number: mask.contains(HeaderMask::SEQUENCE_NUMBER).then_some(0),
        timestamp: mask.contains(HeaderMask::TIMESTAMP).then_some(DateTime(0)),
        picoseconds: mask.contains(HeaderMask::PICO_SECONDS).then_some(0),
        status: mask.contains(HeaderMask::STATUS).then_some(0),
        major_version: mask.contains(HeaderMask::MAJOR_VERSION).then_some(0),
        minor_version: mask.contains(HeaderMask::MINOR_VERSION).then_some(0),
        ..DataSetHeader::default()
    }
    .encoded_len()
}
