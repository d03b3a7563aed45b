//! The XML data representation.

use std::process::Command;

use taktgate_typefiles::sample::{Variant, from_xml, to_xml};
use taktgate_typefiles::{Format, Library};
use taktgate_xtypes::{Type, Value};

use crate::{EVERYTHING, read, tree, vectors};

fn samples() -> Vec<(Library, Type, Value)> {
    let vectors = vectors().into_iter().map(|vector| {
        let library = read(vector["idl"].as_str().unwrap());
        let ty = library
            .get(vector["type"].as_str().unwrap())
            .unwrap()
            .clone();
        let value = ty.from_json(&vector["value"]).unwrap();
        (library, ty, value)
    });
    let library = read(&EVERYTHING.replace("\\001", ""));
    let defaults = [
        "plant::inner::Axis",
        "plant::ByChar",
        "plant::ByWide",
        "plant::Tree",
    ]
    .map(|name| {
        let ty = library.get(name).unwrap().clone();
        (library.clone(), ty.clone(), ty.default_value().unwrap())
    });
    vectors.chain(defaults).collect()
}

#[test]
fn the_specifications_example_is_written_and_read() {
    let library = read(
        "module A { module B { struct In { long my_integer; }; \
         struct S { In inner; sequence<double> doubles; }; }; };",
    );
    let ty = library.get("A::B::S").unwrap();
    let doubles = [10.0, f64::INFINITY].map(Value::Float64).into();
    let value = Value::Struct(vec![
        Value::Struct(vec![Value::Int32(5)]),
        Value::List(doubles),
    ]);
    let expected = "<S xmlns=\"ddstype://www.omg.org/A/B\">\n  <inner>\n    \
        <my_integer>5</my_integer>\n  </inner>\n  <doubles>\n    <item>10.0</item>\n    \
        <item>INF</item>\n  </doubles>\n</S>\n";
    assert_eq!(to_xml(ty, &value, Variant::Valid).unwrap(), expected);
    let prefixed = "<my:S xmlns:my='ddstype://www.omg.org/A/B'><my:doubles><my:item> 10 </my:item>\
        <my:item>INF</my:item></my:doubles><my:inner><my:my_integer>5</my:my_integer></my:inner></my:S>";
    assert_eq!(from_xml(ty, prefixed).unwrap(), value);
}

#[test]
fn every_sample_reads_back() {
    for (_, ty, value) in samples() {
        let text = to_xml(&ty, &value, Variant::Valid).unwrap();
        assert_eq!(from_xml(&ty, &text), Ok(value), "{text}");
    }
}

#[test]
fn a_sample_that_does_not_fit_is_refused() {
    let library = read(
        "union U switch (long) { case 1: long a; }; \
         struct S { string<2> s; octet o[2]; sequence<long, 1> q; U u; map<long, long> m; };",
    );
    let ty = library.get("S").unwrap();
    for (content, cause) in [
        ("<s>abc</s>", "\"abc\" is not a value of `string<2>`"),
        ("<t/>", "\"t\" has no place here in `S`"),
        ("<s/><s/>", "\"s\" has no place"),
        ("<o><item>1</item></o>", "must have 2 items"),
        (
            "<o><item>1</item><item>256</item></o>",
            "not a value of `octet`",
        ),
        (
            "<q><item>1</item><item>2</item></q>",
            "more than 1 elements",
        ),
        (
            "<u><discriminator>2</discriminator><a>1</a></u>",
            "\"a\" has no place",
        ),
        ("<m><key>1</key></m>", "\"key\" has no place"),
    ] {
        let (found, _) = from_xml(ty, &format!("<S>{content}</S>")).unwrap_err();
        assert!(found.contains(cause), "{found}");
    }
    let text = Type::String { bound: None };
    let refused = to_xml(&text, &Value::String("\x1b".into()), Variant::Valid);
    assert_eq!(refused.unwrap_err(), "XML cannot hold the character U+001B");
}

#[test]
#[ignore = "needs xmllint"]
fn samples_are_valid_by_the_schema_of_their_type() {
    for (library, ty, value) in samples() {
        let schema = Format::Xsd.write(&library.types);
        let sample = to_xml(&ty, &value, Variant::WellFormed).unwrap();
        let root = tree(&[("t.xsd", &schema), ("s.xml", &sample)]);
        let mut xmllint = Command::new("xmllint");
        xmllint.args(["--nonet", "--noout", "--schema", "t.xsd", "s.xml"]);
        let output = xmllint.current_dir(&root).output().unwrap();
        assert!(output.status.success(), "{schema}\n{sample}\n{output:?}");
    }
}
