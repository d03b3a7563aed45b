//! Changes over OPC UA: they reach the data plane, outlast the gateway, and yield to the files.

use std::fs;
use std::io::Write;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;
use taktgate_lab::Signal;

use crate::harness::{
    Config, Gateway, Installation, Program, Site, Stack, built, cross_with, python, signal,
    wait_until,
};
use crate::reload::reload;

const SERVER: &str = "[opcua_server.main]
    endpoint = 'opc.tcp://10.2.0.1:4840'
    allow_unsecured = true
    anonymous_roles = ['configure_admin', 'operator']";

/// The asyncua client of `tests/peers/server/engineer.py`.
struct Engineer {
    program: Program,
    asked: usize,
}

impl Engineer {
    fn start(site: &Site) -> Self {
        let mut command = python("server/engineer.py");
        command.env("PYTHONDONTWRITEBYTECODE", "1");
        command
            .args([env!("CARGO_BIN_EXE_taktgate"), "."])
            .arg(built("bin"));
        command.args(["opc.tcp://10.2.0.1:4840", site.plant.interface]);
        Self {
            program: Program::start(Some(&site.plant.ns), &mut command),
            asked: 0,
        }
    }

    fn begin(&mut self, step: &str) {
        writeln!(self.program.process.stdin.as_mut().unwrap(), "{step}").unwrap();
        self.asked += 1;
    }

    fn is_done(&self) -> bool {
        self.program
            .lines()
            .iter()
            .filter(|it| *it == "done")
            .count()
            == self.asked
    }

    #[track_caller]
    fn finish(&self) {
        self.program
            .wait_for("the step", |_| self.is_done().then_some(()));
    }

    #[track_caller]
    fn play(&mut self, gateway: &Gateway, step: &str) {
        gateway.wait_eq("/opcua_servers/main/state", "Operational");
        self.begin(step);
        self.finish();
    }
}

/// The paths of the changes in one state.
fn in_state(changes: &Value, state: &str) -> Vec<String> {
    let elements = changes["elements"].as_array().unwrap().iter();
    let matching = elements.filter(|it| it["state"] == state);
    matching
        .map(|it| it["path"].as_str().unwrap().into())
        .collect()
}

fn listed(installation: &Installation) -> Value {
    serde_json::from_str(&installation.output(None, &["changes", "--json"])).unwrap()
}

fn stop(gateway: &mut Gateway) {
    gateway.program.process.signal(Signal::TERM).unwrap();
    assert!(gateway.program.wait().success());
}

#[test]
#[ignore = "needs root and the peers"]
fn a_client_builds_routes_that_outlast_a_restart_while_another_loses_nothing() {
    const BATCH: usize = 40;
    const PRESS: &str = "--url opc.udp://239.0.0.2:4841";
    let site = Site::new();
    let mut engineer = Engineer::start(&site);
    let config = Config::new(&site, "auto")
        .inbound(&["Scalars"])
        .with(SERVER)
        .without_dataset("Axis");
    let mut gateway = Gateway::start(&site, &config);
    let (processes, _busy) = (gateway.get("/processes"), site.cell_port.listen(4852));
    // Best effort, so that no repair can hide a gap.
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Scalars", "");
    let mut publisher = site.cell.publisher(&["Scalars"], "--rate 200");
    gateway.wait_eq("/opcua_servers/main/state", "Operational");
    let mut batches = 0;
    for step in ["build", "mistakes", "use_file"] {
        engineer.begin(step);
        wait_until(step, || {
            // It is always a batch ahead, so it does not pause.
            publisher.write(BATCH);
            publisher.at_least("Scalars", batches * BATCH);
            batches += 1;
            engineer.is_done() || engineer.program.process.try_wait().unwrap().is_some()
        });
        engineer.finish();
    }
    reader.expect("Scalars", &publisher.written("Scalars"));
    cross_with(&site, &gateway, PRESS);
    for plane in ["dataplane", "controlplane"] {
        assert_eq!(gateway.pid(plane), processes[plane]["pid"]);
    }
    let log = gateway.program.log();
    assert!(
        log.contains("names a file") && log.contains("\"nowhere\""),
        "{log}"
    );
    assert_eq!(gateway.get("/readers/trial/received"), 0);
    assert_eq!(
        fs::read_to_string(gateway.installation.path("gateway.toml")).unwrap(),
        config.to_string()
    );
    let summary = gateway.installation.output(None, &["status"]);
    assert!(
        summary.contains("press/inputs/Axis") && summary.contains("in force"),
        "{summary}"
    );

    gateway.restart(&site, &config);
    cross_with(&site, &gateway, PRESS);
    let readers = gateway.get("/readers");
    let names: Vec<_> = readers.as_object().unwrap().keys().collect();
    assert_eq!(names, ["Axis", "Scalars", "second"]);
}

#[test]
#[ignore = "needs root and the peers"]
fn variables_are_routed_by_methods_and_removing_all_leaves_no_change() {
    let site = Site::new();
    let mut engineer = Engineer::start(&site);
    let variables = "variable = { Setpoint.type = 'Double', Echo.type = 'Double' }";
    let config = Config::new(&site, "socket").with(SERVER).with(variables);
    let mut gateway = Gateway::start(&site, &config);
    engineer.play(&gateway, "use_variables");
    gateway.restart(&site, &config);
    engineer.play(&gateway, "cross_and_remove");
    assert_eq!(
        listed(&gateway.installation)["elements"],
        Value::Array(vec![])
    );
    assert!(!gateway.installation.path("state/changes").exists());
}

#[test]
#[ignore = "needs root and the peers"]
fn the_files_win_where_they_change_later_and_no_stored_change_blocks_a_start() {
    let site = Site::new();
    let mut engineer = Engineer::start(&site);
    let base = Config::new(&site, "socket")
        .both_ways(&["Axis"])
        .with(SERVER);
    let spare = "dds.spare = { interface = 'plant0', domain = 1 }";
    let mut gateway = Gateway::start(&site, &base.clone().with(spare));
    engineer.play(&gateway, "adjust");
    gateway.wait_eq("/readers/Axis/state", "Disabled");
    let check = |gateway: &Gateway, more: &[&str]| {
        gateway
            .installation
            .output(None, &[&["check", "gateway.toml"], more].concat())
    };
    assert!(check(&gateway, &[]).contains("in/spare") && check(&gateway, &[]).contains("20ms"));
    assert!(!check(&gateway, &["--files-only"]).contains("in/spare"));
    let export = ["export", "gateway.toml", "--format", "toml"];
    assert!(
        gateway
            .installation
            .output(None, &export)
            .contains("in/spare")
    );

    let later = base.with("writer_group.cycle.publishing_interval = '50ms'");
    let (status, account) = reload(&gateway, &later);
    assert!(
        status == Some(0) && account.contains("set aside: 1"),
        "{account}"
    );
    let changes = gateway.wait("/changes", |it| it["set_aside"] == 1);
    assert_eq!(in_state(&changes, "partly_overridden"), ["cell/cycle"]);
    assert_eq!(in_state(&changes, "unfit"), ["cell/Readers/spare"]);
    assert!(check(&gateway, &[]).contains("50ms"));

    stop(&mut gateway);
    assert_eq!(in_state(&listed(&gateway.installation), "stored").len(), 9);
    let busy = site.cell_port.listen(4851);
    gateway.program = gateway.installation.run(&site, &later);
    gateway.program.wait_for_line("ready");
    let unfit = in_state(&listed(&gateway.installation), "unfit");
    assert!(
        unfit.len() > 1
            && unfit
                .iter()
                .all(|it| it.contains("first") || it.contains("spare")),
        "{unfit:?}"
    );
    gateway.wait_eq("/readers/second/received", 0);
    gateway.wait_eq("/readers/Axis/state", "Disabled");
    let restored = later.with(spare);
    assert_eq!(reload(&gateway, &restored).0, Some(0));
    site.cell_port.close(busy);
    assert_eq!(reload(&gateway, &restored).0, Some(0));
    gateway.wait_eq("/changes/set_aside", 0);

    let account = gateway
        .installation
        .output(None, &["changes", "discard", "Axis", "first"]);
    assert!(account.starts_with("discarded 4 changes"), "{account}");
    gateway.wait_eq("/readers/first", Value::Null);
    gateway.wait("/readers/Axis/state", |it| it != "Disabled");
    stop(&mut gateway);
    let (installation, store) = (
        &gateway.installation,
        gateway.installation.path("state/changes"),
    );
    let whole = fs::read(&store).unwrap();
    for (bytes, fault) in [
        (&whole[..whole.len() - 1], "is damaged"),
        (b"taktgate changes 2\n", "has format 2"),
    ] {
        fs::write(&store, bytes).unwrap();
        for command in [
            &["run", "gateway.toml"][..],
            &["changes", "discard", "--all"],
        ] {
            let mut program = installation.start(Some(&site.cell_port.ns), command);
            assert_eq!(program.wait().code(), Some(78));
            assert!(program.log().contains(fault) && fs::read(&store).unwrap() == bytes);
        }
    }
    fs::write(&store, whole).unwrap();
    let account = installation.output(None, &["changes", "discard", "--all"]);
    assert!(
        account.starts_with("discarded 5 changes") && !store.exists(),
        "{account}"
    );
}

#[test]
#[ignore = "needs root and the peers"]
fn a_group_that_a_client_has_secured_stops_when_the_files_lose_its_keys() {
    const STATE: &str = "/writer_groups/cycle/state";
    let site = Site::new();
    let mut engineer = Engineer::start(&site);
    let keyless = Config::new(&site, "socket")
        .outbound(&["Axis"])
        .with(SERVER);
    let keyed = (keyless.clone()).with("security_group.cell.key_lifetime = '1h'");
    let gateway = Gateway::start(&site, &keyed);
    engineer.play(&gateway, "secure");
    assert_eq!(reload(&gateway, &keyless).0, Some(0));
    gateway.wait_eq(STATE, "Disabled");

    // A change to something else does not put that state in the place of the client's change.
    engineer.play(&gateway, "add_one");
    let changes = listed(&gateway.installation);
    assert_eq!(in_state(&changes, "unfit"), ["cell/cycle"]);
    assert_eq!(reload(&gateway, &keyed).0, Some(0));
    gateway.wait_eq("/changes/set_aside", 0);
    gateway.wait(STATE, |it| it != "Disabled");
}

#[test]
#[ignore = "needs root and the peers"]
fn the_store_is_whole_after_a_kill_at_any_moment() {
    let site = Site::new();
    let mut engineer = Engineer::start(&site);
    let config = Config::new(&site, "socket").with(SERVER);
    let mut gateway = Gateway::start(&site, &config);
    let confirmed = |engineer: &Engineer| {
        engineer
            .program
            .lines()
            .iter()
            .filter(|it| it.starts_with("stored"))
            .count()
    };
    for round in 1..=4 {
        gateway.wait_eq("/opcua_servers/main/state", "Operational");
        let before = confirmed(&engineer);
        engineer.begin("add_forever");
        // Whatever a reader sees at any moment is what a kill at that moment would leave.
        wait_until("two more updates", || {
            let read = |_| fs::read(gateway.installation.path("state/changes")).ok();
            let mut seen = (0..2000).filter_map(read);
            assert!(seen.all(|it| taktgate_edit::Stored::decode(&it).is_ok()));
            confirmed(&engineer) >= before + 2
        });
        sleep(Duration::from_millis(7 * round));
        gateway.program.process.signal(Signal::KILL).unwrap();
        gateway.program.wait();
        engineer.finish();
        gateway.program = gateway.installation.run(&site, &config);
        gateway.program.wait_for_line("ready");
        let kept = in_state(&listed(&gateway.installation), "in_force");
        let last = engineer
            .program
            .lines()
            .into_iter()
            .rfind(|it| it.starts_with("stored"))
            .unwrap();
        assert!(
            kept.len().is_multiple_of(2) && kept.iter().any(|it| last.ends_with(it)),
            "{kept:?}"
        );
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn a_full_disk_refuses_a_change_and_keeps_the_store() {
    let (site, installation) = (Site::new(), Installation::new());
    let mut engineer = Engineer::start(&site);
    installation.write(
        "gateway.toml",
        &Config::new(&site, "socket").with(SERVER).to_string(),
    );
    fs::create_dir(installation.path("state")).unwrap();
    // The mount is in the namespace of this process alone, and goes with it.
    let script = "mount -t tmpfs -o size=256k,mode=700 small state &&
        exec \"$0\" --state-dir state run gateway.toml";
    let mut command = Command::new("unshare");
    command.args([
        "--mount",
        "sh",
        "-c",
        script,
        env!("CARGO_BIN_EXE_taktgate"),
    ]);
    let run = Program::start(
        Some(&site.cell_port.ns),
        command.current_dir(installation.path("")),
    );
    run.wait_for_line("ready");
    let state = format!(
        "/proc/{}/root{}",
        run.process.id(),
        installation.path("state").display()
    );
    let report = || serde_json::to_value(taktgate_daemon::status(state.as_ref()).unwrap()).unwrap();
    wait_until("the server", || {
        report()["opcua_servers"]["main"]["state"] == "Operational"
    });
    engineer.begin("add_one");
    engineer.finish();
    let stored = fs::read(format!("{state}/changes")).unwrap();

    assert!(fs::write(format!("{state}/filler"), vec![0; 256 << 10]).is_err());
    engineer.begin("no_room");
    engineer.finish();
    let readers = report()["readers"].clone();
    assert_eq!(
        readers.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["first", "trial"]
    );
    assert_eq!(fs::read(format!("{state}/changes")).unwrap(), stored);
    assert!(!fs::exists(format!("{state}/changes.new")).unwrap());
    wait_until("the reason", || {
        run.log().contains("No space left on device")
    });
    taktgate_daemon::discard(state.as_ref(), &[]).unwrap();
    assert!(!fs::exists(format!("{state}/changes")).unwrap());
}

#[test]
#[ignore = "needs root"]
fn a_hung_control_plane_is_replaced() {
    let site = Site::new();
    let config = Config::new(&site, "socket").with("dataplane.hang_timeout = '500ms'");
    let gateway = Gateway::start(&site, &config);
    let hung = gateway.pid("controlplane");
    signal(hung, Signal::STOP);
    wait_until("the restart", || {
        gateway.program.log().contains("silent for 10s")
    });
    gateway.wait("/processes/controlplane/pid", |pid| {
        pid.is_u64() && *pid != hung
    });
}
