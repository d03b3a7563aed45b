//! From datagrams to probes and announcements.

use std::borrow::Cow;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use taktgate_uadp::chunk::{Chunk, ChunkFault, Reassembler};
use taktgate_uadp::{NetworkHeader, NetworkKind, PublisherId, PublisherIdRef, Quirks};

use crate::{Announcement, Error, Keyring, MAX_ANNOUNCEMENT, Probe};

/// The most announcements whose chunks are collected at once.
const SLOTS: usize = 16;

/// A whole discovery message.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    /// Who announces, or who is probed. A null or empty String is `None`.
    pub publisher_id: Option<PublisherId>,
    /// The groups of the [`Keyring`], by index, that have a key which signed all of it.
    pub verified_by: Vec<usize>,
    /// What it says.
    pub body: Body,
}

/// What a discovery message says.
#[derive(Debug, Clone, PartialEq)]
pub enum Body {
    /// A question.
    Probe(Probe),
    /// An answer, or news.
    Announcement {
        /// Counts the publisher's announcements. Some devices always send 0.
        sequence_number: u16,
        /// The content.
        announcement: Announcement,
    },
}

/// Decodes discovery messages, and puts chunked ones together.
///
/// Chunks may come in any order. Those of 16 announcements are held at once, each of up to
/// [`MAX_ANNOUNCEMENT`] bytes; one more displaces the oldest.
#[derive(Default)]
pub struct Collector {
    /// Made when the first chunk comes.
    chunks: Option<Reassembler<u64>>,
    hasher: RandomState,
}

impl Collector {
    /// Takes one NetworkMessage. Gives `None` for a chunk that does not complete its announcement.
    ///
    /// A message that no key verifies is still given, unless it is encrypted.
    pub fn push(
        &mut self,
        datagram: &[u8],
        keys: &Keyring,
        now: Duration,
    ) -> Result<Option<Message>, Error> {
        let (header, header_len) = NetworkHeader::parse(datagram, Quirks::default())?;
        if !header.kind.is_discovery() {
            return Err(Error::NotDiscovery);
        }
        let mut payload = Cow::from(&datagram[header.payload_range(header_len, datagram.len())?]);
        let mut verified_by = Vec::new();
        if let Some(security) = header.security {
            let signed = security
                .signed
                .then(|| keys.verify(security.token_id, datagram));
            let signers = signed.unwrap_or_default();
            if security.encrypted {
                let (Some((_, key)), Ok(nonce)) = (signers.first(), security.nonce.try_into())
                else {
                    return Err(Error::Encrypted(security.token_id));
                };
                key.crypt(nonce, payload.to_mut());
            }
            verified_by.extend(signers.iter().map(|&(group, _)| group));
        }
        let publisher_id = (header.publisher_id).filter(|id| *id != PublisherIdRef::String(&[]));

        let mut payload = &*payload;
        if header.chunk {
            // Chunks that differ in who vouches for them never make one message.
            let key = self.hasher.hash_one((publisher_id, &verified_by));
            let now = now.as_nanos().try_into().unwrap_or_default();
            let chunks =
                (self.chunks).get_or_insert_with(|| Reassembler::new(SLOTS, MAX_ANNOUNCEMENT));
            payload = match chunks.push(key, &Chunk::parse(payload)?, now) {
                Ok(Some(whole)) => whole,
                Ok(None) | Err(ChunkFault::Duplicate) => return Ok(None),
                Err(fault) => return Err(fault.into()),
            };
        }
        let body = if header.kind == NetworkKind::Probe {
            Body::Probe(Probe::decode(payload, publisher_id.is_some())?)
        } else {
            let (sequence_number, announcement) = Announcement::decode(payload)?;
            Body::Announcement {
                sequence_number,
                announcement,
            }
        };
        Ok(Some(Message {
            publisher_id: publisher_id.map(PublisherId::from),
            verified_by,
            body,
        }))
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collector").finish_non_exhaustive()
    }
}
