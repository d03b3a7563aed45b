//! What is written.

use std::process::Command;

use taktgate_typefiles::Format;

use crate::{EVERYTHING, assert_alike, read, tree, vectors};

fn idl_of_vectors() -> Vec<String> {
    let mut texts = Vec::from_iter(
        vectors()
            .iter()
            .map(|it| it["idl"].as_str().unwrap().into()),
    );
    texts.dedup();
    texts
}

#[test]
fn each_format_keeps_the_types() {
    for idl in idl_of_vectors().into_iter().chain([EVERYTHING.into()]) {
        let original = read(&idl);
        let mut library = original.clone();
        for format in [Format::Xml, Format::Xsd, Format::Idl] {
            library = read(&format.write(&library.types));
            assert_alike(&library, &original);
            assert_eq!(library.warnings, [""; 0]);
        }
    }
}

#[test]
fn an_inner_name_does_not_hide_an_outer_one() {
    let original = read(
        "struct T { long a; }; module m { struct T { ::T outer; }; enum A { X, Y }; enum B { Y, X }; \
         union U switch (B) { case X: ::T t; }; struct Anonymous1 { sequence<sequence<T> > s; }; };",
    );
    for format in [Format::Xml, Format::Xsd, Format::Idl] {
        assert_alike(&read(&format.write(&original.types)), &original);
    }
}

#[test]
#[ignore = "needs Cyclone DDS's idlc"]
fn cyclone_compiles_what_is_written() {
    let annotated = r#"module a { typedef double Metres;
        enum Mode { OFF, @default_literal ON }; struct Node; struct Node { sequence<Node> kids; };
        @verbatim(language="c", text="x") @mutable @autoid(HASH) struct S {
          Mode mode; @default("a\"b") @try_construct(TRIM) string<8> text;
          @range(min=1, max=2) @hashid("x") long n; @optional @external @unit("m") Metres m;
          @default('x') char c; @default(TRUE) boolean b; @default(1.5) double d; }; };"#;
    let mut compiled = 0;
    for idl in idl_of_vectors().into_iter().chain([annotated.into()]) {
        let written = Format::Idl.write(&read(&idl).types);
        let root = tree(&[("given.idl", &idl), ("written.idl", &written)]);
        // Without `-t`, it hangs on a recursive type.
        let idlc = |file| {
            Command::new("idlc")
                .args(["-t", file])
                .current_dir(&root)
                .output()
        };
        // It has no maps, wide characters, `long double` or mutable unions.
        if idl == annotated || idlc("given.idl").unwrap().status.success() {
            let output = idlc("written.idl").unwrap();
            assert!(output.status.success(), "{written}\n{output:?}");
            compiled += 1;
        }
    }
    assert!(compiled > 50, "{compiled}");
}
