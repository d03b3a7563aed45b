//! The OPC UA server. The scenarios of `tests/peers/server` are its clients and its DDS peers.

mod variables;

use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::harness::{Gateway, Installation, Program, Site, Stack, Station, built, python};

const URL: &str = "opc.tcp://10.2.0.1:4840";
const PROBE: &str = include_str!("../peers/probe.idl");
const DURABLE: &str = "enabled = true, durability = 'transient_local'";

/// The server `main` on the plant's link, with the types of `idl` and these further settings.
fn start(installation: Installation, site: &Site, idl: &str, settings: &str) -> Gateway {
    installation.write("types.idl", idl);
    let text = format!(
        "types = ['types.idl']
         dds.plant = {{ interface = 'plant0', lease_duration = '60s' }}
         [opcua_server.main]
         endpoint = '{URL}'
         {settings}"
    );
    installation.write("gateway.toml", &text);
    run(installation, site, &["gateway.toml"], "main")
}

pub(crate) fn run(
    installation: Installation,
    site: &Site,
    files: &[&str],
    server: &str,
) -> Gateway {
    let program = installation.start(Some(&site.plant_port.ns), &[&["run"], files].concat());
    let gateway = Gateway::once_ready(program, installation);
    gateway.wait_eq(&format!("/opcua_servers/{server}/state"), "Operational");
    gateway
}

/// Runs a scenario to its end. Each of its steps has the time that one wait has.
#[track_caller]
pub(crate) fn play(
    script: &str,
    gateway: &Gateway,
    (station, url): (&Station, &str),
    more: Option<Command>,
) {
    let mut command = python(&format!("server/{script}.py"));
    command.env("PYTHONDONTWRITEBYTECODE", "1");
    command.arg(env!("CARGO_BIN_EXE_taktgate"));
    command.args([gateway.installation.path(""), built("bin")]);
    command.args([url, station.interface]);
    if let Some(more) = more {
        command.arg(more.get_program()).args(more.get_args());
    }
    let program = Program::start(Some(&station.ns), &mut command);
    for step in 0.. {
        if program.wait_for("the next step", |lines| lines.get(step).cloned()) == "done" {
            break;
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn the_specification_s_example_is_served_with_no_privileges() {
    let (site, installation) = (Site::one_link(), Installation::unprivileged());
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/server");
    for file in ["shapes.xml", "my-server.toml"] {
        std::fs::copy(examples.join(file), installation.path(file)).unwrap();
    }
    let gateway = run(installation, &site, &["shapes.xml"], "MyServer");
    let place = (&site.plant_port, "opc.tcp://127.0.0.1:4840");
    play("shapes", &gateway, place, None);
    let summary = gateway.installation.output(None, &["status"]);
    assert!(
        summary.contains("MyServer.DomainParticipant0.dds/v1.Square"),
        "{summary}"
    );

    // The library's own port, which has none of the door's checks.
    let listening = site.plant_port.run("ss", &["-Hltn", "sport != :4840"]);
    let inner = listening
        .split_whitespace()
        .nth(3)
        .unwrap()
        .parse()
        .unwrap();
    let knock = || TcpStream::connect_timeout(&inner, Duration::from_millis(300));
    let refusal = site.plant_port.ns.run(knock).unwrap().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::TimedOut);
}

const OPEN: &str = "allow_unsecured = true\nanonymous_roles = ['operator']";

#[test]
#[ignore = "needs root and the peers"]
fn each_type_mapping_is_read_and_written() {
    let site = Site::new();
    let settings = format!(
        "{OPEN}
         [opcua_server.main.dds.plant]
         topic.in.write_access = {{ {DURABLE}, data_representation = 'xcdr2' }}
         topic.out.read_access = {{ {DURABLE} }}
         topic.own.type = 'Wide'
         topic.own.read_access.enabled = true
         topic.own.write_access = {{ enabled = true, instance.only.fields.wide = 'Grün' }}
         [opcua_server.main.dds.plant.topic_group.cell]
         allow_type_name_filter = ['cell::*']
         read_access = {{ enabled = true, reliability = 'reliable' }}
         write_access.enabled = true"
    );
    let gateway = start(
        Installation::new(),
        &site,
        "struct Wide { wstring wide; };",
        &settings,
    );
    play("mappings", &gateway, (&site.plant, URL), None);
}

fn life_cycle(probe: Command) {
    let site = Site::new();
    let settings = format!(
        "{OPEN}
         [opcua_server.main.dds.plant.topic.life]
         type = 'Probe'
         max_instances = 3
         read_access = {{ enabled = true, reliability = 'reliable' }}
         write_access.enabled = true
         [opcua_server.main.dds.plant.topic.brief]
         type = 'Probe'
         remove_after = '200ms'
         read_access = {{ {DURABLE}, filter = 'value > %0', filter_parameters = [10] }}
         [opcua_server.main.dds.plant.topic.past]
         type = 'Probe'
         read_access = {{ {DURABLE}, historical_access = true, history = 3, history_memory = 4096 }}
         [opcua_server.main.dds.plant.topic.many]
         type = 'Probe'
         read_access = {{ {DURABLE} }}"
    );
    let gateway = start(Installation::new(), &site, PROBE, &settings);
    play("life_cycle", &gateway, (&site.plant, URL), Some(probe));
}

#[test]
#[ignore = "needs root and the peers"]
fn instances_come_and_go_with_cyclone() {
    life_cycle(python("cyclone_probe.py"));
}

#[test]
#[ignore = "needs root and the peers"]
fn instances_come_and_go_with_fast_dds() {
    life_cycle(Command::new(built("bin/fastdds_probe")));
}

#[test]
#[ignore = "needs root and the peers"]
fn a_group_says_why_a_topic_is_not_shown() {
    let site = Site::new();
    let settings = format!(
        "{OPEN}
         [opcua_server.main.dds.plant]
         max_topics = 1
         topic.awaited.read_access.enabled = true
         [opcua_server.main.dds.plant.topic_group.all]
         deny_topic_name_filter = ['secret/*']
         deny_type_name_filter = ['Currents']
         read_access.enabled = true"
    );
    let gateway = start(Installation::new(), &site, PROBE, &settings);
    let topics = "/opcua_servers/main/topics/plant";
    let write = |stack: Stack, arguments| stack.start(&site.plant, &format!("write {arguments}"));
    let error_has = |topic, text| {
        let has = |error: &serde_json::Value| error.as_str().is_some_and(|it| it.contains(text));
        gateway.wait(&format!("{topics}/{topic}/error"), has);
    };
    let _denied = [
        write(Stack::FastDds, "--dataset Axis --topic secret/axis"),
        write(Stack::FastDds, "--dataset Currents --topic currents"),
    ];
    let _hidden = write(Stack::FastDds, "--dataset Axis --topic hidden --hide-type");
    error_has("hidden", "its type cannot be had");
    error_has("awaited", "no peer has announced it");
    let _first = write(Stack::Cyclone, "--dataset Axis --topic first");
    gateway.wait_eq(&format!("{topics}/first/reader/matched"), 1);
    let _second = write(Stack::Cyclone, "--dataset Axis --topic second");
    error_has("second", "max_topics");
    let shown = gateway.get(topics);
    let shown: Vec<_> = shown.as_object().unwrap().keys().collect();
    assert_eq!(shown, ["awaited", "first", "hidden", "second"]);
}

#[test]
#[ignore = "needs root and the peers"]
fn each_right_that_is_missing_gives_a_refusal() {
    let (site, installation) = (Site::new(), Installation::new());
    let certificates = python("certificates.py")
        .arg(installation.path(""))
        .status();
    assert!(certificates.unwrap().success());
    let mut hashing = installation.start(None, &["hash-password"]);
    write!(hashing.process.stdin.as_mut().unwrap(), "pass wörd\r\n").unwrap();
    assert!(hashing.wait().success());
    let hash = &hashing.lines()[0];
    let idl = format!(
        "{PROBE}
         enum Mode {{ @value(1) IDLE, @value(5) RUN }};
         @bit_bound(2) bitmask Flags {{ READY, FAULT }};
         struct Point {{ int16 x; }};
         union Choice switch (int32) {{ case 1: double number; case 2: Point point; }};
         struct Mixed {{
           string label; Mode mode; Flags flags; Choice choice; @optional Point at; sequence<Point> way;
         }};"
    );
    let settings = format!(
        "max_sessions = 2
         max_subscriptions = 1
         max_monitored_items = 2
         discovery_server = 'opc.tcp://10.2.0.2:4840'
         discovery_security_mode = 'none'
         user.olga = {{ password_hash = '{hash}', roles = ['observer'] }}
         user.otto = {{ password_hash = '{hash}', roles = ['operator'] }}
         user.keeper = {{ password_hash = '{hash}', roles = ['security_key_access'] }}
         user.card = {{ certificate_file = 'user.der', roles = ['observer'] }}
         user.former = {{ certificate_file = 'revoked.der', roles = ['observer'] }}
         [opcua_server.main.dds.plant.topic.life]
         type = 'Probe'
         read_access = {{ enabled = true, historical_access = true }}
         write_access = {{ enabled = true, instance.a.fields.name = 'a' }}
         [opcua_server.main.dds.plant.topic.mixed]
         type = 'Mixed'
         read_access.enabled = true
         write_access.enabled = true
         write_access.instance.only.fields = {{ label = 'first', mode = 'RUN', 'at.x' = 3 }}"
    );
    let gateway = start(installation, &site, &idl, &settings);
    play("rights", &gateway, (&site.plant, URL), None);
    let log = gateway.program.log();
    assert!(log.contains("wrong password for \"olga\""), "{log}");
    assert!(!log.contains("guess") && !log.contains(hash), "{log}");
}

fn bad_chunks(settings: &str) {
    let (site, installation) = (Site::new(), Installation::unprivileged());
    let certificates = python("certificates.py")
        .arg(installation.path(""))
        .status();
    assert!(certificates.unwrap().success());
    let settings = format!(
        "{settings}
         anonymous_roles = ['observer']
         [opcua_server.main.dds.plant.topic.life]
         type = 'Probe'
         read_access.enabled = true
         write_access = {{ enabled = true, instance.a.fields.name = 'Größe' }}"
    );
    let gateway = start(installation, &site, PROBE, &settings);
    let installation = &gateway.installation;

    // What root put there would be closed to the gateway.
    let mut as_root = Command::new(env!("CARGO_BIN_EXE_taktgate"));
    as_root.current_dir(installation.path(""));
    as_root.args(["--state-dir", "state", "cert", "trust", "server.der"]);
    let complaint = String::from_utf8(as_root.output().unwrap().stderr).unwrap();
    assert!(complaint.contains("belongs to another user"), "{complaint}");
    assert!(!installation.path("state/pki/trusted").exists());
    installation.output(None, &["cert", "trust", "server.der"]);

    play("chunks", &gateway, (&site.plant, URL), None);
    let log = gateway.program.log();
    assert!(!log.contains("panicked"), "{log}");
    let checked = installation.output(None, &["check", "gateway.toml"]);
    let count = "bridges: 0 to DDS topics, 0 of services, 1 OPC UA server";
    assert!(checked.contains(count), "{checked}");
}

#[test]
#[ignore = "needs root and the peers"]
fn bad_chunks_are_refused_in_discovery_and_on_secured_channels() {
    bad_chunks("");
}

#[test]
#[ignore = "needs root and the peers"]
fn bad_chunks_are_refused_where_unsecured_channels_are_allowed() {
    bad_chunks("allow_unsecured = true");
}
