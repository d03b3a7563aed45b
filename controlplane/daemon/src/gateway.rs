//! The real gateway as a child process, for programs that bring their own configuration.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use taktgate_lab::{Namespace, Process, Signal};
use tempfile::TempDir;

use crate::error::{Doing, Error};
use crate::report::Report;

/// Both are longer than the supervisor's own limits, so that its account of a fault comes first.
const READY_PATIENCE: Duration = Duration::from_secs(70);
const STOP_PATIENCE: Duration = Duration::from_secs(10);
const CONFIGURATION: &str = "gateway.toml";
const LOG: &str = "gateway.log";

/// `taktgate run`, with its configuration, state and log in a private temporary directory.
///
/// Dropping it stops the gateway and removes the directory. The gateway dies with this process,
/// and has a process group of its own, so that Ctrl-C reaches its owner alone.
#[derive(Debug)]
pub struct Gateway {
    process: Process,
    dir: TempDir,
}

impl Gateway {
    /// Runs the `taktgate` at `executable` with the TOML text `configuration`, inside `namespace`
    /// if there is one, and returns once it forwards. If it does not, the error holds its log.
    pub fn start(
        executable: &Path,
        configuration: &str,
        namespace: Option<&Namespace>,
    ) -> Result<Self, Error> {
        let dir = tempfile::Builder::new()
            .prefix("taktgate-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()
            .doing("create a temporary directory")?;
        let file = dir.path().join(CONFIGURATION);
        fs::write(&file, configuration).doing("write the gateway's configuration")?;
        let log = File::create(dir.path().join(LOG)).doing("create the gateway's log")?;

        let mut command = Command::new(executable);
        (command.arg("--state-dir").arg(dir.path()))
            .arg("run")
            .arg(file)
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(log);
        let process = match namespace {
            Some(namespace) => namespace.spawn(&mut command),
            None => Process::spawn(&mut command),
        };
        let process = process.map_err(|error| Error::Start(error.to_string()))?;
        let mut gateway = Self { process, dir };
        if gateway.becomes_ready() {
            return Ok(gateway);
        }
        let ending = gateway.end();
        Err(Error::Start(gateway.account("did not start", ending)))
    }

    /// Asks for its state.
    pub fn status(&self) -> Result<Report, Error> {
        crate::status(self.dir.path())
    }

    /// Replaces its configuration, and gives its account of the reload.
    pub fn reload(&self, configuration: &str) -> Result<String, Error> {
        fs::write(self.dir.path().join(CONFIGURATION), configuration)
            .doing("write the gateway's configuration")?;
        crate::reload(self.dir.path())
    }

    /// What it has logged so far.
    pub fn log(&self) -> String {
        let log = fs::read(self.dir.path().join(LOG)).unwrap_or_default();
        String::from_utf8_lossy(&log).trim_end().into()
    }

    /// Stops it. It is an error unless it exits with status 0.
    pub fn stop(mut self) -> Result<(), Error> {
        match self.end() {
            Some(status) if status.success() => Ok(()),
            ending => Err(Error::Stop(self.account("did not stop cleanly", ending))),
        }
    }

    fn becomes_ready(&mut self) -> bool {
        let Some(stdout) = self.process.stdout.take() else {
            return false;
        };
        let (report, first_line) = mpsc::channel();
        // The thread ends with the line, or with the process.
        thread::spawn(move || report.send(BufReader::new(stdout).lines().next()));
        matches!(first_line.recv_timeout(READY_PATIENCE), Ok(Some(Ok(line))) if line == "ready")
    }

    /// Gives `None` for a process that lingers. Dropping it kills it.
    fn end(&mut self) -> Option<ExitStatus> {
        self.process.signal(Signal::TERM).ok()?;
        let deadline = Instant::now() + STOP_PATIENCE;
        loop {
            match self.process.try_wait().ok()? {
                None if Instant::now() < deadline => thread::sleep(Duration::from_millis(5)),
                ending => return ending,
            }
        }
    }

    fn account(&self, what: &str, ending: Option<ExitStatus>) -> String {
        let ending = ending.map_or("it hangs".into(), |status| status.to_string());
        format!("the gateway {what} ({ending})\n{}", self.log())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.end();
    }
}
