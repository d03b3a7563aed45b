//! The rig works. What it measures is not judged here.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Installation, Program, Site, Station, wait_until};

const FAULTS: [&str; 4] = ["lost", "duplicates", "reordered", "wrong"];

/// The rig's own time-outs bound the run.
fn bench(arguments: &str, output: &Path) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_taktgate"));
    command.args(["bench", "--rounds", "2", "--duration", "150ms"]);
    command
        .args(arguments.split(' '))
        .arg("--output")
        .arg(output);
    if env::var_os("TAKTGATE_PEERS").is_none() {
        command.env(
            "TAKTGATE_PEERS",
            concat!(env!("CARGO_MANIFEST_DIR"), "/target/peers"),
        );
    }
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn figure(results: &Value, measure: &str, subject: &str, name: &str) -> f64 {
    let mut all = results["series"].as_array().unwrap().iter();
    let series = all.find(|it| it["measure"] == measure && it["subject"] == subject);
    let series = series.unwrap_or_else(|| panic!("no {measure} of {subject} in {results}"));
    assert!(series["sent"].as_u64() > Some(0), "{series}");
    assert!(FAULTS.iter().all(|fault| series[fault] == 0), "{series}");
    series["figures"][name].as_f64().unwrap()
}

#[test]
#[ignore = "needs root and the peers"]
fn the_usual_run_measures_every_subject_and_writes_its_files() {
    let dir = TempDir::new().unwrap();
    let table = bench("--lead 50us", dir.path());
    assert!(table.contains("Rate: gateway / fastest peer"), "{table}");
    let read = |name: &str| fs::read_to_string(dir.path().join(name)).unwrap();
    let results: Value = serde_json::from_str(&read("results.json")).unwrap();
    assert_eq!(results["format"], 1);

    for subject in ["gateway", "floor", "relay", "peer"] {
        assert!(figure(&results, "rate", subject, "samples_per_s") > 0.0);
        assert!(figure(&results, "latency", subject, "p50_ns") > 0.0);
        let log = read(&format!("latency-{subject}.hlog"));
        let entries = IntervalLogIterator::new(log.as_bytes()).map(Result::unwrap);
        assert_eq!(
            entries
                .filter(|it| matches!(it, LogEntry::Interval(_)))
                .count(),
            2
        );
        let plot = read("latency.svg");
        let plot = roxmltree::Document::parse(&plot).unwrap();
        assert!(plot.descendants().any(|node| node.text() == Some(subject)));
    }
    assert_eq!(
        figure(&results, "rate", "floor", "samples_per_datagram"),
        1.0
    );
    assert!(figure(&results, "dds-rate", "gateway", "cost_ns") > 0.0);
    assert!(figure(&results, "dds-latency", "phased", "p50_ns") > 0.0);
    assert!(figure(&results, "offset", "gateway", "max_ns") > 0.0);
    assert!(figure(&results, "offset", "nanosleep", "p99_ns") > 0.0);
    assert!(figure(&results, "offset", "sleep-and-spin", "p99_ns") > 0.0);
    assert!(figure(&results, "offset", "peer-publisher", "period_p99_ns") > 0.0);
    assert!(figure(&results, "offset", "flooded", "p99_ns") > 0.0);
}

#[test]
#[ignore = "needs root and the peers"]
fn further_subjects_and_two_pipelines_lose_nothing() {
    let subjects = "gateway,io-uring,socket,reliable,routes-10,peer-unbatched,peer-fragmenting,\
                    secured,peer-secured,mutable";
    let arguments = format!("--json --measure rate,pipelines,scale --subject {subjects}");
    let results: Value =
        serde_json::from_str(&bench(&arguments, TempDir::new().unwrap().path())).unwrap();
    for subject in subjects.split(',') {
        assert!(figure(&results, "rate", subject, "samples_per_s") > 0.0);
    }
    assert!(figure(&results, "rate", "reliable", "acknacks") > 0.0);
    assert!(figure(&results, "scale", "routes-10", "resident_mib") > 1.0);
    for share in ["smallest_share", "handed_over"] {
        assert!((0.4..0.6).contains(&figure(&results, "pipelines", "gateway", share)));
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn messages_reach_a_broker_with_none_lost_beside_a_route() {
    let arguments = "--json --measure broker --subject mqtt-qos1,mosquitto";
    let results: Value =
        serde_json::from_str(&bench(arguments, TempDir::new().unwrap().path())).unwrap();
    for subject in ["mqtt-qos1", "mosquitto"] {
        for name in ["p50_ns", "messages_per_s"] {
            assert!(figure(&results, "broker", subject, name) > 0.0);
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn items_are_bridged_with_none_lost_beside_a_route() {
    let arguments = "--json --measure subscription --subject items-200";
    let results: Value =
        serde_json::from_str(&bench(arguments, TempDir::new().unwrap().path())).unwrap();
    for name in [
        "p50_ns",
        "changes_per_s",
        "control_busy",
        "control_resident_mib",
    ] {
        assert!(figure(&results, "subscription", "items-200", name) > 0.0);
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn the_server_takes_in_every_sample_and_its_client_ends_up_current() {
    let arguments = "--json --measure instances,intake --subject served-10000";
    let results: Value =
        serde_json::from_str(&bench(arguments, TempDir::new().unwrap().path())).unwrap();
    assert!(figure(&results, "instances", "served-10000", "bytes_each") > 0.0);
    assert!(figure(&results, "intake", "served-10000", "samples_per_s") > 0.0);
}

#[test]
#[ignore = "needs root"]
fn without_root_it_says_what_it_needs() {
    let installation = Installation::unprivileged();
    let mut program = installation.start(None, &["bench"]);
    assert_eq!(program.wait().code(), Some(1));
    assert!(program.log().contains("needs root"), "{}", program.log());
}

fn tool(station: &Station, arguments: &str) -> Program {
    let mut command = Command::new(env!("CARGO_BIN_EXE_taktgate"));
    command.arg("bench").args(arguments.split(' '));
    Program::start(
        Some(&station.ns),
        command.args(["--json", "--interface", station.interface]),
    )
}

fn listening(station: &Station, arguments: &str) -> Program {
    let program = tool(station, arguments);
    wait_until("the tool to listen", || program.log().contains("listening"));
    program
}

fn results(mut program: Program) -> Value {
    assert!(program.wait().success());
    serde_json::from_str(&program.lines().concat()).unwrap()
}

#[test]
#[ignore = "needs root"]
fn a_source_times_the_round_trip_through_a_reflector() {
    let site = Site::one_link();
    let reflector = listening(
        &site.cell_port,
        "reflector --from 239.0.0.1:4840 --to 10.1.0.2:4841 --count 100",
    );
    let source = results(tool(
        &site.cell,
        "source --to 239.0.0.1:4840 --from 10.1.0.2:4841 --count 100",
    ));
    assert_eq!(source["time_stamps"], "software");
    let [whole, wire] = ["round-trip", "round-trip-from-stamp"]
        .map(|name| figure(&source, "source", name, "max_ns"));
    assert!(whole >= wire);
    assert!(wire >= figure(&results(reflector), "reflector", "residence", "p50_ns"));
}

#[test]
#[ignore = "needs root"]
fn a_sink_finds_a_dds_source_and_times_it() {
    let site = Site::one_link();
    let sink = listening(&site.cell_port, "sink --from dds:bench --count 100");
    results(tool(&site.cell, "source --to dds:bench --count 100"));
    assert!(figure(&results(sink), "sink", "one-way", "p50_ns") > 0.0);
}

#[test]
#[ignore = "needs root"]
fn a_sink_counts_each_fault() {
    let site = Site::one_link();
    let sink = listening(
        &site.cell_port,
        "sink --from 10.1.0.1:4840 --count 6 --duration 3s",
    );
    let socket = site.cell.socket();
    let mut messages =
        [10, 12, 11, 11, 13, 15].map(|counter| taktgate_perf::message::uadp(1, 0, counter));
    messages[4][100] ^= 1;
    for message in messages {
        socket.send_to(&message, "10.1.0.1:4840").unwrap();
    }
    let results = results(sink);
    assert_eq!(
        FAULTS.map(|fault| &results["series"][0][fault]),
        [2, 1, 1, 1]
    );
}
