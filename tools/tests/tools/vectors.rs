//! `--json` against the bytes of other implementations.

use std::fmt::Write;

use serde_json::Value as Json;
use taktgate_plan::plan::Plan;
use taktgate_tools::{DecodeOptions, Quirks};

use crate::{decode, json, json_with, plan_in, text};

const VECTORS: &str = include_str!("../../../dataplane/uadp/tests/vectors/uadp.jsonl");

pub(crate) fn all() -> impl Iterator<Item = Json> {
    VECTORS
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
}

pub(crate) fn bytes(vector: &Json) -> Vec<u8> {
    hex::decode(vector["hex"].as_str().unwrap()).unwrap()
}

fn secured(encrypted: bool) -> Json {
    let fits =
        |v: &Json| v.get("keys").is_some() && v["expect"]["security"]["encrypted"] == encrypted;
    all().find(fits).unwrap()
}

/// A reader for each DataSetMessage of `vector`.
pub(crate) fn plan_for(vector: &Json) -> Plan {
    let dir = tempfile::tempdir().unwrap();
    let mut config = String::from(
        r#"connection.cell.address = "opc.udp://239.0.0.1"
        structure.Range.fields = [{ name = "low", type = "Double" }, { name = "high", type = "Double" }]
        "#,
    );
    let keys = vector.get("keys");
    if let Some(keys) = keys {
        let parts =
            ["signing_key", "encrypting_key", "key_nonce"].map(|k| keys[k].as_str().unwrap());
        std::fs::write(dir.path().join("key"), parts.concat()).unwrap();
        let (bits, token) = (parts[1].len() * 4, &keys["token_id"]);
        writeln!(
            config,
            "[security_group.g]\npolicy = 'aes{bits}-ctr'\ntoken_id = {token}\nkey_file = 'key'"
        )
        .unwrap();
    }
    for (i, writer) in vector["writers"].as_array().unwrap().iter().enumerate() {
        let fields: Vec<_> = vector["fields"][i]
            .as_array()
            .unwrap()
            .iter()
            .map(field)
            .collect();
        writeln!(config, "[dataset.d{i}]\nfields = [{}]", fields.join(", ")).unwrap();
        let (id, size) = (&writer["writer_id"], &writer["configured_size"]);
        writeln!(
            config,
            "[reader.r{i}]\nconnection = 'cell'\ndataset = 'd{i}'"
        )
        .unwrap();
        writeln!(config, "dataset_writer_id = {id}\nconfigured_size = {size}").unwrap();
        if keys.is_some() {
            config.push_str("security_group = 'g'\nsecurity_mode = 'sign'\n");
        }
    }
    plan_in(dir.path(), &config)
}

fn field(field: &Json) -> String {
    let mut text = format!("{{ name = {}, type = {}", field["name"], field["type"]);
    if let Some(rank) = field["value_rank"].as_u64() {
        let bound = |i| {
            field["array_dimensions"][usize::try_from(i).unwrap()]
                .as_u64()
                .unwrap_or(0)
        };
        write!(
            text,
            ", array_dimensions = {:?}",
            (0..rank).map(bound).collect::<Vec<_>>()
        )
        .unwrap();
    }
    if field["max_string_length"] != 0 {
        write!(text, ", max_string_length = {}", field["max_string_length"]).unwrap();
    }
    text + " }"
}

/// JSON has one kind of number, and `serde_json` three.
fn same(a: &Json, b: &Json) -> bool {
    match (a, b) {
        (Json::Number(a), Json::Number(b)) => a.as_f64() == b.as_f64(),
        (Json::Array(a), Json::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
        }
        (Json::Object(a), Json::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(k, a)| b.get(k).is_some_and(|b| same(a, b)))
        }
        _ => a == b,
    }
}

fn assert_expected(vector: &Json, lines: &[Json]) {
    let (name, expect) = (&vector["name"], &vector["expect"]);
    assert!(
        matches!(lines, [line] if same(line, expect)),
        "{name}:\n{}\n{expect}",
        lines[0]
    );
}

#[test]
fn conforming_and_recoverable_vectors_give_expect_as_binary_and_hex() {
    for vector in all().filter(|vector| vector["recoverable"] != false) {
        let plan = plan_for(&vector);
        for file in [bytes(&vector), vector["hex"].as_str().unwrap().into()] {
            assert_expected(&vector, &json_with(plan.clone(), &[file]));
        }
    }
}

#[test]
fn vectors_that_describe_themselves_need_no_configuration() {
    let is_plain = |vector: &Json| {
        let mut messages = vector["expect"]["messages"].as_array().unwrap().iter();
        vector.get("deviation").or(vector.get("keys")).is_none()
            && messages.all(|m| m["encoding"] != "raw")
    };
    for vector in all().filter(is_plain) {
        assert_expected(&vector, &json(&[bytes(&vector)]));
    }
}

#[test]
fn a_signed_message_with_no_key_is_read_and_marked() {
    let file = [bytes(&secured(false))];
    let line = json(&file).remove(0);
    assert_eq!(line["unverified"], true);
    assert!(line["messages"].is_array());
    assert!(text(&file).contains("NOT VERIFIED"));
}

#[test]
fn an_encrypted_message_with_no_key_is_an_error() {
    let line = json(&[bytes(&secured(true))]).remove(0);
    assert!(line["error"].as_str().unwrap().contains("no key"), "{line}");
}

#[test]
fn a_changed_message_fails_its_signature_and_no_key_is_shown() {
    let vector = secured(true);
    let mut changed = bytes(&vector);
    *changed.last_mut().unwrap() ^= 1;
    let options = DecodeOptions {
        plan: plan_for(&vector),
        ..DecodeOptions::default()
    };
    let (out, tally) = decode(&options, &[changed, bytes(&vector)]);
    assert_eq!((tally.messages, tally.unreadable), (2, 1));
    assert!(
        out.contains("the signature is not") && out.contains(", verified"),
        "{out}"
    );
    assert!(!out.contains(vector["keys"]["signing_key"].as_str().unwrap()));
}

#[test]
fn an_error_names_the_deviation_that_mends_it() {
    let vector = all()
        .find(|v| v["name"] == "asyncua/publisher_id_uint64")
        .unwrap();
    assert!(text(&[bytes(&vector)]).contains("--tolerate reserved_publisher_id_type"));
    let options = DecodeOptions {
        tolerate: Quirks::RESERVED_PUBLISHER_ID_TYPE,
        ..DecodeOptions::default()
    };
    assert_eq!(decode(&options, &[bytes(&vector)]).1.unreadable, 0);
}
