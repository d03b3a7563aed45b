//! The keys of a security group, ready for use.

use taktgate_uadp::security::Key;

use crate::link::Failure;
use crate::plan::SecurityGroup;

#[derive(Clone)]
pub(crate) struct Keyring {
    /// By SecurityTokenId. The current key comes first.
    keys: Vec<(u32, Key)>,
}

impl Keyring {
    pub(crate) fn new(group: &SecurityGroup) -> Result<Self, Failure> {
        let fault =
            |message: String| Failure::setting(message, ["security_group", group.name.as_str()]);
        let keys = group.keys.iter().map(|(token, data)| {
            let key = Key::new(group.policy, data).map_err(|error| fault(error.to_string()))?;
            Ok((*token, key))
        });
        let mut keys: Vec<_> = keys.collect::<Result<_, Failure>>()?;
        let current = keys.iter().position(|(token, _)| *token == group.token_id);
        let missing = || fault(format!("there is no key for token_id {}", group.token_id));
        keys.swap(0, current.ok_or_else(missing)?);
        Ok(Self { keys })
    }

    #[inline]
    pub(crate) fn get(&self, token: u32) -> Option<&Key> {
        self.keys
            .iter()
            .find(|(id, _)| *id == token)
            .map(|(_, key)| key)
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
