//! Seeded properties: on good input and on damaged input, the programs agree with the plain codecs.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use taktgate_transcode::{Fault, Keys, Moved, Stamps, ToDds, ToUadp, derive_type};
use taktgate_uadp::plain::{DataValue, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask as Mask, DateTime, FieldEncoding,
};
use taktgate_xtypes::{Encapsulation, Representation};

use crate::generate::{Case, Published, case, published};
use crate::reference;

/// What output buffers hold beforehand.
const OLD: u8 = 0xee;
const ROOM: usize = 1 << 15;
const STAMPS: Stamps = Stamps {
    source: DateTime(0x0102_0304_0506_0708),
    server: DateTime(-2),
};

fn representation() -> impl Strategy<Value = Representation> {
    select(&[Representation::Xcdr1, Representation::Xcdr2])
}

fn mask() -> impl Strategy<Value = Mask> {
    prop_oneof![Just(0), 1..32_u32, 32..64_u32].prop_map(Mask::from_bits_retain)
}

/// Overwrites a few bytes, often with ones that mean something, and may cut the end off.
fn damage() -> impl Strategy<Value = (Vec<(Index, u8)>, Option<Index>)> {
    let byte = prop_oneof![any::<u8>(), 0..26_u8, select(&[0, 0x40, 0x80, 0xff])];
    (
        vec((any::<Index>(), byte), 0..4),
        proptest::option::weighted(0.2, any::<Index>()),
    )
}

fn damaged(mut bytes: Vec<u8>, (edits, cut): (Vec<(Index, u8)>, Option<Index>)) -> Vec<u8> {
    if !bytes.is_empty() {
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
    }
    bytes
}

fn payload(Case { dataset, values }: &Case, encapsulation: Encapsulation) -> Vec<u8> {
    let sample = reference::sample(dataset, values).unwrap();
    derive_type(dataset)
        .unwrap()
        .encode(&sample, encapsulation)
        .unwrap()
}

fn stamped(value: Variant, mask: Mask) -> DataValue {
    let (source, server) = (Mask::SOURCE_TIMESTAMP, Mask::SERVER_TIMESTAMP);
    DataValue {
        value: Some(value),
        status: mask.contains(Mask::STATUS_CODE).then_some(0),
        source_timestamp: mask.contains(source).then_some(STAMPS.source),
        source_picoseconds: mask
            .contains(source | Mask::SOURCE_PICO_SECONDS)
            .then_some(0),
        server_timestamp: mask.contains(server).then_some(STAMPS.server),
        server_picoseconds: mask
            .contains(server | Mask::SERVER_PICO_SECONDS)
            .then_some(0),
    }
}

fn run_to_dds(program: &ToDds, encoding: FieldEncoding, body: &[u8]) -> Result<Vec<u8>, Fault> {
    let mut out = vec![OLD; ROOM];
    let moved = program.run(encoding, body, &mut out)?;
    assert_eq!(program.measure(encoding, body), Ok(moved.read));
    out.truncate(moved.written);
    Ok(out)
}

/// The plain codec reads the type ids kept for the future as ByteString; the programs do not.
fn may_hold_a_future_type(dataset: &DataSet) -> bool {
    dataset
        .fields
        .iter()
        .any(|field| field.data_type == BuiltinType::ByteString)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(32),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn to_dds_gives_the_plain_bytes(
        Published { dataset, encoding, body } in published(),
        representation in representation(),
        short: Index,
    ) {
        let program = ToDds::compile(&dataset, representation)?;
        let expected = reference::to_dds(&dataset, encoding, &body, representation).unwrap();
        let moved = Moved { read: body.len(), written: expected.len() };

        // With no byte to spare in either buffer, and with some in both.
        for spare in [&[][..], &[OLD; 20]] {
            let mut out = vec![OLD; moved.written + spare.len()];
            let body = [&body, spare].concat();
            prop_assert_eq!(program.run(encoding, &body, &mut out), Ok(moved));
            prop_assert_eq!(out, [&expected, spare].concat());
            prop_assert_eq!(program.measure(encoding, &body), Ok(moved.read));
        }

        let out = &mut vec![OLD; moved.written];
        let cramped = &mut out[..short.index(moved.written)];
        prop_assert_eq!(program.run(encoding, &body, cramped), Err(Fault::NoRoom));
        if !body.is_empty() {
            let cut = &body[..short.index(body.len())];
            prop_assert_eq!(program.run(encoding, cut, out), Err(Fault::Truncated));
            prop_assert_eq!(program.measure(encoding, cut), Err(Fault::Truncated));
        }

        let lengths = program.min_len()..=program.max_len().unwrap_or(usize::MAX);
        prop_assert!(lengths.contains(&moved.written));
        if let (FieldEncoding::RawData, Some(len)) = (encoding, program.raw_len()) {
            prop_assert_eq!(len, body.len());
        }
    }

    #[test]
    fn to_dds_refuses_what_the_plain_codec_refuses(
        Published { dataset, encoding, body } in published(),
        representation in representation(),
        damage in damage(),
    ) {
        let body = damaged(body, damage);
        let program = ToDds::compile(&dataset, representation)?;
        let result = run_to_dds(&program, encoding, &body);
        if result != Err(Fault::TypeMismatch) || !may_hold_a_future_type(&dataset) {
            let expected = reference::to_dds(&dataset, encoding, &body, representation);
            prop_assert_eq!(result.ok(), expected);
        }
        prop_assert!(program.measure(encoding, &body).unwrap_or(0) <= body.len());
    }

    #[test]
    fn to_uadp_gives_the_plain_bytes(
        case in case(),
        encapsulation in select(&Encapsulation::ALL),
        mask in mask(),
        short: Index,
    ) {
        let program = ToUadp::compile(&case.dataset, mask)?;
        let payload = payload(&case, encapsulation);
        let unpadded = &payload[..payload.len() - usize::from(payload[3])];
        let fields = case.values.into_iter().map(|value| stamped(value, mask)).collect();
        let expected = reference::body(&case.dataset, mask.encoding(), fields);

        for (payload, spare) in [(unpadded, &[][..]), (&payload, &[OLD; 20])] {
            let mut out = vec![OLD; expected.len() + spare.len()];
            prop_assert_eq!(program.run(payload, STAMPS, &mut out), Ok(expected.len()));
            prop_assert_eq!(out, [&expected, spare].concat());
        }

        let out = &mut vec![OLD; expected.len()];
        let cut = &unpadded[..short.index(unpadded.len())];
        prop_assert_eq!(program.run(cut, STAMPS, out), Err(Fault::Truncated));
        if !expected.is_empty() {
            let cramped = &mut out[..short.index(expected.len())];
            prop_assert_eq!(program.run(&payload, STAMPS, cramped), Err(Fault::NoRoom));
        }

        for len in [expected.len(), program.default_body().len()] {
            prop_assert!(len <= program.max_len().unwrap_or(usize::MAX));
            prop_assert_eq!(program.fixed_len().unwrap_or(len), len);
        }
    }

    #[test]
    fn to_uadp_refuses_what_the_plain_codec_refuses(
        case in case(),
        encapsulation in select(&Encapsulation::ALL),
        mask in mask(),
        damage in damage(),
    ) {
        let payload = damaged(payload(&case, encapsulation), damage);
        let ty = derive_type(&case.dataset)?;
        let mut out = vec![OLD; ROOM];
        let result = ToUadp::compile(&case.dataset, mask)?.run(&payload, STAMPS, &mut out);
        let forwarded = result.ok().map(|len| {
            reference::sample_in(&case.dataset, mask.encoding(), &out[..len]).unwrap()
        });
        // Bytes are compared, since NaN is not NaN.
        let bytes = |sample| ty.encode(&sample, encapsulation).unwrap();
        prop_assert_eq!(forwarded.map(bytes), ty.decode(&payload).ok().map(bytes));
    }

    #[test]
    fn the_default_body_is_the_shortest_sample(case in case(), mask in mask()) {
        let body = ToUadp::compile(&case.dataset, mask)?.default_body();
        let program = ToDds::compile(&case.dataset, Representation::Xcdr1)?;
        prop_assert_eq!(program.measure(mask.encoding(), &body), Ok(body.len()));
        let payload = run_to_dds(&program, mask.encoding(), &body)?;
        prop_assert_eq!(payload.len(), program.min_len());
    }

    #[test]
    fn key_hashes_are_the_plain_ones(
        case in case(),
        encapsulation in select(&Encapsulation::ALL),
        damage in damage(),
    ) {
        let ty = derive_type(&case.dataset)?;
        let keys = Keys::compile(&case.dataset)?;
        prop_assert_eq!(keys.is_some(), ty.is_keyed());
        let Some(keys) = keys else { return Ok(()) };

        let whole = payload(&case, encapsulation);
        let expected = ty.key_hash(&ty.decode(&whole)?)?.unwrap();
        prop_assert_eq!(keys.hash_sample(&whole), Ok(expected));

        let members = case.dataset.fields.into_iter().zip(case.values);
        let (fields, values): (Vec<_>, _) = members.filter(|(field, _)| field.key).unzip();
        let key = Case { dataset: reference::dataset(fields), values };
        prop_assert_eq!(keys.hash_key(&payload(&key, encapsulation)), Ok(expected));

        let whole = damaged(whole, damage);
        let hash = keys.hash_sample(&whole);
        if let Ok(sample) = ty.decode(&whole) {
            prop_assert_eq!(hash.ok(), ty.key_hash(&sample)?);
        }
    }

    #[test]
    fn arbitrary_bytes_never_ask_for_more_room_than_a_frame_could_need(
        Published { dataset, encoding, body } in published(),
        encapsulation in select(&Encapsulation::ALL),
        mask in mask(),
        noise in vec(prop_oneof![any::<u8>(), 0..3_u8], 0..200),
    ) {
        let out = &mut vec![OLD; ROOM];
        let body = [body.get(..2).unwrap_or_default(), &noise].concat();
        let program = ToDds::compile(&dataset, encapsulation.representation)?;
        prop_assert_ne!(program.run(encoding, &body, out), Err(Fault::NoRoom));

        let payload = [&encapsulation.header(0)[..], &noise].concat();
        let program = ToUadp::compile(&dataset, mask)?;
        prop_assert_ne!(program.run(&payload, STAMPS, out), Err(Fault::NoRoom));
        if let Some(keys) = Keys::compile(&dataset)? {
            prop_assert_ne!(keys.hash_key(&payload), Err(Fault::NoRoom));
        }
    }
}
