//! Seeded properties over random types.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use taktgate_xtypes::Extensibility::{Appendable, Final, Mutable};
use taktgate_xtypes::{Encapsulation, Primitive, StructType, Type, Value};

use crate::build::*;

fn bounded_type() -> impl Strategy<Value = StructType> {
    let leaf = prop_oneof![3 => select(vec![U8, I16, I32, I64, enumeration(16, "A", [3]), bitmask(41, "B", [40])]), 1 => (1..7_u32).prop_map(string)];
    let nested = leaf.prop_recursive(2, 8, 3, |inner| {
        prop_oneof![
            (inner.clone(), 1..12_u32).prop_map(|(ty, bound)| sequence(ty, bound)),
            (inner.clone(), 1..12_u32).prop_map(|(ty, len)| array(ty, &[len])),
            (inner.clone(), any::<bool>()).prop_map(|(ty, appendable)| union(
                appendable,
                I16,
                &[(&[1], ty)]
            )),
            (vec(inner, 1..4), select(&[Final, Appendable, Mutable]))
                .prop_map(|(types, kind)| extensible(kind, record("a b ?c", types)).into()),
        ]
    });
    vec(nested, 1..5).prop_map(|types| record("a b c d", types))
}

/// The longest or the shortest value of a type.
fn extreme(ty: &Type, longest: bool) -> Value {
    let len = |bound: &Option<u32>| if longest { bound.unwrap() as usize } else { 0 };
    match ty {
        Type::Primitive(Primitive::UInt8) => Value::UInt8(1),
        Type::Primitive(Primitive::Int16) => Value::Int16(-2),
        Type::Primitive(Primitive::Int32) => Value::Int32(-4),
        Type::Primitive(_) => Value::Int64(-8),
        Type::String { bound } => Value::String("s".repeat(len(bound))),
        Type::Sequence { element, bound, .. } => {
            Value::List(vec![extreme(element, longest); len(bound)])
        }
        Type::Array {
            element,
            dimensions,
            ..
        } => {
            let row = match (&**element, extreme(element, longest)) {
                (Type::Array { .. }, Value::List(row)) => row,
                (_, value) => vec![value],
            };
            Value::List(vec![row; dimensions[0] as usize].concat())
        }
        Type::Struct(ty) => sample(ty, longest),
        Type::Union(ty) if longest => Value::Union(1, Some(extreme(&ty.cases[0].ty, true).into())),
        Type::Union(_) => Value::Union(0, None),
        Type::Enum(_) => Value::Enum(3),
        Type::Bitmask(_) => Value::Bitmask(1 << 40),
        _ => unreachable!(),
    }
}

fn sample(ty: &StructType, longest: bool) -> Value {
    Value::Struct(
        ty.members
            .iter()
            .map(|member| {
                if member.optional && !longest {
                    Value::Absent
                } else {
                    extreme(&member.ty, longest)
                }
            })
            .collect(),
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1024,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn extreme_samples_read_back_and_have_the_extreme_lengths(
        ty in bounded_type(),
        encapsulation in select(&Encapsulation::ALL),
    ) {
        let representation = encapsulation.representation;
        let lengths = [ty.min_payload_len(representation), ty.max_payload_len(representation)];
        for (longest, len) in [false, true].into_iter().zip(lengths) {
            let payload = ty.encode(&sample(&ty, longest), encapsulation)?;
            prop_assert_eq!(Some(payload.len()), len);
            prop_assert_eq!(ty.decode(&payload)?, sample(&ty, longest));
        }
    }

    #[test]
    fn a_mutated_sample_is_refused_or_is_of_the_type(
        ty in bounded_type(),
        encapsulation in select(&Encapsulation::ALL),
        edits in vec((any::<Index>(), any::<u8>()), 1..4),
    ) {
        let mut payload = ty.encode(&sample(&ty, true), encapsulation)?;
        for (at, byte) in edits {
            *at.get_mut(&mut payload) = byte;
        }
        match ty.decode(&payload) {
            Ok(value) => prop_assert_eq!(ty.decode(&ty.encode(&value, encapsulation)?)?, value),
            Err(error) => prop_assert!(error.offset <= payload.len()),
        }
    }
}

#[test]
fn huge_bounds_are_sized_without_counting_to_them() {
    let representation = Encapsulation::KEY_HASH.representation;
    let huge = sequence(string(2), u32::MAX);
    let len = record("m", [huge.clone()]).max_payload_len(representation);
    assert_eq!(len, Some(12 + 8 * u32::MAX as usize));
    assert_eq!(
        record("m", [sequence(huge, u32::MAX)]).max_payload_len(representation),
        None
    );
}
