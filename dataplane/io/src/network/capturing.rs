//! Switching a capture on and off, and reading it.

use super::Network;
use crate::{Tapped, capture};

impl Network {
    /// Makes every pipeline copy each frame that it receives or sends into a ring of 32 MiB, which
    /// is allocated here. It forgets what an earlier capture left, and does nothing while one is on.
    ///
    /// A frame is copied when it is queued, so one that the kernel then refuses is there too. Our
    /// own datagrams that the kernel loops back are there only once.
    pub fn start_capture(&self) {
        self.ask_for_details(true);
        self.capture.start();
    }

    /// Ends the copying and frees the rings. What they held waits for one more
    /// [`Self::drain_capture`].
    pub fn stop_capture(&self) {
        self.capture.stop();
        self.ask_for_details(false);
    }

    /// Lends `handle` the frames that were copied since the last call, oldest first.
    pub fn drain_capture(&self, handle: impl FnMut(Tapped<'_>)) {
        self.capture.drain(handle);
    }

    /// How many frames found their ring full since the capture was started.
    pub fn capture_dropped(&self) -> u64 {
        self.capture.dropped()
    }

    fn ask_for_details(&self, wanted: bool) {
        for flow in &self.flows {
            for socket in &flow.inlets {
                capture::ask_for_details(socket, flow.framing(), wanted);
            }
        }
    }
}
