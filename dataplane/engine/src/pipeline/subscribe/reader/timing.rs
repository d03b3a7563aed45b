//! A reader's place in the cycle (Part 14, 6.3.1.4.8 and 6.3.1.4.9).

use super::Reader;
use crate::pipeline::context::Context;

impl Reader {
    /// Counts a new message that has come after its deadline.
    #[inline]
    pub(super) fn check_deadline(&self, cx: &Context) {
        if let Some(deadline) = &self.deadline {
            self.counters
                .late
                .add(deadline.is_past(cx.clock.at(cx.now)).into());
        }
    }

    /// Writes to DDS the samples that have waited for their offset.
    pub(in crate::pipeline) fn release(&mut self, cx: &mut Context) {
        if let Some(sink) = &mut self.sink
            && let (Some(held), Some(dds)) = (&mut sink.held, &mut sink.dds)
        {
            held.release(dds, cx);
        }
    }
}
