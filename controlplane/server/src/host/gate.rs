//! Checks each chunk from a client before `async-opcua` sees it (Part 6, 6.7.2).
//!
//! The library lets any OpenSecureChannel chunk choose its own policy, signer and mode, and hold
//! any request. It limits a message by the number of its chunks, and panics on some short ones.

use opcua::core::RequestMessage;
use opcua::core::comms::security_header::AsymmetricSecurityHeader;
use opcua::core::comms::sequence_number::SequenceNumberHandle;
use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::{
    ByteString, DecodingOptions, MessageSecurityMode, SimpleBinaryDecodable, StatusCode,
};
use taktgate_opcua::{ChannelKeys, Error, Identity};

use super::config::{MAX_MESSAGE, POLICIES};
use super::trial;

/// The type, the size and the SecureChannelId.
const HEADER: usize = 12;
const TOKEN_ID: usize = 4;
const SEQUENCE_HEADER: usize = 8;
/// A message with the headers, padding and signatures of its chunks, at their smallest size.
const MAX_CHUNKS_OF_MESSAGE: usize = MAX_MESSAGE + MAX_MESSAGE / 32;

/// What the library works with.
pub(super) struct Own {
    pub(super) identity: Identity,
    pub(super) options: DecodingOptions,
}

/// What one channel takes from its client. The first OpenSecureChannel decides it.
pub(super) struct Gate<'a> {
    own: &'a Own,
    policy: SecurityPolicy,
    certificate: ByteString,
    /// There if the channel is secured.
    keys: Option<ChannelKeys>,
    mode: Option<MessageSecurityMode>,
    /// The bytes of the message that the library is collecting.
    pending: usize,
    /// Its body so far, if the channel is not secured.
    body: Vec<u8>,
    sequence: SequenceNumberHandle,
}

impl<'a> Gate<'a> {
    /// `open` has yet to [pass](Self::pass), and its certificate to be judged.
    pub(super) fn new(open: &[u8], own: &'a Own) -> Result<Self, Error> {
        let (header, _) = security_header(open)?;
        let is_named = |it: &SecurityPolicy| it.to_uri() == header.security_policy_uri.as_ref();
        let mut policies = POLICIES.into_iter().chain([SecurityPolicy::None]);
        let policy = policies.find(is_named).ok_or_else(|| {
            let text = "its security policy is not offered";
            Error::new(StatusCode::BadSecurityPolicyRejected, text)
        })?;
        let keys = match policy {
            SecurityPolicy::None => None,
            _ => {
                let client = X509::from_byte_string(&header.sender_certificate);
                let client = client.and_then(|it| it.public_key()).map_err(|_| {
                    let text = "it did not send one certificate alone, with an RSA key";
                    Error::new(StatusCode::BadCertificateInvalid, text)
                })?;
                Some(ChannelKeys::new(policy, &own.identity, client))
            }
        };
        Ok(Self {
            own,
            policy,
            certificate: header.sender_certificate,
            keys,
            mode: None,
            pending: 0,
            body: Vec::new(),
            sequence: SequenceNumberHandle::new(true),
        })
    }

    /// The client's, if the channel is secured.
    pub(super) fn certificate(&self) -> Option<&[u8]> {
        self.keys.as_ref().map(|_| self.certificate.as_ref())
    }

    /// Once its OpenSecureChannel has passed.
    pub(super) fn mode(&self) -> Option<MessageSecurityMode> {
        self.mode
    }

    /// Whether the library may have this chunk, which is the client's next.
    pub(super) fn pass(&mut self, chunk: &[u8]) -> Result<(), Error> {
        let end = match chunk.first_chunk::<4>() {
            Some(kind @ (b"MSGF" | b"MSGC" | b"MSGA" | b"CLOF")) => kind[3],
            _ => return self.open(chunk),
        };
        let encrypts = self.mode == Some(MessageSecurityMode::SignAndEncrypt);
        let fits = |keys: &ChannelKeys| keys.fits(chunk.len(), encrypts);
        if chunk.len() < HEADER + TOKEN_ID + SEQUENCE_HEADER || !self.keys.as_ref().is_none_or(fits)
        {
            return Err(misshapen());
        }
        self.pending += chunk.len();
        if self.pending > MAX_CHUNKS_OF_MESSAGE {
            let text = format!("it sent a request of more than {MAX_MESSAGE} bytes");
            return Err(Error::new(StatusCode::BadRequestTooLarge, text));
        }
        if self.keys.is_none() && end != b'A' {
            let rest = &chunk[HEADER + TOKEN_ID..];
            // Any small number may follow 0, so a chunk that the library dropped would leave no gap.
            if end == b'C' && rest.starts_with(&[0; 4]) {
                return Err(misshapen());
            }
            let body = self.in_sequence(rest)?;
            self.body.extend(body);
            if end == b'F' {
                self.decode(&self.body)?;
            }
        }
        if end != b'C' {
            (self.pending, self.body) = (0, Vec::new());
        }
        Ok(())
    }

    /// Gives what follows the sequence header. After a wrong number the library drops the start of
    /// a message, and may take its rest for one that has had no trial.
    fn in_sequence<'b>(&mut self, rest: &'b [u8]) -> Result<&'b [u8], Error> {
        let (&[a, b, c, d, ..], body) = rest
            .split_first_chunk::<SEQUENCE_HEADER>()
            .ok_or_else(misshapen)?;
        (self.sequence).validate_and_increment(u32::from_le_bytes([a, b, c, d]))?;
        Ok(body)
    }

    fn decode(&self, body: &[u8]) -> Result<Option<RequestMessage>, Error> {
        trial::decode(body, &self.own.options, &self.own.identity.key)
    }

    fn open(&mut self, chunk: &[u8]) -> Result<(), Error> {
        let (header, rest) = security_header(chunk)?;
        if header.security_policy_uri.as_ref() != self.policy.to_uri()
            || (self.certificate()).is_some_and(|it| it != header.sender_certificate.as_ref())
        {
            let text = "it changed the policy or the certificate of its channel";
            return Err(Error::new(StatusCode::BadSecurityPolicyRejected, text));
        }
        let request = match &self.keys {
            None => {
                let body = self.in_sequence(rest)?;
                self.decode(body)?
            }
            Some(keys) => {
                let clear = &chunk[..chunk.len() - rest.len()];
                let plain = keys.unseal(&header, clear, rest).ok_or_else(|| {
                    let text = "its request is not sealed for our certificate with its own key";
                    Error::new(StatusCode::BadSecurityChecksFailed, text)
                })?;
                self.decode(plain.get(SEQUENCE_HEADER..).unwrap_or_default())?
            }
        };
        let mode = match request {
            // The library would join it to a message that is not finished.
            Some(RequestMessage::OpenSecureChannel(it)) if self.pending == 0 => it.security_mode,
            _ => return Err(misshapen()),
        };
        if mode == MessageSecurityMode::Invalid
            || (mode == MessageSecurityMode::None) != self.keys.is_none()
            || *self.mode.get_or_insert(mode) != mode
        {
            let text = format!("the security mode {mode} does not fit its channel");
            return Err(Error::new(StatusCode::BadSecurityModeRejected, text));
        }
        Ok(())
    }
}

/// Also gives what follows it. OpenSecureChannel is always one final chunk.
fn security_header(chunk: &[u8]) -> Result<(AsymmetricSecurityHeader, &[u8]), Error> {
    let rest = chunk.get(HEADER..);
    let mut rest = (rest.filter(|_| chunk.starts_with(b"OPNF"))).ok_or_else(misshapen)?;
    let header = AsymmetricSecurityHeader::decode(&mut rest, &DecodingOptions::default());
    Ok((header.map_err(|_| misshapen())?, rest))
}

pub(super) fn misshapen() -> Error {
    let text = "it sent a chunk of an impossible type, size or content";
    Error::new(StatusCode::BadTcpMessageTypeInvalid, text)
}
