//! What a gateway says of itself. The member names are those of `taktgate status --json`.

use serde::{Deserialize, Serialize};
use taktgate_control_plan::status::ControlStatus;
use taktgate_engine::status::Status;

use crate::Changes;

/// The state of a running gateway.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The version of the running gateway, which may differ from that of whoever asks.
    pub version: String,
    /// Its processes.
    pub processes: Processes,
    /// How its configuration differs from its files.
    #[serde(default)]
    pub changes: Changes,
    /// Why the data plane has nothing to report. `status` is then empty.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The data plane's states and counters.
    #[serde(flatten)]
    pub status: Status,
    /// The control plane's.
    #[serde(flatten)]
    pub control: ControlStatus,
}

/// The three processes of a gateway.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Processes {
    /// `taktgate run` itself.
    pub supervisor: Supervisor,
    /// The process that forwards.
    pub dataplane: Plane,
    /// The process that serves the control socket.
    pub controlplane: Plane,
}

/// The parent of the planes.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Supervisor {
    /// Its process id.
    pub pid: u32,
    /// How often it has started the pipelines or given them new keys.
    #[serde(default)]
    pub generation: u64,
}

/// A process that is started again when it ends.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plane {
    /// Its process id, or `None` while it waits to be started again.
    pub pid: Option<u32>,
    /// How often it has been started again.
    pub restarts: u64,
    /// Why it last ended.
    pub last_failure: Option<String>,
}

impl Plane {
    pub(crate) fn started(&mut self, pid: Option<u32>) {
        self.pid = pid;
        self.restarts += u64::from(self.last_failure.is_some());
    }

    pub(crate) fn ended(&mut self, why: String) {
        self.pid = None;
        self.last_failure = Some(why);
    }
}
