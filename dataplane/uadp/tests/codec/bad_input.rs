//! Each refusal says why and where.

use taktgate_uadp::plain::{DataSetMessage, Layout, MAX_DEPTH, Message};
use taktgate_uadp::{
    DataSetHeader, Error, ErrorClass, ErrorKind, NetworkHeader, NetworkMessage, emit_sizes,
};
use zerocopy::little_endian::U16;

use crate::reading::bytes;

#[test]
fn network_headers() {
    use ErrorClass::{Foreign, Malformed, Truncated, Unsupported};
    for (text, kind, offset, class) in [
        ("", ErrorKind::Truncated, 0, Truncated),
        ("01", ErrorKind::Truncated, 1, Truncated),
        (
            "41 02 0100 0200 0100 0200 01 01",
            ErrorKind::SizesExceedPayload,
            6,
            Truncated,
        ),
        ("52545053", ErrorKind::Version, 0, Foreign),
        ("91 05 00 01", ErrorKind::PublisherIdType, 1, Malformed),
        ("91 04 feffffff 01", ErrorKind::Length, 2, Malformed),
        ("81 80 40 01", ErrorKind::ReservedBits, 2, Malformed),
        ("81 80 0c 01", ErrorKind::NetworkMessageType, 2, Malformed),
        ("21 10 01", ErrorKind::ReservedBits, 1, Malformed),
        ("41 00 01", ErrorKind::MessageCount, 1, Malformed),
        ("81 80 01 01", ErrorKind::Chunk, 2, Unsupported),
        ("81 90 04 01", ErrorKind::Discovery, 2, Unsupported),
        ("81 80 08 01", ErrorKind::Discovery, 2, Unsupported),
        ("81 80 20 01", ErrorKind::Action, 2, Unsupported),
    ] {
        assert_eq!(
            NetworkMessage::parse(&bytes(text)).unwrap_err(),
            Error { kind, offset },
            "{text}"
        );
        assert_eq!(kind.class(), class, "{text}");
    }
}

#[test]
fn dataset_headers_fail_only_when_marked_valid() {
    for (text, kind, offset) in [
        ("07", ErrorKind::FieldEncoding, 0),
        ("81 40", ErrorKind::ReservedBits, 1),
        ("81 04", ErrorKind::DataSetMessageType, 1),
        ("81 05", ErrorKind::Action, 1),
        ("09 00", ErrorKind::Truncated, 1),
    ] {
        let mut bytes = bytes(text);
        assert_eq!(
            DataSetHeader::parse(&bytes),
            Err(Error { kind, offset }),
            "{text}"
        );
        bytes[0] &= !1;
        assert!(!DataSetHeader::parse(&bytes).unwrap().0.valid, "{text}");
    }
}

#[test]
fn excess_picoseconds_are_read_as_9999() {
    let (header, _) = DataSetHeader::parse(&bytes("81 30 0100000000000000 1027")).unwrap();
    assert_eq!(header.picoseconds, Some(9_999));
}

#[test]
fn values() {
    // Each follows a bare header and a FieldCount of one, and so starts at byte 4.
    for (text, kind, offset) in [
        ("20", ErrorKind::VariantType, 4),
        ("18 00", ErrorKind::VariantType, 4),
        ("43 00", ErrorKind::Dimensions, 4),
        ("c3 01000000 07 01000000 02000000", ErrorKind::Dimensions, 4),
        ("86 ffffff7f 00", ErrorKind::Truncated, 9),
        ("0c ffffff7f 00", ErrorKind::Truncated, 9),
        ("0c 01000000 ff", ErrorKind::Utf8, 5),
        ("11 06 00", ErrorKind::Encoding, 5),
        ("16 0000 03", ErrorKind::Encoding, 7),
        ("17 40", ErrorKind::ReservedBits, 5),
    ] {
        let message = bytes(&format!("01 01 0100 {text}"));
        assert_eq!(
            Message::decode(&message, &[]),
            Err(Error { kind, offset }),
            "{text}"
        );
    }
}

#[test]
fn nesting_is_bounded() {
    for (start, level, end) in [
        ("", "17 01", "03 00"),
        ("", "98 01000000", "03 00"),
        ("19", "40", "00"),
    ] {
        let nested = |depth| {
            let message = bytes(&format!("01 0100 {start}{}{end}", level.repeat(depth)));
            DataSetMessage::decode(&message, Layout::default())
                .map(drop)
                .map_err(|error| error.kind)
        };
        assert_eq!(nested(MAX_DEPTH - 1), Ok(()), "{level}");
        assert_eq!(nested(MAX_DEPTH), Err(ErrorKind::Nesting), "{level}");
    }
}

#[test]
fn raw_data_needs_its_dataset() {
    let error = Message::decode(&bytes("01 03 2a"), &[]).unwrap_err();
    assert_eq!(
        error,
        Error {
            kind: ErrorKind::UnknownDataSet,
            offset: 2
        }
    );
}

#[test]
fn what_the_wire_cannot_hold_is_not_written() {
    let out = &mut [0; 1024];
    let ids = [U16::ZERO; 256];
    for (count, promoted_fields) in [(0, None), (256, None), (2, Some(&[][..]))] {
        let header = NetworkHeader {
            writer_ids: Some(&ids[..count]),
            promoted_fields,
            ..NetworkHeader::default()
        };
        assert_eq!(header.emit(out).unwrap_err().kind, ErrorKind::MessageCount);
    }
    assert_eq!(
        emit_sizes([1, 65_536].into_iter(), out),
        Err(Error {
            kind: ErrorKind::Length,
            offset: 2
        })
    );
}
