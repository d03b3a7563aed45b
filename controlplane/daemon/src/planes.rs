//! The main functions of the supervisor's two children.
//!
//! The supervisor runs its own executable as `--state-dir DIR dataplane|controlplane --supervisor
//! PID`. Standard input is the socket that the child is to accept on. The control plane's standard
//! output is a socket on which it hears of its work and proposes changes, and the data
//! plane's is the file of its nonces.

use std::ffi::CStr;
use std::fs::File;
use std::io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use std::{io, mem};

use rustix::process::{Pid, Signal, getppid, set_parent_process_death_signal};
use rustix::thread::{self, CapabilitySet, CapabilitySets};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use taktgate_control_plan::ControlPlan;
use tokio::net::UnixListener;
use tokio::runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{oneshot, watch};

use crate::control::Server;
use crate::discovery::Discovery;
use crate::error::{Doing, Error};
use crate::monitor;
use crate::news::Listener;
use crate::services::Services;
use crate::state_dir::StateDir;

/// How often a DDS participant that could not join tries again.
const RETRY: Duration = Duration::from_secs(2);

/// The subcommand that must call [`dataplane`].
pub const DATAPLANE: &str = "dataplane";
/// The subcommand that must call [`controlplane`].
pub const CONTROLPLANE: &str = "controlplane";

/// Runs the data plane until SIGTERM.
pub fn dataplane(supervisor: i32) -> Result<(), Error> {
    join(supervisor, c"taktgate-data").doing("join the supervisor")?;
    let stop = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(SIGTERM, Arc::clone(&stop)).doing("handle SIGTERM")?;
    let listener = inherited(io::stdin()).doing("take over the data plane's socket")?;
    let nonces = take_stdout().doing("take over the file of nonces")?;
    taktgate_engine::serve(listener, nonces, &stop).doing("run the data plane")
}

/// Leaves `/dev/null` in its place, so that nothing printed can land in the file.
fn take_stdout() -> io::Result<File> {
    let file = inherited(io::stdout())?;
    rustix::stdio::dup2_stdout(File::options().write(true).open("/dev/null")?)?;
    Ok(file)
}

/// Runs the control plane, without privileges, until it is ended. The caller must be the process's only thread.
pub fn controlplane(supervisor: i32, state_dir: &Path) -> Result<(), Error> {
    // The way to the directory may need the capabilities that are about to go.
    let dir = StateDir::open(state_dir)?;
    drop_privileges().doing("drop the control plane's privileges")?;
    join(supervisor, c"taktgate-ctrl").doing("join the supervisor")?;
    let services = Arc::new(
        dir.try_clone()
            .and_then(Services::new)
            .doing("start the bridges")?,
    );
    let runtime = runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.and_then(|it| it.block_on(serve_control(dir, Arc::clone(&services))));
    services.stop();
    match outcome {
        // The supervisor closes its socket as it ends.
        Err(error) if matches!(error.kind(), UnexpectedEof | BrokenPipe | ConnectionReset) => {
            Ok(())
        }
        outcome => outcome.doing("run the control plane"),
    }
}

async fn serve_control(dir: StateDir, services: Arc<Services>) -> io::Result<()> {
    let listener: net::UnixListener = inherited(io::stdin())?;
    listener.set_nonblocking(true)?;
    let mut terminate = signal(SignalKind::terminate())?;

    let http = watch::Sender::new(None);
    let apply = |plan: ControlPlan| {
        services.apply(&plan);
        http.send_if_modified(|address| mem::replace(address, plan.http) != plan.http);
    };
    // All is known before the first request for the status.
    let (news, reply) = Listener::start(inherited(io::stdout())?, services.editor(), apply).await?;
    let processes = news.processes.subscribe();
    let discovery = discover(Discovery::new(
        dir.try_clone()?,
        processes.clone(),
        services.handles(),
    ))?;
    monitor::start(dir.try_clone()?, http.subscribe())?;
    let server = Server {
        dir,
        processes,
        changes: news.changes.subscribe(),
        services: Arc::clone(&services),
    };
    tokio::select! {
        biased;
        _ = terminate.recv() => Ok(()),
        _ = discovery => Err(io::Error::other("discovery has failed")),
        Err(error) = news.run(reply, async || services.take_a_turn().await) => Err(error),
        () = async {
            loop {
                tokio::time::sleep(RETRY).await;
                services.retry();
            }
        } => Ok(()),
        never = server.serve(UnixListener::from_std(listener)?) => match never {},
    }
}

/// Gives discovery a thread, so that a flood of announcements cannot hold up the control socket.
/// The channel closes if it ends.
fn discover(discovery: Discovery) -> io::Result<oneshot::Receiver<()>> {
    let runtime = runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let (alive, ended) = oneshot::channel();
    let thread = std::thread::Builder::new().name("taktgate-disc".into());
    thread.spawn(move || {
        let _alive = alive;
        runtime.block_on(discovery.run())
    })?;
    Ok(ended)
}

fn inherited<T: From<OwnedFd>>(stream: impl AsFd) -> io::Result<T> {
    stream.as_fd().try_clone_to_owned().map(T::from)
}

/// Ties this process's life to the supervisor's, and leaves the terminal's signals to it.
fn join(supervisor: i32, name: &CStr) -> io::Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    // The supervisor may have died before the line above.
    if Pid::as_raw(getppid()) != supervisor {
        return Err(io::Error::other("it is not this process's parent"));
    }
    for signal in [SIGINT, SIGHUP] {
        signal_hook::flag::register(signal, Arc::default())?;
    }
    Ok(thread::set_name(name)?)
}

fn drop_privileges() -> io::Result<()> {
    thread::set_no_new_privs(true)?;
    // This needs CAP_SETPCAP, and fails past the kernel's last capability. What stays in the
    // bounding set cannot be gained under no_new_privs.
    for bit in 0..u64::BITS {
        let capability = CapabilitySet::from_bits_retain(1 << bit);
        if thread::remove_capability_from_bounding_set(capability).is_err() {
            break;
        }
    }
    // The ambient set empties along with these.
    let none = CapabilitySets {
        effective: CapabilitySet::empty(),
        permitted: CapabilitySet::empty(),
        inheritable: CapabilitySet::empty(),
    };
    Ok(thread::set_capabilities(None, none)?)
}
