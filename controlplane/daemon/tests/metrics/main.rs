//! The metrics against a status that has every member, and against what `deploy/` asks of them.

#![allow(clippy::unwrap_used)]

mod specimen;

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use serde_json::{Value, json};
use taktgate_daemon::Report;
use taktgate_monitor::metrics;

use self::specimen::specimen;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const DEPLOYED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/monitoring");

fn full_status() -> Value {
    let report = Report {
        version: specimen(),
        processes: specimen(),
        changes: specimen(),
        error: None,
        status: specimen(),
        control: specimen(),
    };
    serde_json::to_value(report).unwrap()
}

/// For each number, truth value and state: its pointer, and a value that it does not have.
fn changes(value: &Value, pointer: &str) -> Vec<(String, Value)> {
    let within =
        |key: &dyn ToString, inner| changes(inner, &format!("{pointer}/{}", key.to_string()));
    match value {
        Value::Object(map) => map.iter().flat_map(|(key, it)| within(key, it)).collect(),
        Value::Array(list) => (0..)
            .zip(list)
            .flat_map(|(at, it)| within(&at, it))
            .collect(),
        Value::Number(_) => vec![(pointer.into(), json!(2))],
        Value::Bool(_) => vec![(pointer.into(), json!(false))],
        _ if pointer.ends_with("/state") => vec![(pointer.into(), json!("Error"))],
        _ => Vec::new(),
    }
}

#[test]
fn every_number_and_state_of_the_status_shows_in_the_metrics() {
    let status = full_status();
    let (before, changes) = (metrics(&status), changes(&status, ""));
    assert!(changes.len() > 150);
    let unseen = changes.into_iter().filter_map(|(pointer, other)| {
        let mut changed = status.clone();
        *changed.pointer_mut(&pointer).unwrap() = other;
        (metrics(&changed) == before).then_some(pointer)
    });
    // The changes are counted, and not listed.
    let unseen = unseen.filter(|it| !it.starts_with("/changes/elements/"));
    // Whoever sends on the network would choose how many series these ids make.
    let missing = Vec::from_iter(unseen.filter(|it| !it.starts_with("/connections/x/unmatched/")));
    assert!(
        missing.is_empty(),
        "controlplane/monitor/src/metrics/catalog.rs lacks {missing:#?}"
    );
}

#[test]
fn the_dashboard_the_alerts_and_the_manual_name_metrics_that_exist() {
    fn names(text: &str) -> BTreeSet<&str> {
        let words = text.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
        (words.filter(|word| word.starts_with("taktgate_") && !word.ends_with('_'))).collect()
    }
    let exported = metrics(&full_status());
    let exported = names(&exported);
    for file in [
        "deploy/monitoring/dashboard.json",
        "deploy/monitoring/alerts.yml",
        "deploy/monitoring/alerts.test.yml",
        "docs/monitoring.md",
    ] {
        let text = fs::read_to_string(Path::new(ROOT).join(file)).unwrap();
        let used = names(&text);
        let unknown = Vec::from_iter(used.difference(&exported));
        assert!(
            !used.is_empty() && unknown.is_empty(),
            "{file}: {unknown:?}"
        );
    }
}

#[track_caller]
fn promtool(arguments: &[&str], input: &str) {
    let peers = env::var("TAKTGATE_PEERS").unwrap_or_else(|_| format!("{ROOT}/target/peers"));
    let mut command = Command::new(Path::new(&peers).join("bin/promtool"));
    command.args(arguments).current_dir(DEPLOYED);
    let child = command.stdin(Stdio::piped()).spawn();
    let mut child = child.expect("tests/run fetches promtool");
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(input.as_bytes()).unwrap();
    drop(stdin);
    assert!(child.wait().unwrap().success(), "promtool {arguments:?}");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_the_alerts_and_the_dashboards_queries() {
    promtool(&["check", "metrics"], &metrics(&full_status()));
    promtool(&["check", "rules", "alerts.yml"], "");
    promtool(&["test", "rules", "alerts.test.yml"], "");

    let dashboard = fs::read(Path::new(DEPLOYED).join("dashboard.json")).unwrap();
    let dashboard: Value = serde_json::from_slice(&dashboard).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
    let rules = targets.enumerate().map(|(number, target)| {
        let query = target["expr"].as_str().unwrap();
        let query = query.replace("$__rate_interval", "1m");
        json!({ "record": format!("query{number}"), "expr": query })
    });
    let file = json!({ "groups": [{ "name": "dashboard", "rules": Vec::from_iter(rules) }] });
    promtool(&["check", "rules", "/dev/stdin"], &file.to_string());
}
