//! The Debian package, and the schema that it ships.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::BINARY;
use crate::harness::Installation;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
#[ignore = "needs root and Debian"]
fn the_package_installs_runs_the_demo_and_goes_without_a_trace() {
    let mut script = Command::new(Path::new(ROOT).join("tests/package"));
    let output = script.arg(BINARY).output().unwrap();
    let [out, log] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{out}\n{log}");
}

/// Prints a line for each file: the first fault that the schema finds in it, or `ok`.
const VALIDATE: &str = "
import json, sys, tomllib
from jsonschema import Draft7Validator
schema = json.load(open(sys.argv[1]))
Draft7Validator.check_schema(schema)
for path in sys.argv[2:]:
    faults = Draft7Validator(schema).iter_errors(tomllib.load(open(path, 'rb')))
    print(next((fault.message for fault in faults), 'ok'))
";

#[test]
#[ignore = "needs python3-jsonschema"]
fn the_schema_takes_each_example_and_refuses_what_check_refuses() {
    let installation = Installation::new();
    let schema = installation.output(None, &["generate", "schema"]);
    installation.write("schema.json", &schema);
    let verdicts = |files: &[_]| {
        let mut python = Command::new("/usr/bin/python3");
        python
            .args(["-c", VALIDATE])
            .arg(installation.path("schema.json"));
        let output = python.args(files).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };

    let (mut paths, mut examples) = (vec![Path::new(ROOT).join("examples")], Vec::new());
    examples.push(Path::new(ROOT).join("deploy/taktgate.toml"));
    while let Some(path) = paths.pop() {
        if let Ok(entries) = fs::read_dir(&path) {
            paths.extend(entries.map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "toml") {
            examples.push(path);
        }
    }
    assert_eq!(verdicts(&examples), "ok\n".repeat(examples.len()));

    for (text, word) in [
        ("dataplane.coers = [0]", "coers"),
        ("dataplane.wait = 'nap'", "nap"),
        ("reader.a.to.autodispose = 'yes'", "boolean"),
        ("priority.high.pcp = 8", "maximum"),
        ("http.listen = 9840", "string"),
    ] {
        installation.write("bad.toml", text);
        assert!(verdicts(&[installation.path("bad.toml")]).contains(word));
        let mut check = installation.start(None, &["check", "bad.toml"]);
        assert_eq!(check.wait().code(), Some(78));
    }
}
