//! The keys of a security group, ready for use.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use taktgate_uadp::SecurityHeader;
use taktgate_uadp::security::{Key, KeyData, KeyLengthError, Policy, SIGNATURE_LEN};

use crate::counters::Reason;
use crate::link::Failure;
use crate::plan::SecurityGroup;

#[derive(Clone)]
pub(crate) struct ReadyKey {
    pub(crate) token: u32,
    pub(crate) key: Key,
    fingerprint: u64,
}

impl ReadyKey {
    pub(crate) fn new(token: u32, policy: Policy, data: &KeyData) -> Result<Self, KeyLengthError> {
        let key = Key::new(policy, data)?;
        let [fingerprint @ .., _, _, _, _, _, _, _, _] = identify("", &key);
        Ok(Self {
            token,
            key,
            fingerprint: u64::from_le_bytes(fingerprint),
        })
    }
}

impl PartialEq for ReadyKey {
    fn eq(&self, other: &Self) -> bool {
        (self.token, self.fingerprint) == (other.token, other.fingerprint)
    }
}

/// Raised by a message that hints at keys which we lack, so that the key service is asked (8.3.2).
#[derive(Clone, Default)]
pub(crate) struct Doubt(Arc<AtomicBool>);

impl Doubt {
    /// It reads first, so that a flood does not pass a cache line between the pipelines.
    #[cold]
    fn raise(&self) {
        if !self.0.load(Relaxed) {
            self.0.store(true, Relaxed);
        }
    }

    pub(crate) fn take(&self) -> bool {
        self.0.swap(false, Relaxed)
    }
}

/// Clones share the keys, so a pipeline frees nothing of the groups that have not changed.
#[derive(Clone)]
pub(crate) struct Keyring {
    /// The current key comes first.
    pub(crate) keys: Arc<[ReadyKey]>,
    doubt: Doubt,
}

impl Keyring {
    /// It is empty for a group with no key file.
    pub(crate) fn new(group: &SecurityGroup) -> Result<Self, Failure> {
        let fault =
            |message: String| Failure::setting(message, ["security_group", group.name.as_str()]);
        let keys = (group.keys.iter()).map(|(id, data)| ReadyKey::new(*id, group.policy, data));
        let keys = keys.collect::<Result<Vec<_>, _>>();
        let mut keys = keys.map_err(|error| fault(error.to_string()))?;
        if !group.is_scheduled() {
            let current = keys.iter().position(|it| it.token == group.token_id);
            let missing = || fault(format!("there is no key for token_id {}", group.token_id));
            keys.swap(0, current.ok_or_else(missing)?);
        }
        Ok(Self::of(keys, Doubt::default()))
    }

    pub(crate) fn of(keys: Vec<ReadyKey>, doubt: Doubt) -> Self {
        let keys = keys.into();
        Self { keys, doubt }
    }

    #[inline]
    fn get(&self, token: u32) -> Option<&ReadyKey> {
        self.keys.iter().find(|it| it.token == token)
    }

    /// The key that has signed `datagram`, and its fingerprint.
    #[inline]
    pub(crate) fn verify(
        &self,
        header: &SecurityHeader<'_>,
        datagram: &[u8],
    ) -> Result<(&Key, u64), Reason> {
        let verdict = match self.get(header.token_id) {
            Some(it) if it.key.verify(datagram) => Ok((&it.key, it.fingerprint)),
            Some(_) => Err(Reason::BadSignature),
            None => Err(Reason::UnknownKey),
        };
        if verdict.is_err() || header.force_key_reset {
            self.doubt.raise();
        }
        verdict
    }

    /// Goes on accepting the key that was current before, unless another now has its token.
    pub(crate) fn inheriting(self, older: &Self) -> Self {
        let was = older.keys.first().filter(|it| self.get(it.token).is_none());
        Self::of(self.keys.iter().chain(was).cloned().collect(), self.doubt)
    }
}

/// A signature over the name: it tells keys apart and gives nothing of them away. The zero in front
/// is no UADP version, so it is no signature of any message either.
pub(crate) fn identify(name: &str, key: &Key) -> [u8; 16] {
    let mut message = [&[0], name.as_bytes(), &[0; SIGNATURE_LEN]].concat();
    key.sign(&mut message);
    message.last_chunk().copied().unwrap_or_default()
}
