//! The owned parts of a message other than its DataSetMessages.

use crate::chunk::Chunk;
use crate::cursor::Reader;
use crate::security::{Key, Mode, NONCE_LEN, SIGNATURE_LEN};
use crate::{Error, ErrorKind, NetworkKind, SecurityHeader};

/// A [`SecurityHeader`], with the footer that it announces.
///
/// The default, neither signed nor encrypted, is what unsecured discovery messages carry.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Security {
    /// The message ends with a signature.
    pub signed: bool,
    /// The payload is encrypted. Never without `signed`.
    pub encrypted: bool,
    /// All keys are about to become invalid.
    pub force_key_reset: bool,
    /// Which key of the SecurityGroup is used.
    pub token_id: u32,
    /// The MessageNonce.
    pub nonce: Vec<u8>,
    /// The SecurityFooter, which is signed and not encrypted. Neither policy gives it a meaning.
    pub footer: Option<Vec<u8>>,
}

impl Security {
    /// What secures a message in `mode`. A `nonce` may be used only once under one key.
    pub fn new(mode: Mode, token_id: u32, nonce: [u8; NONCE_LEN]) -> Self {
        Self::of(SecurityHeader::new(mode, token_id, &nonce), &[])
    }

    /// `trailer` is what follows the payload.
    pub(super) fn of(header: SecurityHeader<'_>, trailer: &[u8]) -> Self {
        let footer = |len| trailer.iter().copied().take(usize::from(len)).collect();
        Self {
            signed: header.signed,
            encrypted: header.encrypted,
            force_key_reset: header.force_key_reset,
            token_id: header.token_id,
            nonce: header.nonce.to_vec(),
            footer: header.footer_len.map(footer),
        }
    }

    pub(super) fn header(&self) -> Result<SecurityHeader<'_>, Error> {
        let footer_len = self.footer.as_ref().map(|footer| footer.len().try_into());
        Ok(SecurityHeader {
            signed: self.signed,
            encrypted: self.encrypted,
            force_key_reset: self.force_key_reset,
            token_id: self.token_id,
            nonce: &self.nonce,
            footer_len: footer_len
                .transpose()
                .map_err(|_| ErrorKind::Length.at(0))?,
        })
    }

    /// The key that signed `datagram`. Tokens of different SecurityGroups may be equal, so each
    /// one that could be meant is tried.
    pub(super) fn signer<'k>(
        &self,
        keys: &'k [(u32, Key)],
        datagram: &[u8],
    ) -> Result<&'k Key, ErrorKind> {
        let mut candidates = self.candidates(keys).peekable();
        candidates.peek().ok_or(ErrorKind::UnknownKey)?;
        candidates
            .find(|key| key.verify(datagram))
            .ok_or(ErrorKind::Signature)
    }

    /// Encrypts or decrypts `payload`, which starts at `offset`, if the message is encrypted.
    pub(super) fn crypt(&self, key: &Key, payload: &mut [u8], offset: usize) -> Result<(), Error> {
        if self.encrypted {
            let nonce = self.nonce[..].try_into();
            key.crypt(nonce.map_err(|_| ErrorKind::Nonce.at(offset))?, payload);
        }
        Ok(())
    }

    /// Secures `message`, which ends with its plaintext payload.
    pub(super) fn seal(
        &self,
        keys: &[(u32, Key)],
        message: &mut Vec<u8>,
        header_len: usize,
    ) -> Result<(), Error> {
        let payload = header_len..message.len();
        message.extend(self.footer.iter().flatten());
        if self.signed {
            let key = self.candidates(keys).next();
            let key = key.ok_or(ErrorKind::UnknownKey.at(header_len))?;
            self.crypt(key, &mut message[payload], header_len)?;
            message.extend([0; SIGNATURE_LEN]);
            key.sign(message);
        }
        Ok(())
    }

    fn candidates<'k>(&self, keys: &'k [(u32, Key)]) -> impl Iterator<Item = &'k Key> {
        let named = keys.iter().filter(|(token, _)| *token == self.token_id);
        named.map(|(_, key)| key)
    }
}

/// A [`Chunk`], owned.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OwnedChunk {
    /// The sequence number of the DataSetMessage or announcement that it is part of.
    pub sequence_number: u16,
    /// Where `data` starts in that message.
    pub offset: u32,
    /// The bytes of that message.
    pub total_size: u32,
    /// This part of it.
    pub data: Vec<u8>,
}

impl OwnedChunk {
    /// The same chunk, borrowed.
    pub fn as_ref(&self) -> Chunk<'_> {
        Chunk {
            sequence_number: self.sequence_number,
            offset: self.offset,
            total_size: self.total_size,
            data: &self.data,
        }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        let start = out.len();
        out.resize(start + Chunk::HEADER_LEN + self.data.len(), 0);
        let written = self.as_ref().emit(&mut out[start..]);
        written.map(drop).map_err(|error| error.after(start))
    }
}

impl From<Chunk<'_>> for OwnedChunk {
    fn from(chunk: Chunk<'_>) -> Self {
        Self {
            sequence_number: chunk.sequence_number,
            offset: chunk.offset,
            total_size: chunk.total_size,
            data: chunk.data.to_vec(),
        }
    }
}

/// The payload of a probe or an announcement (Tables 177 and 167).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Discovery {
    /// The ProbeType or AnnouncementType, whether it is known or not.
    pub message_type: u8,
    /// Counts the announcements of a publisher. A probe has none.
    pub sequence_number: Option<u16>,
    /// All the rest, any Ethernet padding included.
    pub body: Vec<u8>,
}

impl Discovery {
    pub(super) fn read(reader: &mut Reader<'_>, kind: NetworkKind) -> Result<Self, Error> {
        let numbered = kind == NetworkKind::Announcement;
        Ok(Self {
            message_type: reader.u8()?,
            sequence_number: reader.when(numbered.into(), Reader::u16)?,
            body: reader.rest().to_vec(),
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>, kind: NetworkKind) -> Result<(), Error> {
        out.push(self.message_type);
        match (kind, self.sequence_number) {
            (NetworkKind::Announcement, Some(number)) => out.extend(number.to_le_bytes()),
            (NetworkKind::Probe, None) => {}
            _ => return Err(ErrorKind::Payload.at(out.len())),
        }
        out.extend(&self.body);
        Ok(())
    }
}
