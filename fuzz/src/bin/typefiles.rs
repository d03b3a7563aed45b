//! Type files of every format, the writers, samples as XML, and content filters.
//!
//! Input: a byte that chooses what the rest is. For a filter, a NUL parts it from a payload.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use taktgate_typefiles::sample::{Variant, from_xml, to_xml};
use taktgate_typefiles::{Error, Format, Library, Loader, text};
use taktgate_xtypes::{Filter, Type};

const EVERYTHING: &str = include_str!("../../../controlplane/typefiles/tests/files/everything.idl");

static AXIS: LazyLock<Type> = LazyLock::new(|| {
    let library = read("types", EVERYTHING).unwrap();
    library.get("plant::inner::Axis").unwrap().clone()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((kind, rest)) = input.split_first() else {
        return;
    };
    match kind % 4 {
        0 => types("types", &text::decode(rest).text),
        1 => types("package/msg/Message.msg", &text::decode(rest).text),
        2 => sample(&String::from_utf8_lossy(rest)),
        _ => filter(rest),
    }
});

fn read(path: &str, text: &str) -> Result<Library, Error> {
    let mut loader = Loader::default();
    loader.text(Path::new(path), text)?;
    loader.finish()
}

fn types(path: &str, text: &str) {
    // The target is to read no file of this host.
    let letters = text.to_ascii_lowercase().replace(['_', '-'], "");
    if letters.contains("include") || letters.contains("schemalocation") {
        return;
    }
    match read(path, text) {
        Ok(library) => {
            for format in [Format::Idl, Format::Xml, Format::Xsd] {
                _ = read("types", &format.write(&library.types));
            }
        }
        Err(error) => {
            let place = error.place.expect("an error has a place");
            assert!(place.range.start <= place.file.text.len());
        }
    }
}

fn sample(text: &str) {
    if let Ok(value) = from_xml(&AXIS, text)
        && let Ok(written) = to_xml(&AXIS, &value, Variant::Valid)
    {
        let again = from_xml(&AXIS, &written).expect("what is written reads back");
        assert_eq!(to_xml(&AXIS, &again, Variant::Valid), Ok(written));
    }
}

fn filter(input: &[u8]) {
    let mut parts = input.splitn(2, |&byte| byte == 0);
    let expression = String::from_utf8_lossy(parts.next().unwrap_or_default());
    let payload = parts.next().unwrap_or_default();
    match Filter::compile(&AXIS, &expression, &["1", "'a%'", "AUTO"]) {
        Ok(filter) => {
            let found = filter.matches_payload(payload);
            if let Ok(value) = AXIS.decode(payload) {
                // These members have `@try_construct`, which only decoding applies.
                let lower = expression.to_ascii_lowercase();
                let is_mended = lower.contains("note") || lower.contains("labels");
                assert!(is_mended || found == Some(filter.matches(&value)));
            }
        }
        Err(error) => assert!(expression.get(error.range).is_some()),
    }
}
