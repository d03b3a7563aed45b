//! Part 14, Table 34, and the members that carry what the headers say.

use taktgate_transcode::{Envelope, Fault, Keys, Member, Members, Stamps, ToDds, ToUadp};
use taktgate_uadp::FieldEncoding::{self, DataValue, RawData, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask as Mask, DateTime, Field, PublisherIdRef, Quirks,
};
use taktgate_xtypes::Representation;

use crate::reference::dataset;
use crate::short::bytes;

const UNCERTAIN: u32 = 0x4090_0000;
const BAD: u32 = 0x8031_0000;

/// Two Int16 fields, of which the first is the key.
fn pair() -> DataSet {
    let field = |name, key| Field {
        key,
        ..Field::new(name, BuiltinType::Int16)
    };
    dataset([field("a", true), field("b", false)])
}

fn with_status() -> Members {
    Members {
        status: Some(Member::default()),
        ..Members::default()
    }
}

/// The body of the sample.
fn run(
    dataset: &DataSet,
    members: &Members,
    (encoding, body): (FieldEncoding, &str),
    envelope: Envelope<'_>,
) -> Result<Vec<u8>, Fault> {
    let program = ToDds::compile(dataset, members, Representation::Xcdr2, Quirks::empty()).unwrap();
    assert_eq!(program.has_members(), *members != Members::default());
    let mut out = [0xee; 64];
    let moved = program.run(encoding, &bytes(body), &envelope, &mut out)?;
    Ok(out[4..moved.written - usize::from(out[3])].into())
}

#[test]
fn the_status_member_has_the_worst_status_and_without_one_there_is_no_sample() {
    for (status, encoding, body, sample) in [
        (UNCERTAIN, RawData, "0100 0200", "0100 0200 00009040"),
        (BAD, RawData, "0100 0200", "0100 0000 00003180"),
        (BAD, RawData, "", "0000 0000 00003180"),
        (BAD, Variant, "0200 0c ff", "0000 0000 00003180"),
        (
            0,
            Variant,
            "0200 040100 17 03 040200 00009040",
            "0100 0200 00009040",
        ),
        (0, Variant, "0200 040100 13 00003180", "0100 0000 00003180"),
        (0, Variant, "0200 040100 00", "0100 0000 00000080"),
        (0, Variant, "0200 040100 13 00009040", "0100 0000 00000080"),
        (
            0,
            DataValue,
            "0200 03 040100 00009040 03 040200 00003180",
            "0100 0000 00003180",
        ),
        (
            0,
            DataValue,
            "0200 02 00003180 03 040200 00009040",
            "0000 0200 00003180",
        ),
        (
            UNCERTAIN,
            DataValue,
            "0200 01 040100 03 0c00000000 00003180",
            "0100 0000 00003180",
        ),
    ] {
        let envelope = Envelope {
            status,
            ..Envelope::default()
        };
        let with = run(&pair(), &with_status(), (encoding, body), envelope);
        assert_eq!(with, Ok(bytes(sample)), "{body}");
        let without = run(&pair(), &Members::default(), (encoding, body), envelope);
        let is_refused = matches!(without, Err(Fault::BadStatus | Fault::UncertainStatus));
        assert!(is_refused, "{body}: {without:?}");
    }
}

#[test]
fn the_status_member_marks_the_fields_or_the_header() {
    let (raw, times) = (Mask::RAW_DATA, Mask::SERVER_TIMESTAMP);
    let time = "0000000000000000";
    for (mask, status, header, body) in [
        (raw, 0, 0, "0100 0200"),
        (raw, UNCERTAIN, 0x4000_0000, "0100 0200"),
        (raw, BAD, 0x8000_0000, "0000 0000"),
        (Mask::empty(), 0x002f_0000, 0, "0200 040100 040200"),
        (
            Mask::empty(),
            UNCERTAIN,
            0,
            "0200 1703 040100 00009040 1703 040200 00009040",
        ),
        (Mask::empty(), BAD, 0, "0200 13 00003180 13 00003180"),
        (
            Mask::STATUS_CODE,
            0x002f_0000,
            0,
            "0200 03 040100 00002f00 03 040200 00002f00",
        ),
        (
            times,
            UNCERTAIN,
            0,
            &format!("0200 0b 040100 00009040 {time} 0b 040200 00009040 {time}"),
        ),
        (
            times,
            BAD,
            0,
            &format!("0200 0a 00003180 {time} 0a 00003180 {time}"),
        ),
    ] {
        let members = Members {
            timestamp: Some(Member::default()),
            ..with_status()
        };
        let program = ToUadp::compile(&pair(), &members, mask).unwrap();
        let payload = bytes(&format!("00000000 0001 0002 {status:08x} 0000000000000007"));
        let mut out = [0xee; 64];
        let encoded = program.run(&payload, Stamps::default(), &mut out).unwrap();
        assert_eq!(out[..encoded.len], bytes(body), "{body}");
        assert_eq!(
            (encoded.status, encoded.timestamp),
            (header, Some(DateTime(7)))
        );
    }
}

#[test]
fn a_heartbeat_carries_its_envelope_and_ids_can_be_keys() {
    let member = |key| {
        Some(Member {
            name: "m".into(),
            key,
        })
    };
    let mut members = Members {
        status: member(false),
        timestamp: member(false),
        receive_timestamp: member(false),
        sequence_number: member(false),
        publisher_id: member(true),
        writer_group_id: member(false),
        dataset_writer_id: member(true),
        publisher_id_as_string: false,
    };
    let (number, text) = (PublisherIdRef::UInt16(300), PublisherIdRef::String(b"plc"));
    let sample = |members: &Members, id| {
        let envelope = Envelope {
            status: 0,
            timestamp: DateTime(1),
            receive_timestamp: DateTime(2),
            sequence_number: 3,
            publisher_id: Some(id),
            writer_group_id: 5,
            dataset_writer_id: 6,
        };
        run(&dataset([]), members, (Variant, ""), envelope)
    };
    let around = |id| {
        bytes(&format!(
            "00000000 0100000000000000 0200000000000000 03000000 {id} 0500 0600"
        ))
    };
    assert_eq!(sample(&members, number), Ok(around("2c01000000000000")));
    assert_eq!(sample(&members, text), Err(Fault::TypeMismatch));

    let keys = Keys::compile(&dataset([]), &members).unwrap().unwrap();
    let hash = keys.hash_sample(&[bytes("00070000"), around("2c01000000000000")].concat());
    assert_eq!(
        hash.unwrap()[..],
        bytes("000000000000012c 0006 000000000000")
    );

    members.publisher_id_as_string = true;
    assert_eq!(sample(&members, number), Ok(around("04000000 33303000")));
    assert_eq!(sample(&members, text), Ok(around("04000000 706c6300")));
}
