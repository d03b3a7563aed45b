//! Key frames and delta frames by KeyFrameCount (Part 14, 6.2.4.3).

use taktgate_transcode::frames::{Delta, Frames};
use taktgate_uadp::FieldEncoding;

pub(super) struct Deltas {
    key_frame_count: u32,
    /// The cycles that may still pass before the next key frame.
    cycles_left: u32,
    /// The fields as subscribers have them, and the status that went with them.
    sent: (Vec<u8>, u16),
    changes: Box<[u8]>,
}

impl Deltas {
    pub(super) fn new(key_frame_count: u32, capacity: usize) -> Self {
        Self {
            key_frame_count,
            cycles_left: 0,
            sent: (Vec::with_capacity(capacity), 0),
            changes: vec![0; capacity].into(),
        }
    }

    /// What this cycle needs to bring subscribers to `body`. `NotSmaller` asks for a key frame.
    pub(super) fn compare(
        &mut self,
        frames: &Frames,
        encoding: FieldEncoding,
        body: &[u8],
        status: u16,
    ) -> Delta {
        if self.cycles_left == 0 || status != self.sent.1 {
            return Delta::NotSmaller;
        }
        let delta = frames.delta(encoding, &self.sent.0, body, &mut self.changes);
        delta.unwrap_or(Delta::NotSmaller)
    }

    /// What the last comparison wrote.
    pub(super) fn changes(&self, len: usize) -> &[u8] {
        &self.changes[..len]
    }

    pub(super) fn note_sent(&mut self, body: &[u8], status: u16, key_frame: bool) {
        self.sent.0.clear();
        self.sent.0.extend_from_slice(body);
        self.sent.1 = status;
        if key_frame {
            self.cycles_left = self.key_frame_count;
        }
    }

    pub(super) fn note_cycle(&mut self) {
        self.cycles_left = self.cycles_left.saturating_sub(1);
    }

    /// Subscribers have nothing that a delta frame could build on.
    pub(super) fn start_over(&mut self) {
        self.cycles_left = 0;
    }
}
