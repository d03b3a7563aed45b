//! No input overflows the stack, exhausts memory or causes a panic.

use std::fmt::Write;

use taktgate_typefiles::Format;

use crate::{EVERYTHING, assert_alike, load, read, try_read};

/// Lines from 1 to `count`, in which `<#>` is that number and `<$>` the one before.
fn chain(line: &str, count: usize) -> String {
    (1..=count).fold(String::new(), |mut text, n| {
        let line = line.replace("<#>", &n.to_string());
        _ = writeln!(text, "{}", line.replace("<$>", &(n - 1).to_string()));
        text
    })
}

#[test]
fn each_limit_is_named() {
    let deep = |open: &str| open.repeat(5000);
    let attributes = chain("a<#>=''", 300);
    for (text, cause) in [
        (deep("module m { "), "nested more than 32 deep"),
        (deep("struct S { "), "nested more than 32 deep"),
        (format!("typedef {}", deep("sequence<")), "nested more than"),
        (format!("const long A = {}", deep("(")), "nested more than"),
        (
            format!("typedef long T{};", deep("[1]")),
            "at most 64 dimensions",
        ),
        (format!("struct {} {{}};", deep("n")), "longer than 256"),
        (chain("const long A<$> = A<#>;", 500), "more than 64 deep"),
        (chain("struct S<$> : S<#> {};", 500), "more than 64 deep"),
        (
            chain("struct S<#> : S<$> {};", 500) + "struct S0 {};",
            "more than 32 deep",
        ),
        (
            chain("typedef T<$> T<#>;", 500) + "typedef long T0;",
            "more than 64 levels",
        ),
        (
            chain("struct S<#> { S<$> a, b; };", 30) + "struct S0 {};",
            "more than 1048576 members",
        ),
        (
            chain("#define M<#> M<$> M<$> M<$>", 30) + "M30",
            "more than 2000000 tokens",
        ),
        (
            chain("#define M<#> M<$>", 500) + "M500",
            "nested more than 32 deep",
        ),
        (
            chain("enum E<#> { A<#> };", 17_000),
            "more than 16384 types",
        ),
        (
            format!("<types>{}{}</types>", deep("<a>"), deep("</a>")),
            "more than 256 deep",
        ),
        (format!("<types {attributes}/>"), "more than 256 attributes"),
        (
            "<!DOCTYPE a [<!ENTITY b 'c'>]><types>&b;</types>".into(),
            "no entity is expanded",
        ),
    ] {
        let error = try_read(&text).expect_err(cause).to_string();
        assert!(
            error.starts_with("types:") && error.contains(cause),
            "{cause}: {error}"
        );
    }
    let long = format!("typedef long T[{}{}1];", deep("1 - 1 + "), deep("- - "));
    assert_eq!(read(&long).get("T").unwrap().flatten().1, 1);

    let circle = load(&[("a.idl", "{\n#include \"a.idl\"")], 1).unwrap_err();
    assert_eq!(circle.cause, "includes go more than 32 deep");
    let large = load(&[("a.idl", vec![b' '; (16 << 20) + 1])], 1).unwrap_err();
    assert!(large.cause.ends_with("larger than 16 MiB"));
}

#[test]
fn mutated_files_are_refused_or_read_back() {
    let types = read(EVERYTHING).types;
    let mut random = fastrand::Rng::with_seed(5);
    let mut accepted = 0;
    for text in [
        EVERYTHING.into(),
        Format::Xml.write(&types),
        Format::Xsd.write(&types),
    ] {
        let words = Vec::from_iter(text.split_inclusive(|c: char| !c.is_alphanumeric()));
        for _ in 0..200 {
            let mut mutant = words.clone();
            let at = random.usize(..words.len());
            match random.u8(..3) {
                0 => _ = mutant.remove(at),
                1 => mutant[at] = words[random.usize(..words.len())],
                _ => mutant.insert(at, words[random.usize(..words.len())]),
            }
            match try_read(&mutant.concat()) {
                Err(error) => assert!(error.place.is_some(), "{error}"),
                Ok(library) => {
                    assert_alike(&read(&Format::Xml.write(&library.types)), &library);
                    accepted += 1;
                }
            }
        }
    }
    assert!((20..500).contains(&accepted), "{accepted}");
}
