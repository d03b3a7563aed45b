//! Numbers that one pipeline writes and any thread reads.
//!
//! With a single writer, counting is a plain load and store. Each block is aligned to a pair of
//! cache lines, the unit that processors prefetch, so no two pipelines write to the same one.

mod histogram;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

pub(crate) use histogram::Histogram;
use taktgate_transcode::Fault;
use taktgate_uadp::ErrorClass;

use crate::status::Reasons;

/// A number with one writer.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// A truth value with one writer.
#[derive(Debug, Default)]
pub(crate) struct Flag(AtomicBool);

impl Flag {
    #[inline]
    pub(crate) fn set(&self, value: bool) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> bool {
        self.0.load(Relaxed)
    }
}

macro_rules! reasons {
    ($($variant:ident = $name:literal,)*) => {
        /// Why something was dropped. `docs/operating.md` explains each.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Reason { $($variant,)* }

        const REASON_NAMES: &[&str] = &[$($name,)*];
    };
}

reasons! {
    Truncated = "truncated",
    Oversized = "oversized",
    Foreign = "foreign",
    Malformed = "malformed",
    Unsupported = "unsupported",
    Unmatched = "unmatched",
    TypeMismatch = "type_mismatch",
    VersionMismatch = "version_mismatch",
    Invalid = "invalid",
    BadStatus = "bad_status",
    UncertainStatus = "uncertain_status",
    Duplicate = "duplicate",
    OutOfOrder = "out_of_order",
    Expired = "expired",
    NotOwner = "not_owner",
    Filtered = "filtered",
    ReorderFull = "reorder_full",
    TransmitFull = "transmit_full",
    CrossingFull = "crossing_full",
    HandoverFull = "handover_full",
    NoRoute = "no_route",
    Limit = "limit",
    NoMetadata = "no_metadata",
    NoKeyFrame = "no_key_frame",
    Incomplete = "incomplete",
    Insecure = "insecure",
    UnknownKey = "unknown_key",
    BadSignature = "bad_signature",
    Replay = "replay",
    NoKey = "no_key",
    NoNonce = "no_nonce",
    QueueFull = "queue_full",
    InboxFull = "inbox_full",
    Shed = "shed",
}

impl From<taktgate_uadp::Error> for Reason {
    fn from(error: taktgate_uadp::Error) -> Self {
        match error.kind.class() {
            ErrorClass::Truncated => Self::Truncated,
            ErrorClass::Foreign => Self::Foreign,
            ErrorClass::Malformed => Self::Malformed,
            ErrorClass::Unsupported => Self::Unsupported,
        }
    }
}

impl From<taktgate_rtps::WireError> for Reason {
    fn from(error: taktgate_rtps::WireError) -> Self {
        match error.class() {
            taktgate_rtps::ErrorClass::Truncated => Self::Truncated,
            taktgate_rtps::ErrorClass::Foreign => Self::Foreign,
            taktgate_rtps::ErrorClass::Malformed => Self::Malformed,
        }
    }
}

impl From<Fault> for Reason {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Truncated => Self::Truncated,
            Fault::Malformed => Self::Malformed,
            Fault::TypeMismatch | Fault::UnknownEnumValue => Self::TypeMismatch,
            Fault::BoundExceeded | Fault::NoRoom => Self::Oversized,
            Fault::BadStatus => Self::BadStatus,
            Fault::UncertainStatus => Self::UncertainStatus,
        }
    }
}

/// A counter for each [`Reason`].
#[derive(Debug)]
pub(crate) struct Drops([Counter; REASON_NAMES.len()]);

impl Default for Drops {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Counter::default()))
    }
}

impl Drops {
    #[cold]
    pub(crate) fn count(&self, reason: Reason) {
        self.add(reason, 1);
    }

    pub(crate) fn add(&self, reason: Reason, amount: u64) {
        self.0[reason as usize].add(amount);
    }

    /// The sum of several blocks, by name.
    pub(crate) fn sum<'a>(blocks: impl IntoIterator<Item = &'a Self>) -> Reasons {
        let mut reasons = Reasons::new();
        for block in blocks {
            for (name, count) in REASON_NAMES.iter().zip(block.0.iter().map(Counter::get)) {
                if count > 0 {
                    *reasons.entry((*name).to_owned()).or_default() += count;
                }
            }
        }
        reasons
    }

    pub(crate) fn reasons(&self) -> Reasons {
        Self::sum([self])
    }
}

#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(crate) struct ConnectionCounters {
    pub(crate) received: Counter,
    pub(crate) discovery_received: Counter,
    pub(crate) discovery_sent: Counter,
    pub(crate) dropped: Drops,
}

/// Of a participant on one pipeline.
#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(crate) struct ParticipantCounters {
    pub(crate) received: Counter,
    pub(crate) dropped: Drops,
}

#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(crate) struct PipelineCounters {
    pub(crate) received: Counter,
    pub(crate) handed_over: Counter,
    pub(crate) dropped: Drops,
    pub(crate) residence: Histogram,
}

/// Of the DDS end of a route.
#[derive(Debug, Default)]
pub(crate) struct EndpointCounters {
    pub(crate) matched: Counter,
    pub(crate) resent: Counter,
    pub(crate) lost: Counter,
    pub(crate) deadlines_missed: Counter,
    pub(crate) liveliness_lost: Counter,
}

/// What each sample touches comes first, in one cache line.
#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(crate) struct ReaderCounters {
    pub(crate) forwarded: Counter,
    /// When the last new DataSetMessage came, on the monotonic clock; 0 before the first key frame.
    pub(crate) heard_at: Counter,
    pub(crate) needs_key_frame: Flag,
    pub(crate) needs_metadata: Flag,
    pub(crate) lost: Counter,
    pub(crate) keep_alives: Counter,
    pub(crate) restarts: Counter,
    pub(crate) interruptions: Counter,
    pub(crate) late: Counter,
    pub(crate) crossing_full: Counter,
    pub(crate) dds: EndpointCounters,
    pub(crate) dropped: Drops,
}

#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(crate) struct GroupCounters {
    pub(crate) started: Flag,
    pub(crate) failing: Flag,
    /// Whether it has no lease of nonces beyond the one in use.
    pub(crate) lease_wanted: Flag,
    pub(crate) standing_by: Flag,
    pub(crate) sent: Counter,
    pub(crate) repeated: Counter,
    pub(crate) missed_cycles: Counter,
    /// On standby: when the active publisher was last heard, on the monotonic clock, and the
    /// sequence number that it would send next.
    pub(crate) heard_at: Counter,
    pub(crate) next_number: Counter,
    /// The size of the last message that failed, if that was why, and the limit.
    pub(crate) oversize: [Counter; 2],
    pub(crate) dropped: Drops,
    pub(crate) send_error: Histogram,
}

#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(crate) struct WriterCounters {
    pub(crate) accepted: Counter,
    /// When the latest value turns stale, on the monotonic clock.
    pub(crate) good_until: Counter,
    pub(crate) sent: Counter,
    pub(crate) sent_delta: Counter,
    pub(crate) sent_invalid: Counter,
    pub(crate) keep_alives: Counter,
    pub(crate) dds: EndpointCounters,
    pub(crate) dropped: Drops,
}
