//! Whole files: the examples, files as editors save them, large ones and damaged ones.

#![allow(clippy::unwrap_used)]

mod common;

use std::fmt::Write;
use std::fs;
use std::path::Path;

use common::{CELL, edited, load};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

fn examples() -> Vec<String> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples");
    let mut paths: Vec<_> = fs::read_dir(directory)
        .unwrap()
        .map(|e| e.unwrap().path())
        .collect();
    paths.retain(|path| path.extension().is_some_and(|e| e == "toml"));
    paths.sort();
    paths
        .iter()
        .map(|p| fs::read_to_string(p).unwrap())
        .collect()
}

#[test]
fn every_example_loads_and_has_a_route() {
    assert!(!examples().is_empty());
    for example in examples() {
        let configuration = load(&[example]).unwrap_or_else(|errors| panic!("{errors}"));
        let control = configuration.control_plan();
        let routes = configuration.plan().readers.len()
            + control.actions.responders.len()
            + control.flows.connections.len();
        assert!(routes > 0 || !control.opcua_servers.is_empty());
    }
}

#[test]
fn routes_show_what_the_data_plane_will_do() {
    let text = edited(
        "[dataplane] cores = [2, 3]
        [writer_group.motion] publishing_offset = '0.25ms'; priority_label = 'opc.qos.lbl://high'
        cell/axis\" => cell/axis\", type_name = 'cell::Axis'",
    );
    let shown = load(&[text]).unwrap().routes().to_string();
    assert_eq!(shown, include_str!("routes.txt"), "{shown}");
}

#[test]
fn routes_show_security_discovery_and_what_feeds_each_writer() {
    let text = edited(
        "secured
        periodic-fixed => dynamic
        [connection.cell] tolerate = ['raw_field_count']; discovery_announce_rate = '30s'
        dataset = \"Axis\" => delta_after_gap = 'merge'
        \"cell/axis\" => 'cell/axis', members = { publisher_id = { name = 'device', key = true } }
        [reader.axis] security_group = 'keys'; security_mode = 'sign'
        [reader.relay] connection = 'cell'; dataset = 'Command'; message_receive_timeout = '1s'
        [writer_group.motion] security_group = 'keys'; max_network_message_size = 500
        [writer_group.motion] message_repeat_count = 2; message_repeat_delay = '0.1ms'
        dds = \"plant\", topic = \"cell/command\" => reader = 'relay'
        [writer.command] key_frame_count = 10
        \"cell/second\" => 'cell/second', members = { status = 'quality' }
        [writer.second] key_frame_count = 0
        [dataset.Alive] fields = []
        [writer.alive] writer_group = 'motion'; dataset_writer_id = 3; dataset = 'Alive'",
    );
    let shown = load(&[text]).unwrap().routes().to_string();
    let lines = shown.lines().filter(|line| !line.starts_with("warning: "));
    let shown: String = lines.flat_map(|line| [line, "\n"]).collect();
    assert_eq!(shown, include_str!("secured_routes.txt"), "{shown}");
}

#[test]
fn encodings_and_line_ends_do_not_change_the_plan() {
    let text = edited("cell/axis => zelle/größe\n1ms => 1000 µs");
    let expected = load(&[&text]).unwrap().plan().clone();
    assert_eq!(
        expected.readers[0].to.as_ref().unwrap().endpoint.topic,
        "zelle/größe"
    );
    for line_end in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = mark.to_owned() + &text.replace('\n', line_end);
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in [
                utf16(u16::to_le_bytes),
                utf16(u16::to_be_bytes),
                text.clone().into_bytes(),
            ] {
                assert_eq!(load(&[bytes]).unwrap().plan(), &expected);
            }
        }
    }
}

#[test]
fn a_windows_code_page_is_read_and_named_where_it_is_a_guess() {
    let clean = CELL.replace("\"1ms\"", "\"1000 µs\"") + "\n# Größe\n";
    assert!(clean.contains('µ'));
    let latin = |text: &str| Vec::from_iter(text.chars().map(|c| u8::try_from(c).unwrap()));
    let (saved, expected) = (load(&[latin(&clean)]).unwrap(), load(&[CELL]).unwrap());
    assert_eq!(
        (saved.plan(), saved.warnings()),
        (expected.plan(), expected.warnings())
    );

    let named = clean.replacen("topic = \"", "topic = \"kühl/", 1);
    let saved = load(&[latin(&named)]).unwrap();
    assert_eq!(saved.plan(), load(&[named]).unwrap().plan());
    assert!(saved.warnings()[0].contains("'ü' is how Windows-1252 reads it"));
}

#[test]
fn other_files_are_refused_for_what_they_are() {
    for (bytes, expected) in [
        (
            &b"\xef\xbb\xbf\r\n"[..],
            ["is empty", "put a comment in it"],
        ),
        (b"```toml\n[dds.a]\n```\n", ["invalid TOML", "Markdown"]),
        (b"\xff\xfe#\0\n\0#", ["UTF-16 is damaged", "0.toml:2:1"]),
        (b"\xff\xfe\0\0#\0\0\0", ["UTF-32", "save the file as UTF-8"]),
        (
            b"<?xml version='1.0'?><dds>\n<a></dds>",
            ["invalid XML", "0.toml:2:4"],
        ),
        (
            b"\x01\0\x3e\x3c\x01\x10\0\0\0",
            ["as a Part 14 configuration", "passes the end"],
        ),
        (
            &vec![b'#'; (16 << 20) + 1],
            ["larger than 16 MiB", "several files"],
        ),
    ] {
        let errors = load(&[bytes]).unwrap_err();
        assert!(
            expected.iter().all(|part| errors.contains(part)),
            "{errors}"
        );
    }
}

/// `count` routes in each direction, each with a dataset and a topic of its own.
fn many(count: usize, dataset_prefix: &str) -> String {
    let mut text = String::new();
    for n in 1..=count {
        writeln!(
            text,
            "[dataset.D{n}]\nfields = [{{ name = 'f{n}', type = 'Double' }}]
            [reader.r{n}]\nconnection = 'cell'\ndataset = '{dataset_prefix}{n}'
            dataset_offset = {}\nto = {{ dds = 'plant', topic = 'to/{n}' }}
            [writer.w{n}]\nwriter_group = 'motion'\ndataset = '{dataset_prefix}{n}'
            dataset_writer_id = {}\nnetwork_message_number = {}
            from = {{ dds = 'plant', topic = 'from/{n}' }}",
            n * 9,
            n + 2,
            n / 100 + 1,
        )
        .unwrap();
    }
    text
}

#[test]
fn ten_thousand_routes_load() {
    let routes = load(&[CELL, &many(5_000, "D")])
        .unwrap()
        .routes()
        .to_string();
    assert!(routes.ends_with("routes: 5001 from UADP, 5002 from DDS\n"));
}

#[test]
fn ten_thousand_mistakes_are_counted() {
    let errors = load(&[CELL, &many(5_000, "d")]).unwrap_err();
    assert!(errors.ends_with("and 9980 more, not shown"));
}

#[test]
fn routes_past_the_limit_are_refused() {
    let readers: String = (0..65_536)
        .map(|n| format!("reader.r{n} = {{}}\n"))
        .collect();
    assert!(load(&[readers]).unwrap_err().contains("more than 65535"));
}

const VALUES: &[&str] = &[
    "0",
    "1",
    "-1",
    "2",
    "65535",
    "4294967295",
    "99999999999999999999999999999999999999999",
    "1e9",
    "false",
    "''",
    "[]",
    "{}",
    "[[]]",
    "[0]",
    "[4294967295]",
    "'0s'",
    "'1h'",
    "['1us', '1h']",
    "'dynamic'",
    "'raw_data'",
    "'String'",
    "'Variant'",
    "'é::'",
    "\"\\u0000\"",
    "2026-01-01",
    "'opc.udp://localhost'",
    "'opc.udp://[::]'",
    "'Point'",
    "'gantry'",
    "'cell.key'",
    "'opc.eth://ééééééééé'",
    "['DataSetClassId', 'PayloadHeader']",
];

#[derive(Debug, Clone)]
enum Damage {
    Byte(Index, u8),
    Cut(Index),
    DropLine(Index),
    CopyLine(Index, Index),
    Value(Index, &'static str),
}

impl Damage {
    fn any() -> impl Strategy<Value = Self> {
        let index = any::<Index>;
        prop_oneof![
            1 => (index(), any::<u8>()).prop_map(|(at, byte)| Self::Byte(at, byte)),
            1 => index().prop_map(Self::Cut),
            2 => index().prop_map(Self::DropLine),
            2 => (index(), index()).prop_map(|(from, to)| Self::CopyLine(from, to)),
            6 => (index(), select(VALUES)).prop_map(|(at, value)| Self::Value(at, value)),
        ]
    }

    fn apply(&self, bytes: &[u8]) -> Vec<u8> {
        let mut lines: Vec<_> = bytes.split(|&b| b == b'\n').map(<[u8]>::to_vec).collect();
        let count = lines.len();
        match self {
            Self::Cut(at) => return bytes[..at.index(bytes.len() + 1)].to_vec(),
            Self::Byte(at, byte) => {
                let (head, tail) = bytes.split_at(at.index(bytes.len() + 1));
                return [head, &[*byte], tail].concat();
            }
            Self::DropLine(at) => drop(lines.remove(at.index(count))),
            Self::CopyLine(from, to) => lines.insert(to.index(count), from.get(&lines).clone()),
            Self::Value(at, value) => {
                let line = at.get_mut(&mut lines);
                if let Some(sign) = line.iter().rposition(|&b| b == b'=') {
                    let end = line[sign..].iter().position(|b| b",}".contains(b));
                    line.splice(
                        sign + 1..end.map_or(line.len(), |n| sign + n),
                        value.bytes(),
                    );
                }
            }
        }
        lines.join(&b'\n')
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 2_000,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_file_gives_a_plan_or_a_placed_error(
        example in select(examples()),
        damage in prop::collection::vec(Damage::any(), 1..4),
    ) {
        let bytes = damage.iter().fold(example.into_bytes(), |bytes, d| d.apply(&bytes));
        match load(&[bytes]) {
            Ok(loaded) => prop_assert!(loaded.routes().to_string().contains("routes: ")),
            Err(errors) => {
                let count = |part| errors.lines().filter(|l| l.trim().starts_with(part)).count();
                prop_assert!(count("error: ") >= 1);
                prop_assert_eq!(count("= help: "), count("error: "));
                prop_assert!(count("┌─ ") >= count("error: "));
                prop_assert!(errors.chars().all(|c| c == '\n' || !c.is_control()));
            }
        }
    }
}
