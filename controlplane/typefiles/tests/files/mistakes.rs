//! Each mistake gives its file, line and cause.

use crate::{load, try_read};

#[track_caller]
fn assert_second_line(error: impl ToString, cause: &str) {
    let error = error.to_string();
    assert!(
        error.contains(":2: ") && error.contains(cause),
        "{cause}: {error}"
    );
}

#[test]
fn mistakes_in_idl() {
    for (line, cause) in [
        ("struct S { long a }; ", "expected `;`, and found `}`"),
        (
            "struct S { long a; }\nstruct T {};",
            "expected `;`, and found \"struct\"",
        ),
        ("module m { struct S {};", "this `{` has no `}`"),
        ("strcut S {};", "did you mean \"struct\"?"),
        (
            "struct S { Pont p; };",
            "unknown type \"Pont\"; did you mean \"Point\"?",
        ),
        (
            "struct F; struct S { F f; };",
            "\"F\" is declared, and never defined",
        ),
        (
            "struct POINT {}; struct S { point p; };",
            "could be \"Point\" or \"POINT\"",
        ),
        (
            "struct Point { short x; };",
            "two different definitions; the other is at types:1",
        ),
        (
            "struct S { long a; short a; };",
            "S.a: `a` has the same name",
        ),
        (
            "struct S { @id(1) long a; @id(1) long b; };",
            "`a` has the same id",
        ),
        (
            "struct S { @id(0x10000000) long a; };",
            "give 0 to 268435455",
        ),
        (
            "struct S { @key @optional long a; };",
            "a key cannot be optional",
        ),
        ("struct S { S s; };", "it contains itself"),
        ("struct S : S {};", "depends on itself"),
        ("enum E { A }; struct S : E {};", "another kind of type"),
        (
            "@mutable struct S : Point {};",
            "its base has another extensibility",
        ),
        (
            "@final @mutable struct S {};",
            "another extensibility already",
        ),
        ("@extensibility(OPEN) struct S {};", "use one of final"),
        ("struct S { long a[0]; };", "0 is out of range"),
        ("struct S { string<1.5> a; };", "expected a whole number"),
        (
            "struct S { @default(300) octet a; };",
            "not a value of `octet`",
        ),
        ("struct Größe {};", "is not a name"),
        ("const long A = 1 / 0;", "divides by zero"),
        ("const long A = B; const long B = A;", "depends on itself"),
        ("const octet A = 256;", "256 is out of range for `octet`"),
        (
            "const long A = 1; const long A = 2;",
            "two different definitions",
        ),
        ("const string A = “a”;", "typographic quote"),
        ("const string A = \"a;", "not closed"),
        ("/* open", "this comment has no end"),
        (
            "union U switch (float) { case 1: long a; };",
            "has no labels",
        ),
        (
            "union U switch (long) { case 1: long a; case 1: long b; };",
            "the same label",
        ),
        (
            "bitset B { bitfield<60> a; bitfield<5> b; };",
            "at most 64 bits",
        ),
        ("#pragma keylist Point z", "no member \"z\""),
        ("#include \"absent.idl\"", "cannot find \"absent.idl\""),
        ("#ifdef A", "no `#endif`"),
        ("#endif", "no `#if` before it"),
        ("#import x", "unknown directive"),
    ] {
        let idl = format!("struct Point {{ long x; }};\n{line}");
        assert_second_line(try_read(&idl).expect_err(line), cause);
    }
}

#[test]
fn mistakes_in_xml() {
    let member =
        |attributes: &str| format!("<struct name='S'><member name='a' {attributes}/></struct>");
    for (line, cause) in [
        ("<struct name='S'></union>".into(), "invalid XML"),
        ("<strukt name='S'/>".into(), "did you mean \"struct\"?"),
        ("<struct/>".into(), "this has no `name`"),
        ("<union name='U'/>".into(), "no <discriminator>"),
        (
            member("type='int32' sequenceMaxLenght='2'"),
            "did you mean \"sequenceMaxLength\"?",
        ),
        (member("type='nonBasic'"), "needs a `nonBasicTypeName`"),
        (
            member("type='int32' nonBasicTypeName='S'"),
            "needs `type=\"nonBasic\"`",
        ),
        (member("type='int33'"), "unknown type \"int33\""),
        (
            member("type='int32' key='maybe'"),
            "unknown constant \"maybe\"",
        ),
        (
            member("type='int32' arrayDimensions='2;3'"),
            "expected a whole number",
        ),
    ] {
        assert_second_line(
            try_read(&format!("<types>\n{line}</types>")).expect_err(&line),
            cause,
        );
    }
    for (line, cause) in [
        (
            "<simpleType name='T'><restriction base='date'/></simpleType>",
            "\"date\" has no DDS form",
        ),
        (
            "<complexType name='T'><attribute name='a'/></complexType>",
            "\"attribute\" has no DDS form",
        ),
    ] {
        let schema = format!("<schema xmlns='http://www.w3.org/2001/XMLSchema'>\n{line}</schema>");
        assert_second_line(try_read(&schema).unwrap_err(), cause);
    }
    assert_second_line(try_read("\n<html/>").unwrap_err(), "this holds no types");
}

#[test]
fn mistakes_in_messages_and_included_files() {
    for (line, cause) in [
        ("int32", "expected a type and a name"),
        ("---", "a service or an action"),
        ("int32[x] a", "expected a size"),
        ("geo/Absent a", "unknown type \"geo::msg::Absent\""),
        ("int8 a 200", "not a value of `int8`"),
    ] {
        let error = load(&[("p/msg/M.msg", format!("bool b\n{line}"))], 1);
        assert_second_line(error.unwrap_err(), cause);
    }
    let stray = load(&[("M.msg", "bool b")], 1).unwrap_err();
    assert_eq!(stray.help.unwrap(), "keep it as PACKAGE/msg/Name.msg");
    let files = [("a.idl", "#include \"b.idl\""), ("b.idl", "\nstruct;")];
    assert_second_line(load(&files, 1).unwrap_err(), "b.idl:2: expected a name");
}
