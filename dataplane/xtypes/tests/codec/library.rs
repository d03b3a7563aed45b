//! Linking, the rules for types, and the limits.

use std::sync::Arc;

use serde_json::json;
use taktgate_xtypes::{
    AliasType, Encapsulation, Equivalence, ErrorKind, Library, MAX_DEPTH, Member, Representation,
    StructType, Type, TypeConsistency, TypeError, TypeObjects, Value, assignable, builtin,
};

use crate::build::*;
use crate::vectors::assemble;

fn named(name: &str, members: &str, types: impl IntoIterator<Item = Type>) -> Type {
    StructType {
        name: name.into(),
        ..record(members, types)
    }
    .into()
}

fn linked(types: impl IntoIterator<Item = Type>) -> Result<Library, TypeError> {
    let mut library = Library::new();
    types.into_iter().try_for_each(|ty| library.insert(ty))?;
    library.link().map(|()| library)
}

#[test]
fn types_that_contain_each_other_outlive_their_library() {
    let types = [
        named("Top", "a", [Type::forward("A")]),
        named("A", "n b", [U8, Type::forward("Bs")]),
        AliasType::new("Bs", Type::forward("B").sequence(None)).into(),
        named("B", "?a", [Type::forward("A")]),
    ];
    let top = linked(types).unwrap().get("::Top").unwrap().clone();
    assert!(matches!(
        top.as_struct().unwrap().members[0].ty,
        Type::Struct(_)
    ));
    let json = json!({"a": {"n": 1, "b": [{}, {"a": {"n": 2, "b": []}}]}});
    let payload = top
        .encode(&top.from_json(&json).unwrap(), Encapsulation::ALL[1])
        .unwrap();

    let objects = TypeObjects::of(&top).unwrap();
    let complete = objects.list(Equivalence::Complete);
    let indices: Vec<_> = complete.iter().map(|object| object.id.component).collect();
    assert_eq!(indices, [None, Some((3, 1)), Some((3, 2)), Some((3, 3))]);
    let stored = serde_json::from_str(&serde_json::to_string(&top).unwrap()).unwrap();
    for copy in [assemble(complete), stored] {
        assert_eq!(copy.to_json(&copy.decode(&payload).unwrap()), json);
        assert_eq!(
            assignable(
                &top,
                &copy,
                &TypeConsistency::default(),
                Representation::Xcdr1
            ),
            Ok(())
        );
    }
}

#[test]
fn a_value_of_a_recursive_type_nests_only_so_deep() {
    let library = linked([named("List", "?next", [Type::forward("List")])]).unwrap();
    let decode = |links| {
        let payload = [&[0, 7, 0, 0], &vec![1; links][..], &[0]].concat();
        library
            .get("List")
            .unwrap()
            .decode(&payload)
            .map_err(|error| error.kind)
    };
    assert!(decode(MAX_DEPTH - 1).is_ok());
    assert_eq!(decode(100_000), Err(ErrorKind::Limit));
}

/// Each type holds the one before it `uses` times.
fn tower(height: usize, uses: usize) -> impl Iterator<Item = Type> {
    (0..height).map(move |level| {
        let below = level
            .checked_sub(1)
            .map_or(U8, |it| Type::forward(format!("T{it}")));
        named(&format!("T{level}"), "a b", vec![below; uses])
    })
}

#[test]
fn shared_types_are_stored_once() {
    let library = linked(tower(18, 2)).unwrap();
    assert!(
        serde_json::to_string(library.get("T17").unwrap())
            .unwrap()
            .len()
            < 8000
    );
}

#[test]
fn each_rule_says_what_breaks_it() {
    let mut defaulted = record("a", [U8]);
    defaulted.members[0].annotations.default = Some("256".into());
    let mut optional_key = record("*a", [U8]);
    optional_key.members[0].optional = true;
    let cases: [(Vec<Type>, &str); 12] = [
        (
            vec![named("A", "a", [Type::forward("B")])],
            "A: `B` is not defined",
        ),
        (
            vec![named("A", "a", [U8]), named("A", "a", [I8])],
            "A: another type has this name",
        ),
        (
            vec![named("A", "a", [array(Type::forward("A"), &[2])])],
            "A: it contains itself",
        ),
        (
            vec![AliasType::new("A", Type::forward("A")).into()],
            "A: it contains itself",
        ),
        (
            vec![numbered(record("a b", [U8, U8]), [3, 3]).into()],
            "Rec.b: `a` has the same id",
        ),
        (vec![optional_key.into()], "Rec.a: a key cannot be optional"),
        (
            vec![defaulted.into()],
            "Rec.a: the default \"256\" is not a value of `uint8`",
        ),
        (
            vec![named("A", "m", [U8.map(F32, None)])],
            "A.m: `float` cannot be a map's key",
        ),
        (
            vec![union(false, I32, &[(&[1], U8), (&[1], U8)])],
            "Pick.m1: `m0` has the same label",
        ),
        (
            vec![enumeration(8, "A", [128])],
            "kinds::Kind.A: the value exceeds the bit bound",
        ),
        (
            tower(10_000, 1).collect(),
            "T63: it nests more than 64 levels deep",
        ),
        (
            tower(40, 2).collect(),
            "T19: it has more than 1048576 members",
        ),
    ];
    for (types, expected) in cases {
        let error = linked(types).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn the_built_in_types_have_their_members() {
    let defaults = builtin::NAMES.map(|name| {
        let ty = Type::from(builtin::named(name).unwrap());
        (ty.is_keyed(), ty.to_json(&ty.default_value().unwrap()))
    });
    let expected = [
        (false, json!({"value": ""})),
        (true, json!({"key": "", "value": ""})),
        (false, json!({"value": []})),
        (true, json!({"key": "", "value": []})),
    ];
    assert_eq!(defaults, expected);
}

#[test]
fn a_long_double_is_a_binary128() {
    let ty = Type::from(taktgate_xtypes::Primitive::Float128);
    assert_eq!(
        ty.parse_value("-1.625"),
        Some(Value::Float128(0xbfff_a000 << 96))
    );
    for number in [
        0.0,
        5e-324,
        1e-310,
        f64::MIN_POSITIVE,
        0.1,
        f64::MAX,
        f64::INFINITY,
    ] {
        assert_eq!(
            ty.parse_value(&number.to_string()).unwrap().as_float(),
            Some(number)
        );
    }
}

#[test]
fn a_peers_types_stay_apart_whatever_their_names() {
    let first = named("Twin1", "a", [U8]);
    let id = TypeObjects::of(&first).unwrap().id(Equivalence::Complete);
    // The third has the name that the first would get for being a namesake of the second.
    let parts = [
        first,
        named("Twin2", "b", [U8]),
        named(&format!("Twin1_{id}"), "c", [U8]),
    ];
    let top = named("Top", "x y z", parts);
    let mut objects = TypeObjects::of(&top)
        .unwrap()
        .list(Equivalence::Complete)
        .to_vec();
    for bytes in objects.iter_mut().map(|it| &mut it.bytes) {
        if let Some(at) = bytes.windows(5).position(|it| it == b"Twin2") {
            bytes[at + 4] = b'1';
        }
    }
    let [ours, learnt] =
        [top, assemble(&objects)].map(|it| it.to_json(&it.default_value().unwrap()));
    assert_eq!(learnt, ours);
}

#[test]
fn small_definitions_cannot_ask_for_much_work() {
    let members = (0..1025).map(|id| Member::new(format!("m{id}"), id, U8));
    let base = Arc::new(StructType::new("Base", members.collect()));
    let heirs = (0..1024).map(|n| StructType {
        base: Some(Arc::clone(&base)),
        ..StructType::new(format!("Heir{n}"), Vec::new())
    });
    let error = linked(heirs.map(Type::from)).unwrap_err();
    assert!(error.cause.contains("inherit more than"), "{error}");

    let pick = union(false, I32, &[(&Vec::from_iter(0..1600), U8)]);
    assert!(array(pick.clone(), &[10]).default_value().is_some());
    assert!(array(pick, &[10_000]).default_value().is_none());
}
