//! The supervisor with the real planes, on loopback. This program is also the gateway's executable.

#![allow(clippy::unwrap_used)]

use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use libtest_mimic::{Arguments, Trial};
use rustix::process::{Pid, Signal, kill_process};
use taktgate_daemon::{Gateway, Report, Summary, planes};

fn main() -> ExitCode {
    let args: Vec<String> = env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    if let ["--state-dir", dir, command @ ..] = &args[..] {
        return be_the_gateway(Path::new(dir), command);
    }
    macro_rules! trials {
        ($($test:ident),* $(,)?) => {
            vec![$(Trial::test(stringify!($test), || {
                $test();
                Ok(())
            })),*]
        };
    }
    let trials = trials![
        a_reload_applies_a_change_and_ignores_what_is_bad_or_the_same,
        a_reload_that_cannot_run_goes_back,
        a_restarted_data_plane_keeps_its_plan_whatever_the_files_say,
        a_restarted_control_plane_leaves_the_data_plane_alone,
        a_hung_data_plane_is_reported_and_does_not_prevent_a_clean_end,
        a_start_that_fails_gives_the_gateways_own_words,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn be_the_gateway(dir: &Path, command: &[&str]) -> ExitCode {
    tracing_subscriber::fmt().with_writer(io::stderr).init();
    let outcome = match *command {
        ["run", file] => taktgate_daemon::run(&[file.into()], dir, || println!("ready")),
        [planes::DATAPLANE, _, pid] => planes::dataplane(pid.parse().unwrap()),
        [planes::CONTROLPLANE, _, pid] => planes::controlplane(pid.parse().unwrap(), dir),
        _ => panic!("unknown command {command:?}"),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn configuration(reader: &str, port: u16) -> String {
    format!(
        r#"
        dataplane.io = "socket"
        dataset.D.fields = [{{ name = "a", type = "Double" }}]
        connection.c = {{ address = "opc.udp://localhost:{port}", interface = "lo" }}
        reader.{reader} = {{ connection = "c", dataset = "D" }}
        "#
    )
}

fn taken_port() -> (UdpSocket, u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid.try_into().unwrap()).unwrap(), signal).unwrap();
}

/// A gateway with the reader `first`, which has counted one stray frame. A restart would forget it.
struct Running {
    gateway: Gateway,
    before: Report,
    port: u16,
    file: PathBuf,
}

impl Running {
    fn new() -> Self {
        let (sender, _) = taken_port();
        let (_, port) = taken_port();
        let executable = env::current_exe().unwrap();
        let gateway = Gateway::start(&executable, &configuration("first", port), None).unwrap();
        sender.send_to(b"\xff", ("127.0.0.1", port)).unwrap();
        let before = eventually(&gateway, |report| {
            let mut connections = report.status.connections.values();
            connections.any(|connection| !connection.dropped.is_empty())
        });
        let supervisor = before.processes.supervisor.pid;
        let arguments = fs::read_to_string(format!("/proc/{supervisor}/cmdline")).unwrap();
        let file = arguments.split_terminator('\0').next_back().unwrap().into();
        Self {
            gateway,
            before,
            port,
            file,
        }
    }

    /// Gives the report that follows the log's `outcome`.
    fn reload(&self, text: &str, outcome: &str) -> Report {
        fs::write(&self.file, text).unwrap();
        signal(self.before.processes.supervisor.pid, Signal::HUP);
        eventually(&self.gateway, |_| self.gateway.log().contains(outcome));
        eventually(&self.gateway, |_| true)
    }

    fn assert_undisturbed(&self, report: &Report) {
        assert_eq!(report.processes.dataplane, self.before.processes.dataplane);
        assert_eq!(report.status.connections, self.before.status.connections);
    }
}

fn eventually(gateway: &Gateway, holds: impl Fn(&Report) -> bool) -> Report {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        match gateway.status() {
            Ok(report) if report.error.is_none() && holds(&report) => return report,
            last => assert!(Instant::now() < deadline, "{last:?}\n{}", gateway.log()),
        }
        thread::sleep(Duration::from_millis(20));
    }
}

fn readers(report: &Report) -> Vec<&String> {
    report.status.readers.keys().collect()
}

fn a_reload_applies_a_change_and_ignores_what_is_bad_or_the_same() {
    let running = Running::new();
    running.assert_undisturbed(&running.reload("oops", "reload refused"));
    let same = configuration("first", running.port) + "# a comment";
    running.assert_undisturbed(&running.reload(&same, "unchanged"));
    let changed = running.reload(&configuration("second", running.port), "reloaded");
    assert_eq!(readers(&changed), ["second"]);
}

fn a_reload_that_cannot_run_goes_back() {
    let running = Running::new();
    let (_holder, port) = taken_port();
    let report = running.reload(&configuration("second", port), "runs again");
    assert_eq!(readers(&report), ["first"]);
    assert_eq!(report.processes, running.before.processes);
}

fn a_restarted_data_plane_keeps_its_plan_whatever_the_files_say() {
    let running = Running::new();
    let reloaded = running.reload(&configuration("second", running.port), "reloaded");
    fs::write(&running.file, configuration("third", running.port)).unwrap();
    signal(reloaded.processes.dataplane.pid.unwrap(), Signal::KILL);
    let report = eventually(&running.gateway, |it| it.processes.dataplane.restarts > 0);
    assert_eq!(readers(&report), ["second"]);
    assert!(Summary(&report).to_string().contains("last failure"));
}

fn a_restarted_control_plane_leaves_the_data_plane_alone() {
    let running = Running::new();
    signal(
        running.before.processes.controlplane.pid.unwrap(),
        Signal::KILL,
    );
    let report = eventually(&running.gateway, |it| {
        it.processes.controlplane.restarts == 1
    });
    running.assert_undisturbed(&report);
}

fn a_hung_data_plane_is_reported_and_does_not_prevent_a_clean_end() {
    let running = Running::new();
    let pid = running.before.processes.dataplane.pid.unwrap();
    signal(pid, Signal::STOP);
    let error = running.gateway.status().unwrap().error.unwrap();
    assert!(
        error.contains(&format!("data plane (pid {pid})")),
        "{error}"
    );
    running.gateway.stop().unwrap();
    assert!(!Path::new(&format!("/proc/{pid}")).exists());
    assert!(!running.file.parent().unwrap().exists());
}

fn a_start_that_fails_gives_the_gateways_own_words() {
    let (_holder, port) = taken_port();
    let outcome = Gateway::start(
        &env::current_exe().unwrap(),
        &configuration("first", port),
        None,
    );
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains(&format!("port {port} is in use")), "{error}");
}
