//! Decodes a request in clear text on trial, for what would crash `async-opcua`.

use std::io::{self, Read};

use opcua::core::{Message, RequestMessage};
use opcua::crypto::{KeySize, PrivateKey, legacy_decrypt_secret};
use opcua::types::{
    BinaryDecodable, ContextOwned, DecodingOptions, NamespaceMap, NodeId, StatusCode,
    UserNameIdentityToken,
};
use taktgate_opcua::Error;

/// The stack that decoding may take, in bytes: an eighth of a thread's.
const MAX_STACK: usize = 256 << 10;
/// Each takes an operation with our private key.
const MAX_PASSWORD_BLOCKS: usize = 8;
/// The session's nonce, which follows the password.
const NONCE: usize = 32;

/// Fails once its reader has gone too deep. The library does not limit how DiagnosticInfos and
/// DataValues nest, and has no other hook into its recursion.
struct Shallow<'a> {
    rest: &'a [u8],
    top: usize,
    too_deep: bool,
}

fn stack_position() -> usize {
    let local = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&local)).addr()
}

impl Read for Shallow<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.too_deep |= self.top.abs_diff(stack_position()) > MAX_STACK;
        match self.too_deep {
            true => Err(io::ErrorKind::InvalidData.into()),
            false => self.rest.read(buffer),
        }
    }
}

/// Gives nothing for a request that is merely malformed, which the library can answer itself.
/// `options` must be the library's, so that it gets no further than the trial did.
pub(super) fn decode(
    body: &[u8],
    options: &DecodingOptions,
    key: &PrivateKey,
) -> Result<Option<RequestMessage>, Error> {
    let context = ContextOwned::new_default(NamespaceMap::new(), options.clone());
    let context = context.context();
    let mut stream = Shallow {
        rest: body,
        top: stack_position(),
        too_deep: false,
    };
    let id = NodeId::decode(&mut stream, &context).ok();
    let request = (id.and_then(|id| id.as_object_id().ok()))
        .and_then(|id| RequestMessage::decode_by_object_id(&mut stream, id, &context).ok());
    if stream.too_deep {
        let text = "its request is nested too deeply";
        return Err(Error::new(StatusCode::BadEncodingLimitsExceeded, text));
    }
    if let Some(RequestMessage::ActivateSession(activate)) = &request
        && let Some(token) = (activate.user_identity_token).inner_as::<UserNameIdentityToken>()
        && !token.encryption_algorithm.is_empty()
        && !can_be_opened(token, key)
    {
        let text = "its password is not encrypted as the endpoint demands";
        return Err(Error::new(StatusCode::BadIdentityTokenInvalid, text));
    }
    Ok(request)
}

/// The library panics on part of a block, and on a secret that is shorter than the nonce. It also
/// takes PKCS #1 v1.5, which no endpoint offers, and whose errors would be an oracle for our key.
fn can_be_opened(token: &UserNameIdentityToken, key: &PrivateKey) -> bool {
    let length = token.password.as_ref().len();
    !token.encryption_algorithm.as_ref().ends_with("#rsa-1_5")
        && length.is_multiple_of(key.size())
        && length <= MAX_PASSWORD_BLOCKS * key.size()
        && legacy_decrypt_secret(token, &[], key).is_ok_and(|it| it.as_ref().len() >= NONCE)
}
