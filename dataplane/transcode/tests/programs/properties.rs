//! Seeded properties: on good input and on damaged input, the programs agree with the plain codecs.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use taktgate_transcode::{
    Envelope, Fault, Keys, Layout, Member, Members, Moved, Stamps, ToDds, ToUadp, derive_type,
    needs_xcdr2,
};
use taktgate_uadp::plain::{DataValue, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask as Mask, DataType, DateTime, Field,
    FieldEncoding, Quirks, StructureKind,
};
use taktgate_xtypes::{Encapsulation, Representation, Value as Dds};

use crate::generate::{Case, Published, case, published};
use crate::reference;
use crate::short::{self, OLD, ROOM, to_dds, to_uadp, type_of};

const NONE: Quirks = Quirks::empty();
pub(crate) const STAMPS: Stamps = Stamps {
    source: DateTime(0x0102_0304_0506_0708),
    server: DateTime(-2),
};

pub(crate) fn representation() -> impl Strategy<Value = Representation> {
    select(&[Representation::Xcdr1, Representation::Xcdr2])
}

pub(crate) fn mask() -> impl Strategy<Value = Mask> {
    prop_oneof![Just(0), 1..32_u32, 32..64_u32].prop_map(Mask::from_bits_retain)
}

/// Overwrites a few bytes, often with ones that mean something, and may cut the end off.
pub(crate) fn damage() -> impl Strategy<Value = (Vec<(Index, u8)>, Option<Index>)> {
    let byte = prop_oneof![any::<u8>(), 0..26_u8, select(&[0, 0x40, 0x80, 0xff])];
    (
        vec((any::<Index>(), byte), 0..4),
        proptest::option::weighted(0.2, any::<Index>()),
    )
}

pub(crate) fn damaged(
    mut bytes: Vec<u8>,
    (edits, cut): (Vec<(Index, u8)>, Option<Index>),
) -> Vec<u8> {
    if !bytes.is_empty() {
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
    }
    bytes
}

/// The `wanted` representation, or XCDR2 if the type needs it.
fn allowed(dataset: &DataSet, wanted: Representation) -> Representation {
    if needs_xcdr2(dataset) {
        Representation::Xcdr2
    } else {
        wanted
    }
}

fn encode(dataset: &DataSet, members: &Members, sample: &Dds, wanted: Encapsulation) -> Vec<u8> {
    let representation = allowed(dataset, wanted.representation);
    let encapsulation = Encapsulation::new(representation, wanted.byte_order);
    let ty = derive_type(dataset, members).unwrap();
    ty.encode(sample, encapsulation).unwrap()
}

fn payload(Case { dataset, values }: &Case, wanted: Encapsulation) -> Vec<u8> {
    let sample = reference::sample(dataset, values);
    encode(dataset, &Members::default(), &sample, wanted)
}

pub(crate) fn stamped(value: Variant, mask: Mask) -> DataValue {
    let (source, server) = (Mask::SOURCE_TIMESTAMP, Mask::SERVER_TIMESTAMP);
    DataValue {
        value: Some(reference::carried(value, mask.encoding())),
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

/// Whether each DDS value of the field's type has an OPC UA value that gives it back.
fn is_one_to_one(field: &Field) -> bool {
    use BuiltinType::*;
    field.array_dimensions.len() < 2
        && match &field.data_type {
            DataType::Builtin(builtin) => {
                ![ExtensionObject, DataValue, Variant, DiagnosticInfo].contains(builtin)
            }
            DataType::Structure(structure) => {
                structure.kind != StructureKind::Union && structure.fields.iter().all(is_one_to_one)
            }
            DataType::Enumeration(ty) => ty.values.iter().all(|(_, value)| *value >= 0),
            DataType::OptionSet(_) => true,
        }
}

fn has_matrix(field: &Field) -> bool {
    field.array_dimensions.len() > 1
        || matches!(&field.data_type, DataType::Structure(inner) if inner.fields.iter().any(has_matrix))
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
        cases: 800,
        rng_seed: RngSeed::Fixed(32),
        failure_persistence: None,
        max_global_rejects: 10_000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn to_dds_gives_the_plain_bytes(
        Published { dataset, encoding, body } in published(),
        representation in representation(),
        short: Index,
    ) {
        let representation = allowed(&dataset, representation);
        let (program, good) = (to_dds(&dataset, representation, NONE), &Envelope::default());
        let expected = reference::to_dds(&dataset, encoding, &body, representation, NONE).unwrap();
        let moved = Moved { read: body.len(), written: expected.len() };

        // With no byte to spare in either buffer, and with some in both.
        for spare in [&[][..], &[OLD; 20]] {
            let mut out = vec![OLD; moved.written + spare.len()];
            let body = [&body, spare].concat();
            prop_assert_eq!(program.run(encoding, &body, good, &mut out), Ok(moved));
            prop_assert_eq!(out, [&expected, spare].concat());
            prop_assert_eq!(program.measure(encoding, &body), Ok(moved.read));
        }

        let out = &mut vec![OLD; moved.written];
        let cramped = &mut out[..short.index(moved.written)];
        prop_assert_eq!(program.run(encoding, &body, good, cramped), Err(Fault::NoRoom));
        if !body.is_empty() {
            let cut = &body[..short.index(body.len())];
            prop_assert_eq!(program.run(encoding, cut, good, out), Err(Fault::Truncated));
            prop_assert_eq!(program.measure(encoding, cut), Err(Fault::Truncated));
        }

        let lengths = program.min_len()..=program.max_len().unwrap_or(usize::MAX);
        prop_assert!(lengths.contains(&moved.written));
        if let (FieldEncoding::RawData, Some(len)) = (encoding, program.raw_len()) {
            prop_assert_eq!(len, body.len());
        }

        let layout = Layout::compile(&dataset, NONE)?;
        let mut at = layout.count_len(encoding);
        for index in 0..dataset.fields.len() {
            at += layout.field_len(index, encoding, &body[at..])?;
        }
        prop_assert_eq!(at, body.len());
        prop_assert!(at <= layout.max_len(encoding).unwrap_or(usize::MAX));
    }

    #[test]
    fn to_dds_refuses_what_the_plain_codec_refuses(
        Published { dataset, encoding, body } in published(),
        representation in representation(),
        damage in damage(),
        quirks in prop_oneof![3 => Just(0), 1 => 0..64_u32].prop_map(Quirks::from_bits_retain),
    ) {
        let (body, representation) = (damaged(body, damage), allowed(&dataset, representation));
        let program = to_dds(&dataset, representation, quirks);
        let result = short::sample(&program, encoding, &body);
        if result != Err(Fault::TypeMismatch) || !may_hold_a_future_type(&dataset) {
            let expected = reference::to_dds(&dataset, encoding, &body, representation, quirks);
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
        let program = to_uadp(&case.dataset, mask);
        let payload = payload(&case, encapsulation);
        let unpadded = &payload[..payload.len() - usize::from(payload[3])];
        let fields = case.values.into_iter().map(|value| stamped(value, mask)).collect();
        let expected = reference::body(&case.dataset, mask.encoding(), fields);

        for (payload, spare) in [(unpadded, &[][..]), (&payload, &[OLD; 20])] {
            let mut out = vec![OLD; expected.len() + spare.len()];
            prop_assert_eq!(program.run(payload, STAMPS, &mut out)?.len, expected.len());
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
        let ty = type_of(&case.dataset);
        let result = short::body(&to_uadp(&case.dataset, mask), &payload);
        if let Ok(body) = &result {
            prop_assert!(reference::fields_in(&case.dataset, mask.encoding(), body, NONE).is_some());
        }
        let plain = ty.decode(&payload).ok();
        if plain.is_none() || case.dataset.fields.iter().all(is_one_to_one) {
            let forwarded = result.ok().map(|body| {
                reference::sample_in(&case.dataset, mask.encoding(), &body, NONE).unwrap()
            });
            // Bytes are compared, since NaN is not NaN.
            let bytes = |sample| ty.encode(&sample, Encapsulation::KEY_HASH).unwrap();
            prop_assert_eq!(forwarded.map(bytes), plain.map(bytes));
        }
    }

    #[test]
    fn a_bad_message_gives_the_sample_of_the_default_body(case in case(), mask in mask()) {
        let (dataset, encoding) = (&case.dataset, mask.encoding());
        let body = to_uadp(dataset, mask).default_body();
        let Some(Dds::Struct(mut members)) = reference::sample_in(dataset, encoding, &body, NONE)
        else {
            panic!("the default body is not good: {body:?}");
        };
        // Outside a Variant, an empty matrix is sent with dimensions that are all zero.
        prop_assume!(!dataset.fields.iter().any(has_matrix));
        members.push(Dds::UInt32(0x8031_0000));

        let with = Members { status: Some(Member::default()), ..Members::default() };
        let program = ToDds::compile(dataset, &with, Representation::Xcdr2, NONE)?;
        let bad = Envelope { status: 0x8031_0000, ..Envelope::default() };
        let mut out = vec![OLD; ROOM];
        let moved = program.run(encoding, &[], &bad, &mut out)?;
        let expected = encode(dataset, &with, &Dds::Struct(members), Encapsulation::ALL[3]);
        prop_assert_eq!(&out[..moved.written], expected);
    }

    #[test]
    fn a_status_keeps_its_severity_there_and_back(
        case in case(),
        encapsulation in select(&Encapsulation::ALL),
        mask in mask(),
        status in select(&[0, 0x002f_0000, 0x4090_0000, 0x8031_0000_u32]),
    ) {
        let Case { dataset, values } = &case;
        // A field of these types cannot tell a Bad status from a value that says so itself.
        let first = dataset.fields.first().map(|field| field.data_type.builtin());
        prop_assume!(first != Some(BuiltinType::StatusCode));
        let with = Members { status: Some(Member::default()), ..Members::default() };
        let Dds::Struct(mut members) = reference::sample(dataset, values) else { unreachable!() };
        members.push(Dds::UInt32(status));
        let sent = Dds::Struct(members);

        let program = ToUadp::compile(dataset, &with, mask)?;
        let mut body = vec![OLD; ROOM];
        let payload = encode(dataset, &with, &sent, encapsulation);
        let encoded = program.run(&payload, STAMPS, &mut body)?;
        prop_assert!(encoded.len <= program.max_len().unwrap_or(usize::MAX));
        prop_assert_eq!(program.fixed_len().unwrap_or(encoded.len), encoded.len);
        let body = &body[..encoded.len];
        prop_assert!(reference::fields_in(dataset, mask.encoding(), body, NONE).is_some());

        let program = ToDds::compile(dataset, &with, Representation::Xcdr2, NONE)?;
        let envelope = Envelope { status: encoded.status, ..Envelope::default() };
        let mut out = vec![OLD; ROOM];
        let moved = program.run(mask.encoding(), body, &envelope, &mut out)?;
        prop_assert_eq!(moved.read, body.len());
        let (fields, back) = out[..moved.written].split_last_chunk().unwrap();
        prop_assert_eq!(u32::from_le_bytes(*back) >> 30, status >> 30);
        if status >> 31 == 0 {
            let expected = encode(dataset, &with, &sent, Encapsulation::ALL[3]);
            prop_assert_eq!(fields, &expected[..expected.len() - 4]);
        }
    }

    #[test]
    fn key_hashes_are_the_plain_ones(
        case in case(),
        encapsulation in select(&Encapsulation::ALL),
        damage in damage(),
    ) {
        let ty = type_of(&case.dataset);
        let keys = Keys::compile(&case.dataset, &Members::default())?;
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
        let program = to_dds(&dataset, allowed(&dataset, encapsulation.representation), NONE);
        prop_assert_ne!(program.run(encoding, &body, &Envelope::default(), out), Err(Fault::NoRoom));

        let payload = [&encapsulation.header(0)[..], &noise].concat();
        let program = to_uadp(&dataset, mask);
        prop_assert_ne!(program.run(&payload, STAMPS, out), Err(Fault::NoRoom));
        if let Some(keys) = Keys::compile(&dataset, &Members::default())? {
            prop_assert_ne!(keys.hash_key(&payload), Err(Fault::NoRoom));
        }
    }
}
