//! The control plane's work: OPC UA sessions, and the bridges that use them.
//!
//! It runs on threads of its own, so that a busy bridge cannot hold up the control socket.

mod slots;

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use taktgate_control_plan::status::ControlStatus;
use taktgate_control_plan::{ControlPlan, OpcUaConnection};
use taktgate_opcua::{Client, Pki};
use tokio::runtime::{self, Runtime};

use self::slots::Slots;
use crate::state_dir::StateDir;

/// One thread can decode a server's messages while the other turns them into samples.
const THREADS: usize = 2;
const STOP_PATIENCE: Duration = Duration::from_secs(1);

/// It must be dropped outside any runtime.
pub(crate) struct Services {
    running: Mutex<Running>,
    runtime: Runtime,
    pki: Pki,
    /// The way to the certificates leads through it.
    _dir: StateDir,
}

#[derive(Default)]
struct Running {
    clients: Slots<OpcUaConnection, Client>,
}

impl Services {
    pub(crate) fn new(dir: StateDir) -> io::Result<Self> {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(THREADS)
            .thread_name("taktgate-bridge")
            .enable_all()
            .build()?;
        Ok(Self {
            running: Mutex::default(),
            runtime,
            pki: Pki::new(&dir.entry(""), dir.path()),
            _dir: dir,
        })
    }

    /// Makes `plan` what runs, and leaves alone each service whose part of it has not changed.
    pub(crate) fn apply(&self, plan: &ControlPlan) {
        let _inside = self.runtime.enter();
        let running = &mut *self.running.lock().unwrap_or_else(PoisonError::into_inner);
        (running.clients).update(plan.opcua_connections.clone(), |name, connection| {
            Client::start(name, connection, self.pki.clone())
        });
    }

    /// Stops all services, and gives them a moment to close their sessions.
    pub(crate) fn stop(&self) {
        self.apply(&ControlPlan::default());
        let deadline = Instant::now() + STOP_PATIENCE;
        while self.runtime.metrics().num_alive_tasks() > 0 && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }

    pub(crate) fn status(&self) -> ControlStatus {
        let running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        ControlStatus {
            opcua_connections: running.clients.status(Client::status),
        }
    }
}
