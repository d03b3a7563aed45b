//! Key material, as GetSecurityKeys returns it (Part 14, Table 154).

use std::fmt;

use ctutils::CtEq;
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use super::Policy;

/// SigningKey, EncryptingKey and KeyNonce, one after the other.
///
/// It is wiped when dropped, compared in constant time, and left out of `Debug`. Serializing is the
/// one way to read it back.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct KeyData(Vec<u8>);

/// Key data that does not have the length of its policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a key for {policy} has {} bytes, not {len}", policy.key_len())]
pub struct KeyLengthError {
    /// The policy that it was meant for.
    pub policy: Policy,
    /// The bytes that it has.
    pub len: usize,
}

impl KeyData {
    /// Copies `bytes`, which must be [`Policy::key_len`] long.
    pub fn new(policy: Policy, bytes: &[u8]) -> Result<Self, KeyLengthError> {
        let data = Self(bytes.to_vec());
        data.bytes(policy)?;
        Ok(data)
    }

    pub(super) fn bytes(&self, policy: Policy) -> Result<&[u8], KeyLengthError> {
        match self.0.len() {
            len if len == policy.key_len() => Ok(&self.0),
            len => Err(KeyLengthError { policy, len }),
        }
    }
}

impl PartialEq for KeyData {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_slice().ct_eq(other.0.as_slice()).into()
    }
}

impl Eq for KeyData {}

impl fmt::Debug for KeyData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyData(..)")
    }
}

impl Drop for KeyData {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}
