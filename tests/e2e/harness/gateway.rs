//! The binary under test.

use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::{fs, thread};

use rustix::process::{Pid, kill_process};
use serde_json::Value;
use taktgate_lab::{Namespace, Signal};
use tempfile::TempDir;

use super::{Config, Program, Site, wait_for, wait_until};

const BINARY: &str = env!("CARGO_BIN_EXE_taktgate");
const NOBODY: u32 = 65_534;

/// The binary, a user, and a working directory that holds their files and state.
pub(crate) struct Installation {
    directory: TempDir,
    binary: PathBuf,
    user: Option<u32>,
    log_level: &'static str,
}

impl Installation {
    pub(crate) fn new() -> Self {
        Self {
            directory: TempDir::new().unwrap(),
            binary: BINARY.into(),
            user: None,
            log_level: "info",
        }
    }

    /// For a test whose gateway must not wait for a disk that other tests keep busy.
    pub(crate) fn in_memory() -> Self {
        Self {
            directory: TempDir::new_in("/dev/shm").unwrap(),
            ..Self::new()
        }
    }

    /// With all that can be logged.
    pub(crate) fn verbose() -> Self {
        Self {
            log_level: "trace",
            ..Self::new()
        }
    }

    /// With a copy of the binary outside the checkout, by which its processes can be told.
    pub(crate) fn copied() -> Self {
        let mut installation = Self::new();
        installation.binary = installation.directory.path().join("taktgate");
        // Were it written here, another test's fork could hold it open, and exec give ETXTBSY.
        let mut install = Command::new("install");
        install.arg(BINARY).arg(&installation.binary);
        assert!(install.status().unwrap().success());
        installation
    }

    /// For a user with no capabilities.
    pub(crate) fn unprivileged() -> Self {
        let installation = Self::copied();
        chown(installation.directory.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        Self {
            user: Some(NOBODY),
            ..installation
        }
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    pub(crate) fn write(&self, file: &str, text: &str) {
        fs::write(self.path(file), text).unwrap();
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let directory = self.directory.path();
        let mut command = Command::new(&self.binary);
        command.args(arguments).current_dir(directory);
        command.arg("--state-dir").arg(directory.join("state"));
        command.env("NO_COLOR", "1").env("TMPDIR", directory);
        command.env("TAKTGATE_LOG", self.log_level);
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    pub(crate) fn start(&self, ns: Option<&Namespace>, arguments: &[&str]) -> Program {
        Program::start(ns, &mut self.command(arguments))
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    pub(crate) fn output(&self, ns: Option<&Namespace>, arguments: &[&str]) -> String {
        let mut program = self.start(ns, arguments);
        assert!(program.wait().success(), "{} failed", arguments[0]);
        program.lines().join("\n")
    }

    /// The messages that `decode` finds, all of which must be readable.
    #[track_caller]
    pub(crate) fn decode(&self, arguments: &[&str]) -> Vec<Value> {
        let output = self.output(None, &[&["decode", "--json"], arguments].concat());
        let lines = output.lines();
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Saves the IDL that `check` prints for a dataset of the file `config`.
    #[track_caller]
    pub(crate) fn idl(&self, config: &str, dataset: &str) -> PathBuf {
        let output = self.output(None, &["check", config]);
        let (_, rest) = output
            .split_once(&format!("// dataset {dataset}\n"))
            .unwrap();
        let lines = rest
            .lines()
            .take_while(|line| !line.starts_with("// dataset "));
        let lines = lines.filter(|line| !line.starts_with("routes: "));
        self.write("type.idl", &lines.collect::<Vec<_>>().join("\n"));
        self.path("type.idl")
    }

    /// Starts `run`, and does not wait for it.
    pub(crate) fn run(&self, site: &Site, config: &Config) -> Program {
        self.write("gateway.toml", &config.to_string());
        self.start(Some(&site.cell_port.ns), &["run", "gateway.toml"])
    }

    /// The live processes of a [copied](Self::copied) binary.
    pub(crate) fn processes(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir("/proc").unwrap().flatten();
        entries
            .map(|entry| entry.path())
            .filter(|path| fs::read_link(path.join("exe")).is_ok_and(|exe| exe == self.binary))
            .collect()
    }

    /// The names in the working directory, which is also the temporary one.
    pub(crate) fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(self.directory.path()).unwrap().flatten();
        entries
            .map(|entry| entry.file_name().display().to_string())
            .collect()
    }
}

/// A gateway that has said `ready`. Its status is reached by JSON pointers.
pub(crate) struct Gateway {
    pub(crate) program: Program,
    pub(crate) installation: Installation,
}

impl Gateway {
    #[track_caller]
    pub(crate) fn start(site: &Site, config: &Config) -> Self {
        Self::start_from(Installation::new(), site, config)
    }

    #[track_caller]
    pub(crate) fn start_from(installation: Installation, site: &Site, config: &Config) -> Self {
        Self::once_ready(installation.run(site, config), installation)
    }

    #[track_caller]
    pub(crate) fn once_ready(program: Program, installation: Installation) -> Self {
        program.wait_for_line("ready");
        Self {
            program,
            installation,
        }
    }

    /// Replaces the configuration and sends SIGHUP, and waits until the log has `outcome` once more.
    #[track_caller]
    pub(crate) fn reload(&self, config: &Config, outcome: &str) {
        let count = || self.program.log().matches(outcome).count();
        let before = count();
        self.installation.write("gateway.toml", &config.to_string());
        signal(self.program.process.id().into(), Signal::HUP);
        wait_until(&format!("`{outcome}` in the log"), || count() > before);
    }

    /// Ends it with SIGTERM, and starts it with the same state directory.
    #[track_caller]
    pub(crate) fn restart(&mut self, site: &Site, config: &Config) {
        self.program.process.signal(Signal::TERM).unwrap();
        assert!(self.program.wait().success());
        self.program = self.installation.run(site, config);
        self.program.wait_for_line("ready");
    }

    /// `None` while the gateway does not answer.
    fn status(&self) -> Option<Value> {
        let mut command = self.installation.command(&["status", "--json"]);
        serde_json::from_slice(&command.output().ok()?.stdout).ok()
    }

    /// Waits until the member at `pointer` satisfies `holds`. An absent one is null.
    #[track_caller]
    pub(crate) fn wait(&self, pointer: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(&format!("the status member {pointer}"), || {
            let member = self.status()?.pointer(pointer).cloned();
            Some(member.unwrap_or_default()).filter(&holds)
        })
    }

    #[track_caller]
    pub(crate) fn wait_eq(&self, pointer: &str, expected: impl Into<Value>) {
        let expected = expected.into();
        self.wait(pointer, |member| *member == expected);
    }

    #[track_caller]
    pub(crate) fn wait_at_least(&self, pointer: &str, least: u64) {
        self.wait(pointer, |member| member.as_u64() >= Some(least));
    }

    #[track_caller]
    pub(crate) fn get(&self, pointer: &str) -> Value {
        self.wait(pointer, |member| !member.is_null())
    }

    #[track_caller]
    pub(crate) fn number(&self, pointer: &str) -> u64 {
        self.get(pointer).as_u64().unwrap()
    }

    /// Of `dataplane` or `controlplane`.
    #[track_caller]
    pub(crate) fn pid(&self, plane: &str) -> u64 {
        self.number(&format!("/processes/{plane}/pid"))
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("\n--- status: {}", self.status().unwrap_or_default());
        }
    }
}

/// Signals one of a gateway's processes.
pub(crate) fn signal(pid: u64, signal: Signal) {
    let pid = Pid::from_raw(pid.try_into().unwrap()).unwrap();
    kill_process(pid, signal).unwrap();
}
