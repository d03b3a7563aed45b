//! The SecurityHeader of a NetworkMessage (Part 14, Table 153).

use crate::cursor::{Reader, Writer, flag, len_of};
use crate::security::{Mode, NONCE_LEN, SIGNATURE_LEN};
use crate::{Error, ErrorKind};

// SecurityFlags.
const SIGNED: u8 = 1 << 0;
const ENCRYPTED: u8 = 1 << 1;
const FOOTER: u8 = 1 << 2;
const FORCE_KEY_RESET: u8 = 1 << 3;
const RESERVED: u8 = 0xf0;

/// How a message is secured. Nothing in it can be trusted until the signature is verified.
///
/// The default, neither signed nor encrypted, is what unsecured discovery messages carry.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SecurityHeader<'a> {
    /// The message ends with a signature.
    pub signed: bool,
    /// The payload is encrypted. Never without `signed`.
    pub encrypted: bool,
    /// All keys are about to become invalid.
    pub force_key_reset: bool,
    /// Which key of the SecurityGroup is used.
    pub token_id: u32,
    /// The MessageNonce, of at most 255 bytes.
    pub nonce: &'a [u8],
    /// The bytes of the SecurityFooter, between the payload and the signature.
    pub footer_len: Option<u16>,
}

impl<'a> SecurityHeader<'a> {
    /// The header of a message secured in `mode`, with no footer.
    #[inline]
    pub fn new(mode: Mode, token_id: u32, nonce: &'a [u8]) -> Self {
        Self {
            signed: true,
            encrypted: mode == Mode::SignAndEncrypt,
            token_id,
            nonce,
            ..Self::default()
        }
    }

    /// The mode that it claims; `None` if it is not even signed.
    #[inline]
    pub fn mode(&self) -> Option<Mode> {
        match (self.signed, self.encrypted) {
            (false, _) => None,
            (true, false) => Some(Mode::Sign),
            (true, true) => Some(Mode::SignAndEncrypt),
        }
    }

    /// The nonce, if it has the length that AES-CTR requires (Table 156).
    #[inline]
    pub fn message_nonce(&self) -> Option<[u8; NONCE_LEN]> {
        self.nonce.try_into().ok()
    }

    /// The SequenceNumber in such a nonce (Table 155).
    #[inline]
    pub fn sequence_number(&self) -> Option<u32> {
        let [_, _, _, _, number @ ..] = self.message_nonce()?;
        Some(u32::from_le_bytes(number))
    }

    /// The bytes that follow the payload: the footer and the signature.
    #[inline]
    pub fn trailer_len(&self) -> usize {
        usize::from(self.footer_len.unwrap_or(0)) + if self.signed { SIGNATURE_LEN } else { 0 }
    }

    #[inline(always)]
    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, Error> {
        let flags = reader.flags(RESERVED)?;
        if flags & (SIGNED | ENCRYPTED) == ENCRYPTED {
            return Err(reader.reject(1, ErrorKind::Unsigned));
        }
        let token_id = reader.u32()?;
        let nonce_len = reader.u8()?;
        Ok(Self {
            signed: flags & SIGNED != 0,
            encrypted: flags & ENCRYPTED != 0,
            force_key_reset: flags & FORCE_KEY_RESET != 0,
            token_id,
            nonce: reader.take(nonce_len.into())?,
            footer_len: reader.when(flags & FOOTER, Reader::u16)?,
        })
    }

    #[inline]
    pub(crate) fn encoded_len(self) -> usize {
        6 + self.nonce.len() + len_of(self.footer_len)
    }

    #[inline]
    pub(crate) fn write(self, writer: &mut Writer<'_>) -> Result<(), Error> {
        if self.encrypted && !self.signed {
            return Err(ErrorKind::Unsigned.at(writer.offset()));
        }
        writer.put(&[flag(self.signed, SIGNED)
            | flag(self.encrypted, ENCRYPTED)
            | flag(self.footer_len.is_some(), FOOTER)
            | flag(self.force_key_reset, FORCE_KEY_RESET)])?;
        writer.put(&self.token_id.to_le_bytes())?;
        writer.put(&[writer.narrow(self.nonce.len())?])?;
        writer.put(self.nonce)?;
        writer.put_some(self.footer_len.map(u16::to_le_bytes))
    }
}
