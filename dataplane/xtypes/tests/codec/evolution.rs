//! A reader and a writer with different versions of a type.

use serde_json::{Value as Json, json};
use taktgate_xtypes::Extensibility::{Appendable, Final, Mutable};
use taktgate_xtypes::{
    Encapsulation, Equivalence, ErrorKind, Extensibility, Representation, Strictness, StructType,
    TryConstruct, Type, TypeConsistency, TypeObjects, assignable, assignable_as,
};

use crate::build::*;
use crate::vectors::assemble;

fn of(kind: Extensibility, names: &str, types: impl IntoIterator<Item = Type>) -> StructType {
    extensible(kind, record(names, types))
}

fn inner(kind: Extensibility, names: &str, types: impl IntoIterator<Item = Type>) -> Type {
    StructType {
        name: "Inner".into(),
        ..of(kind, names, types)
    }
    .into()
}

fn open_enum(names: &str) -> Type {
    let Type::Enum(mut ty) = enumeration(32, names, 0..) else {
        unreachable!()
    };
    std::sync::Arc::make_mut(&mut ty).extensibility = Appendable;
    Type::Enum(ty)
}

/// What `reader` makes of `sample`, which is the same in every encapsulation.
fn read(reader: &StructType, writer: &StructType, sample: &Json) -> Result<Json, ErrorKind> {
    let sample = writer.from_json(sample).unwrap();
    let [first, others @ ..] = Encapsulation::ALL.map(|encapsulation| {
        let value = reader.decode(&writer.encode(&sample, encapsulation).unwrap());
        value
            .map(|value| reader.to_json(&value))
            .map_err(|error| error.kind)
    });
    assert!(
        others.iter().all(|other| *other == first),
        "{first:?} {others:?}"
    );
    first
}

#[test]
fn members_that_the_writer_lacks_take_their_defaults() {
    for kind in [Appendable, Mutable] {
        let old = of(kind, "a", [U8]);
        let mut new = of(kind, "a b ?c d", [U8, I32, I16, STRING]);
        new.members[1].annotations.default = Some("7".into());
        assert_eq!(
            read(&new, &old, &json!({"a": 1})),
            Ok(json!({"a": 1, "b": 7, "d": ""}))
        );
        assert_eq!(
            read(&old, &new, &json!({"a": 1, "c": 2})),
            Ok(json!({"a": 1}))
        );
    }
}

#[test]
fn an_unknown_member_that_must_be_understood_drops_the_sample() {
    let (old, mut new) = (of(Mutable, "a", [U8]), of(Mutable, "a ?b", [U8, U8]));
    new.members[1].annotations.must_understand = true;
    assert_eq!(read(&old, &new, &json!({"a": 1})), Ok(json!({"a": 1})));
    assert_eq!(read(&old, &new, &json!({"b": 1})), Err(ErrorKind::Member));
}

#[test]
fn try_construct_discards_trims_or_takes_the_default() {
    let writer = record(
        "s l e z",
        [STRING, sequence(U8, None), open_enum("A B C"), U8],
    );
    let sample = json!({"s": "aé", "l": [1, 2, 3], "e": "C", "z": 9});
    let reader = |behaviours: [TryConstruct; 3]| {
        let mut reader = record(
            "s l e z",
            [string(2), sequence(U8, 2), open_enum("A B"), U8],
        );
        for (member, behaviour) in reader.members.iter_mut().zip(behaviours) {
            member.annotations.try_construct = behaviour;
        }
        read(&reader, &writer, &sample)
    };
    use TryConstruct::{Discard, Trim, UseDefault};
    assert_eq!(
        reader([Trim, Trim, UseDefault]),
        Ok(json!({"s": "a", "l": [1, 2], "e": "A", "z": 9}))
    );
    assert_eq!(
        reader([UseDefault; 3]),
        Ok(json!({"s": "", "l": [], "e": "A", "z": 9}))
    );
    assert_eq!(
        reader([Discard, UseDefault, UseDefault]),
        Err(ErrorKind::BoundExceeded)
    );
    assert_eq!(reader([Trim, Trim, Discard]), Err(ErrorKind::UnknownValue));
}

#[test]
fn a_member_of_more_than_64_kib_takes_the_long_header() {
    let ty = of(Mutable, "a b", [STRING, F64]);
    let sample = json!({"a": "x".repeat(70_001), "b": 1.5});
    assert_eq!(read(&ty, &ty, &sample), Ok(sample));
}

fn verdict(reader: &StructType, writer: &StructType, policy: TypeConsistency) -> String {
    let [reader, writer] = [reader, writer].map(|ty| Type::from(ty.clone()));
    let verdict = assignable(&reader, &writer, &policy, Representation::Xcdr2);
    let minimal = assemble(TypeObjects::of(&writer).unwrap().list(Equivalence::Minimal));
    let from_minimal = assignable(&reader, &minimal, &policy, Representation::Xcdr2);
    assert_eq!(verdict.is_ok(), from_minimal.is_ok());
    verdict
        .err()
        .map_or_else(String::new, |mismatch| mismatch.to_string())
}

#[test]
fn a_refusal_names_the_member() {
    let pick = |appendable, cases: &[(&[i64], Type)]| record("u", [union(appendable, I32, cases)]);
    let nested = |kind, ty| record("p", [inner(kind, "x y", ty)]);
    let cases = [
        (
            of(Appendable, "a", [I32]),
            of(Appendable, "a b", [I32, U8]),
            "",
        ),
        (
            of(Appendable, "a b", [I32, U8]),
            of(Appendable, "a", [I32]),
            "",
        ),
        (
            of(Mutable, "a b", [I32, U8]),
            numbered(of(Mutable, "c b", [F32, U8]), [5, 1]),
            "",
        ),
        (record("a", [string(2)]), record("a", [STRING]), ""),
        (record("a", [U16]), record("a", [bitmask(9, "A", [0])]), ""),
        (
            record("a", [open_enum("A B")]),
            record("a", [open_enum("A B C")]),
            "",
        ),
        (
            nested(Appendable, vec![I32]),
            nested(Appendable, vec![I32, I32]),
            "",
        ),
        (
            pick(true, &[(&[1], U8)]),
            pick(true, &[(&[1], U8), (&[2], F32)]),
            "",
        ),
        (
            record("a", [I32]),
            record("a b", [I32, U8]),
            r#"member "b": the reader's type lacks it"#,
        ),
        (
            record("a", [I32]),
            of(Mutable, "a", [I32]),
            "the extensibility is Mutable for the writer, Final for the reader",
        ),
        (
            nested(Mutable, vec![I32, F32]),
            nested(Mutable, vec![I32, F64]),
            r#"member "p.y": the writer has `double`, the reader `float`"#,
        ),
        (
            nested(Final, vec![string(3)]),
            nested(Final, vec![string(2)]),
            r#"member "p.x": the writer has `string<2>`, the reader `string<3>`"#,
        ),
        (
            record("a", [I32]),
            record("b", [I32]),
            r#"member "a": the name of id 0 is "b" for the writer, "a" for the reader"#,
        ),
        (
            of(Mutable, "a b", [I32, I32]),
            of(Mutable, "b a", [I32, I32]),
            r#"member "a": its id is 1 for the writer, 0 for the reader"#,
        ),
        (
            of(Mutable, "a *b", [I32, I32]),
            of(Mutable, "a", [I32]),
            r#"member "b": the writer's type lacks it, and it is a key"#,
        ),
        (
            record("*a", [I32]),
            record("a", [I32]),
            r#"member "a": `@key` is false for the writer, true for the reader"#,
        ),
        (
            record("*a", [string(2)]),
            record("*a", [STRING]),
            r#"member "a": the writer has `string`, the reader `string<2>`"#,
        ),
        (
            of(Appendable, "?a", [I32]),
            of(Appendable, "a", [I32]),
            r#"member "a": `@optional` is false for the writer, true for the reader"#,
        ),
        (
            of(Mutable, "a", [I32]),
            numbered(of(Mutable, "b", [I32]), [1]),
            "the types have no member in common",
        ),
        (
            record("a", [array(U8, &[2])]),
            record("a", [array(U8, &[3])]),
            r#"member "a": the writer has `uint8[3]`, the reader `uint8[2]`"#,
        ),
        (
            record("a", [enumeration(32, "A", 0..)]),
            record("a", [enumeration(32, "A B", 0..)]),
            r#"member "a": the reader's enum lacks "B""#,
        ),
        (
            pick(false, &[(&[1], U8)]),
            pick(false, &[(&[1, 2], U8)]),
            r#"member "u.m0": the reader's type lacks it under the label 2"#,
        ),
        (
            pick(true, &[(&[1], U8), (&[], U8)]),
            pick(true, &[(&[1], U8), (&[2], F32)]),
            r#"member "u.m1": the writer has `float`, the reader `uint8`"#,
        ),
    ];
    for (reader, writer, expected) in cases {
        assert_eq!(
            verdict(&reader, &writer, TypeConsistency::default()),
            expected
        );
    }
}

#[test]
fn each_option_of_the_policy_turns_a_verdict() {
    let usual = TypeConsistency::default();
    let (short, long) = (
        of(Appendable, "a", [I32]),
        of(Appendable, "a b", [I32, I32]),
    );
    let cases = [
        (
            TypeConsistency {
                coercion: false,
                ..usual
            },
            short.clone(),
            long.clone(),
        ),
        (
            TypeConsistency {
                prevent_type_widening: true,
                ..usual
            },
            long,
            short,
        ),
        (
            TypeConsistency {
                ignore_member_names: true,
                ..usual
            },
            record("a", [I32]),
            record("b", [I32]),
        ),
        (
            TypeConsistency {
                ignore_string_bounds: false,
                ..usual
            },
            record("a", [string(1)]),
            record("a", [STRING]),
        ),
        (
            TypeConsistency {
                ignore_sequence_bounds: false,
                ..usual
            },
            record("a", [sequence(U8, 1)]),
            record("a", [sequence(U8, 2)]),
        ),
    ];
    for (policy, reader, writer) in cases {
        let [with, without] = [policy, usual].map(|it| verdict(&reader, &writer, it).is_empty());
        assert_ne!(with, without, "{policy:?}");
    }
}

#[test]
fn a_nested_appendable_type_cannot_grow_in_xcdr1() {
    let [reader, writer] =
        [vec![I32], vec![I32, I32]].map(|it| record("p", [inner(Appendable, "x y", it)]).into());
    let verdict = assignable(
        &reader,
        &writer,
        &TypeConsistency::default(),
        Representation::Xcdr1,
    );
    assert_eq!(verdict.unwrap_err().member, "p.y");
}

#[test]
fn padding_is_no_member_and_may_be_declared_without_being_sent() {
    let mut ty = of(Appendable, "a b", [U8, U8]);
    ty.members[1].annotations.default = Some("7".into());
    for (payload, b) in [
        (&[0, 1, 0, 3, 1, 0, 0, 0][..], 7),
        (&[0, 1, 0, 3, 1, 9, 9, 9], 7),
        (&[0, 1, 0, 2, 1, 5, 0, 0], 5),
        (&[0, 1, 0, 2, 1, 5], 5),
        (&[0, 9, 0, 2, 2, 0, 0, 0, 1, 5], 5),
    ] {
        let value = ty.decode(payload).unwrap();
        assert_eq!(ty.to_json(&value), json!({"a": 1, "b": b}), "{payload:?}");
    }
}

#[test]
fn strictness_decides_on_octets_and_on_the_extensibility_of_enums() {
    let verdicts = |reader: &Type, writer: &Type, coercion| {
        let policy = TypeConsistency {
            coercion,
            ..TypeConsistency::DEFAULT
        };
        [Strictness::Lenient, Strictness::Usual, Strictness::Strict]
            .map(|it| assignable_as(it, reader, writer, &policy, Representation::Xcdr2).is_ok())
    };
    let [octets, numbers, signed] =
        [OCTET, U8, I8].map(|it| record("p", [inner(Final, "x", [sequence(it, 4)])]).into());
    assert_eq!(verdicts(&octets, &numbers, true), [true, false, false]);
    assert_eq!(verdicts(&octets, &numbers, false), [false; 3]);
    assert_eq!(verdicts(&octets, &signed, true), [false; 3]);
    let (open, closed) = (open_enum("A B"), enumeration(32, "A B", 0..));
    assert_eq!(verdicts(&open, &closed, true), [true, true, false]);
}
