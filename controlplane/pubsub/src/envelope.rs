//! The NetworkMessage around a probe or announcement: its header, chunks and signature.

use std::fmt;

use taktgate_plan::plan::SecurityGroup;
use taktgate_uadp::chunk::Chunk;
use taktgate_uadp::security::{Key, SIGNATURE_LEN};
use taktgate_uadp::{NetworkHeader, NetworkKind, PublisherId, PublisherIdRef, SecurityHeader};

use crate::{Error, MAX_ANNOUNCEMENT};

const NONCE_LEN: usize = 8;
/// Where the length of a String PublisherId is, after the three flag bytes.
const PUBLISHER_ID_LENGTH: std::ops::Range<usize> = 3..7;

/// Every key under which discovery messages are verified and decrypted. The default has none.
#[derive(Default)]
pub struct Keyring(Vec<Entry>);

struct Entry {
    group: usize,
    token_id: u32,
    key: Key,
}

impl Keyring {
    /// The previous, current and future keys of `groups`.
    pub fn new(groups: &[SecurityGroup]) -> Self {
        let entries = groups.iter().enumerate().flat_map(|(index, group)| {
            group.keys.iter().filter_map(move |(token_id, data)| {
                Some(Entry {
                    group: index,
                    token_id: *token_id,
                    key: Key::new(group.policy, data).ok()?,
                })
            })
        });
        Self(entries.collect())
    }

    /// The keys that verify `datagram`, each after the index of its group.
    pub(crate) fn verify(&self, token_id: u32, datagram: &[u8]) -> Vec<(usize, &Key)> {
        let fits = |entry: &&Entry| entry.token_id == token_id && entry.key.verify(datagram);
        let entries = self.0.iter().filter(fits);
        entries.map(|entry| (entry.group, &entry.key)).collect()
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Keyring({} keys)", self.0.len())
    }
}

/// Signs discovery messages with a group's current key.
///
/// It never encrypts. The data plane alone hands out the nonces that select a keystream, so none
/// can be used twice; those here only make each message differ.
pub struct Signer {
    token_id: u32,
    key: Key,
    random: fastrand::Rng,
    count: u32,
}

impl Signer {
    /// `seed` should be random. Gives `None` if the group lacks its current key.
    pub fn new(group: &SecurityGroup, seed: u64) -> Option<Self> {
        let (_, data) = group.keys.iter().find(|(id, _)| *id == group.token_id)?;
        Some(Self {
            token_id: group.token_id,
            key: Key::new(group.policy, data).ok()?,
            random: fastrand::Rng::with_seed(seed),
            count: 0,
        })
    }

    /// Four random bytes and a sequence number (7.2.4.4.3).
    fn nonce(&mut self) -> [u8; NONCE_LEN] {
        self.count = self.count.wrapping_add(1);
        (u64::from(self.count) << 32 | u64::from(self.random.u32(..))).to_le_bytes()
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signer(token {})", self.token_id)
    }
}

pub(crate) struct Envelope<'a> {
    pub(crate) kind: NetworkKind,
    pub(crate) publisher_id: Option<&'a PublisherId>,
    pub(crate) signer: Option<&'a mut Signer>,
}

impl<'a> Envelope<'a> {
    pub(crate) fn whole(&mut self, payload: &[u8]) -> Result<Vec<u8>, Error> {
        self.seal(false, payload)
    }

    /// One message if that fits `limit`, else chunks that do.
    pub(crate) fn split(
        &mut self,
        payload: &[u8],
        sequence_number: u16,
        limit: usize,
    ) -> Result<Vec<Vec<u8>>, Error> {
        if payload.len() > MAX_ANNOUNCEMENT {
            return Err(Error::Oversized);
        }
        let overhead = self.header(false, &[0; NONCE_LEN]).encoded_len() + self.signature_len();
        if overhead + payload.len() <= limit {
            return Ok(vec![self.whole(payload)?]);
        }
        let room = limit.saturating_sub(overhead + Chunk::HEADER_LEN);
        let chunks = Chunk::split(sequence_number, payload, room).ok_or(Error::NoRoom(limit))?;
        let message = |chunk: Chunk<'_>| {
            let mut bytes = vec![0; Chunk::HEADER_LEN + chunk.data.len()];
            chunk.emit(&mut bytes)?;
            self.seal(true, &bytes)
        };
        chunks.map(message).collect()
    }

    fn seal(&mut self, chunk: bool, payload: &[u8]) -> Result<Vec<u8>, Error> {
        let nonce = self.signer.as_mut().map(|signer| signer.nonce());
        let nonce = nonce.unwrap_or_default();
        let header = self.header(chunk, &nonce);
        let mut message = vec![0; header.encoded_len()];
        header.emit(&mut message)?;
        if self.publisher_id.is_none() {
            message[PUBLISHER_ID_LENGTH].fill(0xff);
        }
        message.extend(payload);
        if let Some(signer) = &self.signer {
            message.extend([0; SIGNATURE_LEN]);
            signer.key.sign(&mut message);
        }
        Ok(message)
    }

    /// The PublisherId and the SecurityHeader are there even with nothing to say (7.2.4.6.3).
    fn header<'b>(&self, chunk: bool, nonce: &'b [u8]) -> NetworkHeader<'b>
    where
        'a: 'b,
    {
        let null = PublisherIdRef::String(&[]);
        NetworkHeader {
            kind: self.kind,
            chunk,
            publisher_id: Some(self.publisher_id.map_or(null, PublisherId::as_ref)),
            security: Some(SecurityHeader {
                signed: self.signer.is_some(),
                encrypted: false,
                force_key_reset: false,
                token_id: self.signer.as_ref().map_or(0, |signer| signer.token_id),
                nonce: if self.signer.is_some() { nonce } else { &[] },
                footer_len: None,
            }),
            ..NetworkHeader::default()
        }
    }

    fn signature_len(&self) -> usize {
        self.signer.as_ref().map_or(0, |_| SIGNATURE_LEN)
    }
}
