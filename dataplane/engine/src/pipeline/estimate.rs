//! A cautious guess at how long some work will take.

use std::ops::RangeInclusive;

/// Rises at once to what was last seen and sinks slowly. The upper bound keeps one preemption
/// from passing for the cost of the work.
#[derive(Debug)]
pub(super) struct Estimate {
    nanos: u64,
    bounds: RangeInclusive<u64>,
}

impl Estimate {
    pub(super) fn new(bounds: RangeInclusive<u64>) -> Self {
        let nanos = *bounds.end();
        Self { nanos, bounds }
    }

    #[inline]
    pub(super) fn get(&self) -> u64 {
        self.nanos
    }

    #[inline]
    pub(super) fn observe(&mut self, nanos: u64) {
        let sunk = self.nanos - self.nanos / 32;
        self.nanos = nanos
            .max(sunk)
            .clamp(*self.bounds.start(), *self.bounds.end());
    }
}
