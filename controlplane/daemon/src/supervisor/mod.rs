//! `taktgate run`: the parent of the two planes.
//!
//! The supervisor reads the files and the stored changes, and keeps the Plan in force. It has the rights to read them,
//! which the control plane has given up, and either plane can then restart without the other.

mod bulletin;
mod child;
mod controlplane;
mod dataplane;
mod notify;
mod pulse;
mod switch;
mod wishes;

use std::path::{Path, PathBuf};
use std::process;

use taktgate_config::Configuration;
use taktgate_engine::participant::Attachment;
use tokio::runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, watch};
use tracing::{info, warn};

use self::bulletin::Bulletin;
use self::child::Child;
use self::dataplane::Keeper;
use self::notify::Notifier;
use self::wishes::Doors;
pub(crate) use self::wishes::Outcome;
use crate::changes::{self, Setup};
use crate::error::{Doing, Error};
use crate::planes::{CONTROLPLANE, DATAPLANE};
use crate::state_dir::{CHANGES_SOCKET, CONTROL_SOCKET, Claim, RELOAD_SOCKET};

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

fn load(files: &[PathBuf]) -> Result<Configuration, Error> {
    let configuration = Configuration::load(files)?;
    check_participants(&configuration)?;
    for warning in configuration.warnings() {
        warn!("{warning}");
    }
    Ok(configuration)
}

/// The data plane does not know the participants that only the control plane has.
fn check_participants(configuration: &Configuration) -> Result<(), Error> {
    for participant in configuration.control_plan().participants.values() {
        match Attachment::of(participant) {
            Err(failure) if failure.bad_configuration => {
                return Err(configuration.explain(&failure).into());
            }
            _ => {}
        }
    }
    Ok(())
}

async fn supervise(files: &[PathBuf], state_dir: &Path, ready: impl FnOnce()) -> Result<(), Error> {
    let handle = |kind| signal(kind).doing("handle signals");
    let mut terminate = handle(SignalKind::terminate())?;
    let mut interrupt = handle(SignalKind::interrupt())?;
    let hangup = handle(SignalKind::hangup())?;

    let configuration = load(files)?;
    let claim = Claim::take(state_dir)?;
    let mut setup = Setup::new(configuration, changes::read(&claim.dir)?);
    for written in files
        .iter()
        .filter_map(|it| it.metadata().ok()?.modified().ok())
    {
        setup.date(written);
    }
    // Kept here, so that clients queue rather than fail while the control plane restarts.
    let control_socket = claim.listen(CONTROL_SOCKET)?;
    let sockets = [claim.listen(RELOAD_SOCKET)?, claim.listen(CHANGES_SOCKET)?];
    let doors = Doors::new(hangup, sockets).doing("listen for reloads")?;

    let bulletin = Bulletin::default();
    bulletin.post(&setup);
    let processes = &bulletin.processes;
    processes.send_modify(|all| all.supervisor.pid = process::id());
    let mut data = Child::new(DATAPLANE, &claim.dir, processes, |all| &mut all.dataplane);
    let mut control = Child::new(CONTROLPLANE, &claim.dir, processes, |all| {
        &mut all.controlplane
    });
    // Marked as changed about ten times a second, for as long as every pipeline progresses.
    let progress = watch::Sender::new(());
    let (asking, wishes) = mpsc::channel(1);
    let keeper = Keeper {
        child: &mut data,
        claim: &claim,
        bulletin: &bulletin,
        progress: &progress,
        files,
        setup,
        wishes,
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
        never = controlplane::keep(&mut control, &control_socket, &bulletin, &asking) => {
            match never {}
        }
        never = doors.serve(&bulletin, &asking) => match never {},
        never = systemd.feed_watchdog(progress.subscribe()) => match never {},
    };
    systemd.tell("STOPPING=1");
    let outcome = outcome.map(|signal| info!("stopping on {signal}"));
    drop(control_socket);
    tokio::join!(data.stop(), control.stop());
    outcome
}
