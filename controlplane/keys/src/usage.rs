//! Keys and nonces for the messages that the control plane itself sends and receives.

use std::sync::{Arc, OnceLock};
use std::{fmt, io};

use taktgate_plan::keys::{KeySchedule, Lease, TimedKey};
use taktgate_plan::plan::{KeyData, SecurityGroup};
use taktgate_uadp::security::Key;

use crate::{Keys, lock, monotonic};

/// How long the key of a file that was current stays accepted after it is removed, in nanoseconds.
const GRACE: i64 = 10_000_000_000;
/// How soon a lease that could not be recorded is tried again, in nanoseconds.
const RETRY: i64 = 250_000_000;

/// Gives a sender, by its name, nonces that have never been used with a key.
pub type Leases = Box<dyn FnMut(&str, &Key) -> io::Result<Lease> + Send>;

/// A schedule, and how new it is.
pub struct Edition {
    /// Greater than that of any earlier edition, also of an earlier process. Received keys that
    /// come from the file have 1, since the data plane may hold newer ones.
    pub version: u64,
    /// Empty until there are keys.
    pub schedule: KeySchedule,
    /// One for each key, once that has been used.
    ready: Vec<OnceLock<Option<Arc<Key>>>>,
}

impl Edition {
    pub(crate) fn new(version: u64, schedule: KeySchedule) -> Arc<Self> {
        Arc::new(Self {
            version,
            ready: vec![OnceLock::new(); schedule.keys.len()],
            schedule,
        })
    }

    fn key(&self, index: usize) -> Option<Arc<Key>> {
        let timed = &self.schedule.keys[index];
        let make = || Key::new(timed.policy, &timed.data).ok().map(Arc::new);
        self.ready[index].get_or_init(make).clone()
    }

    fn lack(&self) -> NoKey {
        match self.ready.is_empty() {
            true => NoKey::NotYet,
            false => NoKey::RunOut,
        }
    }
}

/// The keys of a file as a schedule that never changes, but for the end of the [`GRACE`].
pub(crate) fn timeless(group: &SecurityGroup, before: &KeySchedule, now: i64) -> KeySchedule {
    let timed = |(token_id, data): &(u32, KeyData)| TimedKey {
        token_id: *token_id,
        policy: group.policy,
        data: data.clone(),
        starts: 0,
        sent_until: i64::MAX * i64::from(*token_id == group.token_id),
        accepted_until: i64::MAX,
        withdrawn: false,
    };
    let is_gone = |key: &&TimedKey| group.keys.iter().all(|it| it.0 != key.token_id);
    let was = before.sending(now).map(|at| &before.keys[at]);
    let graced = was.filter(is_gone).map(|key| TimedKey {
        sent_until: 0,
        accepted_until: now + GRACE,
        ..key.clone()
    });
    let keys = graced.into_iter().chain(group.keys.iter().map(timed));
    KeySchedule {
        keys: keys.collect(),
    }
}

/// Why a message cannot be secured, or none can be verified.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NoKey {
    /// Its service has yet to give any.
    NotYet,
    /// Its service has given no more.
    RunOut,
    /// The nonces cannot be recorded, for this reason.
    NoNonce(String),
}

impl fmt::Display for NoKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotYet => f.write_str("there are no keys yet"),
            Self::RunOut => f.write_str("the keys have run out"),
            Self::NoNonce(why) => write!(f, "cannot record nonces in the state directory: {why}"),
        }
    }
}

/// What secures one NetworkMessage.
pub struct Seal {
    /// The SecurityTokenId.
    pub token_id: u32,
    /// Its key.
    pub key: Arc<Key>,
    /// The MessageNonce, which is never given again with that key.
    pub nonce: [u8; 8],
    /// The flag of that name.
    pub force_key_reset: bool,
}

/// The sending side of a security group. It follows reloads and rotation.
pub struct Sealer {
    group: Opener,
    sender: String,
    /// What is left of its nonces, and the key that they are for.
    lease: Option<(Lease, KeyData)>,
    /// Until when it does not ask for more, and why.
    refusal: Option<(i64, NoKey)>,
}

impl Sealer {
    /// The first call under a new key waits for the disk.
    pub fn next_seal(&mut self) -> Result<Seal, NoKey> {
        let (edition, now) = (self.group.edition().ok_or(NoKey::NotYet)?, monotonic());
        let at = edition.schedule.sending(now);
        let found = at.and_then(|at| Some((&edition.schedule.keys[at], edition.key(at)?)));
        let (timed, key) = found.ok_or_else(|| edition.lack())?;
        loop {
            let lease = self.lease.as_mut().filter(|(_, of)| *of == timed.data);
            if let Some(nonce) = lease.and_then(|(lease, _)| lease.next_nonce()) {
                return Ok(Seal {
                    token_id: timed.token_id,
                    key,
                    nonce,
                    force_key_reset: timed.withdrawn,
                });
            }
            if let Some((_, why)) = self.refusal.as_ref().filter(|(until, _)| now < *until) {
                return Err(why.clone());
            }
            match lock(&self.group.keys.0.leases)(&self.sender, &key) {
                Ok(lease) => self.lease = Some((lease, timed.data.clone())),
                Err(error) => self.refusal = Some((now + RETRY, NoKey::NoNonce(error.to_string()))),
            }
        }
    }
}

/// The receiving side of a security group. It follows reloads and rotation.
#[derive(Clone)]
pub struct Opener {
    keys: Keys,
    name: String,
}

impl Opener {
    fn edition(&self) -> Option<Arc<Edition>> {
        self.keys.0.schedules.borrow().get(&self.name).cloned()
    }

    /// The key of a SecurityTokenId, if that is accepted now. If not, the service is asked.
    pub fn key(&self, token_id: u32) -> Option<Arc<Key>> {
        let key = self.edition().and_then(|edition| {
            let mut accepted = edition.schedule.accepted(monotonic());
            edition.key(accepted.find(|&at| edition.schedule.keys[at].token_id == token_id)?)
        });
        if key.is_none() {
            self.doubt();
        }
        key
    }

    /// Has the service asked, after a bad signature or a message with ForceKeyReset.
    pub fn doubt(&self) {
        self.keys.doubt(&self.name);
    }

    /// Why no message can be accepted now.
    pub fn lack(&self) -> Option<NoKey> {
        let Some(edition) = self.edition() else {
            return Some(NoKey::NotYet);
        };
        let first = edition.schedule.accepted(monotonic()).next();
        first.is_none().then(|| edition.lack())
    }
}

impl Keys {
    /// For `sender`, a WriterGroup, and the security group with this name.
    pub fn sealer(&self, group: &str, sender: &str) -> Sealer {
        Sealer {
            group: self.opener(group),
            sender: sender.into(),
            lease: None,
            refusal: None,
        }
    }

    /// For the security group with this name.
    pub fn opener(&self, group: &str) -> Opener {
        Opener {
            keys: self.clone(),
            name: group.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use taktgate_control_plan::keys::{KEY_LIFETIME, Keys as Settings, ServedGroup};
    use taktgate_plan::plan::Policy;

    use super::*;
    use crate::ledger::Ledger;

    #[test]
    fn keys_that_were_invalidated_just_before_a_restart_replace_those_of_the_data_plane() {
        let dir = tempfile::tempdir().unwrap();
        let group = ServedGroup {
            id: "cell".into(),
            policy: Policy::Aes128Ctr,
            key_lifetime: KEY_LIFETIME,
            max_future_key_count: 1,
            max_past_key_count: 0,
            grantees: Vec::new(),
        };
        let settings = Arc::new(Settings {
            served: [("cell".into(), group)].into(),
            ..Settings::default()
        });
        let start = || {
            let keys = Keys::open(dir.path(), Box::new(|_, _| Err(io::Error::other("none"))));
            keys.0.settings.send_replace(Arc::clone(&settings));
            keys.renew(None).unwrap();
            let edition = keys.opener("cell").edition().unwrap();
            (keys, edition)
        };
        let (keys, delivered) = start();
        keys.renew(Some(("cell", Ledger::invalidate))).unwrap();
        let (_, next) = start();
        assert_eq!(next.schedule.keys[0].token_id, 3);
        assert!(next.version > delivered.version);
    }

    #[test]
    fn a_key_file_seals_with_leased_nonces_and_its_last_key_stays_accepted() {
        let (dir, policy, mut prefix) = (tempfile::tempdir().unwrap(), Policy::Aes128Ctr, 0);
        let leases = move |_: &str, _: &Key| {
            prefix += 1;
            let numbers = 1..3;
            (prefix < 4)
                .then_some(Lease { prefix, numbers })
                .ok_or(io::Error::other("full"))
        };
        let keys = Keys::open(dir.path(), Box::new(leases));
        let (mut sealer, opener) = (keys.sealer("cell", "motion"), keys.opener("cell"));
        let mut next = || {
            sealer
                .next_seal()
                .map(|it| (it.token_id, it.nonce[0], it.nonce[4]))
        };
        let give = |id: u8| {
            let group = SecurityGroup {
                name: "cell".into(),
                policy,
                token_id: id.into(),
                keys: vec![(id.into(), KeyData::new(policy, &[id; 52]).unwrap())],
            };
            let files = [("cell".into(), group)].into();
            keys.apply(
                &Settings {
                    files,
                    ..Settings::default()
                },
                |_| None,
            );
        };
        assert_eq!(
            (next(), opener.lack()),
            (Err(NoKey::NotYet), Some(NoKey::NotYet))
        );
        give(7);
        assert_eq!(
            [next(), next(), next()],
            [(7, 1, 1), (7, 1, 2), (7, 2, 1)].map(Ok)
        );
        give(8);
        give(8);
        assert_eq!([next(), next()], [(8, 3, 1), (8, 3, 2)].map(Ok));
        assert_eq!(next(), Err(NoKey::NoNonce("full".into())));
        assert_eq!(
            [7, 8, 9].map(|id| opener.key(id).is_some()),
            [true, true, false]
        );
        assert!(!dir.path().join("keys").exists());
    }
}
