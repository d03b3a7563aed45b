//! What a client and a server both check of a secured chunk (Part 6, 6.7.2).

use opcua::core::comms::security_header::AsymmetricSecurityHeader;
use opcua::crypto::{KeySize, PrivateKey, PublicKey, SecurityPolicy};
use opcua::types::ByteString;

use crate::Identity;

/// The type, the size and the SecureChannelId.
pub(crate) const HEADER: usize = 12;
const TOKEN_ID: usize = 4;
const SEQUENCE_HEADER: usize = 8;
const AES_BLOCK: usize = 16;
/// OpenSecureChannel needs at most four, and each takes an operation with our private key.
const MAX_RSA_BLOCKS: usize = 16;

/// The policy of a secured channel, and the asymmetric keys of its two ends.
pub struct ChannelKeys {
    pub(crate) policy: SecurityPolicy,
    pub(crate) own: PrivateKey,
    pub(crate) own_thumbprint: ByteString,
    pub(crate) peer: PublicKey,
}

impl ChannelKeys {
    /// `policy` is a known one, and not None.
    pub fn new(policy: SecurityPolicy, own: &Identity, peer: PublicKey) -> Self {
        Self {
            policy,
            own: own.key.clone(),
            own_thumbprint: own.certificate.thumbprint().as_byte_string(),
            peer,
        }
    }

    /// Whether a chunk that is secured with the symmetric keys can have this size.
    pub fn fits(&self, size: usize, encrypts: bool) -> bool {
        let least = SEQUENCE_HEADER + self.policy.symmetric_signature_size();
        (size.checked_sub(HEADER + TOKEN_ID))
            .is_some_and(|rest| rest >= least && (!encrypts || rest.is_multiple_of(AES_BLOCK)))
    }

    /// The sequence header and the body, if they are for us, and the peer has signed them along with
    /// `clear`, which ends with `header`.
    pub fn unseal(
        &self,
        header: &AsymmetricSecurityHeader,
        clear: &[u8],
        sealed: &[u8],
    ) -> Option<Vec<u8>> {
        let block = self.own.size();
        if header.receiver_certificate_thumbprint != self.own_thumbprint
            || !sealed.len().is_multiple_of(block)
            || sealed.len() > MAX_RSA_BLOCKS * block
        {
            return None;
        }
        let mut plain = vec![0; sealed.len()];
        let length = self
            .policy
            .asymmetric_decrypt(&self.own, sealed, &mut plain);
        let plain = plain.get(..length.ok()?)?;
        let (padded, signature) = plain.split_at(plain.len().checked_sub(self.peer.size())?);
        let signed = [clear, padded].concat();
        (self.policy)
            .asymmetric_verify_signature(&self.peer, &signed, signature)
            .ok()?;
        // The padding's size has a second byte if our key has more than 2048 bits.
        let padding = match *padded {
            [.., low, high] if block > 256 => usize::from(u16::from_le_bytes([low, high])) + 2,
            [.., low] => usize::from(low) + 1,
            [] => return None,
        };
        Some(padded[..padded.len().checked_sub(padding)?].to_vec())
    }
}
