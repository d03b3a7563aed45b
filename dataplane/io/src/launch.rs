//! What holds a frame until its time.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A way to make a frame leave at a given time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LaunchTime {
    /// The sender sleeps, spins, and then sends.
    Software,
    /// `SO_TXTIME`, and an etf queueing discipline.
    Txtime,
    /// The launch time in AF_XDP's transmit metadata, which the NIC honours.
    AfXdp,
}

impl fmt::Display for LaunchTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Software => "software",
            Self::Txtime => "txtime",
            Self::AfXdp => "af_xdp",
        })
    }
}

/// What an interface is asked to do with the timing of frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shaping {
    /// What cyclic frames must have. With `None` they get `SO_TXTIME` where their queue has etf.
    pub launch_time: Option<LaunchTime>,
    /// How long before the kernel or the NIC needs a frame with a launch time it is handed over.
    pub launch_lead: Duration,
    /// Whether all frames must pass the queueing discipline, even while that is not taprio.
    pub gates: bool,
}

impl Default for Shaping {
    fn default() -> Self {
        Self {
            launch_time: None,
            launch_lead: Duration::from_micros(100),
            gates: false,
        }
    }
}
