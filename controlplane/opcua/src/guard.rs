//! Checks each chunk from a server before `async-opcua` sees it (Part 6, 6.7.2).
//!
//! The library lets an OpenSecureChannel chunk choose its own policy and signer, even on a secured
//! channel and whatever message it holds. It buffers a chunk of any size, and panics on some short
//! ones. So such a chunk is opened here, with the key that was trusted, and passed on in clear text.
//! That also lets the server send its issuers' certificates, which the library cannot parse.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use futures::StreamExt;
use opcua::core::comms::security_header::AsymmetricSecurityHeader;
use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::{
    DecodingOptions, EndpointDescription, MessageSecurityMode, SimpleBinaryDecodable,
    SimpleBinaryEncodable, StatusCode,
};
use tokio::io::{AsyncRead, ReadBuf};
use tokio_util::bytes::{Bytes, BytesMut};
use tokio_util::codec::{Decoder, FramedRead};

use crate::keys::{ChannelKeys, HEADER};
use crate::{Error, Pki};

/// What a chunk may exceed the agreed size by, so that a server which miscounts its padding works.
const SLACK: usize = 1_024;

/// What one channel takes from its server.
pub(crate) struct Guard {
    max_chunk: usize,
    /// There if the channel is secured.
    keys: Option<ChannelKeys>,
    encrypts: bool,
    /// The library keeps nothing of an error in its stream.
    fault: OnceLock<Error>,
}

impl Guard {
    /// The certificate of `endpoint` is one that is trusted.
    pub(crate) fn new(
        endpoint: &EndpointDescription,
        recv_buffer_size: usize,
        pki: &Pki,
    ) -> Result<Self, Error> {
        let unreadable = |why: String| Error::new(StatusCode::BadConfigurationError, why);
        let keys = match endpoint.security_mode {
            MessageSecurityMode::None => None,
            _ => Some(ChannelKeys {
                policy: SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref()),
                own: pki.store().read_own_pkey().map_err(unreadable)?,
                own_thumbprint: (pki.store().read_own_cert().map_err(unreadable)?)
                    .thumbprint()
                    .as_byte_string(),
                peer: X509::from_byte_string(&endpoint.server_certificate)?.public_key()?,
            }),
        };
        Ok(Self {
            max_chunk: recv_buffer_size + SLACK,
            keys,
            encrypts: endpoint.security_mode == MessageSecurityMode::SignAndEncrypt,
            fault: OnceLock::new(),
        })
    }

    /// Why the stream was ended here, if it was, and otherwise `error`.
    pub(crate) fn explain(&self, error: impl Into<Error>) -> Error {
        self.fault.get().cloned().unwrap_or_else(|| error.into())
    }

    /// Takes the first chunk out of `buffer`, once it is whole.
    fn take(&self, buffer: &mut BytesMut) -> Result<Option<Bytes>, Error> {
        let Some(&[_, _, _, _, a, b, c, d]) = buffer.first_chunk::<8>() else {
            return Ok(None);
        };
        let size = u32::from_le_bytes([a, b, c, d]) as usize;
        if size > self.max_chunk {
            let text = format!("the server announced a chunk of {size} bytes, more than agreed");
            return Err(Error::new(StatusCode::BadTcpMessageTooLarge, text)
                .help("see that this is an OPC UA server, or raise `recv_buffer_size`"));
        }
        if size < HEADER {
            return Err(misshapen());
        }
        if buffer.len() < size {
            return Ok(None);
        }
        let chunk = buffer.split_to(size).freeze();
        match (&chunk[..3], &self.keys) {
            (b"OPN", _) => self.open(chunk).map(Some),
            (b"MSG" | b"CLO", Some(keys)) if !keys.fits(size, self.encrypts) => Err(misshapen()),
            _ => Ok(Some(chunk)),
        }
    }

    /// Gives an OpenSecureChannel chunk as it would be with the policy None.
    fn open(&self, chunk: Bytes) -> Result<Bytes, Error> {
        let mut sealed = &chunk[HEADER..];
        let header = AsymmetricSecurityHeader::decode(&mut sealed, &DecodingOptions::default())?;
        let policy = (self.keys.as_ref()).map_or(SecurityPolicy::None, |keys| keys.policy);
        if header.security_policy_uri.as_ref() != policy.to_uri() {
            let text = format!("an answer does not have the channel's policy, {policy}");
            return Err(Error::new(StatusCode::BadSecurityPolicyRejected, text));
        }
        let Some(keys) = &self.keys else {
            return Ok(chunk);
        };
        let clear = &chunk[..chunk.len() - sealed.len()];
        let body = keys.unseal(&header, clear, sealed).ok_or_else(|| {
            let text = "an answer is not sealed for us by the server that is trusted";
            Error::new(StatusCode::BadApplicationSignatureInvalid, text)
        })?;
        let none = AsymmetricSecurityHeader::none().encode_to_vec();
        Ok(assemble(&chunk, &[&none, &body]))
    }
}

/// A chunk of `parts`, with the type and the SecureChannelId of `header`.
fn assemble(header: &[u8], parts: &[&[u8]]) -> Bytes {
    let rest = parts.concat();
    let size = u32::try_from(HEADER + rest.len()).unwrap_or(u32::MAX);
    let parts = [
        &header[..4],
        &size.to_le_bytes()[..],
        &header[8..HEADER],
        &rest[..],
    ];
    parts.concat().into()
}

fn misshapen() -> Error {
    let text = "the server sent a chunk of an impossible size";
    Error::new(StatusCode::BadTcpMessageTypeInvalid, text)
}

struct Chunks(Arc<Guard>);

impl Decoder for Chunks {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Bytes>> {
        let keep = |fault| io::Error::other(self.0.fault.get_or_init(|| fault).clone());
        self.0.take(buffer).map_err(keep)
    }
}

/// A stream that gives only what its [`Guard`] has passed.
pub(crate) struct Guarded<R> {
    chunks: FramedRead<R, Chunks>,
    passed: Bytes,
}

impl<R: AsyncRead> Guarded<R> {
    pub(crate) fn new(stream: R, guard: Arc<Guard>) -> Self {
        Self {
            chunks: FramedRead::new(stream, Chunks(guard)),
            passed: Bytes::new(),
        }
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for Guarded<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.passed.is_empty() {
            let next = ready!(self.chunks.poll_next_unpin(context));
            self.passed = next.transpose()?.unwrap_or_default();
        }
        let length = self.passed.len().min(out.remaining());
        out.put_slice(&self.passed.split_to(length));
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Identity;

    const POLICY: SecurityPolicy = SecurityPolicy::Basic256Sha256;
    const OPEN: &[u8] = b"OPNF\0\0\0\0\x07\0\0\0";
    const BODY: &[u8] = b"a sequence header, and a response";

    fn identity() -> Identity {
        let dir = tempfile::tempdir().unwrap();
        Pki::new(dir.path(), dir.path()).identity().unwrap()
    }

    fn guard(ends: Option<(&Identity, &Identity)>) -> Guard {
        let keys = ends.map(|(own, server)| {
            ChannelKeys::new(POLICY, own, server.certificate.public_key().unwrap())
        });
        Guard {
            max_chunk: 8_192,
            keys,
            encrypts: true,
            fault: OnceLock::new(),
        }
    }

    fn take(guard: &Guard, chunk: &[u8]) -> Result<Option<Bytes>, StatusCode> {
        (guard.take(&mut chunk.into())).map_err(|error| error.status())
    }

    fn security_header(from: &Identity, to: &Identity) -> Vec<u8> {
        let thumbprint = to.certificate.thumbprint().as_byte_string();
        AsymmetricSecurityHeader::new(POLICY, &from.certificate, thumbprint).encode_to_vec()
    }

    fn sealed(from: &Identity, to: &Identity) -> Bytes {
        let (header, key) = (security_header(from, to), to.certificate.public_key());
        let (mut signature, mut sealed) = ([0; 256], [0; 512]);
        let clear = &assemble(OPEN, &[&header, &sealed])[..HEADER + header.len()];
        let padded = [BODY, &[2; 3]].concat();
        let signed = [clear, &padded].concat();
        (POLICY.asymmetric_sign(&from.key, &signed, &mut signature)).unwrap();
        let plain = [&padded[..], &signature].concat();
        (POLICY.asymmetric_encrypt(&key.unwrap(), &plain, &mut sealed)).unwrap();
        assemble(OPEN, &[&header, &sealed])
    }

    #[test]
    fn only_the_trusted_server_can_open_a_secured_channel() {
        let [own, server, stranger] = [(); 3].map(|()| identity());
        let (secured, open) = (guard(Some((&own, &server))), guard(None));
        let none = AsymmetricSecurityHeader::none().encode_to_vec();
        let (clear, sound) = (assemble(OPEN, &[&none, BODY]), sealed(&server, &own));
        assert_eq!(take(&secured, &sound), Ok(Some(clear.clone())));
        assert_eq!(take(&secured, &sound[..sound.len() - 1]), Ok(None));
        assert_eq!(take(&open, &clear), Ok(Some(clear.clone())));

        let other_policy = Err(StatusCode::BadSecurityPolicyRejected);
        assert_eq!(take(&secured, &clear), other_policy);
        assert_eq!(take(&open, &sound), other_policy);
        let header = security_header(&server, &own);
        for chunk in [
            sealed(&stranger, &own),
            sealed(&server, &stranger),
            assemble(b"OPNF\0\0\0\0\x08\0\0\0", &[&sound[HEADER..]]),
            assemble(OPEN, &[&header]),
            assemble(OPEN, &[&header, BODY]),
        ] {
            let refusal = take(&secured, &chunk);
            assert_eq!(refusal, Err(StatusCode::BadApplicationSignatureInvalid));
        }
    }

    #[test]
    fn a_chunk_of_an_impossible_size_is_refused_before_it_is_read() {
        let own = identity();
        let guard = guard(Some((&own, &own)));
        let message = |rest: usize| assemble(b"MSGF\0\0\0\0\x07\0\0\0", &[&vec![0; rest]]);
        assert_eq!(take(&guard, &message(52)), Ok(Some(message(52))));
        for chunk in [message(0), message(36), message(53), "ERRF\0\0\0\0".into()] {
            let refusal = take(&guard, &chunk);
            assert_eq!(refusal, Err(StatusCode::BadTcpMessageTypeInvalid));
        }
        let refusal = take(&guard, b"HTTP/1.1");
        assert_eq!(refusal, Err(StatusCode::BadTcpMessageTooLarge));
    }
}
