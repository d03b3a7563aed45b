//! Key files: the forms that they come in, rotation, and that no key is ever shown.

#![allow(clippy::unwrap_used)]

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use taktgate_config::Configuration;
use taktgate_plan::plan::{KeyData, Policy};

const GROUP: &str = "[security_group.cell]\npolicy = 'aes128-ctr'\nkey_file = 'keys/cell.key'\n";

/// Key `n` starts with the bytes c0 de, whatever else it holds.
fn bytes(n: u8) -> Vec<u8> {
    [0xc0, 0xde, n, 0xfe].repeat(13)
}

fn hex(n: u8) -> String {
    bytes(n).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn key(n: u8) -> KeyData {
    KeyData::new(Policy::Aes128Ctr, &bytes(n)).unwrap()
}

fn load_as(toml: &str, file: impl AsRef<[u8]>, mode: u32) -> Result<Configuration, String> {
    let directory = tempfile::tempdir().unwrap();
    let [path, keys] = ["cell.toml", "keys/cell.key"].map(|name| directory.path().join(name));
    fs::create_dir(keys.parent().unwrap()).unwrap();
    fs::write(&path, toml).unwrap();
    fs::write(&keys, file).unwrap();
    fs::set_permissions(&keys, Permissions::from_mode(mode)).unwrap();
    Configuration::load(&[path]).map_err(|errors| errors.to_string())
}

fn load(ids: &str, file: impl AsRef<[u8]>) -> Result<Configuration, String> {
    load_as(&format!("{GROUP}{ids}"), file, 0o600)
}

fn assert_hides_keys(text: &str) {
    let squeezed = text.to_lowercase().replace([' ', ':'], "");
    assert!(
        !squeezed.contains("c0de01") && !squeezed.contains("192,222"),
        "{text}"
    );
}

#[test]
fn a_key_may_be_written_in_any_way() {
    let plain = hex(1);
    let (head, tail) = plain.split_at(33);
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [Vec<u8>; 7] = [
        plain.to_uppercase().into(),
        format!("\u{feff}# the cell's\r\n{head}\r\n\t{tail} # 00\r\n\x1a").into(),
        format!("# 00\r{head}\r# 00\r{tail}").into(),
        plain.replace("de", " de\u{a0}").into(),
        [b"# Schl\xfcssel\n", plain.as_bytes()].concat(),
        utf16(format!("\u{feff}{plain}\r\n")),
        utf16(plain.clone()),
    ];
    for file in files {
        let loaded = load("token_id = 3", file).unwrap();
        assert_eq!(loaded.plan().security_groups[0].keys, [(3, key(1))]);
        assert!(loaded.warnings().is_empty());
    }
}

#[test]
fn rotation_keeps_each_key_under_its_id() {
    let group = |ids, file: String| load(ids, file).unwrap().plan().security_groups[0].clone();
    let both = group("first_token_id = 7\ntoken_id = 8", hex(1) + "\n" + &hex(2));
    assert_eq!(
        (both.token_id, both.keys),
        (8, vec![(7, key(1)), (8, key(2))])
    );
    assert_eq!(
        group("first_token_id = 8\ntoken_id = 8", hex(2)).keys,
        [(8, key(2))]
    );
    let unanchored = load("token_id = 7", hex(1) + &hex(2)).unwrap();
    assert!(unanchored.warnings()[0].contains("add `first_token_id = 7`"));
}

#[test]
fn a_key_file_that_everyone_can_read_is_warned_of() {
    for (mode, warned) in [(0o644, true), (0o640, false)] {
        let loaded = load_as(&format!("{GROUP}token_id = 1"), hex(1), mode).unwrap();
        let routes = loaded.routes().to_string();
        assert_eq!(routes.contains("warning: other users can read"), warned);
        assert_hides_keys(&format!("{routes}{loaded:?}{:?}", loaded.plan()));
    }
}

#[test]
fn a_wrong_key_file_is_explained_and_not_quoted() {
    for (id, file, expected) in [
        (1, hex(1) + "c", "has 105 digits"),
        (
            1,
            format!("#\n{}g", hex(1)),
            "cell.key:2:105 is not a hexadecimal digit",
        ),
        (1, format!("0x{}", hex(1)), "no `0x`"),
        (1, format!("# {}", hex(1)), "holds no key"),
        (1, hex(1).repeat(65), "holds 65 keys"),
        (1, hex(1).repeat(11_000), "larger than 1 MiB"),
        (u32::MAX, hex(1).repeat(2), "would pass 4294967295"),
    ] {
        let errors = load(&format!("token_id = {id}"), file).unwrap_err();
        assert!(errors.contains(expected), "{errors}");
        assert_hides_keys(&errors);
    }
    assert_hides_keys(&load("token_id = 1", bytes(1)).unwrap_err());
}

#[test]
fn a_key_in_the_wrong_place_is_not_quoted() {
    let (key, spaced) = (hex(1), hex(1).replace("de", " de "));
    for (toml, expected) in [
        (format!("# the cell's\n{key}\n"), "looks like a key file"),
        (format!("{spaced} oops\n"), "invalid TOML"),
        (GROUP.replace("keys/cell.key", &key), "looks like a key"),
        (format!("{GROUP}key = '{key}'"), "unknown key"),
        (format!("{GROUP}{key}"), "invalid TOML"),
    ] {
        let errors = load_as(&toml, "", 0o600).unwrap_err();
        assert!(errors.contains(expected), "{errors}");
        assert_hides_keys(&errors);
    }
}
