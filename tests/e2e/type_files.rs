//! `types`, `decode --types`, `types = [...]`, and the `filter` of a writer.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::rustdds::{Writer, XCDR2_BE};
use crate::harness::{Axis, Config, Gateway, Installation, Site};

const VECTORS: &str = include_str!("../../dataplane/xtypes/tests/vectors/xcdr.jsonl");
const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples");

/// JSON writes a whole `double` with or without a point.
fn normal(json: &Value) -> Value {
    match json {
        Value::Number(number) => json!(number.as_f64()),
        Value::Array(items) => items.iter().map(normal).collect(),
        Value::Object(members) => (members.iter().map(|(k, v)| (k.clone(), normal(v)))).collect(),
        other => other.clone(),
    }
}

#[test]
fn every_encoding_of_the_vectors_decodes_to_its_value() {
    let installation = Installation::new();
    let mut decoded = 0;
    for vector in VECTORS
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
    {
        installation.write("t.idl", vector["idl"].as_str().unwrap());
        let own = ["xcdr1_le", "xcdr1_be", "xcdr2_le", "xcdr2_be"].map(|field| &vector[field]);
        let others = vector["other_encodings"].as_array().into_iter().flatten();
        let others = others
            .filter(|it| it["verdict"] == "accept")
            .map(|it| &it["hex"]);
        let mut files = Vec::new();
        for (index, hex) in own
            .into_iter()
            .chain(others)
            .filter_map(Value::as_str)
            .enumerate()
        {
            let digits = Vec::from_iter(
                hex.as_bytes()
                    .chunks(2)
                    .map(|it| str::from_utf8(it).unwrap()),
            );
            let bytes = Vec::from_iter(digits.iter().map(|it| u8::from_str_radix(it, 16).unwrap()));
            let grouped = Vec::from_iter(digits.chunks(4).map(<[_]>::concat)).join(" ");
            for (form, content) in [("bin", bytes), ("hex", hex.into()), ("txt", grouped.into())] {
                let name = format!("{index}.{form}");
                fs::write(installation.path(&name), content).unwrap();
                files.push(name);
            }
        }
        let mut arguments = vec![
            "--types",
            "t.idl",
            "--type",
            vector["type"].as_str().unwrap(),
        ];
        arguments.extend(files.iter().map(String::as_str));
        if !files.is_empty() {
            let values = Vec::from_iter(installation.decode(&arguments).iter().map(normal));
            let expected = vec![normal(&vector["value"]); files.len()];
            assert_eq!(values, expected, "{}", vector["name"]);
            decoded += files.len() / 3;
        }
    }
    assert!(decoded > 280, "{decoded}");
}

#[test]
fn types_and_samples_go_through_every_format() {
    let installation = Installation::new();
    let (mut file, sample) = (
        format!("{EXAMPLES}/motion.idl"),
        format!("{EXAMPLES}/axis.hex"),
    );
    let idl = installation.output(None, &["types", &file]);
    let axis = json!({
        "id": 4, "mode": "AUTO", "position": 12.5, "currents": [1.5, -0.25, 0.75], "label": "feed1",
    });
    for format in ["xml", "xsd", "idl"] {
        let text = installation.output(None, &["types", &file, "--format", format]);
        file = format!("motion.{format}");
        installation.write(&file, &text);
        let typed = ["--types", &file, "--type", "motion::Axis"];
        let xml = installation.output(None, &[&["decode", "--xml", &sample], &typed[..]].concat());
        assert!(xml.contains("<mode>AUTO</mode>"), "{xml}");
        installation.write("axis.xml", &xml);
        let values = installation.decode(&[&[&sample, "axis.xml"], &typed[..]].concat());
        assert_eq!(values, [axis.clone(), axis.clone()]);
    }
    assert_eq!(fs::read_to_string(installation.path(&file)).unwrap(), idl);
}

const CELL: &str = r#"types = ["own/a.idl"]
type_path = ["far"]
default_extensibility = "final"
dds.plant.domain = 0
connection.cell.address = "opc.udp://239.0.0.1"
dataset.Axis.fields = [{ name = "id", type = "UInt16", key = true }]
reader.axis = { connection = "cell", dataset = "Axis", to = { dds = "plant", topic = "axis" } }
"#;

fn cell() -> Installation {
    let installation = Installation::new();
    for directory in ["own", "far"] {
        fs::create_dir(installation.path(directory)).unwrap();
    }
    installation.write("cell.toml", CELL);
    installation.write(
        "own/a.idl",
        "#include <b.idl>\nstruct Own { Far f; Inline i; };",
    );
    installation.write("far/b.idl", "struct Far { long a; };");
    let inline =
        "<dds><qos_library name='Q'/><types><typedef name='Inline' type='byte'/></types></dds>";
    installation.write("more.xml", inline);
    installation
}

#[test]
fn a_configuration_gives_the_types_of_its_files_and_of_its_routes() {
    let installation = cell();
    let idl = installation.output(None, &["types", "cell.toml", "more.xml"]);
    let expected = "@final struct Far { int32 a; }; typedef octet Inline; \
        @final struct Own { ::Far f; ::Inline i; }; @final struct Axis { @key uint16 id; };";
    assert_eq!(Vec::from_iter(idl.split_whitespace()).join(" "), expected);
    installation.output(None, &["check", "cell.toml", "more.xml"]);
    installation.write("axis.hex", "0001 0000 0700");
    let values = installation.decode(&[
        "axis.hex",
        "--config",
        "cell.toml",
        "--config",
        "more.xml",
        "--type",
        "Axis",
    ]);
    assert_eq!(values, [json!({ "id": 7 })]);
}

#[test]
#[ignore = "needs Cyclone DDS's idlc"]
fn idlc_compiles_the_types_of_every_example() {
    let installation = Installation::new();
    let files = fs::read_dir(EXAMPLES)
        .unwrap()
        .map(|it| it.unwrap().path().display().to_string());
    for file in files.filter(|it| it.ends_with(".toml") || it.ends_with(".idl")) {
        let idl = installation.output(None, &["types", &file]);
        installation.write("all.idl", &format!("{idl}\nconst long NOT_EMPTY = 1;\n"));
        let mut idlc = Command::new("idlc");
        let output = idlc
            .args(["-t", "all.idl"])
            .current_dir(installation.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{file}: {output:?}");
    }
}

#[test]
fn mistakes_give_their_place_and_status() {
    let installation = cell();
    installation.write(
        "bad.xml",
        "<dds>\n<types><typedef name='Inline' type='bite'/></types></dds>",
    );
    installation.write("short.hex", "0001 0000 07");
    for (command, status, expected) in [
        ("check cell.toml", 78, "own/a.idl:2:21"),
        ("check cell.toml bad.xml", 78, "bad.xml:2:31"),
        ("types own/a.idl", 78, "cannot find \"b.idl\""),
        ("check far/b.idl", 78, "name it in `types = [...]`"),
        (
            "decode short.hex --types far/b.idl --type Fat",
            2,
            "did you mean \"Far\"?",
        ),
        (
            "decode short.hex --types far/b.idl --type Far",
            1,
            "1 of 1 messages",
        ),
    ] {
        let mut program = installation.start(None, &Vec::from_iter(command.split(' ')));
        assert_eq!(program.wait().code(), Some(status), "{command}");
        assert!(program.log().contains(expected), "{}", program.log());
    }
}

#[test]
fn captured_samples_are_shown_by_the_type_that_their_writer_names() {
    let installation = Installation::new();
    let [discovery, data] = ["discovery", "data"].map(|name| {
        let root = env!("CARGO_MANIFEST_DIR");
        format!("{root}/dataplane/rtps/tests/rtps/captures/fastdds-{name}.hex")
    });
    installation.write(
        "t.idl",
        "struct Axis { uint16 first; }; struct Other { octet low; };",
    );
    let members = |arguments: &[&str]| {
        let lines = installation.decode(&[&["--types", "t.idl"], arguments].concat());
        let all = lines
            .iter()
            .flat_map(|line| line["submessages"].as_array().unwrap());
        let values = all.filter_map(|submessage| submessage["value"].as_object());
        let mut names = Vec::from_iter(values.flat_map(|value| value.keys().cloned()));
        names.dedup();
        names
    };
    assert_eq!(members(&[&discovery, &data]), ["first"]);
    assert_eq!(members(&[&data]), [""; 0]);
    assert_eq!(members(&[&data, "--type", "Other"]), ["low"]);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_writer_sends_only_the_samples_that_pass_its_filter() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&["Axis"]).with(
        "writer.Axis.from.reliability = 'reliable'
         writer.Axis.from.filter = 'id = 1 OR (enabled = true AND position > 5000)'",
    );
    let gateway = Gateway::start(&site, &config);
    let subscriber = site.cell.subscriber(&["Axis"], "");
    let writer = Writer::<XCDR2_BE>::start(&site.plant, "out/Axis");
    gateway.wait_eq("/writers/Axis/dds/matched", 1);
    let mut passed = Vec::new();
    for counter in 0..6 {
        writer.write(counter);
        if [1, 4, 5].contains(&counter) {
            passed.push(counter);
            subscriber.expect_repeated("Axis", &Axis::samples(passed.clone()));
        }
    }
    gateway.wait_eq("/writers/Axis/dropped", json!({ "filtered": 3 }));
}

#[test]
fn a_filter_is_checked_against_the_type_of_its_topic() {
    let installation = Installation::new();
    let cell = format!(
        "types = ['{EXAMPLES}/motion.idl']
         dds.plant.domain = 0
         connection.cell = {{ address = 'opc.udp://239.0.0.1', publisher_id = 7 }}
         writer_group.g = {{ connection = 'cell', writer_group_id = 1, publishing_interval = '1ms' }}
         [writer.w]
         writer_group = 'g'
         dataset_writer_id = 1
         [writer.w.from]
         dds = 'plant'
         topic = 'axis'"
    );
    for (keys, status, expected) in [
        (
            "type = 'motion::Axis'\nfilter = 'mode = AUTO'",
            0,
            "mode = AUTO",
        ),
        (
            "type = 'motion::Axis'\nfilter = 'mood = 1'",
            78,
            "has no member \"mood\"",
        ),
        ("filter = 'id = 1'", 78, "known in advance"),
    ] {
        installation.write("cell.toml", &format!("{cell}\n{keys}"));
        let mut check = installation.start(None, &["check", "cell.toml"]);
        assert_eq!(check.wait().code(), Some(status), "{}", check.log());
        let output = check.lines().concat() + &check.log();
        assert!(output.contains(expected), "{output}");
    }
}
