//! From the time base of the cycles to the clocks by which frames are held.

use taktgate_io::Departure;
use taktgate_tsn::{Clock, ClockTime, TimeBase, monotonic_nanos};

pub(super) struct Departures {
    clock: Clock,
    tai: TimeBase,
}

impl Departures {
    pub(super) fn new(clock: Clock) -> Self {
        let tai = TimeBase::new(Clock::Tai);
        Self { clock, tai }
    }

    /// The NIC's clock is the time base if that is a PTP device, and is else taken to keep TAI.
    pub(super) fn at(&mut self, time: ClockTime, base: &TimeBase) -> Departure {
        let mut tai = time.0;
        if self.clock != Clock::Tai {
            let now = monotonic_nanos();
            self.tai.check(now);
            tai = (tai + self.tai.at(now).0).saturating_sub(base.at(now).0);
        }
        let device = if matches!(self.clock, Clock::Ptp(_)) {
            time.0
        } else {
            tai
        };
        Departure { tai, device }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn etf_gets_tai_whatever_the_time_base() {
        const HOUR: u64 = 3_600_000_000_000;
        for clock in [Clock::Tai, Clock::Realtime, Clock::Ptp(0)] {
            let base = TimeBase::new(clock);
            let time = ClockTime(base.now().0 + HOUR);
            let Departure { tai, device } = Departures::new(clock).at(time, &base);
            assert!(tai.abs_diff(taktgate_tsn::tai_nanos() + HOUR) < HOUR / 360);
            assert_eq!(device, if clock == Clock::Ptp(0) { time.0 } else { tai });
        }
    }
}
