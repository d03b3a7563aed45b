//! Making and merging delta frames.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use taktgate_transcode::frames::{Delta, Frames, Merged, Scratch};
use taktgate_transcode::{Fault, Stamps};
use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{BuiltinType, DataSetFieldContentMask as Mask, Field, FieldEncoding, Quirks};

use crate::generate::{Case, case, seeded};
use crate::plain::{self, bytes};

fn changes(case: &Case) -> Vec<(u16, DataValue)> {
    let [old, new] = [&case.old, &case.new].map(|fields| case.wire(case.encoding, fields));
    let mut changes: Vec<_> = (0..).zip(new).collect();
    changes.retain(|(index, new)| *new != old[usize::from(*index)]);
    changes
}

/// Merges into a key frame of three bytes, and gives hex.
fn merge(encoding: FieldEncoding, quirks: Quirks, key: &str, delta: &str) -> Result<String, Fault> {
    let dataset = plain::dataset(["a", "b", "c"].map(|name| Field::new(name, BuiltinType::Byte)));
    let (frames, mut out) = (Frames::compile(&dataset, quirks).unwrap(), [0; 64]);
    let merged = frames.merge(
        encoding,
        &bytes(key),
        &bytes(delta),
        &mut out,
        &mut Scratch::new(3),
    )?;
    Ok(hex::encode(&out[..merged.written]))
}

#[test]
fn surplus_entries_are_skipped_and_a_null_that_is_meant_is_not() {
    for (delta, expected) in [
        ("0300 0100 0309 0000 00 0000 00", "0300 0301 0309 0303"),
        ("0300 0100 0309 0200 0308 0000 00", "0300 0301 0309 0308"),
        ("0200 0000 0309 0000 00", "0300 0309 0302 0303"),
        ("0200 0100 0309 0000 00", "0300 00 0309 0303"),
        ("0000", "0300 0301 0302 0303"),
    ] {
        let merged = merge(
            FieldEncoding::Variant,
            Quirks::empty(),
            "0300 0301 0302 0303",
            delta,
        );
        assert_eq!(merged, Ok(expected.replace(' ', "")), "{delta}");
    }
}

#[test]
fn raw_fields_may_be_zero_repeated_and_counted() {
    let raw = |quirks, key| {
        merge(
            FieldEncoding::RawData,
            quirks,
            key,
            "0300 0200 07 0000 00 0200 08 ffff",
        )
    };
    assert_eq!(raw(Quirks::empty(), "010203").unwrap(), "000208");
    assert_eq!(
        raw(Quirks::RAW_FIELD_COUNT, "0300 010203").unwrap(),
        "0300000208"
    );
}

#[test]
fn a_delta_frame_that_does_not_fit_is_refused() {
    for (key, delta, fault) in [
        ("0300 0301 0302 0303", "0100 0300 0309", Fault::TypeMismatch),
        ("0300 0301 0302 0303", "0200 0100 0309", Fault::Truncated),
        ("0200 0301 0302", "0100 0100 0309", Fault::TypeMismatch),
        ("0300 0301 0302", "0100 0100 0309", Fault::Truncated),
    ] {
        assert_eq!(
            merge(FieldEncoding::Variant, Quirks::empty(), key, delta),
            Err(fault),
            "{key}, {delta}"
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_delta_frame_is_the_plain_codec_s_and_leads_to_the_new_key_frame(case in case()) {
        let frames = Frames::compile(&case.dataset, Quirks::empty())?;
        let (old, new, changes) = (case.body(&case.old), case.body(&case.new), changes(&case));
        let expected = plain::delta_body(&case.dataset, case.encoding, changes.clone());
        let mut out = vec![0xee; new.len()];
        match frames.delta(case.encoding, &old, &new, &mut out)? {
            Delta::Unchanged => prop_assert_eq!(old, new),
            Delta::NotSmaller => prop_assert!(!changes.is_empty() && expected.len() >= new.len()),
            Delta::Written(len) => {
                prop_assert!(len < new.len());
                prop_assert_eq!(&out[..len], &expected[..]);
                frames.merge(case.encoding, &old, &expected, &mut out, &mut Scratch::new(9))?;
                prop_assert_eq!(out, new);
            }
        }
    }

    #[test]
    fn fields_are_merged_in_any_order_into_just_enough_room(case in case(), turn: Index, reverse: bool) {
        let mut changes = changes(&case);
        // With all fields, an empty first one would be a surplus entry.
        prop_assume!(changes.len() < case.new.len() || case.new[0].value.is_some());
        let turn = turn.index(changes.len() + 1);
        changes.rotate_left(turn);
        if reverse {
            changes.reverse();
        }
        let frames = Frames::compile(&case.dataset, Quirks::empty())?;
        let delta = plain::delta_body(&case.dataset, case.encoding, changes);
        let new = case.body(&case.new);
        let [old, padded] = [case.body(&case.old), delta.clone()].map(|body| [body, vec![0xee; 3]].concat());
        let merge = |out: &mut [u8], fields| frames.merge(case.encoding, &old, &padded, out, &mut Scratch::new(fields));
        let (mut out, fields) = (vec![0xee; new.len()], case.new.len());
        prop_assert_eq!(merge(&mut out[1..], fields), Err(Fault::NoRoom));
        prop_assert_eq!(merge(&mut out, fields - 1), Err(Fault::NoRoom));
        prop_assert_eq!(merge(&mut out, fields), Ok(Merged { read: delta.len(), written: new.len() }));
        prop_assert_eq!(out, new);
    }

    #[test]
    fn nothing_is_allocated(case in case(), mask in select(vec![Mask::empty(), Mask::STATUS_CODE, Mask::RAW_DATA])) {
        let frames = Frames::compile(&case.dataset, Quirks::empty())?;
        let delta = plain::delta_body(&case.dataset, case.encoding, changes(&case));
        let (old, new, from) = (case.body(&case.old), case.body(&case.new), case.encoding);
        let (out, scratch) = (&mut vec![0; 1 << 17], &mut Scratch::new(9));
        let allocations = allocation_counter::measure(|| {
            frames.merge(from, &old, &delta, out, scratch).unwrap();
            frames.delta(from, &old, &new, out).unwrap();
            frames.promote(from, &new, out).unwrap();
            frames.recode(from, &new, 0, mask, Stamps::default(), out).unwrap();
        });
        prop_assert_eq!(allocations.count_total, 0);
    }

    #[test]
    fn damaged_bodies_are_refused_or_handled_within_their_buffers(
        case in case(),
        edits in vec((0..3_usize, any::<Index>(), prop_oneof![Just(0), Just(0xff), any::<u8>()]), 1..5),
        quirks: u32,
        mask in 0..64_u32,
        room in 0..600_usize,
    ) {
        let delta = plain::delta_body(&case.dataset, case.encoding, changes(&case));
        let mut bodies = [case.body(&case.old), case.body(&case.new), delta];
        for (body, at, byte) in edits {
            *at.get_mut(&mut bodies[body]) = byte;
        }
        let ([old, new, delta], from) = (&bodies, case.encoding);
        let frames = Frames::compile(&case.dataset, Quirks::from_bits_truncate(quirks & quirks >> 8))?;
        let out = &mut vec![0; room];
        if let Ok(merged) = frames.merge(from, old, delta, out, &mut Scratch::new(9)) {
            prop_assert!(merged.read <= delta.len() && merged.written <= room);
        }
        if let Ok(Delta::Written(len)) = frames.delta(from, old, new, out) {
            prop_assert!(len <= room && len < new.len());
        }
        if let Ok(len) = frames.promote(from, new, out) {
            prop_assert!(len <= room);
        }
        if let Ok(recoded) = frames.recode(from, new, 0, Mask::from_bits_truncate(mask), Stamps::default(), out) {
            prop_assert!(recoded.read <= new.len() && recoded.written <= room);
        }
    }
}
