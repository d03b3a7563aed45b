//! Where writers and readers put what they have to send.

use std::time::Duration;

use crate::GuidPrefix;

/// How long an endpoint waits before it tries a full outbox again.
pub(crate) const RETRY_DELAY: Duration = Duration::from_millis(1);

/// Room in outgoing datagrams. `A` is an address whose meaning only the implementor knows.
pub trait Outbox<A> {
    /// Gives exactly `len` bytes of a datagram for `to`, which the caller fills with whole
    /// submessages meant for `participant`.
    ///
    /// The implementor writes the RTPS header, adds INFO_DST when `participant` changes, and packs.
    /// `None` means that there is no room now: the endpoint sets its deadline and tries later.
    fn reserve(&mut self, to: A, participant: GuidPrefix, len: usize) -> Option<&mut [u8]>;
}
