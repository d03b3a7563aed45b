//! Seeded properties of the headers and the plain codec.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use taktgate_uadp::plain::Message;
use taktgate_uadp::{
    DataSetHeader, DateTime, ErrorKind, FieldEncoding, GroupHeader, Guid, MessageKind,
    NetworkHeader, NetworkKind, NetworkMessage, PublisherId, Quirks, SecurityHeader, emit_sizes,
};
use zerocopy::little_endian::U16;

use crate::corpus::Vector;

static VECTORS: LazyLock<Vec<Vector>> = LazyLock::new(Vector::all);

fn publisher_id() -> impl Strategy<Value = PublisherId> {
    prop_oneof![
        any::<u8>().prop_map(PublisherId::Byte),
        any::<u16>().prop_map(PublisherId::UInt16),
        any::<u32>().prop_map(PublisherId::UInt32),
        any::<u64>().prop_map(PublisherId::UInt64),
        "[a-zä]{0,9}".prop_map(PublisherId::String),
    ]
}

fn time() -> impl Strategy<Value = (Option<DateTime>, Option<u16>)> {
    (any::<Option<i64>>(), option::of(0..10_000_u16))
        .prop_map(|(ticks, fine)| (ticks.map(DateTime), ticks.and(fine)))
}

prop_compose! {
    fn group()(
        writer_group_id in any::<Option<u16>>(),
        group_version in any::<Option<u32>>(),
        network_message_number in any::<Option<u16>>(),
        sequence_number in any::<Option<u16>>(),
    ) -> GroupHeader {
        GroupHeader { writer_group_id, group_version, network_message_number, sequence_number }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4096,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn network_headers_read_back(
        id in option::of(publisher_id()),
        class in any::<Option<[u8; 16]>>(),
        group in option::of(group()),
        (timestamp, picoseconds) in time(),
        promoted in option::of(vec(any::<u8>(), 0..5)),
        payload_header: bool,
        messages in vec((any::<u16>(), vec(any::<u8>(), 1..5)), 1..4),
    ) {
        let ids: Vec<_> = messages.iter().map(|(id, _)| U16::new(*id)).collect();
        let header = NetworkHeader {
            publisher_id: id.as_ref().map(PublisherId::as_ref),
            dataset_class_id: class.map(Guid::from_le_bytes),
            group,
            writer_ids: payload_header.then_some(&ids),
            timestamp,
            picoseconds,
            promoted_fields: promoted.as_deref().filter(|_| ids.len() == 1),
            ..NetworkHeader::default()
        };
        let mut frame = vec![0xee; 128];
        let mut len = header.emit(&mut frame)?;
        prop_assert_eq!(len, header.encoded_len());
        prop_assert_eq!(header.emit(&mut vec![0; len - 1]).unwrap_err().kind, ErrorKind::NoRoom);
        if payload_header {
            len += emit_sizes(messages.iter().map(|(_, bytes)| bytes.len()), &mut frame[len..])?;
        }
        frame.splice(len.., messages.iter().flat_map(|(_, bytes)| bytes.clone()));

        let view = NetworkMessage::parse(&frame)?;
        prop_assert_eq!((view.header, view.payload_offset()), (header, len));
        let seen = view.messages().map(|all| all.map(|(id, bytes)| (id, bytes.to_vec())).collect());
        let payload = &frame[header.payload_range(header.encoded_len(), frame.len())?];
        let divided = header.messages(payload)?.map(|all| all.map(|(id, bytes)| (id, bytes.to_vec())).collect());
        let messages = payload_header.then_some(messages);
        prop_assert_eq!((&seen, &divided), (&messages, &messages));
    }

    #[test]
    fn headers_of_every_kind_read_back(
        kind in select(&[NetworkKind::DataSet, NetworkKind::Probe, NetworkKind::Announcement]),
        [chunk, secured, signed, encrypted, force_key_reset]: [bool; 5],
        writer_id: Option<u16>,
        token_id: u32,
        nonce in vec(any::<u8>(), 0..12),
        footer_len in option::of(0..9_u16),
        group in option::of(group()),
    ) {
        let ids = writer_id.filter(|_| chunk || kind == NetworkKind::DataSet).map(|id| [U16::new(id)]);
        let security = SecurityHeader {
            signed, encrypted: signed && encrypted, force_key_reset, token_id, nonce: &nonce, footer_len,
        };
        let header = NetworkHeader {
            kind,
            chunk,
            group,
            writer_ids: ids.as_ref().map(|ids| &ids[..]),
            security: secured.then_some(security),
            ..NetworkHeader::default()
        };
        let len = header.encoded_len();
        let mut frame = vec![0xee; len];
        prop_assert_eq!(header.emit(&mut frame), Ok(len));
        prop_assert_eq!(NetworkHeader::parse(&frame, Quirks::empty()), Ok((header, len)));

        let trailer = usize::from(secured) * (usize::from(footer_len.unwrap_or(0)) + 32 * usize::from(signed));
        prop_assert_eq!(header.payload_range(len, len + 1 + trailer), Ok(len..len + 1));
        prop_assert_eq!(header.payload_range(len, len + trailer).unwrap_err().kind, ErrorKind::Truncated);
    }

    #[test]
    fn dataset_headers_read_back(
        valid: bool,
        encoding in select(&[FieldEncoding::Variant, FieldEncoding::RawData, FieldEncoding::DataValue]),
        kind in select(&[MessageKind::KeyFrame, MessageKind::DeltaFrame, MessageKind::Event, MessageKind::KeepAlive]),
        (timestamp, picoseconds) in time(),
        [sequence_number, status] in any::<[Option<u16>; 2]>(),
        [major_version, minor_version] in any::<[Option<u32>; 2]>(),
    ) {
        let header = DataSetHeader {
            valid, encoding, kind, sequence_number, timestamp, picoseconds, status, major_version, minor_version,
        };
        let mut bytes = vec![0xee; header.encoded_len()];
        prop_assert_eq!(header.emit(&mut bytes), Ok(bytes.len()));
        prop_assert_eq!(DataSetHeader::parse(&bytes), Ok((header, bytes.len())));
    }

    #[test]
    fn arbitrary_bytes_are_read_or_refused_in_place(
        start in select(vec![vec![], vec![1, 1, 2, 0], vec![1, 5, 2, 0]]),
        rest in vec(any::<u8>(), 0..64),
    ) {
        let bytes = [start, rest].concat();
        if let Err(error) = Message::decode(&bytes, &[]) {
            prop_assert!(error.offset <= bytes.len());
        }
    }

    #[test]
    fn a_mutated_message_is_refused_or_survives_a_round_trip(
        which: Index,
        edits in vec((any::<Index>(), any::<u8>()), 1..4),
    ) {
        let vector = which.get(&VECTORS);
        let (mut bytes, layouts) = (vector.bytes.clone(), vector.layouts());
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        match Message::decode(&bytes, &layouts) {
            Err(error) => prop_assert!(error.offset <= bytes.len()),
            // An invalid message may have lost its fields. Bytes are compared, since NaN is not NaN.
            Ok(message) => if message.messages.iter().all(|message| message.header.valid)
                && let Ok(canonical) = message.encode(&layouts)
            {
                prop_assert_eq!(Message::decode(&canonical, &layouts)?.encode(&layouts)?, canonical);
            }
        }
    }
}
