//! The nonces of secured requests that have been heard (Part 14, 7.2.4.4.3).
//!
//! A nonce is a prefix and a sequence number. Silence never makes a number good again, as it does
//! for data. So a sender that starts over under the same key is heard only if it keeps one prefix
//! for a series of numbers, and takes a new one then.

use std::collections::HashMap;
use std::time::Duration;

use crate::ledger::Digest;

/// The most series. One more displaces the one that has been silent longest.
const MAX_SERIES: usize = 16_384;

/// How a sender picks prefixes, which its first two messages show. The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Habit {
    Unknown = 1,
    Steady = 2,
    Random = 3,
}

#[derive(Clone, Copy)]
struct Series {
    habit: Habit,
    /// That of its first message.
    prefix: u32,
    highest: u32,
    /// Bit n: the number that is n below the highest has been heard.
    heard: u128,
    last_use: Duration,
}

impl Series {
    fn words(&self) -> [u64; 2] {
        let nonce = u64::from(self.highest) << 32 | u64::from(self.prefix);
        [self.habit as u64, nonce]
    }
}

/// A sender's first series is under its own digest.
#[derive(Default)]
pub(crate) struct Senders(HashMap<Digest, Series>);

impl Senders {
    /// `None` for a replay. Otherwise its series, and what is to be stored of that.
    pub(crate) fn admit(
        &mut self,
        sender: Digest,
        nonce: [u8; 8],
        now: Duration,
    ) -> Option<(Digest, [u64; 2])> {
        let (prefix, number) = split(u64::from_le_bytes(nonce));
        let key = match self.0.get_mut(&sender) {
            Some(first) if first.habit == Habit::Steady && first.prefix != prefix => {
                first.last_use = now;
                Digest::of(&[&sender.0, &nonce[..4]])
            }
            _ => sender,
        };
        if self.0.len() >= MAX_SERIES && !self.0.contains_key(&key) {
            let (&oldest, _) = self.0.iter().min_by_key(|(_, it)| it.last_use)?;
            self.0.remove(&oldest);
        }
        let series = self.0.entry(key).or_insert(Series {
            habit: Habit::Unknown,
            prefix,
            highest: number,
            heard: 0,
            last_use: now,
        });
        let (is_first, ahead) = (series.heard == 0, number.saturating_sub(series.highest));
        series.heard = series.heard.checked_shl(ahead).unwrap_or(0);
        series.highest += ahead;
        let bit = 1_u128.checked_shl(series.highest - number);
        series.heard |= bit.filter(|bit| series.heard & bit == 0)?;
        series.last_use = now;
        if series.habit == Habit::Unknown && !is_first {
            series.habit = if series.prefix == prefix {
                Habit::Steady
            } else {
                Habit::Random
            };
        }
        Some((key, series.words()))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn stored(&self) -> impl Iterator<Item = (Digest, [u64; 2])> {
        self.0.iter().map(|(&key, series)| (key, series.words()))
    }

    /// Every number up to the stored one counts as heard.
    pub(crate) fn restore(&mut self, key: Digest, [habit, nonce]: [u64; 2], now: Duration) {
        let habits = [Habit::Unknown, Habit::Steady, Habit::Random];
        let (prefix, highest) = split(nonce);
        let series = |habit| Series {
            habit,
            prefix,
            highest,
            heard: u128::MAX,
            last_use: now,
        };
        let habit = habits.into_iter().find(|&it| it as u64 == habit);
        self.0.extend(habit.map(|habit| (key, series(habit))));
    }
}

fn split(nonce: u64) -> (u32, u32) {
    ((nonce & 0xffff_ffff) as u32, (nonce >> 32) as u32)
}
