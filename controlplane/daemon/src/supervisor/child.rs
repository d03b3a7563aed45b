//! One plane's process, through all its lives.

use std::os::fd::OwnedFd;
use std::process::{self, Stdio};
use std::time::Duration;
use std::{env, future};

use rustix::process::{Pid, Signal, kill_process};
use tokio::process::Command;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tracing::{debug, error, warn};

use crate::error::{Doing, Error};
use crate::report::{Plane, Processes};
use crate::state_dir::StateDir;

/// How long a process has after SIGTERM, and again after SIGKILL.
const STOP_PATIENCE: Duration = Duration::from_secs(3);
const FIRST_DELAY: Duration = Duration::from_millis(50);
const LONGEST_DELAY: Duration = Duration::from_secs(5);
/// A process that lived this long is not crashing in a loop.
const STEADY: Duration = Duration::from_secs(10);

pub(super) struct Child<'a> {
    subcommand: &'static str,
    dir: &'a StateDir,
    processes: &'a watch::Sender<Processes>,
    entry: fn(&mut Processes) -> &mut Plane,
    process: Option<tokio::process::Child>,
    born: Instant,
    delay: Duration,
}

impl<'a> Child<'a> {
    /// `entry` picks the part of `processes` that this child keeps up to date.
    pub(super) fn new(
        subcommand: &'static str,
        dir: &'a StateDir,
        processes: &'a watch::Sender<Processes>,
        entry: fn(&mut Processes) -> &mut Plane,
    ) -> Self {
        Self {
            subcommand,
            dir,
            processes,
            entry,
            process: None,
            born: Instant::now(),
            delay: Duration::ZERO,
        }
    }

    /// Gives the id of the process.
    pub(super) fn spawn(&mut self, listener: OwnedFd, stdout: Stdio) -> Result<u32, Error> {
        // This link leads to the running code even after an upgrade has replaced the file.
        let process = Command::new("/proc/self/exe")
            .arg0(env::args_os().next().unwrap_or_default())
            .arg("--state-dir")
            .arg(self.dir.path())
            .args([self.subcommand, "--supervisor", &process::id().to_string()])
            .stdin(listener)
            .stdout(stdout)
            .kill_on_drop(true)
            .spawn()
            .doing(format!("start the {}", self.subcommand))?;
        let pid = process.id();
        debug!(pid, "started the {}", self.subcommand);
        (self.processes).send_modify(|all| (self.entry)(all).started(pid));
        self.process = Some(process);
        self.born = Instant::now();
        Ok(pid.unwrap_or_default())
    }

    /// Waits until the process ends, and says how it did.
    pub(super) async fn ended(&mut self) -> String {
        let Some(process) = &mut self.process else {
            return future::pending().await;
        };
        match process.wait().await {
            Ok(status) => format!("ended with {status}"),
            Err(error) => format!("cannot be waited for: {error}"),
        }
    }

    /// Ends a process that would not answer SIGTERM.
    pub(super) fn kill(&mut self) {
        if let Some(process) = &mut self.process {
            // This fails only if it has ended already.
            let _ = process.start_kill();
        }
    }

    /// Ends the process, by force if need be.
    pub(super) async fn stop(&mut self) {
        for signal in [Signal::TERM, Signal::KILL] {
            // The id is there only until the process is reaped, so it cannot be another's.
            let id = self.process.as_ref().and_then(|process| process.id());
            let Some(pid) = id.and_then(|id| Pid::from_raw(id.try_into().ok()?)) else {
                break;
            };
            let _ = kill_process(pid, signal);
            if timeout(STOP_PATIENCE, self.ended()).await.is_err() {
                let (name, signal) = (self.subcommand, signal.as_raw());
                warn!("the {name} did not end within {STOP_PATIENCE:?} of signal {signal}");
            }
        }
        self.process = None;
    }

    /// Records a failure, and waits until the next attempt is due.
    pub(super) async fn back_off(&mut self, why: String) {
        self.stop().await;
        self.delay = next_delay(self.delay, self.born.elapsed());
        error!(
            "restarting the {} in {:?}: {why}",
            self.subcommand, self.delay
        );
        (self.processes).send_modify(|all| (self.entry)(all).ended(why));
        sleep(self.delay).await;
        self.born = Instant::now();
    }
}

fn next_delay(last: Duration, lived: Duration) -> Duration {
    if lived >= STEADY {
        FIRST_DELAY
    } else {
        (last * 2).clamp(FIRST_DELAY, LONGEST_DELAY)
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    #[test]
    fn the_delay_doubles_to_its_limit_and_a_steady_life_resets_it() {
        let crash = |&last: &Duration| Some(next_delay(last, Duration::ZERO));
        let delays = iter::successors(Some(Duration::ZERO), crash)
            .skip(1)
            .take(9);
        let delays: Vec<_> = delays.map(|delay| delay.as_millis()).collect();
        assert_eq!(delays, [50, 100, 200, 400, 800, 1600, 3200, 5000, 5000]);
        assert_eq!(next_delay(LONGEST_DELAY, STEADY), FIRST_DELAY);
    }
}
