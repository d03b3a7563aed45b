//! Gathers the frames of a capture until the client takes them.

use std::net::SocketAddrV4;

use taktgate_io::Network;

use crate::link::{self, CapturedFrame};
use crate::setup::Wiring;

/// A capture whose client has not asked for this long has lost it, in nanoseconds.
const PATIENCE: u64 = 2_000_000_000;
/// The most that waits for the client, counting this much for each frame beside its bytes.
const MOST_BYTES: usize = 32 << 20;
const FRAME_COST: usize = 128;

#[derive(Debug)]
pub(super) struct Capture {
    pub(super) id: u64,
    pub(super) ends_at: u64,
    frames: Vec<CapturedFrame>,
    bytes: usize,
    /// Here, and in the pipelines before this capture began.
    dropped: u64,
    dropped_before: u64,
}

impl Capture {
    pub(super) fn start(id: u64, network: &Network, now: u64) -> Self {
        network.drain_capture(|_| {});
        network.start_capture();
        Self {
            id,
            ends_at: now + PATIENCE,
            frames: Vec::new(),
            bytes: 0,
            dropped: 0,
            dropped_before: network.capture_dropped(),
        }
    }

    pub(super) fn collect(&mut self, wiring: &Wiring, network: &Network) {
        network.drain_capture(|tapped| {
            let interface = wiring.interface_name(tapped.interface);
            self.add(interface, tapped.outbound, tapped.unix_nanos, tapped.frame);
        });
    }

    /// Adds a datagram of DDS discovery, which no pipeline sees.
    pub(super) fn add_udp(
        &mut self,
        interface: &str,
        outbound: bool,
        (from, to): (SocketAddrV4, SocketAddrV4),
        payload: &[u8],
    ) {
        let frame = taktgate_io::udp_frame(from.into(), to.into(), payload);
        self.add(interface, outbound, taktgate_tsn::utc_nanos(), &frame);
    }

    pub(super) fn take(&mut self, network: &Network, now: u64) -> link::Capture {
        (self.bytes, self.ends_at) = (0, now + PATIENCE);
        let mut frames = std::mem::take(&mut self.frames);
        frames.sort_by_key(|frame| frame.time);
        let dropped = self.dropped
            + network
                .capture_dropped()
                .saturating_sub(self.dropped_before);
        link::Capture { frames, dropped }
    }

    fn add(&mut self, interface: &str, outbound: bool, time: i64, bytes: &[u8]) {
        if self.bytes >= MOST_BYTES {
            self.dropped += 1;
            return;
        }
        self.bytes += bytes.len() + FRAME_COST;
        self.frames.push(CapturedFrame {
            interface: interface.to_owned(),
            outbound,
            time,
            bytes: bytes.to_vec(),
        });
    }
}
