//! What every route needs while it handles a frame or a timer.

use taktgate_rtps::Instant;
use taktgate_tsn::{Clock, TimeBase};

use taktgate_transcode::frames::Scratch;

use super::keyring::Keyring;
use super::notice::Notices;
use super::outbox::Outbox;
use super::timers::Timers;
use crate::crossing::Exit;
use crate::plan::MAX_NETWORK_MESSAGE;

pub(super) struct Context {
    pub(super) outbox: Outbox,
    /// The deadlines of the DDS endpoints: the DataSetReaders' first, then the DataSetWriters'.
    pub(super) timers: Timers,
    /// For a message that cannot be written straight into one frame.
    pub(super) scratch: Box<[u8]>,
    /// For a key frame into which a delta frame is being merged.
    pub(super) merged: Box<[u8]>,
    pub(super) merge_scratch: Scratch,
    /// By security group.
    pub(super) keyrings: Box<[Keyring]>,
    pub(super) notices: Notices,
    /// The way to the control plane, where a route needs it.
    pub(super) exit: Option<Box<Exit>>,
    pub(super) clock: TimeBase,
    /// Routes of a lower rank are being shed.
    pub(super) floor: u16,
    /// The monotonic time at which this piece of work began.
    pub(super) now: u64,
    utc: Option<i64>,
}

/// The parts of a [`Context`] whose size follows from the Plan.
pub(super) struct Workspace {
    pub(super) timers: Timers,
    scratch: Box<[u8]>,
    merged: Box<[u8]>,
}

impl Workspace {
    /// `largest` is the longest DataSetMessage of any route.
    pub(super) fn new(endpoints: usize, largest: usize) -> Self {
        Self {
            timers: Timers::new(endpoints),
            scratch: vec![0; largest.max(MAX_NETWORK_MESSAGE)].into(),
            merged: vec![0; largest].into(),
        }
    }
}

impl Context {
    pub(super) fn new(
        outbox: Outbox,
        notices: Notices,
        clock: Clock,
        workspace: Workspace,
    ) -> Self {
        Self {
            outbox,
            timers: workspace.timers,
            scratch: workspace.scratch,
            merged: workspace.merged,
            merge_scratch: Scratch::new(u16::MAX.into()),
            keyrings: Box::default(),
            notices,
            exit: None,
            clock: TimeBase::new(clock),
            floor: 0,
            now: taktgate_tsn::monotonic_nanos(),
            utc: None,
        }
    }

    /// Leaves the old timers in `other`. A buffer that is large enough stays, as its pages are in.
    pub(super) fn exchange(&mut self, other: &mut Workspace) {
        std::mem::swap(&mut self.timers, &mut other.timers);
        if other.merged.len() > self.merged.len() {
            std::mem::swap(&mut self.scratch, &mut other.scratch);
            std::mem::swap(&mut self.merged, &mut other.merged);
        }
    }

    /// Starts a new piece of work.
    #[inline]
    pub(super) fn tick(&mut self) {
        self.now = taktgate_tsn::monotonic_nanos();
        self.utc = None;
    }

    #[inline]
    pub(super) fn instant(&self) -> Instant {
        Instant(self.now)
    }

    /// Nanoseconds since 1970, read at most once for each piece of work.
    #[inline(always)]
    pub(super) fn utc(&mut self) -> i64 {
        match self.utc {
            Some(utc) => utc,
            None => *self.utc.insert(self.clock.utc()),
        }
    }

    #[inline]
    pub(super) fn arm(&mut self, timer: usize, deadline: Option<Instant>) {
        if let Some(deadline) = deadline {
            self.timers.arm(timer, deadline.0);
        }
    }
}
