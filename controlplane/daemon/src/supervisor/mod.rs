//! `taktgate run`: the parent of the two planes.
//!
//! The supervisor reads the files and keeps the Plan in force. It has the rights to read them,
//! which the control plane has given up, and either plane can then restart without the other.

mod child;
mod controlplane;
mod dataplane;
mod notify;
mod pulse;
mod reloads;

use std::path::{Path, PathBuf};
use std::process;

use taktgate_config::{Configuration, Errors};
use taktgate_engine::participant::Attachment;
use tokio::runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tracing::{info, warn};

use self::child::Child;
use self::dataplane::Keeper;
use self::notify::Notifier;
pub(crate) use self::reloads::Outcome;
use self::reloads::Reloads;
use crate::error::{Doing, Error};
use crate::planes::{CONTROLPLANE, DATAPLANE};
use crate::report::Processes;
use crate::state_dir::{CONTROL_SOCKET, Claim, RELOAD_SOCKET};

/// Runs a gateway until SIGTERM or SIGINT, and calls `ready` once it first forwards.
///
/// Only a failure to start is an error: after `ready`, a plane that ends is started again. The
/// current executable must offer the subcommands of [`planes`](crate::planes).
pub fn run(files: &[PathBuf], state_dir: &Path, ready: impl FnOnce()) -> Result<(), Error> {
    // The children die with the thread that started them, so that must be this one.
    (runtime::Builder::new_current_thread().enable_all().build())
        .doing("start the supervisor")?
        .block_on(supervise(files, state_dir, ready))
}

fn load(files: &[PathBuf]) -> Result<Configuration, Errors> {
    let configuration = Configuration::load(files)?;
    // The data plane does not know the participants that only the control plane has.
    for participant in configuration.control_plan().participants.values() {
        match Attachment::of(participant) {
            Err(failure) if failure.bad_configuration => {
                return Err(configuration.explain(&failure));
            }
            _ => {}
        }
    }
    for warning in configuration.warnings() {
        warn!("{warning}");
    }
    Ok(configuration)
}

async fn supervise(files: &[PathBuf], state_dir: &Path, ready: impl FnOnce()) -> Result<(), Error> {
    let handle = |kind| signal(kind).doing("handle signals");
    let mut terminate = handle(SignalKind::terminate())?;
    let mut interrupt = handle(SignalKind::interrupt())?;
    let hangup = handle(SignalKind::hangup())?;

    let configuration = load(files).map_err(|errors| Error::Configuration(errors.to_string()))?;
    let claim = Claim::take(state_dir)?;
    // Kept here, so that clients queue rather than fail while the control plane restarts.
    let control_socket = claim.listen(CONTROL_SOCKET)?;

    let reloads = Reloads::new(hangup, claim.listen(RELOAD_SOCKET)?).doing("listen for reloads")?;

    let mut processes = Processes::default();
    processes.supervisor.pid = process::id();
    let processes = watch::Sender::new(processes);
    let mut data = Child::new(DATAPLANE, &claim.dir, &processes, |all| &mut all.dataplane);
    let mut control = Child::new(CONTROLPLANE, &claim.dir, &processes, |all| {
        &mut all.controlplane
    });
    let control_plan = watch::Sender::new(configuration.control_plan().clone());
    // Marked as changed about ten times a second, for as long as every pipeline progresses.
    let progress = watch::Sender::new(());
    let keeper = Keeper {
        child: &mut data,
        claim: &claim,
        processes: &processes,
        control_plan: &control_plan,
        progress: &progress,
        files,
        configuration,
        reloads,
    };

    let systemd = Notifier::from_env();
    let ready = || {
        systemd.tell("READY=1");
        ready();
    };
    let outcome = tokio::select! {
        biased;
        _ = terminate.recv() => Ok("SIGTERM"),
        _ = interrupt.recv() => Ok("SIGINT"),
        error = keeper.keep(ready) => Err(error),
        never = controlplane::keep(&mut control, &control_socket, &control_plan, &processes) => {
            match never {}
        }
        never = systemd.feed_watchdog(progress.subscribe()) => match never {},
    };
    systemd.tell("STOPPING=1");
    let outcome = outcome.map(|signal| info!("stopping on {signal}"));
    drop(control_socket);
    tokio::join!(data.stop(), control.stop());
    outcome
}
