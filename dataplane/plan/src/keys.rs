//! Keys from a Security Key Service, each with its times (Part 14, 6.2.12.2 and 8.3.2).
//!
//! Times are nanoseconds on the monotonic clock, which both planes share.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::plan::{KeyData, Policy};

/// All that a security group sends with and accepts, until the control plane says otherwise.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeySchedule {
    /// In the order of their use: at most [`MAX_KEYS`](crate::plan::MAX_KEYS).
    pub keys: Vec<TimedKey>,
}

/// A key and its times. It is accepted before it starts, since a publisher may be ahead.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TimedKey {
    /// Its SecurityTokenId.
    pub token_id: u32,
    /// The algorithms.
    pub policy: Policy,
    /// The secret.
    pub data: KeyData,
    /// When it takes over from the keys before it.
    pub starts: i64,
    /// When nothing more is sent with it, even if no other has taken over.
    pub sent_until: i64,
    /// When messages under it are no longer accepted.
    pub accepted_until: i64,
    /// Whether its service has given it up, so that its messages carry ForceKeyReset.
    pub withdrawn: bool,
}

impl KeySchedule {
    /// The index of the key that is sent with.
    pub fn sending(&self, now: i64) -> Option<usize> {
        (self.keys.iter()).rposition(|key| (key.starts..key.sent_until).contains(&now))
    }

    /// The indices of the keys that are accepted, with the likeliest first.
    pub fn accepted(&self, now: i64) -> impl Iterator<Item = usize> {
        let first = self.sending(now).unwrap_or(0);
        let order = (first..self.keys.len()).chain(0..first);
        order.filter(move |&at| now < self.keys[at].accepted_until)
    }

    /// The first time after `now` at which either of those may be different.
    pub fn next_change(&self, now: i64) -> Option<i64> {
        let times = |key: &TimedKey| [key.starts, key.sent_until, key.accepted_until];
        let all = self.keys.iter().flat_map(times);
        all.filter(|&time| time > now).min()
    }
}

/// Nonces that no other group, and no earlier or later run, will use under the same key.
#[derive(Debug, Clone)]
pub struct Lease {
    /// The first half of each (Part 14, Table 155).
    pub prefix: u32,
    /// The sequence numbers for the second half, before they are cut to 32 bits.
    pub numbers: Range<u64>,
}

impl Lease {
    /// Spends one.
    #[inline]
    pub fn next_nonce(&mut self) -> Option<[u8; 8]> {
        let number = self.numbers.next()?;
        Some((u64::from(self.prefix) | number << 32).to_le_bytes())
    }
}

/// What the data plane has of a security group that its routes use, and that has no key file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct KeyHolding {
    /// The group's name.
    pub group: String,
    /// That of its schedule, or 0 with none.
    pub version: u64,
    /// Whether a message since the last request has hinted at keys that it lacks.
    pub doubted: bool,
}
