//! The keys that come from a key service. They change on time with no word from the control plane.

use taktgate_plan::keys::{KeySchedule, TimedKey};

use crate::link::Failure;
use crate::pipeline::{Doubt, Keyring, ReadyKey};
use crate::plan::MAX_KEYS;
use crate::status::State;

/// What is held for one security group.
#[derive(Default)]
pub(super) struct Held {
    pub(super) version: u64,
    pub(super) schedule: KeySchedule,
    /// One for each of the schedule.
    keys: Vec<ReadyKey>,
    pub(super) doubt: Doubt,
}

impl Held {
    pub(super) fn replace(&mut self, version: u64, schedule: KeySchedule) -> Result<(), Failure> {
        if schedule.keys.len() > MAX_KEYS {
            return Err(Failure::host("the schedule has too many keys"));
        }
        let ready = |it: &TimedKey| ReadyKey::new(it.token_id, it.policy, &it.data);
        let keys = schedule.keys.iter().map(ready).collect::<Result<_, _>>();
        self.keys = keys.map_err(|error| Failure::host(error.to_string()))?;
        (self.version, self.schedule) = (version, schedule);
        Ok(())
    }

    /// The key that is sent with, and whether its messages carry ForceKeyReset.
    pub(super) fn sending(&self, now: i64) -> Option<(&ReadyKey, bool)> {
        let at = self.schedule.sending(now)?;
        Some((&self.keys[at], self.schedule.keys[at].withdrawn))
    }

    pub(super) fn ring(&self, now: i64) -> Keyring {
        let keys = self.schedule.accepted(now).map(|at| self.keys[at].clone());
        Keyring::of(keys.collect(), self.doubt.clone())
    }

    /// The state of a route that has no key to send with, or none to accept (5.4.5.3).
    pub(super) fn lack(&self, sends: bool, now: i64) -> Option<State> {
        let has_one = match sends {
            true => self.schedule.sending(now).is_some(),
            false => self.schedule.accepted(now).next().is_some(),
        };
        (!has_one).then_some(match self.keys.is_empty() {
            true => State::PreOperational,
            false => State::Error,
        })
    }
}
