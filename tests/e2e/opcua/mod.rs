//! The OPC UA client, between real servers in the cell and Cyclone DDS readers in the plant.

mod outages;
mod subscriptions;
mod trust;

use std::io::Write;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::harness::{Gateway, Installation, Peer, Program, Site, built, python};

const URL: &str = "opc.tcp://10.1.0.2:4840";

/// `asyncua_server.py` or `open62541_server`.
struct Server {
    program: Program,
    commands: usize,
}

impl Server {
    #[track_caller]
    fn start(site: &Site, command: &mut Command) -> Self {
        let program = Program::start(Some(&site.cell.ns), command);
        program.wait_for_line("ready");
        Self {
            program,
            commands: 0,
        }
    }

    #[track_caller]
    fn asyncua(site: &Site, arguments: &[&str]) -> Self {
        Self::start(site, python("asyncua_server.py").args(arguments))
    }

    fn open62541() -> Command {
        Command::new(built("bin/open62541_server"))
    }

    /// Returns once the server has done it.
    #[track_caller]
    fn command(&mut self, line: &str) {
        writeln!(self.program.process.stdin.as_mut().unwrap(), "{line}").unwrap();
        self.commands += 1;
        self.program.wait_for(line, |lines| {
            lines
                .iter()
                .filter(|line| *line == "done")
                .nth(self.commands - 1)
                .map(drop)
        });
    }
}

/// `cyclone_watch.py`, and how much of each topic has been looked at.
struct Readers {
    peer: Peer,
    seen: std::collections::HashMap<String, usize>,
}

impl Readers {
    /// `arguments` are `TOPIC=TYPE`, and perhaps `--durable`.
    #[track_caller]
    fn start(site: &Site, idl: &Path, arguments: &[&str]) -> Self {
        let mut command = python("cyclone_watch.py");
        command.arg("--idl").arg(idl).args(arguments);
        Self {
            peer: Peer::start(&site.plant, command),
            seen: Default::default(),
        }
    }

    /// The topic's next sample, or `"withdrawn"`.
    #[track_caller]
    fn next(&mut self, topic: &str) -> Value {
        let seen = self.seen.entry(topic.into()).or_default();
        let line = self
            .peer
            .program
            .wait_for(&format!("sample {seen} of {topic}"), |lines| {
                let mut own = lines
                    .iter()
                    .filter_map(|it| it.strip_prefix(topic)?.strip_prefix(' '));
                own.nth(*seen).map(str::to_owned)
            });
        *seen += 1;
        serde_json::from_str(&line).unwrap()
    }
}

/// Runs the gateway on files of its directory.
#[track_caller]
fn run(installation: Installation, site: &Site, files: &[&str]) -> Gateway {
    let program = installation.start(Some(&site.cell_port.ns), &[&["run"], files].concat());
    Gateway::once_ready(program, installation)
}

/// Has `certificates.py` fill the gateway's directory, whose path it gives.
fn make_certificates(installation: &Installation) -> String {
    let directory = installation.path("").display().to_string();
    assert!(
        python("certificates.py")
            .arg(&directory)
            .status()
            .unwrap()
            .success()
    );
    installation.write("password", "pass wörd\r\n");
    directory
}

/// Waits until both ends know of the match, after which no sample is missed.
#[track_caller]
fn wait_matched(gateway: &Gateway, readers: &Readers, subscription: &str, outputs: &[&str]) {
    readers.peer.wait_matched(outputs.len());
    for output in outputs {
        gateway.wait_eq(
            &format!("/subscriptions/{subscription}/outputs/{output}/dds/matched"),
            1,
        );
    }
}
