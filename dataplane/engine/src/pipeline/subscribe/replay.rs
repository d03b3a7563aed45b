//! Refuses secured NetworkMessages that have been seen before, by the sequence numbers of their
//! nonces (Part 14, Table 155 and 7.2.3).

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::sources::Source;

/// 7.2.3: a 32-bit number is newer if it is less than this far ahead.
const NEWER: u32 = 1 << 30;

/// One run of nonces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Sender {
    pub(super) security_group: usize,
    pub(super) token: u32,
    pub(super) source: Source,
}

/// The newest number, and which of the 127 before it have come: chunks may arrive in any order.
#[derive(Debug, Clone, Copy)]
struct Window {
    newest: u32,
    seen: u128,
    at: u64,
}

/// Only messages with a good signature are entered, so only key holders can fill it.
#[derive(Debug)]
pub(super) struct ReplayGuard {
    windows: FxHashMap<Sender, Window>,
    capacity: usize,
}

impl ReplayGuard {
    /// Past `capacity` senders, the one that has been silent for longest is forgotten.
    pub(super) fn new(capacity: usize) -> Self {
        // At half full the table reuses the places of removed entries and never grows.
        let windows = FxHashMap::with_capacity_and_hasher(2 * capacity, FxBuildHasher);
        Self { windows, capacity }
    }

    /// Enters a number, and says whether it is new. A sender that has had nothing accepted for
    /// `forget_after` may start anew.
    #[inline]
    pub(super) fn admit(
        &mut self,
        sender: Sender,
        number: u32,
        now: u64,
        forget_after: u64,
    ) -> bool {
        let fresh = Window {
            newest: number,
            seen: 1,
            at: now,
        };
        let Some(window) = self.windows.get_mut(&sender) else {
            self.enter(sender, fresh);
            return true;
        };
        let ahead = number.wrapping_sub(window.newest);
        let behind = 1_u128.checked_shl(ahead.wrapping_neg()).unwrap_or(0);
        if (1..=NEWER).contains(&ahead) {
            window.seen = window.seen.checked_shl(ahead).unwrap_or(0) | 1;
            window.newest = number;
        } else if now.saturating_sub(window.at) >= forget_after {
            *window = fresh;
        } else if behind & !window.seen != 0 {
            window.seen |= behind;
        } else {
            return false;
        }
        window.at = now;
        true
    }

    #[cold]
    fn enter(&mut self, sender: Sender, window: Window) {
        if self.windows.len() >= self.capacity
            && let Some((&oldest, _)) = self.windows.iter().min_by_key(|(_, window)| window.at)
        {
            self.windows.remove(&oldest);
        }
        self.windows.insert(sender, window);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sender(token: u32) -> Sender {
        Sender {
            security_group: 0,
            token,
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
