//! A valid configuration, and ways to change and load it.

use std::fs;

use taktgate_config::Configuration;

pub(crate) const CELL: &str = include_str!("../cell.toml");
/// A route to a broker, and one from it.
const CLOUD: &str = "
[connection.cloud]
address = 'mqtt://broker.invalid'
publisher_id = 'line4'
[writer_group.up]
connection = 'cloud'
[writer.relay]
writer_group = 'up'
dataset_writer_id = 31
from = { reader = 'axis' }
[reader.down]
connection = 'cloud'
dataset = 'Command'
";
const KEY: &str = include_str!("../../../../examples/cell.key");
const TYPES: &str = include_str!("../../../../examples/motion.idl");

/// Loads files named `0.toml`, `1.toml` and so on, beside a `cell.key` with one aes256-ctr key
/// and the examples' `motion.idl`.
pub(crate) fn load(files: &[impl AsRef<[u8]>]) -> Result<Configuration, String> {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("cell.key"), KEY).unwrap();
    fs::write(directory.path().join("motion.idl"), TYPES).unwrap();
    let mut paths = Vec::new();
    for (index, bytes) in files.iter().enumerate() {
        paths.push(directory.path().join(format!("{index}.toml")));
        fs::write(&paths[index], bytes).unwrap();
    }
    Configuration::load(&paths).map_err(|errors| errors.to_string())
}

/// [`CELL`] after edits, one to a line:
///
/// - `OLD => NEW` replaces the first `OLD`;
/// - `secured` adds the security group `keys`;
/// - `cloud` adds the tables of [`CLOUD`];
/// - `[TABLE] key = value; key = value` adds keys to a table, which need not exist yet.
pub(crate) fn edited(edits: &str) -> String {
    let mut text = CELL.to_owned();
    for edit in edits.lines().map(str::trim).filter(|edit| !edit.is_empty()) {
        if edit == "secured" {
            text += "\n[security_group.keys]\npolicy = 'aes256-ctr'\n";
            text += "token_id = 5\nkey_file = 'cell.key'\n";
        } else if edit == "cloud" {
            text += CLOUD;
        } else if let Some((old, new)) = edit.split_once(" =>") {
            assert!(text.contains(old), "no {old:?} to replace");
            text = text.replacen(old, new.trim(), 1);
        } else {
            let (header, keys) = edit.split_at(edit.find(']').unwrap() + 1);
            if !text.contains(header) {
                text += &format!("\n{header}\n");
            }
            let keys = keys.trim().replace("; ", "\n");
            text = text.replacen(header, &format!("{header}\n{keys}"), 1);
        }
    }
    text
}
