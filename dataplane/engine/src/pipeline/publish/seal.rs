//! The key that a secured WriterGroup sends with, and the nonces that it may use under it.

use std::ops::Range;

use taktgate_uadp::security::{Key, SIGNATURE_LEN};

use crate::counters::Flag;

/// Nonces that no other group, and no earlier or later run, will use under the same key.
#[derive(Debug, Clone)]
pub(crate) struct Lease {
    /// The first half of each (Part 14, Table 155).
    pub(crate) prefix: u32,
    /// The sequence numbers for the second half, before they are cut to 32 bits.
    pub(crate) numbers: Range<u64>,
}

pub(crate) struct Seal {
    pub(super) token: u32,
    pub(super) encrypts: bool,
    key: Key,
    lease: Lease,
    spare: Option<Lease>,
}

impl Seal {
    pub(crate) fn new(token: u32, key: Key, encrypts: bool, lease: Lease) -> Self {
        Self {
            token,
            encrypts,
            key,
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
        let number = self.lease.numbers.next()?;
        wanted.set(self.spare.is_none());
        Some((u64::from(self.lease.prefix) | number << 32).to_le_bytes())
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
