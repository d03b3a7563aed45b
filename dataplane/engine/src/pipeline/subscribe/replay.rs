//! Refuses secured NetworkMessages that have been seen before, by the sequence numbers of their
//! nonces (Part 14, Table 155 and 7.2.3).

use std::hash::Hash;

use rustc_hash::{FxBuildHasher, FxHashMap};
use taktgate_uadp::NetworkHeader;
use taktgate_uadp::security::Key;

use super::sources::Source;
use crate::pipeline::identify;

/// 7.2.3: a 32-bit number is newer if it is less than this far ahead.
const NEWER: u32 = 1 << 30;

/// One run of nonces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Sender {
    pub(super) security_group: usize,
    /// Its fingerprint, since a token can be given to another key.
    pub(super) key: u64,
    pub(super) source: Source,
}

/// The newest number, and which of the 127 before it have come: chunks may arrive in any order.
#[derive(Debug, Clone, Copy)]
struct Window {
    newest: u32,
    seen: u128,
    at: u64,
}

/// When a publisher was last heard under any key and in any group, and when it came back after its
/// last long silence.
#[derive(Debug, Clone, Copy)]
struct Presence {
    at: u64,
    since: u64,
}

/// Only messages with a good signature are entered, so only key holders can fill it.
#[derive(Debug)]
pub(super) struct ReplayGuard {
    windows: FxHashMap<Sender, Window>,
    /// By security group and publisher.
    publishers: FxHashMap<(usize, u64), Presence>,
    capacity: usize,
}

impl ReplayGuard {
    /// Past `capacity` senders, the one that has been silent for longest is forgotten.
    pub(super) fn new(capacity: usize) -> Self {
        // At half full a table reuses the places of removed entries and never grows.
        Self {
            windows: FxHashMap::with_capacity_and_hasher(2 * capacity, FxBuildHasher),
            publishers: FxHashMap::with_capacity_and_hasher(2 * capacity, FxBuildHasher),
            capacity,
        }
    }

    /// Goes on from `old`. `renumber` gives the new index of a security group that stays.
    pub(super) fn inherit(&mut self, old: &Self, renumber: impl Fn(usize) -> Option<usize>) {
        let windows = old.windows.iter().filter_map(|(&sender, &window)| {
            let security_group = renumber(sender.security_group)?;
            Some((
                Sender {
                    security_group,
                    ..sender
                },
                window,
            ))
        });
        let publishers = old
            .publishers
            .iter()
            .filter_map(|(&(group, id), &presence)| Some(((renumber(group)?, id), presence)));
        self.windows.extend(windows);
        self.publishers.extend(publishers);
    }

    /// Enters a number, and says whether it is new. Numbers may start anew only once the whole
    /// publisher has been silent for `forget_after`: an old key or a quiet writer is no way in.
    #[inline]
    pub(super) fn admit(
        &mut self,
        sender: Sender,
        number: u32,
        now: u64,
        forget_after: u64,
    ) -> bool {
        let publisher = (sender.security_group, sender.source.publisher);
        let heard = self
            .publishers
            .get(&publisher)
            .filter(|it| now.saturating_sub(it.at) < forget_after);
        let since = heard.map_or(now, |presence| presence.since);
        let window = match self
            .windows
            .get(&sender)
            .filter(|window| window.at >= since)
        {
            Some(window) => window.with(number, now),
            None => Some(Window {
                newest: number,
                seen: 1,
                at: now,
            }),
        };
        let Some(window) = window else {
            return false;
        };
        enter(
            &mut self.windows,
            self.capacity,
            (sender, window),
            |window| window.at,
        );
        enter(
            &mut self.publishers,
            self.capacity,
            (publisher, Presence { at: now, since }),
            |it| it.at,
        );
        true
    }
}

/// The same check for the messages of one security group that arrive in the control plane.
#[derive(Debug)]
pub struct Replays(ReplayGuard);

impl Replays {
    /// One that follows so many runs of nonces.
    pub fn new(capacity: usize) -> Self {
        Self(ReplayGuard::new(capacity))
    }

    /// Enters a message that `key` has verified, and says whether it is new. Times are in
    /// nanoseconds.
    pub fn admit(
        &mut self,
        header: &NetworkHeader<'_>,
        key: &Key,
        now: u64,
        forget_after: u64,
    ) -> bool {
        let [fingerprint @ .., _, _, _, _, _, _, _, _] = identify("", key);
        let sender = Sender {
            security_group: 0,
            key: u64::from_le_bytes(fingerprint),
            source: super::sender_of(header),
        };
        let number = header.security.and_then(|it| it.sequence_number());
        number.is_some_and(|number| self.0.admit(sender, number, now, forget_after))
    }
}

impl Window {
    /// `None` if the number has come before, or is too far from the newest.
    #[inline]
    fn with(&self, number: u32, at: u64) -> Option<Self> {
        let ahead = number.wrapping_sub(self.newest);
        let behind = 1_u128.checked_shl(ahead.wrapping_neg()).unwrap_or(0);
        let (newest, seen) = match ahead {
            1..=NEWER => (number, self.seen.checked_shl(ahead).unwrap_or(0) | 1),
            _ if behind & !self.seen != 0 => (self.newest, self.seen | behind),
            _ => return None,
        };
        Some(Self { newest, seen, at })
    }
}

#[inline]
fn enter<K: Copy + Eq + Hash, V>(
    table: &mut FxHashMap<K, V>,
    capacity: usize,
    (key, value): (K, V),
    at: impl Fn(&V) -> u64,
) {
    if let Some(entry) = table.get_mut(&key) {
        *entry = value;
        return;
    }
    if table.len() >= capacity
        && let Some((&oldest, _)) = table.iter().min_by_key(|(_, entry)| at(entry))
    {
        table.remove(&oldest);
    }
    table.insert(key, value);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sender(token: u32) -> Sender {
        Sender {
            security_group: 0,
            key: token.into(),
            source: Source::default(),
        }
    }

    #[test]
    fn each_number_passes_once_in_any_order_and_across_the_wrap() {
        let mut guard = ReplayGuard::new(4);
        let numbers = [u32::MAX - 1, 2, u32::MAX, 0, 100, 1];
        assert_eq!(
            numbers.map(|n| guard.admit(sender(1), n, 0, u64::MAX)),
            [true; 6]
        );
        assert_eq!(
            numbers.map(|n| guard.admit(sender(1), n, 0, u64::MAX)),
            [false; 6]
        );
    }

    #[test]
    fn what_is_too_old_or_too_far_ahead_is_refused() {
        let mut guard = ReplayGuard::new(4);
        let verdicts =
            [1000, 872, 873, 1001 + NEWER].map(|n| guard.admit(sender(1), n, 0, u64::MAX));
        assert_eq!(verdicts, [true, false, true, false]);
    }

    #[test]
    fn numbers_start_anew_under_a_new_key_or_after_the_time_out() {
        let mut guard = ReplayGuard::new(4);
        assert!(guard.admit(sender(1), 5000, 0, 100));
        assert!(guard.admit(sender(2), 1, 0, 100));
        assert!(!guard.admit(sender(1), 1, 99, 100));
        assert!(guard.admit(sender(1), 1, 100, 100));
    }

    #[test]
    fn an_old_key_does_not_reopen_while_the_publisher_is_live() {
        let mut guard = ReplayGuard::new(4);
        assert!(guard.admit(sender(1), 5, 1, 100));
        for now in (50..1000).step_by(50) {
            assert!(guard.admit(sender(2), now, now.into(), 100));
            assert!(!guard.admit(sender(1), 5, now.into(), 100));
        }
    }

    #[test]
    fn the_table_does_not_grow() {
        let mut guard = ReplayGuard::new(8);
        let churn = || {
            (0..10_000)
                .for_each(|token| assert!(guard.admit(sender(token), 1, token.into(), u64::MAX)))
        };
        assert_eq!(allocation_counter::measure(churn).count_total, 0);
        assert!(!guard.admit(sender(9_999), 1, 10_000, u64::MAX));
    }
}
