//! IDL and its preprocessor.

use std::path::Path;

use taktgate_typefiles::Loader;
use taktgate_xtypes::{Extensibility, Primitive, TryConstruct, Type, hashed_id};

use crate::{EVERYTHING, assert_types, load, read};

#[test]
fn annotations_reach_the_model() {
    let library = read(EVERYTHING);
    let axis = library
        .get("plant::inner::Axis")
        .unwrap()
        .as_struct()
        .unwrap();
    let members = axis.all_members();
    let member = |name: &str| *members.iter().find(|it| it.name == name).unwrap();
    let ids = ["serial", "label", "velocity", "mode", "fallback"].map(|name| member(name).id);
    let [label, speed, mode] = ["label", "speed", "mode"].map(hashed_id);
    assert_eq!(ids, [7, label, speed, mode, 3]);
    assert!(member("serial").key && member("label").key && !member("mode").key);
    assert!(member("mode").optional && member("mode").annotations.must_understand);
    assert!(member("precise").annotations.external);
    assert_eq!(member("note").annotations.try_construct, TryConstruct::Trim);
    for (name, default) in [
        ("velocity", "1.5"),
        ("fallback", "AUTO"),
        ("faults", "2049"),
        ("note", "a \"b\", \\ \u{1} ü"),
        ("separator", ","),
        ("enabled", "true"),
    ] {
        assert_eq!(member(name).annotations.default.as_deref(), Some(default));
    }
    assert_eq!(member("trim").annotations.max.as_deref(), Some("16"));
    assert_eq!(member("matrix").ty.to_string(), "float[6][2]");
    let tables = "map<string<8>, map<uint8, sequence<plant::Mode>>, 5>";
    assert_eq!(member("tables").ty.to_string(), tables);
    assert!(axis.base.as_ref().unwrap().annotations.nested);

    let Some(Type::Enum(mode)) = library.get("plant::Mode") else {
        panic!()
    };
    assert_eq!(
        (mode.bit_bound, mode.default, mode.value("default")),
        (8, Some(5), Some(6))
    );
    let Some(Type::Bitset(word)) = library.get("plant::Word") else {
        panic!()
    };
    let fields = Vec::from_iter(
        word.fields
            .iter()
            .map(|it| (it.position, it.bits, it.holder)),
    );
    let expected = [
        (0, 3, Primitive::Octet),
        (5, 1, Primitive::Boolean),
        (6, 10, Primitive::Int16),
    ];
    assert_eq!(fields, expected);
    let Some(Type::Union(by_char)) = library.get("plant::ByChar") else {
        panic!()
    };
    let cases = Vec::from_iter(by_char.cases.iter().map(|it| (it.id, it.labels.clone())));
    assert_eq!(cases, [(9, vec![97, 44]), (10, vec![0])]);
    assert!(library.get("plant::Tree").unwrap().is_recursive());
}

#[test]
fn constants_follow_the_precedence_of_c() {
    for (expression, value) in [
        ("1 + 2 * 3", 7),
        ("(1 + 2) * 3", 9),
        ("20 - 5 - 3", 12),
        ("1 << 2 + 1", 8),
        ("256 >> 2 | 1", 65),
        ("7 & 3 ^ 1", 2),
        ("-7 / 2 + 17 % 5 + 010 + 0x10", 23),
        ("ALL >> 30", 3),
        ("m::B + ::m::N", 5),
    ] {
        let constants =
            "const unsigned long ALL = ~0; module m { enum E { A, B }; const short N = 4; };";
        let library = read(&format!("{constants} typedef long T[{expression}];"));
        assert_eq!(library.get("T").unwrap().flatten().1, value, "{expression}");
    }
}

#[test]
fn names_resolve_from_the_inside_and_from_what_came_before() {
    let written = "typedef long T; module a { typedef T T; module b { struct S { T x; ::T y; U z; \
        sequence<sequence<T,2>> s, t[2]; }; }; }; typedef short U; \
        module a { struct Outer { struct In { long i; } one; enum E { X } two; }; };";
    let plain = "typedef long T; typedef short U; module a { typedef ::T T; module b { struct S { \
        ::a::T x; ::T y; ::U z; sequence<sequence< ::a::T, 2> > s; sequence<sequence< ::a::T, 2> > t[2]; \
        }; }; module Outer { struct In { long i; }; enum E { X }; }; \
        struct Outer { ::a::Outer::In one; ::a::Outer::E two; }; };";
    assert_types(&read(written), plain);
}

#[test]
fn the_preprocessor_guards_defines_and_includes() {
    let main = "#include \"sub\\common.idl\"\n#include <far.idl>\n#include \"sub/common.idl\"\n\
        #define TWICE (SIZE \\\n * 2) // why\n#define F(x) x\n\
        #if defined(SIZE) && SIZE >= 4 && !defined OTHER\n struct A { long a[TWICE]; };\n\
        #elif 1\n it's left out\n#else\n#error no\n#endif\n\
        #undef SIZE\n#ifdef SIZE\n#if 1/0\n#endif\n#else\nmodule m {\n#include \"part.idl\"\n};\n#endif";
    let files = [
        ("main.idl", main),
        (
            "second.idl",
            "#include \"sub/common.idl\"\ntypedef long B[SIZE];",
        ),
        (
            "sub/common.idl",
            "#ifndef C\n#define C\n#define SIZE 4\nstruct Common { long c; };\n#endif",
        ),
        (
            "elsewhere/far.idl",
            "#pragma once\n#include \"far.idl\"\nstruct Far { long f; };",
        ),
        ("part.idl", "struct Part { long p; };"),
    ];
    let plain = "struct Common { long c; }; struct Far { long f; }; struct A { long a[8]; }; \
        module m { struct Part { long p; }; }; typedef long B[4];";
    assert_types(&load(&files, 2).unwrap(), plain);
}

#[test]
fn vendors_ways_to_annotate_mean_the_same() {
    let written = r#"
        @default_nested module m {
          struct Id { long site; long unit; };
          @topic(platform="DDS") struct A { Id id; long n; long v; };
          #pragma keylist A id.unit n
          struct B {
            long k; //@Key
            long o; //@Optional //@ID 7
            //@key long removed;
            long * p; //@copy any text, it's /* ignored
            @non_serialized long local;
          }; //@Extensibility MUTABLE_EXTENSIBILITY
             //@top-level true
          @annotation custom { long n default 1; };
          @custom(n=2) @RTI::language_binding(FLAT_DATA) @data_representation(XCDR1 | XCDR2)
          @nested(FALSE) struct C { @OpenDDS::key @key(FALSE) ::m::Id id; long k; };
          valuetype D : C { public long d; long op(in long x); };
        };
        #pragma DCPS_DATA_KEY "m::C k""#;
    let plain = "module m { @nested struct Id { long site; @key long unit; }; \
        struct A { @key Id id; @key long n; long v; }; \
        @mutable struct B { @key long k; @optional @id(7) long o; @external long p; }; \
        struct C { Id id; @key long k; }; @nested struct D : C { long d; }; };";
    let library = read(written);
    assert_types(&library, plain);
    assert_eq!(library.warnings, [""; 0]);
    let doubtful = read("struct S {\n long a;\n //@key\n long b;\n};").warnings;
    assert!(doubtful[0].starts_with("types:3: \"//@key\" annotates the member before"));
}

#[test]
fn what_only_corba_has_is_left_out() {
    let library = read(
        "interface I; exception E { string why; }; native N; \
         local interface I : J { struct Kept { long k; }; const long N = 2; \
           readonly attribute long a; @oneway void f(in long x) raises (E); }; \
         struct Good { I::Kept k[I::N]; };\nstruct Bad { any a; }; struct Worse : Bad {}; \
         typedef fixed<5, 2> Money; struct Handle { I i; };",
    );
    assert_eq!(Vec::from_iter(library.names()), ["I::Kept", "Good"]);
    let expected = "types:2: \"Worse\" is left out, as DDS has no \"any\"".to_owned();
    assert!(library.warnings.len() == 4 && library.warnings.contains(&expected));
}

#[test]
fn a_type_that_states_no_extensibility_takes_the_default() {
    use Extensibility::{Appendable, Final, Mutable};
    let idl = "struct A {}; @final struct B {}; struct C : B {}; module p { module msg { struct D {}; }; };";
    for (default, first) in [(None, Appendable), (Some(Mutable), Mutable)] {
        let mut loader = Loader::default();
        loader.default_extensibility = default;
        loader.text(Path::new("a.idl"), idl).unwrap();
        let library = loader.finish().unwrap();
        let all = Vec::from_iter(library.types.iter().map(Type::extensibility));
        assert_eq!(all, [first, Final, Final, Final]);
    }
}
