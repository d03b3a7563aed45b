//! The keys of a security group, ready for use.

use taktgate_uadp::security::{Key, SIGNATURE_LEN};

use crate::link::Failure;
use crate::plan::SecurityGroup;

#[derive(Clone)]
pub(crate) struct Keyring {
    /// With their SecurityTokenId and fingerprint. The current key comes first.
    keys: Vec<(u32, Key, u64)>,
}

impl Keyring {
    pub(crate) fn new(group: &SecurityGroup) -> Result<Self, Failure> {
        let fault =
            |message: String| Failure::setting(message, ["security_group", group.name.as_str()]);
        let keys = group.keys.iter().map(|(token, data)| {
            let key = Key::new(group.policy, data).map_err(|error| fault(error.to_string()))?;
            let [fingerprint @ .., _, _, _, _, _, _, _, _] = identify("", &key);
            Ok((*token, key, u64::from_le_bytes(fingerprint)))
        });
        let mut keys: Vec<_> = keys.collect::<Result<_, Failure>>()?;
        let current = keys.iter().position(|(token, ..)| *token == group.token_id);
        let missing = || fault(format!("there is no key for token_id {}", group.token_id));
        keys.swap(0, current.ok_or_else(missing)?);
        Ok(Self { keys })
    }

    /// The key of a token, and its fingerprint.
    #[inline]
    pub(crate) fn get(&self, token: u32) -> Option<(&Key, u64)> {
        let (_, key, fingerprint) = self.keys.iter().find(|(id, ..)| *id == token)?;
        Some((key, *fingerprint))
    }

    /// The key that is sent with.
    pub(crate) fn current(&self) -> &Key {
        &self.keys[0].1
    }

    /// Goes on accepting the key that was current before, unless another now has its token.
    pub(crate) fn inheriting(mut self, older: &Self) -> Self {
        if self.get(older.keys[0].0).is_none() {
            self.keys.push(older.keys[0].clone());
        }
        self
    }
}

/// A signature over the name: it tells keys apart and gives nothing of them away. The zero in front
/// is no UADP version, so it is no signature of any message either.
pub(crate) fn identify(name: &str, key: &Key) -> [u8; 16] {
    let mut message = [&[0], name.as_bytes(), &[0; SIGNATURE_LEN]].concat();
    key.sign(&mut message);
    message.last_chunk().copied().unwrap_or_default()
}
