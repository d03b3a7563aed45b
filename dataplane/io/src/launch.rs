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

/// The times of a path whose queue has etf, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timed {
    /// How long before it is to leave a frame must be handed over.
    pub(crate) lead: u64,
    /// What is added to its time. With no offload, etf lets a frame go this much before its txtime.
    pub(crate) delay: u64,
    /// From now until the txtime of a frame that has no slot.
    pub(crate) passage: u64,
}

/// When frames are to leave, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Departure {
    /// On `CLOCK_TAI`, for etf.
    pub tai: u64,
    /// On the NIC's clock, for AF_XDP.
    pub device: u64,
}

/// Gives each frame its launch time.
#[derive(Debug, Default)]
pub(crate) struct Launcher {
    pub(crate) departure: Option<Departure>,
    last_txtime: u64,
}

impl Launcher {
    /// Frames of one instant get times a nanosecond apart, as etf may reorder equal ones.
    pub(crate) fn txtime(&mut self, timed: Timed) -> u64 {
        const SAME_INSTANT: u64 = 1_000;
        let Some(departure) = self.departure else {
            return taktgate_tsn::tai_nanos() + timed.passage;
        };
        let time = departure.tai + timed.delay;
        self.last_txtime = match self.last_txtime.checked_sub(time) {
            Some(..SAME_INSTANT) => self.last_txtime + 1,
            _ => time,
        };
        self.last_txtime
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_of_one_instant_keep_their_order_and_others_leave_soon() {
        let timed = Timed {
            lead: 100,
            delay: 300,
            passage: 50_000,
        };
        let mut launcher = Launcher::default();
        let times = [9_000, 9_000, 9_000, 19_000, 4_000].map(|tai| {
            launcher.departure = Some(Departure { tai, device: 0 });
            launcher.txtime(timed)
        });
        assert_eq!(times, [9_300, 9_301, 9_302, 19_300, 4_300]);
        launcher.departure = None;
        assert!(taktgate_tsn::tai_nanos() + 50_000 <= launcher.txtime(timed));
    }
}
