//! Keys as GetSecurityKeys and SetSecurityKeys carry them, and how they join those already held.

use std::time::Duration;

use opcua::types::{ByteString, StatusCode};
use taktgate_control_plan::keys::{LIFETIMES, MAX_KEY_COUNT};
use taktgate_opcua::Error;
use taktgate_plan::keys::{KeySchedule, TimedKey};
use taktgate_plan::plan::{KeyData, MAX_KEYS, Policy, Secret};

use crate::nanos;

/// The most keys that are taken from one batch.
const MAX_TAKEN: usize = MAX_KEY_COUNT as usize + 1;
/// How long a publisher may need to change keys, on top of the half lifetime between its pulls.
const SLACK: i64 = 10_000_000_000;

/// Keys with consecutive SecurityTokenIds.
#[derive(Debug, Clone)]
pub struct Batch {
    /// The algorithms.
    pub policy: Policy,
    /// That of the first key.
    pub first_token_id: u32,
    pub(crate) keys: Vec<Secret>,
    /// What is left of the current key's lifetime.
    pub time_to_next_key: Duration,
    /// That of each key.
    pub key_lifetime: Duration,
}

/// The SecurityTokenId so many after `token`. After the largest comes 1 (8.3.2).
pub(crate) fn token_after(token: u32, steps: u64) -> u32 {
    let index = (u64::from(token.saturating_sub(1)) + steps) % u64::from(u32::MAX);
    u32::try_from(index + 1).unwrap_or(1)
}

impl Batch {
    /// Checks what a service has sent. Its times are in milliseconds, and its first key is current.
    pub fn parse(
        policy_uri: &str,
        first_token_id: u32,
        keys: Vec<ByteString>,
        [time_to_next_key, key_lifetime]: [f64; 2],
    ) -> Result<Self, Error> {
        let invalid = |text: String| Error::new(StatusCode::BadInvalidArgument, text);
        let policy = Policy::from_uri(policy_uri)
            .ok_or_else(|| invalid(format!("the policy {policy_uri:?} is not supported")))?;
        let keys = keys.into_iter().take(MAX_TAKEN);
        let keys: Vec<_> = keys.map(|it| Secret::new(it.as_ref().to_vec())).collect();
        for key in &keys {
            KeyData::new(policy, key.expose()).map_err(|error| invalid(error.to_string()))?;
        }
        if keys.is_empty() || first_token_id == 0 {
            return Err(invalid("there is no key, or its id is 0".into()));
        }
        if key_lifetime.is_nan() || key_lifetime < 1.0 || time_to_next_key.is_nan() {
            return Err(invalid(format!(
                "a lifetime of {key_lifetime} ms with {time_to_next_key} ms left is not possible"
            )));
        }
        // open62541's service always gives a negative time. Changing late is safer than early.
        let time_to_next_key = match time_to_next_key {
            ..0.0 => key_lifetime,
            left => left,
        };
        let longest = LIFETIMES.end().as_secs_f64();
        let time = |ms: f64| Duration::from_secs_f64((ms / 1e3).clamp(0.0, longest));
        Ok(Self {
            policy,
            first_token_id,
            keys,
            time_to_next_key: time(time_to_next_key),
            key_lifetime: time(key_lifetime),
        })
    }

    /// The keys, for an encrypted channel.
    pub fn expose(&self) -> Vec<ByteString> {
        let keys = self.keys.iter();
        keys.map(|it| it.expose().to_vec().into()).collect()
    }

    /// Its keys with their times. Those that `held` has after them go on the end.
    fn timed(&self, held: Option<&KeySchedule>, now: i64) -> Vec<TimedKey> {
        let token = |index: usize| token_after(self.first_token_id, index as u64);
        let own = (self.keys.iter()).filter_map(|it| KeyData::new(self.policy, it.expose()).ok());
        let later = (self.keys.len()..MAX_TAKEN).map_while(|index| {
            let mut keys = held?.keys.iter().filter(|it| it.policy == self.policy);
            let found = keys.find(|it| it.token_id == token(index) && it.sent_until > now)?;
            Some(found.data.clone())
        });
        let lifetime = nanos(self.key_lifetime);
        let mut ends = now + nanos(self.time_to_next_key) - lifetime;
        let timed = |(index, data)| {
            ends += lifetime;
            TimedKey {
                token_id: token(index),
                policy: self.policy,
                data,
                starts: match index {
                    0 => now.min(ends - lifetime),
                    _ => ends - lifetime,
                },
                // 6.2.12.2 counts two lifetimes from a key's end for a publisher, and from its
                // start for a subscriber.
                sent_until: ends + 2 * lifetime,
                accepted_until: ends + lifetime,
                withdrawn: false,
            }
        };
        own.chain(later).enumerate().map(timed).collect()
    }

    /// Whether its current key is among those `held`. If not, all of them are void (8.3.2).
    pub(crate) fn continues(&self, held: &KeySchedule) -> bool {
        let first = (self.keys.first()).and_then(|it| KeyData::new(self.policy, it.expose()).ok());
        let mut keys = held.keys.iter();
        keys.any(|it| it.token_id == self.first_token_id && Some(&it.data) == first.as_ref())
    }

    /// The schedule that follows `held`. A key that is void is sent with for the `notice`.
    pub(crate) fn join(&self, held: &KeySchedule, notice: Duration, now: i64) -> KeySchedule {
        let continues = self.continues(held);
        let mut new = self.timed(continues.then_some(held), now);
        let Some(sending) = held.sending(now) else {
            return KeySchedule { keys: new };
        };
        let mut old = Vec::new();
        // Other publishers go on with the key in use, or the next, until they have asked again.
        for (index, mut key) in held.keys.iter().cloned().enumerate().take(sending + 2) {
            if let Some(again) = new.iter_mut().find(|it| it.token_id == key.token_id) {
                // An answer that was under way while the keys changed must not turn them back.
                if index == sending && again.data == key.data {
                    again.starts = again.starts.min(now);
                }
                continue;
            }
            let patience = nanos(self.key_lifetime) / 2 + nanos(notice) + SLACK;
            key.accepted_until = key.accepted_until.min(now + patience);
            if index != sending || continues && !key.withdrawn {
                key.sent_until = key.sent_until.min(now);
            } else {
                key.withdrawn = true;
                key.sent_until = (key.sent_until.min(key.accepted_until)).min(now + nanos(notice));
                (new.iter_mut()).for_each(|it| it.starts = it.starts.max(key.sent_until));
            }
            old.extend((key.accepted_until > now).then_some(key));
        }
        old.drain(..old.len().saturating_sub(MAX_KEYS - MAX_TAKEN));
        old.append(&mut new);
        KeySchedule { keys: old }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: i64 = 1_000_000_000;
    const NOTICE: Duration = Duration::from_secs(2);

    /// Keys that live 100 s, each filled with its id plus `salt`.
    fn batch(ids: std::ops::RangeInclusive<u8>, salt: u8, seconds_left: f64) -> Batch {
        let keys = ids.clone().map(|id| vec![id + salt; 52].into()).collect();
        let (uri, times) = (Policy::Aes128Ctr.uri(), [1e3 * seconds_left, 100e3]);
        Batch::parse(uri, (*ids.start()).into(), keys, times).unwrap()
    }

    /// The id that is sent with, negative with ForceKeyReset, and those that are accepted.
    fn at(schedule: &KeySchedule, second: i64) -> (Option<i64>, Vec<u32>) {
        let (now, keys) = (second * SECOND, &schedule.keys);
        let signed = |it: &TimedKey| i64::from(it.token_id) * if it.withdrawn { -1 } else { 1 };
        let mut accepted: Vec<_> = schedule.accepted(now).map(|it| keys[it].token_id).collect();
        accepted.sort_unstable();
        (schedule.sending(now).map(|it| signed(&keys[it])), accepted)
    }

    fn first() -> KeySchedule {
        batch(1..=3, 0, 60.0).join(&KeySchedule::default(), NOTICE, 0)
    }

    #[test]
    fn keys_overlap_and_the_last_one_ends_by_the_rules_for_each_side() {
        let held = first();
        assert_eq!(at(&held, 59), (Some(1), vec![1, 2, 3]));
        assert_eq!(at(&held, 60), (Some(2), vec![1, 2, 3]));
        assert_eq!(at(&held, 160), (Some(3), vec![2, 3]));
        assert_eq!(at(&held, 359), (Some(3), vec![3]));
        assert_eq!(at(&held, 459), (Some(3), vec![]));
        assert_eq!(at(&held, 460), (None, vec![]));
    }

    #[test]
    fn a_late_or_short_answer_neither_turns_the_keys_back_nor_loses_any() {
        let held = batch(1..=1, 0, 1.0).join(&first(), NOTICE, 61 * SECOND);
        assert_eq!(at(&held, 61), (Some(2), vec![1, 2, 3]));
    }

    #[test]
    fn a_forced_rotation_is_followed_at_once_and_the_old_key_stays_accepted() {
        let held = batch(2..=4, 0, 100.0).join(&first(), NOTICE, 10 * SECOND);
        assert_eq!(at(&held, 10), (Some(2), vec![1, 2, 3, 4]));
        assert_eq!(at(&held, 72), (Some(2), vec![2, 3, 4]));
    }

    #[test]
    fn void_keys_are_announced_once_and_then_given_up() {
        let held = batch(4..=5, 0, 100.0).join(&first(), NOTICE, 10 * SECOND);
        assert_eq!(at(&held, 10), (Some(-1), vec![1, 2, 4, 5]));
        let held = batch(4..=5, 0, 99.0).join(&held, NOTICE, 11 * SECOND);
        assert_eq!(at(&held, 11), (Some(-1), vec![1, 2, 4, 5]));
        assert_eq!(at(&held, 12).0, Some(4));
        assert_eq!(at(&held, 72), (Some(4), vec![4, 5]));
    }

    #[test]
    fn other_keys_under_the_same_ids_replace_all_at_once() {
        let other = batch(1..=2, 9, 100.0);
        let held = other.join(&first(), NOTICE, 10 * SECOND);
        assert_eq!(at(&held, 10), (Some(1), vec![1, 2]));
        assert!(other.continues(&held) && !other.continues(&first()));
    }

    #[test]
    fn no_run_of_answers_outgrows_a_schedule() {
        let mut held = KeySchedule::default();
        for round in 1..100 {
            held = batch(round..=round + 100, 0, 100.0).join(&held, NOTICE, round.into());
            assert!(held.keys.len() <= MAX_KEYS);
            assert_eq!(at(&held, 1).0, Some(round.into()));
        }
    }

    #[test]
    fn ids_go_round_to_one_and_bad_answers_are_refused() {
        assert_eq!(
            [0, 1, 2].map(|it| token_after(u32::MAX, it)),
            [u32::MAX, 1, 2]
        );
        let uri = Policy::Aes128Ctr.uri();
        for (uri, id, len, times) in [
            ("http://other", 1, 52, [1.0, 1.0]),
            (uri, 0, 52, [1.0, 1.0]),
            (uri, 1, 68, [1.0, 1.0]),
            (uri, 1, 52, [f64::NAN, 1.0]),
            (uri, 1, 52, [1.0, 0.0]),
        ] {
            assert!(Batch::parse(uri, id, vec![vec![0; len].into()], times).is_err());
        }
        let behind = Batch::parse(uri, 1, vec![vec![0; 52].into()], [-2_250.0, 1_000.0]);
        assert_eq!(behind.unwrap().time_to_next_key.as_millis(), 1_000);
        let endless = Batch::parse(uri, 1, vec![vec![0; 52].into(); 99], [f64::INFINITY; 2]);
        let held = endless.unwrap().join(&KeySchedule::default(), NOTICE, 0);
        assert_eq!((at(&held, 0).0, held.keys.len()), (Some(1), MAX_TAKEN));
    }
}
