//! A reader's side of a change of Plan.

use std::mem::swap;

use super::Reader;

impl Reader {
    /// Becomes `old`, which has the same settings, and keeps of its own only what holds indices.
    pub(in crate::pipeline) fn take_over(&mut self, old: &mut Self, slot: usize) {
        swap(self, old);
        swap(&mut self.filter, &mut old.filter);
        if let (Some(own), Some(other)) = (&mut self.sink, &mut old.sink) {
            swap(&mut own.relays, &mut other.relays);
        }
        if let (Some(own), Some(other)) = (&mut self.learning, &old.learning) {
            own.0 = other.0;
        }
        if let Some((dds, _)) = self.dds() {
            dds.timer = slot;
        }
    }

    /// Keeps the counts of a predecessor, but not what they say of the present.
    pub(in crate::pipeline) fn start_afresh(&self) {
        self.counters.heard_at.set(0);
        self.counters.needs_key_frame.set(false);
        self.counters.needs_metadata.set(false);
        self.counters.dds.matched.set(0);
    }
}
