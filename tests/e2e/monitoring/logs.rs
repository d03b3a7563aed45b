//! The log, `status --watch`, and what systemd is told.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::Stdio;
use std::time::Duration;
use std::{iter, thread};

use serde_json::Value;
use taktgate_lab::Signal;

use super::{config, run_command, wait_on_page};
use crate::harness::{Gateway, Installation, Program, Site, signal, wait_for, wait_until};

#[test]
#[ignore = "needs root and the peers"]
fn each_change_of_state_is_one_json_line_and_watch_shows_rates() {
    let (site, installation) = (Site::new(), Installation::new());
    let mut command = run_command(&installation, &config(&site));
    command.env("TAKTGATE_LOG_FORMAT", "json");
    let program = Program::start(Some(&site.cell_port.ns), &mut command);
    let gateway = Gateway::once_ready(program, installation);
    let changes = || {
        let log = gateway.program.log();
        let entries = log
            .lines()
            .map(|it| serde_json::from_str::<Value>(it).unwrap());
        let ours = entries.filter(|entry| entry["item"] == "readers.Axis");
        Vec::from_iter(ours.map(|it| [&it["to"], &it["level"]].map(Value::clone)))
    };

    let watch = gateway.installation.start(None, &["status", "--watch"]);
    let moves = |line: &String| {
        let cells = Vec::from_iter(line.split_whitespace());
        matches!(cells[..], ["reader", "Axis", carried, "0"] if carried != "0")
    };
    let mut publisher = site.cell.publisher(&["Axis"], "");
    wait_until("a rate, and the first change", || {
        publisher.write(1);
        watch.lines().iter().any(moves) && !changes().is_empty()
    });
    drop(publisher);
    wait_until("the time-out", || changes().len() > 1);
    thread::sleep(Duration::from_millis(1500));
    assert_eq!(changes(), [["Operational", "info"], ["Error", "warn"]]);
}

/// Each of the three processes logs in this, and must go on all the same.
fn forwards_with(site: &Site, stderr: Stdio, afterwards: impl FnOnce()) {
    let installation = Installation::new();
    let mut command = run_command(&installation, &config(site));
    let spawned = site
        .cell_port
        .ns
        .spawn(command.stdout(Stdio::null()).stderr(stderr));
    let mut process = spawned.unwrap();
    let sent = |it: &Value| it.as_u64() > Some(20);
    wait_on_page(site, "/writer_groups/cycle/sent", sent);
    let pid = wait_on_page(site, "/processes/dataplane/pid", Value::is_u64);
    signal(pid.as_u64().unwrap(), Signal::KILL);
    wait_on_page(site, "/processes/dataplane/restarts", |it| it == 1);
    wait_on_page(site, "/writer_groups/cycle/sent", sent);
    let mut publisher = site.cell.publisher(&["Axis"], "");
    publisher.write(5);
    wait_on_page(site, "/readers/Axis/forwarded", |it| it == 5);
    afterwards();
    process.signal(Signal::TERM).unwrap();
    assert!(wait_for("the gateway to end", || process.try_wait().unwrap()).success());
}

/// The end that is read, and the end that takes no more.
fn blocked_pipe() -> (UnixStream, Stdio) {
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    theirs.set_nonblocking(true).unwrap();
    while theirs.write(b"\n").is_ok() {}
    theirs.set_nonblocking(false).unwrap();
    ours.set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    (ours, OwnedFd::from(theirs).into())
}

#[test]
#[ignore = "needs root and the peers"]
fn a_blocked_log_or_a_full_disk_holds_up_nothing() {
    let (_never_read, blocked) = blocked_pipe();
    forwards_with(&Site::new(), blocked, || {});

    let (read_late, blocked) = blocked_pipe();
    forwards_with(&Site::new(), blocked, || {
        let mut lines = BufReader::new(&read_late).lines().map(Result::unwrap);
        assert!(lines.any(|line| line.contains("restarting the dataplane")));
    });

    let full = File::options().write(true).open("/dev/full").unwrap();
    forwards_with(&Site::new(), full.into(), || {});
}

#[test]
#[ignore = "needs root"]
fn systemd_hears_of_readiness_and_the_watchdog_starves_without_pipelines() {
    let (site, installation) = (Site::new(), Installation::new());
    let systemd = UnixDatagram::bind(installation.path("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    let heard = || {
        Vec::from_iter(iter::from_fn(|| {
            let mut message = [0; 64];
            let len = systemd.recv(&mut message).ok()?;
            Some(String::from_utf8_lossy(&message[..len]).into_owned())
        }))
    };
    let hear = |message: &str| wait_until(message, || heard().iter().any(|it| it == message));
    let mut command = run_command(&installation, &config(&site));
    command.env("NOTIFY_SOCKET", installation.path("notify"));
    command.env("WATCHDOG_USEC", "2000000");
    let program = Program::start(Some(&site.cell_port.ns), &mut command);
    hear("READY=1");
    let mut gateway = Gateway::once_ready(program, installation);
    hear("WATCHDOG=1");

    // No data plane can start while a directory has the place of its socket.
    let (dataplane, socket) = (gateway.pid("dataplane"), "state/dataplane.sock");
    let socket = gateway.installation.path(socket);
    fs::remove_file(&socket).unwrap();
    fs::create_dir(&socket).unwrap();
    signal(dataplane, Signal::KILL);
    gateway.wait("/processes/dataplane/last_failure", Value::is_string);
    wait_until("a second with no word", || {
        thread::sleep(Duration::from_secs(1));
        heard().is_empty()
    });
    fs::remove_dir(&socket).unwrap();
    hear("WATCHDOG=1");

    gateway.program.process.signal(Signal::TERM).unwrap();
    hear("STOPPING=1");
    assert!(gateway.program.wait().success());
}
