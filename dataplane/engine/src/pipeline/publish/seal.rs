//! The key that a secured WriterGroup sends with, and the nonces that it may use under it.

use taktgate_plan::keys::Lease;
use taktgate_uadp::security::{Key, SIGNATURE_LEN};

use crate::counters::Flag;
use crate::pipeline::ReadyKey;

pub(crate) struct Seal {
    pub(super) token: u32,
    pub(super) encrypts: bool,
    /// Whether its messages carry ForceKeyReset.
    pub(super) withdrawn: bool,
    key: Key,
    lease: Lease,
    spare: Option<Lease>,
}

impl Seal {
    pub(crate) fn new(key: ReadyKey, withdrawn: bool, encrypts: bool, lease: Lease) -> Self {
        Self {
            token: key.token,
            encrypts,
            withdrawn,
            key: key.key,
            lease,
            spare: None,
        }
    }

    pub(super) fn add_lease(&mut self, lease: Lease, wanted: &Flag) {
        self.spare = Some(lease);
        wanted.set(false);
    }

    /// A nonce is spent when it is taken, whether or not its message leaves. `wanted` asks
    /// housekeeping for the next lease, long before this one ends.
    #[inline]
    pub(super) fn next_nonce(&mut self, wanted: &Flag) -> Option<[u8; 8]> {
        if self.lease.numbers.is_empty() {
            self.lease = self.spare.take()?;
        }
        wanted.set(self.spare.is_none());
        self.lease.next_nonce()
    }

    /// Encrypts and signs in place. `message` ends with the room for the signature.
    #[inline]
    pub(super) fn close(&self, nonce: [u8; 8], message: &mut [u8], header_len: usize) {
        if self.encrypts {
            let end = message.len() - SIGNATURE_LEN;
            self.key.crypt(nonce, &mut message[header_len..end]);
        }
        self.key.sign(message);
    }
}
