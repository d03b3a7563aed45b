//! Lets a test decide what time it is on a pipeline.

use taktgate_tsn::{Clock, Fit, TimeBase, monotonic_nanos};

use super::{Command, Pipeline};

impl Pipeline {
    /// Gives it a time base that follows no clock of the host.
    pub(crate) fn detach_clock(&mut self) {
        self.cx.clock = TimeBase::new(Clock::Ptp(0));
        self.publisher.align(0, &self.cx);
    }

    /// Sets the time. Unless it is a `step`, the pipeline takes it to have passed.
    pub(crate) fn set_time(&mut self, nanos: u64, step: bool) {
        let at = monotonic_nanos();
        let fit = Fit {
            at,
            offset: nanos.wrapping_sub(at).cast_signed(),
            ..Fit::default()
        };
        if step {
            self.command(Command::SetClock(fit));
        } else {
            self.cx.clock.adopt(fit);
        }
    }

    /// Sheds the routes below this rank, as an overload would.
    pub(crate) fn set_floor(&mut self, floor: u16) {
        self.cx.floor = floor;
    }

    pub(crate) fn command(&mut self, command: Command) {
        self.apply(command);
    }

    /// Does all that is due.
    pub(crate) fn catch_up(&mut self) {
        self.cx.tick();
        while self.publisher.slack(&mut self.cx) == Some(0) {
            self.turn();
        }
    }
}
