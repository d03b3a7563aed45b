//! IDL text.

use std::process::Command;

use taktgate_xtypes::{Extensibility, StructType, Type};

use crate::build::*;

fn awkward_type() -> StructType {
    let point = Type::from(StructType {
        name: "geo::Point".into(),
        ..record("x", [array(F32, &[2, 3])])
    });
    let members = [
        U16,
        point.clone(),
        sequence(point, 2),
        sequence(string(4), None),
        sequence(array(I8, &[2]), None),
    ];
    let mut ty = StructType {
        name: "port::Rec".into(),
        ..record("*Default geo path names pairs", members)
    };
    ty.members[4].id = 9;
    ty
}

#[test]
fn keywords_are_escaped_and_nested_types_come_first_and_once() {
    let expected = "\
module geo {
    @final @nested
    struct Point {
        float x[2][3];
    };
};

module _port {
    typedef int8 port_Rec_array0[2];
    @final
    struct Rec {
        @key uint16 _Default;
        ::geo::Point geo;
        sequence<::geo::Point, 2> path;
        sequence<string<4> > names;
        @id(9) sequence<port_Rec_array0> pairs;
    };
};
";
    assert_eq!(awkward_type().to_idl(), expected);
}

fn varied_type() -> StructType {
    let kind = enumeration(16, "A B", [0, 7]);
    let pick = union(
        true,
        kind,
        &[(&[7], bitmask(8, "X Y", [1, 5])), (&[], STRING)],
    );
    let base = StructType {
        name: "Base".into(),
        ..extensible(Extensibility::Mutable, record("*serial", [U16]))
    };
    derived(base, record("?p", [pick]))
}

#[test]
fn every_kind_of_type_is_spelt_out() {
    let expected = "@mutable @nested struct Base { @id(0) @key uint16 serial; }; \
        module kinds { @final @bit_bound(16) enum Kind { @value(0) A, @value(7) B }; }; \
        @final @bit_bound(8) bitmask Flags { @position(1) X, @position(5) Y }; \
        @appendable @nested union Pick switch (::kinds::Kind) { \
        case ::kinds::B: ::Flags m0; default: string m1; }; \
        @mutable struct Rec : ::Base { @id(1) @optional ::Pick p; };";
    let idl = varied_type().to_idl();
    assert_eq!(
        idl.split_whitespace().collect::<Vec<_>>().join(" "),
        expected
    );
}

#[test]
#[ignore = "needs Cyclone DDS's idlc"]
fn cyclone_compiles_it() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("rec.idl"),
        awkward_type().to_idl() + &varied_type().to_idl(),
    )
    .unwrap();
    let output = Command::new("idlc")
        .arg("rec.idl")
        .current_dir(&directory)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
