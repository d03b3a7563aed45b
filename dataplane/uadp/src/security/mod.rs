//! Message security (Part 14, 7.2.4.4.3): AES-CTR over the payload, then HMAC-SHA256 over all.
//!
//! [`KeyData`] is a key as it is configured and passed around, and [`Key`] the same, ready for use.
//! Choosing nonces and refusing replays take state, and are the caller's.

mod key;
mod key_data;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use key::{Key, hardware_accelerated};
pub use key_data::{KeyData, KeyLengthError};

/// The bytes of the signature that ends a signed message.
pub const SIGNATURE_LEN: usize = 32;

/// The bytes of a MessageNonce (Table 155).
pub const NONCE_LEN: usize = 8;

const SIGNING_KEY_LEN: usize = 32;
const KEY_NONCE_LEN: usize = 4;

/// A SecurityPolicy for PubSub.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Policy {
    /// PubSub-Aes128-CTR.
    Aes128Ctr,
    /// PubSub-Aes256-CTR.
    Aes256Ctr,
}

impl Policy {
    /// Both policies.
    pub const ALL: [Self; 2] = [Self::Aes128Ctr, Self::Aes256Ctr];

    /// The bytes of its key data: SigningKey, EncryptingKey and KeyNonce (Table 154).
    pub const fn key_len(self) -> usize {
        SIGNING_KEY_LEN + self.encrypting_key_len() + KEY_NONCE_LEN
    }

    /// The last part of its URI.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Aes128Ctr => "PubSub-Aes128-CTR",
            Self::Aes256Ctr => "PubSub-Aes256-CTR",
        }
    }

    /// Its SecurityPolicyUri.
    pub const fn uri(self) -> &'static str {
        match self {
            Self::Aes128Ctr => "http://opcfoundation.org/UA/SecurityPolicy#PubSub-Aes128-CTR",
            Self::Aes256Ctr => "http://opcfoundation.org/UA/SecurityPolicy#PubSub-Aes256-CTR",
        }
    }

    /// The policy with this URI or name.
    pub fn from_uri(text: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|policy| text == policy.uri() || text == policy.name())
    }

    const fn encrypting_key_len(self) -> usize {
        match self {
            Self::Aes128Ctr => 16,
            Self::Aes256Ctr => 32,
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A MessageSecurityMode other than None. The more secure is the greater, in an `Option` too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Mode {
    /// The whole message is signed.
    Sign,
    /// The payload is encrypted first.
    SignAndEncrypt,
}
