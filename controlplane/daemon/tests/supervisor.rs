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
use taktgate_pubsub::{Announcement, from_dataset, ua};
use taktgate_uadp::{BuiltinType, DataSet, Field, NetworkHeader, NetworkKind, PublisherId, Quirks};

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
        a_hung_data_plane_is_restarted,
        a_start_that_fails_gives_the_gateways_own_words,
        a_learnt_dataset_outlasts_either_plane,
        new_keys_restart_nothing_and_outlast_the_data_plane,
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
        Self::with(|port| configuration("first", port))
    }

    fn with(configuration: impl Fn(u16) -> String) -> Self {
        let (sender, _) = taken_port();
        let (_, port) = taken_port();
        let executable = env::current_exe().unwrap();
        let gateway = Gateway::start(&executable, &configuration(port), None).unwrap();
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
    let unfit = configuration("second", port);
    running.assert_undisturbed(&running.reload(&unfit, "is in use"));
    let report = running.reload(&(unfit + "dataplane.wait = 'spin'"), "runs again");
    assert_eq!(readers(&report), ["first"]);
    let mut expected = running.before.processes;
    expected.supervisor = report.processes.supervisor.clone();
    assert_eq!(report.processes, expected);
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
    let running =
        Running::with(|port| configuration("first", port) + "dataplane.hang_timeout = '1h'");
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

fn a_hung_data_plane_is_restarted() {
    let running = Running::new();
    signal(
        running.before.processes.dataplane.pid.unwrap(),
        Signal::STOP,
    );
    let report = eventually(&running.gateway, |it| it.processes.dataplane.restarts == 1);
    let why = report.processes.dataplane.last_failure.unwrap();
    assert!(why.starts_with("hung"), "{why}");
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

fn a_learnt_dataset_outlasts_either_plane() {
    // With no interface and no writer group, discovery has nowhere to send.
    let running = Running::with(|port| {
        format!(
            r#"
            dataplane.io = "socket"
            connection.c.address = "opc.udp://localhost:{port}"
            reader.first.connection = "c"
            "#
        )
    });
    let waiting_for = &running.before.status.readers["first"].waiting_for;
    assert_eq!(waiting_for.as_deref(), Some("metadata"));
    let announce = |name: &str| {
        let announcement = Announcement::MetaData {
            dataset_writer_id: 1,
            meta_data: Box::new(from_dataset(&DataSet {
                name: name.into(),
                fields: vec![Field::new("a", BuiltinType::Double)],
                ..DataSet::default()
            })),
            status: ua::StatusCode::Good,
        };
        let (sender, _) = taken_port();
        for chunk in (announcement.encode(&PublisherId::Byte(1), 0, 64, None)).unwrap() {
            sender.send_to(&chunk, ("127.0.0.1", running.port)).unwrap();
        }
    };
    let has =
        |report: &Report, name| report.status.readers["first"].dataset.as_deref() == Some(name);

    announce("One");
    eventually(&running.gateway, |it| has(it, "One"));
    signal(
        running.before.processes.dataplane.pid.unwrap(),
        Signal::KILL,
    );
    eventually(&running.gateway, |it| {
        it.processes.dataplane.restarts == 1 && has(it, "One")
    });
    signal(
        running.before.processes.controlplane.pid.unwrap(),
        Signal::KILL,
    );
    let report = eventually(&running.gateway, |it| {
        it.processes.controlplane.restarts == 1
    });
    assert!(has(&report, "One"));
    announce("Two");
    eventually(&running.gateway, |it| has(it, "Two"));
}

fn new_keys_restart_nothing_and_outlast_the_data_plane() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    fs::write(&keys, "11".repeat(52) + &"22".repeat(52)).unwrap();
    let (subscriber, to) = taken_port();
    let configuration = |port, token_id| {
        format!(
            r#"
            dataplane.io = "socket"
            dataset.Beat.fields = []
            writer.w = {{ writer_group = "g", dataset = "Beat", dataset_writer_id = 1 }}
            [security_group.s]
            policy = "aes128-ctr"
            key_file = {:?}
            first_token_id = 1
            token_id = {token_id}
            [connection.c]
            address = "opc.udp://localhost:{port}"
            publisher_id = 7
            discovery_announce_rate = "1s"
            [writer_group.g]
            connection = "c"
            address = "opc.udp://127.0.0.1:{to}"
            publishing_interval = "200ms"
            security_group = "s"
            security_mode = "sign"
            "#,
            keys.path()
        )
    };
    let patience = Duration::from_secs(60);
    subscriber.set_read_timeout(Some(patience)).unwrap();
    let next_token = |kind| loop {
        let mut buffer = [0; 2048];
        let len = subscriber.recv(&mut buffer).unwrap();
        let (header, _) = NetworkHeader::parse(&buffer[..len], Quirks::empty()).unwrap();
        if header.kind == kind {
            break header.security.unwrap().token_id;
        }
    };
    let kinds = [NetworkKind::DataSet, NetworkKind::Announcement];

    let running = Running::with(|port| configuration(port, 1));
    assert_eq!(kinds.map(next_token), [1, 1]);
    let report = running.reload(&configuration(running.port, 2), "the new keys");
    assert!(!report.status.connections["c"].dropped.is_empty());
    let deadline = Instant::now() + patience;
    while kinds.map(next_token) != [2, 2] {
        assert!(Instant::now() < deadline);
    }

    signal(report.processes.dataplane.pid.unwrap(), Signal::KILL);
    eventually(&running.gateway, |it| it.processes.dataplane.restarts == 1);
    subscriber.set_nonblocking(true).unwrap();
    while subscriber.recv(&mut [0]).is_ok() {}
    subscriber.set_nonblocking(false).unwrap();
    assert_eq!(kinds.map(next_token), [2, 2]);
}
