//! Which launch time a path really gets.

use super::Network;
use crate::host::Queueing;
use crate::launch::Timed;
use crate::{Error, LaunchTime, Marking, Refusals, Shaping};

/// The least time that a frame with no slot is given to pass etf, in nanoseconds.
const LEAST_PASSAGE: u64 = 50_000;

/// How the frames of one pipeline and one marking leave an interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Egress {
    pub(super) may_bypass: bool,
    pub(super) timed: Option<Timed>,
    asked: Option<LaunchTime>,
    /// Why the launch time cannot be AF_XDP's, if that was asked for.
    no_metadata: Option<&'static str>,
}

impl Egress {
    pub(super) fn new(
        shaping: &Shaping,
        queueing: &Queueing,
        marking: Marking,
        pipeline: usize,
    ) -> Result<Self, &'static str> {
        let (asked, priority) = (shaping.launch_time, marking.priority());
        let wanted = matches!(asked, Some(LaunchTime::Txtime | LaunchTime::AfXdp));
        let etf = queueing
            .etf(priority)
            .filter(|_| wanted || !queueing.assists());
        if etf.is_some_and(|etf| etf.deadline_mode) {
            return Err("etf is in deadline_mode, where it holds no frame until its time");
        }
        let own_queue = u16::try_from(pipeline).ok().map(|queue| queue..queue + 1);
        let no_metadata = if !etf.is_some_and(|etf| etf.offload) {
            Some("the NIC's launch time is off: its queue needs etf with offload")
        } else if queueing.has_software_gates() {
            Some("AF_XDP would go round the gates, as taprio is not offloaded")
        } else if queueing.queues(priority) != own_queue {
            Some(
                "AF_XDP sends on the queue with its pipeline's number, and its priority has another",
            )
        } else {
            None
        };
        let margin = u64::try_from(shaping.launch_lead.as_nanos()).unwrap_or(0);
        Ok(Self {
            may_bypass: asked == Some(LaunchTime::AfXdp) && no_metadata.is_none()
                || !shaping.gates && !queueing.is_shaped() && marking.queue.is_none(),
            timed: etf.map(|etf| Timed {
                lead: margin + if etf.offload { etf.delta } else { 0 },
                delay: if etf.offload { 0 } else { etf.delta },
                passage: etf.delta.max(LEAST_PASSAGE),
            }),
            asked,
            no_metadata,
        })
    }

    /// Why a path that has this launch time lacks the one that was asked for, if it does.
    pub(super) fn lack(&self, found: LaunchTime) -> Option<&'static str> {
        Some(match self.asked.filter(|&asked| asked != found)? {
            LaunchTime::Software => {
                "its queue has etf, which drops a frame that has no launch time"
            }
            LaunchTime::Txtime => {
                "its queue has no etf, so the kernel would ignore the launch time. `taktgate tsn apply` installs one"
            }
            LaunchTime::AfXdp => self
                .no_metadata
                .unwrap_or("its frames do not leave by AF_XDP"),
        })
    }
}

impl Network {
    /// The frames that etf has dropped on an interface since opening.
    pub fn refusals(&self, interface: Option<usize>) -> Refusals {
        self.outlets.refusals(super::lane_of(interface))
    }
}

pub(super) fn no_metadata(interface: &str, why: &str) -> Error {
    Error::Invalid(format!(
        "{interface} cannot have launch_time \"af_xdp\": {why}. \"txtime\" works on any driver"
    ))
}
