//! Part 14 configuration files in binary and in XML, and what a Document does to a configuration.
//!
//! Input: a byte that chooses what the rest is: a binary file, one in XML, or damage to a binary
//! file that has every field. Each three bytes of damage are an offset and the byte to put there.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use taktgate_config::{Configuration, ExportFormat, Generation};
use taktgate_part14::{Error, File, decode, encode};

fn load(name: &str) -> Configuration {
    let tests = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../controlplane/config/tests");
    Configuration::load(&[tests.join(name)]).unwrap()
}

static CELL: LazyLock<Configuration> = LazyLock::new(|| load("cell.toml"));
static EVERYTHING: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let document = load("part14.toml").document();
    encode(&File::new(&document, Vec::new()).unwrap()).unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let file = match input.split_first().map(|(kind, rest)| (kind % 3, rest)) {
        None => None,
        Some((0, rest)) => decode(rest).ok(),
        Some((1, rest)) => from_xml(&String::from_utf8_lossy(rest)).and_then(Result::ok),
        Some((_, rest)) => decode(&damaged(rest)).ok(),
    };
    if let Some(file) = file {
        check(file);
    }
});

fn damaged(damage: &[u8]) -> Vec<u8> {
    let mut bytes = EVERYTHING.clone();
    for &[low, high, byte] in damage.as_chunks().0 {
        bytes[usize::from(u16::from_le_bytes([low, high])) % EVERYTHING.len()] = byte;
    }
    bytes
}

/// `None` if it is not well formed.
fn from_xml(text: &str) -> Option<Result<File, Error>> {
    let parsed = taktgate_typefiles::xml::parse(text).ok()?;
    Some(File::from_xml(parsed.root_element()))
}

fn check(file: File) {
    let again = decode(&encode(&file).unwrap()).expect("what is written reads back");
    if let Ok(xml) = again.to_xml() {
        _ = from_xml(&xml).expect("what is written is well formed");
    }
    // Unlike a file, a change cannot make the target read any other file of this host.
    let Ok(document) = file.into_document() else {
        return;
    };
    if let Ok(changed) = CELL.with_document(&document) {
        _ = changed.export(ExportFormat::Binary(Generation::Second));
        _ = changed.with_document(&changed.document());
    }
}
