//! What a message takes on an Ethernet link (IEEE 802.3, clauses 3 and 4).

use std::ops::AddAssign;

/// Addresses, EtherType and frame check sequence.
const FRAMING: usize = 18;
const TAG: usize = 4;
const MIN_PAYLOAD: usize = 46;
/// Preamble, start delimiter, and the gap before the next frame.
const SPACING: usize = 20;
const UDP: usize = 8;
const FRAGMENT_HEADER: usize = 8;

/// What carries the messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Transport {
    Ethernet,
    Ipv4,
    Ipv6,
}

/// How messages become frames.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Carrier {
    pub(crate) transport: Transport,
    pub(crate) tagged: bool,
    pub(crate) mtu: usize,
}

/// Frames that are sent back to back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Frames {
    pub(crate) count: u64,
    /// With the spacing of each.
    pub(crate) wire_bytes: u64,
    /// The longest payload of a frame, unpadded: IEEE 802.1Q's MaxFrameSize.
    pub(crate) longest_payload: usize,
}

impl Carrier {
    /// The longest message that fits one frame.
    pub(crate) fn room(self) -> usize {
        match self.transport {
            Transport::Ethernet => self.mtu,
            _ => self.mtu - self.ip_header() - UDP,
        }
    }

    /// The frames of a message of `len` bytes: IP fragments, if it does not fit one.
    pub(crate) fn frames(self, len: usize) -> Frames {
        if self.transport == Transport::Ethernet || len <= self.room() {
            return self.frame(self.mtu - self.room() + len);
        }
        let extension = usize::from(self.transport == Transport::Ipv6) * FRAGMENT_HEADER;
        let header = self.ip_header() + extension;
        // Offsets count in units of eight bytes.
        let step = (self.mtu - header) & !7;
        let (mut frames, mut rest) = (Frames::default(), UDP + len);
        while header + rest > self.mtu {
            frames += self.frame(header + step);
            rest -= step;
        }
        frames += self.frame(header + rest);
        frames
    }

    /// From the destination address to the check sequence. A tagged frame is padded so that it
    /// stays long enough when a bridge removes the tag.
    pub(crate) fn frame_len(self, payload: usize) -> usize {
        FRAMING + usize::from(self.tagged) * TAG + payload.max(MIN_PAYLOAD)
    }

    fn frame(self, payload: usize) -> Frames {
        Frames {
            count: 1,
            wire_bytes: (self.frame_len(payload) + SPACING) as u64,
            longest_payload: payload,
        }
    }

    fn ip_header(self) -> usize {
        match self.transport {
            Transport::Ethernet => 0,
            Transport::Ipv4 => 20,
            Transport::Ipv6 => 40,
        }
    }
}

impl Frames {
    pub(crate) fn times(self, copies: u64) -> Self {
        Self {
            count: self.count * copies,
            wire_bytes: self.wire_bytes * copies,
            ..self
        }
    }
}

impl AddAssign for Frames {
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.wire_bytes += other.wire_bytes;
        self.longest_payload = self.longest_payload.max(other.longest_payload);
    }
}

/// What a tagged frame with this payload takes on the wire.
pub(crate) fn wire_bytes(payload: usize) -> u64 {
    (FRAMING + TAG + payload.max(MIN_PAYLOAD) + SPACING) as u64
}

/// The nanoseconds that `bytes` take at `speed` bits a second.
pub(crate) fn wire_time(bytes: u64, speed: u64) -> u64 {
    let nanos = (u128::from(bytes) * 8_000_000_000).div_ceil(speed.into());
    u64::try_from(nanos).unwrap_or(u64::MAX)
}
