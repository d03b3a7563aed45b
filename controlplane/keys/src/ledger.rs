//! The past, current and future keys of a group that we serve (Part 14, 8.3.2 and 8.4).

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_control_plan::keys::ServedGroup;
use taktgate_plan::plan::{Policy, Secret};

use crate::batch::{Batch, token_after};
use crate::nanos;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    policy: Policy,
    /// Each after its id. Those that nobody could have got, or that were invalidated, are missing.
    past: VecDeque<(u32, Secret)>,
    /// That of the current key.
    token_id: u32,
    /// The current key and the future ones. It runs empty while no new ones can be stored.
    keys: VecDeque<Secret>,
    /// When the current key's lifetime ends.
    pub(crate) expires: i64,
}

impl Ledger {
    /// It has no keys until it is [filled](Self::fill).
    pub(crate) fn new(group: &ServedGroup, token_id: u32, now: i64) -> Self {
        Self {
            policy: group.policy,
            past: VecDeque::new(),
            token_id,
            keys: VecDeque::new(),
            expires: now + nanos(group.key_lifetime),
        }
    }

    /// The first id that no key has had.
    pub(crate) fn unused_token_id(&self) -> u32 {
        token_after(self.token_id, self.keys.len() as u64)
    }

    /// Catches up with the time and the settings. The id counts lifetimes, used or not.
    pub(crate) fn turn(&mut self, group: &ServedGroup, now: i64) {
        if self.policy != group.policy {
            *self = Self::new(group, self.unused_token_id(), now);
        }
        let lifetime = nanos(group.key_lifetime);
        if now >= self.expires {
            let steps = (now - self.expires) / lifetime + 1;
            self.step(steps.cast_unsigned());
            self.expires += steps * lifetime;
        }
        self.expires = self.expires.min(now + lifetime);
        let surplus = (self.past.len()).saturating_sub(group.max_past_key_count as usize);
        self.past.drain(..surplus);
    }

    fn step(&mut self, steps: u64) {
        let spent = (0..steps)
            .map_while(|step| Some((token_after(self.token_id, step), self.keys.pop_front()?)));
        self.past.extend(spent);
        self.token_id = token_after(self.token_id, steps);
    }

    /// ForceKeyRotation (8.4.3).
    pub(crate) fn rotate(&mut self, group: &ServedGroup, now: i64) {
        self.step(1);
        self.expires = now + nanos(group.key_lifetime);
    }

    /// InvalidateKeys (8.4.2).
    pub(crate) fn invalidate(&mut self, group: &ServedGroup, now: i64) {
        (self.token_id, self.keys) = (self.unused_token_id(), VecDeque::new());
        self.expires = now + nanos(group.key_lifetime);
    }

    /// Makes the keys that are missing. They must be stored before anybody gets them.
    pub(crate) fn fill(&mut self, group: &ServedGroup) -> io::Result<()> {
        while self.keys.len() <= group.max_future_key_count as usize {
            let mut key = vec![0; self.policy.key_len()];
            getrandom::fill(&mut key).map_err(|error| io::Error::other(error.to_string()))?;
            self.keys.push_back(Secret::new(key));
        }
        Ok(())
    }

    /// The answer to GetSecurityKeys, once it has been [turned](Self::turn) to `now`.
    pub(crate) fn issue(
        &self,
        group: &ServedGroup,
        (starting_token_id, count): (u32, u32),
        now: i64,
    ) -> Option<Batch> {
        self.keys.front()?;
        let ahead = (0..=u64::from(group.max_future_key_count)).zip(&self.keys);
        let ahead = ahead.map(|(step, key)| (token_after(self.token_id, step), key));
        let past = self.past.iter().map(|(id, key)| (*id, key));
        let all: Vec<_> = past.chain(ahead).collect();
        let start = match starting_token_id {
            0 => self.past.len(),
            id => all.iter().position(|it| it.0 == id).unwrap_or(0),
        };
        let first_token_id = all[start].0;
        let run = (0..u64::from(count.max(1))).zip(&all[start..]);
        let run = run.take_while(|(step, (id, _))| *id == token_after(first_token_id, *step));
        Some(Batch {
            policy: self.policy,
            first_token_id,
            keys: run.map(|(_, (_, key))| (*key).clone()).collect(),
            time_to_next_key: Duration::from_nanos((self.expires - now).cast_unsigned()),
            key_lifetime: group.key_lifetime,
        })
    }
}
