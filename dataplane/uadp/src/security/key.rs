//! Signing and encrypting with one key.

use std::fmt;

use aes::cipher::array::Array;
use aes::cipher::consts::U16;
use aes::cipher::inout::InOutBuf;
use aes::cipher::{BlockCipherEncrypt, InnerIvInit, KeyInit, StreamCipherCore};
use aes::{Aes128Enc, Aes256Enc};
use ctr::CtrCore;
use ctr::flavors::Ctr32BE;
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::{
    KEY_NONCE_LEN, KeyData, KeyLengthError, NONCE_LEN, Policy, SIGNATURE_LEN, SIGNING_KEY_LEN,
};

/// Whether this CPU has the AES instructions. Without them a slower, constant-time cipher is used.
pub fn hardware_accelerated() -> bool {
    aes::hardware_accelerated()
}

/// A key with its AES schedule and HMAC states worked out. Using it allocates nothing.
///
/// It is wiped when dropped, and left out of `Debug`.
#[derive(Clone)]
pub struct Key(Box<Secrets>);

/// On the heap, so that moving a [`Key`] leaves no copy behind.
#[derive(Clone)]
struct Secrets {
    /// Both pads are already hashed.
    mac: Hmac<Sha256>,
    cipher: Cipher,
    key_nonce: Zeroizing<[u8; KEY_NONCE_LEN]>,
}

#[derive(Clone)]
enum Cipher {
    Aes128(Aes128Enc),
    Aes256(Aes256Enc),
}

impl Key {
    /// Prepares `data` for use under `policy`.
    pub fn new(policy: Policy, data: &KeyData) -> Result<Self, KeyLengthError> {
        let bytes = data.bytes(policy)?;
        let len = bytes.len();
        let refused = |_| KeyLengthError { policy, len };
        let (signing, rest) = bytes.split_at(SIGNING_KEY_LEN);
        let (encrypting, nonce) = rest.split_at(policy.encrypting_key_len());
        let cipher = match policy {
            Policy::Aes128Ctr => Aes128Enc::new_from_slice(encrypting).map(Cipher::Aes128),
            Policy::Aes256Ctr => Aes256Enc::new_from_slice(encrypting).map(Cipher::Aes256),
        };
        Ok(Self(Box::new(Secrets {
            mac: Hmac::new_from_slice(signing).map_err(refused)?,
            cipher: cipher.map_err(refused)?,
            key_nonce: Zeroizing::new(std::array::from_fn(|i| nonce[i])),
        })))
    }

    /// Whether `datagram` ends with the signature of the rest of it. The time taken depends on its
    /// length alone.
    #[must_use]
    pub fn verify(&self, datagram: &[u8]) -> bool {
        let Some((signed, signature)) = datagram.split_last_chunk::<SIGNATURE_LEN>() else {
            return false;
        };
        self.mac(signed).verify(signature.into()).is_ok()
    }

    /// Fills the last [`SIGNATURE_LEN`] bytes of `message` with the signature of the rest.
    /// Anything shorter is left as it is.
    pub fn sign(&self, message: &mut [u8]) {
        if let Some((signed, signature)) = message.split_last_chunk_mut::<SIGNATURE_LEN>() {
            *signature = self.mac(signed).finalize().into_bytes().into();
        }
    }

    /// Encrypts or decrypts `payload` in place. A `nonce` may encrypt only once under one key.
    pub fn crypt(&self, nonce: [u8; NONCE_LEN], payload: &mut [u8]) {
        self.apply(nonce, payload.into());
    }

    /// Encrypts or decrypts `from` into the start of `to`, as far as the shorter goes.
    pub fn crypt_to(&self, nonce: [u8; NONCE_LEN], from: &[u8], to: &mut [u8]) {
        let len = from.len().min(to.len());
        if let Ok(bytes) = InOutBuf::new(&from[..len], &mut to[..len]) {
            self.apply(nonce, bytes);
        }
    }

    fn mac(&self, bytes: &[u8]) -> Hmac<Sha256> {
        let mut mac = self.0.mac.clone();
        mac.update(bytes);
        mac
    }

    fn apply(&self, nonce: [u8; NONCE_LEN], bytes: InOutBuf<'_, '_, u8>) {
        // Table 156: KeyNonce, MessageNonce, and a big-endian counter that starts at 1.
        let mut block = [0; 16];
        block[..4].copy_from_slice(&*self.0.key_nonce);
        block[4..12].copy_from_slice(&nonce);
        block[15] = 1;
        match &self.0.cipher {
            Cipher::Aes128(cipher) => counter_mode(cipher, block, bytes),
            Cipher::Aes256(cipher) => counter_mode(cipher, block, bytes),
        }
    }
}

fn counter_mode<C>(cipher: &C, first: [u8; 16], bytes: InOutBuf<'_, '_, u8>)
where
    C: BlockCipherEncrypt<BlockSize = U16>,
{
    let mut stream = CtrCore::<&C, Ctr32BE>::inner_iv_init(cipher, &first.into());
    let (blocks, mut tail) = bytes.into_chunks();
    stream.apply_keystream_blocks_inout(blocks);
    if !tail.is_empty() {
        let mut last = Array::default();
        stream.write_keystream_block(&mut last);
        tail.xor_in2out(&last[..tail.len()]);
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}
