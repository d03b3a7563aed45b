//! The wire format, against bytes laid out by hand.

use proptest::prelude::*;
use taktgate_rtps::*;

use crate::hostile::seeded;
use crate::link::{Raw, parse};
use crate::pair::*;

const ID: [u8; 4] = WRITER.entity.0;

fn raw() -> Raw {
    Raw::from(WRITER.prefix)
}

fn error(datagram: &[u8]) -> WireError {
    let all = Message::parse(datagram).and_then(|message| {
        message
            .submessages(READER.prefix)
            .collect::<Result<Vec<_>, _>>()
    });
    all.unwrap_err()
}

#[test]
fn a_sealed_sample_has_the_layout_of_the_specification() {
    let expected = "09010800 00000000 1f000000
        15073000 00001000 00000000 00000102 00000000 01000000
        70001000 09090909 09090909 09090909 09090909 01000000
        aabbccdd";
    let sealed = seal(&mut new_writer(1, 0), Instant(0), &[0xaa, 0xbb, 0xcc, 0xdd]);
    assert_eq!(
        hex::encode(sealed),
        expected.split_whitespace().collect::<String>()
    );
}

#[test]
fn info_submessages_set_the_time_the_source_and_the_destination() {
    let relayed = GuidPrefix([7; 12]);
    let message = raw()
        .add(0x09, 0, &[&[0, 0, 0, 2, 0x80, 0, 0, 0]])
        .data(ID, 1, &[])
        .add(0x0e, 0, &[&[9; 12]])
        .data(ID, 2, &[])
        .add(0x0e, 0, &[&READER.prefix.0])
        .add(0x80, 0, &[&[0xff; 8]])
        .add(0x01, 0, &[])
        .data(ID, 3, &[])
        .add(0x09, 0x02, &[])
        .data(ID, 4, &[])
        .add(0x0c, 0, &[&[0; 8], &relayed.0])
        .data(ID, 5, &[]);
    let seen: Vec<_> = Message::parse(&message.0)
        .unwrap()
        .submessages(READER.prefix)
        .map(|submessage| match submessage.unwrap() {
            Submessage::Data(data) => (
                data.sequence.get(),
                data.writer.prefix,
                data.timestamp.map(Time::to_unix_nanos),
            ),
            other => panic!("{other:?}"),
        })
        .collect();
    let (direct, time) = (WRITER.prefix, Some(2_500_000_000));
    assert_eq!(
        seen,
        [
            (1, direct, time),
            (3, direct, time),
            (4, direct, None),
            (5, relayed, None)
        ]
    );
}

#[test]
fn a_length_of_zero_runs_to_the_end_of_the_message() {
    let mut message = raw().data(ID, 1, b"all the rest").0;
    message[HEADER_LEN + 3] = 0;
    let [Submessage::Data(data)] = parse(&message)[..] else {
        panic!()
    };
    assert_eq!(data.change(), Some(Change::Alive(b"all the rest")));
}

#[test]
fn bits_past_the_end_of_a_set_are_not_members() {
    let message = raw().add(
        0x06,
        0,
        &[
            &[0; 8],
            &5_i64.to_be_bytes(),
            &[0, 0, 0, 2],
            &[0xff; 4],
            &[0; 4],
        ],
    );
    let [Submessage::AckNack(acknack)] = parse(&message.0)[..] else {
        panic!()
    };
    assert!(acknack.missing.iter().map(SequenceNumber::get).eq([5, 6]));
}

#[test]
fn errors_say_why_and_where() {
    use ErrorClass::{Foreign, Malformed, Truncated};
    let whole = raw().data(ID, 1, &[0; 8]).0;
    let sequence = 1_i64.to_be_bytes();
    let cases = [
        (
            b"GET / HTTP/1.1\r\nHost: x\r\n".to_vec(),
            Foreign,
            Fault::NotRtps,
            0,
        ),
        (b"no".to_vec(), Foreign, Fault::NotRtps, 0),
        (
            [b"RTPS\x03\x00", &whole[6..]].concat(),
            Foreign,
            Fault::Version(3, 0),
            4,
        ),
        (whole[..10].to_vec(), Truncated, Fault::CutOff, 10),
        (
            whole[..whole.len() - 1].to_vec(),
            Truncated,
            Fault::CutOff,
            20,
        ),
        (
            raw().add(0x07, 0, &[&[0; 4]]).0,
            Malformed,
            Fault::Overrun,
            28,
        ),
        (
            raw().data(ID, 0, &[]).0,
            Malformed,
            Fault::SequenceNumber,
            36,
        ),
        (
            raw().data(ID, -1, &[]).0,
            Malformed,
            Fault::SequenceNumber,
            36,
        ),
        (
            raw().data(ID, i64::MAX, &[]).0,
            Malformed,
            Fault::SequenceNumber,
            36,
        ),
        (
            raw().heartbeat(ID, 5, 3, 1).0,
            Malformed,
            Fault::HeartbeatRange,
            32,
        ),
        (
            raw().acknack(ID, ID, 0, &[3], 1).0,
            Malformed,
            Fault::SequenceSet,
            32,
        ),
        (
            raw()
                .add(0x06, 0, &[&[0; 8], &sequence, &[0, 0, 1, 1], &[0; 40]])
                .0,
            Malformed,
            Fault::SequenceSet,
            32,
        ),
        (
            raw()
                .add(0x15, 0x0c, &[&[0, 0, 0, 16], &[0; 8], &sequence])
                .0,
            Malformed,
            Fault::DataAndKey,
            21,
        ),
        (
            raw()
                .add(0x15, 0x04, &[&[0, 0, 0, 8], &[0; 8], &sequence])
                .0,
            Malformed,
            Fault::InlineQosOffset,
            36,
        ),
        (
            raw().fragment(ID, 1, (0, 4, 8), &[0; 4]).0,
            Malformed,
            Fault::Fragment,
            44,
        ),
        (
            raw().fragment(ID, 1, (3, 4, 8), &[0; 4]).0,
            Malformed,
            Fault::Fragment,
            44,
        ),
        (
            raw().fragment(ID, 1, (1, 0, 8), &[0; 4]).0,
            Malformed,
            Fault::Fragment,
            44,
        ),
    ];
    for (datagram, class, fault, offset) in cases {
        let error = error(&datagram);
        assert_eq!((error.class(), error), (class, WireError { fault, offset }));
    }
}

#[test]
fn ports_follow_the_default_mapping_and_end_with_the_port_range() {
    assert_eq!(
        (ports::spdp_multicast(0), ports::user_multicast(1)),
        (Some(7400), Some(7651))
    );
    assert_eq!(
        (
            ports::metatraffic_unicast(0, 1),
            ports::user_unicast(232, 62)
        ),
        (Some(7412), Some(65_535))
    );
    assert_eq!(
        (
            ports::spdp_multicast(233),
            ports::user_unicast(u32::MAX, u32::MAX)
        ),
        (None, None)
    );
}

#[test]
fn times_outside_the_wire_range_saturate() {
    assert_eq!(Time::from_unix_nanos(-1), Time::default());
    assert_eq!(Time::from_unix_nanos(i64::MAX).seconds, u32::MAX - 1);
}

proptest! {
    #![proptest_config(seeded(1024))]

    #[test]
    fn a_time_survives_the_wire_however_the_peer_rounds(nanos in 0..4_000_000_000_000_000_000_i64) {
        let time = Time::from_unix_nanos(nanos);
        prop_assert_eq!(time.to_unix_nanos(), nanos);
        prop_assert_eq!((i64::from(time.fraction) * 1_000_000_000) >> 32, nanos % 1_000_000_000);
    }
}
